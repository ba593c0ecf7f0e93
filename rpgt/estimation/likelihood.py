"""Maximum likelihood, for one set of records or for thousands of resamples at once.

Each unknown is moved on a scale with no bounds: the logarithm of a positive number, the logit of a
probability. A likelihood takes rows of such positions, and gives a value for each row.
"""

import itertools
from collections.abc import Callable, Mapping
from typing import Any, Literal, NamedTuple

import numpy as np
from scipy import optimize, special

from rpgt.core.errors import ModelError
from rpgt.laws.law import Law
from rpgt.numerics.arithmetic import FLOATS, TINY, Number

Kind = Literal["positive", "probability", "real"]
Likelihood = Callable[[np.ndarray], np.ndarray]

_DIFFERENCE = 1e-3  # the step of the derivatives
_FARTHEST = 40.0  # from the start
_LEAST_INFORMATION = 0.05  # below this, a 95% interval spans a factor of over 10⁷
_IMPOSSIBLE = -1e300


class Interval(NamedTuple):
    value: float
    low: float
    high: float


def check_confidence(confidence: float) -> float:
    """Gives the normal score of an interval's upper end."""
    if not 0 < confidence < 1:
        raise ModelError("the confidence must be between 0 and 1, as 0.95")
    return float(special.ndtri((1 + confidence) / 2))


def position_of(kind: Kind, value: Number) -> Number:
    return {"positive": np.log, "probability": special.logit, "real": np.asarray}[kind](value)


def value_at(kind: Kind, position: Number) -> Number:
    return {"positive": np.exp, "probability": special.expit, "real": np.asarray}[kind](position)


def values_at(kinds: Mapping[str, Kind], positions: np.ndarray) -> dict[str, np.ndarray]:
    """Each unknown's values, from positions whose last axis runs over the unknowns."""
    return {name: value_at(kind, positions[..., k]) for k, (name, kind) in enumerate(kinds.items())}


def bound(law: Law, values: Mapping[str, Number]) -> Law:
    return law.bind(lambda each: FLOATS.convert(FLOATS.evaluate(each, values)), FLOATS)


def logarithm(probability: Number) -> Number:
    """Finite at 0, so that a search can leave such a point; NaN below it."""
    return np.log(np.where(probability == 0, TINY, probability))


class Durations(NamedTuple):
    """Times that ended, times that were cut short, and the ages at which watching began."""

    ended: np.ndarray
    cut: np.ndarray
    entries: np.ndarray

    def terms(self, law: Law) -> list[np.ndarray]:
        """The log-likelihood of each, under a law whose arguments may be columns."""
        if law.discrete:
            ending = law.survival(self.ended - 1) - law.survival(self.ended)
        else:
            ending = law.density(self.ended)
        cut, entered = (law.survival(each) if each.size else each for each in self[1:])
        return [
            logarithm(ending),
            logarithm(cut),
            -np.log(np.where(entered > TINY**0.5, entered, np.nan)),
        ]


def derivatives(likelihood: Likelihood, rows: np.ndarray) -> tuple[np.ndarray, ...]:
    """At each row: the value, the gradient, and the information (minus the Hessian)."""
    size = rows.shape[1]
    steps, centre = _DIFFERENCE * np.eye(size), likelihood(rows)
    up, down = (np.stack([likelihood(rows + side * s) for s in steps], 1) for side in (1, -1))
    bends = up + down - 2 * centre[:, None]
    hessian = bends[..., None] * np.eye(size)
    for i, j in itertools.combinations(range(size), 2):
        both = sum(likelihood(rows + side * (steps[i] + steps[j])) for side in (1, -1))
        hessian[:, i, j] = hessian[:, j, i] = (both - 2 * centre - bends[:, i] - bends[:, j]) / 2
    return centre, (up - down) / (2 * _DIFFERENCE), -hessian / _DIFFERENCE**2


