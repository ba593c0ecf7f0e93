"""A plant's runs from its units, summed as `over_time` needs them."""

from functools import partial

import numpy as np

from rpgt.simulation.over_time import GROUPS, Source, Sums, too_many_events
from rpgt.simulation.units.chains import chains_of
from rpgt.simulation.units.layout import Layout
from rpgt.simulation.units.records import Run
from rpgt.simulation.units.replications import generator, get_ready, replicated, usual_events

_FEWEST_REPLICATIONS, _BATCHES = 1024, 16
_MOST_CELLS = 2e6  # replications × times × rewards in one call


def source_of_plant(layout: Layout) -> Source:
    pace, members = sum(each.events for each in chains_of(layout)), len(layout.new.members)

    def sizes(end: float, asked: int, usual: int) -> tuple[int, int]:
        events = members + pace * end
        count = asked or int(np.clip(usual_events() / events, _FEWEST_REPLICATIONS, usual))
        get_ready(count * events)
        return count, GROUPS * -(-min(count, usual) // (GROUPS * _BATCHES))

    return Source(layout.model, layout.names, (), partial(_sums, layout.new, pace), sizes)


def _sums(
    new: Run, pace: float, count: int, seed: np.random.SeedSequence, times: np.ndarray, most: float
) -> Sums:
    """Of one batch, whose runs are dealt out to the groups in turn."""
    if count * pace * times[-1] > 4 * most:
        raise too_many_events()
    get_ready(_BATCHES * count * (len(new.members) + pace * times[-1]))
    random, shape = generator(seed), (len(times), len(new.tallies))
    levels, totals, failed, events = np.zeros(shape), np.zeros((GROUPS, *shape)), 0 * times, 0
    size = max(int(_MOST_CELLS // levels.size), 1)
    for start in range(0, count, size):
        groups = np.arange(start, min(start + size, count)) % GROUPS
        seen = replicated(new, random, np.tile(times, (len(groups), 1)), most)
        if (events := events + int(seen.events.sum())) >= int(most):
            raise too_many_events()
        levels += seen.levels.sum(0)
        np.add.at(totals, groups, seen.totals)
        failed += (seen.failed[:, None] <= times * (1 + 1e-12)).sum(0)
    return Sums(np.zeros((len(times), 0)), levels, failed, totals, events)
