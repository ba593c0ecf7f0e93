"""What a numerical study varies when its author does not say, and what its curves do."""

import itertools
import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from rpgt.core.errors import ModelError, holding_warnings
from rpgt.model.system import System, model_of, system_of
from rpgt.model.values import Values
from rpgt.studies.crossings import break_even
from rpgt.studies.points import is_allowed
from rpgt.studies.sweeps import Sweep, sweep

# Of a parameter's own value. The later ones serve where the earlier fail, as for a probability.
_ROWS = (
    (0.5, 0.75, 1, 1.5, 2, 3),
    (0.5, 0.625, 0.75, 0.875, 1, 1.25),
    (0.5, 0.6, 0.7, 0.8, 0.9, 1),
    (1, 2, 3, 4),
)
_COLUMNS = ((0.5, 1, 2), (0.75, 1, 1.25), (0.5, 0.75, 1), (1, 2, 3))
FEWEST_ROWS = 5
_TELLING = 0.05  # of the first parameter's effect; a second with less would give equal curves
_OVERWHELMING = 5  # beside a second with more, the first's curves would look flat
_FLAT = 1e-9  # a relative change


def chosen_sweep(
    system: System, measure: str, effects: Mapping[str, float | None], most: float = math.inf
) -> Sweep:
    """Over the one or two parameters that move a measure most, each about its own value.

    It has at `most` so many points. If that is finite, no cut-off point is sought beyond them.
    """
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
            values = _within(values, most)
            points = (
                dict(zip(values, x, strict=True)) for x in itertools.product(*values.values())
            )
            if most < math.inf and not all(is_allowed(model, point) for point in points):
                continue  # before any of them is solved
            try:
                found = sweep(system, values)
                return (
                    _with_cut_off(found, first)
                    if (measure, most) == ("profit", math.inf)
                    else found
                )
            except ModelError as error:
                refusal = error
    raise refusal


def _within(values: dict[str, np.ndarray], most: float) -> dict[str, np.ndarray]:
    """With five rows, and then with fewer columns, if there would be too many points."""
    (first, rows), *others = values.items()
    columns = len(others[0][1]) if others else 1
    if len(rows) * columns <= most:
        return values
    if others and (count := int(most) // FEWEST_ROWS) > 1:
        return {first: rows[:FEWEST_ROWS], others[0][0]: others[0][1][-count:]}
    return {first: rows[: int(most)]}


def _with_cut_off(found: Sweep, name: str) -> Sweep:
    """Wider, if that brings the point where the profit is 0 into view."""
    system, values = system_of(found.model), found.parameters
    high = values[name].max()
    try:
        with holding_warnings():  # the range is ours, and a probability may pass 1 in it
            roots = break_even(system, name, (values[name].min(), 10 * high))
        if roots and roots[0] > high:
            return sweep(system, {**values, name: float(f"{roots[0] / 4:.1g}") * np.arange(1, 8)})
    except ModelError:
        pass
    return found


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
