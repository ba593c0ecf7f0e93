"""A digraph may carry attributes of its own that share a name with one of our optional keys.

Such an attribute is ours only if its value makes sense as ours. One that nearly does gets a
warning.
"""

import dataclasses
from collections.abc import Callable, Hashable, Mapping
from typing import Any

from rpgt.core.errors import ModelError, quoted, unknown, warn
from rpgt.laws.law_text import is_law
from rpgt.model.checks.whole_model import discount_problems, draft_of
from rpgt.model.description import Description
from rpgt.model.keys import GRAPH_KEYS, clock_names, is_in_labels, position
from rpgt.model.measures import in_order, rewards
from rpgt.model.printed.products import without_argument
from rpgt.numerics.arithmetic import FLOATS, SUM_TOLERANCE
from rpgt.numerics.expression import CONSTANTS, normal_name, parse


def without_foreign_keys(description: Description) -> Description:
    """A digraph's description, less the attributes that only look like ours."""
    attributes = dict(description.attributes)
    if not _is_race(attributes.get("race")):
        attributes.pop("race", None)
    clocks = _attempt(
        lambda given: {n for key in given for n in clock_names(without_argument(key)[0])},
        attributes.get("clocks", {}),
    )
    if not _is_notation(description, clocks or set()):
        attributes.pop("notation", None)
    has_start = _is_start(description)
    options = {
        (i, str(keys["choice"]))
        for i, _, keys, _ in description.transitions
        if keys.get("choice") is not None
    }
    has_choice = len(options) > len({state for state, _ in options})
    discount = attributes.pop("discount", None)
    states = [
        (
            state,
            _kept(
                keys,
                pos="pos" in keys and bool(_attempt(position, keys["pos"])),
                start=has_start,
                paused=_is_paused(state, keys, clocks or set()),
            ),
            place,
        )
        for state, keys, place in description.states
    ]
    transitions = [
        (source, target, _kept(keys, after=_is_after(keys, attributes), choice=has_choice), place)
        for source, target, keys, place in description.transitions
    ]
    result = dataclasses.replace(
        description, attributes=attributes, states=states, transitions=transitions
    )
    if "measures" in attributes and not _are_measures(result):
        del attributes["measures"]
    if discount is not None and _is_discount(result, discount):
        attributes["discount"] = discount
    return result


def _attempt(convert: Callable[[Any], Any], value: Any) -> Any:
    try:
        return convert(value)
    except (ModelError, TypeError):
        return None


def _kept(keys: Mapping[Any, Any], **ours: bool) -> Mapping[Any, Any]:
    if all(is_ours or key not in keys for key, is_ours in ours.items()):
        return keys
    return {key: value for key, value in keys.items() if ours.get(key, True)}


def _is_race(value: Any) -> bool:
    if (known := _attempt(GRAPH_KEYS["race"], value)) is None and isinstance(value, str):
        warn(f"the key race is ignored: it is age or afresh, not {quoted(value)}")
    return known is not None


def _is_notation(description: Description, clocks: set[str]) -> bool:
    attributes = description.attributes
    meanings = _attempt(GRAPH_KEYS["notation"], attributes.get("notation")) or {}
    known = clocks | {normal_name(str(name)) for name in attributes.get("parameters") or ()}
    if others := meanings.keys() - known:
        labels = [f"{state} {keys.get('label', '')}" for state, keys, _ in description.states]
        known |= {each for each in others if is_in_labels(each, labels)}
    if (strange := sorted(meanings.keys() - known)) and meanings.keys() & known:
        warn(f"the key notation is ignored: {unknown('parameter or clock', strange[0], known)}")
    return bool(meanings) and not strange


def _is_paused(state: Hashable, keys: Mapping[Any, Any], clocks: set[str]) -> bool:
    names = _attempt(clock_names, keys["paused"]) if keys.get("paused") is not None else None
    if names and clocks and (strange := [each for each in names if each not in clocks]):
        warn(f"state {state!r}: the key paused is ignored: {unknown('clock', strange[0], clocks)}")
    return bool(names and clocks.issuperset(names))


def _is_after(keys: Mapping[Any, Any], attributes: Mapping[Any, Any]) -> bool:
    if keys.get("after") is None:
        return False
    if keys.get("rate") is None and keys.get("clock") is None:
        per_step = keys.get("prob") is not None and attributes.get("time") == "discrete"
        return is_law(keys["after"]) or "(" in str(keys["after"]) or not per_step
    if is_law(keys["after"]):
        warn("the key after is ignored on a transition that has a rate or a clock")
    return False


def _is_start(description: Description) -> bool:
    """Probabilities that sum to 1, in a model that names no initial state."""
    given = [keys["start"] for _, keys, _ in description.states if keys.get("start") is not None]
    parsed = [_attempt(parse, each) for each in given]
    if not given or None in parsed:
        return False
    parameters = {normal_name(str(name)) for name in description.attributes.get("parameters") or ()}
    if not all(each.names <= parameters for each in parsed):
        return False
    if not any(each.names for each in parsed):
        values = [FLOATS.evaluate(each, {}) for each in parsed]
        if not all(0 <= value <= 1 for value in values):
            return False
        if abs(sum(values) - 1) > SUM_TOLERANCE:
            warn(
                f"the key start is ignored: its probabilities sum to {float(sum(values)):g}, not 1"
            )
            return False
    if has_initial := description.attributes.get("initial") is not None:
        warn("the key start is ignored, since the diagram names its initial state")
    return not has_initial


def _is_discount(description: Description, value: Any) -> bool:
    """A positive rate in known names, beside a profit that it can apply to."""
    if (rate := _attempt(parse, value)) is None or "profit" not in description.attributes:
        return False
    model = draft_of(
        dataclasses.replace(description, attributes=description.attributes | {"discount": rate})
    )[1]
    problems = list(discount_problems(model))
    if not description.in_symbols and (
        strange := sorted(rate.names.difference(model.parameter_names, CONSTANTS))
    ):
        problems.append(unknown("parameter", strange[0], model.parameter_names))
    if not isinstance(rate.plain(), str) and not float(rate.plain()) > 0:
        problems.append("it is not positive")
    if problems:
        warn(f"the key discount is ignored: {problems[0].removeprefix('discount: ')}")
    return not problems


def _are_measures(description: Description) -> bool:
    """Expressions in known names, under names that are free."""
    if not isinstance(description.attributes["measures"], Mapping):
        return False
    reader, model = draft_of(description)
    problems = [each for each in reader.problems if each.startswith("measure ")]
    built_in = in_order(rewards(model), own=["profit"])
    known = [*built_in, *model.parameter_names, *model.measures, *CONSTANTS]
    problems += [f"{name} is taken" for name in model.measures if known.count(name) > 1]
    if not description.in_symbols:
        strange = sorted(
            set().union(*(each.names for each in model.measures.values())) - set(known)
        )
        problems += [unknown("parameter or measure", name, known) for name in strange]
    if problems:
        warn(f"the key measures is ignored: {problems[0]}")
    return not problems
