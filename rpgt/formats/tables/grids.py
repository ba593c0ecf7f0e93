"""Tables of cells in CSV files and workbooks, as people save them."""

import csv
import io
import math
import re
import zipfile
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from rpgt.core import limits
from rpgt.core.errors import LimitError, ModelError, quoted, require
from rpgt.formats.text_files import FilePath, read_bytes, read_text, replacing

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
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
_UNPACKED_BYTES = 4 * limits.FILE_BYTES

Grid = list[tuple[str, list[str]]]  # each row that has any text, with its place
HeaderTest = Callable[[list[str]], bool]


class Sheet(NamedTuple):
    header: list[str]
    rows: list[tuple[str, list[str]]]  # each as wide as the header


def read_grids(
    path: FilePath, is_header: HeaderTest, encoding: str | None = None
) -> dict[str, Grid]:
    """Each sheet by its lower-case name. A CSV file is one sheet with no name."""
    if Path(path).suffix.lower() in WORKBOOKS:
        return _read_workbook(path)
    text = read_text(path, encoding)
    if declared := re.match(r'"?sep=(.)"?\n', text, re.IGNORECASE):
        return {"": _split(text, declared[1])[1:]}
    # The right separator is the one under which the header can be found.
    for separator in ",;\t|":
        if any(is_header(cells) for _, cells in _split(text[:100_000], separator, strict=False)):
            return {"": _split(text, separator)}
    return {"": _split(text, ",")}


def _split(text: str, separator: str, strict: bool = True) -> Grid:
    if text.count(separator) > limits.TABLE_CELLS:
        raise _too_many_cells()
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    grid = []
    try:
        for cells in reader:
            if any(cleaned := [_clean(cell) for cell in cells]):
                grid.append((f"line {reader.line_num}: ", cleaned))
    except csv.Error as error:
        if strict:
            raise ModelError(f"line {reader.line_num}: not valid CSV: {error}") from None
    return grid


def _clean(cell: str) -> str:
    cell = cell.replace("\u200b", "").replace("\ufeff", "").strip()
    return cell[1:] if cell.startswith("'") and cell[1:].startswith(_FORMULA_STARTS) else cell


def _too_many_cells() -> LimitError:
    return LimitError(f"the table has more than {limits.TABLE_CELLS:,} cells")


def _read_workbook(path: FilePath) -> dict[str, Grid]:
    """Each sheet's cells as text, once the workbook is known to be within the limits."""
    openpyxl = require("openpyxl", "tables")
    data = read_bytes(path)
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if sum(entry.file_size for entry in archive.infolist()) > _UNPACKED_BYTES:
                raise LimitError(f"{path} unpacks to more than {_UNPACKED_BYTES // 10**6} MB")
        values, formulas = (
            openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=only)
            for only in (True, False)
        )
        return {
            sheet.title.strip().lower(): _read_sheet(sheet, formulas[sheet.title])
            for sheet in values.worksheets
        }
    except ModelError:
        raise
    except Exception as error:  # openpyxl has no error of its own for a damaged file
        raise ModelError(f"{path} is not a workbook that can be read: {error}") from None


def _read_sheet(sheet: Any, formulas: Any) -> Grid:
    sheet.reset_dimensions()  # some writers state them wrongly
    formulas.reset_dimensions()
    grid, count = [], 0
    for number, (row, written) in enumerate(zip(sheet.rows, formulas.rows, strict=True), start=1):
        place = f"sheet {sheet.title}, row {number}: "
        if (count := count + len(row)) > limits.TABLE_CELLS:
            raise _too_many_cells()
        for cell, source in zip(row, written, strict=True):
            if cell.value is None and source.data_type == "f" and cell.data_type != "str":
                raise ModelError(f"{place}a formula has no saved value. Open the file and save it.")
        if any(cells := [_cell_text(cell) for cell in row]):
            grid.append((place, cells))
    return grid


class NumberCell(str):
    """The text of a cell that a workbook holds as a number, so that its point is beyond doubt."""


