"""What inspections say about a model of rates: the state at each look, and nothing between.

A look that finds j, a time t after one that found i, has the likelihood P(t)[i, j], where
P(t) = exp(Qt). If entries into j are timed exactly, none was missed between looks, so those entries
are taken out of Q. Such an entry has the likelihood Σₖ P(t)[i, k]·q(k, j).

With J = I + Q/Λ, for a rate Λ that no state's exceeds, P(t) = Σₙ Poisson(n; Λt)·Jⁿ. That sum is
used for the part of t below one span, and squares of P(span) for the whole spans. Nothing is
subtracted. In discrete time J is the step itself.

Arrays run over rows of parameters, then pairs of looks or states.
"""

import copy
from collections.abc import Mapping

import networkx as nx
import numpy as np

from rpgt.core import limits
from rpgt.core.errors import LimitError, ModelError, warn
from rpgt.estimation.durations import binned
from rpgt.estimation.exposure import PROBLEMS, Spells, rate_or_probability, steps_of
from rpgt.estimation.likelihood.estimated import Evidence, Resample, logarithm
from rpgt.formats.records.history import moves_of
from rpgt.formats.records.logs import ReadLog
from rpgt.model.definition import Model
from rpgt.model.values import Values
from rpgt.numerics.arithmetic import FLOATS, SUM_TOLERANCE, Number
from rpgt.numerics.matrix_exponential import squared

_LOAD = 8.0  # the mean number of jumps in a span
_TERMS = 45  # of the Poisson sum, beyond the longest path; at that load the rest is below 1e-18
_BINS = 12  # of a rough likelihood, for each pair of states
_MOST_DOUBLINGS = 50  # of the span; a rate that would need more is as good as infinite


