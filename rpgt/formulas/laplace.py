"""`transform`: the Laplace transforms of the measures over time, geometric ones in discrete time.

∫exp(−st)A(t)dt is the mean time up before an outside event that comes at rate s. So that event is
added to the diagram as its only failure, and the engine gives the rest.
"""

import dataclasses
from collections.abc import Iterable
from typing import Any

from rpgt.core import hints
from rpgt.core.boundary import public
from rpgt.core.errors import ModelError, no_time_passes, unknown
from rpgt.formulas.closed_forms import LEVELS, with_general_clocks
from rpgt.formulas.polynomial_method import expressions_of, until_failure
from rpgt.formulas.special_cases import with_equal_rates
from rpgt.model.definition import Model, State, Transition
from rpgt.model.measures import Reward, rewards
from rpgt.model.system import Diagram, model_of
from rpgt.model.unfolding import unfolded
from rpgt.model.values import Values
from rpgt.numerics.expression import Expression
from rpgt.numerics.symbolic import SYMBOLS, Field, sympy
from rpgt.regeneration.embedded import embed
from rpgt.regeneration.process import build_process
from rpgt.regeneration.without_numbers import symbolic_values

_LETTERS = {"R": "reliability", "A": "availability", "B": "busy", "V": "visits"}


@public
def transform(
    system: Diagram,
    measure: str,
    keep: Iterable[str] | str | None = None,
    level: str = "parameters",
) -> Any:
    """R*(s), A*(s), B*(s) or the visits' transform, as a SymPy expression in `s`.

    In discrete time it is Σ f(t)·z^t, in `z`. If a parameter has that name, the variable gets a
    trailing underscore.

    Args:
        measure: `reliability`; a share of time, such as `availability` or `busy`; or a count, such
            as `visits`, whose function of time is the mean number so far.
        keep, level: as in `closed_form`; the level is `parameters` or `transforms`.

    >>> rpgt.transform(rpgt.example("roaming_repairman_late"), "reliability")
    (s + λ1 + λ2)/((s + λ1)*(s + λ2))
    """
    model = model_of(system, in_symbols=True)
    earned = {name: reward for name, reward in rewards(model).items() if " " not in name}
    measure = measure if measure in earned else _LETTERS.get(measure, measure)
    if measure != "reliability" and measure not in earned:
        raise ModelError(unknown("measure over time", measure, ["reliability", *earned]))
    if level not in LEVELS[:2]:
        raise ModelError(unknown("level", level, LEVELS[:2]))
    model = unfolded(model).model
    if model.discrete and model.laws and any(model.running):
        raise ModelError(
            f"there is no transform for after in discrete time. Use {hints.call('transient')}."
        )
    earned = rewards(model) if measure in earned else {}
    model = with_general_clocks(model) if level == "transforms" else model
    name = "z" if model.discrete else "s"
    while name in model.parameter_names:
        name += "_"
    variable, reward = sympy.Symbol(name), earned.get(measure)

    def make(values: Values) -> dict[str, Any]:
        interrupted = _interrupted(values, variable, keep_failures=reward is None)
        return {measure: _transform(interrupted, variable, reward)}

    return with_equal_rates(symbolic_values(model, keep), make)[measure]


def _transform(values: Values, variable: Any, reward: Reward | None) -> Any:
    """The reward, or else the time, until the interruption, scaled as its kind of measure needs."""
    model = values.model
    chain = embed(build_process(values, "exponential"), stop=True)
    counted = reward is not None and bool(reward.transitions)
    if model.discrete:
        # An exclusive sojourn leaves out the step that is cut short, which the sum over z includes.
        scale = 1 / (1 - variable) if counted else 1 / variable if model.exclusive else sympy.S.One
    else:
        scale = 1 / variable if counted else sympy.S.One
    field = Field([*expressions_of(chain, [reward] if reward else []), scale])
    ratio = until_failure(field, chain, reward)
    if ratio is None:
        raise no_time_passes()
    return field.expression(ratio * field.ratio(scale))


def _interrupted(values: Values, variable: Any, keep_failures: bool) -> Values:
    """The model with one more state, entered at rate s, or with probability 1 − z in each step."""
    model, given = values.model, dict(values.parameters)

    def held(value: Any) -> Expression:
        name = f"value {len(given)}"
        given[name] = value
        return Expression(name, (("name", name),), frozenset([name]))

    transitions, end = list(model.transitions), len(model.states)
    if model.discrete and not model.exclusive:
        transitions = [
            each._replace(prob=held(variable * values.weight(each))) for each in transitions
        ]
    for state in range(end):
        if model.discrete:
            probability = (1 - variable) * (values.staying(state) if model.exclusive else 1)
            transitions.append(Transition(state, end, prob=held(probability)))
        else:
            transitions.append(Transition(state, end, rate=held(variable)))
    states = [each._replace(failed=each.failed and keep_failures) for each in model.states]
    larger: Model = dataclasses.replace(
        model,
        states=(*states, State(object(), up=False, failed=True)),
        transitions=tuple(transitions),
    )
    result = Values(larger, SYMBOLS, given)
    result.equal_rates = values.equal_rates
    return result
