"""The history of a fleet: when each machine entered which state, and when it was watched."""

import itertools
from typing import NamedTuple

import numpy as np

from rpgt.core import hints
from rpgt.core.errors import ModelError
from rpgt.formats.records.roles import RecordReading
from rpgt.model.definition import Model

_MOST_TIED = 6  # rows at one instant whose orders are all tried


class History(NamedTuple):
    """Arrays by row. A machine's rows are together, and in order of time."""

    units: np.ndarray
    times: np.ndarray
    states: np.ndarray
    sources: np.ndarray  # the row of the records that it comes from
    entered: np.ndarray  # false where the row only marks a time, such as the end of the watch
    watched: np.ndarray  # false before the watch, where a row only gives the clocks their ages

    @classmethod
    def of(
        cls, units: np.ndarray, times: np.ndarray, states: np.ndarray, sources: np.ndarray
    ) -> "History":
        return cls(units, times, states, sources, *np.ones((2, len(times)), bool))

    def chosen(self, rows: np.ndarray) -> "History":
        return History(*(each[rows] for each in self))

    @property
    def is_first(self) -> np.ndarray:
        return np.diff(self.units, prepend=-1) != 0

    @property
    def is_last(self) -> np.ndarray:
        return np.diff(self.units, append=-1) != 0

    @property
    def lengths(self) -> np.ndarray:
        """The time to the machine's next row."""
        return np.where(self.is_last, 0, np.diff(self.times, append=0))

    @property
    def repeats(self) -> np.ndarray:
        """Whether a row has the state of the machine's row before."""
        return ~self.is_first & (self.states == np.roll(self.states, 1))


def moves_of(model: Model) -> set[tuple[int, int]]:
    return {(each.source, each.target) for each in model.transitions}


def in_order(rows: History, model: Model, reading: RecordReading) -> History:
    """Sorted by time. Rows of one instant keep their order if the log has one, oldest or newest
    first; else the diagram must show it.
    """
    rows = rows.chosen(np.argsort(rows.units, kind="stable"))
    lengths = rows.lengths
    if lengths.min() >= 0:
        return rows
    if lengths.max() <= 0:
        reading.say("newest first")
        return rows.chosen(np.lexsort((-rows.sources, rows.units)))
    reading.say("sorted by time")
    rows = rows.chosen(np.lexsort((rows.times, rows.units)))
    is_tied = (rows.lengths == 0) & ~rows.is_last
    edges = np.flatnonzero(np.diff(is_tied, prepend=False, append=False)).reshape(-1, 2)
    moves, is_first, is_last = moves_of(model), rows.is_first, rows.is_last
    for first, last in edges:
        tied = slice(first, last + 1)
        before = [] if is_first[first] else [rows.states[first - 1]]
        after = [] if is_last[last] else [rows.states[last + 1]]
        order = _only_order(
            before, rows.states[tied].tolist(), after, moves, is_last[last + len(after)]
        )
        if order is None:
            raise ModelError(
                f"{reading.records.place(rows.sources[last])}the rows are not in order, and this "
                "one has the time of another. If they are of several machines, name the column "
                f"that tells them apart: {hints.columns(unit='HEADING')}. If not, sort them."
            )
        rows.states[tied] = order
    return rows


def _only_order(
    before: list[int], tied: list[int], after: list[int], moves: set[tuple[int, int]], ends: bool
) -> tuple[int, ...] | None:
    """The one order of these states that the diagram allows. The last row may repeat a state."""
    orders = set()
    for order in itertools.permutations(tied) if len(tied) <= _MOST_TIED else ():
        *steps, final = itertools.pairwise([*before, *order, *after])
        if moves.issuperset(steps) and (final in moves or (ends and final[0] == final[1])):
            orders.add(order)
    return orders.pop() if len(orders) == 1 else None


def within(rows: History, starts: np.ndarray, ends: np.ndarray, initial: int) -> History:
    """With a row at the start and the end of each machine's watch, and none after it.

    Until its first row a machine is in the initial state.
    """
    rows, fleet = rows.chosen(rows.times <= ends[rows.units]), len(starts)
    marks = History(
        units=np.tile(np.arange(fleet), 2),
        times=np.append(starts, ends),
        states=np.full(2 * fleet, initial),
        sources=np.zeros(2 * fleet, int),
        entered=np.zeros(2 * fleet, bool),
        watched=np.ones(2 * fleet, bool),
    )
    rows = rows._replace(watched=rows.times > starts[rows.units])
    both = History(*map(np.concatenate, zip(rows, marks, strict=True)))
    order = np.lexsort((both.times, both.units))  # stable, so a mark follows the rows of its time
    both, is_mark = both.chosen(order), order >= len(rows.times)
    latest = np.maximum.accumulate(np.where(is_mark & ~both.is_first, 0, np.arange(len(order))))
    both = both._replace(states=both.states[latest], sources=both.sources[latest])
    # A machine's first row may only confirm the state that it was taken to be in.
    confirms = both.repeats & np.roll(is_mark & both.is_first, 1)
    return both._replace(entered=both.entered & ~confirms)
