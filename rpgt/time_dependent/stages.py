"""Rates between the instants of one calendar, as under proof tests. It is exact but for rounding.

One fixed delay runs at a time, and nothing cuts it short. So time falls into *stages* that are
known in advance, and that come round again after a period. In a stage of length d with the rates Q,
which ends with the moves J, the probabilities of the nodes go from p to

    p·exp(Qt) at the time t within it,        and p·exp(Qd)·J in the next.

The product of those matrices over a period is squared again and again, so a late time costs no more
than an early one. Nothing is subtracted, so small probabilities keep their digits.

The probabilities are rows, one for each time. The last column is for the runs that have failed.

This is the multi-phase Markov model of IEC 61508-6:2010, annex B.
"""

import math
from collections.abc import Iterable

import numpy as np
from scipy.sparse import csr_array

from rpgt.core import limits
from rpgt.core.reachability import reachable
from rpgt.time_dependent.contract import FAILING, NOW, SIMULTANEOUS, TOTAL, Method, Question, Solved
from rpgt.time_dependent.markov import by_doubling, short_step

_TERMS = 60  # of a series for under one jump; each reaches one node further
_PRODUCTS_IN_A_SECOND = 1e10
_DOUBLINGS = 40  # of a stage's short step, and of the period


class Stages(Method):
    name = "stages"

    @property
    def _nodes(self) -> tuple[list[tuple[int, ...]], int] | None:
        """The nodes of each stage, and the stage after the last; None without fixed dates."""
        if (key := ("stages", self.until_failure)) not in self.process.cache:
            self.process.cache[key] = self._find_nodes()
        return self.process.cache[key]

    def _find_nodes(self) -> tuple[list[tuple[int, ...]], int] | None:
        found: dict[tuple[int, ...], int] = {}
        nodes = self._by_rates(self.question.start)
        while nodes not in found:
            if len(found) > 2 * limits.CALENDAR_INSTANTS or not self._has_one_delay(nodes):
                return None
            found[nodes] = len(found)
            moves = (move for node in nodes for move in self.process.moves[node])
            nodes = self._by_rates(move.target for move in moves if move.clock)
        return list(found), found[nodes]

    def _by_rates(self, entered: Iterable[int]) -> tuple[int, ...]:
        """The nodes to which rates lead from these."""
        moves, ends_in = self.process.moves, self.question.ends_in
        found = reachable(
            entered, lambda i: (m.target for m in moves[i] if not m.clock and not ends_in(i))
        )
        return tuple(sorted(node for node in found if not ends_in(node)))

    def _has_one_delay(self, nodes: tuple[int, ...]) -> bool:
        process = self.process
        clocks = {(process.clocks[node], process.paused[node]) for node in nodes}
        if len(clocks) != 1:
            return False
        ((running, paused),) = clocks
        rates = (move for node in nodes for move in process.moves[node] if not move.clock)
        is_alone = len(running) == 1 and not paused and process.float_law(running[0]).fixed
        return is_alone and all(m.carries or self.question.ends_in(m.target) for m in rates)

    def obstacles(self) -> list[str]:
        if self.process.model.discrete or self._nodes is None:
            return ["the clocks are not fixed delays that follow one another on fixed dates"]
        if max(map(len, self._nodes[0])) > limits.TRANSIENT_STATES:
            return [f"a stage of the calendar has over {limits.TRANSIENT_STATES:,} states"]
        return []

    def cost(self) -> float:
        sizes = [len(nodes) + 1 for nodes in (self._nodes or ([], 0))[0]]
        own = (_TERMS + 4 * _DOUBLINGS) * max(sizes) ** 2 * (max(sizes) + len(self.times))
        return (own + 2 * sum(size**3 for size in sizes)) / _PRODUCTS_IN_A_SECOND

    def solve(self) -> Solved:
        """Through the stages that come only once, then by whole periods, then within the last."""
        assert self._nodes is not None
        (nodes, again), found = self._nodes, self.question.blank()
        following = [*nodes[1:], nodes[again]]
        stages = [_Stage(self.question, *each) for each in zip(nodes, following, strict=True)]
        start = np.array([[self.question.start.get(node, 0) for node in (*nodes[0], -1)]], float)
        begins = np.cumsum([0, *(stage.length for stage in stages)])
        period, late = begins[-1] - begins[again], self.times * (1 + SIMULTANEOUS)
        turns = np.maximum((late - begins[again]) // period, 0)
        stage_of = np.searchsorted(begins[1:-1], late - turns * period, side="right")
        within = np.maximum(self.times - turns * period - begins[stage_of], 0)
        # One row serves all the times of one period.
        distinct, row_of = np.unique(turns, return_inverse=True)
        rows, totals = (
            np.tile(start, (len(distinct), 1)),
            np.zeros((len(distinct), self.rewards.width)),
        )
        for number, stage in enumerate(stages):
            if number == again and distinct.any():
                matrix, gains = _over_a_period(stages[again:])
                rows, totals = by_doubling(rows, totals, distinct, [matrix], gains)
            if (own := stage_of == number).any():
                now, spent = stage.rates.moved(rows[row_of[own]], within[own])
                found.values[own, NOW] = now @ stage.earning
                found.values[own, TOTAL] = totals[row_of[own]] + spent @ stage.earning
            rows, totals = stage.passed(rows, totals)
        return found


class _Rates:
    """exp(Qt), by the Poisson series for a short step and by doubling that."""

    def __init__(self, rates: np.ndarray, length: float) -> None:
        leaving = rates.sum(1)
        self.fastest = leaving.max() or 1 / length
        self.jump = csr_array(rates + np.diag(self.fastest - leaving)) / self.fastest
        self.step = 2.0 ** -math.ceil(math.log2(self.fastest))
        self.matrix, self.area = short_step(self.jump, self.fastest * self.step)
        self.whole = self.moved(np.eye(len(rates)), np.full(len(rates), length))

    def moved(self, rows: np.ndarray, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each row after its own time, and its integral up to then."""
        steps, remainders = np.divmod(times, self.step)
        loads = self.fastest * remainders[:, None]
        weights = np.exp(-loads) * np.cumprod(loads / np.arange(1, _TERMS + 1), 1)
        weights = np.hstack([np.exp(-loads), weights])
        later = np.cumsum(weights[:, ::-1], axis=1)[:, ::-1] / self.fastest
        now, spent = np.zeros((2, *rows.shape))
        for k in range(_TERMS):
            now += (term := weights[:, k, None] * rows)
            spent += later[:, k + 1, None] * rows
            if k % 8 == 7 and np.all(term <= 1e-18 * now):
                break
            rows = rows @ self.jump
        return by_doubling(now, spent, steps, [self.matrix], self.area / self.fastest)


class _Stage:
    """Attributes:
    earning: by node, the rate of each reward within the stage.
    ending, gains: from each node at its end, to the nodes of the next stage and to each reward.
    """

    def __init__(
        self, question: Question, nodes: tuple[int, ...], following: tuple[int, ...]
    ) -> None:
        """Sort the moves into the rates and the end. Stages that are alike share their rates."""
        process, rewards, size = question.process, question.rewards, len(nodes) + 1
        self.length = float(process.float_law(process.clocks[nodes[0]][0]).mean())
        rates, self.ending = np.zeros((size, size)), np.zeros((size, len(following) + 1))
        self.earning, self.gains = np.zeros((2, size, rewards.width))
        self.earning[:-1], self.ending[-1, -1] = rewards.per_time[[*nodes]], 1
        here, there = ({node: k for k, node in enumerate(each)} for each in (nodes, following))
        for row, node in enumerate(nodes):
            for move in process.moves[node]:
                matrix, earned = (self.ending, self.gains) if move.clock else (rates, self.earning)
                column = (there if move.clock else here).get(move.target, -1)
                matrix[row, column] += move.weight
                earned[row] += move.weight * rewards.of(move)
                earned[row, FAILING] += move.weight if column == -1 else 0
        np.fill_diagonal(rates, 0)
        if (key := ("stage", self.length, rates.tobytes())) not in process.cache:
            process.cache[key] = _Rates(rates, self.length)
        self.rates: _Rates = process.cache[key]

    def passed(self, rows: np.ndarray, totals: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """From its beginning to that of the next."""
        matrix, area = self.rates.whole
        at_end = rows @ matrix
        return at_end @ self.ending, totals + rows @ (area @ self.earning) + at_end @ self.gains


def _over_a_period(stages: list[_Stage]) -> tuple[np.ndarray, np.ndarray]:
    """From each node: the probability of each a period later, and the rewards meanwhile."""
    rows, totals = np.eye(len(stages[0].earning)), np.zeros(stages[0].earning.shape)
    for stage in stages:
        rows, totals = stage.passed(rows, totals)
    return rows, totals
