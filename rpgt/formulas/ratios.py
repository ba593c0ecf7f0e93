"""What both routes end in: each long-run measure as a numerator over one denominator.

With a weight for each regenerative state, in proportion to how often a period starts there, the
numerator is the weighted sum of what the periods earn, and the denominator that of their lengths.
"""

import itertools
from collections.abc import Mapping
from typing import Any

from rpgt.formulas.derivation_steps import Groundwork, Step
from rpgt.model.measures import MEAN_TIMES, measure_names, own_measure, rewards
from rpgt.numerics.arithmetic import total
from rpgt.numerics.symbolic import sympy

_FIRST = ("availability", "busy", "visits")  # the literature's N₁, N₂ and N₃


def whole_sojourns(ground: Groundwork) -> dict[int, Step]:
    """The mean length of each period that is spent in several states, as the sum of its parts."""
    notation = ground.notation
    return {
        node: ground.step(notation.name("μ", node), sympy.Add(*period.time.values()))
        for node, period in notation.chain.periods.items()
        if len(period.time) > 1
    }


class Ratios:
    """Lists of steps, each in the symbols of those before it and of the kernel.

    Attributes:
        before_failure: what the MTSF needs, and last the MTSF.
        cycle: the denominator of the long-run measures.
        measures: name → its numerator if that is new, and itself.
        numbers: the index of each reward's numerator. Rewards that are the same share one.
    """

    before_failure: list[Step]
    cycle: Step
    measures: dict[str, list[Step]]

    def __init__(self, ground: Groundwork) -> None:
        self.ground, self.notation = ground, ground.notation
        self.sojourns = whole_sojourns(ground)
        self._wholes = {step.forms[0]: step.symbol for step in self.sojourns.values()}
        self._ones = self.notation.certainties()
        self.numbers: dict[str, int] = {}

    def _plain(self, formula: Any) -> Any:
        """Without what is always 1."""
        return sympy.S(formula).xreplace(self._ones)

    def _weighted(self, weights: Mapping[int, Any], amounts: Mapping[int, Any]) -> Any:
        """The sum over the states, in their order."""
        ground = self.ground
        terms = [
            ground.in_order(sympy.Mul, [weight, self._wholes.get(amounts[node], amounts[node])])
            for node, weight in sorted(weights.items())
        ]
        return ground.in_order(sympy.Add, terms)

    def _length(self, chain: Any, weights: Mapping[int, Any]) -> Any:
        times = {node: sympy.S(total(each.time.values())) for node, each in chain.periods.items()}
        return self._weighted(weights, times)

    def _mtsf(self, formula: Any) -> Step:
        return self.ground.step(sympy.Symbol("mtsf"), formula)

    def _number(self, gains: Mapping[str, Mapping[int, Any]], measures: list[str]) -> None:
        """In the order of the measures that need them. A reward that earns nothing gets none."""
        seen: dict[Any, int] = {}
        for name in (part for each in measures for part in MEAN_TIMES.get(each, [each]) if part):
            if any(gain != 0 for gain in gains[name].values()):
                self.numbers[name] = seen.setdefault(tuple(gains[name].values()), len(seen) + 1)

    def _measures(self, weights: Mapping[int, Any], cycle: Any, at: str) -> dict[str, list[Step]]:
        """Every measure but the MTSF, over the `cycle`. The name of a numerator ends in `at`."""
        chain, ground, model = self.notation.chain, self.ground, self.ground.values.model
        gains = {
            name: {j: sympy.S(chain.earned(j, reward)) for j in chain.periods}
            for name, reward in rewards(model).items()
        }
        names = [each for each in measure_names(model)[1:] if each not in model.stated]
        self._number(gains, [*_FIRST, *names])
        found: dict[str, list[Step]] = {}
        defined = set()

        def numerator(reward: str, steps: list[Step]) -> Any:
            if reward not in self.numbers:
                return sympy.S.Zero
            plain = {
                j: 1 if _is_all(chain.rows[j], gain) else self._plain(gain)
                for j, gain in gains[reward].items()
            }
            symbol = sympy.Symbol(f"N({self.numbers[reward]}){at}")
            formula = self._weighted(weights, plain)
            if symbol not in defined:
                defined.add(symbol)
                steps.append(ground.step(symbol, formula))
            return symbol if formula != 0 else formula

        for name in dict.fromkeys(["availability", "unavailability", *_FIRST, *names]):
            steps = found[name] = []
            top, bottom = (
                numerator(each, steps) if each else cycle
                for each in MEAN_TIMES.get(name, (name, None))
            )
            ratio = top / bottom if bottom != 0 else sympy.oo if top != 0 else top
            steps.append(ground.step(sympy.Symbol(name), ratio))
        symbols = {each: sympy.Symbol(each) for each in measure_names(model)}
        for name in model.stated:
            found[name] = [ground.step(symbols[name], own_measure(ground.values, name, symbols))]
        return found

    def _own_parts(self) -> list[Step]:
        """What the route needs before the long-run measures."""
        raise NotImplementedError

    def all_steps(self) -> list[Step]:
        measures = itertools.chain.from_iterable(self.measures.values())
        first = [*self.sojourns.values(), *self._own_parts(), *self.before_failure]
        return [*first, self.cycle, *measures]


def _is_all(row: Mapping[int, Any], gain: Any) -> bool:
    """Whether this is the sum of all of a state's p."""
    return bool(row) and gain == sympy.Add(*row.values())


def needed(steps: list[Step], wanted: list[Any]) -> list[Step]:
    """The steps on which these symbols rest, by the last form of each."""
    open_symbols, kept = set(wanted), []
    for step in reversed(steps):
        if step.symbol in open_symbols:
            kept.append(step._replace(forms=step.forms[-1:]))
            open_symbols |= step.forms[-1].free_symbols
    return kept[::-1]
