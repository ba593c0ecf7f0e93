"""`fit`: a law from times that may be cut short, known only between two looks, or watched late."""

import math
import re
from collections.abc import Mapping
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np

from rpgt.core.boundary import public
from rpgt.core.errors import ModelError, holding_warnings, warn
from rpgt.core.results import Result, Table, display
from rpgt.estimation.durations import Durations, bound, log_density
from rpgt.estimation.families import RANKED, Family, family_of
from rpgt.estimation.likelihood.estimated import (
    FEW_EVENTS,
    Estimated,
    Evidence,
    Interval,
    Resample,
    check_confidence,
    six_digits,
)
from rpgt.estimation.likelihood.peak import FlatError, ImpossibleError
from rpgt.estimation.likelihood.unknowns import Unknowns
from rpgt.estimation.survival_curve import SurvivalCurve, survival_curve
from rpgt.formats.records.dates import Calendar
from rpgt.formats.records.lives import Lives, ReadLives, read_lives
from rpgt.laws.law import Law
from rpgt.laws.named import Uniform
from rpgt.numerics.arithmetic import TINY, Number
from rpgt.numerics.expression import parse

RATES = ("exponential", "geometric")  # the laws that are one rate, which may be at a bound
_REJECTED = 6.63  # the 99% point of χ²(1)


class _UnderLaw(Evidence):
    """Durations under a law in its unknowns. A resample has new `weights`, or new `times`."""

    def __init__(self, law: Law, durations: Durations) -> None:
        self.law, self.durations, self.size = law, durations, len(durations)

    def loglikelihood(self, values: Mapping[str, Number], resample: Resample) -> Number:
        law = bound(self.law, values)
        if "times" in resample:
            return log_density(law, resample["times"]).sum(-1)
        return self.durations.total(law, resample.get("weights"))

    def resample(self, count: int, random: np.random.Generator) -> Resample:
        return {"weights": self.durations.random_weights(count, random)}

    def rough(self) -> Evidence:
        return self if self.law.discrete else _UnderLaw(self.law, self.durations.rough())


class Fit(Result, Estimated):
    """A fitted `law`, its `parameters` with intervals, `loglikelihood`, `aic` and `distance`.

    The distance is Kolmogorov's: the widest gap between the law and the records' own survival
    curve. `ranking` has every fit that was tried, the best first, and `weights` how far the records
    favour each. `reading` says what was read.
    """

    def __init__(
        self, sample: Lives, durations: Durations, family: Family, confidence: float
    ) -> None:
        self.sample, self.durations, self.template = sample, durations, family.law
        self.evidence, self.unknowns = _UnderLaw(family.law, durations), Unknowns(family.kinds)
        self.confidence, self.ranking, self.remarks = confidence, [self], list[str]()
        self.records, self.events = int(durations.counts.sum()), durations.events
        self.parameters, self.reading = {}, ""
        self.time_unit: str | None = None
        if family.kinds:
            self.peak = self.find_peak(family.guess)
            self.parameters = self.intervals()

    def law_in(self, texts: Mapping[str, str]) -> Law:
        """The law with each unknown replaced by a name or a number."""
        return self.template.mapped(
            lambda each: parse(re.sub(r"\w+", lambda m: texts.get(m[0], m[0]), each.text))
        )

    @property
    def law(self) -> Law:
        values: dict[str, Any] = {name: each.value for name, each in self.parameters.items()}
        if self.kinds:  # a bound that the law cannot have has a far value in its place
            values |= self.unknowns.values_at(self.peak.position)
        texts = {
            name: repr(each if type(each) is int else float(each)) for name, each in values.items()
        }
        return self.law_in(texts)

    @property
    def extent(self) -> str:
        """How many times there are, in which unit, and how many of each kind."""
        counts = self.durations.counts
        kinds = {
            "censored": counts[self.durations.is_cut].sum(),
            "known only within an interval": counts[self.durations.is_between].sum(),
            "watched only from some age": counts[self.durations.late].sum(),
        }
        odd = ", ".join(f"{count:,.0f} {kind}" for kind, count in kinds.items() if count)
        unit = f" in {self.time_unit}" if self.time_unit else ""
        return f"{self.records:,} times{unit}" + (f" ({self.events:,} ended; {odd})" if odd else "")

    @property
    def summary(self) -> str:
        """The law in six digits, and what was read."""
        law = self.law_in({name: f"{each.value:.6g}" for name, each in self.parameters.items()})
        return f"{law}. {self.reading}"

    @cached_property
    def loglikelihood(self) -> float:
        with np.errstate(all="ignore"):
            return float(self.durations.total(self.law))

    @property
    def aic(self) -> float:
        return 2 * len(self.parameters) - 2 * self.loglikelihood

    @property
    def weights(self) -> dict[str, float]:
        """Akaike's weight of each law: exp(−AIC/2), scaled to a sum of 1."""
        own = np.exp([(self.aic - each.aic) / 2 for each in self.ranking])
        families = (each.template.family for each in self.ranking)
        return dict(zip(families, map(float, own / own.sum()), strict=True))

    @cached_property
    def curve(self) -> SurvivalCurve:
        """The records' own survival."""
        return survival_curve(self.durations)

    def survival(self, times: np.ndarray) -> np.ndarray:
        """The law's, given survival to the age at which the first record begins."""
        law, first = self.law, self.durations.entries.min()
        with np.errstate(all="ignore"):
            later = law.survival(times) / (law.survival(first) if first else 1)
        return np.where(times > first, later, 1)

    def distance_from(self, curve: SurvivalCurve) -> float:
        starts = np.minimum(curve.starts, curve.ends - self.template.discrete)
        gaps = [self.survival(curve.ends) - curve.after, self.survival(starts) - curve.before]
        return float(np.abs(gaps).max(initial=0))

    @property
    def distance(self) -> float:
        return self.distance_from(self.curve) if self.events else 0.0

    def resample(self, count: int, random: np.random.Generator) -> tuple[Resample, bool]:
        """From the law if the records are complete, and else by a random weight on each."""
        if len(self.durations.late) or not self.durations.is_ended.all():
            return super().resample(count, random)
        return {"times": self.law.sample(count * self.records, random).reshape(count, -1)}, True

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
                round(each.distance_from(self.curve), 4) if self.events else 0,
                round(weight, 3),
            )
            for each, weight in zip(self.ranking, self.weights.values(), strict=True)
        ]
        shown = 5 if len(ranking) > 1 else 4
        return [
            Table(
                f"Fit of the {self.template.family} law",
                ("argument", "value", "low", "high"),
                rows,
                " ".join([note, *self.bounds_in_words()]),
            ),
            Table(
                "Goodness of fit",
                ("law", "log-likelihood", "AIC", "distance", "weight")[:shown],
                [row[:shown] for row in ranking],
                " ".join(self.remarks),
            ),
        ]

    @public
    def plot(self, ax: Any = None) -> Any:
        """The records and the law on Weibull probability paper. Gives the axes."""
        return display().plot_fit(self, ax)


