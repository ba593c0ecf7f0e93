"""One lattice, followed step by step. `method.py` has the equation, and extrapolates several."""

import math
from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np

from rpgt.core.errors import ConvergenceError
from rpgt.laws.law import Law
from rpgt.numerics.arithmetic import TINY
from rpgt.time_dependent.contract import (
    ALIVE,
    FAILING,
    NOW,
    OVERLAP_TOLERANCE,
    TOTAL,
    Question,
)
from rpgt.time_dependent.lattice.ages import BLOCK, Ages, ClockAges

_FLOOR = 1e-8  # of a reward's largest value: the interpolation of ages, summed over the blocks
STENCIL = 4  # steps from which a time is interpolated
_DRIFT, _ROUNDING = 1e-6, 1e-13  # the error of repeating a period to the last time, and just once
_GONE = 1e-30  # a reliability
# Seconds: for a way out of a node in one step, and for each entry of its matrix.
PER_EXIT, _PER_ENTRY = 6e-6, 4e-10


def order_of_ageing(laws: dict[str, Law]) -> list[str]:
    """The fixed delays grow older after every density has ended.

    Or else, of two that such an end starts together, one would gain a step, and their tie be lost.
    """
    return sorted(laws, key=lambda clock: (not laws[clock].has_density, bool(laws[clock].atoms())))


class _Exit(NamedTuple):
    """The moves out of a node that have the same cause, and keep the ages of the same clocks."""

    number: int
    source: np.ndarray  # the node's matrix, turned so that a clock that loses its age is second
    clocks: tuple[Ages, Ages]  # in that order
    kept: int  # how many of them keep their ages
    targets: list[tuple[float, np.ndarray, Ages, Ages]]  # weight; matrix, turned alike; its clocks


class Steps:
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
        self.ageing = order_of_ageing(laws)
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
            PER_EXIT + _PER_ENTRY * math.prod(each.count_at(refinement) for each in way.clocks)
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
        wanted = int(last / self.step) + STENCIL + 2
        effects = np.reshape(self.effects, (-1, nodes + rewards.width))
        present, rates, gains = np.zeros(nodes), [], [np.zeros((1, rewards.width))]
        earlier, since, done = np.full(1, np.inf), 0, 0
        while True:
            probabilities = self._probabilities()
            present[list(self.held)] = [each.sum() for each in probabilities]
            if done >= min(wanted, reach / self.step + STENCIL + 2):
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
        return (done - STENCIL - 1) * self.step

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
