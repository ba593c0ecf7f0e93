"""`uncertainty`: the error of the estimates, carried through to every measure."""

import secrets
from collections import Counter
from collections.abc import Iterator, Mapping
from concurrent.futures import Executor
from typing import Any

import numpy as np

from rpgt.core import limits
from rpgt.core.boundary import public
from rpgt.core.errors import (
    AccuracyWarning,
    ModelError,
    Warnings,
    holding_warnings,
    unknown,
    warn,
    warn_all,
)
from rpgt.core.progress import progress_bar
from rpgt.core.results import MeasureMap, Table, display
from rpgt.core.tasks import run_in_order
from rpgt.estimation.fitting import Fit
from rpgt.estimation.inputs import Input, inputs_of, model_with
from rpgt.estimation.likelihood.estimated import Interval, check_confidence, six_digits
from rpgt.estimation.likelihood.unknowns import Kind, position_of, value_at
from rpgt.estimation.shares import Arrays, Shares, parts_of_slopes, ranked, shares_of_draws
from rpgt.model.definition import Model
from rpgt.model.measures import measure_names, rewards
from rpgt.model.system import Diagram, outline_of
from rpgt.studies.points import at_point, at_points, kernel_error

METHODS = ("bootstrap", "bayes", "delta")
_BATCH, _SLOW_BATCH = 1000, 4  # draws in a task; under overlap each is a solve of its own
_LOT = 4000  # draws of the parameters at a time
_REGRESSED = 20_000  # draws that give the shares
_NUDGE = 0.01  # standard errors, for the delta method's slopes

Choice = tuple[int, ...]  # for each input, which of its laws


class Uncertainty(MeasureMap[Interval]):
    """Measure → `.value` at the estimates, `.low` and `.high`.

    Attributes:
        draws: measure → its plausible values.
        shares: measure → input → its part in the variance, the largest first.
        probability_of_profit: that the profit is positive; None if the model has none.
    """

    def __init__(
        self,
        intervals: dict[str, Interval],
        draws: Arrays,
        shares: Shares,
        method: str,
        confidence: float,
        seed: object,
        inputs: Any,
        remarks: list[str],
    ) -> None:
        """Keep the draws, and count those that make a profit."""
        self._measures, self.draws, self.shares = intervals, draws, shares
        self.method, self.confidence, self.seed, self.inputs = method, confidence, seed, inputs
        self.remarks = remarks
        if isinstance(inputs, Mapping):
            fits = {name: each for name, each in inputs.items() if isinstance(each, Fit)}
            self.reading = " ".join(f"{name}: {each.summary}" for name, each in fits.items())
        else:
            self.reading = inputs.reading
        self.probability_of_profit = (
            float(np.mean(draws["profit"] > 0)) if "profit" in draws else None
        )

    def tables(self) -> list[Table]:
        """The intervals, and which input each one's width comes from."""
        count = len(self.draws["availability"])
        how = (
            "the delta method"
            if self.method == "delta"
            else f"{self.method}, {count:,} draws; seed {self.seed}"
        )
        note = f"{100 * self.confidence:g}% intervals by {how}."
        if self.probability_of_profit is not None:
            note += f" The profit is positive with probability {self.probability_of_profit:.3f}."
        note = " ".join([note, *self.remarks])
        # A share of time near 1 needs more digits to show its interval.
        rows = [
            (
                name,
                *(float(f"{v:.12g}") if 1 - 1e-4 < each.value < 1 else six_digits(v) for v in each),
            )
            for name, each in self.items()
        ]
        inputs = list(dict.fromkeys(name for each in self.shares.values() for name in each))
        shares = [
            (name, *(round(each.get(i, 0), 2) + 0 for i in inputs))
            for name, each in self.shares.items()
            if each
        ]
        tables = [Table("Uncertainty", ("measure", "value", "low", "high"), rows, note)]
        if len(inputs) > 1:
            advice = "More records of the input with the largest share narrow an interval most."
            tables.append(Table("Shares of the variance", ("measure", *inputs), shares, advice))
        return tables

    @public
    def plot(self, measure: str = "availability", ax: Any = None) -> Any:
        """A histogram of one measure's draws, with its interval. Gives the axes."""
        return display().plot_uncertainty(self, measure, ax)


