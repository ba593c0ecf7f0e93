"""One event of a plant, by the rules of docs/plants.md.

Members take their ways, and are *touched*. Then the posts and the repairmen are dealt out and the
switches are tried, which may touch others. Last, each touched member gets its next event.
This is a check of the generator of diagrams, so it shares no code with that.
"""

from typing import Any

from rpgt.simulation.units import records
from rpgt.simulation.units.gates import at_most_one, set_unit
from rpgt.simulation.units.records import CALENDAR, COMMON, MEMBER, NONE, OFF, SWITCH, Run, compiled
from rpgt.simulation.units.timing import is_called, schedule, set_level


@compiled.inner
def begin(run: Run, random: Any) -> None:
    """Put each member into its first stage, or into one that is drawn by `start`."""
    for number in range(len(run.members)):
        member, draw = run.members[number], random.random()
        member.stage = member.first_stage
        while draw >= run.stages[member.stage].start:
            member.stage += 1
        run.nodes[member.unit].good += run.stages[member.stage].is_up
        _earn(run, run.stages[member.stage], 1.0)
        if run.stages[member.stage].has_work:
            _join_line(run, member)
        touch(run, number)
    settle(run, random, 0.0)


@compiled.inner
def drawn_way(run: Run, random: Any, number: int) -> int:
    """The way that a member takes when it is due."""
    member = run.members[number]
    stage = run.stages[member.stage]
    first, end, total = stage.first_way, stage.end_rates, member.rate
    if member.next != NONE:
        use = run.uses[stage.first_use + member.next]
        first, end, total = use.first_way, use.end_way, 1.0
    chosen, draw = first, total * random.random() if end > first + 1 else 0.0
    for index in range(first, end):
        if draw >= 0 and run.ways[index].cause & member.open:
            chosen, draw = index, draw - run.ways[index].weight
    return chosen


@compiled.inner
def is_idle(run: Run, number: int, way: int) -> bool:
    """Each working member has the common cause, but it counts only as that of the first."""
    if run.ways[way].cause == COMMON:
        for other in range(run.nodes[run.members[number].unit].first_member, number):
            if run.stages[run.members[other].stage].is_up and run.members[other].open & COMMON:
                return True
    return False


@compiled.inner
def make_move(run: Run, random: Any, number: int, way: int) -> None:
    """The member takes the way; with it all that share its cause, or wait for it as a calendar."""
    member = run.members[number]
    unit = run.nodes[member.unit]
    if is_idle(run, number, way):
        touch(run, number)
    elif run.ways[way].cause == COMMON:
        for other in range(unit.first_member, unit.end_member):
            if run.stages[run.members[other].stage].is_up:
                _take(run, other, way)
    else:
        _take(run, number, way)
    if member.role == SWITCH:
        _set_stuck(run, unit, is_stuck=False)
    for place in range(member.first_waiter, member.end_waiter if member.role == CALENDAR else 0):
        waiter, draw = run.members[run.lists[place]], random.random()
        stage, chosen = run.stages[waiter.stage], NONE
        for index in range(stage.first_dated, stage.end_way):
            dated = run.ways[index]
            if draw >= 0 and dated.calendar == number and dated.cause & waiter.open:
                chosen, draw = index, draw - dated.weight
        if chosen != NONE:
            _take(run, run.lists[place], chosen)


@compiled.inner
def touch(run: Run, number: int) -> None:
    if not run.members[number].is_touched:
        run.members[number].is_touched = True
        run.scratch[run.plant[0].touched] = number
        run.plant[0].touched += 1


@compiled.inner
def _earn(run: Run, stage: Any, sign: float) -> None:
    for place in range(stage.first_earning, stage.end_earning):
        tally = run.earnings[place].tally
        set_level(run, tally, run.tallies[tally].level + sign * run.earnings[place].amount)


