"""A system as questions for the methods over time, and their answers as named curves."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from rpgt.core import limits
from rpgt.core.errors import ModelError
from rpgt.laws.named import General
from rpgt.model.measures import Reward, rewards
from rpgt.model.over_time import IDLE
from rpgt.model.system import System, matrix_of, model_of
from rpgt.model.unfolding import unfolded
from rpgt.model.values import Values
from rpgt.numerics.expression import ONE
from rpgt.regeneration.process import build_process
from rpgt.time_dependent.contract import (
    ALIVE,
    FAILING,
    NOW,
    OVERLAP_TOLERANCE,
    TOLERANCE,
    TOTAL,
    Question,
    Solved,
    rewards_of,
)
from rpgt.time_dependent.markov import (
    Uniformisation,
    markov_transient,
    state_probabilities,
    until_failure,
)
from rpgt.time_dependent.markov_chains import chain_of_matrix, chain_of_process
from rpgt.time_dependent.table import answer

_UNDERFLOW = 1e-250  # a smaller reliability gives no hazard
_FAIR_SIZE = 1e-3  # a smaller reliability would lose digits as the complement of the unreliability


class Survival(NamedTuple):
    """The curves of the time to failure. In discrete time the density is a step's probability."""

    reliability: np.ndarray
    unreliability: np.ndarray
    density: np.ndarray
    hazard: np.ndarray


