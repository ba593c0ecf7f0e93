"""`optimize`: the best parameters within bounds and constraints.

A scan of the box finds the promising places, and differential evolution goes on from there.

R. Storn and K. Price, "Differential evolution - a simple and efficient heuristic for global
optimization over continuous spaces", Journal of Global Optimization 11, 1997, 341-359.
"""

import re
from collections.abc import Iterable, Mapping

import numpy as np
from scipy.optimize import NonlinearConstraint, differential_evolution

from rpgt.core.errors import (
    AccuracyWarning,
    ModelError,
    holding_warnings,
    quoted,
    unknown,
    warn,
    warn_all,
)
from rpgt.core.results import Result, Table
from rpgt.model.definition import Model
from rpgt.model.measures import chosen_measures, measure_names
from rpgt.model.system import Diagram, model_of
from rpgt.model.values import Values
from rpgt.numerics.arithmetic import FLOATS
from rpgt.numerics.expression import Expression, parse
from rpgt.studies.points import at_point, at_points, checked_range

_SCAN = 4096
_HUGE = 1e100  # stands in for an infinite measure, of which no spread can be taken

Inequality = tuple[Expression, Expression]  # the larger side, and the smaller


class Optimum(Result):
    """The best `parameters`, the `value` of the measure there, and all the `measures` there."""

    def __init__(
        self, measure: str, parameters: dict[str, float], measures: dict[str, float]
    ) -> None:
        self.measure, self.parameters, self.measures = measure, parameters, measures
        self.value = measures[measure]

    def tables(self) -> list[Table]:
        rows = [(name, float(f"{value:.6g}")) for name, value in self.parameters.items()]
        return [
            Table(f"Best {self.measure}", ("parameter", "value"), rows),
            Table("Measures there", ("measure", "value"), list(self.measures.items())),
        ]


def optimize(
    system: Diagram,
    measure: str,
    bounds: Mapping[str, tuple[float, float]],
    minimize: bool = False,
    *,
    constraints: str | Iterable[str] = (),
    seed: int = 0,
) -> Optimum:
    """A global search: a scan of the box, then differential evolution from its best points.

    A constraint is text such as `availability >= 0.99`, in measures and parameters.

    >>> system = rpgt.example("roaming_repairman_late")
    >>> best = rpgt.optimize(system, "visits", {"λ1": (0.01, 1)}, True, constraints="mtsf >= 5")
    >>> best.measures["mtsf"] >= 5
    True
    """
    model = model_of(system)
    (measure,) = chosen_measures(model, measure)
    if not bounds or seed < 0:
        raise ModelError(
            "give the range of at least one parameter, and a seed that is not negative"
        )
    ranges = {model.parameter(name): checked_range(name, each) for name, each in bounds.items()}
    texts = [constraints] if isinstance(constraints, str) else list(constraints)
    margins = [margin for text in texts for margin in _margins(model, text)]
    with holding_warnings() as held:
        search = _Search(model, measure, ranges, margins, minimize)
        best = search.run(np.random.default_rng(seed))
        if best is None:
            raise ModelError(f"no point within the bounds was found to meet {' and '.join(texts)}")
        parameters = {name: float(value[0]) for name, value in search.points(best[:, None]).items()}
        result = Optimum(measure, parameters, at_point(model, parameters))
    warn_all(held)
    return result


def _margins(model: Model, text: str) -> list[Inequality]:
    """`a <= b <= c` gives two."""
    parts = re.split(r"(>=|<=|≥|≤|>|<)", str(text))
    if len(parts) < 3:
        raise ModelError(
            f"the constraint {quoted(text)} needs >= or <=, as in availability >= 0.99"
        )
    sides = [parse(part) for part in parts[::2]]
    known = [*measure_names(model), *model.parameters]
    if strange := sorted({name for side in sides for name in side.names}.difference(known)):
        raise ModelError(*(unknown("measure or parameter", name, known) for name in strange))
    return [
        (left, right) if sign[0] in ">≥" else (right, left)
        for left, sign, right in zip(sides, parts[1::2], sides[1:], strict=False)
    ]


