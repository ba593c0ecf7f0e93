"""The parts of a document, which text, Markdown, HTML and LaTeX each set in their own way."""

import math
import numbers
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from rpgt.core.results import Table

DIGITS = 10


@dataclass(frozen=True)
class Heading:
    text: str
    level: int = 2


@dataclass(frozen=True)
class Paragraph:
    text: str


@dataclass(frozen=True)
class Formula:
    """LaTeX that we wrote, in pieces between which a line may break."""

    pieces: Sequence[str]


@dataclass(frozen=True)
class Picture:
    """`source` has `savefig`-like `to_bytes(format)`; `name` is its file's, without an ending."""

    name: str
    caption: str
    source: Any


Block = Heading | Paragraph | Formula | Picture | Table


def is_number(cell: object) -> bool:
    return isinstance(cell, numbers.Real) and not isinstance(cell, bool)


def cell_text(cell: Any) -> str:
    if isinstance(cell, float):
        return "infinite" if cell == math.inf else f"{cell + 0.0:.{DIGITS}g}"
    return str(cell)


def numeric_columns(table: Table) -> list[bool]:
    return [any(is_number(row[i]) for row in table.rows) for i in range(len(table.header))]
