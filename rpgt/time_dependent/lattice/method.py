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
from collections import defaultdict
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from rpgt.core import progress
from rpgt.core.errors import ConvergenceError
from rpgt.laws.law import Law
from rpgt.laws.profiles import age_at
from rpgt.numerics.arithmetic import SUM_TOLERANCE, TINY
from rpgt.numerics.piecewise import interpolation
from rpgt.regeneration.overlap.refinement import note_ties
from rpgt.time_dependent.contract import (
    ALIVE,
    FAILING,
    NOW,
    OVERLAP_TOLERANCE,
    RELATIVE_TOLERANCE,
    SIMULTANEOUS,
    TOLERANCE,
    TOTAL,
    Method,
    Question,
    Solved,
)
from rpgt.time_dependent.lattice.ages import BLOCK, Ages, ClockAges, oldest_age

_REFINEMENTS = 1, 2, 3, 4, 6, 8, 12, 16, 24, 32  # each lattice's steps in one of the first's
_LEAST_LATTICES, _EXTRAPOLATED = 3, 5
# A density that starts as a power of t leaves an error like h^1.5, which no extrapolation removes.
# With steps that shrink by 1.4, what is still to come is then 1.5 times the last change.
_MARGIN = 2
_FLOOR = 1e-8  # of a reward's largest value: the interpolation of ages, summed over the blocks
_STENCIL = 4  # steps from which a time is interpolated
_FEWEST_STEPS = 10  # before a time, for its error to be a series in the step
_OFF_LATTICE = 0.03  # of the unit: how far a corner may lie from a multiple of it
_DRIFT, _ROUNDING = 1e-6, 1e-13  # the error of repeating a period to the last time, and just once
_GONE = 1e-30  # a reliability
# Seconds: for a way out of a node in one step, and for each entry of its matrix.
_PER_EXIT, _PER_ENTRY = 6e-6, 4e-10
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
            return (_STENCIL + 1) * self._longest_step
        units = [*self._delays, *self._corners][0] / np.arange(1, 2000)
        multiples = self._corners / units[:, None]
        misfits = np.abs(multiples - multiples.round()).max(1)
        if not (near := misfits < _OFF_LATTICE).any():
            return 0.0
        # An exact one is worth up to twice the steps.
        affordable = units >= min(units[near][0], (_STENCIL + 1) * self._longest_step) / 2
        exact = affordable & (misfits < SUM_TOLERANCE)
        return float(units[exact][0] if exact.any() else units[near][0])

    @cached_property
    def _parts(self) -> int:
        """The first lattice's steps in a unit. A stencil must fit between two jumps."""
        return max(_STENCIL + 1, math.ceil(self._unit / self._longest_step - SUM_TOLERANCE))

    def _loses_a_tie(self) -> bool:
        """Whether a density's end starts two atoms, of which only one has grown older by then."""
        timed = [clock for clock in _order_of_ageing(self._laws) if self._laws[clock].atoms()]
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

    def _steps(self, refinement: int, last: float) -> "_Steps":
        return _Steps(self.question, self._laws, self._unit / (self._parts * refinement), last)

    @cached_property
    def _first(self) -> "_Steps":
        most_steps = _MOST_SECONDS / _PER_EXIT / sum(map(len, self.process.moves))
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

    def _interpolated(self, steps: "_Steps", times: np.ndarray) -> np.ndarray:
        """One lattice's values; and where a jump may have drifted past a time, those beside it."""
        parts = round(self._unit / steps.step)
        positions = times / steps.step * (1 + SIMULTANEOUS)
        drifted, found = np.minimum(self._drift * positions, 1), []
        for side in (0, -drifted, drifted) if self._drift else (0,):
            first = positions.astype(int) - 1
            if len(self._corners):  # from the steps of one unit alone, which no jump parts
                begins = (positions + side).astype(int) // parts * parts
                first = np.clip(first, begins, begins + parts - _STENCIL - 1)
            within = (positions - first) / (_STENCIL - 1)
            weights = interpolation(np.linspace(0, 1, _STENCIL), within).T[..., None, None]
            found.append(sum(each * steps.at(first + k) for k, each in enumerate(weights)))
        return np.array(found)


def _order_of_ageing(laws: dict[str, Law]) -> list[str]:
    """The fixed delays grow older after every density has ended.

    Or else, of two that such an end starts together, one would gain a step, and their tie be lost.
    """
    return sorted(laws, key=lambda clock: (not laws[clock].has_density, bool(laws[clock].atoms())))


def _at_step_zero(lattices: list[np.ndarray], fewer: int = 0) -> np.ndarray:
    """The polynomial in the step through the finest lattices, at a step of 0."""
    used = min(len(lattices), _EXTRAPOLATED) - fewer
    refinements = np.array(_REFINEMENTS[: len(lattices)][-used:])
    weights = interpolation(refinements[0] / refinements, np.zeros(1))[0]
    return np.tensordot(weights, lattices[-used:], 1)


