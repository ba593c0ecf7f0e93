"""One general clock at a time, by the Markov renewal equation.

Let u_j(t) be the density of regenerations in node j, q_ij(t) the kernel, and r_i(t) the mean rate
of a reward at the time t after a regeneration in i, while no other has come. Then

    u_j(t) = start_j·δ(t) + Σ_i ∫u_i(x)·q_ij(t − x)dx        reward(t) = Σ_i ∫u_i(x)·r_i(t − x)dx.

periods.py fits q and r. The part of u that lies in exact instants is listed by instants.py, and the
rest is found on a grid by grid.py. This file says which grid serves which time, and how well.

The horizon grows in stages. The first has cells no longer than the shortest cycle of the diagram,
so that no wave can hide within one. A later stage has longer cells only if the regenerations of the
stage before were smooth enough for them: a delay never sharpens a feature. For each time, the cells
are then halved until its values settle, and the changes give the error. The long run takes over
only when half a stage has come to it, and every clock has had time to end.

E. Çinlar, Introduction to Stochastic Processes, Prentice-Hall, 1975, chapter 10.
"""

import math
from functools import cached_property

import numpy as np

from rpgt.core.errors import LimitError, holding_warnings
from rpgt.core.reachability import reachable
from rpgt.engine.elimination import Elimination
from rpgt.engine.long_run import long_run, mean_time_to_failure
from rpgt.laws.law import Law
from rpgt.numerics.arithmetic import TINY
from rpgt.regeneration.embedded import EmbeddedChain, embed
from rpgt.time_dependent.contract import (
    ALIVE,
    FAILING,
    NOW,
    RELATIVE_TOLERANCE,
    SIMULTANEOUS,
    SMALLEST,
    TOLERANCE,
    TOTAL,
    Method,
    Question,
    Rewards,
    Solved,
    common_divisor,
    shortest_cycle,
)
from rpgt.time_dependent.renewal.grid import ORDER, CellGrid
from rpgt.time_dependent.renewal.instants import Instants, exact_part, instants_of
from rpgt.time_dependent.renewal.periods import (
    TimedPeriod,
    earliest_entries,
    first_density,
    least_fitted,
    periods_of,
)

_FIRST_CELLS = 128
_GROWTH = 4  # of a stage over the one before
_SMOOTH = 1e-6  # the roughness at which the cells may be doubled
_AIM = 0.8  # of the tolerance
_FIT_ERROR = 1e-9  # relative: ten times the highest term that the periods' polynomials may have
_SETTLED = 1e-7  # a stage's relative distance from the long run
_ALL_ENDED = 1e-10  # the survival of every clock
_FAIR_SIZE = 1e-3  # a probability
_VANISHED = 1e-25  # a reliability
_MOST_CELLS, _MOST_WORK = 2**19, 2**28  # the work is cells × (nodes × terms)²
_MOST_NODES = 400
_SECONDS = 3e-3  # for each node, in one stage


class Renewal(Method):
    name = "renewal equation"

    def obstacles(self) -> list[str]:
        if not any(self.process.clocks) or self.process.model.discrete:
            return ["no general clock runs in continuous time"]
        return ["general clocks overlap"] if self.question.overlaps else []

    def cost(self) -> float:
        """There is a stage for each doubling of the time, from the shortest law's mean on."""
        shortest = min((float(law.mean()) for law in self.question.laws.values()), default=math.inf)
        return _SECONDS * len(self.process.names) * math.log2(2 + self.times.max() / shortest)

    def solve(self) -> Solved:
        return RenewalEquation(self.question).solve()


