"""What follows one regeneration while a calendar runs, stretch after stretch.

At each instant of the calendar its moves act on the cohorts. What is due next may differ from one
place to another, so the probability divides into strands, which join again where their instants
agree. Instants are fractions, so that no rounding builds up.
"""

import itertools
import math
from collections import defaultdict
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from rpgt.time_dependent.calendars.cohorts import NEGLIGIBLE, Cohort, gathered
from rpgt.time_dependent.calendars.kinds import Kinds
from rpgt.time_dependent.calendars.mesh import Mesh
from rpgt.time_dependent.calendars.places import NoCalendarError, Place
from rpgt.time_dependent.calendars.stretch import MOST_ENTRIES, Course

_MOST_STRETCHES = 20_000  # in a period
_TRIAL = 200  # stretches, after which their number is foreseen

Dues = dict[str, Fraction]  # the instant at which each clock on the calendar ends
Strand = tuple[Fraction, tuple[tuple[str, Fraction], ...]]  # an instant, and the dues at it


class Piece(NamedTuple):
    """The outputs over one stretch, by point of its mesh."""

    start: Fraction
    end: Fraction
    mesh: Mesh
    values: np.ndarray


class Strands:
    """Follows every strand from a regeneration in one node, until it fades or meets the horizon.

    Attributes:
        pieces, atoms: the outputs between the instants, and at each of them.
        totals: of the outputs.
        left: the probability that the period lasts to the horizon.
    """

    def __init__(self, kinds: Kinds, node: int) -> None:
        """Take the strands in the order of time."""
        self.kinds, self.places = kinds, kinds.places
        self.pieces: list[Piece] = []
        self.atoms: dict[Fraction, np.ndarray] = {}
        self.totals, self.left = np.zeros(kinds.width), 0.0
        self._waiting: dict[Strand, list[Cohort]] = defaultdict(list)
        self._largest: dict[Place, np.ndarray] = {}
        start = self.places.starts[node]
        self._send(start, Fraction(0), {}, self._new(start, 1.0))
        while self._waiting:
            now, dues = strand = min(self._waiting)
            if cohorts := gathered(
                self._waiting.pop(strand), kinds.clocks, float(now), kinds.terms
            ):
                self._follow(now, dict(dues), cohorts)

    def _follow(self, now: Fraction, dues: Dues, cohorts: list[Cohort]) -> None:
        """One strand, up to its next instant."""
        length = min([self.kinds.horizon, *(due - now for due in dues.values())])
        refinement, effects = self.kinds.passed_by(cohorts, length)
        course = refinement.follow(cohorts, self._largest)
        self.pieces.append(piece := Piece(now, now + length, course.mesh, course.flows @ effects))
        self.totals += piece.mesh.weights @ piece.values
        for place, share in zip(refinement.layout.places, course.flows[-1], strict=False):
            if piece.end >= self.kinds.horizon:
                self.left += share
            elif share > NEGLIGIBLE / 100:
                self._tick(place, share, piece.end, dues, course)
        if len(self.pieces) % _TRIAL == 0:
            self._foresee(piece.end)

    def _foresee(self, now: Fraction) -> None:
        """Give up early on a period that would take too much at the pace so far."""
        fading = -math.log(max(1 - self.kinds.ended(self.totals), NEGLIGIBLE))
        more = float(self.kinds.horizon / now)
        more = max(min(more, -math.log(NEGLIGIBLE) / fading) if fading > 0 else more, 1)
        entries = sum(piece.values.size for piece in self.pieces)
        if more * len(self.pieces) > _MOST_STRETCHES or more * entries > MOST_ENTRIES:
            raise NoCalendarError

    def _tick(self, place: Place, share: float, now: Fraction, dues: Dues, course: Course) -> None:
        """Make the moves of the clock that is due. A place without one is left as it is."""
        own = {clock: dues[clock] for clock in self.places.calendar(place)}
        due = sorted(clock for clock in own if own[clock] == now)
        if len(due) > 1:
            raise self.places.process.tie(place.node, due)
        gains = self.atoms.setdefault(now, np.zeros(self.kinds.width))
        if not due:
            self._send(place, now, own, self._carried(place, share, course, place, 1.0))
        for step in (each for each in self.places.ticks[place] if each.move.clock in due):
            gains += (gained := share * self.kinds.effect(step))
            self.totals += gained
            if step.target:
                kept = {c: own[c] for c in self.places.process.kept(step.move) if c in own}
                cohorts = (
                    self._carried(place, share, course, step.target, step.move.weight)
                    if step.carried
                    else self._new(step.target, share * step.move.weight)
                )
                self._send(step.target, now, kept, cohorts)

    def _new(self, place: Place, share: float) -> list[Cohort]:
        shares = share * np.eye(1, self.kinds.nodes, place.node)
        return [Cohort(self.places.track(place), np.zeros(1), shares)]

    def _carried(
        self, place: Place, share: float, course: Course, target: Place, weight: float
    ) -> list[Cohort]:
        """The cohorts of a place, which has this share, as a move of this weight takes them on."""
        if not place.free:
            return self._new(target, share * weight)
        moved = weight * np.eye(1, self.kinds.nodes, target.node)
        return [
            each._replace(track=self.places.track(target), shares=shares * moved)
            for each in course.cohorts
            if each.track == self.places.track(place)
            and (shares := each.shares[:, [place.node]]).any()
        ]

    def _send(self, place: Place, now: Fraction, dues: Dues, cohorts: list[Cohort]) -> None:
        """Into a place at an instant. Each clock that joins the calendar gets its due time."""
        choices = [
            [(clock, dues[clock], 1.0)]
            if clock in dues
            else [
                (clock, now + Fraction(repr(float(time))), float(mass))
                for time, mass in self.places.laws[clock].atoms()
                if mass
            ]
            for clock in sorted(self.places.calendar(place))
        ]
        for choice in itertools.product(*choices):
            mass = math.prod(mass for *_, mass in choice)
            self._waiting[now, tuple((clock, due) for clock, due, _ in choice)] += [
                each._replace(shares=mass * each.shares) for each in cohorts
            ]
