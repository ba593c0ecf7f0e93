"""`cut_sets`: the units that bring a plant down together, read off its decision diagram.

A. Rauzy, "New algorithms for fault trees analysis", Reliability Engineering and System Safety
40(3), 1993, 203-211.
"""

from collections.abc import Sequence
from typing import Any

from rpgt.core import hints, limits
from rpgt.core.boundary import public
from rpgt.core.errors import LimitError, ModelError
from rpgt.core.results import Result, Table, display
from rpgt.model.system import Diagram
from rpgt.parts.structure.decision_diagrams import Diagrams
from rpgt.parts.structure.gates import diagram_of, reading_order
from rpgt.plants.construction import required_plant
from rpgt.plants.structure import Structure

_ROWS_SHOWN = 200


class CutSets(Result, list[frozenset[str]]):
    """The minimal cut sets, the smallest first, and otherwise in the order of the units."""

    def __init__(self, cuts: Sequence[Sequence[str]] = (), note: str = "") -> None:
        super().__init__(map(frozenset, cuts))
        self._in_order, self._note = [list(each) for each in cuts], note

    def tables(self) -> list[Table]:
        rows = [(len(each), ", ".join(each)) for each in self._in_order[:_ROWS_SHOWN]]
        shown = f"The first {len(rows)} of {len(self):,}." if len(self) > len(rows) else ""
        return [
            Table("Minimal cut sets", ("order", "units"), rows, f"{shown} {self._note}".strip())
        ]

    @public
    def plot(self, ax: Any = None) -> Any:
        """How many cut sets there are of each order. Gives the axes."""
        return display().plot_cut_sets(self, ax)


@public
def cut_sets(system: Diagram, order: int | None = None) -> CutSets:
    """The minimal sets of units that bring a plant down, as frozensets, up to a size `order`.

    >>> units = {name: {"failure": 1} for name in "ABC"}
    >>> system = rpgt.plant(units, up="A and (B or C)", while_down="run")
    >>> [sorted(each) for each in rpgt.cut_sets(system)]
    [['A'], ['B', 'C']]
    """
    plant = required_plant(system, "cut_sets").plant
    if order is not None and (order != int(order) or order < 1):
        raise ModelError("the order of a cut set is its number of units: 1 or more")
    cuts = [sorted(each) for each in minimal_cuts(plant.structure, order)]
    cuts.sort(key=lambda each: (len(each), each))
    note = "" if order is None else f"Those of over {order} units are left out."
    return CutSets([[plant.units[unit].name for unit in each] for each in cuts], note)


def minimal_cuts(structure: Structure, order: int | None) -> list[frozenset[int]]:
    units, diagrams = reading_order(structure), Diagrams()
    both = [diagrams.end(1), diagrams.end(None)]
    own = {unit: diagrams.node(level, both) for level, unit in enumerate(units)}
    top = diagram_of(diagrams, structure, [own[unit] for unit in sorted(own)])
    return [frozenset(units[level] for level in each) for each in _minimal(diagrams, top, order)]


def _minimal(diagrams: Diagrams, top: int, order: int | None) -> list[frozenset[int]]:
    """A node's cuts are those without its unit, and those with it that would not do without."""

    def brings_down(node: int, cut: frozenset[int]) -> bool:
        while node not in diagrams.values:
            node = diagrams.children[node][diagrams.levels[node] in cut]
        return diagrams.values[node] is None

    cuts: dict[int, list[frozenset[int]]] = {}
    for node in diagrams.below(top):
        if node in diagrams.values:
            cuts[node] = [frozenset()] if diagrams.values[node] is None else []
            continue
        (up, down), level = diagrams.children[node], int(diagrams.levels[node])
        smaller = (each for each in cuts[down] if order is None or len(each) < order)
        cuts[node] = cuts[up] + [each | {level} for each in smaller if not brings_down(up, each)]
        if len(cuts[node]) > limits.CUT_SETS:
            raise LimitError(
                f"there are over {limits.CUT_SETS:,} cut sets. Ask for the small ones: "
                + hints.option("order", max(min(order or 4, max(map(len, cuts[node]))) - 1, 1))
            )
    return cuts[top]