@public
def fit(
    times: Any,
    law: str | None = None,
    censored: Any = None,
    entry: Any = None,
    *,
    counts: Any = None,
    upper: Any = None,
    time_unit: str | None = None,
    columns: Mapping[str, str | None] | None = None,
    day_first: bool | None = None,
    year_first: bool = False,
    confidence: float = 0.95,
    encoding: str | None = None,
) -> Fit:
    """Fit a law by maximum likelihood.

    Args:
        times: the times; or a table of them, as a file, a DataFrame or a mapping of columns. With a
            table, each of the next lists may be a heading.
        law: a name such as "weibull"; by default the best by AIC of the usual laws.
        censored: true where the time was cut short; or Failed, Censored, Left, Interval.
        entry: the age at which watching began.
        counts: how many units each record stands for.
        upper: makes `times` the lower ends of intervals: 0 if it failed before the first look. An
            upper end is infinite if it had not failed.
        time_unit: the unit wanted, such as "hours", for durations such as 1:30:00 and for dates.
        columns: role → heading, for the roles time, event, censored, entry, count, lower, upper,
            unit, start and end. Those that are not named are known by their headings.
        day_first, year_first: how dates are written, if they do not show it.

    >>> found = rpgt.fit([2, 3, 5, 8, 12, 20], "exponential", censored=[0, 0, 0, 0, 0, 1])
    >>> round(found.parameters["rate"].value, 6)
    0.1
    """
    beside = {"censored": censored, "entry": entry, "count": counts, "upper": upper}
    calendar = Calendar(time_unit, day_first, year_first)
    return fit_of_lives(read_lives(times, beside, columns, calendar, encoding), law, confidence)


def fit_of_lives(read: ReadLives, law: str | None, confidence: float) -> Fit:
    """The fit of this law, or the best of the usual ones."""
    check_confidence(confidence)
    sample = read.lives
    durations, fits, remarks = Durations(sample), [], []
    names = RANKED if law is None else [law.strip().lower()]
    if not durations.events and (law is None or names[0] not in RATES):
        raise ModelError(
            "none of the times ended, so no law can be fitted. The law exponential gives the "
            "highest rate that they allow."
        )
    for name in names:
        try:
            fits.append(_fit_of(sample, durations, name, confidence))
        except ModelError as error:
            if law is not None:
                raise
            remarks.append(f"Left out: {error}")
    if not fits:
        raise ModelError(f"no law fits these records. {remarks[0]}")
    best, *_ = fits = sorted(fits, key=lambda each: each.aic)
    best.ranking, best.remarks = fits, remarks
    best.reading, best.time_unit = read.reading, read.unit
    if 0 < best.events < FEW_EVENTS:
        warn(f"only {best.events} of the times ended, so the fit and its intervals are rough")
    elif law is None and _are_all_equal(durations):
        warn("the times that ended are all equal. A fixed delay may suit them better.")
    elif law is None:
        _doubt_the_choice(best)
    return best


