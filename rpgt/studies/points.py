"""Every measure at many points of the parameters at once.

The engine runs unchanged on arrays. Where the points of an array differ in structure (a rate is 0
at some), it says so, and each part is run again by itself. The order of elimination is planned once
for each structure.
"""

from collections import defaultdict
from collections.abc import Mapping
from fractions import Fraction

import numpy as np

from rpgt.core.errors import LimitError, ModelError, holding_warnings
from rpgt.engine.elimination import Elimination
from rpgt.engine.long_run import Balance, OutOfRangeError, all_measures
from rpgt.model.checks.numbers import value_problems, warn_of_negative_correlation
from rpgt.model.definition import Model
from rpgt.model.values import Values
from rpgt.numerics.arithmetic import FLOATS, MixedPointsError, Number
from rpgt.parts.split_plant import SplitPlant, values_in
from rpgt.parts.studied import measures_in_parts, plant_at
from rpgt.regeneration.embedded import embed
from rpgt.regeneration.process import build_process

# Points in a chunk: so many that their matrices have this many entries, up to a most for each way.
_CHUNK_ENTRIES, _LINKS = 2e7, 20  # a large model has about so many entries for each state
_CHUNK_BY_QUADRATURE, _CHUNK_OF_RATES = 512, 25_000
_SEARCHED_STATES = 200
_ERROR_OF_INTEGRALS = 1e-9

Points = Mapping[str, np.ndarray]


def chunk_size(model: Model) -> int:
    """Few enough points for the working arrays to stay in the processor's cache."""
    is_plain = model.has_only_exponential_laws and not model.plant
    most = _CHUNK_OF_RATES if is_plain else _CHUNK_BY_QUADRATURE
    entries = len(model.states) * (len(model.states) if len(model.states) <= 100 else _LINKS)
    return int(np.clip(_CHUNK_ENTRIES // entries, 1, most))


def thinned(count: int, model: Model, least: int) -> int:
    """How many of a search's points a large model gets, since each costs it more."""
    return min(count, max(count * _SEARCHED_STATES // len(model.states), least))


def kernel_error(model: Model) -> float:
    """The relative error that overlapping clocks may leave, or 0 without them."""
    if model.plant and model.has_numbers:
        return _error_of_plant(model)
    if model.is_markov or not model.has_numbers:
        return 0.0
    if "kernel error" not in model.cache:
        process = build_process(Values(model), "exponential")
        model.cache["kernel error"] = 0.0
        if process.overlaps:
            from rpgt.regeneration.overlap.complex_phases import promise_of  # both load SciPy
            from rpgt.regeneration.overlap.refinement import effort_of, rate_regions

            with holding_warnings():
                model.cache["kernel error"] = promise_of(process) or (
                    effort_of(rate_regions(process, stop=False).aged_nodes).promise
                )
    return model.cache["kernel error"]


def _error_of_plant(outline: Model) -> float:
    """In parts, calendars and the MTSF rest on integrals over time."""
    if not (split := SplitPlant.of(outline.plant)).is_better():
        return kernel_error(outline.plant.model)
    by_integrals = split.plant.calendars or outline.discount or "mtsf" not in outline.withheld
    errors = (kernel_error(part.model) for part in split.joined.parts())
    return max(_ERROR_OF_INTEGRALS if by_integrals else 0.0, *errors)


def measures_of(values: Values, balance: Balance | None = None) -> dict[str, Number]:
    """Every measure, in the arithmetic of `values`, which may be those of a plant's outline."""
    if values.model.plant:
        plant = plant_at(values, values.model.plant.shaping)
        if SplitPlant.of(plant).is_better():
            return measures_in_parts(plant, values, balance)
        whole = measures_of(values_in(plant.model, values), balance)
        return {name: each for name, each in whole.items() if name not in values.model.withheld}
    process = build_process(values, "exponential")
    chains = embed(process), embed(process, stop=True)
    try:
        return all_measures(*chains, balance or Elimination(may_iterate=True))[0]
    except OutOfRangeError:
        return all_measures(*chains, Elimination(may_iterate=True, wide=True))[0]


def checked_values(model: Model, given: Mapping[str, Number]) -> Values:
    arrays = {name: value for name, value in given.items() if isinstance(value, np.ndarray)}
    values = Values(model, FLOATS, given)
    members = [values_in(each, values) for each in model.plant.own_diagrams] if model.plant else []
    if problems := [
        problem for each in (values, *members) for problem in value_problems(each, arrays)
    ]:
        raise ModelError(*problems)
    warn_of_negative_correlation(values)
    return values


def is_allowed(model: Model, given: Mapping[str, Number]) -> bool:
    try:
        checked_values(model, given)
    except ModelError:
        return False
    return True


def at_point(model: Model, point: Mapping[str, float]) -> dict[str, float]:
    try:
        exact = {name: Fraction(repr(float(value))) for name, value in point.items()}
        return measures_of(checked_values(model, exact))
    except ModelError as error:
        place = ", ".join(f"{name} = {value:.12g}" for name, value in point.items())
        raise type(error)(*(f"{problem} (at {place})" for problem in error.problems)) from None


def at_points(
    model: Model, points: Points, refusals: list[ModelError] | None = None
) -> dict[str, Number]:
    """Each measure as an array, or as one number where it is the same at all points.

    Given a list of `refusals`, a point that has no answer adds its error there, and is NaN.
    """
    count = len(next(iter(points.values())))
    size = chunk_size(model)
    try:
        if count == 1:
            return at_point(model, {name: values[0] for name, values in points.items()})
        if count <= size:
            with np.errstate(all="ignore"):  # bad points are found by the checks instead
                return measures_of(checked_values(model, points))
        parts = np.array_split(np.arange(count), -(-count // size))
    except MixedPointsError as mixed:
        parts = [np.flatnonzero(mixed.mask), np.flatnonzero(~mixed.mask)]
        if not all(map(len, parts)):
            parts = list(np.arange(count)[:, None])
    except ModelError as error:
        if refusals is None or isinstance(error, LimitError):
            raise
        if count == 1:
            refusals.append(error)
            return {}
        parts = np.array_split(np.arange(count), 2)
    results: dict[str, np.ndarray] = defaultdict(lambda: np.full(count, np.nan))
    for part in parts:
        some = {name: each[part] for name, each in points.items()}
        for name, value in at_points(model, some, refusals).items():
            results[name][part] = value
    return dict(results)


def checked_range(name: str, bounds: object) -> tuple[float, float]:
    try:
        low, high = map(float, bounds)  # type: ignore[call-overload]
    except (TypeError, ValueError):
        raise ModelError(f"the range of {name} must be two numbers, (low, high)") from None
    if not -np.inf < low < high < np.inf:
        raise ModelError(f"the range of {name} must be finite, with low below high")
    return low, high
