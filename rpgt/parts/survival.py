"""The time to failure of a plant in parts. It splits in two cases only.

Independent sections in series survive together, R(t) = Π Rᵢ(t). And a plant that is never mended
has survived if it is up. The MTSF is then the integral of R. In any other plant, whether the first
failure has come depends on the parts' joint past, and only the whole diagram tells.
"""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np

from rpgt.core import hints
from rpgt.core.errors import ConvergenceError, LimitError, ModelError
from rpgt.core.progress import progress_bar
from rpgt.engine.elimination import Elimination
from rpgt.engine.long_run import mean_time_to_failure
from rpgt.engine.solver import solve
from rpgt.model.measures import DOWN, UP
from rpgt.model.system import system_of
from rpgt.model.values import Values
from rpgt.numerics.arithmetic import FLOATS, Number
from rpgt.numerics.piecewise import Mesh, gauss
from rpgt.parts import curves
from rpgt.parts.shapes import shape_key
from rpgt.parts.split_plant import SplitPlant
from rpgt.parts.splitting import is_never_mended, sections_in_series
from rpgt.plants.construction import FEW_STATES, CheckedPlant
from rpgt.regeneration.embedded import chain_of
from rpgt.time_dependent.failure_moments import moment_of
from rpgt.time_dependent.over_time import OverTime, Survival

_TOLERANCE = 1e-10
_QUADRATURE = 1e-11
_ROUNDS = 10
_FADED = 1e-13  # of the integral so far: t·R(t), beyond which the rest is left out
_MOST_INSTANTS = 300  # of calendars that get an edge; beyond, the ripple of R is in the error
_NUDGE = 1e-4  # of a time, for a density from the curve


class NoSplitError(LimitError):
    """The time to failure is not known from the parts, and the whole diagram is too much."""


