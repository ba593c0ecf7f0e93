"""The kernel as a paper shows it: p(i,j), p(i,j via k) and the mean times."""

import math
from collections.abc import Hashable
from typing import NamedTuple

from rpgt.core.boundary import public
from rpgt.core.errors import listing
from rpgt.core.reachability import reachable
from rpgt.core.results import Result, Table
from rpgt.model.system import Diagram, model_of
from rpgt.numerics.arithmetic import Number, summed, total
from rpgt.regeneration.embedded import EmbeddedChain
from rpgt.regeneration.without_numbers import best_chain


class Entry(NamedTuple):
    """The next regeneration after `source` is in `target`, perhaps by way of the states `via`."""

    source: Hashable
    target: Hashable
    via: tuple[Hashable, ...]
    probability: Number


class Kernel(Result):
    """What follows each regeneration.

    Attributes:
        states: the regenerative states.
        probabilities: (i, j) → p(i,j), the probability that the next regeneration is in j.
        entries: the same, split by the non-regenerative states passed on the way.
        mean_sojourn_times: i → the mean time until the next regeneration.
        time_in_states: i → state → the part of that time spent there.
        transition_counts: i → (from, to) → how often that move is made meanwhile.
        non_regenerative_entries: the moves (from, to) across which a clock runs on.
    """

    def __init__(self, chain: EmbeddedChain) -> None:
        """Divide each row of the chain into probabilities, and put names for its nodes."""
        names = chain.process.names
        self.states = tuple(names[node] for node in chain.periods)
        tidy = chain.process.values.arithmetic.tidy
        self.entries: list[Entry] = []
        self._with_direct_way: list[Entry] = []
        self.time_in_states, self.transition_counts = {}, {}
        for node, period in chain.periods.items():
            scale, name = chain.scale(node), names[node]
            direct = {move.target for move in chain.process.moves[node] if not move.carries}
            found = routes(chain, node)
            for (target, via), flow in found.items():
                passed = tuple(names[each] for each in via)
                self.entries.append(Entry(name, names[target], passed, tidy(flow / scale)))
                if target in direct and (target, ()) not in found:
                    self._with_direct_way.append(self.entries[-1])
            times = {
                names[k]: tidy(time / scale) if scale else math.inf
                for k, time in period.time.items()
            }
            self.time_in_states[name] = times
            moves = [((names[m.source], names[m.target]), flow / scale) for m, flow in period.flows]
            self.transition_counts[name] = summed(moves)
        self.probabilities = summed([(entry[:2], entry.probability) for entry in self.entries])
        self.mean_sojourn_times = {
            i: tidy(total(t.values())) for i, t in self.time_in_states.items()
        }
        self.non_regenerative_entries = tuple(
            dict.fromkeys(
                (names[move.source], names[move.target])
                for moves in chain.process.moves
                for move in moves
                if move.carries
            )
        )

    def p(self, source: Hashable, target: Hashable) -> Number:
        return self.probabilities.get((source, target), 0)

    def tables(self) -> list[Table]:
        probabilities = [(_label(entry), entry.probability) for entry in self.entries]
        return [
            Table("Transition probabilities", ("transition", "p"), probabilities, self._remark()),
            Table(
                "Mean sojourn times",
                ("state", "mean"),
                [(str(i), t) for i, t in self.mean_sojourn_times.items()],
            ),
        ]

    def passage_tables(self) -> list[Table]:
        """Only the entries that pass non-regenerative states, if there are any."""
        rows = [(_label(entry), entry.probability) for entry in self.entries if entry.via]
        title = "Through non-regenerative entries"
        return [Table(title, ("transition", "p"), rows, self._remark())] if rows else []

    def _remark(self) -> str:
        """A paper would split these in two, so a reader who compares must be told."""
        merged = [_label(entry) for entry in self._with_direct_way]
        return f"The direct way is included in {listing(merged)}." if merged else ""


def _label(entry: Entry) -> str:
    via = f" via {', '.join(map(str, entry.via))}" if entry.via else ""
    return f"p({entry.source},{entry.target}{via})"


def routes(chain: EmbeddedChain, start: int) -> dict[tuple[int, tuple[int, ...]], Number]:
    """A period's exits by (target, nodes that may be passed on the way to the one that is left)."""
    period, regions = chain.periods[start], chain.regions
    before: dict[int, set[int]] = {}
    for move, _ in period.flows:
        if regions.inside(move):
            before.setdefault(move.target, set()).add(move.source)

    def passed(last: int) -> tuple[int, ...]:
        earlier = reachable([last], lambda node: before.get(node, ()))
        return tuple(sorted(earlier.keys() - {start}))

    exits = [
        ((regions.destination(move.target), passed(move.source)), flow)
        for move, flow in period.flows
        if not regions.inside(move)
    ]
    return dict(sorted(summed(exits).items()))


@public
def kernel(system: Diagram, exact: bool = False) -> Kernel:
    """Transition probabilities, mean sojourn times and non-regenerative entries.

    Under `general` laws, or without values for the parameters, they are SymPy expressions.

    >>> entries = rpgt.kernel(rpgt.example("inspection_replacement"), exact=True).entries
    >>> [entry for entry in entries if entry.source == 2]
    [Entry(source=2, target=0, via=(), probability=Fraction(2, 3)),
     Entry(source=2, target=5, via=(7,), probability=Fraction(1, 3))]
    """
    return Kernel(best_chain(model_of(system, in_symbols=True), exact))
