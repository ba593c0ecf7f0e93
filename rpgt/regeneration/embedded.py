"""The chain of regeneration points: from each, what follows until the next.

Rows are not normalised. Where all is exponential, a row holds the rates themselves and a time of
1, so no division is needed and an absorbing state is no special case.
"""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from rpgt.core.errors import ModelError, unknown
from rpgt.core.reachability import reachable
from rpgt.model.definition import Model
from rpgt.model.measures import Reward
from rpgt.model.values import Values
from rpgt.numerics.arithmetic import Arithmetic, Number, product, summed, total
from rpgt.numerics.state_reduction import Row
from rpgt.regeneration.process import Move, Phase, Process, build_process
from rpgt.regeneration.regions import FAILURE, Regions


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
            process.cache["index", reward] = dict(reward.states), set(reward.transitions)
        states, transitions = process.cache["index", reward]
        times = (
            product(time, process.values(states[process.states[each]]))
            for each, time in period.time.items()
            if process.states[each] in states
        )
        return total(
            [*times, *(flow for move, flow in period.flows if move.transition in transitions)]
        )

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


def embed(process: Process, stop: bool = False) -> EmbeddedChain:
    """With `stop`, the failure-free chain: every move into a failed state leads to FAILURE."""
    regions = Regions(process, stop)
    destination = regions.destination
    start = summed(
        [(destination(node), probability) for node, probability in process.start.items()]
    )
    periods: dict[int, Period] = {}

    def next_regenerations(node: int) -> Iterable[int]:
        if node == FAILURE:
            return ()
        time, flows = _period(process, regions, node)
        ending = [(destination(m.target), flow) for m, flow in flows if not regions.inside(m)]
        periods[node] = Period(summed(ending), time, flows)
        return periods[node].exits

    reachable(start, next_regenerations)
    return EmbeddedChain(process, dict(sorted(periods.items())), start, regions)


def _period(
    process: Process, regions: Regions, node: int
) -> tuple[dict[int, Number], list[tuple[Move, Number]]]:
    """From a regeneration in `node` to the next: the time in each node, and each move's count."""
    values = process.values
    if not process.clocks[node]:
        time = (
            values.staying(process.states[node])
            if process.model.exclusive
            else values.arithmetic.one
        )
        return {node: time}, [(move, move.weight) for move in process.moves[node]]
    sojourn = regions.sojourn(node)
    flows = []
    for each in dict.fromkeys([*sojourn.time, *(place for place, _ in sojourn.fired)]):
        for move in process.moves[each]:
            exposure = (
                sojourn.fired.get((each, move.clock)) if move.clock else sojourn.time.get(each)
            )
            if exposure is not None:
                flow = product(exposure, move.weight)
                if not (values.arithmetic.rounds and values.arithmetic.is_zero(flow)):
                    flows.append((move, flow))
    return sojourn.time, flows


def chain_of(model: Model, arithmetic: Arithmetic, stop: bool = False) -> EmbeddedChain:
    """The chain at the model's own parameters, kept with the model."""
    if ("process", arithmetic) not in model.cache:
        model.cache["process", arithmetic] = build_process(Values(model, arithmetic))
    if ("chain", arithmetic, stop) not in model.cache:
        model.cache["chain", arithmetic, stop] = embed(model.cache["process", arithmetic], stop)
    return model.cache["chain", arithmetic, stop]
