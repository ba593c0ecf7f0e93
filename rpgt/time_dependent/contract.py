"""What a method over time is asked, what it gives back, and how to add one.

Every measure over time is a *reward*: something earned at a rate in some nodes, as uptime is, or in
a lump at some moves, as a visit is. A `Question` asks for the mean rate of each reward at each
time, and for its mean total up to that time. The process starts at time 0 with every clock new.

To add a method:

1. Write a file that opens with its equation, the shapes of its arrays and its source.
2. In it, subclass `Method`: give it a `name`, and write `obstacles`, `cost` and `solve`.
3. Put the class in `table.METHODS`, in the row that suits its accuracy.
4. Give it tests of its own against its equation, in tests/time_dependent/test_methods.py, and a
   section in docs/over-time.md.

A method has four ways to give no answer, and each has one meaning:

| it means                       | the method                   | the table then                |
| ------------------------------ | ---------------------------- | ----------------------------- |
| I do not apply                 | lists its `obstacles`        | asks the next                 |
| these times are beyond me      | gives them an infinite error | asks the next for those times |
| the work has passed my limit   | raises `LimitError`          | asks the next                 |
| my own check failed            | raises `ConvergenceError`    | warns, and asks the next      |

Anything else that it raises reaches the user, so a bug never changes the method in silence.
"""

import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from fractions import Fraction
from graphlib import TopologicalSorter
from typing import ClassVar, NamedTuple

import numpy as np

from rpgt.core.errors import listing
from rpgt.laws.law import Law
from rpgt.model.measures import Reward
from rpgt.numerics.arithmetic import SUM_TOLERANCE
from rpgt.regeneration.embedded import meets_overlap
from rpgt.regeneration.process import Move, Process

TOLERANCE = 1e-6  # of a probability
OVERLAP_TOLERANCE = 1e-4  # of a probability, where two clocks overlap
NO_ANSWER = 0.01  # there, a probability with such an error is not given at all
RELATIVE_TOLERANCE = 1e-4  # of a small unreliability or unavailability
SMALLEST = 1e-18  # the least of them that keeps its digits
SIMULTANEOUS = 1e-13  # times that differ by this share are one time, but for rounding

NOW, TOTAL = 0, 1  # along the second axis of an answer: at a time, and up to it
# Along the last axis. The first reward is 1 in every node, and the last counts the first failure.
ALIVE, FAILING = 0, -1


class Rewards(NamedTuple):
    """What each reward earns."""

    per_time: np.ndarray  # (nodes, rewards)
    per_move: np.ndarray  # (transitions, rewards)
    small: tuple[int, ...]  # those that must keep their digits, however small

    @property
    def width(self) -> int:
        """How many they are."""
        return self.per_time.shape[1]

    @property
    def is_share(self) -> np.ndarray:
        """Which of them are earned with time, so that their rate is a probability."""
        return np.count_nonzero(self.per_time, axis=0) > 0

    def of(self, move: Move) -> np.ndarray:
        return (
            self.per_move[move.made[0]]
            if len(move.made) == 1
            else self.per_move[[*move.made]].sum(0)
        )


def rewards_of(process: Process, wanted: Sequence[Reward], small: tuple[int, ...] = ()) -> Rewards:
    """The wanted ones, between ALIVE and FAILING."""
    model = process.model
    per_time = np.zeros((len(model.states), len(wanted) + 2))
    per_move = np.zeros((len(model.transitions), len(wanted) + 2))
    per_time[:, ALIVE] = 1
    for index, reward in enumerate(wanted, start=1):
        for state, value in reward.states:
            per_time[state, index] = process.values(value)
        np.add.at(per_move[:, index], list(reward.transitions), 1)
    return Rewards(per_time[process.states], per_move, small)


