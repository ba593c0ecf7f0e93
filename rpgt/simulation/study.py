"""What every way to simulate the long run has in common: from replications to intervals.

A long-run measure is the mean, over the replications, of a time average after a warm-up. Measures
that are made of several such means get their intervals by the delta method.

S. Asmussen and P. W. Glynn, Stochastic Simulation: Algorithms and Analysis, Springer, 2007,
chapters III and IV.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Hashable, Mapping
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np

from rpgt.core.errors import AccuracyWarning, listing, warn
from rpgt.model.definition import Model
from rpgt.model.measures import MEAN_TIMES, complete, own_measure, rewards
from rpgt.model.values import Values
from rpgt.simulation.intervals import BATCH, Estimate

Seed = np.random.SeedSequence

REPLICATIONS = 8192
USUAL_EVENTS = 3e7  # long runs are fewer, to stay near this
ENOUGH = 100  # replications that saw an event, for the normal approximation to hold
SELDOM = 20  # entries into a state
FEW, SHORT, HEAVY = "too few failures", "runs too short", "tail too heavy"
UNEVEN, UNFORCED = "weights too uneven", "a way cannot be forced"
DIVIDED = "no steady rate of failure"
_SAME = 1e-11  # time averages that differ by this share are equal, but for rounding
_NUDGE = 1e-2  # of an error, for the delta method; less would be lost beside an availability


class Mtsf(NamedTuple):
    value: float
    error: float = 0.0  # the standard error
    reason: str = ""  # why that cannot be trusted, if it cannot


class Means(NamedTuple):
    """`errors` are independent directions in which the rewards may be off, each a standard error
    long. `reasons` says for each reward why it cannot be trusted, if it cannot.
    """

    values: np.ndarray
    errors: np.ndarray
    reasons: list[str]


class Study(ABC):
    """One way to simulate one model.

    Attributes:
        model, names: what has the measures, and the names of the rewards.
        replications, batch_size: how many to start with, and how many of them share a seed.
        effort: what an event costs, as a multiple of a plain one.
        seems_rare: whether the pilot says that the replications will see too few failures.
        precision: what it aims at for the failures, where the user has named none.
    """

    model: Model
    names: list[str]
    replications: int
    batch_size = BATCH
    effort = 1.0
    seems_rare = False
    precision: float | None = None

    @abstractmethod
    def batch(self, count: int, first: Seed, second: Seed) -> Any:
        """So many replications of the long run and of the life. It has their number of `events`."""

    @abstractmethod
    def means(self, batches: list[Any], score: float) -> Means: ...

    @abstractmethod
    def mtsf(self, batches: list[Any], score: float) -> Mtsf: ...

    @abstractmethod
    def present_values(self, count: int, seed: Seed) -> tuple[np.ndarray, int]:
        """That of each of so many runs, and the number of events."""

    @abstractmethod
    def runs_for_value(self) -> float:
        """How many runs for the present value cost what one replication does."""

    @abstractmethod
    def openings(self) -> dict[str, str]:
        """For each reason, how its warning begins. The names of the measures follow."""

    @abstractmethod
    def remarks(self) -> list[str]: ...

    def unseen(self, batches: list[Any]) -> tuple[list[Hashable], list[str]]:
        """The recurrent states that were never reached, and their clocks that never ran out."""
        return [], []

    def unseen_worth(self, estimates: Mapping[str, Estimate], runs: int) -> float:
        """What the events that so many runs for the present value seldom meet would add to it."""
        assert self.model.discount is not None
        values = Values(self.model)
        discount = float(values(self.model.discount))
        found = {name: each.value for name, each in estimates.items()}
        counts = (name for name, each in rewards(self.model).items() if not each.states)
        without = {n: 0.0 for n in counts if n in found and found[n] * runs < SELDOM * discount}
        if "failure_frequency" in without:
            without |= {"availability": 1.0, "unavailability": 0.0}
        return (
            float(abs(found["profit"] - own_measure(values, "profit", found | without))) / discount
        )

    def warn(self, reasons: Mapping[str, str]) -> None:
        """One warning for each reason why some estimates are not enough."""
        openings = {
            FEW: "the simulation saw too few failures to estimate",
            DIVIDED: "the rate of failure hangs on a turn that the system takes early and for "
            "good, so runs that end before it fails cannot estimate",
        } | self.openings()
        for reason, opening in openings.items():
            if measures := [name for name in reasons if reasons[name] == reason]:
                warn(f"{opening} {listing(measures)}", AccuracyWarning)

    def estimates(
        self, batches: list[Any], confidence: float
    ) -> tuple[dict[str, Estimate], dict[str, str]]:
        """Each measure with its interval, and the reason for each that spans all values."""
        model, score = self.model, NormalDist().inv_cdf((1 + confidence) / 2)
        means, mtsf, values = self.means(batches, score), self.mtsf(batches, score), Values(model)
        reasons = {"mtsf": mtsf.reason} | dict(zip(self.names, means.reasons, strict=True))
        made_of = MEAN_TIMES | {name: each.names for name, each in model.formulas.items()}
        for name, parts in made_of.items():
            reasons[name] = max((reasons.get(part or "", "") for part in parts), default="")

        def measures(means: np.ndarray, mtsf: float) -> dict[str, float]:
            rates = dict(zip(self.names, np.maximum(means, 0).tolist(), strict=True))
            return complete(values, rates, float(mtsf))

        # The delta method: move the means a little along each independent direction of their error.
        moved = [measures(means.values + _NUDGE * way, mtsf.value) for way in means.errors]
        moved.append(measures(means.values, mtsf.value + _NUDGE * mtsf.error))
        shares = {name for name, reward in rewards(model).items() if reward.states}
        shares |= {"availability", "unavailability", "busy"}
        estimates = {}
        for name, value in measures(means.values, mtsf.value).items():
            floor = -math.inf if name in model.stated else 0.0
            ceiling = 1.0 if name in shares else math.inf
            changes = (each[name] - value for each in moved if each[name] != value)
            half = math.inf if reasons[name] else score * math.hypot(*changes) / _NUDGE
            low = floor if reasons[name] else max(value - half, floor)
            estimates[name] = Estimate(value, low, min(value + half, ceiling), not reasons[name])
        return estimates, {name: reasons[name] for name in estimates if reasons[name]}


def spread_of(samples: np.ndarray) -> np.ndarray:
    """Independent directions in which the means of the columns may be off."""
    count = len(samples)
    triangle = np.asarray(np.linalg.qr(samples - samples.mean(0), mode="r"))
    return triangle / math.sqrt(count * (count - 1))


def outliers(samples: np.ndarray, score: float) -> np.ndarray:
    """More such directions, where a few replications make all the spread of a column.

    The furthest of them, seen once, may yet be due about score² times.
    """
    deviations = samples - samples.mean(0)
    largest = np.abs(deviations).max(0)
    squares = (deviations / np.where(largest > 0, largest, 1)) ** 2
    is_uneven = (largest > _SAME * samples.mean(0)) & (squares.sum(0) < SELDOM / 4)
    rows = np.unique(squares.argmax(0)[is_uneven])
    is_furthest = is_uneven & (squares[rows] == 1)
    return deviations[rows] * is_furthest * score / len(samples)


def untypical(samples: np.ndarray) -> np.ndarray:
    """For each reward, the number of replications that saw something happen to it."""
    typical = np.median(samples, axis=0)
    return (np.abs(samples - typical) > _SAME * typical).sum(0)
