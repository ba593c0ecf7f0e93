"""Columns of cells, from a file, a DataFrame, a mapping, or a list of records.

A missing cell is the empty text, whatever its source wrote for it.
"""

import itertools
import json
import math
import os
import re
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from rpgt.core import limits
from rpgt.core.errors import LimitError, ModelError, listing, quoted, warn
from rpgt.core.memory import without_collecting
from rpgt.formats.records.headings import is_known, unit_named, words
from rpgt.formats.tables.cells import (
    Grid,
    OddCell,
    SemicolonGrid,
    too_many_cells,
    with_decimal_points,
)
from rpgt.formats.tables.grids import cell_at, read_grids
from rpgt.formats.text_files import FilePath, kind_of_file, read_text

_JSON = (".json", ".jsonl", ".ndjson")
_NAMED = 10  # a heading that the user names counts as so many known ones
_LINES_ABOVE = 100  # in which the header is sought
_MISSING = frozenset(["NA", "N/A", "n/a", "NaN", "nan", "NaT", "null", "NULL", "None", "-", "."])
_SUMMARY = re.compile(
    r"(?i)(.+ (sub)?totals?|(sub-?)?totals?( .+)?|sum|mean|average|avg|median|m(in|ax)(imum)?|count"
    r"|st(d|andard)\.? ?(dev\w*)?|summe|gesamt(summe|ergebnis)?|somme|suma|soma|tota(le|al)):?"
)
# A number, a date or a duration: it begins with a digit, and has at most short words.
_VALUE = re.compile(r"[-+<>]?[.,]?\d(?:[\W\d]|[^\W\d]{1,9}(?![^\W\d]))*")


@dataclass
class Records:
    """`place` says how a message names a row. `passed_over` is what the source had besides."""

    columns: dict[str, list[Any]]
    place: Callable[[int], str]
    passed_over: list[str] = field(default_factory=list)
    source: str = "the records"
    title: str = ""  # the text above the header
    has_semicolons: bool = False  # between its columns

    def __len__(self) -> int:
        return len(next(iter(self.columns.values()), ()))


def is_table(given: Any) -> bool:
    """Whether it has columns, as against a plain list of values."""
    if isinstance(given, str | os.PathLike | Mapping) or hasattr(given, "columns"):
        return True
    return isinstance(given, list | tuple) and bool(given) and isinstance(given[0], Mapping)


def read_records(given: Any, named: Collection[str], encoding: str | None) -> Records:
    """`named` are headings that the user expects, which helps to find the header."""
    if not isinstance(given, str | os.PathLike):
        return _of_object(given, "row")
    if kind_of_file(given) in (".xls", ".ods"):
        raise ModelError(f"{given}: save the workbook as .xlsx first")
    with without_collecting():
        if kind_of_file(given) in _JSON:
            records = _of_object(_json_in(given, encoding), "record")
        else:
            records = _of_table_file(given, named, encoding)
    return replace(records, source=os.path.basename(given))


def cells_of(name: str, given: Any) -> list[Any]:
    """A list, an array or a Series as plain Python values."""
    if isinstance(given, str | Mapping) or not hasattr(given, "__iter__"):
        raise ModelError(f"{name} must be a flat list, with one item for each record")
    if isinstance(given, np.ma.MaskedArray):
        given = given.tolist()
    elif hasattr(given, "dtype"):
        given = np.asarray(given)
        if given.dtype.kind in "mM":  # in nanoseconds they would become bare integers
            given = given.astype(f"{given.dtype.kind}8[us]")
        given = given.tolist()
    cells = list(given)
    kinds = set(map(type, cells))
    if kinds <= {int, bool}:
        return cells
    if kinds <= {int, bool, float}:
        return [cell if cell == cell else "" for cell in cells]
    if kinds & {list, np.ndarray}:
        raise ModelError(f"{name} must be a flat list, with one item for each record")
    return list(map(_plain, cells))


