"""What one unit can do: the conditions of its members, and the changes between those.

Like members are counted, not named. Only a running clock tells them apart: a member takes the
lowest free *copy* of each clock that it needs, and gives it back when it is done. So one repairman
needs one repair clock, however many members there are.
"""

import itertools
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from rpgt.numerics.expression import Expression
from rpgt.plants.definition import Plant, Stage, Unit, Way

Copy = tuple[str, int]  # a clock, and which copy of it; 0 for a calendar, which has none


class Member(NamedTuple):
    kind: int
    stage: int = 0
    has_post: bool = False
    is_served: bool = False
    copies: tuple[Copy, ...] = ()


Members = tuple[tuple[Member, int], ...]  # each with how many there are of it
Plan = Sequence[tuple[Member, int, Way | None]]  # and the way that they take, if any


class Condition(NamedTuple):
    """Members with work are in `jobs`, in their order at the crew. The others are sorted."""

    resting: Members
    jobs: Members = ()
    is_stuck: bool = False  # the switch has failed

    @property
    def members(self) -> Members:
        return self.jobs + self.resting


class Change(NamedTuple):
    """`after` is the condition before the crew has dealt out its repairmen anew."""

    after: Condition
    left: tuple[tuple[int, int], ...] = ()  # each job that ends: its priority, and its place there
    joined: tuple[int, ...] = ()  # the priority of each new job
    switches: bool = False  # a spare has to take over
    counts: tuple[str, ...] = ()
    visit: bool = False
    restart: tuple[str, ...] = ()  # calendars


class Trigger(NamedTuple):
    """What sets a change off: so many `times` a rate, or a clock; and the branch's probability."""

    rate: Expression | None
    clock: Copy | None
    probs: tuple[Expression, ...] = ()
    times: int = 1


def _merged(members: Iterable[tuple[Member, int]]) -> Members:
    groups = itertools.groupby((each for each in members if each[1]), key=lambda each: each[0])
    return tuple((member, sum(count for _, count in group)) for member, group in groups)


def _probs(way: Way) -> tuple[Expression, ...]:
    return (way.prob,) if way.prob else ()


