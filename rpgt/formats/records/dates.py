"""Columns of instants: dates as people write them, dates kept as numbers, or plain times."""

import datetime
import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from rpgt.core import hints
from rpgt.core.errors import ModelError, listing, warn
from rpgt.formats.records.headings import SECONDS, HeadingTest, has_word
from rpgt.formats.records.quantities import (
    durations,
    is_duration,
    is_number,
    is_spreadsheet_duration,
    numbers,
)
from rpgt.formats.records.roles import Column, RecordReading, anything, joined
from rpgt.formats.tables.cells import OddCell

_EPOCH = datetime.datetime(1970, 1, 1)
_NEVER = 86400 * 365 * 200  # seconds after 1970
_CENTURY_TURNS = 69  # as in POSIX: 68 is 2068, and 69 is 1969
_THREE_NUMBERS = re.compile(r"(\d{1,4})[./ -] ?(\d{1,2})[./ -] ?(\d{1,4})\.?")
_TIME_OF_DAY = re.compile(
    r"T?(?<![\d:])(?P<hour>[01]?\d|2[0-4]):(?P<minute>[0-5]\d)(?::(?P<second>[0-6]\d(?:[.,]\d+)?))?"
    r"(?: ?(?P<half>[AaPp])\.?[Mm]\b\.?)?"
    r" ?(?P<zone>Z\b|UTC|GMT|[A-Z]{2,4}T\b)?"
    r" ?(?:(?P<sign>[-+])(?P<hours>\d\d?):?(?P<minutes>\d\d)?\b)?"
)
_DAY_FIRST, _MONTH_FIRST, _YEAR_FIRST = "day-month-year", "month-day-year", "year-month-day"


class Calendar(NamedTuple):
    """What the user said about the times."""

    time_unit: str | None = None
    day_first: bool | None = None
    year_first: bool = False


class Instants(NamedTuple):
    """Each column in the model's unit, NaN where it is empty, and how to write such a time."""

    columns: list[np.ndarray]
    written: Callable[[float], str]


class _Moment(NamedTuple):
    day: Any  # as it was written, or a date
    seconds: float  # since that day began
    zone: float | str | None  # seconds ahead of UTC, or a name that does not say how many


def _moment(cell: Any) -> _Moment:
    """A cell as its day and its time of day."""
    cell = cell.value if isinstance(cell, OddCell) else cell
    if isinstance(cell, str):
        with suppress(ValueError):
            cell = datetime.datetime.fromisoformat(cell)
    if isinstance(cell, datetime.datetime):
        seconds = 3600 * cell.hour + 60 * cell.minute + cell.second + cell.microsecond / 1e6
        offset = cell.utcoffset()
        return _Moment(cell.date(), seconds, None if offset is None else offset.total_seconds())
    if not isinstance(cell, str) or not (time := _TIME_OF_DAY.search(cell)):
        return _Moment(cell, 0, None)
    hour = int(time["hour"])
    if time["half"]:
        hour = hour % 12 + (12 if time["half"] in "Pp" else 0)
    seconds = (
        3600 * hour + 60 * int(time["minute"]) + float((time["second"] or "0").replace(",", "."))
    )
    zone: float | str | None = 0 if time["zone"] in ("Z", "UTC", "GMT") else time["zone"]
    if time["sign"]:
        zone = int(time["sign"] + "1") * (
            3600 * int(time["hours"]) + 60 * int(time["minutes"] or 0)
        )
    return _Moment(f"{cell[: time.start()]} {cell[time.end() :]}".strip(" ,"), seconds, zone)


@cache
def _day_in_words(text: str) -> datetime.date | None:
    """As `6 Jan 2025`. It must have a year, a month and a day, so two defaults must agree."""
    from dateutil import parser

    if len(text) > 60 or not re.search(r"[A-Za-z]{3}", text):
        return None
    try:
        first, second = (
            parser.parse(text, default=datetime.datetime(*default), dayfirst=True, ignoretz=True)
            for default in ((2000, 1, 1), (2004, 3, 3))
        )
    except (ValueError, OverflowError):
        return None
    return first.date() if first == second and first.time() == datetime.time() else None


