"""The sections that say what the system is: notation, states, assumptions and diagram."""

from collections.abc import Iterator
from typing import Any

from rpgt.core.errors import LimitError
from rpgt.display.blocks import Block, Math, Paragraph, Rich
from rpgt.display.figures.drawing import for_print, kind_of, state_indices
from rpgt.display.paper.typesetter import Typesetter, joined
from rpgt.formulas.kernel_in_time import density, survival
from rpgt.laws.correlated import BivariateExponential
from rpgt.laws.law import Law
from rpgt.laws.named import General
from rpgt.model.definition import Model, Transition
from rpgt.model.values import Values
from rpgt.regeneration.process import regenerative_states
from rpgt.regeneration.without_numbers import symbolic_values, with_stand_ins

_MOST_STATES, _MOST_MOVES = 60, 6  # in the table, and in a sentence


class SystemSections:
    def __init__(self, model: Model, setter: Typesetter) -> None:
        self.model, self.setter, self.indices = model, setter, state_indices(model)
        self.numbers, self.symbols = Values(with_stand_ins(model)), symbolic_values(model)
        self.regenerative, self.carrying = regenerative_states(self.numbers)

    def state(self, number: int) -> Rich:
        return self.setter.math(f"S({self.indices[number]})")

    def _moves(self, transitions: list[Transition]) -> Rich:
        ends = list(dict.fromkeys(each[:2] for each in transitions))
        moves = [Rich(Math(f"{self.state(i)} \\to {self.state(j)}")) for i, j in ends[:_MOST_MOVES]]
        return joined([*moves, *(["others"] if len(ends) > _MOST_MOVES else [])])

    def law(self, law: Law) -> Rich:
        """A family with its arguments as symbols: Weibull, with shape k and scale θ."""
        if isinstance(law, General):
            return Rich("general")
        family = law.family.removeprefix("scipy.").replace("_", " ")
        for name in ("weibull", "rayleigh", "erlang", "gaussian", "lindley"):
            family = family.replace(name, name.capitalize())
        if law.lists or law.family in ("mixture", "density"):
            return Rich(str(law))
        values = (self.symbols(each) for each in law.expressions())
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
        for key, what in (("rate", "rate"), ("prob", "probability")):
            if own := [
                t for t in model.transitions if getattr(t, key) and name in getattr(t, key).names
            ]:
                whole = all(getattr(each, key).text == name for each in own)
                return Rich(f"{what} of " if whole else f"enters the {what} of ", self._moves(own))
        if clocks := [
            c for c, law in model.laws.items() if any(name in e.names for e in law.expressions())
        ]:
            return Rich("parameter of ", joined(self.setter.math(density(c)) for c in clocks))
        return Rich(
            "cost or revenue"
            if any(name in each.names for each in model.stated.values())
            else "parameter"
        )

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
                Rich("the time until ", self._moves(own)) if own else "a time"
            )
            symbols = Rich(setter.math(density(clock)), ", ", setter.math(survival(clock)))
            rows.append(
                (symbols, Rich("density and survival function of ", what, "; ", self.law(law)), "")
            )
        if rows:
            width = 3 if any(row[2] != "" for row in rows) else 2
            name, table = setter.table(
                "The symbols of the model.",
                ("symbol", "meaning", "value")[:width],
                [row[:width] for row in rows],
            )
            yield setter.say("{} defines the symbols of the model.", name)
            yield table
        if len(model.states) <= _MOST_STATES:
            yield from self._states()
        yield Paragraph(Rich(*(part for each in self._assumptions() for part in (each, " "))))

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
            name = (
                ""
                if str(state.name).lstrip("Ss") == self.indices[number]
                or str(state.name) == self.indices[number]
                else str(state.name)
            )
            job = ", ".join(state.jobs) or ("busy" if state.busy else "idle")
            rows.append(
                (
                    self.state(number),
                    ": ".join(filter(None, [name, state.label])),
                    kind,
                    job,
                    "yes" if number in self.regenerative else "no",
                )
            )
        header = ("state", "description", "system", "repairman", "regenerative")
        kept = [k for k in range(len(header)) if any(row[k] for row in rows)]
        name, table = setter.table(
            "The states.", [header[k] for k in kept], [[row[k] for k in kept] for row in rows]
        )
        reduced = (
            " A reduced state counts in the availability with its capacity $<f>_i$."
            if any("reduced" in row[2] for row in rows)
            else ""
        )
        yield setter.say(
            "The states are in {}. An entry into a regenerative state makes the past irrelevant, "
            "unless a time that has begun runs on across it." + reduced,
            name,
        )
        yield table

    def _assumptions(self) -> Iterator[Any]:
        """What the diagram implies, a sentence each."""
        model, text = self.model, self.setter.text
        yield text(
            "The system starts in {}, with every time new.",
            joined(map(self.state, model.starts), " or "),
        )
        if model.discrete:
            counted = "leaves out" if model.exclusive else "includes"
            yield f"Time passes in whole steps, and a sojourn {counted} the step of entry."
        pairs = [
            names for names, law in model.clocks.items() if isinstance(law, BivariateExponential)
        ]
        yield (
            "All times are independent."
            if not pairs
            else text(
                "Of the correlated pair {} only the two marginal laws are used; all other times "
                "are independent.",
                joined(self.setter.math(density(c)) for names in pairs for c in names),
            )
        )
        if carried := [model.transitions[n] for n in sorted(self.carrying)]:
            yield text("A time that has begun runs on across {}.", self._moves(carried))
        if model.race == "afresh":
            yield "Every transition starts every time afresh."
        elif restarts := [each for each in model.transitions if each.restart]:
            yield text("Across {}, a time that has begun starts afresh.", self._moves(restarts))
        if paused := [number for number, state in enumerate(model.states) if state.paused]:
            yield text(
                "In {} a time is suspended, and later resumes where it stopped.",
                joined(map(self.state, paused)),
            )
        if any(each.after for each in model.transitions):
            yield (
                "Where a transition has a law of its own, the next state is drawn first, and then "
                "the time."
            )
        if any(not (state.up or state.failed) for state in model.states):
            yield (
                "A state that is down but not failed lowers the availability, and does not end "
                "the time to failure."
            )

    def diagram(self) -> Iterator[Block]:
        too_large = LimitError("the diagram is too large to be read on a page. Use draw.")
        if len(self.model.states) > _MOST_STATES:
            raise too_large
        drawing = for_print(self.model)
        name, picture = self.setter.figure("diagram", "The transition diagram.", drawing)
        if drawing.label_size * picture.width / drawing.size[0] < 5:
            raise too_large
        label = (
            "probability in one step" if self.model.discrete else "rate, or the density of its time"
        )
        yield self.setter.say(f"{{}} shows the transitions, each with its {label}.", name)
        yield picture
