"""What happens while general clocks run: the time in each node, and where each clock fires.

The clocks run over a region of nodes whose rates form the matrix Q. With one clock of law G,
it fires in each node with the probabilities ∫exp(Qt)dG(t), and the times are ∫exp(Qt)(1 − G(t))dt.

H. Choi, V. G. Kulkarni and K. S. Trivedi, "Markov regenerative stochastic Petri nets", Performance
Evaluation 20, 1994, 337-357.
"""

import itertools
from collections.abc import Sequence
from functools import cached_property, reduce

import networkx as nx
import numpy as np

from rpgt.core import hints, limits
from rpgt.core.errors import LimitError, ModelError, listing
from rpgt.core.reachability import reachable
from rpgt.laws.law import Law, Phases
from rpgt.laws.named import Exponential, General
from rpgt.numerics.arithmetic import (
    FLOATS,
    RATIONALS,
    TIE,
    TINY,
    MixedPointsError,
    Number,
    as_float,
    holds,
    product,
    summed,
    total,
)
from rpgt.numerics.matrix_exponential import propagate
from rpgt.numerics.poisson_mixtures import by_uniformisation
from rpgt.numerics.quadrature import Integrand, race_integrals
from rpgt.numerics.state_reduction import Row, balance
from rpgt.regeneration.process import FAILURE, Move, Process, Sojourn

_END = -1
_FEW_STATES = 8  # up to here, a matrix exponential at each Gauss point is as quick
_MOST_PHASES_REDUCED = 200  # beyond, quadrature is quicker
_ARRAY_ENTRIES = 20_000  # of the matrices of all the points of a sweep, to stay in the cache


