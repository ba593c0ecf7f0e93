"""The chain of regeneration points: from each, what follows until the next.

Rows are not normalised. Where all is exponential, a row holds the rates themselves and a time of
1, so no division is needed and an absorbing state is no special case.
"""

import dataclasses
from collections import Counter
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

from rpgt.core.errors import ModelError, NoRegenerationError, unknown
from rpgt.core.reachability import reachable
from rpgt.model.definition import Model
from rpgt.model.measures import Reward
from rpgt.model.values import Values
from rpgt.numerics.arithmetic import Arithmetic, Number, product, summed, total
from rpgt.numerics.state_reduction import Row
from rpgt.regeneration.process import FAILURE, Move, Phase, Process, Sojourn, build_process
from rpgt.regeneration.regions import Regions


class Period(NamedTuple):
    """A regeneration period: from one regeneration to the next, all in the same scale."""

    exits: Row  # towards each next regenerative node
    time: dict[int, Number]  # in each node
    flows: list[tuple[Move, Number]]  # how often each move is made


@dataclass(frozen=True)
class EmbeddedChain:
    process: Process
    periods: dict[int, Period]
    start: dict[int, Number]
    regions: Regions
    # Under overlapping clocks: a coarser chain to judge the error by, the least error that that
    # may hide, and the closed classes that never regenerate, each as one more node with a true one.
    rough: "EmbeddedChain | None" = None
    least_error: float = 0.0
    margin: float = 1.0  # the error, over the difference from the coarser chain
    lasting: Mapping[int, int] = field(default_factory=dict)

    def name(self, node: int) -> Hashable:
        return self.process.names[self.lasting.get(node, node)]

    def require_regeneration(self) -> "EmbeddedChain":
        """Itself, if the graphical technique applies."""
        for node in self.lasting.values():
            raise NoRegenerationError(
                f"the process never regenerates once it is in state {self.name(node)!r}: whenever "
                "a "
                "clock starts, another has an age. So it has no kernel, circuits, base state or "
                "factors. solve gives its measures."
            )
        return self

    @cached_property
    def rows(self) -> dict[int, Row]:
        return {node: period.exits for node, period in self.periods.items()}

    def scale(self, node: int) -> Number:
        """What divides a row into probabilities; 0 for an absorbing node."""
        return total(self.periods[node].exits.values())

    def earned(self, node: int, reward: Reward) -> Number:
        """The reward of one period."""
        period, process = self.periods[node], self.process
        if ("index", reward) not in process.cache:
            process.cache["index", reward] = dict(reward.states), Counter(reward.transitions)
        states, transitions = process.cache["index", reward]
        times = (
            product(time, process.values(states[process.states[each]]))
            for each, time in period.time.items()
            if process.states[each] in states
        )
        made = ((number, flow) for move, flow in period.flows for number in move.made)
        return total([*times, *(flow for number, flow in made for _ in range(transitions[number]))])

    def node(self, state: Hashable) -> int:
        """The node of a regenerative state, or an error that says why it has none."""
        names = self.process.names
        for node in self.periods:
            if names[node] == state:
                return node
        if isinstance(state, Phase):
            raise ModelError(unknown("regenerative state", state, (names[n] for n in self.periods)))
        number = self.process.model.number(state)
        if phases := [names[node] for node in self.periods if self.process.states[node] == number]:
            raise ModelError(
                f"state {state!r} is split into phases, such as {phases[0]!r}; name one"
            )
        if number in self.process.states:
            raise ModelError(
                f"state {state!r} is not regenerative: a clock is running whenever it is entered"
            )
        raise ModelError(f"state {state!r} cannot be reached from the initial state")


def embed(
    process: Process, stop: bool = False, sojourns: Mapping[int, Sojourn] | None = None
) -> EmbeddedChain:
    """With `stop`, the failure-free chain: every move into a failed state leads to FAILURE."""
    regions = Regions(process, stop)
    if sojourns is not None or not meets_overlap(process, stop):
        return _embed(regions, sojourns)
    from rpgt.regeneration.overlap.complex_phases import by_complex_phases  # both load SciPy
    from rpgt.regeneration.overlap.refinement import overlap_of

    overlap = by_complex_phases(process, stop) or overlap_of(process, stop)
    fine, rough = (_embed(regions, *each) for each in (overlap.fine, overlap.rough))
    return dataclasses.replace(fine, rough=rough, least_error=overlap.floor, margin=overlap.margin)


def meets_overlap(process: Process, stop: bool) -> bool:
    return any(not (stop and any(map(process.failed, move[:2]))) for move in process.overlaps)


def _embed(
    regions: Regions,
    sojourns: Mapping[int, Sojourn] | None = None,
    into_lasting: Mapping[int, Row] | None = None,
    lasting: Mapping[int, int] | None = None,
) -> EmbeddedChain:
    """Follow the regenerations from the start, with the sojourns given if clocks overlap."""
    process, destination = regions.process, regions.destination
    start = summed([(destination(node), share) for node, share in process.start.items()])
    periods: dict[int, Period] = {}
    leads_to = [destination(node) for node in range(len(process.names))]

    def next_regenerations(node: int) -> Iterable[int]:
        """Record the period from a node, and say where it may end."""
        if node == FAILURE:
            return ()
        if node < len(process.names) and not process.held(node):
            time = {node: process.time_without_clocks(node)}
            flows = [(move, move.weight) for move in process.moves[node]]
        else:
            sojourn = regions.sojourn(node) if sojourns is None else sojourns[node]
            time, flows = sojourn.time, _flows(process, sojourn)
        ending = [
            (leads_to[m.target], flow)
            for m, flow in flows
            if not m.carries or leads_to[m.target] == FAILURE
        ]
        periods[node] = Period(summed(ending) | (into_lasting or {}).get(node, {}), time, flows)
        return periods[node].exits

    reachable(start, next_regenerations)
    return EmbeddedChain(
        process, dict(sorted(periods.items())), start, regions, lasting=lasting or {}
    )


def _flows(process: Process, sojourn: Sojourn) -> list[tuple[Move, Number]]:
    """How often each move is made during a sojourn."""
    arithmetic, fired, flows = process.values.arithmetic, sojourn.fired, []
    for node in {**sojourn.time, **{place: None for place, _ in fired}}:
        time = sojourn.time.get(node)
        if process.overlaps and time is not None and not process.clocks[node]:
            time = time / process.time_without_clocks(node)  # it may be left by `after`
        for move in process.moves[node]:
            exposure = fired.get((node, move.clock)) if move.clock else time
            if type(exposure) is float and type(move.weight) is float:  # most often, by far
                if flow := exposure * move.weight:
                    flows.append((move, flow))
            elif exposure is not None:
                flow = product(exposure, move.weight)
                if not (arithmetic.rounds and arithmetic.is_zero(flow)):
                    flows.append((move, flow))
    return flows


def chain_of(model: Model, arithmetic: Arithmetic, stop: bool = False) -> EmbeddedChain:
    """The chain at the model's own parameters, kept with the model."""
    if ("process", arithmetic) not in model.cache:
        model.cache["process", arithmetic] = build_process(Values(model, arithmetic))
    if ("chain", arithmetic, stop) not in model.cache:
        model.cache["chain", arithmetic, stop] = embed(model.cache["process", arithmetic], stop)
    return model.cache["chain", arithmetic, stop]
