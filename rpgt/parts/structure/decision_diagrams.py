"""Ordered decision diagrams, whose variables and ends may have any number of values.

A node asks for the outcome of the variable at its level, and has a child for each. Equal nodes are
one node, so a diagram is often small where its truth table is not. A binary diagram would not do:
a part has many outcomes, which are not independent, and a plant has many capacities.

R. E. Bryant, "Graph-based algorithms for Boolean function manipulation", IEEE Transactions on
Computers C-35(8), 1986, 677-691.
"""

import math
from collections.abc import Callable, Hashable, Sequence
from typing import Any, NamedTuple

from rpgt.core import hints, limits
from rpgt.core.errors import LimitError
from rpgt.core.reachability import reachable


class Settled(NamedTuple):
    """What a step of `Diagrams.folded` gives when the later inputs cannot change the value."""

    value: Hashable


class Diagrams:
    """A store of nodes, which are numbers. A node's children have lower numbers than it has."""

    def __init__(self) -> None:
        self.levels: list[float] = []  # infinite at an end
        self.children: list[tuple[int, ...]] = []
        self.values: dict[int, Any] = {}  # of the ends
        self._numbers: dict[tuple[float, Hashable], int] = {}

    def _add(self, level: float, key: Hashable, children: tuple[int, ...]) -> int:
        node = self._numbers.setdefault((level, key), len(self.levels))
        if node == len(self.levels):
            self.levels.append(level)
            self.children.append(children)
            _check_size(node)
        return node

    def end(self, value: Hashable) -> int:
        self.values[node := self._add(math.inf, value, ())] = value
        return node

    def node(self, level: float, children: Sequence[int]) -> int:
        own = tuple(children)
        return own[0] if len(set(own)) == 1 else self._add(level, own, own)

    def below(self, top: int) -> list[int]:
        """The nodes of one diagram, children first."""
        return sorted(reachable([top], self.children.__getitem__))

    def child(self, node: int, level: float, outcome: int) -> int:
        """What is left of a diagram when the variable at this level is known."""
        return self.children[node][outcome] if self.levels[node] == level else node

    def chosen(self, selector: int, ends: Sequence[int], options: Sequence[int]) -> int:
        """The diagram that is `options[i]` wherever the selector comes to `ends[i]`."""
        known: dict[tuple[int, ...], int] = {}
        waiting = [(selector, *options)]
        while waiting:
            key = waiting[-1]
            if key[0] in self.values or len(set(key[1:])) == 1:
                known[waiting.pop()] = key[1 + ends.index(key[0])] if key[0] in ends else key[1]
                continue
            first = min(key, key=self.levels.__getitem__)
            level, outcomes = self.levels[first], range(len(self.children[first]))
            parts = [tuple(self.child(node, level, each) for node in key) for each in outcomes]
            if missing := [part for part in parts if part not in known]:
                waiting += missing
                _check_size(len(known))
            else:
                known[waiting.pop()] = self.node(level, [known[part] for part in parts])
        return known[selector, *options]

    def folded(
        self, inputs: Sequence[int], start: Any, step: Callable[[int, Any, Any], Any]
    ) -> int:
        """The diagram of a function that reads its inputs in turn, and remembers little.

        `step(number, memory, value)` gives the next memory, or `Settled`, as the last step must.
        """
        layers, memories, steps = [], [start], 0
        for number, each in enumerate(inputs):
            ends = [node for node in self.below(each) if node in self.values]
            after = {m: [step(number, m, self.values[end]) for end in ends] for m in memories}
            layers.append((each, ends, after))
            _check_size(steps := steps + len(after))
            following = (memory for own in after.values() for memory in own)
            memories = [m for m in dict.fromkeys(following) if not isinstance(m, Settled)]
        later: dict[Any, int] = {}
        for each, ends, after in reversed(layers):
            later = {
                memory: self.chosen(
                    each,
                    ends,
                    [self.end(m.value) if isinstance(m, Settled) else later[m] for m in following],
                )
                for memory, following in after.items()
            }
        return later[start]


def _check_size(nodes: int) -> None:
    if nodes > limits.DECISION_NODES:
        raise LimitError(
            f"the plant's structure needs a decision diagram of over {limits.DECISION_NODES:,} "
            f"nodes. Use {hints.call('simulate')}."
        )
