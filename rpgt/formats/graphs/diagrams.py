"""From what a graph file draws to a model: nodes are states, and arrows are transitions."""

import re
from collections import Counter
from collections.abc import Collection
from typing import Any

from rpgt.core.errors import LimitError, ModelError, nearest, warn
from rpgt.formats.bare_diagrams import Options, add_states, by_label, settle_timing
from rpgt.formats.documents import Pairs, parse_yaml
from rpgt.formats.graphs.dot import read_dot
from rpgt.formats.graphs.drawing import Attributes, Drawing, Edge
from rpgt.formats.graphs.edge_values import (
    TIMING_KEYS,
    VALUE_NAMES,
    EdgeValues,
    has_value,
    shows_number,
)
from rpgt.formats.graphs.gml import read_gml
from rpgt.formats.graphs.graphml import read_graphml
from rpgt.formats.state_names import read_state
from rpgt.formats.tables.leftovers import warn_of_title
from rpgt.formats.text_files import FilePath, kind_of_file, read_text
from rpgt.model.description import LIKE_OTHER_WORDS, Description
from rpgt.model.keys import GRAPH_KEYS, STATE_KEYS, TRANSITION_KEYS
from rpgt.model.reading import Reading, counted, named, numbers_meant

GRAPH_FILES = {".graphml": read_graphml, ".gml": read_gml, ".dot": read_dot, ".gv": read_dot}
_SPELLINGS = {name: name for name in ("rate", "prob", *VALUE_NAMES)} | {"probability": "prob"}
_STORM_START = re.compile(r"\d+: .*\{(?:[^{}]*, *)?init(?:,[^{}]*)?\}.*")  # a node's label


def read_graph(path: FilePath, options: Options, reading: Reading) -> Description:
    """Nodes, edges and the graph may have our keys; an edge's weight or label is its rate."""
    kind, text = kind_of_file(path), read_text(path, options.encoding)
    try:
        drawing = GRAPH_FILES[kind](text)
    except ModelError as error:
        same = LimitError if isinstance(error, LimitError) else ModelError
        raise same(f"{path} cannot be read as {kind[1:].upper()}: {error}") from None
    for edge in drawing.edges:
        edge.attributes = _in_our_spelling(edge.attributes)
    _drop_hidden_edges(drawing)
    _drop_marks_and_groups(drawing, reading)
    description = Description(_model_keys(drawing, options, reading), [], [])
    _add_nodes(description, drawing, reading)
    sources = _add_edges(description, drawing, options, reading)
    settle_timing(description)
    time = str(description.attributes.get("time")).strip().lower()
    reading.say(f"{numbers_meant(time)} from {named(sources)}" if sources else "no arrows")
    reading.leave_out(*drawing.unused)
    if "up" not in description.attributes and not any("up" in k for _, k, _ in description.states):
        add_states(description, options.down, reading)
    elif options.down is not None:
        raise ModelError(f"{path} says itself which states are up, so it takes no down states")
    return description


def _in_our_spelling(attributes: Attributes) -> Attributes:
    """`Weight` as `weight`, and `probability` as `prob` where that is the only value."""
    spelt = dict(attributes)
    for key in attributes:
        ours = _SPELLINGS.get(key.lower(), key)
        if ours not in spelt and not (ours in TIMING_KEYS and spelt.keys() & TIMING_KEYS):
            spelt[ours] = spelt.pop(key)
    return spelt


def _drop_hidden_edges(drawing: Drawing) -> None:
    """An invisible edge is there for the layout, unless it has one of our own keys."""
    kept = []
    for edge in drawing.edges:
        if edge.visible:
            kept.append(edge)
        elif edge.attributes.keys() & TIMING_KEYS:
            warn(f"{edge} is invisible, but it has a rate, prob or clock, so it is a transition")
            kept.append(edge)
        elif shows_number(edge):
            warn(f"{edge} is invisible, so it is no transition, though its label is a number")
    if hidden := len(drawing.edges) - len(kept):
        drawing.unused.append(counted(hidden, "invisible edge"))
    drawing.edges = kept


def _drop_marks_and_groups(drawing: Drawing, reading: Reading) -> None:
    """Take out the frames, the captions, and the point whose arrow marks the initial state."""
    marks = {node for node in drawing.marks if "up" not in drawing.nodes[node]}
    if len(marks) == len(drawing.nodes):  # then that is only how states are drawn
        marks.clear()
    for edge in drawing.edges:
        if edge.target in marks and not (edge.forward or edge.backward):
            raise ModelError(f"{edge} ends in a branching point. Models with choices are not read.")
    ends = Counter(end for edge in drawing.edges for end in (edge.source, edge.target))
    starts = [
        edge
        for edge in drawing.edges
        if edge.source in marks and ends[edge.source] == 1 and not has_value(edge)
    ]
    if len(starts) == 1 and "initial" not in drawing.attributes:
        drawing.attributes["initial"] = starts[0].target
        drawing.edges.remove(starts[0])
        del drawing.nodes[starts[0].source]
        reading.say(f"the arrow from {named([starts[0].source])} marks the start")
    entered = {edge.target for edge in drawing.edges}
    for node in list(drawing.nodes):
        if node in marks and ends[node] and node not in entered:
            warn(f"the node {node!r} is drawn like a mark of the start, but is taken for a state")
        if node in drawing.groups and ends[node]:
            warn(f"the group {node!r} has arrows, so it is a state apart from those inside it")
        elif not ends[node] and (node in drawing.groups or node in marks):
            drawing.unused.append(f"the node {named([node])}")
            del drawing.nodes[node]


