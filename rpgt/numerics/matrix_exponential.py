"""exp(Qt) and its integral, with every entry right to its own relative accuracy.

Uniformisation gives exp(Qt) for a short t as a sum of non-negative terms, and squaring doubles t.
Nothing is subtracted, and the cost grows with the logarithm of rate × time. Each square is scaled
back to rows that sum to 1; otherwise the rounding error would double with it.

C. Moler and C. Van Loan, "Nineteen dubious ways to compute the exponential of a matrix, twenty-five
years later", SIAM Review 45(1), 2003, 3-49. W. J. Stewart, Introduction to the Numerical Solution
of Markov Chains, Princeton University Press, 1994, chapter 8.
"""

import numpy as np

from rpgt.numerics.arithmetic import TINY

_TERMS = 17  # of the Poisson series; at the load of one step, the rest is below rounding


def propagate(
    rates: np.ndarray, times: np.ndarray, integral: bool = False
) -> tuple[np.ndarray, np.ndarray]:
    """The matrices (times, points, n, n), for rates (points, n, n) and times (times, points).

    Rates have a zero diagonal. The second result is ∫exp(Qu)du, or empty if not asked for.
    """
    size = rates.shape[-1]
    leaving = rates.sum(-1)
    fastest = np.maximum(leaving.max(-1), TINY)
    jump = rates / fastest[:, None, None]
    jump[:, range(size), range(size)] = 1 - leaving / fastest[:, None]
    # Steps so short that even a path through every state makes few jumps in any one of them.
    with np.errstate(divide="ignore"):
        needed = np.logaddexp2(np.log2(4 * fastest) + np.log2(times), np.log2(2 * size))
    halvings = np.ceil(needed.max(axis=1)).astype(int)
    order = np.argsort(halvings)
    halvings = halvings[order]
    step = np.ldexp(times[order], -halvings[:, None])
    load = (step * fastest)[..., None]

    ratios = np.concatenate([np.exp(-load), load / np.arange(1, _TERMS)], axis=-1)
    poisson = np.cumprod(ratios, axis=-1)
    powers = [np.broadcast_to(np.eye(size), jump.shape)]
    for _ in range(_TERMS - 1):
        powers.append(powers[-1] @ jump)
    stacked = np.stack(powers, axis=1).reshape(len(jump), _TERMS, size * size)

    def series(weights: np.ndarray) -> np.ndarray:
        summed = (weights.swapaxes(0, 1) @ stacked).swapaxes(0, 1)
        return np.ascontiguousarray(summed).reshape(*weights.shape[:2], size, size)

    matrices = series(poisson)
    areas = np.empty((len(times), 0))
    if integral:
        shifted = poisson / np.arange(1, _TERMS + 1)
        areas = series(step[..., None] * np.cumsum(shifted[..., ::-1], axis=-1)[..., ::-1])
    for done in range(halvings[-1]):
        active = slice(np.searchsorted(halvings, done, side="right"), None)
        if integral:
            areas[active] += matrices[active] @ areas[active]
        matrices[active] = squared(matrices[active])
    back = np.argsort(order)
    return matrices[back], areas[back]


def squared(matrices: np.ndarray) -> np.ndarray:
    """The square of stochastic matrices, kept stochastic."""
    result = matrices @ matrices
    result /= (result @ np.ones(result.shape[-1]))[..., None]
    return result
