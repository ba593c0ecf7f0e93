"""`transient` as the user calls it, and what it gives for a plant in parts."""

from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np

from rpgt.core.boundary import public
from rpgt.model.measures import DOWN
from rpgt.model.over_time import IDLE, SHARES, SURVIVAL, checked_times, reward_kinds
from rpgt.model.system import Diagram, plant_of, system_of
from rpgt.model.values import Values
from rpgt.parts import curves
from rpgt.parts.part import Part, Solved
from rpgt.parts.results import Later, Withholding
from rpgt.parts.split_plant import SplitPlant
from rpgt.parts.survival import Lifetime, NoSplitError
from rpgt.time_dependent import contract, transient_measures
from rpgt.time_dependent.over_time import Survival
from rpgt.time_dependent.transient_measures import Transient


@public
def transient(system: Diagram, times: Any) -> Transient:
    """The measures over time, from the start, with every clock new.

    At each time: `reliability`, `unreliability`, `availability`, `unavailability`, `busy`, each job
    and tag, and the `density` and `hazard` of the time to failure. Up to each time: `uptime`,
    `downtime`, `busy_time`, `idle_time`, `interval_availability`, `visits`, each count, `profit`
    and the model's own measures. At a jump, the value is the one just after it.

    >>> curves = rpgt.transient(rpgt.example("roaming_repairman_late"), [0, 5, 1000])
    >>> curves.reliability.round(4), curves.availability.round(4)
    (array([1.    , 0.5181, 0.    ]), array([1.    , 0.7234, 0.6979]))
    """
    if (plant := plant_of(system)) and (split := SplitPlant.of(plant)).is_better(over_time=True):
        return TransientInParts(split, checked_times(times, discrete=False))
    return transient_measures.transient(system, times)


class PartsOverTime:
    """Answers as `time_dependent.over_time.OverTime` does."""

    discrete, methods = False, ("parts",)

    def __init__(self, split: SplitPlant) -> None:
        self.split, self.values, self.parts = (
            split,
            Values(split.checked.outline),
            split.joined.parts(),
        )
        self.sampler, self.lifetime = curves.Sampler(self.parts, self.values), Lifetime(split)
        self.tolerance, self.refusal = self.sampler.tolerance, ""
        self._is_count = reward_kinds(split.checked.outline) | {IDLE: False}

    def _earned(self, solved_by: Callable[[Part], Solved]) -> dict[str, np.ndarray]:
        figures = self.split.joined.figures(solved_by, self.values)
        return self.split.rewards(figures, self.values) | {IDLE: figures.shares["busy"][1]}

    def shares(self, times: np.ndarray) -> tuple[dict[str, np.ndarray], dict[str, np.ndarray]]:
        """Each share of time at these rising times, and its error."""
        found = self.sampler.at(times, with_totals=False)
        earned = self._earned(curves.at_instants(found))
        shares = {n: np.minimum(each, 1) for n, each in earned.items() if not self._is_count[n]}
        error = sum(found[part.likeness].error for part in self.parts)
        return shares, {name: error * np.minimum(each, 1 - each) for name, each in shares.items()}

    def rewards(self, names: Sequence[str], times: np.ndarray) -> tuple[contract.Solved, Any]:
        """The named rewards by time; then now or in total; then name."""

        def amounts(solved_by: Callable[[Part], Solved], elapsed: np.ndarray) -> dict[str, Any]:
            earned = self._earned(solved_by)
            return {n: earned[n] * (1 if self._is_count[n] else elapsed) for n in {*names, DOWN}}

        values, errors = np.zeros((2, len(times), 2, len(names)))
        if times[-1] > 0:
            edges = curves.edges_for(times, self.parts, self.values)
            totals, doubts = curves.integrals(edges, self.sampler.at, amounts)
            for index, name in enumerate(names):
                values[:, contract.TOTAL, index] = total = totals[name](times) * (times > 0)
                errors[:, contract.TOTAL, index] = doubts[name] * np.abs(total)
        for table, shares in zip((values, errors), self.shares(times), strict=True):
            for index, name in enumerate(names):
                table[:, contract.NOW, index] = shares.get(name, 0)
        return contract.Solved(values, errors), None

    def survival(self, times: np.ndarray) -> tuple[Survival, Survival]:
        """Zeros, with a `refusal`, where it does not split."""
        try:
            return self.lifetime.survival(times)
        except NoSplitError as error:
            self.refusal = str(error)
            return (Survival(*np.zeros((len(SURVIVAL), len(times)))),) * 2


class TransientInParts(Withholding, Transient):
    """The shares of time are at hand. The totals and the reliability are found when asked for."""

    def __init__(self, split: SplitPlant, times: np.ndarray) -> None:
        """Solve the parts at these times, and join them."""
        self._solver, self.times, self.discrete, self.method = (
            PartsOverTime(split),
            times,
            False,
            "parts",
        )
        rising, back = np.unique(times, return_inverse=True)
        shares, errors = self._solver.shares(rising)
        named = [n for n in shares if n in SHARES or n.startswith("busy_")]
        shares, errors = ({name: each[name][back] for name in named} for each in (shares, errors))
        transient_measures.warn_if_missed(
            shares, errors, times, dict.fromkeys(named, False), self._solver.tolerance
        )
        self._measures = Later(shares, partial(self._rest, "_measures"))
        self.errors: Any = Later(errors, partial(self._rest, "errors"))

    @cached_property
    def _all(self) -> Transient:
        solver, outline = self._solver, self._solver.values.model
        return transient_measures.curves_of(
            solver, outline, reward_kinds(outline), self.times, lambda: solver.lifetime.mtsf()[0]
        )

    def _rest(self, table: str) -> tuple[dict[str, np.ndarray], dict[str, str]]:
        found = getattr(self._all, table)
        withheld = dict.fromkeys(SURVIVAL if self._solver.refusal else (), self._solver.refusal)
        return {name: each for name, each in found.items() if name not in withheld}, withheld

    def _find_probabilities(self) -> Any:
        whole = system_of(self._solver.values.model)
        return transient_measures.transient(whole, self.times).probabilities

    @property
    def _remarks(self) -> list[str]:  # type: ignore[override]
        return self._measures.withheld

    def only(self, measures: list[str]) -> Transient:
        """Shares of time alone need nothing more."""
        values, errors = ({name: each[name] for name in measures} for each in (self, self.errors))
        return Transient(self.times, values, errors, discrete=False, method=self.method)
