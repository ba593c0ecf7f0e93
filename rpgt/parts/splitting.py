"""Which units of a plant are independent of which.

While wear goes on, two units act on each other only through a crew at which one may have to wait
for the other, through a spare, or through a calendar whose times are random. A fixed calendar
leaves them independent at each instant.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any

import networkx as nx

from rpgt.plants.definition import Plant, Unit
from rpgt.plants.structure import Gate, Structure, in_series


def is_fixed(plant: Plant, clock: str | None) -> bool:
    """Whether this is a calendar whose times are known beforehand."""
    law: Any = plant.clocks[clock] if clock in plant.calendars else None
    return bool(law and law.interval.fixed and (law.first or law.interval).fixed)


def keeps_step(plant: Plant, unit: Unit) -> bool:
    """Whether it may go down, or lose its repairman, at instants that are known beforehand.

    Two such units may go down together, and may stay in step for ever.
    """
    stages = [stage for kind in unit.kinds for stage in kind.stages]
    exposed = [way for stage in stages if stage.up or stage.has_work for way in stage.ways]
    wear = [way for way in exposed if way.cause in ("wear", "common")]
    laws: list[Any] = [way.clock and plant.clocks[way.clock] for way in wear]
    is_lattice = all(law and not getattr(law, "interval", law).has_density for law in laws)
    return bool(wear and is_lattice) or any(is_fixed(plant, way.clock) for way in exposed)


def ties(plant: Plant, across_time: bool = True) -> list[list[int]]:
    """Groups of units that act on each other. Only `across_time` does it matter to be in step."""
    groups: dict[object, list[int]] = defaultdict(list)
    named = (way.restart for unit in plant.units for way in unit.ways())
    reset = {clock for each in named if isinstance(each, tuple) for clock in each}
    in_step = [across_time and keeps_step(plant, unit) for unit in plant.units]
    for number, unit in enumerate(plant.units):
        groups["spares", number] += [number, *unit.spare_for]
        groups["crew", unit.crew].append(number)
        for way in unit.ways():
            for clock in {way.clock, *(way.restart if isinstance(way.restart, tuple) else ())}:
                if clock in plant.calendars and (clock in reset or not is_fixed(plant, clock)):
                    groups["calendar", clock].append(number)
                if is_fixed(plant, clock) and any(in_step):
                    groups["in step"].append(number)
        groups["in step"] += [number] if in_step[number] else []
    groups.pop(("crew", None), None)
    for number, crew in enumerate(plant.crews):
        if sum(plant.units[each].members for each in groups["crew", number]) <= crew.repairmen:
            del groups["crew", number]
    return list(groups.values())


def joined(count: int, groups: Iterable[Sequence[int]]) -> list[list[int]]:
    sets = nx.utils.UnionFind(range(count))
    for group in groups:
        sets.union(*group)
    return sorted(map(sorted, sets.to_sets()))


def independent_units(plant: Plant) -> list[list[int]]:
    if plant.stops:
        return [list(range(len(plant.units)))]
    return joined(len(plant.units), ties(plant))


def has_independent_members(plant: Plant, unit: Unit) -> bool:
    """Of a unit that is a part by itself."""
    is_plain = unit.posts is None and unit.members <= plant.repairmen(unit) and not plant.stops
    shared = [way.clock for way in unit.ways() if way.clock in plant.calendars]
    is_tied = any(way.cause == "common" or isinstance(way.restart, tuple) for way in unit.ways())
    is_free = all(is_fixed(plant, clock) for clock in shared) and not keeps_step(plant, unit)
    return is_plain and is_free and not is_tied


def only(plant: Plant, units: Sequence[int], structure: Structure | None = None) -> Plant:
    """The plant of just these units, with the crews and clocks that they have."""
    own = [plant.units[each] for each in units]
    crews = sorted({unit.crew for unit in own if unit.crew is not None})
    ways = [way for unit in own for way in unit.ways()]
    named = [way.clock for way in ways if way.clock]
    named += [c for way in ways if isinstance(way.restart, tuple) for c in way.restart]
    named += [
        c for unit in own for kind in unit.kinds for stage in kind.stages for c in stage.paused
    ]
    renumbered = [
        unit._replace(
            crew=None if unit.crew is None else crews.index(unit.crew),
            spare_for=tuple(map(units.index, unit.spare_for)),
        )
        for unit in own
    ]
    return Plant(
        tuple(renumbered),
        tuple(plant.crews[each] for each in crews),
        structure or in_series(len(own)),
        plant.stops,
        {clock: plant.clocks[clock] for clock in named},
        tuple(clock for clock in plant.calendars if clock in named),
    )


def sections_in_series(plant: Plant) -> list[Plant]:
    """Independent plants, of which this one needs all. Until it fails, no wear has stopped."""
    structure = plant.structure
    under = {each: structure.units_under(each) for each in structure.in_series()}
    sections = joined(len(plant.units), [*ties(plant, across_time=False), *under.values()])
    if len(sections) == 1:
        return [plant]
    section_of = {unit: number for number, units in enumerate(sections) for unit in units}
    needed: list[list[int]] = [[] for _ in sections]
    for each, units in under.items():
        needed[section_of[units[0]]].append(each)
    return [
        only(plant, units, _restricted(structure, units, inputs))
        for units, inputs in zip(sections, needed, strict=True)
    ]


def _restricted(structure: Structure, units: Sequence[int], inputs: Sequence[int]) -> Structure:
    """These inputs in series, with the units and gates below them numbered anew."""
    kept = [each for each in structure.under(inputs) if each >= structure.units]
    numbers = {old: new for new, old in enumerate([*units, *kept])}
    gates = [structure.gates[each - structure.units] for each in kept]
    gates.append(Gate("and", tuple(inputs), len(inputs)))
    renumbered = (gate._replace(inputs=tuple(numbers[i] for i in gate.inputs)) for gate in gates)
    return Structure(len(units), tuple(renumbered))


def is_never_mended(plant: Plant) -> bool:
    """Whether a plant that is down stays so, and its reliability is its chance to be up."""
    kinds = [kind for unit in plant.units for kind in unit.kinds]
    mends = (k.stages[w.target].up for k in kinds for s in k.stages if not s.up for w in s.ways)
    return not any(mends) and not any(unit.switch for unit in plant.units)
