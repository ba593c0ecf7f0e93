"""Draws from a posterior, by weighing proposals and drawing again from those.

With few failures a posterior has a long, curved ridge: a smaller Weibull shape goes with a far
larger scale. So each uncertain unknown is stepped outwards while the others climb to their best,
and a t law is laid on every such point. A proposal x from that mixture q has the weight p(x)/q(x).
The weights show how many draws they are worth: (Σw)²/Σw².
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from rpgt.core.errors import AccuracyWarning, warn
from rpgt.estimation.likelihood.climbing import climb_along
from rpgt.estimation.likelihood.peak import FAR, Heights

_FREEDOM = 6  # of the t laws
_UNCERTAIN = 0.25  # a standard error of a position above which its ridge is followed
_OUTWARDS = np.sinh(np.arange(1, 25) / 4)  # standard errors: from a quarter to 200
_NEGLIGIBLE = 15.0  # a fall of the logarithm at which a ridge is left
_LOTS = 40  # of proposals at most, each as many as the draws


class _Bump(NamedTuple):
    """A t law. `root` times its transpose is its scale matrix."""

    centre: np.ndarray
    root: np.ndarray
    height: float  # of the posterior at its centre


def _ridge(density: Heights, top: _Bump, axis: int, side: int) -> list[_Bump]:
    """Bumps along the profile of one unknown, each as long as the step to it."""
    size, covariance = len(top.centre), top.root @ top.root.T
    others, bumps = [k for k in range(size) if k != axis], [top]
    slope, error = covariance[axis] / covariance[axis, axis], covariance[axis, axis] ** 0.5
    for distance in np.diff(np.append(0, side * error * _OUTWARDS)):
        found = climb_along(density, (bumps[-1].centre + slope * distance)[None], others, 1e-3)
        sizes, axes = np.linalg.eigh(np.nan_to_num(found.information[0]))
        if not (found.heights[0] > top.height - _NEGLIGIBLE and np.all(sizes > 1 / FAR**2)):
            break
        root = np.zeros((size, size))
        root[:, axis] = step = found.rows[0] - bumps[-1].centre
        root[np.ix_(others, others)] = axes / np.sqrt(sizes)
        bumps.append(_Bump(found.rows[0], root, found.heights[0]))
        slope = step / distance
    return bumps[1:]


def _mixture(
    density: Heights, centre: np.ndarray, root: np.ndarray
) -> tuple[list[_Bump], np.ndarray]:
    """The bumps and their shares. The peak's own has a third, and the tails more than their due."""
    top = climb_along(density, centre[None], list(range(len(centre))), 1e-6)
    sizes, axes = np.linalg.eigh(np.nan_to_num(top.information[0]))
    bumps = [_Bump(top.rows[0], axes / np.sqrt(sizes) if sizes[0] > 0 else root, top.heights[0])]
    for axis in np.flatnonzero(np.linalg.norm(bumps[0].root, axis=1) > _UNCERTAIN).tolist():
        bumps += [*_ridge(density, bumps[0], axis, -1), *_ridge(density, bumps[0], axis, 1)]
    if len(bumps) == 1:
        return bumps, np.ones(1)
    masses = np.array([each.height + np.linalg.slogdet(each.root)[1] for each in bumps[1:]])
    return bumps, np.append(1, 2 * special.softmax(masses / 2)) / 3


def posterior_draws(
    density: Heights, centre: np.ndarray, root: np.ndarray, count: int, random: np.random.Generator
) -> np.ndarray:
    """`density` is the posterior's logarithm; `centre` and `root` are the likelihood's peak."""
    bumps, shares = _mixture(density, centre, root)
    centres, roots = np.array([b.centre for b in bumps]), np.array([b.root for b in bumps])
    inverses, size, lot = np.linalg.inv(roots), len(centre), max(count, 1000)
    offsets = np.log(shares) - np.linalg.slogdet(roots)[1]
    proposals, logs = np.empty((0, size)), np.empty(0)
    for _ in range(_LOTS):
        picks = random.choice(len(bumps), lot, p=shares)
        spreads = np.sqrt(random.chisquare(_FREEDOM, (lot, 1)) / _FREEDOM)
        steps = random.standard_normal((lot, size)) / spreads
        rows = centres[picks] + np.einsum("rij,rj->ri", roots[picks], steps)
        squares = [
            (((rows - c) @ inverse.T) ** 2).sum(1)
            for c, inverse in zip(centres, inverses, strict=True)
        ]
        mixture = offsets[:, None] - (_FREEDOM + size) / 2 * np.log1p(np.array(squares) / _FREEDOM)
        proposals = np.vstack([proposals, rows])
        logs = np.append(logs, density(rows) - special.logsumexp(mixture, axis=0))
        weights = special.softmax(logs)
        if (worth := 1 / (weights @ weights)) >= 2 * lot:
            break
    if worth < lot / 4:
        warn(f"the posterior's draws are worth only {worth:.0f} independent ones", AccuracyWarning)
    evenly = (np.arange(count) + random.random()) / count  # which repeats as few as it can
    return proposals[random.permutation(np.searchsorted(np.cumsum(weights)[:-1], evenly))]
