"""The steps of a derivation: each quantity of the paths method, as formulas and as a number."""

import dataclasses
from collections.abc import Hashable, Iterable, Iterator
from typing import Any, NamedTuple

from rpgt.core import hints, limits
from rpgt.core.errors import LimitError, ModelError
from rpgt.engine.graphical.base_state_choice import ranked
from rpgt.engine.graphical.factors import PathWeights, explore_from
from rpgt.engine.graphical.search import CircuitRegion, too_many_circuits
from rpgt.engine.long_run import closed_classes, renewal_rows
from rpgt.formulas.closed_forms import both_chains, with_general_clocks
from rpgt.formulas.notation import Notation
from rpgt.formulas.passages import Passages
from rpgt.formulas.special_cases import at_own_rates, own_point
from rpgt.model.definition import Model
from rpgt.model.measures import MEAN_TIMES, measure_names, own_measure, rewards
from rpgt.model.values import Values
from rpgt.numerics.arithmetic import FLOATS, total
from rpgt.numerics.expression import parse
from rpgt.numerics.state_reduction import Rows
from rpgt.numerics.symbolic import lowest_terms, sympy
from rpgt.regeneration.embedded import chain_of
from rpgt.regeneration.process import FAILURE, present_transitions
from rpgt.regeneration.without_numbers import symbolic_values, with_stand_ins

_LONGEST_NESTED = 14  # operations; a longer L gets a name and a line of its own
_LONGEST_SHOWN = 150


class Step(NamedTuple):
    """symbol = forms[0] = forms[1] = ... = value. The value is None under `general` laws."""

    symbol: Any
    forms: tuple[Any, ...]
    value: float | None


class _Nested(PathWeights):
    """Each 1 − L as the technique writes it, for rows of probabilities."""

    def __init__(self, rows: Rows, derivation: "DerivationSteps", steps: list[Step]) -> None:
        super().__init__(rows, rounds=False)
        self.derivation, self.steps = derivation, steps
        # The same without subtraction, for the values.
        self.safely = PathWeights(derivation.in_numbers(rows), rounds=True)

    def one_minus_circuits(self, region: CircuitRegion) -> Any:
        circuits = sympy.S(total(self.circuit_weights(region)))
        if sympy.count_ops(circuits) > _LONGEST_NESTED:
            self.derivation.named_circuits += 1
            label = self.derivation.notation.labels[region.state]
            symbol = sympy.Symbol(f"L({label};{self.derivation.named_circuits})")
            value = total(self.safely.circuit_weights(region)) if self.derivation.numeric else None
            self.steps.append(Step(symbol, (circuits,), value))
            circuits = symbol
        return 1 - circuits


class _Shortest(PathWeights):
    """Each 1 − L in the shorter of its forms: from the circuits, or as the escape from them."""

    def one_minus_circuits(self, region: CircuitRegion) -> Any:
        forms = sympy.S(1 - total(self.circuit_weights(region))), sympy.S(self.escape(region))
        return min(forms, key=sympy.count_ops)


class Groundwork:
    """What every derivation starts from: the chains, their symbols, the base state and its paths.

    Attributes:
        known: the value of each symbol so far.
        order: the terms of a sum, or the factors of a product, as they are to be printed.
    """

    def __init__(self, model: Model, base: Hashable = None, as_drawn: bool = False) -> None:
        """With `as_drawn`, a parameter that follows from others stays a symbol of its own."""
        self.numeric = model.has_numbers
        # A calendar rests on how its intervals follow from one another.
        self.keep = model.parameter_names if as_drawn and not model.repeating else None
        self.values = symbolic_values(model, self.keep)
        self.pruned = _without_absent(model)
        if self.numeric:
            self._chains = chain_of(model, FLOATS), chain_of(model, FLOATS, stop=True)
        else:
            self._chains = both_chains(at_own_rates(symbolic_values(self.pruned, self.keep)))
        self.chain = self._chains[0].require_regeneration()
        classes, counts = closed_classes(self.chain.rows), ranked(self.chain)
        if len(classes) > 1:
            raise ModelError(
                f"the system can end in {len(classes)} closed classes, so it has no one base state"
            )
        if counts is None:
            raise too_many_circuits()
        self.best_base = next(iter(counts))
        self.base = self.best_base if base is None else self.chain.node(base)
        if self.base not in counts:
            raise ModelError(f"state {base!r} is left for good, so it cannot be the base state")
        self.notation = self._notation()
        self.rows = {node: self.notation.chain.rows[node] for node in classes[0]}
        self.region = small_region(self.rows, self.base)
        self.known: dict[Any, Any] = own_point(model)
        self.known |= self.notation.meanings if self.numeric else {}
        self.order: dict[Any, list[Any]] = {}

    def _notation(self) -> Any:
        return Passages(*self._chains, self.values)

    def in_numbers(self, rows: Rows) -> Rows:
        if not self.numeric:
            return rows
        return {i: {j: self.value(p) for j, p in row.items()} for i, row in rows.items()}

    def value(self, formula: Any) -> float:
        return float(sympy.S(formula).xreplace(self.known))

    def step(self, symbol: Any, *forms: Any, value: float | None = None) -> Step:
        if self.numeric:
            value = self.known[symbol] = self.value(forms[0]) if value is None else value
        return Step(
            symbol, tuple(dict.fromkeys(map(sympy.S, forms))), value if self.numeric else None
        )

    def in_order(self, kind: Any, parts: Iterable[Any]) -> Any:
        """A sum or product that is printed as it is given, though SymPy would sort it."""
        flat = [
            each
            for part in map(sympy.S, parts)
            for each in (self.order.get(part, part.args) if part.func is kind else [part])
            if each != kind.identity
        ]
        if (whole := kind(*flat)).func is kind:
            self.order.setdefault(whole, flat)
        return whole