def _plain(cell: Any) -> Any:
    if isinstance(cell, str):
        return "" if cell.strip() in _MISSING else cell.strip()
    if isinstance(cell, np.datetime64 | np.timedelta64):
        cell = cell.astype(f"{cell.dtype.kind}8[us]")
    if isinstance(cell, np.generic):
        cell = cell.item()
    is_missing = cell is None or type(cell).__name__ == "NAType" or cell != cell
    return "" if is_missing else cell


def _distinct(headings: Sequence[object]) -> list[str]:
    """A blank or repeated heading gets its column's number."""
    found: list[str] = []
    for number, heading in enumerate(map(str, headings), start=1):
        own = heading.strip() or f"column {number}"
        found.append(f"{own} [column {number}]" if own in found else own)
    return found


def _json_in(path: FilePath, encoding: str | None) -> Any:
    """One JSON value, or one on each line."""
    text = read_text(path, encoding)
    try:
        try:
            return json.loads(text)
        except json.JSONDecodeError as error:
            if error.msg != "Extra data":
                raise
        return json.loads("[" + re.sub(r"(?<=\})[ \t]*(?=\n\s*\{)", ",", text) + "]")
    except json.JSONDecodeError as error:
        raise ModelError(f"{path}, line {error.lineno}: not valid JSON: {error.msg}") from None
    except RecursionError:
        raise LimitError(f"{path} is nested more than {limits.NESTING} deep") from None


def _flattened(record: Mapping[Any, Any], above: str = "") -> Iterator[tuple[str, Any]]:
    """A field within a field is named `outer.inner`."""
    if above.count(".") > limits.NESTING:
        raise LimitError(f"a record is nested more than {limits.NESTING} deep")
    for key, value in record.items():
        if isinstance(value, dict):
            yield from _flattened(value, f"{above}{key}.")
        else:
            yield f"{above}{key}", str(value) if isinstance(value, list) else value


def _of_object(given: Any, row_word: str) -> Records:
    """From a DataFrame, a mapping of columns, a list of records, or a mapping with such a list."""
    passed_over = []
    if isinstance(given, Mapping):
        lists = [key for key, each in given.items() if isinstance(each, list) and is_table(each)]
        if len(lists) == 1:
            passed_over = [f"`{key}`" for key in given if key != lists[0]]
            given = given[lists[0]]
    if hasattr(given, "columns"):
        if hasattr(given, "index") and (any(given.index.names) or given.index.dtype.kind in "mM"):
            given = given.reset_index(allow_duplicates=True)
        has_positions = hasattr(given, "iloc")
        pairs = [
            (name, given.iloc[:, k] if has_positions else given[name])
            for k, name in enumerate(given.columns)
        ]
    elif isinstance(given, Mapping):  # pandas writes each column to JSON as row → value
        pairs = [(k, [*v.values()] if isinstance(v, dict) else v) for k, v in given.items()]
    elif isinstance(given, list | tuple) and all(isinstance(each, Mapping) for each in given):
        rows = [dict(_flattened(each)) for each in given]
        names = dict.fromkeys(name for row in rows for name in row)
        if len(names) * len(rows) > limits.TABLE_CELLS:
            raise too_many_cells()
        pairs = [(name, [row.get(name) for row in rows]) for name in names]
    elif isinstance(given, list) and row_word == "record":
        pairs = [("time", given)]
    else:
        raise ModelError("records are a file, a DataFrame, a mapping of columns or a list of rows")
    headings = _distinct([name for name, _ in pairs])
    columns = {name: cells_of(name, own) for name, (_, own) in zip(headings, pairs, strict=True)}
    if len(set(map(len, columns.values()))) > 1:
        raise ModelError("the columns differ in length")
    return Records(columns, lambda row: f"{row_word} {row + 1}: ", passed_over)


def _is_value(cell: str) -> bool:
    return isinstance(cell, OddCell) or bool(_VALUE.fullmatch(cell[:80]))