def _cell_text(cell: Any) -> str:
    value = cell.value
    if isinstance(value, bool) or not isinstance(value, int | float):
        # A date was most likely typed as a fraction, such as 1/10. It must not read as a sum.
        dated = hasattr(value, "isoformat")
        return "" if value is None else f"date: {value}" if dated else _clean(str(value))
    shown = re.fullmatch(r"0\.(0+)", cell.number_format or "")
    if shown and float(padded := f"{value:.{len(shown[1])}f}") == value:
        return NumberCell(padded)  # its trailing zeros tell its precision
    return NumberCell(int(value) if value == int(value) and abs(value) < 1e15 else value)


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
        rows.append((place, [cells[column] if column < len(cells) else "" for column in used]))
    return Sheet([names[column] for column in used], rows)


_COMMA = re.compile(r"(?<![\w.,])(\d*),(\d+)(?![\d.,])")
_GROUPED = r"[-+]?[1-9]\d{0,2}%s\d{3}"


def _ungrouped(cell: str) -> str:
    """Without the marks between thousands, where that is all that they can be: 1,200.5 or 1 200."""
    match = re.fullmatch(r"-?[1-9]\d{0,2}([,. '\xa0\u202f])\d{3}(\1\d{3})*((?!\1)[.,]\d+)?", cell)
    if match and (match[2] or match[3] or match[1] not in ",."):
        return cell.replace(match[1], "")
    return cell


def with_decimal_points(cells: Sequence[tuple[str, str]]) -> list[str]:
    """Numeric cells, each with its place, with decimal commas as points.

    `1,234` may be a thousand or one, and so may `1.234` beside decimal commas. The other cells must
    settle it.
    """
    cells = [(place, _ungrouped(cell)) for place, cell in cells]
    typed = [(place, cell) for place, cell in cells if not isinstance(cell, NumberCell)]
    commas = any(_COMMA.search(c) and not re.fullmatch(_GROUPED % ",", c) for _, c in typed)
    points = any("." in cell and not re.fullmatch(_GROUPED % r"\.", cell) for _, cell in typed)
    for place, cell in typed:
        if (re.fullmatch(_GROUPED % ",", cell) and (points or not commas)) or (
            re.fullmatch(_GROUPED % r"\.", cell) and commas and not points
        ):
            raise ModelError(
                f"{place}{cell!r} is ambiguous: its mark may be a decimal one or may group "
                f"thousands. Write {re.sub('[.,]', '', cell)} or {cell}0."
            )
    return [_COMMA.sub(r"\1.\2", cell) for _, cell in cells]


def to_csv(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""

    def guarded(cell: Any) -> Any:
        return f"'{cell}" if isinstance(cell, str) and cell.startswith(_FORMULA_STARTS) else cell

    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(map(guarded, header))
    writer.writerows(map(guarded, row) for row in rows)
    return text.getvalue()


def write_workbook(path: FilePath, sheets: Mapping[str, Iterable[Sequence[Any]]]) -> None:
    """Write each sheet's rows. Text never becomes a formula."""
    openpyxl = require("openpyxl", "tables")
    workbook = openpyxl.Workbook()
    workbook.remove(workbook.active)
    for name, rows in sheets.items():
        sheet = workbook.create_sheet(name)
        for row, values in enumerate(rows, start=1):
            for column, value in enumerate(values, start=1):
                # A workbook keeps 16 digits of a number; more are safe only as text.
                if isinstance(value, float) and (
                    math.isinf(value) or float(f"{value:.16g}") != value
                ):
                    value = repr(value)
                try:
                    cell = sheet.cell(row, column, value)
                except openpyxl.utils.exceptions.IllegalCharacterError:
                    raise ModelError(f"a workbook cannot hold the text {quoted(value)}") from None
                if isinstance(value, str):
                    cell.data_type = "s"  # never a formula
    with replacing(path) as temporary:
        workbook.save(temporary)
