"""`fuzzy`: the measures when parameters are fuzzy numbers, by Zadeh's extension principle.

The α-cut of a measure is its range over the box of the parameters' α-cuts. The corners and a Sobol
sample of the box are tried, and the best point for each end is improved along one axis at a time.
"""

import itertools
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from rpgt.core import limits
from rpgt.core.boundary import public
from rpgt.core.errors import AccuracyWarning, LimitError, ModelError, warn
from rpgt.core.progress import progress_bar
from rpgt.core.results import MeasureMap, Table, display
from rpgt.model.definition import Model
from rpgt.model.measures import chosen_measures
from rpgt.model.system import Diagram
from rpgt.parts.studied import studied_model
from rpgt.studies.points import at_points, kernel_error, thinned

_SAMPLE, _SLOW_SAMPLE = 128, 4  # points inside a box; under overlap each is a solve of its own
_LINE = np.array([-1, -2 / 3, -1 / 3, -0.002, 0.002, 1 / 3, 2 / 3, 1])
_NARROWEST, _ROUNDS = 1e-4, 60  # of the search about a point, as a share of the box
_ANGLES = (
    np.pi * np.arange(1, 16) / 16
)  # of Fejér's second rule, whose every other point is one too
_SETTLED, _DEEPEST = 1e-6, 16  # of the centroid's integrals: by the coarser rule; rounds of panels

CutsAt = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]


class Cuts(NamedTuple):
    low: np.ndarray
    high: np.ndarray
    centroid: float


class Fuzzy(MeasureMap[Cuts]):
    """Measure → `.low` and `.high`, arrays over the α-`levels`, and `.centroid`."""

    def __init__(self, levels: np.ndarray, cuts: dict[str, Cuts]) -> None:
        self.levels, self._measures = levels, cuts

    def tables(self) -> list[Table]:
        return [
            Table(
                f"α-cuts of {name}",
                ("α", "low", "high"),
                np.column_stack([self.levels, *each[:2]]).tolist(),
                f"The centroid is {each.centroid:.8g}.",
            )
            for name, each in self.items()
        ]

    @public
    def plot(self, measure: str | None = None, ax: Any = None) -> Any:
        """One measure's membership function; by default the availability's. Gives the axes."""
        return display().plot_fuzzy(self, measure, ax)


