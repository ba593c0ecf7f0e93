"""What a fit and a calibration share: a likelihood, its peak, and the intervals from that."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from rpgt.core.errors import ModelError
from rpgt.estimation.likelihood.peak import Peak, highest_peak, starts_about
from rpgt.estimation.likelihood.unknowns import Kind, Unknowns, position_of, value_at
from rpgt.numerics.arithmetic import TINY, Number

FEW_EVENTS = 5  # with fewer, no interval is to be trusted
_TERMS = 100_000  # of likelihoods at a time, which stay in the processor's cache
_NUDGE = 1e-4  # standard errors, for a slope

Resample = dict[Any, np.ndarray]  # each array has a row for each bootstrap sample


class Interval(NamedTuple):
    value: float
    low: float
    high: float


def check_confidence(confidence: float) -> float:
    """Gives the normal score of an interval's upper end."""
    if not 0 < confidence < 1:
        raise ModelError("the confidence must be between 0 and 1, as 0.95")
    return float(special.ndtri((1 + confidence) / 2))


def six_digits(value: float) -> float:
    return float(f"{value:.6g}")


def logarithm(probability: Number) -> Number:
    """Finite at 0, so that a search can leave such a point; NaN below it."""
    return np.log(np.where(probability == 0, TINY, probability))


class Evidence:
    """Records, as the terms of a log-likelihood in named values."""

    size: int  # how many terms there are

    def loglikelihood(self, values: Mapping[str, Number], resample: Resample) -> Number:
        """For values that are numbers or columns. An empty resample is the records themselves."""
        raise NotImplementedError

    def resample(self, count: int, random: np.random.Generator) -> Resample:
        """So many bootstrap samples, each with random weights of mean 1."""
        raise NotImplementedError

    def rough(self) -> "Evidence":
        """The same with like times put into bins, for a quick search."""
        raise NotImplementedError


class Estimated:
    """What `uncertainty` needs of a fit or a calibration."""

    evidence: Evidence
    unknowns: Unknowns
    peak: Peak
    confidence: float
    parameters: dict[str, Interval]
    events: int  # the fewest on which any of its laws rests
    held: Mapping[str, float] = {}  # the values that are not unknown

    @property
    def kinds(self) -> Mapping[str, Kind]:
        return self.unknowns.kinds

    def batches(self, count: int, evidence: Evidence | None = None) -> Iterator[slice]:
        size = max(_TERMS // max((evidence or self.evidence).size, 1), 1)
        return (slice(first, min(first + size, count)) for first in range(0, count, size))

    def likelihood(
        self, rows: np.ndarray, resample: Resample | None = None, evidence: Evidence | None = None
    ) -> np.ndarray:
        """The log-likelihood at each row of positions."""
        heights = np.empty(len(rows))
        for part in self.batches(len(rows), evidence):
            values = {**self.held, **self.unknowns.values_at(rows[part, None])}
            own = {key: each[part] for key, each in (resample or {}).items()}
            heights[part] = (evidence or self.evidence).loglikelihood(values, own)
        return heights

    def resample(self, count: int, random: np.random.Generator) -> tuple[Resample, bool]:
        """So many bootstrap samples, and whether they were drawn from the fitted law."""
        return self.evidence.resample(count, random), False

    def find_peak(self, guess: Mapping[str, float]) -> Peak:
        binned = self.evidence.rough()

        def rough(rows: np.ndarray) -> np.ndarray:
            return self.likelihood(rows, evidence=binned)

        scales = np.array([self.kinds[name] == "positive" for name in self.unknowns.moved], float)
        starts = starts_about(rough, self.unknowns.start_at(guess), scales)
        return highest_peak(self.likelihood, rough, starts)

    def reach_bound(self, axis: int) -> None:
        """Put an unknown at its very bound, in place of the far position that stood for it."""
        self.peak.position[axis] *= np.inf

    @property
    def at_bound(self) -> list[str]:
        return [self.unknowns.moved[each.axis] for each in self.peak.bounds]

    def intervals(self) -> dict[str, Interval]:
        """Wald's, on the scale without bounds.

        From a bound the interval reaches to where the records have become 1 − confidence times as
        likely. If no event was seen, that is the exact one-sided limit: 3/T at 95%.
        """
        position, root = self.peak.position.copy(), self.peak.root
        for bound in self.peak.bounds:
            position[bound.axis] = bound.side * np.inf
        ends = np.tile(position, (len(self.peak.bounds), 1))
        for row, bound in zip(ends, self.peak.bounds, strict=True):
            drop = -np.log1p(-self.confidence)
            is_reached = drop <= bound.drops[-1]
            row[bound.axis] = bound.rows_at(drop)[bound.axis] if is_reached else -row[bound.axis]
        steps = _NUDGE * root.T
        values, up, down, ending = (
            self.unknowns.values_at(rows)
            for rows in (position, position + steps, position - steps, ends)
        )
        found = {}
        for name, kind in self.kinds.items():
            with np.errstate(all="ignore"):
                slopes = (position_of(kind, up[name]) - position_of(kind, down[name])) / 2 / _NUDGE
                half = check_confidence(self.confidence) * np.linalg.norm(np.nan_to_num(slopes))
                wald = value_at(kind, position_of(kind, values[name]) + np.array([-half, half]))
            span = [*wald, *ending[name]]
            found[name] = Interval(*map(float, (values[name], min(span), max(span))))
        return found

    def bounds_in_words(self, called: Mapping[str, str] | None = None) -> list[str]:
        """A sentence on each estimate that is at a bound. `called` has other names for them."""
        said = []
        for name in self.at_bound if self.kinds else ():
            value, low, high = self.parameters[name]
            limit = (
                f"below {high:.3g}"
                if value == low or value - low < high - value
                else f"above {low:.3g}"
            )
            said.append(
                f"The estimate of {(called or {}).get(name, name)} is at its bound, {value:.6g}: "
                f"the records show only that it is {limit}."
            )
        return said
