"""How long a replication must be for the system to forget its start.

A short pilot finds the states in which the system mostly is. Runs are then started in every
recurrent state, also in those that the pilot never reached, and half of them with each clock set
far out in its tail. A run is back when it is in a usual state and the clocks that it started with
are gone. The horizon is many times the longest mean time to be back, so that it spans a yearly
overhaul, a slow state and a rare long repair alike.

A. Gelman and D. B. Rubin, "Inference from iterative simulation using multiple sequences",
Statistical Science 7(4), 1992, 457-472, has the idea of scattered starts.
"""

import itertools
import math
from typing import NamedTuple

import networkx as nx
import numpy as np

from rpgt.core.errors import no_time_passes
from rpgt.core.reachability import reachable
from rpgt.laws.law import Law
from rpgt.simulation import events
from rpgt.simulation.events import Tables

WARM_UP = 0.15  # of the horizon
_PILOT_STEPS = (300, 1200, 4800)
_PATIENCE = 4  # times the pilot's steps, for a scattered run to get back
_MOST_STEPS = 150_000  # of one replication
_PILOT_RUNS, _SCATTERED_RUNS = 128, 1024
_RETURNS, _FAR_RETURNS = 30, 7  # times to be back in one horizon, with usual clocks and far ones
_TAIL_SHARE = 1e-3  # of its mean, that a law has beyond a far duration
_RARE = 1e-7  # the survival at which a tail's index is taken
_LIGHTEST_INDEX = 2.5  # of a tail t^(-index) whose averages are too skewed for a normal interval


class Tail(NamedTuple):
    far: float
    heavy: bool


def tail_of(law: Law) -> Tail:
    """A duration beyond which little of the mean lies, and whether the tail is heavy."""
    if law.fixed:
        return Tail(law.mean(), heavy=False)
    times = law.mean() * np.geomspace(1, 1e30, 1000)
    with np.errstate(all="ignore"):
        survival = np.nan_to_num(law.survival(times))
        beyond = np.cumsum((survival[:-1] * np.diff(times))[::-1])[::-1]
        last = max(int(np.count_nonzero(survival[:-1] > _RARE)) - 1, 0)
        index = np.log2(survival[last] / law.survival(2 * times[last]))
    far = times[np.count_nonzero(beyond > _TAIL_SHARE * law.mean())]
    return Tail(float(far), bool(index < _LIGHTEST_INDEX))


class Pilot:
    """What the diagram's shape and the pilot runs say, before the real runs.

    Attributes:
        horizon, steps: the length of a replication, and about how many events it has.
        unsettled: the states from which the way back is too long for any horizon within reach.
        heavy: the clocks whose tails are too heavy, and that nothing cuts short.
        starts, back, earned: for each scattered start, the mean time and rewards until it is back.
    """

    def __init__(self, tables: Tables, seeds: np.random.SeedSequence) -> None:
        """Lengthen the pilot until every scattered run is back, and then set the horizon."""
        self.tables = tables
        graph = tables.graph
        reached = graph.subgraph(reachable(tables.start, graph.successors))
        self.classes = sorted(map(sorted, nx.attracting_components(reached)))
        self.recurrent = sorted(itertools.chain(*self.classes))
        self.tails = [tail_of(law) for law in tables.laws.values()]
        # Of very many states, the slowest matter most.
        waits = tables.mean_wait[np.array(self.recurrent) * tables.width]
        slowest = np.array(self.recurrent)[np.argsort(-waits, kind="stable")]
        self.starts = np.unique([*tables.start, *slowest][: _SCATTERED_RUNS // 2])
        for self.steps in _PILOT_STEPS:
            self.horizon, usual = self._usual_states(seeds.spawn(1)[0])
            if self._scatter(usual, seeds.spawn(1)[0]):
                break
        self._lengthen()

    def _usual_states(self, seed: np.random.SeedSequence) -> tuple[float, np.ndarray]:
        """The time that the pilot's steps take, and the states of half its late events by class."""
        tables, runs = self.tables, events.Replications(self.tables, _PILOT_RUNS, seed)
        elapsed, visits = np.zeros(_PILOT_RUNS), np.zeros(len(tables.model.states))
        for step in range(self.steps):
            runs.step()
            going = runs.now < events.NEVER
            elapsed[going] = runs.now[going]
            if 2 * step > self.steps:
                np.add.at(visits, runs.row // tables.width, 1)
        self.absorbs = not going.any()
        # Where runs are absorbed, the warm-up must outlast them all.
        horizon = 3 * elapsed.max() / WARM_UP if self.absorbs else np.median(elapsed[going])
        if not (self.absorbs or horizon > 0):
            raise no_time_passes()
        usual = np.zeros(len(visits), bool)
        for members in map(np.array, self.classes):
            ranked = members[np.argsort(-visits[members], kind="stable")]
            half = np.searchsorted(np.cumsum(visits[ranked]), visits[members].sum() / 2)
            usual[ranked[: half + 1]] = True
        return float(horizon) or 1.0, np.repeat(usual, tables.width)

    def _scatter(self, usual: np.ndarray, seed: np.random.SeedSequence) -> bool:
        """Time the way back from each start, with usual and far clocks. True if all got back."""
        tables = self.tables
        shape = 2, _SCATTERED_RUNS // 2 // len(self.starts), len(self.starts)
        count = math.prod(shape)
        runs = events.Replications(tables, count, seed, np.resize(self.starts, count))
        original, is_far = np.isfinite(runs.left), np.arange(count) >= count // 2
        for left, running, tail in zip(runs.left, original, self.tails, strict=True):
            # A little apart, so that far durations never tie.
            if not np.all(left[running] == tail.far):
                left[running & is_far] = tail.far * (1 + runs.random.random() / 100)
        ran_out = np.zeros_like(original)
        time, earned = np.zeros(count), np.zeros((count, len(tables.names)))
        away = ~usual[runs.row] | original.any(0)
        for _ in range(_PATIENCE * self.steps):
            if not away.any():
                break
            before = runs.now[away]
            move = runs.step()
            wait = runs.now[away] - before
            time[away] += wait
            earned[away] += (
                tables.earned[move[away], 0] * wait[:, None] + tables.earned[move[away], 1]
            )
            ran_out[:, away] |= (original & tables.fired[:, move])[:, away]
            original &= tables.kept[:, move]
            away &= ~usual[runs.row] | original.any(0)
        self.uncut = ((ran_out | (original & away)) & is_far).any(1)
        self.back, self.far_back = np.where(away, np.inf, time).reshape(shape).mean(1)
        self.earned = earned.reshape(*shape, -1)[0].mean(0)
        return not away.any()

    def _lengthen(self) -> None:
        """Take the longest horizon that is needed and within reach, and note what needs more."""
        longest = np.inf if self.absorbs else self.horizon * _MOST_STEPS / self.steps
        needs, far_needs = _RETURNS * self.back, _FAR_RETURNS * self.far_back
        self.unsettled = self.starts[needs > longest].tolist()
        beyond_reach = (far_needs > longest).any() and not self.unsettled
        self.heavy = [
            clock
            for clock, tail, uncut in zip(self.tables.clocks, self.tails, self.uncut, strict=True)
            if uncut and (tail.heavy or (beyond_reach and 2 * _FAR_RETURNS * tail.far > longest))
        ]
        if beyond_reach and not self.heavy:
            self.unsettled = self.starts[far_needs > longest].tolist()
        if self.unsettled or self.heavy:
            return
        horizon = max(self.horizon, needs.max(), far_needs.max())
        if not self.absorbs:
            self.steps = int(self.steps * horizon / self.horizon)
        self.horizon = float(horizon)
