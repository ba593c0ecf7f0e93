"""The plain simulation of a plant from its units.

Once the start is forgotten, after a time W, a plant that has not failed does so at a steady rate θ:

    MTSF = E min(T, W) + P(T > W) / θ,      θ = failures after W / time alive after W.

So a run to the first failure may stop with the others. If none has to, this is the mean of T.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from rpgt.core.errors import ModelError, listing
from rpgt.model.measures import own_measure
from rpgt.model.values import Values
from rpgt.simulation.study import (
    DIVIDED,
    ENOUGH,
    FEW,
    HEAVY,
    REPLICATIONS,
    SELDOM,
    SHORT,
    Means,
    Mtsf,
    Seed,
    Study,
    spread_of,
    untypical,
)
from rpgt.simulation.units import records
from rpgt.simulation.units.chains import Chain, chains_of
from rpgt.simulation.units.horizons import Horizon, horizon_of, shape_of
from rpgt.simulation.units.layout import Layout
from rpgt.simulation.units.replications import (
    Seen,
    generator,
    get_ready,
    replicated,
    slowness,
    usual_events,
)

FEWEST_REPLICATIONS = 256
_PILOT_SHARE, _PILOT_LOOKS = 1 / 32, 64  # of the replications; at each, to see who wears
_EVENTS_OF_A_BATCH = 2e6
_PATIENCE = 1000  # times the events that a replication should have
_DRIFT = 5.0  # standard errors between the halves of the window, that chance does not explain
_STRATA = 16  # of the time at which the present value looks at a run


class Batch(NamedTuple):
    """By replication: each reward's average, and its rise from one half of the window to the other.
    `lives` has min(T, W), whether T > W, the time alive after W, and the failures after W.
    """

    averages: np.ndarray
    drifts: np.ndarray
    lives: np.ndarray
    events: int


@dataclass
class UnitStudy(Study):
    layout: Layout
    horizon: Horizon
    chains: list[Chain]
    seems_rare: bool = False

    def __post_init__(self) -> None:
        self.model, self.names, self.effort = self.layout.model, self.layout.names, slowness()
        affordable = usual_events() / self.horizon.events
        self.replications = int(np.clip(affordable, FEWEST_REPLICATIONS, REPLICATIONS))
        self.batch_size = int(np.clip(_EVENTS_OF_A_BATCH / self.horizon.events, 1, 1024))

    @classmethod
    def of(cls, layout: Layout, seeds: Seed) -> "UnitStudy":
        """A pilot finds the pace of the events, how much the spares wear, and if failures come."""
        first = cls(layout, horizon_of(layout, chains := chains_of(layout)), chains)
        horizon, count = first.horizon, int(_PILOT_SHARE * first.replications)
        get_ready(2 * first.replications * horizon.events)
        times = horizon.warm_up + np.linspace(0, horizon.window, _PILOT_LOOKS)
        random = generator(seeds.spawn(1)[0])
        seen = first.runs(random, np.tile(times, (count, 1)), with_wear=True)
        # A member that was never seen to wear may do so between the looks.
        chains = chains_of(layout, np.maximum(seen.wearing, 1) / (count * _PILOT_LOOKS))
        chains = [
            new if new.is_mended else old for new, old in zip(chains, first.chains, strict=True)
        ]
        pace = seen.events.sum() / seen.ended.sum()
        failing = np.count_nonzero(np.diff(seen.totals[:, [0, -1], records.FAILURES]))
        is_rare = failing < min(2 * ENOUGH * _PILOT_SHARE, count) and seen.failed.max() == math.inf
        return cls(layout, horizon_of(layout, chains, pace), chains, bool(is_rare))

    def runs(self, random: np.random.Generator, times: np.ndarray, **options: bool) -> Seen:
        most = _PATIENCE * max(self.horizon.events, self.horizon.pace * times.max())
        seen = replicated(self.layout.new, random, times, most, **options)
        if seen.events.max() >= int(most):
            raise ModelError("some replications make events far faster than the rest")
        return seen

    def batch(self, count: int, first: Seed, second: Seed) -> Batch:
        get_ready(2 * self.replications * self.horizon.events)
        averages, drifts, events = self.averages(count, generator(first))
        lives, more = self.lives(count, generator(second))
        return Batch(averages, drifts, lives, events + more)

    def averages(
        self, count: int, random: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray, int]:
        """The averages, their drifts, and the number of events."""
        starts, window = self.horizon.starts(count, random), self.horizon.window
        # With the middle shifted too, neither half meets a periodic plant at one phase.
        middles = self.horizon.starts(count, random) - 1.5 * self.horizon.warm_up
        middles = 1.5 * self.horizon.warm_up + window / 2 + middles * (window > 2 * starts.max())
        times = np.column_stack(
            [starts, np.clip(middles, starts + window / 8, None), starts + window]
        )
        seen = self.runs(random, times)
        early, late = (np.diff(seen.totals, axis=1) / np.diff(times)[..., None]).transpose(1, 0, 2)
        averages = (seen.totals[:, 2] - seen.totals[:, 0]) / window
        return averages, late - early, int(seen.events.sum())

    def lives(self, count: int, random: np.random.Generator) -> tuple[np.ndarray, int]:
        starts = self.horizon.starts(count, random)
        ends = starts + self.horizon.window
        seen = self.runs(random, ends[:, None], to_failure=True)
        deaths = (starts < seen.failed) & (seen.failed <= ends)
        return lives_of(seen.failed, starts, ends, deaths), int(seen.events.sum())

    @cached_property
    def general(self) -> str:
        """Why no long-run estimate can be trusted, if none can."""
        is_heavy = any(shape_of(law)[0].heavy for law in self.layout.laws)
        return HEAVY if is_heavy else SHORT if self.horizon.is_short else ""

    @cached_property
    def is_divided(self) -> bool:
        """Whether the runs that last fail at different rates, however long the warm-up is."""
        return any(each.is_divided for each in self.chains if each.role == records.MEMBER)

    def is_certain(self, samples: np.ndarray) -> np.ndarray:
        """The rewards that nothing earns; and all that never varied, if nothing is ever mended."""
        new, members = self.layout.new, [c for c in self.chains if c.role == records.MEMBER]
        is_earned = np.zeros(len(self.names), bool)
        if any(chain.is_mended for chain in members):
            is_earned[:] = True
            has_work = new.stages["has_work"].any() or len(members) < len(self.chains)
            is_earned[[records.BUSY, records.VISITS]] = has_work
            for chain in (each for each in members if not each.is_mended):
                is_earned[new.nodes[chain.unit]["failures"]] = False
        return ~is_earned & (untypical(samples) == 0)

    def means(self, batches: list[Batch], score: float) -> Means:
        """Their errors include a long stay in a stage that was seldom entered."""
        samples = np.concatenate([each.averages for each in batches])
        drifts = np.concatenate([each.drifts for each in batches])
        errors = drifts.std(0) / math.sqrt(len(drifts)) + 1e-9 * samples.mean(0)
        general = self.general or (SHORT if any(abs(drifts.mean(0)) > _DRIFT * errors) else "")
        reasons = [
            "" if certain else general or (FEW if count < ENOUGH else "")
            for certain, count in zip(self.is_certain(samples), untypical(samples), strict=True)
        ]
        unseen = np.zeros(len(self.names))
        unseen[[records.UNAVAILABILITY, records.TIME_DOWN, records.BUSY]] = 1
        unseen[[records.AVAILABILITY, records.TIME_UP]] = -1
        unseen *= self._unseen_share(len(samples) * self.horizon.window, score)
        unseen[self.is_certain(samples)] = 0
        return Means(samples.mean(0), np.vstack([spread_of(samples), unseen]), reasons)

    def _unseen_share(self, time: float, score: float) -> float:
        """Of the time, over `score`. A stage may yet be due about score² times, and stop all."""
        return max(
            (
                min(score / (rate * time), chain.members * probability)
                for chain in self.chains
                for rate, probability in zip(chain.leaving, chain.probabilities, strict=True)
                if 0 < chain.members * probability * rate * time < SELDOM
            ),
            default=0.0,
        )

    def mtsf(self, batches: list[Batch], score: float) -> Mtsf:
        """By the equation above, and the delta method."""
        lives = np.concatenate([each.lives for each in batches])
        early, survival, alive, deaths = lives.mean(0)
        if not deaths:
            return Mtsf(math.inf, reason=FEW) if survival else Mtsf(early, _error(lives[:, 0]))
        later = alive / deaths
        slopes = [1, later, survival / deaths, -survival * later / deaths]
        is_whole = np.array_equal(lives[:, 1], lives[:, 3])
        general = self.general or (DIVIDED if self.is_divided else "")
        reason = "" if is_whole else general or self.doubt_of(lives[:, 3])
        # If next to none failed in the warm-up, a few more might have.
        unseen = score / len(lives) * later if (1 - survival) * len(lives) < SELDOM else 0.0
        error = math.hypot(_error(lives @ slopes), 0.0 if is_whole else unseen)
        return Mtsf(early + survival * later, error, HEAVY if self.general == HEAVY else reason)

    def doubt_of(self, deaths: np.ndarray) -> str:
        return FEW if deaths.sum() < ENOUGH else ""

    def _discount(self) -> float:
        assert self.model.discount is not None
        return float(Values(self.model)(self.model.discount))

    def present_values(self, count: int, seed: Seed) -> tuple[np.ndarray, int]:
        """What has been earned by a random time of rate δ has the present value as its mean."""
        get_ready(2 * self.replications * self.horizon.events)
        random, discount = generator(seed), self._discount()
        shares = (np.arange(_STRATA) + random.random((count, _STRATA))) / _STRATA
        seen = self.runs(random, -np.log1p(-shares) / discount)
        means = dict(zip(self.names, discount * seen.totals.mean(1).T, strict=True))
        worths = own_measure(Values(self.model), "profit", means)
        return np.broadcast_to(worths, count) / discount, int(seen.events.sum())

    def runs_for_value(self) -> float:
        return self.horizon.window * self._discount() / (1 + math.log(_STRATA))

    def openings(self) -> dict[str, str]:
        heavy = listing(str(law) for law in self.layout.laws if shape_of(law)[0].heavy)
        return {
            SHORT: "the simulation had not forgotten that the plant started new, which takes more "
            "events than a run can have. It cannot estimate",
            HEAVY: f"the tail of {heavy} is too heavy, so no interval can be trusted for",
        }

    def remarks(self) -> list[str]:
        return ["The plant was simulated from its units."]


def lives_of(
    failed: np.ndarray, starts: np.ndarray, ends: np.ndarray, deaths: np.ndarray
) -> np.ndarray:
    """The columns of `Batch.lives`, from the time of each run's first failure and its window."""
    alive = np.clip(failed, starts, ends) - starts
    return np.column_stack([np.minimum(failed, starts), failed > starts, alive, deaths])


def _error(values: np.ndarray) -> float:
    return float(values.std(ddof=1)) / math.sqrt(len(values))
