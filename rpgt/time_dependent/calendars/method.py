"""Two overlapping clocks, of which one keeps to a calendar, as proof tests and overhauls do.

Count time from a regeneration. A fixed delay that starts at a known instant ends at a known
instant: it is *on the calendar*. Any other clock is *free*. The method applies if no more than one
free clock has an age at a time. A *place* is a node together with its free clock (places.py).

1. The calendar's instants cut time into *intervals*. Within one, only the free clock counts, so the
   density u of its starts obeys the Markov renewal equation

       u(t) = f(t) + ∫u(x)·q(t − x)dx,

   where q is the kernel among the places, and f comes from the clocks that were running when the
   interval began. It is solved by collocation, on panels that suit hours and years at once
   (intervals.py). That gives the *flows*: an array by point of time, with each place's probability
   and then the rate at which its free clock ends.
2. The free clocks that outlast an interval are its *cohorts*: arrays of probability by age and node
   (cohorts.py). At the instant, the calendar's move takes them on, ends them, or starts a new one.
3. What is due next may differ from place to place. So the probability divides among *schedules*,
   each an instant together with the due times of the clocks on the calendar. They are followed in
   the order of time, and join where they agree. Instants are fractions, so no rounding builds up.
4. This goes on until the next regeneration. The *outputs* of that period, which are a regeneration
   in each node and then the rewards, are the kernel of an ordinary Markov renewal equation.
   renewal/method.py solves that one.

All is done twice on the same panels, with few terms and with more. The difference gives the error.
The method checks that each period keeps all its probability. Its work is in the number of instants
that a period outlasts; intervals of one length over the same places share their matrices.

H. Brunner, Collocation Methods for Volterra Integral and Related Functional Differential Equations,
Cambridge University Press, 2004.
"""

import itertools
import math
from collections import defaultdict
from fractions import Fraction
from functools import cached_property
from typing import NamedTuple

import numpy as np

from rpgt.core.errors import ConvergenceError
from rpgt.numerics.piecewise import Mesh, Piecewise
from rpgt.time_dependent.calendars.cohorts import NEGLIGIBLE, Cohort, gathered
from rpgt.time_dependent.calendars.intervals import MOST_ENTRIES, Intervals, too_much_work
from rpgt.time_dependent.calendars.places import Place, Places
from rpgt.time_dependent.contract import ALIVE, FAILING, SIMULTANEOUS, Method, Solved
from rpgt.time_dependent.renewal.method import RenewalEquation
from rpgt.time_dependent.renewal.periods import RULE, TimedPeriod

_ROUGH_TERMS, _FINE_TERMS = 7, 10
_BEYOND = 1.3  # the grid's last cells reach past the last time
_LEAST_RELATIVE, _LEAST = 1e-7, 1e-14  # errors that both solutions may share
_MARGIN = 3  # both may miss a little of a sharp rise just after an instant
_LEAK = 1e-5  # of a period's probability: ten times what the panels are refined to
_MOST_INTERVALS = 20_000  # in a period
_TRIAL = 200  # intervals, after which their number is foreseen
_SECONDS = 5e-3  # for one place in one interval

DueTimes = dict[str, Fraction]  # the instant at which each clock on the calendar ends
Schedule = tuple[Fraction, tuple[tuple[str, Fraction], ...]]  # an instant, and the due times at it


class Calendar(Method):
    name = "calendar"

    @cached_property
    def _places(self) -> Places:
        return Places(self.process, self.until_failure)

    def obstacles(self) -> list[str]:
        return self.question.two_clock_obstacles() or sorted(self._places.obstacles)

    def cost(self) -> float:
        """As if a period lasted to the last time, with an instant after each mean fixed delay."""
        places = self._places
        delays = [float(places.laws[c].mean()) for p in places.moves for c in places.calendar(p)]
        intervals = 1 + self.times.max() / max(delays, default=math.inf)
        return _SECONDS * len(places.moves) * min(intervals, _MOST_INTERVALS)

    def solve(self) -> Solved:
        """The rough solution finds the panels, and the fine one keeps them."""
        horizon = _BEYOND * (float(self.times.max()) or 1.0)
        intervals = Intervals(self._places, self.rewards, horizon, _ROUGH_TERMS)

        def solved() -> Solved:
            periods = {n: _Period(intervals, n).timed() for n in sorted(self._places.starts)}
            return RenewalEquation(self.question, periods, _LEAST).solve()

        rough = solved()
        intervals.freeze(_FINE_TERMS)
        values, errors = solved()
        finite, other = (np.nan_to_num(each, posinf=0) for each in (values, rough.values))
        errors = _MARGIN * (errors + np.abs(finite - other))
        return Solved(values, errors + _LEAST_RELATIVE * np.abs(finite) + _LEAST)


