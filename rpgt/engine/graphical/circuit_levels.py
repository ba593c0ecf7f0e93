"""Circuits and paths as a user reads them: tuples of states, level by level."""

import dataclasses
import itertools
from collections.abc import Hashable, Iterable, Sequence
from functools import cached_property
from typing import Any

from rpgt.engine.path_method import PathWeights
from rpgt.engine.ranking import level_name
from rpgt.engine.walks import Knot, Walks, knots_along, levels, too_many_circuits
from rpgt.model import limits
from rpgt.model.arithmetic import FLOATS, RATIONALS, Arithmetic, Number, total
from rpgt.model.errors import ModelError
from rpgt.model.results import Result, Table, route
from rpgt.model.system import Diagram, model_of
from rpgt.regeneration.embedded import Chain, chain_of
from rpgt.regeneration.folding import structure_of
from rpgt.regeneration.kernel_table import Kernel
from rpgt.regeneration.process import Phase

States = tuple[Hashable, ...]


class Circuit:
    """A node of the tree of circuits: `states`, and the circuits that it carries."""

    def __init__(self, states: States, inner: list[Knot], names: Sequence[Hashable]) -> None:
        self.states, self._inner, self._names = states, inner, names

    @cached_property
    def children(self) -> tuple["Circuit", ...]:
        return _tree(self._inner, self._names)

    def __repr__(self) -> str:
        return f"Circuit{route(self.states)}"


def _tree(knots: Iterable[Knot], names: Sequence[Hashable]) -> tuple[Circuit, ...]:
    return tuple(
        Circuit(tuple(names[node] for node in nodes), inner, names)
        for knot in knots
        for nodes, inner in sorted(knot.circuits.items())
    )


class _Levels:
    """Distinct circuits by level, and the tree that they hang in."""

    def __init__(self, knots: list[Knot], names: Sequence[Hashable], first: int) -> None:
        self._knots, self._names = knots, names
        found = [
            [tuple(names[n] for n in each) for each in sorted(level)] for level in levels(knots)
        ]
        self.levels: list[list[States]] = [[] for _ in range(first - 1)] + found

    def level(self, level: int) -> list[States]:
        """Level 1 is primary, 2 secondary, and on."""
        if level < 1:
            raise ModelError("levels count from 1, the primary circuits")
        return self.levels[level - 1] if level <= len(self.levels) else []

    @property
    def primary(self) -> list[States]:
        return self.level(1)

    @property
    def secondary(self) -> list[States]:
        return self.level(2)

    @property
    def tertiary(self) -> list[States]:
        return self.level(3)

    @property
    def tree(self) -> tuple[Circuit, ...]:
        return _tree(self._knots, self._names)

    def cells(self, first: int, last: int) -> list[str]:
        return [" ".join(map(route, self.level(level))) for level in range(first, last + 1)]


class Circuits(_Levels, Result):
    """The circuits at `state`: `.primary`, `.secondary`, `.tertiary`, `.level(n)` and `.tree`."""

    def __init__(self, chain: Chain, knot: Knot) -> None:
        super().__init__([knot], chain.process.names, first=1)
        self.state, self._chain = chain.process.names[knot.state], chain

    def tables(self) -> list[Table]:
        cells = self.cells(1, max(1, len(self.levels)))
        rows = [(level_name(level), cell or "none") for level, cell in enumerate(cells, start=1)]
        table = Table(f"Circuits at state {self.state}", ("level", "circuits"), rows)
        return [table, *Kernel(self._chain).passage_tables()]


class Path(_Levels):
    """A simple path: its `states`, the circuits that it carries by level, and its `term` of V.

    The path itself is the primary level, so what it carries starts at `.secondary`.
    """

    def __init__(self, knots: list[Knot], names: Sequence[Hashable], term: Number) -> None:
        super().__init__(knots[1:], names, first=2)
        self.states = tuple(names[knot.state] for knot in knots)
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


def _chain_through(system: Diagram, state: Hashable, arithmetic: Arithmetic) -> Chain:
    """The chain; for a state that is never reached, the one that starts there."""
    model = model_of(system)
    chain = chain_of(model, arithmetic)
    if isinstance(state, Phase) or model.number(state) in chain.process.states:
        return chain
    return chain_of(dataclasses.replace(model, initial=model.number(state)), arithmetic)


def _walks(chain: Chain) -> Walks:
    return Walks(structure_of(chain.rows), limits.CIRCUIT_STEPS)


def circuits(system: Diagram, state: Hashable) -> Circuits:
    """The circuits at a regenerative state, to any depth.

    The primary circuits are the simple cycles through the state. At each inner state of a circuit,
    the cycles that avoid the states before it are circuits of the next level. Their number can grow
    faster than exponentially; past a budget, `LimitError` is raised.

    >>> found = rpgt.circuits(rpgt.example("series_with_standby"), 0)
    >>> found.primary, found.tertiary
    ([(0, 1, 0), (0, 2, 0), (0, 2, 4, 5, 0)], [(5, 6, 5)])
    """
    chain = _chain_through(system, state, FLOATS)
    return Circuits(chain, _walks(chain).knot(chain.node(state)))


def circuit_table(chain: Chain) -> Table:
    """The circuits at every regenerative state, as one table."""
    walks = _walks(chain)
    found = [Circuits(chain, walks.knot(node)) for node in chain.legs]
    depth = max(1, *(len(each.levels) for each in found))
    if depth > 4 or any(len(level) > 4 for each in found for level in each.levels):
        # Too much for a column a level, so each level gets a row.
        rows = [
            (str(each.state) * (level == 1), level_name(level), cell)
            for each in found
            for level, cell in enumerate(each.cells(1, len(each.levels)), start=1)
        ]
        return Table("Circuits", ("state", "level", "circuits"), rows)
    header = ("state", *(level_name(level) for level in range(1, depth + 1)))
    return Table("Circuits", header, [(str(each.state), *each.cells(1, depth)) for each in found])


def paths(system: Diagram, source: Hashable, target: Hashable, exact: bool = False) -> Paths:
    """The simple paths from `source` to `target`, each with its circuits and its term of V.

    A term is infinite if the path enters a closed class that `source` is not in.

    >>> (path,) = rpgt.paths(rpgt.example("series_with_standby"), 0, 4)
    >>> path.states, path.secondary, path.tertiary
    ((0, 2, 4), [(2, 3, 2), (4, 5, 4)], [(5, 6, 5)])
    """
    arithmetic = RATIONALS if exact else FLOATS
    chain = _chain_through(system, source, arithmetic)
    start, names = chain.node(source), chain.process.names
    if (
        not isinstance(target, Phase)
        and chain.process.model.number(target) not in chain.process.states
    ):
        return Paths(source, target, [])
    end, walks = chain.node(target), _walks(chain)
    # Every circuit at a state that leads to the target lies among such states too.
    trails = walks.trails(walks.knot(start), walks.leading_to(end))
    rows = {i: {j: w / chain.scale(i) for j, w in row.items()} for i, row in chain.rows.items()}
    weights = PathWeights(rows, arithmetic.rounds)

    def term(knots: list[Knot]) -> Number:
        value = arithmetic.one
        for before, knot in itertools.pairwise(knots):
            divisor = weights.divisor(knot) if rows[knot.state] else 1
            value = (
                value * rows[before.state][knot.state] / divisor if divisor else arithmetic.infinity
            )
        return value

    routes = [knots_along(trails, i) for i, trail in enumerate(trails) if trail.knot.state == end]
    try:
        return Paths(source, target, [Path(knots, names, term(knots)) for knots in routes])
    except RecursionError:
        raise too_many_circuits() from None
