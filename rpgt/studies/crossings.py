"""Crossings over one parameter: break-even points, and which system wins where."""

import itertools
import math
from collections.abc import Sequence
from decimal import Decimal
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from rpgt.core import hints
from rpgt.core.boundary import public
from rpgt.core.errors import ModelError, holding_warnings, warn, warn_all
from rpgt.core.results import Result, Table, display
from rpgt.model.definition import Model
from rpgt.model.system import Diagram
from rpgt.numerics.roots import SCAN, Curve, Zeros, all_roots, scan
from rpgt.parts.studied import studied_model
from rpgt.studies.points import checked_range, thinned
from rpgt.studies.precision import Gauge, Reading, difference, of_measure

_TIE = 1e-13  # two systems that differ by this share of their sizes tie, but for rounding
_SLOW_SCAN = 12  # under overlapping clocks
_PROBES = np.array([0.31, 0.53, 0.79])  # within a stretch, and unlikely to be odd points
_LOWER_IS_BETTER = ("unavailability", "failure_frequency", "mean_down_time", "busy", "visits")


class Along:
    """One measure of a model along one parameter. Called, it gives floats."""

    def __init__(self, model: Model, name: str, measure: str) -> None:
        self.name, self.gauge = model.parameter(name), Gauge(model, [of_measure(model, measure)])
        if model.plant and self.name in model.plant.sizes:
            raise ModelError(
                f"{self.name} is a whole number in this plant, so there is no point at which the "
                f"curves cross. Try its values with {hints.call('sweep')} or "
                f"{hints.call('optimize')}."
            )

    def readings(self, x: np.ndarray, with_sizes: bool = False) -> list[Reading]:
        return [each[0] for each in self.gauge.read({self.name: x}, with_sizes)]

    def above(self, x: np.ndarray, level: float) -> np.ndarray:
        exact = Decimal(repr(float(level)))
        return np.array([difference(each.value, exact) for each in self.readings(x)])

    def __call__(self, x: np.ndarray) -> np.ndarray:
        return self.above(x, 0)


def _zeros(curve: Curve, sources: Sequence[Along], low: float, high: float) -> Zeros:
    slow = any(source.gauge.error for source in sources)
    count = min(thinned(SCAN, source.gauge.model, _SLOW_SCAN) for source in sources)
    x = scan(low, high, _SLOW_SCAN if slow else count)
    y = curve(x)
    for source in sources:
        source.gauge.check_answered(~np.isnan(y))
    return all_roots(curve, x, y)


def _signs(curve: Curve, zeros: Zeros, low: float, high: float) -> list[tuple[float, float, int]]:
    """The stretches between the zeros and the jumps, each with the sign of the curve on it."""
    edges = np.unique([low, *zeros.roots, *zeros.jumps, *itertools.chain(*zeros.flat), high])
    inside = edges[:-1, None] + np.diff(edges)[:, None] * _PROBES
    signs = np.sign(np.nansum(np.sign(curve(inside.ravel())).reshape(inside.shape), axis=1))
    return list(zip(edges.tolist(), edges[1:].tolist(), map(int, signs), strict=False))


def level_crossings(
    system: Diagram, name: str, bounds: tuple[float, float], measure: str, level: float
) -> tuple[list[float], list[tuple[float, float, int]]]:
    """The roots of `break_even`, and the stretches above and below the level."""
    along = Along(studied_model(system, [name], measure), name, measure)
    low, high = checked_range(name, bounds)
    if not math.isfinite(level):
        raise ModelError("the level must be a finite number")
    curve = partial(along.above, level=level)
    with holding_warnings() as held:
        zeros = _zeros(curve, [along], low, high)
        stretches = _signs(curve, zeros, low, high)
    if not any(sign for *_, sign in stretches):
        raise ModelError(f"{measure} is {level:g} over the whole range of {name}")
    warn_all(held)
    for start, end in zeros.flat:
        warn(f"{measure} is {level:g} all the way from {name} = {start:.10g} to {end:.10g}")
    return sorted([*zeros.roots, *itertools.chain(*zeros.flat)]), stretches


@public
def break_even(
    system: Diagram,
    name: str,
    bounds: tuple[float, float],
    measure: str = "profit",
    level: float = 0.0,
) -> list[float]:
    """The values of a parameter within `bounds` at which the profit is 0, in rising order.

    `measure` and `level` ask the same of another measure, such as an availability of 0.99.

    >>> roots = rpgt.break_even(rpgt.example("geometric_series"), "a", (0.001, 0.5))
    >>> [round(root, 8) for root in roots]
    [0.05]
    """
    return level_crossings(system, name, bounds, measure, level)[0]


class Stretch(NamedTuple):
    """A range of the parameter, and which system is better there: 0, 1, or None for a tie."""

    low: float
    high: float
    winner: int | None


class Comparison(Result):
    """The `stretches` over which each system wins, and the `crossings` between them."""

    def __init__(
        self,
        names: list[str],
        parameter: str,
        measure: str,
        stretches: list[Stretch],
        curves: list[Along],
    ) -> None:
        self.names, self.parameter, self.measure = names, parameter, measure
        self.stretches, self.curves = stretches, curves
        self.crossings = [stretch.low for stretch in stretches[1:]]

    def tables(self) -> list[Table]:
        rows = [
            (low, high, "neither" if w is None else self.names[w])
            for low, high, w in self.stretches
        ]
        return [Table(f"Better {self.measure}", (f"{self.parameter} from", "to", "system"), rows)]

    def plot(self, ax: Any = None) -> Any:
        """Both curves, with their crossings marked. Gives the axes."""
        return display().plot_comparison(self, ax)


@public
def compare(
    first: Diagram,
    second: Diagram,
    name: str,
    bounds: tuple[float, float],
    measure: str = "profit",
    minimize: bool | None = None,
) -> Comparison:
    """Which of two systems is better where, over a parameter that they share.

    More is better, except for unavailability, failure frequency, down time, busy and visits, or as
    `minimize` says.

    >>> early, late = (rpgt.example(f"roaming_repairman_{when}") for when in ("early", "late"))
    >>> rpgt.compare(early, late, "λ1", (0.16, 0.22)).stretches
    [Stretch(low=0.16, high=0.22, winner=0)]
    """
    models = [studied_model(each, [name], measure) for each in (first, second)]
    curves = [Along(model, name, measure) for model in models]
    low, high = checked_range(name, bounds)
    flip = measure in _LOWER_IS_BETTER if minimize is None else minimize

    tie = max(_TIE, *(curve.gauge.error / 10 for curve in curves))

    def lead(x: np.ndarray) -> np.ndarray:
        pairs = zip(*(curve.readings(x, with_sizes=True) for curve in curves), strict=True)
        gaps = np.array([(difference(a.value, b.value), float(a.size + b.size)) for a, b in pairs])
        return np.where(np.abs(gaps[:, 0]) <= tie * gaps[:, 1] / 2, 0, gaps[:, 0])

    with holding_warnings() as held:
        signs = _signs(lead, _zeros(lead, curves, low, high), low, high)
    warn_all(held)
    stretches: list[Stretch] = []
    for start, end, ahead in signs:
        winner = int((ahead < 0) != flip) if ahead else None
        if stretches and stretches[-1].winner == winner:
            start = stretches.pop().low
        stretches.append(Stretch(start, end, winner))
    names = [model.name for model in models]
    names = names if all(names) and names[0] != names[1] else ["first", "second"]
    return Comparison(names, models[0].parameter(name), measure, stretches, curves)
