"""`sensitivity`: how each measure answers to each parameter.

Differences are taken in decimals of 360 digits, so an availability of 1 − 1e-15 loses nothing.
Where the kernel is rational one tiny step is enough. Where it comes from quadrature, or is so large
that it is balanced in floats, the steps are larger, and are extrapolated to zero.

C. J. F. Ridders, "Accurate computation of F'(x) and F'(x)F''(x)", Advances in Engineering Software
4(2), 1982, 75-76.
"""

import decimal
from collections.abc import Iterable, Iterator, Mapping, Sequence
from decimal import Decimal
from fractions import Fraction
from typing import Any, NamedTuple

from rpgt.core.boundary import public
from rpgt.core.errors import ModelError, holding_warnings
from rpgt.core.results import MeasureMap, Table, display
from rpgt.engine.elimination import in_floats, is_cheap
from rpgt.laws.named import Exponential
from rpgt.laws.phase_type import PhaseLaw
from rpgt.model.calendars.timetables import falls_out_of_step
from rpgt.model.definition import Model
from rpgt.model.measures import Reward, chosen_measures, rewards
from rpgt.model.system import Diagram, outline_of
from rpgt.model.values import Values
from rpgt.numerics.arithmetic import DECIMALS, extrapolated
from rpgt.parts.split_plant import SplitPlant
from rpgt.parts.studied import studied_model
from rpgt.regeneration.embedded import embed
from rpgt.regeneration.process import build_process
from rpgt.studies.at_times import curves_at, names_over_time, reading_at, slopes_at
from rpgt.studies.points import is_allowed, kernel_error, measures_of
from rpgt.studies.precision import is_corner

_DIGITS = 360
_ALWAYS_SMALL, _PRODUCTS_IN_DECIMALS = 100, 50_000  # states, and work of one balance
_NOISE = Decimal("3e-14")  # the relative rounding error of a measure by quadrature
_NEGLIGIBLE = Decimal("1e-290")
_TOLERANCE = Decimal("1e-8")
_NO_DERIVATIVE = "no derivative could be found at this value, where it may have a corner or a jump"


class Effect(NamedTuple):
    """∂measure/∂parameter, and that times parameter/measure (None at a measure of 0)."""

    derivative: float
    elasticity: float | None


class Sensitivity(MeasureMap[dict[str, Effect]]):
    """Measure → parameter → `Effect`, the largest elasticity first.

    `omitted` maps each (measure, parameter) that has no derivative to the reason.
    """

    def __init__(
        self,
        effects: dict[str, dict[str, Effect]],
        omitted: dict[tuple[str, str], str],
        whole: Sequence[str] = (),
    ) -> None:
        self._measures, self.omitted, self._whole = effects, omitted, whole

    @property
    def derivatives(self) -> dict[str, dict[str, float]]:
        return {m: {name: e.derivative for name, e in each.items()} for m, each in self.items()}

    @property
    def elasticities(self) -> dict[str, dict[str, float | None]]:
        return {m: {name: e.elasticity for name, e in each.items()} for m, each in self.items()}

    def tables(self) -> list[Table]:
        """One for each measure, with the parameters that have no effect named below it."""
        if not (self.omitted or any(self.values())):
            note = "The model has no parameters. Name the numbers to rank under parameters."
            return [Table("Sensitivity", ("parameter", "derivative", "elasticity"), [], note)]
        tables = []
        for measure, effects in self.items():
            rows = [
                (name, *("undefined" if x is None else float(f"{x:.7g}") for x in effect))
                for name, effect in effects.items()
                if effect.derivative
            ]
            idle = [name for name, effect in effects.items() if not effect.derivative]
            notes = [f"No effect: {', '.join(idle)}."] if idle else []
            notes += [f"{name}: {why}." for (m, name), why in self.omitted.items() if m == measure]
            if self._whole:
                notes.append(f"For {', '.join(self._whole)} it is the change with one more.")
            header = ("parameter", "derivative", "elasticity")
            tables.append(Table(f"Sensitivity of {measure}", header, rows, " ".join(notes)))
        return tables

    def plot(self, measure: str | None = None, ax: Any = None) -> Any:
        """The elasticities of one measure as ranked bars. Gives the axes."""
        return display().plot_sensitivity(self, measure, ax)


