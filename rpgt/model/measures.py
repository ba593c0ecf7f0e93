"""Which measures a model has, and what each of them counts.

A long-run measure is a reward per unit of time, earned in states or on transitions. The mean
times and the profit follow from those.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from rpgt.core.errors import ModelError, unknown
from rpgt.model.definition import Model
from rpgt.model.printed.products import PRINTED_MEASURES
from rpgt.model.values import Values
from rpgt.numerics.arithmetic import Arithmetic, MixedPointsError, Number
from rpgt.numerics.expression import ONE, Expression, normal_name, parse
from rpgt.numerics.recording import Step

# Helpers for the mean times. The space keeps them apart from any name of the user's.
UP, DOWN, OUTAGES = "time up", "time down", "outage frequency"
# Each mean time is a share of time over a frequency.
MEAN_TIMES = {
    "mtbf": (None, "failure_frequency"),
    "mean_up_time": (UP, OUTAGES),
    "mean_down_time": (DOWN, OUTAGES),
}
PRESENT_VALUE = "present_value"
BUILT_IN = (
    "mtsf",
    "availability",
    "unavailability",
    "busy",
    "visits",
    "failure_frequency",
    *MEAN_TIMES,
    "profit",
)


class Reward(NamedTuple):
    states: tuple[tuple[int, Expression], ...] = ()  # per unit of time in each
    transitions: tuple[int, ...] = ()  # one each time; a transition that stands twice earns two


def shares_of_time(up: np.ndarray, busy: np.ndarray) -> dict[str, np.ndarray]:
    """The states whose time each built-in share counts, before any loss of capacity."""
    return {"availability": up, "unavailability": ~up, "busy": busy, UP: up, DOWN: ~up}


def frequencies(up: np.ndarray, failed: np.ndarray, busy: np.ndarray) -> dict[str, np.ndarray]:
    """The states into which each built-in frequency counts the entries from all the others."""
    return {"visits": busy, "failure_frequency": failed, OUTAGES: ~up}


def rewards(model: Model) -> dict[str, Reward]:
    if "rewards" not in model.cache:
        earned = _state_rewards(model) | _transition_rewards(model)
        model.cache["rewards"] = dict.fromkeys(model.promised, Reward()) | earned
    return model.cache["rewards"]


def _masks(model: Model, *keys: str) -> list[np.ndarray]:
    return [np.array([getattr(state, key) for state in model.states], bool) for key in keys]


def _state_rewards(model: Model) -> dict[str, Reward]:
    """What each share of time earns in each state."""
    earned: dict[str, dict[int, Expression]] = defaultdict(dict)
    for name, mask in shares_of_time(*_masks(model, "up", "busy")).items():
        earned[name] = dict.fromkeys(np.flatnonzero(mask).tolist(), ONE)
    for number, state in enumerate(model.states):
        for name in (*(f"busy_{job}" for job in state.jobs), *state.tags):
            earned[name][number] = ONE
        if state.up and state.capacity != ONE:
            earned["availability"][number] = state.capacity
            earned["unavailability"][number] = parse(f"1 - ({state.capacity})")
    return {name: Reward(states=tuple(sorted(each.items()))) for name, each in earned.items()}


def _transition_rewards(model: Model) -> dict[str, Reward]:
    """The transitions that each frequency counts."""
    earned: dict[str, list[int]] = defaultdict(list)
    sources = np.array([each.source for each in model.transitions], int)
    targets = np.array([each.target for each in model.transitions], int)
    for name, mask in frequencies(*_masks(model, "up", "failed", "busy")).items():
        earned[name] = np.flatnonzero(mask[targets] & ~mask[sources]).tolist()
    if marked := [number for number, each in enumerate(model.transitions) if each.visit]:
        earned["visits"] = marked
    for number, transition in enumerate(model.transitions):
        for name in transition.count:
            earned[name].append(number)
    return {name: Reward(transitions=tuple(each)) for name, each in earned.items()}


def in_order(names: Iterable[str], own: Iterable[str] = ()) -> list[str]:
    """The public measures, as a table lists them, given the names of the rewards."""
    named = [name for name in names if name not in BUILT_IN and " " not in name]
    jobs = [name for name in named if name.startswith("busy_")]
    others = [name for name in named if name not in jobs]
    split = BUILT_IN.index("busy") + 1
    return [*BUILT_IN[:split], *jobs, *BUILT_IN[split:-1], *others, *own]


def measure_names(model: Model) -> list[str]:
    names = in_order(rewards(model), [*model.stated, *([PRESENT_VALUE] if model.discount else [])])
    return [name for name in names if name not in model.withheld]


def chosen_measures(model: Model, wanted: str | Iterable[str] | None) -> list[str]:
    """The measures asked for, checked; all of them by default."""
    known = measure_names(model)
    return known if wanted is None else chosen_among(known, wanted)


def chosen_among(known: list[str], wanted: str | Iterable[str]) -> list[str]:
    names = [normal_name(str(name)) for name in ([wanted] if isinstance(wanted, str) else wanted)]
    names = [name if name in known else PRINTED_MEASURES.get(name, name) for name in names]
    if problems := [unknown("measure", name, known) for name in names if name not in known]:
        raise ModelError(*problems)
    return names


def mean_time(share: Number, frequency: Number, arithmetic: Arithmetic) -> Number:
    """A spell that never ends is infinitely long; one that never begins has no length."""
    if not arithmetic.is_zero(frequency):
        return share / frequency
    return frequency if arithmetic.is_zero(share) else arithmetic.infinity


def mean_times(rates: Mapping[str, Number], arithmetic: Arithmetic) -> dict[str, Number]:
    return {
        name: mean_time(rates[share] if share else arithmetic.one, rates[frequency], arithmetic)
        for name, (share, frequency) in MEAN_TIMES.items()
    }


def own_measure(values: Values, name: str, measures: Mapping[str, Number]) -> Number:
    """The profit, or another measure that the model defines, from the built-in ones."""
    expression, arithmetic = values.model.formulas[name], values.arithmetic
    what = "the profit" if name == "profit" else f"the measure {name}"
    try:
        result = arithmetic.convert(
            arithmetic.evaluate(expression, values.parameters | dict(measures))
        )
    except ModelError as error:
        raise ModelError(f"{what}: {error}") from None
    if isinstance(result, np.ndarray):
        if not (finite := np.isfinite(result)).all():
            raise MixedPointsError(finite)  # only a single point can tell infinity from an error
    elif result != result:
        raise ModelError(f"{what} {expression.text!r} has no value with these measures")
    return result


def at_most_one(share: Number) -> Number:
    """A sum of rounded shares may pass 1 by a hair."""
    if isinstance(share, Step):
        return share.cut_off_at(1)
    if isinstance(share, np.ndarray):
        return np.minimum(share, 1) if share.max() > 1 else share
    return 1.0 if isinstance(share, float) and share > 1 else share


def complete(values: Values, rates: Mapping[str, Number], mtsf: Number) -> dict[str, Number]:
    """Every public measure but the present value, from the long-run rewards and the MTSF."""
    earned = rewards(values.model)
    rates = {name: at_most_one(x) if earned[name].states else x for name, x in rates.items()}
    measures = {"mtsf": mtsf, **rates, **mean_times(rates, values.arithmetic)}
    measures |= {name: own_measure(values, name, measures) for name in values.model.stated}
    return {name: measures[name] for name in measure_names(values.model) if name in measures}
