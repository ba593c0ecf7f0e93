"""How far a plant is from failure, in the loops.

The *cost* of a state is about −log of the probability that failure follows. A unit's cost falls
with each member that it loses. A gate that fails with k inputs costs the sum of the k cheapest. A
long job that holds up a crew takes a share off that cost. A *level* is a band of costs, and
counts upward from the usual states at 0.
"""

import math
from typing import Any, NamedTuple

from rpgt.simulation.units.moves import is_idle
from rpgt.simulation.units.records import COMMON, MEMBER, Run, compiled, record

LIKELIEST_STEP = 0.7  # as a probability
DTYPES = {
    # `base` is the cost of the usual states, and `cost` that of the present one, which is the
    # share `left` of the structure's.
    "scale": record("base width cost left", "pools"),
    # `harm` is 0 for a new member and 1 for one that is down. `boost` favours a long stay.
    # `relief` is the share of the cost that is taken off while a repairman is kept here.
    "stages": record("harm boost relief"),
    # A unit fails at a harm of `room`, at a cost of `step` for each, or at once for `shortcut`.
    # `rest` is what the plant's failure costs beside that of this node. `at_risk` is the cost of a
    # switch that fails too seldom to wait for, and that a member's failure may call on.
    "nodes": record(
        "room step shortcut at_risk harm cost rest dearest", "loses first_input end_input"
    ),
}


class Guide(NamedTuple):
    scale: Any  # one record
    stages: Any
    nodes: Any  # the units, and then the gates; the last is the plant
    inputs: Any


@compiled.inner
def _cost_of(unit: Any, harm: float) -> float:
    return max(min((unit.room - harm) * unit.step, unit.shortcut), 0.0)


@compiled.inner
def level_of(guide: Guide, cost: float) -> int:
    scale = guide.scale[0]
    return math.ceil(max((scale.base - cost) / scale.width - 0.5, -1.0))


@compiled.inner
def judge(run: Run, guide: Guide) -> int:
    """Set each node's cost from below, and its rest from above. Gives the present level."""
    nodes, scale = guide.nodes, guide.scale[0]
    scale.left = 1.0
    for node in nodes:
        node.harm, node.rest = 0.0, math.inf
    for member in run.members:
        if member.role == MEMBER:
            nodes[member.unit].harm += guide.stages[member.stage].harm
            scale.left *= 1 - guide.stages[member.stage].relief * member.is_served
    for number in range(len(nodes)):
        node = nodes[number]
        if node.loses:
            _add_cheapest(guide, node)
        else:
            node.cost = 0.0 if run.nodes[number].is_stuck else _cost_of(node, node.harm)
    top = nodes[len(nodes) - 1]
    top.rest, scale.cost = 0.0, top.cost * scale.left
    for number in range(len(nodes) - 1, -1, -1):
        gate = nodes[number]
        for place in range(gate.first_input, gate.end_input):
            node = nodes[guide.inputs[place]]
            node.rest = min(node.rest, gate.rest + gate.cost - min(node.cost, gate.dearest))
    return level_of(guide, scale.cost)


@compiled.inner
def _add_cheapest(guide: Guide, gate: Any) -> None:
    """Take the inputs by rising cost, all that are equal at once, until the gate fails."""
    gate.cost, gate.dearest, lacking = 0.0, -1.0, gate.loses + 0
    while lacking > 0:
        least, count = math.inf, 0
        for place in range(gate.first_input, gate.end_input):
            cost = guide.nodes[guide.inputs[place]].cost
            if gate.dearest < cost <= least:
                least, count = cost, count + 1 if cost == least else 1
        gate.cost += least * min(count, lacking)
        gate.dearest, lacking = least, lacking - count


@compiled.inner
def pool_of(run: Run, guide: Guide, number: int, way: int, ceiling: int) -> tuple[int, float]:
    """The level to which a way leads, if that is above the ceiling, and else 0. And the importance
    of the state after it: about the probability of failure, beside that from the usual states.
    """
    member, scale = run.members[number], guide.scale[0]
    target, unit = member.first_stage + run.ways[way].target, guide.nodes[member.unit]
    gain = guide.stages[target].harm - guide.stages[member.stage].harm
    is_served = member.is_served or run.crews[run.nodes[member.unit].crew].free > 0
    left = (1 - guide.stages[target].relief) / (1 - guide.stages[member.stage].relief)
    left = min(left, 1.0) if is_served else 1.0
    if member.role != MEMBER or (gain <= 0 and left == 1) or ceiling >= scale.pools - 1:
        return 0, 0.0
    own = 0.0 if run.ways[way].cause == COMMON else _cost_of(unit, unit.harm + gain)
    cost = left * min(scale.cost, scale.left * (unit.rest + own))
    level = level_of(guide, cost)
    if unit.at_risk < math.inf and not run.stages[target].is_up:
        level, cost = max(level, ceiling + 1), min(cost, scale.left * (unit.rest + unit.at_risk))
    if level <= ceiling or is_idle(run, number, way):
        return 0, 0.0
    return min(level, scale.pools - 1), math.exp(scale.base - cost) * guide.stages[target].boost
