"""SymPy expressions as LaTeX in the field's notation, in pieces short enough to wrap."""

import re
from collections.abc import Iterable, Mapping
from functools import lru_cache
from typing import Any

from sympy.printing.latex import LatexPrinter

from rpgt.display.blocks import Block, Formula, Paragraph
from rpgt.display.tex_text import distinct_math_names, math_name, math_width
from rpgt.formulas.kernel_in_time import TIME
from rpgt.laws.symbolic_transforms import LawTransform
from rpgt.model.measures import BUILT_IN
from rpgt.numerics.symbolic import sympy

_WIDEST = 56  # characters of a piece, which must fit a line beside its symbol


# Our letters that always have two indices or more, and those that may have none.
_ALWAYS_PAIRS, _BARE = "pqQVnkK", "NDL"
_OURS = re.compile(r"(\w)('*)\(([A-Za-z0-9,]*)(?:;(\d+))?\)(\[t\])?")


class Printer(LatexPrinter):
    """`passes` has the upper index of a pair of states, and `aliases` the LaTeX of a measure.

    With `reserved`, a name that a paper needs for a variable gets a tilde.
    """

    def __init__(
        self, passes: dict[str, str], names: Iterable[str], reserved: bool = False
    ) -> None:
        super().__init__()
        self.passes, self.names = passes, distinct_math_names(names, "tszij" if reserved else "")
        self.aliases: dict[str, str] = {}
        self._inline = False
        self._printed: dict[Any, str] = {}

    def letter(self, letter: str) -> str:
        """One of our letters, with a bar if a parameter or clock could be taken for it."""
        text = math_name(letter)
        alike = [each for each in self.names.values() if each.startswith(f"{text}_")]
        taken = any("," in each or letter not in _ALWAYS_PAIRS for each in alike)
        taken = taken or (letter in _BARE and text in self.names.values())
        return f"\\bar{{{text}}}" if taken else text

    @staticmethod
    def index(labels: str) -> str:
        return re.sub(r"[A-Za-z]\w*", r"\\mathrm{\g<0>}", re.sub(r"\b[Ss](?=\d+\b)", "", labels))

    def _print_Symbol(self, symbol: Any, style: str = "plain") -> str:
        """A symbol of the kernel, a path, a parameter, a measure, or a clock's mean."""
        name = symbol.name
        if match := _OURS.fullmatch(name):
            letter, primes, below, above, of_time = match.groups("")
            above = self.passes.get(below, "") if letter in "pqQm" and not primes else above
            upper = "\\prime" * len(primes) + (f"({self.index(above)})" if above else "")
            text = self.letter(letter) + (f"_{{{self.index(below)}}}" if below else "")
            return (f"{{{text}^{{{upper}}}}}" if upper else text) + ("(t)" if of_time else "")
        if name.startswith("("):
            return self.index(name)
        if symbol == TIME:
            return "t"
        if name in self.names or name in self.aliases:
            return self.names.get(name) or self.aliases[name]
        if name in BUILT_IN:
            word = name.upper() if name.startswith("mt") else name.replace("_", "\\ ")
            return f"\\mathrm{{{word}}}"
        if re.fullmatch(r"mean_.+", name):
            return f"{self.letter('m')}_{{{self._clock(name.removeprefix('mean_'))}}}"
        return math_name(name)

    def _clock(self, name: str) -> str:
        return self.names.get(name) or math_name(name)

    def _survival(self, clock: str) -> str:
        """G with a bar for the density g, unless another name has that letter."""
        head, mark, index = self._clock(clock).partition("_")
        if (
            len(head) == 1
            and head.upper() not in "ABEMRW"
            and head.upper() + mark + index not in self.names.values()
        ):
            head = head.upper()
        return f"\\overline{{{head}}}{mark}{index}"

    def doprint(self, node: Any) -> str:
        """A long formula is measured part by part, and often, before it is set."""
        if node not in self._printed:
            self._printed[node] = super().doprint(node)
        return self._printed[node]

    def inline(self, node: Any) -> str:
        """With a slash for each fraction, as in an exponent or an argument."""
        outer, self._inline = self._inline, True
        text = str(self._print(node))
        self._inline = outer
        return text

    def _slashed(self, node: Any) -> str | None:
        top, bottom = sympy.fraction(node)
        if not self._inline or bottom == 1:
            return None
        if node.is_Rational and 1000 % node.q == 0:
            return f"{float(node):.15g}"
        above = f"({self._print(top)})" if top.is_Add else self._print(top)
        below = (
            f"({self._print(bottom)})" if bottom.is_Add or bottom.is_Mul else self._print(bottom)
        )
        return f"{above}/{below}"

    def _print_Rational(self, node: Any) -> str:
        return self._slashed(node) or str(super()._print_Rational(node))

    def _print_Pow(self, node: Any) -> str:
        if node.exp.is_Number:
            return self._slashed(node) or str(super()._print_Pow(node))
        base = self._print(node.base)
        return f"{{{base if node.base.is_Symbol else f'({base})'}}}^{{{self.inline(node.exp)}}}"

    def _print_gamma(self, call: Any, exp: str | None = None) -> str:
        return f"\\Gamma({self.inline(call.args[0])})" + (f"^{{{exp}}}" if exp else "")

    def _print_ExpBase(self, node: Any, exp: str | None = None) -> str:
        """A fraction is hard to read in an exponent, so that one is written on the line."""
        argument = self._print(node.args[0])
        if exp is None and "\\frac" in argument:
            return rf"\exp\left({argument}\right)"
        return str(super()._print_ExpBase(node, exp))

    def _print_Mul(self, node: Any) -> str:
        """Names that are words would run together, so they get a dot between them."""
        if slashed := self._slashed(node):
            return slashed
        words = any(
            each.is_Symbol and "mathrm" in self._print(each).partition("_")[0] for each in node.args
        )
        outer = self._settings["mul_symbol_latex"]
        self._settings["mul_symbol_latex"] = " \\cdot " if words else " "
        share, rest = node.as_coeff_Mul()
        if (
            self.aliases
            and share.is_Rational
            and 0 < share < 1
            and 1000 % share.q == 0
            and re.search(r"[μR]\(", str(rest))
        ):
            return f"{float(share):g}\\, {self._print(rest)}"  # a capacity, as it was typed
        timed = [each for each in node.args if each.has(TIME)]
        if timed:  # λ·t·exp(−λt)·g(t), as a paper has it
            timed.sort(key=lambda each: (each != TIME, each.is_Function and each.func != sympy.exp))
            rest = sympy.Mul(*(each for each in node.args if each not in timed))
            factors = timed if rest == 1 else [rest, *timed]
            texts = (
                "-" if f == -1 else f"({self._print(f)})" if f.is_Add else self._print(f)
                for f in factors
            )
            text = " ".join(texts)
        else:
            text = str(super()._print_Mul(node))
        self._settings["mul_symbol_latex"] = outer
        return text

    def _starred(self, name: str, order: int, arguments: str, power: str | None) -> str:
        primes = "\\prime" * order if order < 4 else f"({order})"
        text = f"{name}^{{*{primes}}}({arguments})"
        return f"{{{text}}}^{{{power}}}" if power else text

    def _print_Function(self, call: Any, exp: str | None = None) -> str:
        """A clock's density, survival function or transform, as the literature writes it."""
        name = call.func.__name__
        if isinstance(call, LawTransform):
            order, s, *given = call.args
            family = "\\mathrm{" + call.family.removeprefix("scipy.").replace("_", "") + "}"
            return self._starred(
                family, order, f"{self._print(s)}; {', '.join(map(self.inline, given))}", exp
            )
        clock, _, kind = name.rpartition("_")
        if kind in ("density", "survival"):
            head = self._clock(clock) if kind == "density" else self._survival(clock)
            return f"{head}({self._print(call.args[0])})"
        if name.endswith("_star"):
            return self._starred(
                self._clock(name.removesuffix("_star")), 0, self._print(call.args[0]), exp
            )
        return str(super()._print_Function(call, exp))

    def _print_Subs(self, node: Any) -> str:
        name = self._clock(node.expr.expr.func.__name__.removesuffix("_star"))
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