def climb(likelihood: Likelihood, rows: np.ndarray, tolerance: float) -> tuple[np.ndarray, ...]:
    """Newton's method from each row. Gives the tops, and whether each was reached."""
    for _ in range(40):
        height, gradient, information = map(np.nan_to_num, derivatives(likelihood, rows))
        sizes, axes = np.linalg.eigh(information)
        along = np.einsum("rij,ri->rj", axes, gradient) / np.maximum(np.abs(sizes), 1e-3)
        step = np.einsum("rij,rj->ri", axes, along)
        length = np.abs(step).max(1)
        step /= np.maximum(length / 3, 1)[:, None]
        for _ in range(12):
            if not (worse := ~(likelihood(rows + step) >= height) & (length > tolerance)).any():
                break
            step[worse] /= 3
        rows = rows + step * ~worse[:, None]
        if np.mean((length > tolerance) & ~worse) < 1e-3:
            break
    return rows, length <= 10 * tolerance


class Maximum(NamedTuple):
    """`root` times its transpose is the covariance of the position."""

    position: np.ndarray
    root: np.ndarray
    height: float

    def intervals(self, kinds: Mapping[str, Kind], score: float) -> dict[str, Interval]:
        """Wald's intervals, on the scale without bounds."""
        half = score * np.linalg.norm(self.root, axis=1)
        ends = values_at(kinds, self.position + np.outer([0, -1, 1], half))
        return {name: Interval(*map(float, each)) for name, each in ends.items()}


class FlatError(Exception):
    """The likelihood has no peak along some unknowns; the first of `along` is the chief one."""

    def __init__(self, along: list[int]) -> None:
        self.along = along


def maximum(likelihood: Likelihood, start: np.ndarray) -> Maximum:
    """By SciPy's search, and then by Newton's method in units of the standard errors."""

    def loss(position: np.ndarray) -> float:
        return -float(np.nan_to_num(likelihood(position[None])[0], nan=_IMPOSSIBLE))

    with np.errstate(all="ignore"):
        bounds = [(each - _FARTHEST, each + _FARTHEST) for each in start]
        size = max(abs(loss(start)), 1)
        found = optimize.minimize(lambda each: loss(each) / size, start, bounds=bounds).x
        position = climb(likelihood, found[None], 1e-6)[0][0]
        root = _inverse_root(derivatives(likelihood, position[None])[2][0])

        def standardised(rows: np.ndarray) -> np.ndarray:
            return likelihood(position + rows @ root.T)

        top, reached = climb(standardised, np.zeros((1, len(start))), 1e-4)
        height, _, information = derivatives(standardised, top)
    if not reached[0]:
        raise FlatError([int(np.linalg.norm(root, axis=1).argmax())])
    _inverse_root(np.linalg.inv(root).T @ information[0] @ np.linalg.inv(root))
    return Maximum(position + root @ top[0], root @ _inverse_root(information[0]), float(height[0]))


def _inverse_root(information: np.ndarray) -> np.ndarray:
    if not np.isfinite(information).all():
        raise FlatError([int(np.argmin(np.isfinite(information).sum(1)))])
    diagonal = np.diag(information)
    if diagonal.min() < _LEAST_INFORMATION:
        raise FlatError([int(diagonal.argmin())])
    # The differences err by about a millionth of each unknown's own information.
    sizes, axes = np.linalg.eigh(information - np.diag(2 * _DIFFERENCE**2 * diagonal))
    if sizes[0] < _LEAST_INFORMATION:
        weights = np.abs(axes[:, 0]).round(2)
        raise FlatError([k for k in np.argsort(weights, kind="stable")[::-1] if weights[k] > 0.05])
    sizes, axes = np.linalg.eigh(information)
    return axes / np.sqrt(sizes)


class Estimated:
    """What `uncertainty` needs of a fit or a calibration."""

    kinds: Mapping[str, Kind]
    peak: Maximum
    records: int  # the terms of its likelihood
    events: int  # the fewest on which any of its laws rests

    def likelihood(self, rows: np.ndarray, resample: Any = None) -> np.ndarray:
        raise NotImplementedError

    def resample(self, count: int, random: np.random.Generator) -> tuple[Any, bool]:
        """So many bootstrap samples, and whether they were drawn from the fitted law."""
        raise NotImplementedError
