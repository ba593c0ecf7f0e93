"""The likelihood of durations under a law.

One that ended at t gives the density f(t); one that was cut short, the survival S(t); one that
ended between two looks, S(lower) − S(upper). If it was watched only from the age a, that is divided
by S(a).
"""

from collections.abc import Mapping

import numpy as np
from scipy import special

from rpgt.estimation.likelihood.estimated import logarithm
from rpgt.formats.records.lives import Lives
from rpgt.laws.law import Law
from rpgt.laws.named import Exponential, Lognormal, Weibull
from rpgt.numerics.arithmetic import FLOATS, TINY, Number

_BINS = 40  # of a rough likelihood, for each kind of record


def bound(law: Law, values: Mapping[str, Number]) -> Law:
    return law.bind(lambda each: FLOATS.convert(FLOATS.evaluate(each, values)), FLOATS)


def log_survival(law: Law, times: np.ndarray) -> np.ndarray:
    """The usual laws have it in closed form, which is quick and cannot underflow."""
    if isinstance(law, Exponential):
        return -law.values["rate"] * times
    if isinstance(law, Weibull):
        shape, scale = law.shape_and_scale()
        return -np.exp(shape * (np.log(times) - np.log(scale)))
    if isinstance(law, Lognormal):
        return special.log_ndtr((law.values["mu"] - np.log(times)) / law.values["sigma"])
    return logarithm(law.survival(times))


def log_density(law: Law, times: np.ndarray) -> np.ndarray:
    """For a law of steps, the probability of that step."""
    if isinstance(law, Exponential):
        return logarithm(law.values["rate"]) - law.values["rate"] * times
    if isinstance(law, Weibull):
        shape, scale = law.shape_and_scale()
        log_hazard = shape * ((logs := np.log(times)) - np.log(scale))
        return log_hazard - np.exp(log_hazard) + np.log(shape) - logs
    if isinstance(law, Lognormal):
        scores = ((logs := np.log(times)) - law.values["mu"]) / law.values["sigma"]
        return -(scores**2) / 2 - logs - np.log(law.values["sigma"] * np.sqrt(2 * np.pi))
    return log_between(law, times - 1, times) if law.discrete else logarithm(law.density(times))


def log_between(law: Law, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    """From the tail that is small there, so that a rare early failure keeps its digits."""
    has_lower = lower > 0
    lower = np.where(has_lower, lower, upper)
    before = np.where(has_lower, law.distribution(lower), 0)
    early, late = law.distribution(upper) - before, law.survival(lower) - law.survival(upper)
    return logarithm(np.maximum(np.where(before < 0.5, early, late), 0))


class Durations:
    """Like records are taken together. Those that ended come first, then those cut short, and
    then those in an interval.
    """

    def __init__(self, lives: Lives) -> None:
        kinds = np.select([lives.lower == lives.upper, np.isinf(lives.upper)], [0, 1], 2)
        keys = np.array([lives.entries, lives.upper, lives.lower, kinds])
        order = np.lexsort(keys[(keys != keys[:, :1]).any(1) | [False, False, True, False]])
        keys = keys[:, order]
        is_new = np.append(True, (keys[:, 1:] != keys[:, :-1]).any(0))[: len(order)]
        self.entries, self.upper, self.lower, self._kinds = keys[:, is_new]
        self.counts = np.bincount(np.cumsum(is_new) - 1, lives.counts[order])
        self.is_ended, self.is_cut, self.is_between = (self._kinds == k for k in range(3))
        self.ended, self.cut = self.lower[self.is_ended], self.lower[self.is_cut]
        self.late = np.flatnonzero(self.entries > 0)
        self.events = int(self.counts[~self.is_cut].sum())

    def __len__(self) -> int:
        return len(self.counts)

    def terms(self, law: Law) -> np.ndarray:
        """The log-likelihood of each record, under a law whose arguments may be columns."""
        parts = []
        if len(self.ended):
            parts.append(log_density(law, self.ended))
        if len(self.cut):
            parts.append(log_survival(law, self.cut))
        if self.is_between.any():
            parts.append(log_between(law, self.lower[self.is_between], self.upper[self.is_between]))
        terms = np.concatenate(parts, axis=-1)
        if len(self.late):
            entered = log_survival(law, self.entries[self.late])
            # Where the survival has underflowed, the quotient would seem to be 1.
            terms[..., self.late] -= np.where(entered > np.log(TINY) / 2, entered, np.nan)
        return terms

    def total(self, law: Law, weights: np.ndarray | None = None) -> Number:
        terms = self.terms(law)
        return terms @ self.counts if weights is None else (terms * weights).sum(-1)

    def random_weights(self, count: int, random: np.random.Generator) -> np.ndarray:
        """Each single record gets an exponential weight, so like ones get a gamma weight."""
        return random.gamma(self.counts, size=(count, len(self)))

    def rough(self, bins: int = _BINS) -> "Durations":
        """Records in one bin stand at their mean."""
        if len(self) <= 3 * bins:
            return self
        finite = np.where(self.is_cut, 0, self.upper)
        key = self._kinds
        for times, count in ((self.lower, bins), (finite, bins), (self.entries, bins // 8)):
            key = key * (count + 2) + binned(times, count)
        group = np.unique(key, return_inverse=True)[1]
        counts = np.bincount(group, self.counts)
        columns = self.lower, self.upper, self.entries
        lower, upper, entries = [
            np.bincount(group, each * self.counts) / counts for each in columns
        ]
        return Durations(Lives(lower, upper, entries, counts))


def binned(times: np.ndarray, count: int) -> np.ndarray:
    """Each time's bin, from 1 on, in even ratios. The bin of 0 is 0."""
    if not (is_positive := times > 0).any():
        return np.zeros(len(times))
    logs = np.log(np.where(is_positive, times, times.max()))
    return np.where(is_positive, 1 + np.floor(count * (logs - logs.min()) / (np.ptp(logs) or 1)), 0)
