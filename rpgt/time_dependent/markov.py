"""A Markov model over time, with every number right to its own relative accuracy.

With the generator Q, the probabilities of the states are p(t) = p(0)·exp(Qt). If q is the fastest
rate of leaving a state, P = I + Q/q has no negative entry, and

    p(t) = Σ Poisson(k; qt)·p(0)·Pᵏ.

In discrete time, p(k) = p(0)·Pᵏ. An answer is an array by time, NOW or TOTAL, and reward.

Uniformisation mixes the steps of a chain by Poisson weights, at a cost that grows with the time.
With dense matrices, a time is instead a whole number of short steps and a remainder. The steps are
taken by the matrices of 1, 2, 4, ... steps, so the cost grows with the logarithm of the time. The
way of the lower predicted cost is taken.

W. J. Stewart, Introduction to the Numerical Solution of Markov Chains, Princeton University Press,
1994, chapter 8.
"""

import math
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import csr_array, diags_array

from rpgt.core import limits
from rpgt.core.errors import LimitError, no_time_passes
from rpgt.numerics.arithmetic import TINY
from rpgt.numerics.matrix_exponential import squared
from rpgt.time_dependent.contract import ALIVE, FAILING, NOW, TOTAL, Method, Solved
from rpgt.time_dependent.markov_chains import MarkovRewards, chain_of_process

# Work is counted in multiplications by a sparse matrix.
_MOST_WORK, _WORK_IN_A_SECOND = 2e10, 1e9
_TURN = 20_000  # of Python, for one step
_DENSE_SPEED = 25  # multiplications of dense matrices in the time of one
_BLOCK = 256  # steps at a time
_DEVIATIONS = 12  # of the Poisson law, beyond which it is negligible
_MOST_TERMS = 170  # of a short step; the next would be below the range of a float
_KEPT_BYTES = 2**28
_DEPTH = 200  # more steps, which reach the states that are far away


class Uniformisation(Method):
    name = "uniformisation"

    def obstacles(self) -> list[str]:
        general = any(self.process.clocks) and not self.process.model.discrete
        return ["a clock is not made of a few phases"] if general else []

    @cached_property
    def _chain(self) -> tuple[MarkovRewards, np.ndarray]:
        return chain_of_process(self.process, self.rewards, self.times.max())

    def cost(self) -> float:
        chain, _ = self._chain
        fastest = chain.rates.sum(axis=1).max() if chain.time == "continuous" else 1
        return min(_work(chain.rates, fastest * self.times)) / _WORK_IN_A_SECOND

    def solve(self) -> Solved:
        chain, nodes = self._chain
        if not self.until_failure:
            values = markov_transient(chain, self.times)
            return Solved(values, np.zeros_like(values))
        failed = np.array([self.process.failed(node) for node in range(len(self.process.names))])
        powers = self.process.cache.setdefault("powers until failure", [])
        return until_failure(chain, failed[nodes], self.times, powers)


def until_failure(
    chain: MarkovRewards, failed: np.ndarray, times: np.ndarray, powers: list[np.ndarray]
) -> Solved:
    """ALIVE and FAILING alone, with the failed states absorbing. ALIVE gets no total."""
    rates = csr_array(diags_array((~failed).astype(float)) @ chain.rates)
    worth = np.column_stack([~failed, failed, rates @ failed.astype(float)])
    stopped = chain._replace(
        rates=rates, start=chain.start * ~failed, worth=worth, counts=0 * worth
    )
    values = np.full((len(times), 2, 2), np.nan)
    alive, has_failed, density = markov_transient(stopped, times, powers)[:, NOW].T
    values[:, NOW, ALIVE], values[:, NOW, FAILING] = alive, density
    values[:, TOTAL, FAILING] = has_failed
    return Solved(values, np.zeros_like(values))


def state_probabilities(
    chain: MarkovRewards, states: np.ndarray, count: int, times: np.ndarray
) -> np.ndarray:
    """By time, of the model's `count` states; `states` has the one for each of the chain's."""
    if count * len(times) > limits.SWEEP_POINTS * 10:
        raise LimitError(
            f"{count:,} states at {len(times):,} times are too many. Ask for fewer times."
        )
    each = np.arange(len(states))
    worth = csr_array((np.ones(len(states)), (each, states)), shape=(len(states), count))
    found = markov_transient(chain._replace(worth=worth, counts=0 * worth), times)
    return np.minimum(found[:, NOW], 1)


