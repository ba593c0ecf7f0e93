"""Approximate solvers, and the proof that their answer is right.

Pin one state. The balance equations of the others are Ax = b, where A⁻¹ has no negative entry. So
if some v has Av ≥ flow/2, and the residual of x is at most ρ·flow in every state, then the error of
x is at most 2ρv in every state. Such a v is the time that it takes to reach the pinned state: it is
huge for weakly coupled clusters, which is what a small change between iterations fails to show.

A is an M-matrix: A. Berman and R. J. Plemmons, Nonnegative Matrices in the Mathematical Sciences,
SIAM, 1994, chapter 6.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy import ndarray

from rpgt.core.errors import ConvergenceError
from rpgt.core.tasks import interruptible
from rpgt.engine.sparse.loops import compiled

TOLERANCE = 2e-10  # on each weight; a ratio of two sums of them is then right to twice this
_FLOOR = 1e-290  # of a flow, beside a largest of about 1
_RESOLVED = 1e-270  # a smaller flow is too near the floor to be known, and is given as 0
_EPSILON = float(np.finfo(float).eps)
_SPLITTER = 2.0**27 + 1  # parts a float into two halves whose products are exact
_FIRST_RESIDUAL = 1e-8  # enough to find the vector of the proof
_GAIN_OF_A_STEP = 1e-3  # the least by which a correction is to shrink the residual
_ATTEMPTS = 4
_MOST_SWEEPS, _PATIENCE = 20_000, 300  # in all, and without progress
_CYCLE, _SETBACKS = 6, 4  # sweeps between extrapolations, and how often those may fail to help
_SAMPLE = 600  # states that decide an extrapolation


class Equations:
    """Balance equations: what leaves each state, `total·x`, is what enters it, `inflow·x`."""

    def __init__(self, rates: Any, inflow: Any) -> None:
        self.rates, self.inflow = rates, inflow
        self.total = rates @ np.ones(rates.shape[0])
        self.terms = np.diff(inflow.indptr) + np.diff(rates.indptr) + 2
        self.root = 0

    def estimate(self, residual: float) -> ndarray:
        """Weights with about this relative residual, or as near as may be; sets the root."""
        raise NotImplementedError

    def solve(self, right: ndarray, allowed: ndarray) -> ndarray:
        """A v that is 0 at the root, with Av within `allowed` of `right` elsewhere."""
        raise NotImplementedError

    def apply(self, vector: ndarray) -> ndarray:
        return self.total * vector - self.inflow @ vector

    def flow(self, weights: ndarray) -> ndarray:
        return np.maximum(self.total * weights, _FLOOR)

    def certified(self) -> ndarray:
        """Weights that are proved right to `TOLERANCE`, or a `ConvergenceError`."""
        with np.errstate(all="ignore"):
            weights = self.estimate(_FIRST_RESIDUAL)
            if not weights.min() > -_FLOOR:
                raise _unproven()
            flow = self.flow(weights)
            times = self.solve(flow, flow / 4)
            surely = self.apply(times) - 2 * self.terms * _EPSILON * self.total * np.abs(times)
            surely[self.root] = np.inf
            if not np.all(surely > 0):
                raise _unproven()
            gain = np.max(times / np.maximum(weights, _RESOLVED / self.total))
            weights = self.estimate(TOLERANCE / gain / 4)
            # A correction is kept apart from the weights, since their sum would be rounded.
            correction, flow_now = np.zeros(len(weights)), self.total * weights
            residual, rounding = -self.apply(weights), self.terms * _EPSILON / 2 * flow_now
            for attempt in range(_ATTEMPTS):
                left = residual - self.apply(correction) if attempt > 1 else residual
                doubt = np.abs(left) + rounding
                if gain * np.max(doubt / surely) <= TOLERANCE:
                    return np.where(flow_now > _RESOLVED, weights + correction, 0)
                if attempt == 0:  # floats may be too coarse to show a residual this small
                    residual = _exact_residual(self.rates, weights)
                    rounding = (self.terms * _EPSILON) ** 2 * 8 * flow_now
                else:
                    share = min(TOLERANCE / gain / 4, _GAIN_OF_A_STEP * np.max(doubt / flow))
                    correction += self.solve(left, share * flow)
                    size = self.total * np.abs(correction) + self.inflow @ np.abs(correction)
                    rounding = rounding + self.terms * _EPSILON * size
        raise _unproven()


def _exact_residual(rates: Any, weights: ndarray) -> ndarray:
    """Inflow less outflow, as if in twice the digits of a float.

    Each flow is split into a rounded product and its error (Dekker). Its part on a grid coarse
    enough for the state is then summed without rounding, and the small remainders in plain floats.
    S. M. Rump, T. Ogita and S. Oishi, "Accurate floating-point summation part I: faithful
    rounding", SIAM Journal on Scientific Computing 31(1), 2008, 189-224.
    """

    def halves(values: ndarray) -> tuple[ndarray, ndarray]:
        high = _SPLITTER * values - (_SPLITTER * values - values)
        return high, values - high

    size = len(weights)
    sources = np.repeat(np.arange(size), np.diff(rates.indptr))
    flows = rates.data * weights[sources]
    (a, b), (c, d) = halves(rates.data), halves(weights[sources])
    errors = ((a * c - flows) + a * d + b * c) + b * d
    ends = ((1, rates.indices), (-1, sources))
    turnover = sum(np.bincount(states, np.abs(flows), size) for _, states in ends)
    grid = np.ldexp(2.0, np.frexp(turnover)[1])
    coarse, fine = np.zeros((2, size))
    for sign, states in ends:
        rounded = (grid[states] + flows) - grid[states]
        coarse += sign * np.bincount(states, rounded, size)
        fine += sign * np.bincount(states, (flows - rounded) + errors, size)
    return coarse + fine


def _unproven() -> ConvergenceError:
    return ConvergenceError(f"could not prove its answer right to {2 * TOLERANCE:.0e}")


class GaussSeidel(Equations):
    """Iterates on the unpinned equations, which settle as fast as the chain forgets its start."""

    def __init__(
        self, rates: Any, inflow: Any, relaxation: float, guess: ndarray | None = None
    ) -> None:
        super().__init__(rates, inflow)
        self.relaxation = relaxation
        self.setbacks_allowed = 0 if relaxation == 1 else _SETBACKS  # the plain way stays plain
        self.weights = 1 / self.total if guess is None else guess.copy()
        self.sweep = self._compiled_sweep() if compiled.in_use() else self._scipy_sweep()
        self.pinned = False
        self._history = np.empty((_CYCLE + 1, len(self.total)))

    def _compiled_sweep(self) -> Callable[[ndarray, ndarray], None]:
        inflow, scale, keep = self.inflow, self.relaxation / self.total, 1 - self.relaxation
        starts, sources = inflow.indptr.view(np.uint32), inflow.indices.view(np.uint32)
        return lambda vector, right: _sweep(
            starts, sources, inflow.data, scale, keep, vector, right
        )

    def _scipy_sweep(self) -> Callable[[ndarray, ndarray], None]:
        from scipy.sparse import diags_array, tril, triu

        lower = _factors(diags_array(self.total / self.relaxation) - tril(self.inflow), "NATURAL")
        upper = (triu(self.inflow) + diags_array(self.total / self.relaxation - self.total)).tocsr()

        def sweep(vector: ndarray, right: ndarray) -> None:
            vector[:] = lower.solve(upper @ vector + right)

        return sweep

    def _iterate(self, vector: ndarray, right: ndarray, small: Callable[[], ndarray]) -> None:
        """Until the last change is `small` in every state, or no longer falls."""
        history = self._history
        last, marker, marked, setbacks = np.inf, np.inf, 0, 0
        for done in range(0, _MOST_SWEEPS, _CYCLE):
            history[0] = vector
            for row in history[1:]:
                self.sweep(vector, right)
                row[:] = vector
            now = np.max(np.abs(vector - history[-2]) / (allowed := small()))
            if not 1 < now < np.inf:
                return
            if now < 0.8 * marker:
                marker, marked = now, done
            elif done - marked > _PATIENCE:
                return
            is_stuck = now > 0.99 * last
            last, setbacks = now, setbacks + is_stuck
            if setbacks < self.setbacks_allowed:
                vector[:] = _extrapolated(history, allowed)
            elif is_stuck:  # a periodic chain can go round for ever; a mean stops that
                vector[:] = (vector + history[-2]) / 2

    def estimate(self, residual: float) -> ndarray:
        weights, residual = self.weights, max(residual, 9 * _EPSILON)
        floor = _FLOOR / self.total
        self._iterate(weights, np.zeros(len(weights)), lambda: residual * (np.abs(weights) + floor))
        if not self.pinned:
            weights *= np.sign(weights.sum())  # over-relaxation may settle on a negative multiple
            self.root, self.pinned = int(np.argmax(weights * self.total)), True
            weights /= weights[self.root] * self.total[self.root]
        return weights

    def solve(self, right: ndarray, allowed: ndarray) -> ndarray:
        right = right.copy()
        right[self.root] -= right.sum()
        vector, change = np.zeros(len(right)), allowed / self.total
        self._iterate(vector, right, lambda: change)
        return vector - vector[self.root] / self.weights[self.root] * self.weights


def _extrapolated(history: ndarray, allowed: ndarray) -> ndarray:
    """The blend of these iterates whose changes cancel best: reduced rank extrapolation.

    D. A. Smith, W. F. Ford and A. Sidi, "Extrapolation methods for vector sequences", SIAM Review
    29(2), 1987, 199-233.
    """
    some = slice(None, None, len(allowed) // _SAMPLE | 1)
    changes = np.diff(history[:, some], axis=0) / allowed[some]
    if not np.isfinite(changes).all():
        return history[-1]
    shares = np.linalg.lstsq((changes[-1] - changes[:-1]).T, changes[-1], rcond=None)[0]
    return np.append(shares, 1 - shares.sum()) @ history[1:]


@compiled
def _sweep(
    starts: ndarray,
    sources: ndarray,
    rates: ndarray,
    scale: ndarray,
    keep: float,
    vector: ndarray,
    right: ndarray,
) -> None:
    """Set each state in turn from what now flows into it."""
    entry = starts[0]
    for state in range(len(vector)):
        inflow, end = right[state], starts[state + 1]
        while entry < end:  # rows are short, so a plain loop beats the unrolled one of a range
            inflow += rates[entry] * vector[sources[entry]]
            entry = np.uint32(entry + 1)
        vector[state] = inflow * scale[state] + keep * vector[state]


class SparseLU(Equations):
    """SciPy's direct solver. It subtracts, so it needs the proof as much as iteration does."""

    def __init__(self, rates: Any, inflow: Any, root: int) -> None:
        """Factorise with `root` pinned, and again with a likelier state if that was a rare one."""
        from scipy.sparse import diags_array

        super().__init__(rates, inflow)
        matrix = (diags_array(self.total) - inflow).tocsr()
        for _ in range(4):
            self.root, self.others = root, np.flatnonzero(np.arange(len(self.total)) != root)
            self.factors = _factors(matrix[self.others][:, self.others], "MMD_AT_PLUS_A")
            self.weights = np.zeros(len(self.total))
            self.weights[root] = 1 / self.total[root]
            with np.errstate(all="ignore"):
                self.weights += self.solve(inflow @ self.weights, self.weights)
                flow = np.nan_to_num(np.abs(self.weights) * self.total)
            if flow.max() < 30 and self.weights.min() >= 0:
                return
            root = int(flow.argmax())  # even a spoilt solution points to the likeliest state

    def estimate(self, residual: float) -> ndarray:
        return self.weights

    def solve(self, right: ndarray, allowed: ndarray) -> ndarray:
        vector = np.zeros(len(right))
        vector[self.others] = self.factors.solve(right[self.others])
        return vector


def _factors(matrix: Any, ordering: str) -> Any:
    from scipy.sparse.linalg import splu

    try:
        options = {"diag_pivot_thresh": 0, "options": {"SymmetricMode": True}}
        return interruptible(splu, matrix.tocsc(), ordering, **options)
    except (RuntimeError, MemoryError):
        raise _unproven() from None
