"""`closed_form`: every measure as a formula."""

import dataclasses
from collections.abc import Iterable, Mapping
from typing import Any

from rpgt.core import hints
from rpgt.core.boundary import public
from rpgt.core.errors import ModelError, unknown, warn
from rpgt.core.results import MeasureMap, Table, display
from rpgt.formulas.notation import Notation
from rpgt.formulas.period_integrals import symbolic_chain
from rpgt.formulas.polynomial_method import expressions_of, long_run_ratios, until_failure
from rpgt.formulas.special_cases import (
    OnDemand,
    at_own_rates,
    vanishing_parameters,
    with_equal_rates,
)
from rpgt.laws.named import Exponential, General
from rpgt.model.decisions.discounting import discounted
from rpgt.model.definition import Model
from rpgt.model.measures import (
    MEAN_TIMES,
    PRESENT_VALUE,
    chosen_measures,
    measure_names,
    own_measure,
    rewards,
)
from rpgt.model.system import Diagram, model_of
from rpgt.model.values import Values
from rpgt.numerics.arithmetic import FLOATS
from rpgt.numerics.symbolic import SYMBOLS, Field, Ratio, lowest_terms, sympy
from rpgt.regeneration.embedded import EmbeddedChain, chain_of, embed
from rpgt.regeneration.process import Process, build_process
from rpgt.regeneration.without_numbers import symbolic_values, with_stand_ins

LEVELS = ("parameters", "transforms", "kernel")


class Formulas(MeasureMap[Any]):
    """A mapping from measure to SymPy expression. Each is made when it is first read.

    At the level `kernel`, `definitions` maps each p and μ to its value; with `general` clocks, to
    its formula.
    """

    def __init__(
        self, formulas: Mapping[str, Any], definitions: Mapping[Any, Any] | None = None
    ) -> None:
        self._measures, self.definitions = formulas, dict(definitions or {})

    def tables(self) -> list[Table]:
        return [
            Table("Closed forms", ("measure", "formula"), [(n, str(f)) for n, f in self.items()])
        ]

    def __repr__(self) -> str:
        return display().for_console(self.to_text())

    def to_text(self) -> str:
        return "\n".join(f"{name} = {formula}" for name, formula in self.items())

    def _repr_html_(self) -> str:
        return (
            display().to_fragment(display().as_equations(self))
            if display().can_typeset()
            else super()._repr_html_()
        )

    def to_latex(self) -> str:
        """The equations, for a document that loads amsmath."""
        return display().to_latex(display().as_equations(self))

    def to_python(self) -> str:
        """Source code with one function for each measure."""
        return display().to_python(self)


def with_general_clocks(model: Model) -> Model:
    """Every clock general, except those that run beside another, which have no such form."""
    crowded = {clock for clocks in model.held if len(clocks) > 1 for clock in clocks}
    crowded.update(*(state.paused for state in model.states))
    laws: dict[tuple[str, ...], Any] = {
        (clock,): law if clock in crowded else General() for clock, law in model.laws.items()
    }
    return dataclasses.replace(model, clocks=laws)


def in_transforms(model: Model) -> Model:
    """The same; but if the clocks then overlap, integrals serve, and those take any law."""
    general = with_general_clocks(model)
    if (
        model.repeating
        or not build_process(Values(with_stand_ins(general)), "exponential").overlaps
    ):
        return general
    laws: dict[tuple[str, ...], Any] = {
        (clock,): law if isinstance(law, Exponential) else General()
        for clock, law in general.laws.items()
    }
    return dataclasses.replace(general, clocks=laws)


def _embedded(process: Process, stop: bool = False) -> EmbeddedChain:
    """Integrals know no law, so they are only for clocks that are left general."""
    laws = [process.values.law(clock) for clocks in process.clocks for clock in clocks]
    is_general = any(isinstance(law, General) for law in laws)
    return (symbolic_chain if is_general else embed)(process, stop)


def both_chains(values: Values) -> tuple[EmbeddedChain, EmbeddedChain]:
    process = build_process(values)
    return _embedded(process), _embedded(process, stop=True)


@public
def closed_form(
    system: Diagram,
    keep: Iterable[str] | str | None = None,
    measures: Iterable[str] | str | None = None,
    level: str = "parameters",
) -> Formulas:
    """Each measure as a SymPy expression in lowest terms, with symbols named as the parameters.

    Args:
        keep: the parameters that stay symbols; by default all the independent ones.
        measures: only these.
        level: `parameters`, in those of the laws; `transforms`, with each clock g general, in
            `g_star(s)`, its derivatives and `mean_g`, and where clocks overlap in integrals of
            `g_density(t)` and `g_survival(t)`; or `kernel`, in p(i,j) and μ(i).

    >>> rpgt.closed_form(rpgt.example("roaming_repairman_late"))["mtsf"]
    (λ1 + λ2)/(λ1*λ2)
    """
    if level not in LEVELS:
        raise ModelError(unknown("level", level, LEVELS))
    model = model_of(system, in_symbols=True)
    names = chosen_measures(model, measures)
    values = symbolic_values(in_transforms(model) if level == "transforms" else model, keep)
    if level != "kernel":
        formulas = with_equal_rates(values, lambda each: _in_parameters(each, names))
        return Formulas(_true_where_absent(formulas, values.model) if keep is None else formulas)
    if PRESENT_VALUE in names and measures is not None:
        raise ModelError("the present value has no formula in p and μ. Use the level transforms.")
    names = [name for name in names if name != PRESENT_VALUE]
    if not model.has_numbers:
        notation = Notation(*both_chains(at_own_rates(values)), values)
        definitions = {symbol: lowest_terms(each) for symbol, each in notation.meanings.items()}
    else:
        notation = Notation(
            chain_of(model, FLOATS).require_regeneration(),
            chain_of(model, FLOATS, stop=True),
            values,
        )
        definitions = notation.meanings
    return Formulas(_formulas(notation.chain, notation.failure_free, names), definitions)


