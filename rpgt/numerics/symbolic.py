"""SymPy expressions as a kind of number, and ratios of python-flint polynomials to compute with."""

import importlib
import math
import operator
from collections.abc import Iterable, Mapping
from fractions import Fraction
from functools import cmp_to_key, reduce
from typing import Any

from rpgt.core import hints, limits
from rpgt.core.errors import LimitError
from rpgt.numerics.arithmetic import OPERATORS, Arithmetic, Number

# Only the work in symbols imports this module, so that numbers never wait for these two.
sympy: Any = importlib.import_module("sympy")
flint: Any = importlib.import_module("flint")

_MOST_PRODUCTS = 3 * 10**8
_FACTORED_TERMS = 60


def too_large() -> LimitError:
    return LimitError(
        f"a formula outgrew the limit of {limits.FORMULA_TERMS:,} terms. "
        "Fix some parameters at their values, by keeping only a few symbolic with "
        f"{hints.option('keep')}, or ask for fewer measures."
    )


def times(first: Any, second: Any) -> Any:
    """The product of two polynomials, within the limit on size."""
    if len(first) * len(second) > _MOST_PRODUCTS:
        raise too_large()
    return first * second


class Ratio:
    """A ratio of polynomials with whole coefficients, in lowest terms."""

    def __init__(self, top: Any, bottom: Any) -> None:
        if bottom.is_zero():
            raise ZeroDivisionError
        common = top.gcd(bottom) * (1 if bottom.leading_coefficient() > 0 else -1)
        self.top, self.bottom = top / common, bottom / common
        if max(len(self.top), len(self.bottom)) > limits.FORMULA_TERMS:
            raise too_large()

    def __add__(self, other: "Ratio") -> "Ratio":
        common = self.bottom.gcd(other.bottom)
        mine, theirs = self.bottom / common, other.bottom / common
        return Ratio(times(self.top, theirs) + times(other.top, mine), times(self.bottom, theirs))

    def __mul__(self, other: "Ratio") -> "Ratio":
        return Ratio(times(self.top, other.top), times(self.bottom, other.bottom))

    def __truediv__(self, other: "Ratio") -> "Ratio":
        return self * other**-1

    def __pow__(self, power: int) -> "Ratio":
        top, bottom = (self.top, self.bottom) if power >= 0 else (self.bottom, self.top)
        terms = max(len(top), len(bottom))
        if (
            abs(power) > 1
            and math.comb(terms + abs(power) - 1, abs(power)) > 100 * limits.FORMULA_TERMS
        ):
            raise too_large()
        return Ratio(top ** abs(power), bottom ** abs(power))


class Field:
    """Rational functions of all that some expressions are made of: symbols, exp(x), g*(x)."""

    def __init__(self, expressions: Iterable[Any]) -> None:
        """Take each part that is no sum, product or whole power for a variable."""
        atoms, seen = set(), set()
        waiting = [sympy.S(each) for each in expressions]
        while waiting:
            if (node := waiting.pop()) not in seen and not node.is_Rational:
                seen.add(node)
                if node.is_Add or node.is_Mul or (node.is_Pow and node.exp.is_Integer):
                    waiting += node.args
                else:
                    atoms.add(node)
        self.atoms = sorted(atoms, key=sympy.default_sort_key)
        names = tuple(f"x{index}" for index in range(max(1, len(atoms))))
        self.ring = flint.fmpz_mpoly_ctx.get(names, "lex")
        self.one = self.ring.constant(1)
        pairs = zip(self.atoms, self.ring.gens(), strict=False)
        self._known = {atom: Ratio(variable, self.one) for atom, variable in pairs}

    def ratio(self, expression: Any, given: Mapping[Any, Ratio] | None = None) -> Ratio:
        """`given` puts ratios in the place of some symbols."""
        known = self._known | dict(given) if given else self._known

        def convert(node: Any) -> Ratio:
            if node not in known:
                if node.is_Rational:
                    known[node] = Ratio(self.one * int(node.p), self.one * int(node.q))
                elif node.is_Pow:
                    known[node] = convert(node.base) ** int(node.exp)
                else:
                    known[node] = reduce(
                        operator.add if node.is_Add else operator.mul, map(convert, node.args)
                    )
            return known[node]

        return convert(sympy.S(expression))

    def expression(self, ratio: Ratio) -> Any:
        (top, above), (bottom, below) = self._factors(ratio.top), self._factors(ratio.bottom)
        return sympy.Mul(sympy.Rational(top, bottom), *above, *(1 / each for each in below))

    def _factors(self, polynomial: Any) -> tuple[int, list[Any]]:
        if len(polynomial) > _FACTORED_TERMS or polynomial.total_degree() > 20:
            constant, factors = 1, [(polynomial, 1)]
        else:
            constant, factors = polynomial.factor()
        parts = []
        for each, power in factors:
            if min(each.terms(), key=lambda term: sum(term[0]))[1] < 0:  # 1 − p, not p − 1
                each, constant = -each, constant * (-1) ** power
            parts.append(self._sum(each) ** power)
        return int(constant), parts

    def _sum(self, polynomial: Any) -> Any:
        """A polynomial as a SymPy sum."""
        # SymPy's tidying of each product is most of the cost. Powers of distinct symbols need
        # only be put in its order, which is found once.
        tidy = not all(atom.is_Symbol for atom in self.atoms)
        degrees = zip(self.atoms, polynomial.degrees(), strict=False)
        powers = [[atom**n for n in range(int(degree) + 1)] for atom, degree in degrees]
        ranked = sorted(
            (each for row in powers for each in row), key=cmp_to_key(sympy.Basic.compare)
        )
        rank = {each: index for index, each in enumerate(ranked)}
        terms = []
        for exponents, coefficient in polynomial.terms():
            factors = sorted(
                (row[n] for row, n in zip(powers, exponents, strict=False) if n),
                key=rank.__getitem__,
            )
            number = [] if coefficient == 1 else [sympy.Integer(int(coefficient))]
            terms.append(sympy.Mul(*number, *factors, evaluate=tidy))
        return sympy.Add(*terms)


def lowest_terms(expression: Any) -> Any:
    field = Field([expression])
    return field.expression(field.ratio(expression))


class Symbols(Arithmetic):
    rounds = False
    symbolic = True
    one = sympy.S.One
    infinity = sympy.oo

    def pi(self) -> Number:
        return sympy.pi

    def approximate(self, operation: str, *operands: Number) -> Number:
        if operation == "^" and operands[1].is_Integer:
            largest = 1 if operands[0].is_Rational else limits.EXPONENT
            if abs(operands[1]) > largest:  # a small power of a rational never gets this far
                raise LimitError("has too many digits for exact work")
        if operation in ("exp", "log", "sqrt", "gamma"):
            return getattr(sympy, operation)(*operands)
        if operation == "/" and self.is_zero(operands[1]):
            raise ZeroDivisionError
        return OPERATORS[operation](*operands)

    def convert(self, value: Number) -> Number:
        if isinstance(value, Fraction | int):
            return sympy.Rational(value.numerator, value.denominator)
        return value

    def tidy(self, value: Number) -> Number:
        return lowest_terms(value)

    def is_zero(self, value: Number) -> bool:
        """Whether it is zero at all values of its symbols."""
        value = self.convert(value)
        if not value.has(sympy.Add):
            return bool(value == 0)
        return bool(Field([value]).ratio(value).top.is_zero())


SYMBOLS = Symbols()
