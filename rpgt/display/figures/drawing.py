"""`draw`: the transition diagram, laid out by Graphviz in the field's conventions."""

import dataclasses
import itertools
import math
import re
import textwrap
from collections.abc import Hashable, Iterable, Mapping, Sequence
from functools import cached_property
from html import escape
from typing import Any

import networkx as nx

from rpgt.core import limits
from rpgt.core.boundary import public
from rpgt.core.errors import LimitError, ModelError, unknown
from rpgt.core.extras import require
from rpgt.core.reachability import reachable
from rpgt.display.blocks import PICTURE_HEIGHT, TEXT_WIDTH
from rpgt.display.figures.arrows import part_arrowheads, route_arrows, struck_labels
from rpgt.display.text import printable
from rpgt.formats.state_names import indices_of
from rpgt.formats.text_files import FilePath, replacing, suffix_of
from rpgt.model.decisions.choices import is_never_made
from rpgt.model.definition import Model, State, Transition
from rpgt.model.system import model_of
from rpgt.model.values import Values
from rpgt.numerics.expression import ONE, normal_name
from rpgt.regeneration.process import regenerative_states
from rpgt.regeneration.without_numbers import with_stand_ins

PICTURE_TYPES = (".svg", ".pdf", ".png")
_FONT = "Times"
_KINDS = {
    "up": {"shape": "ellipse", "fillcolor": "white"},
    "reduced": {"shape": "hexagon", "fillcolor": "white"},
    "down, not failed": {"shape": "box", "fillcolor": "white", "style": "filled,rounded"},
    "failed": {"shape": "box", "fillcolor": "gray88"},
}
_DIRECTIONS = ("TB", "LR")
_LABEL_SIZE, _KEY_LETTER, _PAD = 13, 6.2, 6  # in points
_INDEX = re.compile(rb'(baseline-shift="sub"[^<>]* font-size=)"[\d.]+"')
_READABLE = 8  # points
_GAPS_IN_PRINT = ((0.28, 0.3), (0.2, 0.5), (0.25, 0.9))  # inches, within a rank and between ranks
_FREELY_RANKED = 20  # states
_NEAREST = 130  # points between the two states whose `pos` are closest

Policy = Mapping[Hashable, str]


class Drawing:
    """Shows inline in a notebook. `source` is its DOT text, which leaves out the legend."""

    label_size, largest_scale = _LABEL_SIZE, 0.8  # in print, no larger than the text

    def __init__(
        self, source: str, legend: Sequence[dict[str, Any]] = (), pinned: bool = False
    ) -> None:
        self.source, self._legend, self._pinned = source, legend, pinned
        self._crowding, self._struck = 0.0, 0

    @cached_property
    def _laid_out(self) -> str:
        """With every position fixed, and the legend in a row below."""
        graph = require("pygraphviz", "figures").AGraph(string=self.source)
        graph.layout("neato" if self._pinned else "dot")
        if self._pinned:
            route_arrows(graph)
        else:
            self._crowding, self._struck = part_arrowheads(graph), struck_labels(graph)
        left, bottom, right, top = map(float, graph.graph_attr["bb"].split(","))
        widths = [
            _KEY_LETTER * len(each["label"]) + (50 if each["shape"] == "hexagon" else 32)
            for each in self._legend
        ]
        start = x = (left + right - sum(widths)) / 2
        for index, (keys, width) in enumerate(zip(self._legend, widths, strict=True)):
            graph.add_node(
                f"key{index}",
                pos=f"{x + width / 2},{bottom - 28}",
                width=(width - 14) / 72,
                height=0.3,
                fixedsize="true",
                fontsize=_LABEL_SIZE,
                **keys,
            )
            x += width
        if self._legend:
            graph.graph_attr["bb"] = f"{min(left, start)},{bottom - 42},{max(right, x)},{top}"
        return str(graph.string())

    @property
    def size(self) -> tuple[float, float]:
        """In points."""
        left, bottom, right, top = map(
            float, re.findall(r'bb="([^"]*)"', self._laid_out)[0].split(",")
        )
        return right - left + 2 * _PAD, top - bottom + 2 * _PAD

    def centres(self) -> dict[str, tuple[float, ...]]:
        """Of each node, in points, with y upward."""
        graph = require("pygraphviz", "figures").AGraph(string=self._laid_out)
        return {str(n): tuple(map(float, n.attr["pos"].rstrip("!").split(","))) for n in graph}

    @property
    def points_in_print(self) -> float:
        """The size of the labels when the drawing fills the room that a page has for it."""
        width, height = self.size
        return self.label_size * min(
            TEXT_WIDTH / width, PICTURE_HEIGHT / height, self.largest_scale
        )

    def merit_in_print(self) -> tuple[float, ...]:
        """First letters that can be read, then labels and arrows that keep apart, then size."""
        points = self.points_in_print
        apart = -self._struck, -round(self._crowding / 10)
        return min(points, _READABLE), *apart, points, -self.size[1]

    def to_bytes(self, kind: str) -> bytes:
        """As svg, pdf or png."""
        graph = require("pygraphviz", "figures").AGraph(string=self._laid_out)
        if kind == "png":
            graph.graph_attr["dpi"] = 300 if max(self.size) < 1500 else 100
        data = bytes(graph.draw(format=kind, prog="nop2"))
        # Graphviz lowers an index in SVG, but leaves it as large as its letter.
        return _INDEX.sub(rb'\1"10.00"', data) if kind == "svg" else data

    def save(self, path: FilePath) -> None:
        """As .svg, .pdf, .png or .dot."""
        kind = suffix_of(path, (*PICTURE_TYPES, ".dot"))[1:]
        with replacing(path) as temporary:
            temporary.write_bytes(self.source.encode() if kind == "dot" else self.to_bytes(kind))

    def _repr_svg_(self) -> str:
        return self.to_bytes("svg").decode()


