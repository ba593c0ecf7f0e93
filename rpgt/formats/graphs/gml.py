"""GML, as igraph, networkx, yEd and Gephi write it.

networkx's reader is not used, since it takes the number 2e-05 for 2 and an attribute `e` of -5.
"""

import html
import re
from typing import Any

from rpgt.core import limits
from rpgt.core.errors import ModelError, quoted
from rpgt.formats.documents import too_deep
from rpgt.formats.graphs.drawing import Attributes, Drawing, Edge, present

_TOKEN = re.compile(r'"[^"]*"|#.*|[\[\]"]|[^\s\[\]"#]+')
_KEY = re.compile(r"[^\W\d]\w*")
_NUMBER = re.compile(r"(?i)[-+]?(?:(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?|inf|nan)")
_LIST_START = "_networkx_list_start"  # marks a list of one

Section = dict[str, list[Any]]  # a key may come many times


def read_gml(text: str) -> Drawing:
    """The first graph. Its nodes are named by their labels if those all differ, else by id."""
    graphs = _sections(_parsed(text), "graph")
    if not graphs:
        raise ModelError("it holds no graph")
    graph = graphs[0]
    nodes, edges = ([*map(_attributes, _sections(graph, key))] for key in ("node", "edge"))
    drawing = Drawing(_attributes(graph))
    drawing.note_other_graphs(len(graphs))
    directed = drawing.attributes.pop("directed", 0) not in (0, "0", "false")
    drawing.attributes.pop("multigraph", None)
    ids = [str(_taken(node, "id")) for node in nodes]
    if len(set(ids)) < len(ids):
        raise ModelError("two nodes have the same id")
    by_label = len({str(node["label"]) for node in nodes if "label" in node}) == len(nodes)
    names = {}
    for identifier, node in zip(ids, nodes, strict=True):
        name = names[identifier] = str(node.pop("label")) if by_label else identifier
        drawing.nodes[name] = node
        if node.pop("isGroup", 0):
            drawing.groups.add(name)
    for edge in edges:
        ends = [str(_taken(edge, end)) for end in ("source", "target")]
        if strange := [end for end in ends if end not in names]:
            raise ModelError(f"an edge names the node {quoted(strange[0])}, which is not there")
        drawing.edges.append(_edge(names[ends[0]], names[ends[1]], edge, directed))
    return drawing


def _parsed(text: str) -> Section:
    """The file is a list of keys, each followed by a value or by another such list in brackets."""
    open_sections: list[Section] = [{}]
    key = None
    for match in _TOKEN.finditer(text):
        if (token := match[0]).startswith("#"):
            continue
        if key is None and token == "]" and len(open_sections) > 1:
            open_sections.pop()
        elif key is None and _KEY.fullmatch(token):
            key = token
        elif key is None or token in ("]", '"'):
            line = text.count("\n", 0, match.start()) + 1
            raise ModelError(f"line {line}: {quoted(token)} is out of place")
        else:
            value = {} if token == "[" else _value(token)
            open_sections[-1].setdefault(key, []).append(value)
            key = None
            if isinstance(value, dict):
                open_sections.append(value)
                if len(open_sections) > limits.NESTING:
                    raise too_deep()
    if key is not None or len(open_sections) > 1:
        raise ModelError("it breaks off before its end")
    return open_sections[0]


def _value(token: str) -> Any:
    if token.startswith('"'):
        return "" if token in ('"[]"', '"()"') else html.unescape(token[1:-1])
    if re.fullmatch(r"[-+]?\d{1,200}", token):
        return int(token)
    return float(token) if _NUMBER.fullmatch(token) else token


def _sections(parent: Section, key: str) -> list[Section]:
    found = parent.pop(key, [])
    if not all(isinstance(each, dict) for each in found):
        raise ModelError(f"each {key} must be followed by square brackets")
    return found


def _attributes(section: Section) -> Attributes:
    """A key that comes several times has a list."""
    attributes = {}
    for key, given in section.items():
        values = [_attributes(each) if isinstance(each, dict) else each for each in given]
        several = [each for each in values if each != _LIST_START]
        attributes[key] = values[0] if len(values) == 1 else several
    return present(attributes)


def _taken(attributes: Attributes, key: str) -> Any:
    if key not in attributes:
        raise ModelError(f"a node or an edge has no {key}")
    return attributes.pop(key)


def _edge(source: str, target: str, attributes: Attributes, directed: bool) -> Edge:
    """Its `graphics` may put the arrowheads elsewhere, and Gephi gives each edge a `directed`."""
    for structure in ("id", "key"):
        attributes.pop(structure, None)
    directed = attributes.pop("directed", directed) not in (0, "0", "false")
    edge = Edge(source, target, attributes, forward=directed, directed=directed)
    if isinstance(graphics := attributes.get("graphics"), dict):
        if graphics.keys() & {"sourceArrow", "targetArrow"}:
            edge.forward = graphics.get("targetArrow", "none") != "none"
            edge.backward = graphics.get("sourceArrow", "none") != "none"
        elif graphics.get("arrow") in ("first", "last", "both"):
            edge.forward, edge.backward = graphics["arrow"] != "first", graphics["arrow"] != "last"
    if isinstance(shown := attributes.get("LabelGraphics"), dict) and "text" in shown:
        attributes.setdefault("label", shown["text"])
    return edge
