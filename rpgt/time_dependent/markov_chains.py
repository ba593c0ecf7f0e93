"""A model as a Markov chain with rewards: from its matrix, its rates, or the ages of its steps."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from rpgt.core import limits
from rpgt.core.errors import LimitError
from rpgt.laws.discrete import Geometric
from rpgt.model.large.matrix import MatrixModel
from rpgt.numerics.arithmetic import TINY
from rpgt.regeneration.process import Process
from rpgt.time_dependent.contract import ALIVE, Rewards

_ALL_ENDED = 1e-20  # the survival of a law of steps


class MarkovRewards(NamedTuple):
    """A chain, and what its rewards earn. In discrete time the rates are probabilities."""

    rates: Any  # sparse, self-loops included
    start: np.ndarray
    worth: Any  # (states, rewards): earned per unit of time
    counts: Any  # (states, rewards): events per unit of time, or per step
    time: str = "continuous"  # or inclusive or exclusive, for the sojourns of discrete time
    onward: Any = None  # in discrete time, the state of one that is not left, if it is another


def chain_of_matrix(
    matrix: MatrixModel, earned: Sequence[tuple[np.ndarray, bool]]
) -> MarkovRewards:
    """Each of `earned` is what a reward earns in each state, and whether that is a count."""
    worth, counts = np.zeros((2, len(matrix.up), len(earned) + 2))
    worth[:, ALIVE] = 1
    for index, (rate, is_count) in enumerate(earned, start=1):
        (counts if is_count else worth)[:, index] = rate
    start = np.zeros(len(matrix.up))
    start[matrix.initial] = 1
    time = "inclusive" if matrix.time == "discrete" else "continuous"
    return MarkovRewards(matrix.rates, start, worth, counts, time)


def chain_of_process(
    process: Process, rewards: Rewards, last: float
) -> tuple[MarkovRewards, np.ndarray]:
    """The chain, and the node of each of its states. A node with a law of steps has one an age."""
    hazards = [_hazards(process, node, last) for node in range(len(process.names))]
    firsts = np.cumsum([0, *map(len, hazards)])
    nodes, size = np.repeat(np.arange(len(hazards)), np.diff(firsts)), firsts[-1]
    moves = [move for each in process.moves for move in each]
    weights = np.array([float(move.weight) for move in moves])
    ends = np.array([(move.source, firsts[move.target]) for move in moves], int).reshape(-1, 2).T
    by_age = csr_array((np.concatenate(hazards), (np.arange(size), nodes)))
    rates = csr_array(by_age @ csr_array((weights, tuple(ends)), shape=(len(hazards), size)))
    counts, start = np.zeros_like(rewards.per_time), np.zeros(size)
    for move, weight in zip(moves, weights, strict=True):
        counts[move.source] += weight * rewards.of(move)
    start[firsts[list(process.start)]] = list(process.start.values())
    older = np.minimum(np.arange(size) + 1, firsts[nodes + 1] - 1)
    onward = csr_array((np.ones(size), (np.arange(size), older)), shape=(size, size))
    time = process.model.sojourn if process.model.discrete else "continuous"
    return MarkovRewards(
        rates, start, rewards.per_time[nodes], by_age @ counts, time, onward
    ), nodes


def _hazards(process: Process, node: int, last: float) -> np.ndarray:
    """The probability that the node's law ends at each step, given that it has not yet."""
    if not process.clocks[node]:
        return np.ones(1)
    law, count = process.float_law(process.clocks[node][0]), 1
    if isinstance(law, Geometric):
        return np.array([law.values["p"]])
    while count <= last + 1 and law.survival(np.array(float(count))) > _ALL_ENDED:
        if (count := 2 * count) > limits.PHASE_STATES:
            raise LimitError(
                f"{law} lasts over {limits.PHASE_STATES:,} steps. Ask for shorter times."
            )
    steps = np.arange(count + 1.0)
    below, above = law.distribution(steps), law.survival(steps)
    ending = np.where(below[1:] < 0.5, np.diff(below), -np.diff(above))
    return np.clip(ending / np.maximum(above[:-1], TINY), 0, 1)[above[:-1] > _ALL_ENDED]
