"""Two overlapping clocks over time, with both ages on a lattice that divides their corners.

In each step the rates act, the running clocks grow older, and each runs out by its hazard. That
errs by a series in the step, so four lattices, each twice as fine, are extrapolated to a step of 0.
Fixed delays end exactly on the lattice, so the curves keep their jumps.

L. F. Richardson and J. A. Gaunt, "The deferred approach to the limit", Philosophical Transactions
of the Royal Society A 226, 1927, 299-361.
"""

import math
from typing import Any

import numpy as np

from rpgt.laws.profiles import Profile
from rpgt.numerics.arithmetic import TINY, extrapolated
from rpgt.regeneration.overlap.rows import RateRegions
from rpgt.regeneration.overlap.standings import FAILED
from rpgt.time_dependent.columns import (
    ALIVE,
    FAILING,
    OVERLAP_TOLERANCE,
    Columns,
    Solved,
    lattice_of,
)
from rpgt.time_dependent.instants import SIMULTANEOUS

_LEVELS = 4
_OLDEST = 1e-9  # the survival at which a clock is made to run out
_MOST_WORK = 1.5e9  # cells of age, over all the steps of the finest lattice
_TURN = 4000  # the cells that a node's turn in Python is worth
_DRIFT, _ROUNDING = 1e-6, 1e-13  # the error of repeating a period to the end, and just once
_GONE = 1e-30  # a reliability
_STENCIL = 4  # points of the interpolation in time


class NoRepeatError(Exception):
    """The process is still changing at the latest time that is affordable."""


class AgeLattice:
    """`reach` is the latest time that is affordable; 0 if the laws have no corners in common."""

    def __init__(self, regions: RateRegions, columns: Columns) -> None:
        """Choose a step that divides the corners, and is short beside every law and rate."""
        self.standings, self.columns, self.reach = regions.standings, columns, 0.0
        process, laws = self.standings.process, self.standings.laws
        self.nodes = sorted({node for ways in self.standings.ways.values() for node in ways.nodes})
        self.held = {node: sorted(process.held(node)) for node in self.nodes}
        self.oldest, scale = {}, regions.shortest
        for clock, profile in laws.items():
            ages = np.geomspace(scale / 100, profile.end, 2000)
            survival = profile.law.survival(ages)
            self.oldest[clock] = ages[np.count_nonzero(survival[:-1] > _OLDEST)]
            if profile.law.has_density:  # the width of its middle two thirds
                middle = ages[(survival < 5 / 6) & (survival > 1 / 6)]
                scale = min(scale, np.ptp(middle) if len(middle) > 1 else scale / 100)
        self.corners = [corner for law in laws.values() for corner in law.kinks]
        self.lattice = lattice_of(self.corners) if self.corners else 2 * scale
        multiples = np.array(self.corners) / self.lattice
        if np.any(np.abs(multiples - multiples.round()) > _OLDEST):
            return
        self.parts = max(_STENCIL + 1, math.ceil(3 * self.lattice / scale))
        self.reach = self._reach(self.parts * 2 ** (_LEVELS - 1), _MOST_WORK)
        self.reach *= self.reach > 2 * _STENCIL * self.lattice / self.parts

    def _reach(self, parts: int, most_work: float) -> float:
        step = self.lattice / parts
        times = step * np.geomspace(1, most_work / _TURN, 200)
        work = sum(
            _TURN + math.prod(np.minimum(self.oldest[c], times) / step for c in held)
            for held in self.held.values()
        )
        return float(times[times / step * work < most_work].max(initial=0))

    def solve(self, times: np.ndarray) -> Solved:
        """Add finer lattices while the last order of the extrapolation still matters.

        Raises NoRepeatError if times beyond the reach are asked for, and the process does not
        repeat.
        """
        found = [self._at(times, self.parts * 2**k) for k in range(_LEVELS)]
        while True:
            values, change = extrapolated(found[-_LEVELS - 1 :], 2)
            parts, needed = self.parts * 2 ** len(found), min(times.max(), self._followed)
            shares = change[:, 0, self.columns.worth.any(0)]
            if shares.max() < OVERLAP_TOLERANCE / 2 or self._reach(parts, 3 * _MOST_WORK) < needed:
                return Solved(values, change / 2 + 100 * _OLDEST * np.abs(values))
            found.append(self._at(times, parts))

    def _at(self, times: np.ndarray, parts: int) -> np.ndarray:
        """One lattice's values, interpolated from steps that no corner parts from the time."""
        step = self.lattice / parts
        places = times / step * (1 + SIMULTANEOUS)
        corner = places.astype(int) // parts * parts
        low = np.clip(places.astype(int) - 1, corner, corner + parts - _STENCIL - 1)
        table, period = self._run(parts, int(low.max()) + _STENCIL)
        self._followed = step * len(table)
        result = np.zeros((len(times), *table.shape[1:]))
        for k in range(_STENCIL):
            weight = np.prod([(places - low - j) / (k - j) for j in range(_STENCIL) if j != k], 0)
            now, following = (_repeated(table, period, low + k + ahead) for ahead in (0, 1))
            now[:, 0, FAILING] = (following - now)[:, 1, FAILING] / step
            result += weight[:, None, None] * now
        return result

    def _run(self, parts: int, wanted: int) -> tuple[np.ndarray, int]:
        """The columns at each step, just after any fixed delays have ended; and their period.

        It stops early if the whole distribution of states and ages repeats after a period. A step
        never widens the gap between two distributions, so that gap bounds the error of repeating.
        """
        step = self.lattice / parts
        count = min(wanted, int(self.reach / step) + 4 * _STENCIL * 2**_LEVELS)
        process, laws = self.standings.process, self.standings.laws
        ages = {c: step * np.arange(min(count, int(self.oldest[c] / step) + 1) + 2) for c in laws}
        hazards = [(c, _hazards(laws[c], ages[c])[kind]) for kind in (0, 1) for c in laws]
        hazards = [(clock, hazard) for clock, hazard in hazards if hazard[:-1].any()]
        mass = {node: np.zeros([len(ages[c]) for c in held]) for node, held in self.held.items()}
        for standing, share in self.standings.start.items():
            if standing != FAILED:
                mass[standing.node][(0,) * mass[standing.node].ndim] = share
        worth = self.columns.worth[self.nodes]
        table = np.zeros((count + 1, 2, worth.shape[1]))
        table[0, 0] = np.array([each.sum() for each in mass.values()]) @ worth
        earlier, since = np.full(1, np.inf), 0
        for index in range(1, count + 1):
            gained = step * table[index - 1, 0] + self._fire(mass, None, step)
            for node, held in self.held.items():
                for axis in (held.index(clock) for clock in process.clocks[node]):
                    aged = np.moveaxis(mass[node], axis, 0)
                    aged[-2] += aged[-1]
                    aged[1:], aged[0] = aged[:-1], 0
            gained += sum(self._fire(mass, clock, hazard) for clock, hazard in hazards)
            table[index, 0] = np.array([each.sum() for each in mass.values()]) @ worth
            table[index, 1] = table[index - 1, 1] + gained
            if index % parts == 0:
                if table[index, 0, ALIVE] < _GONE:
                    return table[: index + 1], parts
                shape = np.concatenate([*map(np.ravel, mass.values())]) / table[index, 0, ALIVE]
                allowed = max(_DRIFT * (index - since) / wanted, _ROUNDING)
                if np.abs(shape - earlier).sum() < allowed:
                    return table[: index + 1], index - since
                if index > 1.25 * since:  # Brent's way to find a period of any length
                    earlier, since = shape, index
        if count < wanted:
            raise NoRepeatError
        return table, parts

    def _fire(self, mass: dict[int, np.ndarray], clock: str | None, hazard: Any) -> np.ndarray:
        """Make the moves of one clock, or of the rates, from every node at once.

        Gives their counts.
        """
        process, gained, arrivals = (
            self.standings.process,
            np.zeros(self.columns.worth.shape[1]),
            [],
        )
        for node, held in self.held.items():
            if not (moves := [move for move in process.moves[node] if move.clock == clock]):
                continue
            own = (
                hazard if clock is None else hazard.reshape([-1 if c == clock else 1 for c in held])
            )
            leaving = mass[node] * own
            mass[node] -= leaving if clock else leaving * sum(move.weight for move in moves)
            for move in moves:
                kept = set() if self.standings.fresh(move.target) == FAILED else process.kept(move)
                flow = move.weight * leaving.sum(
                    tuple(axis for axis, c in enumerate(held) if c not in kept)
                )
                gained += flow.sum() * self.columns.of(move)
                if move.target in mass:
                    arrivals.append(
                        (
                            move.target,
                            tuple(slice(None) if c in kept else 0 for c in self.held[move.target]),
                            flow,
                        )
                    )
                else:
                    gained[FAILING] += flow.sum()
        for target, place, flow in arrivals:
            mass[target][place] += flow
        return gained


