"""GraphML, with the labels, arrowheads and groups of yEd.

networkx's reader is not used, since it passes over nested graphs, arrowheads and some defaults.
"""

from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from rpgt.core import limits
from rpgt.core.errors import ModelError, quoted, warn
from rpgt.formats.documents import too_deep
from rpgt.formats.graphs.drawing import Attributes, Drawing, Edge, present

_PIECE = 2**16  # characters that are parsed before the depth is looked at


def read_graphml(text: str) -> Drawing:
    """The first graph, with the nodes and edges of all the graphs that are nested in it."""
    root = _parsed(text)
    keys, graphs = {key.get("id"): key for key in root.findall("key")}, root.findall("graph")
    if not graphs:
        raise ModelError("it holds no graph")
    if graphs[0].find(".//hyperedge") is not None:
        raise ModelError("a hyperedge is no transition")
    drawing = Drawing(_attributes(graphs[0], keys))
    drawing.note_other_graphs(len(graphs))
    for node in graphs[0].iter("node"):
        if (name := _required(node, "id")) in drawing.nodes:
            raise ModelError(f"two nodes have the id {quoted(name)}")
        drawing.nodes[name] = _attributes(node, keys)
        if node.find("graph") is not None:
            drawing.groups.add(name)
    for graph in graphs[0].iter("graph"):
        directed = graph.get("edgedefault", graphs[0].get("edgedefault")) == "directed"
        drawing.edges += [_edge(edge, keys, directed) for edge in graph.findall("edge")]
    for edge in drawing.edges:
        for end in (edge.source, edge.target):
            drawing.nodes.setdefault(end, {})
    return drawing


def _parsed(text: str) -> Element:
    """The tree, with no namespaces in its tags."""
    if "<!ENTITY" in text:
        raise ModelError("it defines XML entities, which are not read")
    parser: Any = ElementTree.XMLPullParser(("start", "end"))
    root, depth, text = Element(""), 0, text.lstrip()
    try:
        for start in range(0, len(text), _PIECE):
            parser.feed(text[start : start + _PIECE])
            for event, element in parser.read_events():
                root = root if depth else element
                depth += 1 if event == "start" else -1
                if depth > limits.NESTING:
                    raise too_deep()
                element.tag = element.tag.rpartition("}")[2]
        parser.close()
    except ElementTree.ParseError as error:
        raise ModelError(str(error)) from None
    return root


def _required(element: Element, name: str) -> str:
    if (value := element.get(name)) is None:
        raise ModelError(f"a node or an edge has no {name}")
    return value


def _attributes(element: Element, keys: dict[Any, Element]) -> Attributes:
    """The defaults for its kind of element, its own data, and the label that yEd shows."""
    attributes = {
        _name(key): _value(default, key)
        for key in keys.values()
        if key.get("for", "all") in (element.tag, "all")
        for default in key.findall("default")
    }
    for data in element.findall("data"):
        if (key := keys.get(data.get("key"))) is None:
            raise ModelError(f"the key {quoted(data.get('key'))} is not declared")
        attributes[_name(key)] = _value(data, key)
        labels = (each for each in data.iter() if each.tag in ("NodeLabel", "EdgeLabel"))
        if shown := [text for each in labels if (text := (each.text or "").strip())]:
            attributes["label"] = shown[0]
            if len(shown) > 1 and element.tag == "edge":
                warn(f"an edge has several labels, of which only {quoted(shown[0])} is read")
    return present(attributes)


def _name(key: Element) -> str:
    return key.get("attr.name") or key.get("yfiles.type") or key.get("id", "")


def _value(data: Element, key: Element) -> Any:
    """A number if it is declared as one and is one; else the text, for the model's checks."""
    text = (data.text or "").strip()
    if len(data):
        return "graphics"
    if key.get("attr.type") in ("int", "long", "float", "double") and not text.isdecimal():
        try:
            return float(text)
        except ValueError:
            return text
    return text


def _edge(element: Element, keys: dict[Any, Element], directed: bool) -> Edge:
    directed = element.get("directed", str(directed)).lower() in ("true", "1")
    source, target = _required(element, "source"), _required(element, "target")
    edge = Edge(source, target, _attributes(element, keys), forward=directed, directed=directed)
    if (arrows := element.find("data//Arrows")) is not None:
        edge.forward = arrows.get("target", "none") != "none"
        edge.backward = arrows.get("source", "none") != "none"
    return edge
