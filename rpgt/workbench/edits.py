"""What a slider, a fit and a dragged state write into the model's text.

The new text is loaded, and must be the model that was meant. If it is not, the old text stays.
"""

import math
from collections.abc import Callable, Hashable, Iterator, Mapping
from typing import Any

import rpgt
from rpgt.core.errors import ModelError, holding_warnings
from rpgt.display.figures.drawing import scale_of_places
from rpgt.formats.model_document import on_one_line
from rpgt.formats.state_names import read_state, written_state
from rpgt.model.printed.products import without_argument
from rpgt.model.system import System, model_of
from rpgt.numerics.expression import normal_name
from rpgt.workbench.spans import Edit, Span, added, edited, replaced, spans_of, with_key

Load = Callable[[str], System]


def _bare(key: str) -> str:
    return normal_name(str(without_argument(key)[0]))


def _in_any_case(key: str) -> str:
    return _bare(key).lower()


def _find(top: Span, name: str) -> Span | None:
    """The value of a parameter, of a clock, or of a unit's law such as pump.repair."""
    unit, *keys = name.split(".")
    paths: list[tuple[str, ...]] = [("parameters", name), ("clocks", name)]
    if keys:
        paths = [("units", unit, *(["modes"] if keys[1:] else []), *keys)]
    for path in paths:
        found: Span | None = top
        for key in path:
            found = found and (found.get(key, _bare) or found.get(key.lower(), _in_any_case))
        if found:
            return found
    return None


def with_values(text: str, values: Mapping[str, str], load: Load) -> str:
    """With new numbers for parameters, and new laws for clocks."""
    system, top = load(text), spans_of(text)
    numbers = {name: each for name, each in values.items() if name in _parameters(system)}
    laws = {name: each for name, each in values.items() if name not in numbers}
    spans = {name: span for name in values if (span := _find(top, name))}
    written = numbers | {name: on_one_line(law) for name, law in laws.items()}
    new = edited(text, [replaced(text, span, written[name]) for name, span in spans.items()])
    with holding_warnings():
        if load(new) == system.replace(numbers, laws):
            return new
    said = ", ".join(f"{name}: {each}" for name, each in values.items())
    raise ModelError(f"this cannot be written into your text without changing more. Type {said}")


def _parameters(system: System) -> list[str]:
    return list(system._outline.parameter_names)


def with_state_moved(text: str, number: int, right: float, up: float, load: Load) -> str:
    """By so many points. A state that has no `pos` yet gets its present place, and so stays."""
    system = load(text)
    model, centres = model_of(system, with_choices=True), rpgt.draw(system).centres()
    scale, states = scale_of_places(model), model.states
    pinned = next((n for n, state in enumerate(states) if state.pos), model.initial)
    origin = complex(*centres[f"s{pinned}"]) - scale * complex(*(states[pinned].pos or (0, 0)))
    digits, places = math.ceil(math.log10(scale / 2)), {}
    for n, state in enumerate(states):
        if n == number or not state.pos:
            place = complex(*centres[f"s{n}"]) - origin + (complex(right, up) if n == number else 0)
            x, y = (round(each / scale, digits) + 0 for each in (place.real, place.imag))
            places[state.name] = f"[{x:.10g}, {y:.10g}]"
    new = edited(text, list(_placings(text, system, places)))
    # A list of all the states would make its first the start.
    for each in (new, _with_initial(new, system)):
        try:
            if _without_places(load(each)) == _without_places(system):
                return each
        except ModelError:
            continue
    raise ModelError("pos cannot be written into your text without changing more. Type it there.")


def _name(state: Hashable) -> str:
    return on_one_line(written_state(state))


def _with_initial(text: str, system: System) -> str:
    top = spans_of(text)
    below = next(key for key, _ in top.pairs() if key.text.strip().lower() == "states")
    return edited(text, [added(text, top, f"initial: {_name(system.initial)}", below)])


def _without_places(system: System) -> tuple[Any, ...]:
    graph = system.graph
    states = {state: keys | {"pos": None} for state, keys in graph.nodes(data=True)}
    return graph.graph, states, sorted(map(repr, graph.edges(data=True)))


def _placings(text: str, system: System, places: Mapping[Hashable, str]) -> Iterator[Edit]:
    """Each `pos` goes to its state's entry. A state that is not listed gets one, in its order."""
    top = spans_of(text)
    section, listed = top.get("states"), {}
    if section is None or section.kind == "scalar":
        lines = "".join(f"\n  {_name(state)}: {{pos: {pos}}}" for state, pos in places.items())
        below = next((k for k, _ in top.pairs() if k.text.strip().lower() == "transitions"), None)
        yield (
            Edit(section.start, section.end, lines)
            if section
            else added(text, top, f"states:{lines}", below)
        )
        return
    for key, value in section.pairs():
        listed[read_state(key.tree())] = key, value
    for item in section.items if section.kind == "list" else ():
        listed[read_state((item.get("state") or item).tree())] = item, item
    for number, state in enumerate(states := system.states):
        if state in listed and state in places:
            yield _placing(text, *listed[state], places[state])
        elif state in places:
            name, pos = _name(state), f"pos: {places[state]}"
            entry = f"{{state: {name}, {pos}}}" if section.kind == "list" else f"{name}: {{{pos}}}"
            later = next((listed[each][0] for each in states[number:] if each in listed), None)
            yield added(text, section, entry, later)


def _placing(text: str, key: Span, value: Span, pos: str) -> Edit:
    """An entry that is only a name, a label or an alias becomes a mapping."""
    if value.kind == "mapping":
        return with_key(text, value, "pos", pos)
    if value.kind == "alias":
        own = f"<<: {text[value.start : value.end]}, "
    elif text[value.start : value.end] in ("", "~", "null"):
        own = ""
    else:
        own = f"{'state' if key is value else 'label'}: {on_one_line(value.text)}, "
    return replaced(text, value, f"{{{own}pos: {pos}}}")
