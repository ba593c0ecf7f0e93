"""Every zero of a curve within a range.

A scan brackets each change of sign, and Brent's method refines it. A dip of the scan towards zero
may hide a close pair of roots, or one that only touches, so its lowest point is sought too.

R. P. Brent, Algorithms for Minimization without Derivatives, Prentice-Hall, 1973, chapters 4 and 5.
"""

from collections.abc import Callable

import numpy as np

Curve = Callable[[np.ndarray], np.ndarray]

_SCAN = 1024  # points evenly spaced, and as many by ratios
_DECADES = 12  # below the top of a range that starts at 0
_SAME_POINT = 1e-11  # relative distance
_JUMP = 1e-3  # a "root" at which this share of the bracket's height is left is a jump or a pole
_DIP = 0.9  # a point this much nearer to zero than a neighbour may be in a dip
_TOUCH = 1e-9  # of the height beside a dip


def all_roots(curve: Curve, low: float, high: float) -> list[float] | None:
    """The zeros in rising order; None if the curve is zero throughout."""
    x = _scan(low, high)
    y = curve(x)
    if not y.any():
        return None
    size, sign = np.abs(y), np.sign(y)
    roots = x[y == 0].tolist()
    for i in np.flatnonzero(sign[:-1] * sign[1:] < 0):
        roots += _between(curve, x[i], x[i + 1])
    padded = np.pad(size, 1, mode="reflect")
    nearest, farthest = np.minimum(padded[:-2], padded[2:]), np.maximum(padded[:-2], padded[2:])
    for i in np.flatnonzero((size <= nearest) & (size < _DIP * farthest) & (size > 0)).tolist():
        around = [max(i - 1, 0), i, min(i + 1, len(x) - 1)]
        if (sign[around] == sign[i]).all():
            roots += _in_dip(curve, x[around], y[around])
    roots.sort()
    return [
        float(root)
        for k, root in enumerate(roots)
        if not k or root - roots[k - 1] > _SAME_POINT * abs(root)
    ]


def _scan(low: float, high: float) -> np.ndarray:
    """Rates matter by their ratios, so the scan is also even on a logarithmic scale."""
    start = low if low > 0 else high / 10**_DECADES
    by_ratios = np.geomspace(start, high, _SCAN)[1:-1] if high > 0 else np.empty(0)
    x = np.unique(np.concatenate([np.linspace(low, high, _SCAN), by_ratios]))
    return x[np.diff(x, prepend=-np.inf) > _SAME_POINT * np.abs(x)]


def _at(x: float, curve: Curve) -> float:
    return float(curve(np.array([x]))[0])


def _between(curve: Curve, low: float, high: float) -> list[float]:
    from scipy.optimize import brentq

    ends = _at(low, curve), _at(high, curve)
    if ends[0] * ends[1] > 0:  # one end is a zero, but for rounding
        return [low if abs(ends[0]) < abs(ends[1]) else high]
    root = brentq(_at, low, high, (curve,), xtol=1e-300, rtol=1e-15, maxiter=2000)
    return [root] if abs(_at(root, curve)) <= _JUMP * max(map(abs, ends)) else []


def _in_dip(curve: Curve, x: np.ndarray, y: np.ndarray) -> list[float]:
    """The roots among three points of one sign, of which the middle one is nearest to zero."""
    from scipy.optimize import minimize_scalar

    sign, width = np.sign(y[1]), x[2] - x[0]
    dip = minimize_scalar(
        lambda u: sign * _at(x[0] + u * width, curve), bounds=(0, 1), options={"xatol": 1e-10}
    )
    place, touch = x[0] + dip.x * width, _TOUCH * np.abs(y).max()
    if dip.fun < -touch:
        return _between(curve, x[0], place) + _between(curve, place, x[2])
    if min(dip.fun, abs(y[1])) <= touch:
        return [place if dip.fun < abs(y[1]) else x[1]]
    return []
