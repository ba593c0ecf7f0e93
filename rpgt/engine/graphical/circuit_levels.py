"""The circuits at a state, level by level: primary, secondary, tertiary and on.

The primary circuits at a state are the simple cycles through it. At each inner state of a circuit,
the cycles that avoid the states before it are circuits of the next level.
"""

from collections.abc import Hashable, Iterable, Sequence
from functools import cached_property

from rpgt.core import limits
from rpgt.core.boundary import public
from rpgt.core.errors import ModelError
from rpgt.core.results import Result, Table, route
from rpgt.engine.graphical.search import (
    CircuitRegion,
    CircuitSearch,
    levels,
)
from rpgt.model.definition import Model
from rpgt.model.system import Diagram, model_of
from rpgt.numerics.arithmetic import FLOATS
from rpgt.numerics.state_reduction import structure_of
from rpgt.regeneration.embedded import EmbeddedChain, chain_of
from rpgt.regeneration.kernel_table import Kernel
from rpgt.regeneration.process import Phase
from rpgt.regeneration.without_numbers import with_stand_ins

States = tuple[Hashable, ...]
_LEVEL_NAMES = ("primary", "secondary", "tertiary", "fourth", "fifth", "sixth")


def level_name(level: int) -> str:
    return _LEVEL_NAMES[level - 1] if level <= len(_LEVEL_NAMES) else f"level {level}"


class Circuit:
    """A node of the tree of circuits: `states`, and the circuits that it carries."""

    def __init__(
        self, states: States, inner: list[CircuitRegion], names: Sequence[Hashable]
    ) -> None:
        self.states, self._inner, self._names = states, inner, names

    @cached_property
    def children(self) -> tuple["Circuit", ...]:
        return _tree(self._inner, self._names)

    def __repr__(self) -> str:
        return f"Circuit{route(self.states)}"


def _tree(regions: Iterable[CircuitRegion], names: Sequence[Hashable]) -> tuple[Circuit, ...]:
    return tuple(
        Circuit(tuple(names[node] for node in nodes), inner, names)
        for region in regions
        for nodes, inner in sorted(region.circuits.items())
    )


class CircuitLevels:
    """Distinct circuits by level, and the tree that they hang in."""

    def __init__(self, regions: list[CircuitRegion], names: Sequence[Hashable], first: int) -> None:
        self._regions, self._names = regions, names
        found = [
            [tuple(names[n] for n in each) for each in sorted(level)] for level in levels(regions)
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
        return _tree(self._regions, self._names)

    def cells(self, first: int, last: int) -> list[str]:
        return [" ".join(map(route, self.level(level))) for level in range(first, last + 1)]


class Circuits(CircuitLevels, Result):
    """The circuits at `state`: `.primary`, `.secondary`, `.tertiary`, `.level(n)` and `.tree`."""

    def __init__(
        self, chain: EmbeddedChain, region: CircuitRegion, has_numbers: bool = True
    ) -> None:
        super().__init__([region], chain.process.names, first=1)
        self._has_numbers = has_numbers
        self.state, self._chain = chain.process.names[region.state], chain

    def tables(self) -> list[Table]:
        cells = self.cells(1, max(1, len(self.levels)))
        rows = [(level_name(level), cell or "none") for level, cell in enumerate(cells, start=1)]
        table = Table(f"Circuits at state {self.state}", ("level", "circuits"), rows)
        return [table, *Kernel(self._chain).passage_tables()] if self._has_numbers else [table]


def reaching(model: Model, state: Hashable) -> Model:
    """The model; for a state that is never reached, the one that starts there."""
    reached = chain_of(with_stand_ins(model), FLOATS).process.states
    if isinstance(state, Phase) or model.number(state) in reached:
        return model
    return model.starting_in(model.number(state))


def search_of(chain: EmbeddedChain) -> CircuitSearch:
    return CircuitSearch(structure_of(chain.rows), limits.CIRCUIT_STEPS)


@public
def circuits(system: Diagram, state: Hashable) -> Circuits:
    """The circuits at a regenerative state, to any depth.

    The primary circuits are the simple cycles through the state. At each inner state of a circuit,
    the cycles that avoid the states before it are circuits of the next level. Their number can grow
    faster than exponentially; past a budget, `LimitError` is raised.

    >>> found = rpgt.circuits(rpgt.example("series_with_standby"), 0)
    >>> found.primary, found.tertiary
    ([(0, 1, 0), (0, 2, 0), (0, 2, 4, 5, 0)], [(5, 6, 5)])
    """
    model = reaching(model_of(system, in_symbols=True), state)
    chain = chain_of(with_stand_ins(model), FLOATS).require_regeneration()
    return Circuits(chain, search_of(chain).region(chain.node(state)), model.has_numbers)


def circuit_table(chain: EmbeddedChain) -> Table:
    """The circuits at every regenerative state, as one table."""
    search = search_of(chain)
    found = [Circuits(chain, search.region(node)) for node in chain.periods]
    depth = max(1, *(len(each.levels) for each in found))
    if depth > 4 or any(len(level) > 4 for each in found for level in each.levels):
        # Too much for a column a level, so each level gets a row.
        rows = [
            (str(each.state) if level == 1 else "", level_name(level), cell)
            for each in found
            for level, cell in enumerate(each.cells(1, len(each.levels)), start=1)
        ]
        return Table("Circuits", ("state", "level", "circuits"), rows)
    header = ("state", *(level_name(level) for level in range(1, depth + 1)))
    return Table("Circuits", header, [(str(each.state), *each.cells(1, depth)) for each in found])
