"""The section on the decision: the best policy, and the present value."""

from collections.abc import Iterator
from typing import Any

from rpgt.core import hints
from rpgt.core.errors import ModelError
from rpgt.decisions.policies import BestPolicy, best_policy
from rpgt.display.blocks import Block, Rich
from rpgt.display.figures.drawing import for_print
from rpgt.display.paper.system_sections import SystemSections, in_words
from rpgt.engine.solver import solve
from rpgt.model.definition import Model
from rpgt.model.measures import PRESENT_VALUE
from rpgt.model.system import system_of
from rpgt.model.values import Values

_MOST_ROWS = 40


def decided(model: Model) -> BestPolicy:
    """A model with open choices is written up under the policy of the best profit."""
    if not model.profit:
        raise ModelError(
            "the model has choices, and no profit to judge them by. Find the policy with "
            f"{hints.call('best_policy')}, and give "
            + hints.either("it with --policy", "its result in place of the model")
        )
    return best_policy(system_of(model), PRESENT_VALUE if model.discount else "profit")


def policy(best: BestPolicy, system: SystemSections) -> Iterator[Block]:
    """The best options, and what the others would lose."""
    setter, model, measure = system.setter, best.model, in_words(best.measure)
    rows: list[tuple[Any, ...]] = [
        (system.state(model.number(state)), best.policy[state], option, setter.number(loss))
        for state in list(best.policy)[:_MOST_ROWS]
        for option, loss in best.losses[state].items()
    ]
    header = ("state", "best option", "other option", "loss")
    name, table = setter.table("The best policy.", header, rows)
    yield setter.say(
        "In some states there is a choice. Policy iteration on the kernel gives the options of {}, "
        "under which the {} is {}: {}. The last column is what would be lost if the other option "
        "were always taken in that state; it is 0 if the state is never reached. The rest of this "
        "paper is about the system under this policy.",
        name,
        measure,
        "least" if best.minimize else "greatest",
        setter.number(best.value),
    )
    yield table
    for state, options in best.ties.items():
        own = system.state(model.number(state))
        yield setter.say("In {} the options {} are equally good.", own, " and ".join(options))
    if len(model.states) <= _MOST_ROWS:
        caption = "The options. Those of the best policy are bold, and the others grey."
        name, picture = setter.figure("policy", caption, for_print(model, policy=best.policy))
        yield setter.say("{} shows them.", name)
        yield picture


def present_value(model: Model, system: SystemSections) -> Iterator[Block]:
    assert model.discount is not None
    setter = system.setter
    weight = (
        "in step $k$ is weighed by $(1 + \\delta)^{{-k}}$"
        if model.discrete
        else "at time $t$ is weighed by $e^{{-\\delta t}}$"
    )
    yield setter.say(
        f"What is earned {weight}, with $\\delta$ = {{}}. The present value of the profit, "
        "from the start for ever, is then {}.",
        Rich(setter.number(float(Values(model)(model.discount)), zeros=False)),
        setter.number(solve(system_of(model))[PRESENT_VALUE]),
    )
