"""The diagram as a stochastic process: which moves exist, and which clocks need remembering.

A transition whose rate or probability is 0 is absent. An exponential clock forgets its age, so it
is a plain rate, except where the literature would write it as a general one (`_kept_exponentials`).
Clocks that overlap with different starts are expanded into phases where that ends the overlap.
"""

import itertools
from collections import Counter
from collections.abc import Hashable, Iterable, Iterator
from functools import reduce
from typing import Any, Literal

from rpgt.core import limits
from rpgt.core.errors import LimitError, holding_warnings, listing
from rpgt.core.reachability import reachable
from rpgt.laws.law import Phases
from rpgt.laws.named import Exponential
from rpgt.model.calendars.timetables import timetables_of
from rpgt.model.definition import Transition
from rpgt.model.values import Values
from rpgt.numerics.arithmetic import Number, product
from rpgt.regeneration.nodes import FAILURE as FAILURE
from rpgt.regeneration.nodes import Move as Move
from rpgt.regeneration.nodes import Phase as Phase
from rpgt.regeneration.nodes import Process as Process
from rpgt.regeneration.nodes import Sojourn as Sojourn
from rpgt.regeneration.staging import staged

_NONE: frozenset[str] = frozenset()
_MOST_CARRIES_SHOWN = 8

# Where each expanded clock stands: its name, its branch, and its phase along that branch.
Progress = tuple[tuple[str, int, int], ...]
PhasedState = tuple[int, Progress]
# What becomes plain rates: what must, every exponential clock too, or every clock with phases.
Expansion = Literal["needed", "exponential", "phases"]


def build_process(values: Values, expansion: Expansion = "needed") -> Process:
    builder = _Builder(values, expansion)
    plain = builder.process()
    return staged(plain, timetables_of(values, builder.general))


def _present_ways(values: Values) -> dict[int, list[tuple[int | None, Transition, Number]]]:
    """For each state that can be reached, its `ways_out` that can happen, each with its weight.

    The weight of an exponential clock's transition is still only its probability.
    """
    model, is_zero = values.model, values.arithmetic.is_zero
    ways: dict[int, list[tuple[int | None, Transition, Number]]] = {}

    def targets(state: int) -> Iterator[int]:
        ways[state] = []
        for number, transition in model.ways_out(state):
            weight = values.weight(transition)
            law = model.laws[transition.clock] if transition.clock else None
            stopped = isinstance(law, Exponential) and is_zero(values(law.expressions()[0]))
            if not (stopped or is_zero(weight)):
                ways[state].append((number, transition, weight))
                yield transition.target

    reachable(values.starts(), targets)
    return ways


def present_transitions(values: Values) -> dict[int, Number]:
    """The weight of each transition that can happen, out of the states that can be reached."""
    ways = itertools.chain.from_iterable(_present_ways(values).values())
    return {number: weight for number, _, weight in ways if number is not None}


def regenerative_states(values: Values) -> tuple[set[int], set[int]]:
    """The states that are entered afresh, and the transitions across which a clock's age matters.

    It needs no kernel, so it holds for any model.
    """
    builder, model = _Builder(values, "needed"), values.model
    if model.repeating:  # the clocks of one calendar keep their ages, and yet those do not matter
        with holding_warnings():
            process = build_process(values)
        moves = list(itertools.chain.from_iterable(process.moves))
        afresh = {process.states[move.target] for move in moves if not move.carries}
        return afresh | set(model.starts), {n for move in moves if move.carries for n in move.made}
    transitions = enumerate(model.transitions)
    carrying = {n for n, each in transitions if model.carried(each) & builder.general}
    afresh = {each.target for n, each in enumerate(model.transitions) if n not in carrying}
    return afresh | set(model.starts), carrying


