"""Ready-made redundant systems."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import networkx as nx

from rpgt.core import limits
from rpgt.core.boundary import public
from rpgt.core.errors import ModelError, unknown
from rpgt.laws.law_text import is_law
from rpgt.model.exploration import Keys, explore
from rpgt.numerics.expression import ONE, parse

# The unit at each repairman (or None), the units that wait, and whether the switch has failed.
Shop = tuple[tuple[int | None, ...], tuple[int, ...], bool]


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
        failure: a unit's failure rate, or a list with one for each of n unlike units.
        repair: a rate or a law, or a list with one for each unit.
        standby: `hot` spares fail as working units do, and `cold` ones never. A rate, or a list of
            rates, makes them warm. The lowest-numbered good units are the working ones. Units go
            on failing while the system is down.
        switch: the probability that a spare is switched in. If that fails, the system is down, and
            no unit fails, until the switch is mended at `switch_repair`, a rate or a law.
        repairmen: how many units are repaired at once.
        discipline: `first_come`; `priority`, lowest number first, once a repairman is free; or
            `preemptive`, which also interrupts a repair, to start it afresh later.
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
    if discipline not in (disciplines := ("first_come", "priority", "preemptive")):
        problems.append(unknown("discipline", discipline, disciplines))
    if parse(switch) != ONE and switch_repair is None:
        problems.append("an imperfect switch needs switch_repair: a rate or a law")
    if problems:
        raise ModelError(*problems)
    if isinstance(standby, str):
        given["standby"] = {"hot": failure, "cold": 0}.get(standby, standby)
    kinds = n if lists else 1
    failures, repairs, spares = (
        list(value) if isinstance(value, list | tuple) else [value] * kinds
        for value in given.values()
    )
    clocks = dict(attributes.pop("clocks", {}))
    rule = _Rule(k, n, failures, repairs, spares, switch, switch_repair, discipline, clocks)
    graph = explore(((None,) * min(repairmen, n), (), False), rule, limit=limit, **attributes)
    graph.graph["clocks"] = clocks
    # The shop's record grows with the queue, so states are numbered, and labelled in words.
    graph.graph["initial"] = 0
    return nx.convert_node_labels_to_integers(graph)


@dataclass
class _Rule:
    """Like units are all of kind 0; unlike ones are each a kind of their own."""

    k: int
    n: int
    failures: Sequence[Any]
    repairs: Sequence[Any]
    spares: Sequence[Any]
    switch: Any
    switch_repair: Any
    discipline: str
    clocks: dict[str, Any]

    def __call__(self, shop: Shop) -> tuple[Keys, list[tuple[Shop, Keys]]]:
        """The keys of a state of the repair shop, and its transitions."""
        benches, queue, stuck = shop
        mended = [unit for unit in benches if unit is not None]
        failed = len(mended) + len(queue)
        keys: dict[str, Any] = {
            "up": self.n - failed >= self.k and not stuck,
            "busy": failed > 0 or stuck,
        }
        if len(self.failures) == 1:
            label = f"{failed} failed"
        else:
            parts = (("repairing", mended), ("waiting", queue))
            label = ", ".join(
                f"{what} {' '.join(str(u + 1) for u in us)}" for what, us in parts if us
            )
        keys["label"] = (label or "all good") + (", switch failed" if stuck else "")
        moves = list(self._repairs(shop))
        if stuck:
            moves.append(((benches, queue, False), self._timing("switch", self.switch_repair)))
        else:
            moves += self._failures(shop, [*mended, *queue])
        return keys, moves

    def _timing(self, clock: str, time: Any) -> Keys:
        if not is_law(time):
            return {"rate": time}
        self.clocks[clock] = time
        return {"clock": clock}

    def _shop(self, benches: Sequence[int | None], queue: Sequence[int], stuck: bool) -> Shop:
        if len(self.repairs) > 1 or not is_law(self.repairs[0]):
            # No clock belongs to a bench, so their order does not matter.
            benches = sorted(benches, key=lambda unit: (unit is None, unit))
        return (
            tuple(benches),
            tuple(queue if self.discipline == "first_come" else sorted(queue)),
            stuck,
        )

    def _repairs(self, shop: Shop) -> Iterator[tuple[Shop, Keys]]:
        benches, queue, stuck = shop
        for bench, unit in enumerate(benches):
            if unit is not None:
                after = [*benches[:bench], queue[0] if queue else None, *benches[bench + 1 :]]
                number = (
                    unit + 1 if len(self.repairs) > 1 else bench + 1 if len(benches) > 1 else ""
                )
                timing = self._timing(f"repair{number}", self.repairs[unit])
                yield self._shop(after, queue[1:], stuck), timing

    def _failures(self, shop: Shop, failed: list[int]) -> Iterator[tuple[Shop, Keys]]:
        """The failures of the working units and of the spares, with those of the switch."""
        good = self.n - len(failed)
        if len(self.failures) == 1:
            groups = [(0, True, min(good, self.k)), (0, False, good - self.k)]
        else:
            units = [unit for unit in range(self.n) if unit not in failed]
            groups = [(unit, place < self.k, 1) for place, unit in enumerate(units)]
        for unit, working, count in groups:
            rate = parse((self.failures if working else self.spares)[unit])
            if count <= 0 or rate.plain() == 0:
                continue
            keys = {"rate": rate.plain() if count == 1 else f"{count}*({rate})"}
            benches, queue = self._admit(shop, unit)
            if working and good > self.k and parse(self.switch) != ONE:
                yield (
                    self._shop(benches, queue, stuck=True),
                    keys | {"prob": f"1 - ({parse(self.switch)})"},
                )
                keys["prob"] = self.switch
            yield self._shop(benches, queue, stuck=False), keys

    def _admit(self, shop: Shop, unit: int) -> tuple[list[Any], list[int]]:
        benches: list[Any] = list(shop[0])
        if None in benches:
            benches[benches.index(None)] = unit
            return benches, list(shop[1])
        if self.discipline == "preemptive" and unit < (last := max(benches)):
            benches[benches.index(last)], unit = unit, last
        return benches, [*shop[1], unit]
