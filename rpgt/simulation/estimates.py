"""`simulate`: estimates with confidence intervals, from independent replications.

A long-run measure is the mean, over the replications, of a time average after a warm-up; `pilot`
sets their length. The MTSF comes from runs to the first failure. A state that was seldom or never
reached might have been reached a few times more, so the intervals are widened by what that would
have added. Each batch has a seed of its own, so the workers do not matter.

S. Asmussen and P. W. Glynn, Stochastic Simulation: Algorithms and Analysis, Springer, 2007,
chapters III and IV.
"""

import math
from collections.abc import Hashable, Iterable, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass
from statistics import NormalDist
from typing import Any

import numpy as np

from rpgt.core.boundary import public
from rpgt.core.errors import AccuracyWarning, ModelError, listing, warn
from rpgt.core.progress import progress_bar
from rpgt.core.reachability import reachable
from rpgt.core.results import MeasureMap, Table
from rpgt.core.tasks import run_in_order
from rpgt.model.measures import MEAN_TIMES, PRESENT_VALUE, complete, rewards
from rpgt.model.remarks import long_run_remarks
from rpgt.model.system import Diagram, model_of
from rpgt.model.values import Values
from rpgt.simulation import events
from rpgt.simulation.events import Averages, Lifetimes, Tables
from rpgt.simulation.histories import simulated_log
from rpgt.simulation.intervals import BATCH, Estimate, Settings
from rpgt.simulation.over_time import simulate_over_time
from rpgt.simulation.pilot import WARM_UP, Pilot
from rpgt.simulation.present_values import present_values, usual_length

_REPLICATIONS, _FEWEST_REPLICATIONS = 8192, 512
_USUAL_EVENTS = 3e7  # long runs are fewer, to stay near this
_ENOUGH = 100  # replications that saw an event, for the normal approximation to hold
_SELDOM = 20  # entries into a state
_SAME = 1e-11  # time averages that differ by this share are equal, but for rounding
_NUDGE = 1e-4  # of an error, for the delta method
_FEW, _SHORT, _HEAVY = "too few failures", "runs too short", "tail too heavy"


@dataclass(repr=False, eq=False)
class Simulation(MeasureMap[Estimate]):
    """A mapping from measure to `Estimate`. Its `seed` repeats it.

    Attributes:
        reasons: why each estimate that is not `enough` is not.
        unreached, unfired: the recurrent states that were never entered after the warm-up, and
            the clocks of recurrent states that never ran out.
    """

    _measures: dict[str, Estimate]
    confidence: float
    seed: object
    replications: int
    events: int
    reasons: dict[str, str]
    unreached: list[Hashable]
    unfired: list[str]
    _remarks: list[str]

    def tables(self) -> list[Table]:
        """The estimates, and below them how they were made and what was not seen."""
        rows = [
            (
                name,
                *(float(f"{x:.6g}") for x in (e.value, e.low, e.high)),
                self.reasons.get(name, ""),
            )
            for name, e in self.items()
        ]
        notes = [
            f"{100 * self.confidence:g}% intervals from {self.replications:,} replications and "
            f"{self.events:,} events; seed {self.seed}."
        ]
        if self.unreached:
            notes.append(f"States never reached: {listing(self.unreached)}.")
        if self.unfired:
            notes.append(f"Clocks that never ran out: {listing(self.unfired)}.")
        header = ("measure", "estimate", "low", "high", "")
        return [Table("Simulation", header, rows, " ".join(notes + self._remarks))]


