"""Plausible values of what was estimated, by the bootstrap or from the posterior.

Complete samples are drawn again from the fitted law, and each refit is reflected about the estimate
(the basic bootstrap), which is exact for a rate. Other records get random weights:
L. Xu, C. Gotwalt, Y. Hong, C. King and W. Meeker, "Applications of the fractional-random-weight
bootstrap", The American Statistician 74(4), 2020, 345-358.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from rpgt.core.errors import AccuracyWarning, warn
from rpgt.estimation.likelihood import Estimated, climb, values_at

MANY_EVENTS = 1000  # from here on both methods give the normal law, which is then used
_TERMS = 100_000  # of likelihoods, at a time
_STEPS, _FREEDOM = 30, 5  # of each Metropolis chain, and of its proposals' t law


def draw(
    source: Estimated,
    method: str,
    count: int,
    random: np.random.Generator,
    prior: Mapping[str, Any],
) -> np.ndarray:
    """So many positions; NaN for a resample that has no estimate."""
    position, root, _ = source.peak
    if source.events >= MANY_EVENTS and not prior:
        return position + random.standard_normal((count, len(position))) @ root.T
    batch = max(_TERMS // source.records, 1)
    with np.errstate(all="ignore"):
        parts = [
            _bootstrap(source, size, random)
            if method == "bootstrap"
            else _posterior(source, size, random, prior)
            for size in (min(batch, count - done) for done in range(0, count, batch))
        ]
    return position + np.concatenate(parts) @ root.T


def _bootstrap(source: Estimated, count: int, random: np.random.Generator) -> np.ndarray:
    position, root, _ = source.peak
    resample, reflect = source.resample(count, random)
    tops, reached = climb(
        lambda rows: source.likelihood(position + rows @ root.T, resample),
        np.zeros((count, len(position))),
        1e-2,
    )
    return np.where(reached[:, None], -tops if reflect else tops, np.nan)


def _posterior(
    source: Estimated, count: int, random: np.random.Generator, prior: Mapping[str, Any]
) -> np.ndarray:
    """The ends of so many independent Metropolis chains, with proposals from a wide t law."""
    position, root, _ = source.peak
    size = len(position)
    found, height, moves = np.zeros((count, size)), np.full(count, -np.inf), np.zeros(count)
    for _ in range(_STEPS + 5 * size):
        steps = random.standard_normal((count, size)) / np.sqrt(
            random.chisquare(_FREEDOM, (count, 1)) / _FREEDOM
        )
        rows = position + steps @ root.T
        own = source.likelihood(rows) + (_FREEDOM + size) / 2 * np.log1p(
            (steps**2).sum(1) / _FREEDOM
        )
        for name, value in values_at(source.kinds, rows).items():
            slope = {"positive": value, "probability": value * (1 - value), "real": 1}[
                source.kinds[name]
            ]
            if name in prior:
                own += prior[name].logpdf(value) + np.log(slope)
            elif source.kinds[name] == "probability":
                own += np.log(slope)
        taken = own - height > -random.standard_exponential(count)
        found[taken], height[taken] = steps[taken], own[taken]
        moves += taken
    if moves.mean() < (_STEPS + 5 * size) / 5:
        warn(
            "the posterior is far from the likelihood's peak, so its draws are rough",
            AccuracyWarning,
        )
    return np.where(moves[:, None] > 0, found, np.nan)
