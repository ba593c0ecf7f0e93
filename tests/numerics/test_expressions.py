import contextlib
import math
from fractions import Fraction

import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st

import rpgt
from rpgt.numerics.arithmetic import FLOATS
from rpgt.numerics.expression import parse

NAMES = {"λ": 3, "λ1": 5, "λ2": 100, "μ": 7, "lambda": 2, "E": 4, "I": 6, "p": Fraction(1, 4)}


def value(given):
    return FLOATS.evaluate(parse(given), {name: Fraction(each) for name, each in NAMES.items()})


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        ("1 + 2*3 - 4/8", Fraction(13, 2)),
        ("-2^2", -4),
        ("2**3**2", 512),
        ("2^-1", Fraction(1, 2)),
        ("1 - 2 - 3", -4),
        ("12/2/3", 2),
        ("0.1", Fraction(1, 10)),
        (0.1, Fraction(1, 10)),
        ("1e-3", Fraction(1, 1000)),
        ("1e−3", Fraction(1, 1000)),
        ("1 - 0.7 - 0.3", 0),
        ("λ₁", 5),
        ("\u00b5", 7),
        ("λ²", 9),
        ("2λ²", 18),
        ("λ₁⁻¹", Fraction(1, 5)),
        ("2(1 − p)λ", Fraction(9, 2)),
        ("2 × 3 · 4", 24),
        ("lambda*E*I", 48),
        ("2E", 8),
        ("sqrt(4/9) + log(1) + exp(0)", Fraction(5, 3)),
        ("exp(1)", math.e),
        (Fraction(-1, 3), Fraction(-1, 3)),
        (sympy.Symbol("λ") ** -2 - sympy.Rational(1, 3), Fraction(-2, 9)),
    ],
)
def test_values(given, expected):
    assert value(given) == expected


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ("", "empty"),
        ("1 +", "ends too soon"),
        ("(1", "ends too soon"),
        ("1 000", "unexpected"),
        ("0,5", "decimal comma"),
        ("1/2λ", "brackets"),
        ("exp 2", "brackets"),
        ("__import__('os')", "unexpected"),
        ("½", "unexpected"),
        ("1/0", "divides by zero"),
        ("log(0)", "not a finite real"),
        ("(-8)^0.5", "not a finite real"),
        ("9^9^9^9", "exponent"),
        ("1e99999999", "exponent"),
        ("(" * 60 + "1" + ")" * 60, "nested"),
        ("1+" * 6000 + "1", "longer than"),
        (math.nan, "finite"),
        (True, "not a number"),
        (sympy.sin(sympy.Symbol("λ")), "uses more"),
    ],
    ids=lambda each: str(each)[:20],
)
def test_errors(given, cause):
    with pytest.raises(rpgt.ModelError, match=cause):
        value(given)


def test_a_long_sum_needs_no_recursion():
    assert value("1+" * 4000 + "1") == 4001


@settings(max_examples=1000)
@given(
    st.text()
    | st.text("0123456789.e+-*/^() λp²⁻₁")
    | st.lists(st.sampled_from([*"9^(-)*/", "exp(", "1e308"])).map("".join)
)
def test_any_text_gives_a_value_or_a_model_error(text):
    with contextlib.suppress(rpgt.ModelError):
        expression = parse(text)
        assert parse(expression.text) == expression
        assert isinstance(
            FLOATS.evaluate(expression, dict.fromkeys(expression.names, Fraction(2))),
            Fraction | float,
        )
