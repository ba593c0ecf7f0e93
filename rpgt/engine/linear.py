"""The direct linear-algebra solver that the other methods are held against.

Where all is exponential it builds the generator straight from the diagram, and it shares no solver
code with the other methods. A generator's diagonal is a sum that the solve subtracts from again,
so floats can lose every digit. Each solve therefore bounds its own error. If the bound is poor it
warns, and is done again in exact arithmetic where the size allows.
"""

import decimal
import sys
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from fractions import Fraction

import networkx as nx
import numpy as np

from rpgt.core import hints, limits
from rpgt.core.errors import (
    AccuracyWarning,
    ConvergenceError,
    LimitError,
    no_time_passes,
    warn,
)
from rpgt.core.tasks import interruptible
from rpgt.engine.long_run import beyond_floats, several_classes
from rpgt.model.decisions.discounting import discounted
from rpgt.model.definition import Model
from rpgt.model.measures import PRESENT_VALUE, Reward, complete, rewards
from rpgt.model.values import Values
from rpgt.numerics.arithmetic import FLOATS, Arithmetic, Number, summed
from rpgt.regeneration.embedded import EmbeddedChain, chain_of, embed
from rpgt.regeneration.process import FAILURE, build_process

_SMALLEST = 1e-290  # the error of a smaller entry is taken relative to this
_TRUSTED = 1e-10
_STATES_IN_FRACTIONS = 25
_STATES_IN_DECIMALS = 400
_DIGITS = 700  # more than the whole range of a float can cancel

Sparse = Mapping[int, Mapping[int, Number]]


def _by(method: str) -> str:
    return hints.either(f"rpgt solve --method {method}", f"method={method!r}")


def _lost() -> ConvergenceError:
    return ConvergenceError(f"the linear system has lost every digit. Use {_by('auto')}.")


@dataclass
class _Generator:
    """Rates between nodes; per node, the time in each state and the count of each transition."""

    start: Mapping[int, Number]
    rates: dict[int, dict[int, Number]] = field(default_factory=dict)
    times: dict[int, list[tuple[int, Number]]] = field(default_factory=dict)
    counts: dict[int, list[tuple[int, Number]]] = field(default_factory=dict)


def _from_diagram(values: Values, stop: bool) -> _Generator:
    """The generator of a Markov model. With `stop`, all failed states are the one failure."""
    model, one = values.model, values.arithmetic.one

    def node(state: int) -> int:
        return FAILURE if stop and model.states[state].failed else state

    generator = _Generator(summed((node(state), each) for state, each in values.starts().items()))
    queue = list(generator.start)
    for state in queue:
        if state == FAILURE or state in generator.rates:
            continue
        row = generator.rates[state] = {}
        generator.times[state] = [(state, values.staying(state) if model.exclusive else one)]
        generator.counts[state] = []
        for number in model.leaving[state]:
            transition = model.transitions[number]
            rate = values.weight(transition)
            if transition.clock:
                rate = rate * values.law(transition.clock).values["rate"]
            if rate:
                target = node(transition.target)
                row[target] = row.get(target, 0) + rate
                generator.counts[state].append((number, rate))
                queue.append(target)
    return generator


def _from_kernel(chain: EmbeddedChain) -> _Generator:
    generator = _Generator(chain.start, dict(chain.rows))
    for node, period in chain.periods.items():
        generator.times[node] = [(chain.process.states[k], time) for k, time in period.time.items()]
        generator.counts[node] = [
            (number, flow) for move, flow in period.flows for number in move.made
        ]
    return generator