@public
def simulate(
    system: Diagram,
    seed: int | None = None,
    *,
    precision: float | None = None,
    confidence: float = 0.99,
    replications: int | None = None,
    max_events: float = 5e8,
    correlated: bool = False,
    executor: Executor | None = None,
    times: Any = None,
    log: int | None = None,
    units: int = 1,
) -> Any:
    """Simulate the diagram event by event. Any model will do, overlapping clocks too.

    Args:
        precision: go on until every interval's half-width is at most this share of its value, or
            until `max_events`.
        replications: how many to start with; by default 8,192, or fewer if they are long.
        correlated: draw each repair of a correlated pair given the age at the latest failure,
            instead of from its marginal as the solver does.
        executor: any `concurrent.futures.Executor`, to share out the batches.
        times: give the measures of `transient` at these times, each an estimate of arrays.
            `precision` is then that of the availability and the uptime.
        log: give instead a log of so many moves of each of `units`, as `calibrate` reads.

    >>> estimate = rpgt.simulate(rpgt.example("roaming_repairman_late"), seed=1).mtsf
    >>> estimate.low < 85 / 12 < estimate.high
    True
    """
    if not 0 < confidence < 1 or not (precision is None or 0 < precision < 1):
        raise ModelError("confidence and precision must be between 0 and 1")
    if not (replications is None or 2 * _ENOUGH <= replications <= 10**7) or (
        seed is not None and seed < 0
    ):
        raise ModelError(
            f"replications must be from {2 * _ENOUGH} to 10,000,000, and the seed not negative"
        )
    seeds = np.random.SeedSequence(seed)
    if log is not None:
        return simulated_log(model_of(system), log, units, seeds, correlated)
    tables = Tables(model_of(system), correlated)
    if times is not None:
        settings = Settings(
            int(replications or 4 * _REPLICATIONS), confidence, precision, max_events
        )
        return simulate_over_time(tables, times, seeds, settings, executor)
    study = _Study(tables, seeds)
    if replications is None:
        affordable = _USUAL_EVENTS // study.pilot.steps
        replications = int(np.clip(affordable, _FEWEST_REPLICATIONS, _REPLICATIONS))
    averages: list[Averages] = []
    lives: list[Lifetimes] = []
    worths: list[tuple[np.ndarray, int]] = []
    done, wanted = 0, int(replications)
    with progress_bar("Simulating") as show:
        while True:
            sizes = [min(BATCH, wanted - start) for start in range(done, wanted, BATCH)]
            tasks = [(study, size, *seeds.spawn(2)) for size in sizes]
            for average, life in run_in_order(_batch, tasks, executor):
                averages.append(average)
                lives.append(life)
                show(done := done + len(average.values), wanted)
            estimates, reasons = study.estimates(averages, lives, confidence)
            spent = sum(each.events for each in averages) + sum(each.events for each in lives)
            if tables.model.discount:
                affordable = study.pilot.horizon / usual_length(
                    tables
                )  # runs, for one of the others
                count = max(int(sum(sizes) * min(4 * affordable, 1)), 2 * _ENOUGH)
                tasks_of_value = [
                    (tables, min(BATCH, count - k), *seeds.spawn(1)) for k in range(0, count, BATCH)
                ]
                worths += run_in_order(present_values, tasks_of_value, executor)
                estimates[PRESENT_VALUE], reason = _present_value(worths, confidence)
                reasons |= {PRESENT_VALUE: reason} if reason else {}
                spent += sum(each for _, each in worths)
            rough = [
                name
                for name, estimate in estimates.items()
                if precision and not estimate.within(precision) and reasons.get(name, _FEW) == _FEW
            ]
            wanted = min(2 * done, int(done * max_events / max(spent, 1)))
            if not rough or wanted < done + _FEWEST_REPLICATIONS:
                break
    study.warn(reasons)
    if rough := [name for name in rough if name not in reasons]:
        warn(f"{listing(rough)} missed the precision within max_events", AccuracyWarning)
    unseen, remarks = study.unseen(averages), long_run_remarks(study.tables.original)
    return Simulation(estimates, confidence, seeds.entropy, done, spent, reasons, *unseen, remarks)


def _present_value(worths: list[tuple[np.ndarray, int]], confidence: float) -> tuple[Estimate, str]:
    """The normal interval, unless a few runs make all the spread."""
    values = np.concatenate([each for each, _ in worths])
    squares = (values - values.mean()) ** 2
    half = NormalDist().inv_cdf((1 + confidence) / 2) * math.sqrt(
        squares.mean() / (len(values) - 1)
    )
    if squares.sum() ** 2 < _SELDOM * (squares**2).sum() or not half:
        return Estimate(float(values.mean()), -math.inf, math.inf, enough=False), _FEW
    return Estimate(mean := float(values.mean()), mean - half, mean + half), ""


