"""A long job holds up its crew, and the members that fail meanwhile are not mended.

That may be the likeliest way to failure, even if the job's own unit never fails. So such a job
takes a share off the plant's cost, and is forced as a step of its own.
"""

import math
from collections.abc import Iterator, Mapping
from functools import cache

import numpy as np

from rpgt.laws.law import Law
from rpgt.simulation.rare.levels import LIKELIEST_STEP, Guide
from rpgt.simulation.rare.tails import excess_of
from rpgt.simulation.units.chains import Chain
from rpgt.simulation.units.layout import Layout
from rpgt.simulation.units.records import NONE

_SLIGHT = 1.0  # a fall of the cost that is not worth a step


def _cost_of_plant(guide: Guide, steps: np.ndarray) -> float:
    """With every member good, and with these steps for the units."""
    units = guide.nodes[: len(steps)]
    costs = np.zeros(len(guide.nodes))
    costs[: len(steps)] = np.minimum(units["room"] * steps, units["shortcut"])
    for number, gate in enumerate(guide.nodes[len(steps) :], len(steps)):
        inputs = costs[guide.inputs[gate["first_input"] : gate["end_input"]]]
        costs[number] = np.sort(inputs)[: gate["loses"]].sum()
    return float(costs[-1])


def _mean_outage(chain: Chain) -> float:
    down, up = ~chain.stages["is_up"], chain.stages["is_up"]
    returns = chain.probabilities[down] @ chain.rates[np.ix_(down, up)].sum(1)
    return float(chain.probabilities[down].sum() / returns) if returns else math.inf


def reliefs(
    layout: Layout, chains: Mapping[int, list[Chain]], guide: Guide, longest: float
) -> Iterator[tuple[int, float]]:
    """Each stage with such a job, and the share of the cost that it takes off."""
    new, count = layout.new, layout.structure.units
    crews, units = new.nodes["crew"][:count], guide.nodes[:count]
    outages = np.array([min(map(_mean_outage, chains[unit])) for unit in range(count)])
    usual = _cost_of_plant(guide, units["step"])

    @cache
    def relief(crew: int, first: int, log_stay: float, tail: Law | None) -> float:
        """The crew's units from the `first` on must wait."""
        gains = log_stay - np.log(outages)
        if tail:
            rooms, places = np.unique(units["room"], return_inverse=True)
            gains += (np.log([excess_of(tail, int(n) + 1, longest) for n in rooms]) / rooms)[places]
        gains = np.where((crews == crew) & (np.arange(count) >= first), np.maximum(gains, 0), 0)
        steps = np.maximum(units["step"] - gains, -math.log(LIKELIEST_STEP))
        cost = _cost_of_plant(guide, steps)
        # Each repairman must be held up, so each does his part.
        return 1 - (cost / usual) ** (1 / new.crews[crew]["free"]) if cost < usual - _SLIGHT else 0

    tails = [law for law, record in zip(layout.laws, new.laws, strict=False) if record["reach"]]
    for chain in (each for own in chains.values() for each in own):
        crew = int(crews[chain.unit])
        first = chain.unit if new.crews[crew]["interrupts"] else 0
        has_work = chain.stages["has_work"] & (chain.leaving > 0)
        for stage in np.flatnonzero(has_work).tolist() if new.crews[crew]["tally"] != NONE else ():
            tail = next((m.law for m in chain.moves if m.source == stage and m.law in tails), None)
            log_stay = round(-math.log(chain.leaving[stage]), 1)
            yield chain.first + stage, relief(crew, first, log_stay, tail)
