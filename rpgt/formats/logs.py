"""A log of changes of state: a row for each entry of a unit into a state."""

from collections.abc import Hashable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from rpgt.core.errors import ModelError
from rpgt.formats.curves import Curves
from rpgt.formats.tables.grids import find_sheet, read_grids
from rpgt.formats.tables.records import elapsed, heading, is_date, numbers_of

_COLUMNS = {
    "time": ("time", "timestamp", "datetime", "date"),
    "state": ("state", "status"),
    "unit": ("unit", "machine", "asset"),
}


class Log(Curves):
    """The columns `time`, `state` and `unit`. The rows of a unit are together, and in order."""

    title = "Log"

    def __init__(
        self,
        times: np.ndarray,
        states: list[Hashable],
        units: np.ndarray,
        places: Sequence[str] = (),
    ) -> None:
        self.times, self.states, self.units = times, states, units
        self.places = places or [f"row {row + 1}: " for row in range(len(times))]
        plain = (each if isinstance(each, int | str) else str(each) for each in states)
        self._measures = {"time": times, "state": np.fromiter(plain, object), "unit": units}

    def coordinates(self) -> dict[str, np.ndarray]:
        return {}


def read_log(
    given: Any, time_unit: str | None, day_first: bool | None, encoding: str | None
) -> Log:
    """From a file, a DataFrame or a mapping of columns. It may be written newest first."""
    if isinstance(given, Log):
        return given
    columns, places = _columns(given, encoding)
    if len(places) < 2:
        raise ModelError("the log needs at least two rows")
    cells = columns["time"]
    times = (
        elapsed(cells, places, time_unit, day_first)
        if is_date(cells[0])
        else numbers_of([c if isinstance(c, str) else str(c) for c in cells], places)
    )
    if not np.isfinite(times).all():
        raise ModelError(f"{places[np.isfinite(times).argmin()]}the time is missing")
    codes: dict[str, int] = {}
    units = np.array(
        [codes.setdefault(str(each), len(codes)) for each in columns.get("unit", [0] * len(times))]
    )
    if len(codes) > 1 and (blank := {"", "nan", "None"} & codes.keys()):
        raise ModelError(f"{places[np.argmax(units == codes[blank.pop()])]}the unit is missing")
    order = np.argsort(units, kind="stable")
    gaps = np.diff(times[order]) * (np.diff(units[order]) == 0)
    if gaps.max() <= 0 < -gaps.min():
        order = order[::-1]
    elif gaps.min() < 0:
        raise ModelError(
            f"{places[order[np.argmax(gaps < 0) + 1]]}the time goes back. If the rows are of "
            "several units, add a column unit."
        )
    return Log(
        times[order], [columns["state"][k] for k in order], units[order], [places[k] for k in order]
    )


def _columns(given: Any, encoding: str | None) -> tuple[dict[str, list[Any]], list[str]]:
    """The cells of the columns that matter, and how a message names each row."""

    def is_header(cells: Sequence[Any]) -> bool:
        return all(set(map(heading, cells)) & set(_COLUMNS[name]) for name in ("time", "state"))

    places = None
    if isinstance(given, str | Path):
        grids = list(read_grids(given, is_header, encoding).values())
        grids = [each for each in grids if any(is_header(cells) for _, cells in each)] or [[]]
        if len(grids) > 1:
            raise ModelError("several sheets hold a log. Put them in one, with a column unit.")
        sheet = find_sheet(grids[0], is_header, "time and state")
        places = [place for place, _ in sheet.rows]
        given = {name: [cells[k] for _, cells in sheet.rows] for k, name in enumerate(sheet.header)}
    elif not (isinstance(given, Mapping) or hasattr(given, "columns")) or not is_header(
        list(given)
    ):
        raise ModelError("a log is a file, DataFrame or mapping with the columns time and state")
    named = {heading(name): name for name in given}
    columns = {
        key: list(given[named[found]])
        for key, names in _COLUMNS.items()
        if (found := next((n for n in names if n in named), None))
    }
    if len(set(map(len, columns.values()))) > 1:
        raise ModelError("the columns of the log differ in length")
    if "date" in named and "time" in named:  # the day in one column, the time of day in another
        pairs = zip(given[named["date"]], columns["time"], strict=True)
        columns["time"] = [f"{_plain(day).split(' ')[0]} {_plain(time)}" for day, time in pairs]
    return columns, places or [f"row {row + 1}: " for row in range(len(columns["time"]))]


def _plain(cell: Any) -> str:
    return str(getattr(cell, "value", cell) if isinstance(cell, str) else cell)
