"""The sections that say what the system is: notation, states and diagram."""

import math
import re
from collections.abc import Iterator
from typing import Any

from rpgt.core import hints
from rpgt.core.errors import LimitError, ModelError
from rpgt.display.blocks import Block, Math, Rich
from rpgt.display.figures.drawing import for_print, kind_of
from rpgt.display.paper.typesetter import Typesetter, joined, sentences, without_empty_columns
from rpgt.formats.state_names import indices_of, printed_index
from rpgt.formulas.period_integrals import density, survival
from rpgt.laws.law import Law
from rpgt.laws.named import General
from rpgt.model.definition import Model, Transition
from rpgt.model.measures import measure_names, own_measure, rewards
from rpgt.model.values import Values
from rpgt.numerics.arithmetic import FLOATS
from rpgt.numerics.expression import normal_name
from rpgt.numerics.symbolic import sympy
from rpgt.regeneration.process import regenerative_states
from rpgt.regeneration.without_numbers import symbolic_values, with_stand_ins

_MOST_STATES, _MOST_MOVES = 60, 12  # in the table, and in a sentence
_TILDE = (
    " A tilde sets a symbol apart from another use of its letter. The figures show it without one."
)
_PRICED = {
    "availability": "per unit of up time",
    "unavailability": "per unit of down time",
    "busy": "per unit of time that the repairman is busy",
    "visits": "per visit of the repairman",
    "failure_frequency": "per failure",
}


def in_words(measure: str) -> str:
    words = re.sub("^failures (?!of )", "failures of ", measure.replace("_", " "))
    return {"mtsf": "MTSF", "mtbf": "MTBF"}.get(measure, words)


