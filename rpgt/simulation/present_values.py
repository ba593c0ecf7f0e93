"""The present value by simulation: each run's own profit, weighed by its time.

From δt = 4 on, the weight is held, and the run ends at a random time of rate δ instead. That leaves
the mean as it is, and spares the long time in which the weight is all but 0.
"""

import math

import numpy as np

from rpgt.model.measures import own_measure
from rpgt.model.values import Values
from rpgt.simulation.events import Replications, Tables

_WEIGHED = 4.0  # δt


def decay_of(tables: Tables) -> float:
    """The rate of the weight; in discrete time that of (1 + δ)⁻ᵏ."""
    assert tables.model.discount is not None
    rate = float(Values(tables.model)(tables.model.discount))
    return math.log1p(rate) if tables.model.discrete else rate


def usual_length(tables: Tables) -> float:
    return (_WEIGHED + 1) / decay_of(tables)


def present_values(
    tables: Tables, count: int, seed: np.random.SeedSequence
) -> tuple[np.ndarray, int]:
    """That of each run, and the number of events."""
    model, decay, runs = tables.model, decay_of(tables), Replications(tables, count, seed)
    unit = -math.expm1(-decay) if model.discrete else decay  # 1 over the worth of all time
    held, extra = _WEIGHED / decay, runs.random.standard_exponential(count) / decay
    if model.discrete:
        held, extra = math.ceil(held), np.floor(extra) + 1
    lag = int(model.discrete and not model.exclusive)  # a move counts with the step that it ends

    def weight_until(time: np.ndarray, end: np.ndarray) -> np.ndarray:
        beyond = np.clip(time, held, end) - held
        return -np.expm1(-decay * np.minimum(time, held)) / unit + math.exp(-decay * held) * beyond

    totals, index = np.zeros((count, len(tables.names))), np.arange(count)
    end, before = held + extra, np.zeros(count)
    while len(index):
        earned, after = tables.earned[runs.step()], weight_until(runs.now, end)
        moment = runs.now - lag
        of_move = np.exp(-decay * np.minimum(moment, held)) * (moment < end)
        totals[index] += earned[:, 0] * (after - before)[:, None] + earned[:, 1] * of_move[:, None]
        before = after
        if np.count_nonzero(going := runs.now < end) < 0.8 * len(index):
            runs.keep(going)
            index, end, before = index[going], end[going], before[going]
    means = dict(zip(tables.names, (totals * unit).T, strict=True))
    return np.broadcast_to(own_measure(Values(model), "profit", means), count) / unit, runs.events