def markov_transient(
    chain: MarkovRewards, times: np.ndarray, powers: list[np.ndarray] | None = None
) -> np.ndarray:
    """By time: each reward's mean at that time, and its total up to it.

    One who needs no totals gives a list, which keeps the `powers` of this chain for the next call.
    """
    size = len(chain.start)
    if chain.time == "continuous":
        rates = chain.rates - diags_array(chain.rates.diagonal())
        leaving = rates @ np.ones(size)
        fastest = leaving.max() or 1.0
        jump = (rates + diags_array(fastest - leaving)) / fastest
        if not _dense_is_cheaper(jump, fastest * times):
            return _uniformised(jump, chain, fastest * times) / [[1], [fastest]]
        step = 2.0 ** -math.ceil(math.log2(fastest))
        whole, remainder = np.divmod(times, step)
        plain = chain._replace(worth=np.eye(size), counts=np.zeros((size, size)))
        now, spent = _uniformised(jump, plain, fastest * remainder).transpose(1, 0, 2)
        if powers is None:
            matrix, area = short_step(csr_array(jump), fastest * step)
            now, spent = by_doubling(now, spent / fastest, whole, [matrix], area / fastest)
        else:
            if not powers:
                powers.append(short_step(csr_array(jump), fastest * step)[0])
            now, spent = by_doubling(now, np.nan * spent, whole, powers, None)
        return np.stack([now @ chain.worth, spent @ (chain.worth + chain.counts)], axis=1)
    step, chain, at_once = _one_step(chain)
    if _dense_is_cheaper(step, times):
        vectors = np.tile(chain.start, (len(times), 1))
        now, spent = by_doubling(vectors, 0 * vectors, times, [step.toarray()], np.eye(size))
        return np.stack([now @ chain.worth, spent @ (chain.worth + chain.counts) + at_once], axis=1)
    result, total = np.zeros((len(times), 2, chain.worth.shape[1])), at_once
    for first, now, gained in _along(step, chain, int(times.max()) + 1):
        sums = total + np.cumsum(np.vstack([0 * gained[0], gained]), axis=0)
        here = (times >= first) & (times < first + len(now))
        result[here] = np.stack([now, sums[:-1]], axis=1)[times[here].astype(int) - first]
        total = sums[-1]
    return result


def _one_step(chain: MarkovRewards) -> tuple[Any, MarkovRewards, Any]:
    """A step's matrix, the chain as seen at the steps, and what is counted before the first."""
    size = len(chain.start)
    staying = diags_array(np.maximum(1 - chain.rates @ np.ones(size), 0))
    staying = staying if chain.onward is None else staying @ chain.onward
    if chain.time != "exclusive":
        return csr_array(chain.rates + staying), chain, 0
    # A sojourn may take no step at all, so any number of moves may come between two steps.
    entered = np.flatnonzero(chain.rates.sum(axis=0))
    if len(entered) > limits.TRANSIENT_STATES:
        raise LimitError(f"exclusive sojourns over time stop at {limits.TRANSIENT_STATES:,} states")
    into, picked = chain.rates[:, entered], csr_array(diags_array(np.ones(size)))[entered]
    try:
        again = np.maximum(np.linalg.inv(np.eye(len(entered)) - into[entered].toarray()), 0)
    except np.linalg.LinAlgError:
        raise no_time_passes() from None
    passes = diags_array(np.ones(size)) + into @ csr_array(again) @ picked
    step, counts = csr_array(passes @ staying), passes @ chain.counts
    return step, chain._replace(start=chain.start @ step, counts=counts), chain.start @ counts


def _work(step: Any, loads: np.ndarray) -> tuple[float, float]:
    """By dense matrices, and by the sparse one, for these mean numbers of steps."""
    size, steps = step.shape[0], loads.max() + _DEPTH
    dense = (20 + 2 * math.log2(steps)) * size**2 * (size + len(loads)) / _DENSE_SPEED
    return dense if size <= limits.TRANSIENT_STATES else math.inf, steps * (step.nnz + _TURN)


