"""What the numerical sections may cost, where every solution of the model takes its time.

Most models are solved for hundreds of values at once. Under overlapping clocks, or in a large
diagram, each value is a solution of its own, and the full study would need several hundred.
"""

import logging
import math
import time
from collections.abc import Sequence

import numpy as np

from rpgt.core import hints, limits
from rpgt.core.errors import LimitError, ModelError, holding_warnings
from rpgt.model.calendars.timetables import falls_out_of_step
from rpgt.model.measures import own_measure
from rpgt.model.system import System, model_of
from rpgt.model.values import Values
from rpgt.numerics.arithmetic import FLOATS
from rpgt.studies.points import at_point, is_allowed, kernel_error, measures_of
from rpgt.studies.sensitivities import Effect, Sensitivity
from rpgt.studies.sweeps import Sweep

_SLOW = 0.1  # seconds for one solution
_LARGE = 300  # states
_WORTH_A_WORD = 10  # seconds
_FULL_STUDY, _FULL_DERIVATIVE = 150, 4  # solutions, about
_ROUNDING = 1e-12


class Budget:
    """`left` is how many more solutions the report may spend; infinite if it need not count."""

    def __init__(self, system: System, full: bool) -> None:
        """Time one solution. The first may include the loading of libraries."""
        self.model, self.coarser = model_of(system), list[str]()
        self.error = kernel_error(self.model)
        self.seconds = self._timed()
        if self.seconds > _SLOW and not self.error:
            self.seconds = self._timed()
        self.is_slow = bool(self.error) or self.seconds > _SLOW or len(self.model.states) > _LARGE
        self.left: float = math.inf
        if self.is_slow and not full:
            self.left = min(limits.REPORT_SOLUTIONS, limits.REPORT_SECONDS // self.seconds)
        self.varied = [n for n in self.model.independent_parameters if n in self.model.names_used()]

    def _timed(self) -> float:
        start = time.process_time()
        with holding_warnings():  # the sections meet them again
            measures_of(Values(self.model))
        return max(time.process_time() - start, 1e-3)

    def announce(self, asked: int, has_own_study: bool) -> None:
        """Say how long it will take, if that is long. The author has `asked` for so many values."""
        wanted = _FULL_DERIVATIVE * len(self.varied) + (_FULL_STUDY if has_own_study else 0)
        solutions = asked + min(wanted, self.left)
        if self.is_slow and solutions * self.seconds > _WORTH_A_WORD:
            logging.getLogger("rpgt").warning(
                "The report solves the model about %d times, which takes about %d s.",
                solutions,
                float(f"{solutions * self.seconds:.1g}"),
            )

    def affords_derivatives(self) -> bool:
        """The exact ones, with most of the budget left for the study."""
        return _FULL_DERIVATIVE * len(self.varied) <= self.left / 3

    def spend_on_derivatives(self, exact: bool) -> None:
        self.spend(len(self.varied) * (_FULL_DERIVATIVE if exact else 1))

    def spend(self, solutions: int) -> None:
        if solutions > self.left:
            raise LimitError(
                f"one solution takes {self.seconds:.2g} s, so this is past the report's budget. "
                f"{hints.option('full', value=True)} lifts that."
            )
        self.left -= solutions

    def say_what_is_coarser(self) -> None:
        if self.coarser:
            logging.getLogger("rpgt").warning(
                "To keep to its budget, the report has %s. %s gives it all.",
                "; ".join(dict.fromkeys(self.coarser)),
                hints.option("full", value=True),
            )


def rough_sensitivity(budget: Budget, measures: Sequence[str]) -> Sensitivity:
    """One solution for each parameter: (f(x + h) − f(x))/h, which has about two right digits.

    The step balances the curvature, which grows with h, against the solver's error over h.
    """
    model, error = budget.model, budget.error or _ROUNDING
    own, step = Values(model).parameters, 3 * math.sqrt(error)
    centre = measures_of(Values(model))
    effects: dict[str, dict[str, Effect]] = {measure: {} for measure in measures}
    for name in (each for each in model.independent_parameters if own[each]):
        value = float(own[name])
        change = step if is_allowed(model, {name: value * (1 + step)}) else -step
        if falls_out_of_step(model, {name: value * (1 + change)}):
            continue
        try:
            moved = _moved(budget, centre, {name: value * (1 + change)})
        except ModelError:  # it takes whole numbers only
            continue
        for measure in (each for each in measures if 0 < abs(centre[each]) < math.inf):
            # An availability near 1 is as exact as its complement.
            read, sign = ("unavailability", -1) if measure == "availability" else (measure, 1)
            difference = sign * (moved[read] - centre[read])
            if name in budget.varied and abs(difference) <= error / 100 * abs(centre[read]):
                difference = 0.0
            elasticity = float(f"{difference / centre[measure] / change:.2g}")
            effects[measure][name] = Effect(difference / (value * change), elasticity)
    ranked = {
        measure: dict(sorted(each.items(), key=lambda item: -abs(item[1].elasticity or 0)))
        for measure, each in effects.items()
    }
    return Sensitivity(ranked, {})


def _moved(budget: Budget, centre: dict[str, float], point: dict[str, float]) -> dict[str, float]:
    """A price changes only the model's own measures, which needs no new solution."""
    model = budget.model
    if point.keys() <= set(budget.varied):
        with holding_warnings():
            return at_point(model, point)
    values = Values(model, FLOATS, point)
    return centre | {name: own_measure(values, name, centre) for name in model.stated}


class RoughSweep(Sweep):
    """Its cut-off points are read off its own values, to two digits."""

    def cut_offs(self, name: str) -> list[tuple[dict[str, float], list[float]]]:
        order, found = np.argsort(self.parameters[name]), []
        x = self.parameters[name][order]
        for setting, line in self.lines("profit", name):
            y = line[order]
            before = np.flatnonzero(y[:-1] * y[1:] < 0)
            roots = x[before] - y[before] * np.diff(x)[before] / np.diff(y)[before]
            found += [(setting, [float(f"{each:.2g}") for each in roots])] if len(roots) else []
        return found
