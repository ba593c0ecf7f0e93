"""The course in time of a Markov model, with every number right to its own relative accuracy.

A time is a whole number of short steps and a remainder. The steps are taken by the matrices of
1, 2, 4, ... steps, found by squaring, so the cost grows with the logarithm of the time. The
remainder, and all of the time in a model too large for dense matrices, goes by uniformisation.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array, diags_array

from rpgt.core import limits
from rpgt.core.errors import LimitError, no_time_passes
from rpgt.numerics.matrix_exponential import propagate, squared

_MOST_WORK = 2e10


class MarkovRewards(NamedTuple):
    rates: Any  # sparse; in discrete time the probabilities, self-loops included
    start: np.ndarray
    worth: np.ndarray  # (nodes, columns): earned per unit of time
    counts: np.ndarray  # (nodes, columns): events per unit of time, or per step
    failed: np.ndarray

    def stopped(self) -> "MarkovRewards":
        """With failed states absorbing, and the columns alive and failed."""
        worth = np.stack([~self.failed, self.failed], axis=1).astype(float)
        rates = csr_array(diags_array(worth[:, 0]) @ self.rates)
        return MarkovRewards(rates, self.start, worth, 0 * worth, self.failed)


def markov_transient(
    chain: MarkovRewards, times: np.ndarray, discrete: bool, exclusive: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Each column's mean at each time, and its total up to that time."""
    if not discrete:
        return _continuous(chain, times)
    size = len(chain.start)
    staying = np.maximum(1 - chain.rates @ np.ones(size), 0)
    step, start, counts, at_once = chain.rates + diags_array(staying), chain.start, chain.counts, 0
    if exclusive:
        # A sojourn may take no step at all, so any number of moves may come between two steps.
        if size > limits.TRANSIENT_STATES:
            raise LimitError(
                f"exclusive sojourns over time stop at {limits.TRANSIENT_STATES:,} states"
            )
        try:
            passes = np.linalg.inv(np.eye(size) - chain.rates.toarray())
        except np.linalg.LinAlgError:
            raise no_time_passes() from None
        step, counts = np.maximum(passes * staying, 0), passes @ counts
        start, at_once = start @ step, start @ counts
    if size > limits.TRANSIENT_STATES:
        along = _along(
            step, start, np.hstack([chain.worth, chain.worth + counts]), int(times.max()) + 1
        )
        now, gained = np.split(along, 2, axis=1)
        return now[times.astype(int)], np.cumsum(np.vstack([0 * gained[0], gained]), 0)[
            times.astype(int)
        ]
    vectors, dense = np.tile(start, (len(times), 1)), step if exclusive else step.toarray()
    now, spent = _steps(vectors, 0 * vectors, times, dense, np.eye(size))
    return now @ chain.worth, spent @ (chain.worth + counts) + at_once


def _continuous(chain: MarkovRewards, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each column's mean and total in continuous time."""
    size = len(chain.start)
    rates = chain.rates - diags_array(chain.rates.diagonal())
    leaving = rates @ np.ones(size)
    fastest = leaving.max() or 1.0
    jump = (rates + diags_array(fastest - leaving)) / fastest
    if size > limits.TRANSIENT_STATES:
        columns = np.hstack([chain.worth, chain.worth + chain.counts])
        now, spent = _uniformised(jump, chain.start, columns, fastest * times, 200)
        return np.split(now, 2, axis=1)[0], np.split(spent, 2, axis=1)[1] / fastest
    step = 2.0 ** -math.ceil(math.log2(fastest))
    whole, remainder = np.divmod(times, step)
    now, spent = _uniformised(jump, chain.start, np.eye(size), fastest * remainder, min(size, 180))
    matrix, area = (
        each[0, 0] for each in propagate(rates.toarray()[None], np.array([[step]]), integral=True)
    )
    now, spent = _steps(now, spent / fastest, whole, matrix, area)
    return now @ chain.worth, spent @ (chain.worth + chain.counts)


def _steps(
    now: np.ndarray, spent: np.ndarray, counts: np.ndarray, matrix: np.ndarray, area: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Take each row of `now` on by its own number of steps."""
    while counts.any():
        counts, odd = np.divmod(counts, 2)
        spent[odd == 1] += now[odd == 1] @ area
        now[odd == 1] = now[odd == 1] @ matrix
        matrix, area = squared(matrix), area + matrix @ area
    return now, spent


def _along(step: Any, start: np.ndarray, columns: np.ndarray, count: int) -> np.ndarray:
    """The columns' means after 0, 1, 2, ... steps."""
    if count * (step.nnz + columns.size + 20_000) > _MOST_WORK:
        raise LimitError(
            f"above {limits.TRANSIENT_STATES:,} states the work grows with the time, and these "
            f"times need {count:,} steps. Ask for shorter times."
        )
    backward, vector = csr_array(step.T), start
    means = np.empty((count, columns.shape[1]))
    for index in range(count):
        means[index] = vector @ columns
        vector = backward @ vector
    return means


def _uniformised(
    jump: Any, start: np.ndarray, columns: np.ndarray, loads: np.ndarray, depth: int
) -> tuple[np.ndarray, np.ndarray]:
    """Poisson mixtures of the steps. `depth` more terms reach the states that are far away."""
    count = int(loads.max() + 12 * math.sqrt(loads.max())) + 25 + depth
    means = _along(jump, start, columns, count)
    now, spent = np.empty((2, len(loads), columns.shape[1]))
    for index, load in enumerate(loads):
        mode = int(load)
        below = np.cumprod(np.arange(mode, 0, -1) / max(load, 1))[::-1]
        poisson = np.concatenate([below, [1], np.cumprod(load / np.arange(mode + 1, count + 1))])
        poisson /= poisson.sum()
        now[index], spent[index] = poisson[:-1] @ means, np.cumsum(poisson[::-1])[-2::-1] @ means
    return now, spent
