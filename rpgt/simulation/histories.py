"""A simulated log of changes of state, such as `calibrate` reads."""

import dataclasses

import numpy as np

from rpgt.core import limits
from rpgt.core.errors import ModelError
from rpgt.formats.logs import Log
from rpgt.model.definition import Model
from rpgt.simulation.events import NEVER, Replications, Tables


def simulated_log(
    model: Model, moves: int, units: int, seed: np.random.SeedSequence, correlated: bool
) -> Log:
    """Each unit makes so many moves, unless it is absorbed first. A last row ends its watch."""
    if (
        not all(isinstance(each, int | np.integer) and each > 0 for each in (moves, units))
        or 3 * (moves + 2) * units + 3 > limits.TABLE_CELLS
    ):
        raise ModelError(
            f"log and units are positive whole numbers, for at most "
            f"{limits.TABLE_CELLS // 3 - 1:,} rows"
        )
    # A log has true steps, however the measures count them.
    tables = Tables(dataclasses.replace(model, sojourn="inclusive"), correlated)
    runs = Replications(tables, units, seed)
    times, rows = np.zeros((units, moves + 2)), np.empty((units, moves + 2), int)
    rows[:, 0] = runs.row
    for index in range(1, moves + 1):
        runs.step()
        times[:, index], rows[:, index] = runs.now, runs.row
    times[:, -1], rows[:, -1] = np.where(times < NEVER, times, 0).max(1), runs.row
    kept = times < NEVER
    states = [model.states[tables.origins[row // tables.width]].name for row in rows[kept]]
    return Log(times[kept], states, np.nonzero(kept)[0] + 1)
