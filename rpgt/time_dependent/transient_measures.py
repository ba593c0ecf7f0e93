"""`transient`: the measures at given times, and their totals up to those times."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np

from rpgt.core import hints
from rpgt.core.boundary import public
from rpgt.core.errors import AccuracyWarning, ModelError, listing, unknown, warn
from rpgt.core.results import display
from rpgt.engine.solver import solve
from rpgt.formats.curves import Curves
from rpgt.model.definition import Model
from rpgt.model.over_time import (
    RESERVED,
    SHARES,
    SURVIVAL,
    TOTALS,
    Arrays,
    checked_times,
    named_curves,
    needed_rewards,
    own_up_to,
    reward_kinds,
)
from rpgt.model.remarks import dropped_calendars, profit_remarks, unseen_teeth
from rpgt.model.system import Diagram, as_system, matrix_of, model_of
from rpgt.time_dependent.contract import NOW, RELATIVE_TOLERANCE, SMALLEST, TOLERANCE, TOTAL
from rpgt.time_dependent.over_time import OverTime


class Transient(Curves):
    """A mapping from measure to an array over `times`.

    `errors` has the same keys. Under general laws it estimates each value's absolute error; where
    the method is exact but for rounding, it is 0. `method` names what did the work: uniformisation,
    stages, renewal equation, calendar, running hours, Fourier series or lattice; or several, parted
    by commas.
    """

    title = "Transient measures"

    def __init__(
        self,
        times: np.ndarray,
        measures: Arrays,
        errors: Arrays,
        discrete: bool,
        probabilities: Callable[[], Mapping[Any, np.ndarray]] = dict,
        remarks: Sequence[str] = (),
        method: str = "",
    ) -> None:
        self.method = method
        self.times, self._measures, self.errors, self.discrete = times, measures, errors, discrete
        self._find_probabilities, self._remarks = probabilities, list(remarks)

    @cached_property
    def probabilities(self) -> Mapping[Any, np.ndarray]:
        """State → the probability of being in it at each time."""
        return self._find_probabilities()

    def coordinates(self) -> Arrays:
        return {"time": self.times}

    def remarks(self) -> list[str]:
        """An infinite hazard that is not known to be so must not pass for a value."""
        if "hazard" in self and (lost := np.isinf(self.errors["hazard"]) & (self.times > 0)).any():
            at = listing(f"{time:.12g}" for time in self.times[lost])
            return [*self._remarks, f"The reliability is too small to give a hazard at t = {at}."]
        return self._remarks

    def only(self, measures: list[str]) -> "Transient":
        """The same with just these measures."""
        if problems := [unknown("measure", name, self) for name in measures if name not in self]:
            raise ModelError(*problems)
        values, errors = ({name: each[name] for name in measures} for each in (self, self.errors))
        others = self._find_probabilities, self._remarks, self.method
        return Transient(self.times, values, errors, self.discrete, *others)

    def of_states(self) -> "Transient":
        """The states' probabilities as the measures, each named P(state)."""
        named = {f"P({state})": each for state, each in self.probabilities.items()}
        worst = np.max([self.errors.get(name, 0 * self.times) for name in SHARES], axis=0)
        errors = dict.fromkeys(named, worst)
        return Transient(self.times, named, errors, self.discrete, method=self.method)

    @public
    def plot(self, measures: str | list[str] | None = None, ax: Any = None) -> Any:
        """By default reliability, availability and busy. Gives the axes."""
        return display().plot_transient(self, measures, ax)


def transient(system: Diagram, times: Any) -> Transient:
    """Of one diagram. `rpgt.transient` describes the measures."""
    system = as_system(system)
    given = checked_times(times, system.time == "discrete")
    if matrix := matrix_of(system):
        model, kinds = matrix.outline, {name: count for name, _, count in matrix.rewards()}
    else:
        model, kinds = model_of(system), reward_kinds(model_of(system))
    return curves_of(
        OverTime(system), model, kinds, given, lambda: solve(system).mtsf, system.states
    )


