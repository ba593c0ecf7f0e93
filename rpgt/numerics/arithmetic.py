"""The kinds of number that one engine runs on: floats and arrays, rationals, long decimals."""

import decimal
import itertools
import math
import operator
from collections.abc import Callable, Iterable, Mapping
from decimal import Decimal
from fractions import Fraction
from typing import Any

import numpy as np

from rpgt.core import hints, limits
from rpgt.core.errors import LimitError, ModelError, quoted
from rpgt.numerics.expression import CONSTANTS, Expression

Number = Any  # float, array of floats, Fraction, Decimal, SymPy expression or polynomial

OPERATORS: dict[str, Callable[..., Number]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "^": operator.pow,
    "negate": operator.neg,
}
_NUMPY_NAMES = {
    "+": "add",
    "-": "subtract",
    "*": "multiply",
    "/": "divide",
    "^": "power",
    "negate": "negative",
}
# Floats with room to spare at both ends: a floor for divisors, and a stand-in for infinity.
TINY, HUGE = 1e-300, 1e300
SUM_TOLERANCE = 1e-12  # by which probabilities may miss a sum of 1
TIE = 1e-14  # fixed delays that differ by this share are equal, but for rounding
_ROUNDING = 4 * np.finfo(float).eps


class MixedPointsError(Exception):
    """The points of an array need different treatment; `mask` parts them in two."""

    def __init__(self, mask: np.ndarray) -> None:
        self.mask = mask


def total(terms: Iterable[Number]) -> Number:
    """A sum that starts at its first term, which saves a pass over an array."""
    remaining = iter(terms)
    result = first = next(remaining, 0)
    for term in remaining:
        if result is not first and _are_alike(result, term):
            result += term  # the array is our own by now, and still in the processor's cache
        else:
            result = result + term
    return result


def _are_alike(first: Number, second: Number) -> bool:
    if type(first) is not np.ndarray or type(second) is not np.ndarray:
        return False
    return first.shape == second.shape and first.dtype == second.dtype


def product(first: Number, second: Number) -> Number:
    """A product that skips a plain factor of 1, for the same reason."""
    if type(second) in (int, float) and second == 1:
        return first
    return second if type(first) in (int, float) and first == 1 else first * second


def holds(condition: Any) -> bool:
    """The truth of a condition, on which all the points of an array must agree."""
    if not isinstance(condition, np.ndarray):
        return bool(condition)
    count = np.count_nonzero(condition)
    if 0 < count < condition.size:
        raise MixedPointsError(condition)
    return bool(count)


class Arithmetic:
    """Floats, and arrays of them.

    An expression stays rational for as long as it can, and is rounded once at the end, so that
    `1 - p` keeps its digits and `1 - 0.7 - 0.3` is zero.
    """

    rounds = True  # whether a subtraction may lose every digit
    symbolic = False
    one: Number = 1.0
    infinity: Number = math.inf

    def evaluate(self, expression: Expression, names: Mapping[str, Number]) -> Number:
        """The value of an expression, step by step on a stack. An error quotes the expression."""
        stack: list[Number] = []
        try:
            for kind, item in expression.steps:
                if kind == "number":
                    stack.append(item)
                elif kind == "name":
                    is_constant = item in CONSTANTS and item not in names
                    stack.append(self.pi() if is_constant else names[item])
                else:
                    stack[-item:] = [self.apply(kind, *stack[-item:])]
        except ZeroDivisionError:
            raise ModelError(f"{quoted(expression.text)} divides by zero") from None
        except ModelError as error:
            raise type(error)(f"{quoted(expression.text)} {error}") from None
        except (ArithmeticError, ValueError):
            raise ModelError(f"{quoted(expression.text)} is not a finite real number") from None
        return stack[0]

    def pi(self) -> Number:
        return math.pi

    def apply(self, operation: str, *operands: Number) -> Number:
        if all(type(operand) is Fraction for operand in operands):
            result = _rational(operation, *operands)
            if result is not None:
                return result
        return self.approximate(operation, *map(self.convert, operands))

    def approximate(self, operation: str, *operands: Number) -> Number:
        """An operation whose result is not known to be a small rational."""
        if any(isinstance(operand, np.ndarray) for operand in operands):
            return on_arrays(operation, *operands)
        if operation == "^":
            return math.pow(*operands)
        return (OPERATORS.get(operation) or getattr(math, operation))(*operands)

    def convert(self, value: Number) -> Number:
        """A rational, or a float from quadrature, as this kind of number."""
        if isinstance(value, np.ndarray):
            return value
        try:
            rounded = float(value)
        except OverflowError:
            raise ModelError("is too large for a floating-point number") from None
        if rounded == 0 and value != 0:
            raise ModelError("is too small for a floating-point number")
        return rounded

    def tidy(self, value: Number) -> Number:
        """The form in which to show a result."""
        return value

    def is_zero(self, value: Number) -> bool:
        return holds(value == 0)


