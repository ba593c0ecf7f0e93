"""The panels of age on which what follows an aged node is taken for a polynomial.

Each panel has the Radau points, whose last is its older end. A clock only grows older, so that
point ties each panel to the next, however short the steps are beside the panel.
"""

import itertools
from collections.abc import Iterator, Mapping

import numpy as np

from rpgt.numerics.arithmetic import TINY
from rpgt.numerics.piecewise import Rule, radau
from rpgt.regeneration.overlap.aged_nodes import EXACT, AgedNode, AgedNodes, Group

_INSIDE = 1e-9  # of a panel: its last point stays this far within, to be on the near side of a jump
_HIGHEST_ORDER = 3  # of the kinks that get an edge
_MOST_KINKS, _MOST_KINKS_OF_TWO = 300, 8  # on a mesh, and where an aged node has two variables
_MOST_KINKS_IN_ALL = 3000
_SAME = 1e-11  # of the oldest age
_EARLY_MASS = 1e-2  # the first panel holds about this much of the law
_NARROWEST = 1e-5  # of a panel against its place, so that its last point can be told from its end

Kinks = dict[tuple[AgedNode, Group], dict[float, int]]  # each with its order
Meshes = dict[Group, np.ndarray]


def age_rule(points: int) -> Rule:
    return radau(points, last=1 - _INSIDE)


def first_meshes(aged_nodes: AgedNodes) -> Meshes:
    """Coarse panels that follow each law, with an edge at every kink that can be foreseen."""
    laws = aged_nodes.laws
    groups = {group for aged in aged_nodes.ways for group in aged.groups}
    ends = {group: min(laws[clock].oldest - offset for clock, offset in group) for group in groups}
    meshes = {}
    for group, kinks in _kinks(aged_nodes, ends).items():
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


def _kinks(aged_nodes: AgedNodes, ends: Mapping[Group, float]) -> dict[Group, list[float]]:
    """The ages at which what follows an aged node has a jump or a kink, the sharpest first."""
    kinks: Kinks = {(each, group): {} for each in aged_nodes.ways for group in each.groups}
    for _ in range(_MOST_KINKS):
        changed = False
        for (aged, group), known in reversed(kinks.items()):
            for exact, order in list(_coincidences(aged_nodes, kinks, aged, group)):
                age = float(f"{exact:.12g}")
                inside = _SAME < age / ends[group] < 1 - _SAME
                has_room = age in known or len(known) < _MOST_KINKS
                if inside and has_room and order < known.get(age, _HIGHEST_ORDER + 1):
                    known[age], changed = order, True
        if not changed or sum(map(len, kinks.values())) > _MOST_KINKS_IN_ALL:
            break
    ranked: dict[Group, set[tuple[int, float]]] = {group: set() for group in ends}
    for (_, group), known in kinks.items():
        ranked[group].update((order, -age) for age, order in known.items())
    most = (
        _MOST_KINKS if all(len(each.groups) < 2 for each in aged_nodes.ways) else _MOST_KINKS_OF_TWO
    )
    return {
        group: list(dict.fromkeys(-age for _, age in sorted(each)))[:most]
        for group, each in ranked.items()
    }


def _coincidences(
    aged_nodes: AgedNodes, kinks: Kinks, aged: AgedNode, group: Group
) -> Iterator[tuple[float, int]]:
    """The values of a variable at which two events just coincide, with the derivative that jumps.

    One event comes at a set age of the variable: a corner of its own laws, or a kink of the next
    aged node. The other comes a set time after this one. A density between them smooths the kink.
    """
    laws, running = aged_nodes.laws, aged_nodes.process.clocks[aged.node]
    exact = {c: offset for c, variable, offset in aged.ages if variable == EXACT and c in running}
    times = [
        (t - offset, order)
        for c, offset in exact.items()
        for t, order in laws[c].kinks.items()
        if t > offset
    ]
    own = [(age - offset, order) for c, offset in group for age, order in laws[c].kinks.items()]
    runs = group[0][0] in running
    for (age, order), (time, more) in itertools.product(
        own, [(0.0, 0), *times] if runs else [(0.0, 0)]
    ):
        yield age - time, order + more
    for trigger, exits in aged_nodes.ways[aged].exits.items():
        shifts = [(0.0, 1), *((time, max(order, 1)) for time, order in times)]
        if not runs or trigger.atom:
            shifts = (
                [(trigger.atom - exact[trigger.clock], 0)]
                if runs and trigger.clock in exact and trigger.atom
                else [(0.0, 0)]
            )
        for target in {target for _, target in exits}:
            for later in target.groups:
                clock, found = later[0][0], kinks[target, later].items()
                if clock in dict(group):
                    for (age, order), (time, more) in itertools.product(found, shifts):
                        yield age - dict(group)[clock] - time, order + more
                elif clock in exact and runs:
                    for (age, order), (time, more) in itertools.product(own, found):
                        yield age - time + exact[clock], order + more + (trigger.atom is None)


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
