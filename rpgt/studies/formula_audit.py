"""Someone's formula, tried against the model at seeded points."""

import math
from collections.abc import Iterator, Mapping
from fractions import Fraction

import numpy as np

from rpgt.core.errors import ModelError, quoted, unknown
from rpgt.model.definition import Model
from rpgt.model.measures import measure_names
from rpgt.model.printed.products import spelt_out
from rpgt.model.values import Values
from rpgt.numerics.arithmetic import DECIMALS, RATIONALS, Number
from rpgt.numerics.expression import (
    CONSTANTS,
    GAMMA,
    Expression,
    parse,
    substituted,
    with_gamma_as_factor,
)
from rpgt.studies.findings import TIME, Audit, Finding, Truth, column_of, in_enough_digits
from rpgt.studies.points import is_allowed, measures_of
from rpgt.studies.precision import difference

_FORMULA_POINTS = 12
_FORMULA_ERROR = 1e-9  # allowed, of a measure's size


def audit_formula(
    model: Model, text: str, fixed: list[str], tolerance: float | None, time: float | None
) -> Audit:
    """Try `measure = formula` at the model's own point and at others around it."""
    heading, _, written = text.partition("=")
    measure = column_of(model, heading)
    formula = spelt_out(parse(written), {*model.parameters, *GAMMA, *CONSTANTS, "t"})
    if time is not None:
        clock = {name: parse(time) for name in ("t", "time") if name not in model.parameters}
        formula = substituted(formula, clock)
    formula = with_gamma_as_factor(formula, model.parameters)
    if measure is None or measure in (*model.parameters, TIME):
        raise ModelError(unknown("measure", heading.strip(), measure_names(model)))
    if strange := sorted(formula.names - model.parameters.keys() - CONSTANTS):
        raise ModelError(*map(model.no_parameter, strange))
    own = Values(model).parameters
    varied = [
        n for n in model.independent_parameters if n not in fixed and (own[n] or n in formula.names)
    ]
    findings = [
        finding
        for point in _trial_points(model, {name: own[name] for name in varied})
        if (finding := _formula_at(model, measure, formula, point, tolerance, time))
    ]
    if not findings:
        raise ModelError(f"{quoted(formula.text)} has no value at any point that was tried")
    if wrong := [finding for finding in findings if not finding.ok]:
        return Audit(wrong[:1], f"The formula is not the {measure}: this is a counter-example.")
    return Audit(
        findings[:1], f"The formula equals the {measure} at all {len(findings)} points tried."
    )


def _trial_points(model: Model, own: Mapping[str, Number]) -> Iterator[dict[str, Number]]:
    """The model's own point, then seeded ones around it, each parameter moved where it may be."""
    random = np.random.default_rng(0)
    yield dict(own)
    for _ in range(_FORMULA_POINTS):
        point = dict(own)
        for name, value in own.items():
            for _ in range(4):
                moved = Fraction(value or Fraction(1, 4)) * Fraction(
                    int(random.integers(20, 300)), 100
                )
                if is_allowed(model, point | {name: moved}):
                    point[name] = moved
                    break
        yield point


def _formula_at(
    model: Model,
    measure: str,
    formula: Expression,
    point: dict[str, Number],
    tolerance: float | None,
    time: float | None,
) -> Finding | None:
    """Exactly if both sides are rational, else to 1e-9. None where either has no value."""
    point = {name: Fraction(value) for name, value in point.items()}
    try:
        if time is not None or measure not in measure_names(model):
            raise ModelError("over time there is no exact value")
        values = Values(model, RATIONALS, point)
        claimed, right = values(formula), measures_of(values)[measure]
        holds = right != math.inf and abs(claimed - right) <= (tolerance or 0)
    except ModelError:
        try:
            right, doubt = Truth(model, [(point, time)])([measure], point, time, _FORMULA_ERROR)[0]
        except ModelError:
            if any(value != Values(model).parameters[name] for name, value in point.items()):
                return None  # one of our own trial points is an odd one
            raise
        try:
            claimed = in_enough_digits(formula, lambda: Values(model, DECIMALS, point).parameters)
        except ModelError:
            return None
        allowed = (
            (tolerance or 0)
            + doubt
            + (0 if time is None else _FORMULA_ERROR * float(min(abs(right), abs(1 - right))))
        )
        holds = right.is_finite() and abs(difference(claimed, right)) <= allowed
    shown = {name: float(value) for name, value in point.items()}
    return Finding(shown, measure, f"{float(claimed):.12g}", float(right), holds)
