"""The simple paths between two states, each with its circuits and its term of the factor V."""

import itertools
from collections.abc import Hashable, Sequence
from typing import Any

from rpgt.core.boundary import public
from rpgt.core.results import Result, Table, route
from rpgt.engine.graphical.circuit_levels import CircuitLevels, level_name, reaching, search_of
from rpgt.engine.graphical.factors import PathWeights
from rpgt.engine.graphical.search import CircuitRegion, regions_along, too_many_circuits
from rpgt.model.system import Diagram, model_of
from rpgt.numerics.arithmetic import Number, total
from rpgt.regeneration.process import Phase
from rpgt.regeneration.without_numbers import best_chain


class Path(CircuitLevels):
    """A simple path: its `states`, the circuits that it carries by level, and its `term` of V.

    The path itself is the primary level, so what it carries starts at `.secondary`.
    """

    def __init__(
        self, regions: list[CircuitRegion], names: Sequence[Hashable], term: Number
    ) -> None:
        super().__init__(regions[1:], names, first=2)
        self.states = tuple(names[region.state] for region in regions)
        self.term = term

    def __repr__(self) -> str:
        return f"Path{route(self.states)}"


class Paths(Result, Sequence[Path]):
    """The simple paths between two states. `factor` is the sum of their terms."""

    def __init__(self, source: Hashable, target: Hashable, found: list[Path]) -> None:
        self.source, self.target, self._paths = source, target, found
        self.factor = total(path.term for path in found)

    def __getitem__(self, index: Any) -> Any:
        return self._paths[index]

    def __len__(self) -> int:
        return len(self._paths)

    def tables(self) -> list[Table]:
        depth = max([2, *(len(path.levels) for path in self)])
        header = ("path", *(level_name(level) for level in range(2, depth + 1)), "term")
        rows = [(route(path.states), *path.cells(2, depth), path.term) for path in self]
        rows.append((f"V({self.source},{self.target})", *[""] * (depth - 1), self.factor))
        return [Table(f"Paths from {self.source} to {self.target}", header, rows)]


@public
def paths(system: Diagram, source: Hashable, target: Hashable, exact: bool = False) -> Paths:
    """The simple paths from `source` to `target`, each with its circuits and its term of V.

    A term is infinite if the path enters a closed class that `source` is not in.

    >>> (path,) = rpgt.paths(rpgt.example("series_with_standby"), 0, 4)
    >>> path.states, path.secondary, path.tertiary
    ((0, 2, 4), [(2, 3, 2), (4, 5, 4)], [(5, 6, 5)])
    """
    chain = best_chain(reaching(model_of(system, in_symbols=True), source), exact)
    arithmetic = chain.process.values.arithmetic
    start, names = chain.node(source), chain.process.names
    if (
        not isinstance(target, Phase)
        and chain.process.model.number(target) not in chain.process.states
    ):
        return Paths(source, target, [])
    end, search = chain.node(target), search_of(chain)
    # Every circuit at a state that leads to the target lies among such states too.
    steps = search.steps(search.region(start), search.leading_to(end))
    rows = {i: {j: w / chain.scale(i) for j, w in row.items()} for i, row in chain.rows.items()}
    weights = PathWeights(rows, arithmetic.rounds)

    def term(regions: list[CircuitRegion]) -> Number:
        value = arithmetic.one
        for before, region in itertools.pairwise(regions):
            divisor = weights.divisor(region) if rows[region.state] else 1
            value = (
                value * rows[before.state][region.state] / divisor
                if divisor
                else arithmetic.infinity
            )
        return arithmetic.tidy(value)

    routes = [regions_along(steps, i) for i, step in enumerate(steps) if step.region.state == end]
    try:
        return Paths(source, target, [Path(regions, names, term(regions)) for regions in routes])
    except RecursionError:
        raise too_many_circuits() from None
