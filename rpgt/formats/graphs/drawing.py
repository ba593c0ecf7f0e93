"""What a graph file draws, in one form for all three formats."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from rpgt.core.errors import warn

Attributes = dict[str, Any]


@dataclass
class Edge:
    """A line between two nodes. It may have an arrowhead at either end, at both or at neither."""

    source: str
    target: str
    attributes: Attributes
    forward: bool = True
    backward: bool = False
    directed: bool = True  # as the file declares, whatever it draws
    visible: bool = True

    def __str__(self) -> str:
        return f"the edge from {self.source!r} to {self.target!r}"


@dataclass
class Drawing:
    attributes: Attributes = field(default_factory=dict)
    nodes: dict[str, Attributes] = field(default_factory=dict)
    edges: list[Edge] = field(default_factory=list)
    marks: set[str] = field(
        default_factory=set
    )  # nodes drawn as a point, as bare text or not at all
    groups: set[str] = field(default_factory=set)  # nodes that frame others
    unused: list[str] = field(default_factory=list)
    weight_is_for_layout: bool = False

    def note_other_graphs(self, count: int) -> None:
        if count > 1:
            self.unused.append("the graphs after the first")
            warn(f"the file holds {count} graphs, and only the first is read")


def present(attributes: Mapping[str, Any]) -> Attributes:
    """Without the gaps, which are empty text or NaN."""
    return {key: each for key, each in attributes.items() if each == each and each != ""}
