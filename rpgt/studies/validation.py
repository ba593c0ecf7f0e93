"""`cross_validate`: the methods held against one another."""

import math
from collections.abc import Mapping

from rpgt.core import hints
from rpgt.core.boundary import public
from rpgt.core.errors import (
    AccuracyWarning,
    ConvergenceError,
    LimitError,
    ModelError,
    NoRegenerationError,
    holding_warnings,
    warn_all,
)
from rpgt.core.results import Result, Table
from rpgt.engine.linear import Linear
from rpgt.engine.solver import METHODS
from rpgt.model.definition import Model
from rpgt.model.measures import PRESENT_VALUE, own_measure
from rpgt.model.system import Diagram, System, as_system, model_of, outline_of, plant_of
from rpgt.model.values import Values
from rpgt.numerics.arithmetic import FLOATS, RATIONALS, Number
from rpgt.parts.calls import PARTS, solve
from rpgt.parts.split_plant import SplitPlant
from rpgt.simulation.estimates import independent_check
from rpgt.studies.points import kernel_error

_SMALL_PROFIT = 1e-3  # of its terms; a smaller profit's difference is taken relative to this
_SIMULATION_CONFIDENCE = 0.9999


class Validation(Result):
    """Each method's `values`, the `worst` relative difference, and whether that is `ok`.

    `notes` says why a method is missing, or how it was run.
    """

    def __init__(
        self,
        values: dict[str, Mapping[str, Number]],
        differences: dict[str, float],
        tolerance: float,
        notes: list[str],
        others_agree: bool,
    ) -> None:
        self.values, self.differences, self.notes = values, differences, notes
        self.tolerance = tolerance
        self.worst = max(differences.values())
        self.ok = self.worst <= tolerance and others_agree

    def __bool__(self) -> bool:
        return self.ok

    def tables(self) -> list[Table]:
        """Each method's values side by side, and the verdict."""
        rows = [
            (
                name,
                *(each.get(name, "") for each in self.values.values()),
                float(f"{difference:.1e}"),
            )
            for name, difference in self.differences.items()
        ]
        verdict = "The methods agree" if self.ok else "The methods DISAGREE"
        summary = (
            f"{verdict}: the worst relative difference is {self.worst:.1e} "
            f"({self.tolerance:g} is allowed)."
        )
        header = ("measure", *self.values, "difference")
        return [Table("Cross-validation", header, rows, " ".join([summary, *self.notes]))]


def _by_each_method(
    system: System, exact: bool
) -> tuple[dict[str, Mapping[str, Number]], list[str]]:
    """The measures by every method that can give them, and why the others cannot."""
    values: dict[str, Mapping[str, Number]] = {}
    notes = []

    def attempt(method: str) -> None:
        try:
            values[method] = solve(system, method, exact=exact).to_dict()
        except (LimitError, NoRegenerationError) as error:
            notes.append(f"Not by {method}: {error}")

    attempt("paths")
    linear = Linear(RATIONALS if exact else FLOATS)
    try:
        answer = linear.solve(model_of(system))[0]
        if not linear.repaired:
            raise ConvergenceError("it is ill-conditioned, and too large for its exact form.")
        values["linear"] = answer
        if linear.doubt:
            notes.append("Linear is ill-conditioned in floats; its exact form was used.")
    except (LimitError, ConvergenceError) as error:
        notes.append(f"Not by linear: {error}")
    if (plant := plant_of(system)) and (split := SplitPlant.of(plant)).count > 1:
        if exact and split.plant.calendars:
            notes.append("Not by parts: with calendars it has no fractions.")
        else:
            attempt(PARTS)
    if values:  # or else nothing would check it
        attempt("elimination")
    return {method: values[method] for method in (*METHODS, PARTS) if method in values}, notes


@public
def cross_validate(
    system: Diagram, exact: bool = False, tolerance: float = 1e-9, simulation: bool = False
) -> Validation:
    """Solve by paths, by elimination and by linear algebra, and compare.

    With `exact` they must agree exactly. With general laws all three share the kernel;
    `simulation` adds a check that does not, with 99.99% intervals. Under overlapping clocks the
    kernel is also held against a coarser one, which must agree as far as is promised. A plant that
    falls into parts is solved in those too, and is simulated from its units.

    >>> rpgt.cross_validate(rpgt.example("geometric_series"), exact=True).worst
    0.0
    """
    system = as_system(system)
    outside, coarse = [], False
    with holding_warnings() as held:
        values, notes = _by_each_method(system, exact)
        is_whole = bool(values.keys() - {PARTS})
        if len(values) < (1 if simulation and not is_whole else 2):
            hint = (
                []
                if is_whole or not values
                else [f"Add {hints.either('--simulate', 'simulation=True')}."]
            )
            raise ModelError("fewer than two methods can solve this model.", *notes, *hint)
        model = model_of(system) if is_whole else outline_of(system)
        first = next(iter(values.values()))
        if is_whole and (promise := kernel_error(model)):
            errors = solve(system, "elimination").errors
            worst = max(error for name, error in errors.items() if name not in model.stated)
            notes.append(f"A coarser kernel differs by {worst:.0e} ({promise:g} is allowed).")
            coarse = worst > promise
            tolerance = max(tolerance, promise) if PARTS in values else tolerance
        if simulation:
            estimates = independent_check(system, _SIMULATION_CONFIDENCE)
            outside = [n for n, value in first.items() if value not in estimates[n]]
            notes.append(f"Outside the simulation's intervals: {', '.join(outside) or 'nothing'}.")
    warn_all(
        {text: kind for text, kind in held.items() if not (simulation and kind is AccuracyWarning)}
    )
    floors = {
        name: _SMALL_PROFIT * _turnover(model, name, first)
        for name in model.stated
        if name in first and not exact
    }
    if model.discount and "profit" in floors:
        floors[PRESENT_VALUE] = floors["profit"] / Values(model)(model.discount)
    differences = {
        name: _spread([each[name] for each in values.values() if name in each], floors.get(name, 0))
        for name in first
    }
    return Validation(
        values,
        differences,
        0.0 if exact else tolerance,
        notes,
        others_agree=not (outside or coarse),
    )


def _spread(values: list[Number], floor: float) -> float:
    low, high = min(values), max(values)
    if any(value != value for value in values):
        return math.inf
    if low == high:
        return 0.0
    if math.inf in (high, -low):
        return math.inf
    return max(float((high - low) / max(abs(low), abs(high), floor)), math.ulp(0))


def _turnover(model: Model, own: str, measures: Mapping[str, Number]) -> float:
    """The size of a profit's terms, to which its rounding is relative when they cancel."""
    values, step = Values(model), 1e-6
    if math.isinf(measures[own]):
        return 0.0
    moved = ({**measures, name: value * (1 - step)} for name, value in measures.items())
    return sum(abs(own_measure(values, own, each) - measures[own]) for each in moved) / step
