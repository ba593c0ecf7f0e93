"""`solve` and `transient` as the user calls them: on one diagram, or on a plant's parts."""

from collections.abc import Hashable

from rpgt.core.boundary import public
from rpgt.core.errors import ModelError
from rpgt.engine import solver
from rpgt.engine.solution import Solution
from rpgt.model.system import Diagram, plant_of

PARTS = "parts"


@public
def solve(
    system: Diagram, method: str = "auto", base: Hashable | None = None, exact: bool = False
) -> Solution:
    """MTSF, availability, busy period, visits, profit and every other measure.

    Args:
        method: `paths` is the graphical technique. `elimination` gives the same at polynomial cost.
            `linear` is the direct solver that they are held against. `auto` takes `paths` for a
            small diagram, else `elimination`, and iterates only where elimination would fill in.
            `parts` solves each independent part of a plant by itself, as `auto` does if the whole
            diagram is large, or has clocks that overlap.
        base: the base state. It changes the factors, never the measures.
        exact: work in fractions.

    >>> rpgt.solve(rpgt.example("roaming_repairman_late"), exact=True).mtsf
    Fraction(85, 12)
    """
    plant = plant_of(system)
    if method == PARTS and (not plant or base is not None):
        raise ModelError("the method parts is for a plant, and has no base state")
    if plant and method in ("auto", PARTS) and base is None:
        from rpgt.parts.results import SolutionInParts, SplitPlant

        if (split := SplitPlant.of(plant)).is_better() or method == PARTS:
            return SolutionInParts(split, exact)
    return solver.solve(system, method, base, exact)
