"""Clocks that end at the same instant. They fire one after another, in the order of `clocks`.

The second still fires if it has kept its age across the move of the first. The solvers and the
simulation find such instants each in their own way, and ask here whether the order matters.
"""

import itertools
from collections.abc import Collection, Iterator
from typing import NamedTuple

import numpy as np

from rpgt.core.errors import warn
from rpgt.model.definition import Transition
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
        np.allclose(as_float(first[each]), as_float(second[each]), rtol=SUM_TOLERANCE, atol=0)
        for each in first
    )


def _in_turn(
    values: Values, state: int, first: str, second: str
) -> Iterator[tuple[_Outcome, Number]]:
    model = values.model
    for move, p, counted in _branches(values, state, first):
        kept = model.carried(move)
        if second not in kept & model.running[move.target]:
            yield _Outcome(move.target, kept, tuple(sorted(counted))), p
            continue
        for then, q, more in _branches(values, move.target, second):
            both = tuple(sorted(counted + more))
            yield _Outcome(then.target, kept & model.carried(then), both), p * q


def _branches(
    values: Values, state: int, clock: str
) -> Iterator[tuple[Transition, Number, list[str]]]:
    """Each move that the clock may make, with its probability and the measures that count it."""
    model = values.model
    if "counted by" not in model.cache:
        model.cache["counted by"] = summed(
            (number, [name]) for name, each in rewards(model).items() for number in each.transitions
        )
    for number, move in model.ways_out(state):
        if move.clock == clock and not values.arithmetic.is_zero(p := values.weight(move)):
            yield move, p, model.cache["counted by"].get(number, [])
