"""`time_to_failure`: the law of the time from the start to the first failure."""

import math
from collections.abc import Hashable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from rpgt.core.boundary import public
from rpgt.core.errors import AccuracyWarning, LimitError, ModelError, warn
from rpgt.core.results import Result, Table, display
from rpgt.engine.solver import solve
from rpgt.engine.until_failure import UntilFailure, until_failure
from rpgt.model.system import Diagram, System, as_system, matrix_of, model_of
from rpgt.numerics.arithmetic import FLOATS, RATIONALS, Number
from rpgt.regeneration.embedded import chain_of
from rpgt.time_dependent.contract import TOLERANCE, Solved
from rpgt.time_dependent.failure_moments import moment_of
from rpgt.time_dependent.over_time import OverTime

_SHOWN = (0.01, 0.1, 0.5, 0.9, 0.99)
_POINTS, _ROUNDS = 65, 7  # of each search for the quantiles, which narrows them 64-fold
_BEYOND_EXPONENTIAL = 2  # where the search first ends, beside the quantile of a constant hazard
_FIRST_STEPS = 1e3, 8e3  # where it ends before that, in discrete time
_WITHOUT_A_MEAN = 1e3, 1e4, 1e5, 1e6, 1e8, 1e12, 1e30  # and where it ends if no mean gives a scale
_CAUSES_SHOWN = 20
_MOST_ORDER = 12
_ROUNDING, _SMOOTH = 1e-14, 1e-7


class _Reading(NamedTuple):
    """For each probability and each time of its row: whether the unreliability has reached it."""

    reached: np.ndarray
    excess: np.ndarray
    density: np.ndarray
    doubt: np.ndarray


def _read(solver: OverTime, times: np.ndarray, p: np.ndarray) -> _Reading:
    distinct, back = np.unique(times, return_inverse=True)
    (found, errors), back = solver.survival(distinct), back.reshape(times.shape)
    slack = 1 - _ROUNDING  # a step may reach p exactly
    from_below = found.unreliability[back] - p * slack
    excess = np.where(p < 0.5, from_below, 1 - p - found.reliability[back] * slack)
    doubt = errors.unreliability[back] / np.minimum(p, 1 - p)
    return _Reading(excess >= 0, excess, found.density[back], doubt)


def _where_smooth(times: np.ndarray, reading: _Reading) -> np.ndarray | None:
    """The crossings by a parabola each, if the densities show the curve to be that smooth."""
    pair = np.maximum(reading.reached.argmax(1)[:, None] + [-1, 0], 0)
    (low, high), (below, above), (first, second) = (
        np.take_along_axis(each, pair, 1).T for each in (times, reading.excess, reading.density)
    )
    rise, width = above - below, high - low
    if not np.all(np.abs((first + second) / 2 * width - rise) < _SMOOTH * rise):
        return None
    return low - 2 * below / (first + np.sqrt(first**2 - 2 * below * (second - first) / width))


