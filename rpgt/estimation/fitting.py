"""`fit`: a law from times that may be cut short, or watched only from some age."""

import math
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from rpgt.core.boundary import public
from rpgt.core.errors import ModelError, warn
from rpgt.core.results import Result, Table, display
from rpgt.estimation.families import RANKED, Family, family_of
from rpgt.estimation.likelihood import (
    Durations,
    Estimated,
    FlatError,
    Interval,
    bound,
    check_confidence,
    maximum,
    position_of,
    values_at,
)
from rpgt.formats.tables.records import read_times
from rpgt.laws.law import Law
from rpgt.laws.named import Uniform
from rpgt.numerics.arithmetic import TINY
from rpgt.numerics.expression import parse

FEW_EVENTS = 5  # with fewer, no interval is to be trusted


class Sample(NamedTuple):
    times: np.ndarray
    censored: np.ndarray
    entries: np.ndarray

    @property
    def durations(self) -> Durations:
        late = self.entries[self.entries > 0]
        return Durations(self.times[~self.censored], self.times[self.censored], late)

    def product_limit(self) -> tuple[np.ndarray, np.ndarray]:
        """Kaplan and Meier's survival just after each time of failure."""
        times, failures = np.unique(self.times[~self.censored], return_counts=True)
        entered, left = (
            np.searchsorted(np.sort(each), times) for each in (self.entries, self.times)
        )
        return times, np.cumprod(1 - failures / (entered - left))


class Fit(Result, Estimated):
    """A fitted `law`, its `parameters` with intervals, `loglikelihood`, `aic` and `distance`.

    The distance is Kolmogorov's: the widest gap between the law and the records' own survival
    curve. `ranking` has every fit that was tried, the best first.
    """

    def __init__(self, sample: Sample, family: Family, confidence: float) -> None:
        self.sample, self.template, self.kinds = sample, family.law, family.kinds
        self.confidence, self.ranking, self.remarks = confidence, [self], list[str]()
        self._durations = sample.durations
        self.records, self.events = len(sample.times), len(self._durations.ended)
        self.parameters: dict[str, Interval] = {}
        if family.kinds:
            start = [position_of(family.kinds[name], each) for name, each in family.guess.items()]
            self.peak = maximum(self.likelihood, np.array(start))
            self.parameters = self.peak.intervals(self.kinds, check_confidence(confidence))

    def law_in(self, texts: Mapping[str, str]) -> Law:
        """The law with each unknown replaced by a name or a number."""
        return self.template.mapped(
            lambda each: parse(re.sub(r"\w+", lambda m: texts.get(m[0], m[0]), each.text))
        )

    @property
    def law(self) -> Law:
        return self.law_in({name: repr(each.value) for name, each in self.parameters.items()})

    @property
    def loglikelihood(self) -> float:
        with np.errstate(all="ignore"):
            return float(sum(each.sum() for each in self._durations.terms(self.law)))

    @property
    def aic(self) -> float:
        return 2 * len(self.parameters) - 2 * self.loglikelihood

    def survival(self, times: np.ndarray) -> np.ndarray:
        """The law's, given survival to the age at which the first record begins."""
        law, first = self.law, self.sample.entries.min()
        return law.survival(times) / (law.survival(first) if first else 1)

    @property
    def distance(self) -> float:
        times, after = self.sample.product_limit()
        before = self.survival(times - self.template.discrete) - np.append(1, after[:-1])
        return float(np.abs([self.survival(times) - after, before]).max())

    def likelihood(self, rows: np.ndarray, resample: Any = None) -> np.ndarray:
        law = bound(self.template, values_at(self.kinds, rows[:, None]))
        durations, weights = resample or (self._durations, (1, 1, 1))
        pairs = zip(weights, durations.terms(law), strict=True)
        return sum(((w * term).sum(-1) for w, term in pairs), np.zeros(len(rows)))

    def resample(self, count: int, random: np.random.Generator) -> tuple[Any, bool]:
        """From the law if the records are complete, and else by a random weight on each."""
        cut, late = self.sample.censored, self.sample.entries > 0
        if cut.any() or late.any():
            weights = random.standard_exponential((count, self.records))
            return (self._durations, [weights[:, each] for each in (~cut, cut, late)]), False
        times = self.law.sample(count * self.records, random).reshape(count, -1)
        return (self._durations._replace(ended=times), (1, 1, 1)), True

    def tables(self) -> list[Table]:
        """The arguments, and every law that was tried."""
        rows = [(name, *map(six_digits, each)) for name, each in self.parameters.items()]
        note = (
            f"{100 * self.confidence:g}% intervals, "
            f"from {self.events:,} ended times of {self.records:,}."
        )
        ranking = [
            (
                each.template.family,
                *map(six_digits, (each.loglikelihood, each.aic)),
                round(each.distance, 4),
            )
            for each in self.ranking
        ]
        return [
            Table(
                f"Fit of the {self.template.family} law",
                ("argument", "value", "low", "high"),
                rows,
                note,
            ),
            Table(
                "Goodness of fit",
                ("law", "log-likelihood", "AIC", "distance"),
                ranking,
                " ".join(self.remarks),
            ),
        ]

    @public
    def plot(self, ax: Any = None) -> Any:
        """The records and the law on Weibull probability paper. Gives the axes."""
        return display().plot_fit(self, ax)


def six_digits(value: float) -> float:
    return float(f"{value:.6g}")