def _ours(given: Attributes, keys: Collection[str], reading: Reading) -> Attributes:
    """Our keys, with names that are listed by commas as a list. The rest are named as not used."""
    for name in (each for each in given if each not in keys and not reading.has_left_out(each)):
        near = nearest(name, sorted(set(keys) - LIKE_OTHER_WORDS - {"label", "name"}), 0.75)
        if near is not None and near not in given:
            warn(f"the attribute {name!r} is not used. Did you mean {near!r}?")
            reading.leave_out(named([name]))
        else:
            reading.leave_out_named("attribute", name)
    own = {key: each for key, each in given.items() if key in keys}
    for key in ("busy", "tags", "count"):
        if isinstance(own.get(key), str) and "," in own[key]:
            own[key] = own[key].split(",")
    return own


def _model_keys(drawing: Drawing, options: Options, reading: Reading) -> dict[str, Any]:
    attributes = _ours(drawing.attributes, (*GRAPH_KEYS, "up", "busy"), reading)
    for key in ("label", "title", "comment", "description", "name"):
        warn_of_title(str(drawing.attributes.get(key, "")), "the title")
    for key in ("parameters", "clocks", "measures", "notation"):
        if isinstance(attributes.get(key), str) and isinstance(
            pairs := parse_yaml(attributes[key]), Pairs
        ):
            attributes[key] = {name: value for name, value, _ in pairs}
    if options.time is not None:
        attributes["time"] = options.time
    return attributes


def _add_nodes(description: Description, drawing: Drawing, reading: Reading) -> None:
    """Add a state for each node, and settle which of them the file starts in."""
    attributes = description.attributes
    for node, given in drawing.nodes.items():
        if "name" in given and "label" not in given:  # as igraph calls it
            given["label"] = given.pop("name")
        description.states.append((read_state(node), _ours(given, STATE_KEYS, reading), ""))
    labels = {node: str(given.get("label")) for node, given in drawing.nodes.items()}
    starts = [node for node, label in labels.items() if _STORM_START.fullmatch(label[:500])]
    if len(starts) == 1:
        attributes.setdefault("initial", starts[0])
    if "initial" in attributes:
        attributes["initial"] = by_label(description, read_state(str(attributes["initial"])))


def _add_edges(
    description: Description, drawing: Drawing, options: Options, reading: Reading
) -> list[str]:
    """Add a transition for each arrowhead. Gives the attributes that the values are from."""
    parameters, clocks = (
        list(given) if isinstance(given := description.attributes.get(key), dict) else []
        for key in ("parameters", "clocks")
    )
    values = EdgeValues(drawing, [*parameters, *options.parameters], clocks)
    for edge in drawing.edges:
        directions = _directions(edge)
        others = {key: each for key, each in edge.attributes.items() if key not in VALUE_NAMES}
        keys = _ours(others, TRANSITION_KEYS, reading) | values.timing(edge)
        description.transitions += [(*ends, dict(keys), "") for ends in directions]
    written = {name for edge in drawing.edges for name in edge.attributes}
    passed_over = [name for name in VALUE_NAMES if name in written and name not in values.sources]
    reading.leave_out(*(f"the edges' {named([name])}" for name in passed_over))
    if turned := sum(edge.backward and not edge.forward for edge in drawing.edges):
        reading.say(f"{counted(turned, 'arrow')} drawn backwards")
    if double := sum(edge.backward and edge.forward for edge in drawing.edges):
        reading.say(f"{counted(double, 'arrow')} drawn both ways")
    return list(values.sources)


def _directions(edge: Edge) -> list[tuple[Any, Any]]:
    """The source and the target of each transition that an edge draws."""
    source, target = read_state(edge.source), read_state(edge.target)
    if not (edge.forward or edge.backward):
        if not edge.directed:
            raise ModelError(f"{edge} is undirected; transitions need directions")
        warn(f"{edge} has no arrowhead, and is taken to lead to {edge.target!r}")
    if edge.forward and edge.backward and source != target:
        return [(source, target), (target, source)]
    return [(target, source) if edge.backward else (source, target)]