class _Exit(NamedTuple):
    """The moves out of a node that have the same cause, and keep the ages of the same clocks."""

    number: int
    source: np.ndarray  # the node's matrix, turned so that a clock that loses its age is second
    clocks: tuple[Ages, Ages]  # in that order
    kept: int  # how many of them keep their ages
    targets: list[tuple[float, np.ndarray, Ages, Ages]]  # weight; matrix, turned alike; its clocks


class _Steps:
    """One lattice.

    Attributes:
        table: the rewards after each step, by step, NOW or TOTAL, and reward.
        period: the steps after which they repeat; 0 if they were not seen to.
        leak: the probability that it lost or gained on the way.
    """

    def __init__(self, question: Question, laws: dict[str, Law], step: float, last: float) -> None:
        """Give each node its matrix, and sort the moves by their cause."""
        process, self.question, self.step, self.period = question.process, question, step, 0
        paused, count = set().union(*process.paused), int(last / step) + 2 * BLOCK
        self.clocks = {c: ClockAges(law, step, count, c in paused) for c, law in laws.items()}
        self.ages: dict[str, Ages] = {"": Ages(), **self.clocks}
        nodes = question.nodes
        self.held = {node: (*sorted(process.held(node)), "", "")[:2] for node in nodes}
        self.matrix = {
            node: np.zeros([len(self.ages[c].survival) for c in held])
            for node, held in self.held.items()
        }
        self.running = {
            clock: [self._turned(node, clock)[0] for node in nodes if clock in process.clocks[node]]
            for clock in laws
        }
        self.ageing = _order_of_ageing(laws)
        self.exits: dict[str | None, list[_Exit]] = defaultdict(list)
        self.staying: list[tuple[np.ndarray, float]] = []
        self.effects: list[np.ndarray] = []  # of each exit, on each node and then on each reward
        for node in nodes:
            self._add_exits(node)
        for node, share in question.start.items():
            self.matrix[node][tuple(self.ages[c].new for c in self.held[node])] = share

    def _turned(self, node: int, clock: str) -> tuple[np.ndarray, Ages, Ages]:
        """A node's matrix with this clock first, and the ages along its two axes."""
        first, second = self.held[node]
        if clock == first:
            return self.matrix[node], self.ages[first], self.ages[second]
        return self.matrix[node].T, self.ages[second], self.ages[first]

    def _add_exits(self, node: int) -> None:
        """Group the moves out of a node into exits."""
        process, rewards = self.question.process, self.question.rewards
        groups = defaultdict(list)
        for move in process.moves[node]:
            kept = tuple(sorted(move.kept)) if move.target in self.held else ()
            groups[move.clock, kept].append(move)
        for (cause, kept), moves in groups.items():
            first = kept[0] if kept else next(c for c in self.held[node] if c != cause)
            effect, targets = np.zeros(len(process.names) + rewards.width), []
            for move in moves:
                weight = move.weight if cause else move.weight * self.step
                effect[node] -= weight
                effect[move.target if move.target in self.held else FAILING] += weight
                effect[len(process.names) :] += weight * rewards.of(move)
                if move.target in self.held:
                    targets.append((weight, *self._turned(move.target, first)))
            source, one, other = self._turned(node, first)
            self.exits[cause].append(
                _Exit(len(self.effects), source, (one, other), len(kept), targets)
            )
            self.effects.append(effect)
        if rate := sum(move.weight for move in process.moves[node] if not move.clock):
            self.staying.append((self.matrix[node], 1 - rate * self.step))

    def seconds(self, refinement: int) -> float:
        """For one step of a lattice that is so much finer."""
        return sum(
            _PER_EXIT + _PER_ENTRY * math.prod(each.count_at(refinement) for each in way.clocks)
            for ways in self.exits.values()
            for way in ways
        )

    def _probabilities(self) -> list[np.ndarray]:
        """For each node, by the ages of its clocks."""
        return [
            self.ages[first].survival[:, None] * self.matrix[node] * self.ages[second].survival
            for node, (first, second) in self.held.items()
        ]

    def follow(self, last: float, reach: float) -> float:
        """Fill the table up to the last time, the reach or a repeat. Gives the time reached.

        A step never widens the gap between two distributions. So the gap that one period leaves,
        times the periods that are still to come, bounds the error of repeating it.
        """
        rewards, nodes = self.question.rewards, len(self.question.process.names)
        wanted = int(last / self.step) + _STENCIL + 2
        effects = np.reshape(self.effects, (-1, nodes + rewards.width))
        present, rates, gains = np.zeros(nodes), [], [np.zeros((1, rewards.width))]
        earlier, since, done = np.full(1, np.inf), 0, 0
        while True:
            probabilities = self._probabilities()
            present[list(self.held)] = [each.sum() for each in probabilities]
            if done >= min(wanted, reach / self.step + _STENCIL + 2):
                break
            alive = max(present.sum(), _GONE)
            shape = np.concatenate([each.ravel() for each in probabilities]) / alive
            gap = np.abs(shape - earlier).sum()
            if done and (alive == _GONE or gap < max(_DRIFT * (done - since) / wanted, _ROUNDING)):
                self.period = done - since
                break
            if done > 1.25 * since:  # Brent's way to find a period of any length
                earlier, since = shape, done
            changes = np.array([self._one_step() for _ in range(BLOCK)]) @ effects
            before = present + np.cumsum(changes[:, :nodes], axis=0) - changes[:, :nodes]
            rates.append(before @ rewards.per_time)
            gains.append(self.step * rates[-1] + changes[:, nodes:])
            done += BLOCK
        now = np.vstack([*rates, present @ rewards.per_time])
        self.table = np.stack([now, np.cumsum(np.vstack(gains), axis=0)], axis=1)
        self.leak = np.ptp(self.table[:, NOW, ALIVE] + self.table[:, TOTAL, FAILING])
        if not self.leak < OVERLAP_TOLERANCE:
            raise ConvergenceError(f"a lattice lost {self.leak:.0e} of its probability")
        return (done - _STENCIL - 1) * self.step

    def _one_step(self) -> list[float]:
        """The rates, the densities and the fixed delays. Gives the probability of each exit."""
        flows = [0.0] * len(self.effects)
        leaving = self._leaving(None, flows)
        for matrix, share in self.staying:
            matrix *= share
        self._arrive(leaving)
        for clock in self.ageing:
            ages = self.clocks[clock]
            leaving = self._leaving(clock, flows, ages.ending) if ages.has_density else []
            ages.grow_older(self.running[clock])
            self._arrive(leaving)
        for clock, matrices in self.running.items():
            ages = self.clocks[clock]
            if len(due := ages.due):
                leaving = self._leaving(clock, flows, ages.hazards * ages.survival[due], due)
                for matrix in matrices:
                    matrix[due] *= 1 - ages.hazards[:, None]
                self._arrive(leaving)
        return flows

    def _leaving(
        self, cause: str | None, flows: list[float], shares: Any = None, ages: Any = slice(None)
    ) -> list[tuple[_Exit, Any]]:
        """What takes each exit of one cause, by the ages that it keeps.

        Of the cause's clock, these `shares` of these `ages` end. The rates take from every age.
        """
        leaving = []
        for way in self.exits[cause]:
            first, second = way.clocks
            if way.kept == 2:
                flow = way.source.copy()
                probability = first.survival.dot(flow).dot(second.survival)
            else:
                flow = way.source[:, ages].dot(shares if cause else second.survival)
                probability = first.survival.dot(flow)
            flows[way.number] += probability
            leaving.append((way, flow if way.kept else probability))
        return leaving

    def _arrive(self, leaving: list[tuple[_Exit, Any]]) -> None:
        for way, flow in leaving:
            for weight, matrix, first, second in way.targets:
                if way.kept == 2:
                    matrix += weight * flow
                elif way.kept == 1:
                    matrix[:, second.new] += weight * flow
                else:
                    matrix[first.new, second.new] += weight * flow

    def at(self, steps: np.ndarray) -> np.ndarray:
        """The rewards after these steps, with the density of failure over the step that follows."""
        found = self._repeated(steps)
        failing = self._repeated(steps + 1)[:, TOTAL, FAILING] - found[:, TOTAL, FAILING]
        found[:, NOW, FAILING] = failing / self.step
        return found

    def _repeated(self, steps: np.ndarray) -> np.ndarray:
        """The table, with its last period repeated for ever, less what fails in each."""
        beyond = steps >= len(self.table)
        turns = np.where(beyond, (steps - len(self.table)) // max(self.period, 1) + 1, 0)
        found = self.table[steps - turns * self.period]
        if beyond.any():
            first = self.table[-1 - self.period]
            gained = self.table[-1, TOTAL] - first[TOTAL]
            loss = np.clip(gained[FAILING] / max(first[NOW, ALIVE], TINY), TINY, 1 - _ROUNDING)
            decay = turns[beyond, None] * np.log1p(-loss)
            within = np.exp(decay) * (found[beyond, TOTAL] - first[TOTAL])
            found[beyond, TOTAL] = first[TOTAL] - gained * np.expm1(decay) / loss + within
            found[beyond, NOW] *= np.exp(decay)
        return found

    def least_errors(self, values: np.ndarray) -> np.ndarray:
        """What every lattice may share: a leak of probability, and the error of a repeat."""
        errors = (self.leak + _FLOOR + (_DRIFT if self.period else 0)) * np.abs(values)
        errors[:, NOW] += _FLOOR * np.abs(self.table[:, NOW]).max(0)
        return errors
