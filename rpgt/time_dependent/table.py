"""The table of the methods over time, and the one rule that chooses among them.

The rows are asked in order, and within a row the cheapest method first. Each is asked only for the
times that those before it have left with too large an error. contract.py says how to add a method.
"""

from collections.abc import Iterator

import numpy as np

from rpgt.core import hints, limits
from rpgt.core.errors import AccuracyWarning, ConvergenceError, LimitError, ModelError, warn
from rpgt.core.progress import step
from rpgt.time_dependent.calendars.method import Calendar
from rpgt.time_dependent.calendars.running_hours import RunningHours
from rpgt.time_dependent.contract import (
    FAILING,
    NO_ANSWER,
    NOW,
    OVERLAP_TOLERANCE,
    Method,
    Question,
    Solved,
)
from rpgt.time_dependent.lattice.method import Lattice
from rpgt.time_dependent.markov import Uniformisation
from rpgt.time_dependent.renewal.method import Renewal
from rpgt.time_dependent.renewal.periods import first_density
from rpgt.time_dependent.series import FourierSeries
from rpgt.time_dependent.settled import by_repeating
from rpgt.time_dependent.stages import Stages

METHODS: tuple[tuple[type[Method], ...], ...] = (
    (Uniformisation,),  # rates and phases alone: exact but for rounding
    (Stages,),  # rates between the instants of one calendar: the same
    (Renewal,),  # one clock at a time: to 1e-6
    (Calendar, RunningHours),  # two clocks, of which one is a fixed delay: to about 1e-6
    (FourierSeries, Lattice),  # any two clocks: to 1e-4
)
_ANY_TIME = 2  # so many rows cost the same at any time; for the others, a calendar is repeated


def answer(question: Question) -> tuple[Solved, list[str]]:
    """The best values that the methods give for each time, and the names of those that gave any."""
    if all(kind(question).obstacles() for row in METHODS[:_ANY_TIME] for kind in row):
        return by_repeating(question, _by_table) or _by_table(question)
    return _by_table(question)


def _by_table(question: Question) -> tuple[Solved, list[str]]:
    """Ask the methods in turn, each for the times that are still too rough."""
    found, times = question.blank(), question.times
    worst, given_by = np.full(len(times), np.inf), np.full(len(times), "", object)
    pending, obstacles, refusals = np.arange(len(times)), list[str](), list[ModelError]()
    for kind in _in_order(question, obstacles):
        method = kind(question._replace(times=times[pending]))
        try:
            _announce(method)
            own = method.solve()
        except LimitError as error:
            refusals.append(error)
            continue
        except ConvergenceError as error:
            warn(f"the method {kind.name!r} failed its own check: {error}", AccuracyWarning)
            refusals.append(error)
            continue
        if not question.overlaps:  # then no other method applies
            return own, [kind.name]
        _set_time_zero(method.question, own)
        errors = method.question.worst_errors(own.errors)
        better = errors < worst[pending]
        taken = pending[better]
        found.values[taken], found.errors[taken] = own.values[better], own.errors[better]
        worst[taken], given_by[taken] = errors[better], kind.name
        if not len(pending := np.flatnonzero(worst > OVERLAP_TOLERANCE)):
            break
    if worst.max() <= NO_ANSWER:
        return found, list(dict.fromkeys(given_by))
    if refusals:
        raise refusals[0]  # the most accurate method's limit is the one to name
    if not given_by.any() and len(obstacles) >= sum(map(len, METHODS)):
        raise LimitError(f"over time, {obstacles[-1]}. Use {hints.simulate_times()}.")
    raise LimitError(
        "with these overlapping clocks the curves have waves or pulses that cannot be followed to "
        f"t = {times[worst > NO_ANSWER][0]:.6g}. Ask for shorter times, or use "
        f"{hints.simulate_times()}."
    )


def _announce(method: Method) -> None:
    """Say what the work will take, or refuse it before it is begun."""
    if (seconds := method.cost()) > limits.PREDICTED_SECONDS:
        raise LimitError(
            f"following this model to t = {method.times[-1]:.6g} would take about "
            f"{seconds:,.0f} s, more than the limit of {limits.PREDICTED_SECONDS} s. Ask for "
            f"shorter times, or use {hints.simulate_times()}."
        )
    step(f"{method.name} to t = {method.times[-1]:.6g}", seconds)


def _in_order(question: Question, obstacles: list[str]) -> Iterator[type[Method]]:
    """The methods that apply. For each of the others, `obstacles` gets its reasons."""
    for row in METHODS:
        methods = []
        for method in (kind(question) for kind in row):
            if reasons := method.obstacles():
                obstacles.append(", and ".join(reasons))
            else:
                methods.append(method)
        if len(methods) > 1:
            methods.sort(key=lambda method: method.cost())
        yield from map(type, methods)


def _set_time_zero(question: Question, found: Solved) -> None:
    """Time 0 needs no method, and a density there may be infinite, which none of them gives."""
    start, at_zero = question.start, question.times == 0
    found.values[at_zero], found.errors[at_zero] = 0, 0
    found.values[at_zero, NOW] = np.array([*start.values()]) @ question.rewards.per_time[[*start]]
    if question.until_failure:
        densities = (p * first_density(question.process, node) for node, p in start.items())
        found.values[at_zero, NOW, FAILING] = sum(densities)
