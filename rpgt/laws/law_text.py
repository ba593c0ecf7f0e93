"""Laws as they are written in files and on the command line: `weibull(shape=2, scale=1/θ)`."""

import inspect
import re
from functools import partial
from typing import Any

from rpgt.core import limits
from rpgt.core.errors import LimitError, ModelError, quoted, unknown
from rpgt.laws.correlated import BivariateExponential
from rpgt.laws.density import Density
from rpgt.laws.discrete import DiscreteWeibull, Geometric
from rpgt.laws.every import Every
from rpgt.laws.law import Law, Parametric, as_law
from rpgt.laws.mixtures import Empirical, Mixture
from rpgt.laws.named import (
    Deterministic,
    Erlang,
    Exponential,
    Gamma,
    General,
    InverseGaussian,
    Lognormal,
    Rayleigh,
    Uniform,
    Weibull,
)
from rpgt.laws.phase_type import Hyperexponential, Hypoexponential, Lindley
from rpgt.laws.scipy_law import ScipyLaw
from rpgt.numerics.expression import DECIMAL_COMMA


def _every(interval: object, first: object = None) -> Every:
    """Each is a law, or the expression of a fixed time."""

    def law(given: object) -> Law:
        return Law.of(given) if is_law(given) else Deterministic(given)

    return Every(law(interval), None if first is None else law(first))


FAMILIES: dict[str, type[Parametric]] = {
    law.family: law
    for law in (
        Exponential,
        Deterministic,
        Erlang,
        Gamma,
        Weibull,
        Rayleigh,
        Lognormal,
        Uniform,
        InverseGaussian,
        General,
        Lindley,
        Hyperexponential,
        Hypoexponential,
        BivariateExponential,
        Mixture,
        Empirical,
        Density,
        Geometric,
        DiscreteWeibull,
    )
}


_ALSO_CALLED = {
    "exp": "exponential",
    "arbitrary": "general",
    **dict.fromkeys(("constant", "fixed"), "deterministic"),
}


def is_law(given: object) -> bool:
    """Whether this is meant as a law, rather than as a rate."""
    if isinstance(given, str):
        family = given.partition("(")[0].strip().lower()
        is_known = family in FAMILIES or family == Every.family or "scipy." in family
        return family == "general" or ("(" in given and is_known)
    return isinstance(given, Parametric) or hasattr(given, "pdf") or hasattr(given, "pmf")


@as_law.register(str)
def _from_text(text: str) -> Parametric:
    try:
        return _parse(text)
    except TypeError as error:  # arguments that do not fit the family
        raise ModelError(f"{quoted(text)}: {error}") from None


def _parse(text: str) -> Parametric:
    """The law of a family's name and its arguments."""
    most = (
        limits.EMPIRICAL_LENGTH
        if text.lstrip().lower().startswith("empirical")
        else limits.EXPRESSION_LENGTH
    )
    if len(text) > most:
        raise LimitError(f"a law is longer than {most:,} characters")
    if text.lower().count("mixture") > limits.NESTING:
        raise LimitError(f"a law has more than {limits.NESTING} mixtures")
    match = re.fullmatch(r"([\w.]+)\s*(?:\((.*)\))?", text.strip(), re.DOTALL)
    if not match:
        raise ModelError(
            f"cannot read the law {quoted(text)}. Write it as weibull(shape=2, scale=1), "
            "and inside { } put it in quotes. A clock may also have its density, in the time t."
        )
    family = match[1].lower()
    build: Any
    if family == Every.family:
        build = _every
    elif family.startswith("scipy."):
        build = partial(ScipyLaw.named, family.rpartition(".")[2])
    elif family in FAMILIES:
        build = FAMILIES[family]
    elif family in _ALSO_CALLED:
        raise ModelError(f"unknown law {quoted(match[1])}. Did you mean {_ALSO_CALLED[family]!r}?")
    else:
        raise ModelError(unknown("law", match[1], [*FAMILIES, Every.family]))
    positional, named = _arguments(match[2] or "")
    if not family.startswith("scipy."):
        signature = inspect.signature(build)
        if strange := [name for name in named if name not in signature.parameters]:
            raise ModelError(
                *(unknown(f"argument of {family}", n, signature.parameters) for n in strange)
            )
        signature.bind(*positional, **named)
    return build(*positional, **named)


def _arguments(text: str) -> tuple[list[Any], dict[str, Any]]:
    """The positional and the named arguments, each as text or a list of texts."""
    positional: list[Any] = []
    named: dict[str, Any] = {}
    for part in _split(text):
        keyword = re.match(r"\s*(\w+)\s*=", part)
        name = keyword[1] if keyword else ""
        written = part[keyword.end() if keyword else 0 :].strip()
        is_list = written.startswith("[") and written.endswith("]")
        value = _split(written[1:-1]) if is_list else written
        if not name and named:
            raise ModelError(f"{quoted(part)} in {quoted(text)} needs a name. {DECIMAL_COMMA}")
        if not name:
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
