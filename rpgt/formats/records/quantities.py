"""Columns of numbers and of durations: `1,5`, `90 min`, `1:30:00`, or a timedelta."""

import datetime
import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from rpgt.core import hints
from rpgt.core.errors import ModelError, listing, unknown, warn
from rpgt.formats.records.headings import BRACKETED, SECONDS, has_word, is_no_plain_time, unit_named
from rpgt.formats.records.roles import Column, RecordReading, anything
from rpgt.formats.tables.cells import OddCell, with_decimal_points

_NUMBER = r"[-+]?[\d.,' \xa0\u202f]*\d[.,]?(?:[eE][-+]?\d+)?"
_WITH_UNIT = re.compile(rf"({_NUMBER})\s*([^\W\d]+\.?)")
_CLOCK = re.compile(r"(?:(\d+) ?d(?:ays?)?,? *)?(\d+):([0-5]\d)(?::([0-5]\d(?:[.,]\d+)?))?")
_PART = r"(\d+(?:\.\d+)?) ?([a-z]+)[ ,]*"
_ISO = re.compile(r"p(?:(\d+)d)?(?:t(?:([\d.]+)h)?(?:([\d.]+)m)?(?:([\d.]+)s)?)?")
_THOUSANDS = re.compile(r"[1-9]\d{0,2}\.\d{3}")
_CLOCK_FACE = "hours:minutes:seconds"


def checked_unit(time_unit: str | None) -> str | None:
    if time_unit is not None and not unit_named(time_unit):
        raise ModelError(unknown("unit of time", time_unit, SECONDS))
    return time_unit and unit_named(time_unit)


def is_number(cell: Any) -> bool:
    if isinstance(cell, str):
        return bool(re.fullmatch(rf"{_NUMBER}|\+?inf(inity)?|∞", cell, re.IGNORECASE))
    return hasattr(cell, "__float__") and not isinstance(cell, bool)


def is_duration(cell: Any) -> bool:
    """A number, with or without a unit of time."""
    if is_number(cell) or _seconds_in(cell) is not None:
        return True
    return isinstance(cell, str) and bool(
        (match := _WITH_UNIT.fullmatch(cell)) and unit_named(match[2])
    )


def numbers(column: Column, cells: Sequence[Any] | None = None) -> np.ndarray:
    """The column, or these cells in its place, as floats. A missing one is NaN."""
    cells = column.cells if cells is None else cells
    try:
        return np.array([float(cell) if cell != "" else np.nan for cell in cells])
    except (TypeError, ValueError):
        found = np.full(len(cells), np.nan)
    texts = {row: cell for row, cell in enumerate(cells) if isinstance(cell, str)}
    pointed = with_decimal_points([(column.place(row), cell) for row, cell in texts.items()])
    texts = dict(zip(texts, pointed, strict=True))
    for row, cell in enumerate(cells):
        try:
            if cell != "":
                found[row] = np.inf if cell == "∞" else float(texts.get(row, cell))
        except (TypeError, ValueError):
            raise column.error(column.cells[row], "is not a number") from None
    return found


def is_spreadsheet_duration(value: Any) -> bool:
    """Under the format h:mm, 30 hours come as a day in 1900."""
    return type(value) is datetime.datetime and value.year == 1900 and not value.tzinfo


def _face_factor(column: Column, cell: Any) -> float:
    """`10:30` is hours and minutes, unless the heading says otherwise."""
    heading, colons = column.heading.lower(), str(cell).count(":")
    if colons == 1 and isinstance(cell, str) and ("mm:ss" in heading or column.unit == "minutes"):
        return 1 / 60
    return 1


def _seconds_in(cell: Any) -> float | None:
    """Of a duration that is no single number: a timedelta, `1:30`, `1h 30m` or `PT1H30M`."""
    cell = cell.value if isinstance(cell, OddCell) else cell
    if is_spreadsheet_duration(cell):  # whose calendar has a 29 February in 1900
        cell -= datetime.datetime(1899, 12, 31 if cell < datetime.datetime(1900, 3, 1) else 30)
    if isinstance(cell, datetime.timedelta):
        return cell.total_seconds()
    if not isinstance(cell, str | datetime.time):
        return None
    text = str(cell).lower()
    match = _CLOCK.fullmatch(text) or _ISO.fullmatch(text)
    if match and any(match.groups()):
        parts = [float((each or "0").replace(",", ".")) for each in match.groups()]
        return float(np.dot(parts, [86400, 3600, 60, 1]))
    if len(text) < 60 and re.fullmatch(f"(?:{_PART}){{2,}}", text):
        # Beside another unit, m can only be minutes.
        pairs = [(n, unit_named("min" if u == "m" else u)) for n, u in re.findall(_PART, text)]
        if all(unit for _, unit in pairs):
            return sum(float(amount) * SECONDS[unit or ""] for amount, unit in pairs)
    return None


class _Amounts(NamedTuple):
    values: np.ndarray
    units: list[str | None]  # one for all rows, or one for each


