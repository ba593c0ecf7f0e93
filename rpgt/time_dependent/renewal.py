"""The measures over time under general laws: which grid serves which time, and how well.

Time is covered in bands, each longer than the last. The first has cells no longer than the shortest
cycle of the diagram, so that no wave can hide within one. A later band has longer cells only if the
regenerations of the band before were smooth enough for them: a delay never sharpens a feature. For
each time, the cells are then halved until its values settle.

The long run takes over only when a whole band has come to it, and every clock has had time to end.
"""

import math
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from rpgt.core.errors import LimitError, holding_warnings
from rpgt.core.reachability import reachable
from rpgt.engine.elimination import Elimination
from rpgt.engine.long_run import long_run, mean_time_to_failure
from rpgt.laws.law import Law
from rpgt.numerics.arithmetic import TINY
from rpgt.regeneration.embedded import EmbeddedChain, embed
from rpgt.regeneration.process import Process
from rpgt.time_dependent.columns import (
    ALIVE,
    FAILING,
    RELATIVE_TOLERANCE,
    SMALLEST,
    TOLERANCE,
    Columns,
    Solved,
    lattice_of,
)
from rpgt.time_dependent.grid import ORDER, CellGrid
from rpgt.time_dependent.instants import SIMULTANEOUS, Instants, exact_part, instants_of
from rpgt.time_dependent.one_period import TimedPeriod, earliest_entries, first_density, periods_of

_FIRST_CELLS = 128
_GROWTH = 4  # of a band over the one before
_SMOOTH = 1e-6  # the roughness at which the cells may be doubled
_AIM = 0.8  # of the tolerance
_FIT_ERROR = 1e-9  # of the periods' polynomials
_SETTLED = 1e-7  # a band's relative distance from the long run
_ALL_ENDED = 1e-10  # the survival of every clock
_FAIR_SIZE = 1e-3  # a probability
_VANISHED = 1e-25  # a reliability
_MOST_CELLS, _MOST_WORK = 2**19, 2**28  # the work is cells × (nodes × terms)²
_MOST_NODES = 400


