"""The nodes and moves of a process, as every solver reads them. process.py builds them."""

import itertools
import re
from collections.abc import Hashable, Iterable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

from rpgt.core.errors import ModelError
from rpgt.laws.law import Law
from rpgt.laws.named import General
from rpgt.model.calendars.simultaneous import order_matters, warn_if_order_matters
from rpgt.model.definition import Model
from rpgt.model.values import Values
from rpgt.numerics.arithmetic import FLOATS, Number, as_float, total


@dataclass(frozen=True)
class Phase:
    """A state, together with the phase (from 1) of each expanded clock, or its stage."""

    state: Hashable
    phases: tuple[tuple[str, int], ...]

    def __repr__(self) -> str:
        return f"{self.state}[{' '.join(f'{clock}:{phase}' for clock, phase in self.phases)}]"


FAILURE = -1  # the node that stands for all failed states, where time stops at them


class Move(NamedTuple):
    source: int
    target: int
    weight: Number  # a rate, or the probability of this branch of `clock`
    clock: str | None
    kept: frozenset[str]  # the general clocks that keep their age
    # Its transitions: none to the next phase or for an idle clock; several at a calendar's instant.
    made: tuple[int, ...]

    @property
    def carries(self) -> bool:
        """Whether the target is entered non-regeneratively."""
        return bool(self.kept)

    @property
    def transition(self) -> int | None:
        return self.made[0] if self.made else None


class Sojourn(NamedTuple):
    """Means from one regeneration to the next."""

    time: dict[int, Number]
    fired: dict[tuple[int, str], Number]


@dataclass(frozen=True)
class Process:
    """Nodes are the reachable states, or states with phases, numbered in declared order."""

    values: Values
    names: list[Hashable]
    states: list[int]
    start: dict[int, Number]
    moves: list[list[Move]]
    clocks: list[tuple[str, ...]]  # the general clocks that run in each node, in the order of a tie
    paused: list[tuple[str, ...]]  # and those that are paused there
    # Under timetables: in each node, the model's clocks that end with each stage's clock; and the
    # nodes that are entered by way of a failure that takes no time.
    ending: list[dict[str, tuple[str, ...]]] = field(default_factory=list)
    failed_on_the_way: frozenset[int] = frozenset()
    cache: dict[Any, Any] = field(default_factory=dict)

    @property
    def model(self) -> Model:
        return self.values.model

    def float_law(self, clock: str) -> Law:
        law = self.values.law(clock)
        if self.values.arithmetic is FLOATS:
            return law
        return law.bind(lambda each: as_float(self.values(each)), FLOATS)

    @cached_property
    def overlaps(self) -> list[Move]:
        """The moves across which some clocks run on, and others start, end or are paused."""
        clocks, paused = self.clocks, self.paused
        return [
            move
            for move in itertools.chain.from_iterable(self.moves)
            if move.kept
            and (
                paused[move.source]
                or paused[move.target]
                or not len(clocks[move.source]) == len(clocks[move.target]) == len(move.kept)
            )
        ]

    def note_tie(self, node: int, clocks: Iterable[str]) -> None:
        """These clocks end at the same instant here. Warns if their order matters."""
        state, ending = self.states[node], self.ending[node] if self.ending else {}
        tied = set(clocks)
        in_turn = [own for c in self.clocks[node] if c in tied for own in ending.get(c, (c,))]
        for pair in itertools.combinations(in_turn, 2):
            if self.model.in_order(pair) != pair and order_matters(self.values, state, *pair):
                raise ModelError(
                    f"{self.model.place('state', state)}: the clocks {pair[1]} and {pair[0]} end "
                    "at the same instant, and their order matters. List the clocks that are "
                    "written with every next to each other, and the others before or after them."
                )
        warn_if_order_matters(self.values, state, in_turn)

    def held(self, node: int) -> frozenset[str]:
        return frozenset(self.clocks[node] + self.paused[node])

    def time_without_clocks(self, node: int) -> Number:
        """The sojourn of a node in which no general clock runs, in the scale of its moves'
        weights.
        """
        values, state = self.values, self.states[node]
        if not self.model.is_semi_markov(state):
            return values.staying(state) if self.model.exclusive else values.arithmetic.one
        mean = total(move.weight * _mean_after(values, move) for move in self.moves[node])
        return mean - 1 if self.model.exclusive else mean

    def failed(self, node: int) -> bool:
        return self.model.states[self.states[node]].failed or node in self.failed_on_the_way


def _mean_after(values: Values, move: Move) -> Number:
    """The mean of a transition's own time; a symbol if its law is left general."""
    assert move.transition is not None
    transition = values.model.transitions[move.transition]
    assert transition.after is not None
    if isinstance(transition.after, General) and values.arithmetic.symbolic:
        from rpgt.laws.symbolic_transforms import general_mean  # loads SymPy

        names = (str(values.model.states[end].name) for end in transition[:2])
        twins = [
            n
            for n in values.model.leaving[transition.source]
            if values.model.transitions[n].target == transition.target
        ]
        index = [str(twins.index(move.transition) + 1)] if len(twins) > 1 else []
        return general_mean(re.sub(r"\W", "", "_".join([*names, *index])))
    try:
        return transition.after.bind(values, values.arithmetic).mean()
    except ModelError as error:
        raise ModelError(f"{values.model.place('transition', move.transition)}: {error}") from None
