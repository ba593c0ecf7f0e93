"""`uncertainty`: the error of the estimates, carried through to every measure."""

import itertools
import secrets
from collections.abc import Mapping
from concurrent.futures import Executor
from typing import Any

import numpy as np
from scipy import special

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
from rpgt.estimation.fitting import six_digits
from rpgt.estimation.inputs import Input, inputs_of
from rpgt.estimation.likelihood import Interval, Kind, check_confidence, position_of, value_at
from rpgt.model.definition import Model
from rpgt.model.measures import measure_names, rewards
from rpgt.model.system import Diagram
from rpgt.studies.points import at_point, at_points, kernel_error

METHODS = ("bootstrap", "bayes", "delta")
_BATCH, _SLOW_BATCH = 1000, 4  # draws in a task; under overlap each is a solve of its own
_REGRESSED = 20_000  # draws that give the shares
_NUDGE = 0.01  # standard errors, for the delta method's slopes

Arrays = dict[str, np.ndarray]
Shares = dict[str, dict[str, float]]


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
    ) -> None:
        """Keep the draws, and count those that make a profit."""
        self._measures, self.draws, self.shares = intervals, draws, shares
        self.method, self.confidence, self.seed, self.inputs = method, confidence, seed, inputs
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
            (name, *(round(each[i], 2) + 0 for i in inputs))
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
            fit, or from any parameter to a distribution.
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
    model, sources = inputs_of(system, inputs, prior or {})
    seed = secrets.randbits(32) if seed is None else seed
    seeds, values = np.random.SeedSequence(seed), at_point(model, {})
    values = {name: float(values[name]) for name in measure_names(model)}
    if method == "delta":
        found = _by_delta(
            model, sources, values, score, np.random.default_rng(seeds).standard_normal(int(draws))
        )
        return Uncertainty(*found, method, confidence, seed, inputs)
    points, measures = _by_draws(model, sources, method, int(draws), seeds, executor)
    tails = [(1 - confidence) / 2, (1 + confidence) / 2]
    intervals = {
        name: Interval(
            value, *map(float, np.quantile(measures[name], tails, method="inverted_cdf"))
        )
        for name, value in values.items()
    }
    return Uncertainty(
        intervals, measures, _shares(sources, points, measures), method, confidence, seed, inputs
    )


def _batch(
    model: Model, sources: list[Input], method: str, count: int, seed: np.random.SeedSequence
) -> tuple[Arrays, Arrays, list[str], Warnings]:
    """So many draws of the parameters and their measures, less those that have none."""
    random, refusals = np.random.default_rng(seed), list[ModelError]()
    with holding_warnings() as held:
        points = {n: v for each in sources for n, v in each.draws(method, count, random).items()}
        kept = np.isfinite(list(points.values())).all(0)
        points = {name: each[kept] for name, each in points.items()}
        found = at_points(model, points, refusals) if kept.any() else {}
    measures = {n: np.broadcast_to(found.get(n, np.nan), kept.sum()) for n in measure_names(model)}
    kept = ~np.isnan(measures["availability"])
    points, measures = ({name: v[kept] for name, v in each.items()} for each in (points, measures))
    return points, measures, [str(each) for each in refusals[:1]], held


def _by_draws(
    model: Model,
    sources: list[Input],
    method: str,
    draws: int,
    seeds: np.random.SeedSequence,
    executor: Executor | None,
) -> tuple[Arrays, Arrays]:
    """The first of the parameters' draws, and all those of the measures."""
    size = _SLOW_BATCH if kernel_error(model) else _BATCH
    tasks = (
        (model, sources, method, min(size, draws - done), *seeds.spawn(1))
        for done in range(0, draws, size)
    )
    measures, first, count = {name: np.empty(draws) for name in measure_names(model)}, [], 0
    reason, held = "a resample has no estimate", dict[Any, Any]()
    with progress_bar("Drawing") as show:
        for index, (points, found, refusals, warnings) in enumerate(
            run_in_order(_batch, tasks, executor)
        ):
            if count < _REGRESSED:
                first.append(points)
            for name, own in found.items():
                measures[name][count : count + len(own)] = own
            count += len(found["availability"])
            reason, held = next(iter(refusals), reason), held | warnings
            show((index + 1) * size, draws)
    if count < 0.9 * draws:
        raise ModelError(f"{draws - count:,} of {draws:,} draws have no answer: {reason}")
    warn_all(held)
    if count < 0.998 * draws:
        warn(f"{draws - count:,} of {draws:,} draws are left out: {reason}", AccuracyWarning)
    return {n: np.concatenate([each[n] for each in first]) for n in first[0]}, {
        n: v[:count] for n, v in measures.items()
    }


def _ranked(parts: Mapping[str, float]) -> dict[str, float]:
    total = sum(parts.values())
    return (
        {name: float(parts[name] / total) for name in sorted(parts, key=lambda name: -parts[name])}
        if total > 0
        else {}
    )


def _shares(sources: list[Input], points: Arrays, measures: Arrays) -> Shares:
    """Fit each measure as a sum of cubics, one for each input; a share is its covariance with
    all.
    """
    groups: dict[str, dict[tuple[int, str], np.ndarray]] = {}
    for index, source in enumerate(sources):
        for name, (argument, label) in source.sets.items():
            ranks = np.argsort(np.argsort(points[name]))
            groups.setdefault(label, {})[index, argument] = special.ndtri(
                (ranks + 0.5) / len(ranks)
            )
    labels, columns = [], []
    for label, scores in groups.items():
        for degree in (1, 2, 3):
            for factors in itertools.combinations_with_replacement(scores.values(), degree):
                labels.append(label)
                columns.append(np.prod(factors, axis=0))
    design = np.array(columns).T - np.mean(columns, axis=1)
    inverse, shares = np.linalg.pinv(design), {}
    for name, drawn in measures.items():
        own = drawn[: len(design)]
        # The farthest draws would decide the variance alone.
        own = np.clip(own, *np.quantile(own, [0.005, 0.995], method="inverted_cdf"))
        shares[name] = dict[str, float]()
        if np.isfinite(own).all() and np.ptp(own) > 1e-14 * np.abs(own).max():
            weights = inverse @ (own - own.mean())
            parts = weights * (design.T @ (design @ weights))
            shares[name] = _ranked(
                {label: parts[np.array(labels) == label].sum() for label in groups}
            )
    return shares


def _by_delta(
    model: Model, sources: list[Input], values: dict[str, float], score: float, normal: np.ndarray
) -> tuple[dict[str, Interval], Arrays, Shares]:
    """A straight line in the logit of a share of time, or in the logarithm of a positive
    measure.
    """
    size = sum(each.size for each in sources)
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
        shares[name] = _ranked(_parts(sources, slopes))
    return intervals, draws, shares


def _parts(sources: list[Input], slopes: np.ndarray) -> dict[str, float]:
    """Each input's covariance with a measure that has these slopes along the independent axes."""
    parts: dict[str, float] = {}
    for source in sources:
        own, slopes = slopes[: source.size], slopes[source.size :]
        root = source.source.peak.root if source.size > 1 else np.eye(1)
        by_unknown = np.linalg.solve(root.T, own) * (root @ own)
        for label, part in zip(dict(source.sets.values()).values(), by_unknown, strict=True):
            parts[label] = parts.get(label, 0) + part
    return parts
