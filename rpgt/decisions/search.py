"""The search of `optimize` over a box of parameters.

A scan of the box finds the promising places, and differential evolution goes on from there.

R. Storn and K. Price, "Differential evolution - a simple and efficient heuristic for global
optimization over continuous spaces", Journal of Global Optimization 11, 1997, 341-359.
"""

import re
from collections.abc import Mapping
from decimal import Decimal
from typing import NamedTuple

import numpy as np
from scipy.optimize import NonlinearConstraint, differential_evolution

from rpgt.core.errors import (
    AccuracyWarning,
    ModelError,
    quoted,
    unknown,
    warn,
)
from rpgt.model.definition import Model
from rpgt.model.measures import measure_names
from rpgt.numerics.expression import CONSTANTS, Expression, parse
from rpgt.studies.points import thinned
from rpgt.studies.precision import Gauge, Reading, difference, of_measure

_SCAN = 4096
_SLOW_SCAN = 16  # for each parameter, under overlapping clocks
_HUGE = 1e100  # stands in for an infinite measure, of which no spread can be taken

_ODD = 2 * _HUGE  # the cost of a point that has no answer
_SPARE = 1e-14  # of the size of a constraint's sides
_SETTLED, _UNSETTLED = 1e-13, 1e-8  # the spread of the last costs, against the measure's size
_NEAR_A_BOUND = 1e-5  # of a range

Range = tuple[float, float] | np.ndarray


class Inequality(NamedTuple):
    larger: Expression
    smaller: Expression
    is_strict: bool


def margins_of(model: Model, text: str) -> list[Inequality]:
    """`a <= b <= c` gives two."""
    parts = re.split(r"(>=|<=|≥|≤|>|<)", str(text))
    if len(parts) < 3:
        raise ModelError(
            f"the constraint {quoted(text)} needs >= or <=, as in availability >= 0.99"
        )
    sides = [parse(part) for part in parts[::2]]
    known = [*measure_names(model), *model.parameters, *CONSTANTS]
    if strange := sorted({name for side in sides for name in side.names}.difference(known)):
        raise ModelError(*(unknown("measure or parameter", name, known) for name in strange))
    return [
        Inequality(*((left, right) if sign[0] in ">≥" else (right, left)), sign in (">", "<"))
        for left, sign, right in zip(sides, parts[1::2], sides[1:], strict=False)
    ]


def _margin(larger: Reading, smaller: Reading, is_strict: bool) -> float:
    """With a hair to spare, so that the constraint survives a different order of rounding."""
    gap = difference(larger.value, smaller.value)
    if not gap:
        return -_SPARE if is_strict else 0.0
    return gap - _SPARE * float(larger.size + smaller.size)


