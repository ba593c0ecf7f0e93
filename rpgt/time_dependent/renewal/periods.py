"""What follows one regeneration until the next, as functions of the time since.

They are the densities of the next regeneration and of each reward, fitted by polynomials on panels,
and beside those the atoms of any fixed delays. All the nodes of a region share their panels.
"""

import math
from collections import defaultdict
from collections.abc import Iterable
from functools import cached_property

import networkx as nx
import numpy as np

from rpgt.core import hints
from rpgt.core.errors import ConvergenceError, listing
from rpgt.laws.law import Law
from rpgt.laws.profiles import Profile
from rpgt.numerics.arithmetic import TIE, TINY
from rpgt.numerics.piecewise import Mesh, Piecewise, gauss, subdivided
from rpgt.numerics.quadrature import others_lasting, race_weights
from rpgt.regeneration.embedded import EmbeddedChain
from rpgt.regeneration.process import FAILURE, Process
from rpgt.regeneration.regions import occupancy
from rpgt.time_dependent.contract import FAILING, NOW, SMALLEST, TOTAL, Rewards

TERMS = 12
RULE = gauss(TERMS)
_SETTLED = 1e-10  # of a panel's highest term, as a probability
_STEEP, _SETTLED_IN_A_FALL = 10, 1e-8  # the ratio over a panel; the same term beside its end
_HALVINGS, _DEEPEST = 8, 1e-280  # of a panel; the least value that a float keeps with its digits
_ALL_GONE = 80  # mean waits, after which a node with a way out is empty
_FIRST_MASS, _EARLIEST = 1e-10, 1e-30  # of the first panel; its least width, in time scales
_AT_ONCE = 1e-200  # an age, beside the mean
_MOSTLY_SPREAD = 1e-3  # with less than this in its densities, a period is left as it is
_LEAK = 1e-4  # of a period's probability; no scaling is trusted to mend more
_ENTRIES = 2_000_000  # of exp(Qt) at a time


class TimedPeriod:
    """The period from one node. Its outputs are the `targets`, and then the `rewards` in use.

    Attributes:
        densities: of each output.
        atoms: each fixed time, with what each output gets just then.
    """

    def __init__(
        self,
        densities: Piecewise,
        atoms: list[tuple[float, np.ndarray]],
        targets: list[int],
        rewards: np.ndarray,
    ) -> None:
        self.densities, self.edges, self.atoms = densities, densities.edges, atoms
        self.targets, self.rewards = targets, rewards

    @cached_property
    def masses(self) -> np.ndarray:
        return self.densities.masses()

    @cached_property
    def jumps(self) -> tuple[np.ndarray, np.ndarray]:
        """The atoms' times in order, and each output's total of none of them, of one, and so on."""
        atoms = sorted(self.atoms, key=lambda atom: atom[0])
        gains = [np.zeros(self.masses.shape[1]), *(each for _, each in atoms)]
        return np.array([time for time, _ in atoms]), np.cumsum(gains, axis=0)

    @cached_property
    def _densities_and_totals(self) -> Piecewise:
        own = Piecewise(self.edges, self.densities.coefficients[..., len(self.targets) :])
        padded = np.pad(own.coefficients, ((0, 0), (0, 1), (0, 0)))
        return Piecewise(self.edges, np.concatenate([padded, own.integral().coefficients], axis=2))

    def at(self, ages: np.ndarray) -> np.ndarray:
        """Each reward's density at these ages, and its total up to them, atoms included."""
        result = self._densities_and_totals(ages).reshape(len(ages), 2, len(self.rewards))
        result[ages >= self.edges[-1], NOW] = 0
        result[ages == 0, TOTAL] = 0
        times, totals = self.jumps
        result[:, TOTAL] += totals[np.searchsorted(times, ages, side="right"), len(self.targets) :]
        return result

    def shortest_means(self) -> np.ndarray:
        """For each target, the least of its atoms' times and the mean of its density."""
        count, middles = len(self.targets), (self.edges[1:] + self.edges[:-1]) / 2
        mass = self.masses[:, :count].sum(0)
        means = np.divide(
            middles @ self.masses[:, :count], mass, out=np.full(count, np.inf), where=mass > 0
        )
        return self._or_first_atoms(means)

    def earliest(self) -> np.ndarray:
        """For each target, the time before which it gets nothing."""
        begun = self.masses[:, : len(self.targets)] != 0
        return self._or_first_atoms(np.where(begun, self.edges[:-1, None], np.inf).min(0))

    def _or_first_atoms(self, times: np.ndarray) -> np.ndarray:
        for time, gains in self.atoms:
            times = np.where(gains[: len(times)] > 0, np.minimum(times, time), times)
        return times


