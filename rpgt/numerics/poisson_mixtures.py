"""∫exp(Qt)dG(t) over many states, with one scalar integral for each number of jumps.

With P the uniformised chain, exp(Qt) = Σ Poisson(k; Λt) Pᵏ, so the integral is a polynomial in P
whose coefficients are the probabilities of k jumps. Every term is positive, so small entries keep
their digits. A polynomial of degree K takes about 2√K products of matrices.

M. S. Paterson and L. J. Stockmeyer, "On the number of nonscalar multiplications necessary to
evaluate polynomials", SIAM Journal on Computing 2(1), 1973, 60-66.
"""

import math
from collections.abc import Sequence

import numpy as np

from rpgt.numerics.quadrature import Duration, race_integrals

_MOST_TERMS = 2**13
_MARGIN = 1.02  # of Λ over the fastest rate, so that P has no period
_TOLERANCE = 1e-13  # of each entry
_NEGLIGIBLE = 1e-295  # a smaller term is dropped
_SMALLEST = 1e-270  # and so a smaller sum is given as 0
_SCALE = 2.0**480  # matrices are multiplied at this size, since subnormal products are slow
_HELD_ENTRIES = 2**25  # of all the powers that are kept at once


def by_uniformisation(laws: Sequence[Duration], rates: np.ndarray) -> np.ndarray | None:
    """Where each clock fires, and last the time in each state; None if it takes too many terms."""
    from scipy.special import gammainc, gammaln

    leaving = rates.sum(1)
    fastest = _MARGIN * leaving.max()
    jump = (rates + np.diag(fastest - leaving)) / fastest
    typical = min(float(law.mean()) for law in laws)
    terms = 2 ** math.ceil(math.log2(max(len(rates), 4 * fastest * typical)))
    while terms <= _MOST_TERMS:
        counts = np.arange(terms)

        def poisson(time: np.ndarray, counts: np.ndarray = counts) -> np.ndarray:
            """Each number of jumps, and last any more than those."""
            load = fastest * time[..., None]
            exponent = counts * np.log(load) - load - gammaln(counts + 1)
            each = np.exp(np.maximum(exponent, np.log(_NEGLIGIBLE)))
            return np.concatenate([each, gammainc(len(counts), load)], axis=-1)

        race = race_integrals(laws, poisson, fastest)
        weights = np.vstack([race.fired[:, 0], race.waited])
        sums, last = _polynomials(weights, jump)
        # All the later powers were taken for the last one.
        doubt = weights[:, -1, None, None] * np.abs(_product(last, last) - last)
        if np.all(doubt <= _TOLERANCE * sums + _SMALLEST):
            return np.where(sums > _SMALLEST, sums, 0)
        terms *= 2
    return None


def _product(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    result = (first * _SCALE) @ (second * _SCALE)
    return np.where(result > _NEGLIGIBLE * _SCALE**2, result, 0) / _SCALE**2


def _polynomials(weights: np.ndarray, jump: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Σ weights[:, k]·Pᵏ by Horner's rule in a high power; and P to the degree, a power of 2."""
    degree = weights.shape[1] - 1
    stride = 2 ** int(math.log2(max(2, min(math.sqrt(2 * degree), _HELD_ENTRIES / jump.size))))
    powers = np.empty((stride, *jump.shape))
    powers[0] = np.eye(len(jump))
    for k in range(1, stride):
        powers[k] = _product(powers[k - 1], jump)
    last = high = _product(powers[-1], jump)
    for _ in range(int(math.log2(degree // stride))):
        last = _product(last, last)
    sums = weights[:, -1, None, None] * powers[0]
    powers *= _SCALE
    for first in reversed(range(0, degree, stride)):
        block = np.tensordot(weights[:, first : first + stride] * _SCALE, powers, 1)
        sums = (
            _product(sums, high) + np.where(block > _NEGLIGIBLE * _SCALE**2, block, 0) / _SCALE**2
        )
    return sums, last
