"""A plant's structure as a decision diagram. An end is a capacity, or None where it is down.

G. Hardy, C. Lucet and N. Limnios, "K-terminal network reliability measures with binary decision
diagrams", IEEE Transactions on Reliability 56(3), 2007, 506-515.
"""

from collections.abc import Sequence
from fractions import Fraction
from functools import partial
from typing import Any

from rpgt.core.reachability import reachable
from rpgt.parts.structure.decision_diagrams import Diagrams, Settled
from rpgt.plants.structure import Gate, Structure

Output = Fraction | int | None


def reading_order(structure: Structure) -> list[int]:
    """The units as the gates come to them, which keeps those of one gate together."""
    order, waiting = dict[int, None](), [structure.units + len(structure.gates) - 1]
    while waiting:
        if (each := waiting.pop()) not in order and each >= structure.units:
            gate = structure.gates[each - structure.units]
            waiting += [gate.inputs[place] for place in reversed(_places(gate))]
        order[each] = None
    return [each for each in order if each < structure.units]


def _places(gate: Gate) -> list[int]:
    """A network's links are read outward from its first end, so that few nodes are open at once."""
    if gate.form != "network":
        return list(range(len(gate.inputs)))
    near: dict[str, list[str]] = {}
    for first, second in (*gate.links, *(link[::-1] for link in gate.links)):
        near.setdefault(first, []).append(second)
    ranks = {node: rank for rank, node in enumerate(reachable(gate.ends[:1], near.__getitem__))}
    joined = [place for place, link in enumerate(gate.links) if link[0] in ranks]
    apart = [place for place, link in enumerate(gate.links) if link[0] not in ranks]
    return [*sorted(joined, key=lambda p: sorted(ranks[node] for node in gate.links[p])), *apart]


def diagram_of(diagrams: Diagrams, structure: Structure, units: Sequence[int]) -> int:
    """From the diagram of each unit."""
    inputs = list(units)
    for gate in structure.gates:
        if gate.form == "network":
            places = _places(gate)
            network = _Network([gate.links[place] for place in places], gate.ends)
            own = [inputs[gate.inputs[place]] for place in places]
            inputs.append(diagrams.folded(own, network.start, network.step))
            continue
        own = sorted((inputs[each] for each in gate.inputs), key=diagrams.levels.__getitem__)
        if gate.form == "and":
            inputs.append(diagrams.folded(own, 1, partial(_least, len(own))))
        else:
            inputs.append(at_least(diagrams, own, gate.least))
    return inputs[-1]


def _least(count: int, number: int, least: Any, output: Output) -> Any:
    if output is None:
        return Settled(None)
    return Settled(min(least, output)) if number == count - 1 else min(least, output)


def at_least(diagrams: Diagrams, inputs: Sequence[int], needed: int) -> int:
    """Up while so many inputs are, with the sum of their capacities, at most 1."""

    def step(number: int, memory: tuple[int, Any], output: Output) -> Any:
        lacking, capacity = memory
        if output is not None:
            lacking, capacity = max(lacking - 1, 0), min(capacity + output, 1)
        if lacking > len(inputs) - number - 1:
            return Settled(None)
        if not lacking and (capacity == 1 or number == len(inputs) - 1):
            return Settled(capacity)
        return lacking, capacity

    return diagrams.folded(inputs, (needed, 0), step)


class _Network:
    """The memory is which of the nodes that later links touch are joined, and to which end."""

    _FIRST, _LAST = (0,), (1,)  # marks that no node can be

    def __init__(self, links: Sequence[tuple[str, str]], ends: tuple[str, str]) -> None:
        self.links = links
        self.last_link = {node: number for number, link in enumerate(links) for node in link}
        self.start = frozenset(map(frozenset, zip(ends, (self._FIRST, self._LAST), strict=True)))

    def step(self, number: int, groups: frozenset[frozenset[Any]], output: Output) -> Any:
        """A link that is up joins two groups. An end whose group has no later link is cut off."""
        if output is not None:
            touched = {group for group in groups if group.intersection(self.links[number])}
            joined = frozenset(self.links[number]).union(*touched)
            if self._FIRST in joined and self._LAST in joined:
                return Settled(1)
            groups = groups - touched | {joined}
        closed = {node for node in self.links[number] if self.last_link[node] == number}
        left = {group - closed for group in groups}
        if frozenset([self._FIRST]) in left or frozenset([self._LAST]) in left:
            return Settled(None)
        return frozenset(group for group in left if len(group) > 1)
