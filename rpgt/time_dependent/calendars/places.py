"""Which clocks keep to the calendar, and which one runs free.

Time is counted from a regeneration. A fixed delay that starts at a known instant ends at a known
instant: it is on the calendar. Any other clock is free, and the method follows the age of one free
clock at a time. A place is a node together with its free clock.
"""

from collections.abc import Iterator
from typing import NamedTuple

from rpgt.core.reachability import reachable
from rpgt.regeneration.process import FAILURE, Move, Process
from rpgt.regeneration.regions import Regions


class NoCalendarError(Exception):
    """The clocks do not keep to a calendar, or following it would take too long."""


class Place(NamedTuple):
    node: int
    free: str  # empty if there is none


class Track(NamedTuple):
    """The places over which a free clock runs on, or those in which it is paused."""

    clock: str
    runs: bool


class Step(NamedTuple):
    move: Move
    target: Place | None  # None at a regeneration or the failure, which end the period
    carried: bool  # the free clock keeps its age


class Places:
    """Every place that can be reached. Raises NoCalendarError if a place has two free clocks.

    Attributes:
        starts: the place of each regenerative node.
        steps, ticks: the steps from a place at any time, and those that the calendar makes.
    """

    def __init__(self, process: Process, stop: bool) -> None:
        self.process, self.destination = process, Regions(process, stop).destination
        self.laws = {c: process.float_law(c) for running in process.clocks for c in running}
        self.starts: dict[int, Place] = {}
        self.steps: dict[Place, list[Step]] = {}
        self.ticks: dict[Place, list[Step]] = {}
        reachable([place for node in process.start for place in self._fresh(node)], self._onward)

    def calendar(self, place: Place) -> frozenset[str]:
        return self.process.held(place.node) - {place.free}

    def track(self, place: Place) -> Track:
        return Track(place.free, place.free not in self.process.paused[place.node])

    def _fresh(self, node: int) -> Iterator[Place]:
        if self.destination(node) != FAILURE:
            self.starts[node] = self._entered(node, self.process.held(node), "", on_time=True)
            yield self.starts[node]

    def _onward(self, place: Place) -> Iterator[Place]:
        self.steps[place], self.ticks[place] = [], []
        for move in self.process.moves[place.node]:
            on_time = move.clock in self.calendar(place)
            step = self._step(place, move, on_time)
            (self.ticks if on_time else self.steps)[place].append(step)
            yield from [step.target] if step.target else self._fresh(move.target)

    def _step(self, place: Place, move: Move, on_time: bool) -> Step:
        """Where a move leads. A clock can be paused or resumed only on time."""
        kept = self.process.kept(move)
        if not kept or self.destination(move.target) == FAILURE:
            return Step(move, None, carried=False)
        new = self.process.held(move.target) - kept
        target = self._entered(move.target, new, place.free if place.free in kept else "", on_time)
        carried = target.free == place.free and target.free not in new
        if not on_time and self.track(target).runs != (self.track(place).runs or not carried):
            raise NoCalendarError
        return Step(move, target, carried)

    def _entered(self, node: int, new: frozenset[str], kept: str, on_time: bool) -> Place:
        """The place in which these clocks start, beside a free clock that is `kept`."""
        free = {c for c in new if not on_time or c not in self.laws or self.laws[c].has_density}
        # An atom beside a density would end at an instant that the calendar does not have.
        mixed = on_time and any(c in self.laws and self.laws[c].atoms() for c in free)
        free |= {kept} - {""}
        if mixed or len(free) > 1 or set(self.process.paused[node]) - free:
            raise NoCalendarError
        return Place(node, min(free, default=""))
