"""Lives or repair times: each ended at a known time, or between two looks, or not yet."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from rpgt.core import hints
from rpgt.core.errors import ModelError, listing, warn
from rpgt.formats.records import headings
from rpgt.formats.records.dates import Calendar, has_dates, instant_column, spans
from rpgt.formats.records.quantities import (
    check_marks,
    checked_unit,
    durations,
    is_duration,
    is_number,
    numbers,
)
from rpgt.formats.records.roles import (
    Column,
    Doubt,
    Named,
    RecordReading,
    anything,
    expected_headings,
    plain,
)
from rpgt.formats.records.sources import Records, cells_of, is_table, read_records
from rpgt.model.reading import counted

ROLES = ("time", "event", "censored", "entry", "count", "lower", "upper", "unit", "start", "end")

ENDED, RIGHT, LEFT, INTERVAL = "ended", "censored", "left-censored", "in an interval"
_WORDS = {
    ENDED: "failed, fail, failure, f, event, ended, exact, observed, complete, completed, "
    "uncensored, not censored, dead, death, died, broken, repaired",
    RIGHT: "censored, censor, cens, c, suspended, suspension, s, right, right censored, running, "
    "working, operating, in service, ok, survived, survivor, alive, unfailed, not failed, runout",
    LEFT: "left, left censored",
    INTERVAL: "interval, interval censored",
}
_KINDS = {word: kind for kind, listed in _WORDS.items() for word in listed.split(", ")}
_MARKED = re.compile(r"(?P<sign>[<>])\s*(?P<after>.+)|(?P<before>.+?)\s*\+")
_TIME = headings.has_word("time times t")


class Lives(NamedTuple):
    """Each life ended after `lower`, and by `upper`; if they are equal, just then.

    It was watched from the age `entries`, and `counts` says how many there are like it.
    """

    lower: np.ndarray
    upper: np.ndarray
    entries: np.ndarray
    counts: np.ndarray

    @property
    def times(self) -> np.ndarray:
        """The age at which each was last seen."""
        return np.where(np.isinf(self.upper), self.lower, self.upper)


class ReadLives(NamedTuple):
    lives: Lives
    reading: str
    unit: str | None  # of time, if the records or the user state one


def read_lives(
    given: Any,
    beside: Mapping[str, Any],
    named: Named | None,
    calendar: Calendar,
    encoding: str | None,
) -> ReadLives:
    """`beside` has, by role, lists or headings that were given one by one."""
    calendar = calendar._replace(time_unit=checked_unit(calendar.time_unit))
    reading = _reading_of(given, beside, named, encoding)
    flag = _flag_column(reading)
    counts = _counts(reading)
    lower, upper, entries, marked = _ages(reading, calendar)
    is_empty = np.isnan(lower) & np.isnan(lower if upper is None else upper)
    if not is_table(given) and is_empty.any():
        raise ModelError(f"{reading.records.place(int(is_empty.argmax()))}the time is missing")
    kinds = _kinds(reading, flag, is_empty) if flag else marked
    if flag and np.any(clash := (marked != "") & (marked != kinds) & ~is_empty):
        raise ModelError(f"{flag.place(int(clash.argmax()))}the time's mark contradicts {flag}")
    if not flag and upper is None and not marked.any():
        reading.say("none censored")
    lower, upper = _ends(reading, lower, upper, kinds, is_empty)
    if column := reading.taken.get("unit"):
        reading.say(f"each row a time of its own, whatever its {column}")
    if column := reading.taken.get("count"):
        reading.say(f"{counted(int(np.nansum(counts[~is_empty])), 'unit')} by {column}")
    if is_table(given):
        upper = _without_zeros(reading, upper, is_empty)
    lives = _checked(reading, Lives(lower, upper, entries, counts), is_empty)
    return ReadLives(lives, reading.finish(lambda column: _doubt(reading, column)), reading.unit)


def _reading_of(
    given: Any, beside: Mapping[str, Any], named: Named | None, encoding: str | None
) -> RecordReading:
    """The table, with the lists that were given beside it as further columns."""
    beside = {role: each for role, each in beside.items() if each is not None}
    if is_table(given):
        expected = [each for each in beside.values() if isinstance(each, str)]
        records = read_records(given, [*expected_headings(named), *expected], encoding)
    elif named:
        raise ModelError("columns are those of a table, and these times are a plain list")
    else:
        records = Records({"times": cells_of("times", given)}, lambda row: f"record {row + 1}: ")
        beside["time"] = "times"
    for role, each in beside.items():
        if not isinstance(each, str):
            cells = cells_of(role, each)
            if len(cells) != len(records):
                raise ModelError(f"{role} must be a flat list, with one item for each record")
            beside[role] = f"{role}=" if role in records.columns else role
            records.columns[beside[role]] = cells
    if not len(records):
        raise ModelError("found no row of records below a row of headings")
    reading = RecordReading(records, named, ROLES)
    for role, heading in beside.items():
        reading.name(role, heading)
    return reading


def _kind_in_words(cell: Any) -> str | None:
    return _KINDS.get(plain(cell).replace("-", " "))


def _flag_column(reading: RecordReading) -> Column | None:
    """The column that says which times ended: by its heading, or by words that can only be that."""

    def is_flag(column: Column) -> bool:
        return len(column.distinct) <= 10 and not has_dates(column)

    def has_words(column: Column) -> bool:
        is_clear = any(len(str(cell)) > 1 for cell in column.filled[:10])
        return column.holds(_kind_in_words) and (is_clear or set(column.filled) == {"F", "S"})

    if not {"event", "censored"} & reading.taken.keys():
        _ = (
            reading.take("censored", headings.CENSORED)
            or reading.take("event", headings.reads("event"), headings.EVENT, content=is_flag)
            or reading.take("event", anything, content=has_words)
        )
    if reading.taken.get("event") and reading.taken.get("censored"):
        raise ModelError("give either event or censored, since each says what the other does")
    flag = reading.taken.get("censored") or reading.taken.get("event")
    if not reading.taken.keys() & {"event", "censored"}:
        for column in reading.candidates(headings.EITHER_FLAG):
            raise ModelError(
                f"{column} is 1 for a failure in some files, and for a censored time in others. "
                f"Say which: {hints.columns(event=column.heading)} or "
                + hints.columns(censored=column.heading)
            )
    return flag


def _kinds(reading: RecordReading, flag: Column, is_empty: np.ndarray) -> np.ndarray:
    """How each time ended."""
    role = "censored" if flag is reading.taken.get("censored") else "event"
    answers = flag.yes_or_no() or {}
    if flag.marks:
        answers = {cell: plain(cell) in flag.marks for cell in flag.distinct}
        if absent := set(flag.marks) - set(map(plain, flag.distinct)):
            raise ModelError(f"{flag} is never {listing(absent)}. It has {listing(flag.filled)}.")
    meaning = {cell: _kind_in_words(cell) or "" for cell in flag.distinct}
    meaning |= {cell: ENDED if yes == (role == "event") else RIGHT for cell, yes in answers.items()}
    kinds = flag.mapped(meaning)
    if np.any(unclear := (kinds == "") & ~is_empty):
        odd = [cell for cell in flag.filled if not meaning[cell] and plain(cell) not in ("0", "1")]
        raise flag.error(
            odd[0] if odd else flag.cells[int(unclear.argmax())],
            "does not say whether the time ended. Use 1 or 0, or Failed, Censored, Left or "
            "Interval; or list the values that mean yes: "
            + hints.columns(**{role: f"{flag.heading}=A|B"})
            + (". If it holds times, put them below the others." if _has_times(flag) else ""),
        )
    for kind in (ENDED, LEFT, INTERVAL, RIGHT):
        cells = [str(cell) for cell in flag.filled if meaning[cell] == kind]
        if cells and (kind != RIGHT or ENDED not in meaning.values()):
            shown = dict.fromkeys(plain(cell) if cell[0].isdigit() else cell for cell in cells)
            reading.say(f"{kind} where {flag} is {listing(shown, 6).replace(', ', ' or ')}")
    return kinds


def _is_whole(column: Column) -> bool:
    return column.holds(lambda cell: plain(cell).isdigit())


def _is_serial(column: Column) -> bool:
    """Whether it numbers the rows."""
    if not _is_whole(column) or len(column.filled) < len(column.cells):
        return False
    return set(np.diff([int(plain(cell)) for cell in column.cells]).tolist()) == {1}


def _counts(reading: RecordReading) -> np.ndarray:
    column = reading.take("count", headings.COUNT) or reading.take(
        "count",
        headings.reads("units, n"),
        content=lambda each: _is_whole(each) and not _is_serial(each),
    )
    if not column:
        return np.ones(len(reading.records))
    check_marks(reading, column)
    return numbers(column)


def _has_times(column: Column) -> bool:
    cells = [
        _MARKED.sub(r"\g<after>\g<before>", c) if isinstance(c, str) else c
        for c in column.filled[:5]
    ]
    return any(map(is_duration, cells)) and not has_dates(column)


def _time_column(reading: RecordReading) -> Column | None:
    """By its heading, or as the only column of numbers that could be times."""

    def is_time(heading: str) -> bool:
        is_edge = headings.START(heading) or headings.names_an_end(heading)
        return (_TIME(heading) or headings.DURATION(heading)) and not is_edge

    def could_be_times(column: Column) -> bool:
        is_label = headings.IDENTIFIER(column.heading) or headings.names_a_machine(column.heading)
        return _has_times(column) and not (is_label or column.yes_or_no() or _is_serial(column))

    if len(reading.unused) == 1 and not has_dates(*reading.unused.values()):
        return reading.take("time", anything)
    # Beside a start and an end, a column such as `year` or `labour hours` is something else.
    if reading.candidates(headings.START) and reading.candidates(headings.names_an_end):
        return reading.take("time", headings.reads("time"), headings.DURATION, content=_has_times)
    tests = (headings.reads("time"), is_time, headings.names_a_unit)
    return reading.take("time", *tests, content=_has_times) or reading.take(
        "time", anything, content=could_be_times
    )


def _from_start_to_end(reading: RecordReading, calendar: Calendar) -> np.ndarray:
    """Each time as the difference of two instants."""
    starts, ends = reading.candidates(headings.START), reading.candidates(headings.names_an_end)
    if starts and ends and not reading.taken.get("start") and _has_numbers_alone(starts):
        first, last = starts[0].heading, ends[0].heading
        raise ModelError(
            f"say what `{first}` and `{last}` are. Looks between which it ended: "
            f"{hints.columns(lower=first, upper=last)}. Ages between which it was watched: "
            f"{hints.columns(entry=first, time=last)}. Its start and end: "
            f"{hints.columns(start=first, end=last)}."
        )
    start, end = (
        instant_column(reading, "start", headings.START),
        instant_column(reading, "end", headings.names_an_end),
    )
    if not (start and end):
        raise reading.missing("the times", ["time"], ["lower", "upper"])
    begun, ended = spans(reading, start, end, calendar).columns
    if np.any(still_open := np.isnan(ended) & ~np.isnan(begun)):
        raise ModelError(
            f"{end.place(int(still_open.argmax()))}{end} has no date. If that time is still "
            "running, write when it was last seen, and mark it in a column censored."
        )
    return ended - begun


def _has_numbers_alone(columns: list[Column]) -> bool:
    return all(is_number(cell) for column in columns for cell in column.filled[:3])


def _without_marks(column: Column) -> tuple[Column, np.ndarray]:
    """`1000+` and `>1000` are censored, and `<100` is left-censored."""
    matches = {
        cell: match
        for cell in column.filled
        if isinstance(cell, str)
        and (cell[0] in "<>" or cell[-1] == "+")
        and (match := _MARKED.fullmatch(cell))
    }
    if not matches:
        return column, np.full(len(column.cells), "")
    kinds = {cell: LEFT if match["sign"] == "<" else RIGHT for cell, match in matches.items()}
    bare = {cell: match["after"] or match["before"] for cell, match in matches.items()}
    cells = [bare.get(cell, cell) for cell in column.cells]
    return replace(column, cells=cells), np.array([kinds.get(cell, "") for cell in column.cells])


def _ages(
    reading: RecordReading, calendar: Calendar
) -> tuple[np.ndarray, Any, np.ndarray, np.ndarray]:
    """The lower ends, the upper ends if any, the entries, and how marks say that each ended."""
    entry = reading.take("entry", headings.ENTRY)
    lower, upper = (
        reading.take(role, test, content=_has_times)
        for role, test in (
            ("lower", headings.names_a_lower_end),
            ("upper", headings.names_an_upper_end),
        )
    )
    if not ((lower and upper) or (reading.taken.get("start") and reading.taken.get("end"))):
        time = _time_column(reading)
        lower, upper = (lower, time) if lower else (time, upper)
        if not time and (lower or upper):
            raise reading.missing("the other end of the intervals", ["lower", "upper"])
    columns = {"entry": entry}
    marked = np.full(len(reading.records), "")
    if lower and upper:
        reading.say(f"time between {lower} and {upper}")
        columns = {"lower": lower, "upper": upper, **columns}
    elif lower:
        reading.say(f"time from {lower}")
        columns["lower"], marked = _without_marks(lower)
        columns = dict(reversed(columns.items()))
        if marked.any():
            reading.say("censored where it is marked by +, > or <")
    ages = {} if lower else {"lower": _from_start_to_end(reading, calendar)}
    if present := {role: column for role, column in columns.items() if column}:
        found = durations(reading, list(present.values()), calendar.time_unit)
        ages.update(zip(present, found, strict=True))
    if entry:
        reading.say(f"watched from the age in {entry}")
    entries = np.nan_to_num(ages.get("entry", np.zeros(len(marked))), posinf=np.inf)
    return ages["lower"], ages.get("upper"), entries, marked


def _ends(
    reading: RecordReading, lower: np.ndarray, upper: Any, kinds: np.ndarray, is_empty: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The two ends of each life, whichever way its keeper wrote a single time into two columns."""
    if upper is None:
        upper = lower
    lower, has_upper = np.where(np.isnan(lower), 0, lower), np.isfinite(upper)
    is_span = has_upper & (upper != lower)
    single = np.where(has_upper, upper, lower)
    is_open = (kinds == RIGHT) | ((kinds == "") & ~has_upper & (upper != lower))
    contradicted = (
        ((kinds == INTERVAL) & ~is_span)
        | (np.isin(kinds, [LEFT, RIGHT]) & is_span & (lower != 0))
        | ((kinds == ENDED) & np.isinf(upper) & (upper != lower))
    )
    if np.any(wrong := contradicted & ~is_empty):
        row = int(wrong.argmax())
        raise ModelError(
            f"{reading.records.place(row)}it is marked as {kinds[row]}, which its times "
            "contradict. An interval needs a lower and a greater upper end."
        )
    lower = np.select([kinds == LEFT, is_open], [0, single], lower)
    return lower, np.where(is_open, np.inf, single)


