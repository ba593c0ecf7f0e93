"""The states that a plant can reach, breadth first, and the transitions between them.

A state is a tuple: for each unit the number of its condition, and then the *line* of each crew that
has jobs of several priorities. A line is a text with one letter for each job, which stands for its
priority; the repairmen work at the first ones. Each unit's changes are worked out once for each of
its conditions, so that a state of the plant costs little more than a look in a dictionary.
"""

import itertools
from array import array
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from rpgt.core.errors import LimitError
from rpgt.core.progress import progress_bar
from rpgt.numerics.expression import Expression, parse
from rpgt.plants.definition import Crew, Plant
from rpgt.plants.diagram.members import Change, Condition, Copy, Trigger, UnitRules
from rpgt.plants.shorthand import factor

_SHOWN_EVERY = 5_000  # states between two moves of the progress bar

PlantState = tuple[Any, ...]


class Event(NamedTuple):
    """What many transitions have in common. `unit` is the one that changes, or the first such."""

    unit: int
    trigger: Trigger
    counts: tuple[str, ...] = ()
    visit: bool = False
    restart: tuple[Copy, ...] = ()


class Step:
    """A unit's change, with what the generator has worked out for it."""

    __slots__ = ("after", "event", "joined", "left", "number", "settled", "switches", "unit")

    def __init__(self, event: Event, number: int, after: int, change: Change) -> None:
        self.event, self.number, self.unit = event, number, event.unit
        self.after, self.switches = after, change.switches
        self.left = [(chr(priority), place) for priority, place in change.left]
        self.joined = "".join(map(chr, change.joined))
        self.settled: int | None = None  # the next condition, where no other unit has a say in it


class TooManyStatesError(LimitError):
    """The generator has stopped at its limit."""


def line_after(crew: Crew, line: str, left: Sequence[tuple[str, int]], joined: str) -> str:
    """The line when these jobs have left it, the last first, and those have joined it."""
    repairmen = crew.repairmen
    begun = min(len(line), repairmen)
    for letter, place in left:
        index = line.find(letter)
        for _ in range(place):
            index = line.find(letter, index + 1)
        begun -= index < begun
        line = line[:index] + line[index + 1 :]
    line += joined
    if crew.discipline == "priority":
        line = line[:begun] + "".join(sorted(line[begun:]))
    elif crew.discipline != "first_come":
        return "".join(sorted(line))
    return line if repairmen == 1 else "".join(sorted(line[:repairmen])) + line[repairmen:]


