"""The one breadth-first search, for diagrams that are only known by a rule for their moves."""

from collections.abc import Callable, Hashable, Iterable
from typing import TypeVar

Node = TypeVar("Node", bound=Hashable)


def reachable(
    starts: Iterable[Node], successors: Callable[[Node], Iterable[Node]]
) -> dict[Node, Node]:
    """Each node that is reached, nearest first, with the node before it; a start has itself.

    `successors` is called once for each of them, in that order.
    """
    before = {start: start for start in starts}
    queue = list(before)
    for node in queue:
        for successor in successors(node):
            if successor not in before:
                before[successor] = node
                queue.append(successor)
    return before
