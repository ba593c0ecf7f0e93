"""Two overlapping clocks on a lattice of time and ages. It keeps every jump, pulse and wave.

Let w(t, i, a, b) be the probability of being in node i with clocks of ages a and b, were neither to
have ended by its density. The true probability is w·S(a)·S(b), where S is a clock's survival. In a
step of length h, one after another:

1. each rate λ moves the share λh of a node to its target;
2. each running clock grows older by h, and the share S(a) − S(a + h) of w makes that clock's moves;
3. each fixed delay that is due ends, so the curves jump where they should.

That errs by a series in h. So several lattices are solved, and extrapolated to h = 0. The error is
from what the latest lattice changed. The work is in the number of steps, which is the last time
over the shortest time scale. If the whole distribution comes to repeat itself, the steps end there.

Each node has a matrix w, by the ages of its two clocks. An absent clock has one age.

L. F. Richardson and J. A. Gaunt, "The deferred approach to the limit", Philosophical Transactions
of the Royal Society A 226, 1927, 299-361.
"""

import math
from functools import cached_property

import numpy as np

from rpgt.core import progress
from rpgt.laws.law import Law
from rpgt.laws.profiles import age_at
from rpgt.numerics.arithmetic import SUM_TOLERANCE, TINY
from rpgt.numerics.piecewise import interpolation
from rpgt.regeneration.overlap.refinement import note_ties
from rpgt.time_dependent.contract import (
    OVERLAP_TOLERANCE,
    RELATIVE_TOLERANCE,
    SIMULTANEOUS,
    TOLERANCE,
    TOTAL,
    Method,
    Solved,
)
from rpgt.time_dependent.lattice.ages import oldest_age
from rpgt.time_dependent.lattice.steps import PER_EXIT, STENCIL, Steps, order_of_ageing

_REFINEMENTS = 1, 2, 3, 4, 6, 8, 12, 16, 24, 32  # each lattice's steps in one of the first's
_LEAST_LATTICES, _EXTRAPOLATED = 3, 5
# A density that starts as a power of t leaves an error like h^1.5, which no extrapolation removes.
# With steps that shrink by 1.4, what is still to come is then 1.5 times the last change.
_MARGIN = 2
_FEWEST_STEPS = 10  # before a time, for its error to be a series in the step
_OFF_LATTICE = 0.03  # of the unit: how far a corner may lie from a multiple of it
_MOST_SECONDS, _SPARE_SECONDS = 60, 1.5  # to reach the tolerance; to do better than it


