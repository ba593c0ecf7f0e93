"""Where the process can stand just after the set of running clocks has changed.

An aged node is a node and the age of each clock there. An age is either known exactly, as that of a
new clock is, or is a variable plus an exact offset. Clocks that started together share a variable,
and so do fixed delays whose starts are a known time apart: that keeps two calendars in step.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from rpgt.core import limits
from rpgt.core.errors import AccuracyWarning, LimitError, ModelError, listing, warn
from rpgt.core.reachability import reachable
from rpgt.laws.profiles import Profile
from rpgt.numerics.arithmetic import summed
from rpgt.regeneration.process import FAILURE, Move, Process

EXACT = -1
_DIGITS = 12  # to which offsets count as equal

Group = tuple[tuple[str, float], ...]  # the clocks of one variable, youngest first, with offsets


class Age(NamedTuple):
    clock: str
    variable: int
    offset: float


class AgedNode(NamedTuple):
    node: int
    ages: tuple[Age, ...]
    regenerative: bool
    due: frozenset[str] = frozenset()  # at the age of an atom, after losing a tie: it may end now

    @property
    def groups(self) -> tuple[Group, ...]:
        """One for each variable, whose value is the age of its first clock."""
        variables = sorted({age.variable for age in self.ages} - {EXACT})
        return tuple(
            tuple(
                sorted(
                    ((c, offset) for c, own, offset in self.ages if own == variable),
                    key=lambda each: each[::-1],
                )
            )
            for variable in variables
        )


FAILED = AgedNode(FAILURE, (), regenerative=True)


class Trigger(NamedTuple):
    """What ends an aged node: a rate, a clock by its density, or a clock at the age of an atom."""

    clock: str | None
    atom: float | None = None
    mass: float = 0.0
    # Each clock that has an atom at the same instant, with its survival when this one's turn comes.
    tied: tuple[tuple[str, float], ...] = ()
    waiting: frozenset[str] = frozenset()  # those of them whose turn comes later


class Ways(NamedTuple):
    """The nodes passed while the same clocks run, and the moves that end that, by trigger."""

    nodes: list[int]
    exits: dict[Trigger, list[tuple[Move, AgedNode]]]


class AgedNodes:
    """Every aged node that can be reached, with its ways out. With `stop`, failure ends all."""

    def __init__(self, process: Process, stop: bool, laws: Mapping[str, Profile]) -> None:
        """Keep the offsets between fixed delays exact, unless they take too many values."""
        self.process, self.stop, self.laws = process, stop, laws
        self.start = summed(
            (self.fresh(node), float(share)) for node, share in process.start.items()
        )
        self.timed = {clock for clock, law in laws.items() if law.atoms}
        try:
            self._explore()
        except LimitError:
            if not self.timed:
                raise
            self.timed = set()
            self._explore()
            warn(
                f"the fixed delays meet at over {limits.AGED_NODES:,} different offsets, which are "
                "taken as evenly spread. Check the result by simulate.",
                AccuracyWarning,
            )

    def _explore(self) -> None:
        self.ways: dict[AgedNode, Ways] = {}

        def targets(aged: AgedNode) -> Iterator[AgedNode]:
            if aged != FAILED:
                self._check_size(aged)
                ways = self.ways[aged] = self._ways(aged)
                yield from (target for each in ways.exits.values() for _, target in each)

        reachable(self.start, targets)

    def note_ties(self, reached: Iterable[AgedNode]) -> None:
        for aged in reached:
            for trigger in self.ways[aged].exits:
                if trigger.clock and trigger.waiting:
                    self.process.note_tie(aged.node, [trigger.clock, *trigger.waiting])

    def _check_size(self, aged: AgedNode) -> None:
        if len(aged.groups) > limits.CLOCK_AGES:
            raise ModelError(
                f"state {self.process.names[aged.node]!r}: the general clocks "
                f"{listing(age.clock for age in aged.ages)} overlap there, with more than "
                f"{limits.CLOCK_AGES} different ages at once. Use simulate, or give some of them "
                "an exponential or Erlang law."
            )
        if len(self.ways) > limits.AGED_NODES:
            raise LimitError(
                f"the overlapping clocks make over {limits.AGED_NODES:,} aged nodes. Use simulate."
            )

    def fresh(self, node: int) -> AgedNode:
        if self.stop and self.process.failed(node):
            return FAILED
        ages = tuple(Age(clock, EXACT, 0.0) for clock in sorted(self.process.held(node)))
        return AgedNode(node, ages, regenerative=True)

    def runs_on(self, move: Move) -> bool:
        """Whether the very same clocks run on across it."""
        process, (source, target) = self.process, move[:2]
        return (
            bool(process.clocks[source])
            and process.clocks[source] == process.clocks[target]
            and move.kept == process.held(source) == process.held(target)
            and not (self.stop and process.failed(target))
        )

    def _ways(self, aged: AgedNode) -> Ways:
        """Follow the rates while the same clocks run, and list every move that ends that."""
        moves, running = self.process.moves, self.process.clocks[aged.node]
        nodes = list(
            reachable([aged.node], lambda i: (m.target for m in moves[i] if self.runs_on(m)))
        )
        triggers = [Trigger(None)] + [Trigger(c) for c in running if self.laws[c].law.has_density]
        if any(
            age.clock in aged.due and age.offset >= _rounded(self.laws[age.clock].end)
            for age in aged.ages
            if age.clock in running
        ):
            triggers = []  # no time passes here
        triggers += self._at_atoms(aged)
        leaving = [move for node in nodes for move in moves[node] if not self.runs_on(move)]
        exits = {
            trigger: [
                (m, self._after(aged, trigger, m)) for m in leaving if m.clock == trigger.clock
            ]
            for trigger in triggers
        }
        return Ways(nodes, exits)

    def _at_atoms(self, aged: AgedNode) -> Iterator[Trigger]:
        """Each atom that a running clock may yet meet before the clocks in step with it end."""
        running = self.process.clocks[aged.node]
        ages = [age for age in aged.ages if age.clock in running]
        for age in ages:
            for atom, mass in self.laws[age.clock].atoms:
                if not self._is_ahead(aged, age, atom):
                    continue
                tied, waiting, is_reached = [], set(), True
                for other in (o for o in ages if o != age and o.variable == age.variable):
                    profile, then = (
                        self.laws[other.clock],
                        _rounded(other.offset + atom - age.offset),
                    )
                    is_reached &= then < _rounded(profile.end) or any(
                        _rounded(time) == then for time, _ in profile.atoms
                    )
                    for time, more in (each for each in profile.atoms if _rounded(each[0]) == then):
                        survival = float(profile.law.survival(np.array(time)))
                        is_later = running.index(other.clock) > running.index(age.clock)
                        if is_later and self._is_ahead(aged, other, time):
                            survival += more
                            waiting.add(other.clock)
                        tied.append((other.clock, survival))
                if is_reached and all(survival for _, survival in tied):
                    yield Trigger(age.clock, atom, mass, tuple(tied), frozenset(waiting))

    @staticmethod
    def _is_ahead(aged: AgedNode, age: Age, atom: float) -> bool:
        return _rounded(atom) > age.offset or (
            _rounded(atom) == age.offset and age.clock in aged.due
        )

    def exact_age(self, age: Age) -> float:
        """Its offset, free of the rounding if it is at an atom."""
        atoms = (time for time, _ in self.laws[age.clock].atoms if _rounded(time) == age.offset)
        return next(atoms, age.offset)

    def _after(self, aged: AgedNode, trigger: Trigger, move: Move) -> AgedNode:
        """The aged node that a move leads to."""
        fresh, kept = self.fresh(move.target), move.kept
        if fresh == FAILED or not kept:
            return fresh
        running = self.process.clocks[aged.node]
        due = kept & (trigger.waiting | aged.due.difference(running))
        timed = self.timed | due
        own = next((a for a in aged.ages if a.clock == trigger.clock and trigger.atom), None)
        # Clocks stay in step if they were, and all ran or all were paused.
        in_step: dict[Any, dict[str, float]] = defaultdict(dict)
        for clock, variable, offset in (age for age in aged.ages if age.clock in kept):
            label: Any = variable, clock in running
            if own and trigger.atom and clock in running and own.variable in (variable, EXACT):
                offset += trigger.atom - own.offset
                label = (EXACT if variable == own.variable else variable), False
            in_step[label][clock] = offset
        ages, groups = {age.clock: age for age in fresh.ages}, []
        for label, offsets in in_step.items():
            exact = label == (EXACT, False)
            youngest = 0.0 if exact else min(offsets.values())
            offsets = {clock: _rounded(offset - youngest) for clock, offset in offsets.items()}
            # Only a law with atoms needs its offset kept; any other gets a variable of its own.
            groups += [
                {clock: 0.0} for clock, offset in offsets.items() if offset and clock not in timed
            ]
            together = {c: offset for c, offset in offsets.items() if not offset or c in timed}
            if exact:
                ages |= {clock: Age(clock, EXACT, offset) for clock, offset in together.items()}
            else:
                groups.append(together)
        for variable, group in enumerate(sorted(groups, key=min)):
            ages |= {clock: Age(clock, variable, offset) for clock, offset in group.items()}
        return AgedNode(move.target, tuple(ages.values()), regenerative=False, due=due)


def _rounded(time: float) -> float:
    return float(f"{time:.{_DIGITS}g}")
