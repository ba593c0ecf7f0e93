"""`k_out_of_n`: the plant of one unit, as a digraph."""

from collections.abc import Sequence
from typing import Any

import networkx as nx

from rpgt.core import limits
from rpgt.core.boundary import public
from rpgt.core.errors import ModelError, unknown
from rpgt.laws.law_text import is_law
from rpgt.model.system import state_keys, transition_keys
from rpgt.numerics.expression import ONE, parse
from rpgt.plants.capacity import Capacities
from rpgt.plants.construction import Generation
from rpgt.plants.definition import DISCIPLINES, Crew, Kind, Plant, Unit
from rpgt.plants.diagram.members import Condition
from rpgt.plants.diagram.named_states import NamedDiagram
from rpgt.plants.diagram.states import StateFacts
from rpgt.plants.shorthand import Mode, Timing, stages_of, way
from rpgt.plants.structure import in_series


@public
def k_out_of_n(
    k: int,
    n: int,
    failure: Any,
    repair: Any,
    *,
    standby: Any = "hot",
    switch: Any = 1,
    switch_repair: Any = None,
    repairmen: int = 1,
    discipline: str = "first_come",
    limit: int = limits.EXPLORED_STATES,
    **attributes: Any,
) -> nx.MultiDiGraph:
    """The diagram of n units, which is up while k of them work.

    Args:
        failure: a unit's failure rate or the law of its life, or a list with one for each of n
            unlike units. A life ages while the unit works, and a repair makes it new.
        repair: a rate or a law, or a list with one for each unit.
        standby: `hot` spares fail as working units do, and `cold` ones never. A rate, or a list of
            rates, makes them warm. Under rates, the lowest-numbered good units are the working
            ones; under a law, a unit works until it fails. Units go on failing while the system is
            down.
        switch: the probability that a spare is switched in. If that fails, the system is down, and
            no unit fails, until the switch is mended at `switch_repair`, a rate or a law.
        repairmen: how many units are repaired at once.
        discipline: `first_come`; `priority`, lowest number first, once a repairman is free;
            `preemptive`, which also interrupts a repair, to start it afresh later; or
            `preemptive_resume`, which goes on with it where it stopped.
        attributes: the diagram's own keys, such as `parameters` and `profit`.

    >>> diagram = rpgt.k_out_of_n(1, 2, failure=0.5, repair=1, standby="cold")
    >>> rpgt.solve(diagram).mtsf
    8.0
    """
    given = {"failure": failure, "repair": repair, "standby": standby}
    lists = {key: value for key, value in given.items() if isinstance(value, list | tuple)}
    problems = [f"{key} must list {n} values" for key, value in lists.items() if len(value) != n]
    if not all(isinstance(each, int) for each in (k, n, repairmen)) or not (
        1 <= k <= n and repairmen >= 1
    ):
        problems.append(
            "k, n and repairmen must be whole numbers, with 1 ≤ k ≤ n and repairmen ≥ 1"
        )
    elif n > limit:
        problems.append(f"{n:,} units make more than the limit of {limit:,} states")
    if discipline not in DISCIPLINES:
        problems.append(unknown("discipline", discipline, DISCIPLINES))
    if parse(switch) != ONE and switch_repair is None:
        problems.append("an imperfect switch needs switch_repair: a rate or a law")
    if problems:
        raise ModelError(*problems)
    is_hot = isinstance(standby, str) and standby == "hot"
    if any(map(is_law, lists.get("standby", [standby]))):
        raise ModelError("standby is hot, cold or a rate")
    given["standby"] = None if isinstance(standby, str) and standby in ("hot", "cold") else standby
    ages = any(map(is_law, lists.get("failure", [failure])))
    kinds = n if lists or (ages and is_hot) else 1  # hot units that age each need a clock
    each_own = [lists.get(key) or [value] * kinds for key, value in given.items()]
    clocks: dict[str, Any] = {}
    is_perfect = parse(switch) == ONE
    unit = Unit(
        "",
        _kinds(n, *each_own, clocks=clocks),
        needs=k,
        posts=k,
        is_hot=is_hot,
        keeps_posts=ages and not is_hot,
        switch=None if is_perfect else parse(switch),
        switch_repair=None
        if is_perfect
        else way(0, "always", _timing(switch_repair, "switch", clocks)),
        crew=0,
    )
    plant = Plant(
        (unit,), (Crew("", repairmen, discipline),), in_series(1), stops=False, clocks=clocks
    )
    return _digraph(plant, limit, attributes)


def _timing(given: Any, clock: str, clocks: dict[str, Any]) -> Timing:
    if not is_law(given):
        return parse(given)
    clocks[clock] = given
    return clock


def _kinds(
    n: int, failures: Sequence[Any], repairs: Sequence[Any], spares: Sequence[Any], *, clocks: Any
) -> tuple[Kind, ...]:
    """Like units are one kind. Unlike ones are each a kind, with their number as priority."""
    kinds = []
    for index, (failure, repair, spare) in enumerate(zip(failures, repairs, spares, strict=True)):
        number = index + 1 if len(failures) > 1 else ""
        life = _timing(failure, f"life{number}", clocks)
        mode = Mode("", life, _timing(repair, f"repair{number}", clocks))
        stages = stages_of([mode], None if spare is None else parse(spare))
        kinds.append(Kind(stages, n // len(failures), index))
    return tuple(kinds)


def _digraph(plant: Plant, limit: int, attributes: dict[str, Any]) -> nx.MultiDiGraph:
    """Without the measures of a crew and of a unit's failures, which need names."""
    generator = Generation(plant).within(limit)
    diagram = NamedDiagram(generator, StateFacts(generator, Capacities(plant)), joint="")
    graph = nx.MultiDiGraph(**attributes)
    graph.graph.update(initial=0, clocks={**attributes.get("clocks", {}), **diagram.clocks})
    for state, own in zip(diagram.states, generator.states, strict=True):
        label = _label(generator.units_in(own)[0], "".join(own[1:]), plant)
        graph.add_node(state.name, **state_keys(state._replace(jobs=(), label=label)))
        graph.nodes[state.name]["busy"] = state.busy
    for each in diagram.transitions:
        graph.add_edge(each.source, each.target, **transition_keys(each._replace(count=())))
    return graph


def _label(condition: Condition, line: str, plant: Plant) -> str:
    """Like units are counted, and unlike ones named in the order of the line."""
    label = f"{sum(count for _, count in condition.jobs)} failed"
    if len(plant.units[0].kinds) > 1:
        units, served = [str(ord(letter) + 1) for letter in line], plant.crews[0].repairmen
        parts = (("repairing", units[:served]), ("waiting", units[served:]))
        label = ", ".join(f"{what} {' '.join(own)}" for what, own in parts if own) or "all good"
    return label + (", switch failed" if condition.is_stuck else "")
