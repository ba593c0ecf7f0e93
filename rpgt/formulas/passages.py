"""The kernel as a paper writes it: a p for every arrow, and one for every way through other states.

p(i,j) is the probability that the move from i to j comes first after a regeneration in i, whether
or not a clock runs on across it. p(i,j;k) is that of going to j through k. The next regeneration is
in j with the sum of those that end the period there.

Time stopped at the first failure has the same symbols, unless the system can be up again before
the period ends. Only then does it get symbols of its own, with a prime.
"""

from collections import Counter, defaultdict
from typing import Any, NamedTuple

import networkx as nx

from rpgt.formulas.notation import BothPeriods, Notation
from rpgt.model.measures import rewards
from rpgt.numerics.arithmetic import Number, summed, total
from rpgt.numerics.symbolic import sympy
from rpgt.regeneration.embedded import EmbeddedChain, Period
from rpgt.regeneration.process import Move


class Passage(NamedTuple):
    """What a p or an n counts: these moves, in the period from `start`."""

    start: int
    stopped: bool  # at the first failure
    moves: list[Move]
    via: tuple[int, ...]
    ends_period: bool


class Passages(Notation):
    """A `Notation` that also has `passages`, for each p and n, and `stays`, for each μ.

    A stay is the start of the period, whether time stops at a failure, and the node.
    """

    def _name_chains(self, chain: EmbeddedChain, failure_free: EmbeddedChain) -> BothPeriods:
        """The whole periods first, so that the failure-free ones can share their symbols."""
        self.passages: dict[Any, Passage] = {}
        self.stays: dict[Any, tuple[int, bool, int]] = {}
        self.bounded: set[int] = set()  # the periods in which no state is entered twice
        self._ambiguous: set[int] = set()
        earned = rewards(chain.process.model).values()
        self._counters = [Counter(reward.transitions) for reward in earned if reward.transitions]
        periods = {node: self._named(chain, node, "") for node in chain.periods}
        stopped = {}
        for node, period in failure_free.periods.items():
            shared = self._until_failure(failure_free, node, periods.get(node))
            same = shared and shared.exits.keys() == period.exits.keys()
            stopped[node] = shared if shared and same else self._named(failure_free, node, "'")
        return periods, stopped

    def _named(self, chain: EmbeddedChain, node: int, prime: str) -> Period:
        """One period, with a symbol for each passage and for the time in each node."""
        period, scale = chain.periods[node], chain.scale(node)
        if not period.exits:
            return Period({}, {node: sympy.S.One}, [])
        exits, flows, passages = [], [], self._passages(chain, node, bool(prime))
        names = [self._probability(passage, prime) for passage, _ in passages]
        if (
            len(set(names)) < len(names) and not prime
        ):  # one runs on and one ends, along the same arrow
            self.bounded.discard(node)
            self._ambiguous.add(node)
        for name, (passage, amounts) in zip(names, passages, strict=True):
            symbol = None
            if passage.ends_period or (self._is_probability(chain, passage) and not prime):
                symbol = self._record(name, passage, total(amounts) / scale)
            if passage.ends_period:
                exits.append((chain.regions.destination(passage.moves[0].target), symbol))
            if not prime:
                flows += self._counted_moves(passage, symbol, [each / scale for each in amounts])
        time = {}
        for k, each in period.time.items():
            indices = (node, k) if len(period.time) > 1 else (node,)
            time[k] = self._define(each / scale, f"μ{prime}", *indices)
            self.stays[time[k]] = node, bool(prime), k
        return Period(dict(sorted(summed(exits).items())), time, flows)

    def _passages(
        self, chain: EmbeddedChain, node: int, stopped: bool
    ) -> list[tuple[Passage, list[Number]]]:
        """The moves of a period, by where they lead and through what, each with its flow."""
        flows, inside = chain.periods[node].flows, chain.regions.inside
        graph = nx.DiGraph(move[:2] for move, _ in flows if inside(move))
        graph.add_nodes_from([node, *(move.source for move, _ in flows)])
        if nx.is_directed_acyclic_graph(graph):
            order = list(nx.lexicographical_topological_sort(graph))
            self.bounded |= set() if stopped else {node}
        else:
            order = sorted(graph)
        groups = defaultdict(list)
        for move, flow in flows:
            passed = (nx.ancestors(graph, move.source) | {move.source}) - {node}
            via = tuple(each for each in order if each in passed)
            groups[len(via), via, move.target, inside(move)].append((move, flow))
        return [
            (Passage(node, stopped, [m for m, _ in own], via, not runs_on), [f for _, f in own])
            for (_, via, _, runs_on), own in sorted(groups.items())
        ]

    def _probability(self, passage: Passage, prime: str) -> Any:
        ends = f"{self.labels[passage.start]},{self.labels[passage.moves[0].target]}"
        via = ";" + ",".join(self.labels[each] for each in passage.via) if passage.via else ""
        return sympy.Symbol(f"p{prime}({ends}{via})")

    def _is_probability(self, chain: EmbeddedChain, passage: Passage) -> bool:
        """Whether a move across which a clock runs on is made at most once in the period."""
        failed = chain.process.failed
        is_first_failure = failed(passage.moves[0].target) and not any(
            map(failed, (passage.start, *passage.via))
        )
        is_once = passage.start in self.bounded or is_first_failure
        return is_once and passage.start not in self._ambiguous

    def _record(self, symbol: Any, passage: Passage, meaning: Number) -> Any:
        self.meanings[symbol], self.passages[symbol] = meaning, passage
        return symbol

    def _counted_moves(
        self, passage: Passage, symbol: Any, amounts: list[Number]
    ) -> list[tuple[Move, Any]]:
        """What the measures count: the passage's p if that will do, or else an n for each move."""
        counters = [
            [sum(each[number] for number in move.made) for each in self._counters]
            for move in passage.moves
        ]
        if symbol is not None and all(each == counters[0] for each in counters):
            return [(passage.moves[0], symbol)]
        found = []
        for move, amount, counted in zip(passage.moves, amounts, counters, strict=True):
            if any(counted):
                letter = "n"
                while (own := self.name(letter, passage.start, *move[:2])) in self.meanings:
                    letter += "'"
                alone = passage._replace(moves=[move], ends_period=False)
                found.append((move, self._record(own, alone, amount)))
        return found

    def _until_failure(self, chain: EmbeddedChain, node: int, whole: Period | None) -> Any:
        """The failure-free period in the symbols of the whole one; None if they will not do."""
        if whole is None or not whole.exits:
            return whole
        failed = chain.process.failed
        is_up_again = any(
            move.carries and failed(move.source) and not failed(move.target)
            for k in whole.time
            for move in chain.process.moves[k]
        )
        if is_up_again or node in self._ambiguous:
            return None
        exits = [
            (chain.regions.destination(passage.moves[0].target), symbol)
            for symbol, passage in self.probabilities(node).items()
            if not any(map(failed, passage.via))
            and (passage.ends_period or failed(passage.moves[0].target))
        ]
        time = {k: each for k, each in whole.time.items() if not failed(k)}
        return Period(dict(sorted(summed(exits).items())), time, [])

    def probabilities(self, node: int) -> dict[Any, Passage]:
        """The p of the whole period from a node."""
        return {
            symbol: passage
            for symbol, passage in self.passages.items()
            if passage.start == node and not passage.stopped and symbol.name[0] == "p"
        }

    def first_moves(self, node: int) -> list[Any]:
        """The p of the arrows out of a node, unless it can be left more than once."""
        own = self.probabilities(node) if node in self.bounded else {}
        return [symbol for symbol, passage in own.items() if not passage.via]

    def last_moves(self, node: int) -> list[Any]:
        return [symbol for symbol, each in self.probabilities(node).items() if each.ends_period]

    def balances(self, node: int) -> list[tuple[list[Any], list[Any]]]:
        """For each state that is passed with no regeneration: the p into it, and out of it."""
        own, found = self.probabilities(node), []
        for k in self.chain.periods[node].time if self.first_moves(node) else ():
            into = [p for p, e in own.items() if e.moves[0].target == k and not e.ends_period]
            if into:
                found.append((into, [p for p, each in own.items() if each.moves[0].source == k]))
        return found