@public
def draw(
    system: Any,
    path: FilePath | None = None,
    *,
    highlight: Iterable[Hashable] | Any = (),
    legend: bool = True,
    direction: str = "TB",
) -> Drawing:
    """The diagram: ellipses are up, hexagons reduced, grey boxes failed; a dot marks regeneration.

    Args:
        system: a model; or the result of `best_policy`, whose options are then bold.
        path: also save it there, as .svg, .pdf, .png or .dot.
        highlight: a circuit or path, as its states.
        direction: `TB` lays it out from top to bottom, `LR` from left to right.

    >>> drawing = rpgt.draw(rpgt.example("series_with_standby"), highlight=(0, 2, 4, 5, 0))
    >>> drawing.to_bytes("pdf")[:4]
    b'%PDF'
    """
    if direction not in _DIRECTIONS:
        raise ModelError(unknown("direction", direction, _DIRECTIONS))
    policy = getattr(system, "policy", None)
    model = system.model if policy else model_of(system, in_symbols=True, with_choices=True)
    route = getattr(highlight, "states", highlight)
    drawing = _drawn(model, direction, route, legend=legend, policy=policy)
    if path is not None:
        drawing.save(path)
    return drawing


def for_print(
    model: Model, indexed: bool = True, labelled: bool = True, policy: Policy | None = None
) -> Drawing:
    """With few remarks, in the best of several layouts."""
    indices = indices_of(state.name for state in model.states) if indexed else None
    if not labelled:
        states = tuple(state._replace(label="") for state in model.states)
        model = dataclasses.replace(model, states=states)
    tried = _GAPS_IN_PRINT if len(model.states) <= _FREELY_RANKED else _GAPS_IN_PRINT[:1]
    layouts = itertools.product(_DIRECTIONS, tried)
    drawings = (
        _drawn(model, direction, indices=indices, gaps=gaps, policy=policy)
        for direction, gaps in layouts
    )
    return max(drawings, key=Drawing.merit_in_print)


