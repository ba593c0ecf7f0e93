"""The small notations of the command line: NAME=VALUE, lists and ranges."""

from pathlib import Path
from typing import Annotated

import numpy as np
import typer

from rpgt.core import limits
from rpgt.core.errors import LimitError, ModelError, quoted
from rpgt.numerics.arithmetic import FLOATS
from rpgt.numerics.expression import CONSTANTS, parse

Json = Annotated[bool, typer.Option("--json", help="Print strict JSON.")]
Csv = Annotated[bool, typer.Option("--csv", help="Print CSV.")]
Exact = Annotated[bool, typer.Option("--exact", help="Work in fractions.")]
Measures = Annotated[
    list[str] | None, typer.Option("--measure", "-m", help="Only this measure; may be repeated.")
]
PlotFile = Annotated[
    Path | None, typer.Option("--plot", metavar="FILE", help="Also plot it, as .svg, .pdf or .png.")
]
TableFile = Annotated[
    Path | None,
    typer.Option(
        "--output", "-o", metavar="FILE", help="Write .csv, .tsv, .xlsx, .json, .tex, .html or .md."
    ),
]
Times = Annotated[
    str | None, typer.Option(metavar="VALUES", help="Over time: 1,5,10 or LOW:HIGH:COUNT.")
]
At = Annotated[float | None, typer.Option(metavar="TIME", help="The measures at this time.")]
Range = Annotated[str, typer.Argument(metavar="NAME=LOW:HIGH")]

_DEFAULT_COUNT = 21


def assignments(texts: list[str] | None, what: str) -> dict[str, str]:
    found: dict[str, str] = {}
    for text in texts or ():
        name, equals, value = (part.strip() for part in text.partition("="))
        if not (name and equals and value):
            raise ModelError(f"{what} takes NAME=VALUE, not {quoted(text)}")
        if name in found:
            raise ModelError(f"{what} names {name} twice")
        found[name] = value
    return found


def names(texts: list[str] | None) -> list[str] | None:
    """From a repeated option, each of which may also list several with commas."""
    return (
        [name.strip() for text in texts for name in text.split(",") if name.strip()]
        if texts
        else None
    )


def number(text: str) -> float:
    expression = parse(text)
    if expression.names - CONSTANTS:
        raise ModelError(f"{quoted(text)} is not a number")
    return FLOATS.convert(FLOATS.evaluate(expression, {}))


def values(text: str) -> np.ndarray:
    """From `1,2,5`, or `LOW:HIGH:COUNT`, with `:log` after it for even ratios."""
    if ":" not in text:
        return np.array([number(part) for part in text.split(",")])
    parts = text.removesuffix(":log").split(":")
    count = number(parts[2]) if len(parts) == 3 else _DEFAULT_COUNT
    if len(parts) not in (2, 3) or count < 2 or count % 1:
        raise ModelError(f"{quoted(text)} must be LOW:HIGH:COUNT, with a whole COUNT of 2 or more")
    if count > limits.SWEEP_POINTS:
        raise LimitError(f"{count:,.0f} values are past the limit of {limits.SWEEP_POINTS:,}")
    low, high = number(parts[0]), number(parts[1])
    if not text.endswith(":log"):
        spread = np.linspace(low, high, int(count))
    elif low > 0 and high > 0:
        spread = np.geomspace(low, high, int(count))
    else:
        raise ModelError(f"{quoted(text)}: a logarithmic range must be positive")
    # So that a step of 0.1 gives 0.3, and not 0.30000000000000004.
    return np.array([float(f"{each:.15g}") for each in spread]) if count < 10**5 else spread


def bounds(texts: list[str]) -> dict[str, tuple[float, float]]:
    found = {}
    for name, text in assignments(texts, "a range").items():
        if text.count(":") != 1:
            raise ModelError(f"the range of {name} must be LOW:HIGH, not {quoted(text)}")
        low, high = map(number, text.split(":"))
        found[name] = low, high
    return found
