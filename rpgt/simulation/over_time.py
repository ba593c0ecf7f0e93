"""The measures over time by simulation: the independent check of `transient`, for any model.

A probability has Wilson's interval. For a total the replications are split into groups, whose means
give Student's.
"""

import math
import operator
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass
from functools import partial
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np

from rpgt.core.boundary import public
from rpgt.core.errors import AccuracyWarning, LimitError, warn
from rpgt.core.progress import progress_bar
from rpgt.core.results import MeasureMap, Table, display
from rpgt.core.tasks import run_in_order
from rpgt.model.definition import Model
from rpgt.model.over_time import (
    IDLE,
    RESERVED,
    SURVIVAL,
    TOTALS,
    checked_times,
    named_curves,
    own_up_to,
    reward_kinds,
)
from rpgt.simulation import events
from rpgt.simulation.events import Tables
from rpgt.simulation.intervals import BATCH, Estimate, Settings

GROUPS = 64
_REPLICATIONS = 32_768
_SIMULTANEOUS = 1e-12  # times that differ by this share are one time, but for rounding
_MOST_SUMS = 2e7  # groups × times × rewards


@dataclass(repr=False, eq=False)
class SimulatedCurves(MeasureMap[Estimate]):
    """Measure → `Estimate` of arrays over `times`; `probabilities` has the same for each state."""

    _measures: dict[str, Estimate]
    times: np.ndarray
    probabilities: dict[Hashable, Estimate]
    confidence: float
    seed: object
    replications: int

    def tables(self) -> list[Table]:
        """A row for each measure and time."""
        note = (
            f"{100 * self.confidence:g}% intervals from {self.replications:,} replications; "
            f"seed {self.seed}."
        )
        rows = [
            (time, name, *(float(f"{each[index]:.6g}") for each in (e.value, e.low, e.high)))
            for name, e in self.items()
            for index, time in enumerate(self.times.tolist())
        ]
        return [
            Table(
                "Simulation over time", ("time", "measure", "estimate", "low", "high"), rows, note
            )
        ]

    @public
    def plot(self, measures: str | list[str] | None = None, ax: Any = None) -> Any:
        """By default reliability and availability, each in its band. Gives the axes."""
        return display().plot_simulated(self, measures, ax)


class Sums(NamedTuple):
    """Over a batch: the runs in each state, the rewards that they are earning, and the runs that
    have failed, each by time; and each group's totals.
    """

    present: np.ndarray
    levels: np.ndarray
    failed: np.ndarray
    totals: np.ndarray
    events: int


class Source(NamedTuple):
    """What is simulated. `origins` has the model's own state for each state of the runs.

    `sums` takes a count, a seed, the times and the most events. `sizes` takes the last time, and
    the replications that are asked for or else usual. It gives those to run, and a batch's.
    """

    model: Model
    names: list[str]
    origins: Any
    sums: Callable[..., Sums]
    sizes: Callable[[float, int, int], tuple[int, int]]


def source_of_diagram(tables: Tables) -> Source:
    return Source(
        tables.original,
        tables.names,
        tables.origins,
        partial(sums_over_time, tables),
        lambda _, asked, usual: (asked or usual, BATCH),
    )


def too_many_events() -> LimitError:
    return LimitError(
        "these times take more than max_events. Ask for fewer replications, or shorter times."
    )


