"""Measures with all their digits, where a float has too few: a share of time that is nearly 1.

Such a share is taken as 1 less its complement, which the engine sums directly. A profit or a
constraint is then evaluated in decimals long enough to hold the difference.
"""

import dataclasses
import decimal
import math
from collections.abc import Mapping, Sequence
from decimal import Decimal
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from rpgt.core.errors import ModelError, warn
from rpgt.model.definition import Model
from rpgt.model.measures import PRESENT_VALUE, Reward, chosen_measures, measure_names, rewards
from rpgt.model.values import Values
from rpgt.numerics.arithmetic import DECIMALS, HUGE, Number
from rpgt.numerics.expression import Expression, substituted
from rpgt.studies.points import Points, at_point, at_points, kernel_error

_SPARE_DIGITS = 30  # beyond those of the smallest complement
_NUDGE = Decimal("1e-8")  # of a measure, to see what it does to an expression
_ODD_POINTS = 4
_NOT = "¬"
NO_VALUE = Decimal("nan")


class Reading(NamedTuple):
    """A value, and the size to which its error is relative."""

    value: Decimal
    size: Decimal


class Gauge:
    """Reads expressions in the measures and parameters, at many points of the parameters.

    A point at which the model has no answer reads NaN, and `refusal` is the first cause.
    """

    def __init__(self, model: Model, expressions: Sequence[Expression]) -> None:
        """Find what the expressions use, and give each share of time a tag for its complement."""
        self.expressions = [substituted(each, model.formulas) for each in expressions]
        names = set().union(*(each.names for each in self.expressions))
        self.parameters = sorted(names.intersection(model.parameters))
        self.measures = sorted(names.intersection(measure_names(model)))
        self.complements: dict[str, str] = {}
        states = list(model.states)
        for name in (each for each in self.measures if rewards(model).get(each, Reward()).states):
            opposite = {"availability": "unavailability", "unavailability": "availability"}
            if model.plant and name not in opposite:
                continue  # an outline has no states to tag
            self.complements[name] = opposite.get(name, _NOT + name)
            inside = dict(rewards(model)[name].states)
            for number, state in enumerate(states):
                if name not in opposite and number not in inside:
                    states[number] = state._replace(tags=(*state.tags, _NOT + name))
        self.model = dataclasses.replace(model, states=tuple(states))
        if PRESENT_VALUE not in names:  # which alone needs the profit
            self.model = dataclasses.replace(self.model, profit=None, measures={}, discount=None)
        self.refusal: ModelError | None = None
        self.error = kernel_error(model)

    def read(self, points: Points, with_sizes: bool = False) -> list[list[Reading]]:
        """For each point, a reading of each expression. Sizes are 0 unless asked for."""
        refusals: list[ModelError] = []
        count = len(next(iter(points.values()), [0]))
        found = at_points(self.model, points, refusals) if points else at_point(self.model, {})
        self.refusal = self.refusal or next(iter(refusals), None)
        if not found:
            return [[Reading(NO_VALUE, NO_VALUE)] * len(self.expressions)] * count
        columns = {name: np.broadcast_to(each, count).tolist() for name, each in found.items()}
        readings = []
        for index in range(count):
            measures = {name: column[index] for name, column in columns.items()}
            point = {name: Fraction(repr(float(each[index]))) for name, each in points.items()}
            readings.append(self.at(point, measures, with_sizes))
        return readings

    def at(
        self, point: Mapping[str, Fraction], measures: Mapping[str, float], with_sizes: bool = True
    ) -> list[Reading]:
        """The readings at one point, from the measures of `self.model` there."""
        small = {n: measures.get(other, 0.0) for n, other in self.complements.items()}
        small = {name: rest for name, rest in small.items() if rest < measures[name]}
        lost = max((-math.log10(rest) for rest in small.values() if rest), default=0)
        with decimal.localcontext(decimal.Context(prec=_SPARE_DIGITS + int(lost))):
            known = {name: +Decimal(measures[name]) for name in self.measures}
            sizes = known | {name: +Decimal(rest) for name, rest in small.items()}
            known |= {name: 1 - sizes[name] for name in small}
            if math.isnan(measures["availability"]):
                return [Reading(NO_VALUE, NO_VALUE)] * len(self.expressions)
            if self.parameters:
                known |= Values(self.model, DECIMALS, point).parameters
            values = self._evaluate(known)
            errors = [Decimal(0)] * len(values)
            for name in (each for each in sizes if with_sizes and sizes[each].is_finite()):
                moved = self._evaluate(known | {name: known[name] - _NUDGE * sizes[name]})
                for index, (value, other) in enumerate(zip(values, moved, strict=True)):
                    if value.is_finite() and other.is_finite():
                        errors[index] += abs(other - value) / _NUDGE
        return list(map(Reading, values, errors))

    def _evaluate(self, known: dict[str, Number]) -> list[Decimal]:
        try:
            return [DECIMALS.convert(DECIMALS.evaluate(each, known)) for each in self.expressions]
        except ModelError as error:
            self.refusal = self.refusal or error
            return [NO_VALUE] * len(self.expressions)

    def check_answered(self, answered: np.ndarray) -> None:
        """After a scan: a few odd points are stepped round, but a range without answers is said."""
        if self.refusal is None or (missing := np.count_nonzero(~answered)) <= _ODD_POINTS:
            return
        if 2 * missing > len(answered):
            raise self.refusal
        warn(f"part of the range has no answer, and is left out: {self.refusal.problems[0]}")


def of_measure(model: Model, measure: str) -> Expression:
    """A measure as an expression, whatever its name looks like."""
    if measure == "profit" and model.profit is None:
        raise ModelError("the model has no profit. Give it one, or name another measure.")
    (name,) = chosen_measures(model, measure)
    return Expression(name, (("name", name),), frozenset([name]))


def difference(first: Decimal, second: Decimal) -> float:
    """As a finite float, 0 between equal infinities, or NaN."""
    if first.is_nan() or second.is_nan():
        return math.nan
    if first == second:
        return 0.0
    return min(max(float(decimal.Context().subtract(first, second)), -HUGE), HUGE)


def is_corner(slope: Any, bends: Sequence[Any], noise: Any) -> bool:
    """Whether the slopes on the two sides differ, as where two capacities just meet the demand.

    `bends` are the right difference quotient less the left, at steps that halve. On a smooth curve
    they halve too, and at a corner they stay.
    """
    coarse, fine = abs(bends[-2]), abs(bends[-1])
    return bool(4 * fine > 3 * coarse and fine > abs(slope) / 100 + 100 * noise)
