"""Smooth curves under two overlapping clocks, from their Laplace transforms.

The chain on the points of age gives the transforms, whatever the scales of the laws. They are
inverted by a Fourier series, whose terms fade out smoothly so that it converges fast wherever the
curve is smooth.

H. Dubner and J. Abate, "Numerical inversion of Laplace transforms by relating them to the finite
Fourier cosine transform", Journal of the ACM 15(1), 1968, 115-123.
"""

import itertools
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from rpgt.core.errors import LimitError
from rpgt.regeneration.overlap.refinement import Overlap
from rpgt.regeneration.overlap.rows import AgeRows
from rpgt.time_dependent.columns import ALIVE, FAILING, OVERLAP_TOLERANCE, Columns, Solved

BAND = 3  # the ratio of the times that one series serves
POINTS = 4, 6  # in a panel of age, for the check and for the answer
_SHARPEST = 0.7  # past this share of a band's last time, a shorter series is no better
_TERMS, _FEWER_TERMS = 96, 72
_DAMPING = 11.0  # over the half-period; exp(−22) of the curve wraps round
_MOST_POINTS = 3000
_LEAST_ERROR = 1e-6  # relative


def by_series(
    overlap: Overlap, columns: Columns, start: Any, times: np.ndarray, jumps: bool
) -> Solved:
    """Band after band, from the last time down. An early time that misses joins the next band."""
    found = Solved(*np.zeros((2, len(times), 2, columns.worth.shape[1])))
    pending = np.ones(len(times), bool)
    while pending.any():
        last = times[pending].max()
        band = pending & (times > last / BAND)
        rough, fine = (
            inverted(overlap, columns, start, each, times[band], jumps) for each in POINTS
        )
        found.values[band] = fine.values
        found.errors[band] = fine.errors + np.abs(fine.values - rough.values)
        blur = fine.errors[:, 0, columns.worth.any(0)].max(1)
        pending[band] = (blur > OVERLAP_TOLERANCE / 2) & (times[band] < _SHARPEST * last)
    return found


def inverted(
    overlap: Overlap,
    columns: Columns,
    start: Any,
    points: int,
    times: np.ndarray,
    jumps: bool = False,
) -> Solved:
    """One band of times. The error is what fewer terms change.

    At a jump, any number of terms gives its middle. So where there may be `jumps`, the change is
    taken on both sides too, where it is about a twelfth of the jump.
    """
    half_period = 2 * times.max()
    s = (_DAMPING + 1j * np.pi * np.arange(_TERMS)) / half_period
    rows = AgeRows(overlap.regions, overlap.meshes, points, s)
    if rows.size > _MOST_POINTS:
        raise LimitError(
            "these overlapping clocks have too many ages to follow over time. Use "
            "simulate(times=...)."
        )
    process, size = rows.standings.process, rows.size
    gains = np.zeros((rows.width - size, columns.worth.shape[1]))
    gains[0, FAILING], gains[1 : 1 + len(process.names)] = 1, columns.worth
    for move in itertools.chain.from_iterable(process.moves):
        column = rows.firing_column.get(
            (move.source, move.clock or ""), rows.time_column + move.source
        )
        gains[column - size] += move.weight * columns.of(move)
    first = np.zeros(size + 1, complex)
    for standing, share in rows.standings.start.items():
        first[rows.first[standing]] = share
    transforms = np.zeros((_TERMS, 2, gains.shape[1]), complex)
    for index, matrix in enumerate(rows.matrices() if size else ()):
        # Every period ends, fails or is discounted. Restoring that balance keeps rare failures.
        onward, earned = matrix[:, :size], matrix[:, size:] @ gains
        balance = onward.sum(1) + earned[:, FAILING] + s[index] * earned[:, ALIVE]
        equations = (sparse.diags_array(balance) - onward).T
        visits = (
            np.linalg.solve(equations.toarray(), first[:-1])
            if size < _MOST_POINTS / 5
            else splu(equations.tocsc()).solve(first[:-1])
        )
        # Less the value at 0, so that the series has no jump there.
        transforms[index, 0] = visits @ earned - start / s[index]
    transforms[:, 1] = transforms[:, 0] / s[:, None]
    transforms[0] /= 2

    def series(terms: int, shift: float = 0.0) -> np.ndarray:
        fading = np.exp(np.log(np.finfo(float).eps) * (np.arange(_TERMS) / terms) ** 6)
        waves = np.exp(np.outer(times + shift, s)) / half_period
        return np.tensordot(waves * fading, transforms, 1).real

    values, side = series(_TERMS), 2 * half_period / (_TERMS + _FEWER_TERMS)
    changes = [
        np.abs(series(_TERMS, shift) - series(_FEWER_TERMS, shift))
        for shift in ((-side, 0, side) if jumps else (0,))
    ]
    errors = (12 if jumps else 3) * np.max(changes, axis=0) + _LEAST_ERROR * np.abs(values)
    return Solved(values + np.stack([1 + 0 * times, times], 1)[..., None] * start, errors)