@compiled.inner
def _take(run: Run, number: int, index: int) -> None:
    """One member changes its stage. From work to work it keeps its repairman or its place."""
    member, way = run.members[number], run.ways[index]
    before, unit = run.stages[member.stage], run.nodes[member.unit]
    member.stage = member.first_stage + way.target
    after = run.stages[member.stage]
    _earn(run, before, -1.0)
    _earn(run, after, 1.0)
    for place in range(way.first_count, way.end_count):
        run.tallies[run.lists[place]].total += 1
    for place in range(way.first_ended, way.end_ended):
        run.timers[member.first_timer + run.lists[place]].status = OFF
    for place in range(way.first_reset, way.end_reset):
        run.timers[run.members[run.lists[place]].first_timer].status = OFF
        touch(run, run.lists[place])
    unit.good += int(after.is_up) - int(before.is_up)
    if before.is_up and not after.is_up and not run.plant[0].is_diagram:
        run.tallies[unit.failures].total += 1
        if member.has_post:
            member.has_post, unit.lost_post = False, True
            unit.posted -= 1
    if after.has_work and not before.has_work:
        _join_line(run, member)
    elif before.has_work and not after.has_work:
        if member.is_served:
            _serve(run, member, change=-1)
        member.ticket = 0
        run.crews[unit.crew].waiting -= 1
    touch(run, number)


@compiled.inner
def _join_line(run: Run, member: Any) -> None:
    run.plant[0].tickets += 1
    member.ticket = run.plant[0].tickets
    run.crews[run.nodes[member.unit].crew].waiting += 1


@compiled.inner
def _serve(run: Run, member: Any, change: int) -> None:
    """A repairman comes to the member, or with −1 leaves it waiting."""
    crew = run.crews[run.nodes[member.unit].crew]
    member.is_served = change > 0
    crew.free -= change
    crew.waiting -= change
    run.plant[0].busy += change
    if crew.tally != NONE:
        set_level(run, crew.tally, run.tallies[crew.tally].level + change)


@compiled.inner
def _deal_repairmen(run: Run, number: int) -> None:
    """At the member's crew, the free ones take the head of the line. Others may be called off."""
    member = run.members[number]
    crew = run.crews[run.nodes[member.unit].crew]
    if member.ticket and not member.is_served and crew.waiting <= crew.free:
        _serve(run, member, 1)
    while crew.waiting and (crew.free or crew.interrupts) and crew.tally != NONE:
        head, head_place, last, last_place = NONE, (0, 0), NONE, (0, 0)
        for index in range(crew.first_member, crew.end_member):
            other = run.members[run.lists[index]]
            place = (other.unit if crew.by_priority else 0, other.ticket + 0)
            if other.is_served and (last == NONE or place > last_place):
                last, last_place = run.lists[index], place
            elif other.ticket and not other.is_served and (head == NONE or place < head_place):
                head, head_place = run.lists[index], place
        if not crew.free:
            if head_place[0] >= last_place[0]:
                break
            _serve(run, run.members[last], -1)
            touch(run, last)
        _serve(run, run.members[head], 1)
        touch(run, head)


@compiled.inner
def _deal_posts(run: Run, unit: Any) -> None:
    """Good members fill the free posts: first those with no work, by their stages."""
    while unit.posted < min(unit.posts, unit.good):
        best, best_place = NONE, (0, 0)
        for number in range(unit.first_member, unit.end_member):
            member = run.members[number]
            place = (member.ticket + 0, member.stage + 0)
            is_free = run.stages[member.stage].is_up and not member.has_post
            if is_free and (best == NONE or place < best_place):
                best, best_place = number, place
        run.members[best].has_post = True
        unit.posted += 1
        touch(run, best)
        if unit.lost_post and unit.switch_member != NONE:
            unit.is_switching, run.plant[0].may_switch = True, True


@compiled.inner
def _judge_unit(run: Run, number: int) -> None:
    """Whether it is up, and at what capacity; and tell the gates above it, and its spares."""
    unit = run.nodes[number]
    is_up = unit.good >= unit.needs and not unit.is_stuck
    capacity = 1.0 if is_up else 0.0
    if is_up and run.plant[0].has_capacities:
        total = 0.0
        for index in range(unit.first_member, unit.end_member):
            member = run.members[index]
            if run.stages[member.stage].is_up and (member.has_post or unit.all_carry):
                total += unit.share * run.stages[member.stage].capacity
        capacity = at_most_one(total)
    for place in range(unit.first_spare, unit.end_spare if is_up != unit.is_up else 0):
        spare = run.nodes[run.lists[place]]
        spare.callers_down += -1 if is_up else 1
        run.plant[0].may_switch |= spare.switch_member != NONE
        for index in range(spare.first_member, spare.end_member):
            touch(run, index)
    if is_up != unit.is_up or capacity != unit.capacity:
        set_unit(run, number, is_up, capacity)


