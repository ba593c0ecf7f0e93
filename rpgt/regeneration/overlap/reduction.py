"""The chain on the points of age, reduced to its regeneration points.

The points between are taken away by one linear solve. That would lose digits if regenerations were
rare, so the likeliest point is kept as a hub too, and taken away afterwards without subtraction. A
closed class that never regenerates keeps its hub for good.
"""

import math
import warnings
from typing import Any

import numpy as np
from scipy import linalg, sparse
from scipy.sparse import csgraph, csr_array
from scipy.sparse.linalg import gmres, splu

from rpgt.core.errors import ConvergenceError
from rpgt.core.tasks import interruptible
from rpgt.numerics.arithmetic import TINY
from rpgt.regeneration.overlap.aged_nodes import AgedNode, Group
from rpgt.regeneration.overlap.meshes import age_rule
from rpgt.regeneration.overlap.rows import AgeRows

_DENSE = 2500  # points
_FILL, _MOST_ENTRIES = 20, 5e7  # a larger matrix is dense too, if one in so many entries is there
_MANY_AGED_NODES = 60  # among more, the factors fill in even with one age
_WANDER = 24  # steps that find a likely point
_RESTART = 1e-6  # per step: it joins all closed classes into one, to weigh the errors
_RESIDUAL, _ROUGH_RESIDUAL = 1e-9, 1e-2
_ROUNDING = 1e-15  # added by each step between two hubs


