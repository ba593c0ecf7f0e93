"""Whether the curves may have waves or pulses that a Fourier series would blur unawares."""

import math
from typing import Any

import networkx as nx
import numpy as np

from rpgt.core.reachability import reachable
from rpgt.numerics.arithmetic import TINY
from rpgt.regeneration.overlap.refinement import Overlap
from rpgt.regeneration.overlap.standings import Standings
from rpgt.regeneration.process import Move, Process
from rpgt.time_dependent.columns import OVERLAP_TOLERANCE
from rpgt.time_dependent.overlap.age_lattice import AgeLattice
from rpgt.time_dependent.overlap.fourier import BAND, POINTS, inverted

_WAVES = 20  # cycles that the series can follow
_BLUR = 1.2  # the series feels a pulse up to this multiple of a time
_FADED = 1e-5


def may_have_waves(standings: Standings, times: np.ndarray) -> bool:
    """Whether a punctual clock makes a cycle or a pulse too quick for the series to see."""
    process, quick = standings.process, times.max() / _WAVES
    means = {clock: float(each.law.mean()) for clock, each in standings.laws.items()}
    moves = [
        (move, means.get(move.clock or "", 0 if process.held(node) else waited))
        for node, own in enumerate(process.moves)
        if (waited := 1 / max(sum(each.weight for each in own), TINY))
        for move in own
    ]
    punctual = {
        clock: mean for clock, mean in means.items() if _is_punctual(standings, clock, times)
    }
    for clock, mean in punctual.items():
        sharp = [m for m, time in moves if time < quick and (m.clock or time < mean / 3)]
        graph = nx.DiGraph(move[:2] for move in sharp)
        if any(m.clock == clock and nx.has_path(graph, m.target, m.source) for m in sharp):
            return True
        latest = times.max(where=times <= _WAVES * mean, initial=0)
        brief = min(quick, BAND * latest / _WAVES)
        if mean < _BLUR * latest and _starts_a_pulse(process, clock, means, set(punctual), brief):
            return True
    return False


def may_jump(standings: Standings, times: np.ndarray) -> bool:
    """Whether a punctual clock runs from the start, so that it ends at a sharp time."""
    first = {clock for node in standings.process.start for clock in standings.process.clocks[node]}
    return any(_is_punctual(standings, clock, times) for clock in first & set(standings.laws))


def _is_punctual(standings: Standings, clock: str, times: np.ndarray) -> bool:
    """A spread w, as a share of the mean, makes waves fade by exp(−2π²w²) in each cycle."""
    profile = standings.laws[clock]
    mean = float(profile.law.mean())
    spread = math.sqrt(-math.log(_FADED) / (2 * math.pi**2 * max(times.min() / mean, _WAVES)))
    around = profile.law.survival(mean * np.array([1 - spread, 1 + spread]))
    return bool(around[0] - around[1] >= 0.68 or profile.atoms)


def _starts_a_pulse(
    process: Process, clock: str, means: dict[str, float], punctual: set[str], brief: float
) -> bool:
    """Whether a clock starts at a sharp time and leads to a brief stay, as a yearly overhaul does.

    A stay may also be brief because another punctual clock, which runs on into it, is nearly due.
    """

    def is_brief(move: Move) -> bool:
        return (means.get(move.clock, math.inf) if move.clock else 1 / move.weight) < brief

    sharply = reachable(
        process.start,
        lambda i: (m.target for m in process.moves[i] if m.clock in punctual or is_brief(m)),
    )
    return any(clock in process.clocks[node] for node in sharply) and any(
        process.kept(move) & punctual or any(map(is_brief, process.moves[move.target]))
        for own in process.moves
        for move in own
        if move.clock == clock
    )


def waves_fade(overlap: Overlap, lattice: AgeLattice, start: Any) -> bool:
    """Whether the series, which cannot see them, agrees with the lattice at a late time."""
    slowest = max(each.law.mean() for each in overlap.regions.standings.laws.values())
    ends = {min(lattice.reach, share * _WAVES * slowest) for share in (1, 4)}
    for end in sorted(each for each in ends if each > 3 * slowest):
        probes = np.geomspace(0.7 * end, end, 50)
        series = inverted(overlap, lattice.columns, start, POINTS[1], probes)
        gaps = np.abs(series.values - lattice.solve(probes).values)[:, 0]
        if gaps[:, lattice.columns.worth.any(0)].max() < OVERLAP_TOLERANCE / 2:
            return True
    return False
