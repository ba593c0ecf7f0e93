"""What elimination in a given order will cost, and its fronts, before any number is touched.

Taking a state away joins its neighbours. The first of those to go is its parent in the elimination
tree, which gives the size of every front, and an order in which fronts can wait on a stack.

J. W. H. Liu, "The role of elimination trees in sparse factorization", SIAM Journal on Matrix
Analysis and Applications 11(1), 1990, 134-172.
"""

from typing import NamedTuple

import numpy as np
from numpy import ndarray

from rpgt.engine.sparse.loops import compiled

# The row starts and column indices of a matrix, and of its transpose.
Links = tuple[tuple[ndarray, ndarray], tuple[ndarray, ndarray]]


class Fronts(NamedTuple):
    """Front f eliminates the states order[first[f]:first[f + 1]], among size[f] states in all."""

    order: ndarray
    first: ndarray
    size: ndarray
    children: ndarray
    stack: int  # the most numbers waiting between fronts at one time

    @property
    def entries(self) -> int:
        return int(np.diff(self.first) @ self.size)

    @property
    def work(self) -> float:
        return float(np.diff(self.first) @ self.size.astype(float) ** 2)

    @property
    def memory(self) -> int:
        return 8 * (self.entries + self.stack + 3 * int(self.size.max()) ** 2)


def analyse(links: Links, order: ndarray, most_entries: int) -> Fronts | None:
    """None if the factor would have more than `most_entries`."""
    order = order.astype(np.int32)
    starts, earlier = _earlier_neighbours(links, order)
    parent = _elimination_tree(starts, earlier)
    counts = _column_counts(starts, earlier, parent, most_entries)
    if not len(counts):
        return None
    post = _postorder(parent, counts)
    position = np.empty_like(post)
    position[post] = np.arange(len(post))
    parent = np.where(parent < 0, -1, position[parent]).astype(np.int32)[post]
    return Fronts(order[post], *_group(parent, counts[post]))


@compiled
def _earlier_neighbours(links: Links, order: ndarray) -> tuple[ndarray, ndarray]:
    """For each step of the order, the earlier steps that it is joined to, as sparse rows."""
    position = np.empty_like(order)
    for step in range(len(order)):
        position[order[step]] = step
    starts = np.zeros(len(order) + 1, np.int64)
    earlier = np.empty(len(links[0][1]), np.int32)
    filled = 0
    for step in range(len(order)):
        for rows, columns in links:
            for entry in range(rows[order[step]], rows[order[step] + 1]):
                if position[columns[entry]] < step:
                    earlier[filled] = position[columns[entry]]
                    filled += 1
        starts[step + 1] = filled
    return starts, earlier


@compiled
def _elimination_tree(starts: ndarray, earlier: ndarray) -> ndarray:
    parent = np.full(len(starts) - 1, -1, np.int32)
    ancestor = parent.copy()
    for step in range(len(parent)):
        for entry in range(starts[step], starts[step + 1]):
            node = earlier[entry]
            while node != -1 and node != step:
                above = ancestor[node]
                ancestor[node] = step
                if above == -1:
                    parent[node] = step
                node = above
    return parent


@compiled
def _column_counts(starts: ndarray, earlier: ndarray, parent: ndarray, most: int) -> ndarray:
    """How many states each step's front has; empty if they come to more than `most`."""
    counts = np.ones(len(parent), np.int32)
    seen = np.full(len(parent), -1, np.int32)
    for step in range(len(parent)):
        seen[step] = step
        for entry in range(starts[step], starts[step + 1]):
            node = earlier[entry]
            while seen[node] != step:
                seen[node] = step
                counts[node] += 1
                most -= 1
                node = parent[node]
        if most < 0:
            return counts[:0]
    return counts


@compiled
def _postorder(parent: ndarray, counts: ndarray) -> ndarray:
    """Each subtree in one run. The child with the largest front comes last, to merge upward."""
    size = len(parent)
    descendants, heaviest = np.ones(size, np.int32), np.full(size, -1, np.int32)
    for node in range(size - 1):
        above = parent[node]
        descendants[above] += descendants[node]
        if heaviest[above] < 0 or counts[node] >= counts[heaviest[above]]:
            heaviest[above] = node
    post, place, free = np.empty_like(parent), np.empty_like(parent), np.empty_like(parent)
    for node in range(size - 1, -1, -1):
        above = parent[node]
        if above < 0:
            place[node] = size - 1
        elif heaviest[above] == node:
            place[node] = place[above] - 1
        else:
            free[above] += descendants[node]
            place[node] = free[above] - 1
        free[node] = place[node] + 1 - descendants[node]
        post[place[node]] = node
    return post


@compiled
def _group(parent: ndarray, counts: ndarray) -> tuple[ndarray, ndarray, ndarray, int]:
    """Chains of the tree become one front, at the price of a few stored zeros."""
    first, size = np.zeros(len(parent) + 1, np.int64), np.zeros(len(parent), np.int64)
    front, zeros = 0, 0
    size[0] = counts[0]
    for step in range(1, len(parent)):
        pivots = step - first[front]
        merged = pivots + counts[step]
        zeros += pivots * (merged - size[front])
        if parent[step - 1] == step and (merged <= 24 or 8 * zeros <= pivots * merged):
            size[front] = merged
        else:
            front, zeros = front + 1, 0
            first[front], size[front] = step, counts[step]
    count = front + 1
    first[count] = len(parent)
    children = np.zeros(count, np.int64)
    waiting = np.empty(count, np.int64)
    top = held = most = 0
    for front in range(count):
        while top and parent[first[waiting[top - 1] + 1] - 1] < first[front + 1]:
            top -= 1
            child = waiting[top]
            held -= (size[child] - first[child + 1] + first[child]) ** 2
            children[front] += 1
        waiting[top] = front
        top += 1
        held += (size[front] - first[front + 1] + first[front]) ** 2
        most = max(most, held)
    return first[: count + 1], size[:count], children, most