class Renewal:
    """Solves one chain, up to the last of the times."""

    def __init__(
        self,
        process: Process,
        stop: bool,
        columns: Columns,
        times: np.ndarray,
        periods: dict[int, TimedPeriod] | None = None,
        rounding: float = 0.0,
    ) -> None:
        """Fit the periods, and note what the cells must respect.

        Periods that are given may hold `rounding`, which no cells can remove.
        """
        self.process, self.stop, self.columns, self.times = process, stop, columns, times
        self.rounding = rounding
        self.width, self.last = columns.worth.shape[1], float(times.max()) or 1.0
        if len(self.chain.periods if periods is None else periods) > _MOST_NODES:
            raise LimitError(
                f"under general laws, transient stops at {_MOST_NODES} regenerative states. Use "
                "simulate."
            )
        first = float(times.min(where=times > 0, initial=self.last))
        self.periods = (
            periods_of(self.chain, columns, first, self.last) if periods is None else periods
        )
        nodes = reachable(
            self.periods,
            lambda i: (
                m.target for m in process.moves[i] if not (stop and process.failed(m.target))
            ),
        )
        clocks = {clock for node in nodes for clock in process.clocks[node]}
        self.laws = [process.float_law(clock) for clock in sorted(clocks)]
        self.lattice = lattice_of(
            float(c)
            for law in self.laws
            for c in law.corners()
            if 0 < c <= self.last * (1 + SIMULTANEOUS)
        )
        self.steepest = min(map(_first_exponent, self.laws), default=1.0)
        self.most_cells = min(
            _MOST_CELLS, max(4 * _FIRST_CELLS, _MOST_WORK // max(ORDER * len(self.periods), 1) ** 2)
        )
        self.instants: Instants = {}
        self._grids: dict[float, CellGrid] = {}

    @cached_property
    def chain(self) -> EmbeddedChain:
        return embed(self.process, self.stop)

    def solve(self) -> Solved:
        """Band after band, until the last time or the long run."""
        shape = len(self.times), 2, self.width
        found = Solved(np.zeros(shape), np.zeros(shape))
        if not self.periods:
            return found
        spread = any(each.masses[:, : len(each.targets)].any() for each in self.periods.values())
        step, done = self._first_step(), -1.0
        horizon = _FIRST_CELLS * step if spread else self.last
        while done < self.last:
            horizon = self.last if _GROWTH * horizon > self.last else horizon
            self.instants, self._grids = (
                instants_of(self.periods, self.process.start, horizon + 2 * step, self.stop),
                {},
            )
            band = (self.times > done) & (self.times <= horizon)
            if spread and horizon / step > self.most_cells:
                raise LimitError(
                    f"the curves still have waves at t = {done:.3g}, and later times take too many "
                    "steps. Ask for shorter times, or use simulate."
                )
            if horizon < self.last:
                grid = self._grid(step, horizon)
            found.values[band], found.errors[band] = self._refined(
                self.times[band], step if spread else 0
            )
            done = horizon
            if horizon < self.last:
                later = self.times > horizon
                if beyond := self._long_run(step, horizon, self.times[later]):
                    found.values[later], found.errors[later] = beyond
                    break
                step *= 2 if grid.roughness() < _SMOOTH else 1
                horizon *= 2 if grid.roughness() < _SMOOTH else _GROWTH
        if self.stop:
            self._mend_first_densities(found.values[:, 0, FAILING])
        return self._with_drift(found, self.times)

    def _mend_first_densities(self, densities: np.ndarray) -> None:
        """At an instant of regeneration, put the true density in the place of the fitted one."""
        for node, (begins, shares) in self.instants.items():
            latest = np.searchsorted(begins[1:], self.times * (1 + SIMULTANEOUS), side="right")
            if (hit := np.abs(self.times - begins[latest]) <= SIMULTANEOUS * self.times).any():
                fitted = self.periods[node].at(np.zeros(1))[0, 0, FAILING]
                densities[hit] -= shares[latest[hit]] * fitted
                densities[hit] += shares[latest[hit]] * first_density(self.process, node)

    def _first_step(self) -> float:
        """No longer than the shortest cycle; and dividing the corners, if that takes few cells."""
        from scipy.sparse.csgraph import shortest_path

        place = {node: index for index, node in enumerate(self.periods)}
        means = np.full((len(place), len(place)), np.inf)
        for node, period in self.periods.items():
            means[place[node], [place[target] for target in period.targets]] = (
                period.shortest_means()
            )
        # The graph routines take a very short time for no edge at all, so the matrix is sparse.
        ways = shortest_path(csr_array(np.where(np.isfinite(means), means, 0)))
        step = min(float((means + ways.T).min()), self.last / 8)
        if self.lattice == math.inf:
            return 2.0 ** math.floor(math.log2(step))
        if self.last / self.lattice < 2 * _FIRST_CELLS:
            step = min(step, self.lattice)
        return self.lattice * 2.0 ** math.floor(math.log2(step / self.lattice * (1 + _SETTLED)))

    @cached_property
    def _earliest(self) -> dict[int, float]:
        return earliest_entries(self.periods, self.process.start)

    def _grid(self, step: float, horizon: float, careful: bool = False) -> CellGrid:
        cells, known = int(horizon / step) + 2, self._grids.get(step)
        if known is None or len(known.entries) < cells:
            end = cells * step
            entered = {n: p for n, p in self.periods.items() if self._earliest.get(n, end) < end}
            known = CellGrid(entered, self.instants, self.width, step, cells, careful)
        self._grids[step] = known
        return known

    def _refined(self, times: np.ndarray, step: float) -> Solved:
        """Halve the cells for the times that have not settled. A step of 0 needs no grid."""
        exact = exact_part(self.periods, self.instants, times, self.width)
        values, errors = exact.copy(), np.zeros_like(exact)
        changes, earlier = np.zeros((2, *exact.shape))
        levels = np.zeros(len(times), int)
        pending, careful = np.flatnonzero(times > 0) if step else np.empty(0, int), False
        while len(pending):
            horizon = times[pending].max()
            while step > horizon / 2:
                step, levels[pending] = step / 2, 0
            grid, own = (
                self._grid(step, horizon, careful),
                pending[times[pending] >= step / _FIRST_CELLS],
            )
            part, hidden, noise = grid.at(times[own], self.steepest)
            change = np.abs(exact[own] + part - values[own])
            before = self._pooled(changes[own], values[own])
            errors[own] = _error(change, before, earlier[own], levels[own], noise) + hidden + noise
            values[own], changes[own], earlier[own] = exact[own] + part, change, before
            levels[own] += 1
            errors[own] /= self.steepest**2  # a steep rise converges unevenly
            allowed = _AIM * self._allowed(values[own], times[own])
            # Rounding excuses an error only where no shorter or more careful grid has less of it.
            excused = (times[own] > horizon / 4) & (careful or grid.in_turn)
            careful = careful or bool(np.any(noise > allowed))
            allowed += 3 * noise * excused[:, None, None]
            # Two grids can agree on missing a sharp rise, but then probability is missing too.
            whole = self._with_drift(Solved(values[own], errors[own]), times[own]).errors
            settled = (levels[own] > 1) & np.all(whole <= allowed, axis=(1, 2))
            self._grids.pop(2 * step, None)
            spent = 2 * times[own] / step > self.most_cells
            pending = np.delete(pending, np.searchsorted(pending, own[settled | spent]))
            # So few cells cost no more than setting a grid up.
            step /= 4 if times[pending].max(initial=0) / step < _FIRST_CELLS / 4 else 2
        return Solved(values, errors + _FIT_ERROR * np.abs(values))

    def _pooled(self, changes: np.ndarray, values: np.ndarray) -> np.ndarray:
        """One column's change may be small by chance, so those of fair size share the largest."""
        fair = (np.abs(values[:, 0]) > _FAIR_SIZE) & self.columns.worth.any(0)
        changes[:, 0] = np.where(fair, (changes[:, 0] * fair).max(1)[:, None], changes[:, 0])
        return changes

    def _allowed(self, values: np.ndarray, times: np.ndarray) -> np.ndarray:
        allowed = np.full(values.shape, TOLERANCE)
        allowed[:, 1, :FAILING] *= np.maximum(times / 100, 1)[:, None]  # the last is a probability
        allowed[:, 0, ~self.columns.worth.any(0)] = np.inf  # of a count, only the total is given
        relative = RELATIVE_TOLERANCE * np.maximum(np.abs(values), SMALLEST)
        small = [*self.columns.small, FAILING]
        allowed[..., small] = np.minimum(allowed[..., small], relative[..., small])
        if self.stop:  # then the complement of the unreliability will do
            allowed[values[:, 0, ALIVE] > _FAIR_SIZE, :, ALIVE] *= 100
        natural = np.minimum(relative[:, 0, ALIVE], relative[:, 1, FAILING]) / times
        allowed[:, 0, FAILING] = relative[:, 0, FAILING] + natural
        return allowed + self.rounding

    def _long_run(self, step: float, horizon: float, later: np.ndarray) -> Solved | None:
        """The values at later times, if the later half of this band shows how they must go on."""
        middle = np.array([horizon / 2])
        lasting = [
            *(law.survival(middle)[0] for law in self.laws),
            *(p.at(middle)[0, 0, ALIVE] for n, p in self.periods.items() if self.process.held(n)),
        ]
        if max(lasting, default=0) > _ALL_ENDED:
            return None
        grid = self._grid(step, horizon)
        if grid.roughness() > _SMOOTH or any(
            each[0][-1] > horizon / 2 for each in self.instants.values()
        ):
            return None
        probes = np.linspace(horizon / 2, horizon, 33)
        seen = self._with_drift(self._refined(probes, step), probes)
        if self.stop:
            return exponential_tail(seen, self._mtsf, later - horizon)
        return straight_on(seen, self._rates, self.columns, later - horizon)

    @cached_property
    def _mtsf(self) -> float:
        with holding_warnings():
            return mean_time_to_failure(self.chain, Elimination())

    @cached_property
    def _rates(self) -> np.ndarray:
        """Each column's long-run rate."""
        with holding_warnings():  # several closed classes need no warning over time
            weights = long_run(self.chain, Elimination()).weights
        rates = np.zeros(self.width)
        for node, weight in weights.items():
            period = self.chain.periods[node]
            rates += weight * (
                np.array([*period.time.values()]) @ self.columns.worth[[*period.time]]
            )
            rates += weight * sum(flow * self.columns.of(move) for move, flow in period.flows)
        return rates

    def _with_drift(self, found: Solved, times: np.ndarray) -> Solved:
        """Rounding makes a little probability leak in each cycle, which is an error too."""
        values, errors = found
        defect = np.abs(values[:, 0, ALIVE] + values[:, 1, FAILING] - 1)
        unexplained = np.maximum(defect - errors[:, 0, ALIVE] - errors[:, 1, FAILING], 0)
        drift = np.stack([unexplained, unexplained], 1)
        if not self.stop:  # the total time shows its own drift
            lost = np.abs(values[:, 1, ALIVE] - times) - errors[:, 1, ALIVE]
            drift[:, 1] = 2 * np.maximum(lost, 0) / np.maximum(times, TINY)
        return Solved(values, errors + drift[..., None] * np.abs(np.nan_to_num(values, posinf=0)))


def _error(
    change: np.ndarray,
    before: np.ndarray,
    earlier: np.ndarray,
    levels: np.ndarray,
    noise: np.ndarray,
) -> np.ndarray:
    """From the last three changes: all that are still to come, if they shrink at this pace."""
    if not np.any(levels > 1):
        return 10 * change
    levels = levels[:, None, None]
    pace = np.minimum(np.maximum(change - 10 * noise, 0) / np.maximum(before, TINY), 0.9)
    to_come = np.maximum(np.clip(8 * pace, 0.25, 2), np.minimum(2 * pace / (1 - pace), 10))
    # One small change may be luck, most of all where those before it were not yet shrinking.
    slow = (levels > 2) & (2 * before > earlier) & (before > 10 * noise)
    known = np.maximum(change * to_come, before / np.where(slow, 12, 512))
    return np.where(levels > 1, known, 10 * change)


def straight_on(
    seen: Solved, rates: np.ndarray, columns: Columns, beyond: np.ndarray
) -> Solved | None:
    """Every share of time is at its long-run value, so each total goes on at its long-run rate."""
    shares = columns.worth.any(0)
    distance = np.abs(seen.values[:, 0] - rates).max(0) * shares
    if np.any(distance > _SETTLED * rates + seen.errors[:, 0].max(0) + _VANISHED):
        return None
    values = np.stack(
        [rates + 0 * beyond[:, None], seen.values[-1, 1] + np.outer(beyond, rates)], axis=1
    )
    errors = _FIT_ERROR / 10 * values + [distance, seen.errors[-1, 1]]
    return Solved(values, errors)


def exponential_tail(seen: Solved, mtsf: float, beyond: np.ndarray) -> Solved | None:
    """The hazard is constant, and the MTSF, which is known, leaves no room for it to change."""
    alive, density = seen.values[:, 0, ALIVE], seen.values[:, 0, FAILING]
    if alive[-1] > max(_VANISHED, 100 * seen.errors[-1, 0, ALIVE]) and density[-1] > 0:
        hazard = density[-1] / alive[-1]
        change = np.abs(density / alive / hazard - 1).max()
        doubt = change + abs((seen.values[-1, 1, ALIVE] + alive[-1] / hazard) / mtsf - 1)
        if not doubt < _SETTLED:
            return None
    elif alive[-1] < TOLERANCE / 100:
        sure = np.flatnonzero(alive > 100 * seen.errors[:, 0, ALIVE])
        hazard, doubt = max(density[sure[-1]] / alive[sure[-1]] if len(sure) else 0, 1 / mtsf), 1.0
    else:
        return None
    decay = hazard * beyond
    left, gone = max(alive[-1], 0) * np.exp(-decay), max(alive[-1], 0) * -np.expm1(-decay)
    values = np.stack(
        [
            np.stack([left, hazard * left], 1),
            seen.values[-1, 1] + np.stack([gone / hazard, gone], 1),
        ],
        1,
    )
    errors = (
        (doubt + _FIT_ERROR)
        * np.abs(values - seen.values[-1] * [[0], [1]])
        * (1 + np.minimum(decay, 1e3)[:, None, None] * [[1], [0]])
    )
    return Solved(
        values, errors + seen.errors[-1] * np.stack([np.exp(-decay), 1 + 0 * decay], 1)[..., None]
    )


def _first_exponent(law: Law) -> float:
    """The k of a distribution function that starts as t^k, if its density is infinite at 0."""
    early = law.distribution(float(law.mean()) * np.array([1e-40, 2e-40]))
    return min(round(math.log2(early[1] / early[0]), 3), 1.0) if early[0] > 0 else 1.0
