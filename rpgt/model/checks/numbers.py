"""Checks of a model's numbers, which a sweep repeats at each of its points."""

import re
import sys
from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import Any

import networkx as nx
import numpy as np

from rpgt.core.errors import ModelError, listing, warn
from rpgt.laws.correlated import BivariateExponential
from rpgt.laws.law import Law, Requirement
from rpgt.laws.named import Exponential, General
from rpgt.model.definition import Model, Origin, Transition
from rpgt.model.values import Values
from rpgt.numerics.arithmetic import FLOATS, SUM_TOLERANCE, Number, total
from rpgt.numerics.expression import (
    ONE,
    Expression,
)


def check_numbers(model: Model) -> None:
    """For a model that differs from a checked one only in its parameters."""
    problems = [*circles(model), *number_problems(model)]
    if problems:
        raise ModelError(*problems)


def _dependencies(model: Model) -> nx.DiGraph:
    uses = ((used, name) for name, each in model.parameters.items() for used in sorted(each.names))
    return nx.from_edgelist(uses, nx.DiGraph)


def circles(model: Model) -> Iterator[str]:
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


def number_problems(model: Model) -> list[str]:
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