def _without_zeros(reading: RecordReading, upper: np.ndarray, is_empty: np.ndarray) -> np.ndarray:
    """A time of 0 was too short to record, so it ended before the shortest that was."""
    is_zero, others = (upper == 0) & ~is_empty, upper[(upper > 0) & np.isfinite(upper)]
    if not (is_zero.any() and len(others)):
        return upper
    said = f"{counted(int(is_zero.sum()), 'time')} of 0 taken as under {others.min():.6g}"
    reading.say(said)
    warn(f"{reading.records.place(int(is_zero.argmax()))}{said}, the shortest of the others")
    return np.where(is_zero, others.min(), upper)


def _checked(reading: RecordReading, lives: Lives, is_empty: np.ndarray) -> Lives:
    """Without the rows that say nothing. The first that cannot be right is named."""
    lower, upper, entries, counts = lives
    is_open = np.isinf(upper)
    for right, problem in (
        (np.isfinite(lower) & (lower >= 0) & (upper > 0), "the time must be a positive number"),
        (lower <= upper, "the upper end is below the lower"),
        (
            np.isfinite(counts) & (counts >= 0) & (counts == counts.round()),
            "the count must be a whole number",
        ),
        (
            (entries >= 0) & np.where(is_open, entries <= lower, entries < upper),
            "the entry must be from 0 to before the time",
        ),
    ):
        if not np.all(right := right | is_empty):
            row = int(right.argmin())
            used = listing(filter(None, reading.taken.values()))
            raise ModelError(f"{reading.records.place(row)}{problem} (read from {used})")
    reading.leave_out_rows(is_empty, "with no time", doubtful=True)
    reading.leave_out_rows(is_none := ~is_empty & (counts == 0), "with a count of 0")
    reading.leave_out_rows(is_new := ~is_empty & is_open & (lower == 0), "censored at the age 0")
    kept = ~(is_empty | is_none | is_new)
    if not kept.any():
        raise ModelError("there are no records with a time")
    return Lives(np.maximum(lower, entries)[kept], upper[kept], entries[kept], counts[kept])


