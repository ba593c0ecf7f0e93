"""What each generated state is: up or down, at which capacity, who is busy, and its label."""

from collections import Counter
from functools import cache
from typing import Any, NamedTuple

from rpgt.plants.capacity import FULL, NOTHING, Capacities, Share, has_capacities
from rpgt.plants.diagram.generator import Generator, PlantState


class Facts(NamedTuple):
    """Of one condition of a unit."""

    is_up: bool
    share: Share
    is_busy: bool
    jobs: tuple[str, ...]
    tags: tuple[str, ...]


class StateFacts:
    def __init__(self, generator: Generator, capacities: Capacities) -> None:
        self.generator, self.capacities, self.plant = generator, capacities, generator.plant
        self.has_capacities = has_capacities(self.plant)
        self.of_condition = cache(self._of_condition)
        self._of_shares, self._words = cache(self._of_plant), cache(self._in_words)

    def __reduce__(self) -> tuple[Any, ...]:
        return StateFacts, (self.generator, self.capacities)  # without the caches

    def _of_condition(self, number: int) -> Facts:
        index, condition = self.generator.conditions[number]
        unit, rules = self.plant.units[index], self.generator.rules[index]
        is_up, share = rules.is_up(condition), FULL
        if is_up and self.has_capacities:
            share = self.capacities.of_members(unit, rules.carriers(condition))
        is_served = any(member.is_served for member, _ in condition.jobs)
        jobs = (self.plant.crews[unit.crew].name,) if is_served and unit.crew is not None else ()
        tags = tuple(tag for member, _ in condition.members for tag in rules.stage(member).tags)
        return Facts(
            is_up, share if is_up else NOTHING, is_served or condition.is_stuck, jobs, tags
        )

    def of_units(self, state: PlantState) -> list[Facts]:
        return [self.of_condition(number) for number in state[: self.generator.size]]

    def capacity(self, state: PlantState) -> Share:
        """Of a state in which the plant is up."""
        if not self.has_capacities:
            return FULL
        return self._of_shares(tuple((each.share, each.is_up) for each in self.of_units(state)))

    def _of_plant(self, units: tuple[tuple[Share, bool], ...]) -> Share:
        shares, up = zip(*units, strict=True)
        return self.capacities.of_plant(shares, self.plant.structure.inputs(up))

    def label(self, state: PlantState) -> str:
        """Such as `pump under repair; fan: 2 waiting`, with a line's order where it matters."""
        parts = [text for number in state[: self.generator.size] if (text := self._words(number))]
        for crew, place in self.generator.lines.items():
            waiting = state[place][self.plant.crews[crew].repairmen :]
            if self.plant.crews[crew].discipline == "first_come" and len(set(waiting)) > 1:
                names = (self.plant.units[self.generator.unit_of[each]].name for each in waiting)
                parts.append(f"next: {', '.join(names).replace('_', ' ')}")
        return "; ".join(parts) or "all good"

    def _in_words(self, number: int) -> str:
        """A unit's members that are not in their first stage, or that have work."""
        index, condition = self.generator.conditions[number]
        unit, rules = self.plant.units[index], self.generator.rules[index]
        counts: Counter[tuple[int, str]] = Counter()
        for member, count in condition.members:
            stage = rules.stage(member)
            work = "under repair" if member.is_served else "waiting" if stage.has_work else ""
            if words := " and ".join(filter(None, [stage.label if member.stage else "", work])):
                counts[member.kind, words] += count
        name = unit.name.replace("_", " ")
        if len(unit.kinds) > 1:
            parts = [f"{name} {kind + 1} {words}" for kind, words in counts]
        elif unit.members > 1 and counts:
            parts = [f"{name}: " + ", ".join(f"{n} {words}" for (_, words), n in counts.items())]
        else:
            parts = [f"{name} {words}" for _, words in counts]
        return "; ".join(parts + ([f"{name} switch failed"] if condition.is_stuck else []))
