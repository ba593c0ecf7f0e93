"""Subtraction-free elimination of a large sparse chain, in dense fronts done by BLAS.

The arithmetic is that of `numerics.state_reduction`, on jump probabilities. A front holds its
pivots' rows (`leaving`), their columns (`entering`, which become the shares and are kept), and what
it passes on to its parent (`rest`).

I. S. Duff and J. K. Reid, "The multifrontal solution of indefinite sparse symmetric linear
equations", ACM Transactions on Mathematical Software 9(3), 1983, 302-325.
"""

from typing import Any

import numpy as np
from numpy import ndarray

from rpgt.core.tasks import interruptible
from rpgt.engine.sparse.loops import compiled
from rpgt.engine.sparse.tree import Fronts

_BLOCK = 16
_SMALLEST_ESCAPE = 1e-150
_NEGLIGIBLE = 1e-305  # set to zero, since subnormal numbers slow a processor down

Sparse = tuple[ndarray, ndarray, ndarray]


def eliminate(rates: Any, transposed: Any, fronts: Fronts) -> tuple[ndarray, int]:
    """The weights, scaled to 1 visit of the last state, and -1.

    Or, in place of -1, a state so much likelier than the last that floats cannot relate the two.
    """
    total = rates @ np.ones(rates.shape[0])
    forward, backward = ((m.indptr, m.indices, m.data) for m in (rates, transposed))
    shares, members = np.zeros(fronts.entries), np.empty(fronts.size.sum(), np.int32)
    stack = np.empty(fronts.stack)
    trapped = interruptible(
        _factor, forward, backward, 1 / total, *fronts[:4], stack, shares, members
    )
    if trapped >= 0:
        return total, int(fronts.order[trapped])
    visits, trapped = _substitute_back(fronts.first, fronts.size, shares, members)
    weights = np.empty_like(visits)
    weights[fronts.order] = visits
    return weights / total, int(fronts.order[trapped]) if trapped >= 0 else -1


@compiled
def _add_scaled(target: ndarray, factor: float, source: ndarray) -> None:
    for index in range(len(target)):
        target[index] += factor * source[index]


@compiled
def _pivot(leaving: ndarray, entering: ndarray) -> int:
    """Reduce a front's pivots, a block at a time. Gives the first that has no escape, or -1."""
    pivots, size = leaving.shape
    for begin in range(0, pivots, _BLOCK):
        end = min(begin + _BLOCK, pivots)
        if begin:
            rows = np.dot(entering[:begin, begin:end].copy().T, leaving[:begin])
            columns = np.dot(leaving[:begin, begin:end].copy().T, entering[:begin])
            for k in range(begin, end):
                _add_scaled(leaving[k], 1.0, rows[k - begin])
                _add_scaled(entering[k], 1.0, columns[k - begin])
        for k in range(begin, min(end, size - 1)):
            row, column = leaving[k, k + 1 :], entering[k, k + 1 :]
            escape = 0.0
            for j in range(len(row)):
                row[j] = row[j] if row[j] > _NEGLIGIBLE else 0.0
                escape += row[j]
            if escape < _SMALLEST_ESCAPE:
                return k
            for i in range(len(column)):
                column[i] = column[i] / escape if column[i] > _NEGLIGIBLE else 0.0
            for later in range(k + 1, end):
                _add_scaled(leaving[later, k + 1 :], entering[k, later], row)
                _add_scaled(entering[later, k + 1 :], leaving[k, later], column)
    return -1


@compiled
def _pass_on(leaving: ndarray, entering: ndarray, rest: ndarray, result: ndarray) -> None:
    pivots, others = len(leaving), len(rest)
    if pivots * others * others > 600:
        np.dot(entering[:, pivots:].copy().T, leaving[:, pivots:].copy(), result)
        _add_scaled(result.reshape(-1), 1.0, rest.reshape(-1))
        return
    for i in range(others):
        for j in range(others):
            value = rest[i, j]
            for k in range(pivots):
                value += entering[k, pivots + i] * leaving[k, pivots + j]
            result[i, j] = value


@compiled
def _absorb(
    block: ndarray, places: ndarray, leaving: ndarray, entering: ndarray, rest: ndarray
) -> None:
    """Add what a child passed on; `places` are its states' places in this front."""
    pivots = len(leaving)
    for a in range(len(places)):
        i = places[a]
        for b in range(len(places)):
            j = places[b]
            if i < pivots and j > i:
                leaving[i, j] += block[a, b]
            elif j < pivots:
                entering[j, i] += block[a, b]
            else:
                rest[i - pivots, j - pivots] += block[a, b]


