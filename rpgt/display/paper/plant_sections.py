"""The opening of a plant's paper: its block diagram, its units, and what is assumed of them."""

from collections.abc import Iterator
from typing import Any

from rpgt.display.blocks import Block, Items, Math, Paragraph, Rich
from rpgt.display.figures.block_diagram import block_diagram
from rpgt.display.paper.system_sections import SystemSections, in_words
from rpgt.display.paper.typesetter import joined, without_empty_columns
from rpgt.laws.law import Law
from rpgt.numerics.expression import Expression
from rpgt.plants.construction import CheckedPlant
from rpgt.plants.definition import Unit
from rpgt.plants.outline import modes_of
from rpgt.regeneration.without_numbers import symbolic_values

_INTERRUPTED = "in the order of the table; a repair is interrupted for an earlier unit"
_DISCIPLINES = {
    "first_come": "in the order of their failures",
    "priority": "in the order of the table, and a repair that has begun is finished first",
    "preemptive": f"{_INTERRUPTED}, and is begun anew",
    "preemptive_resume": f"{_INTERRUPTED}, and goes on later where it stopped",
}


class PlantSections:
    def __init__(self, checked: CheckedPlant, system: SystemSections) -> None:
        self.checked, self.plant, self.system, self.setter = (
            checked,
            checked.plant,
            system,
            system.setter,
        )
        free = set(checked.outline.independent_parameters) - set(system.model.shaped_by)
        self.symbols = symbolic_values(checked.outline, free)

    def blocks(self) -> Iterator[Block]:
        name, picture = self.setter.figure(
            "blocks", "The block diagram.", block_diagram(self.plant)
        )
        said = "The plant is up while a path of working units leads across {}."
        if any(unit.members > 1 for unit in self.plant.units):
            said += " A block marked $k$ of $n$ has $n$ like members, and needs $k$ of them good."
        yield self.setter.say(said, name)
        yield picture

    def value(self, given: Any) -> Any:
        """A rate or a number as mathematics, and a law in words."""
        if isinstance(given, str):
            given = self.checked.outline.laws[given]
        if isinstance(given, Law):
            return self.system.law(given, self.symbols)
        value = self.symbols(given)
        if value.is_number:
            return self.setter.number(float(value), zeros=False)
        return Rich(Math(self.setter.printer.inline(value)))

    def timing(self, given: Any) -> Any:
        if given is None:
            return ""
        return (
            Rich("rate ", self.value(given)) if isinstance(given, Expression) else self.value(given)
        )

    def units(self) -> Iterator[Block]:
        """A row for each unit, or for each of its modes."""
        rows: list[tuple[Any, ...]] = []
        for unit, keys in zip(self.plant.units, self.checked.written.units.values(), strict=True):
            crew = "" if unit.crew is None else in_words(self.plant.crews[unit.crew].name)
            own = (in_words(unit.name), f"{unit.needs} of {unit.members}")
            if "diagram" in keys:
                stages = ", ".join(stage.label for stage in unit.kinds[0].stages)
                rows.append((*own, "", f"in stages: {stages}", "", "", crew))
            for number, (name, mode) in enumerate(modes_of(keys).items()):
                timings = (self.timing(mode.get(key)) for key in ("failure", "repair"))
                test = self.value(mode["test"]) if "test" in mode else ""
                rows.append((*(("", "") if number else own), in_words(name), *timings, test, crew))
        header = ("unit", "needed", "mode", "failure", "repair", "test interval", "crew")
        name, table = self.setter.table("The units.", *without_empty_columns(header, rows))
        yield self.setter.say("{} lists the units.", name)
        yield table

    def assumptions(self) -> Iterator[Block]:
        said: list[Any] = ["At the start every member is new, and a repair makes it new again."]
        said.append(
            "While the plant is down, nothing wears and no age grows; repairs go on."
            if self.plant.stops
            else "The good units go on wearing while the plant is down."
        )
        for unit in self.plant.units:
            said += self._on_unit(unit, self.checked.written.units[unit.name])
        yield Paragraph("The following is assumed of the plant.")
        yield Items([*said, *self._on_crews()])

    def _on_unit(self, unit: Unit, keys: dict[str, Any]) -> Iterator[Any]:
        """Its spares, its switch, its capacity, and how its failures come and are found."""
        name, text = in_words(unit.name), self.setter.text
        standby = keys.get("standby", "hot")
        waiting = {"hot": "fails as a working one does", "cold": "does not fail"}.get(
            standby
        ) or text("fails at the rate {}", self.value(standby))
        if unit.spare_for:
            others = joined(
                [in_words(self.plant.units[each].name) for each in unit.spare_for], " or "
            )
            yield text(
                "The unit {} works only while {} is down. While it waits, it {}.",
                name,
                others,
                waiting,
            )
        elif unit.posts is not None and unit.posts < unit.members:
            yield text(
                "Of the unit {}, {} at a time, each until it fails. A spare {}.",
                name,
                f"{unit.posts} members work" if unit.posts > 1 else "one member works",
                waiting,
            )
        if unit.switch:
            yield text(
                "A spare of {} is switched in with probability {}. Otherwise the unit is down "
                "until the switch is mended ({}).",
                name,
                self.value(unit.switch),
                self.timing(keys["switch_repair"]),
            )
        if "capacity" in keys:
            yield text(
                "A working member of {} carries the share {} of the output.",
                name,
                self.value(keys["capacity"]),
            )
        for mode, own in modes_of(keys).items():
            failures = f"{name} in the mode {in_words(mode)}" if mode else name
            if "common_cause" in own:
                yield text(
                    "The share {} of the failures of {} strikes all good members at once.",
                    self.value(own["common_cause"]),
                    failures,
                )
            if "test" in own:
                then = "" if "repair" in own else ", which renews the member"
                turn = (
                    " Its members are tested in turn, at equal distances."
                    if keys.get("stagger")
                    else ""
                )
                yield f"A failure of {failures} stays hidden until the next test{then}.{turn}"
            elif "repair" not in own:
                yield f"A failure of {failures} is never repaired."

    def _on_crews(self) -> Iterator[Any]:
        for number, crew in enumerate(self.plant.crews):
            size = f"{crew.repairmen} repairmen" if crew.repairmen > 1 else "one repairman"
            is_shared = len(self.plant.served_by(number)) > 1
            order = _DISCIPLINES[crew.discipline if is_shared else "first_come"]
            yield f"The crew {in_words(crew.name)} has {size}. Its units are served {order}."
        alone = [unit for unit in self.plant.units if unit.crew is None]
        if names := [in_words(u.name) for u in alone if any(w.cause == "work" for w in u.ways())]:
            yield Rich("A repair of ", joined(names, " or "), " never has to wait.")