class SystemSections:
    def __init__(self, model: Model, setter: Typesetter) -> None:
        self.model, self.setter = model, setter
        self.indices = indices_of(state.name for state in model.states)
        self.numbers, self.symbols = Values(with_stand_ins(model)), symbolic_values(model)
        self.regenerative, self.carrying = regenerative_states(self.numbers)

    def state(self, number: int) -> Rich:
        return self.setter.math(f"S({self.indices[number]})")

    def moves(self, transitions: list[Transition], last: str = " and ") -> Rich:
        ends = list(dict.fromkeys(each[:2] for each in transitions))
        moves = [Rich(Math(f"{self.state(i)} \\to {self.state(j)}")) for i, j in ends[:_MOST_MOVES]]
        more = [f"{len(ends) - _MOST_MOVES} more"] if len(ends) > _MOST_MOVES else []
        return joined([*moves, *more], last)

    def law(self, law: Law, symbols: Values | None = None) -> Rich:
        """A family with its arguments as symbols: Weibull, with shape k and scale θ."""
        if isinstance(law, General):
            return Rich("general")
        family = law.family.removeprefix("scipy.").replace("_", " ")
        for name in ("weibull", "rayleigh", "erlang", "gaussian", "lindley"):
            family = family.replace(name, name.capitalize())
        if law.lists or law.family in ("mixture", "density"):
            return Rich(str(law))
        values = map(symbols or self.symbols, law.expressions())
        shown = [
            self.setter.number(float(each), zeros=False)
            if each.is_number
            else Math(self.setter.printer.inline(each))
            for each in values
        ]
        return Rich(
            family,
            *(
                [
                    ", with ",
                    joined(
                        Rich(f"{name} ", each)
                        for name, each in zip(law.arguments, shown, strict=True)
                    ),
                ]
                if shown
                else []
            ),
        )

    def _role(self, name: str) -> Rich:
        """What a parameter does, where the model does not say what it means."""
        model = self.model
        if model.discount and name in model.discount.names:
            return Rich("discount rate")
        for key, what in (("rate", "rate"), ("prob", "probability")):
            if own := [
                t for t in model.transitions if getattr(t, key) and name in getattr(t, key).names
            ]:
                whole = all(getattr(each, key).steps == (("name", name),) for each in own)
                return Rich(f"{what} of " if whole else f"enters the {what} of ", self.moves(own))
        if clocks := [
            c for c, law in model.laws.items() if any(name in e.names for e in law.expressions())
        ]:
            arguments = (pair for clock in clocks for pair in model.laws[clock].arguments.items())
            own_names = {key for key, each in arguments if normal_name(str(each)) == name}
            if not own_names and all(self._is_mean(name, each) for each in clocks):
                own_names = {"mean"}
            what = own_names.pop() if len(own_names) == 1 else "parameter"
            return Rich(f"{what} of ", joined(self.setter.math(density(c)) for c in clocks))
        is_price = model.profit and name in model.formulas["profit"].names
        return Rich(self._price(name) if is_price else "parameter")

    def _is_mean(self, name: str, clock: str) -> bool:
        """A law that was given by its mean keeps only its own arguments, so the mean is tried."""
        try:
            value = float(self.numbers.parameters[name])
            trials = {x: Values(self.numbers.model, FLOATS, {name: x}) for x in (value, value / 3)}
            return all(math.isclose(each.law(clock).mean(), x) for x, each in trials.items())
        except (ModelError, KeyError, ArithmeticError):
            return False

    def _price(self, name: str) -> str:
        """What a parameter of the profit is paid for, by what it multiplies there."""
        model = self.model
        symbols = {each: sympy.Symbol(each) for each in measure_names(model)}
        profit = own_measure(symbolic_values(model, model.parameter_names), "profit", symbols)
        factor, paid = sympy.factor(sympy.diff(profit, sympy.Symbol(name))).as_coeff_Mul()
        if abs(paid) == abs(1 - symbols["availability"]):
            factor, paid = factor * paid.subs(symbols["availability"], 0), symbols["unavailability"]
        kind, earned = "revenue" if factor > 0 else "cost", rewards(model)
        if paid == 1:
            return f"fixed {kind} per unit of time"
        if str(paid) not in earned:
            return "enters the profit"
        if paid.name in _PRICED:
            return f"{kind} {_PRICED[paid.name]}"
        if earned[paid.name].transitions:
            return f"{kind} of each of the {in_words(paid.name)}"
        if self.setter.has_crews and paid.name.startswith("busy_"):
            crew = in_words(paid.name.removeprefix("busy_"))
            return f"{kind} per unit of time that the crew {crew} is busy"
        where = "on" if paid.name.startswith("busy_") else "in"
        return f"{kind} per unit of time spent {where} {in_words(paid.name.removeprefix('busy_'))}"

    def notation(self) -> Iterator[Block]:
        """The symbols of the model, its states, and what it assumes."""
        model, setter, rows = self.model, self.setter, []
        used = model.names_used().union(*(each.names for each in model.stated.values()))
        for name in (each for each in model.parameter_names if each in used):
            given = self.symbols(model.parameters[name]) if name in model.parameters else None
            value = (
                ""
                if given is None
                else setter.number(float(given), zeros=False)
                if given.is_number
                else setter.math(given)
            )
            rows.append((setter.math(name), model.notation.get(name) or self._role(name), value))
        for clock, law in model.laws.items():
            own = [each for each in model.transitions if each.clock == clock]
            what = model.notation.get(clock) or (
                Rich("the time until ", self.moves(own)) if own else "a time"
            )
            symbols = Rich(setter.math(density(clock)), ", ", setter.math(survival(clock)))
            rows.append(
                (symbols, Rich("density and survival function of ", what, "; ", self.law(law)), "")
            )
        if rows:
            name, table = setter.table(
                "The symbols of the model.",
                *without_empty_columns(("symbol", "meaning", "value"), rows),
            )
            marked = any("\\tilde" in row[0] for row in rows)
            yield setter.say(
                "{} defines the symbols of the model.{}", name, _TILDE if marked else ""
            )
            yield table
        known = {*model.parameter_names, *model.laws}
        if letters := [item for item in model.notation.items() if item[0] not in known]:
            name, table = setter.table("The key to the states.", ("letters", "meaning"), letters)
            yield setter.say("{} explains the letters that describe the states.", name)
            yield table
        if len(model.states) <= _MOST_STATES:
            yield from self._states()

    def _entries(self, number: int) -> tuple[list[Transition], list[Transition]]:
        """The arrows into a state that are regenerations, and those that are not."""
        own = [(n, each) for n, each in enumerate(self.model.transitions) if each.target == number]
        return (
            [each for n, each in own if n not in self.carrying],
            [each for n, each in own if n in self.carrying],
        )

    def _is_regenerative(self, number: int) -> Any:
        afresh, carried = self._entries(number)
        if number not in self.regenerative or not carried:
            return "yes" if number in self.regenerative else "no"
        if self.model.repeating:  # it depends on the stage of the calendar too
            return "at times"
        sources = [self.state(each) for each in dict.fromkeys(t.source for t in afresh)]
        ways = ["at the start"] if number in self.model.starts else []
        return joined([*ways, *([Rich("from ", joined(sources, ", "))] if sources else [])])

    def _states(self) -> Iterator[Block]:
        """One row for each state. A column that would say nothing is left out."""
        setter, rows = self.setter, []
        for number, state in enumerate(self.model.states):
            kind: Any = kind_of(self.numbers.model.states[number], self.numbers)
            if kind == "reduced":
                share = self.symbols(state.capacity)
                kind = Rich(
                    "reduced, ",
                    setter.math(f"f({self.indices[number]})"),
                    " = ",
                    setter.number(float(share), zeros=False)
                    if share.is_number
                    else setter.math(share),
                )
            name = "" if self._is_index(number) else str(state.name)
            job = ", ".join(map(in_words, state.jobs)) or ("busy" if state.busy else "idle")
            description = ": ".join(filter(None, [name, state.label]))
            rows.append((self.state(number), description, kind, job, self._is_regenerative(number)))
        header = ("state", "description", "system", "repairman", "regenerative")
        name, table = setter.table("The states.", *without_empty_columns(header, rows))
        yield sentences(self._on_states(name, any("reduced" in row[2] for row in rows)))
        yield table

    def _is_index(self, number: int) -> bool:
        """Whether the state's name says no more than its Sᵢ does."""
        name = normal_name(str(self.model.states[number].name))
        return printed_index(name) == printed_index(self.indices[number])

    def _on_states(self, table: str, has_reduced: bool) -> Iterator[Any]:
        """What the table's columns mean."""
        text = self.setter.text
        yield text(
            "The states are in {}. An entry into a state is a regeneration, which makes the past "
            "irrelevant, unless a time that has begun runs on across it.",
            table,
        )
        entries = ((number, self._entries(number)[1]) for number in sorted(self.regenerative))
        if self.model.repeating:
            yield "So a state may be regenerative only at times, such as the dates of a calendar."
        elif mixed := next(((number, own) for number, own in entries if own), None):
            yield text(
                "So a state may be regenerative only for the entries that the table names. An "
                "entry into {} by {} is no regeneration, and appears as an upper index.",
                self.state(mixed[0]),
                self.moves(mixed[1], " or "),
            )
        moves = enumerate(self.model.transitions)
        if any(self.model.carried(each) and n not in self.carrying for n, each in moves):
            yield "An exponential time has no memory, so it need not count as one that runs on."
        if has_reduced:
            yield text("A reduced state counts in the availability with its capacity $<f>_i$.")

    def diagram(self) -> Iterator[Block]:
        """With the states' labels inside them, unless the letters would be too small to read."""
        fits = len(self.model.states) <= _MOST_STATES
        drawings = (for_print(self.model, labelled=each) for each in (True, False) if fits)
        drawing = next((each for each in drawings if each.points_in_print >= 5.5), None)
        if drawing is None:
            raise LimitError(
                f"the diagram is too large to be read on a page. Use {hints.call('draw')}."
            )
        name, picture = self.setter.figure("diagram", "The transition diagram.", drawing)
        label = (
            "probability in one step" if self.model.discrete else "rate, or the density of its time"
        )
        yield self.setter.say(f"{{}} shows the transitions, each with its {label}.", name)
        yield picture
