"""Newton's method, from many starts at once.

From a position x with gradient g and information H (minus the Hessian), the next is x + |H|⁻¹g.
Taking the sizes of H's eigenvalues makes that uphill anywhere. The derivatives are central
differences.

Rows are positions, (starts, unknowns). A likelihood takes rows and the start that each belongs to,
and gives a value for each row.
"""

import itertools
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

Likelihood = Callable[[np.ndarray, np.ndarray], np.ndarray]

_DIFFERENCE = 1e-3  # of a standard error: its square stands well above the rounding of a likelihood
_WIDEST_STEP = 1e-2  # of the differences, in positions
_LEAST_CURVATURE = 1e-7  # beside an unknown's own; less is lost in the differences
_LONGEST_MOVE = 3.0  # a factor of 20
_ROUNDS, _RETREATS = 60, 12


class Derivatives(NamedTuple):
    height: np.ndarray
    gradient: np.ndarray
    information: np.ndarray


class Tops(NamedTuple):
    rows: np.ndarray
    heights: np.ndarray
    reached: np.ndarray
    information: np.ndarray  # at the row before the last, which is as good once it is reached


@cache
def _stencil(size: int) -> np.ndarray:
    """The centre; a step up and a step down each axis; the same along each pair of axes."""
    axes = np.eye(size)
    pairs = np.array([i + j for i, j in itertools.combinations(axes, 2)]).reshape(-1, size)
    return np.vstack([np.zeros(size), axes, -axes, pairs, -pairs])


def derivatives(
    likelihood: Likelihood, rows: np.ndarray, starts: np.ndarray, steps: np.ndarray
) -> Derivatives:
    """At each row, in units of its `steps`."""
    size = rows.shape[1]
    stencil = _stencil(size)
    points = rows[:, None] + stencil * steps[:, None]
    heights = likelihood(points.reshape(-1, size), np.repeat(starts, len(stencil)))
    heights = heights.reshape(len(rows), -1)
    up, down, both = np.split(heights[:, 1:] - heights[:, :1], [size, 2 * size], axis=1)
    bends, (i, j) = up + down, np.triu_indices(size, 1)
    hessian = bends[..., None] * np.eye(size)
    hessian[:, i, j] = hessian[:, j, i] = (
        sum(np.split(both, 2, axis=1)) - bends[:, i] - bends[:, j]
    ) / 2
    return Derivatives(heights[:, 0], (up - down) / 2, -hessian)


def _newton_move(gradient: np.ndarray, information: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The move, in the units of the derivatives, and twice the gain that it promises."""
    gradient, information = (np.nan_to_num(x, posinf=0, neginf=0) for x in (gradient, information))
    scales = np.sqrt(np.maximum(np.abs(np.einsum("rii->ri", information)), _DIFFERENCE**2))
    sizes, axes = np.linalg.eigh(information / scales[:, :, None] / scales[:, None])
    along = np.einsum("rij,ri->rj", axes, gradient / scales)
    move = (
        np.einsum("rij,rj->ri", axes, along / np.maximum(np.abs(sizes), _LEAST_CURVATURE)) / scales
    )
    return move, (move * gradient).sum(1)


def climb(
    likelihood: Likelihood, rows: np.ndarray, tolerance: float, first_step: float = 1e-4
) -> Tops:
    """Uphill from each row, until the gain that is left is below the tolerance."""
    (count, size), rows = rows.shape, rows.copy()
    if not size:
        heights = likelihood(rows, np.arange(count))
        return Tops(rows, heights, np.isfinite(heights), np.zeros((count, 0, 0)))
    tops = Tops(rows, np.full(count, -np.inf), np.zeros(count, bool), np.zeros((count, size, size)))
    steps, active = np.full(rows.shape, first_step), np.arange(count)
    for _ in range(_ROUNDS):
        own = steps[active]
        height, gradient, information = derivatives(likelihood, rows[active], active, own)
        tops.heights[active] = np.nan_to_num(height, nan=-np.inf, neginf=-np.inf)
        tops.information[active] = information / own[:, :, None] / own[:, None]
        move, gain = _newton_move(gradient, information)
        move *= own
        move /= np.maximum(np.abs(move).max(1) / _LONGEST_MOVE, 1)[:, None]
        steps[active] = _suited_steps(own, height, information)
        is_suited = np.abs(np.log(steps[active] / own)).max(1) < np.log(4)
        is_near = (gain < tolerance + 1e-15 * np.abs(height)) & np.isfinite(information).all((1, 2))
        is_stuck = ~_go_uphill(likelihood, tops, active, move, is_near)
        tops.reached[active] = is_near | (is_stuck & (gain < 1e3 * tolerance))
        active = active[np.isfinite(height) & ~((is_near | is_stuck) & is_suited)]
        if not len(active):
            break
    return tops


def _suited_steps(steps: np.ndarray, height: np.ndarray, information: np.ndarray) -> np.ndarray:
    """A small share of each unknown's standard error; a larger one where rounding is coarse."""
    wanted = _DIFFERENCE * np.maximum(np.abs(np.nan_to_num(height)) / 100, 1) ** 0.25
    bends = np.nan_to_num(np.abs(np.einsum("rii->ri", information)), nan=np.inf)
    factors = np.clip(np.minimum(wanted, 0.1)[:, None] / np.sqrt(bends), 1e-3, 1e3)
    return np.clip(steps * factors, 1e-10, _WIDEST_STEP)


def _go_uphill(
    likelihood: Likelihood, tops: Tops, active: np.ndarray, move: np.ndarray, is_near: np.ndarray
) -> np.ndarray:
    """Take each move, shortened until it is no worse. Gives which were taken."""
    taken, trying = np.zeros(len(active), bool), np.arange(len(active))
    for _ in range(_RETREATS):
        starts = active[trying]
        heights = likelihood(tops.rows[starts] + move[trying], starts)
        # At the very top, a right move may seem to lose by rounding.
        rounding = np.where(is_near[trying], 1e-13 * np.abs(heights), 0)
        is_better = heights + rounding >= tops.heights[starts]
        tops.rows[starts[is_better]] += move[trying[is_better]]
        tops.heights[starts[is_better]] = heights[is_better]
        taken[trying[is_better]] = True
        trying = trying[~is_better & ~is_near[trying]]
        if not len(trying):
            break
        move[trying] /= 3
    return taken


def climb_along(
    heights: Callable[[np.ndarray], np.ndarray], rows: np.ndarray, axes: list[int], tolerance: float
) -> Tops:
    """`climb` with the other axes held. The information is that of these axes."""

    def placed(part: np.ndarray, starts: np.ndarray) -> np.ndarray:
        whole = rows[starts]
        whole[:, axes] = part
        return whole

    tops = climb(lambda part, starts: heights(placed(part, starts)), rows[:, axes], tolerance)
    return tops._replace(rows=placed(tops.rows, np.arange(len(rows))))
