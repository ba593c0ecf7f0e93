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

_LINE, _GAP = 100, 2
_WRAPS = (72, 60, 50, 42, 36, 30, 24)  # the widths to which long text is tried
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


def _lines(text: str, width: int) -> list[str]:
    if len(text) <= width:
        return [text]
    # Break between circuits rather than inside one, unless it is too long by itself.
    words = re.split(r"(?<=\)) ", text) if text.startswith("(") else [text]
    glued = " ".join(w.replace(", ", ",\xa0") if len(w) <= width else w for w in words)
    lines = textwrap.wrap(glued, width, break_long_words=False, break_on_hyphens=False)
    return [line.replace("\xa0", " ") for line in lines]


def _span(widths: Iterable[int]) -> int:
    return sum(width + _GAP for width in widths) - _GAP


def _wrapped(table: Table) -> tuple[list[list[list[str]]], list[int]]:
    """The lines of each cell, and the columns' widths: as wide as the terminal allows."""
    texts = [
        [for_console(printable(cell_text(cell))).replace("\n", " ") for cell in row]
        for row in (table.header, *table.rows)
    ]
    longest = [max(map(len, column)) for column in zip(*texts, strict=True)]
    # Wrapping is slow, so a width that is far too large is not tried.
    hopeful = [most for most in _WRAPS if _span(min(n, most) for n in longest) < 1.25 * _LINE]
    for most in hopeful or _WRAPS[-1:]:
        rows = [[_lines(text, most) for text in row] for row in texts]
        columns = zip(*rows, strict=True)
        widths = [max(_width(line) for cell in each for line in cell) for each in columns]
        if _span(widths) <= _LINE or max(widths) <= _WRAPS[-1]:
            break
    return rows, widths


def _parts(widths: list[int], keys: int) -> list[list[int]]:
    """The columns of each part of a table that is too wide; the keys are in all of them."""
    parts = [list(range(min(keys + 1, len(widths))))]
    for column in range(keys + 1, len(widths)):
        if _span(widths[k] for k in (*parts[-1], column)) > _LINE:
            parts.append(list(range(keys)))
        parts[-1].append(column)
    return parts


def _table(table: Table) -> str:
    """A table in aligned columns, numbers set to the right and long cells wrapped."""
    (rows, widths), numeric = _wrapped(table), numeric_columns(table)
    rows.insert(1, [["-" * width] for width in widths])
    lines = textwrap.wrap(printable(table.title), _LINE)
    for index, columns in enumerate(_parts(widths, table.keys)):
        lines += [""] if index else []
        for row in rows:
            for depth in range(max(len(row[k]) for k in columns)):
                cells = []
                for k in columns:
                    text = row[k][depth] if depth < len(row[k]) else ""
                    padding = " " * (widths[k] - _width(text))
                    cells.append(padding + text if numeric[k] else text + padding)
                lines.append((" " * _GAP).join(cells).rstrip())
    return "\n".join(lines + textwrap.wrap(printable(table.note), _LINE))


def to_text(tables: Iterable[Table], opening: str = "") -> str:
    first = textwrap.fill(printable(opening), _LINE, break_on_hyphens=False)
    return for_console("\n\n".join(filter(None, [first, *map(_table, tables)])))
