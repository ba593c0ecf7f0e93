"""From each point of age to the next aged node: the rows of the chain, as integrals over the wait.

A clock of age a survives a wait t with S(a + t)/S(a), and meanwhile the rates move the process by
exp(Qt). The age at which it arrives lies between the points of a panel, and is shared among them by
their interpolating polynomial. A share may be negative; their sum is the probability.
"""

import itertools
import math
from collections.abc import Mapping
from functools import partial, reduce
from typing import Any

import networkx as nx
import numpy as np
from scipy.sparse import csr_array

from rpgt.core import limits
from rpgt.core.errors import LimitError
from rpgt.laws.profiles import Profile
from rpgt.numerics.arithmetic import TIE, TINY
from rpgt.numerics.matrix_exponential import propagate
from rpgt.numerics.piecewise import Mesh, Piecewise, gauss, locate, polynomials
from rpgt.regeneration.overlap.aged_nodes import FAILED, AgedNode, AgedNodes, Group, Trigger
from rpgt.regeneration.overlap.meshes import Meshes, age_rule

_TABLE_POINTS, _TABLE_WIDTH = 14, 0.5  # of exp(Qt), on panels of log t
_EARLIEST = 1e-12  # of the shortest time scale
_ALL_GONE = 100  # mean waits, after which a node with a way out is empty
_BATCH = 400_000  # cuts at a time


