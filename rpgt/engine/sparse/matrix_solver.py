"""`solve` for a chain held in arrays, with no Python object per state.

This file only cuts the matrices that `engine.long_run` describes. The measures are those of
`model.measures`.
"""

import math
from collections.abc import Hashable, Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np
from numpy import ndarray
from scipy.sparse import csr_array
from scipy.sparse.csgraph import breadth_first_order, connected_components

from rpgt.core.errors import ModelError, unknown, warn
from rpgt.engine.long_run import (
    Scaled,
    ending_probabilities,
    time_per_failure,
)
from rpgt.engine.solution import RAREST_BASE, Factors, Solution, not_recurrent, too_rare
from rpgt.engine.sparse.balancer import Balancer
from rpgt.engine.sparse.banded import Band
from rpgt.model.large.matrix import MatrixModel
from rpgt.model.measures import BUILT_IN, at_most_one, complete, in_order, mean_times
from rpgt.model.remarks import never_left
from rpgt.model.values import Values
from rpgt.numerics.arithmetic import FLOATS
from rpgt.numerics.state_reduction import Rows

_SECONDS_IN_BAND = 4e-5  # for each state; in a wider band, one point at a time is quicker


class ByState(Mapping[int, float]):
    """An array seen as a mapping from state to value. `np.asarray` gives the array."""

    def __init__(self, array: ndarray) -> None:
        self._array = array

    def __getitem__(self, state: int) -> float:
        if not isinstance(state, int | np.integer) or not 0 <= state < len(self):
            raise KeyError(state)
        return float(self._array[state])

    def __iter__(self) -> Iterator[int]:
        return iter(range(len(self)))

    def __len__(self) -> int:
        return len(self._array)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> ndarray:
        return np.array(self._array, dtype=dtype)


def _csr(rates: Any, targets: Any, starts: Any) -> Any:
    size = len(starts) - 1
    parts = np.asarray(rates, float), np.asarray(targets, np.int32), np.asarray(starts, np.int32)
    matrix = csr_array(parts, shape=(size, size))
    matrix.sum_duplicates()
    return matrix


def balance_rows(rows: Rows, may_iterate: bool) -> tuple[Scaled, str]:
    """For a large diagram with named states: its weights, and the method that found them.

    The points of a sweep share one matrix, and are eliminated together if its band is narrow.
    """
    index = {node: number for number, node in enumerate(rows)}
    others = [sorted((index[j], w) for j, w in row.items() if j != i) for i, row in rows.items()]
    targets, rates = zip(*(pair for row in others for pair in row), strict=True)
    count = max((len(each) for each in rates if isinstance(each, ndarray)), default=0)
    points = np.empty((len(rates), count or 1))
    for entry, rate in enumerate(rates):
        points[entry] = rate
    matrix = _csr(points[:, 0].copy(), targets, np.cumsum([0, *map(len, others)]))
    weights = np.full((count or 1, len(rows)), np.nan)
    balancer = Balancer(matrix, 0, may_iterate)
    if count and (band := Band(matrix)).seconds < _SECONDS_IN_BAND * len(rows):
        weights, balancer.band_is_tried = band.weights(points.T), True
    for point in np.flatnonzero(np.isnan(weights[:, 0])):
        matrix.data[:] = points[:, point]
        weights[point] = balancer(matrix, np.arange(len(rows)), 0)
    by_state = np.ascontiguousarray(weights.T) if count else weights[0].tolist()
    return Scaled(zip(rows, by_state, strict=True)), balancer.method


def _closed(rates: Any, kept: ndarray, groups: ndarray, start: int) -> tuple[Any, ndarray, int]:
    """The states `kept`, then one state for each group of the others, leading back to `start`.

    Gives the chain, its states' origins, and the number of `start` in it.
    """
    added = int(groups.max()) + 1
    number = (len(kept) + groups).astype(np.int32)
    number[kept] = np.arange(len(kept))
    part = rates[kept]
    chain = _csr(
        np.append(part.data, np.ones(added)),
        np.append(number[part.indices], np.full(added, number[start])),
        np.append(part.indptr, part.nnz + 1 + np.arange(added)),
    )
    return chain, np.append(kept, np.full(added, -1)), int(number[start])


