"""Keys of a plant that can be solved as they stand, but seldom mean what was intended."""

from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any

from rpgt.core.errors import ModelError, listing
from rpgt.numerics.arithmetic import Number
from rpgt.numerics.expression import ONE, Expression
from rpgt.plants.definition import Plant, Unit
from rpgt.plants.outline import Written, modes_of
from rpgt.plants.shorthand import factor
from rpgt.plants.unit_keys import Keys


def doubts(written: Written, plant: Plant, number: Callable[[Expression], Number]) -> Iterator[str]:
    for unit, keys in zip(plant.units, written.units.values(), strict=True):
        for doubt in (*_lone_common_cause(unit, keys), *_worn_spares(keys, number)):
            yield f"{written.place('unit', unit.name)}: {doubt}"
    for unit, doubt in _useless_spares(plant):
        yield f"{written.place('unit', unit.name)}: {doubt}"
    yield from _lost_capacities(plant)


def _lone_common_cause(unit: Unit, keys: Keys) -> Iterator[str]:
    is_alone = unit.members == 1 and not keys.get("count", ONE).names
    if is_alone and any("common_cause" in mode for mode in modes_of(keys).values()):
        yield (
            "common_cause has no effect, since it acts only among the members of one unit. Make "
            "the like items one unit with a count, or put the common cause in series as a unit."
        )


def _worn_spares(keys: Keys, number: Callable[[Expression], Number]) -> Iterator[str]:
    """A standby rate is easily mistaken for a share of the working rate."""
    rates: Any = keys.get("standby"), keys.get("failure")
    with suppress(ModelError):  # a parameter may have no value
        if (
            all(isinstance(r, Expression) for r in rates)
            and number(rates[0]) > number(rates[1]) > 0
        ):
            yield (
                "standby is a rate, so a spare fails faster than a working member. For a share of "
                f"the failure rate, write standby: {'*'.join(map(factor, rates))}."
            )


def _useless_spares(plant: Plant) -> Iterator[tuple[Unit, str]]:
    spares = [unit for unit in plant.units if unit.spare_for]
    needed = set(plant.structure.in_series()) if spares else set()
    for spare in (each for each in spares if needed.issuperset(each.spare_for)):
        main = plant.units[spare.spare_for[0]].name
        doubt = f"it is a spare for {main}, but the plant is down whenever {main} is."
        yield spare, f"{doubt} To let it stand in, write ({main} or {spare.name}) in up."


def _is_reduced(unit: Unit) -> bool:
    stages = (stage for kind in unit.kinds for stage in kind.stages)
    return unit.capacity != ONE or any(stage.up and stage.capacity != ONE for stage in stages)


def _lost_capacities(plant: Plant) -> Iterator[str]:
    """A network drops the capacities under it, and a sum adds a unit as often as it is named."""
    structure = plant.structure
    reduced = {number: unit.name for number, unit in enumerate(plant.units) if _is_reduced(unit)}
    if not reduced:
        return
    carried = [{each} & reduced.keys() for each in range(structure.units)]
    dropped, doubled = set[int](), set[int]()
    for gate in structure.gates:
        times = Counter(unit for each in gate.inputs for unit in carried[each])
        if gate.form == "network":
            dropped.update(times)
        elif gate.form != "and":
            doubled.update(unit for unit, count in times.items() if count > 1)
        carried.append(set() if gate.form == "network" else set(times))
    if lost := [reduced[each] for each in sorted(dropped - carried[-1])]:
        yield (
            f"the capacity of {listing(lost)} has no effect, since a network gives all or nothing. "
            "To count it, join the units by and, or, and at_least."
        )
    if doubled:
        yield (
            f"the capacity of {listing(reduced[each] for each in sorted(doubled))} is added once "
            "for each branch that names it. Name it once, as in A and (B or C)."
        )
