"""The costs by which failures are forced, from the model with its laws made exponential.

A diagram's costs are those of the likeliest paths. A plant's follow from each member's chain. A
poor guide makes an estimate rough, but never wrong on average.
"""

import math
from collections import defaultdict
from collections.abc import Iterator
from itertools import compress
from typing import Any, NamedTuple

import networkx as nx
import numpy as np

from rpgt.core.errors import LimitError
from rpgt.parts.structure.cuts import minimal_cuts
from rpgt.plants.structure import Gate, Structure
from rpgt.simulation.events import Tables
from rpgt.simulation.rare.crews import reliefs
from rpgt.simulation.rare.levels import DTYPES, LIKELIEST_STEP, Guide
from rpgt.simulation.units import records
from rpgt.simulation.units.chains import Chain, Move, moves_from
from rpgt.simulation.units.layout import Layout

_NEVER = 600.0  # a cost whose exponential is still a float
_SELDOM = 4.0  # the cost of what plain runs meet too seldom
_UNUSUAL, _ONE_LEVEL = 2.5, 1.1  # a state that costs more to reach is at least a level up
_ALIKE = 1.5  # guides whose costs differ by less are one
_AHEAD = 2.0  # the cost that a state has less, where a long tail is drawn
_MOST_CUTS = 2000  # of a network


class Aim(NamedTuple):
    """A guide, and the tallies that are taken from its runs.

    `suspects` are ways of clocks on which much hangs. If the runs seldom take one, they have missed
    it, since a clock cannot be forced to outlast others. Each comes with its name.
    """

    guide: Guide
    tallies: list[int]
    suspects: dict[int, str]


def _guide(stages: list[dict[str, Any]], nodes: list[dict[str, Any]], inputs: list[int]) -> Guide:
    """With a scale at which nothing is forced."""
    scale = {"base": 0.0, "width": 1.0, "pools": 2}
    rows = {"scale": [scale], "stages": stages, "nodes": nodes}
    arrays = {name: records.records(rows[name], DTYPES[name]) for name in rows}
    return Guide(**arrays, inputs=np.array(inputs, np.int32))


def _cost(probability: float) -> float:
    return min(-math.log(probability), _NEVER) if probability > 0 else _NEVER


