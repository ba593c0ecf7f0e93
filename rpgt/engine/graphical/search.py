"""Simple paths, and the circuits that they carry, on the diagram of regenerative states.

The circuits at a state k on a path are the simple cycles through k that avoid the states before
it. They all lie in the strongly connected part that holds k once those states are gone. That
part, with k, is a `CircuitRegion`. Many paths meet the same region, so each is explored once. Sets
of states are the bits of an integer.
"""

import random
import statistics
import sys
from collections.abc import Iterable, Iterator
from functools import cached_property, lru_cache
from typing import NamedTuple

from rpgt.core import hints, limits
from rpgt.core.errors import LimitError
from rpgt.numerics.state_reduction import Structure

Route = tuple[int, ...]
_GROUPS, _WALKS, _LONGEST_WALK = 7, 20, 60


class PathStep(NamedTuple):
    """A simple path: the one at index `parent`, and one more step, into `region.state`."""

    parent: int
    region: "CircuitRegion"


class CircuitSearch:
    """The regions of one diagram. Raises `LimitError` after `budget` steps of work."""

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
        self._regions: dict[tuple[int, int], CircuitRegion] = {}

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

    def region(self, state: int, allowed: int | None = None) -> "CircuitRegion":
        allowed = self.everything if allowed is None else allowed
        if (state, allowed) not in self._regions:
            behind = self._reach(self.bit[state], allowed, self.backward)
            members = self._reach(self.bit[state], behind, self.forward)
            region = self._regions.setdefault((state, members), CircuitRegion(self, state, members))
            self._regions[state, allowed] = region
        return self._regions[state, allowed]

    def steps(self, first: "CircuitRegion", allowed: int) -> list[PathStep]:
        """Every simple path from a state within `allowed`, in dictionary order."""
        steps: list[PathStep] = []
        stack = [(-1, first, allowed)]
        while stack:
            parent, region, free = stack.pop()
            free &= ~self.bit[region.state]
            onward = self.successors[region.state]
            self.spend(2 + len(onward) // 4)
            stack += [
                (len(steps), self.region(j, free), free) for j in onward[::-1] if free & self.bit[j]
            ]
            steps.append(PathStep(parent, region))
        return steps

    def leading_to(self, target: int) -> int:
        return self._reach(self.bit[target], self.everything, self.backward)


class CircuitRegion:
    """A state, and the `members` of the diagram among which its circuits lie."""

    def __init__(self, search: CircuitSearch, state: int, members: int) -> None:
        self.search, self.state, self.members = search, state, members

    def holds(self, state: int) -> bool:
        return bool(self.members & self.search.bit[state])

    @cached_property
    def steps(self) -> list[PathStep]:
        return self.search.steps(self, self.members)

    @cached_property
    def closing(self) -> list[int]:
        """The paths that one more step makes into circuits."""
        bit = self.search.bit
        before = self.search.backward[bit[self.state]]
        return [index for index, step in enumerate(self.steps) if before & bit[step.region.state]]

    @cached_property
    def circuits(self) -> dict[Route, list["CircuitRegion"]]:
        """Each circuit, with the regions at its inner states."""
        found = {}
        for index in self.closing:
            regions = regions_along(self.steps, index)
            self.search.spend(len(regions) // 2)
            found[(*(region.state for region in regions), self.state)] = regions[1:]
        return found

    @cached_property
    def inner(self) -> frozenset["CircuitRegion"]:
        return frozenset(region for regions in self.circuits.values() for region in regions)


def regions_along(steps: list[PathStep], index: int) -> list[CircuitRegion]:
    regions = []
    while index >= 0:
        index, region = steps[index]
        regions.append(region)
    return regions[::-1]


def levels(regions: Iterable[CircuitRegion]) -> Iterator[set[Route]]:
    """The distinct circuits at these regions, then those that they carry, and on."""
    current = set(regions)
    while current := {region for region in current if region.closing}:
        for region in current:
            region.search.spend(1 + (len(region.circuits) + len(region.inner)) // 8)
        yield set().union(*(region.circuits for region in current))
        current = set().union(*(region.inner for region in current))


def guessed_paths(structure: Structure) -> float:
    """About how many simple paths there are in all, from a few seeded walks. It errs low.

    Each step of a walk stands for as many paths as there were choices on the way: D. E. Knuth,
    "Estimating the efficiency of backtrack programs", Mathematics of Computation 29, 1975, 121-136.
    """
    successors, draw = dict(structure), random.Random(0)

    def along_one_walk() -> float:
        state, seen, paths, count = draw.choice(structure)[0], set(), 1.0, 1.0
        for _ in range(_LONGEST_WALK):
            seen.add(state)
            if not (choices := [each for each in successors[state] if each not in seen]):
                break
            state, paths = draw.choice(choices), paths * len(choices)
            count += paths
        return count

    means = (statistics.fmean(along_one_walk() for _ in range(_WALKS)) for _ in range(_GROUPS))
    return len(structure) * statistics.median(means)


def too_many_circuits() -> LimitError:
    return LimitError(
        "the diagram has too many circuits to list. "
        + hints.either("rpgt solve --method elimination", "method='elimination'")
        + " gives the same factors and measures without listing them."
    )


@lru_cache(maxsize=32)
def explored(structure: Structure, base: int, budget: int) -> CircuitRegion | None:
    """The region of `base` with every region below it, or None past the budget.

    No number is touched, so a refusal is as quick in rationals as in floats.
    """
    try:
        first = CircuitSearch(structure, budget).region(base)
        current = {first}
        for _ in range(limits.CIRCUIT_DEPTH):
            first.search.spend(sum(len(region.steps) for region in current) // 16)
            if not (current := {step.region for region in current for step in region.steps[1:]}):
                first.search.left = sys.maxsize  # it is kept, and all is known to be small
                return first
    except LimitError:
        pass
    return None
