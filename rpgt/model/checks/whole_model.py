"""Checks of the names, timing and structure of a model. Each reports all that it finds."""

import dataclasses
import itertools
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np

from rpgt.core.errors import ModelError, listing, nearest, quoted, warn
from rpgt.core.reachability import reachable
from rpgt.model.checks.numbers import circles, number_problems, warn_of_negative_correlation
from rpgt.model.decisions.discounting import is_linear
from rpgt.model.definition import Model
from rpgt.model.description import Description, Reader
from rpgt.model.keys import is_in_labels
from rpgt.model.measures import BUILT_IN, MEAN_TIMES, PRESENT_VALUE, measure_names, rewards
from rpgt.model.printed.arrows import ON_ARROW
from rpgt.model.printed.products import PRINTED_MEASURES, spelt_out
from rpgt.model.printed.rewriting import in_own_keys
from rpgt.model.remarks import dropped_calendars
from rpgt.model.repeats import said_once
from rpgt.model.values import Values
from rpgt.numerics.arithmetic import FLOATS, SUM_TOLERANCE, total
from rpgt.numerics.expression import (
    CONSTANTS,
    GAMMA,
    ONE,
    Expression,
    meant_name,
    with_gamma_as_factor,
)

_MASS_TOLERANCE = 1e-6


def checked_model(description: Description) -> Model:
    """The model, or a `ModelError` with every problem. What is only doubtful gets a warning."""
    reader, model = draft_of(description)
    if description.in_symbols:
        model = _with_symbols(model, reader)
    _check_names(model, reader)
    reader.problems += _clashes(model)
    reader.problems += circles(model)
    reader.problems += _timing_problems(model)
    reader.problems += discount_problems(model)
    reader.problems += number_problems(model)
    if reader.problems:
        raise ModelError(*said_once(reader.problems + reader.doubts))
    doubts = [*reader.doubts, *_density_doubts(model, reader), *_structure_doubts(model)]
    doubts += _short_rows(model, description)
    for doubt in said_once(doubts):
        warn(doubt)
    if model.race == "afresh" and any(state.paused for state in model.states):
        warn("with race: afresh every transition restarts every clock, so paused has no effect")
    if not model.symbols:
        warn_of_negative_correlation(Values(model))
    return model


def draft_of(description: Description) -> tuple[Reader, Model]:
    """The model as far as it can be read, before its names and numbers are checked."""
    reader = Reader(in_own_keys(description))
    return reader, _with_products(_with_gamma_resolved(reader.read(), reader), reader)


def _with_products(model: Model, reader: Reader) -> Model:
    """`2λμ` as a product, and in the profit `K₀A₀` as K0 times the availability."""
    known = reader.broken.union(model.parameter_names)

    def parted(expression: Expression, names: set[str], aliases: Any = None) -> Expression:
        try:
            return spelt_out(expression, names, aliases)
        except ModelError as error:
            reader.problems += error.problems
            reader.broken |= expression.names - names
            return expression

    stated = model.stated
    if not model.names_used() <= known:
        with_time = known | {"t"}
        model = model.mapped(lambda each: parted(each, with_time))
    if stated:
        names = known.union(measure_names(model))
        measures = {name: parted(each, names, PRINTED_MEASURES) for name, each in stated.items()}
        profit = measures.pop("profit") if model.profit else None
        model = dataclasses.replace(model, profit=profit, measures=measures)
    return model


def _density_doubts(model: Model, reader: Reader) -> Iterator[str]:
    """A typed density over its law's is the same at every time: the integral of the typed one."""
    trial = dict(zip(model.symbols, itertools.cycle((0.37, 0.53, 0.71, 0.23))))
    for clock, formula in reader.description.densities.items():
        with suppress(ModelError), np.errstate(all="ignore"):
            values = Values(model, FLOATS, trial)
            law = values.law(clock)
            times = np.array(law.landmarks(), float)[1:-1]
            time = times[np.argmax(np.nan_to_num(law.density(times) * times))]
            whole = FLOATS.evaluate(formula, values.parameters | {"t": np.array([time])})[0]
            if abs((whole := whole / law.density(time)) - 1) > _MASS_TOLERANCE:
                size = "does not integrate to 1" if trial else f"integrates to {whole:.6g}, not 1"
                yield f"{model.place('clock', clock)}: its density {size}. It is taken as {law}."


