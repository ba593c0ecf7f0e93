"""A member's own diagram: checked as any model is, and then turned into stages."""

import dataclasses
from collections.abc import Callable, Iterator, Mapping
from typing import Any

from rpgt.core.errors import ModelError, holding_warnings, listing, warn
from rpgt.model.checks.whole_model import checked_model
from rpgt.model.definition import Model, Transition
from rpgt.model.description import Description
from rpgt.model.keys import flag
from rpgt.model.system import describe
from rpgt.plants.definition import Cause, Stage, Way
from rpgt.plants.shorthand import Timing

WORK = "_work_"  # the mark `work`, which passes the checks of a model as a count
_IN_PLANT = ("parameters", "clocks")


def checked_diagram(given: Description, plant: Description, place: str) -> Model:
    """`plant` has the parameters and clocks. Every problem and doubt is given the unit's place."""
    attributes = {key: plant.attributes[key] for key in _IN_PLANT if key in plant.attributes}
    attributes |= {
        key: given.attributes[key] for key in ("up", "initial") if key in given.attributes
    }
    try:
        transitions = [(i, j, _marked(keys), line) for i, j, keys, line in given.transitions]
        description = dataclasses.replace(
            given, attributes=attributes, transitions=transitions, in_symbols=plant.in_symbols
        )
        with holding_warnings() as held:
            model = checked_model(description)
        if problems := list(_unfit(model)):
            raise ModelError(*problems)
    except ModelError as error:
        raise type(error)(*(f"{place}: {problem}" for problem in error.problems)) from None
    for doubt, kind in held.items():
        if not doubt.startswith("not among the parameters"):  # the plant itself says that
            warn(f"{place}: {doubt}", kind)
    return model


def _marked(keys: Mapping[Any, Any]) -> Mapping[Any, Any]:
    own = dict(keys)
    if (work := own.pop("work", None)) is not None and flag(work):
        counts = own.get("count") or []
        own["count"] = [*(counts if isinstance(counts, list | tuple | set) else [counts]), WORK]
    return own


def _unfit(model: Model) -> Iterator[str]:
    """What a model may have, but a member may not."""
    if model.initial or not model.states[0].up:
        yield "a member starts in its first state, which must be up"
    if len({str(state.name) for state in model.states}) < len(model.states):
        yield "two of its states print alike"
    for number, state in enumerate(model.states):
        place = model.place("state", number)
        given = {"busy": state.busy, "failed": state.failed == state.up, "start": state.start}
        if keys := [key for key, is_given in given.items() if is_given]:
            hint = (
                " Mark the transitions that need a repairman by work: true." if state.busy else ""
            )
            yield f"{place}: a member's state takes no {listing(keys)}.{hint}"
        ways = [model.transitions[each] for each in model.leaving[number]]
        for clock in sorted(model.running[number]):
            if len({WORK in way.count for way in ways if way.clock == clock}) > 1:
                yield f"{place}: if one branch of clock {clock} is work, all must be"
        if paused := sorted(model.repeating.keys() & state.paused):
            yield f"{place}: the calendar {paused[0]} is the whole plant's, so no member pauses it"
        if any(way.choice for way in ways):
            yield f"{place}: a member has no choice. Save the plant's diagram, and add it there."
        if any(way.after for way in ways):
            yield f"{place}: a member's transition takes a clock, and not after"


def stages_of_diagram(model: Model, timing: Callable[[str], Timing]) -> tuple[Stage, ...]:
    """`timing` gives the member's own name for a clock, or its rate if it has no memory."""

    def clocks(names: Any) -> Any:
        own = map(timing, names) if isinstance(names, tuple) else None
        return names if own is None else tuple(each for each in own if isinstance(each, str))

    def way(transition: Transition) -> Way:
        """A way without work is wear if it leaves an up state."""
        is_up, is_work = model.states[transition.source].up, WORK in transition.count
        cause: Cause = "work" if is_work else "wear" if is_up else "always"
        own = timing(transition.clock) if transition.clock else transition.rate
        rate, clock = (None, own) if isinstance(own, str) else (own, None)
        counts = tuple(name for name in transition.count if name != WORK)
        restart = clocks(transition.restart)
        return Way(
            transition.target,
            cause,
            rate,
            clock,
            transition.prob,
            restart,
            counts,
            transition.visit,
        )

    return tuple(
        Stage(
            state.label or str(state.name),
            state.up,
            tuple(way(model.transitions[each]) for each in model.leaving[number]),
            state.capacity,
            state.tags,
            clocks(state.paused),
        )
        for number, state in enumerate(model.states)
    )


def diagram_keys(model: Model) -> dict[str, Any]:
    """`states` and `transitions`, as a file has them."""
    description, transitions = describe(model), []
    for source, target, given, _ in description.transitions:
        keys = {"from": str(source), "to": str(target), **given}
        if WORK in (counts := keys.pop("count", [])):
            counts.remove(WORK)
            keys["work"] = True
        transitions.append(keys | ({"count": counts} if counts else {}))
    states = {str(state): dict(keys) for state, keys, _ in description.states}
    return {"states": states, "transitions": transitions}