def curves_of(
    solver: Any,
    model: Model | None,
    kinds: Mapping[str, bool],
    given: np.ndarray,
    find_mtsf: Callable[[], float],
    states: Sequence[Hashable] = (),
) -> Transient:
    """From an `OverTime`, or what answers as one. `kinds` says which rewards are counts."""
    times, back = np.unique(given, return_inverse=True)
    names = needed_rewards(kinds, model)
    found, probabilities = solver.rewards(names, times)
    values, (survival, its_errors) = np.maximum(found.values, 0), solver.survival(times)
    values[:, NOW] = np.minimum(values[:, NOW], 1)
    measures = named_curves(kinds, names, times, values, np.column_stack(survival))
    errors = named_curves(kinds, names, times, found.errors, np.column_stack(its_errors))
    if model is not None and model.stated:
        mtsf = find_mtsf() if any("mtsf" in each.names for each in model.formulas.values()) else 0.0
        for name in (each for each in model.stated if each not in RESERVED):
            at = partial(own_up_to, model, name, names, times, mtsf)
            measures[name], errors[name] = at(values[:, TOTAL]), np.zeros(len(times))
            for moved in np.eye(len(names)) if found.errors.any() else ():
                errors[name] += np.abs(
                    np.nan_to_num(
                        at(values[:, TOTAL] + moved * found.errors[:, TOTAL]) - measures[name]
                    )
                )
    warn_if_missed(measures, errors, times, kinds, solver.tolerance)
    # The newer measures come last, so that a saved table keeps the places of its columns.
    order = sorted(measures, key=lambda name: name not in (*RESERVED, *SHARES, "profit"))
    measures, errors = ({name: table[name][back] for name in order} for table in (measures, errors))
    by_state = partial(_by_state, states, probabilities, back)
    remarks = []
    if model:
        remarks = [*dropped_calendars(model), *unseen_teeth(model, times), *profit_remarks(model)]
    method = ", ".join(solver.methods)
    return Transient(given, measures, errors, solver.discrete, by_state, remarks, method)


def _by_state(
    states: Sequence[Hashable], find: Callable[[], np.ndarray], back: np.ndarray
) -> dict[Any, np.ndarray]:
    return dict(zip(states, find()[back].T, strict=True))


def warn_if_missed(
    measures: Arrays, errors: Arrays, times: np.ndarray, kinds: Mapping[str, bool], tolerance: float
) -> None:
    """A total up to t may err by t/100 tolerances, and a small probability must keep 4 digits."""
    totals = [*TOTALS, *(name for name, is_count in kinds.items() if is_count)]
    scaled = [
        errors[name]
        / (np.maximum(times / (100 if tolerance == TOLERANCE else 1), 1) if name in totals else 1)
        for name in (*SURVIVAL[:2], *kinds, *TOTALS)
        if name in errors
    ]
    worst = np.max(scaled, axis=0)
    if (missed := ~(worst <= tolerance)).any():
        advice = "see .errors"
        if tolerance != TOLERANCE:
            advice += f", and use {hints.simulate_times()}"
        at = listing(f"{time:.12g}" for time in times[missed])
        warn(
            f"the estimated error is {worst.max():.1e}, above {tolerance:g}, at t = {at}; {advice}",
            AccuracyWarning,
        )
    small = [name for name in ("unreliability", "unavailability") if name in errors]
    for name in small if tolerance == TOLERANCE else ():
        # A value within its error of 0 is as good as 0.
        rough = (
            ~missed
            & (errors[name] > RELATIVE_TOLERANCE * measures[name])
            & (measures[name] > np.maximum(3 * errors[name], SMALLEST))
        )
        if rough.any():
            at = listing(f"{time:.12g}" for time in times[rough])
            warn(f"the {name} has under 4 right digits at t = {at}; see .errors", AccuracyWarning)
