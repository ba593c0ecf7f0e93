"""The choice between elimination and iteration by predicted fill, and the fallbacks."""

import os
from collections.abc import Callable, Iterator
from functools import cache, cached_property, partial
from typing import Any

import numpy as np
from numpy import ndarray

from rpgt.core.errors import ConvergenceError
from rpgt.core.extras import install_command
from rpgt.engine.long_run import in_decimals
from rpgt.engine.sparse import ordering
from rpgt.engine.sparse.banded import SECONDS_PER_STATE, Band
from rpgt.engine.sparse.certified import GaussSeidel, SparseLU
from rpgt.engine.sparse.loops import compiled
from rpgt.engine.sparse.multifrontal import eliminate
from rpgt.engine.sparse.tree import Fronts, analyse
from rpgt.numerics import state_reduction

# Work is counted in multiplications. This much is quicker than iterating, in all or for each rate.
_CHEAP_WORK, _CHEAP_WORK_PER_RATE = 2e9, 5000.0
_MOST_WORK = 2e13
_PRODUCTS_IN_DECIMALS = 20_000_000
_SCIPY_FRONT = 4000
_FIRST_WALK, _LONGEST_PLAIN_WALK = 1000, 300_000
_RING = 40
_SECONDS_PER_RATE = 2e-6  # that SciPy takes beyond the compiled loops, roughly
_QUICK, _SLOW = 0.5, 5.0  # seconds in a band: sooner than SciPy's, which subtracts; and at most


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
        self.band_is_tried = False
        self._latest: ndarray | None = None  # the weights of the whole matrix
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
        causes: dict[str, str] = {}
        for method, attempt in self._attempts(rates, origin, start):
            try:
                weights = attempt()
            except ConvergenceError as error:
                causes.setdefault(method, str(error))
                continue
            self.method = self.method if method == "elimination" else method
            weights = weights / weights.max()
            if np.array_equal(origin, np.arange(self.rates.shape[0])):
                self._latest = weights
            return weights
        remedy = "" if compiled.available else f" Try: {install_command('large')}"
        reasons = "; ".join(f"{method} {cause}" for method, cause in causes.items())
        raise ConvergenceError(f"no method can vouch for an answer: {reasons}.{remedy}")

    def _attempts(
        self, rates: Any, origin: ndarray, start: int
    ) -> Iterator[tuple[str, Callable[[], ndarray]]]:
        """The ways to try, the quickest first. Each is prepared only when it is reached."""
        inflow = rates.T.tocsr()

        def by_fronts(most_work: float) -> ndarray:
            return self._eliminate(rates, inflow, origin, start, most_work)

        def by_scipy() -> ndarray:
            if self.width > _SCIPY_FRONT:
                raise ConvergenceError("would fill in too much")
            return SparseLU(rates, inflow, _wander(rates, start, _LONGEST_PLAIN_WALK)).certified()

        def iterate(relaxation: float, guess: ndarray | None) -> ndarray:
            return GaussSeidel(rates, inflow, relaxation, guess).certified()

        plain = not compiled.pays(_SECONDS_PER_RATE * rates.nnz)
        may_band, band = plain and not self.band_is_tried, cache(partial(Band, rates))
        if may_band and rates.shape[0] * SECONDS_PER_STATE < _QUICK and band().seconds < _QUICK:
            yield "elimination", partial(_in_band, band(), rates)
        if self.may_iterate and self.width**3 <= self.cheap_work:
            yield (
                ("sparse LU", by_scipy)
                if plain
                else ("elimination", partial(by_fronts, 10 * self.cheap_work))
            )
        if self.may_iterate:
            # Over-relaxation saves a third of the sweeps, where it converges at all.
            yield "iterative", partial(iterate, 1.2, self._guess(rates, inflow, origin))
            yield "iterative", partial(iterate, 1.0, None)
        if may_band and _QUICK <= band().seconds < _SLOW and not compiled.pays(band().seconds):
            yield "elimination", partial(_in_band, band(), rates)
        if compiled.load():
            yield "elimination", partial(by_fronts, _MOST_WORK)
        else:
            yield "sparse LU", by_scipy
        yield "elimination", partial(_widely, rates)

    def _guess(self, rates: Any, inflow: Any, origin: ndarray) -> ndarray | None:
        """Where failures are rare, the chain that ends at them is much like the whole one."""
        if self._latest is None or not self._latest.all():
            return None
        known = np.where(origin < 0, 0, self._latest[origin])
        return np.where(origin < 0, inflow @ known / (rates @ np.ones(len(known))), known)

    def _eliminate(
        self, rates: Any, inflow: Any, origin: ndarray, start: int, most_work: float
    ) -> ndarray:
        # With a likely state last, every other has a fair probability of escape, and nothing
        # overflows.
        last = _wander(rates, start)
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


def _in_band(band: Band, rates: Any) -> ndarray:
    weights = band.weights(rates.data[None])[0]
    if np.isnan(weights[0]):
        raise ConvergenceError("met states that are more than the range of a float apart")
    return weights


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


def _wander(rates: Any, start: int, most: float = np.inf) -> int:
    """Where a seeded random walk settles: very likely a likely state.

    It walks twice as far each time, until it is back where it set out late in a walk. One that is
    still drifting would have left that state behind.
    """
    random, totals = np.random.default_rng(0), rates @ np.ones(rates.shape[0])
    steps, left = _FIRST_WALK, min(2 * rates.shape[0] + _FIRST_WALK, most)
    # Plain Python reads a view of an array several times as fast as the array.
    viewed: Any = np.asarray if compiled.in_use() else memoryview
    arrays = viewed(rates.indptr), viewed(rates.indices), viewed(rates.data), viewed(totals)
    while left > 0:
        start, is_back = _walk(*arrays, int(start), viewed(random.random(int(min(steps, left)))))
        steps, left = 2 * steps, 0 if is_back else left - steps
    return int(start)


@compiled
def _walk(
    starts: ndarray, targets: ndarray, rates: ndarray, totals: ndarray, state: int, draws: ndarray
) -> tuple[int, bool]:
    """The state after a step for each draw, or as soon as it is back in the second half."""
    first, budget = state, 10 * len(draws)  # of entries read, lest a hub make every step long
    for step in range(len(draws)):
        entry, end = starts[state], starts[state + 1]
        budget -= end - entry
        left = draws[step] * totals[state]
        while entry + 1 < end and left >= rates[entry]:
            left -= rates[entry]
            entry += 1
        state = targets[entry]
        if state == first and 2 * step > len(draws):
            return state, True
        if budget < 0:
            break
    return state, False


@compiled.rehearsal
def _rehearse() -> None:
    """Eliminate and iterate on a ring of states."""
    from scipy.sparse import csr_array

    states = np.arange(_RING, dtype=np.int32)
    rates = csr_array((np.ones(_RING), np.roll(states, -1), np.arange(_RING + 1, dtype=np.int32)))
    inflow = rates.T.tocsr()
    Balancer(rates, 0, may_iterate=False)._eliminate(rates, inflow, np.arange(_RING), 0, _MOST_WORK)
    GaussSeidel(rates, inflow, 1.0).sweep(np.ones(_RING), np.zeros(_RING))
