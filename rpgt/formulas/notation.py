"""The kernel in the literature's symbols: p(i,j), μ(i), and n(i,k,l) for a move that is counted.

μ(i,k) is the part of μ(i) spent in state k. A prime marks the kernel of the failure-free diagram,
where it differs because a clock would run on through a failed state; F is the failure.
"""

import dataclasses
from typing import Any

from rpgt.formats.state_names import indices_of
from rpgt.model.measures import rewards
from rpgt.model.values import Values
from rpgt.numerics.arithmetic import Number, summed, total
from rpgt.numerics.symbolic import sympy
from rpgt.regeneration.embedded import EmbeddedChain, Period
from rpgt.regeneration.process import FAILURE

BothPeriods = tuple[dict[int, Period], dict[int, Period]]  # whole, and until the first failure


class Notation:
    """Both chains with a symbol for each number, and in `meanings` what each symbol stands for."""

    def __init__(self, chain: EmbeddedChain, failure_free: EmbeddedChain, values: Values) -> None:
        self.labels = dict(enumerate(indices_of(chain.process.names))) | {FAILURE: "F"}
        self.meanings: dict[Any, Number] = {}
        periods, stopped = self._name_chains(chain, failure_free)
        process = dataclasses.replace(chain.process, values=values, cache={})
        self.chain = EmbeddedChain(process, periods, self._start(chain, ""), chain.regions)
        self.failure_free = EmbeddedChain(
            process, stopped, self._start(failure_free, "'"), failure_free.regions
        )

    def _name_chains(self, chain: EmbeddedChain, failure_free: EmbeddedChain) -> BothPeriods:
        """The failure-free chain takes the symbols of the whole one wherever it is the same."""
        earned = rewards(chain.process.model).values()
        self._counted = {n for reward in earned for n in reward.transitions}
        periods = {node: self._period(chain, node, "") for node in chain.periods}
        stopped = {}
        for node, period in failure_free.periods.items():
            if (
                node in periods
                and period.time.keys() == chain.periods[node].time.keys()
                and not any(
                    move.carries and failure_free.process.failed(move.target)
                    for move, _ in period.flows
                )
            ):
                exits = [
                    (failure_free.regions.destination(j), p) for j, p in periods[node].exits.items()
                ]
                stopped[node] = Period(summed(exits), periods[node].time, [])
            else:
                stopped[node] = self._period(failure_free, node, "'")
        return periods, stopped

    def name(self, letter: str, *nodes: int) -> Any:
        return sympy.Symbol(f"{letter}({','.join(self.labels[node] for node in nodes)})")

    def _define(self, meaning: Number, letter: str, *nodes: int) -> Any:
        symbol = self.name(letter, *nodes)
        self.meanings[symbol] = meaning
        return symbol

    def _start(self, chain: EmbeddedChain, prime: str) -> dict[int, Any]:
        if len(chain.start) == 1:
            return dict.fromkeys(chain.start, sympy.S.One)
        return {
            node: self._define(probability, f"a{prime}", node)
            for node, probability in chain.start.items()
        }

    def _period(self, chain: EmbeddedChain, node: int, prime: str) -> Period:
        """One regeneration period, with a symbol for each exit, time and counted move."""
        period, scale = chain.periods[node], chain.scale(node)
        if not period.exits:
            return Period({}, {node: sympy.S.One}, [])
        exits = {
            j: self._define(w / scale, f"p{prime}", node, j)
            for j, w in sorted(period.exits.items())
        }
        time = {}
        for k, each in period.time.items():
            indices = (node, k) if len(period.time) > 1 else (node,)
            time[k] = self._define(each / scale, f"μ{prime}", *indices)
        flows = []
        ending = [move.target for move, _ in period.flows if not move.carries]
        for move, flow in period.flows:
            if prime or self._counted.isdisjoint(move.made):
                continue
            if not move.carries and ending.count(move.target) == 1:
                flows.append((move, exits[move.target]))
                continue
            twins = [other for other, _ in period.flows if other[:2] == move[:2]]
            letter = "n" + "'" * next(index for index, other in enumerate(twins) if other is move)
            flows.append((move, self._define(flow / scale, letter, node, move.source, move.target)))
        return Period(exits, time, flows)

    def certainties(self) -> dict[Any, Any]:
        """The p, and sums of them, that are 1, since their state has no other way out."""
        periods = [*self.chain.periods.values(), *self.failure_free.periods.values()]
        only = [total(period.exits.values()) for period in periods if len(period.exits) == 1]
        return dict.fromkeys(only, sympy.S.One)