class Lifetime:
    """The reliability and the MTSF of a plant that is solved in parts."""

    def __init__(self, split: SplitPlant) -> None:
        self.split, self.checked = split, split.checked
        self.is_by_state = is_never_mended(split.plant) and split.count > 1

    @cached_property
    def sections(self) -> list[CheckedPlant]:
        return [self.checked.of_units(each) for each in sections_in_series(self.split.plant)]

    def _refusal(self, error: ModelError) -> NoSplitError:
        return NoSplitError(
            "the time to failure does not split into the parts, and their joint diagram is too "
            f"much: {error.problems[0].partition('. ')[0].rstrip('.')}. Use "
            f"{hints.call('simulate')}."
        )

    @cached_property
    def _distinct(self) -> list[tuple[CheckedPlant, int]]:
        """Each distinct section, with how many of those there are."""
        found: dict[object, list[CheckedPlant]] = {}
        for section in self.sections:
            found.setdefault(shape_key(section.plant), []).append(section)
        return [(alike[0], len(alike)) for alike in found.values()]

    @cached_property
    def _solvers(self) -> list[tuple[OverTime, int]]:
        return [(OverTime(system_of(each.outline)), count) for each, count in self._distinct]

    def survival(self, times: np.ndarray) -> tuple[Survival, Survival]:
        """The curves at rising times, and their errors."""
        try:
            return self._by_state(times) if self.is_by_state else self._in_series(times)
        except (LimitError, ConvergenceError) as error:
            raise self._refusal(error) from None

    def _in_series(self, times: np.ndarray) -> tuple[Survival, Survival]:
        """The first section fails, or else the second, and so on; and the hazards add."""
        alive, failed, hazard, alive_error, hazard_error = np.zeros((5, len(times)))
        alive += 1
        with progress_bar("Solving the sections") as show:
            for done, (solver, count) in enumerate(self._solvers):
                own, errors = solver.survival(times)
                for _ in range(count):
                    alive_error = alive_error * own.reliability + alive * errors.reliability
                    alive, failed = alive * own.reliability, failed + alive * own.unreliability
                hazard, hazard_error = (
                    hazard + count * own.hazard,
                    hazard_error + count * errors.hazard,
                )
                show(done + 1, len(self._solvers))
        with np.errstate(invalid="ignore"):
            density = np.where(alive > 0, hazard * alive, 0)
            doubt = np.where(
                alive > 0, hazard_error * alive + np.nan_to_num(hazard * alive_error), 0
            )
        found = Survival(alive, np.minimum(failed, 1), density, hazard)
        return found, Survival(alive_error, alive_error, doubt, hazard_error)

    @cached_property
    def _sampler(self) -> curves.Sampler:
        return curves.Sampler(self.split.joined.parts(), Values(self.checked.outline))

    def _up_and_down(self, times: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
        values, found = Values(self.checked.outline), self._sampler.at(times)
        figures = self.split.joined.figures(curves.at_instants(found), values)
        shares = self.split.rewards(figures, values)
        return shares[UP], shares[DOWN], sum(each.error for each in found.values())

    def _by_state(self, times: np.ndarray) -> tuple[Survival, Survival]:
        """The density is a difference quotient of the smaller curve, and its error that of two."""
        steps = _NUDGE * np.maximum(times, 1e-3 * times.max(initial=0) or 1)
        wanted, back = np.unique(times + steps * np.arange(4)[:, None], return_inverse=True)
        *both, error = self._up_and_down(wanted)
        alive, failed = (each[back.reshape(4, -1)] for each in both)
        rises = np.where(failed[0] < 0.5, failed - failed[0], alive[0] - alive) / steps
        density = np.maximum(3 * rises[1] - 1.5 * rises[2] + rises[3] / 3, 0)
        doubt = np.abs(density - 2 * rises[1] + rises[2] / 2)
        small = (error + 1e-15) * np.minimum(alive[0], failed[0])
        doubt += 7 * small / steps
        with np.errstate(all="ignore"):
            hazards = [np.where(alive[0] > 0, each / alive[0], np.inf) for each in (density, doubt)]
        return Survival(alive[0], failed[0], density, hazards[0]), Survival(
            small, small, doubt, hazards[1]
        )

    def exact_mtsf(self) -> tuple[Number, float]:
        """In fractions, which only the whole diagram gives."""
        try:
            return moment_of(self.checked.model, 1, exact=True), 0.0
        except (LimitError, ConvergenceError) as error:
            raise self._refusal(error) from None

    def mtsf(self) -> tuple[float, float]:
        """With its relative error. Raises `NoSplitError` where it cannot be had."""
        foreseen = self.checked.generation.foresight.states
        is_simple = foreseen <= FEW_STATES and not self.split.has_own_clocks
        try:
            if is_simple or not (self.is_by_state or len(self.sections) > 1):
                return _mtsf_of(self.checked)
            if self.is_by_state:
                return self._area(lambda times: self._up_and_down(times)[::2], self._shortest)
            rates = sum(count / _mtsf_of(each)[0] for each, count in self._distinct)
            return self._area(self._reliability, 1 / rates) if rates else (math.inf, 0.0)
        except (LimitError, ConvergenceError) as error:
            raise error if isinstance(error, NoSplitError) else self._refusal(error) from None

    @cached_property
    def _shortest(self) -> float:
        return curves.shortest_time(self.split.joined.parts(), Values(self.checked.outline))

    def _reliability(self, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        found, errors = self._in_series(times)
        return found.reliability, errors.reliability / np.maximum(found.reliability, 1e-300)

    def _area(
        self, reliability: Callable[[np.ndarray], tuple], scale: float
    ) -> tuple[float, float]:
        """∫R dt on panels that double until R has faded, halved while their last terms matter."""
        if scale == math.inf:
            return math.inf, 0.0
        end, rule = 32 * scale, gauss(curves.TERMS)
        while (left := reliability(np.array([end]))[0][0]) * end > _FADED * scale:
            if end > 1e30 * scale:
                if left < 1e-12:
                    raise ConvergenceError("the reliability falls too slowly for its integral")
                return math.inf, 0.0
            end *= 4 if left < 0.5 else 64
        calendar = curves.calendar_of(self.split.joined.parts(), Values(self.checked.outline))
        if sum(end / interval for _, interval in calendar) > _MOST_INSTANTS:
            calendar = []
        edges = curves.edges_until(end, calendar, min(self._shortest, scale))
        lows, widths, area, error = edges[:-1], np.diff(edges), 0.0, 0.0
        for round_ in range(_ROUNDS):
            points = lows[:, None] + widths[:, None] * rule.points
            alive, noise = (
                np.broadcast_to(each, points.size) for each in reliability(points.ravel())
            )
            terms = (
                Mesh(np.arange(len(lows) + 1.0), rule).coefficients(alive)[..., 0] * widths[:, None]
            )
            doubts = np.abs(terms[:, -2:]).sum(1)
            floors = (alive * noise).reshape(points.shape) @ rule.weights * widths
            whole = area + terms[:, 0].sum()
            is_done = (doubts <= _TOLERANCE * whole + 3 * floors) | (round_ == _ROUNDS - 1)
            area, error = area + terms[is_done, 0].sum(), error + (doubts + floors)[is_done].sum()
            if is_done.all():
                break
            widths = np.repeat(widths[~is_done] / 2, 2)
            lows = np.repeat(lows[~is_done], 2) + widths * (np.arange(len(widths)) % 2)
        return float(area), float(error / area + _FADED)


def _mtsf_of(plant: CheckedPlant) -> tuple[float, float]:
    """Of one diagram. Only states before the failure are solved, so later overlaps do no harm."""
    if plant.matrix:
        solution = solve(system_of(plant.outline))
        return solution.mtsf, solution.errors["mtsf"]
    chain = chain_of(plant.model, FLOATS, stop=True)
    fine, rough = (
        mean_time_to_failure(each, Elimination()) for each in (chain, chain.rough or chain)
    )
    change = 0.0 if fine == rough else chain.margin * abs(fine - rough) / fine
    return fine, max(_QUADRATURE, chain.least_error) + change
