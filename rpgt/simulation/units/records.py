"""What the loops work on: a few arrays of records, which Python and Numba both can read.

A pair of fields such as `first_way` and `end_way` is a range in another array; where no array is
named, in `lists`. A diagram is simulated as a plant of one member, whose stages are its states.
"""

from collections.abc import Callable, Iterable
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np

from rpgt.core.compiling import Loops, borrowed
from rpgt.model import measures

compiled = Loops("rpgt.simulation.rare.splitting", forceinline=True)

# When a way is open, as bits. KEPT is for a clock that a stage pauses.
ALWAYS, WORK, WEAR, COMMON, WAITING, KEPT = 1, 2, 4, 8, 16, 32
OFF, RUNNING, PAUSED = 0, 1, 2  # of a timer
MEMBER, SWITCH, CALENDAR = 0, 1, 2  # a switch and a calendar move through stages as members do
UNIT, LEAST, SUM, NETWORK = 0, 1, 2, 3  # a node of the structure, by how it gets its capacity
NONE = -1
# The tallies that every plant has, in this order.
AVAILABILITY, UNAVAILABILITY, BUSY, TIME_UP, TIME_DOWN, VISITS, FAILURES, OUTAGES = range(8)
NAMES = (
    *("availability", "unavailability", "busy", measures.UP, measures.DOWN),
    *("visits", "failure_frequency", measures.OUTAGES),
)


def record(real: str = "", whole: str = "", flags: str = "") -> np.dtype:
    kinds = {"f8": real, "i4": whole, "?": flags}
    return np.dtype([(name, kind) for kind in kinds for name in kinds[kind].split()], align=True)


DTYPES = {
    "plant": record(
        "now far tie capacity",
        "touched tickets busy",
        "is_diagram stops has_capacities marks_visits is_up is_stopped may_switch has_tails",
    ),
    # `due` is the time of its next event, and `key` the same with ties broken. The event is the end
    # of the timer `next`, or with NONE one of the rates, which add up to `rate`.
    "members": record(
        "due key rate",
        "role unit first_stage stage first_timer timers next open ticket first_waiter end_waiter",
        "has_post is_served is_touched",
    ),
    # While it is paused, `due` and `began` count from the present.
    "timers": record("due began", "status law next_law usual_law rank"),
    "nodes": record(
        "capacity share switch",
        "form needs good posts posted crew failures callers_down first_member end_member "
        "switch_member first_input end_input first_parent end_parent first_above end_above "
        "first_spare end_spare first_link junctions",
        "is_up is_stale is_hot all_carry resumes is_spare was_called is_stuck is_switching "
        "lost_post is_tried",
    ),
    "crews": record("", "free waiting tally first_member end_member", "by_priority interrupts"),
    # `total` is up to the time `since`, from when it grows at `level`, or at 1 if that is more.
    "tallies": record("level since total"),
    # Its ways are the rates, then those of each own clock, then those of the calendars.
    "stages": record(
        "capacity start",
        "first_way end_rates first_dated end_way first_use first_earning end_earning",
        "is_up has_work",
    ),
    "uses": record("", "cause first_way end_way"),  # of one clock in one stage
    "ways": record(
        "weight",  # a rate, or a clock's probability
        "cause target calendar first_count end_count first_ended end_ended first_reset end_reset",
    ),
    "earnings": record("amount", "tally"),
    # `reach` and `mean` are set where the law's tail is forced.
    "laws": record("fixed reach mean", "first_knot end_knot", "has_atoms"),
    "knots": record("log_time log_hazard"),
}
CHANGING = ("plant", "members", "timers", "nodes", "crews", "tallies", "queue")


class Run(NamedTuple):
    """One replication. The arrays that are `CHANGING` are its state."""

    plant: Any  # one record
    members: Any
    timers: Any
    nodes: Any  # the units, and then the gates
    crews: Any
    tallies: Any
    queue: Any  # a tournament of the members: the winner at 1 is the one that is due first
    stages: Any
    uses: Any
    ways: Any
    earnings: Any
    laws: Any
    knots: Any
    lists: Any
    scratch: Any  # the touched members, and then room for the junctions of a network


@compiled.inner
def lent(run: Run) -> Run:
    """The same run, in the form in which it goes fastest from call to call."""
    return Run(
        borrowed(run.plant),
        borrowed(run.members),
        borrowed(run.timers),
        borrowed(run.nodes),
        borrowed(run.crews),
        borrowed(run.tallies),
        borrowed(run.queue),
        borrowed(run.stages),
        borrowed(run.uses),
        borrowed(run.ways),
        borrowed(run.earnings),
        borrowed(run.laws),
        borrowed(run.knots),
        borrowed(run.lists),
        borrowed(run.scratch),
    )


class Drafts:
    """The records while they are being written. Every field is 0 until it is set."""

    def __init__(self) -> None:
        self.rows: dict[str, list[dict[str, Any]]] = {name: [] for name in DTYPES}
        self.lists: list[int] = []

    def add(self, array: str, **fields: Any) -> int:
        self.rows[array].append(fields)
        return len(self.rows[array]) - 1

    def count(self, array: str) -> int:
        return len(self.rows[array])

    def listed(self, name: str, numbers: Iterable[int]) -> dict[str, int]:
        first = len(self.lists)
        self.lists += numbers
        return {f"first_{name}": first, f"end_{name}": len(self.lists)}

    def run(self) -> Run:
        self.add("timers")  # so that a member with no clock has one to look at
        arrays = {name: records(rows, DTYPES[name]) for name, rows in self.rows.items()}
        members, junctions = self.count("members"), arrays["nodes"]["junctions"].max(initial=0)
        return Run(
            **arrays,
            queue=np.tile(np.arange(members, dtype=np.int32), 2),
            lists=np.array(self.lists, np.int32),
            scratch=np.zeros(members + junctions, np.int32),
        )


def records(rows: list[dict[str, Any]], dtype: np.dtype) -> np.ndarray:
    array = np.zeros(len(rows), dtype)
    for name in set().union(*rows):
        array[name] = [row.get(name, 0) for row in rows]
    return array


class _Rows(list):
    """Records as Python's own objects, which it reads ten times as fast as NumPy's."""

    def __setitem__(self, index: Any, other: Any) -> None:
        vars(self[index]).update(vars(other))  # by value, as in an array


def _in_python(array: np.ndarray) -> list[Any]:
    if not (names := array.dtype.names):
        return array.tolist()
    return _Rows(SimpleNamespace(**dict(zip(names, row, strict=True))) for row in array.tolist())


def own_copy(loop: Callable[..., Any], arrays: Any) -> Any:
    """A named tuple of arrays, in the form that suits the loop as it is now."""
    return type(arrays)(*map(np.copy if hasattr(loop, "py_func") else _in_python, arrays))


def states_of(run: Run, count: int) -> Run:
    """Room for so many states, each a copy of the run's."""
    return run._replace(**{name: np.tile(getattr(run, name), count) for name in CHANGING})
