"""Measures from the chain of regeneration points, by any method that can balance a diagram.

A long-run measure is Σ V(ξ,j)·reward(j) / Σ V(ξ,j)·time(j) over a closed class. The two other
questions are turned into that same one, by closing the diagram with an outside state that leads
back to the start: the time until a failure, and the probability to end in each closed class.
"""

import decimal
import math
from collections.abc import Callable, Mapping, Sequence
from decimal import Decimal
from functools import lru_cache
from typing import Any, NamedTuple

import networkx as nx
import numpy as np

from rpgt.core.errors import (
    AccuracyWarning,
    ConvergenceError,
    listing,
    no_time_passes,
    warn,
)
from rpgt.model.decisions.discounting import discounted
from rpgt.model.measures import PRESENT_VALUE, Reward, complete, rewards
from rpgt.model.values import Values
from rpgt.numerics.arithmetic import (
    FLOATS,
    Arithmetic,
    MixedPointsError,
    Number,
    holds,
    product,
    summed,
    total,
)
from rpgt.numerics.state_reduction import Row, Rows, Structure, structure_of
from rpgt.regeneration.embedded import EmbeddedChain, embed
from rpgt.regeneration.process import FAILURE, build_process

Balance = Callable[[Rows, int], dict[int, Number]]
OUTSIDE = FAILURE
_LEAST_WEIGHT = 1e-290  # beside a largest weight of 1, a smaller one has lost digits
_SAFE = 1e140  # weights within this of 1 cannot have passed the range of a float on the way


class OutOfRangeError(MixedPointsError):
    """At some points of a sweep, the weights may have passed the range of a float."""


class LongRun(NamedTuple):
    """`weights[j]` periods from j begin per unit of time, in the scale of j's row."""

    weights: dict[int, Number]
    shares: dict[int, Number]  # of time, in each of the model's states


@lru_cache(maxsize=128)
def _closed_classes(structure: Structure) -> list[tuple[int, ...]]:
    graph = nx.DiGraph(dict(structure))
    return sorted(tuple(sorted(part)) for part in nx.attracting_components(graph))


def closed_classes(rows: Rows) -> list[tuple[int, ...]]:
    return _closed_classes(structure_of(rows))


def ending_rows(chain: EmbeddedChain, classes: Sequence[Sequence[int]]) -> dict[int, Row]:
    """The transient states, each closed class as its first state, and the way back to the start."""
    first = {node: members[0] for members in classes for node in members}

    def merged(row: Row) -> Row:
        return summed([(first.get(node, node), weight) for node, weight in row.items()])

    rows = {node: merged(row) for node, row in chain.rows.items() if node not in first}
    rows.update({members[0]: {OUTSIDE: chain.process.values.arithmetic.one} for members in classes})
    return rows | {OUTSIDE: merged(chain.start)}


def renewal_rows(failure_free: EmbeddedChain) -> dict[int, Row] | None:
    """The failure-free diagram, started again after each failure; None if that is not certain."""
    if closed_classes(failure_free.rows | {FAILURE: {}}) != [(FAILURE,)]:
        return None
    return failure_free.rows | {FAILURE: failure_free.start}


def several_classes(examples: Sequence[object]) -> str:
    return (
        f"the system can end in {len(examples)} closed classes (those of states "
        f"{listing(map(repr, examples))}); long-run measures weigh each by the probability of "
        "ending in it"
    )


def _is_lost(weight: Number) -> bool:
    return isinstance(weight, float | np.ndarray) and holds(weight < _LEAST_WEIGHT)


def ending_probabilities(weights: Any, examples: Sequence[object], arithmetic: Arithmetic) -> Any:
    """From the weight of each closed class in the diagram that starts again after reaching one.

    `examples` names a state of each.
    """
    warn(several_classes(examples))
    whole = total(weights)
    if arithmetic.is_zero(whole) or _is_lost(whole):
        raise ConvergenceError("the time to reach a closed class is beyond the range of a float")
    return [weight / whole for weight in weights]


def time_per_failure(time: Number, failures: Number) -> Number:
    """The MTSF, from the weights of the diagram that starts again after each failure."""
    rounded = isinstance(failures, float | np.ndarray)
    if rounded and (_is_lost(failures) or holds(time / failures == math.inf)):
        return beyond_floats()
    return time if type(failures) is int else time / failures


def beyond_floats() -> float:
    warn(
        "the MTSF is finite, but too large for floating point (above about 1e270)", AccuracyWarning
    )
    return math.inf


def within_range(
    balance: Balance, rows: Rows, base: int, arithmetic: Arithmetic
) -> dict[int, Number]:
    """Balance; if floats overflow, again in decimals, scaled so that the largest weight is 1."""
    if arithmetic is not FLOATS:
        return balance(rows, base) | {base: arithmetic.one}
    try:
        weights = balance(rows, base)
    except (ZeroDivisionError, OverflowError):
        weights = {base: math.nan}
    for weight in () if isinstance(weights, Scaled) else weights.values():
        if isinstance(weight, np.ndarray):
            if not 1 / _SAFE < weight.min() <= weight.max() < _SAFE:
                raise OutOfRangeError((weight > 1 / _SAFE) & (weight < _SAFE))
        elif not 1 / _SAFE < weight < _SAFE:
            return in_decimals(balance, rows, base)
    return weights


