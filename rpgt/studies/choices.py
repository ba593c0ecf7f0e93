"""What a numerical study varies when its author does not say, and what its curves do."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from rpgt.core.errors import ModelError, holding_warnings
from rpgt.model.system import System, model_of
from rpgt.model.values import Values
from rpgt.studies.crossings import break_even
from rpgt.studies.sweeps import sweep

# Of a parameter's own value. The later ones serve where the earlier fail, as for a probability.
_ROWS = (
    (0.5, 0.75, 1, 1.5, 2, 3),
    (0.5, 0.625, 0.75, 0.875, 1, 1.25),
    (0.5, 0.6, 0.7, 0.8, 0.9, 1),
    (1, 2, 3, 4),
)
_COLUMNS = ((0.5, 1, 2), (0.75, 1, 1.25), (0.5, 0.75, 1), (1, 2, 3))
_TELLING = 0.05  # of the first parameter's effect; a second with less would give equal curves
_OVERWHELMING = 5  # beside a second with more, the first's curves would look flat
_FLAT = 1e-9  # a relative change


def chosen_values(
    system: System, measure: str, effects: Mapping[str, float | None]
) -> dict[str, np.ndarray]:
    """The one or two parameters that move a measure most, each over values about its own."""
    model = model_of(system)
    elasticities = {name: each for name, each in effects.items() if each}
    ranked = list(elasticities)
    if not ranked:
        raise ModelError(f"no parameter changes the {measure}.")
    # A profit is a straight line in its prices, so a rate makes the better curve.
    first = next((name for name in ranked if name in model.names_used()), ranked[0])
    others = [
        n
        for n in ranked
        if n != first and abs(elasticities[n]) > _TELLING * abs(elasticities[first])
    ]
    others.sort(key=lambda name: abs(elasticities[name]) > _OVERWHELMING * abs(elasticities[first]))
    own = {name: float(value) for name, value in Values(model).parameters.items()}
    refusal = ModelError(f"{first} cannot be varied.")
    for rows in _ROWS:
        for columns in _COLUMNS:
            values = {
                name: np.array([float(f"{own[name] * k:.3g}") for k in each])
                for name, each in zip([first, *others[:1]], (rows, columns), strict=False)
            }
            try:
                sweep(system, values, measures=measure)
                return _with_cut_off(system, first, values) if measure == "profit" else values
            except ModelError as error:
                refusal = error
    raise refusal


def _with_cut_off(
    system: System, name: str, values: dict[str, np.ndarray]
) -> dict[str, np.ndarray]:
    """Wider, if that brings the point where the profit is 0 into view."""
    high = values[name].max()
    try:
        with holding_warnings():  # the range is ours, and a probability may pass 1 in it
            roots = break_even(system, name, (values[name].min(), 10 * high))
        if roots and roots[0] > high:
            wider = values | {name: float(f"{roots[0] / 4:.1g}") * np.arange(1, 8)}
            sweep(system, wider, measures="profit")
            return wider
    except ModelError:
        pass
    return values


class Trend(NamedTuple):
    """`verb` is rises, falls, peaks, dips, varies, or stays; `at` is the place of a peak or dip."""

    verb: str
    at: int = 0


def trend_of(line: np.ndarray) -> Trend:
    with np.errstate(invalid="ignore"):
        steps = np.nan_to_num(np.diff(line))
    noise = _FLAT * np.ptp(line[np.isfinite(line)]) + 1e-15 * np.abs(line[1:])
    signs = np.sign(steps[np.abs(steps) > noise])
    turns = np.count_nonzero(np.diff(signs))
    if not len(signs) or turns > 1:
        return Trend("varies" if turns else "stays")
    if not turns:
        return Trend("rises" if signs[0] > 0 else "falls")
    return Trend("peaks", int(line.argmax())) if signs[0] > 0 else Trend("dips", int(line.argmin()))