class Solver:
    """Solves (diagonal − block) x = right, or its transpose: directly, unless that would fill
    in.
    """

    def __init__(self, block: Any, diagonal: np.ndarray, owners: np.ndarray, is_flat: bool) -> None:
        self.block, self.owners = block, owners
        self.matrix = sparse.diags_array(diagonal) - block
        self.dense = self.sparse = None
        self.is_flat, is_wide = is_flat, len(np.unique(owners)) > _MANY_AGED_NODES
        if len(diagonal) <= _DENSE or (
            is_flat and not is_wide and len(diagonal) ** 2 < min(_FILL * block.nnz, _MOST_ENTRIES)
        ):
            with warnings.catch_warnings(action="ignore"):  # a singular one shows in the result
                self.dense = linalg.lu_factor(self.matrix.toarray(), check_finite=False)
        elif is_flat and not is_wide:
            self._factor()

    def _factor(self) -> None:
        matrix = self.matrix.tocsc()
        self.sparse = interruptible(splu, matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0.01)

    def __call__(
        self, right: np.ndarray, transposed: bool, residual: float = _RESIDUAL
    ) -> np.ndarray:
        """For each column of `right`."""
        if not right.size:
            return right
        if self.dense:
            return linalg.lu_solve(self.dense, right, int(transposed), check_finite=False)
        if self.sparse:
            return self.sparse.solve(right, "T" if transposed else "N")
        found = []
        for each in right.T:
            found.append(self._iterate(each, transposed, residual))
            if found[-1] is None and not self.is_flat:
                raise ConvergenceError(
                    "the ages of the overlapping clocks did not settle. Use simulate."
                )
            if found[-1] is None:  # as round a long calendar, which has little fill
                self._factor()
                return self(right, transposed)
        return np.stack(found, axis=1)

    def _iterate(self, right: np.ndarray, transposed: bool, residual: float) -> Any:
        """GMRES, each aged node scaled by its size so that the rare ones keep their digits."""
        matrix, block = (each.T if transposed else each for each in (self.matrix, self.block))
        term, sizes = right, np.abs(right)
        for _ in range(_WANDER // 2):
            sizes = sizes + np.abs(term := block @ term)
        scale = np.maximum(np.bincount(self.owners, sizes)[self.owners], math.sqrt(TINY))
        operator = sparse.linalg.LinearOperator(
            matrix.shape, lambda x: matrix @ (x * scale) / scale, dtype=float
        )
        solution, failed = gmres(operator, right / scale, rtol=residual, restart=150, maxiter=3)
        return None if failed and residual == _RESIDUAL else solution * scale


class Reduction:
    """One solution on given meshes.

    Attributes:
        hubs: the points that are kept: regenerations, failure last of them, and then likely ones.
        steps, totals: from each hub, the probability of each next one, and each column meanwhile.
        rates: what each of the `goals`, weights on the columns, earns per unit of time.
    """

    def __init__(self, rows: AgeRows, goals: np.ndarray) -> None:
        """Choose the hubs, and solve for the visits to every other point between two of them."""
        self.rows, self.goals, size = rows, goals, rows.size
        (matrix,) = rows.matrices()
        aged_nodes = list(rows.first)
        self.owners = (
            np.searchsorted(list(rows.first.values()), np.arange(size + 1), side="right") - 1
        )
        self.start = rows.start()
        self.moves = sparse.vstack([matrix[:, : size + 1], csr_array((1, size + 1))], format="csr")
        self.columns = sparse.vstack(
            [matrix[:, size + 1 :], csr_array((1, rows.width - size - 1))], format="csr"
        )
        reached = np.unique(
            np.concatenate(
                [
                    csgraph.breadth_first_order(self.moves, i, return_predecessors=False)
                    for i in np.flatnonzero(self.start)
                ]
            )
        )
        owners = np.unique(self.owners[reached[reached < size]])
        rows.aged_nodes.note_ties(aged_nodes[owner] for owner in owners)
        is_hub = np.array([aged.regenerative for aged in aged_nodes])[self.owners]
        self.regenerations = np.union1d(reached[is_hub[reached]], [size])
        likely = self._likely(reached[~is_hub[reached]], reached, is_hub)
        self._reduce(np.array(likely, int), reached)
        # A polynomial may give a point a negative weight, and then all that follows it turns sign.
        own = self.visits[:, len(self.regenerations) :]
        if np.any(turned := own.sum(0) < 0):
            self._reduce(np.where(turned, self.rest[own.argmin(0)], likely), reached)
        self._weigh()

    def _reduce(self, likely: np.ndarray, reached: np.ndarray) -> None:
        """Keep the regenerations and these points, and solve for the visits to the rest."""
        size, aged_nodes = self.rows.size, list(self.rows.first)
        self.hubs = np.append(self.regenerations, likely)
        self.rest = np.setdiff1d(reached, self.hubs)
        among = self.moves - sparse.diags_array(self.moves.diagonal())
        leaving = (among @ np.ones(size + 1))[self.rest]
        is_flat = all(len(aged.groups) < 2 for aged in aged_nodes)
        self.solver = Solver(
            among[self.rest][:, self.rest], leaving, self.owners[self.rest], is_flat
        )
        self.visits = self.solver(self.moves[self.hubs][:, self.rest].toarray().T, transposed=True)
        self.steps, self.totals = (
            each[self.hubs].toarray() + (each[self.rest].T @ self.visits).T
            for each in (self.moves[:, self.hubs], self.columns)
        )
        self.rounding = _ROUNDING * np.abs(self.visits).sum(0).max(initial=0)
        if not (np.isfinite(self.totals).all() and self.rounding < 1):
            raise ConvergenceError(
                "the offset between the fixed delays is never forgotten. Use simulate."
            )

    def _likely(self, between: np.ndarray, reached: np.ndarray, is_hub: np.ndarray) -> list[int]:
        """The likeliest point of each closed class that never regenerates, and that of the rest."""
        _, part = csgraph.connected_components(self.moves, connection="strong")
        sources, targets = self.moves.nonzero()
        closed = np.setdiff1d(
            part[reached], np.append(part[sources[part[sources] != part[targets]]], part[is_hub])
        )
        mass, seen = self.start, np.zeros(len(self.start))
        for step in range(_WANDER):
            seen += step * (mass := mass @ self.moves)
        classes = [between[part[between] == each] for each in closed]
        self.lasting = len(classes)
        others = between[~np.isin(part[between], closed)]
        return [int(each[seen[each].argmax()]) for each in (*classes, others) if len(each)]

    def _weigh(self) -> None:
        """The goals' rates, and what each hub is worth to them, if failure leads back to the
        start.
        """
        failure = len(self.regenerations) - 1
        steps = self.steps + _RESTART * self.start[self.hubs]
        steps[failure] = self.start[self.hubs]
        np.fill_diagonal(steps, 0)
        balance = np.diag(steps.sum(1)) - steps
        self.earned = np.column_stack([self.totals @ self.goals, np.arange(len(steps)) == failure])
        heaviest = np.abs(np.linalg.solve((balance + 1).T, np.ones(len(steps)))).argmax()
        others = np.arange(len(steps)) != heaviest
        self.weights, self.worth = np.ones(len(steps)), np.zeros(self.earned.shape)
        self.weights[others] = np.linalg.solve(
            balance[others][:, others].T, steps[heaviest, others]
        )
        if self.weights @ self.earned[:, 0] < 0:  # a polynomial gave that hub a negative weight
            self.weights *= -1
        self.sums = self.weights @ self.earned
        self.rates = self.sums / max(self.sums[0], TINY)
        excess = self.earned - self.earned[:, :1] * self.rates
        self.worth[others] = np.linalg.solve(balance[others][:, others], excess[others])

    def panel_errors(self) -> dict[Group, np.ndarray]:
        """For each panel, its highest terms in what a point is worth, times the visits to it."""
        rows, rest = self.rows, self.rest
        own = np.column_stack([self.columns[rest] @ self.goals, np.zeros(len(rest))])
        right = own - own[:, :1] * self.rates + self.moves[rest][:, self.hubs] @ self.worth
        worth, mass = np.zeros((rows.size + 1, len(self.rates))), np.zeros(rows.size + 1)
        worth[rest], worth[self.hubs] = (
            self.solver(right, transposed=False, residual=_ROUGH_RESIDUAL),
            self.worth,
        )
        mass[rest], mass[self.hubs] = np.abs(self.visits @ self.weights), np.abs(self.weights)
        worth = worth[:, self.sums > 0] / self.sums[self.sums > 0]
        highest = age_rule(rows.points).to_coefficients[-1]
        errors = {group: np.zeros(len(edges) - 1) for group, edges in rows.meshes.items()}
        for aged, first in rows.first.items():
            cells = [len(rows.meshes[group]) - 1 for group in aged.groups]
            count, inner = math.prod(cells), [rows.points] * len(cells)
            span = slice(first, first + count * math.prod(inner))
            for axis, group in enumerate(aged.groups):
                terms = np.tensordot(worth[span].reshape(count, *inner, -1), highest, (1 + axis, 0))
                by_cell = np.abs(terms).reshape(count, -1).max(1, initial=0) * mass[span].reshape(
                    count, -1
                ).sum(1)
                errors[group] += (
                    np.moveaxis(by_cell.reshape(cells), axis, 0).reshape(cells[axis], -1).sum(1)
                )
        return errors

    def periods(self) -> tuple[list[AgedNode], np.ndarray, np.ndarray]:
        """The regenerations and the lasting hubs; from each, the totals and the steps to the
        latter.
        """
        kept = len(self.regenerations) + self.lasting
        table = np.hstack([self.steps, self.totals])
        if kept < len(self.hubs):
            table = (
                table[:kept] + np.outer(table[:kept, kept], table[kept]) / table[kept, :kept].sum()
            )
        aged_nodes = list(self.rows.first)
        found = [aged_nodes[owner] for owner in self.owners[self.hubs[:kept]]]
        return found, table[:, len(self.hubs) :], table[:, len(self.regenerations) : kept]
