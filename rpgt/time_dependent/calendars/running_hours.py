"""A fixed delay that counts running hours, as that of an overhaul which waits during repairs.

The other clocks are taken as complex phases (exponential_sums.py), so between two
regenerations there are only rates Q, and the one delay T. Let R be the phases in which the delay
runs, and Z those in which it is paused. It ends at T + D, where the *lag* D is all the time in Z:

    E[exp(−sD); where it ends] = b(s)·exp((Q_RR + Q_RZ·(s − Q_ZZ)⁻¹·Q_ZR)·T),

and b(s) is the entry, brought to R. Were the delay never to end, the *outputs* of the period (a
regeneration in each node, and then the rewards) would be b·exp(Qt)·O. From T + D on, that same
curve is taken off again, and the delay's own moves come in its place. That part is found from its
Laplace transform. The outputs are the kernel of a renewal equation, which renewal/method.py solves.

All is done twice, with fewer phases and terms and with more. The difference gives the error.

J. Abate and W. Whitt, "Numerical inversion of Laplace transforms of probability distributions",
ORSA Journal on Computing 7(1), 1995, 36-43.
"""

import itertools
import math
from collections.abc import Callable, Mapping
from functools import partial

import numpy as np
from scipy import linalg
from scipy.special import bdtrc

from rpgt.core.errors import ConvergenceError, LimitError
from rpgt.core.reachability import reachable
from rpgt.numerics.arithmetic import TINY
from rpgt.numerics.piecewise import Mesh, graded
from rpgt.regeneration.overlap.exponential_sums import ExponentialSum, ExponentialSums
from rpgt.regeneration.process import Move
from rpgt.time_dependent.contract import ALIVE, FAILING, Method, Question, Solved
from rpgt.time_dependent.renewal.method import RenewalEquation
from rpgt.time_dependent.renewal.periods import RULE, TimedPeriod

_ROUGH, _FINE = (11, 36), (15, 48)  # the phases of a law, and the terms of a series
_AVERAGED, _DAMPING = 12, 9.0  # the last terms; and σt, so that exp(−18) of a curve wraps round
_MARGIN = 3  # the finer sums may err by as much as the two differ, and to the same side
_LEAST = 1e-7  # an error that both may share: that of the series
_GONE = 1e-7  # the probability of a longer lag, which the series can still tell from 0
_SETTLED, _HALVINGS, _MOST_PANELS = 1e-6, 8, 60  # the highest terms of a panel, as a probability
_LEAK = 1e-4
_MOST_NODES = 12  # in a period
_SECONDS = 1.0  # for each node
_NO_CLOCK = ExponentialSum(np.ones(1), np.zeros(1))


class RunningHours(Method):
    name = "running hours"

    def obstacles(self) -> list[str]:
        """The fixed delays must start and end at regenerations, one at a time."""
        if reasons := self.question.two_clock_obstacles():
            return reasons
        process, laws, nodes = self.process, self.question.laws, self.question.nodes
        fixed = {clock for clock, law in laws.items() if law.fixed}
        own = {node: process.held(node) & fixed for node in nodes}
        moves = (m for node in nodes for m in process.moves[node] if m.carries and m.target in own)
        if not any(fixed.intersection(process.paused[node]) for node in nodes):
            reasons.append("no fixed delay is paused")
        if any(law.corners() for clock, law in laws.items() if clock not in fixed) or any(
            max(len(own[node]), len(process.held(node) - fixed)) > 1 for node in nodes
        ):
            reasons.append("the clock beside a fixed delay has no smooth law")
        if any(not own[move.source] == own[move.target] <= move.kept for move in moves):
            reasons.append("a fixed delay starts or ends while another clock runs on")
        return reasons

    def cost(self) -> float:
        return _SECONDS * len(self.process.names)

    def solve(self) -> Solved:
        """The periods that can follow the start, roughly and then finely."""
        question, laws = self.question, self.question.laws
        fits = {clock: ExponentialSums(law) for clock, law in laws.items() if not law.fixed}

        def solved(phases: int, terms: int) -> Solved:
            sums, periods = {clock: fit(phases) for clock, fit in fits.items()}, {}

            def targets(node: int) -> list[int]:
                periods[node] = _Period(question, node, sums).timed(terms)
                return periods[node].targets

            reachable(question.start, targets)
            return RenewalEquation(question, periods, 10 * _SETTLED).solve()

        rough, (values, errors) = solved(*_ROUGH), solved(*_FINE)
        finite, other = (np.nan_to_num(each, posinf=0) for each in (values, rough.values))
        errors = errors + _MARGIN * np.abs(finite - other) + _LEAST + _SETTLED * np.abs(finite)
        return Solved(values, errors)


