"""The checked content of a system, in the form that the rest of the library reads."""

import dataclasses
from collections.abc import Callable, Collection, Hashable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from graphlib import TopologicalSorter
from typing import Any, NamedTuple

from rpgt.core import hints
from rpgt.core.errors import ModelError, unknown
from rpgt.laws.correlated import BivariateExponential
from rpgt.laws.every import Every
from rpgt.laws.law import Law, Parametric
from rpgt.laws.named import Exponential, General
from rpgt.numerics.expression import ONE, Expression, meant_name, substituted


class Origin(str):
    """A place that says all by itself, such as `line 4: unit pump, repair`."""


class State(NamedTuple):
    name: Hashable
    up: bool
    failed: bool
    capacity: Expression = ONE
    busy: bool = False
    jobs: tuple[str, ...] = ()
    tags: tuple[str, ...] = ()
    label: str = ""
    paused: tuple[str, ...] = ()
    start: Expression | None = None
    pos: tuple[float, float] | None = None


class Transition(NamedTuple):
    source: int
    target: int
    rate: Expression | None = None
    clock: str | None = None
    prob: Expression | None = None
    restart: bool | tuple[str, ...] = False
    visit: bool = False
    count: tuple[str, ...] = ()  # type: ignore[assignment]  # the file's key hides tuple.count
    after: Law | None = None
    choice: str | None = None  # it applies only under this option of its state
    idle: bool = False  # not the user's: a repeating clock ends where no transition names it