class Search:
    """Works in the unit cube; a range that spans decades is searched by its logarithm.

    A range may be an array of the values to try. Those in `fixed` are held at one value.
    """

    def __init__(
        self,
        model: Model,
        measure: str,
        ranges: Mapping[str, Range],
        margins: list[Inequality],
        minimize: bool,
    ) -> None:
        """One gauge reads the measure, and then both sides of each constraint."""
        self.ranges, self.margins = ranges, margins
        sides = [side for each in margins for side in (each.larger, each.smaller)]
        self.gauge = Gauge(model, [of_measure(model, measure), *sides])
        self.reference = Reading(Decimal(0), Decimal(0))  # costs are counted from here
        self._latest: dict[bytes, list[Reading]] = {}
        self.sign = 1 if minimize else -1
        self.fixed: dict[str, float] = {}

    def points(self, cube: np.ndarray) -> dict[str, np.ndarray]:
        points = {name: np.full(cube.shape[1], value) for name, value in self.fixed.items()}
        for (name, own), u in zip(self.ranges.items(), cube, strict=True):
            if isinstance(own, np.ndarray):
                points[name] = own[np.minimum(u * len(own), len(own) - 1).astype(int)]
                continue
            low, high = own
            inside = low * (high / low) ** u if high > 100 * low > 0 else low + (high - low) * u
            points[name] = np.where(u >= 1, high, np.clip(inside, low, high))
        return points

    def evaluate(self, cube: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The cost at each point, and each constraint's margin there. An odd point is the worst."""
        cube = cube.reshape(len(self.ranges), -1)
        keys = [point.tobytes() for point in cube.T]
        # SciPy asks for the margins, and then for the costs.
        if not self._latest.keys() >= set(keys):
            readings = self.gauge.read(self.points(cube), with_sizes=bool(self.margins))
            self._latest = dict(zip(keys, readings, strict=True))
        costs, margins = [], []
        # Within bounds alone, the best under > is the limit, which is the best under >=.
        has_listed = bool(self.fixed) or any(
            isinstance(r, np.ndarray) for r in self.ranges.values()
        )
        strict = [has_listed and each.is_strict for each in self.margins]
        for aim, *sides in map(self._latest.__getitem__, keys):
            costs.append(self.sign * difference(aim.value, self.reference.value))
            margins.append([*map(_margin, sides[::2], sides[1::2], strict)] or [0.0])
        return (
            np.nan_to_num(np.clip(costs, -_HUGE, _HUGE), nan=_ODD),
            np.nan_to_num(np.clip(margins, -_HUGE, _HUGE), nan=-_HUGE).T,
        )

    def readings(self, cube: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The costs, told apart near the best, and whether each point meets the constraints."""
        for _ in range(2):
            self.rebase(self.ranked(cube)[0][:, 0])
        costs, margins = self.evaluate(cube)
        return np.where(costs < _ODD, costs, np.nan), margins.min(0) >= 0

    def rebase(self, point: np.ndarray) -> None:
        """Count the costs from this point's, so that floats can tell those near it apart."""
        aim = self.gauge.read(self.points(point[:, None]), with_sizes=True)[0][0]
        if aim.value.is_finite():
            self.reference = aim

    def ranked(self, cube: np.ndarray) -> tuple[np.ndarray, bool]:
        """The points, best first, and whether the best meets the constraints."""
        cost, margins = self.evaluate(cube)
        shortfall = np.maximum(-margins, 0).sum(0)
        order = np.lexsort((cost, shortfall))
        return cube[:, order], shortfall[order[0]] == 0

    def run(self, random: np.random.Generator, share: int = 1) -> np.ndarray | None:
        """The best point in the unit cube, or None if none meets the constraints.

        With a `share`, the scan is so many times smaller, as one of many searches.
        """
        size, self._latest = len(self.ranges), {}
        scanned = thinned(
            max(_SCAN // share, 4 * _SLOW_SCAN * size), self.gauge.model, _SLOW_SCAN * size
        )
        added = thinned(25 + 15 * size, self.gauge.model, 4 * size)
        if self.gauge.error:
            scanned, added = _SLOW_SCAN * size, size
        # A few points fall on the faces of the box, where the best often lies.
        scan = np.clip(random.uniform(-0.02, 1.02, (size, scanned)), 0, 1)
        self.gauge.check_answered(self.evaluate(scan)[0] < _ODD)
        for _ in range(2):  # the second time, those that seemed to tie are told apart
            best = self.ranked(scan)[0][:, 0]
            self.rebase(best)
        scan = self.ranked(scan)[0]
        noise = max(_SETTLED, self.gauge.error) * float(
            self.reference.size or abs(self.reference.value)
        )
        population = np.hstack([scan[:, :5], random.random((size, added))])
        limit = NonlinearConstraint(self._margins_for_scipy, 0, np.inf)
        found = differential_evolution(
            lambda cube: self.evaluate(cube)[0] if cube.size else np.empty(0),
            [(0, 1)] * size,
            init=population.T,
            constraints=limit if self.margins else (),
            seed=random,
            tol=0,
            atol=noise,
            maxiter=(40 if self.gauge.error else 250) * size,
            polish=False,
            vectorized=True,
            updating="deferred",
        )
        # The search only creeps towards a bound, so try the bound itself.
        snapped = np.where(np.abs(found.x - 0.5) > 0.5 - _NEAR_A_BOUND, np.round(found.x), found.x)
        best, feasible = self.ranked(np.stack([snapped, found.x], axis=1))
        costs = found.population_energies
        if (
            feasible
            and not found.success
            and not np.ptp(costs) <= noise * (10 if self.gauge.error else _UNSETTLED / _SETTLED)
        ):
            warn(
                "the search had not settled when it ended; a better point may exist",
                AccuracyWarning,
            )
        return best[:, 0] if feasible else None

    def _margins_for_scipy(self, cube: np.ndarray) -> np.ndarray:
        margins = self.evaluate(cube)[1]
        return margins if cube.ndim > 1 else margins[:, 0]