class _Period:
    """All that follows a regeneration in one node. The arrays are by the phases of its nodes.

    Attributes:
        entry, rates: b and Q.
        outputs, ending: O, and what the end of the delay gives each output.
        runs: which phases are in R.
    """

    def __init__(self, question: Question, start: int, sums: Mapping[str, ExponentialSum]) -> None:
        """Give each node the phases of its smooth clock, and sort the moves."""
        self.question, process, rewards = question, question.process, question.rewards
        nodes = [
            *reachable([start], lambda i: (m.target for m in process.moves[i] if self._inside(m)))
        ]
        if len(nodes) > _MOST_NODES:
            raise LimitError(
                f"a paused delay runs on through over {_MOST_NODES} states. Use simulate."
            )
        delay = next(iter(process.held(start) - sums.keys()), None)
        self.delay = float(question.laws[delay].mean()) if delay else math.inf
        smooth = {node: next(iter(process.held(node) & sums.keys()), "") for node in nodes}
        own = {node: sums.get(clock, _NO_CLOCK) for node, clock in smooth.items()}
        ends = np.cumsum([len(each.rates) for each in own.values()])
        phases = {
            node: slice(end - len(own[node].rates), end)
            for node, end in zip(nodes, ends, strict=True)
        }
        self.entry, self.runs = np.zeros(ends[-1], complex), np.zeros(ends[-1], bool)
        self.rates = np.zeros((ends[-1], ends[-1]), complex)
        self.outputs, self.ending = np.zeros(
            (2, ends[-1], len(process.names) + rewards.width), complex
        )
        self.entry[phases[start]] = own[start].weights
        for node, here in phases.items():
            self.runs[here] = delay in process.clocks[node]
            self.outputs[here, -rewards.width :] += rewards.per_time[node]
            for move in process.moves[node]:
                if move.clock and move.clock == delay:
                    self.ending[here] += move.weight * self._effect(move)
                    continue
                rates = move.weight * (
                    own[node].rates if move.clock else np.ones(len(own[node].rates))
                )
                self.rates[here, here] -= np.diag(rates)
                self.outputs[here] += np.outer(rates, self._effect(move))
                if self._inside(move):
                    self.rates[here, phases[move.target]] += (
                        np.diag(rates)
                        if smooth[node] in move.kept
                        else np.outer(rates, own[move.target].weights)
                    )
        self.shortest = 1 / max(np.abs(self.rates.diagonal()).max(), 1 / self.delay, TINY)

    def _inside(self, move: Move) -> bool:
        return move.carries and not self.question.ends_in(move.target)

    def _effect(self, move: Move) -> np.ndarray:
        effect = np.append(
            np.zeros(len(self.question.process.names)), self.question.rewards.of(move)
        )
        if not self._inside(move):
            effect[FAILING if self.question.ends_in(move.target) else move.target] += 1
        return effect

    def _unending(self, times: np.ndarray) -> np.ndarray:
        """b·exp(Qt)·O, by time and output."""
        return (self.entry @ linalg.expm(self.rates * times[:, None, None]) @ self.outputs).real

    def _atom(self) -> np.ndarray:
        """What the delay gives each output if it was never paused."""
        runs = self.runs
        never_paused = linalg.expm(self.rates[np.ix_(runs, runs)] * self.delay)
        return (self.entry[runs] @ never_paused @ self.ending[runs]).real

    def _change(self, s: np.ndarray) -> np.ndarray:
        """The transform of what the end of the delay changes in the outputs from T on."""
        runs, waits, rates, s = self.runs, ~self.runs, self.rates, s[:, None, None]
        returning = np.linalg.solve(
            s * np.eye(waits.sum()) - rates[np.ix_(waits, waits)], rates[np.ix_(waits, runs)][None]
        )
        among_running = rates[np.ix_(runs, runs)] + rates[np.ix_(runs, waits)] @ returning
        entry = self.entry[runs] + self.entry[waits] @ returning
        at_end = entry[:, None] @ linalg.expm(among_running * self.delay)
        unending = np.linalg.solve(s * np.eye(len(rates)) - rates, self.outputs[None])[:, runs]
        return (at_end @ (self.ending[runs] - unending))[:, 0] - self._atom()

    def _after_the_delay(self, lags: np.ndarray, terms: int) -> np.ndarray:
        return self._unending(self.delay + lags) + _inverse(self._change, lags, terms)

    def _sampled(self, terms: int) -> tuple[Mesh, np.ndarray, list[np.ndarray]]:
        """The outputs at the points of a mesh, and the atom if the delay ends in time."""
        nodes, horizon = len(self.question.process.names), 2 * self.question.times[-1] or 1.0
        after = partial(self._after_the_delay, terms=terms)
        edges, values = _on_panels(self._unending, self.shortest, min(self.delay, horizon), nodes)
        if self.delay >= horizon:
            return Mesh(edges, RULE), values, []
        lag = self.shortest
        while lag < horizon and after(np.array([lag]))[0, nodes + ALIVE] > _GONE:
            lag *= 1.5
        lags, later = _on_panels(after, self.shortest, lag, nodes)
        mesh = Mesh(np.append(edges, self.delay + lags[1:]), RULE)
        return mesh, np.concatenate([values, later]), [self._atom()]

    def timed(self, terms: int) -> TimedPeriod:
        """The outputs that are in use, with the exits scaled so that no probability leaks."""
        (mesh, values, atoms), nodes = self._sampled(terms), len(self.question.process.names)
        used = (self.outputs != 0).any(0) | (self.ending != 0).any(0)
        used[[nodes + ALIVE, FAILING]] = True
        targets, densities = np.flatnonzero(used[:nodes]).tolist(), mesh.fitted(values[..., used])
        exits, left = [*range(len(targets)), FAILING], densities(mesh.edges[-1:])[0, len(targets)]
        ended = densities.masses()[:, exits].sum() + sum(each[used][exits].sum() for each in atoms)
        if not (leak := abs(ended + left - 1)) < _LEAK:
            raise ConvergenceError(f"a period of running hours lost {leak:.0e} of its probability")
        gains = [each[used] for each in atoms]
        for each in (densities.coefficients, *gains) if left < 2 * _GONE else ():
            each[..., exits] /= ended
        timed_atoms = [(self.delay, each) for each in gains]
        return TimedPeriod(densities, timed_atoms, targets, np.flatnonzero(used[nodes:]))


