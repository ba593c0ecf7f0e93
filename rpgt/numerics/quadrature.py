"""Integrals over the time until the first of several clocks runs out.

For clocks with densities g_c and survival functions S_c, and a function f ≥ 0 with many entries:

    fired[c] = ∫ f(t) g_c(t) Π_{o ≠ c} S_o(t) dt        waited = ∫ f(t) Π S_c(t) dt

Gauss rules run on panels of log t, where a density that is infinite at 0 and a tail that spans
many decades are both smooth. A panel is halved until it is settled relative to every single entry,
however small. The last axis of a time holds the points of a sweep.

P. J. Davis and P. Rabinowitz, Methods of Numerical Integration, 2nd edition, Academic Press, 1984.
"""

import itertools
from collections.abc import Callable, Sequence
from functools import cache, reduce
from typing import ClassVar, NamedTuple, Protocol

import numpy as np

from rpgt.core.errors import ConvergenceError, listing
from rpgt.numerics.arithmetic import HUGE, TIE, TINY, MixedPointsError, Number
from rpgt.numerics.piecewise import gauss

_COARSE, _FINE = 10, 16  # nodes of the two rules
_TOLERANCE = 1e-11  # on the coarse rule; the fine one, which is kept, is far better
_NARROWEST, _WIDEST = 1e-7, 6.0  # of a panel, in log t
_MASS_TOLERANCE, _MEAN_TOLERANCE = 1e-9, 2e-8  # of the checks that nothing was missed
_START = 1e-17  # of the shortest time scale: nothing changes before then
_NEGLIGIBLE = 1e-280
_MOST_PANELS = 4000
_BATCH = 200_000  # values of the integrand at a time

# times (panels, nodes, points) -> values (panels, nodes, points, entries)
Integrand = Callable[[np.ndarray], np.ndarray]


class Duration(Protocol):
    """What the integrals need of a law."""

    fixed: ClassVar[bool]

    def mean(self) -> Number: ...
    def density(self, time: Number) -> Number: ...
    def survival(self, time: Number) -> Number: ...
    def distribution(self, time: Number) -> Number: ...
    def landmarks(self) -> Sequence[Number]: ...
    def corners(self) -> Sequence[Number]: ...
    def atoms(self) -> Sequence[tuple[Number, Number]]: ...


class Race(NamedTuple):
    fired: np.ndarray  # (clocks, points, entries)
    waited: np.ndarray  # (points, entries)
    edges: np.ndarray  # the settled panels of the first point


def race_integrals(laws: Sequence[Duration], integrand: Integrand, fastest: Number) -> Race:
    """Both integrals. `fastest` is the highest rate at which the integrand changes."""
    with np.errstate(all="ignore"):
        edges = _first_edges(laws, fastest)
        sums, settled = _refine(laws, integrand, edges)
        sums = sums + _ends(laws, integrand, edges[0])
    # The last entry integrates f = 1, so it shows any mass, or part of a mean, that was missed.
    if (
        not (np.abs(sums[:-1, :, -1].sum(0) - 1) < _MASS_TOLERANCE).all()
        or not np.isfinite(sums).all()
    ):
        raise _unsettled(laws, sums.shape[1])
    if len(laws) == 1 and not np.allclose(
        sums[-1, :, -1], laws[0].mean(), rtol=_MEAN_TOLERANCE, atol=0
    ):
        raise _unsettled(laws, sums.shape[1])
    return Race(sums[:-1, :, :-1], sums[-1, :, :-1], settled)


def race_weights(laws: Sequence[Duration], times: np.ndarray, narrow: Number = None) -> np.ndarray:
    """For each clock the density that it runs out first, then the probability that none has."""
    survivals = [law.survival(times) for law in laws]
    densities = [law.density(times) for law in laws]
    if narrow is not None:
        # Beside a pole of the density, rounding the time spoils it; the panel's mass is exact.
        mask, low, high = narrow
        for index, law in enumerate(laws):
            if not law.atoms():
                mean = (law.survival(low) - law.survival(high)) / (high - low)
                densities[index] = np.where(mask, mean, densities[index])
    weights = [
        reduce(np.multiply, survivals[:index] + survivals[index + 1 :], density)
        for index, density in enumerate(densities)
    ]
    return np.stack(np.broadcast_arrays(*weights, reduce(np.multiply, survivals)))


