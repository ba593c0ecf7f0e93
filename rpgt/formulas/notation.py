"""The kernel in the literature's symbols: p(i,j), μ(i), and n(i,k,l) for a move that is counted.

μ(i,k) is the part of μ(i) spent in state k. A prime marks the kernel of the failure-free diagram,
where it differs because a clock would run on through a failed state; F is the failure.
"""

import dataclasses
import re
from typing import Any

from rpgt.model.measures import rewards
from rpgt.model.values import Values
from rpgt.numerics.arithmetic import Number, summed, total
from rpgt.numerics.symbolic import sympy
from rpgt.regeneration.embedded import EmbeddedChain, Period
from rpgt.regeneration.process import FAILURE


class Notation:
    """Both chains with a symbol for each number, and in `meanings` what each symbol stands for."""

    def __init__(self, chain: EmbeddedChain, failure_free: EmbeddedChain, values: Values) -> None:
        """Name the kernel; the failure-free one takes the same symbols wherever it is the same."""
        names = [str(name) for name in chain.process.names]
        plain = all(re.fullmatch(r"[A-Za-z0-9]{1,6}", name) and name != "F" for name in names)
        self.numbered = not plain or len(set(names)) < len(names)
        self.labels = dict(enumerate(map(str, range(len(names))) if self.numbered else names))
        self.labels[FAILURE] = "F"
        self.meanings: dict[Any, Number] = {}
        self._counted = {n for reward in rewards(values.model).values() for n in reward.transitions}
        process = dataclasses.replace(chain.process, values=values, cache={})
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
        self.chain = EmbeddedChain(process, periods, self._start(chain, ""), chain.regions)
        self.failure_free = EmbeddedChain(
            process, stopped, self._start(failure_free, "'"), failure_free.regions
        )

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
            if prime or move.transition not in self._counted:
                continue
            if not move.carries and ending.count(move.target) == 1:
                flows.append((move, exits[move.target]))
                continue
            twins = [other for other, _ in period.flows if other[:2] == move[:2]]
            letter = "n" + "'" * next(index for index, other in enumerate(twins) if other is move)
            flows.append((move, self._define(flow / scale, letter, node, move.source, move.target)))
        return Period(exits, time, flows)

    def certainties(self) -> dict[Any, Any]:
        """The p that are 1, since their state has no other way out."""
        periods = [*self.chain.periods.values(), *self.failure_free.periods.values()]
        only = [total(period.exits.values()) for period in periods if len(period.exits) == 1]
        return {p: sympy.S.One for p in only if p.is_Symbol}
