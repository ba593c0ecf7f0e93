"""Tables as plain text."""

import codecs
import re
import sys
import textwrap
import unicodedata
from collections.abc import Iterable

from rpgt.core.results import Table
from rpgt.display.blocks import cell_text, numeric_columns
from rpgt.numerics.expression import in_latin

_WIDEST_CELL = 72
_SIGNS = {"→": "->", "−": "-", "–": "-", "≥": ">=", "≤": "<=", "×": "*", "·": "*"}


def printable(text: str) -> str:
    """Without the control characters by which a name could act on a terminal."""
    return re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]", lambda match: repr(match[0])[1:-1], text)


def _spell_out(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)

    def spelt(character: str) -> str:
        text = _SIGNS.get(character) or in_latin(character)
        return text.encode("ascii", "backslashreplace").decode()

    return "".join(map(spelt, error.object[error.start : error.end])), error.end


# For a console that has no Greek: α becomes alpha.
SPELT_OUT = "rpgt.spelt_out"
codecs.register_error(SPELT_OUT, _spell_out)


def for_console(text: str) -> str:
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    return text.encode(encoding, SPELT_OUT).decode(encoding)


def _width(text: str) -> int:
    if text.isascii():
        return len(text)
    wide = sum(unicodedata.east_asian_width(character) in "WF" for character in text)
    return len(text) + wide - sum(map(bool, map(unicodedata.combining, text)))


def _lines(cell: object) -> list[str]:
    text = for_console(printable(cell_text(cell))).replace("\n", " ")
    if len(text) <= _WIDEST_CELL:
        return [text]
    # Break between circuits rather than inside one.
    glued = text.replace(", ", ",\xa0") if text.startswith("(") else text
    lines = textwrap.wrap(glued, _WIDEST_CELL, break_long_words=False, break_on_hyphens=False)
    return [line.replace("\xa0", " ") for line in lines]


def _table(table: Table) -> str:
    """A table in aligned columns, numbers set to the right and long cells wrapped."""
    rows = [[_lines(cell) for cell in row] for row in (table.header, *table.rows)]
    widths = [
        max(_width(line) for cell in column for line in cell) for column in zip(*rows, strict=True)
    ]
    rows.insert(1, [["-" * width] for width in widths])
    lines = [printable(table.title)] if table.title else []
    numeric = numeric_columns(table)
    for row in rows:
        for depth in range(max(map(len, row))):
            parts = []
            for cell, width, right in zip(row, widths, numeric, strict=True):
                text = cell[depth] if depth < len(cell) else ""
                padding = " " * (width - _width(text))
                parts.append(padding + text if right else text + padding)
            lines.append("  ".join(parts).rstrip())
    return "\n".join(lines + textwrap.wrap(printable(table.note), 100))


def to_text(tables: Iterable[Table]) -> str:
    return for_console("\n\n".join(map(_table, tables)))
