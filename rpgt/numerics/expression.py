"""The parser for values such as `2λ(1 − p)`. Text is only ever read here, never run.

    sum     = product (("+" | "-") product)*
    product = signed (("*" | "/") signed | power)*
    signed  = ("+" | "-")* power
    power   = atom superscript? (("^" | "**") signed)?
    atom    = number | name | function "(" sum ")" | "(" sum ")"

Square and curly brackets serve as round ones. An expression is kept in postfix order, so that
evaluating a long one needs no recursion.
"""

import math
import numbers
import re
import sys
import unicodedata
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from fractions import Fraction
from functools import lru_cache
from typing import Any, NamedTuple, NoReturn

from rpgt.core import limits
from rpgt.core.errors import LimitError, ModelError, quoted

FUNCTIONS = ("exp", "log", "sqrt")
# A parameter may have one of these names, and then keeps its meaning.
GAMMA = ("gamma", "Γ")
CONSTANTS = frozenset(("pi", "π"))
DECIMAL_COMMA = "If the comma is a decimal comma, write a point: 0.5, not 0,5."

_SUPERSCRIPTS = "⁰¹²³⁴⁵⁶⁷⁸⁹"
_RAISED = str.maketrans(_SUPERSCRIPTS + "⁻⁺", "0123456789-+")
_TYPESET = str.maketrans("−–—‐‑×·⋅∗∙÷⁄∕", "-----*****///", "\u200b\ufeff")
_TYPESET |= {0xFEE0 + code: code for code in range(0x21, 0x7F)}  # full-width forms
_BRACKETS = {"(": ")", "[": "]", "{": "}"}
_LONGEST_PRODUCT = 40  # letters
_NAME = rf"[^\W\d{_SUPERSCRIPTS}][^\W{_SUPERSCRIPTS}]*"
_TOKEN = re.compile(
    r"\s*(?:(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)"
    rf"|(?P<raised>[⁻⁺]?[{_SUPERSCRIPTS}]+)|(?P<name>{_NAME})|(?P<sign>\*\*|\S))"
)

# ("number", value), ("name", name), or (operator, how many operands it takes)
Step = tuple[str, Any]


@dataclass(frozen=True, slots=True, eq=False)
class Expression:
    """A parsed value. Two are equal when they differ only in how they were typed."""

    text: str
    steps: tuple[Step, ...]
    names: frozenset[str] = field(default=frozenset())

    def __eq__(self, other: object) -> bool:
        return self is other or (isinstance(other, Expression) and self.steps == other.steps)

    def __hash__(self) -> int:
        first = self.steps[0][1]  # fractions are slow to hash, and their numerators are not
        return hash((len(self.steps), self.names, getattr(first, "numerator", 0)))

    def __str__(self) -> str:
        return self.text

    def plain(self) -> int | float | str:
        """A Python number if that says exactly the same, else the text."""
        kind, value = self.steps[0]
        if len(self.steps) == 1 and kind == "number" and abs(value) < sys.float_info.max:
            if value.denominator == 1 and abs(value) < 10**15:
                return int(value)
            if Fraction(repr(float(value))) == value:
                return float(value)
        return self.text


def normal_name(text: str) -> str:
    """One spelling for names that look alike: `λ₁` is `λ1`, and the micro sign is `μ`."""
    return unicodedata.normalize("NFKC", text.strip())


def is_name(text: str) -> bool:
    """Whether `text`, as typed, is read as one name."""
    composed = unicodedata.normalize("NFC", text.strip())
    normal = normal_name(text)
    return normal.isidentifier() and all(re.fullmatch(_NAME, each) for each in (composed, normal))


def plain_signs(text: str) -> str:
    """Typeset minus, times and division signs as their keyboard forms."""
    return text.translate(_TYPESET)


class Token(NamedTuple):
    kind: str  # number, raised, name or sign
    text: str
    is_apart: bool = False  # whether a space stands before it


def tokens_of(text: str) -> list[Token]:
    """With names in their normal spelling."""
    found = _TOKEN.finditer(plain_signs(unicodedata.normalize("NFC", text)).strip())
    tokens = (Token(str(each.lastgroup), each[0].strip(), each[0][0].isspace()) for each in found)
    return [t._replace(text=normal_name(t.text)) if t.kind == "name" else t for t in tokens]


def text_of(tokens: Sequence[Token]) -> str:
    """With a space wherever two tokens would else be read as one."""
    texts = []
    for before, token in zip([None, *tokens], tokens, strict=False):
        would_join = before and token.kind in ("name", "number") and before.kind != "sign"
        texts.append(f" {token.text}" if would_join or token.is_apart else token.text)
    return "".join(texts).strip()


