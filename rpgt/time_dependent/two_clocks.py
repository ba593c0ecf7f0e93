"""The measures over time where two clocks overlap.

Where the laws have corners, the ages are followed on a lattice (`age_lattice`), as far as that is
affordable. Otherwise the chain on the points of age gives Laplace transforms, whatever the scales
of the laws. They are inverted by a Fourier series, whose terms fade out smoothly so that it
converges fast wherever the curve is smooth.

H. Dubner and J. Abate, "Numerical inversion of Laplace transforms by relating them to the finite
Fourier cosine transform", Journal of the ACM 15(1), 1968, 115-123.
"""

import itertools
import math
from contextlib import suppress
from typing import Any

import networkx as nx
import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from rpgt.core.errors import LimitError, ModelError
from rpgt.numerics.arithmetic import TINY
from rpgt.regeneration.overlap.refinement import Overlap, overlap_of
from rpgt.regeneration.overlap.rows import AgeRows
from rpgt.regeneration.overlap.standings import FAILED, Standings
from rpgt.regeneration.process import Process
from rpgt.time_dependent.age_lattice import AgeLattice, NoRepeatError
from rpgt.time_dependent.calendars.places import NoCalendarError
from rpgt.time_dependent.calendars.solution import by_calendar
from rpgt.time_dependent.columns import ALIVE, FAILING, OVERLAP_TOLERANCE, Columns, Solved
from rpgt.time_dependent.one_period import first_density

_BAND = 3  # the ratio of the times that one series serves
_TERMS, _FEWER_TERMS = 96, 72
_DAMPING = 11.0  # over the half-period; exp(−22) of the curve wraps round
_POINTS = 4, 6  # in a panel of age, for the check and for the answer
_MOST_POINTS = 3000
_LEAST_ERROR = 1e-6  # relative
_WAVES = 20  # cycles that the series can follow
_BLUR = 1.2  # the series feels a pulse up to this multiple of a time
_FADED = 1e-5


def under_overlap(process: Process, columns: Columns, stop: bool, times: np.ndarray) -> Solved:
    """The columns at these rising times: by the lattice while it reaches, then by transforms."""
    if max(len(process.held(node)) for node in range(len(process.names))) > 2:
        raise ModelError(
            "over time, at most two general clocks may overlap. Use simulate(times=...)."
        )
    with suppress(NoCalendarError):
        return by_calendar(process, columns, stop, times)
    overlap = overlap_of(process, stop)  # it refuses a tie, and finds the panels of age
    found = Solved(*np.zeros((2, len(times), 2, columns.worth.shape[1])))
    lattice = AgeLattice(overlap.regions, columns)
    start = sum(
        share * columns.worth[s.node]
        for s, share in overlap.regions.standings.start.items()
        if s != FAILED
    )
    early = times <= lattice.reach * bool(lattice.corners)  # without corners the series is better
    waves = not early.all() and _may_have_waves(overlap.regions.standings, times[~early])
    if waves and not _waves_fade(overlap, lattice, start):
        with suppress(NoRepeatError):
            if lattice.reach:
                return lattice.solve(times)
        reach = f" after t = {lattice.reach:.3g}" if lattice.reach else ""
        raise LimitError(
            f"with these overlapping clocks the curves keep waves that cannot be followed{reach}. "
            "Use simulate(times=...)."
        )
    if times[early].any():
        found.values[early], found.errors[early] = lattice.solve(times[early])
    found.values[times == 0, 0] = start + np.zeros(columns.worth.shape[1])
    found.values[times == 0, 0, FAILING] = sum(
        share * first_density(process, node)
        for node, share in process.start.items()
        if stop and not process.failed(node)
    )
    pending = ~early & (times > 0)
    while pending.any():
        last = times[pending].max()
        band = pending & (times > last / _BAND)
        rough, fine = (
            _inverted(overlap, columns, start, points, times[band]) for points in _POINTS
        )
        found.values[band], found.errors[band] = (
            fine.values,
            fine.errors + np.abs(fine.values - rough.values),
        )
        pending &= ~band
    return found


def _may_have_waves(standings: Standings, times: np.ndarray) -> bool:
    """Whether a punctual clock makes a cycle or a pulse too quick for the series to see."""
    process, quick = standings.process, times.max() / _WAVES
    means = {clock: float(each.law.mean()) for clock, each in standings.laws.items()}
    moves = [
        (move, means.get(move.clock or "", 0 if process.held(node) else waited))
        for node, own in enumerate(process.moves)
        if (waited := 1 / max(sum(each.weight for each in own), TINY))
        for move in own
    ]
    for clock, mean in means.items():
        # A spread w, as a share of the mean, makes waves fade by exp(−2π²w²) in each cycle.
        spread = math.sqrt(-math.log(_FADED) / (2 * math.pi**2 * max(times.min() / mean, _WAVES)))
        around = standings.laws[clock].law.survival(mean * np.array([1 - spread, 1 + spread]))
        if around[0] - around[1] < 0.68 and not standings.laws[clock].atoms:
            continue
        if quick <= mean < _BLUR * times.max() and _starts_a_pulse(process, clock, means, quick):
            return True
        sharp = [m for m, time in moves if time < quick and (m.clock or time < mean / 3)]
        graph = nx.DiGraph(move[:2] for move in sharp)
        if any(m.clock == clock and nx.has_path(graph, m.target, m.source) for m in sharp):
            return True
    return False


def _starts_a_pulse(process: Process, clock: str, means: dict[str, float], quick: float) -> bool:
    """Whether a clock that runs from the start leads to a brief stay, as a yearly overhaul does."""
    if not any(clock in process.clocks[node] for node in process.start):
        return False
    targets = {move.target for own in process.moves for move in own if move.clock == clock}
    return any(
        (means.get(move.clock, math.inf) if move.clock else 1 / move.weight) < quick
        for node in targets
        for move in process.moves[node]
    )


def _waves_fade(overlap: Overlap, lattice: AgeLattice, start: Any) -> bool:
    """Whether the series, which cannot see them, agrees with the lattice at a late time."""
    slowest = max(each.law.mean() for each in overlap.regions.standings.laws.values())
    ends = {min(lattice.reach, share * _WAVES * slowest) for share in (1, 4)}
    for end in sorted(each for each in ends if each > 3 * slowest):
        probes = np.geomspace(0.7 * end, end, 50)
        series = _inverted(overlap, lattice.columns, start, _POINTS[1], probes)
        gaps = np.abs(series.values - lattice.solve(probes).values)[:, 0]
        if gaps[:, lattice.columns.worth.any(0)].max() < OVERLAP_TOLERANCE / 2:
            return True
    return False


def _inverted(
    overlap: Overlap, columns: Columns, start: Any, points: int, times: np.ndarray
) -> Solved:
    """One band of times. The error is what fewer terms change."""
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
    waves = np.exp(np.outer(times, s)) / half_period

    def series(terms: int) -> np.ndarray:
        fading = np.exp(np.log(np.finfo(float).eps) * (np.arange(_TERMS) / terms) ** 6)
        return np.tensordot(waves * fading, transforms, 1).real

    values = series(_TERMS)
    errors = 3 * np.abs(values - series(_FEWER_TERMS)) + _LEAST_ERROR * np.abs(values)
    return Solved(values + np.stack([1 + 0 * times, times], 1)[..., None] * start, errors)