def _width(cells: list[str]) -> int:
    return max((column + 1 for column, cell in enumerate(cells) if cell), default=0)


def _header_row(grid: Grid, named: Collection[str]) -> tuple[int, int]:
    """The row with the most known headings, and how many; -1 if the values have no header.

    With no known heading it is the row before the first values.
    """
    expected = set(map(words, named))
    best, most, first_values = -1, 0, None
    for row, (_, cells) in enumerate(grid[:_LINES_ABOVE]):
        is_remark = cells[0].startswith("#")
        if any(map(_is_value, cells)):
            if first_values is None and not is_remark:
                first_values = row
            continue
        known = sum(_NAMED if words(c) in expected else is_known(c) for c in cells if c)
        fits_next = row + 1 < len(grid) and _width(grid[row + 1][1]) <= len(cells)
        is_units = words(cells[0]) == ("units",) or all(
            not c or unit_named(c.strip("()[]")) for c in cells
        )
        if is_units and best == row - 1 >= 0 and len(cells) <= len(grid[best][1]) > 1:
            continue
        # Of two rows that are as good, the first is a title if no values stand between them.
        replaces_title = known == most and first_values is None
        if known and (fits_next or not is_remark) and (known > most or replaces_title):
            best, most = row, known
    if first_values and best < first_values - 1:
        above = grid[first_values - 1][1]
        is_wider = best < 0 or _width(above) > _width(grid[best][1])
        if not above[0].startswith("#") and (is_wider or grid[best][1][0].startswith("#")):
            return first_values - 1, 0
    return best, most


def _of_table_file(path: FilePath, named: Collection[str], encoding: str | None) -> Records:
    """From a CSV file, or from the sheet of a workbook that has the most known headings."""

    def has_columns(start: Grid) -> bool:
        if len(start) < 2:
            return False
        header = start[max(_header_row(start, named)[0], 0)][1]
        is_cut_short = any(mark in cell for cell in header for mark in ";\t")
        return len(header) > 1 and not is_cut_short and any(len(c) > 1 for _, c in start[-2:])

    grids = read_grids(path, lambda cells: False, encoding, has_columns)
    grids = {name: grid for name, grid in grids.items() if grid}
    if not grids:
        raise ModelError(f"{path} is empty")
    headers = {name: _header_row(grid, named) for name, grid in grids.items()}
    sheet = max(grids, key=lambda name: headers[name][1])
    records = _below_header(grids[sheet], headers[sheet][0])
    records.has_semicolons = isinstance(grids[sheet], SemicolonGrid)
    others = [name for name in grids if name != sheet]
    records.passed_over += [f"the sheet `{name}`" for name in others]
    if alike := [f"`{name}`" for name in others if headers[name][1] == headers[sheet][1]]:
        warn(
            f"only the sheet `{sheet}` was read, though {listing(alike)} may hold records too. "
            "Put those that belong together on one sheet."
        )
    return records


def lines_named(places: Sequence[str]) -> str:
    return listing([place.removesuffix(": ") for place in places], 3)


def _is_remark(cells: list[str], width: int) -> bool:
    """`# replaced in May` is one, and `#12,340` is the record of machine #12."""
    if not cells[0].startswith("#") or isinstance(cells[0], OddCell):
        return False
    return _width(cells) > width or not any(map(_is_value, cells[1:]))