@public
def sensitivity(
    system: Diagram,
    measures: str | Iterable[str] | None = None,
    parameters: Iterable[str] | None = None,
    *,
    time: float | None = None,
) -> Sensitivity:
    """Derivatives and elasticities of the measures in the independent parameters, ranked.

    At the edge of a parameter's range, such as a rate of 0, the derivative is one-sided. With
    `time`, the measures are those of `transient` at that time. For a plant's count of members or of
    repairmen, it is the change with one more.

    >>> effects = rpgt.sensitivity(rpgt.example("roaming_repairman_late"))["mtsf"]
    >>> next(iter(effects)), effects["λ1"].derivative
    ('λ1', -39.0625)
    """
    measures = measures if isinstance(measures, str | None) else list(measures)
    outline, model = outline_of(system), studied_model(system, (), measures)
    wanted = (chosen_measures if time is None else names_over_time)(model, measures)
    names = (
        outline.independent_parameters
        if parameters is None
        else [*map(outline.parameter, parameters)]
    )
    effects: dict[str, dict[str, Effect]] = {measure: {} for measure in wanted}
    omitted, sizes = {}, outline.plant.sizes if outline.plant else set()
    with decimal.localcontext(decimal.Context(prec=_DIGITS)):
        values, known = Values(model, DECIMALS), Values(outline, DECIMALS).parameters
        if time is None:
            centre = _measures(values)
        else:
            curves = curves_at(model, {}, [time])
            centre = {measure: reading_at(curves, measure, 0)[0] for measure in wanted}
        finite = {measure: centre[measure] for measure in wanted if centre[measure].is_finite()}
        for name in names:
            at, own = Fraction(known[name]), studied_model(system, [name], measures)
            with holding_warnings():
                if name in sizes:
                    slopes = _with_one_more(own, name, at, time, finite)
                elif time is None:
                    slopes = _slopes(own, name, at, finite)
                else:
                    slopes = {
                        m: Decimal(x) for m, x in slopes_at(own, name, at, time, finite).items()
                    }
            for measure in wanted:
                if measure not in finite:
                    omitted[measure, name] = "the measure is infinite"
                elif measure not in slopes:
                    omitted[measure, name] = _NO_DERIVATIVE
                else:
                    slope, value = slopes[measure], finite[measure]
                    elasticity = float(slope * DECIMALS.convert(at) / value) if value else None
                    effects[measure][name] = Effect(float(slope), elasticity)
    ranked = {
        measure: dict(sorted(each.items(), key=lambda item: -abs(item[1].elasticity or 0)))
        for measure, each in effects.items()
    }
    return Sensitivity(ranked, omitted, [name for name in names if name in sizes])


def _with_one_more(
    outline: Model, name: str, at: Fraction, time: float | None, centre: Mapping[str, Decimal]
) -> dict[str, Decimal]:
    """A number of members or repairmen has no derivative, but a difference."""
    try:
        if time is None:
            more = _measures(Values(outline, DECIMALS, {name: at + 1}))
        else:
            curves = curves_at(outline, {name: at + 1}, [time])
            more = {measure: reading_at(curves, measure, 0)[0] for measure in centre}
    except ModelError:
        return {}
    return {
        measure: more[measure] - value
        for measure, value in centre.items()
        if more[measure].is_finite()
    }


class _Steps(NamedTuple):
    """Each step is a parameter over one of `parts`, and gives so many `quotients` by halving."""

    parts: tuple[int, ...]
    quotients: int
    noise: Decimal  # the relative error of a measure
    tolerance: Decimal  # on the last correction; the error is about its square


