"""What the page offers beside the text: a slider for each parameter, and each line to go to."""

import re
from typing import Any

import numpy as np

from rpgt.core.errors import ModelError
from rpgt.estimation.inputs import clocks_of
from rpgt.model.definition import Model
from rpgt.model.system import System, plant_of
from rpgt.model.values import Values
from rpgt.numerics.expression import CONSTANTS

_STOPS = 41  # of a slider


def outline(system: System) -> Model:
    """The parameters and clocks, also of a plant with no diagram, or of a model with choices."""
    return system._outline


def _stops(model: Model, name: str, value: float) -> list[float]:
    """Whole numbers for a count, 0 to 1 for a probability, and else a tenth to ten times."""
    shares = [each.prob for each in model.transitions if not model.discrete]
    shares += [each for state in model.states for each in (state.capacity, state.start)]
    if model.plant and name in model.plant.sizes and value % 1 == 0:
        stops = np.arange(max(value - 20, 1), value + min(max(value, 5), 20) + 1)
    elif value == 0 or (0 < value <= 1 and any(name in each.names for each in shares if each)):
        stops = np.linspace(0, 1, _STOPS)
    else:
        stops = value * np.geomspace(0.1, 10, _STOPS)
        stops = stops[stops <= 1] if model.discrete and 0 < value <= 1 else stops
    return sorted(
        {value, *(float(f"{each:.3g}") for each in stops if not np.isclose(each, value, 1e-3, 0))}
    )


def _parameter(model: Model, name: str) -> dict[str, Any]:
    """One that follows others has no slider, which would cut it loose."""
    given = model.parameters.get(name)
    if given is None:
        return {"name": name, "shown": "no value", "stops": _stops(model, name, 1.0)}
    row = {"name": name, "shown": given.text}
    if given.names - CONSTANTS.difference(model.parameter_names):
        return row
    value = float(Values(model)(given))
    return row | {"value": value, "stops": _stops(model, name, value)}


def controls(system: System) -> dict[str, Any]:
    model, plant = outline(system), plant_of(system)
    laws = {**system.clocks, **plant.timings} if plant else model.laws
    return {
        "parameters": [_parameter(model, name) for name in model.parameter_names],
        "clocks": [{"name": name, "shown": str(laws[name])} for name in clocks_of(model)],
        "measures": list(system.measures),
        "is_plant": bool(plant),
    }


def lines_named(message: str) -> list[int]:
    """Those that a message points to, or else those that it begins with, as `lines 4, 7: `."""
    numbers = r"lines? (\d[\d, .…and]*)"
    found = re.search(rf"\. See {numbers}", message) or re.match(numbers, message)
    return list(map(int, re.findall(r"\d+", found[1]))) if found else []


def problems_of(error: ModelError) -> list[dict[str, Any]]:
    return [{"message": each, "lines": lines_named(each)} for each in error.problems]


def lines_of_diagram(model: Model) -> dict[str, list[int]]:
    """By the id that each state and arrow has in the drawing."""
    ids = {"state": "s", "transition": "t"}
    places = model.lines.items()
    return {f"{ids[kind]}{n}": lines_named(place) for (kind, n), place in places if kind in ids}


def lines_of_plant(system: System, diagram: Model | None) -> dict[str, list[int]]:
    """A block leads to its unit, and so does a state or an arrow in which that is first named."""
    units, lines = plant_of(system).plant.units, outline(system).lines
    own = {unit.name: lines_named(lines.get(("unit", unit.name), "")) for unit in units}

    def of_words(words: list[str]) -> list[int]:
        named = (own[name] for text in words for name in re.findall(r"\w+", text) if name in own)
        return next(named, own[units[0].name])

    found = {f"u{number}": own[unit.name] for number, unit in enumerate(units)}
    if diagram:
        labels = [state.label.split(", ") for state in diagram.states]
        found |= {f"s{number}": of_words(label) for number, label in enumerate(labels)}
        for number, (source, target, *_) in enumerate(diagram.transitions):
            counted = [each.removeprefix("failures_") for each in diagram.transitions[number].count]
            ended = [each for each in labels[source] if each not in labels[target]]
            found[f"t{number}"] = of_words([*counted, *ended, *labels[target]])
    return found
