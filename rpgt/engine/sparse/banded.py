"""Subtraction-free elimination within a band, in NumPy alone, for many points at once.

The arithmetic is that of `numerics.state_reduction`. The states are numbered so that neighbours are
near each other, and taking them away in that order then fills in nothing outside the band. It needs
no compiler, so it serves the chains of middling size, and their sweeps.

E. Cuthill and J. McKee, "Reducing the bandwidth of sparse symmetric matrices", Proceedings of the
24th National Conference of the ACM, 1969, 157-172.
"""

from typing import Any

import numpy as np
from numpy import ndarray
from numpy.lib.stride_tricks import as_strided
from scipy.sparse.csgraph import reverse_cuthill_mckee

from rpgt.engine.sparse.ordering import symmetric_pattern

_BLOCK = 16
_ENTRIES = 1.2e7  # held at a time, unless one point needs more
SECONDS_PER_STATE, _SECONDS_PER_PRODUCT = 2e-5, 6e-10
_SMALLEST_ESCAPE, _SMALLEST_VISITS = 1e-150, 1e-295
_SMALLEST_RATIO = 1e-280  # of a state's visits to those of another in its band


class Band:
    """The order and the band of a strongly connected chain. `seconds` predicts one solve."""

    def __init__(self, rates: Any) -> None:
        """Order the states, and find how far back the last link of each reaches."""
        self.size = size = rates.shape[0]
        order = reverse_cuthill_mckee(symmetric_pattern(rates), symmetric_mode=True)
        self.position = np.argsort(order)
        self._starts = rates.indptr[:-1]
        self._sources = np.repeat(np.arange(size), np.diff(rates.indptr))
        self._rows, self._columns = self.position[self._sources], self.position[rates.indices]
        last = np.arange(size)
        np.maximum.at(last, self._rows, self._columns)
        np.maximum.at(last, self._columns, self._rows)
        self.ends = np.maximum.accumulate(last) + 1  # of each state's links, once filled in
        widths = self.ends - np.arange(size)
        self.width = int(widths.max()) + _BLOCK
        self.stride = min(2 * self.width, size)
        self.seconds = size * SECONDS_PER_STATE + _SECONDS_PER_PRODUCT * np.sum(widths**2.0)

    def weights(self, rates: ndarray) -> ndarray:
        """From (points, entries) of the matrix, (points, states) with a largest weight of 1.

        A point is NaN if its numbers lie too far apart for floats.
        """
        batch = max(int(_ENTRIES // (self.size * self.stride)), 1)
        with np.errstate(all="ignore"):
            parts = [self._weights(rates[k : k + batch]) for k in range(0, len(rates), batch)]
        return np.concatenate(parts)

    def _weights(self, rates: ndarray) -> ndarray:
        """The same for one batch, from the probabilities of the jumps."""
        from scipy.ndimage import maximum_filter1d

        totals = np.add.reduceat(rates, self._starts, axis=1)
        # Rows that overlap in memory look like a square matrix, and hold only the band.
        store = np.zeros((len(rates), self.size * (self.stride + 1)))
        strides = store.strides[0], self.stride * store.itemsize, store.itemsize
        matrix = as_strided(store, (len(rates), self.size, self.size), strides)
        matrix[:, self._rows, self._columns] = rates / totals[:, self._sources]
        escapes = self._reduce(matrix)
        visits, exponents = self._substitute_back(matrix)
        # What underflowed is then negligible beside the flow into any state.
        logarithms = np.log2(visits) + exponents
        near = maximum_filter1d(logarithms, 2 * self.width + 1, axis=1, mode="nearest")
        sound = (escapes > _SMALLEST_ESCAPE) & (visits > _SMALLEST_VISITS) & (visits < np.inf)
        sound &= logarithms - near > np.log2(_SMALLEST_RATIO)
        fractions, more = np.frexp(visits[:, self.position] / totals)
        exponents = exponents[:, self.position] + more
        weights = np.ldexp(fractions, exponents - exponents.max(1, keepdims=True))
        weights /= weights.max(1, keepdims=True)
        return np.where(sound.all(1, keepdims=True), weights, np.nan)

    def _reduce(self, matrix: ndarray) -> ndarray:
        """Leave in each column the shares by which its state is entered. Gives the escapes."""
        ends, escapes = self.ends.tolist(), np.ones(matrix.shape[:2])
        for begin in range(0, self.size - 1, _BLOCK):
            stop = min(begin + _BLOCK, self.size - 1)
            for k in range(begin, stop):
                later, done = slice(k + 1, ends[k]), slice(begin, k)
                row, column = matrix[:, k : k + 1, later], matrix[:, later, k : k + 1]
                row += matrix[:, k : k + 1, done] @ matrix[:, done, later]
                column += matrix[:, later, done] @ matrix[:, done, k : k + 1]
                column /= (escape := row.sum(2, keepdims=True))
                escapes[:, k] = escape[:, 0, 0]
            later, done = slice(stop, ends[stop - 1]), slice(begin, stop)
            matrix[:, later, later] += matrix[:, later, done] @ matrix[:, done, later]
        return escapes

    def _substitute_back(self, matrix: ndarray) -> tuple[ndarray, ndarray]:
        """The visits to each state, as a float and a power of 2, so that no range is too wide."""
        ends, visits = self.ends.tolist(), np.ones(matrix.shape[:2])
        scaled, exponents = visits.copy(), np.zeros(visits.shape, int)
        shift = exponents[:, :1].copy()
        for stop in range(self.size - 1, 0, -_BLOCK):
            begin, window = max(stop - _BLOCK, 0), scaled[:, stop : ends[stop - 1]]
            more = np.frexp(window.max(1, keepdims=True))[1]
            np.ldexp(window, -more, out=window)
            shift += more
            for k in range(stop - 1, begin - 1, -1):
                later = slice(k + 1, ends[k])
                scaled[:, k] = np.einsum("pi,pi->p", scaled[:, later], matrix[:, later, k])
            visits[:, begin:stop], exponents[:, begin:stop] = scaled[:, begin:stop], shift
        return visits, exponents
