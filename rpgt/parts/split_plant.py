"""A plant cut into its parts, and whether it is better solved so or as one diagram."""

import dataclasses
from collections.abc import Hashable
from functools import cached_property, partial

from rpgt.core import limits
from rpgt.model.definition import Model
from rpgt.model.measures import DOWN, OUTAGES, UP, rewards
from rpgt.model.values import Values
from rpgt.numerics.arithmetic import Number, total
from rpgt.parts.joining import Joined
from rpgt.parts.part import MARKED, Figures, Part
from rpgt.parts.shapes import Shape, shape_key
from rpgt.parts.splitting import has_independent_members, independent_units, only
from rpgt.parts.structure.gates import reading_order
from rpgt.plants.assembly import number_of
from rpgt.plants.construction import FEW_STATES, CheckedPlant
from rpgt.plants.definition import Plant, Unit
from rpgt.plants.diagram.size import Foresight


def _has_own_clocks(plant: Plant, unit: Unit) -> bool:
    return any(way.clock not in (None, *plant.calendars) for way in unit.ways())


class SplitPlant:
    """`groups` are the numbers of the units in each part, in the order of the levels."""

    def __init__(self, checked: CheckedPlant) -> None:
        self.checked, self.plant = checked, checked.plant
        rank = {unit: place for place, unit in enumerate(reading_order(self.plant.structure))}
        self.groups = sorted(
            independent_units(self.plant), key=lambda own: min(map(rank.__getitem__, own))
        )

    @staticmethod
    def of(checked: CheckedPlant) -> "SplitPlant":
        """Kept with the plant's outline."""
        if "in parts" not in checked.outline.cache:
            checked.outline.cache["in parts"] = SplitPlant(checked)
        return checked.outline.cache["in parts"]

    def _by_members(self, group: list[int]) -> bool:
        """Members are counted in one diagram, unless they are many, or their clocks overlap."""
        unit = self.plant.units[group[0]]
        if len(group) > 1 or unit.members == 1 or not has_independent_members(self.plant, unit):
            return False
        is_many = unit.members > 10 and Foresight(only(self.plant, group)).states > FEW_STATES
        can_be_joined = unit.needs * (unit.members - unit.needs + 1) < limits.DECISION_NODES
        return (
            _has_own_clocks(self.plant, unit) or len(unit.kinds) > 1 or (is_many and can_be_joined)
        )

    @cached_property
    def _sizes(self) -> list[int]:
        """How many parts each group makes."""
        return [self.plant.units[g[0]].members if self._by_members(g) else 1 for g in self.groups]

    @property
    def count(self) -> int:
        return sum(self._sizes)

    @property
    def has_own_clocks(self) -> bool:
        return any(_has_own_clocks(self.plant, unit) for unit in self.plant.units)

    def is_better(self, *, over_time: bool = False) -> bool:
        """One diagram serves where it is small, and its clocks overlap no more than in a part."""
        if self.count == 1:
            return False
        with_clocks, with_calendars = 0, 0
        for group, size in zip(self.groups, self._sizes, strict=True):
            units = [self.plant.units[each] for each in group]
            if any(_has_own_clocks(self.plant, unit) for unit in units):
                with_clocks += size
            elif any(way.clock for unit in units for way in unit.ways()):
                with_calendars += size
        timed = with_clocks + (with_calendars if over_time else min(with_calendars, 1))
        return timed > 1 or self.checked.generation.foresight.states > FEW_STATES

    def children(self, *, with_capacities: bool) -> list[Part | Joined]:
        """Each group as a part, or as its members joined."""
        outline = self.checked.outline
        value_of = partial(number_of, outline, place="capacity") if with_capacities else None
        shapes: dict[Hashable, Shape] = {}

        def shape_of(plant: Plant) -> Shape:
            if (key := shape_key(plant)) not in shapes:
                shapes[key] = Shape(plant, outline, value_of)
            return shapes[key]

        found: list[Part | Joined] = []
        for group, size in zip(self.groups, self._sizes, strict=True):
            own = self.plant if self.count == 1 else only(self.plant, group)
            if size == 1:
                found.append(Part(own, group, shape_of))
                continue
            (unit,), members = own.units, []
            for kind in unit.kinds:
                one = unit._replace(kinds=(kind._replace(members=1),), needs=1)
                alone = only(dataclasses.replace(own, units=(one,)), [0])
                members += [Part(alone, group, shape_of)] * kind.members
            found.append(Joined.of_members(members, unit.needs))
        return found

    @cached_property
    def joined(self) -> Joined:
        return Joined.of_plant(self.children(with_capacities=True), self.plant.structure)

    def rewards(self, figures: Figures, values: Values) -> dict[str, Number]:
        """The shares of time and the counts of the whole plant, by their names."""
        zero, convert = 0 * figures.outcomes[0], values.arithmetic.convert
        outputs = [output for (output,) in self.joined.outcomes]
        up = [
            (p, each) for p, each in zip(figures.outcomes, outputs, strict=True) if each is not None
        ]
        down = [p for p, each in zip(figures.outcomes, outputs, strict=True) if each is None]
        lost = [p * convert(1 - each) for p, each in up if each != 1]
        failures = total([zero, *figures.falls.values()])
        found = dict.fromkeys(rewards(self.checked.outline), zero) | {
            "availability": total([zero, *(p * convert(each) for p, each in up)]),
            "unavailability": total([zero, *down, *lost]),
            UP: total([zero, *(p for p, _ in up)]),
            DOWN: total([zero, *down]),
            "visits": figures.counts.get(MARKED, figures.starts),
            "failure_frequency": failures,
            OUTAGES: failures,
        }
        found |= {name: inside for name, (inside, _) in figures.shares.items()}
        return found | {name: each for name, each in figures.counts.items() if name != MARKED}


def values_in(model: Model, values: Values) -> Values:
    """The plant's values, for the model of one of its parts."""
    return Values(
        model, values.arithmetic, {n: values.parameters[n] for n in model.parameter_names}
    )
