"""The measures in named parts that a person can check.

Each loop L is named once. A factor V is its paths over their loops. Each long-run measure is a
numerator N over one denominator D(1). A probability or a factor that is always 1 is left out.
"""

import itertools
import math
import random
from collections.abc import Callable, Iterable
from typing import Any

from rpgt.engine.graphical.factors import PathWeights, explore_from
from rpgt.engine.graphical.search import CircuitRegion, regions_along
from rpgt.engine.long_run import renewal_rows
from rpgt.formulas.derivation_steps import DerivationSteps, Step
from rpgt.model.measures import MEAN_TIMES, measure_names, own_measure, rewards
from rpgt.numerics.arithmetic import summed, total
from rpgt.numerics.state_reduction import Rows
from rpgt.numerics.symbolic import sympy
from rpgt.regeneration.process import FAILURE


class NamedParts:
    """Lists of steps, each in the symbols of those before it and of the kernel.

    Attributes:
        sojourns: each μ(i) that is a sum of parts.
        loops, factors: of the whole diagram. A factor's first form is in `paths`, by their symbols.
        before_failure: the same without the failed states, and then N, D and the MTSF.
        measures: name → its numerator if that is new, and itself; `cycle` is their denominator.
    """

    def __init__(self, steps: DerivationSteps) -> None:
        """Work out each list in turn."""
        self.steps, self.notation = steps, steps.notation
        self.paths: dict[Any, Any] = {}
        self._loops: dict[Any, Step] = {}
        self._tried: dict[Any, float] = {}
        self._named: dict[CircuitRegion, Any] = {}
        self._ones, self._trial = self.notation.certainties(), self._random_kernel()
        self.sojourns: list[Step] = []
        chain = self.notation.chain
        self.factors, factors = self._factors(steps.rows, steps.region, steps.base, "V")
        self.loops = list(self._loops.values())
        self.before_failure = self._until_failure()
        length = total(factors[j] * self._sojourn(chain, j) for j in steps.rows)
        self.cycle = Step(
            sympy.Symbol("D(1)"), (sympy.S(length),), steps.measures["cycle length"].value
        )
        self.measures = self._measures(factors)

    def _random_kernel(self) -> dict[Any, float]:
        """Arbitrary probabilities, at which only what is always equal comes out equal."""
        draw, found = random.Random(0), dict[Any, float]()
        for chain in (self.notation.failure_free, self.notation.chain):
            for row in (*chain.rows.values(), chain.start):
                weights = {p: 1 + draw.random() for each in row.values() for p in each.free_symbols}
                found |= {p: weight / sum(weights.values()) for p, weight in weights.items()}
        return found

    def _equal(self, first: Any, second: Any) -> bool:
        for each in {first, second} - self._tried.keys():
            self._tried[each] = float(sympy.S(each).xreplace(self._trial))
        return math.isclose(self._tried[first], self._tried[second], rel_tol=1e-12)

    def _plain(self, formula: Any) -> Any:
        return sympy.S(formula).xreplace(self._ones)

    def _path(
        self, rows: Rows, regions: list[CircuitRegion], closed: bool = False
    ) -> tuple[Any, Any]:
        """The product of a path's probabilities, and that of 1 − L at its states after the
        first.
        """
        states = [each.state for each in (*regions, *regions[:closed])]
        loops = (self._loop(rows, each) for each in regions[1:] if each.closing)
        return self._plain(sympy.prod(rows[i][j] for i, j in itertools.pairwise(states))), sympy.S(
            sympy.prod(1 - each for each in loops)
        )

    def _circuits(self, rows: Rows, region: CircuitRegion) -> Any:
        paths = (
            self._path(rows, regions_along(region.steps, k), closed=True) for k in region.closing
        )
        return sympy.Add(*(self._cancelled(*each) for each in paths))

    def _loop(self, rows: Rows, region: CircuitRegion) -> Any:
        """The symbol of a region's loop. Regions with equal circuits share it."""
        if region not in self._named:
            circuits = self._circuits(rows, region)
            if circuits not in self._loops:
                symbol = sympy.Symbol(f"L({len(self._loops) + 1})")
                value = self._safely(rows, lambda each: total(each.circuit_weights(region)))
                self._loops[circuits] = self.steps.step(symbol, circuits, value=value)
                self._trial[symbol] = circuits.xreplace(self._trial)
            self._named[region] = self._loops[circuits].symbol
        return self._named[region]

    def _safely(self, rows: Rows, find: Callable[[PathWeights], Any]) -> float | None:
        """A value by the way that subtracts nothing."""
        if not self.steps.numeric:
            return None
        return float(find(PathWeights(self.steps.in_numbers(rows), rounds=True)))

    def _cancelled(self, top: Any, bottom: Any) -> Any:
        """A path's term, without any p/(1 − L) that is 1 since p is the only way out of L."""
        for divisor in sympy.Mul.make_args(bottom):
            same = [each for each in sympy.Mul.make_args(top) if self._equal(each, divisor)]
            if same and divisor != 1:
                top, bottom = top / same[0], bottom / divisor
        return top / bottom

    def _factors(
        self, rows: Rows, region: CircuitRegion, base: int, letter: str
    ) -> tuple[list[Step], dict[int, Any]]:
        """The steps, and each factor's symbol, or 1.

        A path may begin at the failure, before `base`.
        """
        by_paths, in_p, labels = [], [], self.notation.labels
        for index in range(len(region.steps)):
            regions = regions_along(region.steps, index)[region.state != base :]
            if len(regions) > 1:
                top, bottom = self._path(rows, regions)
                path = sympy.Symbol(
                    f"({','.join(labels[each.state] for each in regions)}){letter[1:]}"
                )
                self.paths[path] = top
                by_paths.append((regions[-1].state, path / bottom))
                in_p.append((regions[-1].state, self._cancelled(top, bottom)))
        numbers = (
            PathWeights(self.steps.in_numbers(rows), rounds=True).factors(region)
            if self.steps.numeric
            else {}
        )
        steps, symbols, sums = [], {base: sympy.S.One}, summed(in_p)
        for node, paths in sorted(summed(by_paths).items()):
            symbol, is_one = self.notation.name(letter, base, node), self._equal(sums[node], 1)
            value = numbers[node] / numbers[base] if numbers else None
            steps.append(self.steps.step(symbol, paths, 1 if is_one else sums[node], value=value))
            symbols[node] = sympy.S.One if is_one else symbol
        return steps, symbols

    def _sojourn(self, chain: Any, node: int) -> Any:
        parts = sympy.S(total(chain.periods[node].time.values()))
        if not parts.is_Add:
            return parts
        for step in self.sojourns:
            if step.forms[0] == parts:
                return step.symbol
        prime = "'" if "'" in str(parts) else ""
        self.sojourns.append(self.steps.step(self.notation.name(f"μ{prime}", node), parts))
        return self.sojourns[-1].symbol

    def _until_failure(self) -> list[Step]:
        """The time between returns to the start, N, over the probability of failing first, D."""
        chain, known, mtsf = (
            self.notation.failure_free,
            len(self._loops),
            self.steps.measures["mtsf"],
        )
        rows = renewal_rows(chain)
        if rows is None or not chain.periods:
            return [mtsf._replace(forms=(sympy.S.Zero if rows else sympy.oo,))]
        region, self._named = explore_from(rows, FAILURE), {}
        base = next(iter(chain.start)) if len(chain.start) == 1 else FAILURE
        factors, symbols = self._factors(rows, region, base, "V'")
        time = total(symbols[j] * self._sojourn(chain, j) for j in chain.periods)
        last = [mtsf._replace(forms=(sympy.S(time),))]
        if base != FAILURE and (first := region.steps[1].region).closing:
            escape = self._safely(rows, lambda each: each.escape(first))
            top, bottom = sympy.symbols("N() D()")
            last = [
                self.steps.step(top, time),
                self.steps.step(bottom, 1 - self._circuits(rows, first), value=escape),
                mtsf._replace(forms=(top / bottom,)),
            ]
        return [*list(self._loops.values())[known:], *factors, *last]

    def _measures(self, factors: dict[int, Any]) -> dict[str, list[Step]]:
        """Availability, the busy period and the visits have the first three numerators."""
        chain, model = self.notation.chain, self.steps.values.model
        earned, numerators = rewards(model), dict[Any, Any]()
        names = [each for each in measure_names(model)[1:] if each not in model.stated]
        first = ("availability", "busy", "visits")
        found: dict[str, list[Step]] = {}

        def numerator(reward: str, steps: list[Step]) -> Any:
            whole = {step.forms[0]: step.symbol for step in self.sojourns}
            gains = {j: self._plain(chain.earned(j, earned[reward])) for j in factors}
            formula = sympy.Add(
                *(
                    factors[j] * (1 if _is_all(chain.rows[j], gain) else whole.get(gain, gain))
                    for j, gain in gains.items()
                )
            )
            if formula != 0 and formula not in numerators:
                numerators[formula] = sympy.Symbol(f"N({len(numerators) + 1})")
                steps.append(self.steps.step(numerators[formula], formula))
            return numerators.get(formula, formula)

        for name in (*first, *(each for each in names if each not in first)):
            steps = found[name] = []
            top, bottom = (
                numerator(each, steps) if each else self.cycle.symbol
                for each in MEAN_TIMES.get(name, (name, None))
            )
            ratio = top / bottom if bottom != 0 else sympy.oo if top != 0 else top
            steps.append(self.steps.measures[name]._replace(forms=(ratio,)))
        symbols = {each: sympy.Symbol(each) for each in measure_names(model)}
        for name in model.stated:
            formula = own_measure(self.steps.values, name, symbols)
            found[name] = [self.steps.measures[name]._replace(forms=(sympy.S(formula),))]
        return found

    def in_order(self) -> list[Step]:
        measures = itertools.chain.from_iterable(self.measures.values())
        return [
            *self.sojourns,
            *self.loops,
            *self.factors,
            *self.before_failure,
            self.cycle,
            *measures,
        ]


def _is_all(row: dict[int, Any], gain: Any) -> bool:
    """Whether this is the sum of all of a state's p."""
    return bool(row) and gain == sympy.Add(*row.values())


def needed(steps: Iterable[Step], wanted: Iterable[Any]) -> list[Step]:
    """The steps on which these symbols rest, by the last form of each."""
    open_symbols, kept = set(wanted), []
    for step in reversed(list(steps)):
        if step.symbol in open_symbols:
            kept.append(step._replace(forms=step.forms[-1:]))
            open_symbols |= step.forms[-1].free_symbols
    return kept[::-1]
