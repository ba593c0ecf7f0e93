"""The kernel under overlapping clocks, by supplementary variables.

The process is embedded at the instants when the set of running clocks changes. What follows such an
instant depends on the ages of the older clocks, and is taken for a polynomial on panels of age.
That makes a finite chain, which is reduced to the true regeneration points. Panels are cut where
they spoil a measure most, until polynomials of a higher degree no longer change any.

D. R. Cox, "The analysis of non-Markovian stochastic processes by the inclusion of supplementary
variables", Proceedings of the Cambridge Philosophical Society 51(3), 1955, 433-441.
K. E. Atkinson, The Numerical Solution of Integral Equations of the Second Kind, Cambridge
University Press, 1997, chapter 3.
"""

import itertools
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np

from rpgt.core import hints, limits
from rpgt.core.errors import (
    AccuracyWarning,
    ConvergenceError,
    LimitError,
    ModelError,
    holding_warnings,
    listing,
    warn,
    warn_all,
)
from rpgt.core.progress import step
from rpgt.laws.law import Law
from rpgt.laws.named import General
from rpgt.laws.profiles import Profile
from rpgt.model.measures import Reward, rewards
from rpgt.numerics.arithmetic import SUM_TOLERANCE, TINY, MixedPointsError
from rpgt.regeneration.overlap.aged_nodes import AgedNodes, Group
from rpgt.regeneration.overlap.meshes import Meshes, first_meshes, split
from rpgt.regeneration.overlap.reduction import Reduction
from rpgt.regeneration.overlap.rows import AgeRows, RateRegions
from rpgt.regeneration.process import Process, Sojourn

Made = TypeVar("Made")
_SECONDS = 1e-6  # for each entry that a matrix may have
_ROUNDS = 30
TWO_CLOCKS, THREE_CLOCKS = 1e-7, 1e-4  # the relative errors that are promised
AIM = 0.8  # of the promise
# Two fixed delays leave a kink across the panels, and then the error is more than the last change.
_SLOW_MARGIN = 2.0
# Two orders may agree by chance, or converge slowly beside a density that is infinite at 0. So the
# finer one's own highest terms count too, at this multiple of what they usually amount to.
_UNSEEN = 10
_FLOOR = 1e-11  # of the error that is reported: that of the integrals


class Effort(NamedTuple):
    promise: float  # the relative error of a measure
    points: int  # in a panel
    more_points: int  # in the solution that is kept
    slack: float  # by which the panels' highest terms overstate the error


_ONE_AGE = Effort(TWO_CLOCKS, 7, 10, 100.0)
_TWO_AGES_OF_TWO_CLOCKS = Effort(TWO_CLOCKS, 6, 8, 100.0)
_TWO_AGES_OF_THREE_CLOCKS = Effort(THREE_CLOCKS, 4, 5, 3000.0)


class Periods(NamedTuple):
    """Each sojourn by its node. A class that never regenerates is a node past the last one."""

    sojourns: dict[int, Sojourn]
    into_lasting: dict[int, dict[int, float]]  # the probabilities of entering such a class
    lasting: dict[int, int]  # one true node of each


