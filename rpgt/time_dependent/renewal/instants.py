"""The regenerations that follow the start by fixed delays alone.

They come at exact instants and cause every jump in a curve, so they are listed, and their effect on
the rewards is summed exactly.
"""

import heapq
import itertools
import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from fractions import Fraction

import numpy as np

from rpgt.core import hints, limits
from rpgt.core.errors import LimitError
from rpgt.time_dependent.contract import SIMULTANEOUS, TOTAL
from rpgt.time_dependent.renewal.periods import TimedPeriod

_NEGLIGIBLE = 1e-30  # the probability of an instant
_MANY, _FAINT = 5_000, 1e-14  # instants; the share of a node's largest that then counts no more
_FEW_DELAYS, _SPARSEST = 4, 10  # more delays go on a lattice, if one point in so many has one
_PAIRS = 200_000  # of a time and an instant, at once

Instants = dict[int, tuple[np.ndarray, np.ndarray]]  # node → its times, and the probability of each


def instants_of(
    periods: Mapping[int, TimedPeriod], start: Mapping[int, float], last: float, stop: bool
) -> Instants:
    """Follow the atoms up to `last`. With `stop`, even the faintest of them may be all there is.

    Times are whole multiples of a tick, so no rounding builds up.
    """
    delays = {time: Fraction(repr(time)) for each in periods.values() for time, _ in each.atoms}
    ticks = math.lcm(*(each.denominator for each in delays.values()))
    place = {node: index for index, node in enumerate(periods)}
    onward: dict[int, np.ndarray] = defaultdict(lambda: np.zeros((len(place), len(place))))
    for node, period in periods.items():
        targets = [place[target] for target in period.targets]
        for time, gains in period.atoms:
            if gains[: len(targets)].any():
                onward[int(delays[time] * ticks)][place[node], targets] += gains[: len(targets)]
    first = np.array([float(start.get(node, 0)) for node in place])
    last_tick, unit = int(Fraction(last * (1 + SIMULTANEOUS)) * ticks), math.gcd(*onward)
    if len(onward) > _FEW_DELAYS and max(onward) < _SPARSEST * len(onward) * unit:
        listed = _on_a_lattice(onward, first, last_tick, unit)
    else:
        listed = _one_by_one(onward, first, last_tick, 0.0 if stop else _FAINT)
    found = list(itertools.islice(listed, limits.FIXED_DELAYS + 1))
    if len(found) > limits.FIXED_DELAYS:
        raise LimitError(
            f"these times span over {limits.FIXED_DELAYS:,} fixed delays. Ask for shorter ones, or "
            f"use {hints.simulate_times()}."
        )
    times = np.array([tick / ticks for tick, _ in found])
    table = np.array([shares for _, shares in found]).T
    return {
        node: (times[row > 0], row[row > 0])
        for node, row in zip(place, table, strict=True)
        if row.any()
    }


def _one_by_one(
    onward: Mapping[int, np.ndarray], first: np.ndarray, last: int, faint: float
) -> Iterator[tuple[int, np.ndarray]]:
    """Each tick with its probabilities by node. Several delays make ever more, and fainter, ones.

    So after many, those are left out that have under `faint` of the most that their node has had.
    """
    waiting, queue, largest, count = {0: first}, [0], first, 0
    delays, matrices = list(onward), np.reshape([*onward.values()], (-1, len(first), len(first)))
    while queue and (tick := heapq.heappop(queue)) <= last:
        yield tick, (shares := waiting.pop(tick))
        later, largest, count = shares @ matrices, np.maximum(largest, shares), count + 1
        least = _NEGLIGIBLE + (faint * largest if count > _MANY else 0)
        for index in (later > least).any(1).nonzero()[0].tolist():
            if (then := tick + delays[index]) in waiting:
                waiting[then] = waiting[then] + later[index]
            else:
                waiting[then] = later[index]
                heapq.heappush(queue, then)


def _on_a_lattice(
    onward: Mapping[int, np.ndarray], first: np.ndarray, last: int, unit: int
) -> Iterator[tuple[int, np.ndarray]]:
    """The same, quicker, for many delays that are multiples of one, as a calendar makes."""
    offsets, matrices = np.array([delay // unit for delay in onward]), np.hstack([*onward.values()])
    ring = np.zeros((offsets.max() + 1, len(first)))
    ring[0], latest = first, 0
    for index in range(last // unit + 1):
        shares, ring[index % len(ring)] = ring[index % len(ring)].copy(), 0
        if shares.max() > _NEGLIGIBLE:
            yield index * unit, shares
            ring[(index + offsets) % len(ring)] += (shares @ matrices).reshape(len(offsets), -1)
            latest = index
        elif index > latest + len(ring):
            return


def exact_part(
    periods: Mapping[int, TimedPeriod], instants: Instants, times: np.ndarray, width: int
) -> np.ndarray:
    """What the periods that begin at the instants give each reward, at and up to each time."""
    result = np.zeros((len(times), 2, width))
    for node, (begins, shares) in instants.items():
        period = periods[node]
        corners = np.append(0, period.jumps[0])
        own = np.zeros((len(times), 2, len(period.rewards)))
        begun = np.searchsorted(begins, times * (1 + SIMULTANEOUS), side="right")
        ended = np.searchsorted(begins, times - period.edges[-1] * (1 + SIMULTANEOUS), side="left")
        whole = period.at(period.edges[-1:])[0, TOTAL]
        own[:, TOTAL] = np.append(0, np.cumsum(shares))[ended, None] * whole
        counts = begun - ended  # the periods that are under way at each time
        for part in np.array_split(
            np.arange(len(times)), 1 + counts.sum() * len(period.rewards) // (10 * _PAIRS)
        ):
            if not len(part := part[counts[part] > 0]):
                continue
            firsts = np.cumsum(counts[part]) - counts[part]
            time = np.repeat(times[part], counts[part])
            instant = np.arange(len(time)) + np.repeat(ended[part] - firsts, counts[part])
            ages = time - begins[instant]
            # An age that is a corner but for rounding is that corner.
            corner = corners[np.searchsorted(corners[1:], ages + SIMULTANEOUS * time, "right")]
            ages = np.where(ages - corner <= SIMULTANEOUS * time, corner, ages)
            own[part] += np.add.reduceat(period.at(ages) * shares[instant, None, None], firsts)
        result[..., period.rewards] += own
    return result
