"""Excel workbooks, read as text by the cell and written without formulas."""

import decimal
import io
import itertools
import math
import re
import zipfile
from collections.abc import Iterable, Mapping, Sequence
from decimal import Decimal
from typing import Any

from rpgt.core import limits
from rpgt.core.errors import LimitError, ModelError, quoted
from rpgt.core.extras import require
from rpgt.formats.tables.cells import (
    Grid,
    MergedCell,
    NumberCell,
    cleaned,
    odd_cell,
    too_many_cells,
)
from rpgt.formats.text_files import FilePath, read_bytes, replacing

_UNPACKED_BYTES = 4 * limits.FILE_BYTES
_MERGE = re.compile(rb'mergeCell [^>]*?ref="([$A-Z0-9:]+)"')
_WHOLE_BELOW = 1e15  # a larger float has no exact last digit
_DIGITS_KEPT = 16  # of a number in a workbook


def read_workbook(path: FilePath) -> dict[str, Grid]:
    """Each sheet's cells as text, once the workbook is known to be within the limits."""
    openpyxl = require("openpyxl", "tables")
    data = read_bytes(path)
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if sum(entry.file_size for entry in archive.infolist()) > _UNPACKED_BYTES:
                raise LimitError(f"{path} unpacks to more than {_UNPACKED_BYTES // 10**6} MB")
            merges = [
                ref for name in archive.namelist() for ref in _MERGE.findall(archive.read(name))
            ]
        sizes = (openpyxl.worksheet.cell_range.CellRange(ref.decode()).size for ref in merges)
        if sum(size["rows"] * size["columns"] for size in sizes) > limits.TABLE_CELLS:
            raise too_many_cells()
        # The quick way of reading knows nothing of merged cells.
        values = openpyxl.load_workbook(io.BytesIO(data), read_only=not merges, data_only=True)
        formulas = openpyxl.load_workbook(io.BytesIO(data), read_only=True)
        return {
            sheet.title.strip().lower(): _read_sheet(sheet, formulas[sheet.title])
            for sheet in values.worksheets
        }
    except ModelError:
        raise
    except Exception as error:  # openpyxl has no error of its own for a damaged file
        raise ModelError(f"{path} is not a workbook that can be read: {error}") from None


def _read_sheet(sheet: Any, formulas: Any) -> Grid:
    """The rows that have any text, with merged cells filled in."""
    for each in (sheet, formulas):
        if hasattr(each, "reset_dimensions"):
            each.reset_dimensions()  # some writers state them wrongly
    rows, count = {}, 0
    both = itertools.zip_longest(sheet.rows, formulas.rows, fillvalue=())
    for number, (row, written) in enumerate(both, start=1):
        if (count := count + len(row)) > limits.TABLE_CELLS:
            raise too_many_cells()
        for cell, source in zip(row, written, strict=False):
            if cell.value is None and source.data_type == "f" and cell.data_type != "str":
                raise ModelError(
                    f"sheet {sheet.title}, cell {source.coordinate}: a formula has no saved value. "
                    "Open the file and save it."
                )
        rows[number] = [_cell_text(cell) for cell in row]
    for merge in getattr(sheet, "merged_cells", ()):
        beside = MergedCell()
        beside.value = rows[merge.min_row][merge.min_col - 1]
        for number, column in merge.cells:
            rows[number][column - 1] = beside.value if column == merge.min_col else beside
    return [(f"sheet {sheet.title}, row {n}: ", cells) for n, cells in rows.items() if any(cells)]


def _cell_text(cell: Any) -> str:
    """A cell's value in full, marked if it is a number, a date or an error."""
    value = cell.value
    if hasattr(value, "isoformat"):
        # Most likely it was typed as a fraction, such as 1/10. It must not read as a sum.
        problem = (
            f"cell {cell.coordinate} is a date, {value}. Format it as text, and type it again."
        )
        return odd_cell(f"date: {value}", problem, value)
    if value is not None and cell.data_type == "e":
        return odd_cell(value, f"cell {cell.coordinate} holds the error {value}")
    if isinstance(value, bool) or not isinstance(value, int | float):
        return "" if value is None else cleaned(str(value))
    text = NumberCell(int(value) if value == int(value) and abs(value) < _WHOLE_BELOW else value)
    text.shown = _shown(value, cell.number_format or "")
    return text


def _shown(value: float, number_format: str) -> str | None:
    """The digits that a format such as 0.00%, #,##0.0 or 0.000E+00 shows."""
    bare = re.sub(r'"[^"]*"|\[[^\]]*\]|[\\_*].|[ $€£()]', "", number_format).split(";")[0]
    match = re.fullmatch(r"[#,]*0+(?:\.([0#?]*))?([eE][-+]0+)?(%?)", bare)
    if not match:
        return None
    number = Decimal(f"{value:.15g}").scaleb(2 if match[3] else 0)
    with decimal.localcontext(rounding=decimal.ROUND_HALF_UP):
        return f"{number:.{len(match[1] or '')}{'e' if match[2] else 'f'}}{match[3]}"


def write_workbook(
    path: FilePath, sheets: Mapping[str, Iterable[Sequence[Any]]], exactly: bool = False
) -> None:
    """Write each sheet's rows. Text never becomes a formula.

    A workbook keeps 16 digits of a number. With `exactly`, one that needs more is written as text.
    """
    openpyxl = require("openpyxl", "tables")
    workbook = openpyxl.Workbook()
    workbook.remove(workbook.active)
    for name, rows in sheets.items():
        sheet = workbook.create_sheet(name)
        for row, values in enumerate(rows, start=1):
            for column, value in enumerate(values, start=1):
                if isinstance(value, float) and (
                    math.isinf(value) or (exactly and float(f"{value:.{_DIGITS_KEPT}g}") != value)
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
