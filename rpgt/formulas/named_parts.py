"""The measures by the graphical technique, in named parts that a person can check.

Each loop L is named once. A factor V is its paths over their loops. A probability or a factor that
is always 1 is left out.
"""

import itertools
import math
import random
from collections import defaultdict
from typing import Any

from rpgt.engine.graphical.factors import PathWeights, explore_from
from rpgt.engine.graphical.search import CircuitRegion, regions_along
from rpgt.engine.long_run import renewal_rows
from rpgt.formulas.derivation_steps import Groundwork, Step
from rpgt.formulas.ratios import Ratios
from rpgt.numerics.arithmetic import total
from rpgt.numerics.state_reduction import Rows
from rpgt.numerics.symbolic import sympy
from rpgt.regeneration.process import FAILURE

_NEAR_ONE = 0.8  # above this, 1 − L by subtraction would lose a digit


class NamedParts(Ratios):
    """The ratios, with the factors V for weights.

    Attributes:
        loops, factors: of the whole diagram. A factor's first form is in `paths`, by their symbols.
        escapes: for each L that is near 1, the step that gives 1 − L without subtracting.
    """

    def __init__(self, ground: Groundwork) -> None:
        """Work out each list in turn."""
        super().__init__(ground)
        self.paths: dict[Any, Any] = {}
        self.escapes: dict[Any, Step] = {}
        self._loops: dict[Any, Step] = {}
        self._tried: dict[Any, float] = {}
        self._named: dict[CircuitRegion, Any] = {}
        self._trial = self._random_kernel()
        self.factors, factors = self._factors(ground.rows, ground.region, ground.base, "V")
        self.loops = list(self._loops.values())
        self.before_failure = self._until_failure()
        self.cycle = ground.step(sympy.Symbol("D(1)"), self._length(self.notation.chain, factors))
        self.measures = self._measures(factors, self.cycle.symbol, "")

    def _own_parts(self) -> list[Step]:
        return [*self.loops, *self.factors]

    def _random_kernel(self) -> dict[Any, float]:
        """Arbitrary probabilities, at which only what is always equal comes out equal."""
        draw, found = random.Random(0), dict[Any, float]()
        for chain in (self.notation.chain, self.notation.failure_free):
            for row in (*chain.rows.values(), chain.start):
                symbols = sorted({p for each in row.values() for p in each.free_symbols}, key=str)
                left = 1 - sum(found.get(p, 0) for p in symbols)
                weights = {p: 1 + draw.random() for p in symbols if p not in found}
                found |= {p: left * each / sum(weights.values()) for p, each in weights.items()}
        return found

    def _equal(self, first: Any, second: Any) -> bool:
        for each in {first, second} - self._tried.keys():
            self._tried[each] = float(sympy.S(each).xreplace(self._trial))
        return math.isclose(self._tried[first], self._tried[second], rel_tol=1e-12)

    def _probabilities(self, rows: Rows, regions: list[CircuitRegion]) -> list[Any]:
        pairs = itertools.pairwise(each.state for each in regions)
        return [self._plain(rows[i][j]) for i, j in pairs]

    def _divisors(self, rows: Rows, regions: list[CircuitRegion]) -> list[Any]:
        """1 − L at each state of a path after its first."""
        return [1 - self._loop(rows, each) for each in regions[1:] if each.closing]

    def _term(self, rows: Rows, regions: list[CircuitRegion], last: Any = 1) -> Any:
        """A path's term, without any p/(1 − L) that is 1 since p is the only way out of L."""
        above, below = [*self._probabilities(rows, regions), self._plain(last)], []
        for divisor in self._divisors(rows, regions):
            if same := [each for each in above if self._equal(each, divisor)]:
                above.remove(same[0])
            else:
                below.append(divisor)
        return self._over(above, below)

    def _over(self, above: list[Any], below: list[Any]) -> Any:
        return self.ground.in_order(sympy.Mul, above) / self.ground.in_order(sympy.Mul, below)

    def _loop(self, rows: Rows, region: CircuitRegion) -> Any:
        """The symbol of a region's loop. Regions with equal circuits share it."""
        if region not in self._named:
            paths = (regions_along(region.steps, index) for index in region.closing)
            terms = [self._term(rows, path, rows[path[-1].state][region.state]) for path in paths]
            circuits = self.ground.in_order(sympy.Add, terms)
            if circuits not in self._loops:
                self._name_loop(rows, region, circuits)
            self._named[region] = self._loops[circuits].symbol
        return self._named[region]

    def _name_loop(self, rows: Rows, region: CircuitRegion, circuits: Any) -> None:
        """Its value comes by the way that subtracts nothing."""
        weights = PathWeights(self.ground.in_numbers(rows), rounds=True)
        value = float(total(weights.circuit_weights(region))) if self.ground.numeric else None
        escape = self._escape(rows, region) if value and value > _NEAR_ONE else None
        symbol = sympy.Symbol(f"L({len(self._loops) + 1})")
        self._loops[circuits] = self.ground.step(symbol, circuits, value=value)
        self._trial[symbol] = circuits.xreplace(self._trial)
        if escape is not None:
            self.escapes[symbol] = Step(1 - symbol, (escape,), float(weights.escape(region)))

    def _escape(self, rows: Rows, region: CircuitRegion) -> Any:
        """1 − L as what it also is: the probability to leave the circuits before coming back."""
        terms = []
        for index, step in enumerate(region.steps):
            out = [p for j, p in rows[step.region.state].items() if not region.holds(j)]
            if out:
                terms.append(self._term(rows, regions_along(region.steps, index), total(out)))
        return self.ground.in_order(sympy.Add, terms)

    def _factors(
        self, rows: Rows, region: CircuitRegion, base: int, letter: str
    ) -> tuple[list[Step], dict[int, Any]]:
        """The steps, and each factor's symbol, or 1.

        A path may begin at the failure, before `base`.
        """
        ground, labels = self.ground, self.notation.labels
        by_paths, in_p = defaultdict(list), defaultdict(list)
        for index in range(len(region.steps)):
            regions = regions_along(region.steps, index)[region.state != base :]
            if len(regions) > 1:
                states = ",".join(labels[each.state] for each in regions)
                path = sympy.Symbol(f"({states}){letter[1:]}")
                self.paths[path] = sympy.prod(self._probabilities(rows, regions))
                end = regions[-1].state
                by_paths[end].append(self._over([path], self._divisors(rows, regions)))
                in_p[end].append(self._term(rows, regions))
        weights = PathWeights(ground.in_numbers(rows), rounds=True)
        numbers = weights.factors(region) if ground.numeric else {}
        steps, symbols = [], {base: sympy.S.One}
        for node in sorted(by_paths):
            paths, terms = (ground.in_order(sympy.Add, each[node]) for each in (by_paths, in_p))
            symbol, is_one = self.notation.name(letter, base, node), self._equal(terms, 1)
            value = numbers[node] / numbers[base] if numbers else None
            steps.append(ground.step(symbol, paths, 1 if is_one else terms, value=value))
            symbols[node] = sympy.S.One if is_one else symbol
        return steps, symbols

    def _until_failure(self) -> list[Step]:
        """The time between returns to the start, N, over the probability of failing first, D."""
        chain, known = self.notation.failure_free, len(self._loops)
        rows = renewal_rows(chain)
        if rows is None or not chain.periods:
            return [self._mtsf(sympy.S.Zero if rows else sympy.oo)]
        region, self._named = explore_from(rows, FAILURE), {}
        base = next(iter(chain.start)) if len(chain.start) == 1 else FAILURE
        factors, symbols = self._factors(rows, region, base, "V'")
        weights = {node: symbols[node] for node in chain.periods}
        time = self._length(chain, weights)
        if base != FAILURE and region.steps[1].region.closing:
            failing = {node: self._plain(row.get(FAILURE, 0)) for node, row in chain.rows.items()}
            top, bottom = sympy.symbols("N() D()")
            last = [
                self.ground.step(top, time),
                self.ground.step(bottom, self._weighted(weights, failing)),
                self._mtsf(top / bottom),
            ]
        else:
            last = [self._mtsf(time)]
        return [*list(self._loops.values())[known:], *factors, *last]
