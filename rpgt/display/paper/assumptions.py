"""The list of assumptions, read off the model: above all, what becomes of a time that has begun."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

from rpgt.display.blocks import Block, Items, Paragraph, Rich
from rpgt.display.paper.system_sections import SystemSections, in_words
from rpgt.display.paper.typesetter import joined
from rpgt.formulas.period_integrals import density
from rpgt.laws.correlated import BivariateExponential
from rpgt.model.decisions.choices import is_never_made
from rpgt.model.definition import Model, Transition
from rpgt.model.measures import rewards
from rpgt.regeneration.process import present_transitions

_FATES = {
    "goes on": "goes on, with the age that it has, across {}",
    "suspended": "is suspended at {}",
    "resumes": "resumes where it stopped at {}",
    "restarts": "starts again from the beginning at {}",
    "abandoned": "is abandoned at {}, and starts anew when it is next needed",
}


def assumptions(system: SystemSections) -> Iterator[Block]:
    yield Paragraph("The model rests on these assumptions.")
    yield Items([*_on_times(system), *_on_clocks(system), *_on_states(system)])


def _on_times(system: SystemSections) -> Iterator[Any]:
    """How the system starts, and how its times are drawn."""
    model, text = system.model, system.setter.text
    starts = joined(map(system.state, model.starts), " or ")
    yield text("The system starts in {}, with every time new.", starts)
    if model.discrete:
        counted = "leaves out" if model.exclusive else "includes"
        yield f"Time passes in whole steps, and a sojourn {counted} the step of entry."
    pairs = [names for names, law in model.clocks.items() if isinstance(law, BivariateExponential)]
    if pairs:
        yield text(
            "Of the correlated pair {} only the two marginal laws are used; all other times are "
            "independent.",
            joined(system.setter.math(density(clock)) for names in pairs for clock in names),
        )
    else:
        yield "All times are independent."
    if any(each.rate for each in model.transitions):
        yield "A transition that has a constant rate comes after an exponential time."
    if any(each.after for each in model.transitions):
        yield (
            "Where a transition has a law of its own, the next state is drawn first, and then the "
            "time."
        )


def _fate(model: Model, transition: Transition, clock: str) -> str | None:
    """What a transition does to a clock with an age; None if it ends it or leaves it paused."""
    source, target = transition[:2]
    if clock == transition.clock:
        return None
    if clock not in model.carried(transition):
        return "restarts" if clock in model.running[target] else "abandoned"
    if clock in model.running[target]:
        return "goes on" if clock in model.running[source] else "resumes"
    return "suspended" if clock in model.running[source] else None


def _on_clocks(system: SystemSections) -> Iterator[Any]:
    """One item for each clock that something can interrupt."""
    model, text = system.model, system.setter.text
    if model.race == "afresh":
        but = ", but for those that repeat" if model.everywhere else ""
        yield f"Every transition starts every time afresh{but}."
    present = [model.transitions[n] for n in sorted(present_transitions(system.numbers))]
    for clock in model.laws:
        fates = defaultdict(list)
        for transition in (each for each in present if clock in model.held[each.source]):
            fates[_fate(model, transition, clock)].append(transition)
        clauses = []
        if clock in model.everywhere:
            fates.pop("goes on", None)
            clauses.append(_repeats(system, clock))
        elif model.race == "afresh":
            continue
        clauses += [text(each, system.moves(fates[k])) for k, each in _FATES.items() if k in fates]
        if clauses:
            yield Rich(_name(system, clock), " ", joined(clauses, ". It ", ". It "), ".")
    if len(model.everywhere) > 1:
        order = (system.setter.math(density(clock)) for clock in model.laws)
        yield text("Times that end at the same instant act in the order {}.", joined(order, ", "))


def _repeats(system: SystemSections, clock: str) -> Rich:
    first = system.model.repeating[clock]
    until_first = Rich(". Its first interval is ", system.law(first)) if first else ""
    return Rich(
        "goes on through every state, and starts again whenever it ends; where no arrow names it, "
        "nothing else happens then",
        until_first,
    )


def _name(system: SystemSections, clock: str) -> Rich:
    """By its density, with its meaning, or else the job that is done wherever it runs."""
    model = system.model
    pairs = zip(model.states, model.running, strict=True)
    jobs = {state.jobs for state, running in pairs if clock in running}
    meaning = model.notation.get(clock) or (", ".join(jobs.pop()) if len(jobs) == 1 else "")
    words = f" ({meaning})" if meaning else ""
    return system.setter.text(
        "The time with density {}{}", system.setter.math(density(clock)), words
    )


def _on_states(system: SystemSections) -> Iterator[Any]:
    """What counts as a failure, and as a visit or another event."""
    model, text, earned = system.model, system.setter.text, rewards(system.model)
    numbered = list(enumerate(model.states))
    if planned := [system.state(k) for k, state in numbered if not (state.up or state.failed)]:
        yield text(
            "In {} the system is down but not failed. That lowers the availability, and does not "
            "end the time to failure.",
            joined(planned[:12] + (["others"] if planned[12:] else [])),
        )
    counts = [name for each in model.transitions for name in each.count]
    for name in dict.fromkeys(["visits", *counts]):
        counted = (model.transitions[number] for number in earned[name].transitions)
        if own := [each for each in counted if not is_never_made(each)]:
            what = "The repairman's visits" if name == "visits" else f"The {in_words(name)}"
            yield text("{} are counted at {}.", what, system.moves(own))
