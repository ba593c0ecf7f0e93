"""How long a plant must be simulated before it has forgotten that it started new.

It forgets as slowly as the slowest of: a member's stages, the age of one of its clocks, and the
line at a crew. The age of a punctual clock is forgotten only as the spread of many cycles adds up:
the wave in its renewals fades by exp(−2π²σ²/m²) in each cycle of mean m and variance σ².

D. R. Cox, Renewal Theory, Methuen, 1962, chapter 4.
"""

import math
from collections import defaultdict
from collections.abc import Iterator
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from rpgt.laws.law import Law
from rpgt.simulation.pilot import Tail, tail_of
from rpgt.simulation.units.chains import Chain
from rpgt.simulation.units.layout import Layout
from rpgt.simulation.units.records import CALENDAR, MEMBER, NONE, WORK

_MEMORIES = 7  # in a warm-up, which leaves e⁻⁷ of the start
_WINDOW = 4  # warm-ups
_FEWEST_EVENTS = 250  # in a window
_MOST_EVENTS = 1e6  # of one replication
_BELL = 6  # both parameters of the beta law by which a window is shifted


class Horizon(NamedTuple):
    """`pace` is the number of events in a unit of time. `is_short` if the plant needs more."""

    warm_up: float
    window: float
    pace: float
    is_short: bool = False

    @property
    def events(self) -> float:
        return max((1.5 * self.warm_up + self.window) * self.pace, 1.0)

    def starts(self, count: int, random: np.random.Generator) -> np.ndarray:
        """Of the windows. A smooth bell keeps a periodic plant from meeting all at one phase."""
        return self.warm_up * (1 + random.beta(_BELL, _BELL, count))


@lru_cache(maxsize=4096)
def _tail_and_variance(law: Law, _values: str) -> tuple[Tail, float]:
    """The variance need only be rough."""
    return tail_of(law), float(np.var(law.sample(400, 0)))


def shape_of(law: Law) -> tuple[Tail, float]:
    return _tail_and_variance(law, repr(law.values))


def _memories_of_ages(chain: Chain) -> Iterator[float]:
    """Of each of the member's own clocks, or of a calendar's."""
    own = {move.clock: move for move in chain.moves if move.clock != NONE}
    laws: dict[int, Any] = {clock: move.law for clock, move in own.items()}
    by_rates = {move.source for move in chain.moves if not move.law}
    waits = [
        chain.probabilities[stage] * chain.leaving[stage] for stage in range(len(chain.stages))
    ]
    cycles = max(waits) or 1.0  # in a unit of time
    # Each stay adds to the variance of a cycle as often as it is made in one.
    variance = sum(waits[s] / cycles / chain.leaving[s] ** 2 for s in by_rates if chain.leaving[s])
    variance += sum(waits[own[c].source] / cycles * shape_of(law)[1] for c, law in laws.items())
    for clock, law in laws.items():
        mean, share = float(law.mean()), chain.share_of(own[clock])
        is_periodic = variance < (1e-9 * mean) ** 2
        waves = 1.0 if is_periodic else mean**2 / (2 * math.pi**2 * variance)
        yield max(shape_of(law)[0].far / _MEMORIES, mean * waves) / share


def _memories_of_lines(layout: Layout, chains: list[Chain]) -> Iterator[float]:
    """A busy crew needs about the time in which it would mend each of its members once."""
    work, load = defaultdict[int, float](float), defaultdict[int, float](float)
    for chain in (each for each in chains if each.role == MEMBER):
        crew = int(layout.new.nodes[chain.unit]["crew"])
        stages = [s for s in {m.source for m in chain.moves if m.cause == WORK} if chain.leaving[s]]
        if busy := chain.probabilities[stages].sum():
            jobs = chain.probabilities[stages] @ chain.leaving[stages]
            work[crew] += chain.members * busy / jobs
            load[crew] += chain.members * busy / max(1 - busy, 1e-9)
    for crew in work:
        repairmen = layout.new.crews[crew]["free"]
        yield work[crew] / repairmen * min(load[crew] / repairmen, 1) ** 2


def horizon_of(layout: Layout, chains: list[Chain], pace: float | None = None) -> Horizon:
    """`pace` is the one that a pilot saw; by default that of the chains."""
    warm_ups = [_MEMORIES * each for each in _memories_of_lines(layout, chains)]
    members = len(layout.new.members)
    for chain in chains:
        memory = max([chain.memory(), *_memories_of_ages(chain)])
        # Members that are never mended are forgotten only when the last one has failed.
        lasts = chain.role == MEMBER and not chain.is_mended
        warm_ups.append(memory * (_MEMORIES + (5 + math.log(members) if lasts else 0)))
    dates = [layout.laws[law] for law in layout.new.timers["next_law"][_calendars(layout)]]
    warm_up = max(warm_ups) + max((shape_of(law)[0].far for law in dates), default=0.0) or 1.0
    if not any(each.role != MEMBER or each.is_mended for each in chains):
        return Horizon(warm_up, warm_up, members / warm_up)
    pace = pace or sum(chain.events for chain in chains) or 1 / warm_up
    longest = _MOST_EVENTS / pace / (1.5 + _WINDOW)
    window = max(_WINDOW * min(warm_up, longest), max(_FEWEST_EVENTS, 4 * members) / pace)
    return Horizon(min(warm_up, longest), window, pace, is_short=warm_up > longest)


def _calendars(layout: Layout) -> np.ndarray:
    """Their timers."""
    members = layout.new.members
    return members["first_timer"][members["role"] == CALENDAR]
