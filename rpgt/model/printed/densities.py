"""A clock given by its density, such as `θe^{-θt}`, as the named law that it is.

A family is known by t·f′(t)/f(t), in which the constant factor of f drops out:

    gamma             (shape − 1) − rate·t
    Weibull           (shape − 1) − shape·(t/scale)^shape
    lognormal         mu/sigma² − 1 − log(t)/sigma²
    inverse Gaussian  −3/2 − shape·t/(2·mean²) + shape/(2t)
    Lindley           t/(1 + t) − theta·t

Sums of exponentials are known term by term.
"""

from collections import defaultdict
from fractions import Fraction
from typing import Any

from rpgt.core.errors import ModelError
from rpgt.laws.density import Density
from rpgt.laws.law import Law
from rpgt.laws.named import Erlang, Exponential, Gamma, InverseGaussian, Lognormal, Weibull
from rpgt.laws.phase_type import Hyperexponential, Hypoexponential, Lindley
from rpgt.numerics.arithmetic import OPERATORS
from rpgt.numerics.expression import CONSTANTS, Expression, parse
from rpgt.numerics.symbolic import sympy

_TIME = sympy.Symbol("t", positive=True)
_MOST_STEPS = 120  # of a formula that is looked into; a longer one is no textbook's
_LARGEST_NUMBER = 200  # in a power that is multiplied out


def _in_symbols(formula: Expression) -> Any:
    """With every name positive, so that powers of products can be parted. None if too large."""
    stack: list[Any] = []
    for kind, item in formula.steps:
        if kind == "number":
            stack.append(sympy.Rational(item.numerator, item.denominator))
        elif kind == "name":
            stack.append(sympy.pi if item in CONSTANTS else sympy.Symbol(item, positive=True))
        else:
            operands = stack[-item:]
            is_steep = kind in ("^", "gamma") and operands[-1].is_number
            if is_steep and not (operands[-1].is_real and abs(operands[-1]) <= _LARGEST_NUMBER):
                return None
            if kind == "^" and is_steep and not operands[0].is_Symbol and abs(operands[1]) > 12:
                return None
            stack[-item:] = [(OPERATORS.get(kind) or getattr(sympy, kind))(*operands)]
    return stack[0] if len(formula.steps) <= _MOST_STEPS else None


def density_of(distribution: Expression) -> Expression | None:
    """The derivative of a formula that rises from 0 as 1 − something does; else None."""
    whole = _in_symbols(distribution)
    if whole is None or 1 not in sympy.Add.make_args(whole):
        return None
    return parse(sympy.diff(whole, _TIME))


def law_of_density(formula: Expression) -> Law:
    """The named law whose density has this shape, or else the law of the formula itself."""
    density = _in_symbols(formula)
    try:
        named = density is not None and (_by_slope(density) or _of_exponentials(density))
    except (ModelError, sympy.PolynomialError, ZeroDivisionError):
        named = None
    return named or Density(formula)


def _text(value: Any) -> Any:
    """As it would be typed: 0.25 and not 1/4."""
    value = sympy.factor(value) if value.free_symbols else value
    if value.is_Rational:
        decimal = parse(float(value))
        return decimal.plain() if decimal.steps[0][1] == Fraction(value.p, value.q) else str(value)
    return (
        str(value).replace("**", "^").replace("gamma(", "Γ(") if not value.has(sympy.E) else value
    )


def _by_parts_in_time(expression: Any) -> dict[Any, Any]:
    """Each function of t in a sum, with its factor."""
    parts: dict[Any, Any] = defaultdict(int)
    for term in sympy.Add.make_args(sympy.expand(expression, power_exp=False)):
        factor, function = sympy.powsimp(term, combine="exp").as_independent(_TIME, as_Add=False)
        parts[function] += factor
    return {function: each for function, each in parts.items() if sympy.simplify(each) != 0}


def _by_slope(density: Any) -> Law | None:
    """By the table above."""
    logarithm = sympy.expand_log(sympy.log(sympy.factor_terms(density)), force=True)
    slope = _TIME * sympy.diff(sympy.expand_power_base(logarithm, force=True), _TIME)
    if not (theta := sympy.simplify((_TIME / (1 + _TIME) - slope) / _TIME)).has(_TIME):
        return Lindley(_text(theta))
    parts = _by_parts_in_time(slope)
    shape = sympy.simplify(parts.pop(sympy.S.One, sympy.S.Zero) + 1)
    if parts.keys() == {_TIME}:
        rate = _text(-parts[_TIME])
        if shape == 1:
            return Exponential(rate)
        return Erlang(int(shape), rate) if shape.is_Integer else Gamma(_text(shape), rate)
    if parts.keys() == {_TIME**shape}:
        scale = sympy.powdenest((-shape / parts[_TIME**shape]) ** (1 / shape), force=True)
        return Weibull(_text(shape), _text(sympy.simplify(scale)))
    if parts.keys() == {sympy.log(_TIME)}:
        variance = -1 / parts[sympy.log(_TIME)]
        return Lognormal(_text(shape * variance), _text(sympy.sqrt(variance)))
    if parts.keys() == {_TIME, 1 / _TIME} and 2 * shape == -1:
        mean = sympy.sqrt(-parts[1 / _TIME] / parts[_TIME])
        return InverseGaussian(_text(mean), _text(2 * parts[1 / _TIME]))
    return None


def _of_exponentials(density: Any) -> Law | None:
    """Σ c·exp(−r·t): a mixture, or the sum of two times if the factors cancel at 0."""
    parts = _by_parts_in_time(density)
    rates = [sympy.simplify(-sympy.diff(function, _TIME) / function) for function in parts]
    if len(rates) < 2 or any(rate.has(_TIME) or not rate.is_positive for rate in rates):
        return None
    factors = [each * function.subs(_TIME, 0) for function, each in parts.items()]
    if len(rates) == 2 and sympy.simplify(sum(factors)) == 0:
        return Hypoexponential(list(map(_text, rates)))
    masses = [sympy.simplify(c / r) for c, r in zip(factors, rates, strict=True)]
    if any(each.is_negative for each in masses):
        return None
    whole = sympy.simplify(sum(masses))
    return Hyperexponential([_text(each / whole) for each in masses], list(map(_text, rates)))
