"""Checks of a model's names and numbers. Each reports all that it finds."""

import dataclasses
import itertools
import re
import sys
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any

import networkx as nx
import numpy as np

from rpgt.core.errors import ModelError, listing, nearest, quoted, warn
from rpgt.core.reachability import reachable
from rpgt.laws.correlated import BivariateExponential
from rpgt.laws.law import Law, Requirement
from rpgt.laws.named import Exponential, General
from rpgt.model.decisions.discounting import is_linear
from rpgt.model.definition import Model, Origin, Transition
from rpgt.model.description import Description, Reader
from rpgt.model.keys import is_in_labels
from rpgt.model.measures import BUILT_IN, MEAN_TIMES, PRESENT_VALUE, measure_names, rewards
from rpgt.model.printed.arrows import ON_ARROW
from rpgt.model.printed.products import PRINTED_MEASURES, spelt_out
from rpgt.model.printed.rewriting import in_own_keys
from rpgt.model.remarks import dropped_calendars
from rpgt.model.repeats import said_once
from rpgt.model.values import Values
from rpgt.numerics.arithmetic import FLOATS, SUM_TOLERANCE, Number, total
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
    reader.problems += _circles(model)
    reader.problems += _timing_problems(model)
    reader.problems += discount_problems(model)
    reader.problems += _number_problems(model)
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


def check_numbers(model: Model) -> None:
    """For a model that differs from a checked one only in its parameters."""
    problems = [*_circles(model), *_number_problems(model)]
    if problems:
        raise ModelError(*problems)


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
    elif not any(_circles(model)):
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


def _dependencies(model: Model) -> nx.DiGraph:
    uses = ((used, name) for name, each in model.parameters.items() for used in sorted(each.names))
    return nx.from_edgelist(uses, nx.DiGraph)


def _circles(model: Model) -> Iterator[str]:
    among = {name: sorted(each.names - {name}) for name, each in model.stated.items()}
    for kind, graph in (("parameters", _dependencies(model)), ("measures", nx.DiGraph(among))):
        for group in nx.strongly_connected_components(graph):
            first = min(group)
            if len(group) > 1 or graph.has_edge(first, first):
                circle = [name for name, _ in nx.find_cycle(graph.subgraph(group), first)]
                line = model.lines.get((kind.removesuffix("s"), first), "")
                yield f"{line}{kind} are defined in a circle: {' → '.join([*circle, circle[0]])}"


class _PartialValues(Values):
    """The values of a model that may be broken. What cannot be evaluated raises KeyError."""

    def __init__(self, model: Model) -> None:
        self.model, self.arithmetic = model, FLOATS
        self.parameters, self._known, self._laws = {}, {}, {}
        self.problems = []
        graph = nx.condensation(_dependencies(model))
        derived = [n for part in nx.topological_sort(graph) for n in graph.nodes[part]["members"]]
        for name in dict.fromkeys(model.independent_parameters + derived):
            try:
                self.parameters[name] = FLOATS.evaluate(model.parameters[name], self.parameters)
            except ModelError as error:
                self.problems.append(f"{model.place('parameter', name)}: {error}")
            except KeyError:
                continue


def _number_problems(model: Model) -> list[str]:
    values = _PartialValues(model)
    return values.problems + list(value_problems(values))


def value_problems(values: Values, varied: Mapping[str, Number] | None = None) -> Iterator[str]:
    """What is wrong with the numbers. In a sweep, `varied` serves to name the first bad point."""
    for kind, key, requirements in _requirements(values):
        try:
            for condition, value, wanted in requirements:
                if condition is not True and not np.all(condition):
                    problem = _at_first_bad_point(condition, value, wanted, varied or {})
                    yield f"{values.model.place(kind, key)}: {problem}"
        except ModelError as error:
            if kind != "parameter" or key in values.parameters:
                yield f"{values.model.place(kind, key)}: {error}"
        except KeyError:
            continue  # it rests on a name that is reported elsewhere


def _at_first_bad_point(
    condition: Any, value: Number, wanted: str, varied: Mapping[str, Number]
) -> str:
    """A second sentence of `wanted` is a hint, which comes last."""
    wanted, stop, hint = wanted.partition(". ")
    if np.ndim(condition) == 0:
        return f"{wanted}, not {value:.15g}{stop}{hint}"
    index = int(np.argmin(condition))
    point = ", ".join(f"{name} = {each[index]:.12g}" for name, each in varied.items())
    value = np.broadcast_to(value, condition.shape)[index]
    return f"{wanted}, not {value:.15g} (at {point}){stop}{hint}"


