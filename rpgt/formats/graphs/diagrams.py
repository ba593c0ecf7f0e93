"""Diagrams drawn in other tools: GraphML, GML and DOT, each read by networkx."""

from collections.abc import Mapping
from typing import Any

import networkx as nx

from rpgt.core.errors import ModelError
from rpgt.core.extras import require
from rpgt.formats.bare_diagrams import Options, add_states, settle_timing
from rpgt.formats.documents import Pairs, parse_yaml
from rpgt.formats.state_names import read_state
from rpgt.formats.text_files import FilePath, kind_of_file, read_text
from rpgt.model.description import Description

GRAPH_FILES = (".graphml", ".gml", ".dot", ".gv")


def read_graph(path: FilePath, options: Options) -> Description:
    """Nodes, edges and the graph may have our keys; an edge's label or weight is its rate."""
    kind = kind_of_file(path)
    graph = _parsed(path, kind, read_text(path, options.encoding))
    if not graph.is_directed():
        raise ModelError(f"{path} holds an undirected graph; transitions need directions")
    attributes = _ours({**graph.graph.get("graph", {}), **graph.graph})
    for key in ("parameters", "clocks", "measures", "notation"):
        if isinstance(attributes.get(key), str) and isinstance(
            pairs := parse_yaml(attributes[key]), Pairs
        ):
            attributes[key] = {name: value for name, value, _ in pairs}
    if "initial" in attributes:
        attributes["initial"] = read_state(str(attributes["initial"]))
    if options.time is not None:
        attributes["time"] = options.time
    description = Description(attributes, [], [])
    for node, keys in graph.nodes(data=True):
        own = _ours({**graph.graph.get("node_default", {}), **keys})
        description.states.append((read_state(str(node)), own, ""))
    for *ends, keys in graph.edges(data=True):
        own = _timed(_ours({**graph.graph.get("edge_default", {}), **keys}), kind, attributes)
        source, target = (read_state(str(end)) for end in ends)
        description.transitions.append((source, target, own, ""))
    settle_timing(description)
    if not any("up" in keys for _, keys, _ in description.states):
        add_states(description, options.down)
    elif options.down is not None:
        raise ModelError(f"{path} says itself which states are up, so it takes no down states")
    return description


def _parsed(path: FilePath, kind: str, text: str) -> Any:
    """The graph, or the reader's complaint as our error."""
    if kind == ".graphml" and "<!ENTITY" in text:
        raise ModelError(f"{path} defines XML entities, which are not read")
    dot = require("pygraphviz", "figures") if kind in (".dot", ".gv") else None
    try:
        if dot:
            return _from_dot(dot.AGraph(string=text))
        if kind == ".graphml":
            return nx.parse_graphml(text, force_multigraph=True)
        graph = nx.parse_gml(text, label=None)
    except Exception as error:  # each reader has errors of its own
        raise ModelError(f"{path} cannot be read as {kind[1:].upper()}: {error}") from None
    labels = nx.get_node_attributes(graph, "label")
    if len(set(map(str, labels.values()))) < len(graph):
        return graph
    for _, keys in graph.nodes(data=True):
        del keys["label"]
    return nx.relabel_nodes(graph, labels)


def _from_dot(drawn: Any) -> Any:
    """networkx leaves out what a node or edge has by default."""
    graph = nx.nx_agraph.from_agraph(drawn, nx.MultiDiGraph if drawn.directed else nx.MultiGraph)
    graph.graph |= {"node_default": dict(drawn.node_attr), "edge_default": dict(drawn.edge_attr)}
    return graph


def _ours(keys: Mapping[str, Any]) -> dict[str, Any]:
    """Without gaps and Graphviz's default label, and with names listed by commas as a list."""
    own = {key: each for key, each in keys.items() if each == each and each not in ("", "\\N")}
    for key in ("busy", "tags", "count"):
        if isinstance(own.get(key), str) and "," in own[key]:
            own[key] = own[key].split(",")
    return own


def _timed(keys: dict[str, Any], kind: str, attributes: Mapping[str, Any]) -> dict[str, Any]:
    label, weight = keys.pop("label", None), keys.pop("weight", None)
    if keys.keys() & {"rate", "clock", "prob", "after"}:
        return keys
    if (clock := str(label).removesuffix("(t)")) in attributes.get("clocks", ()):
        return keys | {"clock": clock}
    # In DOT a weight is mostly for the layout.
    first, second = (label, weight) if kind in (".dot", ".gv") else (weight, label)
    return keys | {"weight": second if first is None else first}
