"""Forced failures: splitting on the level, with each step up weighed by its hazard.

A run has a *ceiling*, and earns only while its level is not above that. What it would have earned
above is made up for by *children*. For a way with the hazard h, that leads above the ceiling to an
excursion which earns G,

    E Σ G over the times that the way is taken  =  E ∫ h(t) G(t) dt.

So the integral is sampled by `pools`, and no rare event is ever waited for. A child starts with the
way taken, has the new level as its ceiling, and ends when it is back at its parent's. Children have
children in higher pools, so the pools are run from below. The guide only spreads the effort: the
mean is right whatever it says. Laws, ages and calendars are those of the plain simulation.

M. and J. Villén-Altamirano, "RESTART: a method for accelerating rare event simulations", Queueing,
Performance and Control in ATM, 1991, 71-76, has runs that end below their threshold.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from rpgt.core.compiling import borrowed
from rpgt.simulation.rare import levels, pools
from rpgt.simulation.rare.levels import Guide, judge, pool_of
from rpgt.simulation.rare.pools import Pools, empty, in_hand, offer, offer_ways, revive
from rpgt.simulation.rare.tails import lateness, stretch
from rpgt.simulation.units.moves import drawn_way, make_move, settle
from rpgt.simulation.units.records import (
    DTYPES,
    NONE,
    Run,
    compiled,
    lent,
    own_copy,
    record,
    records,
    states_of,
)
from rpgt.simulation.units.replications import call, generator, replicated, restart
from rpgt.simulation.units.timing import clear_totals, shift_time, total_by

_BIAS = 0.5  # the least probability with which a switch fails in a forced move
_NO_CEILING = 2**30
_STRETCHES = 3  # times that a child draws long tails; each may double its weight
# `share` is its weight while it earns, and else 0. Its `ceiling` is not looked at before `start`.
_PATH = record("weight share start end passed", "floor ceiling member way row")


class Found(NamedTuple):
    """By replication: each tally's total in the window, with those of its children; its weighed
    first failures; when it failed itself; its cost at the start of the window; and its events,
    plain and guided. Then how often each way was taken, and how many runs did not end.
    """

    totals: Any
    deaths: Any
    failed: Any
    costs: Any
    events: Any
    made: Any
    endless: Any


@compiled.inner
def _set_share(run: Run, path: Any, found: Found, share: float) -> None:
    """Credit what was earned at the old share."""
    if share != path.share:
        now = run.plant[0].now
        for index in range(len(run.tallies) if path.share else 0):
            found.totals[path.row, index] += path.share * total_by(run, index, now)
        clear_totals(run, now)
        path.share = share


@compiled.inner
def _next_move(
    run: Run, kept: Run, guide: Guide, pools: Pools, random: Any, path: Any, found: Found
) -> None:
    """Let the time pass until the next event, or to the edge of the window, where no way is set."""
    plant, hand, number = run.plant[0], in_hand(pools), run.queue[1]
    due = max(run.members[number].due, plant.now)
    edge = max((path.start if path.start >= 0 else path.end) - path.passed, plant.now)
    hand.until, hand.floor, path.way = min(due, edge), path.ceiling, NONE
    if hand.until == math.inf:
        return
    if path.share:
        offer_ways(run, kept, guide, pools, random, path.weight, number if due < edge else NONE)
    plant.now = hand.until
    if due < edge:
        path.member, path.way = number, drawn_way(run, random, number)
        if path.share and pool_of(run, guide, number, path.way, path.ceiling)[0]:
            _set_share(run, path, found, 0.0)


@compiled.inner
def _follow(
    run: Run,
    kept: Run,
    guide: Guide,
    pools: Pools,
    random: Any,
    path: Any,
    most_events: int,
    to_failure: bool,
    found: Found,
) -> None:
    """A replication to the end of its window, or a child from its way until it is back."""
    plant, is_child = run.plant[0], path.floor != NONE
    stretches = _STRETCHES if is_child and plant.has_tails else 0
    for event in range(most_events):
        is_born = is_child and event == 0
        if not is_born:
            _next_move(run, kept, guide, pools, random, path, found)
        if path.way != NONE:
            make_move(run, random, path.member, path.way)
            path.weight *= settle(run, random, _BIAS if is_born else 0.0)
            path.share = path.weight if is_born else path.share
            found.made[path.way] += 1
            found.events[path.row, int(path.start < 0)] += 1
        elif path.start >= 0:
            path.start = -1.0
        elif not is_born:
            _set_share(run, path, found, 0.0)
            found.endless[0] += is_child
            return
        if to_failure and not plant.is_up:
            found.deaths[path.row] += path.share
            if not is_child:
                found.failed[path.row] = path.passed + plant.now
            return
        if stretches:
            factor = stretch(run, random, is_born)
            stretches -= factor != 1
            path.weight *= factor
            _set_share(run, path, found, path.weight if path.share else 0.0)
        if plant.now > plant.far:
            path.passed += shift_time(run)
        if path.start < 0 and not _goes_on(run, kept, guide, pools, random, path, found, is_born):
            return
    found.endless[0] += 1


@compiled.inner
def _goes_on(
    run: Run,
    kept: Run,
    guide: Guide,
    pools: Pools,
    random: Any,
    path: Any,
    found: Found,
    is_born: bool,
) -> bool:
    """After a move, the level says whether the run earns, and whether it has ended."""
    level, scale = max(judge(run, guide), 0), guide.scale[0]
    if math.isnan(found.costs[path.row]):
        found.costs[path.row] = scale.cost
    if is_born:
        path.ceiling = max(path.ceiling, level)
        path.ceiling = _NO_CEILING if path.ceiling >= scale.pools - 1 else path.ceiling
    if path.share and level > path.ceiling:  # by a step that was not foreseen, as at a calendar
        hand = in_hand(pools)
        hand.way, hand.clock, hand.floor, hand.is_due = NONE, NONE, path.ceiling, True
        hand.until, hand.importance = run.plant[0].now, math.exp(scale.base - scale.cost)
        hand.importance *= lateness(run, hand.until)
        offer(run, kept, pools, random, min(level, scale.pools - 1), path.weight)
    _set_share(run, path, found, path.weight if path.floor < level <= path.ceiling else 0.0)
    return level > path.floor and path.weight > 0


@compiled
def _split(
    run: Run,
    new: Run,
    kept: Run,
    guide: Guide,
    pools: Pools,
    paths: Any,
    random: Any,
    windows: Any,
    most_events: int,
    to_failure: bool,
    found: Found,
) -> None:
    """For each window, one replication and then the children in its pools."""
    run, kept, path = lent(run), lent(kept), paths[0]
    guide = Guide(
        borrowed(guide.scale), borrowed(guide.stages), borrowed(guide.nodes), borrowed(guide.inputs)
    )
    pools = Pools(borrowed(pools.pools), borrowed(pools.slots))
    size = len(pools.slots) // len(pools.pools)
    for row in range(len(windows)):
        empty(pools)
        for place in range(size - 1, len(pools.slots) - 1):
            slot, total = pools.slots[place], pools.pools[place // size].total
            path.row, path.passed, path.ceiling = row, 0.0, place // size
            if place < size:
                restart(run, new, random)
                path.weight, path.share, path.floor = 1.0, 0.0, NONE
                path.start, path.end = windows[row, 0], windows[row, 1]
                if to_failure and not run.plant[0].is_up:
                    found.failed[row] = 0.0
                    break
            elif total > 0:
                revive(run, kept, slot, place, random)
                path.weight = path.share = total / size / slot.importance
                path.member, path.way, path.floor = slot.member, slot.way, slot.floor
                path.start, path.end = -1.0, math.inf
            else:
                continue
            _follow(run, kept, guide, pools, random, path, most_events, to_failure, found)


def split(
    new: Run,
    guide: Guide,
    slots: int,
    random: np.random.Generator,
    windows: np.ndarray,
    most_events: float,
    *,
    to_failure: bool,
) -> Found:
    """A replication for each row of `windows`, with so many `slots` for each level."""
    loop, count, depth = _split, len(windows), int(guide.scale[0]["pools"])
    found = Found(
        np.zeros((count, len(new.tallies))),
        np.zeros(count),
        np.full(count, math.inf),
        np.full(count, math.nan),
        np.zeros((count, 2)),
        np.zeros(len(new.ways)),
        np.zeros(1),
    )
    room = Pools(
        np.zeros(depth, pools.DTYPES["pools"]), np.zeros(depth * slots + 1, pools.DTYPES["slots"])
    )
    copies = (
        own_copy(loop, each) for each in (new, new, states_of(new, depth * slots), guide, room)
    )
    path = own_copy(loop, Pools(np.zeros(1, _PATH), np.zeros(0)))[0]
    windows = np.array(windows, float, order="C")
    call(loop, *copies, path, random, windows, int(most_events), to_failure, found)
    return found


@compiled.rehearsal
def _rehearse() -> None:
    """With no replications, the arrays need only have their types."""
    numbers, random = np.zeros(1, np.int32), generator(np.random.SeedSequence(0))
    arrays = {name: np.zeros(1, dtype) for name, dtype in DTYPES.items()}
    new = Run(**arrays, queue=numbers, lists=numbers, scratch=numbers)
    parts = {name: records([{}], dtype) for name, dtype in levels.DTYPES.items()}
    parts["scale"]["pools"] = 1
    replicated(new, random, np.zeros((0, 1)), 1)
    split(new, Guide(**parts, inputs=numbers), 2, random, np.zeros((0, 2)), 1, to_failure=False)