def _requirements(values: Values) -> Iterator[tuple[str, Any, Iterator[Requirement]]]:
    """What must hold of each parameter, clock, state and transition, with its kind and key."""
    model = values.model
    in_range: set[tuple[str, float]] = set()  # many transitions share an expression

    def within(expression: Expression | None, what: str, top: float) -> Iterator[Requirement]:
        if expression is not None and (expression.text, top) not in in_range:
            value = values(expression)
            low, high = (value.min(), value.max()) if np.ndim(value) else (value, value)
            if low >= 0 and high <= top:
                in_range.add((expression.text, top))
                return
            shown = f"{what} {expression}" if expression.names else what
            wanted = "be from 0 to 1" if top == 1 else "be finite and not negative"
            yield (value >= 0) & (value <= top), value, f"{shown} must {wanted}"

    def finite(expression: Expression) -> Iterator[Requirement]:
        yield abs(values(expression)) < np.inf, values(expression), "it must be finite"

    def positive(expression: Expression) -> Iterator[Requirement]:
        value = values(expression)
        yield (value > 0) & (value < np.inf), value, "it must be positive"

    def of_law(law: Any) -> Iterator[Requirement]:
        for expression in law.expressions():
            yield from finite(expression)
        yield from law.bind(values, FLOATS).requirements()

    def of_after(law: Law) -> Iterator[Requirement]:
        yield from of_law(law)
        if isinstance(law, Exponential):
            yield values(rate := law.expressions()[0]) > 0, values(rate), "rate must be positive"
        if model.discrete and not isinstance(law, General):
            yield from law.bind(values, FLOATS).in_steps()

    def of_starts() -> Iterator[Requirement]:
        for expression in model.starts.values():
            yield from within(expression, "the start", 1)
        whole = total(map(values, model.starts.values()))
        yield abs(whole - 1) <= SUM_TOLERANCE, whole, "the states' start must sum to 1"

    for name, expression in model.parameters.items():
        yield "parameter", name, finite(expression)
    for names, law in model.clocks.items():
        yield "clock", ", ".join(names), of_law(law)
    for clock, first in model.repeating.items():
        if first:
            yield "clock", f"{clock}, first", of_law(first)
    for number, state in enumerate(model.states):
        if state.capacity is not ONE:
            yield "state", number, within(state.capacity, "the capacity", 1)
        if (
            model.discrete
            or model.running[number]
            or model.is_semi_markov(number)
            or number in model.options
        ):
            for ways in model.ways_by_option(number):
                yield "state", number, _of_branches(values, ways)
    if model.discount:
        yield "key", "discount", positive(model.discount)
    if any(state.start for state in model.states):
        yield "state", model.initial, of_starts()
    for number, transition in enumerate(model.transitions):
        if transition.after:
            yield "transition", number, of_after(transition.after)
        if transition.rate:
            yield "transition", number, within(transition.rate, "the rate", sys.float_info.max)
        if transition.prob:
            # A plant's share is checked as a prob, and its place names its own key.
            is_share = isinstance(model.lines.get(("transition", number)), Origin)
            yield "transition", number, within(transition.prob, "it" if is_share else "the prob", 1)


def _of_branches(values: Values, ways: list[Transition]) -> Iterator[Requirement]:
    """The sums that the probabilities out of a state must have."""
    model, branches = values.model, defaultdict(list)
    for transition in ways:
        if transition.clock or transition.after or model.discrete:
            branches[transition.clock].append(values(transition.prob or ONE))
    sums = {clock: total(probabilities) for clock, probabilities in branches.items()}
    hint, option = "", next((f" under {each.choice}" for each in ways if each.choice), "")
    if len(sums) > 1 and np.all(abs(total(sums.values()) - 1) <= SUM_TOLERANCE):
        hint = " (to draw the branch first and then its time, give each its law as after)"
    for clock, whole in sums.items():
        if clock is None and not ways[0].after:
            yield (
                whole <= 1 + SUM_TOLERANCE,
                whole,
                f"its probabilities{option} must sum to 1 or less",
            )
        else:
            which = f"the branches of clock {clock}{hint}" if clock else "its ways out"
            is_whole = abs(whole - 1) <= SUM_TOLERANCE
            rest = ""
            if not np.all(is_whole):
                rest = _see_lines(model, ways, clock) + _define_the_rest(values, ways, clock)
            yield is_whole, whole, f"the probs of {which}{option} must sum to 1{rest}"


def _see_lines(model: Model, ways: list[Transition], clock: str | None) -> str:
    """The mistake is on these branches, and the state's own line may be far from them."""
    own = (n for n in model.leaving[ways[0].source] if model.transitions[n] in ways)
    places = (
        model.lines.get(("transition", n), "") for n in own if model.transitions[n].clock == clock
    )
    lines = sorted({int(found[1]) for each in places if (found := re.match(r"line (\d+)", each))})
    return f". See line{'s' if lines[1:] else ''} {listing(lines)}" if lines else ""


def _define_the_rest(values: Values, ways: list[Transition], clock: str | None) -> str:
    """The hint for branches of which one could follow the others, as b: 1 - a."""
    model = values.model
    probs = [each.prob or ONE for each in ways if each.clock == clock and not each.rate]
    for rest in reversed(probs):
        own = model.parameters.get(rest.text)
        others = [
            each.text if each.steps[-1][0] not in "+-" else f"({each})"
            for each in probs
            if each is not rest
        ]
        is_alone = sum(rest.text in each.names for each in probs) == 1
        if own and others and is_alone and not own.names and np.all(values(rest) == values(own)):
            return f". To keep them so, write in parameters {rest}: 1 - {' - '.join(others)}"
    return ""


def warn_of_negative_correlation(values: Values) -> None:
    for names, law in values.model.clocks.items():
        if isinstance(law, BivariateExponential) and np.any(values(law.expressions()[2]) < 0):
            warn(f"clock {', '.join(names)}: with r < 0 there is no joint density, only marginals")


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