def _drawn(
    model: Model,
    direction: str,
    highlight: Iterable[Hashable] = (),
    legend: bool = True,
    indices: list[str] | None = None,
    gaps: tuple[float, float] | None = None,
    policy: Policy | None = None,
) -> Drawing:
    """The DOT text of the states and the transitions, and the keys of the legend.

    With `gaps` it is for print, and has fewer remarks.
    """
    brief = gaps is not None
    if len(model.states) > limits.DRAWN_STATES or len(model.transitions) > 3 * limits.DRAWN_STATES:
        raise LimitError(
            f"a drawing stops at {limits.DRAWN_STATES} states and {3 * limits.DRAWN_STATES} "
            "transitions"
        )
    values = Values(with_stand_ins(model))
    regenerative, carrying = regenerative_states(values)
    marked, places = highlighted(model, highlight, carrying), _places(model)
    kinds = [kind_of(state, values) for state in values.model.states]
    spacing = (
        {"splines": "curved", "inputscale": 72}
        if places
        else {"rankdir": direction, "nodesep": 0.4, "ranksep": 0.4 if direction == "TB" else 0.6}
    )
    if gaps and not places:
        spacing |= {"nodesep": gaps[0], "ranksep": gaps[1]}
    lines = [
        dot_statement("graph", pad=_PAD / 72, margin=0, **spacing),
        dot_statement(
            "node",
            fontname=_FONT,
            fontsize=14,
            style="filled",
            margin="0.06,0.04",
            width=0.75,
            height=0.55,
        ),
        dot_statement(
            "edge", fontname=_FONT, fontsize=_LABEL_SIZE, arrowsize=0.7, len=_NEAREST / 72
        ),
        dot_statement(
            "start",
            shape="none",
            label="start",
            fontsize=_LABEL_SIZE,
            style="",
            height=0.2,
            width=0.4,
        ),
    ]
    for number, share in model.starts.items():
        label = f"< {_symbols(str(share))}>" if model.states[number].start else ""
        lines.append(dot_statement(f"start -> s{number}", label=label, len=0.9))
    heavy = {end for number in marked for end in model.transitions[number][:2]}
    for number, state in enumerate(model.states):
        label = _state_label(
            state, indices and indices[number], number in regenerative, brief, kinds[number]
        )
        lines.append(
            dot_statement(
                f"s{number}",
                id=f"s{number}",
                label=f"<{label}>",
                penwidth=2.6 if number in heavy else 1,
                **_KINDS[kinds[number]],
                **places.get(number, {}),
            )
        )
    free = _not_leading_on(model) if len(model.states) > _FREELY_RANKED else set()
    for number, transition in enumerate(model.transitions):
        if is_never_made(transition) and not transition.choice:
            continue
        is_open = policy is not None and transition.source in model.options and transition.choice
        is_best = (
            is_open and policy and policy[model.states[transition.source].name] == transition.choice
        )
        # Level with its state, a self-loop's label and head would lie across the other arrows.
        raised = transition.source == transition.target and direction == "TB" and not places
        lift = "<br/> <br/> " if raised else ""
        lines.append(
            dot_statement(
                f"s{transition.source} -> s{transition.target}",
                id=f"t{number}",
                label=f"< {_arrow_label(transition, brief)}  {lift}>",
                penwidth=2.6 if number in marked or is_best else 1,
                **({"color": "gray60", "fontcolor": "gray45"} if is_open and not is_best else {}),
                style="dashed" if number in carrying else "solid",
                **({"constraint": "false"} if number in free else {}),
                **({"tailport": "e", "headport": "ne"} if raised else {}),
            )
        )
    keys = [{"label": kind, **_KINDS[kind]} for kind in _KINDS if kind in kinds]
    notes = ["• regenerative", *(["dashed: a time runs on"] if carrying else [])]
    notes += ["bold: the best option"] if policy else []
    notes += [f"{c}: {model.written_clocks[c,]}" for c in model.in_order(model.everywhere)]
    keys += [{"label": note, "shape": "none", "fillcolor": "white"} for note in notes]
    source = "digraph diagram {\n" + "".join(f"  {line};\n" for line in lines) + "}\n"
    return Drawing(source, keys if legend else [], pinned=bool(places))


def _not_leading_on(model: Model) -> set[int]:
    """The transitions that lead no further from the start.

    Left to itself, Graphviz would string a large diagram out in one long line, and slowly.
    """
    graph = nx.DiGraph(each[:2] for each in model.transitions)
    graph.add_nodes_from(model.starts)
    depth = {
        s: k for k, layer in enumerate(nx.bfs_layers(graph, list(model.starts))) for s in layer
    }
    return {
        number
        for number, each in enumerate(model.transitions)
        if each.source in depth and depth[each.target] <= depth[each.source]
    }


def scale_of_places(model: Model) -> float:
    """The points in a unit of `pos`, which leave room for the labels."""
    given = {state.pos for state in model.states if state.pos}
    gaps = [math.dist(*pair) for pair in itertools.combinations(given, 2)] or [1]
    return _NEAREST / max(min(gaps), max(gaps) / 30)


def _places(model: Model) -> dict[int, dict[str, str]]:
    """The states that have a `pos`, pinned there."""
    given = {number: state.pos for number, state in enumerate(model.states) if state.pos}
    scale = scale_of_places(model)
    return {
        number: {"pos": f"{scale * x:.1f},{scale * y:.1f}!"} for number, (x, y) in given.items()
    }


