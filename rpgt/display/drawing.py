"""`draw`: the transition diagram, laid out by Graphviz in the field's conventions."""

import itertools
import re
import textwrap
from collections.abc import Hashable, Iterable
from html import escape
from typing import Any

from rpgt.core import limits
from rpgt.core.boundary import public
from rpgt.core.errors import LimitError, ModelError, require, unknown
from rpgt.core.reachability import reachable
from rpgt.display.text import printable
from rpgt.formats.text_files import FilePath, replacing, suffix_of
from rpgt.model.definition import Model, State, Transition
from rpgt.model.system import Diagram, model_of
from rpgt.model.values import Values
from rpgt.numerics.expression import ONE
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


class Drawing:
    """Shows inline in a notebook. `source` is its DOT text."""

    def __init__(self, source: str) -> None:
        self.source = source

    def to_bytes(self, kind: str) -> bytes:
        """As svg, pdf or png."""
        graph = require("pygraphviz", "figures").AGraph(string=self.source)
        if kind == "png":
            graph.graph_attr["dpi"] = 200
        return bytes(graph.draw(format=kind, prog="dot"))

    def save(self, path: FilePath) -> None:
        """As .svg, .pdf, .png or .dot."""
        kind = suffix_of(path, (*PICTURE_TYPES, ".dot"))[1:]
        with replacing(path) as temporary:
            temporary.write_bytes(self.source.encode() if kind == "dot" else self.to_bytes(kind))

    def _repr_svg_(self) -> str:
        return self.to_bytes("svg").decode()


@public
def draw(
    system: Diagram,
    path: FilePath | None = None,
    *,
    highlight: Iterable[Hashable] | Any = (),
    legend: bool = True,
    direction: str = "TB",
) -> Drawing:
    """The diagram: ellipses are up, hexagons reduced, grey boxes failed; a dot marks regeneration.

    Args:
        path: also save it there, as .svg, .pdf, .png or .dot.
        highlight: a circuit or path, as its states.
        direction: `TB` lays it out from top to bottom, `LR` from left to right.

    >>> drawing = rpgt.draw(rpgt.example("series_with_standby"), highlight=(0, 2, 4, 5, 0))
    >>> drawing.to_bytes("pdf")[:4]
    b'%PDF'
    """
    model = model_of(system, in_symbols=True)
    if len(model.states) > limits.DRAWN_STATES or len(model.transitions) > 3 * limits.DRAWN_STATES:
        raise LimitError(
            f"a drawing stops at {limits.DRAWN_STATES} states and {3 * limits.DRAWN_STATES} "
            "transitions"
        )
    if direction not in _DIRECTIONS:
        raise ModelError(unknown("direction", direction, _DIRECTIONS))
    values = Values(with_stand_ins(model))
    regenerative, carrying = regenerative_states(values)
    marked = _highlighted(model, getattr(highlight, "states", highlight), carrying)
    kinds = [_kind(state, values) for state in values.model.states]
    lines = [
        _statement(
            "graph",
            rankdir=direction,
            nodesep=0.45,
            ranksep=0.4,
            pad=0.1,
            margin=0,
            fontname=_FONT,
            fontsize=11,
        ),
        _statement(
            "node",
            fontname=_FONT,
            fontsize=13,
            style="filled",
            margin="0.08,0.04",
            width=0.65,
            height=0.45,
        ),
        _statement("edge", fontname=_FONT, fontsize=12, arrowsize=0.7),
        _statement("start", shape="none", label="start", fontsize=11, style="", height=0.2),
        *(
            _statement(f"start -> s{state}", label=f"< {_text(str(share))}>")
            if model.states[state].start
            else f"start -> s{state}"
            for state, share in model.starts.items()
        ),
    ]
    heavy = {end for number in marked for end in model.transitions[number][:2]}
    for number, state in enumerate(model.states):
        label = f"<b>{_text(str(state.name))}</b>" + (" •" if number in regenerative else "")
        remarks = _wrapped(state.label)
        if state.paused:
            remarks.append(f"{', '.join(state.paused)} paused")
        if kinds[number] == "reduced":
            remarks.append(f"f = {state.capacity}")
        label += "".join(f'<br/><font point-size="10">{_text(line)}</font>' for line in remarks)
        lines.append(
            _statement(
                f"s{number}",
                label=f"<{label}>",
                penwidth=2.6 if number in heavy else 1,
                **_KINDS[kinds[number]],
            )
        )
    for number, transition in enumerate(model.transitions):
        # Level with its state, a self-loop's label and head would lie across the other arrows.
        raised = transition.source == transition.target and direction == "TB"
        lift = "<br/> <br/> " if raised else ""
        lines.append(
            _statement(
                f"s{transition.source} -> s{transition.target}",
                label=f"< {_arrow_label(transition)}  {lift}>",
                penwidth=2.6 if number in marked else 1,
                style="dashed" if number in carrying else "solid",
                **({"tailport": "e", "headport": "ne"} if raised else {}),
            )
        )
    if legend:
        lines += _legend([kind for kind in _KINDS if kind in kinds], bool(carrying))
    drawing = Drawing("digraph diagram {\n" + "".join(f"  {line};\n" for line in lines) + "}\n")
    if path is not None:
        drawing.save(path)
    return drawing


