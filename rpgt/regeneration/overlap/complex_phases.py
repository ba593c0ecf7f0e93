"""The kernel under many overlapping clocks of smooth laws, by the method of stages.

Any smooth survival function is nearly Σ wₖ·exp(−rₖt), with a dozen complex terms
(exponential_sums.py). A clock of such a law picks a phase k with the weight wₖ as it starts,
and then ends at the rate rₖ. So the process is a Markov chain in all but the signs. With y the flow
out of each node and phases, M the moves among them, and b the entry into a regenerative node,

    y = My + b·(the flow that ends the period),        Σy = 1,

which is solved by iteration. The times and the firings are sums over y, for each period ended.
The terms are raised until three successive orders agree on every measure, which gives the error.
If they do not, as where a measure rests on a far tail, the panels of refinement.py take over.

A vector holds the nodes one after another, each flat by the phases of its clocks.

D. R. Cox, "A use of complex probabilities in the theory of stochastic processes", Proceedings of
the Cambridge Philosophical Society 51(2), 1955, 313-319.
"""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from functools import cache, reduce
from typing import Any, NamedTuple

import networkx as nx
import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.linalg import LinearOperator, bicgstab, gmres

from rpgt.core import limits
from rpgt.core.progress import step
from rpgt.model.measures import rewards
from rpgt.numerics.arithmetic import TINY
from rpgt.regeneration.overlap.exponential_sums import ExponentialSum, ExponentialSums
from rpgt.regeneration.overlap.refinement import (
    AIM,
    THREE_CLOCKS,
    TWO_CLOCKS,
    Periods,
    float_laws,
    goals_of,
    remembered,
)
from rpgt.regeneration.process import Move, Process, Sojourn

_ORDERS = 3, 4, 6, 8, 10, 12, 14, 17, 20, 24, 28, 32
_FEW_NODES = 12  # with two clocks; so few go as quickly on panels, which keep rare events better
_RESIDUAL = 1e-3  # of the iteration, beside the promise
_SUMMED = 4  # changes that may add up in the stated error of a ratio of two measures
_DEPTH = 30  # moves, within which the size of each node's flow shows


class Settled(NamedTuple):
    """As `refinement.Overlap` has them."""

    fine: Periods
    rough: Periods
    floor: float
    margin: float = 1.0


def promise_of(process: Process) -> float | None:
    """The relative error at which this method aims; None if the model does not suit it."""
    counts = [len(process.held(node)) for node in range(len(process.names))]
    if max(counts) <= 2 and counts.count(2) <= _FEW_NODES:
        return None
    if any(law.atoms() for law in float_laws(process).values()):
        return None
    return TWO_CLOCKS if max(counts) <= 2 else THREE_CLOCKS


def by_complex_phases(process: Process, stop: bool) -> Settled | None:
    if (promise := promise_of(process)) is None:
        return None
    return remembered(process, ("phases", stop), lambda: _settled(_Diagram(process, stop), promise))


def _settled(diagram: "_Diagram", promise: float) -> Settled | None:
    """Raise the order until two changes in a row are small."""
    process, chains, rates = diagram.process, list[_Chain](), list[np.ndarray]()
    if diagram.closed is None or all(map(diagram.ends_period, diagram.moves)):
        return None
    if "exponential sums" not in process.cache:
        laws = float_laws(process)
        fits = {law: cache(ExponentialSums(law)) for law in set(laws.values())}
        process.cache["exponential sums"] = {clock: fits[law] for clock, law in laws.items()}
    for terms in _ORDERS[2 if promise == TWO_CLOCKS else 0 :]:
        if sum(terms ** len(each) for each in diagram.held.values()) > limits.COMPLEX_PHASES:
            return None
        step(f"overlapping clocks in {terms} phases")
        sums = {clock: fit(terms) for clock, fit in process.cache["exponential sums"].items()}
        chains = [*chains[-2:], _Chain(diagram, sums, _RESIDUAL * promise)]
        with np.errstate(all="ignore"):
            if (found := chains[-1].long_run()) is None:
                return None
        rates = [*rates[-2:], found]
        error = (np.abs(np.diff(rates, axis=0)) / np.maximum(np.abs(found), TINY)).max(initial=0)
        if len(rates) == 3 and error < AIM * promise / _SUMMED:
            fine, rough = chains[-1].periods(), chains[0].periods()
            return fine and rough and Settled(fine, rough, error + _RESIDUAL * promise)
    return None


