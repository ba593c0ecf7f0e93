"""The highest peak of a likelihood, the unknowns at a bound, and those that it leaves open.

Here a likelihood takes rows of positions and gives their heights. The search runs from several
starts on a *rough* likelihood, of records that are put into bins, and ends on the true one.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from rpgt.estimation.likelihood.climbing import Tops, climb_along

Heights = Callable[[np.ndarray], np.ndarray]

FAR = 100.0  # a position that stands for a bound: a factor of 10⁴³
_SCAN = np.array([0, -1, 1, -2.5, 2.5, -5, 5, -8, 8, -12, 12])  # a value may be in the wrong unit
_SCATTER = 1.5  # of the further starts: a factor of about 4
_ROUGH, _FINE = 1e-4, 1e-10  # gains in log-likelihood at which a climb ends
_LEVEL = 1e-4  # a smaller loss of log-likelihood is none
_POLISH = 2e-3  # standard errors, for the last slopes
_PROBE = 3.0  # how far a ridge is followed: a factor of 20
_DROPS = np.geomspace(1e-3, 1e3, 40)  # at which the likelihood beside a bound is tabulated
_RIVAL = 1.92  # a lower peak within this belongs to the 95% region: half of χ²(1)


class Bound(NamedTuple):
    """An unknown whose likelihood is highest at a bound, and how it falls from there.

    `rows` are the best positions at growing distances, and `drops` what each of them loses.
    """

    axis: int
    side: int
    drops: np.ndarray
    rows: np.ndarray

    def rows_at(self, drops: np.ndarray) -> np.ndarray:
        """Beyond the table's ends, its end."""
        from scipy.interpolate import PchipInterpolator

        along = np.log(np.clip(drops, self.drops[0], self.drops[-1]))
        return PchipInterpolator(np.log(self.drops), self.rows)(along)


class Peak(NamedTuple):
    """`root` times its transpose is the covariance of the position. It has a column for each
    unknown that is not at a bound. `rival` is another peak that is nearly as high.
    """

    position: np.ndarray
    root: np.ndarray
    height: float
    bounds: list[Bound]
    rival: np.ndarray | None


class FlatError(Exception):
    """The likelihood has no peak along some unknowns; the first of `along` is the chief one."""

    def __init__(self, along: list[int], position: np.ndarray, height: float) -> None:
        self.along, self.position, self.height = along, position, height


class ImpossibleError(Exception):
    """The records have no likelihood at any position that was tried."""


def _valid(heights: np.ndarray) -> np.ndarray:
    return np.where(np.isfinite(heights), heights, -np.inf)


def _moved(position: np.ndarray, axis: int, to: np.ndarray) -> np.ndarray:
    rows = np.tile(position, (len(to), 1))
    rows[:, axis] = to
    return rows


def starts_about(rough: Heights, guess: np.ndarray, scales: np.ndarray) -> np.ndarray:
    """The guess; the guess moved by whole orders of size while that helps; and others about that.

    `scales` marks the unknowns that a wrong unit of time would move together.
    """
    scanned = guess
    with np.errstate(all="ignore"):
        for direction in [scales, *np.eye(len(guess))]:
            rows = scanned + np.outer(_SCAN, direction)
            heights = _valid(rough(rows))
            scanned = rows[np.argmax(heights >= heights.max() - 0.5)]  # the shortest that does well
    count = min(2 + 2 * len(guess), 16) // 2
    scatter = _SCATTER * np.random.default_rng(0).standard_normal((count, len(guess)))
    return np.vstack([guess, scanned, scanned + scatter, scanned - scatter])


def highest_peak(heights: Heights, rough: Heights, starts: np.ndarray) -> Peak:
    """Climb from every start; put at its bound each unknown that runs there; check the rest."""
    free = list(range(starts.shape[1]))
    with np.errstate(all="ignore"):
        tops = climb_along(rough, starts, free, _ROUGH)
        if not np.isfinite(tops.heights).any():
            raise ImpossibleError
        position = tops.rows[np.argmax(tops.heights >= tops.heights.max() - 10 * _ROUGH)]
        sides: dict[int, int] = {}
        for _ in range(3 * len(free)):
            if not (found := _runs_to_bound(rough, position, free)):
                break
            axis, side = found
            line = _moved(position, axis, np.linspace(side * FAR, -side * FAR, 401))
            along = _valid(rough(line))
            if along.max() > along[0] + _LEVEL:  # it had only stalled on the way up
                position = line[along.argmax()]
            else:
                position, sides[axis] = line[0], side
                free.remove(axis)
            position = climb_along(rough, position[None], free, _ROUGH).rows[0]
        rough_top, top = position, climb_along(heights, position[None], free, _FINE)
        position, root = top.rows[0], np.zeros((len(position), len(free)))
        root[free] = _root_of_covariance(rough, top, free)
        position = _polished(heights, position, root)
        bounds = [_bound(rough, position, axis, side, free) for axis, side in sides.items()]
        rival = _rival(tops, rough_top, free, top.information[0])
    return Peak(position, root, float(top.heights[0]), bounds, rival)


