"""For each level, a sample of the ways in which a replication might have entered it.

A way that is open from s to t is *offered* with the mass w × (H(t) − H(s)): the weight of the run,
times the number of times that the way is expected. Each slot of the level's pool keeps one offer,
with a probability in proportion to mass × importance, and stands for its share of them all.

M. T. Chao, "A general purpose unequal probability sampling plan", Biometrika 69(3), 1982, 653-656.
"""

import math
from typing import Any, NamedTuple

from rpgt.simulation.rare.levels import Guide, pool_of
from rpgt.simulation.rare.tails import lateness
from rpgt.simulation.units.hazards import hazard_by, time_at
from rpgt.simulation.units.records import NONE, RUNNING, Run, compiled, record
from rpgt.simulation.units.replications import copy_state
from rpgt.simulation.units.timing import clear_totals, schedule, shift_time

DTYPES = {
    # A slot takes the offer with which the pool's `total` passes its `threshold`.
    "pools": record("total least_threshold"),
    # The way is taken between the state's own time and `until`: by the hazard of a `clock`, at a
    # steady rate, or right then if it `is_due`. The run ends at or below the level `floor`.
    "slots": record("threshold importance until", "member way clock floor", "is_due"),
}


class Pools(NamedTuple):
    """The slots of each pool follow those of the one before. One more is the offer in hand."""

    pools: Any
    slots: Any


@compiled.inner
def empty(pools: Pools) -> None:
    for pool in pools.pools:
        pool.total = pool.least_threshold = 0.0
    for slot in pools.slots:
        slot.threshold = 0.0


@compiled.inner
def in_hand(pools: Pools) -> Any:
    return pools.slots[len(pools.slots) - 1]


@compiled.inner
def offer(run: Run, kept: Run, pools: Pools, random: Any, level: int, mass: float) -> None:
    """Offer the way in hand, from the run's present state, to the pool of a level."""
    pool, size = pools.pools[level], len(pools.slots) // len(pools.pools)
    pool.total += mass * in_hand(pools).importance
    if pool.total > pool.least_threshold:
        pool.least_threshold = math.inf
        for place in range(level * size, (level + 1) * size):
            if pool.total > pools.slots[place].threshold:
                pools.slots[place] = in_hand(pools)
                pools.slots[place].threshold = pool.total / (1 - random.random())
                copy_state(kept, place, run, 0, run)
            pool.least_threshold = min(pool.least_threshold, pools.slots[place].threshold)


@compiled.inner
def offer_ways(
    run: Run, kept: Run, guide: Guide, pools: Pools, random: Any, weight: float, firing: int
) -> None:
    """Offer each way that leads above the floor in hand, up to the time in hand.

    A clock with atoms has no hazard, so its ways are offered as it fires, at the member `firing`.
    """
    hand, now = in_hand(pools), run.plant[0].now
    late = lateness(run, hand.until)
    for number in range(len(run.members)):
        member = run.members[number]
        stage = run.stages[member.stage]
        for clock in range(NONE, member.timers):
            first, end, expected = stage.first_way, stage.end_rates, hand.until - now
            timer, hand.is_due = run.timers[member.first_timer + max(clock, 0)], False
            if clock != NONE:
                use = run.uses[stage.first_use + clock]
                hand.is_due = run.laws[timer.law].has_atoms
                is_firing = number == firing and clock == member.next
                if timer.status != RUNNING or (hand.is_due and not is_firing):
                    continue
                first, end, expected = use.first_way, use.end_way, 1.0 if hand.is_due else -1.0
            for way in range(first, end):
                if not run.ways[way].cause & member.open:
                    continue
                level, hand.importance = pool_of(run, guide, number, way, hand.floor)
                if level and expected < 0:
                    expected = hazard_by(run, timer.law, hand.until - timer.began)
                    expected = max(expected - hazard_by(run, timer.law, now - timer.began), 0.0)
                if level:
                    hand.member, hand.way, hand.clock = number, way, clock
                    hand.importance *= late
                    offer(run, kept, pools, random, level, weight * expected * run.ways[way].weight)


@compiled.inner
def revive(run: Run, kept: Run, slot: Any, place: int, random: Any) -> None:
    """The slot's state, at the time of its way. What is left of each clock is drawn again, so that
    slots which took the same offer go their own ways.
    """
    copy_state(run, 0, kept, place, run)
    plant = run.plant[0]
    time = slot.until if slot.is_due else plant.now + random.random() * (slot.until - plant.now)
    if slot.clock != NONE and not slot.is_due:
        timer = run.timers[run.members[slot.member].first_timer + slot.clock]
        low = hazard_by(run, timer.law, plant.now - timer.began)
        high = hazard_by(run, timer.law, slot.until - timer.began)
        time = timer.began + time_at(run, timer.law, low + random.random() * (high - low))
    plant.now = min(max(time, plant.now), slot.until)
    shift_time(run)
    clear_totals(run, 0.0)
    for timer in run.timers:
        if timer.status == RUNNING and not run.laws[timer.law].has_atoms:
            hazard = hazard_by(run, timer.law, -timer.began) + random.standard_exponential()
            timer.due = max(timer.began + time_at(run, timer.law, hazard), 0.0)
    for number in range(len(run.members)):
        schedule(run, random, number)