class FailureTime(Result):
    """Its `mean`, `variance`, `std`, `moment(n)` and `quantile(p)`; its `causes` and `totals`."""

    def __init__(self, system: System, exact: bool) -> None:
        self._system, self._exact, self._moments = system, exact, dict[int, Number]()
        self.mean = solve(system, exact=exact).mtsf if matrix_of(system) else self.moment(1)

    @public
    def moment(self, n: int) -> Number:
        """E[Tⁿ]."""
        if n != int(n) or not 0 <= n <= _MOST_ORDER:
            raise ModelError(f"the order of a moment is a whole number from 0 to {_MOST_ORDER}")
        if n not in self._moments:
            self._moments[n] = moment_of(model_of(self._system), int(n), self._exact) if n else 1
        return self._moments[n]

    @cached_property
    def _until_failure(self) -> UntilFailure:
        arithmetic = RATIONALS if self._exact else FLOATS
        return until_failure(chain_of(model_of(self._system), arithmetic, stop=True))

    @property
    @public
    def causes(self) -> dict[Hashable, Number]:
        """Failed state → the probability that it is the first. The likeliest comes first."""
        states, causes = self._system.states, self._until_failure.causes
        return {
            states[each]: causes[each] for each in sorted(causes, key=lambda each: -causes[each])
        }

    @property
    @public
    def totals(self) -> dict[str, Number]:
        """Each share of time, each count and the profit, summed until the failure."""
        return self._until_failure.totals

    @property
    def variance(self) -> Number:
        if (second := self.moment(2)) == math.inf:
            return second
        variance = second - self.mean**2
        return variance if self._exact or variance > _ROUNDING * second else 0.0

    @property
    def std(self) -> float:
        return math.sqrt(self.variance)

    def survival(self, times: np.ndarray) -> Solved:
        """At these rising times; the columns are reliability, unreliability, density and hazard."""
        return Solved(*map(np.column_stack, OverTime(self._system).survival(times)))

    def _spans(self, most: float, scale: float) -> list[float]:
        """Ever later times within which to seek quantiles up to this probability.

        An early quantile needs only early times, which stay within the limits. By Markov's
        inequality any quantile lies below mean/(1 − p).
        """
        early = -_BEYOND_EXPONENTIAL * math.log1p(-most)
        spans = [4, *([1 / (1 - most) + 4] if self.mean < math.inf else _WITHOUT_A_MEAN)]
        spans = [scale * each for each in ([early, *spans] if early < 1 else spans)]
        if self._system.time == "discrete" and not matrix_of(self._system):
            # A law of steps costs a state for each, and a long tail puts its mean far too late.
            spans = [*(each for each in _FIRST_STEPS if each < spans[0]), *spans]
        return spans

    @public
    def quantile(self, p: Any) -> Any:
        """The first time by which the system has failed with probability p; or an array of them."""
        wanted = np.atleast_1d(np.asarray(p, float))
        if wanted.ndim != 1 or not ((wanted > 0) & (wanted < 1)).all():
            raise ModelError("the probability of a quantile must be between 0 and 1")
        result, possible = np.full(len(wanted), np.inf), np.ones(len(wanted), bool)
        if self.mean == math.inf and not matrix_of(self._system):
            # No search along the curve could show that it never rises so far.
            possible = wanted <= float(sum(self.causes.values())) * (1 + TOLERANCE)
        if possible.any():
            result[possible] = self._searched(wanted[possible, None])
        return result if np.ndim(p) else float(result[0])

    def _searched(self, wanted: np.ndarray) -> np.ndarray:
        """The quantiles of a column of probabilities, by ever finer rows of times."""
        whole = np.ceil if self._system.time == "discrete" else np.asarray
        scale, rows = float(self.mean) if 0 < self.mean < math.inf else 1.0, np.arange(len(wanted))
        solver = OverTime(self._system)
        for span in self._spans(wanted.max(), scale):
            row = np.append(0, np.geomspace(1e-12 * min(span, scale), span, _POINTS))
            times = np.tile(whole(row), (len(rows), 1))
            reading = _read(solver, times, wanted)
            if (found := reading.reached[:, -1]).all():
                break
        discrete, smooth = self._system.time == "discrete", None
        for _ in range(_ROUNDS):
            first = reading.reached.argmax(1)
            low, high = times[rows, np.maximum(first - 1, 0)], times[rows, first]
            rise = reading.excess[rows, first] - reading.excess[rows, np.maximum(first - 1, 0)]
            within_error = rise < (reading.doubt * np.minimum(wanted, 1 - wanted))[rows, first] / 10
            if smooth is not None or np.all((high - low <= int(discrete)) | within_error):
                break
            times = whole(np.linspace(low, high, _POINTS, axis=1))
            reading = _read(solver, times, wanted)
            reading.reached[:, -1] = True
            smooth = None if discrete else _where_smooth(times, reading)
        if np.any(reading.doubt[found] > 1e-3):
            warn("a quantile rests on a probability that has under 3 right digits", AccuracyWarning)
        crossings = times[rows, reading.reached.argmax(1)] if smooth is None else smooth
        return np.where(found, crossings, np.inf)

    @cached_property
    def shown_quantiles(self) -> dict[float, float]:
        return dict(zip(_SHOWN, self.quantile(_SHOWN).tolist(), strict=True))

    def curves(self) -> tuple[np.ndarray, np.ndarray]:
        """Times up to the 99% point, or past the last that is finite, and the survival at them."""
        end = max((each for each in self.shown_quantiles.values() if each < math.inf), default=0)
        if not end:
            raise ModelError("the system fails at once, or almost never, so there is no curve")
        times = np.linspace(0, 1.1 * end, 400)
        times = np.unique(np.ceil(times)) if self._system.time == "discrete" else times
        return times, self.survival(times).values

    def tables(self) -> list[Table]:
        """The moments, and the quantiles unless the curve is past a limit."""
        moments = [
            ("mean", self.mean),
            ("standard deviation", self.std),
            ("variance", self.variance),
        ]
        try:
            quantiles = [(p, float(f"{time:.6g}")) for p, time in self.shown_quantiles.items()]
        except LimitError as error:
            note = f"No quantiles: {error}"
            return [
                Table("Time to failure", ("", "value"), moments, note),
                *self._what_comes_first(),
            ]
        return [
            Table("Time to failure", ("", "value"), moments),
            Table("Quantiles", ("probability", "time"), quantiles),
            *self._what_comes_first(),
        ]

    def _what_comes_first(self) -> list[Table]:
        if matrix_of(self._system):  # its states would have to be spelt out
            return []
        labels = {state.name: state.label for state in model_of(self._system).states}
        causes = [(str(s), labels[s], p) for s, p in list(self.causes.items())[:_CAUSES_SHOWN]]
        more = len(self.causes) - len(causes)
        note = f"{more:,} rarer ones are not shown." if more else ""
        return [
            Table("First failures", ("state", "", "probability"), causes, note),
            Table("Totals until then", ("measure", "total"), list(self.totals.items())),
        ]

    @public
    def plot(self, ax: Any = None) -> Any:
        """The reliability with the mean and the quantiles marked, and the density.

        Gives the axes.
        """
        return display().plot_failure_time(self, ax)


@public
def time_to_failure(system: Diagram, exact: bool = False) -> FailureTime:
    """The law of the time to the first failure. Its moments come from the kernel.

    >>> life = rpgt.time_to_failure(rpgt.example("roaming_repairman_late"), exact=True)
    >>> life.mean, life.variance, round(life.quantile(0.5), 4)
    (Fraction(85, 12), Fraction(5725, 144), 5.2229)
    """
    return FailureTime(as_system(system), exact)
