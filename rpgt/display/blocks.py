"""The parts of a document, which each format sets in its own way."""

import math
import numbers
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from rpgt.core.results import Table
from rpgt.display.tex_text import math_width, printed_length

DIGITS = 10
LINE, TABLE_LINE = 70, 92  # characters across a page: of an equation, and of a table's small type
# LibreOffice sets a table's formulas in large type, and cuts off what passes the cell.
WORD_TABLE_LINE, _WORD_MARGINS = 71, 1.7
TEXT_WIDTH, PICTURE_HEIGHT = 453, 570  # in points, on A4 with margins of 25 mm
BESIDE = ",\\qquad "  # between equations on one line
SHORT_TABLE = 30  # lines; such a table is never split
_UNBROKEN = re.compile(r"\([\d, ]+\)\s*|\S+\s*|\s+")  # a circuit, or a word


class Math(NamedTuple):
    """LaTeX that we wrote."""

    tex: str


class Counted(str):
    """The number of an equation, table or figure: its `own`, or cited. Word gets a field."""

    kind: str
    own: bool

    def __new__(cls, number: int, kind: str = "", own: bool = False) -> "Counted":
        text = super().__new__(cls, number)
        text.kind, text.own = kind, own
        return text


class Rich(str):
    """Text with mathematics in it. Only its `parts` that are Math are ever read as LaTeX."""

    parts: tuple[str | Math, ...]

    def __new__(cls, *parts: Any) -> "Rich":
        flat = tuple(each for part in parts for each in parts_of(part))
        text = super().__new__(
            cls, "".join(each.tex if isinstance(each, Math) else each for each in flat)
        )
        text.parts = flat
        return text


class Numeral(Rich):
    """A number that is already rounded."""


def parts_of(text: Any) -> tuple[str | Math, ...]:
    if isinstance(text, Rich):
        return text.parts
    return (text if isinstance(text, Math | Counted) else cell_text(text),)


@dataclass(frozen=True)
class Heading:
    text: str
    level: int = 2


@dataclass(frozen=True)
class Paragraph:
    text: str


@dataclass(frozen=True)
class Items:
    """A numbered list."""

    texts: Sequence[str]


@dataclass(frozen=True)
class Formula:
    """LaTeX that we wrote, in pieces between which a line may break."""

    pieces: Sequence[str]
    number: int = 0

    def lines(self, room: float = LINE) -> list[str]:
        """Full lines, but a side that fits on a line of its own is not broken."""
        if any(each.startswith(BESIDE) for each in self.pieces):  # they were chosen to fit
            room = math.inf
        lines, widths = [""], [*map(math_width, self.pieces)]
        sides = [k for k, each in enumerate(self.pieces) if each.startswith("{}=")]
        for index, piece in enumerate(self.pieces):
            end = next((k for k in sides if k > index), len(widths))
            side = sum(widths[index:end]) if index in sides[1:] else room
            wanted = side if side < room - 4 else widths[index]
            if index > 1 and math_width(lines[-1]) + wanted > room:
                is_factor = piece.startswith("\\, ") and not lines[-1].endswith("-")
                piece = "{}\\times" + piece.removeprefix("\\,") if is_factor else piece
                lines.append("\\qquad")
            lines[-1] += " " + piece.removeprefix("{}" if lines[-1] != "\\qquad" else "")
        return [line.strip() for line in lines]


@dataclass(frozen=True)
class Picture:
    """`source` has `to_bytes(format)` and a `size` in points and a `largest_scale`.

    `name` is its file's.
    """

    name: str
    caption: str
    source: Any

    @property
    def width(self) -> float:
        """In points: that of the text, unless it would be too tall, or its letters too large."""
        width, height = self.source.size
        return float(
            min(TEXT_WIDTH, width * PICTURE_HEIGHT / height, self.source.largest_scale * width)
        )


Block = Heading | Paragraph | Items | Formula | Picture | Table


def is_number(cell: object) -> bool:
    return isinstance(cell, numbers.Real | Numeral) and not isinstance(cell, bool)


def cell_text(cell: Any) -> str:
    if isinstance(cell, float):
        return "infinite" if cell == math.inf else f"{cell + 0.0:.{DIGITS}g}"
    return str(cell)


