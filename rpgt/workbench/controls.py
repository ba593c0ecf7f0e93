"""What the page offers beside the text: a slider for each parameter, and each line to go to."""

import math
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import Any

import numpy as np

from rpgt.core.errors import ModelError, holding_warnings
from rpgt.estimation.inputs import clocks_of
from rpgt.estimation.likelihood.of_model import roots
from rpgt.model.checks.numbers import value_problems
from rpgt.model.definition import Model
from rpgt.model.system import System, plant_of
from rpgt.model.values import Values
from rpgt.numerics.arithmetic import FLOATS
from rpgt.plants.assembly import number_of, sources_of

_STOPS = 41  # of a slider
_ON_THE_PAGE = {  # in place of a command's options
    r"Give one: --set \S+": "Type one, or move its slider.",
    r"or use closed_form": "or take the paper for its formulas",
    r"--time-unit (\w+)(?=\.|$)": r"choose \1 or another under “The model's time unit”",
    r"--time-unit": "“The model's time unit”",
    r"--(day|month|year)-first": r"“\1 first” under Dates",
    r"""--columns (?:"([^"]*)"|'([^']*)'|(\S*[^\s.,]))""": r"“\1\2\3” under Columns",
    r"--full": "rpgt report --full",
}


def outline(system: System) -> Model:
    """The parameters and clocks, also of a plant with no diagram, or of a model with choices."""
    return system._outline


def _value(model: Model, name: str) -> float | None:
    """None if it, or one that it follows, has no value."""
    if sources_of(model, [name]).intersection(model.symbols):
        return None
    return float(number_of(model, model.parameters[name], name))


def _follows_others(model: Model, name: str) -> bool:
    return name not in model.independent_parameters


def _is_count(model: Model, name: str) -> bool:
    return bool(model.plant) and name in model.plant.sizes


def _is_allowed(model: Model, name: str, value: float) -> bool:
    """Parameters without a value are tried with a small one."""
    try:
        values = Values(model, FLOATS, dict.fromkeys(model.symbols, 0.01) | {name: value})
        return not any(value_problems(values))
    except ModelError:
        return False


def _shares(model: Model, names: Iterable[str]) -> set[str]:
    """Those that are probabilities or capacities: by their place, or as p is in (1 - p)λ."""
    names, every = set(names), [each for each, _, _ in model.expressions()]
    probs = [each.prob for each in model.transitions if not model.discrete]
    probs += [each for state in model.states for each in (state.capacity, state.start)]
    rates = [each.rate for each in model.transitions]
    rates += [each for law in model.all_laws for each in law.expressions()]
    placed = names & roots(model, probs) - roots(model, rates)
    subtracted = roots(model, [each for each in every if "-" in each.text.replace("e-", "")])
    return placed | {
        name
        for name in (names & (subtracted | roots(model, probs))) - placed
        if not _is_allowed(model, name, 1.01) and _is_allowed(model, name, 1)
    }


def _stops(model: Model, name: str, value: float, *, is_share: bool) -> list[float]:
    """Whole numbers for a count, and else a tenth to ten times, but a probability ends at 1."""
    if _is_count(model, name) and value % 1 == 0:
        stops = np.arange(max(value - 20, 1), value + min(max(value, 5), 20) + 1)
    elif value == 0 or is_share:
        stops = np.linspace(0, 1, _STOPS)
    else:
        stops = value * np.geomspace(0.1, 10, _STOPS)
        stops = stops[stops <= 1] if model.discrete and 0 < value <= 1 else stops
    others = (each for each in stops.tolist() if not math.isclose(each, value, rel_tol=1e-3))
    return sorted({value, *(float(f"{each:.3g}") for each in others)})


def _parameters(model: Model) -> Iterator[dict[str, Any]]:
    """One that follows others has no slider, which would cut it loose."""
    values = {name: _value(model, name) for name in model.independent_parameters}
    shares = _shares(model, (name for name, each in values.items() if each and 0.1 < each <= 1))
    for name in model.parameter_names:
        given = model.parameters.get(name)
        row: dict[str, Any] = {"name": name, "shown": given.text if given else "no value"}
        if name in values:
            middle = 1.0 if (value := values[name]) is None else value
            row |= {"value": value, "stops": _stops(model, name, middle, is_share=name in shares)}
        yield row


def usual_range(system: System, name: str) -> tuple[float, float]:
    """From half to twice the present value, as far as the model allows."""
    model = outline(system)
    value = _value(model, model.parameter(name)) or 0.0
    low, high = sorted([value / 2, value * 2]) if value else (0.0, 1.0)
    if _is_count(model, name) and value % 1 == 0:
        tried = list(np.arange(math.ceil(low), high + 1))
    else:
        tried = sorted({*np.linspace(low, high, 16), *([1.0] if low < 1 < high else [])})

    def is_allowed(each: float) -> bool:
        with suppress(ModelError), holding_warnings():
            system.replace({name: float(each)})
            return True
        return False

    # With none, the sweep itself says what is wrong.
    ends = next(filter(is_allowed, tried), low), next(filter(is_allowed, tried[::-1]), high)
    return (float(ends[0]), float(ends[1])) if ends[0] < ends[1] else (low, high)


def check_takes_times(model: Model, name: str) -> None:
    """A fit gives a rate or a mean time, which would be nonsense as a price or a probability."""
    if _follows_others(model, model.parameter(name)):
        raise ModelError(f"{name} follows other parameters. Give the fit to one of those.")
    of_moves = [each for each, kind, _ in model.expressions() if kind in ("transition", "clock")]
    is_share = not model.discrete and _shares(model, [name])
    if is_share or _is_count(model, name) or name not in roots(model, of_moves):
        raise ModelError(f"{name} is no rate or mean time in this model, so times cannot fit it")


def controls(system: System) -> dict[str, Any]:
    model, plant = outline(system), plant_of(system)
    laws = {**system.clocks, **plant.timings} if plant else model.laws
    return {
        "parameters": list(_parameters(model)),
        "clocks": [{"name": name, "shown": str(laws[name])} for name in clocks_of(model)],
        "measures": list(system.measures),
        "is_plant": bool(plant),
    }


def lines_named(message: str) -> list[int]:
    """Those that a message points to, or else those that it begins with, as `lines 4, 7: `."""
    numbers = r"lines? (\d[\d, .…and]*)"
    found = re.search(rf"\. See {numbers}", message) or re.match(numbers, message)
    return list(map(int, re.findall(r"\d+", found[1]))) if found else []


def _for_the_page(message: str) -> str:
    for pattern, words in _ON_THE_PAGE.items():
        message = re.sub(pattern, words, message)
    return message


def problems_of(error: ModelError) -> list[dict[str, Any]]:
    return [{"message": _for_the_page(each), "lines": lines_named(each)} for each in error.problems]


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