def _short_rows(model: Model, description: Description) -> Iterator[str]:
    """A paper in discrete time that draws a state's own loop gives all of its probabilities."""
    is_printed = (ON_ARROW in keys for _, _, keys, _ in description.transitions)
    if not model.discrete or model.symbols or not any(is_printed):
        return
    looping = {
        each.source
        for each in model.transitions
        if each.source == each.target and not (each.count or each.visit or each.choice)
    }
    values = Values(model)
    for state in sorted(looping.difference(model.options)):
        whole = total(values(model.transitions[n].prob or ONE) for n in model.leaving[state])
        if whole < 1 - SUM_TOLERANCE:
            yield (
                f"{model.place('state', state)}: it has an arrow to itself, but its probabilities "
                f"sum to {whole:.12g}, not 1. The rest stays in the state too. If that is meant, "
                "leave that arrow out."
            )


def _with_gamma_resolved(model: Model, reader: Reader) -> Model:
    """Beside a parameter called gamma, gamma(x) is a product."""
    taken = [name for name in GAMMA if name in model.parameter_names]

    def resolved(expression: Expression) -> Expression:
        try:
            changed = with_gamma_as_factor(expression, taken)
        except ModelError as error:
            reader.problems += error.problems
            return expression
        if changed == expression:
            return expression
        reader.doubts.append(
            f"{quoted(expression.text)} is read as the product {changed}, since {taken[0]} is a "
            f"parameter. For the gamma function, write {GAMMA[taken[0] == GAMMA[0]]}(...)."
        )
        return changed

    return model.mapped(resolved) if taken else model


def undefined_names(model: Model) -> list[str]:
    used = model.names_used()
    for expression in model.stated.values():
        used |= expression.names.difference(measure_names(model))
    return sorted(used.difference(model.parameter_names, model.laws, CONSTANTS))


def _with_symbols(model: Model, reader: Reader) -> Model:
    symbols = [name for name in undefined_names(model) if name not in reader.broken]
    if symbols and model.parameters:
        reader.doubts.append(f"not among the parameters, so left as symbols: {listing(symbols)}")
    return dataclasses.replace(model, symbols=(*model.symbols, *symbols))


def _check_names(model: Model, reader: Reader) -> None:
    """Every name in an expression must be a parameter, or in the profit a measure."""
    known = reader.broken.union(model.parameter_names, CONSTANTS)
    for expression, kind, key in model.expressions():
        for name in sorted(expression.names - known):
            place = model.place(kind, key)
            if expression.text.lower() == "n/a":
                reader.problems.append(f"{place}: 'n/a' is no value. Give one, or leave it out.")
            elif name in model.laws and kind == "transition":
                reader.problems.append(
                    f"{place}: {name} is a clock. Write clock: {name}, or {name}(t) on an arrow."
                )
            elif name == "t" and kind == "transition":
                reader.problems.append(
                    f"{place}: rates and probabilities cannot vary with the time t. For a unit "
                    "that ages, use a clock with a law such as weibull. In place of a density "
                    "such as λe^{-λt}, write its rate λ. If t is a constant, give it among the "
                    "parameters."
                )
            elif (greek := meant_name(name, model.parameters)) != name:
                reader.problems.append(f"{place}: unknown parameter {name!r}. Write {greek}.")
            else:
                reader.unknown(place, "parameter", name, model.parameters)
                reader.problems[-1] += f" If it is new, add it to parameters, as {name}: 0.1"
    for measure, expression in model.stated.items():
        measures = [name for name in measure_names(model) if name != measure]
        place = (
            model.lines.get(("key", "profit"), "") + "profit"
            if measure == "profit"
            else model.place("measure", measure)
        )
        for name in sorted(expression.names - known.union(measures)):
            if hints := list(_unknown_factors(name, known, measures)):
                reader.problems += [f"{place}: {each}" for each in hints]
            else:
                reader.unknown(place, "parameter or measure", name, [*measures, *model.parameters])
    for name in sorted(model.notation.keys() - known - model.laws.keys()):
        if not is_in_labels(name, (f"{state.name} {state.label}" for state in model.states)):
            kinds = "parameter, clock or part of a label"
            place = model.lines.get(("notation", name), "") + "notation"
            reader.unknown(place, kinds, name, [*model.parameters, *model.laws])
    for number, state in enumerate(model.states):
        for clock in sorted(set(state.paused).difference(model.laws, reader.broken)):
            reader.unknown(model.place("state", number), "clock", clock, model.laws)