@public
def uncertainty(
    system: Diagram,
    inputs: Any,
    method: str = "bootstrap",
    *,
    draws: int = 4000,
    confidence: float = 0.95,
    seed: int | None = None,
    executor: Executor | None = None,
    prior: Mapping[str, Any] | None = None,
) -> Uncertainty:
    """Every measure with an interval, from the uncertainty of what was estimated.

    Args:
        inputs: a calibration; or a mapping from a clock to a fit, from a rate to an exponential
            fit, or from any parameter to a distribution. Where `fit` chose a clock's law, each law
            that it tried gets a share of the draws, by its weight.
        method: "bootstrap", "bayes" or "delta".
        prior: for "bayes", parameter → a SciPy distribution. A clock's argument is named as
            `repair_shape`. By default a positive θ has 1/θ, and anything else a flat prior.

    >>> lives = rpgt.fit([310, 45, 720, 150, 95, 480, 260, 30], "exponential")
    >>> system = rpgt.example("series_with_standby")
    >>> found = rpgt.uncertainty(system, {"λ": lives}, "delta").mtsf
    >>> found.low < found.value < found.high
    True
    """
    score = check_confidence(confidence)
    if method not in METHODS:
        raise ModelError(unknown("method", method, METHODS))
    if prior and method != "bayes":
        raise ModelError('a prior needs method="bayes"')
    if not 2 / (1 - confidence) <= draws * (1 + 1e-9) <= limits.SWEEP_POINTS / 10:
        raise ModelError(
            f"at this confidence, draws must be from {2 / (1 - confidence):.0f} to "
            f"{limits.SWEEP_POINTS // 10:,}"
        )
    seed = secrets.randbits(32) if seed is None else seed
    random = np.random.default_rng(seed)
    given = outline_of(system, in_symbols=True)
    laws = _Laws(given, inputs_of(given, inputs, prior or {}))
    values = _at_estimates(laws.model(laws.best))
    is_linear = method == "delta" and not any(each.is_at_bound for each in laws.all_inputs)
    if is_linear:
        intervals, measures, shares = _by_lines(laws, score, int(draws), random)
    else:
        points, measures = _by_draws(laws, method, int(draws), random, executor)
        shares = shares_of_draws(laws.all_inputs, points, measures)
    if laws.are_open or not is_linear:
        tails = [(1 - confidence) / 2, (1 + confidence) / 2]
        ends = {n: np.quantile(measures[n], tails, method="inverted_cdf") for n in values}
        intervals = {name: Interval(values[name], *map(float, ends[name])) for name in values}
    remarks = laws.remarks()
    if method == "delta" and not is_linear:
        remarks.append(
            "No straight line starts at a bound, so the estimates' normal law was drawn from."
        )
    return Uncertainty(intervals, measures, shares, method, confidence, seed, inputs, remarks)


def _at_estimates(model: Model) -> dict[str, float]:
    values = at_point(model, {})
    return {name: float(values[name]) for name in measure_names(model)}


class _Laws:
    """The inputs, each with the laws that it may have, and the model under any choice of those."""

    def __init__(self, given: Model, inputs: list[list[Input]]) -> None:
        self._given, self._inputs, self._models = given, inputs, dict[Choice, Model | None]()
        self.best: Choice = (0,) * len(inputs)
        self._models[self.best] = model_with(given, self.inputs(self.best))
        self.all_inputs = [each for own in inputs for each in own]
        self.are_open = len(self.all_inputs) > len(inputs)

    def inputs(self, choice: Choice) -> list[Input]:
        return [own[k] for own, k in zip(self._inputs, choice, strict=True)]

    def model(self, choice: Choice) -> Model:
        model = self._models[choice]
        assert model is not None
        return model

    def _can_be_solved(self, choice: Choice) -> bool:
        """A rival law may make clocks overlap where the best one did not."""
        if choice not in self._models:
            try:
                with holding_warnings():
                    self._models[choice] = model_with(self._given, self.inputs(choice))
                    at_point(self.model(choice), {})
            except ModelError as error:
                self._models[choice] = None
                families = (
                    each.source.template.family for each in self.inputs(choice) if each.clocks
                )
                warn(
                    f"the intervals leave out the laws {', '.join(families)}, and may be too "
                    f"short: {error}",
                    AccuracyWarning,
                )
        return self._models[choice] is not None

    def chosen(self, count: int, random: np.random.Generator) -> Counter[Choice]:
        """How many of so many draws each choice gets. The best stands in for one with no answer."""
        if not self.are_open:
            return Counter({self.best: count})
        weights = [np.array([each.weight for each in own]) for own in self._inputs]
        picks = [random.choice(len(own), count, p=own / own.sum()).tolist() for own in weights]
        choices = zip(*picks, strict=True)
        return Counter(each if self._can_be_solved(each) else self.best for each in choices)

    def remarks(self) -> list[str]:
        """What the intervals carry beyond the spread about one peak."""
        said = []
        for best, *rivals in self._inputs:
            if rivals:
                shares = [f"{e.source.template.family} {e.weight:.1%}" for e in (best, *rivals)]
                said.append(
                    f"They carry the choice of law for {', '.join(best.clocks)}: "
                    f"{', '.join(shares)}."
                )
            if held := getattr(best.source, "unidentified", None):
                said.append(f"They take {', '.join(held)} as known, which the log does not fix.")
                warn(f"the log does not fix {', '.join(held)}, so some intervals are too short")
            if best.is_at_bound:
                said += best.source.bounds_in_words({own: n for n, (own, _) in best.sets.items()})
        return said


