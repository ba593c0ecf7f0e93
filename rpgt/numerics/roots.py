"""Every zero of a curve within a range.

A scan brackets each change of sign, and Brent's method refines it. A dip of the scan towards zero
may hide a close pair of roots, or one that only touches, so its lowest point is sought too.

R. P. Brent, Algorithms for Minimization without Derivatives, Prentice-Hall, 1973, chapters 4 and 5.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from rpgt.numerics.arithmetic import TINY

Curve = Callable[[np.ndarray], np.ndarray]

SCAN = 1024  # points evenly spaced, and as many by ratios
_DECADES = 12  # below the top of a range that starts at 0
_SAME_POINT = 1e-11  # relative distance
_JUMP = 1e-3  # a "root" at which this share of the bracket's height is left is a jump or a pole
_HALVINGS = 100
_DIP = 0.9  # a point this much nearer to zero than a neighbour may be in a dip
_TOUCH = 1e-9  # of the height beside a dip


class Zeros(NamedTuple):
    """Where a curve is 0, and where it `jumps` across 0. A `flat` stretch of 0 has its ends."""

    roots: list[float]
    jumps: list[float]
    flat: list[tuple[float, float]]


def all_roots(curve: Curve, x: np.ndarray, y: np.ndarray) -> Zeros:
    """From a scan `x` and the curve's values there. The curve is NaN where it has no value."""
    x, y = x[~np.isnan(y)], y[~np.isnan(y)]
    size, sign = np.abs(y), np.sign(y)
    found = Zeros([], [], [])
    bounds = np.flatnonzero(np.diff(np.pad(y == 0, 1))).reshape(-1, 2).tolist()
    for first, end in bounds:
        if end - first == 1:
            found.roots.append(x[first])
        else:
            low = _edge(curve, x[first], x[max(first - 1, 0)])
            found.flat.append((low, _edge(curve, x[end - 1], x[min(end, len(x) - 1)])))
    for i in np.flatnonzero(sign[:-1] * sign[1:] < 0).tolist():
        _add_between(found, curve, x[i], x[i + 1])
    padded = np.pad(size, 1, mode="reflect")
    nearest, farthest = np.minimum(padded[:-2], padded[2:]), np.maximum(padded[:-2], padded[2:])
    for i in np.flatnonzero((size <= nearest) & (size < _DIP * farthest) & (size > 0)).tolist():
        around = [max(i - 1, 0), i, min(i + 1, len(x) - 1)]
        if (sign[around] == sign[i]).all():
            _add_dip(found, curve, x[around], y[around])
    roots = np.sort(found.roots)
    distinct = roots[np.diff(roots, prepend=-np.inf) > _SAME_POINT * np.abs(roots)]
    return found._replace(roots=distinct.tolist())


def _edge(curve: Curve, zero: float, other: float) -> float:
    """The last point towards `other` at which the curve is still 0."""
    for _ in range(_HALVINGS):
        if abs(other - zero) <= _SAME_POINT * abs(zero):
            break
        middle = (zero + other) / 2
        zero, other = (middle, other) if _at(middle, curve) == 0 else (zero, middle)
    return float(zero)


def scan(low: float, high: float, count: int = SCAN) -> np.ndarray:
    """Rates matter by their ratios, so the scan is also even on a logarithmic scale."""
    start = low if low > 0 else high / 10**_DECADES
    by_ratios = np.geomspace(start, high, count)[1:-1] if high > 0 else np.empty(0)
    x = np.unique(np.concatenate([np.linspace(low, high, count), by_ratios]))
    return x[np.diff(x, prepend=-np.inf) > _SAME_POINT * np.abs(x)]


def _at(x: float, curve: Curve) -> float:
    """The value at x; at an odd point, which has none, the value just beside it."""
    for place in (x, x * (1 + _SAME_POINT), x * (1 - _SAME_POINT)):
        if not math.isnan(value := float(curve(np.array([place]))[0])):
            break
    return value


def _add_between(found: Zeros, curve: Curve, low: float, high: float) -> None:
    """Add the root or the jump between two points of opposite signs."""
    from scipy.optimize import brentq

    ends = _at(low, curve), _at(high, curve)
    if np.sign(ends[0]) == np.sign(ends[1]):  # one end is a zero, but for rounding
        found.roots.append(low if abs(ends[0]) < abs(ends[1]) else high)
        return

    def filled(x: float) -> float:
        return ends[0] if math.isnan(value := _at(x, curve)) else value

    root = brentq(filled, low, high, xtol=TINY, rtol=4 * np.finfo(float).eps, maxiter=2000)
    is_root = abs(_at(root, curve)) <= _JUMP * max(map(abs, ends))
    (found.roots if is_root else found.jumps).append(root)


def _add_dip(found: Zeros, curve: Curve, x: np.ndarray, y: np.ndarray) -> None:
    """Add the roots among three points of one sign, whose middle one is nearest to zero."""
    from scipy.optimize import minimize_scalar

    sign, width = np.sign(y[1]), x[2] - x[0]
    dip = minimize_scalar(
        lambda u: sign * _at(x[0] + u * width, curve), bounds=(0, 1), options={"xatol": 1e-10}
    )
    place, touch = x[0] + dip.x * width, _TOUCH * np.abs(y).max()
    if dip.fun < -touch:
        _add_between(found, curve, x[0], place)
        _add_between(found, curve, place, x[2])
    elif min(dip.fun, abs(y[1])) <= touch:
        found.roots.append(place if dip.fun < abs(y[1]) else x[1])