def _day(written: Any, order: str) -> datetime.date | None:
    """None if it is no date when its numbers are taken in this order."""
    if not isinstance(written, str):
        return written if isinstance(written, datetime.date) else None
    if not (match := _THREE_NUMBERS.fullmatch(written)):
        return _day_in_words(written)
    if len(match[1]) > 2:
        order = _YEAR_FIRST
    parts = dict(zip(order.split("-"), map(int, match.groups()), strict=True))
    if parts["year"] < 100:
        parts["year"] += 2000 if parts["year"] < _CENTURY_TURNS else 1900
    try:
        return datetime.date(parts["year"], parts["month"], parts["day"])
    except ValueError:
        return None


def is_date(cell: Any) -> bool:
    if is_number(cell) and not (isinstance(cell, str) and _THREE_NUMBERS.fullmatch(cell)):
        return False
    if isinstance(cell, OddCell) and is_spreadsheet_duration(cell.value):
        return False
    day = _moment(cell).day
    return any(_day(day, order) for order in (_DAY_FIRST, _MONTH_FIRST, _YEAR_FIRST))


def has_dates(column: Column) -> bool:
    return any(map(is_date, column.filled[:3]))


def has_instants(column: Column) -> bool:
    return has_dates(column) or any(map(is_duration, column.filled[:3]))


def instant_column(reading: RecordReading, role: str, *tests: HeadingTest) -> Column | None:
    """The column of this role, which may be a day in one column and a time of day in another."""
    for test in () if role in reading.taken else tests:
        found = reading.candidates(test, has_instants)
        days = [each for each in found if has_dates(each)]
        hours = [each for each in found if each not in days and ":" in str(each.filled[0])]
        if len(days) == len(hours) == 1:
            return reading.give(role, days + hours)
        if len(days) == 1:
            return reading.give(role, days)
        if found:
            return reading.take(role, test, content=has_instants)
    return reading.taken.get(role)


def _days(
    columns: Sequence[Column], moments: dict[Any, _Moment], calendar: Calendar
) -> dict[Any, Any]:
    """Each written day as a date, in the one order of day, month and year that suits them all."""
    cells = {moment.day: cell for cell, moment in reversed(moments.items())}
    orders = [_DAY_FIRST, _MONTH_FIRST, _YEAR_FIRST]
    if calendar.year_first:
        orders = [_YEAR_FIRST]
    elif calendar.day_first is not None:
        orders = [_DAY_FIRST if calendar.day_first else _MONTH_FIRST]
    readings: dict[str, dict[Any, Any]] = {
        order: {written: _day(written, order) for written in cells} for order in orders
    }

    def error(written: set[Any], problem: str) -> ModelError:
        cell = next(cell for cell, moment in moments.items() if moment.day in written)
        return next(each for each in columns if cell in each.cells).error(cell, problem)

    misfits = {order: {w for w, day in days.items() if not day} for order, days in readings.items()}
    if all(misfits.values()):
        order = min(orders, key=lambda each: len(misfits[each]))
        raise error(misfits[order], f"is not a date such as 2025-03-14 09:30, or {order}")
    suited = {order: days for order, days in readings.items() if not misfits[order]}
    spans = {order: max(days.values()) - min(days.values()) for order, days in suited.items()}
    # Nearly any 14.03.25 could be a day of 2014. That is likely only if it draws the log together.
    if len(suited) > 1 and _YEAR_FIRST in suited:
        others = [span for order, span in spans.items() if order != _YEAR_FIRST]
        if spans[_YEAR_FIRST] >= min(others):
            del suited[_YEAR_FIRST]
    first, *rivals = suited.values()
    if differing := {w for w in cells if any(days[w] != first[w] for days in rivals)}:
        parts = [order.split("-")[0] for order in suited]
        raise error(
            differing,
            f"may have the {' or the '.join(parts)} first. Say which: "
            f"{' or '.join(map(_option_for, parts))}.",
        )
    return first


