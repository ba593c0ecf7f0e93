"""Plausible values of what was estimated, by the bootstrap or from the posterior.

Complete samples are drawn again from the fitted law, and each refit is reflected about the estimate
(the basic bootstrap), which is exact for a rate. Other records get random weights:
L. Xu, C. Gotwalt, Y. Hong, C. King and W. Meeker, "Applications of the fractional-random-weight
bootstrap", The American Statistician 74(4), 2020, 345-358.

Both work in *scores*: so many standard errors from the peak, along independent axes.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from rpgt.core.errors import AccuracyWarning, warn
from rpgt.estimation.likelihood.climbing import climb
from rpgt.estimation.likelihood.estimated import Estimated
from rpgt.estimation.likelihood.peak import FAR, Bound
from rpgt.estimation.likelihood.unknowns import value_at

MANY_EVENTS = 1000  # from here on both methods give the normal law, which is then used
_REFITTED = 1e-3  # the gain at which a refit ends: the next move leaves a thousandth of an error
_FREEDOM = 5  # of the t law that proposes scores
_CHAINS = 400  # the fewest in which a tail of 5% can be watched
_FIRST_STEPS, _MOST_STEPS = 10, 1280


def draw(
    source: Estimated,
    method: str,
    count: int,
    random: np.random.Generator,
    prior: Mapping[str, Any],
) -> np.ndarray:
    """So many positions; NaN for a resample that has no estimate."""
    peak = source.peak
    size = peak.root.shape[1]
    with np.errstate(all="ignore"):
        if method == "delta" or not size or (source.events >= MANY_EVENTS and not prior):
            scores = random.standard_normal((count, size))
        elif method == "bootstrap":
            sizes = (part.stop - part.start for part in source.batches(count))
            scores = np.concatenate([_bootstrap(source, each, random) for each in sizes])
        else:
            scores = _posterior(source, max(count, _CHAINS), random, prior)[:count]
        rows = peak.position + scores @ peak.root.T
        for name, bound in zip(source.at_bound, peak.bounds, strict=True):
            drops = _drops(source, bound, count, random, prior.get(name))
            _leave_bound(rows, peak.position, bound, drops)
    return rows


def _drops(
    source: Estimated, bound: Bound, count: int, random: np.random.Generator, prior: Any
) -> np.ndarray:
    """How far the likelihood has fallen at each draw of an unknown that is at a bound.

    With no prior, half of the draws stay there, and the rest fall by an exponential amount. The
    middle 95% of them then span the estimate's own interval. For a rate with no event, that lies
    midway between the exact limits for no event and for one.
    """
    if prior is None:
        return np.where(random.random(count) < 0.5, 0, random.standard_exponential(count))
    drops = np.geomspace(bound.drops[0], bound.drops[-1], 2000)
    kind = source.kinds[source.unknowns.moved[bound.axis]]
    edges = value_at(kind, np.append(bound.side * np.inf, bound.rows_at(drops)[:, bound.axis]))
    masses = np.abs(np.diff(prior.cdf(edges))) * np.exp(-drops)
    return random.choice(drops, count, p=masses / masses.sum())


def _leave_bound(rows: np.ndarray, peak: np.ndarray, bound: Bound, drops: np.ndarray) -> None:
    """Move each row along the profile, so that the other unknowns follow."""
    leaves = drops > 0
    profile = bound.rows_at(drops[leaves])
    rows[leaves] += np.where(np.abs(peak) < FAR, profile - peak, 0)
    rows[leaves, bound.axis] = profile[:, bound.axis]


def _bootstrap(source: Estimated, count: int, random: np.random.Generator) -> np.ndarray:
    peak, (resample, reflect) = source.peak, source.resample(count, random)

    def likelihood(scores: np.ndarray, samples: np.ndarray) -> np.ndarray:
        own = {key: each[samples] for key, each in resample.items()}
        return source.likelihood(peak.position + scores @ peak.root.T, own)

    tops = climb(likelihood, np.zeros((count, peak.root.shape[1])), _REFITTED, first_step=1e-3)
    return np.where(tops.reached[:, None], -tops.rows if reflect else tops.rows, np.nan)


def _log_posterior(source: Estimated, scores: np.ndarray, prior: Mapping[str, Any]) -> np.ndarray:
    """On the scale of positions. The default prior ends where a position stands for a bound."""
    peak = source.peak
    rows = peak.position + scores @ peak.root.T
    heights = source.likelihood(rows)
    for name, value in source.unknowns.values_at(rows).items():
        kind = source.kinds[name]
        slope = {"positive": value, "probability": value * (1 - value), "real": 1}[kind]
        if name in source.at_bound or name not in source.unknowns.moved:
            continue
        if name in prior:
            heights += prior[name].logpdf(value) + np.log(slope)
        elif kind == "probability":
            heights += np.log(slope)
    is_inside = (np.abs(scores @ peak.root.T) < FAR).all(1)
    return np.where(is_inside & np.isfinite(heights), heights, -np.inf)


def _posterior(
    source: Estimated, count: int, random: np.random.Generator, prior: Mapping[str, Any]
) -> np.ndarray:
    """The ends of so many Metropolis chains.

    A step proposes either a fresh point from a wide t law, or a move along the line between two
    other chains, which can follow a long and curved tail. A region fills as fast as it empties, so
    the steps are doubled until the chains in the outermost 5% have nearly all been replaced.
    """
    size = source.peak.root.shape[1]

    def log_proposal(scores: np.ndarray) -> np.ndarray:
        return -(_FREEDOM + size) / 2 * np.log1p((scores**2).sum(1) / _FREEDOM)

    def fresh() -> np.ndarray:
        spreads = np.sqrt(random.chisquare(_FREEDOM, (count, 1)) / _FREEDOM)
        return random.standard_normal((count, size)) / spreads

    def step(proposed: np.ndarray, correction: Any) -> None:
        own = _log_posterior(source, proposed, prior)
        taken = own - heights + correction > -random.standard_exponential(count)
        scores[taken], heights[taken] = proposed[taken], own[taken]

    def outermost() -> np.ndarray:
        return np.argsort((scores**2).sum(1))[-count // 20 :]

    scores = np.zeros((count, size))
    heights, steps = _log_posterior(source, scores, prior), _FIRST_STEPS
    while steps <= _MOST_STEPS:
        before = outermost()
        for _ in range(steps):
            step(proposed := fresh(), log_proposal(scores) - log_proposal(proposed))
            lines = scores[random.permutation(count)] - scores[random.permutation(count)]
            step(scores + lines * np.exp(random.uniform(-2, 1, (count, 1))), 0)
        # By chance alone, 5% of them would be among the outermost again.
        if steps > _FIRST_STEPS and np.isin(before, outermost()).mean() < 0.15:
            return scores
        steps *= 2
    warn(
        "the posterior has a tail that its draws do not fill, so its intervals may be too short",
        AccuracyWarning,
    )
    return scores
