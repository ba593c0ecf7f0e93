"""The arrows between states whose places the author has fixed, and arrowheads that would merge.

Graphviz would lay opposite arrows on one line. Here each bows to its own left, with its label
outside the bow, and further if it would cross a state. A point is a complex number, in points.
"""

import itertools
import re
from collections import Counter
from typing import Any

import numpy as np

_BOW, _NEXT_BOW = 16, 44  # of an arrow that has an opposite, and more for each parallel one
_DETOURS = (0, 40, 70, 100, 140, -60, -100)
_HEAD, _LETTER, _LINE, _START, _LOOP = 7, 6.2, 15, 42, 24
_APART, _NUDGES = 9, 40  # points between arrowheads, and steps of a point to get there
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


def _curve(graph: Any, edge: Any, bow: float) -> np.ndarray:
    """A parabola from the centre of one state to that of the other."""
    start, end = map(_place, edge)
    left = 1j * (end - start) / abs(end - start)
    others = [node for node in graph.nodes() if node not in edge]
    curves = [
        start + (end - start) * _ALONG + 4 * (bow + each) * left * _ALONG * (1 - _ALONG)
        for each in _DETOURS
    ]
    return min(curves, key=lambda each: sum(_inside(node, each, 8).any() for node in others))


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
    """Lay an arrow along a curve, with its label to the left. Gives the corners that they need."""
    if len(curve) < 2 or len(shaft := curve[np.abs(curve - curve[-1]) > _HEAD]) < 2:
        return []
    # Graphviz takes cubic pieces; with repeated points they are short straight ones.
    points = np.repeat([*shaft[:-1:6], shaft[-1]], 3)[2:]
    edge.attr["pos"] = f"e,{_text(curve[-1])} " + " ".join(map(_text, points))
    middle, way = curve[len(curve) // 2], np.gradient(curve)[len(curve) // 2]
    left = 1j * way / abs(way)
    half = complex(_LETTER * len(_label_of(edge)), _LINE) / 2
    label = middle + left * (abs(left.real) * half.real + abs(left.imag) * half.imag + 1)
    edge.attr["lp"] = _text(label)
    return [*shaft[::20], label - half, label + half]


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
    corners = []
    for node in graph.nodes():
        half = 36 * complex(float(node.attr["width"]), float(node.attr["height"]))
        corners += [_place(node) - half, _place(node) + half]
    for edge in graph.edges():
        source, target = edge
        if _place(source) == _place(target):
            curve = _loop(source, _free_side(taken[source]))
        else:
            bow = _BOW * graph.has_edge(target, source) + _NEXT_BOW * seen[source, target]
            curve = _curve(graph, edge, bow)
        seen[source, target] += 1
        corners += _follow(edge, curve[~_inside(source, curve) & ~_inside(target, curve)])
    x, y = np.real(corners), np.imag(corners)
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