def _measures_at(model: Model, points: Arrays) -> tuple[Arrays, Arrays, list[str], Warnings]:
    """The points and their measures, less those that have none."""
    refusals = list[ModelError]()
    kept = np.isfinite(list(points.values())).all(0)
    points = {name: each[kept] for name, each in points.items()}
    with holding_warnings() as held:
        found = at_points(model, points, refusals) if kept.any() else {}
    measures = {n: np.broadcast_to(found.get(n, np.nan), kept.sum()) for n in measure_names(model)}
    kept = ~np.isnan(measures["availability"])
    points, measures = ({name: v[kept] for name, v in each.items()} for each in (points, measures))
    return points, measures, [str(each) for each in refusals[:1]], held


def _tasks(
    laws: _Laws, method: str, draws: int, random: np.random.Generator
) -> Iterator[tuple[Model, Arrays]]:
    """The draws of the parameters, a few at a time, each with the model of their laws."""
    for done in range(0, draws, _LOT):
        counts = laws.chosen(min(_LOT, draws - done), random)
        needed = Counter[int]()
        for choice, count in counts.items():
            needed.update(dict.fromkeys(map(id, laws.inputs(choice)), count))
        drawn = {
            name: values
            for each in laws.all_inputs
            if needed[id(each)]
            for name, values in each.draws(method, needed[id(each)], random).items()
        }
        for choice, count in counts.items():
            model, names = (
                laws.model(choice),
                [n for each in laws.inputs(choice) for n in each.sets],
            )
            size = _SLOW_BATCH if kernel_error(model) else _BATCH
            for first in range(0, count, size):
                yield model, {name: drawn[name][first : min(first + size, count)] for name in names}
            drawn |= {name: drawn[name][count:] for name in names}


def _by_draws(
    laws: _Laws, method: str, draws: int, random: np.random.Generator, executor: Executor | None
) -> tuple[Arrays, Arrays]:
    """The first of the parameters' draws, and all those of the measures."""
    measures = {name: np.empty(draws) for name in measure_names(laws.model(laws.best))}
    first = {
        n: np.full(min(draws, _REGRESSED), np.nan) for each in laws.all_inputs for n in each.sets
    }
    reason, held, count = "a resample has no estimate", dict[Any, Any](), 0
    with progress_bar("Drawing") as show:
        tasks = _tasks(laws, method, draws, random)
        for points, found, refusals, warnings in run_in_order(_measures_at, tasks, executor):
            part = slice(count, count := count + len(found["availability"]))
            for name, own in points.items():
                first[name][part] = own[: len(first[name][part])]
            for name, own in found.items():
                measures[name][part] = own
            reason, held = next(iter(refusals), reason), held | warnings
            show(count, draws)
    if count < 0.9 * draws:
        raise ModelError(f"{draws - count:,} of {draws:,} draws have no answer: {reason}")
    warn_all(held)
    if count < 0.998 * draws:
        warn(f"{draws - count:,} of {draws:,} draws are left out: {reason}", AccuracyWarning)
    return {n: v[:count] for n, v in first.items()}, {n: v[:count] for n, v in measures.items()}


def _by_lines(
    laws: _Laws, score: float, draws: int, random: np.random.Generator
) -> tuple[dict[str, Interval], Arrays, Shares]:
    """The delta method under each choice of laws. Intervals and shares are the best one's."""
    counts = {laws.best: 0} | laws.chosen(draws, random)
    lines = [
        _by_delta(laws.model(choice), laws.inputs(choice), score, random.standard_normal(count))
        for choice, count in counts.items()
    ]
    intervals, _, shares = lines[0]
    return (
        intervals,
        {name: np.concatenate([each[1][name] for each in lines]) for name in intervals},
        shares,
    )


def _by_delta(
    model: Model, sources: list[Input], score: float, normal: np.ndarray
) -> tuple[dict[str, Interval], Arrays, Shares]:
    """A straight line in the logit of a share of time, or in the logarithm of a positive
    measure.
    """
    size, values = sum(each.size for each in sources), _at_estimates(model)
    scores = np.split(
        _NUDGE * np.vstack([np.eye(size), -np.eye(size)]),
        np.cumsum([each.size for each in sources])[:-1],
        axis=1,
    )
    points = {
        n: v for each, own in zip(sources, scores, strict=True) for n, v in each.at(own).items()
    }
    if np.isnan(list(points.values())).any():
        raise ModelError("the delta method needs distributions with a finite variance")
    found, intervals, draws, shares = at_points(model, points), {}, {}, {}
    of_time = {name for name, each in rewards(model).items() if not each.transitions}
    for name, value in values.items():
        own = "unavailability" if name == "availability" else name  # it keeps its digits
        kind: Kind = (
            "real" if name in model.stated else "probability" if name in of_time else "positive"
        )
        with np.errstate(all="ignore"):
            up, down = position_of(kind, np.broadcast_to(found[own], 2 * size)).reshape(2, -1)
            slopes = np.nan_to_num((up - down) / (2 * _NUDGE), posinf=0, neginf=0)
            line = position_of(kind, values[own]) + np.linalg.norm(slopes) * np.append(
                [-score, score], normal
            )
        line = value_at(kind, line if own == name else -line)
        intervals[name], draws[name] = Interval(value, *map(float, sorted(line[:2]))), line[2:]
        shares[name] = ranked(parts_of_slopes(sources, slopes))
    return intervals, draws, shares