def _amounts(column: Column, units_beside: Column | None) -> _Amounts:
    """Each number, and its unit from its cell, from the column beside it, or from its heading."""
    units: list[str | None] = [column.unit]
    if units_beside:
        units = [unit_named(cell) or column.unit for cell in units_beside.cells]
    try:
        return _Amounts(numbers(column), units)
    except ModelError:
        if all(map(is_number, column.filled)):
            raise
    cells, units = list(column.cells), units * (len(column.cells) // len(units))
    has_days = re.search(r"\bd+:h+", column.heading.lower())
    for row, cell in enumerate(cells):
        if has_days and isinstance(cell, str):
            cell = re.sub(r"^(\d+):", r"\1 days ", cell) + (":00" if cell.count(":") == 1 else "")
        if (seconds := _seconds_in(cell)) is not None:
            cells[row], units[row] = seconds * _face_factor(column, cell), _CLOCK_FACE
        elif (
            isinstance(cell, str) and (match := _WITH_UNIT.fullmatch(cell)) and unit_named(match[2])
        ):
            cells[row], units[row] = match[1].strip(), unit_named(match[2])
    return _Amounts(numbers(column, cells), units)


def _has_units(column: Column) -> bool:
    """Single letters such as S and W may be anything, unless the heading speaks of a unit."""
    is_clear = has_word("unit units uom")(column.heading) or any(
        len(str(c)) > 1 for c in column.filled[:9]
    )
    return is_clear and column.holds(unit_named)


def check_marks(reading: RecordReading, column: Column) -> None:
    """`1.200` may be a thousand and two hundred, where the file's numbers are written so.

    It is refused where other numbers speak for that, and is a warning where only the style does.
    """
    if not any(isinstance(cell, str) and _THOUSANDS.match(cell) for cell in column.cells[:1000]):
        return
    pointed, whole = {}, []
    for cell in (each for each in column.cells if type(each) is str and each):
        if "." not in (number := _without_unit(cell)):
            whole.append(number)
        elif _THOUSANDS.fullmatch(number):
            pointed[cell] = number
        else:
            return  # a plain decimal point settles it
    if not pointed:
        return
    cells = [c for each in reading.records.columns.values() for c in each[:1000] if type(c) is str]
    has_commas = any(re.fullmatch(r"-?\d+,(\d{1,2}|\d{4,})", cell) for cell in cells)
    has_points = any(re.fullmatch(r"-?(0\.\d+|\d+\.(\d{1,2}|\d{4,}))", cell) for cell in cells)
    # Whoever writes 800 without decimals would not write 1.2 as 1.200.
    is_uneven = bool(whole) and any(number.endswith("0") for number in pointed.values())
    has_hundreds = any(re.fullmatch(r"\d{3}", number) for number in whole)
    first, number = next(iter(pointed.items()))
    doubt = f"its point may group thousands. Write {number.replace('.', '')} or {number}0."
    if has_commas or is_uneven:
        raise column.error(first, f"is ambiguous: {doubt}")
    if not has_points and (has_hundreds or reading.records.has_semicolons):
        warn(str(column.error(first, f"was read with a decimal point, but {doubt}")))


def _without_unit(cell: str) -> str:
    return match[1].strip() if (match := _WITH_UNIT.fullmatch(cell)) else cell


def _check_bare_numbers(reading: RecordReading, column: Column, time_unit: str) -> None:
    """Numbers with no unit are taken to be in the wanted one, unless the table says otherwise."""
    bare = BRACKETED.sub("", column.heading)
    if is_no_plain_time(column.heading):
        raise ModelError(
            f"{column} is no plain unit of time, so it cannot be turned into {time_unit}. Leave "
            f"out {hints.option('time_unit')}, and have the model in the unit of that column."
        )
    stated = re.findall(r"(?i)\b(?:in|\() ?(\w{3,})", reading.records.title)
    if others := set(filter(None, map(unit_named, stated))) - {time_unit}:
        raise ModelError(
            f"the title speaks of {listing(others)}, and {column} has no unit. Say which it has: "
            + hints.columns(time=f"{bare} ({min(others)})")
        )
    if (bracket := BRACKETED.search(column.heading)) and any(map(str.isalpha, bracket[1])):
        warn(
            f"`{bracket[1]}` in {column} is no unit that rpgt knows, so the times are taken to be "
            f"in {time_unit}. Say which unit they have, as in "
            + hints.columns(**{reading.role_of(column): f"{bare} ({time_unit})"})
        )


def durations(
    reading: RecordReading, columns: Sequence[Column], time_unit: str | None
) -> list[np.ndarray]:
    """The columns in one unit. If they have several, `time_unit` must say which."""
    beside = reading.take("unit of time", anything, content=_has_units)
    for column in columns:
        check_marks(reading, column)
    found = [_amounts(column, beside) for column in columns]
    units: set[str] = set()
    for column, (values, own) in zip(columns, found, strict=True):
        if len(own) > 1 and any(own):
            bare = np.array([unit is None for unit in own]) & np.isfinite(values) & (values != 0)
            if bare.any():
                raise column.error(column.cells[bare.argmax()], "has no unit, while others have")
        units.update(filter(None, own))
    source = f" by {beside}" if beside else ""
    reading.unit = time_unit or next(iter(units), None)
    if time_unit and not any(found[0].units):
        _check_bare_numbers(reading, columns[0], time_unit)
    if time_unit is None:
        if len(units) > 1 or _CLOCK_FACE in units:
            raise ModelError(
                f"the times are in {listing(sorted(units))}{source}, so say which unit you want: "
                + hints.option("time_unit", "hours")
            )
        if beside:
            reading.say(f"in {units.pop()}{source}")
        return [each.values for each in found]
    if units <= {time_unit}:
        reading.say(f"{'in' if units else 'taken to be in'} {time_unit}{source}")
    else:
        reading.say(f"{listing(sorted(units))}{source} turned into {time_unit}")
    # A column with no unit of its own, such as the entries, has that of the times.
    seconds: dict[str | None, float] = {_CLOCK_FACE: 1, **SECONDS}  # type: ignore[dict-item]
    shared = set(found[0].units) - {None, _CLOCK_FACE}
    seconds[None] = seconds[shared.pop() if len(shared) == 1 else time_unit]
    return [
        values * (np.array([seconds[unit] for unit in own]) / SECONDS[time_unit])
        for values, own in found
    ]
