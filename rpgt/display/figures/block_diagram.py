"""A plant's reliability block diagram: it is up while a path of good units leads across."""

from rpgt.core import limits
from rpgt.core.errors import LimitError
from rpgt.display.figures.drawing import Drawing, dot_statement, dot_text
from rpgt.plants.definition import Plant, Unit
from rpgt.plants.structure import Gate

_STYLE = {"fontname": "Times", "fontsize": 13}


def block_diagram(plant: Plant) -> Drawing:
    """A unit that `up` names twice is drawn twice."""
    blocks = _Blocks(plant)
    first, last = blocks.junction(), blocks.junction()
    entry, end = blocks.add(len(plant.units) + len(plant.structure.gates) - 1)
    blocks.join(first, entry)
    blocks.join(end, last)
    lines = [
        dot_statement("graph", rankdir="LR", nodesep=0.25, ranksep=0.25, pad=0.08, margin=0),
        dot_statement("node", shape="box", margin="0.1,0.05", height=0.4, **_STYLE),
        dot_statement("edge", arrowhead="none"),
        *blocks.lines,
    ]
    return Drawing("digraph blocks {\n" + "".join(f"  {line};\n" for line in lines) + "}\n")


class _Blocks:
    """Each piece has a node by which it is entered, and one by which it is left."""

    def __init__(self, plant: Plant) -> None:
        self.plant, self.lines, self.nodes = plant, list[str](), 0

    def node(self, **keys: object) -> str:
        self.nodes += 1
        if self.nodes > limits.DRAWN_STATES:
            raise LimitError(f"a block diagram stops at {limits.DRAWN_STATES} blocks and junctions")
        self.lines.append(dot_statement(f"n{self.nodes}", **keys))
        return f"n{self.nodes}"

    def junction(self) -> str:
        return self.node(shape="point", width=0.06, height=0.06)

    def join(self, first: str, second: str) -> None:
        self.lines.append(f"{first} -> {second}")

    def add(self, number: int) -> tuple[str, str]:
        """A unit or a gate."""
        if number < len(self.plant.units):
            label = f"<{_label(self.plant.units[number])}>"
            return (self.node(label=label, id=f"u{number}_{self.nodes}"),) * 2
        gate = self.plant.structure.gates[number - len(self.plant.units)]
        pieces = [self.add(each) for each in gate.inputs]
        if gate.form == "network":
            return self.network(gate, pieces)
        if gate.form == "and":
            for (_, end), (entry, _) in zip(pieces, pieces[1:], strict=False):  # noqa: RUF007
                self.join(end, entry)
            return pieces[0][0], pieces[-1][1]
        first, vote = self.junction(), f"{gate.least}/{len(pieces)}"
        last = (
            self.junction() if gate.least == 1 else self.node(shape="circle", label=vote, margin=0)
        )
        for entry, end in pieces:
            self.join(first, entry)
            self.join(end, last)
        return first, last

    def network(self, gate: Gate, pieces: list[tuple[str, str]]) -> tuple[str, str]:
        """Each link runs away from the first end, and towards the second."""
        named = dict.fromkeys([gate.ends[0], *(node for link in gate.links for node in link)])
        order = [*(node for node in named if node != gate.ends[1]), gate.ends[1]]
        nodes = {node: self.junction() for node in order}
        for link, (entry, end) in zip(gate.links, pieces, strict=True):
            first, second = sorted(link, key=order.index)
            self.join(nodes[first], entry)
            self.join(end, nodes[second])
        return nodes[gate.ends[0]], nodes[gate.ends[1]]


def _label(unit: Unit) -> str:
    remarks = [f"{unit.needs} of {unit.members}"] if unit.members > 1 else []
    remarks += ["standby"] if unit.spare_for or not unit.is_hot else []
    below = f'<br/><font point-size="11">{", ".join(remarks)}</font>' if remarks else ""
    return dot_text(unit.name.replace("_", " ")) + below
