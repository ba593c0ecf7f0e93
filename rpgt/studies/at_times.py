"""The measures over time, at other values of the parameters."""

import decimal
import math
from collections.abc import Iterable, Mapping
from contextlib import suppress
from decimal import Decimal
from fractions import Fraction
from typing import Any

import numpy as np

from rpgt.core.errors import ModelError
from rpgt.model.calendars.timetables import falls_out_of_step
from rpgt.model.definition import Model
from rpgt.model.measures import chosen_among, rewards
from rpgt.model.over_time import IDLE, RESERVED, SURVIVAL, named_curves, reward_kinds
from rpgt.model.system import system_of
from rpgt.numerics.arithmetic import extrapolated
from rpgt.parts.over_time import transient
from rpgt.studies.precision import difference, is_corner
from rpgt.time_dependent.transient_measures import Transient

_STEPS = (Fraction(1, 30), Fraction(1, 1000))  # of a parameter, for its derivative
_TOLERANCE = 1e-4  # on the last correction of a derivative
_ROUNDING = 1e-12
_COMPLEMENTS = {"reliability": "unreliability", "availability": "unavailability"}


def curves_at(model: Model, point: Mapping[str, Any], times: Any) -> Transient:
    try:
        return transient(system_of(model).replace(point) if point else system_of(model), times)
    except ModelError as error:
        place = ", ".join(f"{name} = {float(value):.12g}" for name, value in point.items())
        raise type(error)(
            *(f"{each} (at {place})" if point else each for each in error.problems)
        ) from None


def names_over_time(model: Model, wanted: str | Iterable[str] | None = None) -> list[str]:
    """The measures asked for, checked; all of them by default."""
    kinds, empty = reward_kinds(model), np.zeros((0, 2, len(rewards(model)) + 1))
    curves = named_curves(kinds, [*kinds, IDLE], np.zeros(0), empty, np.zeros((0, len(SURVIVAL))))
    known = list(dict.fromkeys([*curves, *(name for name in model.stated if name not in RESERVED)]))
    known = [name for name in known if name not in model.withheld]
    return known if wanted is None else chosen_among(known, wanted)


def reading_at(curves: Transient, name: str, index: int) -> tuple[Decimal, float]:
    """A value, through its complement if it is nearly 1, and how far off it may be."""
    other = _COMPLEMENTS.get(name)
    small = other if other and curves[other][index] < 0.5 else name
    value, error = float(curves[small][index]), float(curves.errors[small][index])
    exact = (
        Decimal(value) if small == name else decimal.Context(prec=400).subtract(1, Decimal(value))
    )
    return exact, error + _ROUNDING * (abs(value) if math.isfinite(value) else 0)


def slopes_at(
    model: Model, name: str, at: Fraction, time: float, wanted: Iterable[str]
) -> dict[str, float]:
    """Each measure's derivative in one parameter, where halving the step leaves it settled."""
    slopes: dict[str, float] = {}
    for step in (share * (abs(at) or 1) for share in _STEPS):
        found: dict[Any, Any] = {}
        for shift in [0 * step, *(side * step / parts for side in (1, -1) for parts in (1, 2, 4))]:
            with suppress(ModelError):
                if falls_out_of_step(model, {name: at + shift}):
                    continue
                found[shift] = curves_at(model, {name: at + shift}, [time])
        sides = [
            side for side in (1, -1) if all(side * step / parts in found for parts in (1, 2, 4))
        ]
        for measure in (each for each in wanted if sides and each not in slopes):
            readings = {shift: reading_at(each, measure, 0) for shift, each in found.items()}
            ends = [
                (sides[0] * step / parts, -step / parts if len(sides) == 2 else 0)
                for parts in (1, 2, 4)
            ]
            quotients = [difference(readings[a][0], readings[b][0]) / float(a - b) for a, b in ends]
            slope, error = extrapolated(quotients, 4 if len(sides) == 2 else 2)
            noise = 10 * max(each for _, each in readings.values()) / float(step)
            if len(sides) == 2:
                rises = {s: difference(each[0], readings[0][0]) for s, each in readings.items()}
                if is_corner(slope, [(rises[a] + rises[b]) / float(a) for a, b in ends], noise):
                    continue
            if error <= _TOLERANCE * abs(slope) + noise:
                slopes[measure] = slope if abs(slope) > noise else 0.0
        if all(measure in slopes for measure in wanted):
            break
    return slopes
