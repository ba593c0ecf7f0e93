"""Long durations are forced too, where much hangs on a tail that the runs would seldom draw.

One repair in 10,000 that lasts 100 times as long makes nearly all the failures of four cold spares.
So a child draws one such clock, at even odds, with its cumulative hazard uniform up to the law's
`reach` and exponential beyond. It is weighed against that mixture, which at most doubles a weight.

T. Hesterberg, "Weighted average importance sampling and defensive mixture distributions",
Technometrics 37(2), 1995, 185-194.
"""

import math
from typing import Any

import numpy as np

from rpgt.laws.law import Law
from rpgt.simulation.units.hazards import hazard_by, time_at
from rpgt.simulation.units.records import RUNNING, Run, compiled
from rpgt.simulation.units.timing import schedule

_ORDER = 5  # a failure that needs k events within one duration goes by its k-th moment
_UNSEEN, _MUCH = 3e-4, 1 / 3  # a survival, and a share of that moment beyond it
_LATER = 1 + 1e-9  # an age that is past an atom, in spite of rounding


def _moments(law: Law, order: int, longest: float) -> tuple[np.ndarray, np.ndarray]:
    """At rising times up to the longest: the survival, and the moment so far over that of the
    exponential law with the same mean.
    """
    mean = float(law.mean())
    times = np.geomspace(1e-3, max(longest / mean, 1), 2000)
    with np.errstate(all="ignore"):
        survival = np.nan_to_num(law.survival(mean * times))
    pieces = survival * np.diff(times**order, prepend=0.0)
    return survival, np.cumsum(pieces) / math.factorial(order)


def reach_of(law: Law, longest: float) -> float:
    """The cumulative hazard up to which it is forced; 0 if plain draws will do."""
    if law.fixed:
        return 0.0
    survival, moment = _moments(law, _ORDER, longest)
    if moment[survival >= _UNSEEN].max(initial=0.0) >= (1 - _MUCH) * moment[-1]:
        return 0.0
    return 2 - math.log(survival[np.searchsorted(moment, 0.99 * moment[-1])])


def excess_of(law: Law, order: int, longest: float) -> float:
    """How many times as likely its tail makes so many events in one duration; at least 1."""
    return max(float(_moments(law, min(order, _ORDER), longest)[1][-1]), 1.0)


@compiled.inner
def lateness(run: Run, time: float) -> float:
    """A factor of a state's importance: what has lasted long will last long."""
    most = 0.0
    for number in range(len(run.timers) if run.plant[0].has_tails else 0):
        timer = run.timers[number]
        if timer.status == RUNNING and run.laws[timer.law].reach:
            most = max(most, (time - timer.began) / run.laws[timer.law].mean)
    return 1 + most


@compiled.inner
def _room(run: Run, timer: Any, all_ages: bool) -> float:
    """The hazard from a clock's age to its law's reach, or 0 if it is not to be drawn again."""
    age, reach = run.plant[0].now - timer.began, run.laws[timer.law].reach
    if timer.status != RUNNING or not reach or (age > 0 and not all_ages):
        return 0.0
    room = reach - hazard_by(run, timer.law, age * _LATER)
    return room if room > 1 and timer.due - timer.began > age * _LATER else 0.0


@compiled.inner
def stretch(run: Run, random: Any, all_ages: bool) -> float:
    """Draw again the long-tailed clocks that have just started, or all of them. Gives the weight
    that makes up for it, which is 1 if there are none.
    """
    count = 0
    for timer in run.timers:
        count += _room(run, timer, all_ages) > 0
    if not count:
        return 1.0
    chosen, odds = int(2 * count * random.random()), 0.0
    for timer in run.timers:
        room = _room(run, timer, all_ages)
        if room:
            even = (room + 1) * random.random() if chosen == 0 else math.inf
            more = even if even < room else room * (chosen == 0) + random.standard_exponential()
            odds += math.exp(min(more, room)) / (room + 1)
            hazard = run.laws[timer.law].reach - room + more
            timer.due = max(timer.began + time_at(run, timer.law, hazard), run.plant[0].now)
            chosen -= 1
    for number in range(len(run.members)):
        schedule(run, random, number)
    return 2 / (1 + odds / count)