class DiagramGuides:
    """Each arrow costs −log of the probability that it is taken next, and within the `window`.

    A clock that starts with the state keeps its law.
    """

    def __init__(self, layout: Layout, tables: Tables, window: float) -> None:
        """Weigh the arrows, and find the mean stay in each state."""
        self.tables, self.graph = tables, nx.DiGraph()
        states = range(len(tables.model.states))
        targets = tables.next_row // tables.width
        self._aged = {(c, int(targets[m])) for c, m in zip(*np.nonzero(tables.kept), strict=True)}
        self.stays = np.full(len(states), math.inf)
        self.graph.add_nodes_from(states)
        timers = layout.new.timers["usual_law"][: len(tables.clocks)]
        tails = set(compress(tables.clocks, layout.new.laws["reach"][timers]))
        tails -= tails.intersection(*(tables.model.running[state] for state in tables.start))
        self._with_tails = {state for state in states if tails & set(tables.model.running[state])}
        for state in states:
            moves = list(moves_from(layout, 0, state))
            rates = [self._rate(move, moves) for move in moves]
            total = sum(r for r, move in zip(rates, moves, strict=True) if move.target != state)
            self.stays[state] = 1 / total if total else math.inf
            for rate, move in sorted(zip(rates, moves, strict=True), key=lambda each: each[0]):
                if move.target != state and total:
                    cost = _cost(rate / max(total, 1 / window))
                    self.graph.add_edge(state, move.target, weight=cost, move=move)
        self.forward = nx.multi_source_dijkstra_path_length(self.graph, set(tables.start))

    def _rate(self, move: Move, moves: list[Move]) -> float:
        """The rate that wins as often against the state's other ways."""
        others = sum(each.rate for each in moves if each.clock != move.clock)
        if not move.law or not others or (move.clock, move.source) in self._aged:
            return move.rate
        first, shorter = map(float, move.law.race_with(others))
        return move.weight * max(first, 1e-250) / shorter if shorter else move.rate

    def _costs(self, worths: np.ndarray) -> dict[int, float]:
        """To the states that have some worth, of which the largest costs nothing more."""
        back = self.graph.reverse(copy=False).copy()
        back.add_weighted_edges_from(
            ("end", state, _cost(worths[state] / worths.max())) for state in np.flatnonzero(worths)
        )
        return nx.single_source_dijkstra_path_length(back, "end")

    def _aim(self, costs: dict[int, float], tallies: list[int]) -> Aim:
        """A state that is rare counts as some way to failure too, in case the costs mislead."""
        best = min(costs.get(state, _NEVER) for state in self.tables.start)
        stages = []
        for state in self.graph:
            forward = self.forward.get(state, 0.0)
            rarity = max((forward - _SELDOM) / 2, _ONE_LEVEL) if forward > _UNUSUAL else 0.0
            own = min(costs.get(state, _NEVER), max(best - rarity, 0) if rarity > 0 else _NEVER)
            own = min(own, max(best - _AHEAD, 0)) if state in self._with_tails else own
            stages.append({"harm": -min(own, _NEVER), "boost": 1.0})
        unit = {"step": 1.0, "shortcut": math.inf, "at_risk": math.inf}
        return Aim(_guide(stages, [unit], []), tallies, dict(self._suspects(costs, best)))

    def _suspects(self, costs: dict[int, float], best: float) -> Iterator[tuple[int, str]]:
        """The clocks on a path that is about the likeliest, unless they are likely to end."""
        states = self.tables.model.states
        for source, target, keys in self.graph.edges(data=True):
            move, cost = keys["move"], keys["weight"]
            through = self.forward.get(source, math.inf) + cost + costs.get(target, math.inf)
            if move.law and cost > 0 and through < best + (_SELDOM if cost > _SELDOM else 1e-9):
                clock = self.tables.clocks[move.clock]
                yield move.way, f"the end of clock {clock} in state {states[source].name!r}"

    def of_failure(self) -> Aim:
        failed = np.array([state.failed for state in self.tables.model.states], float)
        return self._aim(self._costs(failed), [])

    def of_long_run(self) -> list[Aim]:
        """One for the failures, and one for each loss that lies elsewhere, as in a long outage."""
        tables, states = self.tables, self.tables.model.states
        worth = np.zeros((len(states), len(tables.names)))
        worth[tables.sources] = tables.earned[:, 0]
        stays = np.minimum(self.stays, self.stays[np.isfinite(self.stays)].max(initial=1.0))
        place = tables.names.index
        down, loss = (place(records.NAMES[n]) for n in (records.TIME_DOWN, records.UNAVAILABILITY))
        wanted = {
            place("failure_frequency"): np.array([state.failed for state in states], float),
            place(records.NAMES[records.OUTAGES]): worth[:, down],
            down: worth[:, down] * stays,
            loss: worth[:, loss] * stays,
        }
        found: list[tuple[dict[int, float], list[int]]] = []
        for tally, worths in ((t, each) for t, each in wanted.items() if each.any()):
            costs = self._costs(worths)
            same = [tallies for other, tallies in found if _are_alike(costs, other)]
            same[0].append(tally) if same else found.append((costs, [tally]))
        return [self._aim(*each) for each in found]


def _are_alike(first: dict[int, float], second: dict[int, float]) -> bool:
    if first.keys() != second.keys():
        return False
    return np.ptp([first[key] - second[key] for key in first if key != "end"]) < _ALIKE