class _Diagram:
    """What does not depend on the phases. With `stop`, the failed nodes are left out.

    Attributes:
        closed: the nodes of the one closed class, if a failure leads back to the start; else None.
        lasts: whether that class never regenerates.
    """

    def __init__(self, process: Process, stop: bool) -> None:
        """Find the closed class, and the nodes that are entered afresh."""
        self.process, self.stop = process, stop
        nodes = [n for n in range(len(process.names)) if not (stop and process.failed(n))]
        self.start = {node: float(p) for node, p in process.start.items() if node in nodes}
        graph = nx.DiGraph({node: [m.target for m in process.moves[node]] for node in nodes})
        graph.add_edges_from(itertools.product(set(graph) - set(nodes), self.start))
        graph = graph.subgraph(
            set(self.start).union(*(nx.descendants(graph, n) for n in self.start))
        )
        self.held = {node: sorted(process.held(node)) for node in nodes if node in graph}
        self.moves = [move for node in self.held for move in process.moves[node]]
        classes = list(nx.attracting_components(graph))
        is_plain = len(classes) == 1 and all(process.moves[node] for node in self.held)
        self.closed = classes[0] if is_plain else None
        ending = [move for move in self.moves if self.ends_period(move)]
        self.lasts = not any(move.source in (self.closed or ()) for move in ending)
        self.afresh = sorted(self.held.keys() & {*self.start, *(move.target for move in ending)})
        self.goals = goals_of(process, [] if stop else list(set(rewards(process.model).values())))

    def ends_period(self, move: Move) -> bool:
        return not move.carries or move.target not in self.held


