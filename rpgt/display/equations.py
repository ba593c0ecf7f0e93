"""SymPy expressions as LaTeX in the field's notation, in pieces short enough to wrap."""

import re
from collections.abc import Iterable, Mapping
from functools import lru_cache
from typing import Any

from sympy.printing.latex import LatexPrinter

from rpgt.display.blocks import Block, Formula, Paragraph
from rpgt.display.tex_text import distinct_math_names, math_name, math_width
from rpgt.formats.state_names import printed_index
from rpgt.laws.symbolic_transforms import LawTransform
from rpgt.model.measures import BUILT_IN
from rpgt.numerics.symbolic import sympy

_WIDEST = 56  # characters of a piece, which must fit a line beside its symbol


# Our letters that always have two indices or more, and those that may have none.
_ALWAYS_PAIRS, _BARE = "pqQVnkKδ", "NDLΘ"
# A letter, primes, indices, an upper index, and in square brackets stars, a slope and an argument.
_OURS = re.compile(r"(\w)('*)\(([A-Za-z0-9,]*)(?:;([\w,]+))?\)(?:\[(\**)('?)([ts0]?)\])?")


class Printer(LatexPrinter):
    """With `in_paper`, a name that a paper needs for a variable gets a tilde, and a hat takes the
    place of the prime that marks the failure-free diagram.

    Attributes:
        aliases: the LaTeX of a measure.
        arranged: the terms of some sums and the factors of some products, as they are to stand.
        split: the indices of the states whose periods pass others. For these the literature's μ is
            our μ(i,i), and its μ′ is our μ(i).
    """

    def __init__(self, names: Iterable[str], in_paper: bool = False, discrete: bool = False):
        super().__init__()
        variables = "tzij" if discrete else "tszij"  # in discrete time s is often 1 − r
        self.names = distinct_math_names(names, variables if in_paper else "")
        self.in_paper, self.discrete = in_paper, discrete
        self.aliases: dict[str, str] = {}
        self.arranged: dict[Any, list[Any]] = {}
        self.split: set[str] = set()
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
        return re.sub(r"[A-Za-z]\w*", r"\\mathrm{\g<0>}", printed_index(labels))

    def _ours(self, match: re.Match[str]) -> str:
        """One of our symbols, from the parts of its name."""
        letter, primes, below, above, stars, slope, argument = match.groups("")
        head, (first, *others) = self.letter(letter), below.split(",")
        if self.in_paper and primes and letter not in "nkK":
            head, primes = f"\\hat{{{head}}}", ""
        elif self.in_paper and letter in "μR" and first in self.split:
            below, primes = (first, "") if others == [first] else (below, "" if others else "'")
        upper = stars + "\\prime" * len(primes + slope)
        if above:
            upper += f"({self.index(above)})" if letter in "pqQmL" else math_name(above)
        text = head + (f"_{{{self.index(below)}}}" if below else "")
        shown = {"s": "z", "0": "1"}.get(argument, argument) if self.discrete else argument
        sign = "-" if slope and self.discrete else ""  # z falls as s rises
        text = f"{{{text}^{{{upper}}}}}" if upper else text
        return sign + text + (f"({shown})" if shown else "")

    def _time(self, name: str) -> str:
        """t, or an earlier time, by a letter that no parameter has."""
        taken = {each.partition("_")[0] for each in self.names.values()}
        earlier = next((each for each in "uvxy" if each not in taken), "\\tilde{u}")
        return "t" if name == "t" else earlier + (f"_{{{name[1:]}}}" if name[1:] else "")

    def _print_Symbol(self, symbol: Any, style: str = "plain") -> str:
        """A symbol of the kernel, a path, a time, a parameter, a measure, or a clock's mean."""
        name = symbol.name
        if match := _OURS.fullmatch(name):
            return self._ours(match)
        if name.startswith("("):
            return self.index(name.rstrip("'"))
        if name.startswith("["):
            return self._time(name.strip("[]"))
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

    def _of_clock(self, clock: str, kind: str, time: str) -> str:
        """For the density g: G, and G with a bar, unless another name has that letter."""
        head, mark, index = self._clock(clock).partition("_")
        capital = head.upper() + mark + index
        is_free = len(head) == 1 and head.upper() not in "ABEMRW"
        is_free = is_free and capital not in self.names.values()
        lasting = f"\\overline{{{head.upper() if is_free else head}}}{mark}{index}({time})"
        if kind == "distribution":
            return f"{capital}({time})" if is_free else f"(1 - {lasting})"
        return lasting if kind == "survival" else f"{self._clock(clock)}({time})"

    def terms(self, node: Any) -> list[Any]:
        return self.arranged.get(node) or _terms(node)

    def factors(self, node: Any) -> list[Any]:
        """Those of time last, as in λ·t·exp(−λt)·g(t)."""
        if node in self.arranged:
            return self.arranged[node]
        timed = sorted(filter(_is_of_time, node.args), key=_place_in_product)
        rest = sympy.Mul(*(each for each in node.args if each not in timed))
        if not timed:
            return list(node.as_ordered_factors())
        return timed if rest == 1 else [rest, *timed]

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
        if node.base == 0 and self.discrete and len(node.exp.free_symbols) == 1:
            step, time = node.exp.as_coeff_Add()  # 0 to this power is 1 at one step alone
            return f"{self.letter('δ')}_{{{self._print(time)},{-step}}}"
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
        top, bottom = sympy.fraction(node)
        if bottom != 1 and (top in self.arranged or bottom in self.arranged):
            text = f"\\frac{{{self._print(top)}}}{{{self._print(bottom)}}}"
        elif node in self.arranged or _is_of_time(node):
            text = " ".join(
                "-" if f == -1 else f"({self._print(f)})" if f.is_Add else self._print(f)
                for f in self.factors(node)
            )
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
        if kind in ("density", "survival", "distribution"):
            text = self._of_clock(clock, kind, self._print(call.args[0]))
            return f"{{{text}}}^{{{exp}}}" if exp else text
        if name.endswith("_star"):
            return self._starred(
                self._clock(name.removesuffix("_star")), 0, self._print(call.args[0]), exp
            )
        return str(super()._print_Function(call, exp))

    def integral_ends(self, node: Any) -> tuple[str, str]:
        """What stands before the integrand, and after it."""
        signs = (f"\\int_{{0}}^{{{self._print(high)}}}" for *_, high in reversed(node.limits))
        return " ".join(signs), "".join(f"\\,d{self._print(x)}" for x, *_ in node.limits)

    def _print_Integral(self, node: Any) -> str:
        before, after = self.integral_ends(node)
        inside = self._print(node.function)
        return f"{before} {f'({inside})' if node.function.is_Add else inside}{after}"

    def _print_Subs(self, node: Any) -> str:
        name = self._clock(node.expr.expr.func.__name__.removesuffix("_star"))
        return self._starred(name, node.expr.derivative_count, self._print(node.point[0]), None)

    def _print_Add(self, node: Any, order: Any = None) -> str:
        first, *rest = self.terms(node)
        text = self._print(first)
        for term in rest:
            negative = term.could_extract_minus_sign()
            shown = -term if negative else term
            text += (" - " if negative else " + ") + (
                f"({self._print(shown)})" if shown.is_Add else self._print(shown)
            )
        return str(text)


