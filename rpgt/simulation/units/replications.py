"""Whole replications of a plant, each from its start."""

import math
from typing import Any, NamedTuple

import numpy as np

from rpgt.core import limits
from rpgt.core.errors import LimitError, no_time_passes
from rpgt.core.extras import install_command
from rpgt.core.tasks import interruptible
from rpgt.simulation.study import USUAL_EVENTS
from rpgt.simulation.units.moves import begin, drawn_way, make_move, settle
from rpgt.simulation.units.records import WEAR, Run, compiled, lent, own_copy
from rpgt.simulation.units.timing import clear_totals, shift_time, total_by

_SECONDS_PER_EVENT = 3e-5  # in Python
_SLOWNESS = 100  # of Python, beside the compiled loops


class Seen(NamedTuple):
    """By replication and time: each tally's level, and its total. Then, by replication, when it
    first failed, when it ended, and its events. Last, how often each member was seen to wear.
    """

    levels: np.ndarray
    totals: np.ndarray
    failed: np.ndarray
    ended: np.ndarray
    events: np.ndarray
    wearing: np.ndarray


@compiled.inner
def _copy_rows(target: Any, place: int, source: Any, origin: int, count: int) -> None:
    for index in range(count):
        target[place * count + index] = source[origin * count + index]


@compiled.inner
def copy_state(target: Run, place: int, source: Run, origin: int, one: Run) -> None:
    """From state number `origin` of the source to a `place` of the target. `one` has just one."""
    _copy_rows(target.plant, place, source.plant, origin, 1)
    _copy_rows(target.members, place, source.members, origin, len(one.members))
    _copy_rows(target.timers, place, source.timers, origin, len(one.timers))
    _copy_rows(target.nodes, place, source.nodes, origin, len(one.nodes))
    _copy_rows(target.crews, place, source.crews, origin, len(one.crews))
    _copy_rows(target.tallies, place, source.tallies, origin, len(one.tallies))
    _copy_rows(target.queue, place, source.queue, origin, len(one.queue))


@compiled.inner
def restart(run: Run, new: Run, random: Any) -> None:
    copy_state(run, 0, new, 0, run)
    begin(run, random)
    clear_totals(run, 0.0)


@compiled
def _replicate(
    run: Run, new: Run, random: Any, times: Any, most_events: int, to_failure: bool, seen: Seen
) -> None:
    """Follow each replication through its row of times, or until it has failed."""
    run = lent(run)
    plant = run.plant[0]
    for row in range(len(times)):
        restart(run, new, random)
        passed, column, events = 0.0, 0, 0  # `passed` is what has been taken off the plant's time
        failed = math.inf if plant.is_up else 0.0
        wanted = times[row, 0]
        while events < most_events and not (to_failure and failed < math.inf):
            number = run.queue[1]
            due = run.members[number].due
            if passed + due > wanted * (1 + 1e-12) or due == math.inf:
                _note(run, seen, row, column, max(wanted - passed, plant.now))
                column += 1
                if column == times.shape[1]:
                    break
                wanted = times[row, column]
                continue
            plant.now = max(plant.now, due)
            if plant.now > plant.far:
                passed += shift_time(run)
            make_move(run, random, number, drawn_way(run, random, number))
            settle(run, random, 0.0)
            events += 1
            if not plant.is_up:
                failed = min(failed, passed + plant.now)
        is_through = column == times.shape[1]
        seen.ended[row] = wanted if is_through else passed + plant.now
        seen.failed[row], seen.events[row] = failed, events


@compiled.inner
def _note(run: Run, seen: Seen, row: int, column: int, time: float) -> None:
    for index in range(len(run.tallies)):
        seen.levels[row, column, index] = min(run.tallies[index].level, 1.0)
        seen.totals[row, column, index] = total_by(run, index, time)
    for index in range(len(seen.wearing)):
        seen.wearing[index] += run.members[index].open & WEAR > 0


def generator(seed: np.random.SeedSequence) -> np.random.Generator:
    return np.random.Generator(np.random.SFC64(seed))


def slowness() -> float:
    return 1 if compiled.available else _SLOWNESS


def usual_events() -> float:
    return USUAL_EVENTS / slowness()


def get_ready(events: float) -> None:
    """Have the loops compiled if so many events make that pay. Refuse what would take too long."""
    seconds = events * _SECONDS_PER_EVENT
    if not compiled.pays(seconds) and seconds > limits.PREDICTED_SECONDS:
        raise LimitError(
            f"this simulation would take about {seconds / 60:.0f} minutes. It is {_SLOWNESS} times "
            f"as fast with the extra 'large'. Run:\n{install_command('large')}"
        )


def call(loop: Any, *arguments: Any) -> None:
    """So that Ctrl-C can stop it, compiled or not."""
    if hasattr(loop, "py_func"):
        interruptible(loop, *arguments)
    else:
        loop(*arguments)


def replicated(
    new: Run,
    random: np.random.Generator,
    times: np.ndarray,
    most_events: float,
    *,
    to_failure: bool = False,
    with_wear: bool = False,
) -> Seen:
    """A replication for each row of rising times. One that reaches `most_events` ends early."""
    count, shape = len(times), (*times.shape, len(new.tallies))
    wearing = np.zeros(len(new.members) if with_wear else 0)
    failed, ended, events = np.zeros((3, count))
    seen = Seen(np.zeros(shape), np.zeros(shape), failed, ended, events, wearing)
    loop = _replicate
    runs = own_copy(loop, new), own_copy(loop, new)
    arguments = *runs, random, np.array(times, float, order="C"), int(most_events), to_failure, seen
    call(loop, *arguments)
    if np.any((seen.events >= most_events) & (seen.ended == 0)):
        raise no_time_passes()
    return seen
