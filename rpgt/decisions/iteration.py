"""Policy iteration on the kernel.

Under a policy, node i has exits w(i, j), earns r(i) and takes the time t(i) until it is left. Its
gain g and its relative value h solve

    Σ w(i, j) (g(j) − g(i)) = 0,      r(i) − g(i) t(i) + Σ w(i, j) (h(j) − h(i)) − e(i) h(i) = 0,

with h = 0 at one node of each closed class. Under a discount, e(i) is the exit to the end, g is 0,
and h is the present value. An option is better if it makes the first sum positive; or, where none
does, the second. Then the policy is changed, until no option is better. With several closed classes
that is the best policy from every start.

R. A. Howard, Dynamic Probabilistic Systems, volume II, Wiley, 1971, chapter 15; M. L. Puterman,
Markov Decision Processes, Wiley, 1994, sections 9.2 and 11.4.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from rpgt.core.errors import ConvergenceError, no_time_passes
from rpgt.core.progress import progress_bar
from rpgt.decisions.options import Options

_NOISE = 1e-11  # of the terms of a sum; options that differ by less tie
_MOST_ROUNDS = 10_000
# A discount makes the diagonal dominant, so no pivots are sought, and the factors stay sparser.
_DOMINANT = {"permc_spec": "MMD_AT_PLUS_A", "diag_pivot_thresh": 0, "relax": 1, "panel_size": 1}


class Worth(NamedTuple):
    """By node."""

    gains: np.ndarray
    values: np.ndarray


def _solver(matrix: sparse.sparray, **settings: Any) -> Callable[[np.ndarray], np.ndarray]:
    try:
        return splu(sparse.csc_array(matrix), **settings).solve
    except RuntimeError:
        raise no_time_passes() from None


def evaluated(options: Options, policy: np.ndarray, earned: np.ndarray) -> Worth:
    """`policy` has the row of each node, and `earned` what each row earns."""
    exits, ends, time = options.exits[policy], options.ends[policy], options.time[policy]
    matrix = sparse.csr_array(sparse.diags_array(exits.sum(axis=1) + ends) - exits)
    earned, (gains, values) = earned[policy], np.zeros((2, len(policy)))
    if options.ends.any():
        return Worth(gains, _solver(matrix, **_DOMINANT)(earned))
    count, classes = connected_components(exits, connection="strong")
    entries, is_closed = exits.tocoo(), np.ones(count, bool)
    is_closed[classes[entries.row[classes[entries.row] != classes[entries.col]]]] = False
    inside, outside = np.flatnonzero(is_closed[classes]), np.flatnonzero(~is_closed[classes])
    # In each class, the gain takes the place of the first node's value among the unknowns.
    _, firsts, own = np.unique(classes[inside], return_index=True, return_inverse=True)
    is_free, size = np.ones(len(inside)), len(inside)
    is_free[firsts] = 0
    times = sparse.coo_array((time[inside], (np.arange(size), firsts[own])), (size, size))
    found = _solver(matrix[inside][:, inside] @ sparse.diags_array(is_free) + times)(earned[inside])
    gains[inside], values[inside] = found[firsts[own]], found * is_free
    if len(outside):
        solve, onward = _solver(matrix[outside][:, outside]), exits[outside]
        gains[outside] = gains[inside[0]] if len(firsts) == 1 else solve(onward @ gains)
        values[outside] = solve((earned - gains * time)[outside] + onward @ values)
    return Worth(gains, values)


def value_of(options: Options, worth: Worth) -> float:
    """From the start, and without the measure's constant part."""
    return float(options.start @ (worth.values if options.ends.any() else worth.gains))


class Advantages(NamedTuple):
    """By row: the two sums, each 0 if it is within its noise."""

    of_gain: np.ndarray
    of_value: np.ndarray


def advantages(options: Options, worth: Worth) -> Advantages:
    """Each difference is taken before it is weighed, so that a large common part cancels."""
    nodes = np.repeat(np.arange(len(options.start)), np.diff(options.firsts))
    entries, rows = options.exits.tocoo(), len(nodes)
    own = nodes[entries.row]

    def onward(each: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        terms = entries.data * (each[entries.col] - each[own])
        rounding = entries.data * np.abs(each[own]) * 1e-3
        return np.bincount(entries.row, terms, rows), np.bincount(
            entries.row, np.abs(terms) + rounding, rows
        )

    (of_gain, gain_size), (of_value, size) = onward(worth.gains), onward(worth.values)
    for term in (
        options.earned,
        -worth.gains[nodes] * options.time,
        -options.ends * worth.values[nodes],
    ):
        of_value, size = of_value + term, size + np.abs(term)
    noise = max(_NOISE, options.error)
    of_gain[np.abs(of_gain) <= 1e3 * noise * gain_size] = 0
    of_value[np.abs(of_value) <= noise * size] = 0
    return Advantages(of_gain, of_value)


def _best_rows(options: Options, merits: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each node, its first row of the highest merit, and that merit."""
    best = np.maximum.reduceat(merits, options.firsts[:-1])
    is_best = merits == np.repeat(best, np.diff(options.firsts))
    rows = np.where(is_best, np.arange(len(merits)), len(merits))
    return np.minimum.reduceat(rows, options.firsts[:-1]), best


def best_rows(options: Options) -> tuple[np.ndarray, Worth, Advantages]:
    """The policy that earns most, from the first options on."""
    policy, seen = options.firsts[:-1].copy(), set()
    leaving = options.exits.sum(axis=1) + options.ends
    scale = np.where(leaving > 0, leaving, 1)
    with progress_bar("Improving the policy") as show:
        for round_ in range(_MOST_ROUNDS):
            worth = evaluated(options, policy, options.earned)
            found = advantages(options, worth)
            found.of_gain[policy] = found.of_value[policy] = 0
            rows, merits = _best_rows(options, found.of_gain / scale)
            if not (merits > 0).any():
                level = np.where(found.of_gain < 0, -np.inf, found.of_value / scale)
                rows, merits = _best_rows(options, level)
            seen.add(hash(policy.tobytes()))
            better = np.where(merits > 0, rows, policy)
            if hash(better.tobytes()) in seen:  # the same, or a circle among options that tie
                return policy, worth, found
            policy = better
            show(round_, round_ + 1)
    raise ConvergenceError(f"the policy had not settled after {_MOST_ROUNDS:,} rounds")