class DerivationSteps(Groundwork):
    """The steps, by section: `kernel`, `factors`, `before_failure`, and `measures` by name."""

    def __init__(self, model: Model, base: Hashable = None) -> None:
        super().__init__(model, base)
        self.named_circuits = 0
        self.kernel = list(self._kernel(self.pruned))
        self.factors = self._factors(self.rows, self.region, "V", self.base)
        renewal = renewal_rows(self.notation.failure_free)
        self.before_failure = (
            self._factors(renewal, small_region(renewal, FAILURE), "U") if renewal else []
        )
        self.measures = self._measures(model, self.rows, renewal is not None)

    def _notation(self) -> Notation:
        return Notation(*self._chains, self.values)

    def _kernel(self, model: Model) -> Iterator[Step]:
        """Each p and μ under general laws, under the named laws, and as a number."""
        levels: list[dict[Any, Any]] = []
        for variant in (with_general_clocks(model), model):
            try:
                values = at_own_rates(symbolic_values(variant))
                meanings = Notation(*both_chains(values), values).meanings
            except ModelError:
                continue
            if meanings.keys() == self.notation.meanings.keys():
                levels.append(meanings)
        for symbol, meaning in self.notation.meanings.items():
            forms = [lowest_terms(level[symbol]) for level in levels]
            short = [
                form
                for form in forms
                if not self.numeric or sympy.count_ops(form) <= _LONGEST_SHOWN
            ]
            yield self.step(symbol, *short, value=meaning if self.numeric else None)

    def _factors(self, rows: Rows, region: CircuitRegion, letter: str, *base: int) -> list[Step]:
        """Each factor with its circuits nested, and in a shorter form where there is one."""
        steps: list[Step] = []
        nested = _Nested(rows, self, steps)
        formulas = nested.factors(region)
        numbers = nested.safely.factors(region) if self.numeric else {}
        ones = self.notation.certainties()
        short = {}
        if not steps:  # with named circuits there is no shorter form worth having
            plain = {
                i: {j: sympy.S(p).xreplace(ones) for j, p in row.items()} for i, row in rows.items()
            }
            short = _Shortest(plain, rounds=False).factors(region)
        for node in sorted(formulas.keys() - {FAILURE}):
            forms = [formulas[node], *([short[node]] if short else [])]
            value = float(numbers[node]) if numbers else None
            steps.append(self.step(self.notation.name(letter, *base, node), *forms, value=value))
        return steps

    def _measures(self, model: Model, rows: Rows, mortal: bool) -> dict[str, Step]:
        """Each measure in the factors and the kernel's symbols."""
        chain, name = self.notation.chain, self.notation.name
        stopped = self.notation.failure_free.periods
        life = (
            total(name("U", j) * total(period.time.values()) for j, period in stopped.items())
            if mortal
            else sympy.oo
        )
        cycle = total(name("V", self.base, j) * total(chain.periods[j].time.values()) for j in rows)
        length = name("D", self.base)
        steps = {
            "mtsf": self.step(sympy.Symbol("mtsf"), life),
            "cycle length": self.step(length, cycle),
        }
        formulas = {}
        for measure, reward in rewards(model).items():
            formulas[measure] = (
                total(name("V", self.base, j) * chain.earned(j, reward) for j in rows) / length
            )
        for measure, (share, frequency) in MEAN_TIMES.items():
            top, bottom = formulas[share] if share else sympy.S.One, formulas[frequency]
            formulas[measure] = top / bottom if bottom != 0 else sympy.oo if top != 0 else top
        symbols = {each: sympy.Symbol(each) for each in measure_names(model)}
        formulas |= {own: own_measure(self.values, own, symbols) for own in model.stated}
        for measure in measure_names(model)[1:]:
            steps[measure] = self.step(sympy.Symbol(measure), formulas[measure])
        return steps


def small_region(rows: Rows, base: int) -> CircuitRegion:
    region = explore_from(rows, base)
    if len(region.steps) > limits.DERIVATION_PATHS:
        raise LimitError(
            "a derivation writes out every path, and there are more than "
            f"{limits.DERIVATION_PATHS}. {hints.call('closed_form', 'formulas')} gives the "
            "formulas without them."
        )
    return region


def _without_absent(model: Model) -> Model:
    """Transitions that are absent at the present values stay so, whatever their symbols."""
    present, zero = present_transitions(Values(with_stand_ins(model))), parse(0)
    kept = (
        each if n in present else each._replace(prob=zero)
        for n, each in enumerate(model.transitions)
    )
    return dataclasses.replace(model, transitions=tuple(kept))