def _repeated(table: np.ndarray, period: int, steps: np.ndarray) -> np.ndarray:
    """The table at these steps, its last period repeated for ever, less what fails in each."""
    turns = np.maximum(-((len(table) - 1 - steps) // period), 0)
    found = table[steps - turns * period]
    if turns.any():
        first = table[-1 - period]
        gained = table[-1, 1] - first[1]
        loss = np.clip(gained[FAILING] / max(first[0, ALIVE], TINY), TINY, 1 - _ROUNDING)
        decay = turns[:, None] * np.log1p(-loss)
        whole_periods = gained * (-np.expm1(decay) / loss)
        found[:, 1] = first[1] + whole_periods + np.exp(decay) * (found[:, 1] - first[1])
        found[:, 0] *= np.exp(decay)
        found[turns == 0] = table[steps[turns == 0]]
    return found


def _hazards(profile: Profile, ages: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The probability of running out at each age: by the density, and then by an atom."""
    with np.errstate(all="ignore"):
        earlier, later = (
            profile.law.survival(ages * (1 + side * SIMULTANEOUS)) for side in (-1, 1)
        )
        if not profile.atoms:
            earlier = later
        earlier[0] = later[0] = 1
        spread = np.nan_to_num(1 - earlier / np.append(1, later[:-1]), nan=float(not profile.atoms))
        if not profile.atoms:  # the small ones keep their digits
            first = np.diff(profile.law.distribution(ages), prepend=0) / np.append(1, later[:-1])
            spread = np.where(later > 0.5, first, spread)
        fixed = np.nan_to_num(1 - later / earlier, nan=float(bool(profile.atoms)))
    (fixed if profile.atoms else spread)[-1] = 1
    return spread, fixed
