"""A log as a history: of changes of state, of outages, or of inspections."""

import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from rpgt.core import hints, limits
from rpgt.core.errors import LimitError, ModelError, unknown, warn
from rpgt.formats.records import headings, log_columns
from rpgt.formats.records.dates import Calendar, has_dates, instants, spans
from rpgt.formats.records.history import History, in_order, moves_of, within
from rpgt.formats.records.log_columns import StateNames
from rpgt.formats.records.outages import Outage, history_of, paired, state_of_an_outage
from rpgt.formats.records.quantities import checked_unit, durations
from rpgt.formats.records.roles import Column, Named, RecordReading, expected_headings
from rpgt.formats.records.sources import cells_of, read_records
from rpgt.model.definition import Model
from rpgt.model.reading import counted

OBSERVED = ("changes", "outages", "inspections")


class LogOptions(NamedTuple):
    """The arguments of `calibrate` that say how to read."""

    columns: Named | None
    calendar: Calendar
    watch: Any
    fleet: int | None
    observed: str | None
    encoding: str | None


class ReadLog(NamedTuple):
    history: History
    place: Callable[[int], str]  # how a message names a row of the history
    reading: str


def read_log(given: Any, model: Model, options: LogOptions) -> ReadLog:
    """From a file, a DataFrame, a mapping of columns, or a list of records or of (start, end)."""
    if options.observed not in (None, *OBSERVED):
        raise ModelError(unknown("kind of log", options.observed, OBSERVED))
    if isinstance(given, list | tuple) and not all(isinstance(each, Mapping) for each in given):
        if not all(isinstance(each, list | tuple) and len(each) in (2, 3) for each in given):
            raise ModelError("a list of outages has (start, end) or (start, end, state) for each")
        given = [dict(zip(("start", "end", "state"), each, strict=False)) for each in given]
    records = read_records(given, expected_headings(options.columns), options.encoding)
    reader = _Reader(RecordReading(records, options.columns, log_columns.ROLES), model, options)
    history = reader.history()
    reading = reader.reading.finish(lambda column: log_columns.doubt(reader.reading, column))
    return ReadLog(history, lambda row: records.place(history.sources[row]), reading)


