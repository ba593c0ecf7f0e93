"""`sweep`: every measure over a range or grid of parameters."""

import itertools
import math
import operator
from collections.abc import Iterable, Mapping
from concurrent.futures import Executor
from typing import Any

import numpy as np

from rpgt.core import hints, limits
from rpgt.core.boundary import public
from rpgt.core.errors import LimitError, ModelError, Warnings, holding_warnings, warn_all
from rpgt.core.progress import progress_bar
from rpgt.core.results import Result, Table, display
from rpgt.core.tasks import run_in_order
from rpgt.formats.curves import ROWS_SHOWN, Curves
from rpgt.model.definition import Model
from rpgt.model.measures import chosen_measures
from rpgt.model.over_time import checked_times
from rpgt.model.remarks import long_run_remarks, profit_remarks
from rpgt.model.system import Diagram, system_of
from rpgt.numerics.arithmetic import Number
from rpgt.numerics.recording import aligned_empty
from rpgt.parts.studied import studied_model
from rpgt.studies.at_times import curves_at, names_over_time
from rpgt.studies.crossings import break_even
from rpgt.studies.long_sweeps import CHECKED_AT_ONCE, long_sweep
from rpgt.studies.points import Points, at_points, chunk_size, kernel_error

_MOST_COLUMNS = 12


class TwoWayTable(Result):
    """`values` of a `measure`, by the two `axes`."""

    def __init__(self, measure: str, axes: Points, values: np.ndarray, note: str) -> None:
        self.measure, self.axes, self.values, self.note = measure, axes, values, note

    def tables(self) -> list[Table]:
        (first, rows), (second, columns) = self.axes.items()
        header = [first, *(f"{second} = {each:.10g}" for each in columns)]
        return [
            Table(self.measure, header, np.column_stack([rows, self.values]).tolist(), self.note)
        ]


class Sweep(Curves):
    """A mapping from measure to array. `parameters` holds the values along each axis."""

    title = "Sweep"

    def __init__(
        self,
        model: Model,
        parameters: Points,
        grid: bool,
        measures: Mapping[str, np.ndarray],
        times: np.ndarray | None = None,
    ) -> None:
        self.model, self.parameters, self.grid, self._measures = model, parameters, grid, measures
        self.times = times

    @property
    def axes(self) -> dict[str, np.ndarray]:
        """The parameters, and last the time if there is one; `time_` beside a parameter `time`."""
        name = "time_" if "time" in self.parameters else "time"
        return {**self.parameters, **({} if self.times is None else {name: self.times})}

    def remarks(self) -> list[str]:
        return (long_run_remarks if self.times is None else profit_remarks)(self.model)

    def coordinates(self) -> dict[str, np.ndarray]:
        shape, found = next(iter(self.values())).shape, {}
        for index, (name, values) in enumerate(self.axes.items()):
            axis = index if self.grid else int(name not in self.parameters)
            found[name] = np.broadcast_to(values.reshape(-1, *[1] * (len(shape) - axis - 1)), shape)
        return found

    def lines(self, measure: str, name: str) -> list[tuple[dict[str, float], np.ndarray]]:
        """The measure along one axis, for each setting of the others."""
        coordinates = self.coordinates()
        axis = list(self.axes).index(name) if self.grid else int(name not in self.parameters)
        others = [
            each
            for each in self.axes
            if each != name and (self.grid or (each in self.parameters) == bool(axis))
        ]
        values, *settings = (
            np.moveaxis(each, axis, -1).reshape(-1, len(self.axes[name]))
            for each in (self[measure], *(coordinates[other] for other in others))
        )
        return [
            ({other: each[row, 0] for other, each in zip(others, settings, strict=True)}, line)
            for row, line in enumerate(values)
        ]

    def cut_offs(self, name: str) -> list[tuple[dict[str, float], list[float]]]:
        """Each setting of the others whose profit changes sign along `name`, and where."""
        if self.times is not None or (not self.grid and len(self.parameters) > 1):
            return []
        ends = self.parameters[name].min(), self.parameters[name].max()
        return [
            (setting, break_even(system_of(self.model).replace(setting), name, ends))
            for setting, line in self.lines("profit", name)
            if line.min() < 0 < line.max()
        ]

    def break_even_points(self, name: str) -> list[float]:
        return [root for _, roots in self.cut_offs(name) for root in roots]

    @public
    def table(self, measure: str) -> "TwoWayTable":
        """One measure of a sweep over two axes: rows by the first, and columns by the second."""
        if len(self.axes) != 2 or self[measure].ndim != 2:
            raise ModelError("a two-way table needs a grid of two parameters, or one and the time")
        return TwoWayTable(measure, self.axes, self[measure], " ".join(self.remarks()))

    def tables(self, most: int | None = ROWS_SHOWN) -> list[Table]:
        measure, *others = self
        shape = self[measure].shape
        if (
            others
            or len(self.axes) != 2
            or len(shape) != 2
            or shape[0] > (most or shape[0])
            or shape[1] > _MOST_COLUMNS
        ):
            return super().tables(most)
        return self.table(measure).tables()

    def plot(self, measure: str | None = None, ax: Any = None, x: str | None = None) -> Any:
        """One measure over the parameter `x`, a curve for each value of the others. Gives the axes.

        By default that is the profit, with its break-even points marked, or else the availability,
        over the parameter with the most values.
        """
        return display().plot_sweep(self, measure, ax, x)


