"""Columns of records as people keep them: lives and repair times, numbers and dates."""

import re
from collections.abc import Sequence
from datetime import UTC, date, datetime
from typing import Any

import numpy as np

from rpgt.core.errors import ModelError, listing, quoted, unknown
from rpgt.formats.tables.cells import OddCell, refuse_odd, with_decimal_points
from rpgt.formats.tables.grids import REMARKS, Sheet, find_sheet, read_grids
from rpgt.formats.text_files import FilePath

SECONDS = {
    "seconds": 1,
    "minutes": 60,
    "hours": 3600,
    "days": 86400,
    "weeks": 604800,
    "years": 31557600,
}
_FLAGS = {"1": 1, "1.0": 1, "true": 1, "yes": 1, "0": 0, "0.0": 0, "false": 0, "no": 0}
_ENDED = ("event", "failed", "observed", "ended")
_DATE = re.compile(
    r"(\d{1,4})[./-](\d{1,2})[./-](\d{1,4})"
    r"(?:[ T,]+(\d{1,2}):(\d\d)(?::(\d\d(?:\.\d+)?))? ?([ap]m)?)?",
    re.IGNORECASE,
)
_NUMBER = re.compile(r"[-+]?[\d.,' \xa0\u202f]*\d[.,]?(?:[eE][-+]?\d+)?")
_CENTURY_TURNS = 69  # as in POSIX: 68 is 2068, and 69 is 1969


def heading(cell: object) -> str:
    """`Time (h)` as `time`."""
    return re.sub(r"\s*[(\[][^,;]*[)\]]$", "", str(cell)).strip().lower()


def numbers_of(cells: Sequence[str], places: Sequence[str]) -> np.ndarray:
    """A column of numbers, which may have decimal commas."""
    try:
        return np.array([float(cell) for cell in cells])
    except ValueError:
        found = []
    for place, cell in zip(
        places, with_decimal_points(list(zip(places, cells, strict=True))), strict=True
    ):
        refuse_odd(place, [cell])
        try:
            found.append(float(cell))
        except ValueError:
            raise ModelError(f"{place}{quoted(cell)} is not a number") from None
    return np.array(found)


def read_times(
    path: FilePath, column: str | None = None, encoding: str | None = None
) -> tuple[np.ndarray, Any, Any]:
    """A table's times, which of them are censored, and the ages of entry."""

    def is_header(cells: list[str]) -> bool:
        return any(
            heading(cell) in ("time", "censored", "entry", heading(column), *_ENDED)
            for cell in cells
        )

    grid = next(iter(read_grids(path, is_header, encoding).values()), [])
    grid = [row for row in grid if not row[1][0].startswith("#")]
    if any(is_header(cells) for _, cells in grid):
        sheet = find_sheet(grid, is_header, "time")
    else:  # the times alone, under any heading or none
        first = next(
            (k for k, (_, cells) in enumerate(grid) if any(map(_NUMBER.fullmatch, cells))), 0
        )
        names = grid[first - 1][1] if first else ["time"]
        sheet = find_sheet([("", names), *grid[first:]], lambda cells: True, "time")
    return _times_of(sheet, column)


def _times_of(sheet: Sheet, column: str | None) -> tuple[np.ndarray, Any, Any]:
    """The columns that `fit` takes. Any other that might say what is censored is refused."""
    places = [place for place, _ in sheet.rows]
    columns = {
        heading(name): [cells[k] for _, cells in sheet.rows] for k, name in enumerate(sheet.header)
    }
    flag = next((name for name in ("censored", *_ENDED) if name in columns), None)
    others = [name for name in columns if name not in (flag, "entry", "id", *REMARKS)]
    wanted = heading(column) if column else "time" if "time" in others or not others else others[0]
    if wanted not in columns:
        raise ModelError(unknown("column", wanted, columns))
    if column is None and (stray := [name for name in others if name != wanted]):
        raise ModelError(
            f"the columns {listing(stray)} are not understood. Use time, censored (or event) and "
            "entry, or choose one by --column."
        )
    censored = None
    if flag:
        for place, cell in zip(places, columns[flag], strict=True):
            if cell.lower() not in _FLAGS:
                raise ModelError(f"{place}{flag} must be yes or no, or 1 or 0, not {quoted(cell)}")
        censored = [_FLAGS[cell.lower()] == (flag == "censored") for cell in columns[flag]]
    entry = (
        numbers_of([cell or "0" for cell in columns["entry"]], places)
        if "entry" in columns
        else None
    )
    return numbers_of(columns[wanted], places), censored, entry


def is_date(cell: Any) -> bool:
    if isinstance(cell, OddCell):
        return isinstance(cell.value, date)
    return isinstance(cell, date | np.datetime64) or (
        isinstance(cell, str) and bool(_DATE.match(cell))
    )


def elapsed(
    cells: Sequence[Any], places: Sequence[str], unit: str | None, day_first: bool | None
) -> np.ndarray:
    """A column of dates as the time since its first."""
    if unit is None:
        raise ModelError("the times are dates, so give the model's unit of time: --time-unit hours")
    if (seconds := SECONDS.get(unit.lower().removesuffix("s") + "s")) is None:
        raise ModelError(unknown("unit of time", unit, SECONDS))
    cells = [cell.value if isinstance(cell, OddCell) else cell for cell in cells]
    if day_first is None:
        day_first = _day_comes_first(cells, places)
    moments = []
    for place, cell in zip(places, cells, strict=True):
        try:
            moments.append(_moment(cell, day_first))
        except (TypeError, ValueError):
            raise ModelError(
                f"{place}{quoted(cell)} is not a date such as 2025-03-14 09:30"
            ) from None
    if len({each.tzinfo is None for each in moments}) > 1:
        raise ModelError("some dates have a time zone, and some have none")
    moments = [each.astimezone(UTC) if each.tzinfo else each for each in moments]
    return np.array([(each - moments[0]).total_seconds() for each in moments]) / seconds


def _day_comes_first(cells: Sequence[Any], places: Sequence[str]) -> bool:
    """By the first date that can be read only one way."""
    doubtful = ""
    for place, cell in zip(places, cells, strict=True):
        if isinstance(cell, str) and (match := _DATE.match(cell)) and len(match[1]) <= 2:
            first, second = int(match[1]), int(match[2])
            if max(first, second) > 12:
                return first > 12
            if first != second and not doubtful:
                doubtful = f"{place}{quoted(cell)}"
    if doubtful:
        raise ModelError(
            f"{doubtful} may have the day or the month first. Say which: --day-first or "
            "--month-first."
        )
    return True


def _moment(cell: Any, day_first: bool) -> datetime:
    """One cell as a date and a time of day."""
    if isinstance(cell, datetime) and cell == cell:  # pandas' missing date is not itself
        return cell
    try:
        return datetime.fromisoformat(str(cell))
    except ValueError:
        if not (match := _DATE.fullmatch(cell)):
            raise
    year, month, day = map(int, match.group(1, 2, 3))
    if len(match[1]) <= 2:
        year, month, day = (day, month, year) if day_first else (day, year, month)
        year += 0 if year >= 100 else 2000 if year < _CENTURY_TURNS else 1900
    hour, second = int(match[4] or 0), float(match[6] or 0)
    if match[7]:
        hour = hour % 12 + 12 * (match[7].lower() == "pm")
    return datetime(year, month, day, hour, int(match[5] or 0), int(second), int(second % 1 * 1e6))