@compiled
def _place_of(step: int, front: int, seats: ndarray, members: ndarray, filled: ndarray) -> int:
    """A state's place in the front, which it joins if it is not yet a member.

    `seats[step]` holds the last front that it joined and its place there; `filled[0]` counts the
    members so far.
    """
    if seats[step, 0] != front:
        seats[step, 0], seats[step, 1], members[filled[0]] = front, filled[0], step
        filled[0] += 1
    return seats[step, 1]


@compiled
def _factor(
    forward: Sparse,
    backward: Sparse,
    scale: ndarray,
    order: ndarray,
    first: ndarray,
    sizes: ndarray,
    children: ndarray,
    stack: ndarray,
    shares: ndarray,
    members: ndarray,
) -> int:
    """Eliminate front by front, filling `shares` and `members`. Gives -1, or a step with no escape.

    States go by their step in the order. Each front gathers what its children passed on and its
    pivots' own transitions, reduces the pivots, and leaves the rest on `stack` for its parent.
    """
    step_of = np.empty_like(order)
    for step in range(len(order)):
        step_of[order[step]] = step
    seats, filled = np.full((len(order), 2), -1, np.int32), np.zeros(1, np.int64)
    largest = sizes.max()
    space, places = np.empty(largest * largest), np.empty(largest, np.int32)
    waiting = np.empty((len(sizes), 2), np.int64)  # where a child's members start, and how many
    children_waiting = stack_used = shares_used = members_used = 0
    for front in range(len(sizes)):
        begin, size = first[front], sizes[front]
        pivots = first[front + 1] - begin
        others = size - pivots

        # An empty front, with its pivots as its first members.
        entering = shares[shares_used : shares_used + pivots * size].reshape(pivots, size)
        space[: pivots * size + others * others] = 0
        leaving = space[: pivots * size].reshape(pivots, size)
        rest = space[pivots * size : pivots * size + others * others].reshape(others, others)
        own = members[members_used : members_used + size]
        filled[0] = 0
        for step in range(begin, begin + pivots):
            _place_of(step, front, seats, own, filled)

        # What its children passed on.
        for _ in range(children[front]):
            children_waiting -= 1
            start, length = waiting[children_waiting, 0], waiting[children_waiting, 1]
            for index in range(length):
                places[index] = _place_of(members[start + index], front, seats, own, filled)
            stack_used -= length * length
            block = stack[stack_used : stack_used + length * length].reshape(length, length)
            _absorb(block, places[:length], leaving, entering, rest)

        # The pivots' transitions to later states, and then those from later states.
        for inward in range(2):
            starts, neighbours, rates = backward if inward else forward
            target = entering if inward else leaving
            for pivot in range(pivots):
                state = order[begin + pivot]
                for entry in range(starts[state], starts[state + 1]):
                    step = step_of[neighbours[entry]]
                    if step > begin + pivot:
                        source = neighbours[entry] if inward else state
                        place = _place_of(step, front, seats, own, filled)
                        target[pivot, place] += rates[entry] * scale[source]

        trapped = _pivot(leaving, entering)
        if trapped >= 0:
            return begin + trapped
        passed = stack[stack_used : stack_used + others * others].reshape(others, others)
        _pass_on(leaving, entering, rest, passed)
        waiting[children_waiting, 0], waiting[children_waiting, 1] = members_used + pivots, others
        children_waiting += 1
        stack_used += others * others
        shares_used += pivots * size
        members_used += size
    return -1


@compiled
def _substitute_back(
    first: ndarray, sizes: ndarray, shares: ndarray, members: ndarray
) -> tuple[ndarray, int]:
    """The visits to each state, from the last one back; and -1, or a state that overflows."""
    visits, local = np.empty(first[-1]), np.empty(sizes.max())
    stored, listed = len(shares), len(members)
    for front in range(len(sizes) - 1, -1, -1):
        size, pivots = sizes[front], first[front + 1] - first[front]
        stored, listed = stored - pivots * size, listed - size
        for i in range(pivots, size):
            local[i] = visits[members[listed + i]]
        for k in range(pivots - 1, -1, -1):
            value = 1.0 if k == size - 1 else 0.0
            for i in range(k + 1, size):
                value += local[i] * shares[stored + k * size + i]
            if value * _SMALLEST_ESCAPE > 1:
                return visits, first[front] + k
            local[k] = visits[first[front] + k] = value
    return visits, -1
