"""The graphical technique itself: factors as sums over paths, divided by their circuits.

V(ξ,j) is the sum, over the simple paths from ξ to j, of the product of the path's p divided by
(1 − L) at each of its states after ξ. L at k sums the circuits that the path carries at k, each
weighed by the same rule. In floats 1 − L would cancel, so it is summed as what it also is: the
chance to escape from k's circuits before coming back to k.
"""

from rpgt.engine.walks import Knot, Trail, explored, too_many_circuits
from rpgt.model import limits
from rpgt.model.arithmetic import Number, product, total
from rpgt.regeneration.folding import Rows, structure_of
from rpgt.regeneration.regions import summed


class PathWeights:
    """Weighs the trails of a diagram. Rows need not be normalised; 1 is then a row's sum."""

    def __init__(self, rows: Rows, rounds: bool) -> None:
        self.rows, self.rounds = rows, rounds
        self._divisors: dict[Knot, Number] = {}

    def along(self, trails: list[Trail]) -> list[Number]:
        weights: list[Number] = [1]
        for parent, knot in trails[1:]:
            step = self.rows[trails[parent].knot.state][knot.state]
            weights.append(product(weights[parent], step) / self.divisor(knot))
        return weights

    def circuit_weights(self, knot: Knot) -> list[Number]:
        """The terms of L."""
        weights, trails = self.along(knot.trails), knot.trails
        return [weights[i] * self.rows[trails[i].knot.state][knot.state] for i in knot.closing]

    def escape(self, knot: Knot) -> Number:
        reached = self.factors(knot)
        return total(
            product(weight, step)
            for state, weight in reached.items()
            for target, step in self.rows[state].items()
            if not knot.holds(target)
        )

    def divisor(self, knot: Knot) -> Number:
        """1 − L."""
        if knot not in self._divisors:
            self._divisors[knot] = self.one_minus_circuits(knot)
        return self._divisors[knot]

    def one_minus_circuits(self, knot: Knot) -> Number:
        if self.rounds:
            return self.escape(knot)
        return total(self.rows[knot.state].values()) - total(self.circuit_weights(knot))

    def factors(self, knot: Knot) -> dict[int, Number]:
        states = (trail.knot.state for trail in knot.trails)
        return summed(list(zip(states, self.along(knot.trails), strict=True)))


def explore_from(rows: Rows, base: int, budget: int = limits.CIRCUIT_STEPS) -> Knot:
    knot = explored(structure_of(rows), base, budget)
    if knot is None:
        raise too_many_circuits()
    return knot


def balance(
    rows: Rows, base: int, rounds: bool, budget: int = limits.CIRCUIT_STEPS
) -> dict[int, Number]:
    """The factors of a strongly connected diagram, in the scale of its rows."""
    return PathWeights(rows, rounds).factors(explore_from(rows, base, budget))