def earliest_entries(periods: dict[int, TimedPeriod], starts: Iterable[int]) -> dict[int, float]:
    """The time before which there can be no regeneration in each node."""
    graph = nx.DiGraph()
    graph.add_nodes_from(periods)
    for node, period in periods.items():
        pairs = zip(period.targets, period.earliest(), strict=True)
        graph.add_weighted_edges_from((node, target, time) for target, time in pairs)
    return nx.multi_source_dijkstra_path_length(graph, {node for node in starts if node in periods})


def least_fitted(chain: EmbeddedChain) -> float:
    """The least value that keeps its digits in the fits.

    Where the first period is also the last, nothing else limits the digits of its far tail.
    """
    regenerates = any(target != FAILURE for row in chain.rows.values() for target in row)
    return SMALLEST if regenerates or not chain.regions.stop else _DEEPEST


def periods_of(
    chain: EmbeddedChain, rewards: Rewards, first: float, last: float
) -> dict[int, TimedPeriod]:
    """Each period, for times from `first` to `last`."""
    by_region = defaultdict(list)
    for node in chain.periods:
        by_region[chain.regions.whole(node)].append(node)
    periods: dict[int, TimedPeriod] = {}
    for nodes, starts in by_region.items():
        region = _Region(chain, nodes, first, last)
        periods |= {start: region.period(start, rewards) for start in starts}
    return {node: periods[node] for node in chain.periods}


def first_density(process: Process, node: int) -> float:
    """The density of a failure just as a node is entered afresh, which no polynomial gives."""
    return sum(
        move.weight * (_density_at_zero(process.float_law(move.clock)) if move.clock else 1)
        for move in process.moves[node]
        if process.failed(move.target)
    )


def _density_at_zero(law: Law) -> float:
    with np.errstate(all="ignore"):
        first, second = np.nan_to_num(law.density(float(law.mean()) * np.array([1, 2]) * _AT_ONCE))
    if math.isclose(first, second, rel_tol=1e-6):
        return float(first)
    return math.inf if first > second else 0.0


