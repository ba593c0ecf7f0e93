"""The moments of the time to failure, from the kernel.

Where each sojourn is one law, the moments follow from its own by a recursion, in any kind of
number. Where clocks run on, the diagram is stacked in layers, with a move to the next at a tiny
rate ε that disturbs no clock. The time in layer k is then εᵏ/k! times ∫tᵏR(t)dt, and since the
engine subtracts nothing, that has all its digits.

N. Limnios and G. Oprişan, Semi-Markov Processes and Reliability, Birkhäuser, 2001.
"""

import dataclasses
import math

import numpy as np

from rpgt.core.errors import ConvergenceError, ModelError
from rpgt.core.reachability import reachable
from rpgt.engine.elimination import Elimination
from rpgt.engine.long_run import mean_time_to_failure, within_range
from rpgt.laws.density import Density
from rpgt.laws.discrete import Geometric
from rpgt.laws.law import Law
from rpgt.laws.mixtures import Mixture
from rpgt.laws.named import Gamma, Uniform
from rpgt.laws.scipy_law import ScipyLaw
from rpgt.model.definition import Model, Transition
from rpgt.model.unfolding import unfolded
from rpgt.model.values import Values
from rpgt.numerics.arithmetic import FLOATS, RATIONALS, Number, summed, total
from rpgt.numerics.expression import parse
from rpgt.regeneration.embedded import EmbeddedChain, chain_of, embed
from rpgt.regeneration.process import FAILURE, build_process

_SELDOM = 1e-18  # of the failures' rate: that of the moves between layers
_MOST_STEPS = 2**24
_LAYER = "layer"


def moment_of(model: Model, order: int, exact: bool) -> Number:
    """E[Tⁿ]; infinite if failure is not certain, or a tail is too heavy."""
    arithmetic = RATIONALS if exact else FLOATS
    mean = mean_time_to_failure(chain_of(model, arithmetic, stop=True), Elimination())
    if order == 1 or mean in (0, math.inf):
        return mean
    if not (exact or model.discrete or model.is_markov):
        plain = unfolded(model).model
        found = _by_layers(plain, order, _SELDOM / mean)
        may_be_heavy = any(
            isinstance(part, ScipyLaw | Density)
            for law in model.all_laws
            for part in getattr(law, "laws", [law])
        )
        # An infinite moment shows as one that hangs on ε.
        return (
            math.inf
            if may_be_heavy and _by_layers(plain, order, 1e4 * _SELDOM / mean) < 0.99 * found
            else found
        )
    return _by_recursion(
        embed(build_process(Values(model, arithmetic), "phases"), stop=True), order
    )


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
    """E[Tᵏ] of the time T of each regeneration, summed over those in each node, for k = 0, 1,
    ...
    """
    arithmetic, nodes = chain.process.values.arithmetic, list(chain.periods)
    ways = {node: _ways_out(chain, node, order) for node in nodes}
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
            moments = _law_moments(law, order)
        elif model.discrete:
            moments = _geometric_moments(leaving, order)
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


def _geometric_moments(p: Number, order: int) -> list[Number]:
    """From X = 1 + X′ with probability 1 − p, and else 1."""
    moments = [p / p]
    for n in range(1, order + 1):
        moments.append(1 + (1 - p) / p * total(math.comb(n, k) * moments[k] for k in range(n)))
    return moments


def _law_moments(law: Law, order: int) -> list[Number]:
    """The moments of a law of steps, or of one whose moments are rational."""
    powers, given = range(order + 1), law.values
    if isinstance(law, Mixture):
        parts = [(p, _law_moments(each, order)) for p, each in law.parts()]
        return [total(p * moments[k] for p, moments in parts) for k in powers]
    if isinstance(law, Geometric):
        return _geometric_moments(given["p"], order)
    if law.atoms():
        return [
            total(law.arithmetic.convert(mass) * time**k for time, mass in law.atoms())
            for k in powers
        ]
    if isinstance(law, Uniform):
        low, high = law.corners()
        return [(high ** (k + 1) - low ** (k + 1)) / (k + 1) / (high - low) for k in powers]
    if isinstance(law, Gamma):
        return [
            math.prod(given.get("shape", 1) + j for j in range(k)) / given["rate"] ** k
            for k in powers
        ]
    if not (law.discrete and law.arithmetic is FLOATS):
        raise ModelError(f"the moments of {law} are not known to be rational. Use exact=False.")
    count = 1024
    while law.survival(np.array(float(count))) * float(count) ** order > _SELDOM:
        if (count := 2 * count) > _MOST_STEPS:
            raise ConvergenceError(f"the tail of {law} is too long for its moment {order}")
    steps = np.arange(count + 1.0)
    return [1.0, *(float(np.diff(steps**k) @ law.survival(steps[:-1])) for k in powers[1:])]