def _polished(heights: Heights, position: np.ndarray, root: np.ndarray) -> np.ndarray:
    """One more Newton move, with slopes of the fourth order, which settles the last digits."""
    steps = _POLISH * root.T / np.maximum(np.abs(root).max(axis=0, initial=0), 1)[:, None]
    rows = position + np.multiply.outer([1, -1, 2, -2], steps).reshape(-1, len(position))
    slopes = np.array([8, -8, -1, 1]) / 12 @ heights(rows).reshape(4, -1)
    scores = slopes * np.linalg.norm(root, axis=0) / np.linalg.norm(steps, axis=1)
    return position + root @ scores if np.all(np.abs(scores) < _POLISH) else position


def _runs_to_bound(rough: Heights, position: np.ndarray, free: list[int]) -> tuple[int, int] | None:
    """An unknown, and a side, on which the likelihood levels off no lower than it is here."""
    found = None
    for axis in free:
        ends = np.array([position[axis], -FAR, -2 * FAR, FAR, 2 * FAR])
        here, *far = _valid(rough(_moved(position, axis, ends)))
        pairs = {-1: far[:2], 1: far[2:]}
        sides = [s for s, (a, b) in pairs.items() if a > here - _LEVEL and abs(a - b) < _LEVEL]
        if len(sides) == 2:
            raise FlatError([axis], position, here)
        if sides and not found:
            found = axis, sides[0]
    return found


def _root_of_covariance(rough: Heights, top: Tops, free: list[int]) -> np.ndarray:
    """From the information, once its weakest direction is seen to be no ridge."""
    (position,), (information,) = top.rows, top.information
    if not free:
        return information

    def flat(along: list[int]) -> FlatError:
        return FlatError([free[k] for k in along], position, float(rough(position[None])[0]))

    own = np.diag(information)
    if not np.all(is_curved := np.isfinite(own) & (own > 0)) or not np.isfinite(information).all():
        raise flat([int(is_curved.argmin())])
    scales = np.sqrt(own)
    sizes, axes = np.linalg.eigh(information / np.outer(scales, scales))
    root = axes / np.sqrt(np.maximum(sizes, 1e-12)) / scales[:, None]
    widest = root[:, np.linalg.norm(root, axis=0).argmax()]
    if sizes[0] > 1e-3 and np.abs(widest).max() < 1 and top.reached[0]:
        return root
    weights = np.abs(widest / np.linalg.norm(widest)).round(2)
    along = [int(k) for k in np.argsort(weights, kind="stable")[::-1] if weights[k] > 0.05]
    direction = np.zeros(len(position))
    direction[free] = _PROBE * widest / widest[along[0]]
    others = [axis for axis in free if axis != free[along[0]]]
    ends = climb_along(rough, position + np.outer([0, -1, 1], direction), others, 1e-3 * _LEVEL)
    here, *aside = ends.heights
    if max(aside) > here - _LEVEL or sizes[0] <= 0 or not top.reached[0]:
        raise flat(along)
    return root


def _bound(rough: Heights, position: np.ndarray, axis: int, side: int, free: list[int]) -> Bound:
    """The profile of the likelihood: the unknown is moved from its bound, and the others follow."""
    top = climb_along(rough, position[None], free, _FINE).heights[0]
    here = rough(position[None])[0]
    near, far = np.full(len(_DROPS), side * FAR), np.full(len(_DROPS), -side * FAR)
    for _ in range(24):  # bisection, for where it loses each of the drops while the others stay
        middle = (near + far) / 2
        is_within = here - rough(_moved(position, axis, middle)) < _DROPS
        near, far = np.where(is_within, middle, near), np.where(is_within, far, middle)
    profile = climb_along(rough, _moved(position, axis, near), free, 1e-3 * _LEVEL)
    drops = top - profile.heights
    if drops[np.searchsorted(_DROPS, 0.1)] < _LEVEL:  # the others make up for all that it does
        shifts = np.abs(profile.rows[np.searchsorted(_DROPS, 0.1)] - position)[free]
        others = [free[k] for k in np.flatnonzero(shifts > shifts.max(initial=0) / 20)]
        raise FlatError([axis, *others], position, here)
    rises = drops > 1.001 * np.maximum.accumulate(np.append(_LEVEL, drops[:-1]))
    rises &= np.isfinite(drops)
    if rises.sum() < 2:
        raise FlatError([axis], position, here)
    return Bound(axis, side, drops[rises], profile.rows[rises])


def _rival(
    tops: Tops, position: np.ndarray, free: list[int], information: np.ndarray
) -> np.ndarray | None:
    """The highest other top that is nearly as high, and over three standard errors away."""
    away = (tops.rows - position)[:, free]
    is_apart = np.einsum("ri,ij,rj->r", away, information, away) > 9
    is_rival = is_apart & tops.reached & (tops.heights > tops.heights.max() - _RIVAL)
    return (
        tops.rows[np.argmax(np.where(is_rival, tops.heights, -np.inf))] if is_rival.any() else None
    )