class Overlap:
    """The `fine` periods, and the `rough` ones, `floor` and `margin` that give their error."""

    def __init__(self, process: Process, regions: RateRegions) -> None:
        """Refine until settled, and warn if that cannot be done."""
        self.process, self._seconds = process, 0.0
        self.regions, stop = regions, regions.aged_nodes.stop
        self.meshes = first_meshes(self.regions.aged_nodes)
        self.effort = effort = effort_of(self.regions.aged_nodes)
        aim = AIM * effort.promise
        aged_nodes = regions.aged_nodes
        crossed = aged_nodes.timed and any(len(each.groups) > 1 for each in aged_nodes.ways)
        self.margin = _SLOW_MARGIN if crossed else 1.0
        if not self._affordable(self.meshes):
            raise LimitError(
                f"the overlapping clocks need over {limits.AGE_POINTS:,} points of age, or over "
                f"{limits.PREDICTED_SECONDS} s. Use {hints.call('simulate')}."
            )
        wanted = [] if stop else list(set(rewards(process.model).values()))
        goals, tolerance = goals_of(process, wanted), effort.slack * aim
        with np.errstate(all="ignore"):
            for left in reversed(range(_ROUNDS)):
                rough = Reduction(AgeRows(self.regions, self.meshes, effort.points), goals)
                errors = rough.panel_errors()
                if left and self._refine(errors, tolerance):
                    continue
                fine = Reduction(AgeRows(self.regions, self.meshes, effort.more_points), goals)
                change = np.abs(fine.rates - rough.rates) / np.maximum(np.abs(fine.rates), TINY)
                unseen = _UNSEEN / effort.slack * sum(map(np.sum, fine.panel_errors().values()))
                self.floor = _FLOOR + fine.rounding + unseen
                error = self.margin * change.max() + self.floor
                tolerance = min(tolerance, sum(map(np.sum, errors.values()))) * aim / error / 4
                if error <= aim or not (left and self._refine(errors, tolerance)):
                    break
        self.fine, self.rough = self._periods(fine), self._periods(rough)
        if not error <= effort.promise:
            self._miss(error)

    def transforms(self, points: int, s: np.ndarray) -> AgeRows:
        """The chain on these panels, as Laplace transforms at evenly spaced values of s."""
        return AgeRows(self.regions, self.meshes, points, s)

    def _miss(self, error: float) -> None:
        message = f"the overlapping clocks leave a relative error of about {error:.0e}"
        if not error < 0.01:
            raise ConvergenceError(f"{message}, which is no answer. Use simulate.")
        warn(f"{message}, above {self.effort.promise:g}; see Solution.errors", AccuracyWarning)

    def _affordable(self, meshes: Meshes) -> bool:
        """Whether a rough and a fine solution fit beside the work so far. Counts the rough one."""
        orders = self.effort.points, self.effort.more_points
        rough, fine = (AgeRows(self.regions, meshes, points) for points in orders)
        self._seconds += _SECONDS * rough.most_entries()
        seconds = self._seconds + _SECONDS * fine.most_entries()
        if fine.size > limits.AGE_POINTS or seconds > limits.PREDICTED_SECONDS:
            return False
        step(f"overlapping clocks on {fine.size:,} points of age", seconds)
        return True

    def _refine(self, errors: Mapping[Group, np.ndarray], tolerance: float) -> bool:
        """Cut the panels that have more than their share of the error. False if none can be."""
        if sum(map(np.sum, errors.values())) <= tolerance:
            return False
        ranked = np.sort(np.concatenate(list(errors.values())))
        allowed = ranked[np.searchsorted(np.cumsum(ranked), tolerance / 2)] * (1 - SUM_TOLERANCE)
        finer = {
            group: split(edges, errors[group] / allowed) for group, edges in self.meshes.items()
        }
        if sum(map(len, finer.values())) == len(ranked) + len(finer) or not self._affordable(finer):
            return False
        self.meshes = finer
        return True

    def _periods(self, reduction: Reduction) -> Periods:
        """The reduced table by nodes, without what is zero but for the polynomials' ripple."""
        aged_nodes, totals, entering = reduction.periods()
        count, convert = len(self.process.names), self.process.values.arithmetic.convert
        never_fresh = [aged.node for aged in aged_nodes if not aged.regenerative]
        found = Periods({}, {}, dict(enumerate(never_fresh, start=count)))
        nodes = [aged.node for aged in aged_nodes if aged.regenerative] + list(found.lasting)
        for node, row, into in zip(nodes, totals.tolist(), entering.tolist(), strict=True):
            time = {k: convert(each) for k, each in enumerate(row[:count]) if each > 0}
            firings = zip(reduction.rows.firings, row[count:], strict=True)
            found.sojourns[node] = Sojourn(
                time, {k: convert(each) for k, each in firings if each > 0}
            )
            pairs = zip(found.lasting, into, strict=True)
            found.into_lasting[node] = {k: convert(p) for k, p in pairs if p > 0 and node < count}
        return found


def overlap_of(process: Process, stop: bool) -> Overlap:
    return remembered(
        process, ("panels", stop), lambda: Overlap(process, rate_regions(process, stop))
    )


