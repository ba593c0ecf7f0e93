"""Plausible values of what was estimated, by the bootstrap or from the posterior.

Complete samples are drawn again from the fitted law, and each refit is reflected about the estimate
(the basic bootstrap), which is exact for a rate. Other records get random weights:
L. Xu, C. Gotwalt, Y. Hong, C. King and W. Meeker, "Applications of the fractional-random-weight
bootstrap", The American Statistician 74(4), 2020, 345-358.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from rpgt.estimation.likelihood.climbing import climb
from rpgt.estimation.likelihood.estimated import Estimated
from rpgt.estimation.likelihood.peak import FAR, Bound
from rpgt.estimation.likelihood.posterior import posterior_draws
from rpgt.estimation.likelihood.unknowns import value_at

MANY_EVENTS = 1000  # from here on both methods give the normal law, which is then used
_REFITTED = 1e-3  # the gain at which a refit ends: the next move leaves a thousandth of an error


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
            rows = peak.position + random.standard_normal((count, size)) @ peak.root.T
        elif method == "bootstrap":
            sizes = (part.stop - part.start for part in source.batches(count))
            rows = np.concatenate([_bootstrap(source, each, random) for each in sizes])
        else:
            rows = _posterior(source, count, random, prior)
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
    """Refits, climbed in scores: so many standard errors from the peak, along independent axes."""
    peak, (resample, reflect) = source.peak, source.resample(count, random)

    def likelihood(scores: np.ndarray, samples: np.ndarray) -> np.ndarray:
        own = {key: each[samples] for key, each in resample.items()}
        return source.likelihood(peak.position + scores @ peak.root.T, own)

    tops = climb(likelihood, np.zeros((count, peak.root.shape[1])), _REFITTED, first_step=1e-3)
    scores = np.where(tops.reached[:, None], -tops.rows if reflect else tops.rows, np.nan)
    return peak.position + scores @ peak.root.T


def _posterior(
    source: Estimated, count: int, random: np.random.Generator, prior: Mapping[str, Any]
) -> np.ndarray:
    """Positions. The default prior ends where a position stands for a bound."""
    peak, free = source.peak, np.flatnonzero(source.peak.root.any(axis=1))

    def whole(part: np.ndarray) -> np.ndarray:
        rows = np.tile(peak.position, (len(part), 1))
        rows[:, free] = part
        return rows

    def density(part: np.ndarray) -> np.ndarray:
        """The posterior's logarithm, on the scale of positions."""
        heights, values = source.likelihood(whole(part)), source.unknowns.values_at(whole(part))
        for name in (source.unknowns.moved[axis] for axis in free):
            kind, value = source.kinds[name], values[name]
            slope = {"positive": value, "probability": value * (1 - value), "real": 1}[kind]
            if name in prior:
                heights += prior[name].logpdf(value) + np.log(slope)
            elif kind == "probability":
                heights += np.log(slope)
        is_inside = (np.abs(part - peak.position[free]) < FAR).all(1)
        return np.where(is_inside & np.isfinite(heights), heights, -np.inf)

    # A prior may rule out the likelihood's peak, so the climb may start from the prior's median.
    medians: dict[str, Any] = source.unknowns.values_at(peak.position) | {
        n: p.median() for n, p in prior.items()
    }
    starts = np.array([peak.position, source.unknowns.start_at(medians)])[:, free]
    start = starts[density(starts).argmax()]
    return whole(posterior_draws(density, start, peak.root[free], count, random))