def _option_for(first: str) -> str:
    in_python = "day_first=False" if first == "month" else f"{first}_first=True"
    return hints.either(f"--{first}-first", in_python)


def _seconds_of_dates(columns: Sequence[Column], calendar: Calendar) -> list[np.ndarray]:
    """Since 1970. The watch, which is the last column if any, takes the zone of the log."""
    moments = {cell: _moment(cell) for column in columns for cell in column.filled}
    days = {
        written: 86400.0 * (day - _EPOCH.date()).days
        for written, day in _days(columns, moments, calendar).items()
    }
    logged = [each for each in columns if each.heading != "watch"] or columns
    zones = {moments[cell].zone for each in logged for cell in each.filled}
    if len({isinstance(zone, int | float) for zone in zones}) > 1:
        raise ModelError("some dates have a time zone, and some have none")
    if len(names := sorted(zone for zone in zones if isinstance(zone, str))) > 1:
        warn(f"the zones {listing(names)} are taken to be one. Write offsets such as +01:00.")
    usual = moments[logged[0].filled[0]].zone
    seconds = {"": np.nan}
    for cell, (day, of_day, zone) in moments.items():
        ahead = usual if zone is None or usual is None else zone
        seconds[cell] = days[day] + of_day - (ahead if isinstance(ahead, int | float) else 0)
    found = [column.mapped(seconds) for column in columns]
    # Databases write 9999-12-31 for a date that is not there yet.
    return [np.where(each > _NEVER, np.nan, each) for each in found]


def _from_digits(number: float) -> datetime.datetime:
    digits = f"{number:.0f}"
    if number % 1 or len(digits) not in (8, 12, 14) or digits[:2] not in ("19", "20"):
        raise ValueError(digits)
    return datetime.datetime.fromisoformat(f"{digits[:8]}T{digits[8:] or '00'}")


class _Code(NamedTuple):
    """A way to keep a date as a number, and the numbers that are then plausible."""

    name: str
    low: float
    high: float
    date: Callable[[float], datetime.datetime]


def _counting(origin: datetime.datetime, seconds: float) -> Callable[[float], datetime.datetime]:
    return lambda number: origin + datetime.timedelta(seconds=round(number * seconds, 3))


_SPREADSHEET = _Code(
    "a spreadsheet's dates", 25569, 73050, _counting(datetime.datetime(1899, 12, 30), 86400)
)
_CODES = (  # from about 1970 or 1990 to 2100
    _Code("dates written as yyyymmdd", 19000101, 21000101000000, _from_digits),
    _Code("seconds since 1970", 6e8, 4.1e9, _counting(_EPOCH, 1)),
    _Code("milliseconds since 1970", 6e11, 4.1e12, _counting(_EPOCH, 1e-3)),
    _Code("microseconds since 1970", 6e14, 4.1e15, _counting(_EPOCH, 1e-6)),
    _Code("nanoseconds since 1970", 6e17, 4.1e18, _counting(_EPOCH, 1e-9)),
    _SPREADSHEET,
)


def _code_of(column: Column) -> _Code | None:
    """The way in which its numbers could all be dates."""
    if column.unit or not is_number(column.filled[0]):
        return None
    with suppress(ModelError):
        ends = numbers(column, column.filled[:1])
        if not any(code.low <= ends[0] <= code.high for code in _CODES):
            return None
        values = numbers(column)
        values = np.unique(values[~np.isnan(values)])
        for code in (each for each in _CODES if each.low <= values[0] <= values[-1] <= each.high):
            with suppress(ValueError):
                for value in values if code.date is _from_digits else ():
                    code.date(value)
                return code
    return None