class Linear:
    """One run of the solver. `doubt` is the worst error bound that was not good enough."""

    def __init__(self, arithmetic: Arithmetic) -> None:
        self.arithmetic = arithmetic
        self.doubt = 0.0
        self.repaired = True

    def solve(self, model: Model) -> tuple[dict[str, Number], dict[int, Number]]:
        """The measures, and the share of time in each state."""
        values = Values(model, self.arithmetic)
        if model.is_markov:
            whole, failure_free = (_from_diagram(values, stop) for stop in (False, True))
        else:
            chains = (chain_of(model, self.arithmetic, stop) for stop in (False, True))
            whole, failure_free = map(_from_kernel, chains)
        if len(whole.rates) > limits.LINEAR_STATES:
            raise LimitError(
                f"the method linear uses a dense matrix, and stops at {limits.LINEAR_STATES:,} "
                f"states. Use {_by('auto')}."
            )
        rates, shares = self._earned(whole, self._long_run(whole, model), values, rewards(model))
        measures = complete(values, rates, self._time_to_failure(failure_free))
        if model.discount:
            measures[PRESENT_VALUE] = self._present_value(values)
        return measures, shares

    def _earned(
        self,
        generator: _Generator,
        weights: Mapping[int, Number],
        values: Values,
        wanted: Mapping[str, Reward],
    ) -> tuple[dict[str, Number], dict[int, Number]]:
        """Each reward, and the time in each state, when the nodes have these weights."""
        zero = 0 * self.arithmetic.one
        shares: dict[int, Number] = defaultdict(lambda: zero)
        counts: dict[int, Number] = defaultdict(lambda: zero)
        for node, weight in weights.items():
            for state, time in generator.times[node]:
                shares[state] += weight * time
            for number, count in generator.counts[node]:
                counts[number] += weight * count
        rates = {
            name: sum((shares[state] * values(worth) for state, worth in reward.states), zero)
            + sum(counts[number] for number in reward.transitions)
            for name, reward in wanted.items()
        }
        return rates, dict(shares)

    def _present_value(self, values: Values) -> Number:
        ended = discounted(values)
        if ended.values.model.is_markov:
            generator = _from_diagram(ended.values, stop=True)
        else:
            generator = _from_kernel(embed(build_process(ended.values, "exponential"), stop=True))
        weights = self._occupation(generator.rates, sorted(generator.rates), generator.start)
        totals, _ = self._earned(generator, weights, ended.values, ended.rewards())
        return ended.present_value(values, totals)

    def warn_if_doubtful(self) -> None:
        if self.doubt:
            outcome = "it was done again exactly" if self.repaired else f"use {_by('elimination')}"
            warn(
                "the linear system is too ill-conditioned for its floating-point solution to be "
                f"trusted (relative error up to {min(self.doubt, 1):.0e}); {outcome}",
                AccuracyWarning,
            )

    def _long_run(self, generator: _Generator, model: Model) -> dict[int, Number]:
        """Each node's weight per unit of time, each closed class weighed by its probability."""
        rates = generator.rates
        graph = nx.DiGraph({node: list(row) for node, row in rates.items()})
        classes = sorted(sorted(part) for part in nx.attracting_components(graph))
        probabilities = [self.arithmetic.one]
        if len(classes) > 1:
            warn(several_classes([model.states[generator.times[c[0]][0][0]].name for c in classes]))
            transient = sorted(set(rates).difference(*classes))
            sojourns = self._occupation(rates, transient, generator.start)
            entered: dict[int, Number] = defaultdict(int, generator.start)
            for node, sojourn in sojourns.items():
                for target, rate in rates[node].items():
                    entered[target] += sojourn * rate
            probabilities = [sum(entered[node] for node in members) for members in classes]
        result = {}
        for members, probability in zip(classes, probabilities, strict=True):
            weights = self.stationary(rates, members)
            time = sum(weights[node] * t for node in members for _, t in generator.times[node])
            if not time:
                raise no_time_passes()
            result.update({node: probability * weight / time for node, weight in weights.items()})
        return result

    def stationary(self, rates: Sparse, members: Sequence[int]) -> dict[int, Number]:
        """The solution of xQ = 0 in a closed class, with x = 1 at its likeliest node."""
        pinned = members[0]
        if self.arithmetic is FLOATS and len(members) > 1:
            matrix = _dense(rates, members)
            matrix[0] = 1
            try:
                pinned = members[int(np.linalg.solve(matrix, np.eye(len(members), 1)).argmax())]
            except np.linalg.LinAlgError:
                pinned = members[0]
        others = [node for node in members if node != pinned]
        return {pinned: self.arithmetic.one} | self._occupation(rates, others, rates[pinned])

    def _time_to_failure(self, generator: _Generator) -> Number:
        """The time in all the nodes before the failure; infinite if that is not certain."""
        graph = nx.DiGraph(
            {node: list(row) for node, row in generator.rates.items()} | {FAILURE: []}
        )
        if len(nx.ancestors(graph, FAILURE)) < len(generator.rates):
            return self.arithmetic.infinity
        sojourns = self._occupation(generator.rates, sorted(generator.rates), generator.start)
        terms = (
            sojourn * time
            for node, sojourn in sojourns.items()
            for _, time in generator.times[node]
            if time
        )
        mtsf = sum(terms, 0 * self.arithmetic.one)
        return beyond_floats() if mtsf == np.inf else mtsf

    def _occupation(
        self, rates: Sparse, nodes: Sequence[int], inflow: Mapping[int, Number]
    ) -> dict[int, Number]:
        """The x with −xQ = inflow on `nodes`, all of which lead out of them in the end."""
        if not nodes:
            return {}
        right = [inflow.get(node, 0) for node in nodes]
        if self.arithmetic is not FLOATS:
            return dict(zip(nodes, _gauss(rates, nodes, right, Fraction), strict=True))
        solution, bound = _in_floats(_dense(rates, nodes), np.array(right, dtype=float))
        if bound > _TRUSTED:
            self.doubt = max(self.doubt, bound)
            if len(nodes) <= _STATES_IN_DECIMALS:
                kind = Fraction if len(nodes) <= _STATES_IN_FRACTIONS else Decimal
                with decimal.localcontext(decimal.Context(prec=_DIGITS)):
                    solution = [_rounded(each) for each in _gauss(rates, nodes, right, kind)]
            elif bound < 1:
                self.repaired = False
            else:
                raise _lost()
        return dict(zip(nodes, solution, strict=True))