def _dense_is_cheaper(step: Any, loads: np.ndarray) -> bool:
    dense, sparse = _work(step, loads)
    return dense < sparse


def short_step(jump: Any, load: float) -> tuple[np.ndarray, np.ndarray]:
    """The matrix of a step with a mean of at most one jump, and its integral over that mean."""
    size = jump.shape[0]
    weights = math.exp(-load) * np.cumprod(np.append(1, load / np.arange(1, _MOST_TERMS + 1)))
    later = np.cumsum(weights[::-1])[::-1]
    jump = jump.toarray() if jump.nnz * _DENSE_SPEED > size**2 else jump
    power, (matrix, area) = np.eye(size), np.zeros((2, size, size))
    for k in range(_MOST_TERMS):
        matrix += (term := weights[k] * power)
        area += later[k + 1] * power
        if k % 8 == 7 and np.all(term <= 1e-18 * matrix):  # also in the states that are far away
            break
        power = jump @ power
    return matrix, area


def by_doubling(
    now: np.ndarray,
    spent: np.ndarray,
    counts: np.ndarray,
    powers: list[np.ndarray],
    area: np.ndarray | None,
) -> tuple[np.ndarray, np.ndarray]:
    """Take each row of `now` on by its own number of steps, by the matrices of 1, 2, 4, ..."""
    level, matrix = 0, powers[0]
    while counts.any():
        if level < len(powers):
            matrix = powers[level]
        else:
            matrix = squared(matrix)
            matrix[matrix < TINY] = 0  # subnormal numbers slow a processor down
            if area is None and level * matrix.nbytes < _KEPT_BYTES:
                powers.append(matrix)
        counts, odd = np.divmod(counts, 2)
        if area is not None:
            spent[odd == 1] += now[odd == 1] @ area
            area = area + matrix @ area
        now[odd == 1] = now[odd == 1] @ matrix
        level += 1
    return now, spent


def _along(
    step: Any, chain: MarkovRewards, count: int
) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
    """In blocks: the first step's number, and the rewards' means and gains after each step."""
    if (
        count * (step.nnz + chain.worth.size + _TURN) > _MOST_WORK
        and len(chain.start) > limits.TRANSIENT_STATES
    ):
        raise LimitError(
            f"above {limits.TRANSIENT_STATES:,} states the work grows with the time, and these "
            f"times need {count:,} steps. Ask for shorter times."
        )
    backward, vector, gains = csr_array(step.T), chain.start, chain.worth + chain.counts
    block = max(1, min(_BLOCK, 2**22 // len(vector)))
    for first in range(0, count, block):
        vectors = np.empty((min(block, count - first), len(vector)))
        for row in vectors:
            row[:], vector = vector, backward @ vector
        yield first, vectors @ chain.worth, vectors @ gains


def _uniformised(jump: Any, chain: MarkovRewards, loads: np.ndarray) -> np.ndarray:
    """Poisson mixtures of the steps, for each mean number of them."""
    from scipy.special import gammainc, gammaln, xlogy

    result = np.zeros((len(loads), 2, chain.worth.shape[1]))
    reach = _DEVIATIONS * np.sqrt(loads) + 25
    ends = loads + reach + min(len(chain.start), _DEPTH)
    mass = np.zeros(len(loads))
    for first, now, gained in _along(jump, chain, int(ends.max())):
        steps = first + np.arange(len(now))
        # Far before its mean the weights are tiny, but so may be what is left of the start.
        ahead, near = steps[-1] < loads - 3 * reach, first < ends
        result[ahead, TOTAL] += gained.sum(0)
        load = loads[near := near & ~ahead, None]
        weights = np.exp(xlogy(steps, load) - load - gammaln(steps + 1))
        later = np.cumsum(weights[:, ::-1], axis=1)[:, ::-1] + gammainc(steps[-1] + 1, load)
        result[near, NOW] += weights @ now
        result[near, TOTAL] += (
            np.column_stack([later[:, 1:], gammainc(steps[-1] + 1, load)]) @ gained
        )
        mass[near] += weights.sum(1)
    result[:, NOW] /= mass[:, None]
    return result