class Lattice(Method):
    name = "lattice"

    @cached_property
    def _laws(self) -> dict[str, Law]:
        return self.question.laws

    @cached_property
    def _oldest(self) -> float:
        return max(map(oldest_age, self._laws.values()))

    @cached_property
    def _corners(self) -> np.ndarray:
        corners = np.array([float(t) for law in self._laws.values() for t in law.corners()])
        return np.unique(corners[corners > 0])

    @cached_property
    def _delays(self) -> np.ndarray:
        return np.unique([float(t) for law in self._laws.values() for t, _ in law.atoms()])

    @cached_property
    def _longest_step(self) -> float:
        """No longer than any wait for a rate, or than a quarter of the middle of any density."""
        rates = (sum(m.weight for m in moves if not m.clock) for moves in self.process.moves)
        scales = [1 / max(*rates, TINY), (self.times.max() or 1.0) / _FEWEST_STEPS / 2]
        for law in (each for each in self._laws.values() if each.has_density):
            low, high = age_at(law, 5 / 6), age_at(law, 1 / 6)
            scales.append((high - low or high) / 4)
        return min(scales)

    @cached_property
    def _unit(self) -> float:
        """A time of which every corner is a multiple, or nearly; 0 if there is none."""
        if not len(self._corners):
            return (STENCIL + 1) * self._longest_step
        units = [*self._delays, *self._corners][0] / np.arange(1, 2000)
        multiples = self._corners / units[:, None]
        misfits = np.abs(multiples - multiples.round()).max(1)
        if not (near := misfits < _OFF_LATTICE).any():
            return 0.0
        # An exact one is worth up to twice the steps.
        affordable = units >= min(units[near][0], (STENCIL + 1) * self._longest_step) / 2
        exact = affordable & (misfits < SUM_TOLERANCE)
        return float(units[exact][0] if exact.any() else units[near][0])

    @cached_property
    def _parts(self) -> int:
        """The first lattice's steps in a unit. A stencil must fit between two jumps."""
        return max(STENCIL + 1, math.ceil(self._unit / self._longest_step - SUM_TOLERANCE))

    def _loses_a_tie(self) -> bool:
        """Whether a density's end starts two atoms, of which only one has grown older by then."""
        timed = [clock for clock in order_of_ageing(self._laws) if self._laws[clock].atoms()]
        for move in (m for node in self.question.nodes for m in self.process.moves[node]):
            if move.clock in timed and self._laws[move.clock].has_density:
                new, turn = self.process.held(move.target) - move.kept, timed.index(move.clock) + 1
                if new.intersection(timed[:turn]) and new.intersection(timed[turn:]):
                    return True
        return False

    def obstacles(self) -> list[str]:
        if reasons := self.question.two_clock_obstacles():
            return reasons
        if self._loses_a_tie():
            return ["a law with both a fixed and a spread part starts two fixed delays together"]
        return [] if self._unit else ["the corners of the laws have no common divisor"]

    def _steps(self, refinement: int, last: float) -> Steps:
        return Steps(self.question, self._laws, self._unit / (self._parts * refinement), last)

    @cached_property
    def _first(self) -> Steps:
        most_steps = _MOST_SECONDS / PER_EXIT / sum(map(len, self.process.moves))
        return self._steps(1, min(self.times.max(), most_steps * self._unit / self._parts))

    def _seconds(self, lattices: int, last: float) -> float:
        steps = last / self._first.step
        return sum(n * steps * self._first.seconds(n) for n in _REFINEMENTS[:lattices])

    def cost(self) -> float:
        """As if the distribution repeated itself after a few of the longest lives."""
        settled = 10 * self._oldest
        return self._seconds(_LEAST_LATTICES + 1, min(self.times.max(), settled))

    def solve(self) -> Solved:
        """Those times that are within reach, or that follow a repeat."""
        note_ties(self.process, self.until_failure)
        found = self.question.blank()
        found.errors[self.times > 0] = np.inf
        reach = _MOST_SECONDS / self._seconds(_LEAST_LATTICES, 1.0)
        early = self.times < _FEWEST_STEPS * self._first.step
        own = ~early
        if reach < self._oldest:  # no repeat is to be hoped for
            own &= self.times <= reach
        if own.any():
            followed = self._first.follow(self.times[own].max(), reach)
            if not self._first.period:
                own &= self.times <= followed
        if own.any():
            followed = min(followed, self.times[own].max())
            found.values[own], found.errors[own] = self._extrapolated(self.times[own], followed)
        if (early := early & (self.times > 0)).any():  # they get a finer lattice of their own
            finer = Lattice(self.question._replace(times=self.times[early]))
            found.values[early], found.errors[early] = finer.solve()
        return found

    def _extrapolated(self, times: np.ndarray, followed: float) -> Solved:
        """Add finer lattices for the times that have not settled, while that is affordable."""
        found = Solved(*np.full((2, len(times), 2, self.rewards.width), np.inf))
        steps, lattices, pending = self._first, list[np.ndarray](), np.arange(len(times))
        for count, refinement in enumerate(_REFINEMENTS, start=1):
            own = times[pending]
            if refinement > 1:  # a finer one may take longer to repeat
                seconds = (self._seconds(count, 1.0) - self._seconds(count - 1, 1.0)) * followed
                progress.step(f"{self.name} {count} to t = {own[-1]:.6g}", seconds)
                steps = self._steps(refinement, min(own[-1], 2 * followed))
                if steps.follow(own[-1], 2 * followed) < own[-1] and not steps.period:
                    break
            lattices.append(self._interpolated(steps, own))
            if count < _LEAST_LATTICES:
                continue
            values, *sides = _at_step_zero(lattices)
            others = _at_step_zero(lattices[:-1])[0], _at_step_zero(lattices, fewer=1)[0]
            change = _MARGIN * np.abs(others - values).max(0)
            of_drift = sum(np.abs(side - values) for side in sides) + self._drift**2 * abs(values)
            found.values[pending] = values
            found.errors[pending] = change + of_drift + steps.least_errors(values)
            worst = self.question._replace(times=own).worst_errors(change)
            has_digits = (change <= RELATIVE_TOLERANCE * np.abs(values))[:, TOTAL].all(1)
            allowed = np.where(worst < OVERLAP_TOLERANCE / 2, _SPARE_SECONDS, _MOST_SECONDS)
            affordable = self._seconds(count + 1, 1.0) * np.minimum(own, followed) < allowed
            if not (go_on := affordable & ((worst > TOLERANCE) | ~has_digits)).any():
                break
            pending, lattices = pending[go_on], [each[:, go_on] for each in lattices]
        return found

    @cached_property
    def _drift(self) -> float:
        """The largest share by which a fixed delay misses a multiple of the unit."""
        multiples = self._delays / self._unit
        drift = np.abs(multiples.round() / multiples - 1).max(initial=0)
        return drift if drift > SUM_TOLERANCE else 0.0

    def _interpolated(self, steps: Steps, times: np.ndarray) -> np.ndarray:
        """One lattice's values; and where a jump may have drifted past a time, those beside it."""
        parts = round(self._unit / steps.step)
        positions = times / steps.step * (1 + SIMULTANEOUS)
        drifted, found = np.minimum(self._drift * positions, 1), []
        for side in (0, -drifted, drifted) if self._drift else (0,):
            first = positions.astype(int) - 1
            if len(self._corners):  # from the steps of one unit alone, which no jump parts
                begins = (positions + side).astype(int) // parts * parts
                first = np.clip(first, begins, begins + parts - STENCIL - 1)
            within = (positions - first) / (STENCIL - 1)
            weights = interpolation(np.linspace(0, 1, STENCIL), within).T[..., None, None]
            found.append(sum(each * steps.at(first + k) for k, each in enumerate(weights)))
        return np.array(found)


def _at_step_zero(lattices: list[np.ndarray], fewer: int = 0) -> np.ndarray:
    """The polynomial in the step through the finest lattices, at a step of 0."""
    used = min(len(lattices), _EXTRAPOLATED) - fewer
    refinements = np.array(_REFINEMENTS[: len(lattices)][-used:])
    weights = interpolation(refinements[0] / refinements, np.zeros(1))[0]
    return np.tensordot(weights, lattices[-used:], 1)