class _Region:
    """The nodes over which the same clocks run, sampled on panels that are halved until settled."""

    def __init__(
        self, chain: EmbeddedChain, nodes: tuple[int, ...], first: float, last: float
    ) -> None:
        """Halve the panels on which the densities are not yet polynomials."""
        self.chain, self.nodes, self.least = chain, nodes, least_fitted(chain)
        self.laws, self.rates = chain.regions.float_laws(nodes[0]), chain.regions.rate_matrix(nodes)
        self.edges = self._first_edges(first, last)
        present = self._present(Mesh(self.edges, RULE).by_panel)
        for _ in range(_HALVINGS):
            if not (rough := self._rough(present)).any():
                break
            middles = (self.edges[:-1] + self.edges[1:])[rough] / 2
            self.edges = np.sort(np.append(self.edges, middles))
            present, new = (np.repeat(each, 1 + rough, axis=0) for each in (present, rough))
            present[new] = self._present(Mesh(self.edges, RULE).by_panel[new])
        self.present, self.weights = present, self._weights()
        self.atoms = [
            (min(float(t), float(self.edges[-1])), index, float(mass))
            for index, law in enumerate(self.laws)
            for t, mass in law.atoms()
            if t <= self.edges[-1] * (1 + TIE)
        ]
        self.present_at = self._present(
            np.array([*(time for time, _, _ in self.atoms), self.edges[-1]])
        )

    def _first_edges(self, first: float, last: float) -> np.ndarray:
        """Those that the laws ask for, and between them no panel that doubles the age."""
        leaving = self.rates[0].sum(1)
        scale = min([1 / max(leaving.max(), TINY), last, *(float(law.mean()) for law in self.laws)])
        profiles = [Profile(law, scale) for law in self.laws]
        end = min([2 * last, *(profile.end for profile in profiles)])
        if self.least == _DEEPEST:
            end = min([2 * last, *(float(law.landmarks()[-1]) for law in self.laws)])
        if len(self.nodes) == 1 and leaving[0]:
            end = min(end, (_ALL_GONE + math.log(SMALLEST / self.least)) / leaving[0])
        start = max(min(first, scale) / 8, _EARLIEST * scale)
        while start > _EARLIEST * scale and any(
            law.distribution(np.array(start)) > _FIRST_MASS for law in self.laws
        ):
            start /= 16
        marks = [t for each in profiles for t in each.edges if t > start or t in each.kinks]
        return np.append(0, subdivided(np.unique(np.minimum([start, end, *marks], end))))

    def _present(self, times: np.ndarray) -> np.ndarray:
        """exp(Qt): where the process is, were no clock to run out."""
        size = len(self.nodes)
        parts = np.array_split(times.ravel(), 1 + times.size * size**2 // _ENTRIES)
        matrices = [occupancy(self.rates)(part[:, None]) for part in parts]
        return np.concatenate(matrices).reshape(*times.shape, size, size)

    def _weights(self) -> np.ndarray:
        """For each clock the density that it runs out first, and then the survival of all."""
        times = Mesh(self.edges, RULE).by_panel
        if not self.laws:
            return np.ones((1, *times.shape))
        with np.errstate(all="ignore"):
            weights = race_weights(self.laws, times[..., None])[..., 0]
        for index, law in enumerate(self.laws):  # the first panel has its exact mass, spread evenly
            weights[index, 0] = law.distribution(self.edges[1] * (1 - TIE)) / self.edges[1]
        return weights

    def _rough(self, present: np.ndarray) -> np.ndarray:
        """The panels whose highest term counts, or would beside what is left of a steep fall."""
        weights = self._weights()
        weights[:-1] *= np.diff(self.edges)[:, None]
        highest = np.abs(
            np.einsum("wpt,ptij->wpij", weights * RULE.to_coefficients[-1], present, optimize=True)
        )
        first, last = (weights[:, :, end, None, None] * present[:, end] for end in (0, -1))
        falls = (first > self.least) & (first > _STEEP * last) & (last > 0)
        rough = (highest > _SETTLED) | (falls & (highest > _SETTLED_IN_A_FALL * last))
        return rough.any((0, 2, 3)) & (self.edges[:-1] > 0)

    def period(self, start: int, rewards: Rewards) -> TimedPeriod:
        """Fit one node's outputs, and scale its exits so that no probability leaks."""
        chain, row = self.chain, self.nodes.index(start)
        targets = [target for target in chain.rows[start] if target != FAILURE]
        place, count = {target: index for index, target in enumerate(targets)}, len(targets)
        clocks = [*chain.process.clocks[start], None]
        # What each clock, and last the passing of time, gives each output from each node.
        effects = np.zeros((len(clocks), len(self.nodes), count + rewards.width))
        effects[-1, :, count:] = rewards.per_time[list(self.nodes)]
        for move, _ in chain.periods[start].flows:
            effect = effects[clocks.index(move.clock), self.nodes.index(move.source)]
            effect[count:] += move.weight * rewards.of(move)
            if not chain.regions.inside(move):
                effect[place.get(chain.regions.destination(move.target), FAILING)] += move.weight
        effects[:, [node not in chain.periods[start].time for node in self.nodes]] = 0
        used = np.union1d(
            np.flatnonzero(effects[..., count:].any((0, 1))), [effects.shape[2] - count - 1]
        )
        effects = effects[..., np.append(np.arange(count), count + used)]
        values = sum(
            w[..., None] * (self.present[:, :, row] @ e)
            for w, e in zip(self.weights, effects, strict=True)
        )
        atoms = []
        for (time, index, mass), present in zip(self.atoms, self.present_at, strict=False):
            others = others_lasting(self.laws, index, np.array(time))
            atoms.append((time, mass * others * present[row] @ effects[index]))
        densities = Mesh(self.edges, RULE).fitted(np.asarray(values))
        left = self.present_at[-1, row].sum() * math.prod(
            law.survival(self.edges[-1]) for law in self.laws
        )
        exits = [*range(count), FAILING]
        spread = densities.masses()[:, exits].sum()
        fixed = sum(gains[exits].sum() for _, gains in atoms)
        if (leak := abs(spread + fixed + left - 1)) > _LEAK:
            raise ConvergenceError(
                f"the densities of {listing(self.laws)} lose {leak:.0e} of their probability. Use "
                f"{hints.simulate_times()}."
            )
        if spread > _MOSTLY_SPREAD:  # a small leak would grow with every cycle
            densities.coefficients[..., exits] *= (1 - left - fixed) / spread
        return TimedPeriod(densities, atoms, targets, used)