def _classes(rates: Any, start: int) -> tuple[ndarray, ndarray]:
    """Each state's closed class (-1 if it has none or is never reached), and the reached states."""
    count, part = connected_components(rates, connection="strong")
    if count == 1:
        return part, np.arange(len(part))
    reached = np.sort(breadth_first_order(rates, start, return_predecessors=False))
    if len(reached) < len(part):
        warn(f"{len(part) - len(reached):,} states are unreachable from the initial state {start}")
    closed = np.zeros(count, bool)
    closed[part[reached]] = True
    sources = np.repeat(part, np.diff(rates.indptr))
    closed[sources[sources != part[rates.indices]]] = False
    return np.where(closed, np.cumsum(closed) - 1, -1)[part], reached


def _long_run(chain: MatrixModel, balancer: Balancer) -> tuple[ndarray, ndarray]:
    """Each state's share of time, and its class."""
    rates = chain.rates
    classes, reached = _classes(rates, chain.initial)
    recurrent = np.flatnonzero(classes >= 0)
    if len(recurrent) == len(classes):
        weights = balancer(rates, reached, chain.initial)
        return weights / weights.sum(), classes
    recurrent = recurrent[np.argsort(classes[recurrent], kind="stable")]
    ends = np.cumsum([0, *np.bincount(classes[recurrent])])
    probabilities = np.ones(1)
    if len(ends) > 2:
        transient = reached[classes[reached] < 0]
        ending = balancer(*_closed(rates, transient, classes, chain.initial))[len(transient) :]
        examples = recurrent[ends[:-1]].tolist()
        probabilities = np.array(ending_probabilities(ending.tolist(), examples, FLOATS))
    shares = np.zeros(len(classes))
    shares[recurrent] = probabilities[classes[recurrent]]
    for each in np.flatnonzero(np.diff(ends) > 1):
        members = recurrent[ends[each] : ends[each + 1]]
        weights = balancer(rates[members][:, members], members, 0)
        shares[members] *= weights / weights.sum()
    return shares, classes


def _time_to_failure(chain: MatrixModel, balancer: Balancer) -> float:
    """The MTSF, from the chain in which all failed states are one that leads back to the start."""
    if chain.failed[chain.initial]:
        return 0.0
    groups = np.zeros(len(chain.up), int)
    rates, origin, start = _closed(
        chain.rates, np.flatnonzero(~chain.failed), groups, chain.initial
    )
    count, part = connected_components(rates, connection="strong")
    if count > 1:
        reached = np.sort(breadth_first_order(rates, start, return_predecessors=False))
        if (part[reached] != part[-1]).any():
            return math.inf
        rates, origin, start = (
            rates[reached][:, reached],
            origin[reached],
            int(reached.searchsorted(start)),
        )
    weights = balancer(rates, origin, start)
    return time_per_failure(float(weights[:-1].sum()), float(weights[-1]))


def solve_matrix(
    chain: MatrixModel, may_iterate: bool, base: Hashable | None, reading: str = ""
) -> Solution:
    """Every measure, with the probabilities and factors as views of arrays."""
    size = len(chain.up)
    if base is not None and base not in range(size):
        raise ModelError(unknown("state", base, range(size)))
    balancer = Balancer(chain.rates, chain.initial, may_iterate)
    shares, classes = _long_run(chain, balancer)
    if base is not None and classes[base] < 0:  # type: ignore[call-overload]
        raise not_recurrent(base)
    rates = {name: float(np.sum(shares * earned)) for name, earned, _ in chain.rewards()}
    rates |= {name: at_most_one(rates[name]) for name in (*BUILT_IN[1:4], *chain.tags)}
    measures = rates | mean_times(rates, FLOATS) | {"mtsf": _time_to_failure(chain, balancer)}

    named = {name: measures[name] for name in in_order(rates)}
    if chain.outline:
        named = complete(Values(chain.outline), rates, measures["mtsf"])
    return Solution(
        named,
        ByState(shares),
        balancer.method,
        partial(_factors, chain, shares, classes, base),
        remarks=partial(_remarks, chain, shares),
        reading=reading,
    )


def _factors(chain: MatrixModel, shares: ndarray, classes: ndarray, base: Any) -> Factors:
    leaving = chain.rates @ np.ones(len(shares))
    visits = shares * np.where(leaving > 0, leaving, 1)
    state = int(visits.argmax()) if base is None else base
    visits = visits * (classes == classes[state])
    if visits[state] <= RAREST_BASE * visits.max():
        raise too_rare(base)
    return Factors(state, ByState(visits / visits[state]))


def _remarks(chain: MatrixModel, shares: ndarray) -> list[str]:
    absorbing = np.flatnonzero((np.diff(chain.rates.indptr) == 0) & (shares > 0))
    return [never_left(state) for state in absorbing[:1]]