def _unknown_factors(name: str, parameters: set[str], measures: list[str]) -> Iterator[str]:
    """For K2B0 or R0. The nearest name, K0, would give a profit that works and is wrong."""
    known = parameters.union(measures, PRINTED_MEASURES)
    factors = re.findall(r"\D+\d*", name)
    is_product = len(factors) > 1 and not known.isdisjoint(factors)
    if nearest(name, known, 0.85) or not (is_product or re.fullmatch(r"[A-Z]0", name)):
        return
    for factor in (each for each in factors if each not in known):
        problem = f"unknown parameter or measure {factor!r}{f' in {name!r}' if is_product else ''}."
        if near := nearest(factor, measures, 0.7):
            yield f"{problem} Did you mean {near!r}?"
        else:
            yield (
                f"{problem} If it is a price, add it to parameters. If it is a number of events, "
                f"put count: {factor} on their arrows. The measures are {listing(measures, 20)}."
            )


def _timing_problems(model: Model) -> Iterator[str]:
    """What does not fit together among the clocks and laws."""
    for number, state in enumerate(model.states):
        if both := model.running[number].intersection(state.paused):
            yield f"{model.place('state', number)}: clock {listing(both)} is paused, but runs here"
        if any(
            len({way.after is None for way in ways}) > 1 for ways in model.ways_by_option(number)
        ):
            yield f"{model.place('state', number)}: if one way out has after, all must have it"
        elif model.everywhere and any(model.transitions[n].after for n in model.leaving[number]):
            yield (
                f"{model.place('state', number)}: after cannot stand beside a clock written with "
                f"every ({listing(model.in_order(model.everywhere))}). Give this time a clock."
            )
    if model.discrete:
        return
    for law in model.all_laws:
        if any(part.discrete for part in getattr(law, "laws", [law])):
            yield (
                f"{law} is a law of steps, for after in discrete time; here a law must be "
                "continuous"
            )


def discount_problems(model: Model) -> Iterator[str]:
    """Only what is earned as time goes on has a time at which it is earned."""
    if not model.discount:
        return
    place = model.lines.get(("key", "discount"), "") + "discount"
    if not model.profit:
        yield f"{place}: it needs a profit, of which it gives the present value"
    elif any(PRESENT_VALUE in each.names for each in model.stated.values()):
        yield f"{place}: no measure may use present_value. For a first cost C, put δC in the profit"
    elif not any(circles(model)):
        profit, others = model.formulas["profit"], {"mtsf", *MEAN_TIMES}
        if profit.names & others or not is_linear(profit, rewards(model)):
            yield f"{place}: it needs a profit that is linear in shares of time and counts"


def _clashes(model: Model) -> Iterator[str]:
    groups = {
        "built-in measure": (*BUILT_IN, *([PRESENT_VALUE] if model.discount else [])),
        "job's measure": {f"busy_{job}" for state in model.states for job in state.jobs},
        "tag": {tag for state in model.states for tag in state.tags},
        "count": {name for transition in model.transitions for name in transition.count},
        "parameter": model.parameter_names,
        "measure of the model's own": model.measures,
    }
    uses = Counter(name for names in groups.values() for name in names)
    for name in sorted(name for name, count in uses.items() if count > 1):
        kinds = " and a ".join(kind for kind, names in groups.items() if name in names)
        line = model.lines.get(("parameter", name)) or model.lines.get(("measure", name), "")
        yield f"{line}the name {name!r} clashes: it is both a {kinds}. Rename it."


def _structure_doubts(model: Model) -> Iterator[str]:
    """What can be solved, but is seldom meant."""
    reached = reachable(model.starts, model.targets)
    if lost := [state.name for number, state in enumerate(model.states) if number not in reached]:
        start = model.states[model.initial].name
        line = model.lines.get(("state", model.number(lost[0])), "")
        yield f"{line}unreachable from the initial state {start!r}: {listing(map(repr, lost))}"
    for state in dict.fromkeys(each.source for each in model.transitions if each.choice):
        if state not in model.options:
            yield (
                f"{model.place('state', state)}: {model.all_options(state)[0]} is its only "
                "option, so "
                "it always applies. To leave it open, add another, if only with a rate or prob "
                "of 0."
            )
    for state, options in model.options.items():
        if len({each.casefold() for each in options}) < len(options):
            yield (
                f"{model.place('state', state)}: some options differ only in their capitals, "
                f"and count as different ones: {listing(options)}"
            )
    yield from dropped_calendars(model, where_idle=True)
