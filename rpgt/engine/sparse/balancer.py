"""The choice between elimination and iteration by predicted fill, and the fallbacks."""

import os
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from numpy import ndarray

from rpgt.core.errors import ConvergenceError
from rpgt.engine.long_run import in_decimals
from rpgt.engine.sparse import compiled, ordering
from rpgt.engine.sparse.certified import GaussSeidel, SparseLU
from rpgt.engine.sparse.multifrontal import eliminate
from rpgt.engine.sparse.tree import Fronts, analyse
from rpgt.numerics import state_reduction

# Work is counted in multiplications. This much is quicker than iterating, in all or for each rate.
_CHEAP_WORK, _CHEAP_WORK_PER_RATE = 2e9, 5000.0
_MOST_WORK = 2e13
_PRODUCTS_IN_DECIMALS = 20_000_000
_SCIPY_FRONT = 4000


def _memory() -> int:
    """What one elimination may use: half of the machine's memory."""
    try:
        return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") // 2
    except (AttributeError, ValueError, OSError):
        return 4 * 2**30


class Balancer:
    """Balances chains cut from one matrix. They share one prediction of fill and one ordering."""

    def __init__(self, rates: Any, start: int, may_iterate: bool) -> None:
        self.rates, self.may_iterate = rates, may_iterate
        self.method = "elimination"
        self.cheap_work = max(_CHEAP_WORK, _CHEAP_WORK_PER_RATE * rates.nnz)
        self.width = ordering.widest_level(rates, start)

    @cached_property
    def _pattern(self) -> Any:
        return ordering.symmetric_pattern(self.rates)

    @cached_property
    def _by_levels(self) -> ndarray:
        return ordering.by_levels(self._pattern)

    @cached_property
    def _by_metis(self) -> ndarray | None:
        return ordering.by_metis(self._pattern)

    def __call__(self, rates: Any, origin: ndarray, start: int) -> ndarray:
        """The weights of a strongly connected chain, the largest being about 1.

        `origin` gives each of its states' number in the whole matrix, or -1 for one that was added.
        """
        if rates.shape[0] == 1:
            return np.ones(1)
        inflow = rates.T.tocsr()

        def direct(most_work: float) -> ndarray:
            if compiled.AVAILABLE:
                return self._eliminate(rates, inflow, origin, start, most_work)
            if self.width > _SCIPY_FRONT:
                raise ConvergenceError("would fill in too much")
            return SparseLU(rates, inflow, _wander(rates, start, 300_000)).certified()

        def iterate(relaxation: float) -> ndarray:
            return GaussSeidel(rates, inflow, relaxation).certified()

        name = "elimination" if compiled.AVAILABLE else "sparse LU"
        attempts: list[tuple[str, Callable[[], ndarray]]] = []
        if self.may_iterate and self.width**3 <= self.cheap_work:
            attempts.append((name, lambda: direct(10 * self.cheap_work)))
        if self.may_iterate:
            # Over-relaxation saves a third of the sweeps, where it converges at all.
            attempts += [("iterative", lambda: iterate(1.2)), ("iterative", lambda: iterate(1.0))]
        attempts += [(name, lambda: direct(_MOST_WORK)), ("elimination", lambda: _widely(rates))]
        causes: dict[str, str] = {}
        for method, attempt in attempts:
            try:
                weights = attempt()
            except ConvergenceError as error:
                causes.setdefault(method, str(error))
                continue
            self.method = self.method if method == "elimination" else method
            return weights / weights.max()
        remedy = "" if compiled.AVAILABLE else ' Try: pip install "rpgt-engine[large]"'
        reasons = "; ".join(f"{method} {cause}" for method, cause in causes.items())
        raise ConvergenceError(f"no method can vouch for an answer: {reasons}.{remedy}")

    def _eliminate(
        self, rates: Any, inflow: Any, origin: ndarray, start: int, most_work: float
    ) -> ndarray:
        # With a likely state last, every other has a fair probability of escape, and nothing
        # overflows.
        last = _wander(rates, start, 2 * len(origin) + 1000)
        for _ in range(4):
            weights, last = eliminate(
                rates, inflow, self._fronts(rates, inflow, origin, last, most_work)
            )
            if last < 0:
                return weights
        raise ConvergenceError("met likely states that are more than the range of a float apart")

    def _fronts(
        self, rates: Any, inflow: Any, origin: ndarray, last: int, most_work: float
    ) -> Fronts:
        """The cheaper plan of elimination of the two orderings, with `last` eliminated last."""
        links = ((rates.indptr, rates.indices), (inflow.indptr, inflow.indices))

        def plan(positions: ndarray | None) -> list[Fronts]:
            if positions is None:
                return []
            keys = np.where(origin < 0, len(positions), positions[origin])
            keys[last] = len(positions) + 1
            fronts = analyse(links, np.argsort(keys), _memory() // 16)
            return [fronts] if fronts and fronts.memory < _memory() else []

        plans = plan(self._by_levels) if self.width**3 < _MOST_WORK else []
        if not plans or plans[0].work > 10 * self.cheap_work or self.width**3 > self.cheap_work:
            plans += plan(self._by_metis)
        best = min(plans, key=lambda fronts: fronts.work, default=None)
        if best is None or best.work > most_work:
            raise ConvergenceError("would fill in too much")
        return best


def _widely(rates: Any) -> ndarray:
    """The last resort: plain elimination in decimals, which is slow but knows no range."""
    if rates.nnz > _PRODUCTS_IN_DECIMALS // 20:
        raise ConvergenceError("is too large for decimals")
    ends = zip(rates.indptr, rates.indptr[1:], strict=False)
    rows = {
        state: dict(zip(rates.indices[a:b].tolist(), rates.data[a:b].tolist(), strict=True))
        for state, (a, b) in enumerate(ends)
    }
    if state_reduction.plan(state_reduction.structure_of(rows), 0, _PRODUCTS_IN_DECIMALS) is None:
        raise ConvergenceError("would fill in too much")
    weights = in_decimals(state_reduction.balance, rows, 0)
    return np.array([weights[state] for state in rows])


def _wander(rates: Any, start: int, steps: int) -> int:
    """Where a seeded random walk ends up: very likely a likely state."""
    draws = np.random.default_rng(0).random(steps)
    return int(_walk(rates.indptr, rates.indices, rates.data, start, draws))


@compiled.compiled
def _walk(starts: ndarray, targets: ndarray, rates: ndarray, state: int, draws: ndarray) -> int:
    budget = 10 * len(draws)  # of entries read, lest a hub make every step long
    for draw in draws:
        entry, end = starts[state], starts[state + 1]
        budget -= end - entry
        left = draw * rates[entry:end].sum()
        while entry + 1 < end and left >= rates[entry]:
            left -= rates[entry]
            entry += 1
        state = targets[entry]
        if budget < 0:
            break
    return state
