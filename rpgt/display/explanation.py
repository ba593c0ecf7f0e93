"""How each state, arrow and law of a model was read, in words."""

from rpgt.core.errors import ModelError
from rpgt.core.results import Table
from rpgt.model.definition import Model, State, Transition
from rpgt.model.values import Values
from rpgt.numerics.expression import ONE


def explanation(model: Model) -> list[Table]:
    """The tables that `rpgt solve --explain` shows."""
    states = [
        (str(each.name), each.label, _state_in_words(model, number, each))
        for number, each in enumerate(model.states)
    ]
    arrows = [
        (
            f"{model.states[each.source].name} → {model.states[each.target].name}",
            _arrow_in_words(model, each),
        )
        for each in model.transitions
    ]
    laws = [
        (c, str(model.written_clocks[c,] if c in model.repeating else law), _mean(model, c))
        for c, law in model.laws.items()
    ]
    tables = [
        Table("States", ("state", "label", "read as"), states),
        Table("Arrows", ("arrow", "taken"), arrows),
        Table("Clocks", ("clock", "law", "mean"), laws),
        Table(
            "Measures of the model's own",
            ("measure", "read as"),
            [(n, e.text) for n, e in model.stated.items()],
        ),
    ]
    return [each for each in tables if each.rows]


def _mean(model: Model, clock: str) -> float | str:
    try:
        return float(Values(model).law(clock).mean())
    except (ModelError, ZeroDivisionError):
        return ""


def _state_in_words(model: Model, number: int, state: State) -> str:
    """Its kind, who is busy there, and what else the model says of it."""
    words = ["up" if state.up else "down"]
    if state.failed == state.up:
        words.append("but failed" if state.failed else "but not failed")
    if state.up and state.capacity != ONE:
        words.append(f"at the capacity {state.capacity}")
    if state.busy:
        words.append(f"busy with {' and '.join(state.jobs)}" if state.jobs else "busy")
    words += [f"{clock} is paused" for clock in state.paused]
    if number in model.starts:
        words.append("the start" if len(model.starts) == 1 else f"a start with {state.start}")
    return ", ".join([*words, *state.tags])


def _arrow_in_words(model: Model, arrow: Transition) -> str:
    """When it is taken, what becomes of the other clocks, and what it counts."""
    if arrow.after:
        words = [f"with probability {arrow.prob or 1}, after {arrow.after}"]
    elif model.discrete:
        words = [f"with probability {arrow.prob} in a step"]
    else:
        words = [f"when {arrow.clock} ends" if arrow.clock else f"at the rate {arrow.rate}"]
        words[0] += f", with probability {arrow.prob}" if arrow.prob else ""
    carried = model.carried(arrow)
    for clock in sorted(model.held[arrow.source] - {arrow.clock}):
        if clock in carried:
            is_running = clock in model.running[arrow.target]
            words.append(f"{clock} goes on" if is_running else f"{clock} waits")
        else:
            is_restarted = clock in model.running[arrow.target]
            words.append(f"{clock} starts again" if is_restarted else f"{clock} is dropped")
    words += [f"counts as {name}" for name in (*arrow.count, *(["a visit"] if arrow.visit else []))]
    return "; ".join(words)