class Occupancy:
    """exp(Qt) among the nodes of a region, read from a table."""

    def __init__(self, rates: np.ndarray, earliest: float, latest: float) -> None:
        """Fit polynomials in the logarithm of time; one node needs none."""
        self.leaving = rates[:-1].sum(1)
        if len(self.leaving) > 1:
            first, last = np.log(earliest * _EARLIEST), np.log(latest)
            logs = Mesh(np.arange(first, last + _TABLE_WIDTH, _TABLE_WIDTH), gauss(_TABLE_POINTS))
            times = np.exp(logs.points)[:, None]
            parts = np.array_split(times, 1 + len(times) * rates.size // _BATCH)
            values = np.concatenate([propagate(rates[None], t)[0][:, 0, :-1, :-1] for t in parts])
            self.table = [logs.fitted(values[:, row]) for row in range(len(self.leaving))]

    def __call__(self, row: int, columns: list[int], times: np.ndarray) -> np.ndarray:
        """The probability of each of these nodes at each time, from the node of `row`."""
        if len(self.leaving) == 1:
            return np.exp(-self.leaving[0] * times)[..., None]
        edges, coefficients = self.table[row]
        logs = np.log(np.maximum(times.ravel(), TINY))
        result = Piecewise(edges, coefficients[..., columns])(logs)
        return np.maximum(result, 0).reshape(*times.shape, len(columns))


class RateRegions:
    """The rates among the nodes over which the same clocks run."""

    def __init__(self, aged_nodes: AgedNodes, shortest: float) -> None:
        self.aged_nodes, self.shortest = aged_nodes, shortest
        moves = itertools.chain.from_iterable(aged_nodes.process.moves)
        joined = nx.Graph(move[:2] for move in moves if aged_nodes.runs_on(move))
        self.nodes = {
            n: tuple(sorted(part)) for part in nx.connected_components(joined) for n in part
        }
        self._known: dict[tuple[int, ...], Occupancy] = {}

    def of(self, node: int) -> tuple[tuple[int, ...], Occupancy]:
        """The nodes of a node's region, and their occupancy."""
        aged_nodes, nodes = self.aged_nodes, self.nodes.get(node, (node,))
        if len(nodes) > limits.OVERLAP_STATES:
            raise LimitError(
                f"overlapping clocks run on through over {limits.OVERLAP_STATES} states. Use "
                "simulate."
            )
        if nodes not in self._known:
            rates = np.zeros((len(nodes) + 1, len(nodes) + 1))
            for move in (
                m for each in nodes for m in aged_nodes.process.moves[each] if not m.clock
            ):
                target = nodes.index(move.target) if aged_nodes.runs_on(move) else -1
                rates[nodes.index(move.source), target] += float(move.weight)
            np.fill_diagonal(rates, 0)
            latest = min(aged_nodes.laws[clock].end for clock in aged_nodes.process.clocks[node])
            self._known[nodes] = Occupancy(rates, self.shortest, latest)
        return nodes, self._known[nodes]


class _Running:
    """A clock that runs, at the age that it has at each point. If `is_due`, an atom is to come."""

    def __init__(self, profile: Profile, ages: np.ndarray, is_due: bool) -> None:
        self.law, self.ages, self.is_due = profile.law, ages, is_due
        due = sum(mass * (ages == time) for time, mass in profile.atoms) if is_due else 0
        self.alive = np.maximum(self.law.survival(ages) + due, TINY)[:, None]

    def surviving(self, point: np.ndarray, times: np.ndarray, stretch: float = 1) -> np.ndarray:
        return self.law.survival((self.ages[point, None] + times) * stretch) / self.alive[point]

    def ending(
        self, point: np.ndarray, times: np.ndarray, rule: np.ndarray, first: np.ndarray
    ) -> np.ndarray:
        """The mass of its density at each Gauss point. The `first` panels begin at once."""
        mass = rule * self.law.density(self.ages[point, None] + times) / self.alive[point]
        if not self.ages.any():  # a density may be infinite at 0, but its mass is known
            known = self.law.distribution(rule[first].sum(1) * (1 - TIE))
            mass[first] *= (known / np.maximum(mass[first].sum(1), TINY))[:, None]
        return mass


def _at_atom(trigger: Trigger, clocks: Mapping[str, _Running]) -> tuple[np.ndarray, ...]:
    """The points from which a clock meets this atom, the waits, and the probabilities."""
    assert trigger.clock and trigger.atom
    own, tied = clocks[trigger.clock], dict(trigger.tied)
    point = np.flatnonzero((own.ages < trigger.atom) | (own.is_due & (own.ages == trigger.atom)))
    times, weight = trigger.atom - own.ages[point, None], trigger.mass / own.alive[point]
    for name, other in clocks.items():
        if name in tied:
            weight = weight * tied[name] / other.alive[point]
        elif other is not own:  # two points of equal age tie by accident; so each wins by half
            sides = (other.surviving(point, times, 1 + way * TIE) for way in (-4, 4))
            weight = weight * sum(sides) / 2
    return point, times, weight


class AgeRows:
    """The chain on the points of these meshes.

    Its columns are the points, then failure, then the time in each node, and last how often each
    of `firings` happens. With `damping`, each entry is a Laplace transform at each of those s.
    """

    def __init__(
        self, regions: RateRegions, meshes: Meshes, points: int, damping: np.ndarray | None = None
    ) -> None:
        """Number the points: aged node by aged node, and in each cell by cell."""
        self.regions, self.aged_nodes = regions, regions.aged_nodes
        self.meshes, self.points = meshes, points
        self.damping, process = damping, self.aged_nodes.process
        self.first: dict[AgedNode, int] = {}
        self.size = 0
        for aged in self.aged_nodes.ways:
            self.first[aged] = self.size
            self.size += math.prod(points * (len(meshes[g]) - 1) for g in aged.groups)
        self.first[FAILED] = self.size
        self.firings = [
            (node, clock) for node, clocks in enumerate(process.clocks) for clock in clocks
        ]
        self.time_column = self.size + 1
        self.firing_column = {
            each: self.time_column + len(process.names) + i for i, each in enumerate(self.firings)
        }
        self.width = self.time_column + len(process.names) + len(self.firings)
        self._entries: list[tuple[np.ndarray, np.ndarray, np.ndarray]] = []

    def most_entries(self) -> float:
        """A wait draws a line through the ages of each target, which meets each panel once."""

        def along_a_line(aged: AgedNode) -> int:
            panels = sum(len(self.meshes[group]) - 1 for group in aged.groups)
            return max(panels, 1) * self.points ** len(aged.groups)

        sizes = np.diff(list(self.first.values()))
        return sum(
            size * sum(map(along_a_line, {to for each in ways.exits.values() for _, to in each}))
            for size, ways in zip(sizes.tolist(), self.aged_nodes.ways.values(), strict=True)
        )

    def start(self) -> np.ndarray:
        """The probability of each point at time 0, and last that of failure."""
        shares = np.zeros(self.size + 1)
        for aged, share in self.aged_nodes.start.items():
            shares[self.first[aged]] = share
        return shares

    def matrices(self) -> list[Any]:
        """One sparse matrix, or one for each s."""
        for aged in self.aged_nodes.ways:
            ages = self._ages(aged)
            count = len(next(iter(ages.values()), [0]))
            for part in np.array_split(
                np.arange(count), 1 + count * (100 if self.damping is None else 4000) // _BATCH
            ):
                add = (
                    self._add
                    if self.aged_nodes.process.clocks[aged.node]
                    else self._add_without_clocks
                )
                add(aged, self.first[aged] + part, {c: age[part] for c, age in ages.items()})
        rows, columns, values = map(np.concatenate, zip(*self._entries, strict=True))
        self._entries = []
        found = [
            csr_array((each, (rows, columns)), shape=(self.size, self.width)) for each in values.T
        ]
        for matrix in found:
            matrix.eliminate_zeros()
        return found

    def _ages(self, aged: AgedNode) -> dict[str, np.ndarray]:
        axes = [Mesh(self.meshes[group], age_rule(self.points)).by_panel for group in aged.groups]
        if len(axes) == 2:
            axes = list(np.broadcast_arrays(axes[0][:, None, :, None], axes[1][None, :, None, :]))
        values = [*(axis.ravel() for axis in axes), np.zeros(axes[0].size if axes else 1)]
        return {a.clock: values[a.variable] + self.aged_nodes.exact_age(a) for a in aged.ages}

    def _panels(
        self, aged: AgedNode, ages: Mapping[str, np.ndarray], leaving: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each point's wait, cut wherever a law or a mesh has an edge: the point, start and
        width.
        """
        laws, running = self.aged_nodes.laws, self.aged_nodes.process.clocks[aged.node]
        longest = np.min([laws[clock].end - ages[clock] for clock in running], axis=0)[:, None]
        if len(leaving) == 1 and leaving[0]:
            longest = np.minimum(longest, _ALL_GONE / leaving[0])
        later = {
            g
            for each in self.aged_nodes.ways[aged].exits.values()
            for _, to in each
            for g in to.groups
        }
        cuts = [laws[clock].edges - ages[clock][:, None] for clock in running]
        cuts += [self.meshes[g] - ages[g[0][0]][:, None] for g in later if g[0][0] in running]
        common = [0.0]
        if (load := leaving.max() * longest.max()) > 2:
            common += list(np.geomspace(2, load, int(np.log2(load)) + 1) / leaving.max())
        if self.damping is not None:  # a wave of the highest frequency, for a half-period
            longest = np.minimum(longest, np.pi / self.damping[1].imag)
            common += list(np.arange(0, longest.max(), 2 * np.pi / np.abs(self.damping).max()))
        edges = np.sort(
            np.clip(
                np.hstack([*cuts, longest, np.tile(common, (len(longest), 1))]),
                0,
                np.maximum(longest, 0),
            )
        )
        point, panel = np.nonzero(widths := np.diff(edges))
        return point, edges[point, panel], widths[point, panel]

    def _add(self, aged: AgedNode, rows: np.ndarray, ages: dict[str, np.ndarray]) -> None:
        """The rows of some points of one aged node."""
        ways, running = self.aged_nodes.ways[aged], self.aged_nodes.process.clocks[aged.node]
        clocks = {c: _Running(self.aged_nodes.laws[c], ages[c], c in aged.due) for c in running}
        nodes, occupancy = self.regions.of(aged.node)
        present = partial(occupancy, nodes.index(aged.node), [*map(nodes.index, ways.nodes)])

        def record(trigger: Trigger, point: np.ndarray, times: np.ndarray, exposure: Any) -> None:
            arriving = {
                c: age[point, None] + (times if c in running else 0 * times)
                for c, age in ages.items()
            }
            self._record(aged, trigger, rows[point], arriving, self._damped(exposure, times))

        if spread := [trigger for trigger in ways.exits if trigger.atom is None]:
            point, start, width = self._panels(aged, ages, occupancy.leaving)
            positions, weights, *_ = gauss(self.points + 2)
            times, rule = start[:, None] + width[:, None] * positions, width[:, None] * weights
            survivals = {name: each.surviving(point, times) for name, each in clocks.items()}
            where = present(times)
        for trigger in spread:
            weight, own = rule, trigger.clock
            if own is not None:
                weight = clocks[own].ending(point, times, rule, first=start == 0)
            weight = reduce(np.multiply, (survivals[c] for c in running if c != own), weight)
            record(trigger, point, times, weight[..., None] * where)
        for trigger in (each for each in ways.exits if each.atom is not None):
            point, times, weight = _at_atom(trigger, clocks)
            if len(point):
                record(trigger, point, times, weight[..., None] * present(times))

    def _add_without_clocks(
        self, aged: AgedNode, rows: np.ndarray, ages: dict[str, np.ndarray]
    ) -> None:
        process, trigger = self.aged_nodes.process, Trigger(None)
        leaving = sum(float(move.weight) for move in process.moves[aged.node])
        wait = (
            np.array([1 / (leaving or 1)]) if self.damping is None else 1 / (leaving + self.damping)
        )
        arriving = {clock: age[:, None] for clock, age in ages.items()}
        scale = float(process.time_without_clocks(aged.node))
        self._record(aged, trigger, rows, arriving, np.tile(wait, (len(rows), 1, 1, 1)), scale)

    def _damped(self, exposure: np.ndarray, times: np.ndarray) -> np.ndarray:
        if self.damping is None:
            return exposure[..., None]
        # The values of s are evenly spaced, so each factor is the one before it times the same.
        factors = np.repeat(
            np.exp(-times[..., None] * (self.damping[1] - self.damping[0])), len(self.damping), -1
        )
        factors[..., 0] = np.exp(-times * self.damping[0])
        return exposure[..., None] * np.cumprod(factors, axis=-1)[:, :, None]

    def _record(
        self,
        aged: AgedNode,
        trigger: Trigger,
        rows: np.ndarray,
        ages: Mapping[str, np.ndarray],
        exposure: np.ndarray,
        time_scale: float = 1.0,
    ) -> None:
        """Enter what a trigger does. `exposure` is by panel, Gauss point, node and s."""
        ways, shares = self.aged_nodes.ways[aged], {}
        by_groups: dict[tuple[Group, ...], dict[AgedNode, np.ndarray]] = {(): {}}
        for move, target in ways.exits[trigger]:
            weights = by_groups.setdefault(target.groups, {}).setdefault(
                target, np.zeros(len(ways.nodes))
            )
            weights[ways.nodes.index(move.source)] += float(move.weight)
        for groups, targets in by_groups.items():
            own, columns, values = shares[groups] = self._shared(groups, rows, ages, exposure)
            for target, weights in targets.items():
                self._enter(
                    own, self.first[target] + columns, np.tensordot(values, weights, (2, 0))
                )
        own, _, values = shares[()]
        if trigger.clock is None:
            self._enter(own, self.time_column + np.array(ways.nodes), time_scale * values[:, 0])
        else:
            self._enter(
                own,
                np.array([self.firing_column[node, trigger.clock] for node in ways.nodes]),
                values[:, 0],
            )

    def _shared(
        self,
        groups: tuple[Group, ...],
        rows: np.ndarray,
        ages: Mapping[str, np.ndarray],
        exposure: np.ndarray,
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For each row and cell of arrival: the row, the cell's points, and the shares of those."""
        count, order = exposure.shape[:2]
        cell, terms = np.zeros(count, int), np.ones((count, 1, order))
        to_points = np.ones((1, 1))
        for group in groups:
            panel, positions = locate(self.meshes[group], ages[group[0][0]])
            own = polynomials(positions, self.points).transpose(0, 2, 1)
            terms = (terms[:, :, None] * own[:, None]).reshape(count, -1, order)
            cell = cell * (len(self.meshes[group]) - 1) + panel
            to_points = np.kron(to_points, age_rule(self.points).to_coefficients)
        flat = np.ascontiguousarray(exposure).reshape(count, order, -1)
        firsts = np.flatnonzero(np.diff(rows, prepend=-1) | np.diff(cell, prepend=-1))
        values = to_points.T @ np.add.reduceat((terms @ flat.view(float)).view(flat.dtype), firsts)
        columns = cell[firsts, None] * len(to_points) + np.arange(len(to_points))
        return rows[firsts], columns, values.reshape(*values.shape[:2], *exposure.shape[2:])

    def _enter(self, rows: np.ndarray, columns: np.ndarray, values: np.ndarray) -> None:
        ends = (
            np.broadcast_to(each, values.shape[:2]).astype(np.int32).ravel()
            for each in (rows[:, None], columns)
        )
        self._entries.append((*ends, values.reshape(-1, values.shape[2])))  # type: ignore[arg-type]
