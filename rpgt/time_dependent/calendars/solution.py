"""The columns over time under a calendar: its periods, joined by the Markov renewal equation.

All is solved twice, with few terms in a panel and with more. The difference gives the error.
"""

import numpy as np

from rpgt.regeneration.process import Process
from rpgt.time_dependent.calendars.cohorts import NEGLIGIBLE
from rpgt.time_dependent.calendars.kinds import Kinds
from rpgt.time_dependent.calendars.places import NoCalendarError, Places
from rpgt.time_dependent.calendars.strands import Piece, Strands
from rpgt.time_dependent.calendars.stretch import MOST_ENTRIES
from rpgt.time_dependent.columns import ALIVE, FAILING, Columns, Solved
from rpgt.time_dependent.one_period import TimedPeriod, fitted, sample_times
from rpgt.time_dependent.renewal import Renewal

_ROUGH_TERMS, _FINE_TERMS = 7, 10
_BEYOND = 1.3  # the grid's last cells reach past the last time
_LEAST_RELATIVE, _LEAST = 1e-7, 1e-14  # errors that both solutions may share
_MARGIN = 3  # both may miss a little of a sharp rise just after an instant
_LEAK = 1e-5  # of a period's probability


def by_calendar(process: Process, columns: Columns, stop: bool, times: np.ndarray) -> Solved:
    """The columns at these rising times. Raises NoCalendarError if the method does not apply."""
    places = Places(process, stop)
    kinds = Kinds(places, columns, _BEYOND * (float(times.max()) or 1.0), _ROUGH_TERMS)

    def solved() -> Solved:
        periods = {node: _period(Strands(kinds, node)) for node in sorted(places.starts)}
        return Renewal(process, stop, columns, times, periods, _LEAST).solve()

    rough = solved()
    kinds.freeze(_FINE_TERMS)
    values, errors = solved()
    finite, other = (np.nan_to_num(each, posinf=0) for each in (values, rough.values))
    errors = _MARGIN * (errors + np.abs(finite - other))
    errors += _LEAST_RELATIVE * np.abs(finite) + _LEAST
    return Solved(values, errors)


def _period(strands: Strands) -> TimedPeriod:
    """The outputs that are in use, with the exits scaled so that no probability leaks."""
    nodes, ended = strands.kinds.nodes, strands.kinds.ended(strands.totals)
    if not abs(ended + strands.left - 1) < _LEAK:
        raise NoCalendarError
    used = strands.totals != 0
    used[[nodes + ALIVE, FAILING]] = True
    targets = np.flatnonzero(used[:nodes]).tolist()
    edges, values = _added(strands.pieces, used)
    lasting = np.flatnonzero(np.abs(values[:, 0, len(targets)]) > NEGLIGIBLE)[-1] + 1
    edges, terms = edges[: lasting + 1], fitted(values[:lasting])
    atoms = [(float(time), gains[used]) for time, gains in sorted(strands.atoms.items())]
    exits = [*range(len(targets)), FAILING]
    ended = np.diff(edges) @ terms[:, 0, exits].sum(1) + sum(g[exits].sum() for _, g in atoms)
    for each in (terms, *(gains for _, gains in atoms)) if ended > 0.5 else ():
        each[..., exits] *= (1 - strands.left) / ended
    return TimedPeriod(edges, terms, atoms, targets, np.flatnonzero(used[nodes:]))


def _added(pieces: list[Piece], used: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The edges of all the pieces, and the sum of their outputs at the sample times between."""
    owns = [np.append(float(each.start) + each.mesh.edges[:-1], float(each.end)) for each in pieces]
    edges = np.unique(np.concatenate(owns))
    times = sample_times(edges[:-1], edges[1:])
    if times.size * used.sum() > MOST_ENTRIES:
        raise NoCalendarError
    values = np.zeros((*times.shape, used.sum()))
    for piece, own in zip(pieces, owns, strict=True):
        span = slice(*np.searchsorted(edges, own[[0, -1]]))
        values[span] += piece.mesh.at(piece.values[:, used], times[span] - own[0])
    return edges, values
