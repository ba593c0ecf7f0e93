"""The diagram as a stochastic process: which moves exist, and which clocks need remembering.

A transition whose rate or probability is 0 is absent. An exponential clock forgets its age, so it
is a plain rate, except where the literature would write it as a general one (`_kept_exponentials`).
Clocks that overlap with different starts are expanded into phases where that ends the overlap.
"""

import itertools
import re
from collections import Counter
from collections.abc import Hashable, Iterable, Iterator
from dataclasses import dataclass, field
from functools import reduce
from typing import Any, Literal, NamedTuple

from rpgt.core import limits
from rpgt.core.errors import LimitError, ModelError, listing
from rpgt.core.reachability import reachable
from rpgt.laws.law import Law, Phases
from rpgt.laws.named import Exponential, General
from rpgt.model.definition import Model
from rpgt.model.values import Values
from rpgt.numerics.arithmetic import FLOATS, Number, as_float, product, total

_MOST_CARRIES_SHOWN = 8

# Where each expanded clock stands: its name, its branch, and its phase along that branch.
Progress = tuple[tuple[str, int, int], ...]
PhasedState = tuple[int, Progress]
# What becomes plain rates: what must, every exponential clock too, or every clock with phases.
Expansion = Literal["needed", "exponential", "phases"]


@dataclass(frozen=True)
class Phase:
    """A state, together with the phase (from 1) of each clock that had to be expanded."""

    state: Hashable
    phases: tuple[tuple[str, int], ...]

    def __repr__(self) -> str:
        return f"{self.state}[{' '.join(f'{clock}:{phase}' for clock, phase in self.phases)}]"


TIE = 1e-14  # fixed delays that differ by this share are equal, but for rounding
FAILURE = -1  # the node that stands for all failed states, where time stops at them


class Move(NamedTuple):
    source: int
    target: int
    weight: Number  # a rate, or the probability of this branch of `clock`
    clock: str | None
    carries: bool  # the general clocks keep their age, so the target is entered non-regeneratively
    transition: int | None  # None for the step from one phase to the next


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
    clocks: list[tuple[str, ...]]  # the general clocks that run in each node
    paused: list[tuple[str, ...]]  # and those that are paused there
    overlaps: list[int]  # the transitions across which some clocks run on, and others do not
    cache: dict[Any, Any] = field(default_factory=dict)

    @property
    def model(self) -> Model:
        return self.values.model

    def float_law(self, clock: str) -> Law:
        law = self.values.law(clock)
        if self.values.arithmetic is FLOATS:
            return law
        return law.bind(lambda each: as_float(self.values(each)), FLOATS)

    def tie(self, node: int, clocks: Iterable[str]) -> ModelError:
        return ModelError(
            f"state {self.names[node]!r}: the fixed delays {listing(clocks)} tie, so neither comes "
            "first. Make them differ, or use one clock with branches by prob."
        )

    def held(self, node: int) -> frozenset[str]:
        return frozenset(self.clocks[node] + self.paused[node])

    def kept(self, move: Move) -> frozenset[str]:
        """The general clocks that keep their age across a move."""
        if move.transition is None:
            return self.held(move.source)
        return self.model.carried(self.model.transitions[move.transition]) & self.held(move.source)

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
        return self.model.states[self.states[node]].failed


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


def build_process(values: Values, expansion: Expansion = "needed") -> Process:
    return _Builder(values, expansion).process()


def present_transitions(values: Values) -> dict[int, Number]:
    """The weight of each transition that can happen, out of the states that can be reached.

    The weight of an exponential clock's transition is still only its probability.
    """
    model, is_zero = values.model, values.arithmetic.is_zero
    weights = {}

    def targets(state: int) -> Iterator[int]:
        for number in model.leaving[state]:
            transition = model.transitions[number]
            weight = values.weight(transition)
            law = model.laws[transition.clock] if transition.clock else None
            stopped = isinstance(law, Exponential) and is_zero(values(law.expressions()[0]))
            if not (stopped or is_zero(weight)):
                weights[number] = weight
                yield transition.target

    reachable(values.starts(), targets)
    return weights


def regenerative_states(values: Values) -> tuple[set[int], set[int]]:
    """The states that are entered afresh, and the transitions across which a clock's age matters.

    It needs no kernel, so it holds for any model.
    """
    builder, model = _Builder(values, "needed"), values.model
    transitions = enumerate(model.transitions)
    carrying = {n for n, each in transitions if model.carried(each) & builder.general}
    afresh = {each.target for n, each in enumerate(model.transitions) if n not in carrying}
    return afresh | set(model.starts), carrying


class _Builder:
    def __init__(self, values: Values, expansion: Expansion) -> None:
        self.values, self.model = values, values.model
        self.weights = present_transitions(values)
        self.transitions = [self.model.transitions[number] for number in self.weights]
        used = {transition.clock for transition in self.transitions if transition.clock}
        exponential = {clock for clock in used if isinstance(self.model.laws[clock], Exponential)}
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

    def _overlaps(self, general: set[str]) -> dict[int, frozenset[str]]:
        """The transitions across which one of these clocks keeps its age, but not all run on."""
        model, found = self.model, {}
        for number, transition in zip(self.weights, self.transitions, strict=True):
            if carried := model.carried(transition) & general:
                source, target = transition[:2]
                held = (model.held[source] | model.held[target]) & general
                if held != carried & model.running[source] & model.running[target]:
                    found[number] = held
        return found

    def _worth_expanding(self) -> set[str]:
        """The overlapping clocks, unless two would overlap all the same, and only two do now."""
        overlaps = self._overlaps(self.general)
        clocks = set().union(*overlaps.values())
        at_once = max((len(held & self.general) for held in self.model.held), default=0)
        left = {
            clock
            for clock in self.general
            if clock not in clocks or not self.values.law(clock).phases()
        }
        return set() if at_once <= 2 and self._overlaps(left) else clocks

    def _expand(self, clocks: Iterable[str]) -> None:
        for clock in sorted(clocks):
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
    ) -> Iterator[tuple[PhasedState, Number, str | None, bool, int | None]]:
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
                carries = bool(self.model.held[state] & self.general)
                yield (state, onward), row[phase], None, carries, None
        for number in self.model.leaving[state]:
            transition, weight = self.model.transitions[number], self.weights.get(number)
            clock = transition.clock
            if weight is None or (clock in self.expanded and clock not in rates):
                continue
            if clock in rates:
                weight, clock = product(rates[clock], weight), None
            carried = self.model.carried(transition) if self.general or progress else frozenset()
            kept = tuple(each for each in progress if each[0] in carried)
            for target, probability in self._entries(transition.target, kept):
                yield (
                    target,
                    product(weight, probability),
                    clock,
                    bool(carried & self.general),
                    number,
                )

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
        one = self.values.arithmetic.one
        return Process(
            values=self.values,
            names=[self._name(place) for place in nodes],
            states=[state for state, _ in nodes],
            start={nodes[place]: one * probability for place, probability in start},
            moves=[
                [Move(node, nodes[target], *rest) for target, *rest in found[place]]
                for place, node in nodes.items()
            ],
            clocks=[tuple(sorted(self.model.running[state] & self.general)) for state, _ in nodes],
            paused=[
                tuple(sorted((self.model.held[state] - self.model.running[state]) & self.general))
                for state, _ in nodes
            ],
            overlaps=list(self._overlaps(self.general)) if self.general else [],
        )
