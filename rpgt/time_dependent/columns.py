"""What every solver over time is asked for, and what it gives."""

import math
from collections.abc import Iterable, Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from rpgt.model.measures import Reward
from rpgt.numerics.arithmetic import SUM_TOLERANCE
from rpgt.regeneration.process import Move, Process

TOLERANCE = 1e-6  # of a probability
RELATIVE_TOLERANCE = 1e-4  # of a small unreliability or unavailability
SMALLEST = 1e-18  # the least of them that keeps its digits
OVERLAP_TOLERANCE = 1e-4

# The first column is 1 in every node, and the last one counts the first failure.
ALIVE, FAILING = 0, -1


class Columns(NamedTuple):
    """What each column earns per unit of time in each node, and at each of the transitions."""

    worth: np.ndarray
    counts: np.ndarray  # with a last row of zeros, for a step from phase to phase
    small: tuple[int, ...]  # those that must keep their digits, however small

    def of(self, move: Move) -> np.ndarray:
        return self.counts[-1 if move.transition is None else move.transition]


class Solved(NamedTuple):
    """Both are by time, then at that time or up to it, then by column."""

    values: np.ndarray
    errors: np.ndarray


def columns_of(process: Process, wanted: Sequence[Reward], small: tuple[int, ...] = ()) -> Columns:
    model = process.model
    worth = np.zeros((len(model.states), len(wanted) + 2))
    counts = np.zeros((len(model.transitions) + 1, len(wanted) + 2))
    worth[:, ALIVE] = 1
    for column, reward in enumerate(wanted, start=1):
        for state, value in reward.states:
            worth[state, column] = process.values(value)
        counts[list(reward.transitions), column] = 1
    return Columns(worth[process.states], counts, small)


def lattice_of(corners: Iterable[float]) -> float:
    """The longest time that divides them all; of those that have none in common, the shortest's."""
    shortest, *others = sorted(corners) or [math.inf]
    parts = 1
    for corner in others:
        ratio = Fraction(corner / shortest).limit_denominator(1000)
        if abs(ratio * shortest - corner) < SUM_TOLERANCE * corner:
            parts = math.lcm(parts, ratio.denominator)
    return shortest / parts if parts <= 10_000 else shortest
