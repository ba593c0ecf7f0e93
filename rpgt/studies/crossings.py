"""Crossings over one parameter: break-even points, and which system wins where."""

from typing import Any, NamedTuple

import numpy as np

from rpgt.core.errors import ModelError, holding_warnings, warn_all
from rpgt.core.results import Result, Table, display
from rpgt.model.definition import Model
from rpgt.model.measures import chosen_measures
from rpgt.model.system import Diagram, model_of
from rpgt.numerics.arithmetic import HUGE
from rpgt.numerics.roots import Curve, all_roots
from rpgt.studies.points import at_points, checked_range

_LOWER_IS_BETTER = ("unavailability", "failure_frequency", "mean_down_time", "busy", "visits")


def _curve(model: Model, name: str, measure: str) -> Curve:
    name = model.parameter(name)
    if measure == "profit" and model.profit is None:
        raise ModelError("the model has no profit. Give it one, or name another measure.")
    (measure,) = chosen_measures(model, measure)
    return lambda x: np.clip(at_points(model, {name: x})[measure] + 0 * x, -HUGE, HUGE)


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
        roots = all_roots(lambda x: curve(x) - level, *checked_range(name, bounds))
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
        return display().plot_comparison(self, ax)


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
        edges = np.unique([low, *(all_roots(lead, low, high) or ()), high])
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
