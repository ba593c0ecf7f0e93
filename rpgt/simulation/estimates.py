"""`simulate`: estimates with confidence intervals, from independent replications.

A long-run measure is the mean, over the replications, of a time average after a warm-up. A pilot
sets the horizon, and lengthens it while early and late averages differ. The MTSF comes from runs
to the first failure. Each batch has a seed of its own, so the workers do not matter.

S. Asmussen and P. W. Glynn, Stochastic Simulation: Algorithms and Analysis, Springer, 2007,
chapters III and IV.
"""

import math
from concurrent.futures import Executor
from dataclasses import dataclass
from statistics import NormalDist

import networkx as nx
import numpy as np

from rpgt.core.errors import AccuracyWarning, ModelError, listing, no_time_passes, warn
from rpgt.core.progress import progress_bar
from rpgt.core.results import MeasureMap, Table
from rpgt.core.tasks import run_in_order
from rpgt.model.measures import MEAN_TIMES, complete
from rpgt.model.system import Diagram, model_of
from rpgt.model.values import Values
from rpgt.simulation import events
from rpgt.simulation.events import Averages, Lifetimes, Tables

_BATCH = 4096
_PILOT = 512
_STEPS = 300  # events in a replication, unless the pilot asks for more
_WARM_UP = 0.15
_ENOUGH = 100  # replications that saw an event, for the normal approximation to hold


@dataclass(frozen=True)
class Estimate:
    """A value with its confidence interval. Unless `enough` was seen, that spans all values."""

    value: float
    low: float
    high: float
    enough: bool = True

    def __contains__(self, value: float) -> bool:
        margin = 1e-12 * abs(value) if math.isfinite(value) else 0
        return self.low - margin <= value <= self.high + margin

    def within(self, precision: float) -> bool:
        return (
            self.low == self.high
            or self.high - self.low <= 2 * precision * abs(self.value) < math.inf
        )


class Simulation(MeasureMap[Estimate]):
    """A mapping from measure to `Estimate`. Its `seed` repeats it."""

    def __init__(
        self,
        estimates: dict[str, Estimate],
        confidence: float,
        seed: object,
        replications: int,
        events: int,
    ) -> None:
        self._measures, self.confidence, self.seed = estimates, confidence, seed
        self.replications, self.events = replications, events

    def tables(self) -> list[Table]:
        rows = [
            (
                name,
                *(float(f"{x:.6g}") for x in (e.value, e.low, e.high)),
                "" if e.enough else "too few failures",
            )
            for name, e in self.items()
        ]
        note = (
            f"{100 * self.confidence:g}% intervals from {self.replications:,} replications and "
            f"{self.events:,} events; seed {self.seed}."
        )
        return [Table("Simulation", ("measure", "estimate", "low", "high", ""), rows, note)]


def simulate(
    system: Diagram,
    seed: int | None = None,
    *,
    precision: float | None = None,
    confidence: float = 0.99,
    replications: int = 8192,
    max_events: float = 5e8,
    correlated: bool = False,
    executor: Executor | None = None,
) -> Simulation:
    """Simulate the diagram event by event. Any model will do, overlapping clocks too.

    Args:
        precision: go on until every interval's half-width is at most this share of its value, or
            until `max_events`.
        replications: how many to start with.
        correlated: draw each repair of a correlated pair given the age at the latest failure,
            instead of from its marginal as the solver does.
        executor: any `concurrent.futures.Executor`, to share out the batches.

    >>> estimate = rpgt.simulate(rpgt.example("roaming_repairman_late"), seed=1).mtsf
    >>> estimate.low < 85 / 12 < estimate.high
    True
    """
    if not 0 < confidence < 1 or not (precision is None or 0 < precision < 1):
        raise ModelError("confidence and precision must be between 0 and 1")
    if not 2 * _ENOUGH <= replications <= 10**7 or (seed is not None and seed < 0):
        raise ModelError(
            f"replications must be from {2 * _ENOUGH} to 10,000,000, and the seed not negative"
        )
    seeds = np.random.SeedSequence(seed)
    study = _Study(Tables(model_of(system), correlated), seeds)
    averages: list[Averages] = []
    lives: list[Lifetimes] = []
    done, wanted = 0, int(replications)
    with progress_bar("Simulating") as show:
        while True:
            sizes = [min(_BATCH, wanted - start) for start in range(done, wanted, _BATCH)]
            tasks = [(study, size, *seeds.spawn(2)) for size in sizes]
            for average, life in run_in_order(_batch, tasks, executor):
                averages.append(average)
                lives.append(life)
                show(done := done + len(average.values), wanted)
            estimates = study.estimates(averages, lives, confidence)
            spent = sum(each.events for each in averages) + sum(each.events for each in lives)
            rough = [name for name, e in estimates.items() if precision and not e.within(precision)]
            wanted = min(2 * done, int(done * max_events / max(spent, 1)))
            if not rough or wanted < done + _BATCH // 8:
                break
    if few := [name for name, estimate in estimates.items() if not estimate.enough]:
        warn(f"the simulation saw too few failures to estimate {listing(few)}", AccuracyWarning)
    if rough := [name for name in rough if name not in few]:
        warn(f"{listing(rough)} missed the precision within max_events", AccuracyWarning)
    return Simulation(estimates, confidence, seeds.entropy, done, spent)


def _batch(
    study: "_Study", count: int, first: np.random.SeedSequence, second: np.random.SeedSequence
) -> tuple[Averages, Lifetimes]:
    average = study.averages(count, first, (_WARM_UP, 1 - _WARM_UP))
    return average, events.lifetimes(
        study.tables, count, second, study.safe, max(1000, study.steps)
    )


