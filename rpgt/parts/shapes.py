"""Parts that differ only in names and rates have one *shape*, whose diagram is generated once."""

import dataclasses
from collections.abc import Callable, Hashable
from fractions import Fraction
from functools import cached_property
from typing import Any

from rpgt.core import limits
from rpgt.model.definition import Model
from rpgt.numerics.arithmetic import Number
from rpgt.numerics.expression import ONE, Expression, parse
from rpgt.parts.structure.gates import Output
from rpgt.plants.capacity import Capacities
from rpgt.plants.construction import Generation
from rpgt.plants.definition import Plant, Way
from rpgt.plants.diagram.named_states import NamedDiagram
from rpgt.plants.diagram.states import StateFacts

Outcome = tuple[Output, ...]  # of each unit


def _with_ways(plant: Plant, change: Callable[[Way], Way]) -> Plant:
    def kind(own: Any) -> Any:
        stages = (stage._replace(ways=tuple(map(change, stage.ways))) for stage in own.stages)
        return own._replace(stages=tuple(stages))

    units = (unit._replace(kinds=tuple(map(kind, unit.kinds))) for unit in plant.units)
    return dataclasses.replace(plant, units=tuple(units))


def without_rates(plant: Plant) -> tuple[Plant, dict[str, Expression]]:
    """The plant with a parameter in place of each distinct rate, and those rates."""
    names: dict[Expression, str] = {}

    def change(way: Way) -> Way:
        if way.rate is None:
            return way
        return way._replace(rate=parse(names.setdefault(way.rate, f"_rate{len(names)}_")))

    return _with_ways(plant, change), {name: rate for rate, name in names.items()}


def shape_key(plant: Plant) -> Hashable:
    """Equal for plants that differ only in the names of their units, crews and clocks."""
    clocks: dict[Any, Any] = {name: number for number, name in enumerate(plant.clocks)}
    ranks = sorted({kind.priority for unit in plant.units for kind in unit.kinds})
    has_names = any(way.restart or way.cause == "always" for u in plant.units for way in u.ways())
    has_names |= any(stage.paused for u in plant.units for kind in u.kinds for stage in kind.stages)
    if plant.clocks and not has_names:
        plant = _with_ways(plant, lambda way: way._replace(clock=clocks.get(way.clock)))
    units = [
        (*unit[2:], *(kind._replace(priority=ranks.index(kind.priority)) for kind in unit.kinds))
        for unit in plant.units
    ]
    return *units, *(crew[1:] for crew in plant.crews), *plant.clocks.values(), plant.structure


class Shape:
    """`outcomes` lists what the units may give, and `outcome_of` says which each state gives."""

    def __init__(
        self, plant: Plant, outline: Model, value_of: Callable[[Any], Number] | None
    ) -> None:
        """`value_of` gives the capacities. Without it, a unit gives 1 or is down."""
        self.plant, self._outline = plant, outline
        generator = Generation(plant).within(limits.EXPLORED_STATES)
        facts = StateFacts(generator, Capacities(plant, value_of, as_numbers=True))
        self.diagram = NamedDiagram(generator, facts, outline.parameter_names, with_labels=False)
        own = [
            tuple(
                _output(each.share.value) if each.is_up else None for each in facts.of_units(state)
            )
            for state in generator.states
        ]
        numbers = {outcome: number for number, outcome in enumerate(dict.fromkeys(own))}
        self.outcomes: list[Outcome] = list(numbers)
        self.outcome_of = [numbers[outcome] for outcome in own]
        self.clocked = [
            number for number, each in enumerate(self.diagram.transitions) if each.clock
        ]

    @cached_property
    def model(self) -> Model:
        """Every state is up, so that no time is spent on a time to failure, and each transition of
        a clock has a count of its own. It lacks the parameters of the rates.
        """
        bare: Any = {
            "up": True,
            "failed": False,
            "capacity": ONE,
            "busy": False,
            "jobs": (),
            "tags": (),
        }
        transitions = [
            each._replace(visit=False, count=(f"move {number}",) if each.clock else ())
            for number, each in enumerate(self.diagram.transitions)
        ]
        return dataclasses.replace(
            self.diagram.in_model(self._outline),
            states=tuple(each._replace(**bare) for each in self.diagram.states),
            transitions=tuple(sorted(transitions, key=lambda each: each[:2])),
            profit=None,
            measures={},
        )

    @cached_property
    def shares(self) -> dict[str, tuple[list[int], list[int]]]:
        """For busy, each job and each tag: the states inside, and those outside."""
        states, found = self.diagram.states, {}
        own = [
            {*s.tags, *(f"busy_{j}" for j in s.jobs), *(["busy"] if s.busy else [])} for s in states
        ]
        for name in sorted({"busy"}.union(*own)):
            inside = [number for number, names in enumerate(own) if name in names]
            found[name] = inside, sorted(set(range(len(states))).difference(inside))
        return found


def _output(capacity: Number) -> Output:
    return 1 if capacity == 1 else Fraction(capacity)
