"""Which method follows two overlapping clocks through time.

A fixed delay that keeps to a calendar is followed instant by instant (`calendars`), whatever the
scales. Otherwise laws with corners go on a lattice of ages, as far as that is affordable, and
smooth curves go by a Fourier series.
"""

from contextlib import suppress

import numpy as np

from rpgt.core.errors import LimitError, ModelError
from rpgt.regeneration.overlap.refinement import overlap_of
from rpgt.regeneration.process import Process
from rpgt.time_dependent.calendars.places import NoCalendarError
from rpgt.time_dependent.calendars.solution import by_calendar
from rpgt.time_dependent.columns import FAILING, Columns, Solved
from rpgt.time_dependent.one_period import first_density
from rpgt.time_dependent.overlap.age_lattice import AgeLattice, NoRepeatError
from rpgt.time_dependent.overlap.fourier import by_series
from rpgt.time_dependent.overlap.waves import may_have_waves, may_jump, waves_fade


def under_overlap(process: Process, columns: Columns, stop: bool, times: np.ndarray) -> Solved:
    """The columns at these rising times."""
    if max(len(process.held(node)) for node in range(len(process.names))) > 2:
        raise ModelError(
            "over time, at most two general clocks may overlap. Use simulate(times=...)."
        )
    starts = {n: share for n, share in process.start.items() if not (stop and process.failed(n))}
    start = np.array([*starts.values()]) @ columns.worth[[*starts]]
    try:
        found = by_calendar(process, columns, stop, times)
    except NoCalendarError:
        found = _by_both_ages(process, columns, stop, start, times)
    except LimitError as too_long:
        try:
            found = _by_both_ages(process, columns, stop, start, times)
        except LimitError:
            raise too_long from None  # the calendar reaches further, so its limit is the cause
    found.values[times == 0, 0], found.errors[times == 0] = start, 0
    found.values[times == 0, 0, FAILING] = sum(
        share * first_density(process, node) for node, share in starts.items() if stop
    )
    return found


def _by_both_ages(
    process: Process, columns: Columns, stop: bool, start: np.ndarray, times: np.ndarray
) -> Solved:
    """By the lattice while it reaches, then by the series. `start` is each column at time 0."""
    overlap = overlap_of(process, stop)  # it refuses a tie, and finds the panels of age
    found = Solved(*np.zeros((2, len(times), 2, columns.worth.shape[1])))
    lattice = AgeLattice(overlap.regions, columns)
    early = times <= lattice.reach * bool(lattice.corners)  # without corners the series is better
    waves = not early.all() and may_have_waves(overlap.regions.standings, times[~early])
    if waves and not waves_fade(overlap, lattice, start):
        with suppress(NoRepeatError):
            if lattice.reach:
                return lattice.solve(times)
        reach = f" after t = {lattice.reach:.3g}" if lattice.reach else ""
        raise LimitError(
            f"with these overlapping clocks the curves keep waves that cannot be followed{reach}. "
            "Use simulate(times=...)."
        )
    if times[early].any():
        found.values[early], found.errors[early] = lattice.solve(times[early])
    if (later := ~early & (times > 0)).any():
        jumps = may_jump(overlap.regions.standings, times[later])
        found.values[later], found.errors[later] = by_series(
            overlap, columns, start, times[later], jumps
        )
    return found
