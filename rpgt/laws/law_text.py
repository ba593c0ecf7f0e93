"""Laws as they are written in files and on the command line: `weibull(shape=2, scale=1/θ)`."""

import inspect
import re
from functools import partial
from typing import Any

from rpgt.model import laws, limits, phase_laws
from rpgt.model.correlated import BivariateExponential
from rpgt.model.errors import LimitError, ModelError, quoted, unknown
from rpgt.model.expression import DECIMAL_COMMA
from rpgt.model.law import Parametric
from rpgt.model.scipy_law import ScipyLaw

FAMILIES: dict[str, type[Parametric]] = {
    law.family: law
    for law in (
        laws.Exponential,
        laws.Deterministic,
        laws.Erlang,
        laws.Gamma,
        laws.Weibull,
        laws.Rayleigh,
        laws.Lognormal,
        laws.Uniform,
        laws.InverseGaussian,
        laws.General,
        phase_laws.Lindley,
        phase_laws.Hyperexponential,
        phase_laws.Hypoexponential,
        BivariateExponential,
    )
}


def is_law(given: object) -> bool:
    """Whether this is meant as a law, rather than as a rate."""
    if isinstance(given, str):
        family = given.partition("(")[0].strip().lower()
        return family == "general" or ("(" in given and (family in FAMILIES or "scipy." in family))
    return isinstance(given, Parametric) or hasattr(given, "pdf")


def as_law(given: object) -> Parametric:
    """A law from its class, its text, or a `scipy.stats` distribution."""
    if isinstance(given, Parametric):
        return given
    try:
        return _parse(given) if isinstance(given, str) else ScipyLaw.wrapping(given)
    except TypeError as error:  # arguments that do not fit the family
        raise ModelError(f"{quoted(given)}: {error}") from None


def _parse(text: str) -> Parametric:
    if len(text) > limits.EXPRESSION_LENGTH:
        raise LimitError(f"a law is longer than {limits.EXPRESSION_LENGTH:,} characters")
    match = re.fullmatch(r"([\w.]+)\s*(?:\((.*)\))?", text.strip(), re.DOTALL)
    if not match:
        raise ModelError(
            f"cannot read the law {quoted(text)}. Write it as weibull(shape=2, scale=1), "
            "and inside { } put it in quotes."
        )
    family = match[1].lower()
    build: Any
    if family.startswith("scipy."):
        build = partial(ScipyLaw.named, family.rpartition(".")[2])
    elif family in FAMILIES:
        build = FAMILIES[family]
    else:
        raise ModelError(unknown("law", match[1], FAMILIES))
    positional, named = _arguments(match[2] or "")
    if family in FAMILIES:
        signature = inspect.signature(build)
        if strange := [name for name in named if name not in signature.parameters]:
            raise ModelError(
                *(unknown(f"argument of {family}", n, signature.parameters) for n in strange)
            )
        signature.bind(*positional, **named)
    return build(*positional, **named)


def _arguments(text: str) -> tuple[list[Any], dict[str, Any]]:
    positional: list[Any] = []
    named: dict[str, Any] = {}
    for part in _split(text):
        name, equals, written = (each.strip() for each in part.rpartition("="))
        is_list = written.startswith("[") and written.endswith("]")
        value = _split(written[1:-1]) if is_list else written
        if not equals and named:
            raise ModelError(f"{quoted(part)} in {quoted(text)} needs a name. {DECIMAL_COMMA}")
        if not equals:
            positional.append(value)
        elif name.lower() in named:
            raise ModelError(f"the argument {name} is given twice")
        else:
            named[name.lower()] = value
    return positional, named


def _split(text: str) -> list[str]:
    """The parts between the commas that are outside all brackets."""
    parts, depth, start = [], 0, 0
    for position, character in enumerate(text):
        depth += (character in "([") - (character in ")]")
        if character == "," and depth == 0:
            parts.append(text[start:position])
            start = position + 1
    return [*parts, text[start:]] if text.strip() else []
