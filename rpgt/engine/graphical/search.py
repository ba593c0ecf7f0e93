"""Simple paths, and the circuits that they carry, on the diagram of regenerative states.

The circuits at a state k on a path are the simple cycles through k that avoid the states before
it. They all lie in the strongly connected part that holds k once those states are gone. That
part, with k, is a `Knot`. Many paths meet the same knot, so each is explored once. Sets of states
are the bits of an integer.
"""

import sys
from collections.abc import Iterable, Iterator
from functools import cached_property, lru_cache
from typing import NamedTuple

from rpgt.model import limits
from rpgt.model.errors import LimitError
from rpgt.regeneration.folding import Structure

Route = tuple[int, ...]


class Trail(NamedTuple):
    """A simple path: the trail at index `parent`, and one more step, into `knot.state`."""

    parent: int
    knot: "Knot"


class Walks:
    """The knots of one diagram. Raises `LimitError` after `budget` steps of work."""

    def __init__(self, structure: Structure, budget: int) -> None:
        self.left = budget // (1 + len(structure) // 500)  # each step is slower on long integers
        self.spend(len(structure) ** 2 // 64)
        self.successors = {state: sorted(targets) for state, targets in structure}
        # Negative states, such as the failure, wrap round to the highest bits.
        size = max(self.successors) + 1 - min(0, min(self.successors))
        self.bit = {state: 1 << state % size for state in self.successors}
        self.forward = {self.bit[i]: sum(self.bit[j] for j in row) for i, row in structure}
        self.backward = dict.fromkeys(self.forward, 0)
        for state, targets in structure:
            for target in targets:
                self.backward[self.bit[target]] |= self.bit[state]
        self.everything = sum(self.forward)
        self._knots: dict[tuple[int, int], Knot] = {}

    def spend(self, steps: int) -> None:
        self.left -= steps
        if self.left < 0:
            raise too_many_circuits()

    def _reach(self, start: int, allowed: int, neighbours: dict[int, int]) -> int:
        reached = waiting = start
        while waiting:
            lowest = waiting & -waiting
            new = neighbours[lowest] & allowed & ~reached
            reached |= new
            waiting = (waiting ^ lowest) | new
        self.spend(reached.bit_count() // 2)
        return reached

    def knot(self, state: int, allowed: int | None = None) -> "Knot":
        allowed = self.everything if allowed is None else allowed
        if (state, allowed) not in self._knots:
            behind = self._reach(self.bit[state], allowed, self.backward)
            region = self._reach(self.bit[state], behind, self.forward)
            knot = self._knots.setdefault((state, region), Knot(self, state, region))
            self._knots[state, allowed] = knot
        return self._knots[state, allowed]

    def trails(self, first: "Knot", allowed: int) -> list[Trail]:
        """Every simple path from a state within `allowed`, in dictionary order."""
        trails: list[Trail] = []
        stack = [(-1, first, allowed)]
        while stack:
            parent, knot, free = stack.pop()
            free &= ~self.bit[knot.state]
            onward = self.successors[knot.state]
            self.spend(2 + len(onward) // 4)
            stack += [
                (len(trails), self.knot(j, free), free) for j in onward[::-1] if free & self.bit[j]
            ]
            trails.append(Trail(parent, knot))
        return trails

    def leading_to(self, target: int) -> int:
        return self._reach(self.bit[target], self.everything, self.backward)


class Knot:
    """A state, and the region in which its circuits lie."""

    def __init__(self, walks: Walks, state: int, region: int) -> None:
        self.walks, self.state, self.region = walks, state, region

    def holds(self, state: int) -> bool:
        return bool(self.region & self.walks.bit[state])

    @cached_property
    def trails(self) -> list[Trail]:
        return self.walks.trails(self, self.region)

    @cached_property
    def closing(self) -> list[int]:
        """The trails that one more step makes into circuits."""
        bit = self.walks.bit
        before = self.walks.backward[bit[self.state]]
        return [index for index, trail in enumerate(self.trails) if before & bit[trail.knot.state]]

    @cached_property
    def circuits(self) -> dict[Route, list["Knot"]]:
        """Each circuit, with the knots at its inner states."""
        found = {}
        for index in self.closing:
            knots = knots_along(self.trails, index)
            self.walks.spend(len(knots) // 2)
            found[(*(knot.state for knot in knots), self.state)] = knots[1:]
        return found

    @cached_property
    def inner(self) -> frozenset["Knot"]:
        return frozenset(knot for knots in self.circuits.values() for knot in knots)


def knots_along(trails: list[Trail], index: int) -> list[Knot]:
    knots = []
    while index >= 0:
        index, knot = trails[index]
        knots.append(knot)
    return knots[::-1]


def levels(knots: Iterable[Knot]) -> Iterator[set[Route]]:
    """The distinct circuits at these knots, then those that they carry, and on."""
    current = set(knots)
    while current := {knot for knot in current if knot.closing}:
        for knot in current:
            knot.walks.spend(1 + (len(knot.circuits) + len(knot.inner)) // 8)
        yield set().union(*(knot.circuits for knot in current))
        current = set().union(*(knot.inner for knot in current))


def too_many_circuits() -> LimitError:
    return LimitError(
        "the diagram has too many circuits to list. method='elimination' gives the same factors "
        "and measures without listing them."
    )


@lru_cache(maxsize=32)
def explored(structure: Structure, base: int, budget: int) -> Knot | None:
    """The knot of `base` with every knot below it, or None past the budget.

    No number is touched, so a refusal is as quick in rationals as in floats.
    """
    try:
        first = Walks(structure, budget).knot(base)
        current = {first}
        for _ in range(limits.CIRCUIT_DEPTH):
            first.walks.spend(sum(len(knot.trails) for knot in current) // 16)
            if not (current := {trail.knot for knot in current for trail in knot.trails[1:]}):
                first.walks.left = sys.maxsize  # it is kept, and all is known to be small
                return first
    except LimitError:
        pass
    return None
