"""A generated diagram of rates as arrays, with no Python object for a state or a transition."""

import math
from collections import Counter

import numpy as np
from scipy.sparse import coo_array

from rpgt.model.large.matrix import MatrixModel
from rpgt.model.measures import OUTAGES, rewards
from rpgt.model.values import Values
from rpgt.plants.diagram.generator import Generator
from rpgt.plants.diagram.states import StateFacts


def matrix_of_plant(generator: Generator, facts: StateFacts, values: Values) -> MatrixModel:
    """`values` are those of the plant's outline."""
    size, events = len(generator.states), generator.events
    sources, targets, causes = map(
        np.asarray, (generator.sources, generator.targets, generator.causes)
    )
    triggers = [each.trigger for each in events]
    of_event = [
        each.times * values(each.rate) * math.prod(map(values, each.probs)) if each.rate else 0.0
        for each in triggers
    ]
    rates = np.array(of_event)[causes]
    moves = (sources != targets) & (rates > 0)
    matrix = coo_array((rates[moves], (sources[moves], targets[moves])), (size, size)).tocsr()
    up = np.array([generator.up[each] for each in generator.down])
    conditions = np.array([state[: generator.size] for state in generator.states], np.int32)
    used = np.flatnonzero(np.bincount(conditions.ravel()))
    own = [facts.of_condition(number) for number in used.tolist()]

    def where(holds: list[bool]) -> np.ndarray:
        """The states in which some unit's condition is one of these."""
        table = np.zeros(len(generator.conditions), bool)
        table[used] = holds
        return np.asarray(table[conditions].any(axis=1))

    def per_time(times: list[int]) -> np.ndarray:
        return np.bincount(sources, rates * np.array(times)[causes], size)

    shares, counts, counted = {}, {}, [Counter(each.counts) for each in events]
    for name, reward in rewards(values.model).items():
        if name.startswith("busy_") and name[5:] in values.model.states[0].jobs:
            shares[name] = where([name[5:] in each.jobs for each in own])
        elif name in values.model.states[0].tags:
            shares[name] = where([name in each.tags for each in own])
        elif reward.transitions and name not in ("visits", "failure_frequency", OUTAGES):
            counts[name] = per_time([each[name] for each in counted])
    if any(each.visit for each in events):
        counts["visits"] = per_time([each.visit for each in events])
    if facts.has_capacities:
        shares |= _weighed(generator, facts, values, up)
    busy = where([each.is_busy for each in own])
    return MatrixModel(matrix, up, ~up, busy, shares, 0, "continuous", {}, counts, values.model)


def _weighed(
    generator: Generator, facts: StateFacts, values: Values, up: np.ndarray
) -> dict[str, np.ndarray]:
    """The availability and its complement, by capacity."""
    capacity = np.zeros(len(up))
    shares = [facts.capacity(generator.states[number]) for number in np.flatnonzero(up)]
    numbers = {each: values(each.expression()) for each in set(shares)}
    capacity[up] = [numbers[each] for each in shares]
    return {"availability": capacity, "unavailability": 1 - capacity}