class Generator:
    """Transition number n leads from `sources[n]` to `targets[n]` by `events[causes[n]]`.

    Attributes:
        states: as described above; the first is the start.
        conditions: each with the number of its unit.
        down: for each state, a bit for each unit that is down.
        up: for each value of `down`, whether the plant is up.
    """

    def __init__(self, plant: Plant, limit: int) -> None:
        """Generate it all, or stop at `limit` states."""
        self.plant, self.size = plant, len(plant.units)
        priorities = [
            {kind.priority for unit in plant.served_by(crew) for kind in unit.kinds}
            for crew in range(len(plant.crews))
        ]
        shared = [crew for crew, own in enumerate(priorities) if len(own) > 1]
        self.lines = {crew: self.size + place for place, crew in enumerate(shared)}
        self.rules = [
            UnitRules(plant, unit, -1 if unit.crew is None else min(priorities[unit.crew]))
            for unit in plant.units
        ]
        self.unit_of = {chr(k.priority): n for n, u in enumerate(plant.units) for k in u.kinds}
        self.conditions: list[tuple[int, Condition]] = []
        self.events: list[Event] = []
        self.sources, self.targets, self.causes = array("i"), array("i"), array("i")
        self.states: list[PlantState] = []
        self.down: list[int] = []
        self.up: dict[int, bool] = {}
        self._callers = [sum(1 << each for each in unit.spare_for) for unit in plant.units]
        self._bits: list[int] = []  # for each condition, its unit's bit if that is down in it
        self._numbers: dict[tuple[int, Condition], int] = {}
        self._event_numbers: dict[Event, int] = {}
        self._steps: dict[int, list[Step]] = {}
        self._settled: dict[tuple[int, str | None], tuple[int, frozenset[Copy]]] = {}
        self._has_clocks = any(each.has_clocks for each in self.rules)
        self._switches = [n for n, unit in enumerate(plant.units) if unit.switch]
        self._search(limit)

    def _search(self, limit: int) -> None:
        """Follow every transition out of every state found."""
        size, states, bits, up = self.size, self.states, self._bits, self.up
        first = [self._step(n, Trigger(None, None), r.start()) for n, r in enumerate(self.rules)]
        states.append(self._after((0,) * size + ("",) * len(self.lines), first)[0])
        numbers = {states[0]: 0}
        with progress_bar("Generating") as show:
            for source, state in enumerate(states):
                down = sum(map(bits.__getitem__, state[:size]))
                if down not in up:
                    up[down] = self.plant.structure.is_up_without(down)
                self.down.append(down)
                moves = self._moves(state, down, self.plant.stops and not up[down])
                for target, cause in moves:
                    number = numbers.setdefault(target, len(states))
                    if number == len(states):
                        states.append(target)
                    self.targets.append(number)
                    self.causes.append(cause)
                self.sources.extend([source] * len(moves))
                if len(states) > limit:
                    raise TooManyStatesError(f"the plant has more than {limit:,} states")
                if source % _SHOWN_EVERY == 0:
                    show(source, len(states))

    def _moves(self, state: PlantState, down: int, is_stopped: bool) -> list[tuple[Any, int]]:
        """Each transition out of a state, as its target and the number of its event."""
        moves: list[tuple[PlantState, int]] = []
        is_plain = not (self._has_clocks or self._switches)
        target = list(state)
        for unit, callers in enumerate(self._callers):
            condition, is_called = state[unit], not callers or down & callers > 0
            key = 4 * condition + 2 * is_called + is_stopped
            if (steps := self._steps.get(key)) is None:
                own = self.conditions[condition][1]
                changes = self.rules[unit].changes(own, is_called, is_stopped)
                steps = self._steps[key] = [self._step(unit, *each) for each in changes]
            for step in steps:
                if not is_plain:
                    moves += self._branches(state, down, [step], step.event)
                elif step.settled is None:
                    moves.append((self._after_in_line(state, step), step.number))
                else:
                    target[unit] = step.settled
                    moves.append((tuple(target), step.number))
            target[unit] = condition
        for clock in self.plant.calendars:
            moves += self._at_calendar(state, down, is_stopped, clock)
        return moves

    def _at_calendar(
        self, state: PlantState, down: int, is_stopped: bool, clock: str
    ) -> Iterator[tuple[PlantState, int]]:
        """All members that wait for this calendar move at once."""
        options = []
        for unit, callers in enumerate(self._callers):
            own, is_called = self.conditions[state[unit]][1], not callers or down & callers > 0
            if found := self.rules[unit].at_calendar(own, clock, is_called, is_stopped):
                triggered = ((Trigger(None, (clock, 0), probs), each) for probs, each in found)
                options.append([self._step(unit, *each) for each in triggered])
        for steps in itertools.product(*options) if options else ():
            events = [step.event for step in steps]
            probs = tuple(prob for each in events for prob in each.trigger.probs)
            fallen = [s.unit for s in steps if self._bits[s.after] > self._bits[state[s.unit]]]
            event = Event(
                (fallen or [steps[0].unit])[0],
                Trigger(None, (clock, 0), probs),
                tuple(name for each in events for name in each.counts),
                any(each.visit for each in events),
                tuple(dict.fromkeys(copy for each in events for copy in each.restart)),
            )
            yield from self._branches(state, down, steps, event)

    def _branches(
        self, state: PlantState, down: int, steps: Sequence[Step], event: Event
    ) -> Iterator[tuple[PlantState, int]]:
        """The transitions of one event: one, or one for each way that the switches may go."""
        target, started = self._after(state, steps)
        # A copy that passes from one member to another in this instant must start anew.
        if again := started and started & self.copies(state) - {event.trigger.clock}:
            event = event._replace(restart=(*event.restart, *sorted(again)))
        switching = {step.unit for step in steps if step.switches}
        for branch, probs in self._switched(target, down, switching, self._switches):
            trigger = event.trigger._replace(probs=event.trigger.probs + probs)
            yield branch, self._event_number(event._replace(trigger=trigger) if probs else event)

    def _switched(
        self, state: PlantState, down_before: int, switching: set[int], untried: list[int]
    ) -> Iterator[tuple[PlantState, tuple[Expression, ...]]]:
        """Each switch that is needed fails or works. One that fails may call for another spare."""
        down = sum(self._bits[each] for each in state[: self.size]) if untried else 0
        for unit in untried:
            own, callers = self.conditions[state[unit]][1], self._callers[unit]
            is_called, was_called = (not callers or each & callers for each in (down, down_before))
            is_needed = unit in switching or (not was_called and self.rules[unit].good(own))
            if is_called and is_needed and not own.is_stuck:
                works, rest = self.plant.units[unit].switch, [u for u in untried if u != unit]
                assert works is not None
                stuck = (*state[:unit], self._number(unit, own._replace(is_stuck=True)))
                for outcome, prob in (
                    (stuck + state[unit + 1 :], parse(f"1 - {factor(works)}")),
                    (state, works),
                ):
                    for branch, probs in self._switched(outcome, down_before, switching, rest):
                        yield branch, (prob, *probs)
                return
        yield state, ()

    def _after(self, state: PlantState, steps: Sequence[Step]) -> tuple[PlantState, set[Copy]]:
        """The state after these steps, with the repairmen dealt out; and the copies that start."""
        target, started, units = list(state), set[Copy](), self.plant.units
        at_crews: dict[Any, list[Step]] = {}
        for step in steps:
            target[step.unit] = step.after
            at_crews.setdefault(units[step.unit].crew, []).append(step)
        for crew, own in at_crews.items():
            touched, served = {step.unit for step in own}, None
            if place := self.lines.get(crew):
                left, joined = own[0].left, own[0].joined
                for step in own[1:]:
                    left, joined = left + step.left, joined + step.joined
                repairmen = self.plant.crews[crew].repairmen
                target[place] = line_after(self.plant.crews[crew], state[place], left, joined)
                before, served = state[place][:repairmen], target[place][:repairmen]
                if before != served:
                    touched.update(map(self.unit_of.__getitem__, before + served))
            for unit in touched:
                target[unit], fresh = self._settle(target[unit], served)
                started |= fresh
        return tuple(target), started

    def _after_in_line(self, state: PlantState, step: Step) -> PlantState:
        """As `_after`, for one step at a shared crew and no clocks: most of a large plant."""
        target, number = list(state), self.plant.units[step.unit].crew
        assert number is not None
        crew, place = self.plant.crews[number], self.lines[number]
        line = target[place] = line_after(crew, state[place], step.left, step.joined)
        before, served = state[place][: crew.repairmen], line[: crew.repairmen]
        if before != served:
            for unit in set(map(self.unit_of.__getitem__, before + served)) - {step.unit}:
                target[unit] = self._settle(target[unit], served)[0]
        target[step.unit] = self._settle(step.after, served)[0]
        return tuple(target)

    def _settle(self, number: int, served: str | None) -> tuple[int, frozenset[Copy]]:
        if (found := self._settled.get((number, served))) is None:
            unit, condition = self.conditions[number]
            priorities = None if served is None else list(map(ord, served))
            condition, started = self.rules[unit].settled(condition, priorities)
            found = self._settled[number, served] = self._number(unit, condition), started
        return found

    def _number(self, unit: int, condition: Condition) -> int:
        number = self._numbers.setdefault((unit, condition), len(self.conditions))
        if number == len(self.conditions):
            self.conditions.append((unit, condition))
            self._bits.append(0 if self.rules[unit].is_up(condition) else 1 << unit)
        return number

    def _event_number(self, event: Event) -> int:
        number = self._event_numbers.setdefault(event, len(self.events))
        if number == len(self.events):
            self.events.append(event)
        return number

    def _step(self, unit: int, trigger: Trigger, change: Change) -> Step:
        restart = tuple((clock, 0) for clock in change.restart)
        event = Event(unit, trigger, change.counts, change.visit, restart)
        step = Step(event, self._event_number(event), self._number(unit, change.after), change)
        if self.plant.units[unit].crew not in self.lines:
            step.settled = self._settle(step.after, None)[0]
        return step

    def units_in(self, state: PlantState) -> list[Condition]:
        return [self.conditions[number][1] for number in state[: self.size]]

    def copies(self, state: PlantState) -> set[Copy]:
        """The copies that the members hold in a state, running or paused."""
        members = (member for each in self.units_in(state) for member, _ in each.members)
        return {copy for member in members for copy in member.copies}
