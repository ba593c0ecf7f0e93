"""Discounting, as an end that may come at any time.

Money at time t is worth exp(−δt), which is the chance that an end at rate δ has not yet come. So a
present value is a total up to that end, and the engine finds it as it finds an MTSF. In discrete
time each step is the last with probability 1 − z, where z = 1/(1 + δ). The Laplace transform and
the generating function are the same totals.
"""

import dataclasses
from collections.abc import Collection, Mapping
from functools import partial
from typing import NamedTuple

from rpgt.laws.discrete import generating_function
from rpgt.laws.law import Law
from rpgt.model.definition import Model, State, Transition
from rpgt.model.measures import Reward, own_measure, rewards
from rpgt.model.unfolding import Unfolded, unfolded
from rpgt.model.values import Values
from rpgt.numerics.arithmetic import FLOATS, Number, as_float, total
from rpgt.numerics.expression import Expression


def is_linear(expression: Expression, names: Collection[str]) -> bool:
    """Whether it is a constant plus a multiple of each of these names."""
    stack: list[int] = []  # the degrees; 2 stands for anything that is not linear
    for kind, item in expression.steps:
        if kind in ("number", "name"):
            stack.append(int(kind == "name" and item in names))
        elif kind in ("+", "-", "negate"):
            stack[-item:] = [max(stack[-item:])]
        elif kind == "*" or (kind == "/" and not stack[-1]):
            stack[-2:] = [sum(stack[-2:])]
        else:
            stack[-item:] = [2 if any(stack[-item:]) else 0]
    return stack[0] <= 1


def interrupted(values: Values, ending: Number, keep_failures: bool = False) -> Values:
    """The model with one more state, a failed one, entered at the rate `ending`.

    In discrete time that is the probability 1 − z. The transitions keep their numbers.
    """
    model, given = values.model, dict(values.parameters)

    def held(value: Number) -> Expression:
        name = f"value {len(given)}"
        given[name] = value
        return Expression(name, (("name", name),), frozenset([name]))

    transitions, end = list(model.transitions), len(model.states)
    for state in range(end):
        if not model.discrete:
            transitions.append(Transition(state, end, rate=held(ending)))
            continue
        *shares, last = _in_one_step(values, state, ending)
        for number, share in zip(model.leaving[state], shares, strict=True):
            transitions[number] = transitions[number]._replace(prob=held(share), after=None)
        transitions.append(Transition(state, end, prob=held(last)))
    states = [each._replace(failed=each.failed and keep_failures) for each in model.states]
    larger: Model = dataclasses.replace(
        model,
        states=(*states, State(object(), up=False, failed=True)),
        transitions=tuple(transitions),
        discount=None,
    )
    result = Values(larger, values.arithmetic, given)
    result.equal_rates = values.equal_rates
    return result


def _in_one_step(values: Values, state: int, ending: Number) -> list[Number]:
    """The probability of each way out, and last that of the end.

    A state with `after` gets those that give the same time in it, and the same ways out.
    """
    model, z = values.model, 1 - ending
    ways = [model.transitions[number] for number in model.leaving[state]]
    weights = [values.weight(each) for each in ways]
    if not model.is_semi_markov(state):
        if model.exclusive:
            return [*weights, ending * values.staying(state)]
        return [*(z * each for each in weights), ending]

    def sums(law: Law) -> tuple[Number, Number]:
        rounded = partial(law.bind, lambda each: as_float(values(each)), FLOATS)
        return generating_function(law.bind(values, values.arithmetic), rounded, ending)

    lasting, steps = zip(*(sums(each.after) for each in ways if each.after), strict=True)
    time = total(weight * each for weight, each in zip(weights, steps, strict=True))
    shares = [weight * each / time for weight, each in zip(weights, lasting, strict=True)]
    if model.exclusive:  # the first step takes no time
        return [*(each / z for each in shares), ending * (time - 1) / (z * time)]
    return [*shares, ending]


class Discounted(NamedTuple):
    """`values` are those of the interrupted model, and `plain` is that model before its end."""

    values: Values
    plain: Unfolded
    per_time: Number  # what a unit of time before the end is worth
    per_move: Number
    horizon: Number  # the present value of 1 in each unit of time

    def rewards(self) -> dict[str, Reward]:
        return rewards(self.plain.model)

    def present_value(self, of_model: Values, totals: Mapping[str, Number]) -> Number:
        """From each reward's total up to the end. The profit is linear, so means will do."""
        means = {
            name: totals[name]
            * (self.per_move if reward.transitions else self.per_time)
            / self.horizon
            for name, reward in self.rewards().items()
        }
        return self.horizon * own_measure(of_model, "profit", means)


def discounted(values: Values) -> Discounted:
    """A move counts with the step that it ends, so one step earlier than it survives the end."""
    model, one = values.model, values.arithmetic.one
    assert model.discount is not None
    rate = values(model.discount)
    if model.discrete:
        same = Unfolded(model, [*range(len(model.states))], [*range(len(model.transitions))])
        worth = (1 + rate, one) if model.exclusive else (one, 1 + rate)
        return Discounted(interrupted(values, rate / (1 + rate)), same, *worth, (1 + rate) / rate)
    plain = unfolded(model)
    own = Values(plain.model, values.arithmetic, values.parameters)
    own.equal_rates = values.equal_rates
    return Discounted(interrupted(own, rate), plain, one, one, one / rate)