def _rounded(value: Number) -> float:
    return float(value) if value < sys.float_info.max else np.inf


def _dense(rates: Sparse, nodes: Sequence[int]) -> np.ndarray:
    """−Q on these nodes, transposed."""
    index = {node: position for position, node in enumerate(nodes)}
    matrix = np.zeros((len(nodes), len(nodes)))
    for node, column in index.items():
        for target, rate in rates[node].items():
            if target != node:
                matrix[column, column] += rate
                if target in index:
                    matrix[index[target], column] -= rate
    return matrix


def _in_floats(matrix: np.ndarray, right: np.ndarray) -> tuple[list[float], float]:
    """The solution, and a bound on the relative error of its worst entry."""
    with np.errstate(all="ignore"):
        try:
            inverse = interruptible(np.linalg.inv, matrix)
        except np.linalg.LinAlgError:
            return [], np.inf
        solution = inverse @ right
        rounding = 4 * np.finfo(float).eps * (np.abs(matrix) @ np.abs(solution) + right)
        error = np.abs(inverse) @ (np.abs(matrix @ solution - right) + rounding)
        bound = np.max(error / np.maximum(solution, _SMALLEST))
    return solution.tolist(), float(bound) if np.isfinite(bound) else np.inf


def _gauss(rates: Sparse, nodes: Sequence[int], right: list[Number], kind: type) -> list[Number]:
    """Plain Gaussian elimination. The matrix is diagonally dominant, so it needs no pivoting."""
    size = len(nodes)
    index = {node: position for position, node in enumerate(nodes)}
    matrix = [[kind(0)] * size + [kind(each)] for each in right]
    for node, column in index.items():
        for target, rate in rates[node].items():
            if target != node:
                matrix[column][column] += kind(rate)
                if target in index:
                    matrix[index[target]][column] -= kind(rate)
    for k, pivot in enumerate(matrix):
        if not pivot[k] > 0:
            raise _lost()
        filled = [j for j in range(k + 1, size + 1) if pivot[j]]
        for row in matrix[k + 1 :]:
            if row[k]:
                factor = row[k] / pivot[k]
                for j in filled:
                    row[j] -= factor * pivot[j]
    solution = [kind(0)] * size
    for k in reversed(range(size)):
        known = sum(matrix[k][j] * solution[j] for j in range(k + 1, size) if matrix[k][j])
        solution[k] = (matrix[k][size] - known) / matrix[k][k]
    return solution