class Question(NamedTuple):
    """The rewards of a process at rising times. With `until_failure`, a failure ends all."""

    process: Process
    rewards: Rewards
    times: np.ndarray
    until_failure: bool

    def ends_in(self, node: int) -> bool:
        return self.until_failure and self.process.failed(node)

    @property
    def nodes(self) -> list[int]:
        """Those in which the process goes on."""
        return [node for node in range(len(self.process.names)) if not self.ends_in(node)]

    @property
    def start(self) -> dict[int, float]:
        """The probability of each first node, less those in which all has ended already."""
        return {node: p for node, p in self.process.start.items() if not self.ends_in(node)}

    @property
    def laws(self) -> dict[str, Law]:
        """Of the general clocks that count, in the order in which they fire at a tie."""
        process, order = self.process, TopologicalSorter[str]()
        for node in self.nodes:
            for clock in (*process.clocks[node], *process.paused[node]):
                order.add(clock)
            for earlier, later in itertools.pairwise(process.clocks[node]):
                order.add(later, earlier)
        return {clock: process.float_law(clock) for clock in order.static_order()}

    @property
    def overlaps(self) -> bool:
        """Whether a general clock keeps its age while another starts, ends or pauses."""
        return meets_overlap(self.process, self.until_failure)

    def two_clock_obstacles(self) -> list[str]:
        """Why a method for two overlapping clocks is not the one to ask."""
        process = self.process
        for node in self.nodes:
            if len(held := process.held(node)) > 2:
                ending = process.ending[node] if process.ending else {}
                clocks = listing(own for c in sorted(held) for own in ending.get(c, (c,)))
                state = process.model.place("state", process.states[node])
                return [f"at most two general clocks may overlap, and {state} has {clocks}"]
        return [] if self.overlaps else ["no clocks overlap"]

    def worst_errors(self, errors: np.ndarray) -> np.ndarray:
        """By time, the largest error of a probability, or of a total for each unit of time."""
        shares, totals = errors[:, NOW, self.rewards.is_share], errors[:, TOTAL]
        mean_rates = totals[:, :FAILING] / np.maximum(self.times, 1)[:, None]
        worst = np.column_stack([shares, mean_rates, totals[:, FAILING]]).max(1)
        return np.where(np.isnan(worst), np.inf, worst)

    def blank(self) -> "Solved":
        return Solved(*np.zeros((2, len(self.times), 2, self.rewards.width)))


class Solved(NamedTuple):
    """Values and their absolute errors, each by time, then NOW or TOTAL, then reward."""

    values: np.ndarray
    errors: np.ndarray


class Method(ABC):
    """One way to answer a question. Making one does no work."""

    name: ClassVar[str]  # as `Transient.method` gives it

    def __init__(self, question: Question) -> None:
        self.question = question
        self.process, self.rewards, self.times, self.until_failure = question

    @abstractmethod
    def obstacles(self) -> list[str]:
        """Every reason why it does not apply, in the user's words; none if it does."""

    @abstractmethod
    def cost(self) -> float:
        """The seconds that `solve` is predicted to take, to within about a factor of ten."""

    @abstractmethod
    def solve(self) -> Solved:
        """The values, just after any jump, and errors that rest on what was computed."""


def common_divisor(corners: Iterable[float]) -> float:
    """The longest time that divides them all; of those that have none in common, the shortest's."""
    shortest, *others = sorted(corners) or [math.inf]
    parts = 1
    for corner in others:
        ratio = Fraction(corner / shortest).limit_denominator(1000)
        if abs(ratio * shortest - corner) < SUM_TOLERANCE * corner:
            parts = math.lcm(parts, ratio.denominator)
    return shortest / parts if parts <= 10_000 else shortest


def shortest_cycle(delays: np.ndarray) -> float:
    """From the delays between nodes, which are infinite where there is no move."""
    from scipy.sparse import csr_array  # models of rates alone do without these
    from scipy.sparse.csgraph import shortest_path

    # The graph routines take a very short time for no edge at all, so the matrix is sparse.
    ways = shortest_path(csr_array(np.where(np.isfinite(delays), delays, 0)))
    return float((delays + ways.T).min())