class UnitRules:
    """The rules of one unit of a plant."""

    def __init__(self, plant: Plant, unit: Unit, first_priority: int) -> None:
        """`first_priority` is the best that any member has at this unit's crew."""
        self.unit, self.calendars, self.repairmen = unit, plant.calendars, plant.repairmen(unit)
        crew = None if unit.crew is None else plant.crews[unit.crew]
        priorities = {kind.priority for kind in unit.kinds}
        # The last of them to be served is the first to be interrupted, so their order counts.
        self.interrupted = priorities - {first_priority} if crew and crew.interrupts else set()
        self.resumes = crew is not None and crew.discipline == "preemptive_resume"
        self.has_clocks = any(way.clock not in (None, *plant.calendars) for way in unit.ways())

    def stage(self, member: Member) -> Stage:
        return self.unit.kinds[member.kind].stages[member.stage]

    def priority(self, member: Member) -> int:
        return self.unit.kinds[member.kind].priority

    def start(self) -> Change:
        """From no members at all to all of them in their first stage."""
        new = [(Member(number), kind.members) for number, kind in enumerate(self.unit.kinds)]
        jobs = [each for each in new if self.stage(each[0]).has_work]
        resting = [each for each in new if each not in jobs]
        joined = tuple(self.priority(member) for member, count in jobs for _ in range(count))
        return Change(self._with_posts(resting, jobs, is_stuck=False)[0], joined=joined)

    def good(self, condition: Condition) -> int:
        return sum(count for member, count in condition.members if self.stage(member).up)

    def is_up(self, condition: Condition) -> bool:
        return not condition.is_stuck and self.good(condition) >= self.unit.needs

    def carriers(self, condition: Condition) -> Iterator[tuple[Stage, int]]:
        """The stages of the members that add to the capacity, with their numbers."""
        for member, count in condition.members:
            carries = member.has_post or self.unit.posts is None or self.unit.spares_carry
            if carries and self.stage(member).up:
                yield self.stage(member), count

    def _is_open(self, member: Member, way: Way, is_called: bool, wears: bool) -> bool:
        if way.cause in ("work", "always"):
            return member.is_served or way.cause == "always"
        works = self.unit.is_hot or (is_called and member.has_post)
        return wears and works != (way.cause == "waiting")

    def changes(
        self, condition: Condition, is_called: bool, is_stopped: bool
    ) -> list[tuple[Trigger, Change]]:
        """All but those of the calendars: repairs first, then the switch's, then the others."""
        wears, members = not (is_stopped or condition.is_stuck), condition.members
        found: dict[str, Counter[tuple[Trigger, Change]]] = {
            cause: Counter() for cause in ("work", "switch", "post", "other")
        }
        common: dict[Way, None] = {}
        for index, (member, _) in enumerate(members):
            for way in self.stage(member).ways:
                if way.clock in self.calendars or not self._is_open(member, way, is_called, wears):
                    continue
                if way.cause == "common":
                    common[way] = None
                    continue
                copy = next((each for each in member.copies if each[0] == way.clock), None)
                group = "work" if way.cause == "work" else "post" if member.has_post else "other"
                for plan, times in self._plans_for_one(members, index, way):
                    change = self._change(condition, plan)
                    found[group][Trigger(way.rate, copy, _probs(way)), change] += times
        for way in common:
            plan = [(m, count, way if self.stage(m).up else None) for m, count in members]
            found["other"][Trigger(way.rate, None), self._change(condition, plan)] += 1
        if condition.is_stuck and (mending := self.unit.switch_repair):
            trigger = Trigger(mending.rate, (mending.clock, 1) if mending.clock else None)
            found["switch"][trigger, Change(condition._replace(is_stuck=False))] += 1
        return [
            (trigger._replace(times=times), change)
            for group in found.values()
            for (trigger, change), times in group.items()
        ]

    def _plans_for_one(self, members: Members, index: int, way: Way) -> Iterator[tuple[Plan, int]]:
        """One of these like members takes the way. In a line it matters which one does."""
        member, count = members[index]
        before = [(*each, None) for each in members[:index]]
        after = [(*each, None) for each in members[index + 1 :]]
        has_place = self.stage(member).has_work and (
            not member.is_served or self.priority(member) in self.interrupted
        )
        for ahead in range(count if has_place else 1):
            split = [(member, ahead, None), (member, 1, way), (member, count - ahead - 1, None)]
            yield [*before, *split, *after], 1 if has_place else count

    def at_calendar(
        self, condition: Condition, clock: str, is_called: bool, is_stopped: bool
    ) -> list[tuple[tuple[Expression, ...], Change]]:
        """What the end of a calendar may do, with its probability. Each member draws by itself."""
        wears = not (is_stopped or condition.is_stuck)
        draws: list[list[tuple[Member, int, Way | None]]] = []
        for member, count in condition.members:
            ways = [way for way in self.stage(member).ways if way.clock == clock]
            ways = [way for way in ways if self._is_open(member, way, is_called, wears)]
            if len(ways) > 1:
                draws += [[(member, 1, way) for way in ways]] * count
            else:
                draws.append([(member, count, ways[0] if ways else None)])
        if not any(way for draw in draws for _, _, way in draw):
            return []
        return [
            (
                tuple(prob for _, _, way in plan if way for prob in _probs(way)),
                self._change(condition, plan),
            )
            for plan in itertools.product(*draws)
        ]

    def _change(self, condition: Condition, plan: Plan) -> Change:
        """The members take their ways. One that goes from work to work keeps its place."""
        resting, jobs, joining = (list[tuple[Member, int]]() for _ in range(3))
        left: list[tuple[int, int]] = []
        counts: list[str] = []
        ahead: Counter[int] = Counter()
        lost_post = False
        for member, count, way in plan:
            before, priority = self.stage(member), self.priority(member)
            moved = self._moved(member, way) if way else member
            after = self.stage(moved)
            if not after.has_work:
                resting.append((moved, count))
            else:
                (jobs if before.has_work else joining).append((moved, count))
            if before.has_work:
                ahead[priority] += count
            if before.has_work and not after.has_work:
                left += [(priority, ahead[priority] - 1 - each) for each in range(count)]
            if way:
                failure = [self.unit.failures] if before.up and not after.up else []
                counts += [*way.counts, *failure] * count
                lost_post |= member.has_post and not after.up
        ways = [way for _, _, way in plan if way]
        named = {clock for way in ways if isinstance(way.restart, tuple) for clock in way.restart}
        changed, took_over = self._with_posts(resting, jobs + joining, condition.is_stuck)
        return Change(
            changed,
            tuple(sorted(left, reverse=True)),
            tuple(self.priority(member) for member, count in joining for _ in range(count)),
            switches=lost_post and took_over,
            counts=tuple(counts),
            visit=any(way.visit for way in ways),
            restart=tuple(clock for clock in self.calendars if clock in named),
        )

    def _moved(self, member: Member, way: Way) -> Member:
        stage = self.unit.kinds[member.kind].stages[way.target]
        ended = {way.clock, *(way.restart if isinstance(way.restart, tuple) else ())}
        kept = tuple(each for each in member.copies if each[0] not in ended)
        return Member(
            member.kind,
            way.target,
            member.has_post and stage.up,
            member.is_served and stage.has_work,
            () if way.restart is True else kept,
        )

    def _with_posts(
        self, resting: list[tuple[Member, int]], jobs: list[tuple[Member, int]], is_stuck: bool
    ) -> tuple[Condition, bool]:
        """Good members fill the free posts, resting ones first. Also whether any had to."""
        lists, took_over = [sorted(resting), jobs], False
        if self.unit.posts is not None:
            free = self.unit.posts - sum(n for m, n in resting + jobs if m.has_post)
            spares = any(n and self.stage(m).up and not m.has_post for m, n in resting + jobs)
            took_over = free > 0 and spares
            if not self.unit.keeps_posts:
                free = self.unit.posts
                lists = [[(m._replace(has_post=False), n) for m, n in each] for each in lists]
            for members in lists:
                for member, count in members[:]:
                    del members[0]
                    taken = min(count, free) if self.stage(member).up and not member.has_post else 0
                    members += [(member._replace(has_post=True), taken), (member, count - taken)]
                    free -= taken
        in_line = sorted(lists[1], key=lambda each: self.priority(each[0]))
        return Condition(_merged(sorted(lists[0])), _merged(in_line), is_stuck), took_over

    def settled(
        self, condition: Condition, served: Sequence[int] | None
    ) -> tuple[Condition, frozenset[Copy]]:
        """With repairmen and copies dealt out; and the copies that start.

        `served` has the priority of each job that the crew works at, or None if it has no others.
        """
        quota = Counter(served or ())
        jobs: list[tuple[Member, int]] = []
        for priority, group in itertools.groupby(condition.jobs, lambda e: self.priority(e[0])):
            free = self.repairmen if served is None else quota[priority]
            for member, count in group:
                taken = int(min(count, free))
                jobs.append((member._replace(is_served=True), taken))
                jobs.append((member._replace(is_served=False), count - taken))
                free -= taken
        resting, started = list(condition.resting), set[Copy]()
        if self.has_clocks:
            jobs, resting = self._with_copies(_merged(jobs), condition.resting, started)

        def place(job: tuple[Member, int]) -> tuple[object, ...]:
            member, priority = job[0], self.priority(job[0])
            is_in_order = not member.is_served or priority in self.interrupted
            return (priority, 1) if is_in_order else (priority, 0, member)

        jobs.sort(key=place)
        changed = Condition(_merged(sorted(resting)), _merged(jobs), condition.is_stuck)
        return changed, frozenset(started)

    def _needed(self, member: Member, may_resume: bool) -> set[str]:
        """The clocks of which a member needs a copy, running or paused."""
        stage, is_posted = self.stage(member), self.unit.is_hot or member.has_post
        holds = {"work": member.is_served or may_resume, "wear": is_posted, "always": True}
        clocks = {way.clock for way in stage.ways if way.clock and holds[way.cause]}
        return clocks.union(stage.paused).difference(self.calendars)

    def _with_copies(
        self, jobs: Members, resting: Members, started: set[Copy]
    ) -> list[list[tuple[Member, int]]]:
        """Each member gives back the copies that it no longer needs, and then takes the others."""
        ahead: Counter[int] = Counter()
        wishes: list[list[tuple[Member, int, set[str]]]] = [[], []]
        for member, count in jobs:
            priority = self.priority(member)
            near = 0  # those so near the head of the line that they may have been interrupted
            if self.resumes and priority in self.interrupted:
                near = int(min(count, max(self.repairmen - ahead[priority], 0)))
            ahead[priority] += count
            wishes[0].append((member, near, self._needed(member, may_resume=True)))
            wishes[0].append((member, count - near, self._needed(member, may_resume=False)))
        wishes[1] = [(m, count, self._needed(m, may_resume=False)) for m, count in resting]
        in_use = {
            copy
            for member, count, needed in wishes[0] + wishes[1]
            for copy in member.copies
            if count and copy[0] in needed
        }

        def copy_of(member: Member, clock: str) -> Copy:
            if own := [each for each in member.copies if each[0] == clock]:
                return own[0]
            copy = next((clock, n) for n in itertools.count(1) if (clock, n) not in in_use)
            in_use.add(copy)
            started.add(copy)
            return copy

        return [
            [
                (
                    member._replace(copies=tuple(copy_of(member, c) for c in sorted(needed))),
                    1 if needed else count,
                )
                for member, count, needed in group
                for _ in range(count if needed else 1)
            ]
            for group in wishes
        ]