def _decoded(column: Column, code: _Code) -> Column:
    """With dates in place of its numbers."""
    values = numbers(column, [cell if is_number(cell) else "" for cell in column.cells])
    dates = {}
    for cell, value in dict(zip(column.cells, values, strict=True)).items():
        try:
            if value < code.low or value > code.high:
                raise ValueError(value)
            dates[cell] = cell if np.isnan(value) else code.date(value)
        except ValueError:
            raise column.error(cell, f"is not like the others, which are {code.name}") from None
    return replace(column, cells=[dates[cell] for cell in column.cells])


def instants(reading: RecordReading, columns: Sequence[Column], calendar: Calendar) -> Instants:
    """The columns on one axis of time. The first of them shows of which kind they are."""
    first, unit = columns[0], calendar.time_unit
    if not first.filled:
        raise ModelError(f"{first} is empty")
    if code := _code_of(first):
        says_date = has_word("date datetime timestamp")(first.heading)
        says_date = says_date or any(map(has_dates, columns[1:]))  # as a watch may have
        if unit and (says_date or code is not _SPREADSHEET):
            reading.say(f"as {code.name}")
            columns = [_decoded(each, code) for each in columns]
        elif says_date or code is not _SPREADSHEET:
            warn(
                f"{first} looks like {code.name}, but is taken as times in the model's unit. If "
                f"they are dates, give that unit: {hints.option('time_unit', 'hours')}"
            )
        elif unit and unit != "days":
            warn(
                f"{first} is taken to be in {unit}, though it looks like {code.name}. Say its "
                f"unit: {hints.columns(**{reading.role_of(first): f'{first.heading} (days)'})}"
            )
    if not has_dates(columns[0]):
        return Instants(_plain_times(reading, columns, unit), "{:,.10g}".format)
    if unit is None:
        raise ModelError(
            "the times are dates, so give the model's unit of time: "
            + hints.option("time_unit", "hours")
        )
    seconds, reading.unit = _seconds_of_dates(columns, calendar), unit
    origin = np.nanmin(seconds[0])
    reading.say(f"dates turned into {unit}")

    def written(time: float) -> str:
        moment = _EPOCH + datetime.timedelta(seconds=round(origin + time * SECONDS[unit]))
        return moment.isoformat(" ", "minutes")

    return Instants([(each - origin) / SECONDS[unit] for each in seconds], written)


def _plain_times(
    reading: RecordReading, columns: Sequence[Column], unit: str | None
) -> list[np.ndarray]:
    """Times since some origin. A time of day is none, since it starts again at midnight."""
    cell = columns[0].filled[0]
    if not is_duration(cell):
        raise columns[0].error(cell, "is neither a number nor a date such as 2025-03-14 09:30")
    found = durations(reading, columns, unit)
    is_clock = isinstance(cell, str) and ":" in cell and "day" not in cell
    if is_clock and np.nanmax(found[0]) * SECONDS[unit or ""] <= SECONDS["days"]:
        raise columns[0].error(
            cell,
            "is a time of day. Add its date: "
            + hints.columns(**{reading.role_of(columns[0]): f"DAY+{columns[0].heading}"}),
        )
    return found


def spans(
    reading: RecordReading, start: Column, end: Column, calendar: Calendar, *others: Column
) -> Instants:
    """`instants` of starts and ends. If both are times of one day, an end may be past midnight."""
    days = reading.candidates(anything, has_dates)
    if len(days) == 1 and all(map(_has_times_of_day, (start, end))):
        day = reading.give("day", days)
        start, end = joined([day, start]), joined([day, end])
    reading.say(f"from {start} to {end}")
    found = instants(reading, [start, end, *others], calendar)
    begun, ended, *_ = found.columns
    shares_day = "+" in start.heading and start.heading.split("+")[0] == end.heading.split("+")[0]
    if shares_day and np.any(overnight := ended < begun):
        ended[overnight] += SECONDS["days"] / SECONDS[calendar.time_unit or "days"]
        reading.say(f"{int(overnight.sum()):,} taken to end on the next day")
    return found


def _has_times_of_day(column: Column) -> bool:
    return not has_dates(column) and column.holds(lambda cell: ":" in str(cell))