def sums_over_time(
    tables: Tables, count: int, seed: np.random.SeedSequence, times: np.ndarray, most_events: float
) -> Sums:
    """Each sojourn enters the sums at the first time that it covers, and leaves after the last."""
    runs, states, groups = (
        events.Replications(tables, count, seed),
        len(tables.model.states),
        np.arange(count) % GROUPS,
    )
    is_failed = np.array([state.failed for state in tables.model.states])
    present, failed = np.zeros((len(times) + 1, states)), np.zeros(len(times) + 1)
    # Within a sojourn a total is a line in t, by its slope and its value at 0.
    slopes, offsets = np.zeros((2, GROUPS, len(times) + 1, len(tables.names)))
    alive, first = ~is_failed[runs.row // tables.width], np.zeros(count, int)
    failed[0], earned = count - alive.sum(), np.zeros((count, len(tables.names)))
    while len(first):
        if runs.events > most_events:
            raise too_many_events()
        state, began = runs.row // tables.width, runs.now.copy()
        per_time, per_move = tables.earned[runs.step()].transpose(1, 0, 2)
        end = np.searchsorted(times, runs.now * (1 - _SIMULTANEOUS))
        here = np.flatnonzero(end > first)
        for edge, sign in ((first[here], 1), (end[here], -1)):
            np.add.at(present, (edge, state[here]), sign)
            np.add.at(slopes, (groups[here], edge), sign * per_time[here])
            np.add.at(
                offsets,
                (groups[here], edge),
                sign * (earned[here] - per_time[here] * began[here, None]),
            )
        earned += per_time * (runs.now - began)[:, None] + per_move
        failing = alive & is_failed[runs.row // tables.width]
        np.add.at(failed, end[failing], 1)
        alive, first = alive & ~failing, np.maximum(end, first)
        if not (going := first < len(times)).all():
            runs.keep(going)
            alive, first, earned, groups = alive[going], first[going], earned[going], groups[going]
    totals = np.cumsum(offsets, 1)[:, :-1] + np.cumsum(slopes, 1)[:, :-1] * times[:, None]
    worth, present = np.zeros((states, len(tables.names))), np.cumsum(present, 0)[:-1]
    worth[tables.sources] = tables.earned[:, 0]
    return Sums(
        present, present @ worth, np.cumsum(failed)[:-1], np.maximum(totals, 0), runs.events
    )


def simulate_over_time(
    source: Source, given: Any, seeds: np.random.SeedSequence, settings: Settings
) -> SimulatedCurves:
    """Run batches until there are enough, or until the availability has the precision asked for."""
    given = checked_times(given, source.model.discrete)
    times, back = np.unique(given, return_inverse=True)
    if len(times) * max(GROUPS * len(source.names), len(source.origins)) > _MOST_SUMS:
        raise LimitError("these are too many times to simulate. Ask for fewer.")
    wanted, batch_size = source.sizes(times[-1], settings.replications, _REPLICATIONS)
    sums, done = None, 0
    with progress_bar("Simulating") as show:
        while done < wanted:
            sizes = [
                -(-min(batch_size, wanted - start) // GROUPS) * GROUPS
                for start in range(done, wanted, batch_size)
            ]
            tasks = [
                (size, *seeds.spawn(1), times, settings.max_events * size / wanted)
                for size in sizes
            ]
            for size, batch in zip(
                sizes, run_in_order(source.sums, tasks, settings.executor), strict=True
            ):
                sums = batch if sums is None else Sums(*map(operator.add, sums, batch))
                show(done := done + size, wanted)
            assert sums is not None
            curves, states = _estimates(source, sums, done, times, settings.confidence)
            if settings.precision and not all(
                curves[name].within(settings.precision) for name in ("availability", "uptime")
            ):
                wanted = min(2 * done, int(done * settings.max_events / max(sums.events, 1)))
                if wanted < done + batch_size:
                    warn("the availability missed the precision within max_events", AccuracyWarning)
                    break

    def in_order(estimates: Mapping[Any, Estimate]) -> dict[Any, Estimate]:
        return {
            key: Estimate(e.value[back], e.low[back], e.high[back]) for key, e in estimates.items()
        }

    return SimulatedCurves(
        in_order(curves), given, in_order(states), settings.confidence, seeds.entropy, done
    )


def _wilson(share: np.ndarray, count: int, score: float) -> Estimate:
    """It holds for any mean of values from 0 to 1, with room to spare if they are not just 0
    and 1.
    """
    centre, weight = share + score**2 / (2 * count), 1 + score**2 / count
    half = score * np.sqrt(np.maximum(share * (1 - share), 0) / count + score**2 / (4 * count**2))
    return Estimate(
        share,
        np.clip((centre - half) / weight, 0, share),
        np.clip((centre + half) / weight, share, 1),
    )


def _estimates(
    source: Source, sums: Sums, count: int, times: np.ndarray, confidence: float
) -> tuple[dict[str, Estimate], dict[Hashable, Estimate]]:
    """Each measure's curve with its intervals, and each state's."""
    from scipy.special import stdtrit

    model, score = source.model, NormalDist().inv_cdf((1 + confidence) / 2)
    student, kinds, names = (
        stdtrit(GROUPS - 1, (1 + confidence) / 2),
        reward_kinds(model),
        [*source.names, IDLE],
    )
    now, totals = sums.levels / count, sums.totals / (count / GROUPS)
    totals = np.concatenate(
        [totals, np.maximum(times[:, None] - totals[..., [names.index("busy")]], 0)], axis=-1
    )
    both = np.stack([np.broadcast_to(np.pad(now, ((0, 0), (0, 1))), totals.shape), totals], axis=2)
    survival = np.stack([1 - sums.failed / count, sums.failed / count], axis=1)
    groups = named_curves(kinds, names, times, both, np.tile(survival, (GROUPS, 1, 1)))
    curves = {}
    for name, each in groups.items():
        mean = each.mean(0)
        if name in SURVIVAL[:2] or not (name in (*TOTALS, "interval_availability") or kinds[name]):
            curves[name] = _wilson(np.minimum(mean, 1), count, score)
            continue
        # What few groups have seen may yet be due about score² times, each as large as it can be.
        seldom = (
            np.count_nonzero(np.abs(each - np.median(each, 0)) > _SIMULTANEOUS * mean, axis=0)
            < GROUPS / 3
        )
        largest = times if name in TOTALS and name != "visits" else 1
        half = (
            student * each.std(0, ddof=1) / math.sqrt(GROUPS) + seldom * largest * score**2 / count
        )
        is_bounded = name == "interval_availability" or (name in TOTALS and name != "visits")
        high = np.clip(mean + half, mean, np.maximum(largest, mean) if is_bounded else None)
        curves[name] = Estimate(mean, np.maximum(mean - half, 0), high)
    for name in (
        n for n, e in model.formulas.items() if n not in RESERVED and "mtsf" not in e.names
    ):
        mean, each = (
            own_up_to(model, name, names, times, 0.0, x) for x in (totals.mean(0), totals)
        )
        half = student * each.std(0, ddof=1) / math.sqrt(GROUPS)
        curves[name] = Estimate(mean, mean - half, mean + half)
    if model.plant:  # its outline, which has none of its states
        return curves, {}
    present = np.zeros((len(model.states), len(times)))
    np.add.at(present, source.origins, sums.present.T / count)
    return curves, {
        s.name: _wilson(np.minimum(each, 1), count, score)
        for s, each in zip(model.states, present, strict=True)
    }
