"""The kernel of a model with choices: what each option earns until the next regeneration.

Each state with a choice is replaced by one copy for each option, and the copies are all made
starts. So one kernel has the period of every option. Every entry into such a state is a new
decision.
"""

import dataclasses
from collections import defaultdict
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import coo_array, csr_array

from rpgt.core.errors import ModelError, listing
from rpgt.laws.named import Exponential
from rpgt.model.decisions.discounting import discounted
from rpgt.model.definition import Model
from rpgt.model.measures import PRESENT_VALUE, rewards
from rpgt.model.values import Values
from rpgt.numerics.arithmetic import FLOATS
from rpgt.numerics.expression import Expression, parse
from rpgt.regeneration.embedded import EmbeddedChain, embed
from rpgt.regeneration.process import FAILURE, build_process


class Options(NamedTuple):
    """A row for each option of each node. The rows of node n are `firsts[n]` to `firsts[n + 1]`.

    The first nodes are the states with a choice, in their order. A row is in any scale.
    """

    firsts: np.ndarray
    exits: Any  # (rows, nodes), sparse; none into the row's own node
    ends: np.ndarray  # by the discount
    earned: np.ndarray
    time: np.ndarray
    begun: np.ndarray  # how often the option is taken
    start: np.ndarray  # by node
    constant: float  # of the measure, beyond what the rows earn
    error: float  # of the kernel, relative


class _Copies(NamedTuple):
    model: Model
    of_option: dict[tuple[int, str], int]
    entering: dict[int, int]  # the transitions that lead to a decision, with its state


def _copies(model: Model) -> _Copies:
    """The first option keeps the state's number."""
    states, of_option = list(model.states), {}
    for state, options in model.options.items():
        for place, option in enumerate(options):
            of_option[state, option] = len(states) if place else state
            states += [states[state]] if place else []
    transitions = []
    for each in model.transitions:
        options = [each.choice] if each.choice else model.options.get(each.source, [""])
        for source in (of_option.get((each.source, option), each.source) for option in options):
            target = source if each.target == each.source else each.target
            transitions.append(
                each if source == each.source else each._replace(source=source, target=target)
            )
    starts = {*of_option.values(), *model.starts}
    share = parse(Fraction(1, len(starts)))
    states = [each._replace(start=share if n in starts else None) for n, each in enumerate(states)]
    copied = dataclasses.replace(
        model, states=tuple(states), transitions=tuple(transitions), lines={}
    )
    entering = {
        number: each.target
        for number, each in enumerate(transitions)
        if each.target in model.options and each.source != each.target
    }
    return _Copies(copied, of_option, entering)


def _refuse_if_not_afresh(model: Model, copies: _Copies) -> None:
    """An option can be judged by its state alone only where no clock brings an age along."""
    whole = copies.model
    if with_first := [clock for clock, first in whole.repeating.items() if first]:
        raise ModelError(
            f"clock {with_first[0]} has its own first interval, so the best option could differ "
            "before its first end. Leave out first."
        )
    general = {clock for clock, law in whole.laws.items() if not isinstance(law, Exponential)}
    problems = {}
    for number, state in copies.entering.items() if general else ():
        way = whole.transitions[number]
        targets = (copies.of_option[state, option] for option in model.options[state])
        if aged := general & set().union(*(whole.carried(way._replace(target=t)) for t in targets)):
            problems[state] = (
                f"{model.place('state', state)}: its choice is not at a regeneration point. Clock "
                f"{listing(sorted(aged))} runs on into it from {whole.states[way.source].name!r}, "
                "so the best option would depend on that clock's age. Restart the clock there, or "
                "put the choice where it ends."
            )
    if problems:
        raise ModelError(*problems.values())


def prices_of(values: Values, formula: Expression) -> tuple[dict[str, float], float]:
    """What a linear measure pays for each share of time and count, and its constant part."""
    nothing = values.parameters | dict.fromkeys(rewards(values.model), Fraction(0))
    constant, names = (
        FLOATS.evaluate(formula, nothing),
        formula.names & rewards(values.model).keys(),
    )
    prices = {
        n: float(FLOATS.evaluate(formula, nothing | {n: Fraction(1)}) - constant) for n in names
    }
    if "availability" in prices:  # by its complement, which keeps its digits
        price = prices.pop("availability")
        prices["unavailability"], constant = (
            prices.get("unavailability", 0) - price,
            constant + price,
        )
    return prices, float(constant)