@public
def fit(
    times: Any,
    law: str | None = None,
    censored: Any = None,
    entry: Any = None,
    *,
    confidence: float = 0.95,
) -> Fit:
    """Fit a law by maximum likelihood.

    Args:
        times: the times, or a table file with them and perhaps the columns `censored` and `entry`.
        law: a name such as "weibull"; by default the best by AIC of the usual laws.
        censored: true where the time was cut short.
        entry: the age at which watching began.

    >>> found = rpgt.fit([2, 3, 5, 8, 12, 20], "exponential", censored=[0, 0, 0, 0, 0, 1])
    >>> round(found.parameters["rate"].value, 6)
    0.1
    """
    check_confidence(confidence)
    if isinstance(times, str | Path):
        times, *from_file = read_times(times)
        censored, entry = (
            b if a is None else a for a, b in zip((censored, entry), from_file, strict=True)
        )
    sample = _checked(times, censored, entry)
    fits, remarks = [], []
    for name in RANKED if law is None else [law.strip().lower()]:
        try:
            fits.append(_fit_of(sample, name, confidence))
        except ModelError as error:
            if law is not None:
                raise
            remarks.append(f"Left out: {error}")
    best, *_ = fits = sorted(fits, key=lambda each: each.aic)
    best.ranking, best.remarks = fits, remarks
    if best.events < FEW_EVENTS:
        warn(f"only {best.events} of the times ended, so the fit and its intervals are rough")
    elif law is None and not np.ptp(sample.durations.ended):
        warn("the times that ended are all equal. A fixed delay may suit them better.")
    return best


def _checked(times: Any, censored: Any, entry: Any) -> Sample:
    """The records as arrays; the first that cannot be right is named."""
    columns: list[np.ndarray] = []
    for name, given in (("times", times), ("censored", censored), ("entry", entry)):
        try:
            column = (
                np.zeros_like(columns[0]) if given is None and columns else np.asarray(given, float)
            )
        except (TypeError, ValueError):
            raise ModelError(f"{name} must be a list of numbers") from None
        if column.ndim != 1 or (columns and len(column) != len(columns[0])):
            raise ModelError(f"{name} must be a flat list, with one item for each record")
        columns.append(column)
    times, censored, entry = columns
    for right, problem in (
        (np.isfinite(times) & (times > 0), "the time must be a positive number"),
        ((censored == 0) | (censored == 1), "censored must be true or false"),
        (
            (entry >= 0) & (entry < times + censored * np.spacing(times)),
            "the entry must be from 0 to before the time",
        ),
    ):
        if not right.all():
            raise ModelError(f"record {right.argmin() + 1}: {problem}")
    if censored.all():
        raise ModelError("none of the times ended, so no law can be fitted")
    return Sample(times, censored == 1, entry)


def _fit_of(sample: Sample, name: str, confidence: float) -> Fit:
    """One family's fit, or the reason why it has none."""
    ended = sample.durations.ended
    if name == "deterministic":
        raise ModelError("a fixed delay needs no fit: it is the time itself")
    family = family_of(
        {"erlang": "gamma", "uniform": "gamma"}.get(name, name),
        (sample.times - sample.entries).sum() / len(ended),
        ended,
    )
    if len(ended) < len(family.kinds):
        raise ModelError(
            f"{name} needs at least {len(family.kinds)} times that ended, not {len(ended)}."
        )
    if len(family.kinds) > 1 and not np.ptp(ended):
        raise ModelError(f"the times that ended are all equal, so {name} has no spread to fit.")
    if family.law.discrete and np.any(sample.times % 1):
        raise ModelError(f"{name} is a law of steps, so the times must be whole numbers.")
    if name == "uniform":
        return _uniform(sample, confidence)
    try:
        found = Fit(sample, family, confidence)
    except FlatError as flat:
        argument = list(family.kinds)[flat.along[0]]
        raise ModelError(
            f"these records do not fix the {argument} of {name}: it runs off to a bound."
        ) from None
    law = found.law
    with np.errstate(all="ignore"):
        if min(each.min(initial=0) for each in sample.durations.terms(law)[:2]) <= math.log(TINY):
            raise ModelError(f"some of these times are all but impossible under {name}.")
    return _erlang(found) if name == "erlang" else found


def _erlang(gamma: Fit) -> Fit:
    """The better of the whole shapes beside the gamma law's. The rate's interval is given it."""
    shape, fits = gamma.parameters["shape"], []
    for whole in {max(math.floor(shape.value), 1), math.ceil(shape.value)}:
        guess = {"rate": whole / gamma.law.mean()}
        family = Family(Law.of(f"erlang({whole}, rate)"), guess, {"rate": "positive"})
        fits.append(found := Fit(gamma.sample, family, gamma.confidence))
        ends = Interval(whole, max(math.floor(shape.low), 1), math.ceil(shape.high))
        found.parameters = {"shape": ends, **found.parameters}
    return min(fits, key=lambda each: each.aic)


def _uniform(sample: Sample, confidence: float) -> Fit:
    """The least and the greatest time. Each end lies beyond by a known share of their range."""
    if sample.censored.any() or sample.entries.any():
        raise ModelError("uniform is fitted to complete records only")
    low, high = float(sample.times.min()), float(sample.times.max())
    beyond = (high - low) * ((1 - confidence) ** (-1 / (len(sample.times) - 1)) - 1)
    found = Fit(sample, Family(Uniform("low", "high"), {}, {}), confidence)
    found.parameters = {
        "low": Interval(low, max(low - beyond, 0), low),
        "high": Interval(high, high, high + beyond),
    }
    return found
