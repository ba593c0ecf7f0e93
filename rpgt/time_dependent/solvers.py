"""Which method follows a model through time, and the survival until its first failure."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from rpgt.core import limits
from rpgt.core.errors import LimitError, ModelError
from rpgt.laws.named import General
from rpgt.model.measures import Reward, rewards
from rpgt.model.over_time import IDLE
from rpgt.model.system import System, matrix_of, model_of
from rpgt.model.unfolding import unfolded
from rpgt.model.values import Values
from rpgt.numerics.arithmetic import TINY
from rpgt.numerics.expression import ONE
from rpgt.regeneration.embedded import meets_overlap
from rpgt.regeneration.process import build_process
from rpgt.time_dependent.columns import (
    ALIVE,
    FAILING,
    OVERLAP_TOLERANCE,
    TOLERANCE,
    Columns,
    Solved,
    columns_of,
)
from rpgt.time_dependent.markov import MarkovRewards, markov_transient
from rpgt.time_dependent.markov_chains import chain_of_matrix, chain_of_process, until_failure_of
from rpgt.time_dependent.renewal import Renewal

_UNDERFLOW = 1e-250  # a smaller reliability gives no hazard


class Survival(NamedTuple):
    """Reliability, unreliability, density and hazard by time, with the errors of each."""

    values: np.ndarray
    errors: np.ndarray


class OverTime:
    """One system over these rising times."""

    def __init__(self, system: System, times: np.ndarray) -> None:
        """Expand the clocks into phases where that leaves a Markov model of fair size."""
        self.times, self.matrix, self.tolerance = times, matrix_of(system), TOLERANCE
        self.discrete = system.time == "discrete"
        if self.matrix:
            return
        self.model = model_of(system)
        plain, self.origins, _ = unfolded(self.model)
        values = Values(plain)
        process = build_process(values, "exponential")
        clocks = {clock for running in process.clocks for clock in running}
        if any(isinstance(plain.laws[clock], General) for clock in clocks):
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

    @property
    def is_markov(self) -> bool:
        return bool(self.matrix) or self.discrete or not any(self.process.clocks)

    def _markov(self, names: Sequence[str]) -> tuple[MarkovRewards, np.ndarray]:
        """The chain with these rewards as its columns, and the model's state of each of its own."""
        if self.matrix:
            earned = {name: (rate, is_count) for name, rate, is_count in self.matrix.rewards()}
            earned[IDLE] = ~self.matrix.busy, False
            return chain_of_matrix(self.matrix, [earned[name] for name in names]), np.arange(
                len(self.matrix.up)
            )
        columns = columns_of(self.process, self._rewards(names))
        chain, nodes = chain_of_process(self.process, columns, self.times.max())
        return chain, np.array(self.origins)[self.process.states][nodes]

    def _rewards(self, names: Sequence[str]) -> list[Reward]:
        model = self.process.model
        idle = Reward(tuple((n, ONE) for n, state in enumerate(model.states) if not state.busy))
        return [(rewards(model) | {IDLE: idle})[name] for name in names]

    def _general(self, columns: Columns, times: np.ndarray, stop: bool) -> Solved:
        if meets_overlap(self.process, stop):
            # It loads SciPy's solvers.
            from rpgt.time_dependent.overlap.two_clocks import under_overlap

            return under_overlap(self.process, columns, stop, times)
        return Renewal(self.process, stop, columns, times).solve()

    def rewards(self, names: Sequence[str]) -> tuple[Solved, Callable[[], np.ndarray]]:
        """The named rewards, and a function that gives the states' probabilities by time."""
        if self.is_markov:
            chain, states = self._markov(names)
            values = markov_transient(chain, self.times)[..., 1:-1]
            count = len(self.matrix.up if self.matrix else self.model.states)
            return Solved(values, 0 * values), partial(
                _probabilities, chain, states, count, self.times
            )
        each_state = [
            Reward(tuple((n, ONE) for n, own in enumerate(self.origins) if own == state))
            for state in range(len(self.model.states))
        ]
        columns = columns_of(
            self.process, [*self._rewards(names), *each_state], (1 + names.index("unavailability"),)
        )
        values, errors = self._general(columns, self.times, stop=False)
        named = slice(1, 1 + len(names))
        return Solved(values[..., named], errors[..., named]), partial(
            np.clip, values[:, 0, named.stop : -1], 0, 1
        )

    def survival(self, powers: list[np.ndarray] | None = None) -> Survival:
        """The unreliability is summed directly, so that it keeps its digits.

        `powers` keeps a Markov model's matrices for a later call on the same system.
        """
        if self.is_markov:
            values = self._markov_survival([] if powers is None else powers)
            return Survival(values, np.zeros_like(values))
        found = self._general(columns_of(self.process, []), self.times, stop=True)
        values, errors = (
            np.stack([each[:, 0, ALIVE], each[:, 1, FAILING], each[:, 0, FAILING]], 1)
            for each in found
        )
        values[:, 1] += sum(
            p for node, p in self.process.start.items() if self.process.failed(node)
        )
        values = np.maximum(values, 0)
        # Each is the other's complement, and the better known one decides.
        near_one = (values[:, 1] < 0.5) | ((errors[:, 1] < errors[:, 0]) & (values[:, 0] > 1e-3))
        values[near_one, 0], errors[near_one, 0] = 1 - values[near_one, 1], errors[near_one, 1]
        values[~near_one, 1], errors[~near_one, 1] = 1 - values[~near_one, 0], errors[~near_one, 0]
        alive = np.maximum(values[:, 0], _UNDERFLOW**0.5)
        hazard = np.where(
            values[:, 0] > 0,
            values[:, 2] / np.maximum(values[:, 0], TINY),
            self._last_hazard(values),
        )
        finite = np.nan_to_num(values[:, 2], posinf=0)
        doubt = np.where(
            values[:, 0] > 0, (errors[:, 2] + finite / alive * errors[:, 0]) / alive, 0
        )
        return Survival(np.column_stack([values, hazard]), np.column_stack([errors, doubt]))

    def _last_hazard(self, values: np.ndarray) -> float:
        """Where the reliability has faded to 0: the hazard when it was last a float."""
        if values[:, 0].all() or self.process.overlaps:
            return math.inf
        earlier = self.times[values[:, 0] == 0].min() / 2.0 ** np.arange(40)[::-1]
        now = self._general(columns_of(self.process, []), earlier, stop=True).values[:, 0]
        faded = now[(now[:, ALIVE] > _UNDERFLOW) & (now[:, ALIVE] < _UNDERFLOW**0.25)]
        return faded[-1, FAILING] / faded[-1, ALIVE] if len(faded) else math.inf

    def _markov_survival(self, powers: list[np.ndarray]) -> np.ndarray:
        """In discrete time, the density is the probability of failing at that step."""
        chain, states = self._markov([])
        failed = (
            self.matrix.failed
            if self.matrix
            else np.array([each.failed for each in self.model.states])
        )
        stopped = until_failure_of(chain, failed[states])

        def at(times: np.ndarray) -> np.ndarray:
            """The four curves; the hazard is infinite where the reliability underflows."""
            values = markov_transient(stopped, times, powers)[:, 0]
            values[:, :2] = np.minimum(values[:, :2], 1)
            alive = values[:, 0]
            if self.discrete:
                before = markov_transient(stopped, np.maximum(times - 1, 0))[:, 0]
                before[times == 0] = 1, 0, 0
                rise = np.where(
                    values[:, 1] < 0.5, values[:, 1] - before[:, 1], before[:, 0] - alive
                )
                values[:, 2], alive = np.maximum(rise, 0), before[:, 0]
            return np.column_stack(
                [
                    values,
                    np.where(
                        alive > _UNDERFLOW, values[:, 2] / np.maximum(alive, _UNDERFLOW), np.inf
                    ),
                ]
            )

        values = at(self.times)
        if (lost := np.isinf(values[:, 3])).any():
            # So late, the hazard has long been what it was when the reliability was last a float.
            earlier = at(
                np.unique(
                    (np.floor if self.discrete else np.asarray)(
                        self.times[lost].min() / 2.0 ** np.arange(60)
                    )
                )
            )
            known = earlier[np.isfinite(earlier[:, 3]) & (earlier[:, 0] < _UNDERFLOW**0.25)]
            values[lost, 3] = known[-1, 3] if len(known) else np.inf
        return values


def _probabilities(
    chain: MarkovRewards, states: np.ndarray, count: int, times: np.ndarray
) -> np.ndarray:
    if count * len(times) > limits.SWEEP_POINTS * 10:
        raise LimitError(
            f"{count:,} states at {len(times):,} times are too many. Ask for fewer times."
        )
    worth = csr_array(
        (np.ones(len(states)), (np.arange(len(states)), states)), shape=(len(states), count)
    )
    return np.minimum(
        markov_transient(chain._replace(worth=worth, counts=0 * worth), times)[:, 0], 1
    )
