"""The share of its output that a plant gives.

A unit gives the sum over its working members, at most 1, and nothing when it is down. `and` takes
the least of its inputs, `or` and `at_least` their sum, at most 1, and a network gives 1 or 0.
"""

from collections.abc import Callable, Iterable, Sequence
from fractions import Fraction
from typing import NamedTuple

from rpgt.numerics.arithmetic import Number
from rpgt.numerics.expression import ONE, Expression, parse
from rpgt.plants.definition import Plant, Stage, Unit
from rpgt.plants.shorthand import factor
from rpgt.plants.structure import Gate


class Share(NamedTuple):
    """A capacity as a number, and as a text if it rests on parameters."""

    value: Number
    text: str = ""

    def expression(self) -> Expression:
        if self.text:
            return parse(self.text)
        is_decimal = Fraction(repr(float(self.value))) == self.value
        return ONE if self.value == 1 else parse(float(self.value) if is_decimal else self.value)


FULL, NOTHING = Share(1), Share(0)


def has_capacities(plant: Plant) -> bool:
    return any(each != ONE for each in capacities_of(plant))


def capacities_of(plant: Plant) -> Iterable[Expression]:
    for unit in plant.units:
        yield unit.capacity
        yield from (stage.capacity for kind in unit.kinds for stage in kind.stages if stage.up)


class Capacities:
    """`compared` collects the parameters whose values decided a least or a sum of at most 1. The
    texts hold only while those keep their values.
    """

    def __init__(
        self,
        plant: Plant,
        value_of: Callable[[Expression], Number] | None = None,
        as_numbers: bool = False,
    ) -> None:
        """Without `value_of`, every member has the capacity 1."""
        self.plant, self.as_numbers = plant, as_numbers
        self.value_of = value_of or (lambda _: 1)
        self.compared: set[str] = set()

    def of_members(self, unit: Unit, carriers: Iterable[tuple[Stage, int]]) -> Share:
        """Of a unit that is up."""
        shares = []
        for stage, count in carriers:
            parts = [each for each in (unit.capacity, stage.capacity) if each != ONE] or [ONE]
            each = parse("*".join(map(factor, parts)))
            if each.names and not self.as_numbers:
                shares += [Share(None, each.text)] * count
            else:
                shares.append(Share(min(count * self.value_of(each), 1)))
        return self.total(shares)

    def of_plant(self, shares: Sequence[Share], up: Sequence[bool]) -> Share:
        """From each unit's share, and whether each unit and gate is up."""
        values = list(shares)
        for gate in self.plant.structure.gates:
            inputs = [values[each] for each in gate.inputs]
            values.append(self.of_gate(gate, inputs) if up[len(values)] else NOTHING)
        return values[-1]

    def of_gate(self, gate: Gate, inputs: Sequence[Share]) -> Share:
        """Of a gate that is up."""
        if gate.form == "network":
            return FULL
        if gate.form != "and":
            return self.total(inputs)
        reduced = [each for each in dict.fromkeys(inputs) if each != FULL]
        return min(reduced, key=self.number) if len(reduced) > 1 else [*reduced, FULL][0]

    def total(self, shares: Sequence[Share]) -> Share:
        shares = [each for each in shares if each != NOTHING]
        if FULL in shares or len(shares) < 2:
            return FULL if FULL in shares else [*shares, NOTHING][0]
        return Share(min(sum(map(self.number, shares)), 1))

    def number(self, share: Share) -> Number:
        if not share.text:
            return share.value
        self.compared |= parse(share.text).names
        return self.value_of(parse(share.text))
