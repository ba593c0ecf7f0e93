"""When a plant is up: its structure function, from `up` and `blocks`.

The structure is a list of gates. The inputs are numbered: first the units, then the gates in their
order, so that each gate comes after those that it reads. The last one is the plant.
"""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, NoReturn

from rpgt.core import limits
from rpgt.core.errors import LimitError, ModelError, listing, quoted, unknown
from rpgt.core.reachability import reachable
from rpgt.model.keys import word
from rpgt.numerics.expression import Expression, parse

KEYWORDS = ("and", "or", "at_least")
_SIGNS = re.compile(r"(?i)([(),]|(?<![\w-])(?:and|or|at_least(?=\s*\())(?![\w-]))")


class Gate(NamedTuple):
    """Up while `least` of its inputs are; a network, while its links join its two `ends`."""

    form: str  # and, or, at_least or network
    inputs: tuple[int, ...]
    least: int = 1
    links: tuple[tuple[str, str], ...] = ()  # the two nodes that each input joins
    ends: tuple[str, str] = ("", "")
    name: str = ""

    def is_up(self, up: Sequence[bool]) -> bool:
        if self.form != "network":
            return sum([up[each] for each in self.inputs]) >= self.least
        near: dict[str, list[str]] = {}
        for each, (first, second) in zip(self.inputs, self.links, strict=True):
            if up[each]:
                near.setdefault(first, []).append(second)
                near.setdefault(second, []).append(first)
        return self.ends[1] in reachable(self.ends[:1], lambda node: near.get(node, ()))


@dataclass(frozen=True)
class Structure:
    units: int
    gates: tuple[Gate, ...]

    def inputs(self, up: Sequence[bool]) -> list[bool]:
        """Whether each unit and each gate is up."""
        values = list(up)
        for gate in self.gates:
            values.append(gate.is_up(values))
        return values

    def is_up(self, up: Sequence[bool]) -> bool:
        return self.inputs(up)[-1]

    def is_up_without(self, down: int) -> bool:
        """`down` has a bit for each unit that is down."""
        return self.is_up([not down >> unit & 1 for unit in range(self.units)])

    def in_series(self) -> list[int]:
        """The inputs of which each must be up, and which together are enough."""

        def needed(each: int) -> Sequence[int]:
            gate = self.gates[each - self.units] if each >= self.units else None
            needs_all = gate and gate.form != "network" and gate.least == len(gate.inputs)
            return gate.inputs if gate and needs_all else ()

        top = self.units + len(self.gates) - 1
        return sorted(each for each in reachable([top], needed) if not needed(each))

    def under(self, inputs: Sequence[int]) -> list[int]:
        """These inputs, and all that they read."""

        def below(each: int) -> Sequence[int]:
            return self.gates[each - self.units].inputs if each >= self.units else ()

        return sorted(reachable(inputs, below))

    def units_under(self, start: int) -> list[int]:
        return [each for each in self.under([start]) if each < self.units]


def in_series(units: int) -> Structure:
    return Structure(units, (Gate("and", tuple(range(units)), units),))


def thresholds(texts: Sequence[Any]) -> Iterator[Expression]:
    """The k of each at_least(k, ...), which may use parameters."""
    for text in texts:
        for match in re.finditer(
            r"(?i)at_least\s*\(([^,]*),", text if isinstance(text, str) else ""
        ):
            yield parse(match[1])


def read_structure(
    up: str | None,
    blocks: Mapping[str, Any],
    units: Sequence[str],
    whole: Callable[[Expression, str], int],
    lines: Mapping[tuple[str, Any], str],
) -> Structure:
    """`whole` gives the number that an expression stands for. Every unit and block must be used."""
    if up is None and blocks:
        raise ModelError(f"with blocks, say when the plant is up, as in up: {next(iter(blocks))}")
    if up is None:
        return in_series(len(units))
    reader, place = _Reader(blocks, units, whole, lines), lines.get(("key", "up"), "") + "up"
    top = reader.expression(up, place)
    if top != len(units) + len(reader.gates) - 1 or not reader.gates:
        reader.gates.append(Gate("and", (top,)))
    unused = [f"block {name}" for name in blocks if name not in reader.used]
    unused += [f"unit {name}" for name in units if name not in reader.used]
    if unused and not reader.problems:
        reader.problems.append(
            f"{place} never mentions {listing(unused)}, so the plant would not need it. Add it to "
            "up, or take it out of the plant."
        )
    if reader.problems:
        raise ModelError(*dict.fromkeys(reader.problems))
    return Structure(len(units), tuple(reader.gates))


