"""Whether the plant is up, and at what capacity, after one unit has changed."""

from typing import Any

from rpgt.simulation.units.records import LEAST, NETWORK, Run, compiled


@compiled.inner
def set_unit(run: Run, number: int, is_up: bool, capacity: float) -> None:
    """The gates above a unit are listed from below, so that each is worked out at most once."""
    unit = run.nodes[number]
    _set_node(run, unit, is_up, capacity)
    for place in range(unit.first_above, unit.end_above):
        gate = run.nodes[run.lists[place]]
        if gate.is_stale:
            gate.is_stale = False
            is_up = _is_joined(run, gate) if gate.form == NETWORK else gate.good >= gate.needs
            _set_node(run, gate, is_up, _capacity(run, gate) if is_up else 0.0)


@compiled.inner
def _set_node(run: Run, node: Any, is_up: bool, capacity: float) -> None:
    if is_up != node.is_up or capacity != node.capacity:
        for place in range(node.first_parent, node.end_parent):
            gate = run.nodes[run.lists[place]]
            gate.good += int(is_up) - int(node.is_up)
            gate.is_stale = True
        node.is_up, node.capacity = is_up, capacity


@compiled.inner
def _capacity(run: Run, gate: Any) -> float:
    if gate.form == NETWORK or not run.plant[0].has_capacities:
        return 1.0
    least, total = 1.0, 0.0
    for place in range(gate.first_input, gate.end_input):
        capacity = run.nodes[run.lists[place]].capacity
        least, total = min(least, capacity), total + capacity
    return least if gate.form == LEAST else at_most_one(total)


@compiled.inner
def at_most_one(total: float) -> float:
    """Ten tenths are 1, though their sum in floats is less."""
    return 1.0 if total > 1 - 1e-12 else total


@compiled.inner
def _is_joined(run: Run, gate: Any) -> bool:
    """Junctions that good links join get one leader. The network's ends are 0 and 1."""
    room = len(run.members)
    for junction in range(room, room + gate.junctions):
        run.scratch[junction] = junction
    for link in range(gate.end_input - gate.first_input):
        if run.nodes[run.lists[gate.first_input + link]].is_up:
            first = _leader(run, room + run.lists[gate.first_link + 2 * link])
            second = _leader(run, room + run.lists[gate.first_link + 2 * link + 1])
            run.scratch[max(first, second)] = min(first, second)
    return _leader(run, room + 1) == room


@compiled.inner
def _leader(run: Run, junction: int) -> int:
    leaders = run.scratch
    while leaders[junction] != junction:
        leaders[junction] = leaders[leaders[junction]]
        junction = leaders[junction]
    return junction
