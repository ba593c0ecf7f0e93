"""The arrows between states whose places the author has fixed, and arrowheads that would merge.

Graphviz would lay opposite arrows on one line. Here each bows to its own left, with its label
outside the bow, and further if it would cross a state or run along another arrow. A label moves
along its arrow to where it is clear of the others.
A point is a complex number, in points.
"""

import itertools
import re
from collections import Counter
from typing import Any

import numpy as np

_BOW, _NEXT_BOW = 16, 44  # of an arrow that has an opposite, and more for each parallel one
_DETOURS = (0, 40, 70, 100, 140, -60, -100)
_HEAD, _LETTER, _LINE, _START, _LOOP = 7, 6.2, 15, 42, 24
_CROSSING = 45  # points for which two arrows that only cross may be near each other
_APART, _NUDGES = 9, 40  # points between arrowheads, and steps of a point to get there
_LABEL_PLACES = (0.5, 0.4, 0.6, 0.3, 0.7, 0.2, 0.8)  # along an arrow, the best first
_ALONG = np.linspace(0, 1, 401)


def _place(node: Any) -> complex:
    return complex(*map(float, node.attr["pos"].rstrip("!").split(",")))


def _text(point: complex) -> str:
    return f"{point.real:.1f},{point.imag:.1f}"


def _label_of(edge: Any) -> str:
    return re.sub(r"<[^<>]*>|&\w+", "", edge.attr["label"] or "")


def _inside(node: Any, points: np.ndarray, margin: float = 0) -> np.ndarray:
    offset = points - _place(node)
    x = np.abs(offset.real) / (36 * float(node.attr["width"]) + margin)
    y = np.abs(offset.imag) / (36 * float(node.attr["height"]) + margin)
    if node.attr["shape"] == "ellipse":
        return np.hypot(x, y) < 1
    return np.maximum(x + y / 2 if node.attr["shape"] == "hexagon" else x, y) < 1


def _curve(graph: Any, edge: Any, bow: float, laid: np.ndarray) -> np.ndarray:
    """A parabola from one state's centre to the other's. `laid` has points of earlier arrows."""
    start, end = map(_place, edge)
    left = 1j * (end - start) / abs(end - start)
    others = [node for node in graph.nodes() if node not in edge]
    best: tuple[tuple[int, int], np.ndarray] | None = None
    for detour in _DETOURS:
        curve = start + (end - start) * _ALONG + 4 * (bow + detour) * left * _ALONG * (1 - _ALONG)
        middle = curve[~_inside(edge[0], curve, _LINE) & ~_inside(edge[1], curve, _LINE)][::10]
        shared = (np.abs(middle[:, None] - laid) < _LINE).any(axis=1).sum() * abs(end - start) / 40
        crossed = sum(bool(_inside(node, curve, 8).any()) for node in others)
        faults = crossed, int(shared / _CROSSING)
        if best is None or faults < best[0]:
            best = faults, curve
        if not any(faults):
            break
    assert best is not None
    return best[1]


def _free_side(taken: list[complex]) -> complex:
    """The direction that is furthest from those taken. It is then taken too."""
    sides = -np.exp(-2j * np.pi * np.arange(16) / 16)
    gaps = np.abs(np.angle(sides[:, None] / np.array(taken or [1]))).min(axis=1)
    taken.append(sides[gaps.round(6).argmax()])
    return taken[-1]


def _loop(node: Any, side: complex) -> np.ndarray:
    ray = np.arange(300.0)
    length = ray[_inside(node, _place(node) + side * ray)].max() + _LOOP
    turn = np.pi * _ALONG
    return _place(node) + side * (length * np.sin(turn) + 12j * np.sin(2 * turn))


def _follow(edge: Any, curve: np.ndarray) -> list[complex]:
    """Lay an arrow along a curve. Gives the corners that it needs."""
    if len(curve) < 2 or len(shaft := curve[np.abs(curve - curve[-1]) > _HEAD]) < 2:
        return []
    # Graphviz takes cubic pieces; with repeated points they are short straight ones.
    points = np.repeat([*shaft[:-1:6], shaft[-1]], 3)[2:]
    edge.attr["pos"] = f"e,{_text(curve[-1])} " + " ".join(map(_text, points))
    return [*shaft[::20]]


def _set_label(edge: Any, curve: np.ndarray, taken: np.ndarray) -> np.ndarray:
    """Beside its arrow, where it is near the fewest points that are taken. Gives those it takes."""
    half, places = complex(_LETTER * len(_label_of(edge)), _LINE) / 2, []
    for side, share in itertools.product((1j, -1j), _LABEL_PLACES):
        way = np.gradient(curve)[index := int(share * len(curve))]
        out = side * way / abs(way)
        places.append(
            curve[index] + out * (abs(out.real) * half.real + abs(out.imag) * half.imag + 1)
        )
    gaps = np.array(places)[:, None] - taken
    is_near = (np.abs(gaps.real) < half.real + _APART) & (np.abs(gaps.imag) < half.imag + _APART)
    edge.attr["lp"] = _text(label := places[is_near.sum(axis=1).argmin()])
    return _points_of_box(label, half)


