"""Each kind of member by itself, with every law made exponential.

These chains only say how long to simulate, and what to force. No estimate rests on them.
"""

from collections import Counter
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import networkx as nx
import numpy as np

from rpgt.core.reachability import reachable
from rpgt.laws.law import Law
from rpgt.numerics.state_reduction import balance
from rpgt.simulation.units.layout import Layout
from rpgt.simulation.units.records import COMMON, SWITCH, WAITING, WEAR

_NEGLIGIBLE = 1e-9  # of the slowest rate: a way back to the start, lest the chain be absorbed


class Move(NamedTuple):
    """A way between two stages, which count from the member's first. `weight` is its rate, or the
    probability with which its `law` takes it.
    """

    source: int
    target: int
    way: int
    cause: int
    weight: float
    law: Law | None = None
    clock: int = -1  # its place among the member's timers, unless it is a calendar

    @property
    def rate(self) -> float:
        return self.weight / max(float(self.law.mean()), 1e-300) if self.law else self.weight


def moves_from(layout: Layout, number: int, source: int) -> Iterator[Move]:
    """The ways out of one stage of a member: its rates, its own clocks, and the calendars."""
    new, member = layout.new, layout.new.members[number]
    stage = new.stages[member["first_stage"] + source]

    def moves(first: int, end: int, timer: int | None = None, clock: int = -1) -> Iterator[Move]:
        for index, way in enumerate(new.ways[first:end], int(first)):
            is_dated = index >= stage["first_dated"]
            own = new.members[way["calendar"]]["first_timer"] if is_dated else timer
            law = None if own is None else layout.laws[new.timers[own]["usual_law"]]
            target, cause = int(way["target"]), int(way["cause"])
            yield Move(source, target, index, cause, float(way["weight"]), law, clock)

    yield from moves(stage["first_way"], stage["end_rates"])
    for clock in range(member["timers"]):
        use = new.uses[stage["first_use"] + clock]
        yield from moves(use["first_way"], use["end_way"], member["first_timer"] + clock, clock)
    yield from moves(stage["first_dated"], stage["end_way"])


class Chain:
    """Like `members` of a `unit`. Each is mended at once, and wears a `share` of the time."""

    def __init__(self, layout: Layout, number: int, members: int, share: float) -> None:
        member = layout.new.members[number]
        self.unit, self.role, self.first = (int(member[n]) for n in ("unit", "role", "first_stage"))
        self.members, self.share = members, share
        start = [1 if self.role == SWITCH else 0]
        stages = reachable(start, lambda s: [m.target for m in moves_from(layout, number, s)])
        self.moves = [move for each in sorted(stages) for move in moves_from(layout, number, each)]
        self.stages = layout.new.stages[self.first : self.first + max(stages) + 1]
        self.rates = np.zeros((len(self.stages),) * 2)
        for move in self.moves:
            self.rates[move.source, move.target] += move.rate * self.share_of(move)
        self.leaving = self.rates.sum(1) - self.rates.diagonal()

    def share_of(self, move: Move) -> float:
        """Of the time, in which the way is open."""
        return {WEAR: self.share, COMMON: self.share, WAITING: 1 - self.share}.get(move.cause, 1.0)

    @cached_property
    def probabilities(self) -> np.ndarray:
        """In the long run."""
        back = _NEGLIGIBLE * self.rates[self.rates > 0].min(initial=1.0)
        rows = {
            source: {target: rate for target, rate in enumerate(row) if rate} | {0: row[0] + back}
            for source, row in enumerate(self.rates.tolist())
        }
        weights = balance(rows, 0)
        found = np.array([float(weights.get(stage, 0)) for stage in rows])
        return found / found.sum()

    @property
    def events(self) -> float:
        """Of all its members, in a unit of time."""
        return self.members * float(self.probabilities @ self.rates.sum(1))

    @cached_property
    def is_mended(self) -> bool:
        """Whether from every stage it gets back to one that is up."""
        up = np.flatnonzero(self.stages["is_up"]).tolist()
        back = reachable(up, lambda stage: np.flatnonzero(self.rates[:, stage]).tolist())
        return all(move.target in back for move in self.moves)

    @property
    def is_divided(self) -> bool:
        """Whether it may end up in one of several sets of stages, which it then never leaves."""
        graph = nx.DiGraph((move.source, move.target) for move in self.moves)
        return bool(nx.number_attracting_components(graph) > 1) and any(
            self.stages["is_up"][list(each)].any() for each in nx.attracting_components(graph)
        )

    def repairs(self) -> list[Law]:
        """The laws that run while a member is down or has work."""
        waits = ~self.stages["is_up"] | self.stages["has_work"]
        return [move.law for move in self.moves if move.law and waits[move.source]]

    def memory(self) -> float:
        """The time in which it forgets its stage by a factor e."""
        generator = self.rates - np.diag(self.rates.sum(1))
        decays = -np.linalg.eigvals(generator).real
        slowest = decays[decays > 1e-14 * decays.max()].min(initial=np.inf)
        # A stage that is seldom entered and long stayed in may be lost in rounding.
        stays = [1 / rate for rate in self.leaving[1:] if rate]
        return float(max([1 / slowest, *stays]))


def chains_of(layout: Layout, shares: np.ndarray | None = None) -> list[Chain]:
    """`shares` are those of the time in which each member wears; by default all of it."""
    members = layout.new.members
    counts, found = Counter(members["first_stage"].tolist()), []
    for number in np.unique(members["first_stage"], return_index=True)[1].tolist():
        count = counts[members[number]["first_stage"]]
        share = 1.0 if shares is None else float(shares[number : number + count].mean())
        found.append(Chain(layout, number, count, share))
    return found
