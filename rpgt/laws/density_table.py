"""The integrals of a density that is given by a formula, with none of its mass lost.

A scan finds the mass, in logarithms, so that neither overflow nor underflow hides any. A peak that
is narrower than the scan still shows as a turn in some part of the formula, as that of
exp(−(t − 8760)²) does in t − 8760; so every such turn is sought out, and gets fine panels. Gauss
rules then run on panels that are halved until they settle. Sums of the panels from either end give
the distribution and the survival, each without a subtraction.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from rpgt.core.errors import ConvergenceError, ModelError
from rpgt.numerics.arithmetic import FLOATS, SUM_TOLERANCE
from rpgt.numerics.expression import Expression
from rpgt.numerics.piecewise import gauss
from rpgt.numerics.wide_range import Wide, WideRange

VARIABLE = "t"
RULE = gauss(16)
_SCAN = np.geomspace(1e-100, 1e100, 8001)  # past the low end, where the mass is sought
_AROUND = np.outer([-1, 1], 2.0 ** -np.arange(4, 40)).ravel()  # a turn's edges, beside its time
_ZOOMS, _MOST_TURNS = 12, 200  # each zoom narrows a turn down 16-fold
_NEGLIGIBLE = 1e-100  # of the largest mass in the scan
_TOLERANCE = 1e-13  # of a panel's own mass
_NARROWEST = 1e-13  # of a panel, against its place
_SLIVER = 1e-9  # of the time of a pole: so near it, the density is taken for a pure power
_MOST_PANELS = 20_000
_UNSETTLED = 1e-10  # of the mass, in all the panels; and of the mean, in the last one


class DensityTable:
    """A formula from `low` to `high`, with these values of its parameters.

    Attributes:
        edges, below, above: the settled panels, and the mass on either side of each edge.
        mean: of the law.
        flanks: times on both sides of each narrow peak, which a coarser rule would miss.
    """

    def __init__(
        self, formula: Expression, given: Mapping[str, float], low: float, high: float
    ) -> None:
        """Find the mass, settle the panels, and check that nothing was lost."""
        self.formula, self.given, self.low, self.high = formula, dict(given), low, high
        self._shift: float | None = None  # the logarithm of a divisor, where floats will not do
        self._poles: list[tuple[float, float, float]] = []  # each time, sliver and exponent
        with np.errstate(all="ignore"):
            self.edges = edges = self._settled(self._first_edges())
            masses, moments = (self.area(edges[:-1], edges[1:], power) for power in (0, 1))
            self._check(masses, moments)
        self.below = np.append(0, np.cumsum(masses))
        self.above = np.append(np.cumsum(masses[::-1])[::-1], 0)
        self.mean = float(moments.sum() / self.below[-1])

    def _wide(self, times: np.ndarray) -> tuple[Wide, np.ndarray]:
        """The formula's values; and by step of the formula, the logarithms of that part."""
        arithmetic = WideRange()
        value = arithmetic.evaluate(self.formula, self.given | {VARIABLE: times})
        factor, exponent, *logs = np.broadcast_arrays(
            *arithmetic.convert(value), *arithmetic.logs, times
        )
        return Wide(factor, exponent), np.array(logs)

    def height(self, times: np.ndarray) -> np.ndarray:
        """Not yet normalised. It is 0 at a pole, and where the formula has no value."""
        with np.errstate(all="ignore"):
            if self._shift is None:
                value = FLOATS.convert(
                    FLOATS.evaluate(self.formula, self.given | {VARIABLE: times})
                )
            else:
                value = self._wide(times)[0].plain(self._shift)
        return np.nan_to_num(value + np.zeros(times.shape), posinf=0.0, neginf=0.0)

    def area(self, low: np.ndarray, high: np.ndarray, power: int = 0) -> np.ndarray:
        """The integrals of t^power times the height, each within one panel."""
        times = low[..., None] + (high - low)[..., None] * RULE.points
        areas = (self.height(times) * times**power) @ RULE.weights * (high - low)
        for pole, sliver, exponent in self._poles:
            first, second = ((each - pole) / sliver for each in (low, high))
            whole = self.height(np.array([pole + sliver]))[0] * abs(sliver) / (1 + exponent)
            share = np.abs(np.abs(first) ** (1 + exponent) - np.abs(second) ** (1 + exponent))
            areas = np.where((first <= 1) & (second <= 1), whole * share * pole**power, areas)
        return areas

    def _turns(self, scan: np.ndarray) -> np.ndarray:
        """The times at which any part of the formula has a peak, a trough or a zero."""
        logs = np.nan_to_num(self._wide(scan)[1], nan=-np.inf) / 4  # with room for differences
        rises, rounding = np.diff(logs), SUM_TOLERANCE * (1 + np.abs(logs[:, 1:-1]))
        before, after = rises[:, :-1], rises[:, 1:]
        turning = (np.sign(before) != np.sign(after)) & (before != 0)
        part, index = np.nonzero(turning & (np.abs(before) + np.abs(after) > rounding))
        part, index = part[:_MOST_TURNS], index[:_MOST_TURNS]
        low, high, each = scan[index], scan[index + 2], np.arange(len(part))
        upward = np.sign(before[part, index])[:, None]
        for _ in range(_ZOOMS if len(part) else 0):
            times = np.linspace(low, high, 33, axis=1)
            own = np.nan_to_num(self._wide(times)[1][part, each], nan=-np.inf)
            best = np.clip((upward * own).argmax(1), 1, 31)
            low, high = times[each, best - 1], times[each, best + 1]
        return np.unique((low + high) / 2)

    def _first_edges(self) -> np.ndarray:
        """Panels over the part of the range that has any mass."""
        low, high = self.low, self.high
        even: Any = np.linspace(low, high, len(_SCAN) // 8) if high < np.inf else []
        scan = np.unique([*np.minimum(low + _SCAN, high), *even])
        turns = self._turns(scan)
        around = np.clip(np.append(turns, np.outer(turns, 1 + _AROUND)), low, high)
        scan = np.union1d(scan, around)
        values = self._wide(scan)[0]
        logs = np.nan_to_num(values.log() + np.log(scan - low), nan=-np.inf, posinf=-np.inf)
        mass = np.nan_to_num(np.sign(values.factor)) * np.exp(logs - logs.max())
        if mass.min() < -SUM_TOLERANCE or not mass.max() > 0 or logs.max() < -1e300:
            raise ModelError(f"{self.formula} must be positive somewhere, and nowhere negative")
        found = np.flatnonzero(mass > _NEGLIGIBLE)
        plain = np.log(self.height(scan[found]) * (scan[found] - low))
        if abs(logs.max()) > 400 or not np.allclose(plain, logs[found], rtol=0, atol=1e-6):
            self._shift = float(logs.max())
        first, last = max(found[0] - 1, 0), min(found[-1] + 1, len(scan) - 1)
        beside = np.outer(turns, 1 + _AROUND[::2])
        flanks = beside[self.height(beside) < 0.9 * self.height(turns)[:, None]]
        self.flanks = flanks[(flanks > scan[first]) & (flanks < scan[last])]
        around = around[(around > scan[first]) & (around < scan[last])]
        edges = np.unique([low, *scan[first:last:16], *around, scan[mass.argmax()], scan[last]])
        for end, way in ((low, 1), (high, -1)):
            edges = self._beside_pole(edges, end, way) if 0 < end < np.inf else edges
        return edges

    def _beside_pole(self, edges: np.ndarray, end: float, way: int) -> np.ndarray:
        """Floats are too coarse to come near a pole at an end, so its last sliver is a power."""
        sliver = way * 2.0 ** math.floor(math.log2(_SLIVER * min(end, self.high - self.low)))
        near, further = self.height(end + sliver * np.array([1, 2]))
        if not (further > 0 and (exponent := float(np.log2(further / near))) < -0.01):
            return edges
        if exponent < -0.999:
            raise self._not_finite()
        self._poles.append((end, sliver, exponent))
        graded = np.clip(end + sliver * 2.0 ** np.arange(28), self.low, self.high)
        return np.unique([*edges[(edges - end) / sliver > 1], *graded, end])

    def _settled(self, edges: np.ndarray) -> np.ndarray:
        """Halve each panel whose halves disagree with it by more than rounding explains."""
        tolerance = _TOLERANCE * (1 if self._shift is None else 10 + abs(self._shift) / 10)
        while len(edges) < _MOST_PANELS:
            low, high = edges[:-1], edges[1:]
            middle, masses = (low + high) / 2, self.area(low, high)
            change = np.abs(self.area(low, middle) + self.area(middle, high) - masses)
            nearer_end = np.minimum(np.cumsum(masses), np.cumsum(masses[::-1])[::-1])
            allowed = tolerance * np.maximum(nearer_end, masses.sum() * _TOLERANCE**2)
            # A time is itself rounded, which matters where the density is steep.
            allowed += 2 * np.spacing(high) * np.abs(np.diff(self.height(edges)))
            if not (
                rough := (change > allowed) & (high - low > _NARROWEST * high) & (low > 0)
            ).any():
                if change.sum() > _UNSETTLED * masses.sum():
                    raise self._not_finite()
                return edges
            edges = np.sort(np.append(edges, middle[rough]))
        raise ConvergenceError(f"the integral of {self.formula} did not settle")

    def _check(self, masses: np.ndarray, moments: np.ndarray) -> None:
        """No mass may lie beyond the scan, nor in a spike that the panels beside it do not show."""
        endless = self.high == np.inf and self.edges[-1] >= _SCAN[-1]
        if endless and moments[-1] > _UNSETTLED * moments.sum():
            raise self._not_finite()
        widths, inner = np.diff(self.edges), self.edges[1:-1]
        seen = self.height(inner) * np.minimum(widths[1:], widths[:-1])
        if (lost := seen > 100 * (masses[1:] + masses[:-1]) + _TOLERANCE * masses.sum()).any():
            raise ModelError(
                f"{self.formula} has a peak at t = {inner[lost][0]:.6g} that is too narrow to "
                "integrate. Use a mixture with a fixed delay."
            )

    def _not_finite(self) -> ModelError:
        return ModelError(f"{self.formula} must have a finite integral and mean that can be found")