def remembered(process: Process, key: tuple[str, bool], make: Callable[[], Made]) -> Made:
    """The latest one again if its numbers were the same, as when only a cost is varied."""
    laws, nodes = float_laws(process).values(), range(len(process.names))
    numbers = (
        process.values.arithmetic,
        process.moves,
        process.start,
        [process.values(each) for law in laws for each in law.expressions()],
        [*map(process.time_without_clocks, nodes)],
    )
    latest = process.model.cache.get(key)
    if latest is None or latest[0] != numbers:
        with holding_warnings() as held:
            latest = process.model.cache[key] = numbers, make(), held
    warn_all(latest[2])
    return latest[1]


def note_ties(process: Process, stop: bool) -> None:
    """Of the fixed delays that can end at the same instant."""
    if sum(bool(process.float_law(c).atoms()) for c in set().union(*process.clocks)) > 1:
        with holding_warnings():  # they are about the long run
            aged_nodes = rate_regions(process, stop).aged_nodes
        aged_nodes.note_ties(aged_nodes.ways)


def float_laws(process: Process) -> dict[str, Law]:
    """Those of the general clocks. There is no exact work here, and a sweep goes point by point."""
    arithmetic = process.values.arithmetic
    clocks = sorted({clock for each in process.clocks for clock in each})
    if not arithmetic.rounds or any(isinstance(process.values.law(c), General) for c in clocks):
        move = process.overlaps[0]
        place = (
            ("transition", move.transition) if move.made else ("state", process.states[move.source])
        )
        raise ModelError(
            f"{process.model.place(*place)}: the general clocks "
            f"{listing(sorted(process.held(move.source) | process.held(move.target)))} overlap or "
            "pause there, so the kernel has no exact value or closed form. Use solve, "
            "level='kernel', or laws made of phases."
        )
    laws = {clock: process.float_law(clock) for clock in clocks}
    numbers = [move.weight for moves in process.moves for move in moves]
    numbers += [process.values(each) for law in laws.values() for each in law.expressions()]
    numbers += [process.time_without_clocks(node) for node in range(len(process.names))]
    for array in (
        each for each in (*numbers, *process.start.values()) if isinstance(each, np.ndarray)
    ):
        raise MixedPointsError(np.zeros(array.shape, bool))
    return laws


def rate_regions(process: Process, stop: bool) -> RateRegions:
    """The aged nodes and their regions."""
    laws = float_laws(process)
    fastest = max(
        sum(float(move.weight) for move in moves if not move.clock) for moves in process.moves
    )
    typical = (
        min(law.mean(), (marks := law.landmarks())[len(marks) // 2]) for law in laws.values()
    )
    shortest = min(1 / max(fastest, TINY), *typical)
    profiles = {clock: Profile(law, shortest) for clock, law in laws.items()}
    return RateRegions(AgedNodes(process, stop, profiles), shortest)


def effort_of(aged_nodes: AgedNodes) -> Effort:
    if all(len(aged.groups) < 2 for aged in aged_nodes.ways):
        return _ONE_AGE
    two = all(len(aged.ages) <= 2 for aged in aged_nodes.ways)
    return _TWO_AGES_OF_TWO_CLOCKS if two else _TWO_AGES_OF_THREE_CLOCKS


def goals_of(process: Process, wanted: Sequence[Reward]) -> np.ndarray:
    """Time itself, and each reward, as weights on the time in each node and on each firing."""
    count = len(process.names)
    firings = [(node, clock) for node, clocks in enumerate(process.clocks) for clock in clocks]
    place: dict[Any, int] = {each: count + index for index, each in enumerate(firings)}
    goals = np.zeros((count + len(firings), 1 + len(wanted)))
    goals[:count, 0] = 1
    for index, reward in enumerate(wanted, start=1):
        goals[:count, index] = np.isin(process.states, [state for state, _ in reward.states])
        counted = Counter(reward.transitions)
        for move in itertools.chain.from_iterable(process.moves):
            if times := sum(counted[number] for number in move.made):
                # A move by `after` is made at its probability over the mean sojourn.
                rate = times * float(move.weight / process.time_without_clocks(move.source))
                goals[place.get((move.source, move.clock), move.source), index] += rate
    return goals
