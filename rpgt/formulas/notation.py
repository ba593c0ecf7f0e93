"""The kernel in the literature's symbols: p(i,j), μ(i), and n(i,k,l) for a move that is counted.

μ(i,k) is the part of μ(i) spent in state k. A prime marks the kernel of the failure-free diagram,
where it differs because a clock would run on through a failed state; F is the failure.
"""

import dataclasses
import re
from typing import Any

from rpgt.model.arithmetic import Number, total
from rpgt.model.measures import rewards
from rpgt.model.values import Values
from rpgt.regeneration.embedded import Chain, Leg
from rpgt.regeneration.regions import FAILURE, summed
from rpgt.regeneration.symbolic import sympy


class Notation:
    """Both chains with a symbol for each number, and in `meanings` what each symbol stands for."""

    def __init__(self, chain: Chain, failure_free: Chain, values: Values) -> None:
        names = [str(name) for name in chain.process.names]
        plain = all(re.fullmatch(r"[A-Za-z0-9]{1,6}", name) and name != "F" for name in names)
        self.numbered = not plain or len(set(names)) < len(names)
        self.labels = dict(enumerate(map(str, range(len(names))) if self.numbered else names))
        self.labels[FAILURE] = "F"
        self.meanings: dict[Any, Number] = {}
        self._counted = {n for reward in rewards(values.model).values() for n in reward.transitions}
        process = dataclasses.replace(chain.process, values=values, cache={})
        legs = {node: self._leg(chain, node, "") for node in chain.legs}
        stopped = {}
        for node, leg in failure_free.legs.items():
            if (
                node in legs
                and leg.time.keys() == chain.legs[node].time.keys()
                and not any(
                    move.carries and failure_free.process.failed(move.target)
                    for move, _ in leg.flows
                )
            ):
                exits = [
                    (failure_free.regions.destination(j), p) for j, p in legs[node].exits.items()
                ]
                stopped[node] = Leg(summed(exits), legs[node].time, [])
            else:
                stopped[node] = self._leg(failure_free, node, "'")
        self.chain = Chain(process, legs, self._start(chain, ""), chain.regions)
        self.failure_free = Chain(
            process, stopped, self._start(failure_free, "'"), failure_free.regions
        )

    def name(self, letter: str, *nodes: int) -> Any:
        return sympy.Symbol(f"{letter}({','.join(self.labels[node] for node in nodes)})")

    def _define(self, meaning: Number, letter: str, *nodes: int) -> Any:
        symbol = self.name(letter, *nodes)
        self.meanings[symbol] = meaning
        return symbol

    def _start(self, chain: Chain, prime: str) -> dict[int, Any]:
        if len(chain.start) == 1:
            return dict.fromkeys(chain.start, sympy.S.One)
        return {
            node: self._define(chance, f"a{prime}", node) for node, chance in chain.start.items()
        }

    def _leg(self, chain: Chain, node: int, prime: str) -> Leg:
        leg, scale = chain.legs[node], chain.scale(node)
        if not leg.exits:
            return Leg({}, {node: sympy.S.One}, [])
        exits = {
            j: self._define(w / scale, f"p{prime}", node, j) for j, w in sorted(leg.exits.items())
        }
        time = {
            k: self._define(each / scale, f"μ{prime}", node, *[k] * (len(leg.time) > 1))
            for k, each in leg.time.items()
        }
        flows = []
        ending = [move.target for move, _ in leg.flows if not move.carries]
        for move, flow in leg.flows:
            if prime or move.transition not in self._counted:
                continue
            if not move.carries and ending.count(move.target) == 1:
                flows.append((move, exits[move.target]))
                continue
            twins = [other for other, _ in leg.flows if other[:2] == move[:2]]
            letter = "n" + "'" * next(index for index, other in enumerate(twins) if other is move)
            flows.append((move, self._define(flow / scale, letter, node, move.source, move.target)))
        return Leg(exits, time, flows)

    def certainties(self) -> dict[Any, Any]:
        """The p that are 1, since their state has no other way out."""
        legs = [*self.chain.legs.values(), *self.failure_free.legs.values()]
        only = [total(leg.exits.values()) for leg in legs if len(leg.exits) == 1]
        return {p: sympy.S.One for p in only if p.is_Symbol}