class Regions:
    """With `stop`, entering a failed state ends the sojourn, whatever clock is running."""

    def __init__(self, process: Process, stop: bool) -> None:
        self.process, self.stop = process, stop

    def inside(self, move: Move) -> bool:
        return move.carries and self.destination(move.target) != FAILURE

    def destination(self, node: int) -> int:
        return FAILURE if self.stop and self.process.failed(node) else node

    def onward(self, start: int) -> list[int]:
        """The nodes that a sojourn from `start` may pass."""
        moves = self.process.moves
        return list(reachable([start], lambda i: (m.target for m in moves[i] if self.inside(m))))

    @cached_property
    def _wholes(self) -> dict[int, tuple[int, ...]]:
        joined = nx.Graph(
            move[:2]
            for move in itertools.chain.from_iterable(self.process.moves)
            if self.inside(move) and self.destination(move.source) != FAILURE
        )
        parts = (tuple(sorted(part)) for part in nx.connected_components(joined))
        return {node: part for part in parts for node in part}

    def whole(self, start: int) -> tuple[int, ...]:
        """All the nodes joined to `start` by running clocks; one integral serves them all."""
        return self._wholes.get(start, (start,))

    def sojourn(self, start: int) -> Sojourn:
        """The sojourn from `start`, by the way that suits its laws and the kind of number."""
        process, arithmetic = self.process, self.process.values.arithmetic
        clocks = process.clocks[start]
        laws = [process.values.law(clock) for clock in clocks]
        if not arithmetic.symbolic and any(isinstance(law, General) for law in laws):
            raise ModelError(
                f"state {process.names[start]!r}: the law of {listing(clocks)} is left general, so "
                "there are no numbers. Give a named law, or use closed_form."
            )
        if arithmetic is FLOATS:
            by_phases = all(isinstance(law, Exponential) for law in laws)
        else:
            by_phases = all(_few_phases(law) for law in laws)
        if by_phases:
            return self._by_phases(start, laws)
        if arithmetic.symbolic:
            from rpgt.regeneration.symbolic_regions import symbolic_sojourn  # loads SymPy

            return symbolic_sojourn(process, self.onward(start), self.inside)
        if arithmetic is RATIONALS:
            return self._exactly(start, laws)
        nodes = self.whole(start)
        if nodes not in process.cache:
            process.cache[nodes] = self._by_quadrature(nodes)
        fired, waited = process.cache[nodes]
        row = nodes.index(start)

        def entries(matrix: np.ndarray) -> dict[int, Number]:
            values = matrix[:, row].T if len(matrix) > 1 else matrix[0, row].tolist()
            pairs = zip(nodes, values, strict=True)
            if len(matrix) == 1 and arithmetic is FLOATS:
                return {j: each for j, each in pairs if each}
            return {j: arithmetic.convert(each) for j, each in pairs if not holds(each == 0)}

        firings = zip(clocks, fired, strict=True)
        return Sojourn(
            entries(waited),
            {(j, clock): each for clock, matrix in firings for j, each in entries(matrix).items()},
        )

    def _exactly(self, start: int, laws: list[Law]) -> Sojourn:
        """Beyond phases, a sojourn is rational only if a clock of rational mean runs alone."""
        clocks = self.process.clocks[start]
        if len(laws) == 1 and all(move.clock for move in self.process.moves[start]):
            try:
                return Sojourn({start: laws[0].mean()}, {(start, clocks[0]): RATIONALS.one})
            except ModelError:
                pass
        raise ModelError(
            f"state {self.process.names[start]!r}: with {listing(laws)} its probabilities or its "
            f"mean time are not known to be rational. {hints.without_exact()}, or use "
            f"{hints.call('closed_form', 'formulas')}."
        )

    def _by_phases(self, start: int, laws: Sequence[Law]) -> Sojourn:
        """A sojourn under laws made of phases, without an integral.

        A node and the phase of each clock form a Markov chain. It is closed by one more state,
        which stands for the end of the sojourn and leads straight back to its beginning. With a
        weight of 1 there, the balance gives the mean time in each of the others.
        """
        process, arithmetic = self.process, self.process.values.arithmetic
        branches = [
            [branch for branch in law.phases() or () if not arithmetic.is_zero(branch[0])]
            for law in laws
        ]
        places = itertools.product(
            self.onward(start), itertools.product(*map(_phases_of, branches))
        )
        numbers = {place: number for number, place in enumerate(places)}
        rows: dict[int, Row] = {_END: {}}
        firings = []
        for (node, phases), number in numbers.items():
            steps = [
                (numbers[move.target, phases] if self.inside(move) else _END, move.weight)
                for move in process.moves[node]
                if not move.clock
            ]
            for index, (branch, phase) in enumerate(phases):
                rate = branches[index][branch][1][phase]
                advanced = (*phases[:index], (branch, phase + 1), *phases[index + 1 :])
                steps.append((numbers.get((node, advanced), _END), rate))
                if (node, advanced) not in numbers:  # that was the clock's last phase
                    firings.append(((node, process.clocks[node][index]), number, rate))
            rows[number] = summed(steps)
            if node == start and all(phase == 0 for _, phase in phases):
                chosen = (branches[index][branch][0] for index, (branch, _) in enumerate(phases))
                rows[_END][number] = reduce(product, chosen, arithmetic.one)
        times = balance(rows, _END)
        return Sojourn(
            time=summed((node, times[number]) for (node, _), number in numbers.items()),
            fired=summed((key, times[number] * rate) for key, number, rate in firings),
        )

    def float_laws(self, node: int) -> list[Law]:
        """The laws that run in a node, in floats. Notes each two that can end together."""
        clocks = self.process.clocks[node]
        laws = {clock: self.process.float_law(clock) for clock in clocks}
        with_atoms = [clock for clock in clocks if laws[clock].atoms()]
        for pair in itertools.combinations(with_atoms, 2):
            for (time, mass), (other, more) in itertools.product(*(laws[c].atoms() for c in pair)):
                if np.any(same := (np.abs(time - other) <= TIE * time) & (mass * more > 0)):
                    running = (law.survival(time * (1 - 2 * TIE)) > 0 for law in laws.values())
                    if np.any(reduce(np.logical_and, running, same)):
                        self.process.note_tie(node, pair)
        return list(laws.values())

    def rate_matrix(self, nodes: Sequence[int]) -> np.ndarray:
        """The rates (points, n + 1, n + 1) among the nodes, the last index being the outside."""
        if len(nodes) > limits.CLOCK_STATES:
            raise LimitError(
                f"clock {listing(self.process.clocks[nodes[0]])} runs on through more than "
                f"{limits.CLOCK_STATES:,} states. Use simulate."
            )
        index = {node: position for position, node in enumerate(nodes)}
        moves = [move for node in nodes for move in self.process.moves[node] if not move.clock]
        points = max((np.size(move.weight) for move in moves), default=1)
        _halve_if_large(points, len(nodes))
        rates = np.zeros((points, len(nodes) + 1, len(nodes) + 1))
        for move in moves:
            target = index[move.target] if self.inside(move) else len(nodes)
            if target != index[move.source]:
                rates[:, index[move.source], target] += as_float(move.weight)
        return rates

    def _by_quadrature(self, nodes: Sequence[int]) -> tuple[np.ndarray, np.ndarray]:
        """Firings (clocks, points, n, n) and times (points, n, n)."""
        laws, rates, cache = self.float_laws(nodes[0]), self.rate_matrix(nodes), self.process.cache
        if not self.process.ending:
            return self._integrals(laws, rates, len(nodes))
        key = self.process.clocks[nodes[0]], rates.shape, rates.tobytes()  # many stages are alike
        if key not in cache:
            cache[key] = self._integrals(laws, rates, len(nodes))
        return cache[key]

    @staticmethod
    def _integrals(laws: list[Law], rates: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
        """By the way that suits the laws and the size of the region."""
        _halve_if_large(max(np.size(law.mean()) for law in laws), size)
        if size == 1 and len(laws) == 1:
            fired, waited = np.broadcast_arrays(*laws[0].race_with(rates[:, 0, 1]))
        elif len(laws) == 1 and laws[0].fixed:
            delay = np.atleast_1d(laws[0].mean())
            points = max(len(delay), len(rates))
            rates = np.broadcast_to(rates, (points, *rates.shape[1:]))
            both = propagate(rates, np.broadcast_to(delay, (1, points)), integral=True)
            fired, waited = (matrices[..., :-1, :-1] for matrices in both)
        elif (sums := _of_many_states(laws, rates)) is not None:
            fired, waited = sums[:-1, :-1, :-1], sums[-1, :-1, :-1]
        else:
            fired, waited, _ = race_integrals(laws, occupancy(rates), rates.sum(-1))
        return fired.reshape(len(laws), -1, size, size), waited.reshape(-1, size, size)


def occupancy(rates: np.ndarray) -> Integrand:
    """t → exp(Qt), flattened. The commonest regions have it in closed form."""
    size, leaving = rates.shape[-1] - 1, rates.sum(-1)

    def one_way(time: np.ndarray) -> np.ndarray:
        remains = [np.exp(-leaving[:, node] * time) for node in range(size)]
        if size == 1:
            return remains[0][..., None]
        gap = np.maximum(np.abs(leaving[:, 0] - leaving[:, 1]) * time, TINY)
        passed = time * np.maximum(*remains) * (-np.expm1(-gap) / gap)
        return np.stack(
            [remains[0], rates[:, 0, 1] * passed, rates[:, 1, 0] * passed, remains[1]], -1
        )

    def any_region(time: np.ndarray) -> np.ndarray:
        points = max(time.shape[-1], len(rates))
        times = np.broadcast_to(time, (*time.shape[:-1], points)).reshape(-1, len(rates))
        matrices = propagate(rates, times)[0][..., :-1, :-1]
        return matrices.reshape(*time.shape[:-1], points, size * size)

    simple = size == 1 or (size == 2 and not (rates[:, 0, 1].any() and rates[:, 1, 0].any()))
    return one_way if simple else any_region


def _of_many_states(laws: Sequence[Law], rates: np.ndarray) -> np.ndarray | None:
    one_point = len(rates) == 1 and all(np.ndim(law.mean()) == 0 for law in laws)
    if one_point and rates.shape[1] > _FEW_STATES and rates.any():
        return by_uniformisation(laws, rates[0])
    return None


def _phases_of(branches: Phases) -> list[tuple[int, int]]:
    """Each phase, as its branch and its place along that branch."""
    return [(b, k) for b, (_, rates) in enumerate(branches) for k in range(len(rates))]


def _few_phases(law: Law) -> bool:
    phases = law.phases()
    return bool(phases) and total(len(row) for _, row in phases or ()) <= _MOST_PHASES_REDUCED


def _halve_if_large(points: int, size: int) -> None:
    if points > 1 and points * size * size > _ARRAY_ENTRIES:
        raise MixedPointsError(np.arange(points) < points // 2)
