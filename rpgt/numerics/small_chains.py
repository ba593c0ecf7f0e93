"""The probabilities of a small Markov chain at many times, perhaps with a move on a calendar.

As in `matrix_exponential`, nothing is subtracted. Here each time has only its own row, and all
times share the powers of one matrix, which is what makes a thousand times cheap.
"""

import math

import numpy as np

from rpgt.numerics.arithmetic import TINY
from rpgt.numerics.matrix_exponential import squared

_TERMS = 19  # of the Poisson series for under one jump, beyond those that reach the farthest state


class SmallChain:
    """Its arrays have a column for each time, so that NumPy's inner loops are the long ones."""

    def __init__(self, rates: np.ndarray) -> None:
        """`rates` has a zero diagonal."""
        leaving = rates.sum(1)
        self._fastest = leaving.max() or 1.0
        self._step = 2.0 ** -math.ceil(math.log2(self._fastest))
        jump = (rates + np.diag(self._fastest - leaving)) / self._fastest
        terms = [np.eye(len(rates))]
        for jumps in range(1, len(rates) + _TERMS):
            terms.append(terms[-1] @ jump / jumps)
        self._terms = np.array(terms)
        self._powers = [self._within_a_step(terms[0], np.full(len(rates), self._step)).T]

    def _within_a_step(self, columns: np.ndarray, times: np.ndarray) -> np.ndarray:
        loads, size = self._fastest * times, len(columns)
        count = size + math.ceil(min(_TERMS, -40 / math.log(min(loads.max() + TINY, 0.5))))
        weights = np.empty((count, len(loads)))
        weights[0] = np.exp(-loads)
        for jumps in range(1, count):
            np.multiply(weights[jumps - 1], loads, out=weights[jumps])
        matrices = self._terms[:count].reshape(count, -1).T @ weights
        return np.einsum("ijt,it->jt", matrices.reshape(size, size, -1), columns)

    def after(self, columns: np.ndarray, times: np.ndarray) -> np.ndarray:
        """Each column of probabilities, after its own time."""
        steps = np.floor(times / self._step)
        columns = self._within_a_step(columns, times - steps * self._step)
        return _by_powers(columns, steps, self._powers)

    def on_calendar(
        self, start: np.ndarray, move: np.ndarray, dates: tuple[float, float], times: np.ndarray
    ) -> np.ndarray:
        """With the `move` made on each date. `dates` are the first one, and their interval."""
        (first, interval), size = dates, len(start)
        # At a date itself, even if rounding has put it a hair later, the move has been made.
        made = np.maximum(np.floor((times * (1 + 1e-13) - first) / interval) + 1, 0)
        both = self.after(
            np.column_stack([np.eye(size), start]), np.append([interval] * size, first)
        )
        period, once = both[:, :-1].T @ move, both[:, -1] @ move
        distinct, back = np.unique(made, return_inverse=True)
        columns = _by_powers(
            np.where(distinct > 0, once[:, None], start[:, None]),
            np.maximum(distinct - 1, 0),
            [period],
        )
        since = np.where(made > 0, times - (first + (made - 1) * interval), times)
        return self.after(columns[:, back], np.maximum(since, 0))


def _by_powers(columns: np.ndarray, counts: np.ndarray, powers: list[np.ndarray]) -> np.ndarray:
    """Each column, its own number of steps on. `powers` keeps those of 1, 2, 4, ... steps."""
    for level in range(int(counts.max()).bit_length()):
        if level == len(powers):
            matrix = squared(powers[-1])
            powers.append(np.where(matrix < TINY, 0, matrix))  # subnormal numbers are slow
        halves = np.floor(counts / 2)
        columns, counts = np.where(counts > 2 * halves, powers[level].T @ columns, columns), halves
    return columns