def _points_of_box(centre: complex, half: complex) -> np.ndarray:
    steps = np.linspace(-1, 1, 7)
    return (centre + half.real * steps + 1j * half.imag * steps[:, None]).ravel()


def route_arrows(graph: Any) -> None:
    """Set the path and the label's place of each arrow of a graph that is laid out."""
    start, seen = graph.get_node("start"), Counter[Any]()
    taken: dict[Any, list[complex]] = {node: [] for node in graph.nodes()}
    for source, target in graph.edges():
        if source != start and (way := _place(target) - _place(source)):
            taken[source].append(way)
            taken[target].append(-way)
    if len(first := graph.successors(start)) == 1:
        reach = 36 * float(first[0].attr["width"]) + _START
        start.attr["pos"] = _text(_place(first[0]) + reach * _free_side(taken[first[0]]))
    boxes = [
        _points_of_box(_place(n), 36 * complex(float(n.attr["width"]), float(n.attr["height"])))
        for n in graph.nodes()
    ]
    corners, curves = list[complex](), list[tuple[Any, np.ndarray]]()
    for edge in graph.edges():
        source, target = edge
        if _place(source) == _place(target):
            curve = _loop(source, _free_side(taken[source]))
        else:
            bow = _BOW * graph.has_edge(target, source) + _NEXT_BOW * seen[source, target]
            laid = np.concatenate([[], *(each[::6] for _, each in curves)])
            curve = _curve(graph, edge, bow, laid)
        seen[source, target] += 1
        if needed := _follow(
            edge, curve := curve[~_inside(source, curve) & ~_inside(target, curve)]
        ):
            corners += needed
            curves.append((edge, curve))
    for edge, curve in curves:
        others = (each[::6] for _, each in curves if each is not curve)
        boxes.append(_set_label(edge, curve, np.concatenate([*boxes, *others])))
    x, y = np.real(points := np.concatenate([corners, *boxes])), np.imag(points)
    graph.graph_attr["bb"] = f"{x.min()},{y.min()},{x.max()},{y.max()}"


def _on_outline(node: Any, direction: complex) -> complex:
    ray = _place(node) + direction / abs(direction) * np.arange(0, 300, 0.25)
    return complex(ray[_inside(node, ray, 0.5)][-1])


def part_arrowheads(graph: Any) -> float:
    """Slide heads that are too near along their state's outline, each to the side it comes from.

    Gives how far they went in all, which says how crowded the layout is.
    """
    distance = 0.0
    for node in graph.nodes():
        centre = _place(node)
        edges = [e for e in graph.in_edges(node) if (e.attr["pos"] or "").startswith("e,")]
        # Each path is its tip, and then the points of its shaft.
        paths = [
            [complex(*map(float, each.split(","))) for each in edge.attr["pos"][2:].split()]
            for edge in edges
        ]
        tips = [path[0] for path in paths]
        for _ in range(_NUDGES):
            pairs = itertools.combinations(range(len(tips)), 2)
            if not (near := [(i, j) for i, j in pairs if abs(tips[i] - tips[j]) < _APART]):
                break
            for i, j in near:
                side = 1 if np.angle((paths[i][-3] - centre) / (paths[j][-3] - centre)) > 0 else -1
                for k, turn in ((i, side), (j, -side)):
                    radius = tips[k] - centre
                    tips[k] = _on_outline(node, radius + 1j * turn * radius / abs(radius))
        for edge, (tip, *shaft), moved in zip(edges, paths, tips, strict=True):
            if moved != tip:
                distance += abs(moved - tip)
                shaft[-2:] = [point + moved - tip for point in shaft[-2:]]
                edge.attr["pos"] = f"e,{_text(moved)} " + " ".join(map(_text, shaft))
    return distance


def _path_of(edge: Any) -> np.ndarray:
    """Points along the cubic pieces of an arrow that is laid out."""
    pairs = (each.split(",") for each in edge.attr["pos"].split() if each[0] not in "es")
    points, t = np.array([complex(*map(float, each)) for each in pairs]), _ALONG[::10, None]
    a, b, c, d = points[:-1:3], points[1::3], points[2::3], points[3::3]
    return np.ravel((1 - t) ** 3 * a + 3 * t * (1 - t) * ((1 - t) * b + t * c) + t**3 * d)


def struck_labels(graph: Any) -> int:
    """How many labels have another arrow running through them."""
    edges = [each for each in graph.edges() if each.attr["pos"] and ";" not in each.attr["pos"]]
    paths, count = [*map(_path_of, edges)], 0
    for index, edge in enumerate(edges):
        if edge.attr.get("lp") and (others := paths[:index] + paths[index + 1 :]):
            away = np.concatenate(others) - complex(*map(float, edge.attr["lp"].split(",")))
            reach = _LETTER * len(_label_of(edge).strip()) / 3
            count += bool(np.any((abs(away.real) < reach) & (abs(away.imag) < _LINE / 2)))
    return count
