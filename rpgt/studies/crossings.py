"""Crossings over one parameter: break-even points, and which system wins where."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import brentq, minimize_scalar

from rpgt.analysis.points import at_points, checked_range
from rpgt.model.definition import Model
from rpgt.model.errors import ModelError, holding_warnings, warn_all
from rpgt.model.measures import chosen_measures
from rpgt.model.results import Result, Table
from rpgt.model.system import Diagram, model_of

_SCAN = 1024
_LOWER_IS_BETTER = ("unavailability", "failure_frequency", "mean_down_time", "busy", "visits")

Curve = Callable[[np.ndarray], np.ndarray]


def _curve(model: Model, name: str, measure: str) -> Curve:
    name = model.parameter(name)
    if measure == "profit" and model.profit is None:
        raise ModelError("the model has no profit. Give it one, or name another measure.")
    (measure,) = chosen_measures(model, measure)
    return lambda x: np.clip(at_points(model, {name: x})[measure] + 0 * x, -1e300, 1e300)


def _roots(curve: Curve, low: float, high: float) -> list[float] | None:
    """Every zero that a scan brackets or that hides in a dip; None if the curve is all zero."""

    def at(x: float) -> float:
        return float(curve(np.array([x]))[0])

    def between(a: float, b: float) -> list[float]:
        ends = at(a), at(b)
        if ends[0] * ends[1] > 0:  # one end is a zero, but for rounding
            return [a if abs(ends[0]) < abs(ends[1]) else b]
        root = brentq(at, a, b, xtol=1e-300, rtol=1e-15, maxiter=2000)
        return [root] if abs(at(root)) <= 1e-3 * max(map(abs, ends)) else []  # else a jump or pole

    # Rates matter by their ratios, so the scan is also even on a logarithmic scale.
    start = low if low > 0 else 1e-12 * high
    spread = np.geomspace(start, high, _SCAN)[1:-1] if high > 0 else np.empty(0)
    x = np.unique(np.concatenate([np.linspace(low, high, _SCAN), spread]))
    x = x[np.append(True, np.diff(x) > 1e-11 * np.abs(x[1:]))]
    y = curve(x)
    if not y.any():
        return None
    size, sign = np.abs(y), np.sign(y)
    roots = x[y == 0].tolist()
    for i in np.flatnonzero(sign[:-1] * sign[1:] < 0).tolist():
        roots += between(x[i], x[i + 1])
    padded = np.pad(size, 1, mode="reflect")
    nearest, farthest = np.minimum(padded[:-2], padded[2:]), np.maximum(padded[:-2], padded[2:])
    for i in np.flatnonzero((size <= nearest) & (size < 0.9 * farthest) & (size > 0)).tolist():
        a, b = max(i - 1, 0), min(i + 1, len(x) - 1)
        if sign[a] == sign[i] == sign[b]:
            dip = minimize_scalar(
                lambda u, a=a, b=b: sign[a] * at(x[a] + u * (x[b] - x[a])),
                bounds=(0, 1),
                options={"xatol": 1e-10},
            )
            place, depth = x[a] + dip.x * (x[b] - x[a]), 1e-9 * farthest[i]
            if dip.fun < -depth:
                roots += between(x[a], place) + between(place, x[b])
            elif min(dip.fun, size[i]) <= depth:  # it only touches
                roots.append(place if dip.fun < size[i] else x[i])
    roots.sort()
    return [float(r) for k, r in enumerate(roots) if not k or r - roots[k - 1] > 1e-11 * abs(r)]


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
    curve = _curve(model_of(system), name, measure)
    with holding_warnings() as held:
        roots = _roots(lambda x: curve(x) - level, *checked_range(name, bounds))
    warn_all(held)
    if roots is None:
        raise ModelError(f"{measure} is {level:g} over the whole range of {name}")
    return roots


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
        curves: list[Curve],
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
        from rpgt.display.plots import plot_comparison

        return plot_comparison(self, ax)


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
    models = model_of(first), model_of(second)
    curves = [_curve(model, name, measure) for model in models]
    low, high = checked_range(name, bounds)
    flip = measure in _LOWER_IS_BETTER if minimize is None else minimize

    def lead(x: np.ndarray) -> np.ndarray:
        one, other = (curve(x) for curve in curves)
        return np.where(np.abs(one - other) > 1e-13 * np.abs(one), one - other, 0)

    with holding_warnings() as held:
        edges = np.unique([low, *(_roots(lead, low, high) or ()), high])
        leads = lead((edges[:-1] + edges[1:]) / 2)
    warn_all(held)
    stretches: list[Stretch] = []
    for start, end, ahead in zip(edges.tolist(), edges[1:].tolist(), leads, strict=False):
        winner = int((ahead < 0) != flip) if ahead else None
        if stretches and stretches[-1].winner == winner:
            start = stretches.pop().low
        stretches.append(Stretch(start, end, winner))
    names = [model.name for model in models]
    names = names if all(names) and names[0] != names[1] else ["first", "second"]
    return Comparison(names, models[0].parameter(name), measure, stretches, curves)
