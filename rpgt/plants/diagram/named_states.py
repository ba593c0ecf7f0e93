"""A generated diagram as states and transitions in symbols, as a person would have typed it."""

import dataclasses
from collections import Counter
from collections.abc import Iterable
from functools import cache
from typing import Any

from rpgt.laws.every import Every
from rpgt.model.definition import Model, State, Transition
from rpgt.numerics.expression import ONE, Expression, parse
from rpgt.plants.diagram.generator import Generator
from rpgt.plants.diagram.members import Copy, Trigger
from rpgt.plants.diagram.states import StateFacts
from rpgt.plants.shorthand import factor


def rate_of(trigger: Trigger) -> Expression | None:
    if trigger.rate is None or trigger.times == 1:
        return trigger.rate
    return parse(f"{trigger.times}*{factor(trigger.rate)}")


def product_of(probs: Iterable[Expression]) -> Expression | None:
    factors = [each for each in probs if each != ONE]
    return parse("*".join(map(factor, factors))) if len(factors) > 1 else next(iter(factors), None)


class NamedDiagram:
    """`states`, `transitions` in the order of their making, and the `clocks` that those name.

    A clock of which several copies are in use has a name for each, as in repair_pump_2.
    `movers` has the unit that each transition belongs to.
    """

    def __init__(
        self,
        generator: Generator,
        facts: StateFacts,
        taken: Iterable[str] = (),
        joint: str = "_",
        with_labels: bool = True,
    ) -> None:
        """`taken` are names that no copy may have, and `joint` stands before a copy's number."""
        self.generator, self.facts, plant = generator, facts, generator.plant
        self._with_labels = with_labels
        held = [generator.copies(state) for state in generator.states]
        fired = {generator.events[cause].trigger.clock for cause in set(generator.causes)}
        copies = set().union(*held, filter(None, fired))
        several, in_use = {clock for clock, number in copies if number > 1}, {*taken, *plant.clocks}
        order = {
            clock: place for place, clock in enumerate((*plant.calendars, *plant.clocks)[::-1])
        }
        self.names: dict[Copy, str] = {}
        for clock, number in sorted(copies, key=lambda copy: (-order[copy[0]], copy[1])):
            name = f"{clock}{joint}{number}" if clock in several else clock
            while name in in_use and name != clock:
                name += "_"
            self.names[clock, number] = name
            in_use.add(name)
        self.clocks: dict[str, Any] = {n: plant.clocks[c] for (c, _), n in self.names.items()}
        keys = cache(self._keys)
        ends = zip(generator.sources, generator.targets, generator.causes, strict=True)
        self.transitions = [Transition(i, j, *keys(cause)) for i, j, cause in ends]
        self.movers = [generator.events[cause].unit for cause in generator.causes]
        for source, cause in zip(generator.sources, generator.causes, strict=True):
            held[source] -= {generator.events[cause].trigger.clock}  # what is left is paused
        self.states = self._told_apart([self._state(n, paused) for n, paused in enumerate(held)])

    def in_model(self, outline: Model) -> Model:
        """With the parameters and the own measures of the plant's outline."""
        return dataclasses.replace(
            outline,
            states=tuple(self.states),
            transitions=tuple(sorted(self.transitions, key=lambda each: each[:2])),
            clocks={(name,): getattr(law, "interval", law) for name, law in self.clocks.items()},
            repeating={n: law.first for n, law in self.clocks.items() if isinstance(law, Every)},
            lines={},
            withheld={},
            plant=None,
        )

    def _keys(self, cause: int) -> tuple:
        """The fields of a `Transition` after its ends."""
        event = self.generator.events[cause]
        clock = event.trigger.clock and self.names[event.trigger.clock]
        restart = tuple(self.names[each] for each in event.restart if each in self.names)
        prob = product_of(event.trigger.probs)
        return rate_of(event.trigger), clock, prob, restart or False, event.visit, event.counts

    def _state(self, number: int, paused: set[Copy]) -> State:
        state = self.generator.states[number]
        is_up, units = self.generator.up[self.generator.down[number]], self.facts.of_units(state)
        return State(
            number,
            is_up,
            failed=not is_up,
            capacity=self.facts.capacity(state).expression() if is_up else ONE,
            busy=any(each.is_busy for each in units),
            jobs=tuple(dict.fromkeys(job for each in units for job in each.jobs)),
            tags=tuple(dict.fromkeys(tag for each in units for tag in each.tags)),
            label=self.facts.label(state) if self._with_labels else "",
            paused=tuple(sorted(self.names[each] for each in paused)),
        )

    def _told_apart(self, states: list[State]) -> list[State]:
        """States that differ only in which copies are in use get those in their labels."""
        labels = Counter(state.label for state in states)
        for number, state in enumerate(states):
            if state.label and labels[state.label] > 1:
                copies = self.generator.copies(self.generator.states[number])
                names = sorted(self.names[each] for each in copies if self.names[each] != each[0])
                if names:
                    states[number] = state._replace(label=f"{state.label} ({', '.join(names)})")
        return states
