"""What is earned before the first failure, and which failure that is.

The failure-free chain is closed with a way back to the start, and so is each class from which no
failure can follow. Its balance then has the mean number of periods in each node, for one start.
"""

from typing import NamedTuple

from rpgt.engine.elimination import Elimination
from rpgt.engine.long_run import (
    OUTSIDE,
    closed_classes,
    long_run_rewards,
    time_shares,
    within_range,
)
from rpgt.model.decisions.discounting import is_linear
from rpgt.model.measures import DOWN, UP, in_order, own_measure, rewards
from rpgt.numerics.arithmetic import Number, summed, total
from rpgt.regeneration.embedded import EmbeddedChain


class UntilFailure(NamedTuple):
    causes: dict[int, Number]  # by failed state
    totals: dict[str, Number]


def until_failure(failure_free: EmbeddedChain) -> UntilFailure:
    """A total is infinite if the system may go on earning it for ever."""
    values = failure_free.process.values
    model, arithmetic = values.model, values.arithmetic
    safe = {node for each in closed_classes(failure_free.rows | {OUTSIDE: {}}) for node in each}
    rows = {
        node: summed((OUTSIDE if target in safe else target, each) for target, each in row.items())
        for node, row in (failure_free.rows | {OUTSIDE: failure_free.start}).items()
        if node == OUTSIDE or node not in safe
    }
    balance = within_range(Elimination(), rows, OUTSIDE, arithmetic)
    weights = {node: balance[node] / balance[OUTSIDE] for node in rows if node != OUTSIDE}
    causes = [
        (state, each) for state, each in values.starts().items() if model.states[state].failed
    ]
    for node, weight in weights.items():
        for move, flow in failure_free.periods[node].flows:
            entered = (model.transitions[number].target for number in move.made)
            causes += [(state, weight * flow) for state in entered if model.states[state].failed][
                :1
            ]
    totals = long_run_rewards(failure_free, weights, time_shares(failure_free, weights))
    for_ever = dict.fromkeys(safe - {OUTSIDE}, arithmetic.one)
    later = long_run_rewards(failure_free, for_ever, time_shares(failure_free, for_ever))
    totals |= {name: arithmetic.infinity for name, each in later.items() if each}
    time = total([totals[UP], totals[DOWN]])
    for name, formula in model.formulas.items():
        is_sum = is_linear(formula, rewards(model)) and formula.names <= {
            *totals,
            *values.parameters,
        }
        if is_sum and not for_ever:
            means = {reward: totals[reward] / time if time else time for reward in rewards(model)}
            totals[name] = time * own_measure(values, name, means)
    names = [name for name in in_order(rewards(model), model.stated) if name in totals]
    return UntilFailure(
        dict(sorted(summed(causes).items())), {name: totals[name] for name in names}
    )
