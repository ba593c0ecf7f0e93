"""Independent parts joined through a structure, by sums and products alone.

With p(a) the probability of outcome a of a part, a node of the decision diagram is reached with

    reach(child a) = Σ reach(node) p(a),

and the reach of the ends is the law of the plant's capacity. When one part moves from a to b, the
plant fails if it is up under a and down under b. So the frequency of failures is

    Σ over the nodes and their moves:  reach(node) · flow(a → b) · P(child a up, child b down).

That last probability is found for the pair itself, and not as a difference, so that an
unavailability of 1e-30 keeps its digits.
"""

import itertools
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from rpgt.model.values import Values
from rpgt.numerics.arithmetic import Number, summed, total
from rpgt.parts.part import Figures, Part, Solved
from rpgt.parts.shapes import Outcome
from rpgt.parts.structure.decision_diagrams import Diagrams
from rpgt.parts.structure.gates import at_least, diagram_of
from rpgt.plants.structure import Structure


class Chances:
    """The probabilities in one diagram, given those of the outcomes at each level."""

    def __init__(self, diagrams: Diagrams, top: int, outcomes: Sequence[Sequence[Number]]) -> None:
        """Go up for the chances to end up and down, and then down for the reach."""
        self.diagrams, self.outcomes, self.nodes = diagrams, outcomes, diagrams.below(top)
        self.zero = 0 * outcomes[0][0]
        self.up: dict[int, Number] = {}
        self.down: dict[int, Number] = {}
        for node in self.nodes:
            if node in diagrams.values:
                is_down = diagrams.values[node] is None
                self.up[node], self.down[node] = self.zero + (not is_down), self.zero + is_down
                continue
            for chances in (self.up, self.down):
                chances[node] = total(p * chances[child] for p, child in self.branches(node))
        self.reach = {top: self.zero + 1}
        for node in reversed(self.nodes):
            for probability, child in self.branches(node):
                self.reach[child] = self.reach.get(child, 0) + self.reach[node] * probability
        self._apart: dict[tuple[int, int], Number] = {}

    def branches(self, node: int) -> Iterator[tuple[Number, int]]:
        if node not in self.diagrams.values:
            level = int(self.diagrams.levels[node])
            yield from zip(self.outcomes[level], self.diagrams.children[node], strict=True)

    def apart(self, first: int, second: int) -> Number:
        """The probability that the first diagram is up, and the second down."""
        diagrams, known, waiting = self.diagrams, self._apart, [(first, second)]
        while waiting:
            up, down = pair = waiting[-1]
            if up == down:
                known[pair] = self.zero
            elif up in diagrams.values or down in diagrams.values:
                known[pair] = self.up[up] * self.down[down]
            elif pair not in known:
                level = min(diagrams.levels[up], diagrams.levels[down])
                own = self.outcomes[int(level)]
                parts = [
                    (diagrams.child(up, level, each), diagrams.child(down, level, each))
                    for each in range(len(own))
                ]
                if missing := [part for part in parts if part not in known]:
                    waiting += missing
                    continue
                known[pair] = total(p * known[part] for p, part in zip(own, parts, strict=True))
            waiting.pop()
        return known[first, second]


class Joined:
    """Several parts as one, whose outcome is the value of a diagram. Each is one level of that."""

    def __init__(
        self, children: Sequence["Part | Joined"], units: list[int], build: Callable[..., int]
    ) -> None:
        """`build` is given the store, and for each child the diagram of each of its units."""
        self.children, self.units, self.diagrams = children, units, Diagrams()
        own = [
            [
                self.diagrams.node(level, [self.diagrams.end(each) for each in outputs])
                for outputs in zip(*child.outcomes, strict=True)
            ]
            for level, child in enumerate(children)
        ]
        self.top = build(self.diagrams, own)
        self.ends = [n for n in self.diagrams.below(self.top) if n in self.diagrams.values]
        self.outcomes: list[Outcome] = [(self.diagrams.values[end],) for end in self.ends]

    @staticmethod
    def of_members(members: Sequence[Part], needs: int) -> "Joined":
        """A unit of independent members."""

        def build(diagrams: Diagrams, own: list[list[int]]) -> int:
            return at_least(diagrams, [each for (each,) in own], needs)

        return Joined(members, members[0].units, build)

    @staticmethod
    def of_plant(children: Sequence["Part | Joined"], structure: Structure) -> "Joined":
        def build(diagrams: Diagrams, own: list[list[int]]) -> int:
            units = itertools.chain.from_iterable(child.units for child in children)
            by_unit = dict(zip(units, itertools.chain(*own), strict=True))
            return diagram_of(diagrams, structure, [by_unit[unit] for unit in sorted(by_unit)])

        return Joined(children, [], build)

    def parts(self) -> list[Part]:
        return [part for child in self.children for part in child.parts()]

    def of_children(self, solved_by: Callable[[Part], Solved], values: Values) -> list[Figures]:
        distinct = {id(child): child for child in self.children}  # like members are one part
        found = {key: child.figures(solved_by, values) for key, child in distinct.items()}
        return [found[id(child)] for child in self.children]

    def figures(self, solved_by: Callable[[Part], Solved], values: Values) -> Figures:
        return self.joined(self.of_children(solved_by, values))[0]

    def joined(self, own: Sequence[Figures]) -> tuple[Figures, Chances]:
        """The figures of the whole, from those of its children."""
        chances = Chances(self.diagrams, self.top, [each.outcomes for each in own])
        by_unit: list[tuple[int, Number]] = []
        for node in (each for each in chances.nodes if each not in self.diagrams.values):
            children = self.diagrams.children[node]
            for (a, b, unit), flow in own[int(self.diagrams.levels[node])].falls.items():
                if children[a] != children[b]:
                    apart = chances.apart(children[a], children[b])
                    by_unit.append((unit, chances.reach[node] * flow * apart))
        # Only up and down count in a fall, so any outcome that is up may stand for the others.
        is_up = [each != (None,) for each in self.outcomes]
        falls = {
            (is_up.index(True), is_up.index(False), unit): flow
            for unit, flow in summed(by_unit).items()
            if len(set(is_up)) == 2
        }
        shares: dict[str, list[tuple[Number, ...]]] = defaultdict(list)
        for each in own:
            for name, share in each.shares.items():
                shares[name].append(share)
        figures = Figures(
            [chances.reach[end] for end in self.ends],
            falls,
            {name: _in_any(each) for name, each in shares.items()},
            _starts(own),
            summed(count for each in own for count in each.counts.items()),
        )
        return figures, chances


def _in_any(shares: Sequence[tuple[Number, ...]]) -> tuple[Number, ...]:
    """That some part is inside: the first is, or else the second, and so on. And that none is."""
    some, none = shares[0]
    for inside, outside in shares[1:]:
        some, none = some + none * inside, none * outside
    return some, none


def _starts(own: Sequence[Figures]) -> Any:
    """One part becomes busy while all the others are idle."""
    starts, idle = own[0].starts, own[0].shares["busy"][1]
    for each in own[1:]:
        its_idle = each.shares["busy"][1]
        starts, idle = starts * its_idle + idle * each.starts, idle * its_idle
    return starts
