"""The places of a calendar, the moves among them, and what keeps the method from applying."""

from collections.abc import Iterator
from typing import NamedTuple

from rpgt.core.reachability import reachable
from rpgt.regeneration.process import FAILURE, Move, Process
from rpgt.regeneration.regions import Regions


class Place(NamedTuple):
    node: int
    free: str  # empty if there is none


class Region(NamedTuple):
    """The places over which a free clock runs on, or those in which it is paused."""

    clock: str
    runs: bool


class PlaceMove(NamedTuple):
    move: Move
    target: Place | None  # None at a regeneration or the failure, which end the period
    carried: bool  # the free clock keeps its age


class Places:
    """Every place that can be reached.

    Attributes:
        starts: the place of each regenerative node.
        moves, on_time: the moves from a place at any time, and those that the calendar makes.
        obstacles: each reason why the clocks do not keep to a calendar.
    """

    def __init__(self, process: Process, stop: bool) -> None:
        self.process, self.destination = process, Regions(process, stop).destination
        self.laws = {c: process.float_law(c) for running in process.clocks for c in running}
        self.obstacles: set[str] = set()
        self.starts: dict[int, Place] = {}
        self.moves: dict[Place, list[PlaceMove]] = {}
        self.on_time: dict[Place, list[PlaceMove]] = {}
        reachable([place for node in process.start for place in self._fresh(node)], self._onward)

    def calendar(self, place: Place) -> frozenset[str]:
        return self.process.held(place.node) - {place.free}

    def region(self, place: Place) -> Region:
        return Region(place.free, place.free not in self.process.paused[place.node])

    def _fresh(self, node: int) -> Iterator[Place]:
        if self.destination(node) != FAILURE:
            self.starts[node] = self._entered(node, self.process.held(node), "", on_time=True)
            yield self.starts[node]

    def _onward(self, place: Place) -> Iterator[Place]:
        self.moves[place], self.on_time[place] = [], []
        for move in self.process.moves[place.node]:
            on_time = move.clock in self.calendar(place)
            way = self._place_move(place, move, on_time)
            (self.on_time if on_time else self.moves)[place].append(way)
            yield from [way.target] if way.target else self._fresh(move.target)

    def _place_move(self, place: Place, move: Move, on_time: bool) -> PlaceMove:
        """Where a move leads. A clock can be paused or resumed only on time."""
        kept = move.kept
        if not kept or self.destination(move.target) == FAILURE:
            return PlaceMove(move, None, carried=False)
        new = self.process.held(move.target) - kept
        target = self._entered(move.target, new, place.free if place.free in kept else "", on_time)
        carried = target.free == place.free and target.free not in new
        if not on_time and self.region(target).runs != (self.region(place).runs or not carried):
            self.obstacles.add("a clock is paused or resumed between the calendar's instants")
        return PlaceMove(move, target, carried)

    def _entered(self, node: int, new: frozenset[str], kept: str, on_time: bool) -> Place:
        """The place in which these clocks start, beside a free clock that is `kept`."""
        free = {c for c in new if not on_time or c not in self.laws or self.laws[c].has_density}
        # An atom beside a density would end at an instant that the calendar does not have.
        if on_time and any(c in self.laws and self.laws[c].atoms() for c in free):
            self.obstacles.add("a law with both a fixed and a spread part starts on the calendar")
        free |= {kept} - {""}
        if len(free) > 1:
            self.obstacles.add("two clocks that keep to no calendar overlap")
        if set(self.process.paused[node]) - free:
            self.obstacles.add("a clock on the calendar is paused")
        return Place(node, min(free, default=""))
