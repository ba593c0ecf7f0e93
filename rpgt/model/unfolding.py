"""The semi-Markov form in plain clocks, for the methods that follow the process through time."""

import dataclasses
from collections import defaultdict
from typing import NamedTuple

from rpgt.model.definition import Model
from rpgt.numerics.expression import Expression


class Unfolded(NamedTuple):
    """A model without `after`; for each of its states and transitions, the original one."""

    model: Model
    states: list[int]
    transitions: list[int]


def unfolded(model: Model) -> Unfolded:
    """Each state with `after` becomes one state for each way out, drawn as it is entered."""
    if not any(each.after for each in model.transitions):
        return Unfolded(model, list(range(len(model.states))), list(range(len(model.transitions))))
    places = [
        (state, way)
        for state in range(len(model.states))
        for way in (model.leaving[state] if model.is_semi_markov(state) else [-1])
    ]
    copies: dict[int, dict[int, Expression | None]] = defaultdict(dict)  # with their probabilities
    for number, (state, way) in enumerate(places):
        copies[state][number] = model.transitions[way].prob if way >= 0 else None
    clocks, transitions, origins = dict(model.clocks), [], []
    for source, (state, way) in enumerate(places):
        for number in model.leaving[state] if way < 0 else [way]:
            transition = model.transitions[number]
            if transition.after:
                clock = " → ".join(str(model.states[end].name) for end in transition[:2])
                while (clock,) in clocks:
                    clock += "'"
                clocks[clock,] = transition.after
                transition = transition._replace(clock=clock, prob=None, after=None)
            for target, share in copies[transition.target].items():
                transitions.append(
                    transition._replace(
                        source=source, target=target, prob=_times(transition.prob, share)
                    )
                )
                origins.append(number)
    states = [
        model.states[state]._replace(
            start=_times(model.starts[state], copies[state][number])
            if state in model.starts
            else None
        )
        for number, (state, _) in enumerate(places)
    ]
    plain = dataclasses.replace(
        model,
        states=tuple(states),
        transitions=tuple(transitions),
        clocks=clocks,
        initial=min(copies[model.initial]),
        lines={},
    )
    return Unfolded(plain, [state for state, _ in places], origins)


def _times(first: Expression | None, second: Expression | None) -> Expression | None:
    if first is None or second is None:
        return first or second
    steps = (*first.steps, *second.steps, ("*", 2))
    return Expression(f"({first})*({second})", steps, first.names | second.names)
