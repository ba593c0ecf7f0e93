"""The measures in the model's own parameters: whole where they are short, and else in parts."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

from rpgt.core.errors import LimitError, ModelError, holding_warnings
from rpgt.display.blocks import Block, Heading, Math, room_beside
from rpgt.display.paper.system_sections import SystemSections
from rpgt.display.paper.typesetter import cited, joined, side_by_side, without_empty_columns
from rpgt.formulas.closed_forms import closed_form
from rpgt.formulas.derivation_steps import Step
from rpgt.formulas.kernel_in_time import KernelInTime
from rpgt.formulas.period_integrals import clock_of, density
from rpgt.formulas.ratios import Ratios, needed
from rpgt.formulas.short_forms import is_quick_to_expand
from rpgt.laws.symbolic_transforms import LawTransform
from rpgt.model.measures import measure_names
from rpgt.model.system import system_of
from rpgt.numerics.symbolic import Field, sympy
from rpgt.regeneration.without_numbers import symbolic_values

_MOST_OPERATIONS = 150  # of a formula that may fit three lines, or that is worth reducing
_MOST_TERMS = 120  # of a part in lowest terms


class ParticularCase:
    def __init__(self, kernel: KernelInTime, ratios: Ratios, system: SystemSections) -> None:
        self.kernel, self.ratios, self.system = kernel, ratios, system
        self.ground, self.setter, self.model = kernel.ground, system.setter, system.model
        used = set().union(*(each.names for each in self.model.formulas.values()))
        wanted = used | {"mtsf", "availability", "busy", "visits"}
        self.measures = [name for name in measure_names(self.model) if name in wanted]

    def blocks(self) -> Iterator[Block]:
        """The kernel under the named laws, and then the measures."""
        yield from self._kernel()
        named = {symbol: each.named for symbol, each in self.kernel.integrals.items()}
        if None in named.values() or not any(each.free_symbols for each in named.values()):
            return
        setter, whole = self.setter, self._whole("parameters")
        if lines := setter.equations(whole):
            yield setter.say(
                "In the model's own parameters, the measures have the closed forms {}.",
                cited(lines),
            )
            yield from lines
        given = {step.symbol.name for step in whole}
        left = [sympy.Symbol(name) for name in self.measures if name not in given]
        if lines := setter.equations(self._in_parts(left, named), packed=True):
            yield setter.say(
                "In named parts, the closed forms of {} are {}.",
                joined(map(setter.math, left)),
                cited(lines),
            )
            yield from lines

    def _kernel(self) -> Iterator[Block]:
        """Each p and μ whose formula the named laws change."""
        setter, integrals = self.setter, self.kernel.integrals
        changed = {
            symbol: each.named
            for symbol, each in integrals.items()
            if each.named is not None and each.named != each.general
        }
        if not changed or (len(changed) == 1 and self.kernel.overlapped):
            return
        symbols = sorted(changed, key=lambda each: each.name[0] == "μ")
        names = [*map(setter.math, symbols)]
        values = [
            setter.value(each, self.ground.known[each] if self.ground.numeric else None)
            for each in symbols
        ]
        room = room_beside(names, values)
        formulas = [setter.cell(each, changed[each], room) for each in symbols]
        rows = list(zip(names, formulas, values, strict=True))
        name, table = setter.table(
            "The kernel in the particular case.",
            *side_by_side(*without_empty_columns(("", "formula", "value"), rows)),
        )
        yield setter.say("With the model's own laws, the kernel has the formulas of {}.", name)
        used = {type(call) for each in changed.values() for call in each.atoms(LawTransform)}
        for kind in sorted(used, key=str):
            family = kind.family.removeprefix("scipy.")
            yield setter.say(
                "Here {} is the Laplace transform at $s$ of the law of that name, with its {} "
                "after the semicolon.",
                Math(f"\\mathrm{{{family.replace('_', '')}}}^{{*}}(s; \\ldots)"),
                joined(kind.keywords),
            )
        for clock, law in self.kernel.laws.items():
            if clock not in self.model.laws:
                yield setter.say(
                    "The law of {} is {}.", setter.math(density(clock)), self.system.law(law)
                )
        yield table
        yield from setter.where()

    @cached_property
    def _derived(self) -> dict[Any, Any]:
        """The parameters that follow others, each with its formula."""
        values = symbolic_values(self.model)
        formulas = {sympy.Symbol(name): values(e) for name, e in self.model.parameters.items()}
        return {s: e for s, e in formulas.items() if e.free_symbols and e != s}

    def _as_typed(self, formula: Any) -> Any:
        """With b for 1 − a, where the diagram has b."""
        used = self.model.names_used()
        sums = {e: s for s, e in self._derived.items() if e.is_Add and s.name in used}
        return formula.xreplace({-e: -s for e, s in sums.items()} | sums)

    def _whole(self, level: str) -> list[Step]:
        """The closed forms that fit three lines."""
        if not is_quick_to_expand(self.model):
            return []
        try:
            with holding_warnings():  # of a case with a rate of 0, which is the paper's case
                formulas = dict(closed_form(system_of(self.model), None, self.measures, level))
        except ModelError:
            return []
        steps = []
        for name, formula in formulas.items():
            own = formula.args[0][0] if formula.is_Piecewise else formula  # for equal rates
            own = self._as_typed(own)
            symbol = sympy.Symbol(name)
            step = Step(symbol, (own,), self.ground.known[symbol] if self.ground.numeric else None)
            if sympy.count_ops(own) <= _MOST_OPERATIONS and not self.setter.is_long(step):
                steps.append(step)
        return steps

    def _in_parts(self, measures: list[Any], named: dict[Any, Any]) -> list[Step]:
        """The route's own steps, with the kernel put in, each in its shortest form."""
        written_out = dict(self._derived)
        written_out |= {s.symbol: s.forms[0].xreplace(written_out) for s in self.kernel.totals}
        wholes, steps = [each.symbol for each in self.ratios.sojourns.values()], []
        for symbol, (formula,), _ in needed(self.ratios.all_steps(), measures):
            formula = formula.xreplace(named)
            reduced = _reduced(formula.xreplace(written_out))
            if symbol not in measures:
                forms = (formula, _reduced(formula), reduced)
                typed = (self._as_typed(each) for each in forms if each is not None)
                formula = min(typed, key=sympy.count_ops)
            if symbol in wholes:
                named = named | {symbol: formula}
                continue
            if reduced is not None and symbol.name[0] in "LΔ":  # these cancel in what follows
                written_out[symbol] = reduced
            steps.append(Step(symbol, (formula,), None))
        return needed(steps, measures)

    def under_overlap(self, level: int) -> Iterator[Block]:
        """The measures in integrals of the general laws, where overlapping clocks have such."""
        setter, steps = self.setter, self._whole("transforms") if self.kernel.overlapped else []
        if not (lines := setter.equations([each._replace(value=None) for each in steps])):
            return
        yield Heading("In the laws of the times", level)
        yield setter.say("With the kernel put in, the measures are {}, for any laws.", cited(lines))
        yield from lines
        integrals = {each for step in steps for each in step.forms[0].atoms(sympy.Integral)}
        for integral in sorted(integrals, key=str):
            factors = sympy.Mul.make_args(integral.function)
            first = [clock for each in factors if (clock := clock_of(each, "density"))]
            later = [clock for each in factors if (clock := clock_of(each, "survival"))]
            is_at_t = all(each.args[:1] == (integral.variables[0],) for each in factors)
            if len(factors) == 2 and len(first) == len(later) == 1 and is_at_t:
                yield setter.say(
                    "Here {} is $\\Pr(X < Y)$, where $X$ has the density {} and $Y$ has {}.",
                    setter.math(integral),
                    *(setter.math(density(clock)) for clock in (*first, *later)),
                )


def _reduced(formula: Any) -> Any:
    """In lowest terms; None if that is long, or would take long."""
    if sympy.count_ops(formula) > 2 * _MOST_OPERATIONS:
        return None
    try:
        field = Field([formula])
        ratio = field.ratio(formula)
    except LimitError:
        return None
    return field.expression(ratio) if len(ratio.top) + len(ratio.bottom) <= _MOST_TERMS else None