def _below_header(grid: Grid, header_row: int) -> Records:
    """The columns, less the rows that are remarks, repeated headers or sums."""
    passed_over = []
    if header_row > 0:
        passed_over.append(f"{lines_named([p for p, _ in grid[:header_row]])} above the header")
    rows = grid[header_row + 1 :]
    header = grid[header_row][1] if header_row >= 0 else []
    width = len(header) or max(_width(c) for _, c in rows if not c[0].startswith("#") or len(c) < 2)
    odd = [k for k, (_, cells) in enumerate(rows) if cells[0][:1] == "#" or cells == header]
    if remarks := {k for k in odd if rows[k][1] == header or _is_remark(rows[k][1], width)}:
        passed_over.append(lines_named([rows[k][0] for k in sorted(remarks)]))
        rows = [row for k, row in enumerate(rows) if k not in remarks]
    if not header:
        header = ["time"] if width == 1 else [""] * width
    elif len(rows) > 2 and all(
        len(cells) == width + 1 and cells[0] == str(k) for k, (_, cells) in enumerate(rows, start=1)
    ):
        header = ["", *header]  # R gives the numbers of its rows no heading
    header = [header[0].lstrip("# ") or header[0], *header[1:]]
    header, rows = _with_units(header, rows)
    if sums := _summaries(rows):
        passed_over.append(lines_named([rows[k][0] for k in sorted(sums)]))
        warn(f"{passed_over[-1]}: left out, since it sums up the rows above")
        rows = [row for k, row in enumerate(rows) if k not in sums]
    elif _ends_with_a_sum(rows):
        warn(
            f"{rows[-1][0]}taken as a record, though it is the sum of the rows above. If it is "
            "their total, delete it."
        )
    places = [place for place, _ in rows]
    title = " ".join(cell for _, cells in grid[: max(header_row, 0)] for cell in cells)
    return Records(_columns(header, rows), places.__getitem__, passed_over, title=title)


def _summaries(rows: Grid) -> set[int]:
    """The rows that begin with a word such as Total, unless most do."""
    firsts = [cells[0] or next(filter(None, cells)) for _, cells in rows]
    named = set(filter(_SUMMARY.fullmatch, {each for each in firsts if each[-1] > "9"}))
    found = {k for k, first in enumerate(firsts) if first in named} if named else set()
    return found if len(named) > 1 or 2 * len(found) <= len(rows) else set()


def _ends_with_a_sum(rows: Grid) -> bool:
    """Whether the last row has no name or a word of its own, and sums three numbers or more."""
    if len(rows) < 4:
        return False
    name = rows[-1][1][0]
    if 0 < len(name) < 3 or any(map(str.isdigit, name)) or any(c[0] == name for _, c in rows[:-1]):
        return False
    for column in (k for k, cell in enumerate(rows[-1][1]) if _is_value(cell)):
        with suppress(ModelError, ValueError):
            cells = with_decimal_points([(place, cell_at(row, column)) for place, row in rows])
            *above, last = (float(cell or 0) for cell in cells)
            if np.count_nonzero(above) > 2 and math.isclose(math.fsum(above), last):
                return True
    return False


def _with_units(header: list[str], rows: Grid) -> tuple[list[str], Grid]:
    """A row of units under the headings joins them."""
    units = [unit_named(cell.strip("()[]")) for cell in rows[0][1]] if rows else []
    if not any(units) or any(map(_is_value, rows[0][1])):
        return header, rows
    units += [None] * len(header)
    return [f"{h} ({u})" if u else h for h, u in zip(header, units, strict=False)], rows[1:]


def _columns(header: list[str], rows: Grid) -> dict[str, list[Any]]:
    """Each column that has a heading or cells. A cell beyond the last heading is refused."""
    width = _width(header) or len(header)
    for place, cells in rows:
        if len(cells) > width and (stray := next(filter(None, cells[width:]), None)):
            raise ModelError(
                f"{place}{quoted(stray)} stands under no heading. If it is half of a number "
                "with a decimal comma, use a point, or semicolons between the columns."
            )
    columns, by_column = {}, itertools.zip_longest(*(cells for _, cells in rows), fillvalue="")
    for column, heading in enumerate(_distinct(header[:width])):
        cells = list(next(by_column, [""] * len(rows)))
        if "" in cells:  # perhaps merged with the cell before
            cells = [cell_at(row, column) for _, row in rows]
        if not _MISSING.isdisjoint(cells):
            cells = ["" if cell in _MISSING else cell for cell in cells]
        if header[column] or any(cells):
            columns[heading] = cells
    return columns