@public
def sweep(
    system: Diagram,
    values: Mapping[str, Any],
    grid: bool = True,
    *,
    measures: str | Iterable[str] | None = None,
    executor: Executor | None = None,
    times: Any = None,
) -> Sweep:
    """Every measure for many values of the parameters, at array speed.

    Args:
        values: parameter → its values.
        grid: all combinations, with one axis for each parameter; or else point by point.
        measures: keep only these.
        executor: any `concurrent.futures.Executor`, to share out the chunks.
        times: give the measures of `transient` instead, with time as the last axis.

    >>> system = rpgt.example("series_with_standby")
    >>> rpgt.sweep(system, {"λ1": [0.005, 0.01], "α": [0.8, 0.9, 1]}).availability.round(6)
    array([[0.987616, 0.987624, 0.98763 ],
           [0.987579, 0.987594, 0.987606]])
    """
    measures = measures if isinstance(measures, str | None) else list(measures)
    model = studied_model(system, values if isinstance(values, Mapping) else (), measures)
    names = (chosen_measures if times is None else names_over_time)(model, measures)
    axes = _axes(model, values, grid)
    lengths = [len(axis) for axis in axes.values()]
    shape = tuple(lengths) if grid else (lengths[0],)
    count, size = math.prod(shape), 1 if kernel_error(model) and executor else chunk_size(model)
    _check_size(count)
    if times is not None:
        return _over_time(model, axes, grid, names, checked_times(times, model.discrete), executor)
    strides = [math.prod(lengths[i + 1 :]) if grid else 1 for i in range(len(axes))]

    def points(start: int, size: int) -> Points:
        stop, parts = min(start + size, count), zip(axes.items(), strides, strict=True)
        return {name: _cut(axis, k, start, stop) for (name, axis), k in parts}

    results = aligned_empty(len(names) * count).reshape(len(names), count)
    with holding_warnings() as held:
        if executor is None and (recorded := long_sweep(model, axes, names, count)):
            size = CHECKED_AT_ONCE
            for start in range(0, count, size):
                recorded.fill(points(start, size), results[:, start : start + size])
        else:
            tasks = ((model, points(start, size), names) for start in range(0, count, size))
            for index, (chunk, warnings) in enumerate(run_in_order(_chunk, tasks, executor)):
                held |= warnings
                for row, value in zip(results, chunk, strict=True):
                    row[index * size : (index + 1) * size] = value
    warn_all(held)
    return Sweep(model, axes, grid, dict(zip(names, results.reshape(-1, *shape), strict=True)))


def _over_time(
    model: Model,
    axes: Points,
    grid: bool,
    names: list[str],
    times: np.ndarray,
    executor: Executor | None,
) -> Sweep:
    """One call of `transient` for each point."""
    shape = tuple(map(len, axes.values()))[: None if grid else 1]
    _check_size(math.prod(shape) * len(times))
    points = itertools.product(*axes.values()) if grid else zip(*axes.values(), strict=True)
    tasks = ((model, dict(zip(axes, each, strict=True)), names, times) for each in points)
    results = np.empty((len(names), math.prod(shape), len(times)))
    with holding_warnings() as held, progress_bar("Sweeping") as show:
        for index, (curves, warnings) in enumerate(run_in_order(_curves, tasks, executor)):
            results[:, index] = curves
            held |= warnings
            show(index + 1, results.shape[1])
    warn_all(held)
    return Sweep(
        model,
        axes,
        grid,
        dict(zip(names, results.reshape(len(names), *shape, -1), strict=True)),
        times,
    )


def _curves(
    model: Model, point: Mapping[str, float], names: list[str], times: np.ndarray
) -> tuple[list[np.ndarray], Warnings]:
    with holding_warnings() as held:
        curves = curves_at(model, point, times)
    return [curves[name] for name in names], held


def _check_size(count: int) -> None:
    if count > limits.SWEEP_POINTS:
        raise LimitError(
            f"a sweep of {count:,} points is past the limit of {limits.SWEEP_POINTS:,}"
        )


def _chunk(model: Model, points: Points, names: list[str]) -> tuple[list[Number], Warnings]:
    with holding_warnings() as held:
        measures = at_points(model, points)
    return [measures[name] for name in names], held


def _axes(model: Model, values: Mapping[str, Any], grid: bool) -> dict[str, np.ndarray]:
    """Each swept parameter's values, checked."""
    if not isinstance(values, Mapping) or not values:
        raise ModelError("a sweep needs a mapping from at least one parameter to its values")
    axes = {}
    for written, given in values.items():
        name = model.parameter(written)
        if name in axes:
            raise ModelError(f"{name} is swept twice")
        _check_size(operator.length_hint(given))
        try:
            axis = axes[name] = np.atleast_1d(np.asarray(given, dtype=float))
        except (TypeError, ValueError):
            raise ModelError(f"the values of {name} must be a list or array of numbers") from None
        if axis.ndim != 1 or not len(axis) or not -np.inf < axis.min() <= axis.max() < np.inf:
            raise ModelError(
                f"the values of {name} must be a flat list of one or more finite numbers"
            )
    if not grid and len({len(axis) for axis in axes.values()}) > 1:
        raise ModelError(
            f"with {hints.either('--zip', 'grid=False')}, every parameter needs the same number "
            "of values"
        )
    return axes


def _cut(axis: np.ndarray, stride: int, start: int, stop: int) -> np.ndarray:
    """One parameter's values at the points from start to stop, without building the whole grid."""
    first = start // stride
    count, offset = (stop - 1) // stride - first + 1, first % len(axis)
    head = axis[offset : offset + count]
    picked = (
        head if len(head) == count else np.append(head, np.resize(axis[:count], count - len(head)))
    )
    if stride == 1:
        return picked
    edges = np.clip((first + np.arange(count + 1)) * stride, start, stop)
    return np.repeat(picked, np.diff(edges))
