"""The columns of a log: which holds the time, the state and the machine, and what they say."""

import re
from collections import defaultdict
from typing import Any

import numpy as np

from rpgt.core.errors import ModelError, listing, unknown, warn
from rpgt.formats.records import headings
from rpgt.formats.records.dates import has_dates, has_instants, instant_column
from rpgt.formats.records.headings import has_word, reads
from rpgt.formats.records.roles import Column, Doubt, RecordReading, anything, plain
from rpgt.model.definition import Model
from rpgt.model.reading import counted

ROLES = ("time", "state", "unit", "start", "end")

_OUTAGE = has_word("fault failure outage down downtime alarm incident breakdown trip")
_GOES_DOWN = has_word("down failed failure fail fault trip tripped outage out")
_COMES_UP = has_word("up to back fixed repair return recovery recovered")
_NO_FAILURE = has_word("planned scheduled cancelled canceled preventive preventative maintenance")
_RUNS = has_word("run running runtime uptime operating operation production life lifetime")
_OF_A_ROW = has_word("event ticket order record row incident outage fault failure alarm log")


def time_column(reading: RecordReading) -> Column | None:
    tests = (reads("time, date"), reads("timestamp, datetime"), headings.INSTANT)
    both = reading.candidates(tests[0], has_instants)
    if "time" not in reading.taken and len(both) == 2 and not any(map(has_dates, both)):
        return reading.take("time", tests[0])  # neither can be told from the other
    return instant_column(reading, "time", *tests, headings.names_a_unit, reads("t, age")) or (
        reading.take("time", anything, content=has_dates)
    )


def outage_columns(
    reading: RecordReading, has_states: bool
) -> tuple[Column, Column | None, Column | None] | None:
    """The starts of a list of outages, and their ends or their lengths. None for another log."""

    def is_start(heading: str) -> bool:
        return headings.START(heading) and not headings.reads("duration")(heading)

    def is_length(heading: str) -> bool:
        return (
            headings.DURATION(heading)
            or has_word("length elapsed")(heading)
            or reads("repair time, time to repair")(heading)
        )

    def goes_down(heading: str) -> bool:
        return _GOES_DOWN(heading) and not (is_length(heading) or headings.IDENTIFIER(heading))

    def comes_up(heading: str) -> bool:
        return _COMES_UP(heading) and not (is_length(heading) or headings.unit_of(heading))

    def has_lengths(column: Column) -> bool:
        return has_instants(column) and not has_dates(column)

    if not {"start", "end"} & reading.taken.keys():
        has_time = "time" in reading.taken or reading.candidates(reads("time, timestamp"))
        has_end = reading.candidates(headings.names_an_end, has_instants)
        if has_states and (has_time or not (has_end or reading.candidates(is_start, has_instants))):
            return None
    end = instant_column(reading, "end", headings.names_an_end)
    if not end and not reading.taken.get("time"):
        end = instant_column(reading, "end", comes_up)
    length = None if end else reading.take("time", is_length, content=has_lengths)
    if not (end or length):
        return None
    start = instant_column(reading, "start", is_start, goes_down, headings.INSTANT)
    if not start:
        raise reading.missing("the starts of the outages", ["start"])
    if not has_states and (runs := [c for c in (start, end, length) if c and _RUNS(c.heading)]):
        raise ModelError(
            f"{listing(runs)} seems to be a time of running, and the rows would be taken for "
            "outages. If they are outages, rename it; if not, add a column state."
        )
    return start, end, length


class StateNames:
    """A state is known by its name or its label, in any letter case if that is clear."""

    def __init__(self, model: Model) -> None:
        self.model, self._alike = model, defaultdict(set)
        self._exact = {str(name): number for name, number in model.numbers.items()}
        for number, state in enumerate(model.states):
            for name in (state.name, *filter(None, [state.label])):
                self._alike[plain(name).replace(" ", "")].add(number)

    def find(self, name: Any) -> int | None:
        alike = self._alike[plain(name).replace(" ", "")]
        return self._exact.get(str(name), min(alike) if len(alike) == 1 else None)

    def are_in(self, column: Column) -> bool:
        return column.holds(lambda cell: self.find(cell) is not None)

    def numbers(self, column: Column) -> np.ndarray:
        """Each row's state, and -1 where it has none."""
        for cell in column.filled:
            if self.find(cell) is None:
                place = column.place(column.cells.index(cell))
                raise ModelError(place + unknown("state", cell, self.model.numbers))
        return column.mapped({"": -1} | {cell: self.find(cell) for cell in column.filled})


