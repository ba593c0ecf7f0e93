"""Fill-reducing orders, and a quick look at whether any can help.

Nested dissection by breadth-first levels (George and Liu) takes a fraction of the time of METIS,
and does as well on the lattices that counts of failed units form. METIS is the second opinion.

A. George and J. W. H. Liu, "An automatic nested dissection algorithm for irregular finite element
problems", SIAM Journal on Numerical Analysis 15(5), 1978, 1053-1069.
"""

from typing import Any

import numpy as np
from numpy import ndarray

from rpgt.engine.sparse.loops import compiled

_LEAF = 8


def widest_level(rates: Any, start: int) -> int:
    """The most states at one distance from `start`: about the size of the largest front."""
    from scipy.sparse.csgraph import breadth_first_order

    order, parents = breadth_first_order(rates, start)
    position = np.empty(len(parents), np.int32)
    position[order] = np.arange(len(order), dtype=np.int32)
    # Parents come in order, so each level ends with the children of the level before.
    ends = np.cumsum(np.bincount(position[parents[order[1:]]], minlength=len(order))) + 1
    end = widest = 1
    while len(order) - end > widest:
        end, widest = int(ends[end - 1]), max(widest, int(ends[end - 1]) - end)
    return widest


def symmetric_pattern(rates: Any) -> Any:
    ones = type(rates)((np.ones(rates.nnz, bool), rates.indices, rates.indptr), shape=rates.shape)
    return (ones + ones.T).tocsr()


def by_levels(pattern: Any) -> ndarray:
    """Each state's position in the order."""
    degrees = np.diff(pattern.indptr)
    hubs = degrees > max(20, 3 * np.sqrt(len(degrees)))  # they would make every level wide
    order = np.argsort(hubs, kind="stable").astype(np.int32)
    _dissect(pattern.indptr, pattern.indices, order, len(order) - int(hubs.sum()))
    position = np.empty_like(order)
    position[order] = np.arange(len(order))
    return position


def by_metis(pattern: Any) -> ndarray | None:
    try:
        import pymetis
    except ImportError:
        return None
    kind = pymetis.zero_copy_dtype()
    adjacency = pymetis.CSRAdjacency(pattern.indptr.astype(kind), pattern.indices.astype(kind))
    return np.asarray(pymetis.nested_dissection(adjacency)[1], dtype=np.int32)


@compiled
def _search(
    starts: ndarray,
    neighbours: ndarray,
    first: int,
    mark: ndarray,
    new: int,
    queue: ndarray,
    head: int,
    ends: ndarray,
) -> tuple[int, int]:
    """Breadth first over the states marked as `first` is. Gives the queue's end and the levels."""
    old, mark[first], queue[head] = mark[first], new, first
    tail, levels = head + 1, 0
    while head < tail:
        ends[levels] = level_end = tail
        levels += 1
        for index in range(head, level_end):
            state = queue[index]
            for entry in range(starts[state], starts[state + 1]):
                other = neighbours[entry]
                if mark[other] == old:
                    mark[other], queue[tail] = new, other
                    tail += 1
        head = level_end
    return tail, levels


@compiled
def _best_level(ends: ndarray, levels: int, low: int, high: int) -> int:
    """The level that is smallest for the evenness of the two sides it leaves."""
    best, least = 1, np.inf
    for level in range(1, levels - 1):
        sides = float(ends[level - 1] - low) * (high - ends[level])
        cost = (ends[level] - ends[level - 1]) / sides
        if cost < least:
            best, least = level, cost
    return best


@compiled
def _dissect(starts: ndarray, neighbours: ndarray, order: ndarray, count: int) -> None:
    """Rearrange order[:count], so that each separator follows the two parts that it separates."""
    mark = np.zeros(len(order), np.int32)
    mark[order[:count]] = stamp = 1
    queue, ends = np.empty_like(order), np.empty_like(order)
    pending: list[Any] = [(0, count)]
    while pending:
        low, high = pending.pop()
        if high - low <= _LEAF:
            continue
        stamp += 3
        for index in range(low, high):
            mark[order[index]] = stamp - 2
        head = low
        for index in range(low, high):
            if mark[order[index]] != stamp - 2:
                continue
            # One connected part: a first search finds a far corner, a second the levels from it.
            tail, _ = _search(starts, neighbours, order[index], mark, stamp - 1, queue, head, ends)
            _, levels = _search(starts, neighbours, queue[tail - 1], mark, stamp, queue, head, ends)
            if levels >= 3 and tail - head > _LEAF:
                level = _best_level(ends, levels, head, tail)
                begin, end = np.int64(ends[level - 1]), np.int64(ends[level])
                separator = queue[begin:end].copy()
                rest = tail - len(separator)
                for place in range(begin, rest):
                    queue[place] = queue[place + len(separator)]
                for place in range(len(separator)):
                    queue[rest + place] = separator[place]
                pending.append((head, begin))
                pending.append((begin, rest))
            head = tail
        for index in range(low, high):
            order[index] = queue[index]
