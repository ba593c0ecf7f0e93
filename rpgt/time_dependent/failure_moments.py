"""The moments of the time to failure, from the kernel.

Where each sojourn is one law, the moments follow from its own by a recursion, in any kind of
number. Where clocks run on, the diagram is stacked in layers, with a move to the next at a tiny
rate ε that disturbs no clock. The time in layer k is then εᵏ/k! times ∫tᵏR(t)dt, and since the
engine subtracts nothing, that has all its digits. But ε also cuts off the times beyond 1/ε, so it
is set by the laws' own higher moments; and where those are infinite, a second ε checks the first.

N. Limnios and G. Oprişan, Semi-Markov Processes and Reliability, Birkhäuser, 2001.
"""

import dataclasses
import math

from rpgt.core.errors import AccuracyWarning, ConvergenceError, warn
from rpgt.core.reachability import reachable
from rpgt.engine.elimination import Elimination
from rpgt.engine.long_run import mean_time_to_failure, within_range
from rpgt.laws.discrete import geometric_moment
from rpgt.laws.law import Law
from rpgt.model.definition import Model, Transition
from rpgt.model.unfolding import unfolded
from rpgt.model.values import Values
from rpgt.numerics.arithmetic import FLOATS, RATIONALS, Number, summed, total
from rpgt.numerics.expression import parse
from rpgt.regeneration.embedded import EmbeddedChain, chain_of, embed
from rpgt.regeneration.process import FAILURE, Process, build_process

_SELDOM = 1e-18  # ε times the longest time that counts
_LEAST_POWER = 1e-220  # of ε, for the last layer to stay within the range of a float
_SETTLED = 1e-7  # the change of a moment with ε


def moment_of(model: Model, order: int, exact: bool) -> Number:
    """E[Tⁿ]; infinite if failure is not certain, or a tail is too heavy."""
    arithmetic = RATIONALS if exact else FLOATS
    mean = mean_time_to_failure(chain_of(model, arithmetic, stop=True), Elimination())
    if order == 1 or mean in (0, math.inf):
        return mean
    values = Values(model, arithmetic)
    process = build_process(values, "exponential")
    if not _has_one_law_a_sojourn(process):
        if not exact:
            return _by_checked_layers(unfolded(model).model, order, mean)
        process = build_process(values, "phases")
    return _by_recursion(embed(process, stop=True), order)


def _has_one_law_a_sojourn(process: Process) -> bool:
    """Whether until the failure, a clock that runs is alone and meets no rate."""
    return all(
        len(process.held(node)) == 1 and all(move.clock for move in process.moves[node])
        for node in range(len(process.names))
        if process.held(node) and not process.failed(node)
    )


def _by_checked_layers(model: Model, order: int, mean: float) -> float:
    """With ε so small that it cuts off nothing of any law; or else with two values of it."""
    values = Values(model)
    laws = [values.law(clock) for clock in set().union(*build_process(values).clocks)]
    longest = max([mean, *(_longest_time(law, order) for law in laws)])
    least = max(_LEAST_POWER ** (1 / (order - 1)), _SELDOM**3) / mean
    if _SELDOM / longest >= least:
        return _by_layers(model, order, _SELDOM / longest)
    found, rougher = (_by_layers(model, order, rate) for rate in (least, 1e4 * least))
    change = 1 - rougher / found
    if change > 0.01 and any(law.raw_moment(order) == math.inf for law in laws):
        return math.inf
    if change > 0.01:
        raise ConvergenceError(f"the tails of the laws are too long for the moment {order}")
    if change > _SETTLED:
        warn(f"a long tail may leave moment {order} too small by {change:.0e}", AccuracyWarning)
    return found


def _longest_time(law: Law, order: int) -> float:
    """The mean of the times that make up a law's moment; infinite if that is not known."""
    try:
        higher = law.raw_moment(order + 1)
    except ConvergenceError:
        return math.inf
    return higher / law.raw_moment(order) if higher < math.inf else math.inf


def _by_layers(model: Model, order: int, rate: float) -> float:
    """With each failure leading back to the start, the share of time in the last layer."""
    size = len(model.states)
    states = [
        each._replace(
            name=(each.name, layer) if layer else each.name, start=None if layer else each.start
        )
        for layer in range(order)
        for each in model.states
    ]
    transitions = [
        each._replace(source=each.source + layer * size, target=each.target + layer * size)
        for layer in range(order)
        for each in model.transitions
    ]
    if model.race == "afresh":
        transitions = [each._replace(restart=True) for each in transitions]
    transitions += [
        Transition(state, state + size, rate=parse(rate)) for state in range(len(states) - size)
    ]
    layered = dataclasses.replace(
        model, states=tuple(states), transitions=tuple(transitions), race="age", lines={}
    )
    chain = embed(build_process(Values(layered), "exponential"), stop=True)
    weights = within_range(Elimination(), chain.rows | {FAILURE: chain.start}, FAILURE, FLOATS)
    last = sum(
        weights[node] * time
        for node, period in chain.periods.items()
        for each, time in period.time.items()
        if chain.process.states[each] >= (order - 1) * size
    )
    return math.factorial(order) * last / weights[FAILURE] / rate ** (order - 1)


def _by_recursion(chain: EmbeddedChain, order: int) -> Number:
    """Order by order: E[Tᵏ] of the time T of a regeneration, summed over those in each node."""
    arithmetic, nodes = chain.process.values.arithmetic, list(chain.periods)
    ways = {node: _ways_out(chain, node, order) for node in nodes}
    if any(math.inf in moments for each in ways.values() for _, moments in each):
        return math.inf
    rows = {
        node: summed((target, moments[0]) for target, moments in each)
        for node, each in ways.items()
    }
    found: list[dict[int, Number]] = []
    inflow = chain.start
    for power in range(1, order + 1):
        inflow = {node: flow for node, flow in inflow.items() if node != FAILURE and flow}
        reached = reachable(inflow, lambda node: (each for each in rows[node] if each != FAILURE))
        weights = {FAILURE: arithmetic.one}
        if reached:
            closed = {node: rows[node] for node in reached} | {FAILURE: inflow}
            weights = within_range(Elimination(), closed, FAILURE, arithmetic)
        found.append({node: weights.get(node, 0) / weights[FAILURE] for node in nodes})
        inflow = summed(
            (target, math.comb(power, k) * found[k][node] * moments[power - k])
            for node in nodes
            for target, moments in ways[node]
            for k in range(power)
        )
    return total(inflow.values())  # whatever flows in, fails in the end


def _ways_out(chain: EmbeddedChain, node: int, order: int) -> list[tuple[int, list[Number]]]:
    """Each way's target, and its probability times each moment of its time, from the 0th."""
    process, model = chain.process, chain.process.model
    values, moves, ways = process.values, process.moves[node], []
    leaving = total(move.weight for move in moves)
    for move in moves:
        after = None if move.transition is None else model.transitions[move.transition].after
        if after or move.clock:
            law = after.bind(values, values.arithmetic) if after else values.law(move.clock or "")
            moments = [1, *(law.raw_moment(k) for k in range(1, order + 1))]
        elif model.discrete:
            moments = [geometric_moment(leaving, k) for k in range(order + 1)]
        else:
            moments = [math.factorial(k) / leaving**k for k in range(order + 1)]
        if model.exclusive:
            moments = [
                total(math.comb(n, k) * (-1) ** (n - k) * moments[k] for k in range(n + 1))
                for n in range(order + 1)
            ]
        ways.append(
            (
                chain.regions.destination(move.target),
                [move.weight / leaving * each for each in moments],
            )
        )
    return ways
