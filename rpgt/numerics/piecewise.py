"""Functions of time or of age that are a polynomial on each panel.

Such a function is known by its values at the points of a `Mesh`, or as a `Piecewise`, by its
coefficients. Those are always of the Legendre polynomials, moved to a panel that runs from 0 to 1.
A *term* is one of them, and a *position* is a share of the way through a panel.

L. N. Trefethen, Approximation Theory and Approximation Practice, SIAM, 2013, chapters 17 and 19.
"""

import itertools
import math
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import legendre

_PIECES = 20_000  # of a convolution at a time, which bounds the memory


def polynomials(positions: Any, terms: int) -> np.ndarray:
    """The first Legendre polynomials at these positions, along a new last axis."""
    return legendre.legvander(2 * np.asarray(positions) - 1, terms - 1)


def integrated(coefficients: np.ndarray, axis: int = 0) -> np.ndarray:
    """The coefficients of the integral from position 0, which has one more term."""
    return legendre.legint(coefficients, lbnd=-1, axis=axis) / 2


def interpolation(points: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """By wanted position and point: the weights that give a polynomial from its values."""
    return polynomials(wanted, len(points)) @ np.linalg.inv(polynomials(points, len(points)))


class Rule(NamedTuple):
    """Positions in a panel, their weights in an integral, and what acts on the values there."""

    points: np.ndarray
    weights: np.ndarray
    to_coefficients: np.ndarray
    to_totals: np.ndarray  # the integrals from 0 to each point


def _rule(points: np.ndarray, weights: np.ndarray | None = None) -> Rule:
    to_coefficients = np.linalg.inv(polynomials(points, len(points)))
    to_totals = polynomials(points, len(points) + 1) @ integrated(to_coefficients)
    weights = to_coefficients[0] if weights is None else weights
    return Rule(points, weights, to_coefficients, to_totals)


@cache
def gauss(terms: int) -> Rule:
    """The points that integrate a polynomial of twice as many terms exactly."""
    points, weights = legendre.leggauss(terms)
    return _rule((points + 1) / 2, weights / 2)


@cache
def radau(terms: int, last: float = 1.0) -> Rule:
    """The best points of which the last is the panel's end, and so ties it to the next panel."""
    roots = legendre.legroots([0] * (terms - 1) + [-1, 1]).real  # NumPy may give them as complex
    return _rule(np.append((np.sort(roots)[:-1] + 1) / 2, last))


def graded(first: float, last: float) -> np.ndarray:
    """The times from `first` on that stay well short of `last`, each twice the one before."""
    return first * 2.0 ** np.arange(np.ceil(np.log2(last / first) - 0.25))


def subdivided(edges: np.ndarray, least: int = 1) -> np.ndarray:
    """Positive edges, with each panel cut in `least` or more whose ends differ at most twofold."""
    parts = (
        np.geomspace(low, high, max(least, math.ceil(math.log2(high / low))) + 1)[1:-1]
        for low, high in itertools.pairwise(edges)
    )
    return np.unique(np.concatenate([edges, *parts]))


def locate(edges: np.ndarray, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For rows of times that lie in one panel each: that panel, and the positions in it."""
    panel = np.searchsorted(edges[1:-1], (times[:, 0] + times[:, -1]) / 2, side="right")
    low, high = edges[panel, None], edges[panel + 1, None]
    return panel, np.clip((times - low) / (high - low), 0, 1)


class Piecewise(NamedTuple):
    """Several functions. The coefficients are by panel, term and function."""

    edges: np.ndarray
    coefficients: np.ndarray

    def masses(self) -> np.ndarray:
        """The integrals over each panel."""
        return self.coefficients[:, 0] * np.diff(self.edges)[:, None]

    def integral(self) -> "Piecewise":
        """From the first edge on."""
        areas = integrated(self.coefficients, axis=1) * np.diff(self.edges)[:, None, None]
        areas[1:, 0] += np.cumsum(self.masses(), axis=0)[:-1]
        return Piecewise(self.edges, areas)

    def __call__(self, times: np.ndarray) -> np.ndarray:
        """By time and function. Beyond the edges, each function keeps its value at the nearest."""
        panel, positions = locate(self.edges, times[:, None])
        basis = polynomials(positions[:, 0], self.coefficients.shape[1])
        values = np.empty((len(times), self.coefficients.shape[2]))
        order = np.argsort(panel, kind="stable")
        for part in np.split(order, np.flatnonzero(np.diff(panel[order])) + 1):
            if len(part):
                values[part] = basis[part] @ self.coefficients[panel[part[0]]]
        return values


class Mesh:
    """Panels with the same rule in each. Values are arrays by point, and then by function."""

    def __init__(self, edges: np.ndarray, rule: Rule) -> None:
        self.edges, self.rule, self.terms = edges, rule, len(rule.points)
        self.widths = np.diff(edges)
        self.by_panel = edges[:-1, None] + self.widths[:, None] * rule.points
        self.by_panel[:, rule.points == 1] = edges[1:, None]  # free of rounding, for a jump there
        self.points = self.by_panel.ravel()
        self.weights = np.outer(self.widths, rule.weights).ravel()

    def _in_panels(self, values: np.ndarray) -> np.ndarray:
        return values.reshape(len(self.widths), self.terms, -1)

    def coefficients(self, values: np.ndarray) -> np.ndarray:
        """By panel, term and function."""
        return self.rule.to_coefficients @ self._in_panels(values)

    def fitted(self, values: np.ndarray) -> Piecewise:
        return Piecewise(self.edges, self.coefficients(values))

    def totals(self, values: np.ndarray) -> np.ndarray:
        """The integrals from the first edge to each point. The rule must be Radau's."""
        within = self.rule.to_totals @ self._in_panels(values) * self.widths[:, None, None]
        within[1:] += np.cumsum(within[:-1, -1:], axis=0)
        return within.reshape(values.shape)

    def slopes(self, totals: np.ndarray) -> np.ndarray:
        """The values that have these `totals`."""
        within = self._in_panels(totals).copy()
        within[1:] -= self._in_panels(totals)[:-1, -1:]
        return (_to_slopes(self.terms) @ within / self.widths[:, None, None]).reshape(totals.shape)

    def at(self, values: np.ndarray, times: np.ndarray) -> np.ndarray:
        """The functions at rows of times that lie in one panel each."""
        panel, positions = locate(self.edges, times)
        return polynomials(positions, self.terms) @ self.coefficients(values)[panel]

    def convolution(
        self, times: np.ndarray, cuts: np.ndarray, kernel: Callable[[np.ndarray], np.ndarray]
    ) -> np.ndarray:
        """The weights of u's values in ∫u(x)·kernel(t − x)dx, by time t, kernel and point.

        The kernel is smooth between its cuts. It takes rows of ages, and gives a last axis. Each
        integral is taken in pieces, on each of which both u and the kernel are smooth.
        """
        ends = np.hstack([np.tile(self.edges, (len(times), 1)), times[:, None] - cuts])
        ends = np.sort(np.clip(ends, 0, np.minimum(times, self.edges[-1])[:, None]))
        rows, pieces = np.nonzero(np.diff(ends))
        rule, panels = gauss(self.terms), len(self.widths)
        kernels = kernel(times[-1:, None]).shape[-1]
        moments = np.zeros((len(times) * panels, kernels, self.terms))
        for first in range(0, len(rows), _PIECES):
            row, piece = rows[first : first + _PIECES], pieces[first : first + _PIECES]
            low, width = ends[row, piece, None], (ends[row, piece + 1] - ends[row, piece])[:, None]
            panel, positions = locate(self.edges, low + width * rule.points)
            ages = np.maximum(times[row, None] - low - width * rule.points, 0)
            weighted = kernel(ages) * (width * rule.weights)[..., None]
            parts = weighted.swapaxes(1, 2) @ polynomials(positions, self.terms)
            pairs, firsts = np.unique(row * panels + panel, return_index=True)
            moments[pairs] += np.add.reduceat(parts, firsts)
        weights = moments.reshape(-1, self.terms) @ self.rule.to_coefficients
        by_kernel = weights.reshape(len(times), panels, kernels, self.terms).swapaxes(1, 2)
        return by_kernel.reshape(len(times), kernels, -1)


@cache
def _to_slopes(terms: int) -> np.ndarray:
    return np.linalg.inv(radau(terms).to_totals)
