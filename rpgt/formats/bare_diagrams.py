"""What a file leaves unsaid when it holds little more than arrows, and the options that say it."""

import itertools
from collections.abc import Collection, Hashable, Iterable, Mapping, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from rpgt.core import hints
from rpgt.core.errors import ModelError, nearest, unknown, warn
from rpgt.formats.state_names import meant_state, meant_states, read_state
from rpgt.model.description import Description
from rpgt.model.large.matrix_input import is_stochastic, say_rounding, sums_to
from rpgt.model.reading import Reading, named
from rpgt.numerics.arithmetic import FLOATS, SUM_TOLERANCE, Number
from rpgt.numerics.expression import meant_name, parse

_SIMILAR = 0.74  # of two spellings: one slip in four letters


class Options(NamedTuple):
    """The arguments of `load`."""

    down: list[Any] | None
    parameters: Mapping[str, Any]
    time: str | None
    encoding: str | None
    initial: Hashable | None


def as_numbers(
    entries: Sequence[tuple[Any, Any, Any]],
    states: Sequence[Hashable],
    parameters: Mapping[str, Any],
) -> Any:
    """(source, target, value) as a sparse matrix; None if some value is not known yet."""
    from scipy.sparse import csr_array

    number = {state: index for index, state in enumerate(states)}
    known: dict[str, Number] = {}
    try:
        expressions = [parse(value) for *_, value in entries]
        used = set().union(*(each.names for each in expressions))
        for name, value in parameters.items():
            with suppress(ModelError, KeyError):
                known[meant_name(name, used)] = FLOATS.evaluate(parse(value), known)
        values = [FLOATS.convert(FLOATS.evaluate(each, known)) for each in expressions]
    except (ModelError, KeyError):  # the model's own checks will name it
        return None
    ends = np.array([(number[i], number[j]) for i, j, _ in entries], int).reshape(-1, 2).T
    return csr_array((values, tuple(ends)), shape=(len(states), len(states)), dtype=float)


def say_which_time() -> str:
    return f"Say which: {hints.option('time', 'discrete')} or {hints.option('time', 'continuous')}."


def settle_timing(description: Description) -> None:
    """Make each `weight` a rate or a probability, and see whether time is discrete."""
    given, attributes = [keys for _, _, keys, _ in description.transitions], description.attributes
    kinds = {key for keys in given for key in keys} & {"rate", "prob", "clock", "after", "weight"}
    if kinds == {"prob"}:
        attributes.setdefault("time", "discrete")
    discrete = str(attributes.get("time")).strip().lower() == "discrete"
    key = "prob" if discrete else "rate"
    for keys in given:
        if "weight" in keys and key not in keys and isinstance(keys, dict):
            keys[key] = keys.pop("weight")
    if not (kinds == {"weight"} and "time" not in attributes) and not discrete:
        return
    states = list(dict.fromkeys(end for each in description.transitions for end in each[:2]))
    entries = [(i, j, keys.get(key)) for i, j, keys, _ in description.transitions]
    if (matrix := as_numbers(entries, states, {})) is None:
        return
    if discrete:
        _take_out_rounding(description, matrix, states)
    elif is_stochastic(matrix):
        warn(
            "the numbers out of each state sum to 1, as probabilities do, but they are taken for "
            f"rates. {say_which_time()}"
        )


def _take_out_rounding(description: Description, matrix: Any, states: list[Hashable]) -> None:
    """Scale the probabilities that pass 1 by no more than their digits explain."""
    sums = matrix @ np.ones(len(states))
    past = sums_to(matrix, 1) & (sums > 1 + SUM_TOLERANCE)
    say_rounding(np.where(past, sums, 1), states)
    divisors = {states[row]: f"{sums[row]:.15g}" for row in np.flatnonzero(past)}
    description.transitions = [
        (
            i,
            j,
            {**keys, "prob": f"({keys['prob']})/{divisors[i]}"} if i in divisors else keys,
            place,
        )
        for i, j, keys, place in description.transitions
    ]


def by_label(description: Description, given: Hashable) -> Hashable:
    """A state may be named by its label, since a drawing tool shows that and hides its id."""
    states = [state for state, _, _ in description.states]
    labelled = [
        state
        for state, keys, _ in description.states
        if "label" in keys and read_state(str(keys["label"])) == given
    ]
    if len(labelled) != 1 or labelled == [given]:
        return given
    if given not in states:
        return labelled[0]
    warn(
        f"{given!r} is taken for the state of that id. The one with that label is {labelled[0]!r}."
    )
    return given


def start_in(description: Description, initial: Hashable) -> None:
    """Put the caller's initial state in place of the file's, before any check rests on that."""
    states = [state for state, _, _ in description.states]
    description.attributes["initial"] = by_label(description, meant_state(initial, states))
    description.states = [
        (state, {key: each for key, each in keys.items() if key != "start"}, place)
        for state, keys, place in description.states
    ]


def add_states(
    description: Description,
    down: Iterable[Hashable] | None,
    reading: Reading,
    first: Iterable[Hashable] = (),
) -> None:
    """Every state that is named is up, unless it is among `down`."""
    if down is None:
        raise ModelError(
            "the file does not say which states are down. Name them: "
            + hints.option("down", [2, 3])
        )
    given = {state: (keys, place) for state, keys, place in description.states}
    ends = [each[:2] for each in description.transitions]
    states = dict.fromkeys([*first, *given, *itertools.chain.from_iterable(ends)])
    labels = [read_state(str(keys["label"])) for keys, _ in given.values() if "label" in keys]
    names = meant_states(down, states | dict.fromkeys(labels))
    failed = dict.fromkeys(by_label(description, name) for name in names)
    reading.say(f"down in {named(names)}" if failed else "no state is down")
    description.problems += [
        f"down: {unknown('state', s, states)}" for s in failed if s not in states
    ]
    description.states = []
    for state in states:
        keys, place = given.get(state, ({}, ""))
        description.states.append((state, {**keys, "up": state not in failed}, place))
    if not description.problems:
        _warn_of_slips(list(states), ends, failed)


def _warn_of_slips(states: list[Hashable], ends: list[Any], failed: Collection[Hashable]) -> None:
    """With no list of states to hold it against, a misspelt one is a new state, and up."""
    left, entered = ({pair[end] for pair in ends if pair[0] != pair[1]} for end in (0, 1))
    dead_ends = [state for state in states if state not in left and state not in failed]
    for state in dead_ends[:10]:
        near = nearest(state, (each for each in states if each != state), _SIMILAR)
        warn(
            f"state {state!r} is up and never left" + (f", and looks like {near!r}" if near else "")
        )
    if states and states[0] not in entered:
        spelt = str(states[0]).casefold()
        for near in (
            each for each in states[1:] if str(each).casefold() == spelt and each not in failed
        ):
            warn(f"state {states[0]!r} is never entered, and looks like {near!r}")