@public
def fuzzy(
    system: Diagram, parameters: Mapping[str, Any], levels: Any = 11, *, measures: Any = None
) -> Fuzzy:
    """Each measure's α-cuts.

    Args:
        parameters: name → a triangle (a, b, c) or a trapezoid (a, b, c, d).
        levels: the α-levels, or how many from 0 to 1.

    >>> late = rpgt.example("roaming_repairman_late")
    >>> rpgt.fuzzy(late, {"λ1": (0.1, 0.16, 0.2)}, [0, 1]).mtsf.high.round(3)
    array([10.833,  7.083])
    """
    model = studied_model(system, parameters, measures)
    names, shapes = chosen_measures(model, measures), _trapezoids(model, parameters)
    if np.ndim(levels) == 0 and levels in range(2, limits.FUZZY_LEVELS + 1):
        levels = np.linspace(0, 1, int(levels)).round(12)
    elif (
        np.ndim(levels) != 1
        or not 0 < len(levels) <= limits.FUZZY_LEVELS
        or not all(0 <= each <= 1 for each in levels)
    ):
        raise ModelError(
            f"levels is a list of numbers from 0 to 1, or a count from 2 to {limits.FUZZY_LEVELS}"
        )
    a, b, c, d = np.array(list(shapes.values())).T

    def cuts_at(wanted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The low and the high ends, each by level and then by measure."""
        every, back = np.unique(wanted, return_inverse=True)
        boxes = a + np.outer(every, b - a), d + np.outer(every, c - d)
        ends = _Search(model, list(shapes), names, *boxes).ends()
        ends = np.minimum.accumulate(ends[::-1])[::-1][back]  # a cut holds all those above it
        return ends[:, : len(names)], -ends[:, len(names) :]

    levels = np.asarray(levels, float)
    low, high = cuts_at(np.append(levels, 0))
    is_endless = np.isinf(low[-1]) | np.isinf(high[-1])
    centroids = _centroids(cuts_at, is_endless, max(_SETTLED, 100 * kernel_error(model)))
    cuts = map(Cuts, low[:-1].T, high[:-1].T, map(float, centroids))
    return Fuzzy(levels, dict(zip(names, cuts, strict=True)))


def _fejer(angles: np.ndarray) -> np.ndarray:
    """The weights on (0, 1) of the points at these angles."""
    odd = np.arange(1, len(angles) + 1, 2)
    return 2 * np.sin(angles) * (np.sin(np.outer(angles, odd)) / odd).sum(1) / (len(angles) + 1)


def _centroids(cuts_at: CutsAt, is_endless: np.ndarray, tolerance: float) -> np.ndarray:
    """∫(high² − low²)/2 dα over ∫(high − low) dα, on panels that are split until they settle.

    If a cut grows as α^−½ or faster towards α = 0, the first integral is infinite.
    """
    centroids = np.full(len(is_endless), np.nan)
    if is_endless.any():
        low, high = cuts_at(np.array([1e-12, 1e-10]))
        with np.errstate(invalid="ignore"):
            above, below = (
                np.isinf(e[0]) | (np.abs(e[0]) > 9.9 * np.abs(e[1])) for e in (high, low)
            )
        centroids[is_endless & below], centroids[is_endless & above] = -np.inf, np.inf
    finite = np.isnan(centroids)
    panels, settled = np.array([[0.0, 1.0]]), np.zeros((2, finite.sum()))
    for depth in range(_DEEPEST if finite.any() else 0):
        widths = np.diff(panels)
        levels = panels[:, :1] + widths * (1 - np.cos(_ANGLES)) / 2
        low, high = (e[:, finite].reshape(*levels.shape, -1) for e in cuts_at(levels.ravel()))
        if not depth:
            centre = (low + high)[0, -1] / 2  # moments about it keep their digits
            noise = 1e-12 * np.abs(centre)
        heights = (
            np.stack([high - low, (high - low) * ((high + low) / 2 - centre)]) * widths[..., None]
        )
        fine = np.einsum("n,kpnm->kpm", _fejer(_ANGLES), heights)
        coarse = np.einsum("n,kpnm->kpm", _fejer(_ANGLES[1::2]), heights[:, :, 1::2])
        area, moment = settled + fine.sum(1)
        shift = np.divide(moment, area, out=np.zeros_like(area), where=area > noise)
        centroids[finite] = centre + shift
        # How far each panel's error could move the centroid, times the area.
        doubts = np.abs(fine - coarse)
        allowed = tolerance * np.maximum(np.abs(centre + shift), area) * np.maximum(area, noise)
        is_open = (doubts[1] + doubts[0] * np.abs(shift) > allowed).any(1)
        if not is_open.any():
            return centroids
        settled += fine[:, ~is_open].sum(1)
        panels = np.concatenate([_split(*each) for each in panels[is_open]])
    if finite.any():
        warn("a centroid has not settled, and may have few right digits", AccuracyWarning)
    return centroids


def _split(start: float, end: float) -> np.ndarray:
    """In halves; towards α = 0, where a measure may grow without end, in ever smaller parts."""
    edges = (
        np.array([start, (start + end) / 2, end])
        if start
        else end * np.append(0, 0.5 ** np.arange(6, -1, -1))
    )
    return np.column_stack([edges[:-1], edges[1:]])


def _trapezoids(model: Model, parameters: Mapping[str, Any]) -> dict[str, np.ndarray]:
    """Each parameter's four points, checked; a triangle has its peak twice."""
    if not isinstance(parameters, Mapping) or not parameters:
        raise ModelError("give a mapping from at least one parameter to (a, b, c) or (a, b, c, d)")
    if len(parameters) > limits.FUZZY_PARAMETERS:
        raise LimitError(f"at most {limits.FUZZY_PARAMETERS} parameters may be fuzzy")
    shapes = {}
    for name, given in parameters.items():
        points = np.asarray(given, float)
        if (
            points.shape not in ((3,), (4,))
            or not np.all(np.diff(points) >= 0)
            or not np.isfinite(points).all()
        ):
            raise ModelError(f"{name} must be (a, b, c) or (a, b, c, d), in rising order")
        shapes[model.parameter(name)] = points[[0, 1, -2, -1]]
    return shapes


class _Search:
    """The least of each measure, and of its negative, in each box.

    A point is a share of each side.
    """

    def __init__(
        self,
        model: Model,
        parameters: list[str],
        measures: list[str],
        lows: np.ndarray,
        highs: np.ndarray,
    ) -> None:
        self.model, self.parameters, self.measures = model, parameters, measures
        self.lows, self.highs = lows, highs

    def _at(self, boxes: np.ndarray, shares: np.ndarray) -> np.ndarray:
        points = self.lows[boxes] * (1 - shares) + self.highs[boxes] * shares
        distinct, back = np.unique(
            points.reshape(-1, points.shape[-1]), axis=0, return_inverse=True
        )
        found = at_points(self.model, dict(zip(self.parameters, distinct.T, strict=True)))
        values = np.stack(
            [np.broadcast_to(found[name], len(distinct)) for name in self.measures], 1
        )
        return np.hstack([values, -values])[back.ravel()].reshape(*points.shape[:-1], -1)

    def ends(self) -> np.ndarray:
        """By box, then the least of each measure, and then the least of each one's negative."""
        from scipy.stats import qmc

        size, count = len(self.parameters), len(self.lows)
        sample = (
            _SLOW_SAMPLE if kernel_error(self.model) else thinned(_SAMPLE, self.model, _SLOW_SAMPLE)
        )
        inside = qmc.Sobol(size, seed=0).random_base2(int(np.log2(sample)))
        tried = np.vstack([list(itertools.product((0, 1), repeat=size)), inside])
        values = self._at(np.arange(count)[:, None], tried)
        best, points = values.min(1), tried[values.argmin(1)]
        widths = np.ones(best.shape)
        with progress_bar("Searching") as show:
            for _ in range(_ROUNDS):
                boxes, goals = active = np.nonzero(widths > _NARROWEST)
                if not len(boxes):
                    break
                start, rows = points[active], np.arange(len(boxes))
                for axis in np.eye(size):
                    line = np.clip(
                        points[active][:, None]
                        + (widths[active][:, None] * _LINE)[..., None] * axis,
                        0,
                        1,
                    )
                    own = self._at(boxes[:, None], line)[rows, :, goals]
                    better = own.min(1) < best[active] - 1e-14 * np.abs(np.nan_to_num(best[active]))
                    best[active] = np.where(better, own.min(1), best[active])
                    points[active] = np.where(
                        better[:, None], line[rows, own.argmin(1)], points[active]
                    )
                moved = np.abs(points[active] - start).max(1)
                settled = (moved == 0) & (start % 1 == 0).all(1)  # at a corner, with no way down
                widths[active] = np.where(settled, 0, np.maximum(widths[active] / 3, 2 * moved))
                show(int(np.sum(widths <= _NARROWEST)), widths.size)
        return best