def _kind(state: State, values: Values) -> str:
    if state.failed:
        return "failed"
    if not state.up:
        return "down, not failed"
    return "reduced" if state.capacity is not ONE and values(state.capacity) < 1 else "up"


def _statement(subject: str, **attributes: object) -> str:
    texts = ((key, str(value)) for key, value in attributes.items())
    return (
        f"{subject} ["
        + ", ".join(f"{k}={v}" if v.startswith("<") else f'{k}="{v}"' for k, v in texts)
        + "]"
    )


def _text(text: str) -> str:
    """Users' text inside an HTML-like label, where a backslash would still start an escape."""
    legal = re.sub("[\ud800-\udfff\ufffe\uffff]", "?", printable(" ".join(text.split())))
    return escape(legal).replace("\\", "\\\\").replace("]", "&#93;") or " "


def _wrapped(label: str) -> list[str]:
    lines = label.split(", ") if len(label) > 16 else [label]
    return [part for line in lines for part in textwrap.wrap(line, 22)]


def _arrow_label(transition: Transition) -> str:
    parts = [f"{transition.clock}(t)"] if transition.clock else []
    if transition.after:
        parts = [re.sub(r"\w+=", "", str(transition.after))]
    factors = [str(each) for each in (transition.rate, transition.prob) if each is not None]
    several = len(parts) + len(factors) > 1
    parts[:0] = [f"({each})" if several and re.search(r"[-+]", each) else each for each in factors]
    text = _text("·".join(parts).replace("**", "^").replace("*", "·").replace(" - ", " − "))
    if isinstance(transition.restart, tuple):
        return f"{text} (restart {', '.join(transition.restart)})"
    return text + (" (restart)" if transition.restart else "")


def _highlighted(model: Model, states: Iterable[Hashable], carrying: set[int]) -> set[int]:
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


def _legend(kinds: list[str], carrying: bool) -> list[str]:
    small = {"fontsize": 10, "height": 0.3, "width": 0.5}
    notes = "• regenerative point" + ("<br/>dashed: a clock runs on" if carrying else "")
    keys = [
        _statement(f"key{i}", label=kind, **small, **_KINDS[kind]) for i, kind in enumerate(kinds)
    ]
    keys.append(_statement(f"key{len(kinds)}", label=f"<{notes}>", shape="none", style="", **small))
    chain = _statement(" -> ".join(f"key{i}" for i in range(len(keys))), style="invis", minlen=0)
    return [
        'subgraph cluster_legend { label="Legend"; color=gray60; margin=8; rank=sink; '
        + "; ".join([*keys, chain])
        + " }"
    ]