@compiled.inner
def _set_stuck(run: Run, unit: Any, is_stuck: bool) -> None:
    switch = run.members[unit.switch_member]
    unit.is_stuck, switch.stage = is_stuck, switch.first_stage + int(is_stuck)
    run.plant[0].busy += 1 if is_stuck else -1
    touch(run, unit.switch_member)
    for index in range(unit.first_member, unit.end_member):
        touch(run, index)


@compiled.inner
def _try_switches(run: Run, random: Any, bias: float) -> float:
    """Each switch that is needed works or fails, and one that fails may call for another spare.

    A switch fails with at least the probability `bias`. Gives the weight that makes up for that.
    """
    plant, weight = run.plant[0], 1.0
    while plant.may_switch:
        plant.may_switch = False
        for place in range(plant.touched):
            number = run.members[run.scratch[place]].unit
            unit = run.nodes[number]
            is_needed = unit.is_switching or (not unit.was_called and unit.good > 0)
            if unit.switch_member == NONE or unit.is_tried or unit.is_stuck:
                continue
            if is_needed and is_called(unit):
                unit.is_tried, chance = True, max(1 - unit.switch, bias)
                if random.random() < chance:
                    weight *= (1 - unit.switch) / chance
                    _set_stuck(run, unit, is_stuck=True)
                    _judge_unit(run, number)
                else:
                    weight *= unit.switch / (1 - chance)
    return weight


@compiled.inner
def _judge_plant(run: Run) -> None:
    """Set the plant's own tallies, and stop or start its wear."""
    plant, top, tallies = run.plant[0], run.nodes[len(run.nodes) - 1], run.tallies
    if top.capacity != plant.capacity or top.is_up != plant.is_up:
        set_level(run, records.AVAILABILITY, top.capacity)
        set_level(run, records.UNAVAILABILITY, 1 - top.capacity)
        set_level(run, records.TIME_UP, 1.0 if top.is_up else 0.0)
        set_level(run, records.TIME_DOWN, 0.0 if top.is_up else 1.0)
        if plant.is_up and not top.is_up:
            tallies[records.FAILURES].total += 1
            tallies[records.OUTAGES].total += 1
        plant.capacity = top.capacity
    if (plant.busy > 0) != (tallies[records.BUSY].level > 0):
        set_level(run, records.BUSY, 1.0 if plant.busy > 0 else 0.0)
        tallies[records.VISITS].total += plant.busy > 0 and not plant.marks_visits
    if plant.stops and plant.is_stopped == top.is_up:
        plant.is_stopped = not top.is_up
        for number in range(len(run.members)):
            if run.stages[run.members[number].stage].is_up:
                touch(run, number)


@compiled.inner
def settle(run: Run, random: Any, bias: float) -> float:
    """All that follows from the moves of the touched members. Gives the weight of the switches."""
    plant, place = run.plant[0], 0
    while place < plant.touched:
        member = run.members[run.scratch[place]]
        if member.role == MEMBER:
            _deal_repairmen(run, run.scratch[place])
            _deal_posts(run, run.nodes[member.unit])
            _judge_unit(run, member.unit)
        place += 1
    weight = _try_switches(run, random, bias)
    if not plant.is_diagram:
        _judge_plant(run)
    plant.is_up = run.nodes[len(run.nodes) - 1].is_up
    for place in range(plant.touched):
        member = run.members[run.scratch[place]]
        unit, member.is_touched = run.nodes[member.unit], False
        unit.was_called = is_called(unit)
        unit.is_switching = unit.lost_post = unit.is_tried = False
        schedule(run, random, run.scratch[place])
    plant.touched = 0
    return weight