def options_of(model: Model, measure: str, formula: Expression) -> Options:
    """`formula` is the measure; for the present value, the profit."""
    copies = _copies(model)
    _refuse_if_not_afresh(model, copies)
    values = Values(copies.model)
    prices, constant = prices_of(values, formula)
    plain, states, transitions = copies.model, range(len(copies.model.states)), None
    per_time = per_move = 1.0
    if measure == PRESENT_VALUE:
        ended = discounted(values)
        values, (plain, states, transitions) = ended.values, ended.plain  # type: ignore[assignment]
        per_time, per_move, constant = ended.per_time, ended.per_move, constant * ended.horizon
    in_state, by_move = np.zeros(len(plain.states) + 1), np.zeros(len(values.model.transitions))
    for name, price in prices.items():
        for state, worth in rewards(plain)[name].states:
            in_state[state] += price * per_time * values(worth)
        np.add.at(by_move, list(rewards(plain)[name].transitions), price * per_move)
    entering = copies.entering
    if transitions is not None:
        entering = {n: entering[own] for n, own in enumerate(transitions) if own in entering}
    chain = embed(build_process(values, "exponential"), stop=measure == PRESENT_VALUE)
    rows = _Rows(model, chain, entering, in_state.tolist(), by_move.tolist())
    entries: dict[int, dict[int, float]] = defaultdict(dict)
    for node, share in chain.start.items():
        entries[states[chain.process.states[node]]][node] = share
    for state, options in model.options.items():
        rows.add_node([entries[copies.of_option[state, option]] for option in options])
    start: dict[int, float] = defaultdict(float)
    for state, share in Values(model).starts().items():
        whole = sum(entries[state].values())
        for node, part in entries[state].items():
            start[
                rows.decisions.get(state, -1) if state in model.options else rows.number(node)
            ] += share * part / whole
    return rows.finished(start, constant)


class _Rows:
    """Collects the rows of the decisions, and then those of every other node that they lead to."""

    def __init__(
        self,
        model: Model,
        chain: EmbeddedChain,
        entering: dict[int, int],
        in_state: list[float],
        by_move: list[float],
    ) -> None:
        """`in_state` is earned in a unit of time, and `by_move` by each transition."""
        self.chain, self.by_move = chain, by_move
        self.in_node = [in_state[state] for state in chain.process.states]
        self.decisions = {state: number for number, state in enumerate(model.options)}
        self.entering = {number: self.decisions[state] for number, state in entering.items()}
        self.others: list[int] = []
        self._numbers: dict[int, int] = {}
        self.firsts, self.figures = [0], list[tuple[float, ...]]()
        self.entries: list[tuple[int, int, float]] = []

    def number(self, node: int) -> int:
        if node not in self._numbers:
            self._numbers[node] = len(self.decisions) + len(self.others)
            self.others.append(node)
        return self._numbers[node]

    def add_node(self, options: list[dict[int, float]]) -> None:
        """Each option begins in these nodes of the chain, with these shares."""
        own, size = len(self.firsts) - 1, len(self.chain.process.names)
        for begins in options:
            ends = earned = time = begun = 0.0
            row, whole = len(self.figures), sum(begins.values())
            for node, share in begins.items():
                period = self.chain.periods[node]
                scale = sum(period.exits.values()) or 1.0
                weight = share / whole / scale
                ways = [(self.number(j), w) for j, w in period.exits.items() if j >= size]
                for move, flow in period.flows:
                    earned += weight * flow * sum(map(self.by_move.__getitem__, move.made))
                    if self.chain.regions.destination(move.target) == FAILURE:
                        ends += weight * flow
                    elif move.made and move.made[-1] in self.entering:
                        ways.append((self.entering[move.made[-1]], flow))
                    elif not move.carries:
                        is_back = move.target == node and len(begins) == 1
                        ways.append((own if is_back else self.number(move.target), flow))
                self.entries += [(row, j, weight * flow) for j, flow in ways if j != own]
                earned += weight * sum(t * self.in_node[each] for each, t in period.time.items())
                time, begun = time + weight * sum(period.time.values()), begun + share / whole
            self.figures.append((ends, earned, time, begun))
        self.firsts.append(len(self.figures))

    def finished(self, start: dict[int, float], constant: float) -> Options:
        for node in self.others:  # which grow as they are added
            self.add_node([{node: 1.0}])
        size, shares = len(self.firsts) - 1, np.zeros(len(self.firsts) - 1)
        shares[list(start)] = list(start.values())
        rows, nodes, weights = np.array(self.entries, float).reshape(-1, 3).T
        places = rows.astype(np.int32), nodes.astype(np.int32)
        exits = csr_array(coo_array((weights, places), (len(self.figures), size)))
        exits.eliminate_zeros()
        error = 1e-7 if self.chain.rough else 0.0
        ends, earned, time, begun = np.array(self.figures).T
        return Options(
            np.array(self.firsts), exits, ends, earned, time, begun, shares, constant, error
        )