def as_atoms(law: Duration) -> tuple[np.ndarray, np.ndarray]:
    """Times and masses that stand for a law in the integral of any smooth function of log t."""
    with np.errstate(all="ignore"):
        settled = np.log(race_integrals([law], lambda time: np.ones((*time.shape, 1)), 0.0).edges)
        pieces = (
            np.linspace(low, high, int(high - low) + 2)[1:]
            for low, high in itertools.pairwise(settled)
        )
        edges = np.exp(np.concatenate([settled[:1], *pieces]))
        nodes, rule = (each[_COARSE:, 0] for each in _rules())
        widths = np.log(edges[1:] / edges[:-1])[:, None]
        times = edges[:-1, None] * np.exp(widths * nodes)
        masses = law.density(times) * times * widths * rule
    times, masses = np.append(edges[0], times), np.append(law.distribution(edges[0]), masses)
    return times[masses > 0], masses[masses > 0]


def density_moment(law: Duration, order: int) -> tuple[float, float]:
    """∫tⁿg(t)dt, and its error. Past the last landmark, the density goes on as a power of t.

    Its exponent is read off at two places, and the error is what that changes.
    """
    end = float(law.landmarks()[-1])
    unit = max(float(law.mean()), end / 10 ** (250 / order))  # so that no power overflows
    scaled = race_integrals([law], lambda time: (time[..., None] / unit) ** order, 0.0).fired
    with np.errstate(all="ignore"):
        near = float(np.exp(np.log(scaled.item()) + order * np.log(unit)))
        probes = end * np.array([1, 1 / 4, 1 / 16])
        logs = np.log(law.density(probes)) + (order + 1) * np.log(probes)  # for each unit of log t
        falls = np.diff(logs) / np.log(4)
        if end in law.corners() or np.exp(logs[0]) < _TOLERANCE**2 * near:
            return near, 0.0
        if np.ptp(falls) < _NARROWEST > falls[0]:
            return np.inf, 0.0
        tail, other = np.exp(logs[0]) / falls
    return (near + tail, abs(tail - other)) if falls.min() > 0 else (near, np.inf)


def others_lasting(laws: Sequence[Duration], index: int, time: Number) -> Number:
    """The probability that no other clock comes before this one's atom. A tie goes to the first."""
    before = (law.survival(time * (1 + 2 * TIE)) for law in laws[:index])
    after = (law.survival(time * (1 - 2 * TIE)) for law in laws[index + 1 :])
    return reduce(np.multiply, (*before, *after), 1.0)


