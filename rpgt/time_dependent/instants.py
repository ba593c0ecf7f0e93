"""The regenerations that follow the start by fixed delays alone.

They come at exact instants and cause every jump in a curve, so they are listed, and their effect on
the columns is summed exactly.
"""

import heapq
import math
from collections import defaultdict
from collections.abc import Mapping
from fractions import Fraction

import numpy as np

from rpgt.core import limits
from rpgt.core.errors import LimitError
from rpgt.time_dependent.one_period import TimedPeriod

SIMULTANEOUS = 1e-13  # times that differ by this share are one time, but for rounding
_NEGLIGIBLE = 1e-30  # the probability of an instant
_PAIRS = 200_000  # of a time and an instant, at once

Instants = dict[int, tuple[np.ndarray, np.ndarray]]  # node → its times, and the probability of each


def instants_of(
    periods: Mapping[int, TimedPeriod], start: Mapping[int, float], last: float
) -> Instants:
    """Follow the atoms up to `last`.

    Times are whole multiples of a tick, so no rounding builds up.
    """
    delays = {time: Fraction(repr(time)) for each in periods.values() for time, _ in each.atoms}
    ticks = math.lcm(*(each.denominator for each in delays.values()))
    place = {node: index for index, node in enumerate(periods)}
    onward: dict[int, np.ndarray] = defaultdict(lambda: np.zeros((len(place), len(place))))
    for node, period in periods.items():
        for time, gains in period.atoms:
            targets = [place[target] for target in period.targets]
            onward[int(delays[time] * ticks)][place[node], targets] += gains[: len(targets)]
    waiting = {0: np.array([float(start.get(node, 0)) for node in place])}
    queue, times, found = [0], [], []
    while queue and (tick := heapq.heappop(queue)) / ticks <= last * (1 + SIMULTANEOUS):
        times.append(tick / ticks)
        found.append(shares := waiting.pop(tick))
        if len(times) > limits.FIXED_DELAYS:
            raise LimitError(
                f"these times span over {limits.FIXED_DELAYS:,} fixed delays. Ask for shorter ones."
            )
        for delay, matrix in onward.items():
            if (later := shares @ matrix).max() > _NEGLIGIBLE:
                if tick + delay not in waiting:
                    heapq.heappush(queue, tick + delay)
                waiting[tick + delay] = waiting.get(tick + delay, 0) + later
    table = np.array(found).T
    return {
        node: (np.array(times)[row > 0], row[row > 0])
        for node, row in zip(place, table, strict=True)
        if row.any()
    }


def exact_part(
    periods: Mapping[int, TimedPeriod], instants: Instants, times: np.ndarray, width: int
) -> np.ndarray:
    """What the periods that begin at the instants give each column, at and up to each time."""
    result = np.zeros((len(times), 2, width))
    for node, (begins, shares) in instants.items():
        period = periods[node]
        own = np.zeros((len(times), 2, len(period.columns)))
        begun = np.searchsorted(begins, times * (1 + SIMULTANEOUS), side="right")
        ended = np.searchsorted(begins, times - period.edges[-1] * (1 + SIMULTANEOUS), side="left")
        own[:, 1] = (
            np.append(0, np.cumsum(shares))[ended, None] * period.at(period.edges[-1:])[0, 1]
        )
        counts = begun - ended
        for part in np.array_split(
            np.arange(len(times)), 1 + counts.sum() * len(period.columns) // (10 * _PAIRS)
        ):
            if not len(part := part[counts[part] > 0]):
                continue
            firsts = np.cumsum(counts[part]) - counts[part]
            time = np.repeat(times[part], counts[part])
            instant = np.arange(len(time)) + np.repeat(ended[part] - firsts, counts[part])
            ages = time - begins[instant]
            for corner in (0, *(each for each, _ in period.atoms)):
                ages[np.abs(ages - corner) <= SIMULTANEOUS * time] = corner
            own[part] += np.add.reduceat(period.at(ages) * shares[instant, None, None], firsts)
        result[..., period.columns] += own
    return result