class _Search:
    """Works in the unit cube; a range that spans decades is searched by its logarithm."""

    def __init__(
        self,
        model: Model,
        measure: str,
        ranges: dict[str, tuple[float, float]],
        margins: list[Inequality],
        minimize: bool,
    ) -> None:
        self.model, self.measure, self.ranges, self.margins = model, measure, ranges, margins
        self.sign = 1 if minimize else -1

    def points(self, cube: np.ndarray) -> dict[str, np.ndarray]:
        points = {}
        for (name, (low, high)), u in zip(self.ranges.items(), cube, strict=True):
            inside = low * (high / low) ** u if high > 100 * low > 0 else low + (high - low) * u
            points[name] = np.where(u >= 1, high, np.clip(inside, low, high))
        return points

    def evaluate(self, cube: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The cost at each point, and each constraint's margin there."""
        points = self.points(cube.reshape(len(self.ranges), -1))
        zeros = 0 * next(iter(points.values()))
        measures = at_points(self.model, points)
        with np.errstate(all="ignore"):
            known = Values(self.model, FLOATS, points).parameters | measures
            margins = []
            for sides in self.margins:
                larger, smaller = (FLOATS.convert(FLOATS.evaluate(s, known)) + zeros for s in sides)
                # A hair to spare, so that the constraint survives a different order of rounding.
                spare = 1e-14 * np.minimum(np.abs(larger), np.abs(smaller))
                margins.append(np.where(larger == smaller, 0, larger - smaller - spare))
        cost = self.sign * np.clip(measures[self.measure] + zeros, -_HUGE, _HUGE)
        return cost, np.nan_to_num(margins or [zeros], nan=-_HUGE, posinf=_HUGE, neginf=-_HUGE)

    def ranked(self, cube: np.ndarray) -> tuple[np.ndarray, bool]:
        """The points, best first, and whether the best meets the constraints."""
        cost, margins = self.evaluate(cube)
        shortfall = np.maximum(-margins, 0).sum(0)
        order = np.lexsort((cost, shortfall))
        return cube[:, order], shortfall[order[0]] == 0

    def run(self, random: np.random.Generator) -> np.ndarray | None:
        """The best point in the unit cube, or None if none meets the constraints."""
        size = len(self.ranges)
        # A few points fall on the faces of the box, where the best often lies.
        scan, _ = self.ranked(np.clip(random.uniform(-0.02, 1.02, (size, _SCAN)), 0, 1))
        population = np.hstack([scan[:, :5], random.random((size, 25 + 15 * size))])
        limit = NonlinearConstraint(self._margins_for_scipy, 0, np.inf)
        found = differential_evolution(
            lambda cube: self.evaluate(cube)[0] if cube.size else np.empty(0),
            [(0, 1)] * size,
            init=population.T,
            constraints=limit if self.margins else (),
            seed=random,
            tol=1e-13,
            maxiter=250 * size,
            polish=False,
            vectorized=True,
            updating="deferred",
        )
        # The search only creeps towards a bound, so try the bound itself.
        snapped = np.where(np.abs(found.x - 0.5) > 0.5 - 1e-5, np.round(found.x), found.x)
        best, feasible = self.ranked(np.stack([snapped, found.x], axis=1))
        costs = found.population_energies
        if feasible and not found.success and not np.ptp(costs) <= 1e-8 * (1 + abs(found.fun)):
            warn(
                "the search had not settled when it ended; a better point may exist",
                AccuracyWarning,
            )
        return best[:, 0] if feasible else None

    def _margins_for_scipy(self, cube: np.ndarray) -> np.ndarray:
        margins = self.evaluate(cube)[1]
        return margins if cube.ndim > 1 else margins[:, 0]
