"""SymPy expressions as LaTeX in the field's notation, in pieces short enough to wrap."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

from rpgt.core.errors import require
from rpgt.display.blocks import DIGITS, Block, Formula, Paragraph
from rpgt.display.tex_text import distinct_math_names, math_name
from rpgt.laws.symbolic_transforms import LawTransform
from rpgt.model.measures import BUILT_IN
from rpgt.numerics.symbolic import sympy

LatexPrinter: Any = require("sympy.printing.latex", "formulas").LatexPrinter

_WIDEST = 52  # about this many characters fill a line of an article


class _Printer(LatexPrinter):
    def __init__(self, passes: Mapping[Any, str], names: Iterable[str]) -> None:
        super().__init__()
        self.passes, self.names = passes, distinct_math_names(names)

    def _own(self, letter: str, indices: int = 1) -> str:
        """One of our letters, with a bar if a parameter has it with as many indices."""
        text = math_name(letter)
        alike = (each for each in self.names.values() if each.startswith(f"{text}_"))
        taken = any(letter == "μ" or each.count(",") + 1 == indices for each in alike)
        return f"\\bar{{{text}}}" if taken else text

    def _print_Symbol(self, symbol: Any, style: str = "plain") -> str:
        """A symbol of the kernel, a parameter, a measure, or a clock's mean."""
        name = symbol.name
        if match := re.fullmatch(r"(\w)('*)\(([A-Za-z0-9,;]*)\)", name):
            below, _, above = match[3].partition(";")
            above = self.passes.get(symbol, above)
            text = f"{self._own(match[1], below.count(',') + 1)}{match[2]}_{{{below}}}"
            return f"{{{text}^{{({above})}}}}" if above else f"{{{text}}}" if match[2] else text
        if name in self.names:
            return self.names[name]
        if name in BUILT_IN:
            word = name.upper() if name.startswith("mt") else name.replace("_", "\\ ")
            return f"\\mathrm{{{word}}}"
        if re.fullmatch(r"mean_.+", name):
            return f"{self._own('m')}_{{{math_name(name.removeprefix('mean_'))}}}"
        return math_name(name)

    def _print_Mul(self, node: Any) -> str:
        """Names that are words would run together, so they get a dot between them."""
        words = any(
            each.is_Symbol and "mathrm" in self._print(each).partition("_")[0] for each in node.args
        )
        outer = self._settings["mul_symbol_latex"]
        self._settings["mul_symbol_latex"] = " \\cdot " if words else " "
        text = str(super()._print_Mul(node))
        self._settings["mul_symbol_latex"] = outer
        return text

    def _starred(self, name: str, order: int, arguments: str, power: str | None) -> str:
        primes = "\\prime" * order if order < 4 else f"({order})"
        text = f"{name}^{{*{primes}}}({arguments})"
        return f"{{{text}}}^{{{power}}}" if power else text

    def _print_Function(self, call: Any, exp: str | None = None) -> str:
        name = call.func.__name__
        if isinstance(call, LawTransform):
            order, s, *given = call.args
            family = "\\mathrm{" + call.family.removeprefix("scipy.").replace("_", "") + "}"
            return self._starred(
                family, order, f"{self._print(s)}; {', '.join(map(self._print, given))}", exp
            )
        if name.endswith("_star"):
            return self._starred(
                math_name(name.removesuffix("_star")), 0, self._print(call.args[0]), exp
            )
        return str(super()._print_Function(call, exp))

    def _print_Subs(self, node: Any) -> str:
        name = math_name(node.expr.expr.func.__name__.removesuffix("_star"))
        return self._starred(name, node.expr.derivative_count, self._print(node.point[0]), None)

    def _print_Add(self, node: Any, order: Any = None) -> str:
        first, *rest = _terms(node)
        text = self._print(first)
        for term in rest:
            negative = term.could_extract_minus_sign()
            shown = -term if negative else term
            text += (" - " if negative else " + ") + (
                f"({self._print(shown)})" if shown.is_Add else self._print(shown)
            )
        return str(text)


def _terms(node: Any) -> list[Any]:
    """1 − p, as a paper has it, rather than −p + 1."""
    terms = node.as_ordered_terms() if len(node.args) < 2000 else list(node.args)
    return sorted(terms, key=lambda term: (term.could_extract_minus_sign(), not term.is_Number))