class PlantGuides:
    """A member that is down for a share q of the time costs −log q."""

    def __init__(self, layout: Layout, chains: list[Chain], longest: float) -> None:
        """`longest` is the duration up to which the tails of laws count."""
        self.longest = longest
        self.layout, self.chains = layout, defaultdict[int, list[Chain]](list)
        for chain in (each for each in chains if each.role == records.MEMBER):
            self.chains[chain.unit].append(chain)

    def of_failure(self) -> Aim:
        return self._aim([], of_capacity=False)

    def of_long_run(self) -> list[Aim]:
        """One for the failures, and one for the loss of capacity if that is another thing."""
        has_capacities = self.layout.new.plant[0]["has_capacities"]
        loss = [self._aim([records.UNAVAILABILITY], of_capacity=True)] if has_capacities else []
        return [self.of_failure(), *loss]

    def _aim(self, tallies: list[int], of_capacity: bool) -> Aim:
        """The units' nodes, and then those of the gates. A network stands as its smallest cuts."""
        new, structure = self.layout.new, self.layout.structure
        stages = [{"harm": 0.0, "boost": 1.0} for _ in new.stages]
        nodes = [self._unit(number, stages, of_capacity) for number in range(structure.units)]
        inputs: list[int] = []

        def add(loses: int, own: list[int]) -> int:
            nodes.append({"loses": loses, "first_input": len(inputs)})
            inputs.extend(own)
            nodes[-1]["end_input"] = len(inputs)
            return len(nodes) - 1

        places, full = list(range(structure.units)), [each.pop("full") for each in nodes]
        for gate in structure.gates:
            own, shares = [places[each] for each in gate.inputs], [full[i] for i in gate.inputs]
            needs = max(gate.least, _needed(shares) if of_capacity else 0)
            if gate.form == "network":
                cuts = [add(len(cut), [own[link] for link in cut]) for cut in _cuts_of(gate)]
                own, needs = cuts, len(cuts)
            places.append(add(len(own) - needs + 1, own))
            full.append({"and": min(shares), "network": 1}.get(gate.form, min(sum(shares), 1)))
        guide = _guide(stages, nodes, inputs)
        for stage, relief in reliefs(self.layout, self.chains, guide, self.longest):
            guide.stages[stage]["relief"] = relief
        return Aim(guide, tallies, dict(self._suspects()))

    def _unit(self, number: int, stages: list[dict[str, Any]], of_capacity: bool) -> dict[str, Any]:
        """Its node. The harm and boost of its stages are written too."""
        new, chains = self.layout.new, self.chains[number]
        node, members = new.nodes[number], sum(each.members for each in chains)
        carrying = members if node["all_carry"] else min(members, node["posts"])
        shares = [float(node["share"])] * carrying
        needs = max(int(node["needs"]), _needed(shares) if of_capacity else 0)
        own, common = 0.0, 0.0
        for chain in chains:
            is_lost = ~chain.stages["is_up"] | (of_capacity & (chain.stages["capacity"] < 1))
            share = _set_stages(chain, is_lost, stages[chain.first :])
            rates = {True: 0.0, False: 1e-300}
            for move in (each for each in chain.moves if not is_lost[each.source]):
                rates[move.cause == records.COMMON] += move.rate * is_lost[move.target]
            common = max(common, share * rates[True] / sum(rates.values()))
            own = max(own, share * rates[False] / sum(rates.values()))
        repairmen, steps = new.crews[node["crew"]]["free"], []
        for lost in range(members - needs + 1):
            wearing = members - lost if node["is_hot"] else min(members - lost, node["posts"])
            steps.append(_cost(min(own * wearing / min(lost + 1, repairmen), LIKELIEST_STEP)))
        switch = _cost(1 - node["switch"])
        spares = new.nodes[new.lists[node["first_spare"] : node["end_spare"]]]
        risks = [switch] if members > needs else []
        risks += [0.0 + _cost(1 - each) for each in spares["switch"]]
        return {
            "room": len(steps),
            "step": sum(steps) / len(steps),
            "shortcut": min(_cost(common), switch + (0 if node["is_spare"] else steps[0])),
            "at_risk": min((each for each in risks if _SELDOM < each < _NEVER), default=math.inf),
            "full": min(sum(shares), 1),
        }

    def _suspects(self) -> Iterator[tuple[int, str]]:
        """A calendar's rare branch is left to chance, and so is the end of a fixed delay."""
        names = self.layout.names
        for unit, chains in self.chains.items():
            name = names[self.layout.new.nodes[unit]["failures"]].removeprefix("failures_")
            for chain in chains:
                for move in (m for m in chain.moves if m.law and m.law.atoms()):
                    is_up = chain.stages["is_up"]
                    if is_up[move.source] and not is_up[move.target]:
                        yield move.way, f"the failure of {name} at a fixed time"


def _needed(shares: list[float]) -> int:
    """How many of them, whichever they are, give all that they can."""
    sums = np.cumsum(sorted(shares))
    return int(np.searchsorted(sums, min(sums[-1], 1) - 1e-9)) + 1


def _set_stages(chain: Chain, is_lost: np.ndarray, stages: list[dict[str, Any]]) -> float:
    """A rare stage is part of the way down. Gives the share of the time that a member is lost."""
    probabilities = chain.probabilities
    share = min(float(probabilities[is_lost].sum()), LIKELIEST_STEP)
    entries = probabilities[is_lost] @ chain.leaving[is_lost]
    for number, stage in enumerate(stages[: len(probabilities)]):
        rarity = (_cost(probabilities[number]) - 1) / _cost(share) if number else 0.0
        stage["harm"] = 1.0 if is_lost[number] else min(max(rarity, 0.0), 0.9)
        if is_lost[number] and chain.leaving[number] and share:
            stage["boost"] = (1 + entries / share / chain.leaving[number]) / 2
    return share


def _cuts_of(gate: Gate) -> list[frozenset[int]]:
    """The smallest cuts of a network, and those of up to two links more, by the links' places."""
    count = len(gate.inputs)
    network = Structure(count, (gate._replace(inputs=tuple(range(count))),))
    smallest: list[frozenset[int]] = []
    for order in range(1, count + 1):
        try:
            cuts = minimal_cuts(network, order)
        except LimitError:
            break
        if smallest and (len(cuts) > _MOST_CUTS or order > min(map(len, smallest)) + 2):
            break
        smallest = cuts
    return smallest or [frozenset(range(count))]
