"""Which member is due next, and what has been earned until now."""

import math
from typing import Any

from rpgt.simulation.units.hazards import time_at
from rpgt.simulation.units.records import (
    ALWAYS,
    COMMON,
    KEPT,
    NONE,
    OFF,
    PAUSED,
    RUNNING,
    WAITING,
    WEAR,
    WORK,
    Run,
    compiled,
)

_TIE = 1e-11  # share of a time, by which each place in the order of the clocks delays it


@compiled.inner
def is_called(unit: Any) -> bool:
    return not unit.is_spare or unit.callers_down > 0


@compiled.inner
def schedule(run: Run, random: Any, number: int) -> None:
    """Start, pause or drop a member's clocks as its place now asks, and find its next event."""
    plant, member = run.plant[0], run.members[number]
    stage, unit = run.stages[member.stage], run.nodes[member.unit]
    is_posted = unit.is_hot or member.has_post
    opened = ALWAYS | (WORK if member.is_served else 0)
    if not (plant.is_stopped or unit.is_stuck):
        opened |= WEAR | COMMON if unit.is_hot or (is_posted and is_called(unit)) else WAITING
    held = opened | KEPT | (WORK if unit.resumes else 0) | (WEAR if is_posted else 0)
    rate = 0.0
    for index in range(stage.first_way, stage.end_rates):
        if run.ways[index].cause & opened:
            rate += run.ways[index].weight
    member.open, member.rate, member.next = opened, rate, NONE
    member.due = plant.now + random.standard_exponential() / rate if rate else math.inf
    member.key = member.due
    for clock in range(member.timers):
        timer, cause = (
            run.timers[member.first_timer + clock],
            run.uses[stage.first_use + clock].cause,
        )
        if not cause & held:
            timer.status = OFF
        elif cause & opened:
            _keep_running(run, random, timer)
            key = timer.due + _TIE * timer.rank * (timer.due + plant.tie)
            if key < member.key:
                member.due, member.key, member.next = timer.due, key, clock
        elif timer.status == RUNNING:
            timer.status, timer.due, timer.began = (
                PAUSED,
                timer.due - plant.now,
                timer.began - plant.now,
            )
    _requeue(run, number)


@compiled.inner
def _keep_running(run: Run, random: Any, timer: Any) -> None:
    if timer.status == OFF:
        timer.law, timer.next_law = timer.next_law, timer.usual_law
        timer.due, timer.began = time_at(run, timer.law, random.standard_exponential()), 0.0
    if timer.status != RUNNING:
        now = run.plant[0].now
        timer.status, timer.due, timer.began = RUNNING, timer.due + now, timer.began + now


@compiled.inner
def _requeue(run: Run, number: int) -> None:
    """Play the member's matches again, from its leaf of the tournament up to the root."""
    members, queue = run.members, run.queue
    place, winner, key = len(members) + number, number, members[number].key
    while place > 1:
        rival = queue[place ^ 1]
        other = members[rival].key
        winner, key = (rival, other) if other < key else (winner, key)
        place >>= 1
        queue[place] = winner


@compiled.inner
def shift_time(run: Run) -> float:
    """Make the present the time 0, so that a short repair after a long life keeps its digits."""
    now = run.plant[0].now
    for member in run.members:
        member.due -= now
        member.key -= now
    for timer in run.timers:
        if timer.status == RUNNING:
            timer.due -= now
            timer.began -= now
    for tally in run.tallies:
        tally.total += min(tally.level, 1.0) * (now - tally.since)
        tally.since = 0.0
    run.plant[0].now = 0.0
    return now


@compiled.inner
def set_level(run: Run, number: int, level: float) -> None:
    tally, now = run.tallies[number], run.plant[0].now
    tally.total += min(tally.level, 1.0) * (now - tally.since)
    tally.level, tally.since = level, now


@compiled.inner
def total_by(run: Run, number: int, time: float) -> float:
    """Up to a time before the next event."""
    tally = run.tallies[number]
    return tally.total + min(tally.level, 1.0) * (time - tally.since)


@compiled.inner
def clear_totals(run: Run, time: float) -> None:
    for tally in run.tallies:
        tally.total, tally.since = 0.0, time