class Rationals(Arithmetic):
    """Exact fractions."""

    rounds = False
    one = Fraction(1)

    def pi(self) -> Number:
        raise ModelError(f"has no exact rational value. {hints.without_exact()}.")

    def approximate(self, operation: str, *operands: Number) -> Number:
        if any(isinstance(operand, float) for operand in operands):  # an infinite measure
            return self.convert(super().approximate(operation, *operands))
        raise ModelError(f"has no exact rational value within the limits. {hints.without_exact()}.")

    def convert(self, value: Number) -> Number:
        return value if isinstance(value, float) and not math.isfinite(value) else Fraction(value)


class Decimals(Arithmetic):
    """Decimals of as many digits as the caller's context has, and of almost unlimited range."""

    one = Decimal(1)
    infinity = Decimal("inf")

    def pi(self) -> Number:
        return _by_mpmath("acos", Decimal(-1))

    def approximate(self, operation: str, *operands: Number) -> Number:
        if operation == "gamma":
            return _by_mpmath("gamma", *operands)
        method = "ln" if operation == "log" else operation
        return (OPERATORS.get(operation) or getattr(Decimal, method))(*operands)

    def convert(self, value: Number) -> Number:
        if isinstance(value, Fraction):
            return Decimal(value.numerator) / value.denominator
        return Decimal(value)


FLOATS = Arithmetic()
RATIONALS = Rationals()
DECIMALS = Decimals()


def _by_mpmath(function: str, argument: Decimal) -> Decimal:
    import mpmath

    with mpmath.workdps(decimal.getcontext().prec + 5):
        return +Decimal(str(getattr(mpmath, function)(mpmath.mpf(str(argument)))))


def _bits(value: Fraction) -> int:
    return max(value.numerator.bit_length(), value.denominator.bit_length())


def _rational(operation: str, first: Fraction, *others: Fraction) -> Fraction | None:
    """The exact result, or None if it is irrational or has too many digits."""
    if operation == "sqrt":
        operation, others = "^", (Fraction(1, 2),)
    if operation == "^":
        return _rational_power(first, others[0])
    if operation in OPERATORS:
        result = OPERATORS[operation](first, *others)
        return result if _bits(result) <= limits.NUMBER_BITS else None
    if operation == "gamma" and first.denominator == 1 and 0 < first < 100:
        return Fraction(math.factorial(int(first) - 1))
    return {("exp", 0): Fraction(1), ("log", 1): Fraction(0)}.get((operation, first))  # type: ignore[arg-type]


def _rational_power(base: Fraction, exponent: Fraction) -> Fraction | None:
    if abs(exponent) > limits.EXPONENT:
        raise LimitError(f"has an exponent beyond the limit of {limits.EXPONENT:,}")
    if exponent.denominator == 2 and base >= 0:
        root = Fraction(math.isqrt(base.numerator), math.isqrt(base.denominator))
        if root * root == base:
            base, exponent = root, exponent * 2
    if exponent.denominator != 1 or _bits(base) * abs(exponent) > limits.NUMBER_BITS:
        return None
    return base ** int(exponent)


def on_arrays(operation: str, *operands: Number, out: np.ndarray | None = None) -> Number:
    if operation == "gamma":
        from scipy.special import gamma

        return gamma(*operands, out=out)
    result = getattr(np, _NUMPY_NAMES.get(operation, operation))(*operands, out=out)
    if operation == "-" and result.size:
        # Mere rounding must not make a transition out of 1 - 0.7 - 0.3.
        first = np.asarray(operands[0])
        if not result.min() > _ROUNDING * max(first.max(), -first.min()):
            result[np.abs(result) < _ROUNDING * np.abs(first)] = 0
    return result


def summed(pairs: Iterable[tuple[object, Number]]) -> dict[Any, Number]:
    """A mapping in which the values of a repeated key are added."""
    result: dict[Any, Number] = {}
    for key, value in pairs:
        result[key] = result[key] + value if key in result else value
    return result


def as_float(value: Number) -> Number:
    return value if isinstance(value, np.ndarray) else float(value)


def extrapolated(column: list[Number], gain: int) -> tuple[Number, Number]:
    """Richardson's limit and its last correction, for errors that fall by `gain` a halving."""
    factor = gain
    while True:
        better = [
            fine + (fine - coarse) / (factor - 1) for coarse, fine in itertools.pairwise(column)
        ]
        if len(better) == 1:
            return better[0], abs(better[0] - column[0])
        column, factor = better, factor * gain
