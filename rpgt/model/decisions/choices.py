"""A model with choices, under a policy: one option in each state that has some."""

import dataclasses
from collections.abc import Hashable, Mapping
from typing import Any

from rpgt.core import hints
from rpgt.core.errors import ModelError, listing, unknown
from rpgt.model.definition import Model, Transition
from rpgt.numerics.expression import parse


def open_choices(model: Model) -> ModelError:
    names = [model.states[state].name for state in model.options]
    first = {names[0]: next(iter(model.options.values()))[0]}
    fixed = hints.either(hints.option("policy", first), f"system.replace(policy={first!r})")
    return ModelError(
        f"there is a choice to make in state {listing(map(repr, names))}. "
        f"{hints.call('best_policy')} finds the best; or give each its option, as in {fixed}"
    )


def checked_policy(model: Model, given: Any) -> dict[int, str]:
    """From state → option, or from the result of `best_policy`."""
    given = getattr(given, "policy", given)
    if not isinstance(given, Mapping):
        raise ModelError("a policy maps states to their options")
    policy, problems = {}, []
    for name, option in given.items():
        state = model.number(name)
        if not (known := model.all_options(state)):
            problems.append(f"policy: state {name!r} has no choice")
        elif str(option).strip() not in known:
            problems.append(f"policy, state {name!r}: {unknown('option', option, known)}")
        policy[state] = str(option).strip()
    if problems:
        raise ModelError(*problems)
    return policy


def under(model: Model, policy: Mapping[int, str]) -> Model:
    """Without the other options. The states stay, though some may no longer be reached."""
    kept = [
        each._replace(choice=None) if each.choice and each.source in policy else each
        for each in model.transitions
        if each.choice is None or policy.get(each.source, each.choice) == each.choice
    ]
    counts = {name: None for each in model.transitions for name in each.count}
    lost = tuple(counts.keys() - {name for each in kept for name in each.count})
    visit = any(each.visit for each in model.transitions) and not any(each.visit for each in kept)
    if lost or visit:
        kept.append(_never_made(model, kept)._replace(count=tuple(sorted(lost)), visit=visit))
    transitions = tuple(sorted(kept, key=lambda each: each[:2]))
    return dataclasses.replace(model, transitions=transitions, lines={})


def _never_made(model: Model, kept: list[Transition]) -> Transition:
    """A loop of weight 0, to keep the measures that only the other options earn."""
    state, zero = model.initial, parse(0)
    after = next((each.after for each in kept if each.source == state and not each.choice), None)
    if model.discrete or after:
        return Transition(state, state, prob=zero, after=after)
    return Transition(state, state, rate=zero)


def is_never_made(transition: Transition) -> bool:
    weight = transition.rate or transition.prob
    return transition.source == transition.target and weight is not None and weight.plain() == 0


def named(model: Model, policy: Mapping[int, str]) -> dict[Hashable, str]:
    return {model.states[state].name: option for state, option in policy.items()}