class Inspections(Evidence):
    """Pairs of looks that follow each other. Like pairs are taken together, with their `counts`."""

    spells: tuple[Spells, ...] = ()

    def __init__(self, model: Model, log: ReadLog, exact: list[int]) -> None:
        """Check that the diagram allows each pair."""
        if not model.is_markov:
            raise ModelError(
                "inspections can be fitted only to a model of rates, since they do not show a "
                "clock's age. For lives that were inspected, give fit their lower and upper ends."
            )
        if len(model.states) > limits.INSPECTED_STATES:
            raise LimitError(f"inspections are fitted to at most {limits.INSPECTED_STATES} states")
        self.model, self.exact = model, exact
        states, rows = log.history.states, np.flatnonzero(~log.history.is_last)
        sources, targets, gaps = states[rows], states[rows + 1], steps_of(model, log)[rows]
        is_barred = ~self._possible()[sources, targets]
        is_sudden = (gaps == 0) & (sources != targets) & ~np.isin(targets, exact)
        problems = []
        for k in np.flatnonzero(is_barred | is_sudden)[:PROBLEMS]:
            source, target = (repr(model.states[each[k]].name) for each in (sources, targets))
            problem = f"the diagram has no way from {source} to {target}"
            if not is_barred[k]:
                problem = f"the machine is {source} and {target} at one time"
            problems.append(log.place(rows[k] + 1) + problem)
        if problems:
            raise ModelError(*problems)
        if np.any(again := self._are_entries(sources, targets, gaps) & (sources == targets)):
            warn(
                f"{log.place(rows[again.argmax()] + 1)}this row and {again.sum() - 1:,} more "
                "repeat a state whose entry is timed, and are taken as new entries. Leave out any "
                "that only found the machine still there."
            )
        self._keep(
            sources, targets, gaps, np.ones(len(gaps)), np.unique(gaps, return_inverse=True)[1]
        )

    def _are_entries(
        self, sources: np.ndarray, targets: np.ndarray, gaps: np.ndarray
    ) -> np.ndarray:
        """Each row in an exact state is an entry, unless the machine cannot have been away."""
        diagram = nx.DiGraph([(i, j) for i, j in moves_of(self.model) if i != j])
        circling = [
            s for part in nx.strongly_connected_components(diagram) if len(part) > 1 for s in part
        ]
        can_be_again = np.isin(targets, circling) & (gaps > self.model.discrete)
        return np.isin(targets, self.exact) & ((sources != targets) | can_be_again)

    def _possible(self) -> np.ndarray:
        """Whether a look may find j after i, with no timed entry between."""
        size, moves = len(self.model.states), moves_of(self.model)
        unseen = nx.DiGraph([(i, j) for i, j in moves if j not in self.exact])
        unseen.add_nodes_from(range(size))
        possible = np.eye(size, dtype=bool)
        for state in range(size):
            reached = {state, *nx.descendants(unseen, state)}
            possible[state, [*reached, *(j for i, j in moves if i in reached)]] = True
        return possible

    def _keep(
        self,
        sources: np.ndarray,
        targets: np.ndarray,
        gaps: np.ndarray,
        counts: np.ndarray,
        bins: np.ndarray,
    ) -> None:
        """Pairs with the same states and bin stand at their mean gap, ordered by source."""
        keys = (sources * len(self.model.states) + targets) * (bins.max() + 1) + bins
        _, first, group = np.unique(keys, return_index=True, return_inverse=True)
        self.sources, self.targets = sources[first], targets[first]
        self.counts = np.bincount(group, counts)
        self.gaps = np.bincount(group, gaps * counts) / self.counts
        self.is_timed = self._are_entries(self.sources, self.targets, self.gaps)
        self.size = len(first) + len(self.model.states) ** 2

    @property
    def events(self) -> int:
        """The fewest times that any move of the diagram was seen, of those that were."""
        seen = np.zeros((len(self.model.states),) * 2)
        np.add.at(seen, (self.sources, self.targets), self.counts)
        return int(
            min((seen[i, j] for i, j in moves_of(self.model) if i != j and seen[i, j]), default=0)
        )

    @property
    def extent(self) -> str:
        return f"{int(self.counts.sum()):,} pairs of looks"

    def rough(self) -> "Inspections":
        if self.model.discrete or len(self.gaps) < 10 * _BINS:
            return self
        rough = copy.copy(self)
        rough._keep(self.sources, self.targets, self.gaps, self.counts, binned(self.gaps, _BINS))
        return rough

    def resample(self, count: int, random: np.random.Generator) -> Resample:
        return {"pairs": random.gamma(self.counts, size=(count, len(self.counts)))}

    def loglikelihood(self, values: Mapping[str, Number], resample: Resample) -> Number:
        """Rows whose fastest rates are alike share Λ, and so the Poisson weights."""
        rates = self._rates(Values(self.model, FLOATS, values))
        leaving = rates.sum(-1, keepdims=True)
        is_valid = ((rates > -SUM_TOLERANCE) & np.isfinite(leaving)).all((1, 2))
        doublings = np.zeros(len(rates))
        if self.model.discrete:
            is_valid &= leaving.max((1, 2)) < 1 + SUM_TOLERANCE
        else:
            loads = np.maximum(leaving * self.gaps.max() / _LOAD, 1)
            rates = rates / np.maximum(loads / 2.0 ** (_MOST_DOUBLINGS - 1), 1)
            doublings = np.minimum(np.ceil(np.log2(loads.max((1, 2)))), _MOST_DOUBLINGS)
        found = np.full((len(rates), len(self.gaps)), np.nan)
        for count in np.unique(doublings[is_valid]):
            rows = is_valid & (doublings == count)
            found[rows] = self._likelihoods(np.maximum(rates[rows], 0), int(count))
        return (logarithm(found) * resample.get("pairs", self.counts)).sum(-1)

    def _rates(self, values: Values) -> np.ndarray:
        """(rows, states, states), with a diagonal of zeros."""
        moves = [each for each in self.model.transitions if each.source != each.target]
        weights = [np.ravel(rate_or_probability(values, each)) for each in moves]
        rates = np.zeros((max(map(len, weights)), *[len(self.model.states)] * 2))
        for each, weight in zip(moves, weights, strict=True):
            rates[:, each.source, each.target] += weight
        return rates

    def _jumps(self, rates: np.ndarray, fastest: float) -> np.ndarray:
        """J, with one more state that takes in the timed entries."""
        size = len(self.model.states)
        jumps = np.zeros((len(rates), size + 1, size + 1))
        jumps[:, :size, :size] = rates / fastest
        jumps[:, :, size] = jumps[:, :, self.exact].sum(-1)
        jumps[:, :, self.exact] = 0
        jumps[:, range(size + 1), range(size + 1)] = np.maximum(1 - jumps.sum(-1), 0)
        return jumps

    def _likelihoods(self, rates: np.ndarray, doublings: int) -> np.ndarray:
        """(rows, pairs). The span is the longest gap, halved so many times."""
        size, pairs = len(self.model.states), np.arange(len(self.gaps))
        if self.model.discrete:
            span_matrix = self._jumps(rates, 1)
            spans = (self.gaps.round() - self.is_timed).astype(np.int64)
            reached = np.tile(np.eye(size + 1)[self.sources], (len(rates), 1, 1))
        else:
            span = np.ldexp(self.gaps.max() * (1 + 1e-12), -doublings) or 1.0
            whole, parts = np.divmod(self.gaps, span)
            spans = whole.astype(np.int64)
            reached, span_matrix = self._within_a_span(
                self._jumps(rates, _LOAD / span), parts / span
            )
        while spans.any():
            is_odd = spans % 2 == 1
            reached[:, is_odd] = reached[:, is_odd] @ span_matrix
            spans, span_matrix = spans // 2, squared(span_matrix)
        found = reached[:, pairs, self.targets]
        into = rates.swapaxes(1, 2)[:, self.targets[self.is_timed]]
        found[:, self.is_timed] = (reached[:, self.is_timed, :size] * into).sum(-1)
        return found

    def _within_a_span(self, jumps: np.ndarray, parts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each pair's row of P at its part of a span, (rows, pairs, states); and P(span)."""
        terms = _TERMS + len(self.model.states)
        powers = np.empty((terms, *jumps.shape))
        powers[0], done = np.eye(jumps.shape[-1]), 1
        while done < terms:
            more = min(done, terms - done)
            powers[done : done + more] = powers[:more] @ (powers[done - 1] @ jumps)
            done += more
        loads = _LOAD * np.append(parts, 1)[:, None]
        poisson = np.cumprod(np.hstack([np.exp(-loads), loads / np.arange(1, terms)]), axis=1)
        reached = np.empty((len(jumps), len(parts), jumps.shape[-1]))
        for source in np.unique(self.sources):
            own = slice(*np.searchsorted(self.sources, [source, source + 1]))
            reached[:, own] = np.tensordot(poisson[own], powers[:, :, source], 1).swapaxes(0, 1)
        return reached, np.tensordot(poisson[-1], powers, 1)