@dataclass(frozen=True)
class Model:
    """States are numbered in their declared order; transitions are sorted by their ends."""

    states: tuple[State, ...]
    transitions: tuple[Transition, ...]
    initial: int
    parameters: Mapping[str, Expression]
    clocks: Mapping[tuple[str, ...], Parametric]  # one name, or the two of a correlated pair
    profit: Expression | None
    time: str
    sojourn: str
    name: str
    race: str = "age"
    measures: Mapping[str, Expression] = field(default_factory=dict)  # the model's own
    notation: Mapping[str, str] = field(default_factory=dict)  # what a name means, in words
    symbols: tuple[str, ...] = ()  # parameters without a value, which only formulas can have
    discount: Expression | None = None
    promised: tuple[str, ...] = field(default=(), compare=False)  # rewards, though none be earned
    withheld: Mapping[str, str] = field(default_factory=dict, compare=False)  # measures, and why
    # A plant's parameters that have shaped this diagram, and stand in it as their numbers.
    shaped_by: tuple[str, ...] = field(default=(), compare=False)
    plant: Any = field(default=None, compare=False, repr=False)  # if this is only its outline
    # The clocks written with `every`, each with the law of its first end if that is another.
    repeating: Mapping[str, Law | None] = field(default_factory=dict)
    # Where each state and transition stands in its file, by ("state" or "transition", number).
    lines: Mapping[tuple[str, Any], str] = field(default_factory=dict, compare=False, repr=False)

    def __post_init__(self) -> None:
        """A clock that is given with `every` keeps its interval, and joins `repeating`."""
        if given := {names: law for names, law in self.clocks.items() if isinstance(law, Every)}:
            intervals = {names: law.interval for names, law in given.items()}
            firsts = {names[0]: law.first for names, law in given.items()}
            vars(self).update(
                clocks={**self.clocks, **intervals}, repeating={**self.repeating, **firsts}
            )

    @property
    def discrete(self) -> bool:
        return self.time == "discrete"

    @property
    def exclusive(self) -> bool:
        return self.sojourn == "exclusive"

    @cached_property
    def numbers(self) -> dict[Hashable, int]:
        return {state.name: number for number, state in enumerate(self.states)}

    def number(self, state: Hashable) -> int:
        if not isinstance(state, Hashable) or state not in self.numbers:
            raise ModelError(unknown("state", state, self.numbers))
        return self.numbers[state]

    @property
    def parameter_names(self) -> list[str]:
        return [*self.parameters, *self.symbols]

    @property
    def has_numbers(self) -> bool:
        """Whether every parameter has a value, and every clock a named law."""
        return not (self.symbols or any(isinstance(law, General) for law in self.all_laws))

    def parameter(self, written: object) -> str:
        """A parameter's name, checked, from any of its spellings."""
        if (name := meant_name(written, self.parameter_names)) not in self.parameter_names:
            raise ModelError(self.no_parameter(name))
        return name

    def no_parameter(self, name: str) -> str:
        """Why a name is not among the parameters."""
        if name in self.shaped_by:
            return (
                f"{name} shapes the plant's diagram, so it stands there as its number and cannot "
                f"be a symbol. To try other values, use {hints.call('sweep')}."
            )
        return unknown("parameter", name, self.parameter_names)

    @cached_property
    def laws(self) -> dict[str, Any]:
        """The law of each single clock; a correlated pair gives its marginals."""
        laws: dict[str, Any] = {}
        for names, law in self.clocks.items():
            parts = law.marginals() if isinstance(law, BivariateExponential) else (law,)
            laws.update(zip(names, parts, strict=True))
        return laws

    @property
    def written_clocks(self) -> dict[tuple[str, ...], Parametric]:
        """As the user gives them, with `every` around the interval of those that repeat."""
        return {
            names: Every(self.laws[names[0]], self.repeating[names[0]])
            if names[0] in self.repeating
            else law
            for names, law in self.clocks.items()
        }

    def in_order(self, clocks: Collection[str]) -> tuple[str, ...]:
        """As they are listed, which is the order in which they fire at a tie."""
        return tuple(clock for clock in self.laws if clock in clocks) if clocks else ()

    def keeps_its_dates(self, clock: str) -> bool:
        """Whether a repeating clock ends at fixed times, whatever the system does."""
        first, is_paused = self.repeating[clock], any(clock in each.paused for each in self.states)
        restarted = (each.restart for each in self.transitions if each.clock != clock)
        is_restarted = any(isinstance(each, tuple) and clock in each for each in restarted)
        return (
            self.laws[clock].fixed
            and (not first or first.fixed)
            and not (is_paused or is_restarted)
        )

    @cached_property
    def everywhere(self) -> frozenset[str]:
        """The repeating clocks that some transition names."""
        return frozenset(self.repeating.keys() & {each.clock for each in self.transitions})

    def ways_out(self, state: int) -> list[tuple[int | None, Transition]]:
        """Its transitions by number, and an idle one for each repeating clock that none names."""
        ways: list[tuple[int | None, Transition]]
        ways = [(number, self.transitions[number]) for number in self.leaving[state]]
        if self.everywhere:
            idle = self.running[state].difference(each.clock for _, each in ways)
            ways += [
                (None, Transition(state, state, clock=c, idle=True)) for c in self.in_order(idle)
            ]
        return ways

    @cached_property
    def leaving(self) -> list[list[int]]:
        """The transitions out of each state."""
        leaving: list[list[int]] = [[] for _ in self.states]
        for number, transition in enumerate(self.transitions):
            leaving[transition.source].append(number)
        return leaving

    def all_options(self, state: int) -> list[str]:
        choices = (self.transitions[number].choice for number in self.leaving[state])
        return list(dict.fromkeys(filter(None, choices)))

    @cached_property
    def options(self) -> dict[int, list[str]]:
        """Each state in which there is a choice to make, with its options."""
        found: dict[int, list[str]] = {}
        for each in self.transitions:
            if each.choice and each.choice not in (own := found.setdefault(each.source, [])):
                own.append(each.choice)
        return {state: own for state, own in found.items() if len(own) > 1}

    def ways_by_option(self, state: int) -> list[list[Transition]]:
        """The transitions that apply under each option; just one list if there is no choice."""
        ways = [self.transitions[number] for number in self.leaving[state]]
        if state not in self.options:
            return [ways]
        return [[way for way in ways if way.choice in (None, own)] for own in self.options[state]]

    def targets(self, state: int) -> list[int]:
        return [self.transitions[number].target for number in self.leaving[state]]

    @cached_property
    def running(self) -> list[frozenset[str]]:
        """The clocks that run in each state."""
        named = ((self.transitions[number].clock for number in each) for each in self.leaving)
        return [
            self.everywhere.difference(state.paused).union(filter(None, clocks))
            for state, clocks in zip(self.states, named, strict=True)
        ]

    @cached_property
    def held(self) -> list[frozenset[str]]:
        """The clocks that have an age in each state: those that run, and those paused after
        running.
        """
        held = [clocks | self.everywhere for clocks in self.running]
        pausing = [each for each in self.transitions if self.states[each.target].paused]
        while fresh := [
            (each.target, more)
            for each in pausing
            if (
                more := self._kept(each, held[each.source]).intersection(
                    self.states[each.target].paused
                )
                - held[each.target]
            )
        ]:
            for state, more in fresh:
                held[state] |= more
        return held

    def _kept(self, transition: Transition, clocks: frozenset[str]) -> frozenset[str]:
        if transition.restart is True or (self.race == "afresh" and not transition.idle):
            clocks &= self.everywhere
        named = transition.restart if isinstance(transition.restart, tuple) else ()
        return clocks.difference([transition.clock], named)

    def carried(self, transition: Transition) -> frozenset[str]:
        """The clocks that keep their age across a transition."""
        return self._kept(transition, self.held[transition.source] & self.held[transition.target])

    @cached_property
    def starts(self) -> dict[int, Expression]:
        """The probability of starting in each state that has one."""
        given = {number: each.start for number, each in enumerate(self.states) if each.start}
        return given or {self.initial: ONE}

    def starting_in(self, state: int) -> "Model":
        states = tuple(each._replace(start=None) for each in self.states)
        return dataclasses.replace(self, states=states, initial=state)

    def is_semi_markov(self, state: int) -> bool:
        """Whether the way out is drawn first, and then the time."""
        return any(self.transitions[number].after for number in self.leaving[state][:1])

    @cached_property
    def all_laws(self) -> list[Law]:
        """Those of the clocks, and those of `first` and `after`."""
        others = (*self.repeating.values(), *(each.after for each in self.transitions))
        return [*self.laws.values(), *filter(None, others)]

    @cached_property
    def is_markov(self) -> bool:
        """Whether every time is exponential, or one step."""
        return len(self.all_laws) == len(self.laws) and self.has_only_exponential_laws

    @cached_property
    def has_only_exponential_laws(self) -> bool:
        return all(isinstance(law, Exponential) for law in self.all_laws)

    @cached_property
    def stated(self) -> dict[str, Expression]:
        """The model's own measures and its profit, as they are written."""
        return {**self.measures, **({"profit": self.profit} if self.profit else {})}

    @cached_property
    def formulas(self) -> dict[str, Expression]:
        """The same, each in the parameters and the built-in measures alone."""
        needs = {name: each.names & self.stated.keys() for name, each in self.stated.items()}
        found: dict[str, Expression] = {}
        for name in TopologicalSorter(needs).static_order():
            found[name] = substituted(self.stated[name], found)
        return {name: found[name] for name in self.stated}

    @cached_property
    def evaluation_order(self) -> list[str]:
        needs = {name: sorted(each.names) for name, each in self.parameters.items()}
        return [name for name in TopologicalSorter(needs).static_order() if name in needs]

    @property
    def independent_parameters(self) -> list[str]:
        known = set(self.parameter_names)
        plain = [name for name, each in self.parameters.items() if not each.names & known]
        return [*plain, *self.symbols]

    @cached_property
    def cache(self) -> dict[Hashable, Any]:
        """For what other modules derive from this model alone."""
        return {}

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "cache"}

    def expressions(self) -> Iterator[tuple[Expression, str, Any]]:
        """Each expression but the measures', with the kind and the key of what holds it."""
        for name, expression in self.parameters.items():
            yield expression, "parameter", name
        if self.discount:
            yield self.discount, "key", "discount"
        for names, law in self.written_clocks.items():
            for expression in law.expressions():
                yield expression, "clock", ", ".join(names)
        for number, state in enumerate(self.states):
            if state.capacity is not ONE:
                yield state.capacity, "state", number
            if state.start:
                yield state.start, "state", number
        for number, transition in enumerate(self.transitions):
            of_law = transition.after.expressions() if transition.after else ()
            for part in filter(None, (transition.rate, transition.prob, *of_law)):
                yield part, "transition", number

    def mapped(self, change: Callable[[Expression], Expression]) -> "Model":
        """A copy with each expression changed, the profit too."""

        def given(expression: Expression | None) -> Expression | None:
            return expression and change(expression)

        return dataclasses.replace(
            self,
            parameters={name: change(each) for name, each in self.parameters.items()},
            clocks={names: law.mapped(change) for names, law in self.clocks.items()},
            repeating={c: first and first.mapped(change) for c, first in self.repeating.items()},
            states=tuple(
                each._replace(capacity=change(each.capacity), start=given(each.start))
                for each in self.states
            ),
            transitions=tuple(
                each._replace(
                    rate=given(each.rate),
                    prob=given(each.prob),
                    after=each.after and each.after.mapped(change),
                )
                for each in self.transitions
            ),
            profit=given(self.profit),
            discount=given(self.discount),
            measures={name: change(each) for name, each in self.measures.items()},
        )

    def names_used(self) -> set[str]:
        """Every name in an expression, but for the profit's."""
        return {name for expression, _, _ in self.expressions() for name in expression.names}

    def place(self, kind: str, key: Any) -> str:
        """How a message names a parameter, clock, state or transition."""
        if isinstance(line := self.lines.get((kind, key), ""), Origin):
            return line
        if kind == "state":
            what = repr(self.states[key].name)
        elif kind == "transition":
            what = " → ".join(repr(self.states[end].name) for end in self.transitions[key][:2])
        else:
            what = key
        return f"{line}{kind} {what}"