class RenewalEquation:
    """Solves one chain, up to the last of the times."""

    def __init__(
        self,
        question: Question,
        periods: dict[int, TimedPeriod] | None = None,
        rounding: float = 0.0,
    ) -> None:
        """Fit the periods, and note what the cells must respect.

        Periods that are given may hold `rounding`, which no cells can remove.
        """
        self.process, self.rewards, self.times, self.stop = process, rewards, times, stop = question
        self.question, self.rounding = question, rounding
        self.least = least_fitted(self.chain) if periods is None else SMALLEST
        self.width, self.last = rewards.width, float(times.max()) or 1.0
        if len(self.chain.periods if periods is None else periods) > _MOST_NODES:
            raise LimitError(
                f"under general laws, transient stops at {_MOST_NODES} regenerative states. Use "
                "simulate."
            )
        first = float(times.min(where=times > 0, initial=self.last))
        self.periods = (
            periods_of(self.chain, rewards, first, self.last) if periods is None else periods
        )
        nodes = reachable(
            self.periods,
            lambda i: (
                m.target for m in process.moves[i] if not (stop and process.failed(m.target))
            ),
        )
        clocks = {clock for node in nodes for clock in process.clocks[node]}
        self.laws = [process.float_law(clock) for clock in sorted(clocks)]
        self.divisor = common_divisor(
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
        """Stage after stage, until the last time or the long run."""
        found = self.question.blank()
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
            stage = (self.times > done) & (self.times <= horizon)
            if spread and horizon / step > self.most_cells:
                raise LimitError(
                    f"the curves still have waves at t = {done:.3g}, and later times take too many "
                    "steps. Ask for shorter times, or use simulate."
                )
            if horizon < self.last:
                grid = self._grid(step, horizon)
            found.values[stage], found.errors[stage] = self._refined(
                self.times[stage], step if spread else 0
            )
            if self.stop:  # so far out in a tail, the fits have no right digit
                faint = stage & (found.values[:, NOW, ALIVE] < self.least)
                found.errors[faint, NOW] += np.abs(found.values[faint, NOW])
            done = horizon
            if horizon < self.last:
                later = self.times > horizon
                if beyond := self._long_run(step, horizon, self.times[later]):
                    found.values[later], found.errors[later] = beyond
                    break
                step *= 2 if grid.roughness() < _SMOOTH else 1
                horizon *= 2 if grid.roughness() < _SMOOTH else _GROWTH
        if self.stop:
            self._mend_first_densities(found.values[:, NOW, FAILING])
        return self._with_drift(found, self.times)

    def _mend_first_densities(self, densities: np.ndarray) -> None:
        """At an instant of regeneration, put the true density in the place of the fitted one."""
        for node, (begins, shares) in self.instants.items():
            latest = np.searchsorted(begins[1:], self.times * (1 + SIMULTANEOUS), side="right")
            if (hit := np.abs(self.times - begins[latest]) <= SIMULTANEOUS * self.times).any():
                fitted = self.periods[node].at(np.zeros(1))[0, NOW, FAILING]
                densities[hit] -= shares[latest[hit]] * fitted
                densities[hit] += shares[latest[hit]] * first_density(self.process, node)

    def _first_step(self) -> float:
        """No longer than the shortest cycle; and dividing the corners, if that takes few cells."""
        place = {node: index for index, node in enumerate(self.periods)}
        means = np.full((len(place), len(place)), np.inf)
        for node, period in self.periods.items():
            means[place[node], [place[target] for target in period.targets]] = (
                period.shortest_means()
            )
        step = min(shortest_cycle(means), self.last / 8)
        if self.divisor == math.inf:
            return 2.0 ** math.floor(math.log2(step))
        if self.last / self.divisor < 2 * _FIRST_CELLS:
            step = min(step, self.divisor)
        return self.divisor * 2.0 ** math.floor(math.log2(step / self.divisor * (1 + _SETTLED)))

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
            # A rise like t^k, for k < 1, gains only 2^k in a halving, and that unevenly.
            errors[own] /= self.steepest**2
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
        """One reward's change may be small by chance, so those of fair size share the largest."""
        fair = (np.abs(values[:, NOW]) > _FAIR_SIZE) & self.rewards.is_share
        changes[:, NOW] = np.where(fair, (changes[:, NOW] * fair).max(1)[:, None], changes[:, NOW])
        return changes

    def _allowed(self, values: np.ndarray, times: np.ndarray) -> np.ndarray:
        """The error that each value may have."""
        allowed = np.full(values.shape, TOLERANCE)
        allowed[:, TOTAL, :FAILING] *= np.maximum(times / 100, 1)[
            :, None
        ]  # the last is a probability
        allowed[:, NOW, ~self.rewards.is_share] = np.inf  # of a count, only the total is given
        relative = RELATIVE_TOLERANCE * np.maximum(np.abs(values), SMALLEST)
        small = [*self.rewards.small, FAILING]
        allowed[..., small] = np.minimum(allowed[..., small], relative[..., small])
        if self.stop:  # then the complement of the unreliability will do
            allowed[values[:, NOW, ALIVE] > _FAIR_SIZE, :, ALIVE] *= 100
        natural = np.minimum(relative[:, NOW, ALIVE], relative[:, TOTAL, FAILING]) / times
        allowed[:, NOW, FAILING] = relative[:, NOW, FAILING] + natural
        # A time is itself rounded, and no total is known better than its growth meanwhile.
        allowed[:, TOTAL] += SIMULTANEOUS * times[:, None] * np.abs(values[:, NOW])
        allowed[:, TOTAL, :FAILING] += self.rounding * times[:, None]
        return allowed + self.rounding

    def _long_run(self, step: float, horizon: float, later: np.ndarray) -> Solved | None:
        """The values at later times, if the later half of this stage shows how they must go on."""
        middle = np.array([horizon / 2])
        lasting = [
            *(law.survival(middle)[0] for law in self.laws),
            *(p.at(middle)[0, NOW, ALIVE] for n, p in self.periods.items() if self.process.held(n)),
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
            return _exponential_tail(seen, self._mtsf, later - horizon)
        return _straight_on(seen, self._rates, self.rewards, later - horizon)

    @cached_property
    def _mtsf(self) -> float:
        return failure_time_of(self.chain)

    @cached_property
    def _rates(self) -> np.ndarray:
        return long_run_rates(self.chain, self.rewards)

    def _with_drift(self, found: Solved, times: np.ndarray) -> Solved:
        """Rounding makes a little probability leak in each cycle, which is an error too."""
        values, errors = found
        defect = np.abs(
            values[:, NOW, ALIVE] + values[:, TOTAL, FAILING] - sum(self.question.start.values())
        )
        unexplained = np.maximum(defect - errors[:, NOW, ALIVE] - errors[:, TOTAL, FAILING], 0)
        drift = np.stack([unexplained, unexplained], 1)
        if not self.stop:  # the total time shows its own drift
            lost = np.abs(values[:, TOTAL, ALIVE] - times) - errors[:, TOTAL, ALIVE]
            drift[:, TOTAL] = 2 * np.maximum(lost, 0) / np.maximum(times, TINY)
        return Solved(values, errors + drift[..., None] * np.abs(np.nan_to_num(values, posinf=0)))


def failure_time_of(chain: EmbeddedChain) -> float:
    with holding_warnings():
        return mean_time_to_failure(chain, Elimination())


def long_run_rates(chain: EmbeddedChain, rewards: Rewards) -> np.ndarray:
    with holding_warnings():  # several closed classes need no warning over time
        weights = long_run(chain, Elimination()).weights
    rates = np.zeros(rewards.width)
    for node, weight in weights.items():
        period = chain.periods[node]
        rates += weight * (np.array([*period.time.values()]) @ rewards.per_time[[*period.time]])
        rates += weight * sum(flow * rewards.of(move) for move, flow in period.flows)
    return rates


def _error(
    change: np.ndarray,
    before: np.ndarray,
    earlier: np.ndarray,
    levels: np.ndarray,
    noise: np.ndarray,
) -> np.ndarray:
    """From the last three changes: all that are still to come, if they shrink at this pace.

    At a pace p those sum to p/(1 − p) times the last. That is doubled for safety, and kept between
    a quarter and ten times the last change; with no pace yet, it is ten times. A change within ten
    times the noise shows no pace. And no halving is trusted to have gained more than 512, or than
    12 after one that gained less than 2.
    """
    if not np.any(levels > 1):
        return 10 * change
    levels = levels[:, None, None]
    pace = np.clip(change - 10 * noise, 0, 0.9 * np.maximum(before, TINY)) / np.maximum(
        before, TINY
    )
    to_come = np.maximum(np.clip(8 * pace, 0.25, 2), np.minimum(2 * pace / (1 - pace), 10))
    # One small change may be luck, most of all where those before it were not yet shrinking.
    slow = (levels > 2) & (2 * before > earlier) & (before > 10 * noise)
    known = np.maximum(change * to_come, before / np.where(slow, 12, 512))
    return np.where(levels > 1, known, 10 * change)


def _straight_on(
    seen: Solved, rates: np.ndarray, rewards: Rewards, beyond: np.ndarray
) -> Solved | None:
    """Every share of time is at its long-run value, so each total goes on at its long-run rate."""
    shares = rewards.is_share
    distance = np.abs(seen.values[:, NOW] - rates).max(0) * shares
    if np.any(distance > _SETTLED * rates + seen.errors[:, NOW].max(0) + _VANISHED):
        return None
    values = np.stack(
        [rates + 0 * beyond[:, None], seen.values[-1, TOTAL] + np.outer(beyond, rates)], axis=1
    )
    errors = _FIT_ERROR / 10 * values + [distance, seen.errors[-1, TOTAL]]
    return Solved(values, errors)


def _exponential_tail(seen: Solved, mtsf: float, beyond: np.ndarray) -> Solved | None:
    """The hazard is constant, and the MTSF, which is known, leaves no room for it to change."""
    alive, density = seen.values[:, NOW, ALIVE], seen.values[:, NOW, FAILING]
    if alive[-1] > max(_VANISHED, 100 * seen.errors[-1, NOW, ALIVE]) and density[-1] > 0:
        hazard = density[-1] / alive[-1]
        change = np.abs(density / alive / hazard - 1).max()
        doubt = change + abs((seen.values[-1, TOTAL, ALIVE] + alive[-1] / hazard) / mtsf - 1)
        if not doubt < _SETTLED:
            return None
    elif alive[-1] < TOLERANCE / 100:
        sure = np.flatnonzero(alive > 100 * seen.errors[:, NOW, ALIVE])
        hazard, doubt = max(density[sure[-1]] / alive[sure[-1]] if len(sure) else 0, 1 / mtsf), 1.0
    else:
        return None
    decay = hazard * beyond
    left, gone = max(alive[-1], 0) * np.exp(-decay), max(alive[-1], 0) * -np.expm1(-decay)
    values, growth = np.empty((2, len(beyond), 2, 2))
    values[:, NOW, ALIVE], values[:, NOW, FAILING] = left, hazard * left
    values[:, TOTAL, ALIVE], values[:, TOTAL, FAILING] = gone / hazard, gone
    # An error in the hazard is one in the exponent, so it grows with that.
    growth[:, NOW], growth[:, TOTAL] = 1 + np.minimum(decay, 1e3)[:, None], 1
    errors = (doubt + _FIT_ERROR) * growth * np.abs(values)
    errors[:, NOW] += seen.errors[-1, NOW] * np.exp(-decay)[:, None]
    errors[:, TOTAL] += seen.errors[-1, TOTAL]
    values[:, TOTAL] += seen.values[-1, TOTAL]
    return Solved(values, errors)


def _first_exponent(law: Law) -> float:
    """The k of a distribution function that starts as t^k, if its density is infinite at 0."""
    early = law.distribution(float(law.mean()) * np.array([1e-40, 2e-40]))
    return min(round(math.log2(early[1] / early[0]), 3), 1.0) if early[0] > 0 else 1.0
