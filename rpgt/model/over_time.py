"""Which measures a model has over time, and how they follow from its rewards."""

import operator
from collections.abc import Mapping
from typing import Any

import numpy as np

from rpgt.core import limits
from rpgt.core.errors import LimitError, ModelError
from rpgt.model.definition import Model
from rpgt.model.measures import BUILT_IN, MEAN_TIMES, OUTAGES, mean_times, own_measure, rewards
from rpgt.model.values import Values
from rpgt.numerics.arithmetic import FLOATS, MixedPointsError

IDLE = "time idle"
SHARES = ("availability", "unavailability", "busy")
TOTALS = {
    "uptime": "availability",
    "downtime": "unavailability",
    "busy_time": "busy",
    "idle_time": IDLE,
    "visits": "visits",
}
SURVIVAL = ("reliability", "unreliability", "density", "hazard")
RESERVED = (
    *SURVIVAL[:2],
    *TOTALS,
    "interval_availability",
    "time",
)  # a tag of such a name gives way

Arrays = dict[str, np.ndarray]


def checked_times(times: Any, discrete: bool) -> np.ndarray:
    if operator.length_hint(times) > limits.TRANSIENT_TIMES:
        raise LimitError(f"transient takes at most {limits.TRANSIENT_TIMES:,} times")
    try:
        array = np.atleast_1d(np.array(times, dtype=float))
    except (TypeError, ValueError):
        raise ModelError("times must be a list or array of numbers") from None
    if array.ndim != 1 or not array.size or not ((array >= 0) & (array < 1e200)).all():
        raise ModelError("times must be a flat list of one or more finite numbers, none negative")
    if discrete and (array % 1).any():
        raise ModelError("in discrete time, times are whole numbers of steps")
    return array


def reward_kinds(model: Model) -> dict[str, bool]:
    """Whether each reward is a count, and not a share of time."""
    counts = {"visits", "failure_frequency", OUTAGES}
    return {name: name in counts or bool(each.transitions) for name, each in rewards(model).items()}


def _own(kinds: Mapping[str, bool]) -> list[str]:
    return [name for name in kinds if name not in (*BUILT_IN, *RESERVED) and " " not in name]


def needed_rewards(kinds: Mapping[str, bool], model: Model | None) -> list[str]:
    used = set().union(*(each.names for each in model.formulas.values())) if model else set()
    parts = {part for name in used for part in MEAN_TIMES.get(name, (name,))}
    return list(dict.fromkeys([*TOTALS.values(), *_own(kinds), *(n for n in kinds if n in parts)]))


def named_curves(
    kinds: Mapping[str, bool],
    names: list[str],
    times: np.ndarray,
    values: np.ndarray,
    survival: np.ndarray,
) -> Arrays:
    """From the rewards `names`, by time and then at or up to it, and the columns of SURVIVAL."""
    now, totals = (
        dict(zip(names, np.moveaxis(values[..., half, :], -1, 0), strict=True)) for half in (0, 1)
    )
    of_failure = dict(zip(SURVIVAL, np.moveaxis(survival, -1, 0), strict=False))
    curves = {name: of_failure.pop(name) for name in SURVIVAL[:2]} | {
        name: now[name] for name in SHARES
    }
    curves |= {name: totals[reward] for name, reward in TOTALS.items()}
    mean = np.divide(totals["availability"], times, out=now["availability"].copy(), where=times > 0)
    curves |= {"interval_availability": mean}
    curves |= {name: (totals if kinds[name] else now)[name] for name in _own(kinds)}
    return curves | {name: each for name, each in of_failure.items() if name not in curves}


def own_up_to(
    model: Model, name: str, names: list[str], times: np.ndarray, mtsf: float, totals: np.ndarray
) -> np.ndarray:
    """t times the profit, or a measure like it, with each of its measures averaged up to t."""
    values, result = Values(model), np.zeros(totals.shape[:-1])

    def fill(where: np.ndarray, elapsed: np.ndarray, rates: np.ndarray) -> None:
        """Points at which some frequency is 0 are taken apart from the rest."""
        given = dict.fromkeys(rewards(model), 0.0)
        given |= dict(zip(names, rates.T if len(rates) > 1 else rates[0].tolist(), strict=True))
        try:
            with np.errstate(all="ignore"):
                measures = given | mean_times(given, FLOATS) | {"mtsf": mtsf}
                result.flat[where] = elapsed * own_measure(values, name, measures)
        except MixedPointsError as mixed:
            parts = (
                (mixed.mask, ~mixed.mask) if mixed.mask.any() else np.arange(len(where))[:, None]
            )
            for part in parts:
                fill(where[part], elapsed[part], rates[part])

    elapsed = np.broadcast_to(times, result.shape).ravel()
    if len(later := np.flatnonzero(elapsed)):
        fill(later, elapsed[later], totals.reshape(len(elapsed), -1)[later] / elapsed[later, None])
    return result
