"""One part of a plant: its diagram, and what the rest of the plant needs to know of it."""

import dataclasses
from collections import defaultdict
from collections.abc import Callable, Hashable, Mapping, Sequence
from fractions import Fraction
from functools import cached_property
from typing import Any, NamedTuple

from rpgt.core import limits
from rpgt.model.definition import Model
from rpgt.model.values import Values
from rpgt.numerics.arithmetic import Number, product, total
from rpgt.numerics.expression import ONE
from rpgt.parts.structure.gates import Output
from rpgt.plants.capacity import Capacities
from rpgt.plants.construction import Generation
from rpgt.plants.diagram.named_states import NamedDiagram
from rpgt.plants.diagram.states import StateFacts

Outcome = tuple[Output, ...]  # of each unit
MARKED = "marked visits"


class Solved(NamedTuple):
    """Each state's probability, and how often each transition of a clock is made.

    In the long run that is in a unit of time. Over time, each is an array over the points of a
    mesh, and `elapsed` is the time that each point stands for.
    """

    probabilities: Sequence[Number]
    fired: Mapping[int, Number]
    elapsed: Number = 1


class Figures(NamedTuple):
    """Of a part, or of several that are joined. What is counted is over the `elapsed` time."""

    outcomes: list[Number]  # the probability of each
    falls: dict[tuple[int, int, int], Number]  # by the two outcomes, and the unit that sets it off
    shares: dict[str, tuple[Number, Number]]  # busy, each job and tag; with the complement
    starts: Number  # from idle to busy
    counts: dict[str, Number]


def summed(terms: Mapping[Any, list[Number]]) -> dict[Any, Number]:
    return {key: total(each) for key, each in terms.items()}


def likeness(diagram: NamedDiagram, *, with_failures: bool) -> Hashable:
    """Equal for diagrams that differ only in names, and so need to be solved only once."""
    numbers: dict[Any, int] = {name: number for number, name in enumerate(diagram.clocks)}
    states = [
        (each.up and with_failures, *map(numbers.get, each.paused)) for each in diagram.states
    ]
    transitions = [
        (*each[:3], numbers.get(each.clock), each.prob, *map(numbers.get, each.restart or ()))  # type: ignore[arg-type]
        for each in diagram.transitions
    ]
    # A frozenset keeps its hash, which a tuple would work out at each look.
    return frozenset([(tuple(states), tuple(transitions), tuple(diagram.clocks.values()))])


class Part:
    """`units` are the numbers of its units in the whole plant. `outcomes` lists what they may give.

    In `model` every state is up, so that no time is spent on a time to failure, and each transition
    of a clock has a count of its own.
    """

    def __init__(
        self,
        generation: Generation,
        units: Sequence[int],
        outline: Model,
        value_of: Callable[[Any], Number] | None,
    ) -> None:
        """`value_of` gives the capacities. Without it, a unit gives 1 or is down."""
        generator = generation.within(limits.EXPLORED_STATES)
        self.plant, self.units = generation.plant, list(units)
        facts = StateFacts(
            generator, Capacities(self.plant, value_of or (lambda _: 1), as_numbers=True)
        )
        self.diagram = NamedDiagram(generator, facts, outline.parameter_names, with_labels=False)
        own = [
            tuple(
                _output(each.share.value) if each.is_up else None for each in facts.of_units(state)
            )
            for state in generator.states
        ]
        numbers = {outcome: number for number, outcome in enumerate(dict.fromkeys(own))}
        self.outcomes: list[Outcome] = list(numbers)
        self.outcome_of = [numbers[outcome] for outcome in own]
        self._outline = outline

    @cached_property
    def model(self) -> Model:
        bare = {"up": True, "failed": False, "capacity": ONE, "busy": False, "jobs": (), "tags": ()}
        transitions = [
            each._replace(visit=False, count=(f"move {number}",) if each.clock else ())
            for number, each in enumerate(self.diagram.transitions)
        ]
        return dataclasses.replace(
            self.diagram.in_model(self._outline),
            states=tuple(each._replace(**bare) for each in self.diagram.states),  # type: ignore[arg-type]
            transitions=tuple(sorted(transitions, key=lambda each: each[:2])),
            profit=None,
            measures={},
        )

    @cached_property
    def likeness(self) -> Hashable:
        return likeness(self.diagram, with_failures=False)

    @property
    def clocked(self) -> list[int]:
        return [number for number, each in enumerate(self.diagram.transitions) if each.clock]

    def parts(self) -> list["Part"]:
        return [self]

    def figures(self, solved_by: Callable[["Part"], Solved], values: Values) -> Figures:
        """Sum the states into outcomes and shares, and the transitions into what is counted."""
        probabilities, fired, elapsed = solved_by(self)
        states, zero = self.diagram.states, 0 * probabilities[0]
        outcomes: list[list[Number]] = [[] for _ in self.outcomes]
        for outcome, probability in zip(self.outcome_of, probabilities, strict=True):
            outcomes[outcome].append(probability)
        own = [
            {*s.tags, *(f"busy_{j}" for j in s.jobs), *(["busy"] if s.busy else [])} for s in states
        ]
        shares = {}
        for name in sorted({"busy"}.union(*own)):
            inside = [p for p, names in zip(probabilities, own, strict=True) if name in names]
            outside = [p for p, names in zip(probabilities, own, strict=True) if name not in names]
            shares[name] = total(inside or [zero]), total(outside or [zero])
        falls, counts, starts = defaultdict(list), defaultdict(list), []
        for number, transition in enumerate(self.diagram.transitions):
            source, target = transition[:2]
            if transition.clock:
                flow = fired[number]
            else:
                flow = product(probabilities[source] * values.weight(transition), elapsed)
            before, after = self.outcome_of[source], self.outcome_of[target]
            pairs = zip(self.outcomes[before], self.outcomes[after], strict=True)
            if any(was is not None and now is None for was, now in pairs):
                falls[before, after, self.units[self.diagram.movers[number]]].append(flow)
            if states[target].busy and not states[source].busy:
                starts.append(flow)
            for name in (*transition.count, *([MARKED] if transition.visit else [])):
                counts[name].append(flow)
        return Figures(
            [*map(total, outcomes)], summed(falls), shares, total(starts or [zero]), summed(counts)
        )


def _output(capacity: Number) -> Output:
    return 1 if capacity == 1 else Fraction(capacity)
