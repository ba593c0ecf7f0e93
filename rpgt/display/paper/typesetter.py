"""Numbered equations, tables and figures, and sentences with symbols in them."""

import itertools
import re
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from rpgt.core.errors import ModelError
from rpgt.core.results import Table
from rpgt.display.blocks import (
    BESIDE,
    LINE,
    WORD_TABLE_LINE,
    Block,
    Counted,
    Formula,
    Math,
    Numeral,
    Paragraph,
    Picture,
    Rich,
    least_in_word,
    number_tex,
    numeral,
)
from rpgt.display.equations import Printer, pieces_of
from rpgt.display.tex_text import math_name, math_width
from rpgt.formulas.derivation_steps import Step
from rpgt.model.definition import Model
from rpgt.model.measures import rewards
from rpgt.numerics.symbolic import sympy

MOST_LINES = 3
_LETTERS = {
    "mtsf": "T",
    "availability": "A",
    "unavailability": "U",
    "busy": "B",
    "visits": "E",
    "failure_frequency": "ν",
    "profit": "P",
}
_WORDS = {"mtbf": "MTBF", "mean_up_time": "MUT", "mean_down_time": "MDT", "present_value": "PV"}


class Typesetter:
    """One for each document.

    Attributes:
        has_crews: whether the model is a plant's, whose jobs are named after its crews.
        printed: every formula that it has set, in order.
        figures: every formula or symbol that it has given a value, with the digits as printed.
    """

    def __init__(self, model: Model, digits: int, has_crews: bool = False) -> None:
        """Give each measure its letter."""
        if digits not in range(2, 13):
            raise ModelError("digits must be a whole number from 2 to 12")
        self.digits, self.has_crews = digits, has_crews
        names = [*model.parameter_names, *model.laws]
        self.printer = Printer(names, in_paper=True, discrete=model.discrete)
        self.counts = {"equation": 0, "table": 0, "figure": 0}
        self.printed: list[Step] = []
        self.figures: list[tuple[Step, str]] = []
        self._parts: dict[Any, Any] = {}
        self._new_parts: list[Step] = []
        aliases, letter = self.printer.aliases, self.printer.letter
        for name, reward in rewards(model).items():
            own = "B" if name.startswith("busy_") else "Y" if reward.transitions else "G"
            aliases[name] = f"{letter(own)}_{{0}}^{{{math_name(name.removeprefix('busy_'))}}}"
        aliases |= {name: f"{letter(each)}_{{0}}" for name, each in _LETTERS.items()}
        aliases |= {name: f"\\mathrm{{{word}}}" for name, word in _WORDS.items()}

    def math(self, formula: Any) -> Rich:
        """A SymPy expression, or the name of a symbol."""
        formula = sympy.Symbol(formula) if isinstance(formula, str) else formula
        return Rich(Math(self.printer.doprint(formula)))

    def text(self, template: str, *values: Any) -> Rich:
        """Our own sentence: LaTeX between dollars, <μ> for one of our letters, {} for a value."""
        parts: list[Any] = []
        left = list(values)
        for index, part in enumerate(template.split("$")):
            if index % 2:
                parts.append(
                    Math(re.sub(r"<(\w)>", lambda m: f"{{{self.printer.letter(m[1])}}}", part))
                )
            else:
                first, *rest = part.split("{}")
                parts += [first, *(each for after in rest for each in (left.pop(0), after))]
        return Rich(*(each for each in parts if each != ""))

    def say(self, template: str, *values: Any) -> Paragraph:
        return Paragraph(self.text(template, *values))

    def number(self, value: float, zeros: bool = True) -> Numeral:
        return numeral(value, self.digits, zeros)

    def value(self, symbol: Any, value: float | None) -> str:
        """A symbol's value, for a table."""
        if value is None:
            return ""
        self.figures.append((Step(symbol, (), value), number_tex(value, self.digits, zeros=True)))
        return self.number(value)

    def is_near_one(self, value: float | None) -> bool:
        """Whether the usual digits of this value would be little but nines."""
        return value is not None and 0 < 1 - value < 10.0 ** (2 - self.digits)

    def within(self, value: float, error: float) -> Numeral:
        """With no digit that the estimated error could change by more than 1."""
        if not 0 < error < abs(value) < np.inf:
            return self.number(value)
        known = int(np.floor(np.log10(abs(value))) - np.ceil(np.log10(error))) + 1
        if 0 < 1 - value < 1000 * error:  # too rough for three digits after its nines
            return numeral(value, max(known, 1), nines=False)
        return numeral(value, min(self.digits, max(known, 1)))

    def _next(self, kind: str) -> int:
        self.counts[kind] += 1
        return self.counts[kind]

    def _name(self, kind: str) -> tuple[Rich, Rich]:
        """That of the next table or figure: as the text cites it, and as its caption begins."""
        word, number = f"{kind.capitalize()}\xa0", self._next(kind)
        return Rich(word, Counted(number, kind)), Rich(word, Counted(number, kind, own=True), ". ")

    def table(
        self, title: str, header: Sequence[Any], rows: Iterable[Sequence[Any]], note: str = ""
    ) -> tuple[str, Table]:
        """Its name for the text, and itself with its numbers rounded."""
        name, opening = self._name("table")
        cells = [
            [self.number(each) if isinstance(each, float) else each for each in row] for row in rows
        ]
        return name, Table(Rich(opening, title), header, cells, note)

    def figure(self, file: str, caption: str, source: Any) -> tuple[str, Picture]:
        name, opening = self._name("figure")
        return name, Picture(f"{self.counts['figure']}-{file}", Rich(opening, caption), source)

    def numbered(self, pieces: Sequence[str]) -> Formula:
        return Formula(pieces, self._next("equation"))

    def _figure(self, step: Step, digits: int | None = None) -> str | None:
        """The value. Digits after a row of nines are given only where 1 − x yields them."""
        last = step.forms[-1]
        if step.value is None or last.is_Integer:
            return None
        is_complement = (1 - last).is_Symbol
        return number_tex(step.value, digits or self.digits, zeros=True, nines=is_complement)

    def _pieces(self, step: Step, digits: int | None = None) -> list[str]:
        sides = [pieces_of(form, self.printer) for form in step.forms]
        if figure := self._figure(step, digits):
            sides.append([figure])
        pieces = pieces_of(step.symbol, self.printer)
        for first, *rest in dict.fromkeys(map(tuple, sides)):
            pieces += ["{}= " + first, *rest]
        return pieces

    def width(self, formula: Any) -> float:
        return sum(map(math_width, pieces_of(formula, self.printer)))

    def _part(self, formula: Any) -> Any:
        """The symbol for a part, which is defined once, before the next equations."""
        if formula not in self._parts:
            shorter = self.shortened(formula, 1.8 * LINE, whole=False)
            self._parts[formula] = sympy.Symbol(f"X({len(self._parts) + 1})")
            self._new_parts.append(Step(self._parts[formula], (shorter,), None))
        return self._parts[formula]

    def shortened(self, formula: Any, room: float, whole: bool = True) -> Any:
        """The formula with its longest sums named, until it fits."""
        while self.width(formula) > room:
            inner = [
                each
                for each in formula.atoms(sympy.Add)
                if each != formula and self.width(each) > LINE / 6 and "[u" not in str(each)
            ]
            if formula.is_Add and self.width(formula) > 1.8 * LINE and len(formula.args) > 3:
                terms = self.printer.terms(formula)
                size = max(int(len(terms) * 1.5 * LINE / self.width(formula)), 2)
                groups = [terms[k : k + size] for k in range(0, len(terms), size)]
                self.printer.arranged |= {sympy.Add(*each): each for each in groups if each[1:]}
                formula = sympy.Add(*(self._part(sympy.Add(*each)) for each in groups))
            elif inner:
                widest = max(sorted(inner, key=str), key=self.width)
                formula = formula.xreplace({widest: self._part(widest)})
            else:
                return self._part(formula) if whole else formula
        return formula

    def cell(self, symbol: Any, formula: Any, room: float) -> Rich:
        """A formula in a table. Its parts wait for `where`."""
        if formula is None:
            return Rich("")
        self.printed.append(Step(symbol, (formula := self.shortened(formula, room),), None))
        return self.math(formula)

    def where(self) -> list[Block]:
        found = self.equations([], packed=True)
        return [Paragraph("The named parts are:"), *found] if found else []

    def is_long(self, step: Step) -> bool:
        return len(Formula(self._pieces(step)).lines()) > MOST_LINES

    def _apart(self, step: Step) -> list[Step]:
        """Forms that are too long together get an equation each."""
        if not self.is_long(step):
            return [step]
        return [
            *(Step(step.symbol, (each,), None) for each in step.forms[:-1]),
            step._replace(forms=step.forms[-1:]),
        ]

    def equations(
        self, steps: Iterable[Step], packed: bool = False, digits: int | None = None
    ) -> list[Formula]:
        """Each within three lines, after any new parts. Short ones may be `packed` on a line."""
        fitted = []
        for step in (each for whole in steps for each in self._apart(whole)):
            if self.is_long(step):
                step = step._replace(forms=(self.shortened(step.forms[0], 1.6 * LINE),))
            fitted += [*self._new_parts, step]
            self._new_parts = []
        fitted, self._new_parts = fitted + self._new_parts, []
        return self.lines([self._recorded(step, digits) for step in fitted], packed)

    def _recorded(self, step: Step, digits: int | None = None) -> list[str]:
        self.printed.append(step)
        if figure := self._figure(step, digits):
            self.figures.append((step, figure))
        return self._pieces(step, digits)

    def by_limit(self, step: Step, *limits: str) -> list[Formula]:
        """A measure, first as each of these sides, which are in the form that `text` takes."""
        symbol, *rest = self._recorded(step)
        sides = [f"{{}}= {self.text(f'${each}$')}" for each in limits]
        return self.lines([[symbol, *sides, *rest]], packed=False)

    def lines(self, equations: list[list[str]], packed: bool) -> list[Formula]:
        rows: list[list[str]] = []
        for pieces in equations:
            if packed and rows and sum(map(math_width, [*rows[-1], *pieces])) < LINE - 10:
                rows[-1] = [*rows[-1], BESIDE + pieces[0], *pieces[1:]]
            else:
                rows.append(pieces)
        return [self.numbered(each) for each in rows]