def _state_label(state: State, index: Any, regenerative: bool, brief: bool, kind: str) -> str:
    """Its name or Sᵢ, a dot if it is regenerative, and remarks in smaller type."""
    number = re.fullmatch(r"[Ss]?(\d+)", index or normal_name(str(state.name)))
    if index := number[1] if number else index:
        label = f"<i>S</i><sub>{index}</sub>"
    else:
        label = f"<b>{dot_text(str(state.name))}</b>"
    remarks = [*map(dot_text, _wrapped(state.label, 12 if brief else 22))]
    if state.paused:
        remarks.append(f"{_symbols(', '.join(state.paused))} paused")
    if kind == "reduced" and not brief:
        remarks.append(f"<i>f</i> = {_symbols(str(state.capacity))}")
    size = 12 if brief else 11
    room_for_index = '<br/><font point-size="4"> </font>' if index and remarks else ""
    return (
        label
        + (" •" if regenerative else "")
        + room_for_index
        + "".join(f'<br/><font point-size="{size}">{line}</font>' for line in remarks)
    )


def _symbols(text: str) -> str:
    """A formula with its letters in italics and its indices lowered."""

    def typeset(name: str) -> str:
        match = re.fullmatch(r"([^\W\d_])(?:_?(\d+)|_(\w+))?", normal_name(name))
        if not match:  # a word, whose index is lowered as in the equations
            word, _, index = name.partition("_")
            return f"{word}<sub>{index}</sub>" if word and index else dot_text(name)
        index = match[2] or match[3]
        # In italics a and α are all but the same, and so are v and ν.
        letter = match[1] if match[1] in "av" else f"<i>{match[1]}</i>"
        return letter + (f"<sub>{index}</sub>" if index else "")

    parts = re.split(
        r"((?<![\w.])[^\W\d⁰¹²³⁴-⁹][^\W⁰¹²³⁴-⁹]*)",
        text.replace("**", "^").replace("*", "·").replace(" - ", " − "),
    )
    return "".join(
        typeset(part) if k % 2 else escape(part).replace("]", "&#93;")
        for k, part in enumerate(parts)
    )


def kind_of(state: State, values: Values) -> str:
    if state.failed:
        return "failed"
    if not state.up:
        return "down, not failed"
    return "reduced" if state.capacity is not ONE and values(state.capacity) < 1 else "up"


def dot_statement(subject: str, **attributes: object) -> str:
    texts = ((key, str(value)) for key, value in attributes.items())
    return (
        f"{subject} ["
        + ", ".join(f"{k}={v}" if v.startswith("<") else f'{k}="{v}"' for k, v in texts)
        + "]"
    )


def dot_text(text: str) -> str:
    """Users' text inside an HTML-like label, where a backslash would still start an escape."""
    legal = re.sub("[\ud800-\udfff\ufffe\uffff]", "?", printable(" ".join(text.split())))
    return escape(legal).replace("\\", "\\\\").replace("]", "&#93;") or " "


def _wrapped(label: str, width: int) -> list[str]:
    lines = label.split(", ") if len(label) > min(width, 16) else [label]
    return [part for line in lines for part in textwrap.wrap(line, width, break_long_words=False)]


def _arrow_label(transition: Transition, brief: bool) -> str:
    parts = [f"{transition.clock}(t)"] if transition.clock else []
    if transition.after:
        parts = [re.sub(r"\w+=", "", str(transition.after))]
    factors = [str(each) for each in (transition.rate, transition.prob) if each is not None]
    several = len(parts) + len(factors) > 1
    parts[:0] = [f"({each})" if several and re.search(r"[-+]", each) else each for each in factors]
    text = _symbols("·".join(parts))
    text = f"{dot_text(transition.choice)}: {text}" if transition.choice else text
    if brief:  # the paper's assumptions name the restarts
        return text
    if isinstance(transition.restart, tuple):
        return f"{text} (restart {', '.join(transition.restart)})"
    return text + (" (restart)" if transition.restart else "")


def highlighted(model: Model, states: Iterable[Hashable], carrying: set[int]) -> set[int]:
    """The transitions of a route. A step of the kernel may pass non-regenerative states."""

    def between(source: int, target: int) -> list[int]:
        return [n for n in model.leaving[source] if model.transitions[n].target == target]

    def carried_to(state: int) -> list[int]:
        return [model.transitions[n].target for n in model.leaving[state] if n in carrying]

    marked: set[int] = set()
    for source, target in itertools.pairwise([model.number(state) for state in states]):
        before = reachable([source], carried_to)
        last = next((state for state in before if between(state, target)), None)
        if last is None:
            names = (repr(model.states[end].name) for end in (source, target))
            raise ModelError(f"there is no transition {' → '.join(names)} to highlight")
        marked.update(between(last, target))
        while last != source:
            marked.add(min(carrying.intersection(between(before[last], last))))
            last = before[last]
    return marked
