"""`simulate`: estimates with confidence intervals, from independent replications.

It picks a `Study`, and runs its batches until the estimates are fine enough. Each batch has a seed
of its own, so the workers do not matter.
"""

import math
from collections.abc import Hashable
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial
from statistics import NormalDist
from typing import Any

import numpy as np

from rpgt.core import hints
from rpgt.core.boundary import public
from rpgt.core.errors import AccuracyWarning, LimitError, ModelError, listing, warn
from rpgt.core.limits import EXPLORED_STATES
from rpgt.core.progress import progress_bar
from rpgt.core.results import MeasureMap, Table
from rpgt.core.tasks import run_in_order
from rpgt.model.measures import PRESENT_VALUE
from rpgt.model.system import Diagram, model_of, plant_of
from rpgt.simulation.diagram_study import DiagramStudy
from rpgt.simulation.events import Tables
from rpgt.simulation.histories import simulated_log
from rpgt.simulation.intervals import Estimate, Settings
from rpgt.simulation.over_time import simulate_over_time, source_of_diagram
from rpgt.simulation.rare.study import NotForcedError, RareStudy
from rpgt.simulation.study import ENOUGH, FEW, REPLICATIONS, SELDOM, UNEVEN, Seed, Study
from rpgt.simulation.units.curves import source_of_plant
from rpgt.simulation.units.layout import layout_of_plant
from rpgt.simulation.units.study import UnitStudy

_MOST_STATES = 200  # of a plant that is simulated by its diagram, which needs no compiling
_MAX_EVENTS = 5e8
_ROUGH = 0.05  # a plain estimate that is finer than this has no lack of failures
_OF_FAILURES = ("mtsf", "unavailability", "failure_frequency")