class OverTime:
    """One system, at any rising times.

    Attributes:
        methods: the names of those that have given a value so far.
    """

    def __init__(self, system: System) -> None:
        """Expand the clocks into phases where that leaves a Markov model of fair size."""
        self.matrix, self.tolerance = matrix_of(system), TOLERANCE
        self.discrete, self.methods = system.time == "discrete", list[str]()
        self._powers: list[np.ndarray] = []
        if self.matrix:
            self.methods.append(Uniformisation.name)
            return
        self.model = model_of(system)
        plain, self.origins, _ = unfolded(self.model)
        values = Values(plain)
        process = build_process(values, "exponential")
        clocks = {clock for running in process.clocks for clock in running}
        if any(isinstance(values.law(clock), General) for clock in clocks):
            raise ModelError(
                "a law is left general, so there are no numbers. Give a named law, or use "
                "transform."
            )
        phases = [sum(len(row) for _, row in values.law(clock).phases() or ()) for clock in clocks]
        if clocks and all(phases) and len(process.names) * max(phases) <= limits.TRANSIENT_STATES:
            process = build_process(values, "phases")
        self.process = process
        if process.overlaps:
            self.tolerance = OVERLAP_TOLERANCE

    def _answer(self, question: Question) -> Solved:
        found, names = answer(question)
        self.methods += [name for name in names if name not in self.methods]
        return found

    def rewards(
        self, names: Sequence[str], times: np.ndarray
    ) -> tuple[Solved, Callable[[], np.ndarray]]:
        """The named rewards, and a function that gives the states' probabilities by time."""
        named = slice(1, 1 + len(names))
        if self.matrix:
            earned = {name: (rate, is_count) for name, rate, is_count in self.matrix.rewards()}
            earned[IDLE] = ~self.matrix.busy, False
            chain = chain_of_matrix(self.matrix, [earned[name] for name in names])
            values, count = markov_transient(chain, times)[..., named], len(self.matrix.up)
            later = partial(state_probabilities, chain, np.arange(count), count, times)
            return Solved(values, np.zeros_like(values)), later
        process, count = self.process, len(self.model.states)
        idle = [(n, ONE) for n, state in enumerate(process.model.states) if not state.busy]
        known = rewards(process.model) | {IDLE: Reward(tuple(idle))}
        wanted, small = [known[name] for name in names], (1 + names.index("unavailability"),)
        question = Question(process, rewards_of(process, wanted, small), times, until_failure=False)
        if not Uniformisation(question).obstacles():  # then the states, which may be many, can wait
            values, errors = self._answer(question)
            chain, nodes = chain_of_process(process, question.rewards, times.max())
            states = np.array(self.origins)[process.states][nodes]
            later = partial(state_probabilities, chain, states, count, times)
        else:
            wanted += [
                Reward(tuple((n, ONE) for n, own in enumerate(self.origins) if own == state))
                for state in range(count)
            ]
            question = question._replace(rewards=rewards_of(process, wanted, small))
            values, errors = self._answer(question)
            later = partial(np.clip, values[:, NOW, named.stop : FAILING], 0, 1)
        return Solved(values[..., named], errors[..., named]), later

    def earned(self, wanted: Sequence[Reward], times: np.ndarray) -> Solved:
        """Any rewards of a model that has no `after`. Each share of time keeps its digits."""
        small = tuple(index for index, each in enumerate(wanted, start=1) if each.states)
        rewards = rewards_of(self.process, wanted, small)
        values, errors = self._answer(Question(self.process, rewards, times, until_failure=False))
        return Solved(values[..., 1:FAILING], errors[..., 1:FAILING])

    def survival(self, times: np.ndarray) -> tuple[Survival, Survival]:
        """The curves, and their errors."""
        found, errors = self._survival(times)
        if (lost := np.isinf(found.hazard) & np.isfinite(found.density)).any():
            found.hazard[lost], errors.hazard[lost] = self._last_hazard(times[lost].min())
        return found, errors

    def _last_hazard(self, time: float) -> tuple[float, float]:
        """Where the reliability has faded to 0: the hazard when it was last a float, and its error.

        A Markov model's hazard comes to a limit at least as fast as 1/t. Any other must show one.
        """
        if not self.matrix and self.process.overlaps:
            return math.inf, math.inf
        earlier = time / 2.0 ** np.arange(40)
        found, _ = self._survival(np.unique(np.floor(earlier) if self.discrete else earlier))
        known = np.flatnonzero(np.isfinite(found.hazard))[-2:]
        if len(known) == 2 and found.reliability[known[-1]] < _UNDERFLOW**0.25:
            before, last = found.hazard[known]
            if self.methods == [Uniformisation.name] or math.isclose(before, last, rel_tol=1e-6):
                return last, 2 * abs(last - before)
        return math.inf, math.inf

    def _survival(self, times: np.ndarray) -> tuple[Survival, Survival]:
        """The hazard is infinite where the reliability has faded to 0."""
        found, errors = self._until_failure(times)
        at_risk, density = found.reliability, found.density
        if self.discrete:
            before, _ = self._until_failure(np.maximum(times - 1, 0))
            at_risk = np.where(times > 0, before.reliability, 1)
            rise = found.unreliability - np.where(times > 0, before.unreliability, 0)
            fall = at_risk - found.reliability
            density = np.maximum(np.where(found.unreliability < 0.5, rise, fall), 0)
        lasts, at_risk = at_risk > _UNDERFLOW, np.maximum(at_risk, _UNDERFLOW)
        with np.errstate(over="ignore"):
            hazard = np.where(lasts, density / at_risk, np.inf)
            finite = np.nan_to_num(hazard, posinf=0)
            doubt = (errors.density + finite * errors.reliability) / at_risk
        doubt[errors.reliability >= at_risk] = np.inf
        return found._replace(density=density, hazard=hazard), errors._replace(hazard=doubt)

    def _until_failure(self, times: np.ndarray) -> tuple[Survival, Survival]:
        """All but the hazard. The unreliability is summed directly, so that it keeps its digits."""
        if self.matrix:
            chain = chain_of_matrix(self.matrix, [])
            values, errors = until_failure(chain, self.matrix.failed, times, self._powers)
            at_once = chain.start @ self.matrix.failed
        else:
            process = self.process
            question = Question(process, rewards_of(process, []), times, until_failure=True)
            values, errors = self._answer(question)
            at_once = sum(p for node, p in process.start.items() if process.failed(node))
        alive, alive_error = np.clip(values[:, NOW, ALIVE], 0, 1), errors[:, NOW, ALIVE]
        failed = np.clip(values[:, TOTAL, FAILING] + at_once, 0, 1)
        failed_error = errors[:, TOTAL, FAILING]
        # Each is the other's complement, and the better known one decides.
        by_failed = (failed < 0.5) | ((failed_error < alive_error) & (alive > _FAIR_SIZE))
        error, no_hazard = np.where(by_failed, failed_error, alive_error), np.zeros(len(times))
        found = Survival(
            reliability=np.where(by_failed, 1 - failed, alive),
            unreliability=np.where(by_failed, failed, 1 - alive),
            density=np.maximum(values[:, NOW, FAILING], 0),
            hazard=no_hazard,
        )
        return found, Survival(error, error, errors[:, NOW, FAILING], no_hazard)
