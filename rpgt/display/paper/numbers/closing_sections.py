"""The last sections: the checks, and a conclusion."""

import math
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from rpgt.core.errors import ModelError, holding_warnings
from rpgt.display.blocks import Block, Rich, numeral
from rpgt.display.paper.numbers.study_sections import NumberSections
from rpgt.display.paper.system_sections import in_words
from rpgt.display.paper.typesetter import joined, sentences
from rpgt.model.decisions.discounting import is_linear
from rpgt.model.measures import PRESENT_VALUE, own_measure
from rpgt.model.values import Values
from rpgt.numerics.arithmetic import FLOATS
from rpgt.simulation.estimates import simulate
from rpgt.studies.points import kernel_error
from rpgt.studies.validation import cross_validate

_CHECKED = 0.999  # the confidence of the simulation's intervals, of which there are a dozen
_SEED = 0
_LEAST_SHARE = 1e-3  # of the costs; a smaller revenue is not the one that must cover them
_METHODS = {"paths": "graphical", "elimination": "state reduction", "linear": "linear algebra"}


def methods(numbers: NumberSections) -> Iterator[Block]:
    """Every method's answer side by side, with a verdict."""
    setter, found = numbers.setter, cross_validate(numbers.system)
    rows = [
        (in_words(name), *(float(each[name]) for each in found.values.values()))
        for name in found.differences
    ]
    header = ("measure", *(_METHODS[each] for each in found.values))
    name, table = setter.table("The methods side by side.", header, rows)
    said = [
        setter.text(
            "In {} the measures are found{} in independent ways. The methods {}: the greatest "
            "relative difference is {}.",
            name,
            "" if numbers.model.is_markov else " from the kernel",
            "agree" if found.worst <= found.tolerance else "DISAGREE",
            numeral(found.worst, 2, zeros=False),
        )
    ]
    if promise := kernel_error(numbers.model):
        errors = numbers.solution.errors.items()
        worst = max(error for measure, error in errors if measure not in numbers.model.stated)
        said.append(
            setter.text(
                "Against a coarser solution for the overlapping times, the relative error is about "
                "{}, which is {} the {} aimed at.",
                numeral(worst, 1, zeros=False),
                "within" if worst <= promise else "ABOVE",
                numeral(promise, 1, zeros=False),
            )
        )
    yield sentences(said)
    yield table


def simulation(numbers: NumberSections) -> Iterator[Block]:
    """The estimates beside the exact values. An interval that spans everything checks nothing."""
    setter, exact = numbers.setter, numbers.solution
    with holding_warnings():  # what it could not estimate is said below
        run = simulate(numbers.system, seed=_SEED, confidence=_CHECKED, rare=False)
    decided = {name: each for name, each in run.items() if each.enough}
    said: list[Any] = [
        "The diagram was also simulated, which shares nothing with the kernel: "
        f"{run.replications:,} replications with {run.events:,} events in all, from the seed "
        f"{_SEED}."
    ]
    rows = [
        (
            in_words(name),
            *map(float, (exact[name], each.value, each.low, each.high)),
            "agrees" if float(exact[name]) in each else "DIFFERS",
        )
        for name, each in decided.items()
    ]
    header = ("measure", "exact", "simulated", "low", "high", "verdict")
    tables = []
    if rows:
        name, table = setter.table("The simulation beside the exact values.", header, rows)
        outside = [row[0] for row in rows if row[-1] == "DIFFERS"]
        verdict = (
            f"the exact {joined(outside)} lies outside"
            if outside
            else "each exact value lies within"
        )
        said.append(
            setter.text("In {}, {} its {}% interval.", name, verdict, f"{100 * _CHECKED:g}")
        )
        tables.append(table)
    for reason in dict.fromkeys(run.reasons.values()):
        names = [in_words(name) for name, own in run.reasons.items() if own == reason]
        said.append(f"It cannot check the {joined(names, ' or ')} ({reason}).")
    yield sentences(said)
    yield from tables


def conclusion(numbers: NumberSections, is_decided: bool) -> Iterator[Block]:
    """The measures, what moves them, and the cut-off points that the study found."""
    setter, solution = numbers.setter, numbers.solution
    values = [
        Rich(
            f"the {in_words(name)} is ",
            setter.number(float(solution[name])) if math.isfinite(solution[name]) else "infinite",
        )
        for name in [*numbers.headline, *([PRESENT_VALUE] if numbers.model.discount else [])]
    ]
    policy = ", and under the best policy," if is_decided else ""
    said = [setter.text(f"At the model's values{policy} {{}}.", joined(values))]
    if 0 < solution["busy"] < 1:
        share = numeral(100 * solution["busy"], 3, zeros=False)
        said.append(setter.text("The repairman is busy {}% of the time.", share))
    with suppress(ModelError):  # the section on sensitivity gives the reason
        if moves := [*filter(None, (_what_moves(numbers, name) for name in numbers.headline))]:
            said += [*moves, *numbers.unranked()]
    yield sentences([*said, *numbers.cut_offs, *_least_revenue(numbers)])


def _least_revenue(numbers: NumberSections) -> Iterator[Rich]:
    """The field's usual cut-off point. The profit is linear in a price, so it needs no search."""
    model, setter = numbers.model, numbers.setter
    if not model.profit or not math.isfinite(numbers.solution["profit"]):
        return
    profit, used = model.formulas["profit"], model.names_used()
    measures = {name: float(value) for name, value in numbers.solution.items()}
    for name in sorted(profit.names.intersection(model.parameters) - used):
        if not is_linear(profit, {name}):
            continue
        given = float(Values(model).parameters[name])
        without = own_measure(Values(model, FLOATS, {name: 0.0}), "profit", measures)
        earned = measures["profit"] - without
        if without < 0 < min(earned, given) and earned > -without * _LEAST_SHARE:
            yield setter.text(
                "With all else as it is, the profit is positive when {} exceeds {}.",
                setter.math(name),
                setter.number(-without * given / earned),
            )


def _what_moves(numbers: NumberSections, measure: str) -> Rich | None:
    """A profit depends most on its own prices, which says little, so only rates and times count."""
    setter, used = numbers.setter, numbers.model.names_used()
    effects = numbers.effects.elasticities[measure]
    if not (leading := numbers.leading({n: e for n, e in effects.items() if n in used})):
        return None
    # An elasticity is relative, so its sign turns with that of the measure.
    sign = math.copysign(1, numbers.solution[measure])
    verbs = [
        setter.text(
            "{} by about {}% when {} grows by 1%",
            "rises" if sign * each > 0 else "falls",
            numeral(abs(each), 2, zeros=False),
            setter.math(name),
        )
        for name, each in leading.items()
    ]
    if len(used.intersection(effects)) == 1:  # there is nothing to rank
        return setter.text("The {} {}.", in_words(measure), *verbs)
    return setter.text(
        "{} {} responds {} to {}: it {}.",
        "Apart from its prices, the" if measure == "profit" else "The",
        in_words(measure),
        "most" if len(leading) == 1 else "most, and equally,",
        joined(map(setter.math, leading)),
        joined(verbs),
    )