def _batch(
    study: "_Study", count: int, first: np.random.SeedSequence, second: np.random.SeedSequence
) -> tuple[Averages, Lifetimes]:
    pilot = study.pilot
    window = WARM_UP * pilot.horizon, (1 - WARM_UP) * pilot.horizon
    averages = events.time_averages(study.tables, count, first, window, 1000 * pilot.steps)
    return averages, events.lifetimes(study.tables, count, second, study.safe, study.patience)


class _Study:
    """Turns the replications into estimates, knowing what they cannot have seen."""

    def __init__(self, tables: Tables, seeds: np.random.SeedSequence) -> None:
        """Run the pilot, and find what the diagram's shape settles."""
        self.tables, self.pilot = tables, Pilot(tables, seeds)
        self.patience, self.seed = max(1000, self.pilot.steps), seeds.spawn(1)[0]
        model, graph = tables.model, tables.graph
        earned = tables.earned[np.isin(tables.sources, self.pilot.recurrent)]
        # A reward that is the same in every recurrent state, and never counted, is known exactly.
        self.certain = (np.ptp(earned[:, 0], axis=0) == 0) & ~earned[:, 1].any(axis=0)
        self.constant = earned[0, 0]
        failed = {number for number, state in enumerate(model.states) if state.failed}
        mortal = reachable(failed & set(graph), graph.predecessors)
        self.safe = tables.rows_of(lambda state: state not in mortal)
        start = set(tables.start) - failed
        self.alive = sorted(reachable(start, lambda state: set(graph[state]) - failed))
        self.may_survive = any(state not in mortal for state in self.alive)

    def _entries(self, runs: Iterable[Averages | Lifetimes]) -> np.ndarray:
        """How often each state was left."""
        made = sum(each.made for each in runs)
        return np.bincount(self.tables.sources, made, len(self.tables.model.states))

    def unseen(self, averages: list[Averages]) -> tuple[list[Hashable], list[str]]:
        """The recurrent states that were never reached, and their clocks that never ran out."""
        tables, entries = self.tables, self._entries(averages)
        passing = [state for each in self.pilot.classes if len(each) > 1 for state in each]
        fired = tables.fired @ sum(each.made for each in averages)
        running = set().union(*(tables.model.running[state] for state in self.pilot.recurrent))
        return (
            [tables.model.states[state].name for state in passing if not entries[state]],
            [
                c
                for c, count in zip(tables.clocks, fired, strict=True)
                if c in running and not count
            ],
        )

    def warn(self, reasons: Mapping[str, str]) -> None:
        """One warning for each reason why some estimates are not enough."""
        names = listing(repr(self.tables.model.states[each].name) for each in self.pilot.unsettled)
        openings = {
            _FEW: "the simulation saw too few failures to estimate",
            _SHORT: f"the simulation had not forgotten its start: after states {names} that takes "
            "more events than a run can have. It cannot estimate",
            _HEAVY: f"the tail of clock {listing(self.pilot.heavy)} is too heavy, so no "
            "interval can be trusted for",
        }
        for reason, opening in openings.items():
            if measures := [name for name in reasons if reasons[name] == reason]:
                warn(f"{opening} {listing(measures)}", AccuracyWarning)

    def _mtsf(self, lives: list[Lifetimes], score: float) -> tuple[float, float, str]:
        """The estimate, its standard error, and why that cannot be trusted, if it cannot."""
        model = self.tables.model
        times, failed = (np.concatenate([each[i] for each in lives]) for i in (0, 1))
        if any(each.immortal for each in lives):
            return math.inf, 0.0, ""
        mtsf = float(times.sum() / failed.sum()) if failed.any() else math.inf
        if self.may_survive or not failed.all():
            return mtsf, 0.0, _FEW
        if any(model.running[state].intersection(self.pilot.heavy) for state in self.alive):
            return mtsf, 0.0, _HEAVY
        error, entries = times.std(ddof=1) / math.sqrt(len(times)), self._entries(lives)
        if seldom := [state for state in self.alive if entries[state] < _SELDOM][:_ENOUGH]:
            starts = np.tile(seldom, _SELDOM)
            more = events.lifetimes(
                self.tables, len(starts), self.seed, self.safe, self.patience, starts
            )
            if not more.failed.all():
                return mtsf, 0.0, _FEW
            error += score * more.times.reshape(_SELDOM, -1).mean(0).max() / len(times)
        return mtsf, error, ""

    def _errors(self, samples: np.ndarray, averages: list[Averages], score: float) -> np.ndarray:
        """Independent directions in which the rewards may be off, each a standard error long."""
        count, means, pilot = len(samples), samples.mean(0), self.pilot
        spread = np.asarray(np.linalg.qr(samples - means, mode="r")) / math.sqrt(
            count * (count - 1)
        )
        seldom = (self._entries(averages)[pilot.starts] < _SELDOM) & np.isfinite(pilot.back)
        seldom &= np.isin(pilot.starts, pilot.recurrent)
        excess = (pilot.earned[seldom] - pilot.back[seldom, None] * means) * ~self.certain
        # Seen once or not at all, an excursion may yet be due about score² times.
        worst = excess[np.unique(np.abs(excess).argmax(0))] if len(excess) else excess
        return np.vstack([spread, worst * score / sum(each.time for each in averages)])

    def _reasons(self, samples: np.ndarray, of_mtsf: str) -> dict[str, str]:
        """Why each reward, and each measure made of them, cannot be trusted; else nothing."""
        typical = np.median(samples, axis=0)
        seen = (np.abs(samples - typical) > _SAME * typical).sum(0)
        general = _SHORT if self.pilot.unsettled else _HEAVY if self.pilot.heavy else ""
        reasons = {"mtsf": of_mtsf}
        for name, certain, count in zip(self.tables.names, self.certain, seen, strict=True):
            reasons[name] = "" if certain else general or (_FEW if count < _ENOUGH else "")
        model = self.tables.model
        for name, parts in (
            MEAN_TIMES | {name: each.names for name, each in model.formulas.items()}
        ).items():
            reasons[name] = max((reasons.get(part or "", "") for part in parts), default="")
        return reasons

    def estimates(
        self, averages: list[Averages], lives: list[Lifetimes], confidence: float
    ) -> tuple[dict[str, Estimate], dict[str, str]]:
        """Each measure with its interval, and the reason for each that spans all values."""
        tables, score = self.tables, NormalDist().inv_cdf((1 + confidence) / 2)
        samples = np.concatenate([each.values for each in averages])
        samples[:, self.certain] = self.constant[self.certain]
        mtsf, mtsf_error, of_mtsf = self._mtsf(lives, score)
        reasons, means = self._reasons(samples, of_mtsf), samples.mean(0)

        def measures(means: np.ndarray, mtsf: float) -> dict[str, float]:
            rates = dict(zip(tables.names, np.maximum(means, 0).tolist(), strict=True))
            return complete(Values(tables.model), rates, float(mtsf))

        # The delta method: move the means a little along each independent direction of their error.
        moved = [
            measures(means + _NUDGE * way, mtsf) for way in self._errors(samples, averages, score)
        ]
        moved.append(measures(means, mtsf + _NUDGE * mtsf_error))
        shares = {name for name, reward in rewards(tables.model).items() if reward.states}
        estimates = {}
        for name, value in measures(means, mtsf).items():
            floor = -math.inf if name in tables.model.stated else 0.0
            ceiling = 1.0 if name in shares else math.inf
            changes = (each[name] - value for each in moved if each[name] != value)
            half = math.inf if reasons[name] else score * math.hypot(*changes) / _NUDGE
            low = floor if reasons[name] else max(value - half, floor)
            estimates[name] = Estimate(value, low, min(value + half, ceiling), not reasons[name])
        return estimates, {name: reasons[name] for name in estimates if reasons[name]}