def _width(node: Any) -> float:
    """Roughly, in characters."""
    if node.is_Symbol:
        name = node.name
        return 1.2 + 0.55 * (len(name) - 3) if "(" in name else 0.3 + len(name)
    if node.is_Rational:
        return max(len(str(node.p)), len(str(node.q)))
    if node.is_Add:
        return sum(2.4 + _width(term) for term in node.args)
    if node.is_Pow:
        return _width(node.base) + 0.7 * _width(node.exp)
    if node.is_Mul:
        sides = (sympy.Mul.make_args(side) for side in sympy.fraction(node))
        return max(sum(map(_width, factors)) for factors in sides)
    name_width = 12 if isinstance(node, LawTransform) else 4
    return name_width + sum(1 + _width(each) for each in node.args)


def _bracketed(pieces: list[str], opening: str = "\\bigl(", closing: str = "\\bigr)") -> list[str]:
    pieces = [f"{opening} {pieces[0]}", *pieces[1:]]
    return [*pieces[:-1], f"{pieces[-1]} {closing}"]


def _pieces(node: Any, printer: _Printer) -> list[str]:
    """What fits a line is set whole. A longer fraction is written with a slash, so it can break."""

    def factor(each: Any) -> list[str]:
        return _bracketed(_pieces(each, printer)) if each.is_Add else _pieces(each, printer)

    if not (node.is_Add and len(node.args) > 30) and _width(node) <= _WIDEST:
        return [printer.doprint(node)]
    if node.is_Add:
        pieces: list[str] = []
        for term in _terms(node):
            negative = term.could_extract_minus_sign()
            first, *rest = factor(-term if negative else term)
            pieces += [("{}- " if negative else "{}+ " if pieces else "") + first, *rest]
        return pieces
    if node.is_Integer:
        return re.findall(r".{1,30}", str(node))
    top, bottom = sympy.fraction(node)
    if bottom != 1:
        below = factor(bottom) if not bottom.is_Mul else _bracketed(_pieces(bottom, printer))
        return [*factor(top), "\\big/ " + below[0], *below[1:]]
    if node.is_Mul:
        parts = [["-"] if each == -1 else factor(each) for each in node.as_ordered_factors()]
        return [
            f"\\, {piece}" if index == 0 else piece
            for part in parts
            for index, piece in enumerate(part)
        ]
    if node.is_Pow:
        return _bracketed(
            _pieces(node.base, printer), closing=f"\\bigr)^{{{printer.doprint(node.exp)}}}"
        )
    if node.func in (sympy.exp, sympy.log):
        return _bracketed(_pieces(node.args[0], printer), f"\\{node.func.__name__}\\bigl(")
    return [printer.doprint(node)]


def _number(value: float) -> str:
    digits, _, exponent = f"{value:.{DIGITS}g}".partition("e")
    return (
        f"{digits} \\times 10^{{{int(exponent)}}}" if exponent else digits.replace("inf", "\\infty")
    )


def equation(
    symbol: Any,
    forms: Iterable[Any],
    value: float | None = None,
    passes: Mapping[Any, str] | None = None,
    parameters: Iterable[str] = (),
) -> Formula:
    """symbol = form = form = value. `passes` gives the upper index of a p."""
    printer = _Printer(passes or {}, parameters)
    sides = [_pieces(form, printer) for form in forms]
    if value is not None and [_number(value)] not in sides:
        sides.append([_number(value)])
    pieces = [printer.doprint(symbol)]
    for first, *rest in sides:
        pieces += ["{}= " + first, *rest]
    return Formula(pieces)


def as_equations(formulas: Mapping[str, Any]) -> list[Block]:
    """One equation for each measure, or two where equal rates make a case of their own."""
    names = {symbol.name for each in formulas.values() for symbol in each.free_symbols}
    parameters = sorted(
        name for name in names if name.isidentifier() and not name.startswith("mean_")
    )
    blocks: list[Block] = []
    for name, formula in formulas.items():
        for case, condition in formula.args if formula.is_Piecewise else [(formula, None)]:
            if condition is not None:
                equal = [f"{each.lhs} = {each.rhs}" for each in condition.atoms(sympy.Eq)]
                blocks.append(
                    Paragraph(f"If {', '.join(sorted(equal))}:" if equal else "Otherwise:")
                )
            blocks.append(equation(sympy.Symbol(name), [case], parameters=parameters))
    return blocks