class _Reader:
    """Turns the rows into a history, and says on the way what it takes them for."""

    def __init__(self, reading: RecordReading, model: Model, options: LogOptions) -> None:
        self.reading, self.model, self.options = reading, model, options
        self.calendar = options.calendar._replace(
            time_unit=checked_unit(options.calendar.time_unit)
        )
        self.names = StateNames(model)
        self.watch: tuple[float, float] | None = None
        self.written: Callable[[float], str] = str

    def history(self) -> History:
        """By the kind of log that the columns show."""
        reading = self.reading
        if not len(reading.records):
            return self._of_no_rows()
        state = log_columns.state_column(reading, self.names)
        has_states = bool(state or reading.candidates(headings.reads("state")))
        if columns := log_columns.outage_columns(reading, has_states):
            if self.options.observed == "inspections":
                raise ModelError("inspections have a time and a state, not a start and an end")
            return self._of_outages(
                *columns, state or reading.take("state", headings.reads("state"))
            )
        time = log_columns.time_column(reading) or reading.take("time", headings.DURATION)
        state = state or reading.take("state", headings.reads("state"), headings.STATE)
        if not (time and state):
            what = "the states, or the ends of outages," if time else "the times"
            raise reading.missing(what, ["time", "state"], ["start", "end"])
        if headings.DURATION(time.heading) and not has_dates(time):
            return self._of_stays(time, state)
        reading.say(f"time from {time}")
        (times,) = self._instants(time)
        if not self.names.are_in(state) and log_columns.has_outage_words(state):
            return self._of_outage_words(times, state)
        reading.say(f"state from {state}")
        rows = self._rows(times, self.names.numbers(state))
        if self.options.observed == "inspections":
            return self._of_inspections(rows)
        if self.options.observed == "outages":
            outages, _ = paired(rows, self.model.initial)
            return self._watched_outages(outages, rows, is_whole=True)
        return self._of_changes(rows, time)

    def _instants(self, start: Column, end: Column | None = None) -> list[np.ndarray]:
        """The columns in the model's unit. The watch is read with them, so it is read alike."""
        watch = [] if self.options.watch is None else [self._watch_column()]
        if end:
            found = spans(self.reading, start, end, self.calendar, *watch)
        else:
            found = instants(self.reading, [start, *watch], self.calendar)
        if watch:
            first, last = found.columns.pop()
            if not -math.inf < first < last < math.inf:
                raise ModelError("the watch must start before it ends")
            self.watch = first, last
        self.written = found.written
        return found.columns

    def _watch_column(self) -> Column:
        ends = self.options.watch
        if isinstance(ends, str) or not hasattr(ends, "__len__") or len(ends) != 2:
            raise ModelError("watch is a start and an end, as (0, 8760)")
        return Column("watch", cells_of("watch", ends), lambda row: "", self.calendar.time_unit)

    def _rows(self, times: np.ndarray, states: np.ndarray) -> History:
        """As they stand. Only an inspection can be left out without breaking the history."""
        rows = History.of(log_columns.machines(self.reading), times, states, np.arange(len(times)))
        for is_missing, what in ((~np.isfinite(times), "time"), (states < 0, "state")):
            if self.options.observed == "inspections":
                self.reading.leave_out_rows(is_missing, f"with no {what}", doubtful=True)
            elif is_missing.any():
                place = self.reading.records.place(int(is_missing.argmax()))
                raise ModelError(f"{place}the {what} is missing")
        return rows.chosen(np.isfinite(times) & (states >= 0))

    def _of_no_rows(self) -> History:
        """No outage in a watch is a record too."""
        if self.options.watch is None or self.options.observed == "inspections":
            raise ModelError("the log has no rows. If nothing failed, give the watch.")
        self._instants(self._watch_column())
        return self._watched(History.of(*np.zeros((4, 0), int)), 1)

    def _of_changes(self, rows: History, time: Column) -> History:
        """Each row is an entry into a state. A last one that repeats the state ends the watch."""
        rows = in_order(rows, self.model, self.reading)
        rows = rows._replace(entered=~(rows.repeats & rows.is_last))
        if self.options.observed is None:
            self._doubt_changes(rows, time)
        machines = int(rows.units.max()) + 1
        firsts = rows.chosen(rows.is_first)
        if self.watch:
            is_late = (firsts.times > self.watch[0]) & (firsts.states == self.model.initial)
            if is_late.any():
                name = self.model.states[self.model.initial].name
                warn(
                    f"{self.reading.records.place(firsts.sources[is_late][0])}this machine's "
                    f"first row is {name!r}, and it is taken to have been so since the watch "
                    "began. If it was in repair or not yet there, that is wrong."
                )
        elif self.options.fleet is None:
            if len(rows.times) < 2:
                raise ModelError("the log needs at least two rows")
            if self.options.observed is None and not set(firsts.states) & set(self.model.starts):
                self._doubt_watch("each machine is watched from its first row to its last")
            elif self.options.observed is None and any(
                not self.model.states[state].up and state not in self.model.starts
                for state in set(firsts.states)
            ):
                self._doubt_watch("some machines are watched only from a failure")
            each = "each " if machines > 1 else ""
            self.reading.say(
                f"{each}watched from its first row to its last, {self._span(rows.times)}"
            )
            return rows
        return self._watched(rows, machines)

    def _span(self, times: Any) -> str:
        return f"{self.written(np.min(times))} to {self.written(np.max(times))}"

    def _doubt_watch(self, taken: str) -> None:
        warn(
            f"the log seems to hold faults only. The time before and after them is missing: "
            f"{taken}, and a machine that never failed is not counted. Give "
            + hints.either("--watch START,END and --fleet N.", "watch=(start, end) and fleet=.")
        )

    def _doubt_changes(self, rows: History, time: Column) -> None:
        """Warn if the rows look like inspections, or like outages that overlap."""
        loops = [source for source, target in moves_of(self.model) if source == target]
        idle = rows.repeats & ~rows.is_last & ~np.isin(rows.states, loops)
        gaps = rows.lengths[~rows.is_last]
        if self.model.discrete and np.all(gaps <= 1):
            return  # a row for every step hides nothing
        if idle.any():
            place = self.reading.records.place(rows.sources[idle.argmax()]).removesuffix(": ")
            sign = (
                f"the state stays the same in {counted(int(idle.sum()), 'row')}, first in {place}"
            )
        elif headings.has_word("inspection inspected visit survey")(time.heading):
            sign = f"the times are called {time}"
        elif self.model.is_markov and len(gaps) > 5 and np.ptp(gaps) < 1e-9 * gaps.max():
            sign = "the rows are evenly spaced"
        else:
            return
        warn(
            f"each row is taken as the very time of a change, but {sign}. Say what they are: "
            f"{hints.option('observed', 'inspections')}, outages (which may overlap) or changes."
        )

    def _of_stays(self, lengths: Column, state: Column) -> History:
        """Each row is a stay in a state, and follows the machine's row before it."""
        if (
            self.options.observed not in (None, "changes")
            or self.options.watch
            or self.options.fleet
        ):
            raise ModelError(
                f"{lengths} has the lengths of stays, which take no watch, fleet or observed"
            )
        self.reading.say(f"stays in {state}, one after another, for {lengths}")
        (spent,) = durations(self.reading, [lengths], self.calendar.time_unit)
        rows = self._rows(spent, self.names.numbers(state))
        if np.any(spent < 0):
            raise lengths.error(lengths.cells[int(np.argmax(spent < 0))], "is negative")
        rows = rows.chosen(np.argsort(rows.units, kind="stable"))
        ends = np.cumsum(rows.times)
        starts = rows._replace(times=np.append(0, ends[:-1]))
        lasts = rows._replace(times=ends, entered=~rows.entered).chosen(rows.is_last)
        both = History(*map(np.concatenate, zip(starts, lasts, strict=True)))
        self.reading.say("the last stay of a machine taken as cut short")
        return both.chosen(np.argsort(both.units, kind="stable"))

    def _of_inspections(self, rows: History) -> History:
        """Each row is the state that was found at a look."""
        if self.options.fleet is not None:
            raise ModelError("a machine that was never inspected says nothing, so drop the fleet")
        size = len(self.reading.records)
        if self.watch:
            inside = (rows.times >= self.watch[0]) & (rows.times <= self.watch[1])
            outside = np.isin(np.arange(size), rows.sources[~inside])
            self.reading.leave_out_rows(outside, "outside the watch")
            rows = rows.chosen(inside)
        rows = rows.chosen(np.lexsort((rows.times, rows.units)))
        if rows.is_last.all():
            raise ModelError(
                "no machine was inspected twice. If each was new at time 0, add that row; or "
                "give fit one look at each, marked Left or Right."
            )
        alone = np.isin(np.arange(size), rows.sources[rows.is_first & rows.is_last])
        self.reading.leave_out_rows(alone, "of a machine that was seen once")
        self.reading.say(f"as inspections, {self._span(rows.times)}")
        return rows

    def _of_outages(
        self, start: Column, end: Column | None, length: Column | None, state: Column | None
    ) -> History:
        """Each row is an outage. One with no end is still open."""
        if length:
            self.reading.say(f"from {start}, for {length}")
            (starts,) = self._instants(start)
            if not (length.unit or self.calendar.time_unit is None or ":" in str(length.filled[0])):
                warn(f"{length} names no unit, and is taken to be in {self.calendar.time_unit}")
            if self.calendar.time_unit is None and len({start.unit, length.unit} - {None}) > 1:
                raise ModelError(
                    f"{start} and {length} differ in unit, so give "
                    + hints.option("time_unit", "hours")
                )
            ends = starts + durations(self.reading, [length], self.calendar.time_unit)[0]
        else:
            starts, ends = self._instants(start, end)
        if state:
            self.reading.say(f"state from {state}")
            states = self.names.numbers(state)
        else:
            states = np.full(len(starts), state_of_an_outage(self.model))
        rows = self._rows(starts, states)
        if np.any(backwards := ends < starts):
            raise ModelError(f"{start.place(int(backwards.argmax()))}it ends before it starts")
        latest = np.full(rows.units.max() + 1, -np.inf)
        np.maximum.at(latest, rows.units, starts)
        if np.any(outlasting := np.isnan(ends) & (starts < latest[rows.units])):
            raise ModelError(
                f"{start.place(int(outlasting.argmax()))}it has no end, though the machine has "
                "later outages"
            )
        if still_open := int(np.isnan(ends).sum()):
            self.reading.say(f"{still_open:,} with no end, taken as still open")
        columns = (rows.units, starts, np.nan_to_num(ends, nan=np.inf), states, rows.sources)
        listed = list(map(Outage, *(each.tolist() for each in columns)))
        outages = [each for each in listed if each.state != self.model.initial]
        closed = rows._replace(times=ends).chosen(np.isfinite(ends))
        seen = History(*map(np.concatenate, zip(rows, closed, strict=True)))
        return self._watched_outages(outages, seen, is_whole=len(outages) < len(listed))

    def _of_outage_words(self, times: np.ndarray, words: Column) -> History:
        """Each row says that an outage starts, or that one ends."""
        down, initial = state_of_an_outage(self.model), self.model.initial
        starting = [cell for cell in words.filled if log_columns.begins_outage(cell)]
        self.reading.say(f"an outage starts where {words} is {' or '.join(starting)}")
        meaning = dict.fromkeys(words.filled, initial) | dict.fromkeys(starting, down) | {"": -1}
        rows = self._rows(times, words.mapped(meaning))
        outages, loose = paired(rows, initial)
        earliest = np.full(rows.units.max() + 1, np.inf)
        np.minimum.at(earliest, rows.units, times)
        for row in loose:
            if times[row] > earliest[rows.units[row]]:
                raise ModelError(f"{words.place(row)}an outage ends that has not started")
            outages.append(Outage(rows.units[row], -math.inf, times[row], down, row))
        if still_open := sum(each.end == math.inf for each in outages):
            warn(f"{counted(still_open, 'outage')} with no end: taken to last until the watch ends")
        return self._watched_outages(outages, rows, is_whole=False)

    def _watched_outages(self, outages: list[Outage], seen: History, *, is_whole: bool) -> History:
        """`seen` has every instant in the records. They are whole if they list good times too."""
        rows, machines = history_of(outages, self.model, self.reading), int(seen.units.max()) + 1
        if self.watch or self.options.fleet is not None or not is_whole:
            return self._watched(rows, machines, seen.times)
        starts, ends = np.full(machines, np.inf), np.full(machines, -np.inf)
        np.minimum.at(starts, seen.units, seen.times)
        np.maximum.at(ends, seen.units, seen.times)
        self.reading.say(f"each watched from its first row to its last, {self._span(seen.times)}")
        return within(rows, starts, ends, self.model.initial)

    def _watched(self, rows: History, machines: int, times: np.ndarray | None = None) -> History:
        """The whole fleet over one watch, which by default is as long as the log."""
        times, fleet = rows.times if times is None else times, self.options.fleet
        if fleet is None:
            fleet = machines
        elif not isinstance(fleet, int | np.integer) or fleet < machines:
            raise ModelError(f"the fleet must be a whole number, at least the log's {machines:,}")
        elif fleet > limits.FLEET:
            raise LimitError(f"a fleet may have at most {limits.FLEET:,} machines")
        elif fleet > machines == 1 and len(times) and not self.reading.taken.get("unit"):
            warn(
                "no column names the machine, so all rows are taken to be of one, and outages that "
                f"overlap are merged. Name it: {hints.columns(unit='HEADING')}"
            )
        if self.watch is None:
            self._doubt_watch("the watch is taken to run from the log's first time to its last")
        start, end = self.watch or (times.min(), times.max())
        if self.watch and len(times) and (times.max() < start or times.min() > end):
            raise ModelError(
                f"the log, {self._span(times)}, lies outside the watch, {self._span(self.watch)}"
            )
        of_fleet = f"a fleet of {fleet:,} " if fleet > machines else ""
        self.reading.say(f"{of_fleet}watched from {self._span([start, end])}")
        is_outside = np.isfinite(rows.times) & ((rows.times < start) | (rows.times > end))
        if outside := int(is_outside.sum()):
            self.reading.records.passed_over.append(
                f"{counted(outside, 'change')} outside the watch"
            )
        # An outage from before the records is new, for all that is known, when the watch starts.
        rows = rows._replace(
            times=np.where(np.isinf(rows.times), min(start, times.min(initial=start)), rows.times)
        )
        return within(rows, np.full(fleet, start), np.full(fleet, end), self.model.initial)