class _Reader:
    """The gates of `up` and of the blocks that it uses. `and` binds before `or`."""

    def __init__(
        self,
        blocks: Mapping[str, Any],
        units: Sequence[str],
        whole: Callable[[Expression, str], int],
        lines: Mapping[tuple[str, Any], str],
    ) -> None:
        self.blocks, self.whole, self.units, self.lines = blocks, whole, len(units), lines
        self.numbers = {name: number for number, name in enumerate(units)}
        self.gates: list[Gate] = []
        self.used: set[str] = set()
        self.open: list[str] = []  # the blocks that are being read, outermost first
        self.problems: list[str] = []

    def add(self, gate: Gate) -> int:
        self.gates.append(gate)
        return self.units + len(self.gates) - 1

    def named(self, written: object, place: str) -> int:
        """The input that a unit's or a block's name stands for."""
        try:
            name = word(written)
        except ModelError:
            raise ModelError(
                f"{place}: cannot read {quoted(written)}. Join names by and, or, and at_least(k, "
                "...)."
            ) from None
        self.used.add(name)
        if name.lower().startswith("not_") and name not in (*self.numbers, *self.blocks):
            raise ModelError(f"{place}: it takes no `not`. Name the units that must be up.")
        if name in self.open:
            circle = [*self.open[self.open.index(name) :], name]
            line = self.lines.get(("block", name), "")
            raise ModelError(f"{line}blocks are defined in a circle: {' → '.join(circle)}")
        if name not in self.numbers and name in self.blocks:
            self.numbers[name] = self.block(name)
        if name not in self.numbers:
            known = [*self.numbers, *self.blocks]
            self.problems.append(f"{place}: {unknown('unit or block', name, known)}")
        return self.numbers.get(name, 0)

    def block(self, name: str) -> int:
        if len(self.open) >= limits.NESTING:
            raise LimitError(f"blocks are nested more than {limits.NESTING} deep")
        self.open.append(name)
        given, place = self.blocks[name], self.lines.get(("block", name), "") + f"block {name}"
        read = self.expression if isinstance(given, str) else self.network
        number = read(given, place)
        self.open.pop()
        if number >= self.units and not (gate := self.gates[number - self.units]).name:
            self.gates[number - self.units] = gate._replace(name=name)
        return number

    def network(self, given: Any, place: str) -> int:
        """A network, which must join its ends when all is up."""
        inputs = tuple(self.named(name, place) for name in given["links"])
        links = tuple(map(tuple, given["links"].values()))
        gate = Gate("network", inputs, links=links, ends=(given["from"], given["to"]))
        nodes = [node for link in links for node in link]
        if lost := [end for end in gate.ends if end not in nodes]:
            self.problems += [
                f"{place}: {unknown('node', end, dict.fromkeys(nodes))}" for end in lost
            ]
        elif not gate.is_up([True] * (max(inputs) + 1)):
            self.problems.append(f"{place}: no path of links leads from {' to '.join(gate.ends)}")
        elif loose := [n for n in nodes if nodes.count(n) == 1 and n not in gate.ends]:
            self.problems.append(
                f"{place}: only one link comes to node {listing(map(repr, loose))}, so no path "
                "uses that link. Is the node misspelt?"
            )
        return self.add(gate)

    def expression(self, text: str, place: str) -> int:
        return _Expression(self, text, place).read()


class _Expression:
    """either = both ("or" both)*;  both = atom ("and" atom)*"""

    def __init__(self, reader: _Reader, text: str, place: str) -> None:
        self.reader, self.text, self.place = reader, text, place
        parts = (part.strip() for part in _SIGNS.split(text))
        self.tokens = [part for part in parts if part][::-1]

    def read(self) -> int:
        number = self.joined("or", 0)
        if self.tokens:
            self.fail()
        return number

    def fail(self) -> NoReturn:
        cause = f"unexpected {quoted(self.tokens[-1])}" if self.tokens else "it ends too soon"
        raise ModelError(f"{self.place}: cannot read {quoted(self.text)}: {cause}")

    def take(self, sign: str) -> bool:
        if is_next := bool(self.tokens) and self.tokens[-1].lower() == sign:
            self.tokens.pop()
        return is_next

    def expect(self, sign: str) -> None:
        if not self.take(sign):
            self.fail()

    def joined(self, form: str, depth: int) -> int:
        inputs: list[int] = []
        while not inputs or self.take(form):
            inputs.append(self.joined("and", depth) if form == "or" else self.atom(depth))
        if len(inputs) == 1:
            return inputs[0]
        return self.reader.add(Gate(form, tuple(inputs), 1 if form == "or" else len(inputs)))

    def atom(self, depth: int) -> int:
        if depth + len(self.reader.open) > limits.NESTING:
            raise LimitError(f"{self.place} is nested more than {limits.NESTING} deep")
        if self.take("at_least"):
            return self.at_least(depth + 1)
        if self.take("("):
            number = self.joined("or", depth + 1)
            self.expect(")")
            return number
        if not self.tokens or _SIGNS.fullmatch(self.tokens[-1]):
            self.fail()
        return self.reader.named(self.tokens.pop(), self.place)

    def at_least(self, depth: int) -> int:
        """The rest of at_least(k, ...), in which k counts units and blocks, not members."""
        self.expect("(")
        written = ""
        while self.tokens and self.tokens[-1] != ",":
            written += self.tokens.pop()
        inputs = []
        while self.take(","):
            inputs.append(self.joined("or", depth))
        self.expect(")")
        least = self.reader.whole(parse(written), f"{self.place}, at_least")
        if least > len(inputs):
            self.reader.problems.append(
                f"{self.place}: at_least({written}, ...) has only {len(inputs)} to choose from. "
                "For the members of one unit, give the unit needs."
            )
        return self.reader.add(Gate("at_least", tuple(inputs), least))
