"""DOT, which Graphviz itself parses."""

import html
import re
from collections.abc import Iterator, Mapping
from typing import Any

from rpgt.core import limits
from rpgt.core.errors import ModelError
from rpgt.core.extras import require
from rpgt.formats.documents import too_deep
from rpgt.formats.graphs.drawing import Attributes, Drawing, Edge, present

_TEXT_OR_COMMENT = r'"(?:[^"\\]++|\\.)*+"|/\*.*?(?:\*/|\Z)|//[^\n]*|^\#[^\n]*'
_TOKEN = re.compile(
    _TEXT_OR_COMMENT + r"|[{}<>]|(?<!-)->|(?<![\w.])(?P<number>-?[\d.]++[eE][-+]?\d+)\b",
    re.DOTALL | re.MULTILINE,
)
_MARKS = ("point", "none", "plain", "plaintext")
_NO_COLOUR = ("transparent", "invis", "none")


def read_dot(text: str) -> Drawing:
    """The first graph, with each arrow as Graphviz would draw it."""
    first, count = _first_graph(text)
    if not count:
        raise ModelError("it holds no graph, or one that lacks its closing brace")
    pygraphviz = require("pygraphviz", "figures")
    try:
        graph = pygraphviz.AGraph(string=first)
    except (ValueError, UnicodeError):
        raise ModelError(
            "Graphviz finds a mistake in it. A value that is not a word or a number needs quotes."
        ) from None
    name = {} if graph.name is None else {"name": graph.name}
    drawing = Drawing(name | _plain(graph.graph_attr), weight_is_for_layout=True)
    drawing.note_other_graphs(count)
    node_defaults, edge_defaults = dict(graph.node_attr), dict(graph.edge_attr)
    for node in graph.nodes():
        own = drawing.nodes[str(node)] = _plain(node_defaults | dict(node.attr))
        if own.get("shape") in _MARKS or "invis" in own.get("style", ""):
            drawing.marks.add(str(node))
    for edge in graph.edges():
        own = _plain(edge_defaults | dict(edge.attr))
        drawing.edges.append(_edge(str(edge[0]), str(edge[1]), own, graph.directed))
    if any(_plain(each.graph_attr).items() - drawing.attributes.items() for each in _parts(graph)):
        drawing.unused.append("the subgraphs' own attributes")
    return drawing


def _first_graph(text: str) -> tuple[str, int]:
    """Its text, with quotes round numbers such as 2e-05, which DOT lacks; and the graphs' count."""
    pieces, copied, ends = [], 0, []
    braces = angles = 0
    for token in _TOKEN.finditer(text):
        if token[0] in "<>":  # of an HTML-like label
            angles = max(angles + (1 if token[0] == "<" else -1), 0)
        elif token[0] in "{}" and not angles:
            braces += 1 if token[0] == "{" else -1
            if braces > limits.NESTING:
                raise too_deep()
            if not braces:
                ends.append(token.end())
        elif token["number"] and not angles and not ends:
            pieces += [text[copied : token.start()], f'"{token[0]}"']
            copied = token.end()
    return "".join([*pieces, text[copied:]]), len(ends)


def _parts(graph: Any) -> Iterator[Any]:
    for subgraph in graph.subgraphs():
        yield subgraph
        yield from _parts(subgraph)


def _plain(attributes: Mapping[str, str]) -> Attributes:
    """With each label as it is shown, and without the default one."""
    return present(
        {key: _shown(each) if key.endswith("label") else each for key, each in attributes.items()}
    )


def _shown(label: str) -> str:
    text = re.sub(r"(?i)<sup>([^<>]*)</sup>", r"^(\1)", label)
    text = re.sub(r"(?i)</?(?:sub|[biu]|font)(?: [^<>]*)?>", "", text)
    text = re.sub(r"(?i)\\[nlr](?![a-z]{2})|<br ?/?>", " ", text) if text != "\\N" else ""
    return html.unescape(text).strip()


def _edge(source: str, target: str, attributes: Attributes, directed: bool) -> Edge:
    """`dir` says which ends may have an arrowhead; `arrowhead` and `arrowtail` can take it away."""
    direction = attributes.pop("dir", "forward" if directed else "none")
    head, tail = (attributes.pop(end, "normal") != "none" for end in ("arrowhead", "arrowtail"))
    if direction not in ("forward", "back", "both", "none"):
        raise ModelError(f"dir is forward, back, both or none, not {direction!r}")
    invisible = "invis" in attributes.get("style", "") or (
        attributes.get("color") in _NO_COLOUR and "label" not in attributes
    )
    if invisible:
        attributes.pop("style", None)
    return Edge(
        source,
        target,
        attributes,
        forward=head and direction in ("forward", "both"),
        backward=tail and direction in ("back", "both"),
        directed=directed,
        visible=not invisible,
    )