def only_way_to_part(
    name: str, known: Collection[str], endings: Collection[str] = ()
) -> list[str] | None:
    """The known names that make it up, if they do so in just one way. The last may be an ending."""
    if len(name) > _LONGEST_PRODUCT:
        return None
    ways: list[list[list[str]]] = [[[]]]
    for end in range(1, len(name) + 1):
        parts = {start: name[start:end] for start in range(end)}
        starts = [
            s
            for s, part in parts.items()
            if part in known or (end == len(name) and part in endings)
        ]
        ways.append([[*way, parts[start]] for start in starts for way in ways[start]][:2])
    return ways[-1][0] if len(ways[-1]) == 1 else None


def with_gamma_as_factor(expression: Expression, names: Collection[str]) -> Expression:
    """`gamma(x)` as the product `gamma*(x)`, for each spelling that is among these names."""
    if ("gamma", 1) not in expression.steps:
        return expression
    text = plain_signs(expression.text)
    tokens = [(normal_name(each[0]), each.end()) for each in _TOKEN.finditer(text)]
    for index in reversed(range(len(tokens) - 1)):
        token, end = tokens[index]
        if token in GAMMA and token in names and tokens[index + 1][0] == "(":
            if index and tokens[index - 1][0] == "/":
                other = GAMMA[token == GAMMA[0]]
                raise ModelError(
                    f"cannot read {quoted(expression.text)}: {token} is a parameter here. Write "
                    f"{other}(...) for the function, or add * and brackets for the product."
                )
            text = f"{text[:end]}*{text[end:]}"
    return parse(text)


def substituted(expression: Expression, others: Mapping[str, Expression]) -> Expression:
    """With each of these names replaced by its expression. The text stays as it was."""
    steps: list[Step] = []
    for kind, item in expression.steps:
        steps += others[item].steps if kind == "name" and item in others else [(kind, item)]
        if len(steps) > 10 * limits.EXPRESSION_LENGTH:
            raise LimitError(
                f"{quoted(expression.text)} is too long when its measures are written out"
            )
    names = frozenset(item for kind, item in steps if kind == "name")
    return Expression(expression.text, tuple(steps), names)


def written_out(expression: Expression, others: Mapping[str, Expression]) -> Expression:
    """The same, with the text changed too."""
    if not expression.names.intersection(others):
        return expression
    tokens, found = tokens_of(expression.text), list[Token]()
    for index, token in enumerate(tokens):
        if token.kind != "name" or token.text not in others:
            found.append(token)
            continue
        beside = tokens[max(index - 1, 0) : index] + tokens[index + 1 : index + 2]
        inside = tokens_of(others[token.text].text)
        if len(inside) > 1 or any(each.kind != "sign" or each.text in ")]}" for each in beside):
            inside = [Token("sign", "("), *inside, Token("sign", ")")]
        found += [inside[0]._replace(is_apart=token.is_apart), *inside[1:]]
    return parse(text_of(found))


def in_latin(name: str) -> str:
    """The name as a keyboard without Greek would have it: λ1 is lambda1."""

    def spelt(letter: str) -> str:
        match = re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER (\w+)", unicodedata.name(letter, ""))
        if not match:
            return letter
        word = match[2].lower().replace("lamda", "lambda")
        return word.capitalize() if match[1] == "CAPITAL" else word

    return "".join(map(spelt, name))


def meant_name(written: object, known: Collection[str]) -> str:
    """The known name that this is, or that it alone spells in Latin letters; else as written."""
    name = normal_name(str(written))
    if name in known:
        return name
    alike = [each for each in known if in_latin(each) == name]
    return alike[0] if len(alike) == 1 else name


def parse(value: object) -> Expression:
    """Read a number, a fraction, a SymPy expression or text."""
    if isinstance(value, Expression):
        return value
    return _parse_text(value if isinstance(value, str) else _as_text(value))


def _as_text(value: Any) -> str:
    if type(value).__module__.startswith("sympy"):
        return _sympy_text(value)
    if isinstance(value, bool) or not isinstance(value, numbers.Real | Decimal):
        raise ModelError(f"{quoted(value)} is not a number or an expression")
    if isinstance(value, numbers.Rational):
        top, bottom = int(value.numerator), int(value.denominator)
        if max(top.bit_length(), bottom.bit_length()) > limits.EXPRESSION_LENGTH:
            raise LimitError("a number has too many digits")
        return str(top) if bottom == 1 else f"{top}/{bottom}"
    if not math.isfinite(value):
        raise ModelError(f"{value} is not a finite number")
    return str(value) if isinstance(value, Decimal) else repr(float(value))


