"""The course in time under general laws: the Markov renewal equation, solved in the time domain.

Regenerations that follow the start by fixed delays alone come at exact instants, and cause every
jump in a curve. They are listed, and their effect is exact. All others have a density, which is
found as a mass in each cell of a grid, by FFT. The grid divides the fixed delays, so that kinks
fall on its points. It is halved, with Richardson's extrapolation, until the answers settle.
"""

import heapq
import math
from collections.abc import Callable, Mapping
from fractions import Fraction

import numpy as np
from scipy import fft

from rpgt.core.errors import LimitError
from rpgt.regeneration.embedded import EmbeddedChain
from rpgt.regeneration.process import FAILURE, Move
from rpgt.time_dependent.one_period import SIMULTANEOUS, Local

_AIM = 2e-7
_FIRST_CELLS = 256
_MOST_CELLS = 2**18
_MOST_ENTRIES = 2**23
_MOST_INSTANTS = 200_000
_ALIASING = 1e-12

Instants = dict[int, tuple[np.ndarray, np.ndarray]]  # node → the times, and the probability of each


class Renewal:
    """Gives, for each time, each column's mean and then its total, with an error estimate."""

    def __init__(
        self,
        chain: EmbeddedChain,
        horizon: float,
        worth: np.ndarray,
        counted: Callable[[Move], np.ndarray],
    ) -> None:
        """Fit what follows each regeneration, and list the regenerations at exact instants."""
        self.unit, self.columns = horizon, worth.shape[1]
        self.most_cells = min(_MOST_CELLS, _MOST_ENTRIES // max(1, len(chain.periods)) ** 2)
        if self.most_cells < 64:
            raise LimitError(
                "transient measures under general laws stop at 360 regenerative states"
            )
        self.locals = {node: Local(chain, node, horizon, worth, counted) for node in chain.periods}
        self.index = {node: position for position, node in enumerate(self.locals)}
        self.probabilities = np.zeros((len(self.index), len(self.index)))
        for node, row in chain.rows.items():
            for target in row.keys() - {FAILURE}:
                self.probabilities[self.index[node], self.index[target]] = row[
                    target
                ] / chain.scale(node)
        self.lattice = _common_measure([c for each in self.locals.values() for c in each.corners])
        self.instants = self._instants(chain.start)
        self.singular = any(each.singular for each in self.locals.values())
        self._from_node: dict[int, Instants] = {}

    def _instants(self, start: Mapping[int, float]) -> Instants:
        """The regenerations that follow `start` by fixed delays alone."""
        found: dict[int, list[tuple[float, float]]] = {}
        probabilities = {(0.0, node): probability for node, probability in start.items()}
        # Each time is also kept as a fraction, so that rounding cannot build up along a run.
        queue = sorted((0.0, node, Fraction(0)) for node in start)
        for _ in range(_MOST_INSTANTS):
            if not queue:
                return {node: tuple(np.array(pairs).T) for node, pairs in found.items()}
            time, node, exact = heapq.heappop(queue)
            probability = probabilities.pop((time, node))
            if node == FAILURE or probability < 1e-14:
                continue
            found.setdefault(node, []).append((time, probability))
            local = self.locals[node]
            if time + local.delay <= 1 + 1e-9:
                exact += Fraction(local.delay)
                for target, share in zip(local.targets, local.atoms, strict=True):
                    key = float(exact), target
                    if key not in probabilities:
                        heapq.heappush(queue, (*key, exact))
                    probabilities[key] = probabilities.get(key, 0) + probability * share
        raise LimitError(
            f"these times span over {_MOST_INSTANTS:,} fixed delays. Ask for shorter ones."
        )

    def _exact_part(self, instants: Instants, time: float) -> np.ndarray:
        result = np.zeros(2 * self.columns)
        for node, (times, probabilities) in instants.items():
            local, ages = self.locals[node], time - times
            begun = ages >= -SIMULTANEOUS * time
            ages = np.where(np.abs(ages - local.delay) <= SIMULTANEOUS * time, local.delay, ages)
            ages = np.where(ages <= SIMULTANEOUS * time, 0, ages)
            result += probabilities[begun] @ local.response(ages[begun])
        return result

    def _on_grid(self, step: float, cells: int) -> np.ndarray:
        """The part that is not exact, at 0, step, 2·step, ..."""
        length, size = fft.next_fast_len(4 * cells, real=True), len(self.locals)
        damping = (_ALIASING ** (np.arange(cells) / length))[:, None]
        grid = step * np.arange(cells + 1)

        def spectrum(sequence: np.ndarray) -> np.ndarray:
            return fft.rfft(sequence * damping, length, axis=0)

        def spread(times: np.ndarray, probabilities: np.ndarray) -> np.ndarray:
            """Instants, shared between the two nearest points of the grid."""
            place = np.minimum(times / step, cells)
            below = np.floor(place + 1e-7).astype(int)
            sums = np.bincount(below, probabilities * (1 + below - place), cells + 2)
            return (sums + np.bincount(below + 1, probabilities * (place - below), cells + 2))[
                :cells, None
            ]

        system = np.zeros((length // 2 + 1, size, size), complex)
        system[:, range(size), range(size)] = 1
        first = np.zeros((length // 2 + 1, size, 1), complex)
        for node, local in self.locals.items():
            kept = [k for k, target in enumerate(local.targets) if target != FAILURE]
            targets = [self.index[local.targets[k]] for k in kept]
            weights = np.diff(local.exits_area(grid)[:, kept], 2, axis=0, prepend=0) / step
            weights += spread(np.array([local.delay]), np.ones(1)) * local.atoms[kept]
            system[:, targets, self.index[node]] -= spectrum(weights)
            if node in self.instants:
                masses = np.diff(local.exits(grid)[:, kept], axis=0)
                first[:, targets, 0] += spectrum(spread(*self.instants[node])) * spectrum(masses)
        entries = np.linalg.solve(system, first)
        result = sum(
            entries[:, self.index[node]]
            * spectrum(np.diff(local.response_area(grid), axis=0) / step)
            for node, local in self.locals.items()
        )
        return np.pad(fft.irfft(result, length, axis=0)[:cells] / damping, ((1, 0), (0, 0)))

    def _steep_part(self, corner: float, ages: np.ndarray) -> np.ndarray:
        """How the curve sets off after a corner when a density is infinite at 0: like its cdf."""
        result = np.zeros((len(ages), 2 * self.columns))
        for node, (times, probabilities) in self.instants.items():
            local = self.locals[node]
            for k, target in enumerate(local.targets):
                if target == FAILURE or not local.singular:
                    continue
                if target not in self._from_node:
                    self._from_node[target] = self._instants({target: 1.0})
                for time, probability in zip(times, probabilities, strict=True):
                    if (lag := corner - time) > -SIMULTANEOUS * corner:
                        jump = self._exact_part(self._from_node[target], max(lag, 0))
                        jump -= self._exact_part(
                            self._from_node[target], lag - 1e-11 * corner - 1e-300
                        )
                        result += probability * local.exits(ages)[:, k, None] * jump
        return result

    def _between(
        self, values: np.ndarray, step: float, time: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """Cubic interpolation that never reaches across a kink, and what it may have missed."""
        place, period = time / step, round(self.lattice / step)
        if abs(place - round(place)) <= SIMULTANEOUS * place:
            return values[round(place)], 0 * values[0]
        low, corner = max(int(place) - 1, 0), 0
        if period >= 4:
            corner = int(place) // period * period
            low = min(max(low, corner), corner + period - 3)
        points = np.arange(low, low + 4)
        near, steep = values[points], np.zeros((5, values.shape[1]))
        is_steep = self.singular and low == corner
        if is_steep:
            steep = self._steep_part(corner * step, step * (np.append(points, place) - corner))
            near = near - steep[:4]
        weights = [math.prod((place - b) / (a - b) for b in points if b != a) for a in points]
        return weights @ near + steep[4], is_steep * np.abs(np.diff(near, 3, axis=0)[0])

    def _resolves_cycles(self, step: float, time: float) -> bool:
        """A coarse grid would smooth away the waves of a punctual cycle, and seem settled."""
        means, variances = np.array([(each.mean, each.variance) for each in self.locals.values()]).T
        for node, mean in enumerate(means):
            punctual = (variances < mean**2 / 4) & (time * variances < mean**3)
            if punctual[node] and step**2 * max(time, mean) > 0.05 * mean**3:
                # The waves last only as long as the system keeps to such states.
                keeps = np.abs(np.linalg.eigvals(self.probabilities[punctual][:, punctual])).max()
                if min(keeps, 1) ** (time / means[punctual].max()) > 1e-8:
                    return False
        return True

    def course(self, real_times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The values and errors, on ever finer grids until each time has settled."""
        times = real_times / self.unit
        exact = np.array([self._exact_part(self.instants, time) for time in times])
        values, errors = exact.copy(), np.where(times > 0, np.inf, 0)[:, None] + 0 * exact
        history: dict[int, list[np.ndarray]] = {
            i: [] for i in np.flatnonzero(times > 1e-24).tolist()
        }
        errors[times <= 1e-24] = 0
        cells = min(_FIRST_CELLS, self.most_cells // 16)
        step = self.lattice * 2.0 ** math.floor(math.log2(1 / cells / self.lattice))
        while history and self.locals:
            grid = self._on_grid(step, int(max(times[i] for i in history) / step) + 5)
            for i in [i for i in history if times[i] >= 4 * step]:
                value, missed = self._between(grid, step, times[i])
                history[i].append(exact[i] + value)
                values[i], errors[i] = _extrapolated(history[i])
                errors[i] += missed if self._resolves_cycles(step, times[i]) else np.inf
                settled = np.all(errors[i] <= np.maximum(_AIM, 1e-9 * np.abs(values[i])))
                if settled or 2 * times[i] / step > self.most_cells:
                    del history[i]
            step /= 2
        defect = sum(local.defect for local in self.locals.values())
        return values, (errors if self.locals else 0 * values) + defect * np.abs(values)


def _extrapolated(history: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """Of the plain values and those extrapolated at order 1 or 2, the ones that changed least."""
    if len(history) < 4:
        return history[-1], np.full_like(history[-1], np.inf)
    last = np.array(history[-4:])
    candidates = np.array([last[1:] + np.diff(last, axis=0) * gain for gain in (0, 1, 1 / 3)])
    changes = np.abs(np.diff(candidates, axis=1))
    errors = 2 * np.maximum(changes[:, 1], changes[:, 0] / 3)
    best, columns = errors.argmin(axis=0), np.arange(last.shape[1])
    return candidates[best, -1, columns], errors[best, columns]


def _common_measure(corners: list[float]) -> float:
    """The longest time that divides them all, or the shortest of them if none does."""
    corners = [corner for corner in corners if corner <= 1.5] or [2.0]
    shortest = min(corners)
    ratios = [Fraction(corner / shortest).limit_denominator(1000) for corner in corners]
    exact = [r for r, c in zip(ratios, corners, strict=True) if abs(r * shortest - c) < 1e-12 * c]
    parts = math.lcm(*(ratio.denominator for ratio in exact))
    return shortest / parts if parts <= 10_000 else shortest
