"""A process with the stages of its timetables in the place of their clocks.

All the clocks that end with a stage fire in one move, which lists each transition that it makes.
"""

import dataclasses
from collections.abc import Hashable, Iterable, Iterator
from typing import Any, NamedTuple

from rpgt.core import limits
from rpgt.core.errors import LimitError, listing
from rpgt.core.reachability import reachable
from rpgt.model.calendars.simultaneous import warn_if_order_matters
from rpgt.model.calendars.timetables import Stage, Timetable
from rpgt.numerics.arithmetic import product, summed
from rpgt.regeneration.nodes import Move, Phase, Process


class _Staged(NamedTuple):
    node: int  # of the plain process
    stages: tuple[int, ...]  # of each timetable
    has_failed: bool = False  # on the way here, between two clocks of the same instant


def staged(plain: Process, timetables: list[Timetable]) -> Process:
    return _Staging(plain, timetables).process() if timetables else plain


class _Staging:
    def __init__(self, plain: Process, timetables: list[Timetable]) -> None:
        self.plain, self.timetables = plain, timetables
        self.owners = {c: index for index, each in enumerate(timetables) for c in each.clocks}
        self._fired: dict[tuple[int, tuple[str, ...]], list[tuple[Move, bool]]] = {}
        self._renamed: dict[tuple[Any, ...], tuple[Any, ...]] = {}

    def _stages(self, stages: tuple[int, ...]) -> list[Stage]:
        return [each.stages[k] for each, k in zip(self.timetables, stages, strict=True)]

    def _rename(self, clocks: Iterable[str], stages: tuple[int, ...]) -> tuple[str, ...]:
        """With the clock of each timetable's stage in the place of the first of its own."""
        own = self._stages(stages)
        names = (own[self.owners[c]].clock if c in self.owners else c for c in clocks)
        return tuple(dict.fromkeys(names))

    def _in_turn(self, node: int, clocks: tuple[str, ...]) -> list[tuple[Move, bool]]:
        """The moves of these clocks, one after another, as one; and whether that enters failure."""
        plain = self.plain
        if (node, clocks) not in self._fired:
            warn_if_order_matters(plain.values, plain.states[node], clocks)
            found = []
            for move in (each for each in plain.moves[node] if each.clock == clocks[0]):
                fails = plain.failed(move.target) and not plain.failed(node)
                if len(clocks) == 1:
                    found.append((move, fails))
                for rest, later in self._in_turn(move.target, clocks[1:]) if clocks[1:] else ():
                    both = move._replace(
                        target=rest.target,
                        weight=product(move.weight, rest.weight),
                        kept=move.kept & rest.kept,
                        made=move.made + rest.made,
                    )
                    found.append((both, fails or later))
            self._fired[node, clocks] = found
        return self._fired[node, clocks]

    def _moves(self, source: _Staged) -> Iterator[tuple[_Staged, tuple[Any, ...]]]:
        """Each move: its target, and then the other fields of a `Move`."""
        ways = [(m, False) for m in self.plain.moves[source.node] if m.clock not in self.owners]
        stages = self._stages(source.stages)
        for stage in stages:
            if stage.ending[0] in self.plain.clocks[source.node]:  # or else it is paused
                ways += self._in_turn(source.node, stage.ending)
        for move, fails in ways:
            if (key := (move.clock, move.kept, source.stages)) not in self._renamed:
                self._renamed[key] = self._in_stages(*key)
            clock, kept, following = self._renamed[key]
            hidden = fails and not self.plain.failed(move.target)
            yield _Staged(move.target, following, hidden), (move.weight, clock, kept, move.made)

    def _in_stages(
        self, clock: str | None, kept: frozenset[str], numbers: tuple[int, ...]
    ) -> tuple[str | None, frozenset[str], tuple[int, ...]]:
        """A move's clock and kept clocks under their new names, and the stages after it."""
        stages, following = self._stages(numbers), list(numbers)
        for index, stage in enumerate(stages):
            if not kept.issuperset(stage.ending):  # its clocks have ended, or one is restarted
                following[index] = stage.following
                kept = kept.difference(self.timetables[index].clocks)
        if clock in self.owners:
            clock = stages[self.owners[clock]].clock
        return clock, frozenset(self._rename(kept, numbers)), tuple(following)

    def _name(self, place: _Staged) -> Hashable:
        name, pairs = self.plain.names[place.node], zip(self.timetables, place.stages, strict=True)
        marks = [(each.name, stage + 1) for each, stage in pairs if len(each.stages) > 1]
        if place.has_failed:
            marks.append(("failures", 1))
        if isinstance(name, Phase):
            return Phase(name.state, (*name.phases, *marks))
        return Phase(name, tuple(marks)) if marks else name

    def process(self) -> Process:
        """Number the nodes that can be reached, with their stages."""
        plain, found = self.plain, dict[_Staged, list[tuple[_Staged, Any]]]()
        start = {_Staged(node, (0,) * len(self.timetables)): p for node, p in plain.start.items()}

        def targets(place: _Staged) -> Iterator[_Staged]:
            found[place] = list(self._moves(place))
            if len(found) > limits.PHASE_STATES:
                raise LimitError(
                    f"the calendar of {listing(self.owners)} makes more than "
                    f"{limits.PHASE_STATES:,} states. Give its intervals a shorter common period, "
                    "or use simulate."
                )
            return (target for target, _ in found[place])

        reachable(start, targets)
        nodes = {place: node for node, place in enumerate(sorted(found))}
        return dataclasses.replace(
            plain,
            names=[self._name(place) for place in nodes],
            states=[plain.states[place.node] for place in nodes],
            start=summed((nodes[place], p) for place, p in start.items()),
            moves=[
                [Move(node, nodes[target], *rest) for target, rest in found[place]]
                for place, node in nodes.items()
            ],
            clocks=[self._rename(plain.clocks[place.node], place.stages) for place in nodes],
            paused=[self._rename(plain.paused[place.node], place.stages) for place in nodes],
            ending=[{each.clock: each.ending for each in self._stages(p.stages)} for p in nodes],
            failed_on_the_way=frozenset(node for p, node in nodes.items() if p.has_failed),
            cache={},
        )