def _is_of_time(node: Any) -> bool:
    return any(each.name.startswith("[") for each in node.free_symbols) or (
        node.is_Function and node.func.__name__.endswith(("_density", "_survival"))
    )


def _place_in_product(factor: Any) -> tuple[bool, ...]:
    is_of_clock = factor.is_Function and factor.func != sympy.exp
    is_density = is_of_clock and factor.func.__name__.endswith("_density")
    return factor.has(sympy.Integral), not factor.is_Symbol, is_of_clock, not is_density


@lru_cache(maxsize=20_000)
def _by_states(term: Any) -> str:
    """A key by which terms come in the order of their states' numbers."""
    text = re.sub(r"(?<=[μR]\()(\w+),\1(?=\))", r"\1", str(term).lstrip("-"))  # its own time first
    return re.sub(r"\d+", lambda number: number[0].zfill(4), text)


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
        for term in printer.terms(node):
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
        parts = [["-"] if each == -1 else factor(each) for each in printer.factors(node)]
        return [
            f"\\, {piece}" if index == 0 else piece
            for part in parts
            for index, piece in enumerate(part)
        ]
    if node.is_Pow:
        return _bracketed(
            pieces_of(node.base, printer), closing=f"\\bigr)^{{{printer.doprint(node.exp)}}}"
        )
    if node.func == sympy.Integral:
        return _bracketed(factor(node.function), *printer.integral_ends(node))
    if node.func in (sympy.exp, sympy.log):
        return _bracketed(pieces_of(node.args[0], printer), f"\\{node.func.__name__}\\bigl(")
    return [printer.doprint(node)]


def equation(symbol: Any, forms: Iterable[Any], parameters: Iterable[str] = ()) -> Formula:
    """symbol = form = form."""
    printer = Printer(parameters)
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