def _present_value(values: Values) -> Any:
    ended = discounted(values)
    chain = _embedded(build_process(ended.values, "exponential"), stop=True)
    used = {n: r for n, r in ended.rewards().items() if n in values.model.formulas["profit"].names}
    field = Field(list(expressions_of(chain, used.values())))
    totals = {name: until_failure(field, chain, reward) for name, reward in used.items()}
    found = {name: field.expression(each) for name, each in totals.items() if each is not None}
    return lowest_terms(ended.present_value(values, dict.fromkeys(ended.rewards(), 0) | found))


def _in_parameters(values: Values, names: list[str]) -> Mapping[str, Any]:
    if PRESENT_VALUE in names:
        others = [name for name in names if name != PRESENT_VALUE]
        rest, value = _in_parameters(values, others) if others else {}, _present_value(values)
        return OnDemand(names, lambda name: value if name == PRESENT_VALUE else rest[name])
    process = build_process(values, "exponential")
    failure_free = _embedded(process, stop=True)
    # The MTSF may have a closed form where the whole kernel has none.
    chain = failure_free if names == ["mtsf"] else _embedded(process)
    return _formulas(chain, failure_free, names)


def _true_where_absent(formulas: Mapping[str, Any], model: Model) -> Mapping[str, Any]:
    """A rate or probability of 0 removes transitions, and the general formula may fail there."""
    if not (pinned := vanishing_parameters(model)):
        return formulas
    others = [name for name in model.independent_parameters if name not in pinned]
    special = with_equal_rates(
        symbolic_values(model, others), lambda each: _in_parameters(each, list(formulas))
    )
    point = {sympy.Symbol(name): value for name, value in pinned.items()}

    def formula(name: str) -> Any:
        there = formulas[name].xreplace(point)
        finite = not (there - special[name]).has(sympy.nan, sympy.zoo, sympy.oo, -sympy.oo)
        if there == special[name] or (finite and SYMBOLS.is_zero(there - special[name])):
            return formulas[name]
        case = ", ".join(f"{parameter} = {value}" for parameter, value in pinned.items())
        warn(
            f"the general formula does not hold at {case}, so the one for that "
            f"case is given. For the general one, name the symbols with {hints.option('keep')}."
        )
        return special[name]

    return OnDemand(list(formulas), formula)


def _formulas(
    chain: EmbeddedChain, failure_free: EmbeddedChain, names: list[str]
) -> Mapping[str, Any]:
    """The named measures in lowest terms, each turned into SymPy when it is first read."""
    values = chain.process.values
    earned = rewards(values.model)
    own = [name for name in names if name in values.model.stated]
    used = set().union(*(values.model.formulas[name].names for name in own))
    used &= set(measure_names(values.model))
    needed = {part for name in (*names, *used) for part in MEAN_TIMES.get(name, (name,))}
    wanted = [reward for name, reward in earned.items() if name in needed]
    holders = {name: sympy.Dummy(name) for name in sorted(used)}
    gains = {name: own_measure(values, name, holders) for name in own}
    field = Field([*expressions_of(chain, wanted), *expressions_of(failure_free), *gains.values()])
    rates = long_run_ratios(field, chain, wanted)
    mtsf = until_failure(field, failure_free) if "mtsf" in needed else None

    def ratio(name: str) -> Ratio | None:
        """None stands for infinity."""
        if name == "mtsf":
            return mtsf
        if name not in MEAN_TIMES:
            return rates[earned[name]]
        share, frequency = (
            rates[earned[part]] if part else field.ratio(1) for part in MEAN_TIMES[name]
        )
        if frequency.top.is_zero():
            return frequency if share.top.is_zero() else None
        return share / frequency

    def formula(name: str) -> Any:
        if name not in own:
            found = ratio(name)
            return sympy.oo if found is None else field.expression(found)
        parts: dict[Any, Any] = {holder: ratio(measure) for measure, holder in holders.items()}
        inside_functions = any(atom.has(*parts) and not atom.is_Symbol for atom in field.atoms)
        if None in parts.values() or inside_functions:
            return own_measure(values, name, {measure: formula(measure) for measure in holders})
        return field.expression(field.ratio(gains[name], parts))

    return OnDemand(names, formula)
