"""The determinant of I − Q and its cofactors, written out along the diagram.

Let Δ(S) be the determinant of I − Q among the states S. It is the product of those of the strongly
connected parts of S, and for any state k of such a part

    Δ(S) = Δ(S − k) − Σ q(c)·Δ(S − c),    over the circuits c through k,

where q(c) is the product of the q along c. Where Q holds the probabilities p, nothing need be
subtracted, since each row sums to 1:

    Δ(S) = Σ p(w)·Δ(S − w),               over the paths w that lead from k out of S.

The cofactor of j for a start in i is Σ q(w)·Δ(all − w), over the paths from i to j.
"""

import itertools
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import networkx as nx

from rpgt.formulas.derivation_steps import Groundwork, Step
from rpgt.numerics.state_reduction import Rows
from rpgt.numerics.symbolic import sympy

States = frozenset[int]
_LONGEST_INLINE = 3  # operations; a longer determinant gets a name
_LEAST_DIFFERENCE = 0.2  # a smaller one, of numbers up to 1, has lost a digit


class Determinants:
    """`steps` has each one that got a name, and that name ends in `at`.

    `rows` holds transforms, or if `at` is "[0]" probabilities. `numbers` is shared between the
    two, so that a determinant keeps its index.
    """

    def __init__(
        self, ground: Groundwork, rows: Rows, letter: str, at: str, numbers: dict[States, int]
    ) -> None:
        self.ground, self.rows, self.everything = ground, rows, frozenset(rows)
        self._letter, self._at, self._numbers = letter, at, numbers
        self.graph = nx.DiGraph((i, j) for i, row in rows.items() for j in row if j in rows)
        self.graph.add_nodes_from(rows)
        self.steps: list[Step] = []
        self._found: dict[States, Any] = {}

    def of(self, states: States) -> Any:
        parts = nx.strongly_connected_components(self.graph.subgraph(states))
        return self._product([self._named(frozenset(part)) for part in sorted(parts, key=min)])

    def whole(self) -> Any:
        """The determinant among all the states, written out if it is one part."""
        if nx.is_strongly_connected(self.graph):
            return self._written_out(self.everything)
        return self.of(self.everything)

    def cofactors(self, start: dict[int, Any]) -> dict[int, Any]:
        """For a start that has these probabilities."""
        terms = defaultdict(list)
        for first, share in start.items():
            for path in self._paths([first], self.everything) if first in self.rows else ():
                rest = self.of(self.everything.difference(path))
                terms[path[-1]].append(self._product([share, *self._along(path), rest]))
        return {node: self.ground.in_order(sympy.Add, terms[node]) for node in sorted(terms)}

    def define(self, symbol: Any, formula: Any) -> Step:
        """Only at the origin has it a value."""
        if self._at == "[0]":
            return self.ground.step(symbol, formula)
        return Step(symbol, (sympy.S(formula),), None)

    def _product(self, factors: list[Any]) -> Any:
        return self.ground.in_order(sympy.Mul, factors)

    def _along(self, path: list[int]) -> list[Any]:
        return [self.rows[i][j] for i, j in itertools.pairwise(path)]

    def _paths(self, path: list[int], states: States) -> Iterator[list[int]]:
        """This simple path, and all that go on from it among the states."""
        yield path
        for onward in sorted(states.intersection(self.rows[path[-1]]).difference(path)):
            yield from self._paths([*path, onward], states)

    def _named(self, part: States) -> Any:
        if part not in self._found:
            formula = self._written_out(part)
            if sympy.count_ops(formula) > _LONGEST_INLINE:
                number = self._numbers.setdefault(part, len(self._numbers) + 1)
                symbol = sympy.Symbol(f"{self._letter}({number}){self._at}")
                self.steps.append(self.define(symbol, formula))
                formula = symbol
            self._found[part] = formula
        return self._found[part]

    def _written_out(self, part: States) -> Any:
        """From its busiest state, which leaves the smallest parts."""
        first = max(sorted(part), key=self.graph.subgraph(part).degree)
        paths = list(self._paths([first], part))
        if self._at == "[0]" and self.ground.numeric:
            escapes = self._by_escapes(paths, part)
            if self.ground.value(escapes) < _LEAST_DIFFERENCE:
                return escapes
        return self._by_circuits(paths, part)

    def _by_circuits(self, paths: list[list[int]], part: States) -> Any:
        """Circuits that leave the same determinant share it."""
        first = paths[0][0]
        terms: dict[Any, list[Any]] = defaultdict(list, {self.of(part - {first}): [1]})
        for path in (each for each in paths if first in self.rows[each[-1]]):
            circuit = self._product(self._along([*path, first]))
            terms[self.of(part.difference(path))].append(-circuit)
        (rest, own), *others = terms.items()
        positive = self._product([self.ground.in_order(sympy.Add, own), rest])
        negative = (
            self._product([self.ground.in_order(sympy.Add, [-c for c in circuits]), each])
            for each, circuits in others
        )
        return self.ground.in_order(sympy.Add, [positive, *(-each for each in negative)])

    def _by_escapes(self, paths: list[list[int]], part: States) -> Any:
        terms = []
        for path in paths:
            if out := [p for j, p in self.rows[path[-1]].items() if j not in part]:
                rest = self.of(part.difference(path))
                terms.append(self._product([*self._along(path), sympy.Add(*out), rest]))
        return self.ground.in_order(sympy.Add, terms)