def _doubt_the_choice(best: Fit) -> None:
    """Warn if the records cannot tell the laws apart, or if even the best is far from them."""
    if all(len(each.parameters) == 1 for each in best.ranking):
        warn(
            "these records do not fix the shape of any law, so the choice among the rest is "
            "arbitrary, and intervals from it are too short. Name the law that you believe in."
        )
    elif (
        best.durations.is_ended.all()
        and not len(best.durations.late)
        # Kolmogorov's 1% limit. A gap under a tenth may be mere rounding, and matters little.
        and best.distance > max(1.63 / best.events**0.5, 0.1)
    ):
        warn(
            f"even the best law is {best.distance:.2f} from the records, which is more than "
            "chance explains. They may be of several kinds, or coarsely rounded."
        )


def doubt_a_constant_rate(found: Fit, name: str) -> None:
    """Warn if a Weibull law beats this exponential fit by the likelihood-ratio test at 1%."""
    with suppress(ModelError):
        with holding_warnings():
            rival = _fit_of(found.sample, found.durations, "weibull", found.confidence)
        if 2 * (rival.loglikelihood - found.loglikelihood) > _REJECTED:
            warn(
                f"{name} takes a constant rate, but the records speak against one: a Weibull law "
                f"of shape {rival.parameters['shape'].value:.2g} fits them far better. Give the "
                "fit to a clock, which takes any law."
            )


def _are_all_equal(durations: Durations) -> bool:
    """Whether every failure is at one time, which no unit has outlived."""
    ended = durations.ended
    return len(ended) > 0 and all((durations.lower <= ended[0]) & (ended[0] <= durations.upper))


def _fit_of(sample: Lives, durations: Durations, name: str, confidence: float) -> Fit:
    """One family's fit, or the reason why it has none."""
    if name == "deterministic":
        raise ModelError("a fixed delay needs no fit: it is the time itself")
    family = family_of({"erlang": "gamma", "uniform": "gamma"}.get(name, name), durations)
    if name not in RATES and durations.events < len(family.kinds):
        raise ModelError(
            f"{name} needs at least {len(family.kinds)} times that ended, not {durations.events}."
        )
    if len(family.kinds) > 1 and _are_all_equal(durations):
        raise ModelError(f"the times that ended are all equal, so {name} has no spread to fit.")
    if family.law.discrete and np.any(np.append(sample.lower, sample.times) % 1):
        raise ModelError(f"{name} is a law of steps, so the times must be whole numbers.")
    if name == "uniform":
        return _uniform(sample, durations, confidence)
    impossible = ModelError(f"some of these times are all but impossible under {name}.")
    try:
        found = Fit(sample, durations, family, confidence)
        runs_off = [] if name in RATES else found.at_bound
    except FlatError as flat:
        runs_off = [list(family.kinds)[flat.along[0]]]
    except ImpossibleError:
        raise impossible from None
    if runs_off:
        raise ModelError(
            f"these records do not fix the {runs_off[0]} of {name}: it runs off to a bound."
        )
    if name == "exponential" and not durations.events:
        found.reach_bound(0)
    with np.errstate(all="ignore"):
        if np.any(durations.terms(found.law) == math.log(TINY)):
            raise impossible
    return _erlang(found) if name == "erlang" else found


def _erlang(gamma: Fit) -> Fit:
    """The better of the whole shapes beside the gamma law's, with no shorter intervals than it."""
    shape, fits = gamma.parameters["shape"], []
    for whole in {max(math.floor(shape.value), 1), math.ceil(shape.value)}:
        guess = {"rate": whole / gamma.law.mean()}
        family = Family(Law.of(f"erlang({whole}, rate)"), guess, {"rate": "positive"})
        fits.append(found := Fit(gamma.sample, gamma.durations, family, gamma.confidence))
        ends = Interval(whole, max(math.floor(shape.low), 1), math.ceil(shape.high))
        value, low, high = found.parameters["rate"]
        _, lowest, highest = gamma.parameters["rate"]
        found.parameters = {
            "shape": ends,
            "rate": Interval(value, min(low, lowest), max(high, highest)),
        }
    return min(fits, key=lambda each: each.aic)


def _uniform(sample: Lives, durations: Durations, confidence: float) -> Fit:
    """The least and the greatest time. Each end lies beyond by a known share of their range."""
    if len(durations.late) or not durations.is_ended.all():
        raise ModelError("uniform is fitted to complete records only")
    low, high = float(durations.ended.min()), float(durations.ended.max())
    beyond = (high - low) * ((1 - confidence) ** (-1 / (durations.events - 1)) - 1)
    found = Fit(sample, durations, Family(Uniform("low", "high"), {}, {}), confidence)
    found.parameters = {
        "low": Interval(low, max(low - beyond, 0), low),
        "high": Interval(high, high, high + beyond),
    }
    return found