class _Builder:
    def __init__(self, values: Values, expansion: Expansion) -> None:
        """Sort the clocks into rates and general ones. One with a `first` has no single law."""
        self.values, self.model = values, values.model
        self.ways = _present_ways(values)
        self.transitions = [transition for each in self.ways.values() for _, transition, _ in each]
        used = {transition.clock for transition in self.transitions if transition.clock}
        self.with_first = {clock for clock, first in self.model.repeating.items() if first}
        exponential = {c for c in used if isinstance(self.model.laws[c], Exponential)}
        exponential -= self.with_first
        if expansion == "needed":
            exponential -= self._kept_exponentials(exponential)
        self.rates = {clock: values.law(clock).values["rate"] for clock in exponential}
        self.general = used - exponential
        self.expanded: dict[str, Phases] = {}
        self.expansion = expansion

    def _kept_exponentials(self, exponential: set[str]) -> set[str]:
        """Those that run on across a few transitions, and never beside another clock.

        The entries that they carry into are non-regenerative, as they are under any other law.
        """
        carries = Counter(clock for each in self.transitions for clock in self.model.carried(each))
        crowded = {clock for clocks in self.model.held if len(clocks) > 1 for clock in clocks}
        crowded.update(*(state.paused for state in self.model.states))
        return {
            clock for clock in exponential - crowded if 0 < carries[clock] <= _MOST_CARRIES_SHOWN
        }

    def _overlapping(self, general: set[str]) -> set[str]:
        """The clocks beside a transition across which one keeps its age, but not all run on."""
        model, found = self.model, set[str]()
        for transition in self.transitions:
            if carried := model.carried(transition) & general:
                source, target = transition[:2]
                held = (model.held[source] | model.held[target]) & general
                if held != carried & model.running[source] & model.running[target]:
                    found |= held
        return found

    def _worth_expanding(self) -> set[str]:
        """The overlapping clocks, unless two would overlap all the same, and only two do now."""
        clocks = self._overlapping(self.general)
        at_once = max((len(held & self.general) for held in self.model.held), default=0)
        left = {
            clock
            for clock in self.general
            if clock not in clocks or not self.values.law(clock).phases()
        }
        return set() if at_once <= 2 and self._overlapping(left) else clocks

    def _expand(self, clocks: Iterable[str]) -> None:
        for clock in sorted(set(clocks) - self.with_first):
            if phases := self.values.law(clock).phases():
                is_zero = self.values.arithmetic.is_zero
                self.expanded[clock] = [branch for branch in phases if not is_zero(branch[0])]
        self.general = self.general - set(self.expanded)

    def _entries(self, state: int, kept: Progress) -> list[tuple[PhasedState, Number]]:
        """The places of a state, with their probabilities, when the clocks not kept start anew."""
        if not self.expanded:
            return [((state, ()), 1)]
        fresh = (self.model.held[state] & set(self.expanded)) - {clock for clock, _, _ in kept}
        choices = [
            [
                ((clock, branch, 0), probability)
                for branch, (probability, _) in enumerate(self.expanded[clock])
            ]
            for clock in sorted(fresh)
        ]
        return [
            (
                (state, tuple(sorted([*kept, *(progress for progress, _ in picks)]))),
                reduce(product, (probability for _, probability in picks), 1),
            )
            for picks in itertools.product(*choices)
        ]

    def _moves(
        self, place: PhasedState
    ) -> Iterator[tuple[PhasedState, Number, str | None, frozenset[str], tuple[int, ...]]]:
        """Each move out of a place: its target, and then the other fields of a `Move`."""
        state, progress = place
        rates = dict(self.rates) if progress else self.rates
        for index, (name, branch, phase) in enumerate(progress):
            if name not in self.model.running[state]:
                continue
            row = self.expanded[name][branch][1]
            if phase + 1 == len(row):
                rates[name] = row[phase]
            else:
                onward = (*progress[:index], (name, branch, phase + 1), *progress[index + 1 :])
                yield (state, onward), row[phase], None, self.model.held[state] & self.general, ()
        for number, transition, weight in self.ways[state]:
            clock = transition.clock
            if clock in self.expanded and clock not in rates:
                continue
            if clock in rates:
                weight, clock = product(rates[clock], weight), None
            carried = self.model.carried(transition) if self.general or progress else _NONE
            kept = tuple(each for each in progress if each[0] in carried)
            made = () if number is None else (number,)
            for target, probability in self._entries(transition.target, kept):
                yield target, product(weight, probability), clock, carried & self.general, made

    def _name(self, place: PhasedState) -> Hashable:
        name = self.model.states[place[0]].name
        phases = tuple(
            (clock, 1 + phase + sum(len(row) for _, row in self.expanded[clock][:branch]))
            for clock, branch, phase in place[1]
        )
        return Phase(name, phases) if phases else name

    def process(self) -> Process:
        """Expand the clocks that need it, and number the places that can be reached."""
        if self.general:
            self._expand(self.general if self.expansion == "phases" else self._worth_expanding())
        start = [
            (place, product(share, probability))
            for state, share in self.values.starts().items()
            for place, probability in self._entries(state, ())
        ]
        found: dict[PhasedState, list[Any]] = {}

        def targets(place: PhasedState) -> list[PhasedState]:
            found[place] = list(self._moves(place))
            if self.expanded and len(found) > limits.PHASE_STATES:
                raise LimitError(
                    f"the phases of {listing(self.expanded)} make more than "
                    f"{limits.PHASE_STATES:,} states. Use simulate."
                )
            return [move[0] for move in found[place]]

        reachable((place for place, _ in start), targets)
        nodes = {place: node for node, place in enumerate(sorted(found))}
        model, one = self.model, self.values.arithmetic.one
        return Process(
            values=self.values,
            names=[self._name(place) for place in nodes],
            states=[state for state, _ in nodes],
            start={nodes[place]: one * probability for place, probability in start},
            moves=[
                [Move(node, nodes[target], *rest) for target, *rest in found[place]]
                for place, node in nodes.items()
            ],
            clocks=[model.in_order(model.running[state] & self.general) for state, _ in nodes],
            paused=[
                model.in_order((model.held[state] - model.running[state]) & self.general)
                for state, _ in nodes
            ],
        )
