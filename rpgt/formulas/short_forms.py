"""Closed forms as a list of named parts, for where the expanded ones would fill pages."""

from collections.abc import Iterable

from rpgt.core.errors import ModelError
from rpgt.formulas.closed_forms import Formulas, closed_form
from rpgt.formulas.derivation_steps import Groundwork, Step
from rpgt.formulas.kernel_in_time import KernelInTime
from rpgt.formulas.named_parts import NamedParts
from rpgt.formulas.ratios import needed
from rpgt.formulas.special_cases import own_point
from rpgt.model.definition import Model
from rpgt.model.measures import chosen_measures, measure_names
from rpgt.model.system import System, model_of
from rpgt.numerics.symbolic import sympy

_LONGEST_EXPANDED = 400  # characters of one formula
_MOST_EXPANDED = 100  # states × symbols; beyond, expanding takes long, only to prove too long


def is_quick_to_expand(model: Model, keep: list[str] | None = None) -> bool:
    symbols = keep if keep is not None else model.names_used() & set(model.parameter_names)
    return len(model.states) * len(symbols) <= _MOST_EXPANDED


def readable_form(
    system: System, keep: list[str] | None, measures: Iterable[str] | None, level: str
) -> Formulas:
    """The expanded formulas if they are short, or if there are no named parts to give."""
    model = model_of(system)
    names = chosen_measures(model, measures)
    small = is_quick_to_expand(model, keep) or level not in ("parameters", "transforms")
    expanded = closed_form(system, keep, names, level) if small else None
    if expanded and (
        level == "kernel" or all(len(str(expanded[n])) <= _LONGEST_EXPANDED for n in names)
    ):
        return expanded
    try:
        steps = _in_parts(Groundwork(model), names, level)
    except ModelError:
        return expanded or closed_form(system, keep, names, level)
    kept = set(map(model.parameter, keep)) if keep is not None else set(model.parameter_names)
    fixed = {symbol: value for symbol, value in own_point(model).items() if symbol.name not in kept}
    # Empty brackets keep our N and D apart from a parameter of that name, if there is one.
    free = {"N", "D"} - {*model.parameter_names, *measure_names(model)}
    plain = {sympy.Symbol(f"{name}()"): sympy.Symbol(name) for name in free}
    return Formulas(
        {step.symbol.xreplace(plain).name: step.forms[0].xreplace(fixed | plain) for step in steps}
    )


def _in_parts(ground: Groundwork, names: list[str], level: str) -> list[Step]:
    """The kernel's formulas, and the steps from them to these measures."""
    kernel = KernelInTime(ground)
    forms = {
        symbol: each.general if level == "transforms" else each.named
        for symbol, each in kernel.integrals.items()
    }
    if (
        None in forms.values()
        or kernel.values.equal_rates is None
        or kernel.values.equal_rates.found
    ):
        raise ModelError("the parts have no formulas that hold for all values")
    first = [Step(symbol, (form,), None) for symbol, form in forms.items()]
    steps = [*kernel.totals, *first, *NamedParts(ground).all_steps()]
    return needed(steps, [*map(sympy.Symbol, names)])
