"""A checked plant, in the form that the generator and the solvers of plants read.

A *unit* is a group of *members*. Each member moves through its own small diagram, whose states are
called *stages* here, to keep them apart from the states of the plant.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

from rpgt.numerics.expression import ONE, Expression
from rpgt.plants.structure import Structure

DISCIPLINES = ("first_come", "priority", "preemptive", "preemptive_resume")

# When a way out of a stage is open:
#   work     while a repairman is at the member
#   wear     while the member works, or is a hot spare
#   common   the same, but it takes all good members of the unit at once
#   waiting  while the member is a warm spare
#   always   in a down stage, without a repairman
Cause = Literal["work", "wear", "common", "waiting", "always"]


class Way(NamedTuple):
    """A transition of a member's own diagram."""

    target: int
    cause: Cause
    rate: Expression | None = None
    clock: str | None = None
    prob: Expression | None = None
    restart: bool | tuple[str, ...] = False
    counts: tuple[str, ...] = ()
    visit: bool = False


class Stage(NamedTuple):
    """A state of a member's own diagram. Its label is empty where `up` and the work say it all."""

    label: str
    up: bool
    ways: tuple[Way, ...] = ()
    capacity: Expression = ONE
    tags: tuple[str, ...] = ()
    paused: tuple[str, ...] = ()

    @property
    def has_work(self) -> bool:
        return any(way.cause == "work" for way in self.ways)


class Kind(NamedTuple):
    """Members that need not be told apart. They start in the first stage."""

    stages: tuple[Stage, ...]
    members: int
    priority: int  # at the crew; the lowest number comes first


class Unit(NamedTuple):
    """`posts` members work and the other good ones wait; with None, all good ones work."""

    name: str
    kinds: tuple[Kind, ...]
    needs: int = 1
    posts: int | None = None
    is_hot: bool = True
    keeps_posts: bool = True  # or else the posts go to the first kinds, as soon as those are good
    spares_carry: bool = False  # whether members without a post add to the capacity
    switch: Expression | None = None
    switch_repair: Way | None = None
    spare_for: tuple[int, ...] = ()
    crew: int | None = None
    capacity: Expression = ONE

    @property
    def members(self) -> int:
        return sum(kind.members for kind in self.kinds)

    @property
    def failures(self) -> str:
        return f"failures_{self.name}"

    def ways(self) -> Iterator[Way]:
        yield from (way for kind in self.kinds for stage in kind.stages for way in stage.ways)
        yield from filter(None, [self.switch_repair])

    def __repr__(self) -> str:
        return f"<Unit {self.name}>"


class Crew(NamedTuple):
    name: str
    repairmen: int = 1
    discipline: str = "first_come"

    @property
    def interrupts(self) -> bool:
        return self.discipline.startswith("preemptive")


@dataclass(frozen=True)
class Plant:
    """`calendars` are the clocks of `every`, which all members share. Each member has its own copy
    of any other clock.
    """

    units: tuple[Unit, ...]
    crews: tuple[Crew, ...]
    structure: Structure
    stops: bool  # whether wear stops while the plant is down
    clocks: Mapping[str, Any]  # each a `Law`, or an `Every`
    calendars: tuple[str, ...] = ()

    @property
    def has_only_rates(self) -> bool:
        return not any(way.clock for unit in self.units for way in unit.ways())

    def repairmen(self, unit: Unit) -> float:
        return math.inf if unit.crew is None else self.crews[unit.crew].repairmen

    def served_by(self, crew: int) -> list[Unit]:
        return [unit for unit in self.units if unit.crew == crew]