def _sympy_text(node: Any) -> str:
    """A SymPy expression in our own notation, if it has only our operations."""
    kind = type(node).__name__
    if getattr(node, "is_Symbol", False) and is_name(node.name):
        return str(node.name)
    if getattr(node, "is_Rational", False):
        return _as_text(Fraction(node.p, node.q))
    if kind == "Exp1":
        return "exp(1)"
    if kind in ("Float", "Pi"):  # as a number, since a parameter may be called pi
        return _as_text(float(node))
    if kind in ("exp", "log") and len(node.args) == 1:
        return f"{kind}({_sympy_text(node.args[0])})"
    if kind == "gamma":
        return f"Γ({_sympy_text(node.args[0])})"
    if sign := {"Add": " + ", "Mul": "*", "Pow": "^"}.get(kind):
        texts = map(_sympy_text, node.args)
        return sign.join(text if text.isalnum() else f"({text})" for text in texts)
    raise ModelError(f"{quoted(node)} uses more than + - * / ^, exp, log, sqrt and gamma")


@lru_cache(maxsize=4096)
def _parse_text(text: str) -> Expression:
    if len(text) > limits.EXPRESSION_LENGTH:
        raise LimitError(f"an expression is longer than {limits.EXPRESSION_LENGTH:,} characters")
    steps = _Parser(text).read()
    names = frozenset(name for kind, name in steps if kind == "name")
    return Expression(text.strip(), steps, names)


def _number(digits: str) -> Fraction:
    exponent = digits.lower().partition("e")[2]
    if len(digits) > 4000 or (exponent and abs(int(exponent)) > limits.EXPONENT):
        raise LimitError(f"{quoted(digits)} has too many digits or too large an exponent")
    return Fraction(digits)


class _Parser:
    def __init__(self, text: str) -> None:
        self.text = text
        clean = plain_signs(unicodedata.normalize("NFC", text)).strip()
        self.tokens = [(str(m.lastgroup), m[0].strip()) for m in _TOKEN.finditer(clean)]
        self.tokens.append(("end", ""))
        self.position = 0
        self.steps: list[Step] = []

    def read(self) -> tuple[Step, ...]:
        self.sum(0)
        if self.tokens[self.position][0] != "end":
            self.unexpected()
        return tuple(self.steps)

    def fail(self, cause: str) -> NoReturn:
        raise ModelError(f"cannot read {quoted(self.text)}: {cause}")

    def unexpected(self) -> NoReturn:
        kind, token = self.tokens[self.position]
        if kind == "end":
            self.fail("it ends too soon" if self.position else "it is empty")
        self.fail(f"unexpected {quoted(token)}. {DECIMAL_COMMA if token == ',' else ''}".strip())

    def take(self, *signs: str) -> str | None:
        kind, token = self.tokens[self.position]
        if kind == "sign" and token in signs:
            self.position += 1
            return token
        return None

    def sum(self, depth: int) -> None:
        self.product(depth)
        while sign := self.take("+", "-"):
            self.product(depth)
            self.steps.append((sign, 2))

    def product(self, depth: int) -> None:
        self.signed(depth)
        sign = None
        while True:
            kind, token = self.tokens[self.position]
            if kind == "name" or token in _BRACKETS:
                if sign == "/":
                    self.fail("a/2b may mean a/(2*b) or (a/2)*b. Add brackets.")
            elif not (sign := self.take("*", "/")):
                return
            self.signed(depth)
            self.steps.append((sign or "*", 2))

    def signed(self, depth: int) -> None:
        if depth > limits.NESTING:
            raise LimitError(f"an expression is nested more than {limits.NESTING} deep")
        negative = False
        while sign := self.take("+", "-"):
            negative ^= sign == "-"
        self.power(depth)
        if negative and self.steps[-1][0] == "number":
            self.steps[-1] = ("number", -self.steps[-1][1])
        elif negative:
            self.steps.append(("negate", 1))

    def power(self, depth: int) -> None:
        self.atom(depth)
        kind, token = self.tokens[self.position]
        if kind == "raised":
            self.position += 1
            self.steps += [("number", _number(token.translate(_RAISED))), ("^", 2)]
        elif self.take("^", "**"):
            self.signed(depth + 1)
            self.steps.append(("^", 2))

    def atom(self, depth: int) -> None:
        """A number, a name, a function with its argument, or a sum in brackets."""
        kind, token = self.tokens[self.position]
        if kind == "number":
            self.position += 1
            self.steps.append(("number", _number(token)))
        elif kind == "name" and is_name(token):
            self.position += 1
            name = normal_name(token)
            if name in GAMMA and self.tokens[self.position][1] == "(":
                self.atom(depth)
                self.steps.append(("gamma", 1))
            elif name not in FUNCTIONS:
                self.steps.append(("name", name))
            elif self.tokens[self.position][1] in _BRACKETS:
                self.atom(depth)
                self.steps.append((name, 1))
            else:
                self.fail(f"write {name}(...) with brackets")
        elif opening := self.take(*_BRACKETS):
            self.sum(depth + 1)
            if not self.take(_BRACKETS[opening]):
                self.unexpected()
        else:
            self.unexpected()


ONE = parse(1)