@dataclass(repr=False, eq=False)
class Simulation(MeasureMap[Estimate]):
    """A mapping from measure to `Estimate`. Its `seed` repeats it.

    Attributes:
        reasons: why each estimate that is not `enough` is not.
        unreached, unfired: the recurrent states that were never entered after the warm-up, and
            the clocks of recurrent states that never ran out.
        rare: whether failures were forced.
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
    rare: bool = False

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
    max_events: float = _MAX_EVENTS,
    correlated: bool = False,
    executor: Executor | None = None,
    times: Any = None,
    log: int | None = None,
    units: int = 1,
    rare: bool | None = None,
) -> Any:
    """Simulate event by event. Any model will do, overlapping clocks too.

    A plant of over 200 states is simulated from its units, with no diagram.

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
        rare: whether to force failures, and weigh them by their hazards. By default that is done
            where a pilot sees too few.

    >>> estimate = rpgt.simulate(rpgt.example("roaming_repairman_late"), seed=1).mtsf
    >>> estimate.low < 85 / 12 < estimate.high
    True
    """
    if not 0 < confidence < 1 or not (precision is None or 0 < precision < 1):
        raise ModelError("confidence and precision must be between 0 and 1")
    if not (replications is None or 2 * ENOUGH <= replications <= 10**7) or (
        seed is not None and seed < 0
    ):
        raise ModelError(
            f"replications must be from {2 * ENOUGH} to 10,000,000, and the seed not negative"
        )
    if rare and (times is not None or log is not None):
        raise ModelError(f"{hints.option('rare')} is for the long run and the MTSF alone")
    seeds = np.random.SeedSequence(seed)
    if log is not None:
        if (plant := plant_of(system)) and plant.generation.foresight.states > EXPLORED_STATES:
            raise LimitError(
                f"a log names a diagram's states, and those stop at {EXPLORED_STATES:,}"
            )
        return simulated_log(model_of(system), log, units, seeds, correlated)
    settings = Settings(int(replications or 0), confidence, precision, max_events, executor)
    if (plant := plant_of(system)) and plant.generation.foresight.states > _MOST_STATES:
        layout = layout_of_plant(plant.plant, plant.outline)
        if times is not None:
            return simulate_over_time(source_of_plant(layout), times, seeds, settings)
        return _long_run(UnitStudy.of(layout, seeds), seeds, settings, rare)
    tables = Tables(model_of(system), correlated)
    if times is not None:
        return simulate_over_time(source_of_diagram(tables), times, seeds, settings)
    return _long_run(DiagramStudy(tables, seeds), seeds, settings, rare)


def independent_check(system: Diagram, confidence: float) -> Simulation:
    """A plant is simulated from its units however small it is, which checks its diagram too."""
    if not (plant := plant_of(system)):
        return simulate(system, seed=0, confidence=confidence)
    seeds, settings = np.random.SeedSequence(0), Settings(0, confidence, None, _MAX_EVENTS, None)
    study = UnitStudy.of(layout_of_plant(plant.plant, plant.outline), seeds)
    return _long_run(study, seeds, settings, rare=None)


class _Rounds:
    """The batches of one study so far, and the estimates from them."""

    def __init__(self, study: Study, seeds: Seed, settings: Settings) -> None:
        self.study, self.seeds, self.settings = study, seeds, settings
        self.batches: list[Any] = []
        self.worths: list[tuple[np.ndarray, int]] = []
        self.estimates: dict[str, Estimate] = {}
        self.reasons: dict[str, str] = {}
        self.done = self.events = 0

    def _in_batches(self, work: Any, count: int, seeds: int) -> tuple[list[int], Any]:
        size = self.study.batch_size
        sizes = [min(size, count - start) for start in range(0, count, size)]
        tasks = [(each, *self.seeds.spawn(seeds)) for each in sizes]
        return sizes, run_in_order(partial(work, self.study), tasks, self.settings.executor)

    def run(self, count: int = 0) -> None:
        """So many more replications, or else the first ones."""
        study, confidence = self.study, self.settings.confidence
        count = count or self.settings.replications or study.replications
        wanted = self.done + count
        with progress_bar("Simulating") as show:
            for size, batch in zip(*self._in_batches(type(study).batch, count, 2), strict=True):
                self.batches.append(batch)
                self.done += size
                show(self.done, wanted)
        self.estimates, self.reasons = study.estimates(self.batches, confidence)
        self.events = sum(each.events for each in self.batches)
        if study.model.discount:
            count = max(int(count * min(4 * study.runs_for_value(), 1)), 2 * ENOUGH)
            self.worths += self._in_batches(type(study).present_values, count, 1)[1]
            values = np.concatenate([each for each, _ in self.worths])
            unseen = study.unseen_worth(self.estimates, len(values))
            self.estimates[PRESENT_VALUE], reason = _present_value(values, confidence, unseen)
            self.reasons |= {PRESENT_VALUE: reason} if reason else {}
            self.events += sum(each for _, each in self.worths)

    def rough(self) -> list[str]:
        """The measures that lack their precision, and that more replications would help."""
        precision = self.settings.precision or self.study.precision
        return [
            name
            for name in (self.estimates if self.settings.precision else _OF_FAILURES)
            if precision
            and not self.estimates[name].within(precision)
            and self.reasons.get(name, FEW) in (FEW, UNEVEN)
        ]

    def affordable(self) -> int:
        """How many replications `max_events` allows in all; a tenth if no precision was named."""
        spent = max(self.events, 1) * self.study.effort * (1 if self.settings.precision else 10)
        return int(self.done * self.settings.max_events / spent)

    def misses_failures(self) -> bool:
        """Whether they were too few, or would stay so for the precision within `max_events`."""
        reach = math.sqrt(max(self.affordable() / self.done, 1))
        precision = self.settings.precision
        hopeless = max(precision * reach, _ROUGH) if precision else RareStudy.precision
        # A rough MTSF alone comes of a rare long life, which forcing does not help.
        judged = _OF_FAILURES if precision else _OF_FAILURES[1:]
        return any(self.reasons.get(name) == FEW for name in _OF_FAILURES) or any(
            name not in self.reasons and not self.estimates[name].within(hopeless)
            for name in judged
        )


def _long_run(study: DiagramStudy | UnitStudy, seeds: Seed, settings: Settings, rare: Any) -> Any:
    """Turn to forced failures if that is wanted or needed, and double the runs while it helps."""
    plain = rounds = _Rounds(study, seeds, settings)
    remarks = study.remarks()
    with progress_bar("Simulating"):
        if not (rare or (rare is None and study.seems_rare)):
            plain.run()
        if rare or (rare is None and (not plain.done or plain.misses_failures())):
            try:
                rounds = _Rounds(RareStudy(study, seeds), seeds, settings)
                remarks = rounds.study.remarks() + remarks
            except NotForcedError as error:
                if rare:
                    raise
                remarks.insert(0, f"Failures were not forced: {error.why}.")
        if not rounds.done:
            rounds.run()
        while rounds.rough():
            more = min(rounds.done, rounds.affordable() - rounds.done)
            if more < min(rounds.done, REPLICATIONS // 16):
                break
            rounds.run(more)
    estimates, reasons = rounds.estimates, rounds.reasons
    for name, each in plain.estimates.items() if rounds is not plain else ():
        # What is not rare may be known better from the many plain runs.
        width = estimates[name].high - estimates[name].low
        if each.enough and (name in reasons or each.high - each.low < width / 2):
            estimates[name] = each
            reasons.pop(name, None)
    rounds.study.warn(reasons)
    if settings.precision and (rough := [name for name in rounds.rough() if name not in reasons]):
        warn(f"{listing(rough)} missed the precision within max_events", AccuracyWarning)
    unseen, spent = rounds.study.unseen(rounds.batches), sum(r.events for r in {plain, rounds})
    return Simulation(
        estimates,
        settings.confidence,
        seeds.entropy,
        rounds.done,
        spent,
        reasons,
        *unseen,
        remarks,
        rare=rounds is not plain,
    )


def _present_value(values: np.ndarray, confidence: float, unseen: float) -> tuple[Estimate, str]:
    """The normal interval, widened by what is `unseen`, unless a few runs make all the spread."""
    squares = (values - values.mean()) ** 2
    half = NormalDist().inv_cdf((1 + confidence) / 2) * math.sqrt(
        squares.mean() / (len(values) - 1)
    )
    if squares.sum() ** 2 < SELDOM * (squares**2).sum() or not half:
        return Estimate(float(values.mean()), -math.inf, math.inf, enough=False), FEW
    return Estimate(mean := float(values.mean()), mean - half - unseen, mean + half + unseen), ""