def _is_large(model: Model) -> bool:
    """Whether the diagram would take too long to balance in decimals."""
    if model.plant:
        split = SplitPlant.of(model.plant)
        own = (
            [part.model for part in split.joined.parts()]
            if split.is_better()
            else [model.plant.model]
        )
        return any(map(_is_large, own))
    if "large" not in model.cache:
        model.cache["large"] = len(model.states) > _ALWAYS_SMALL and not is_cheap(
            (rows := embed(build_process(Values(model), "exponential")).rows),
            min(rows),
            _PRODUCTS_IN_DECIMALS,
        )
    return model.cache["large"]


def _measures(values: Values) -> dict[str, Decimal]:
    return measures_of(values, in_floats if _is_large(values.model) else None)


def _steps_for(model: Model) -> _Steps:
    if error := Decimal(kernel_error(model)):  # each point is slow, and has fewer digits
        return _Steps((30, 300), 2, error / 100, Decimal("3e-3"))
    if not all(isinstance(law, Exponential | PhaseLaw) for law in model.all_laws):
        return _Steps((8, 100, 10**3, 10**5, 10**7, 10**9), 5, _NOISE, _TOLERANCE)
    if _is_large(model):
        return _Steps((3000, 10**5, 10**7), 2, 10 * _NOISE, Decimal("1e-4"))
    return _Steps((10**40,), 2, Decimal(0), _TOLERANCE)


def _slopes(
    model: Model, name: str, at: Fraction, centre: Mapping[str, Decimal]
) -> dict[str, Decimal]:
    """Each measure's derivative in one parameter, by ever smaller steps until it settles."""
    scale, plan = abs(at) or Fraction(1), _steps_for(model)
    steps, (_, count, noise, tolerance) = [scale / parts for parts in plan.parts], plan
    slopes: dict[str, Decimal] = {}
    for step in steps:
        # The checks of a model round to floats, so they cannot see a step smaller than this.
        sides = [
            side
            for side in (1, -1)
            if is_allowed(model, {name: at + side * max(step, scale / 10**9)})
        ]
        if not sides or any(falls_out_of_step(model, {name: at + each * step}) for each in sides):
            continue
        try:
            quotients = list(_quotients(model, name, at, centre, step, sides, count))
        except ModelError:  # a smaller step may stop short of the point that has no answer
            continue
        for measure, value in centre.items():
            column = [each[measure].slope for each in quotients]
            if measure in slopes or not all(each.is_finite() for each in column):
                continue
            slope, error = extrapolated(column, 4 if len(sides) == 2 else 2)
            # A share of time near 1 is as exact as its complement.
            near_one = Decimal("0.5") < value <= 1 and bool(
                rewards(model).get(measure, Reward()).states
            )
            size = 1 - value if near_one else abs(value)
            floor = noise * size / DECIMALS.convert(max(step, scale / 10**5)) + _NEGLIGIBLE
            if is_corner(slope, [each[measure].bend for each in quotients], floor):
                continue  # a smaller step may stop short of it
            if error <= tolerance * abs(slope) + floor:
                slopes[measure] = slope if abs(slope) > floor else Decimal(0)
            elif not noise and abs(column[1]) < abs(column[0]):  # it shrinks with the step
                slopes[measure] = Decimal(0)
        if len(slopes) == len(centre):
            break
    return slopes


class _Quotient(NamedTuple):
    slope: Decimal
    bend: Decimal  # the right slope less the left; 0 with one side


def _quotients(
    model: Model,
    name: str,
    at: Fraction,
    centre: Mapping[str, Decimal],
    step: Fraction,
    sides: list[int],
    count: int,
) -> Iterator[dict[str, _Quotient]]:
    """Difference quotients at the step, half of it, and on; central if both sides are allowed."""
    for halvings in range(count):
        shifts = [side * step / 2**halvings for side in sides]
        ends = [_measures(Values(model, DECIMALS, {name: at + shift})) for shift in shifts]
        found = {}
        for measure, value in centre.items():
            own = [
                (end[measure] - value) / DECIMALS.convert(shift)
                for end, shift in zip(ends, shifts, strict=True)
            ]
            found[measure] = (
                _Quotient((own[0] + own[-1]) / 2, own[0] - own[-1])
                if all(each.is_finite() for each in own)
                else _Quotient(Decimal("inf"), Decimal(0))
            )
        yield found