class Scaled(dict[int, Number]):
    """Weights from a solver that keeps them in range by itself."""


def in_decimals(balance: Balance, rows: Rows, base: int) -> dict[int, Number]:
    for weight in (weight for row in rows.values() for weight in row.values()):
        if isinstance(weight, np.ndarray):
            raise MixedPointsError(np.zeros(weight.shape, bool))
    with decimal.localcontext(
        decimal.Context(prec=25, Emax=decimal.MAX_EMAX, Emin=decimal.MIN_EMIN)
    ):
        wide = {i: {j: Decimal(weight) for j, weight in row.items()} for i, row in rows.items()}
        weights = balance(wide, base)
        largest = Decimal(max(weights.values()))
        return {node: float(weight / largest) for node, weight in weights.items()}


def long_run(chain: EmbeddedChain, balance: Balance, base: int | None = None) -> LongRun:
    """Balance each closed class, from `base` if it has that, and scale it to a unit of time."""
    arithmetic = chain.process.values.arithmetic
    classes = closed_classes(chain.rows)
    probabilities = [arithmetic.one]
    if len(classes) > 1:
        ending = within_range(balance, ending_rows(chain, classes), OUTSIDE, arithmetic)
        examples = [chain.name(members[0]) for members in classes]
        probabilities = ending_probabilities(
            [ending[each[0]] for each in classes], examples, arithmetic
        )
    weights = {}
    for members, probability in zip(classes, probabilities, strict=True):
        rows = {node: chain.rows[node] for node in members}
        first = base if base is not None and base in rows else members[0]
        factors = within_range(balance, rows, first, arithmetic)
        time = _time(chain, factors)
        if arithmetic.is_zero(time):
            raise no_time_passes()
        scale = probability / time
        weights.update({node: product(factor, scale) for node, factor in factors.items()})
    return LongRun(weights, time_shares(chain, weights))


def _time(chain: EmbeddedChain, weights: Mapping[int, Number]) -> Number:
    periods = chain.periods
    return total(
        product(weights[i], total(periods[i].time.values())) for i in weights if i in periods
    )


def mean_time_to_failure(failure_free: EmbeddedChain, balance: Balance) -> Number:
    arithmetic = failure_free.process.values.arithmetic
    rows = renewal_rows(failure_free)
    if rows is None:
        return arithmetic.infinity
    weights = within_range(balance, rows, FAILURE, arithmetic)
    return arithmetic.convert(time_per_failure(_time(failure_free, weights), weights[FAILURE]))


def time_shares(chain: EmbeddedChain, weights: Mapping[int, Number]) -> dict[int, Number]:
    """The long-run share of time in each of the model's states."""
    states = chain.process.states
    return summed(
        [
            (
                states[node],
                weight * time if type(time) is float and time != 1 else product(weight, time),
            )
            for start, weight in weights.items()
            for node, time in chain.periods[start].time.items()
        ]
    )


def long_run_rewards(
    chain: EmbeddedChain,
    weights: Mapping[int, Number],
    shares: Mapping[int, Number],
    wanted: Mapping[str, Reward] | None = None,
) -> dict[str, Number]:
    """What each reward earns per unit of time, from the shares of time and the flows."""
    values = chain.process.values
    wanted = wanted or rewards(values.model)
    counted = {number for reward in wanted.values() for number in reward.transitions}
    frequencies = summed(
        [
            (number, weight * flow)
            for start, weight in weights.items()
            for move, flow in chain.periods[start].flows
            for number in move.made
            if number in counted
        ]
    )

    def earned(reward: Reward) -> Number:
        terms = [product(shares[i], values(worth)) for i, worth in reward.states if i in shares]
        terms += [frequencies[number] for number in reward.transitions if number in frequencies]
        return total(terms) if terms else 0 * values.arithmetic.one

    distinct = {reward: earned(reward) for reward in set(wanted.values())}
    return {name: distinct[reward] for name, reward in wanted.items()}


def present_value(values: Values, balance: Balance) -> list[Number]:
    """From the totals until the discount's end. Under overlapping clocks, a rougher one follows."""
    ended, found = discounted(values), []
    fine = embed(build_process(ended.values, "exponential"), stop=True)
    for chain in filter(None, (fine, fine.rough)):
        rows = chain.rows | {FAILURE: chain.start}
        visits = within_range(balance, rows, FAILURE, values.arithmetic)
        weights = {node: visits[node] / visits[FAILURE] for node in chain.periods if node in visits}
        totals = long_run_rewards(chain, weights, time_shares(chain, weights), ended.rewards())
        found.append(ended.present_value(values, totals))
    return found


def all_measures(
    chain: EmbeddedChain, failure_free: EmbeddedChain, balance: Balance, base: int | None = None
) -> tuple[dict[str, Number], LongRun]:
    run = long_run(chain, balance, base)
    mtsf = mean_time_to_failure(failure_free, balance)
    measures = complete(values := chain.process.values, long_run_rewards(chain, *run), mtsf)
    if values.model.discount:
        measures[PRESENT_VALUE] = present_value(values, balance)[0]
    return measures, run
