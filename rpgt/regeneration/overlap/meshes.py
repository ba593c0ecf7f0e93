"""The panels of age on which what follows a standing is taken for a polynomial.

Each panel has the Radau points, whose last is its older end. A clock only grows older, so that
point ties each panel to the next, however short the steps are beside the panel.
"""

import itertools
from collections.abc import Mapping
from functools import cache

import numpy as np
from numpy.polynomial import legendre

from rpgt.numerics.arithmetic import TINY
from rpgt.regeneration.overlap.standings import EXACT, Group, Standing, Standings

_INSIDE = 1e-9  # of a panel: its last point stays this far within, to be on the near side of a jump
_HIGHEST_ORDER = 3  # of the kinks that get an edge
_MOST_KINKS = 300
_SAME = 1e-11  # of the oldest age
_EARLY_MASS = 1e-2  # the first panel holds about this much of the law
_NARROWEST = 1e-5  # of a panel against its place, so that its last point can be told from its end

Meshes = dict[Group, np.ndarray]


@cache
def basis(points: int) -> tuple[np.ndarray, np.ndarray]:
    """The points on (−1, 1), and the matrix from values there to Legendre coefficients."""
    places = np.sort(legendre.legroots([0] * (points - 1) + [-1, 1]).real)
    places[-1] = 1 - 2 * _INSIDE
    return places, np.linalg.inv(legendre.legvander(places, points - 1))


def ages_at(edges: np.ndarray, points: int) -> np.ndarray:
    return edges[:-1, None] + np.diff(edges)[:, None] * (basis(points)[0] + 1) / 2


def first_meshes(standings: Standings) -> Meshes:
    """Coarse panels that follow each law, with an edge at every kink that can be foreseen."""
    laws = standings.laws
    groups = {group for standing in standings.ways for group in standing.groups}
    ends = {group: min(laws[clock].oldest - offset for clock, offset in group) for group in groups}
    meshes = {}
    for group, kinks in _kinks(standings, ends).items():
        edges = [0.0, *kinks, ends[group]]
        for clock, offset in group:
            law, own = laws[clock].law, laws[clock].edges
            if law.has_density and not laws[clock].kinks.get(laws[clock].end):
                edges += list(own[law.distribution(own) > _EARLY_MASS][:-1:2] - offset)
        meshes[group] = _distinct(np.clip(edges, 0, max(ends[group], TINY)))
    return meshes


def _distinct(edges: np.ndarray) -> np.ndarray:
    edges = np.unique(edges)
    kept = edges[np.append(np.diff(edges) > _SAME * edges[1:], True)]
    return kept if len(kept) > 1 else np.array([0, 1.0])


def _kinks(standings: Standings, ends: Mapping[Group, float]) -> dict[Group, dict[float, int]]:
    """The ages at which two events just coincide, with the order of the derivative that jumps.

    One event comes at a set age of the variable, and the other a set time after the standing.
    """
    laws, clocks = standings.laws, standings.process.clocks
    kinks: dict[Group, dict[float, int]] = {group: {} for group in ends}

    def note(group: Group, age: float, order: int) -> bool:
        known, age = kinks[group], float(f"{age:.12g}")
        is_new = _SAME * ends[group] < age <= ends[group] * (1 + _SAME) and order < known.get(
            age, _HIGHEST_ORDER + 1
        )
        if is_new := is_new and (age in known or len(known) < _MOST_KINKS):
            known[age] = order
        return is_new

    def events(standing: Standing, variable: int) -> dict[float, int]:
        """The values of a variable, or the times if it is EXACT, at which something has a kink."""
        found: dict[float, int] = {}
        later = {
            g
            for each in standings.ways[standing].exits.values()
            for _, to in each
            for g in to.groups
        }
        for clock, _, offset in (age for age in standing.ages if age.variable == variable):
            if variable != EXACT or clock in clocks[standing.node]:
                for own in (laws[clock].kinks, *(kinks[g] for g in later if g[0][0] == clock)):
                    for age, order in own.items():
                        found[age - offset] = min(order, found.get(age - offset, order))
        return found

    alike = {
        (
            s.ages,
            clocks[s.node],
            frozenset(to.ages for each in ways.exits.values() for _, to in each),
        ): s
        for s, ways in standings.ways.items()
        if s.groups
    }
    for _ in range(_MOST_KINKS):
        changed = False
        for standing in alike.values():
            times = [
                (0.0, 0),
                *((t, order) for t, order in events(standing, EXACT).items() if t > 0),
            ]
            for variable, group in enumerate(standing.groups):
                if len(kinks[group]) < _MOST_KINKS:
                    shifts = times if group[0][0] in clocks[standing.node] else times[:1]
                    for (time, first), (age, second) in itertools.product(
                        shifts, events(standing, variable).items()
                    ):
                        changed |= note(group, age - time, first + second)
        if not changed:
            break
    return kinks


def split(edges: np.ndarray, excess: np.ndarray) -> np.ndarray:
    """Cut each panel whose error is in excess, and twice over where that is large."""
    added = []
    for low, high, each in zip(edges, edges[1:], excess, strict=False):
        parts = 0 if each <= 1 or high - low < _NARROWEST * high else 2 if each < 300 else 3
        if parts and low == 0:
            added += [high / 4**part for part in range(1, parts)]
        elif parts:
            added += list(
                (np.geomspace if high > 3 * low else np.linspace)(low, high, parts + 1)[1:-1]
            )
    return np.unique([*edges, *added])