class _Study:
    """What the diagram's shape and the pilot say, before the real runs."""

    def __init__(self, tables: Tables, seeds: np.random.SeedSequence) -> None:
        """Find what the diagram's shape settles, and a horizon by which the start is forgotten."""
        self.tables = tables
        model, graph = tables.model, tables.graph
        reached = graph.subgraph(nx.descendants(graph, model.initial) | {model.initial})
        recurrent = set().union(*nx.attracting_components(reached))
        self.recurrent = tables.rows_of(recurrent.__contains__)
        earned = tables.earned[[move.source in recurrent for move in tables.moves]]
        # A reward that is the same in every recurrent state, and never counted, is known exactly.
        self.certain = (np.ptp(earned[:, 0], axis=0) == 0) & ~earned[:, 1].any(axis=0)
        self.constant = earned[0, 0]
        failed = [number for number, state in enumerate(model.states) if state.failed]
        mortal = set().union(*nx.bfs_layers(graph.reverse(copy=False), failed))
        self.safe = tables.rows_of(lambda state: state not in mortal)
        alive = graph.subgraph(set(graph) - set(failed))
        self.may_survive = (
            model.initial in alive and not nx.descendants(alive, model.initial) <= mortal
        )
        for self.steps in (_STEPS, 4 * _STEPS, 16 * _STEPS, 64 * _STEPS):
            self.horizon = self._horizon(seeds.spawn(1)[0])
            if self._has_settled(seeds):
                return
        warn(
            "the simulation had not forgotten its start when it ended, so the long-run estimates "
            "may be off by more than their intervals",
            AccuracyWarning,
        )

    def _horizon(self, seed: np.random.SeedSequence) -> float:
        runs = events.Replications(self.tables, _PILOT // 4, seed)
        elapsed = np.zeros(_PILOT // 4)
        for _ in range(self.steps):
            runs.step()
            going = runs.now < events.NEVER
            elapsed[going] = runs.now[going]
        # Where runs are absorbed, the warm-up must outlast them all.
        horizon = np.median(elapsed[going]) if going.any() else 3 * elapsed.max() / _WARM_UP
        if going.any() and not horizon > 0:
            raise no_time_passes()
        return float(horizon) or 1.0

    def averages(
        self, count: int, seed: np.random.SeedSequence, shares: tuple[float, float]
    ) -> Averages:
        window = shares[0] * self.horizon, shares[1] * self.horizon
        return events.time_averages(self.tables, count, seed, window, 1000 * self.steps)

    def _has_settled(self, seeds: np.random.SeedSequence) -> bool:
        early = self.averages(2 * _PILOT, seeds.spawn(1)[0], (_WARM_UP / 3, _WARM_UP))
        late = self.averages(_PILOT, seeds.spawn(1)[0], (0.3, 0.7))
        gap = np.abs(early.values.mean(0) - late.values.mean(0))
        noise = np.sqrt(sum(run.values.var(0) / len(run.values) for run in (early, late)))
        return bool(np.all(gap <= 4 * noise + 1e-12) and self.recurrent[early.rows].all())

    def estimates(
        self, averages: list[Averages], lives: list[Lifetimes], confidence: float
    ) -> dict[str, Estimate]:
        """Each measure with its interval, from all the replications so far."""
        samples = np.concatenate([each.values for each in averages])
        samples[:, self.certain] = self.constant[self.certain]
        typical = np.median(samples, axis=0)
        seen = (np.abs(samples - typical) > 1e-11 * typical).sum(0)
        scarce = dict(zip(self.tables.names, (seen < _ENOUGH) & ~self.certain, strict=True))
        times, failed = (np.concatenate([each[i] for each in lives]) for i in (0, 1))
        immortal = any(each.immortal for each in lives)
        scarce["mtsf"] = not immortal and (self.may_survive or not failed.all())
        mtsf = math.inf if immortal or not failed.any() else times.sum() / failed.sum()
        scarce |= {
            name: any(scarce.get(part or "") for part in parts)
            for name, parts in MEAN_TIMES.items()
        }
        model = self.tables.model
        scarce["profit"] = any(
            scarce.get(name) for name in (model.profit.names if model.profit else ())
        )

        def measures(means: np.ndarray, mtsf: float) -> dict[str, float]:
            rates = dict(zip(self.tables.names, np.maximum(means, 0).tolist(), strict=True))
            return complete(Values(model), rates, float(mtsf))

        # The delta method: move the means a little along each independent direction of their error.
        means, small = samples.mean(0), 1e-4
        centre = measures(means, mtsf)
        directions = np.asarray(np.linalg.qr(samples - means, mode="r")) / math.sqrt(
            len(samples) * (len(samples) - 1)
        )
        moved = [measures(means + small * direction, mtsf) for direction in directions]
        if math.isfinite(mtsf):
            moved.append(measures(means, mtsf + small * times.std(ddof=1) / math.sqrt(len(times))))
        score = NormalDist().inv_cdf((1 + confidence) / 2)
        shares = {
            name
            for name, used in zip(self.tables.names, self.tables.per_time.sum(0), strict=True)
            if used
        }
        estimates = {}
        for name, value in centre.items():
            floor, ceiling = (
                -math.inf if name == "profit" else 0.0,
                1.0 if name in shares else math.inf,
            )
            if scarce[name]:
                estimates[name] = Estimate(value, floor, ceiling, enough=False)
                continue
            changes = (each[name] - value for each in moved if each[name] != value)
            half = score * math.hypot(*changes) / small
            estimates[name] = Estimate(value, max(value - half, floor), min(value + half, ceiling))
        return estimates