def begins_outage(cell: Any) -> bool | None:
    """True for `fault_start`, false for `fault_end`, and None for any other text."""
    text = str(cell)
    if _OUTAGE(text) and headings.START(text) != headings.names_an_end(text):
        return headings.START(text)
    return None


def has_outage_words(column: Column) -> bool:
    return column.holds(lambda cell: begins_outage(cell) is not None)


def state_column(reading: RecordReading, names: StateNames) -> Column | None:
    """The column whose values are the model's states. Numbers alone could be anything."""

    def has_names(column: Column) -> bool:
        in_words = not all(plain(cell).isdigit() for cell in column.filled[:20])
        return has_outage_words(column) or (in_words and names.are_in(column))

    tests = (reads("state"), headings.STATE, has_word("state status"))
    return reading.take("state", *tests, content=names.are_in) or reading.take(
        "state", anything, content=has_names
    )


def machines(reading: RecordReading) -> np.ndarray:
    """Each row's machine, numbered from 0."""

    def is_identifier(heading: str) -> bool:
        return has_word("id")(heading) and not _OF_A_ROW(heading)

    def is_no_unit_of_time(column: Column) -> bool:
        return not column.holds(lambda cell: len(str(cell)) > 1 and headings.unit_named(cell))

    tests = (reads("unit"), reads("machine"), reads("asset"), headings.names_a_machine)
    found = reading.candidates(headings.names_a_machine, is_no_unit_of_time)
    if "unit" not in reading.taken and len(found) > 1 and _name_the_same(found):
        reading.give("unit", found[:1])
    column = reading.take("unit", *tests, content=is_no_unit_of_time) or reading.take(
        "unit", reads("id"), is_identifier, content=lambda each: each.repeats
    )
    if not column:
        return np.zeros(len(reading.records), int)
    if "" in column.distinct and column.filled:
        raise ModelError(f"{column.place(column.cells.index(''))}the unit is missing")
    names = {cell: str(cell).removesuffix(".0") for cell in column.distinct}
    codes = {name: code for code, name in enumerate(dict.fromkeys(names.values()))}
    reading.say(f"{counted(len(codes), 'machine')} by {column}")
    _warn_of_look_alikes(list(codes))
    return column.mapped({cell: codes[name] for cell, name in names.items()})


def _warn_of_look_alikes(names: list[str]) -> None:
    spellings = defaultdict(list)
    for name in names:
        # 1-12 and 11-2 are two machines, so a mark between digits counts.
        spellings[re.sub(r"(?<!\d)[\W_]+|[\W_]+(?!\d)", "", name.casefold())].append(name)
    if alike := next((each for each in spellings.values() if len(each) > 1), None):
        warn(
            f"{listing(map(repr, alike))} are taken for different machines, though they look alike"
        )


def _name_the_same(columns: list[Column]) -> bool:
    """As a machine's number and its name do."""
    together = len(set(zip(*(each.cells for each in columns), strict=True)))
    return all(len(each.distinct) == together for each in columns)


def doubt(reading: RecordReading, column: Column) -> Doubt | None:
    """What an unused column may be, that would change the calibration."""
    heading, unit = column.heading, reading.taken.get("unit")
    if len(column.distinct) < 2:
        return None
    if headings.COUNT(heading) or headings.PERHAPS_COUNT(heading):
        return Doubt("a count")
    if column.yes_or_no() or headings.CENSORED(heading):
        return Doubt("a flag")
    if headings.STATE(heading) or has_word("from to")(heading):
        return Doubt("a state", "state")
    if len(column.distinct) < 20 and any(_NO_FAILURE(str(cell)) for cell in column.filled):
        return Doubt("a kind of outage, of which some are no failures")
    if not unit:
        is_remark = has_word("note notes comment comments remark remarks description")(heading)
        is_label = not has_instants(column) or column.holds(lambda cell: plain(cell).isdigit())
        is_single_outage = reading.taken.get("start") and reads("id")(heading)
        could_be = (column.repeats and is_label and not is_remark) or is_single_outage
        return Doubt("the machine", "unit") if could_be else None
    is_identifier = headings.names_a_machine(heading) or headings.IDENTIFIER(heading)
    may_name = (is_identifier and not _OF_A_ROW(heading)) or headings.PLACE(heading)
    pairs = set(zip(unit.cells, column.cells, strict=True)) if column.repeats and may_name else ()
    if len(pairs) > len(unit.distinct):
        return Doubt("a part of the machine's name", "unit", written=f"{heading}+{unit.heading}")
    return None