def _doubt(reading: RecordReading, column: Column) -> Doubt | None:
    """What an unused column may be, that would change the fit."""
    heading, has_flag = column.heading, reading.taken.get("event") or reading.taken.get("censored")
    if not column.filled or _is_serial(column):
        return None
    is_counted = "count" not in reading.taken and _is_whole(column)
    if is_counted and headings.PERHAPS_COUNT(heading):
        return Doubt("a count", "count", is_clear=True)
    if headings.names_a_machine(heading) or headings.IDENTIFIER(heading):
        what = "a machine with several rows, whose times may be running totals"
        return Doubt(what, "unit") if column.repeats else None
    cut = [str(c) for c in column.filled[:50] if len(str(c)) > 1 and _kind_in_words(c) == RIGHT]
    if not has_flag and cut:
        return Doubt("a flag", "censored", is_clear=True, written=f"{heading}={'|'.join(cut)}")
    if not has_flag and headings.EVENT(heading):
        return Doubt("a flag", "event", is_clear=True)
    if column.yes_or_no() or (not has_flag and len(column.distinct) == 2 and column.repeats):
        return Doubt("a flag", "event")
    units = [cell for cell in column.filled[:50] if headings.unit_named(cell)]
    if (
        len(column.filled) > 1
        and 2 * len(units) >= len(column.filled[:50])
        and any(len(u) > 1 for u in units)
    ):
        return Doubt("a unit of time", "time", written="HEADING (hours)")
    tests = (_TIME, headings.DURATION, headings.names_a_unit, headings.START, headings.names_an_end)
    if any(test(heading) for test in tests) and _has_times(column):
        return Doubt("a time, or an age at entry", "time")
    if is_counted and column.distinct not in ([1], ["1"]):
        return Doubt("a count", "count")
    return None
