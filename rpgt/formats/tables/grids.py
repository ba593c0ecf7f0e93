"""Tables of cells in CSV files and workbooks, as people save them."""

import csv
import io
import re
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

from rpgt.core import limits
from rpgt.core.errors import ModelError, quoted, warn
from rpgt.formats.tables.cells import (
    FORMULA_STARTS,
    Grid,
    MergedCell,
    SemicolonGrid,
    cleaned,
    odd_cell,
    too_many_cells,
)
from rpgt.formats.tables.workbooks import read_workbook
from rpgt.formats.text_files import FilePath, kind_of_file, read_text

WORKBOOKS = (".xlsx", ".xlsm")
TEXT_TABLES = (".csv", ".tsv", ".txt")
# Columns and sheets that are for the reader alone.
REMARKS = (
    "note",
    "notes",
    "comment",
    "comments",
    "remark",
    "remarks",
    "description",
    "unit",
    "units",
)

_LOOKED_AT = 100_000  # characters in which the header is sought
# A line such as `90 min`, `1h 30m` or `2 days 04:00:00`.
_ONE_VALUE = re.compile(
    r"^(\d[\d.]* ?(s|sec|m|min|h|hr|hour|d|day|week|year)s? ?){1,4}[\d:]*$", re.M
)
_TO_CLEAN = ("\u200b", "\ufeff", "'", "#N/A", "!", "#NAME?")  # what `_cell` acts on
_ERRORS = ("#N/A", "#REF!", "#VALUE!", "#DIV/0!", "#NAME?", "#NUM!", "#NULL!")

HeaderTest = Callable[[list[str]], bool]


class Sheet(NamedTuple):
    header: list[str]
    rows: list[tuple[str, list[str]]]  # each as wide as the header


def read_grids(
    path: FilePath,
    is_header: HeaderTest,
    encoding: str | None = None,
    also: Callable[[Grid], bool] = lambda grid: False,
) -> dict[str, Grid]:
    """Each sheet by its lower-case name. A CSV file is one sheet with no name.

    `also` knows a table that has no header of the kind that `is_header` looks for.
    """
    if kind_of_file(path) in WORKBOOKS:
        return read_workbook(path)
    text = read_text(path, encoding)
    if declared := re.match(r'"?sep=(.)"?\n', text, re.IGNORECASE):
        return _one_sheet(_split(text, declared[1])[1:], declared[1])
    # The right separator is the one under which the header can be found.
    for separator in ",;\t|":
        start = _split(text[:_LOOKED_AT], separator, strict=False)
        if any(is_header(cells) for _, cells in start) or also(start):
            return _one_sheet(_split(text, separator), separator)
    # Spaces part the columns that NumPy, R and MATLAB write, unless they stand within one value.
    is_one_column = _ONE_VALUE.search(text[:_LOOKED_AT])
    if not is_one_column and also(_split(text[:_LOOKED_AT], " ", strict=False)):
        return {"": _split(text, " ")}
    return {"": _split(text, ",")}


def _one_sheet(grid: Grid, separator: str) -> dict[str, Grid]:
    return {"": SemicolonGrid(grid) if separator == ";" else grid}


def _split(text: str, separator: str, strict: bool = True) -> Grid:
    """The rows of a CSV text. Unless `strict`, as many as can be read."""
    if text.count(separator) + text.count("\n") > limits.TABLE_CELLS:
        raise too_many_cells()
    # Most large files have no cell to clean, which one look at the whole text shows.
    is_clean = not any(mark in text for mark in _TO_CLEAN)
    if is_clean and _has_bare_cells(text, separator):
        rows = enumerate(text.split("\n"), start=1)
        return [(f"line {n}: ", row.split(separator)) for n, row in rows if row.strip(separator)]
    lines = io.StringIO(text).readlines()
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    grid, done = [], 0
    try:
        for cells in reader:
            if strict and reader.line_num > done + 1:
                _check_quotes(lines[done : reader.line_num], done + 1, separator, len(cells))
            if any(texts := list(map(str.strip if is_clean else _cell, cells))):
                grid.append((f"line {done + 1}: ", texts))
            done = reader.line_num
    except csv.Error as error:
        if strict:
            raise ModelError(f"line {done + 1}: not valid CSV: {error}") from None
    return grid


def _has_bare_cells(text: str, separator: str) -> bool:
    """With no quotes, and no blanks around a cell, the separators alone part the cells."""
    marks = {*'"\0\t\v\f\x1c\x1d\x1e\x1f', f" {separator}", f"{separator} ", " \n", "\n "}
    is_plain = separator != " " and text.isascii() and " " not in text[:1] + text[-1:]
    return is_plain and not any(mark in text for mark in marks - {separator})


def _cell(text: str) -> str:
    if (text := cleaned(text)) in _ERRORS:
        return odd_cell(text, f"{text} is a spreadsheet's error, not a value")
    return text


def _check_quotes(lines: list[str], first: int, separator: str, width: int) -> None:
    """A row of several lines may be a note that is that long, or a quote that swallows rows."""
    try:
        list(csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True))
    except csv.Error:
        if any(separator in line for line in lines[1:]):
            raise ModelError(f"line {first}: a quotation mark is opened and not closed") from None
    if any(
        line.count(separator) >= max(width - 2, 2) and re.search(r"\d", line) for line in lines[1:]
    ):
        warn(f"line {first}: a quoted cell takes in the next lines, which look like rows")


def cell_at(cells: list[str], column: int) -> str:
    cell = cells[column] if column < len(cells) else ""
    return cell.value if isinstance(cell, MergedCell) else cell


def find_sheet(grid: Grid, is_header: HeaderTest, wanted: str) -> Sheet:
    """The table below its header, whatever title stands above it or empty columns beside it."""
    start = next((index for index, (_, cells) in enumerate(grid) if is_header(cells)), None)
    if start is None:
        raise ModelError(f"found no header row with {wanted}")
    names = grid[start][1]
    used = [column for column, name in enumerate(names) if name]
    rows = []
    for place, cells in grid[start + 1 :]:
        if cells == names or (cells[0].startswith("#") and not any(cells[1:])):
            continue
        # A first column with no name is the index that pandas and R write.
        if stray := [c for i, c in enumerate(cells) if c and i not in used and i > 0]:
            raise ModelError(
                f"{place}{quoted(stray[0])} stands under no heading. If it is half of a number "
                "with a decimal comma, use a point, or semicolons between the columns."
            )
        rows.append((place, [cell_at(cells, column) for column in used]))
    return Sheet([names[column] for column in used], rows)


def to_csv(header: Sequence[str], rows: Iterable[Sequence[Any]], separator: str = ",") -> str:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""

    def guarded(cell: Any) -> Any:
        return f"'{cell}" if isinstance(cell, str) and cell.startswith(FORMULA_STARTS) else cell

    text = io.StringIO()
    writer = csv.writer(text, delimiter=separator, lineterminator="\n")
    writer.writerow(map(guarded, header))
    writer.writerows(map(guarded, row) for row in rows)
    return text.getvalue()
