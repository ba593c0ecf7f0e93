"""Ready-made redundant systems."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import networkx as nx

from rpgt.core import limits
from rpgt.core.boundary import public
from rpgt.core.errors import ModelError, unknown
from rpgt.laws.law_text import is_law
from rpgt.model.large.exploration import Keys, explore
from rpgt.numerics.expression import ONE, parse

_DISCIPLINES = ("first_come", "priority", "preemptive", "preemptive_resume")

Units = tuple[int | None, ...]


class Shop(NamedTuple):
    benches: Units  # the unit at each repairman, or None
    queue: tuple[int, ...]
    stuck: bool  # the switch has failed
    posts: Units = ()  # where lives age and spares wait: the unit in each working place, or None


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
    if discipline not in _DISCIPLINES:
        problems.append(unknown("discipline", discipline, _DISCIPLINES))
    if parse(switch) != ONE and switch_repair is None:
        problems.append("an imperfect switch needs switch_repair: a rate or a law")
    if problems:
        raise ModelError(*problems)
    if isinstance(standby, str):
        given["standby"] = {"hot": failure, "cold": 0}.get(standby, standby)
    ageing = any(map(is_law, lists.get("failure", [failure])))
    hot = isinstance(standby, str) and standby == "hot"
    if not hot and any(map(is_law, lists.get("standby", [standby]))):
        raise ModelError("standby is hot, cold or a rate")
    kinds = n if lists or (ageing and hot) else 1  # hot units that age each need a clock
    posts = tuple(unit % kinds for unit in range(k)) if ageing and not hot else ()
    failures, repairs, spares = (
        list(value) if isinstance(value, list | tuple) else [value] * kinds
        for value in given.values()
    )
    clocks = dict(attributes.pop("clocks", {}))
    rule = _Rule(k, n, failures, repairs, spares, switch, switch_repair, discipline, clocks)
    graph = explore(
        Shop((None,) * min(repairmen, n), (), stuck=False, posts=posts),
        rule,
        limit=limit,
        **attributes,
    )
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
        mended = [unit for unit in shop.benches if unit is not None]
        failed = [*mended, *shop.queue]
        keys: dict[str, Any] = {
            "up": self.n - len(failed) >= self.k and not shop.stuck,
            "busy": bool(failed) or shop.stuck,
        }
        if len(self.failures) == 1:
            label = f"{len(failed)} failed"
        else:
            parts = (("repairing", mended), ("waiting", shop.queue))
            label = ", ".join(
                f"{what} {' '.join(str(u + 1) for u in us)}" for what, us in parts if us
            )
        keys["label"] = (label or "all good") + (", switch failed" if shop.stuck else "")
        moves, failures = list(self._repairs(shop)), list(self._failures(shop, failed))
        paused = []
        if shop.stuck:
            moves.append((shop._replace(stuck=False), self._timing("switch", self.switch_repair)))
            paused += [each["clock"] for _, each in failures if "clock" in each]
        else:
            moves += failures
        if self.discipline == "preemptive_resume" and len(self.repairs) > 1:
            waiting = (self._timing(f"repair{unit + 1}", self.repairs[unit]) for unit in shop.queue)
            paused += [each["clock"] for each in waiting if "clock" in each]
        return keys | ({"paused": sorted(set(paused))} if paused else {}), moves

    def _timing(self, clock: str, time: Any) -> dict[str, Any]:
        if not is_law(time):
            return {"rate": time}
        self.clocks[clock] = time
        return {"clock": clock}

    def _tidied(self, shop: Shop) -> Shop:
        """With spares in the empty posts, and in one order wherever the order does not matter."""
        failed = [*(unit for unit in shop.benches if unit is not None), *shop.queue]
        posts = list(shop.posts)
        for spare in self._spares(shop, failed) if None in posts else ():
            if None in posts:
                posts[posts.index(None)] = spare

        def in_order(units: Iterable[int | None]) -> Units:
            return tuple(sorted(units, key=lambda unit: (unit is None, unit)))

        unlike = len(self.repairs) > 1  # then a clock belongs to a unit, and not to a place
        return Shop(
            in_order(shop.benches) if unlike or not is_law(self.repairs[0]) else shop.benches,
            shop.queue if self.discipline == "first_come" else tuple(sorted(shop.queue)),
            shop.stuck,
            in_order(posts) if unlike else tuple(posts),
        )

    def _spares(self, shop: Shop, failed: list[int]) -> list[int]:
        """The good units that have no post."""
        if len(self.failures) == 1:
            return [0] * (self.n - len(failed) - shop.posts.count(0))
        return [unit for unit in range(self.n) if unit not in (*failed, *shop.posts)]

    def _repairs(self, shop: Shop) -> Iterator[tuple[Shop, Keys]]:
        benches, queue = shop[:2]
        for bench, unit in enumerate(benches):
            if unit is not None:
                after = (*benches[:bench], queue[0] if queue else None, *benches[bench + 1 :])
                number = (
                    unit + 1 if len(self.repairs) > 1 else bench + 1 if len(benches) > 1 else ""
                )
                timing = self._timing(f"repair{number}", self.repairs[unit])
                yield self._tidied(shop._replace(benches=after, queue=queue[1:])), timing

    def _at_risk(
        self, shop: Shop, failed: list[int]
    ) -> Iterator[tuple[int, bool, int, int | None]]:
        """Each kind of unit that can fail: whether it works, how many there are, and its post."""
        spares = self._spares(shop, failed)
        if shop.posts:
            yield from (
                (unit, True, 1, post) for post, unit in enumerate(shop.posts) if unit is not None
            )
            yield from ((unit, False, count, None) for unit, count in Counter(spares).items())
        elif len(self.failures) == 1:
            yield from (
                (0, True, min(len(spares), self.k), None),
                (0, False, len(spares) - self.k, None),
            )
        else:
            yield from ((unit, place < self.k, 1, None) for place, unit in enumerate(spares))

    def _failures(self, shop: Shop, failed: list[int]) -> Iterator[tuple[Shop, Keys]]:
        """The failures of the working units and of the spares, with those of the switch."""
        for unit, working, count, post in self._at_risk(shop, failed):
            life = (self.failures if working else self.spares)[unit]
            if is_law(life):
                number = (
                    unit + 1 if len(self.failures) > 1 else (post or 0) + 1 if self.k > 1 else ""
                )
                keys = self._timing(f"life{number}", life)
            elif count <= 0 or (rate := parse(life)).plain() == 0:
                continue
            else:
                factor = rate if len(rate.steps) == 1 else f"({rate})"
                keys = {"rate": rate.plain() if count == 1 else f"{count}*{factor}"}
            posts = tuple(None if place == post else each for place, each in enumerate(shop.posts))
            after = self._tidied(self._admit(shop._replace(posts=posts), unit))
            if working and self.n - len(failed) > self.k and parse(self.switch) != ONE:
                yield after._replace(stuck=True), keys | {"prob": f"1 - ({parse(self.switch)})"}
                keys["prob"] = self.switch
            yield after, keys

    def _admit(self, shop: Shop, unit: int) -> Shop:
        benches: list[Any] = list(shop.benches)
        if None in benches:
            benches[benches.index(None)] = unit
            return shop._replace(benches=tuple(benches))
        if self.discipline.startswith("preemptive") and unit < (last := max(benches)):
            benches[benches.index(last)], unit = unit, last
        return shop._replace(benches=tuple(benches), queue=(*shop.queue, unit))
