"""The plain simulation of a diagram.

`pilot` sets the length of the replications, and the MTSF comes from runs to the first failure. A
state that was seldom or never reached might have been reached a few times more, so the intervals
are widened by what that would have added.
"""

import math
from collections.abc import Hashable, Iterable
from typing import NamedTuple

import numpy as np

from rpgt.core.errors import listing
from rpgt.core.reachability import reachable
from rpgt.model.remarks import long_run_remarks
from rpgt.simulation import events
from rpgt.simulation.events import Averages, Lifetimes, Tables
from rpgt.simulation.pilot import WARM_UP, Pilot
from rpgt.simulation.present_values import present_values, usual_length
from rpgt.simulation.study import (
    ENOUGH,
    FEW,
    HEAVY,
    REPLICATIONS,
    SELDOM,
    SHORT,
    USUAL_EVENTS,
    Means,
    Mtsf,
    Seed,
    Study,
    spread_of,
    untypical,
)

_FEWEST_REPLICATIONS = 512


class Batch(NamedTuple):
    averages: Averages
    lives: Lifetimes
    events: int


class DiagramStudy(Study):
    """Turns the replications into estimates, knowing what they cannot have seen."""

    def __init__(self, tables: Tables, seeds: Seed) -> None:
        """Run the pilot, and find what the diagram's shape settles."""
        self.tables, self.pilot = tables, Pilot(tables, seeds)
        self.patience, self.seed = max(1000, self.pilot.steps), seeds.spawn(1)[0]
        self.model, self.names, graph = tables.model, tables.names, tables.graph
        affordable = USUAL_EVENTS // self.pilot.steps
        self.replications = int(np.clip(affordable, _FEWEST_REPLICATIONS, REPLICATIONS))
        self.general = SHORT if self.pilot.unsettled else HEAVY if self.pilot.heavy else ""
        earned = tables.earned[np.isin(tables.sources, self.pilot.recurrent)]
        # A reward that is the same in every recurrent state, and never counted, is known exactly.
        self.certain = (np.ptp(earned[:, 0], axis=0) == 0) & ~earned[:, 1].any(axis=0)
        self.constant = earned[0, 0]
        failed = {number for number, state in enumerate(self.model.states) if state.failed}
        mortal = reachable(failed & set(graph), graph.predecessors)
        self.safe = tables.rows_of(lambda state: state not in mortal)
        start = set(tables.start) - failed
        self.alive = sorted(reachable(start, lambda state: set(graph[state]) - failed))
        self.may_survive = any(state not in mortal for state in self.alive)

    def batch(self, count: int, first: Seed, second: Seed) -> Batch:
        pilot = self.pilot
        window = WARM_UP * pilot.horizon, (1 - WARM_UP) * pilot.horizon
        averages = events.time_averages(self.tables, count, first, window, 1000 * pilot.steps)
        lives = events.lifetimes(self.tables, count, second, self.safe, self.patience)
        return Batch(averages, lives, averages.events + lives.events)

    def present_values(self, count: int, seed: Seed) -> tuple[np.ndarray, int]:
        return present_values(self.tables, count, seed)

    def runs_for_value(self) -> float:
        return self.pilot.horizon / usual_length(self.tables)

    def _entries(self, runs: Iterable[Averages | Lifetimes]) -> np.ndarray:
        """How often each state was left."""
        made = sum(each.made for each in runs)
        return np.bincount(self.tables.sources, made, len(self.model.states))

    def unseen(self, batches: list[Batch]) -> tuple[list[Hashable], list[str]]:
        tables, entries = self.tables, self._entries(each.averages for each in batches)
        passing = [state for each in self.pilot.classes if len(each) > 1 for state in each]
        fired = tables.fired @ sum(each.averages.made for each in batches)
        running = set().union(*(self.model.running[state] for state in self.pilot.recurrent))
        silent = (clock for clock, count in zip(tables.clocks, fired, strict=True) if not count)
        return (
            [self.model.states[state].name for state in passing if not entries[state]],
            [clock for clock in silent if clock in running],
        )

    def openings(self) -> dict[str, str]:
        names = listing(repr(self.model.states[each].name) for each in self.pilot.unsettled)
        return {
            SHORT: f"the simulation had not forgotten its start: after states {names} that takes "
            "more events than a run can have. It cannot estimate",
            HEAVY: f"the tail of clock {listing(self.pilot.heavy)} is too heavy, so no "
            "interval can be trusted for",
        }

    def remarks(self) -> list[str]:
        return long_run_remarks(self.tables.original)

    def mtsf(self, batches: list[Batch], score: float) -> Mtsf:
        """The mean of the lives. States that few of them saw are started from, for their worth."""
        lives = [each.lives for each in batches]
        times, failed = (np.concatenate([each[i] for each in lives]) for i in (0, 1))
        if any(each.immortal for each in lives):
            return Mtsf(math.inf)
        mtsf = float(times.sum() / failed.sum()) if failed.any() else math.inf
        if self.may_survive or not failed.all():
            return Mtsf(mtsf, reason=FEW)
        if any(self.model.running[state].intersection(self.pilot.heavy) for state in self.alive):
            return Mtsf(mtsf, reason=HEAVY)
        error, entries = times.std(ddof=1) / math.sqrt(len(times)), self._entries(lives)
        if seldom := [state for state in self.alive if entries[state] < SELDOM][:ENOUGH]:
            starts = np.tile(seldom, SELDOM)
            more = events.lifetimes(
                self.tables, len(starts), self.seed, self.safe, self.patience, starts
            )
            if not more.failed.all():
                return Mtsf(mtsf, reason=FEW)
            error += score * more.times.reshape(SELDOM, -1).mean(0).max() / len(times)
        return Mtsf(mtsf, error)

    def means(self, batches: list[Batch], score: float) -> Means:
        """Their errors include the worst of the excursions that were seldom seen."""
        averages, pilot = [each.averages for each in batches], self.pilot
        samples = np.concatenate([each.values for each in averages])
        samples[:, self.certain] = self.constant[self.certain]
        means = samples.mean(0)
        seldom = (self._entries(averages)[pilot.starts] < SELDOM) & np.isfinite(pilot.back)
        seldom &= np.isin(pilot.starts, pilot.recurrent)
        excess = (pilot.earned[seldom] - pilot.back[seldom, None] * means) * ~self.certain
        # Seen once or not at all, an excursion may yet be due about score² times.
        worst = excess[np.unique(np.abs(excess).argmax(0))] if len(excess) else excess
        unseen = worst * score / sum(each.time for each in averages)
        reasons = [
            "" if certain else self.general or (FEW if count < ENOUGH else "")
            for certain, count in zip(self.certain, untypical(samples), strict=True)
        ]
        return Means(means, np.vstack([spread_of(samples), unseen]), reasons)