def _on_panels(
    outputs: Callable[[np.ndarray], np.ndarray], shortest: float, end: float, nodes: int
) -> tuple[np.ndarray, np.ndarray]:
    """The edges of panels that are halved until settled; and by panel and point, the outputs."""
    edges, known = np.array([0, *graded(shortest, end)[::2], end]), dict[tuple, np.ndarray]()
    for _ in range(_HALVINGS):
        mesh, panels = Mesh(edges, RULE), list(itertools.pairwise(edges.tolist()))
        for panel, points in zip(panels, mesh.by_panel, strict=True):
            known[panel] = known[panel] if panel in known else outputs(points)
        values = np.array([known[panel] for panel in panels])
        highest = np.abs(mesh.coefficients(values)[:, -2:]).max(1)
        masses = highest[:, :nodes].sum(1) * mesh.widths
        rough = np.maximum(highest[:, nodes:].max(1), masses) > _SETTLED
        if not rough.any() or len(panels) > _MOST_PANELS:
            break
        edges = np.union1d(edges, (edges[:-1] + mesh.widths / 2)[rough])
    return mesh.edges, values


def _inverse(
    transform: Callable[[np.ndarray], np.ndarray], times: np.ndarray, terms: int
) -> np.ndarray:
    """Euler's method: an alternating series, whose last partial sums are averaged."""
    k = np.arange(terms + 1)
    weights = (-1.0) ** k * bdtrc(np.maximum(k - terms + _AVERAGED - 1, -1), _AVERAGED, 0.5)
    weights[0] /= 2
    sums = [weights @ transform((_DAMPING + 1j * np.pi * k) / time).real / time for time in times]
    return math.exp(_DAMPING) * np.array(sums)