@lru_cache(maxsize=20_000)
def _by_states(term: Any) -> str:
    """A key by which terms come in the order of their states' numbers."""
    return re.sub(r"\d+", lambda number: number[0].zfill(4), str(term).lstrip("-"))


@lru_cache(maxsize=4096)
def _terms(node: Any) -> list[Any]:
    """1 − p, as a paper has it, rather than −p + 1."""
    if any("(" in each.name for each in node.free_symbols):
        terms = sorted(node.args, key=_by_states)
    else:
        terms = node.as_ordered_terms() if len(node.args) < 2000 else list(node.args)
    return sorted(
        terms,
        key=lambda term: (
            term.could_extract_minus_sign(),
            not (term.is_Number or _by_states(term).startswith("μ(")),
        ),
    )


def _bracketed(pieces: list[str], opening: str = "\\bigl(", closing: str = "\\bigr)") -> list[str]:
    pieces = [f"{opening} {pieces[0]}", *pieces[1:]]
    return [*pieces[:-1], f"{pieces[-1]} {closing}"]


def pieces_of(node: Any, printer: Printer) -> list[str]:
    """What fits a line is set whole. A longer fraction is written with a slash, so it can break."""

    def factor(each: Any) -> list[str]:
        return _bracketed(pieces_of(each, printer)) if each.is_Add else pieces_of(each, printer)

    if (
        not (node.is_Add and len(node.args) > 8)
        and math_width(whole := printer.doprint(node)) <= _WIDEST
    ):
        return [whole]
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
        below = factor(bottom) if not bottom.is_Mul else _bracketed(pieces_of(bottom, printer))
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
            pieces_of(node.base, printer), closing=f"\\bigr)^{{{printer.doprint(node.exp)}}}"
        )
    if node.func in (sympy.exp, sympy.log):
        return _bracketed(pieces_of(node.args[0], printer), f"\\{node.func.__name__}\\bigl(")
    return [printer.doprint(node)]


def equation(symbol: Any, forms: Iterable[Any], parameters: Iterable[str] = ()) -> Formula:
    """symbol = form = form."""
    printer = Printer({}, parameters)
    pieces = [printer.doprint(symbol)]
    for first, *rest in (pieces_of(form, printer) for form in forms):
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
