"""Functions of time as a polynomial on each panel, known by their values at its Radau points.

An equation between running totals that holds at those points loses no probability, and is stable
however long a panel is beside the delays in it.

H. Brunner, "Collocation Methods for Volterra Integral and Related Functional Differential
Equations", Cambridge University Press, 2004.
"""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from rpgt.time_dependent.grid import gauss

_PIECES = 20_000  # of a convolution, at a time


class _Rule(NamedTuple):
    """On (0, 1): the points, and the matrices that act on the values there."""

    points: np.ndarray
    to_coefficients: np.ndarray
    to_totals: np.ndarray
    to_slopes: np.ndarray


@cache
def _radau(terms: int) -> _Rule:
    points = np.append(np.sort(legendre.legroots([0] * (terms - 1) + [-1, 1]).real)[:-1], 1)
    to_coefficients = np.linalg.inv(legendre.legvander(points, terms - 1))
    to_totals = legendre.legvander(points, terms) @ legendre.legint(to_coefficients, lbnd=-1) / 2
    return _Rule((points + 1) / 2, to_coefficients, to_totals, np.linalg.inv(to_totals))


class Mesh:
    """Values are arrays by point, and then by function. The last point of a panel is its end."""

    def __init__(self, edges: np.ndarray, terms: int) -> None:
        self.edges, self.terms, self.rule = edges, terms, _radau(terms)
        self.widths = np.diff(edges)
        points = edges[:-1, None] + self.widths[:, None] * self.rule.points
        points[:, -1] = edges[1:]
        self.points = points.ravel()
        self.weights = np.outer(self.widths, self.rule.to_totals[-1]).ravel()

    def _by_panel(self, values: np.ndarray) -> np.ndarray:
        return values.reshape(len(self.widths), self.terms, -1)

    def coefficients(self, values: np.ndarray) -> np.ndarray:
        """Those of the Legendre polynomials, by panel, term and function."""
        return self.rule.to_coefficients @ self._by_panel(values)

    def totals(self, values: np.ndarray) -> np.ndarray:
        """The integrals from the first edge."""
        within = self.rule.to_totals @ self._by_panel(values) * self.widths[:, None, None]
        within[1:] += np.cumsum(within[:-1, -1:], axis=0)
        return within.reshape(values.shape)

    def slopes(self, totals: np.ndarray) -> np.ndarray:
        """The polynomials that have these integrals."""
        within = self._by_panel(totals).copy()
        within[1:] -= self._by_panel(totals)[:-1, -1:]
        return (self.rule.to_slopes @ within / self.widths[:, None, None]).reshape(totals.shape)

    def _legendre(self, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For rows of times that lie in one panel each: that panel, and its polynomials there."""
        panel = np.searchsorted(self.edges[1:-1], (times[:, 0] + times[:, -1]) / 2)
        places = 2 * (times - self.edges[panel, None]) / self.widths[panel, None] - 1
        return panel, legendre.legvander(np.clip(places, -1, 1), self.terms - 1)

    def at(self, values: np.ndarray, times: np.ndarray) -> np.ndarray:
        """The functions at rows of times that lie in one panel each."""
        panel, basis = self._legendre(times)
        return basis @ self.coefficients(values)[panel]

    def spread(self, times: np.ndarray) -> np.ndarray:
        """For a mesh of one panel: each point's weight in the value at each of these times."""
        return self._legendre(times[None])[1][0] @ self.rule.to_coefficients

    def convolution(
        self, times: np.ndarray, cuts: np.ndarray, kernel: Callable[[np.ndarray], np.ndarray]
    ) -> np.ndarray:
        """The weights of u's values in ∫u(x)·kernel(t − x)dx, by time t, kernel and point.

        The kernel is smooth between its cuts. It takes rows of ages, and gives a last axis.
        """
        ends = np.hstack([np.tile(self.edges, (len(times), 1)), times[:, None] - cuts])
        ends = np.sort(np.clip(ends, 0, np.minimum(times, self.edges[-1])[:, None]))
        rows, pieces = np.nonzero(np.diff(ends))
        nodes, rule = gauss(self.terms)
        kernels = kernel(times[-1:, None]).shape[-1]
        found = np.zeros((len(times) * len(self.widths), kernels, self.terms))
        for first in range(0, len(rows), _PIECES):
            row, piece = rows[first : first + _PIECES], pieces[first : first + _PIECES]
            low, width = ends[row, piece, None], (ends[row, piece + 1] - ends[row, piece])[:, None]
            panel, basis = self._legendre(low + width * nodes)
            ages = np.maximum(times[row, None] - low - width * nodes, 0)
            parts = (kernel(ages) * (width * rule)[..., None]).swapaxes(1, 2) @ basis
            pairs, firsts = np.unique(row * len(self.widths) + panel, return_index=True)
            found[pairs] += np.add.reduceat(parts, firsts)
        found = (found.reshape(-1, self.terms) @ self.rule.to_coefficients).reshape(
            len(times), len(self.widths), kernels, self.terms
        )
        return found.swapaxes(1, 2).reshape(len(times), kernels, -1)


def graded(first: float, last: float, ratio: float = 2.0) -> np.ndarray:
    """The times from `first` on that stay short of `last`, each this multiple of the one before."""
    return first * ratio ** np.arange(np.ceil(np.log(last / first) / np.log(ratio) - 0.25))
