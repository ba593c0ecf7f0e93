"""A smooth law as a sum of a few exponentials, whose rates and weights may be complex.

A survival function S is Σ wₖ·exp(−rₖt) just if its Hankel operator, with the kernel S(a + t), has
so low a rank. So the rates are read off the largest eigenvectors of that operator. The weights then
fit S by least squares, with S(0) = 1 and the mean exact.

S. Y. Kung, "A new identification and model reduction algorithm via singular value decomposition",
12th Asilomar Conference on Circuits, Systems and Computers, 1978, 705-714.
"""

from typing import NamedTuple

import numpy as np

from rpgt.laws.law import Law
from rpgt.laws.profiles import age_at
from rpgt.numerics.piecewise import Mesh, gauss, subdivided

_POINTS = 8  # in a panel
_EARLIEST, _LATEST = 1e-6, 1e-16  # the first panel, beside the median; the survival after the last
_ROUNDING = 1e-14  # of the largest eigenvalue
_NOISE = 1e-12  # of the survival: more than the terms beyond that rounding could change


class ExponentialSum(NamedTuple):
    weights: np.ndarray
    rates: np.ndarray


class ExponentialSums:
    """Call it with a number of terms."""

    def __init__(self, law: Law) -> None:
        """Sample the operator on panels that follow the law."""
        self.mean = float(law.mean())
        marks = [age_at(law, each) for each in (0.999, 0.9, 0.5, 0.1, 1e-3, 1e-6, _LATEST)]
        edges = subdivided(np.unique([_EARLIEST * marks[2], *marks]))
        mesh = Mesh(np.append(0, edges), gauss(_POINTS))
        self.times, self.roots = mesh.points, np.sqrt(mesh.weights)
        later, scale = np.add.outer(self.times, self.times), np.outer(self.roots, self.roots)
        with np.errstate(all="ignore"):
            self.survival = law.survival(self.times)
            sizes, vectors = np.linalg.eigh(law.survival(later) * scale)
            falling = np.nan_to_num(law.density(later)) * scale
        order = np.argsort(-np.abs(sizes))
        order = order[np.abs(sizes[order]) > _ROUNDING * np.abs(sizes).max()]
        self.sizes, self.falling = sizes[order], vectors[:, order].T @ falling @ vectors[:, order]

    def __call__(self, terms: int) -> ExponentialSum:
        """With fewer terms, if those leave nothing but rounding."""
        roots = np.sqrt(np.abs(self.sizes[:terms]))
        balanced = self.falling[:terms, :terms] / np.outer(roots, roots)
        # So that two orders never agree merely because both have run out of terms.
        noise = np.random.default_rng(terms).uniform(-_NOISE, _NOISE, len(self.times))
        balanced *= 1 + noise[: len(roots)]
        rates = np.linalg.eigvals(np.sign(self.sizes[:terms])[:, None] * balanced).astype(complex)
        rates = rates[rates.real > 0]
        # The two conditions, as rows so heavy that least squares meets them but for rounding.
        heavy = 1e7 * np.sqrt(self.mean)
        rows = np.exp(-np.outer(self.times, rates)) * self.roots[:, None]
        rows = np.vstack([heavy * np.ones(len(rates)), heavy / self.mean / rates, rows])
        wanted = np.concatenate([[heavy, heavy], (self.survival + noise) * self.roots])
        q, r = np.linalg.qr(rows)
        weights = np.linalg.solve(r, q.conj().T @ wanted)
        return ExponentialSum(weights / weights.sum(), rates)
