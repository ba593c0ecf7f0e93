"""Clocks that end at the same instant. They fire one after another, in the order of `clocks`.

The second still fires if it has kept its age across the move of the first. The solvers and the
simulation find such instants each in their own way, and ask here whether the order matters.
"""

import itertools
from collections.abc import Collection, Iterator
from typing import NamedTuple

import numpy as np

from rpgt.core.errors import warn
from rpgt.model.definition import Model
from rpgt.model.measures import rewards
from rpgt.model.values import Values
from rpgt.numerics.arithmetic import SUM_TOLERANCE, Number, as_float, summed


class _Outcome(NamedTuple):
    """All that a measure could tell apart once both clocks have had their turn."""

    state: int
    kept: frozenset[str]  # the clocks that still have their age
    counted: tuple[str, ...]  # each measure that counted a move, as often as it did


def warn_if_order_matters(values: Values, state: int, clocks: Collection[str]) -> None:
    """These clocks end together in this state. Each pair of them is warned of once."""
    model = values.model
    for pair in itertools.combinations(model.in_order(clocks), 2):
        if pair not in values.warned_of and order_matters(values, state, *pair):
            values.warned_of.add(pair)
            warn(
                f"{model.place('state', state)}: the clocks {pair[0]} and {pair[1]} end at the "
                f"same instant, and their order changes the result. {pair[0]} fires first, since "
                "it is listed first among the clocks."
            )


def order_matters(values: Values, state: int, one: str, other: str) -> bool:
    first, second = (
        summed(_in_turn(values, state, *each)) for each in ((one, other), (other, one))
    )
    if first.keys() != second.keys():
        return True
    if values.arithmetic.symbolic:
        return not all(values.arithmetic.is_zero(first[each] - second[each]) for each in first)
    return not all(
        np.all(as_float(abs(first[each] - second[each])) <= SUM_TOLERANCE * as_float(first[each]))
        for each in first
    )


def _in_turn(
    values: Values, state: int, first: str, second: str
) -> Iterator[tuple[_Outcome, Number]]:
    model = values.model
    for number, outcome in _branches(model, state)[first]:
        if values.arithmetic.is_zero(p := _probability(values, number)):
            continue
        if second not in outcome.kept or second not in model.running[outcome.state]:
            yield outcome, p
            continue
        for number, then in _branches(model, outcome.state)[second]:
            if not values.arithmetic.is_zero(q := _probability(values, number)):
                counted = tuple(sorted(outcome.counted + then.counted))
                yield _Outcome(then.state, outcome.kept & then.kept, counted), p * q


def _probability(values: Values, number: int | None) -> Number:
    return 1 if number is None else values.weight(values.model.transitions[number])


def _branches(model: Model, state: int) -> dict[str | None, list[tuple[int | None, _Outcome]]]:
    """For each clock, the transitions that it may make here, each with what it does."""
    if "counted by" not in model.cache:
        model.cache["counted by"] = summed(
            (number, (name,))
            for name, each in sorted(rewards(model).items())
            for number in each.transitions
        )
    if ("branches", state) not in model.cache:
        counted = model.cache["counted by"]
        model.cache["branches", state] = summed(
            (
                way.clock,
                [(number, _Outcome(way.target, model.carried(way), counted.get(number, ())))],
            )
            for number, way in model.ways_out(state)
            if way.clock
        )
    return model.cache["branches", state]