def cited(formulas: Sequence[Formula]) -> Rich:
    first, last = (Rich("(", Counted(formulas[k].number, "equation"), ")") for k in (0, -1))
    return first if first == last else Rich(first, "–", last)


def side_by_side(header: Sequence[Any], rows: Sequence[Sequence[Any]]) -> tuple[Any, Any]:
    """A long, narrow table as two halves."""
    half = -(-len(rows) // 2)
    pairs = itertools.zip_longest(rows[:half], rows[half:], fillvalue=[""] * len(header))
    headers, both = [*header, "\xa0", *header], [[*left, "", *right] for left, right in pairs]
    fits = sum(map(least_in_word, zip(headers, *both, strict=True))) <= WORD_TABLE_LINE
    return (headers, both) if len(rows) > 8 and fits else (header, rows)


def without_empty_columns(header: Sequence[Any], rows: Sequence[Sequence[Any]]) -> tuple[Any, Any]:
    kept = [k for k in range(len(header)) if any(row[k] != "" for row in rows)]
    return [header[k] for k in kept], [[row[k] for k in kept] for row in rows]


def sentences(texts: Iterable[Any]) -> Paragraph:
    return Paragraph(joined(texts, " ", " "))


def joined(items: Iterable[Any], last: str = " and ", between: str = ", ") -> Rich:
    *others, final = items
    before = [part for each in others for part in (each, between)][:-1]
    return Rich(*before, last, final) if others else Rich(final)