def _is_due(time: Fraction, now: Fraction) -> bool:
    """Seven times 8760/7 is a year, though the floats say otherwise."""
    return time == now or float(time) <= float(now) * (1 + SIMULTANEOUS)


class _Piece(NamedTuple):
    """The outputs over one interval, by point of its mesh."""

    start: Fraction
    end: Fraction
    mesh: Mesh
    values: np.ndarray


class _Period:
    """All that follows a regeneration in one node, until it fades or meets the horizon.

    Attributes:
        pieces, atoms: the outputs between the instants, and at each of them.
        totals: of the outputs.
        left: the probability that the period lasts to the horizon.
    """

    def __init__(self, intervals: Intervals, node: int) -> None:
        """Take the schedules in the order of time."""
        self.intervals, self.places = intervals, intervals.places
        self.pieces: list[_Piece] = []
        self.atoms: dict[Fraction, np.ndarray] = {}
        self.totals, self.left = np.zeros(intervals.outputs), 0.0
        self._waiting: dict[Schedule, list[Cohort]] = defaultdict(list)
        self._largest: dict[Place, np.ndarray] = {}
        start = self.places.starts[node]
        self._schedule(start, Fraction(0), {}, self._new(start, 1.0))
        while self._waiting:
            now, due_times = first = min(self._waiting)
            waiting = self._waiting.pop(first)
            if cohorts := gathered(waiting, intervals.clocks, float(now), intervals.terms):
                self._follow(now, dict(due_times), cohorts)

    @property
    def ended(self) -> float:
        """The probability that the period has ended so far."""
        return float(self.totals[: self.intervals.nodes].sum() + self.totals[FAILING])

    def _follow(self, now: Fraction, due_times: DueTimes, cohorts: list[Cohort]) -> None:
        """One schedule, up to its next instant."""
        length = min([self.intervals.horizon, *(due - now for due in due_times.values())])
        interval, effects = self.intervals.passed_by(cohorts, length)
        passage = interval.follow(cohorts, self._largest)
        self.pieces.append(
            piece := _Piece(now, now + length, passage.mesh, passage.flows @ effects)
        )
        self.totals += piece.mesh.weights @ piece.values
        for place, share in zip(interval.layout.places, passage.flows[-1], strict=False):
            if piece.end >= self.intervals.horizon:
                self.left += share
            elif share > NEGLIGIBLE / 100:
                self._at_instant(place, share, piece.end, due_times, passage.cohorts)
        if len(self.pieces) % _TRIAL == 0:
            self._foresee(piece.end)

    def _foresee(self, now: Fraction) -> None:
        """Give up early on a period that would take too much at the pace so far."""
        fading = -math.log(max(1 - self.ended, NEGLIGIBLE))
        more = float(self.intervals.horizon / now)
        more = max(min(more, -math.log(NEGLIGIBLE) / fading) if fading > 0 else more, 1)
        entries = sum(piece.values.size for piece in self.pieces)
        if more * len(self.pieces) > _MOST_INTERVALS or more * entries > MOST_ENTRIES:
            raise too_much_work()

    def _at_instant(
        self, place: Place, share: float, now: Fraction, due_times: DueTimes, cohorts: list[Cohort]
    ) -> None:
        """Make the moves of the first clock that is due. A place without one is left as it is."""
        process, own = self.places.process, {c: due_times[c] for c in self.places.calendar(place)}
        due = [c for c in process.clocks[place.node] if c in own and _is_due(own[c], now)]
        if len(due) > 1:
            process.note_tie(place.node, due)
        gains = self.atoms.setdefault(now, np.zeros(self.intervals.outputs))
        if not due:
            self._schedule(place, now, own, self._carried(place, share, cohorts, place, 1.0))
        for way in (each for each in self.places.on_time[place] if each.move.clock in due[:1]):
            move, target, carried = way
            gains += (gained := share * self.intervals.effect(way))
            self.totals += gained
            if target:
                kept = {clock: own[clock] for clock in move.kept if clock in own}
                if carried:
                    later = self._carried(place, share, cohorts, target, move.weight)
                else:
                    later = self._new(target, share * move.weight)
                self._schedule(target, now, kept, later, share * move.weight)

    def _new(self, place: Place, share: float) -> list[Cohort]:
        shares = share * np.eye(1, self.intervals.nodes, place.node)
        return [Cohort(self.places.region(place), np.zeros(1), shares)]

    def _carried(
        self, place: Place, share: float, cohorts: list[Cohort], target: Place, weight: float
    ) -> list[Cohort]:
        """The cohorts of a place, which has this share, as a move of this weight takes them on."""
        if not place.free:
            return self._new(target, share * weight)
        moved = weight * np.eye(1, self.intervals.nodes, target.node)
        return [
            each._replace(region=self.places.region(target), shares=shares * moved)
            for each in cohorts
            if each.region == self.places.region(place)
            and (shares := each.shares[:, [place.node]]).any()
        ]

    def _schedule(
        self, place: Place, now: Fraction, kept: DueTimes, cohorts: list[Cohort], share: float = 0
    ) -> None:
        """Into a place at an instant. Each clock that joins the calendar gets its due time.

        If another clock is due at this very instant, it moves the `share` on at once.
        """

        def choices(clock: str) -> list[tuple[tuple[str, Fraction], float]]:
            if clock in kept:
                return [((clock, kept[clock]), 1.0)]
            atoms = ((float(time), float(p)) for time, p in self.places.laws[clock].atoms() if p)
            return [((clock, now + Fraction(repr(time))), p) for time, p in atoms]

        for choice in itertools.product(*map(choices, sorted(self.places.calendar(place)))):
            mass = math.prod(p for _, p in choice)
            due_times = tuple(due for due, _ in choice)
            own = [each._replace(shares=mass * each.shares) for each in cohorts]
            if any(_is_due(time, now) for _, time in due_times):
                self._at_instant(place, mass * share, now, dict(due_times), own)
            else:
                self._waiting[now, due_times] += own

    def timed(self) -> TimedPeriod:
        """The outputs that are in use, with the exits scaled so that no probability leaks."""
        if not (leak := abs(self.ended + self.left - 1)) < _LEAK:
            raise ConvergenceError(f"a period of the calendar lost {leak:.0e} of its probability")
        nodes, used = self.intervals.nodes, self.totals != 0
        used[[nodes + ALIVE, FAILING]] = True
        targets = np.flatnonzero(used[:nodes]).tolist()
        densities = self._added(used, alive=len(targets))
        atoms = [(float(time), gains[used]) for time, gains in sorted(self.atoms.items())]
        exits = [*range(len(targets)), FAILING]
        ended = densities.masses()[:, exits].sum() + sum(gains[exits].sum() for _, gains in atoms)
        if ended > 0.5:  # with less, the period is seldom repeated, and a leak cannot grow
            for each in (densities.coefficients, *(gains for _, gains in atoms)):
                each[..., exits] *= (1 - self.left) / ended
        return TimedPeriod(densities, atoms, targets, np.flatnonzero(used[nodes:]))

    def _added(self, used: np.ndarray, alive: int) -> Piecewise:
        """The sum of the pieces, on the edges of them all, for as long as anything is alive."""
        owns = [np.append(float(p.start) + p.mesh.edges[:-1], float(p.end)) for p in self.pieces]
        mesh = Mesh(np.unique(np.concatenate(owns)), RULE)
        if len(mesh.points) * used.sum() > MOST_ENTRIES:
            raise too_much_work()
        values = np.zeros((*mesh.by_panel.shape, used.sum()))
        for piece, own in zip(self.pieces, owns, strict=True):
            span = slice(*np.searchsorted(mesh.edges, own[[0, -1]]))
            values[span] += piece.mesh.at(piece.values[:, used], mesh.by_panel[span] - own[0])
        lasting = np.flatnonzero(np.abs(values[:, 0, alive]) > NEGLIGIBLE)[-1] + 1
        return Mesh(mesh.edges[: lasting + 1], RULE).fitted(values[:lasting])