class _Chain:
    """The chain in one order. A move takes the flows to the phases that it keeps, and then on.

    Attributes:
        leaving, arriving: the sparse matrices of those two halves, for all the moves.
        rates: at which each phase of a node is left.
    """

    def __init__(
        self, diagram: _Diagram, sums: Mapping[str, ExponentialSum], residual: float
    ) -> None:
        """Number the phases of each node, and those that each move keeps."""
        self.diagram, self.sums, self.residual = diagram, sums, residual
        process, held = diagram.process, diagram.held
        self.shapes = {n: tuple(len(sums[c].rates) for c in clocks) for n, clocks in held.items()}
        sizes = list(map(math.prod, self.shapes.values()))
        self.firsts, size = np.cumsum([0, *sizes[:-1]]), sum(sizes)
        self.own = {
            n: first + np.arange(k) for n, first, k in zip(held, self.firsts, sizes, strict=True)
        }
        self.owners = np.repeat(np.arange(len(sizes)), sizes)
        self.rates, leaving, arriving, moves = np.zeros(size, complex), [], [], list[int]()
        for number, move in enumerate(diagram.moves):
            kept = sorted(move.kept) if move.target in held else []
            rates = self._product(
                move.source, {move.clock: sums[move.clock].rates} if move.clock else {}
            )
            if not process.clocks[move.source]:  # a move by `after` is made at its mean rate
                rates = rates / float(process.time_without_clocks(move.source))
            self.rates[self.own[move.source]] += (rates := float(move.weight) * rates)
            leaving.append(
                (rates, len(moves) + self._kept(move.source, kept), self.own[move.source])
            )
            if move.target in held:
                weights, columns = self._entry(move.target, kept), self._kept(move.target, kept)
                arriving.append((weights, self.own[move.target], len(moves) + columns))
            moves += [number] * math.prod(len(sums[clock].rates) for clock in kept)
        self.leaving = _sparse(leaving, (len(moves), size))
        self.leaving.data /= self.rates[self.leaving.indices]
        self.arriving, self.moves = _sparse(arriving, (size, len(moves))), np.array(moves)

    def _product(self, node: int, factors: Mapping[Any, np.ndarray]) -> np.ndarray:
        """Over the phases of a node, with a factor for the phase of each of these clocks."""
        pairs = zip(self.diagram.held[node], self.shapes[node], strict=True)
        parts = (factors[clock] if clock in factors else np.ones(size) for clock, size in pairs)
        return reduce(np.multiply.outer, parts, np.ones(1)).ravel()

    def _entry(self, node: int, kept: list[str]) -> np.ndarray:
        return self._product(node, {c: s.weights for c, s in self.sums.items() if c not in kept})

    def _kept(self, node: int, kept: list[str]) -> np.ndarray:
        return _numbers_of_kept(
            self.shapes[node], tuple(c in kept for c in self.diagram.held[node])
        )

    def _flows(self, start: Mapping[int, float], going_on: list[bool]) -> np.ndarray | None:
        """y, if the moves that are not `going_on` lead back to this start."""
        entry, goes_on = np.zeros(len(self.rates), complex), np.array(going_on)[self.moves]
        for node, share in start.items():
            entry[self.own[node]] = share / sum(start.values()) * self._entry(node, [])

        def moved(flows: np.ndarray) -> np.ndarray:
            return self.arriving @ (goes_on * (self.leaving @ flows))

        # Each node is scaled by its size, so that the rare ones keep their digits.
        sizes, flows = np.abs(entry), entry
        for _ in range(_DEPTH):
            if sizes.all():
                break
            sizes = sizes + np.abs(flows := moved(flows))
        scale = np.maximum(np.maximum.reduceat(sizes, self.firsts), math.sqrt(TINY))[self.owners]

        entered, inverse = np.flatnonzero(entry), (1 / scale).astype(complex)

        def balance(scaled: np.ndarray) -> np.ndarray:
            onward = moved(scaled * scale)
            onward[entered] -= entry[entered] * onward.sum()
            return scaled - onward * inverse

        operator = LinearOperator((len(entry),) * 2, balance, dtype=complex)
        right = entry / scale
        # The first is quicker, but may stall or misjudge its residual; the second mends that.
        found, _ = bicgstab(operator, right, rtol=self.residual / 2, maxiter=50)
        guess = np.nan_to_num(found, posinf=0, neginf=0)
        found, failed = gmres(operator, right, guess, rtol=self.residual, restart=100, maxiter=2)
        return None if failed else found * scale

    def _totals(self, flows: np.ndarray) -> tuple[Sojourn, np.ndarray]:
        """The times and the firings of these flows, and how often each move is made."""
        diagram = self.diagram
        times = np.add.reduceat(flows / self.rates, self.firsts).real
        made = np.bincount(self.moves, (self.leaving @ flows).real)
        pairs = zip(diagram.moves, made.tolist(), strict=True)
        fired = {(m.source, m.clock): each / float(m.weight) for m, each in pairs if m.clock}
        return Sojourn(dict(zip(diagram.held, times.tolist(), strict=True)), fired), made

    def long_run(self) -> np.ndarray | None:
        """What each goal earns per unit of time, and last the failures."""
        diagram, process = self.diagram, self.diagram.process
        fails = np.array([move.target not in diagram.held for move in diagram.moves])
        if (flows := self._flows(diagram.start, list(~fails))) is None:
            return None
        self.lasting, made = self._totals(flows * self._in_closed_class())
        time, fired = self.lasting
        columns = [time.get(node, 0) for node in range(len(process.names))]
        columns += [fired.get((n, c), 0) for n, clocks in enumerate(process.clocks) for c in clocks]
        earned = np.append(columns @ diagram.goals, made @ fails)
        return earned / earned[0]

    def _in_closed_class(self) -> np.ndarray:
        return np.array([n in (self.diagram.closed or ()) for n in self.diagram.held])[self.owners]

    def periods(self) -> Periods | None:
        """Where the process comes to a class that never regenerates, the way there is left out."""
        diagram, beyond = self.diagram, len(self.diagram.process.names)
        if diagram.lasts:
            sojourns = dict.fromkeys(diagram.afresh, Sojourn({}, {}))
            sojourns[beyond] = self._converted(self.lasting, 1.0)
            into = {
                node: {beyond: diagram.process.values.arithmetic.one} for node in diagram.afresh
            }
            into = {node: each for node, each in into.items() if diagram.held[node]}
            return Periods(sojourns, into, {beyond: min(diagram.closed or ())})
        found = dict(self._sojourns())
        return None if None in found.values() else Periods(found, {}, {})  # type: ignore[arg-type]

    def _sojourns(self) -> Iterator[tuple[int, Sojourn | None]]:
        ends = np.array([self.diagram.ends_period(move) for move in self.diagram.moves])
        for node in (each for each in self.diagram.afresh if self.diagram.held[each]):
            if (flows := self._flows({node: 1.0}, list(~ends))) is None:
                yield node, None
                return
            sojourn, made = self._totals(flows)
            yield node, self._converted(sojourn, made @ ends)

    def _converted(self, sojourn: Sojourn, periods: float) -> Sojourn:
        """For one period, without what is zero but for the ripple of the sums."""
        convert = self.diagram.process.values.arithmetic.convert
        time, fired = (
            {key: convert(float(x / periods)) for key, x in each.items() if x > 0}
            for each in sojourn
        )
        return Sojourn(time, fired)  # type: ignore[arg-type]


@cache
def _numbers_of_kept(shape: tuple[int, ...], is_kept: tuple[bool, ...]) -> np.ndarray:
    """For each phase of a node, the number of the phases of the kept clocks alone."""
    own = [size if kept else 1 for size, kept in zip(shape, is_kept, strict=True)]
    return np.broadcast_to(np.arange(math.prod(own)).reshape(own), shape).ravel()


def _sparse(entries: Sequence[tuple[Any, ...]], shape: tuple[int, int]) -> Any:
    values, rows, columns = map(np.concatenate, zip(*entries, strict=True))
    return csr_array((values.astype(complex), (rows, columns)), shape=shape)