def number_tex(value: float, digits: int, zeros: bool = False, nines: bool = True) -> str:
    """With `nines`, a share of time near 1 keeps three digits after them."""
    if nines and 0 < 1 - value < 0.01:
        digits = min(max(digits, 2 - math.floor(math.log10(1 - value))), 15)
    figures, _, exponent = (
        f"{value + 0.0:{'#' if zeros and value % 1 else ''}.{digits}g}".partition("e")
    )
    figures = figures.removesuffix(".").replace("inf", "\\infty")
    return f"{figures} \\times 10^{{{int(exponent)}}}" if exponent else figures


def numeral(value: float, digits: int, zeros: bool = True, nines: bool = True) -> Numeral:
    tex = number_tex(float(value), digits, zeros, nines)
    return Numeral(Math(tex) if "\\" in tex else tex.replace("-", "−"))


def numeric_columns(table: Table) -> list[bool]:
    return [any(is_number(row[i]) for row in table.rows) for i in range(len(table.header))]


def _widths(cell: Any) -> tuple[float, float]:
    """Of the whole cell, and of its widest part that cannot be broken."""
    pieces = [
        [math_width(each.tex)]
        if isinstance(each, Math)
        else [1.15 * printed_length(word) - word.count(", ") for word in _UNBROKEN.findall(each)]
        for each in parts_of(cell)
    ]
    flat = [width for each in pieces for width in each]
    longest = max(
        (
            min(max(each, default=0), 25 if isinstance(part, str) else math.inf)
            for each, part in zip(pieces, parts_of(cell), strict=True)
        ),
        default=0,
    )
    return sum(flat), longest


def column_widths(table: Table) -> tuple[list[float], list[int]]:
    """In characters, with the columns of text narrowed to fit the page; and each row's lines."""
    cells = [[_widths(cell) for cell in row] for row in (table.header, *table.rows)]
    wishes, least = (
        [max(row[k][kind] for row in cells) + 2.5 for k in range(len(table.header))]
        for kind in (0, 1)
    )
    extra = [min(wish - each, 70) for wish, each in zip(wishes, least, strict=True)]
    share = min(max(TABLE_LINE - sum(least), 0) / (sum(extra) or 1), 1)
    widths = [each + share * more for each, more in zip(least, extra, strict=True)]
    return widths, [
        max(
            math.ceil(whole / max(width - 2.5, 1) - 1e-9) + ("\\frac" in str(cell))
            for (whole, _), width, cell in zip(sizes, widths, row, strict=True)
        )
        or 1
        for sizes, row in zip(cells[1:], table.rows, strict=True)
    ]


def least_in_word(cells: Iterable[Any]) -> float:
    """The width of a column in which none of these cells loses a part, or breaks a word."""

    def width(cell: Any) -> float:
        if isinstance(cell, Numeral):  # Word gets it as text, with any power of ten
            return len(re.sub(r"\\times|[ ^{}]", "", cell)) + ("times" in cell)
        pieces = (
            [math_width(part.tex)]
            if isinstance(part, Math)
            else [min(0.85 * len(word), 20) for word in _UNBROKEN.findall(part)]
            for part in parts_of(cell)
        )
        return max((each for own in pieces for each in own), default=0)

    return max(map(width, cells), default=0) + _WORD_MARGINS


def shares_in_word(table: Table) -> list[float]:
    """Of the page's width, for each column. Those with room to spare give it to the tight ones."""
    widths = column_widths(table)[0]
    least = [
        least_in_word(each) / WORD_TABLE_LINE
        for each in zip(table.header, *table.rows, strict=True)
    ]
    spare = [
        max(width / max(sum(widths), TABLE_LINE * 0.85) - each, 0)
        for width, each in zip(widths, least, strict=True)
    ]
    kept = min(max(1 - sum(least), 0) / (sum(spare) or 1), 1)
    return [
        (each + kept * more) / max(sum(least), 1) for each, more in zip(least, spare, strict=True)
    ]


def room_beside(*columns: Iterable[Any]) -> float:
    """What these columns leave for one of formulas, in the tightest of the formats."""
    return WORD_TABLE_LINE - sum(map(least_in_word, columns)) - _WORD_MARGINS