def _unsettled(laws: Sequence[Duration], points: int) -> Exception:
    if points > 1:
        return MixedPointsError(np.arange(points) < points // 2)
    return ConvergenceError(
        f"the integrals of {listing(laws)} did not settle. Check the arguments, or use simulate."
    )


def _first_edges(laws: Sequence[Duration], fastest: Number) -> np.ndarray:
    """Panel edges, shared by all the points unless a corner of a law moves between them."""
    landmarks = [law.landmarks() for law in laws]
    marks = [f(mark) for each in landmarks for mark in each for f in (np.min, np.max)]
    typical = min(np.min(each[len(each) // 2]) for each in landmarks)
    start = max(_START * min(typical, 1 / max(np.max(fastest), TINY)), TINY)
    end = min(min(np.max(each[-1]) for each in landmarks), HUGE)
    logs = np.log(np.unique(np.clip([start, *marks, end], start, end)))
    pieces = [
        np.linspace(low, high, int((high - low) / _WIDEST) + 2)[:-1]
        for low, high in itertools.pairwise(logs)
    ]
    shared = [*np.exp(np.concatenate(pieces)), end]
    corners = [corner for law in laws for corner in law.corners()]
    last = reduce(
        np.minimum,
        [each[-1] for law, each in zip(laws, landmarks, strict=True) if law.corners()],
        end,
    )
    edges = np.stack(np.broadcast_arrays(*map(np.atleast_1d, shared + corners)))
    return np.sort(np.clip(edges, start, last), axis=0)


@cache
def _rules() -> tuple[np.ndarray, np.ndarray]:
    """The nodes of both rules on (0, 1), and their weights."""
    coarse, fine = gauss(_COARSE), gauss(_FINE)
    nodes, weights = np.append(coarse.points, fine.points), np.append(coarse.weights, fine.weights)
    return nodes[:, None], weights[:, None]


def _with_ones(values: np.ndarray) -> np.ndarray:
    return np.concatenate([values, np.ones_like(values[..., :1])], axis=-1)


def _panels(
    laws: Sequence[Duration], integrand: Integrand, low: np.ndarray, high: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The coarse and the fine integrals, each (panels, clocks + 1, points, entries + 1)."""
    nodes, rule = _rules()
    low, high = low[:, None], high[:, None]
    width = np.log1p((high - low) / low)
    times = low * np.exp(width * nodes)
    narrow = (width < _NARROWEST) & (width > 0)
    weights = race_weights(laws, times, (narrow, low, high) if narrow.any() else None)
    weights *= times * (width * rule)
    if not width.all():
        weights = np.where(width > 0, weights, 0)
    values = _with_ones(integrand(times))

    def apply(part: slice) -> np.ndarray:
        if values.shape[2] == 1:
            return weights[:, :, part].transpose(1, 0, 3, 2) @ values[:, None, part, 0]
        by_point = weights[:, :, part].transpose(1, 3, 0, 2) @ values[:, part].transpose(0, 2, 1, 3)
        return by_point.transpose(0, 2, 1, 3)

    return apply(slice(_COARSE)), apply(slice(_COARSE, None))


def _refine(
    laws: Sequence[Duration], integrand: Integrand, edges: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Halve each panel on which the two rules differ. Gives the sums and the final edges."""
    used = (edges[1:] > edges[:-1]).any(axis=1)
    low, high = edges[:-1][used], edges[1:][used]
    size = _panels(laws, integrand, low[:1], high[:1])[1].size
    batch = max(1, _BATCH // (size * _FINE))
    settled: Number = 0.0
    kept = [edges[:, 0]]
    panels = 0
    while len(low):
        parts = [
            _panels(laws, integrand, low[start : start + batch], high[start : start + batch])
            for start in range(0, len(low), batch)
        ]
        coarse, fine = (np.concatenate(part) for part in zip(*parts, strict=True))
        panels += len(low)
        if panels > _MOST_PANELS + len(edges):
            raise _unsettled(laws, fine.shape[2])
        allowed = _TOLERANCE * np.abs(settled + fine.sum(0)) + _NEGLIGIBLE
        split = (np.abs(fine - coarse) > allowed).any(axis=(1, 2, 3))
        split &= (high > low * (1 + _NARROWEST / 2)).any(axis=1)
        settled = settled + fine[~split].sum(0)
        middle = np.sqrt(low[split]) * np.sqrt(high[split])
        low, high = np.concatenate([low[split], middle]), np.concatenate([middle, high[split]])
        kept.append(middle[:, 0])
    return settled, np.unique(np.concatenate(kept))


def _ends(laws: Sequence[Duration], integrand: Integrand, start: np.ndarray) -> np.ndarray:
    """The mass before the first panel, and that of each atom."""

    def at(time: np.ndarray, masses: list[Number]) -> np.ndarray:
        column = np.stack(np.broadcast_arrays(*masses, time))[:-1, :, None]
        return column * _with_ones(integrand(time[None, None]))[0]

    result = at(start, [*(law.distribution(start) for law in laws), start])
    for index, law in enumerate(laws):
        for time, mass in law.atoms():
            time = np.broadcast_to(time, np.broadcast_shapes(np.shape(time), start.shape))
            masses: list[Number] = [0.0] * (len(laws) + 1)
            masses[index] = mass * others_lasting(laws, index, time)
            result = result + at(time, masses)
    return result
