"""The graphical technique itself: factors as sums over paths, divided by their circuits.

V(ξ,j) is the sum, over the simple paths from ξ to j, of the product of the path's p divided by
(1 − L) at each of its states after ξ. L at k sums the circuits that the path carries at k, each
weighed by the same rule. In floats 1 − L would cancel, so it is summed as what it also is: the
probability to escape from k's circuits before coming back to k.
"""

from rpgt.core import limits
from rpgt.engine.graphical.search import CircuitRegion, PathStep, explored, too_many_circuits
from rpgt.numerics.arithmetic import Number, product, summed, total
from rpgt.numerics.state_reduction import Rows, structure_of


class PathWeights:
    """Weighs the paths of a diagram. Rows need not be normalised; 1 is then a row's sum."""

    def __init__(self, rows: Rows, rounds: bool) -> None:
        self.rows, self.rounds = rows, rounds
        self._divisors: dict[CircuitRegion, Number] = {}

    def along(self, steps: list[PathStep]) -> list[Number]:
        weights: list[Number] = [1]
        for parent, region in steps[1:]:
            move = self.rows[steps[parent].region.state][region.state]
            weights.append(product(weights[parent], move) / self.divisor(region))
        return weights

    def circuit_weights(self, region: CircuitRegion) -> list[Number]:
        """The terms of L."""
        weights, steps = self.along(region.steps), region.steps
        return [weights[i] * self.rows[steps[i].region.state][region.state] for i in region.closing]

    def escape(self, region: CircuitRegion) -> Number:
        reached = self.factors(region)
        return total(
            product(weight, step)
            for state, weight in reached.items()
            for target, step in self.rows[state].items()
            if not region.holds(target)
        )

    def divisor(self, region: CircuitRegion) -> Number:
        """1 − L."""
        if region not in self._divisors:
            self._divisors[region] = self.one_minus_circuits(region)
        return self._divisors[region]

    def one_minus_circuits(self, region: CircuitRegion) -> Number:
        if self.rounds:
            return self.escape(region)
        return total(self.rows[region.state].values()) - total(self.circuit_weights(region))

    def factors(self, region: CircuitRegion) -> dict[int, Number]:
        states = (step.region.state for step in region.steps)
        return summed(list(zip(states, self.along(region.steps), strict=True)))


def explore_from(rows: Rows, base: int, budget: int = limits.CIRCUIT_STEPS) -> CircuitRegion:
    region = explored(structure_of(rows), base, budget)
    if region is None:
        raise too_many_circuits()
    return region


def balance_by_paths(
    rows: Rows, base: int, rounds: bool, budget: int = limits.CIRCUIT_STEPS
) -> dict[int, Number]:
    """The factors of a strongly connected diagram, in the scale of its rows."""
    return PathWeights(rows, rounds).factors(explore_from(rows, base, budget))
