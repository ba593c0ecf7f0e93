"""A history from outages, each with a start and an end, which may overlap."""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from rpgt.core import hints
from rpgt.core.errors import ModelError, listing
from rpgt.formats.records.history import History, moves_of
from rpgt.formats.records.roles import RecordReading
from rpgt.model.definition import Model
from rpgt.model.reading import counted


class Outage(NamedTuple):
    """The start is −∞ if it began before the records, and the end ∞ if it outlasts them."""

    unit: int
    start: float
    end: float
    state: int
    source: int  # its row in the records


def state_of_an_outage(model: Model) -> int:
    """The one state to which a failure leads from the initial state."""
    targets = set(model.targets(model.initial)) - {model.initial}
    down = [number for number, state in enumerate(model.states) if not state.up]
    if len(targets) != 1 or down != list(targets):
        names = listing(repr(s.name) for n, s in enumerate(model.states) if n != model.initial)
        raise ModelError(
            f"the outages do not say which of the states {names} they are. Add a column state, or "
            f"name it: {hints.columns(state='HEADING')}"
        )
    return down[0]


def paired(rows: History, initial: int) -> tuple[list[Outage], list[int]]:
    """Each row in the initial state ends the oldest open outage, and any other row begins one.

    Also gives the rows that end none, by their number here.
    """
    rows_in_order = np.lexsort((rows.states == initial, rows.times, rows.units))
    outages, loose = [], []
    still_open: deque[Outage] = deque()
    for row in rows_in_order.tolist():
        unit, time, state = int(rows.units[row]), float(rows.times[row]), int(rows.states[row])
        while still_open and still_open[0].unit != unit:
            outages.append(still_open.popleft())
        if state != initial:
            still_open.append(Outage(unit, time, math.inf, state, int(rows.sources[row])))
        elif still_open:
            outages.append(still_open.popleft()._replace(end=time))
        else:
            loose.append(row)
    return [*outages, *still_open], loose


def _runs(outages: list[Outage]) -> list[list[Outage]]:
    """The outages of each machine that overlap or touch."""
    runs: list[list[Outage]] = []
    reach = -math.inf
    for each in sorted(outages):
        if not runs or each.unit != runs[-1][0].unit or each.start > reach:
            runs.append([])
            reach = each.end
        runs[-1].append(each)
        reach = max(reach, each.end)
    return runs


def _entries(run: list[Outage], model: Model, moves: set[tuple[int, int]]) -> list[Outage]:
    """The outages of a run that change the state, each with the time of that as its start.

    Of those that are open, a down one holds before an up one, and then the latest. If the diagram
    has no such move, the state stays.
    """
    entries = run[:1]
    if len({each.state for each in run}) == 1:
        return entries
    waiting, still_open = deque(run), list[Outage]()
    for time in sorted({time for each in run for time in (each.start, each.end)}):
        while waiting and waiting[0].start <= time:
            still_open.append(waiting.popleft())
        if still_open := [each for each in still_open if each.end > time]:
            ruling = max(still_open, key=lambda each: (not model.states[each.state].up, each.start))
            if ruling.state != entries[-1].state and (entries[-1].state, ruling.state) in moves:
                entries.append(ruling._replace(start=time))
    return entries


def history_of(outages: list[Outage], model: Model, reading: RecordReading) -> History:
    """Outages that overlap are one. Between outages a machine is in the initial state."""
    rows, merged, moves = [], 0, moves_of(model)
    for run in _runs(outages):
        entries = _entries(run, model, moves)
        merged += max(len(run) - len(entries), 0)
        rows += [(each.unit, each.start, each.state, each.source) for each in entries]
        last = max(run, key=lambda each: each.end)
        if last.end < math.inf:
            rows.append((last.unit, last.end, model.initial, last.source))
    overlaps = f", of which {merged:,} overlap or touch another and were merged" if merged else ""
    reading.say(counted(len(outages), "outage") + overlaps)
    units, times, states, sources = np.array(rows, float).reshape(-1, 4).T
    return History.of(units.astype(int), times, states.astype(int), sources.astype(int))
