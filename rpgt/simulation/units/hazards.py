"""Any law as a table of its cumulative hazard H(t) = −log S(t), which a compiled loop can read.

A clock of age a ends at the t for which H(t) = H(a) + E, with E exponential of mean 1. Between two
knots log H is a line in log t, which is exact for a Weibull law. An atom is two knots at one time.

L. Devroye, Non-Uniform Random Variate Generation, Springer, 1986, section VI.2.
"""

import math
from typing import Any

import numpy as np

from rpgt.laws.law import Law
from rpgt.simulation.units.records import Drafts, Run, compiled

_TOLERANCE = 1e-5  # of log H in the middle of a cell; far finer than a simulation can tell
_LEAST, _MOST = 1e-300, 690.0  # H, as far as floats can hold S and 1 − S
_ROUNDING = 1e-15  # of a probability
_NARROWEST = 1e-10  # cell, in log t
_MOST_HALVED = 50_000  # cells at once, where a law's own noise would never let them settle


def _log_hazard(law: Law, times: np.ndarray, atoms: Any = 0.0) -> np.ndarray:
    """With `atoms`, just before those."""
    with np.errstate(all="ignore"):
        ended, lasting = law.distribution(times) - atoms, law.survival(times) + atoms
        hazard = np.where(ended < 0.5, -np.log1p(-ended), -np.log(lasting))
    return np.log(np.clip(np.nan_to_num(hazard, nan=_MOST), _LEAST, _MOST))


def knots_of(law: Law) -> np.ndarray:
    """Rows of log t and log H. Each cell is halved until its middle lies on its chord."""
    marks = np.array([*law.landmarks(), *law.corners(), law.mean()], float)
    marks = marks[(marks > 0) & np.isfinite(marks)]
    ends = math.log(marks.min()) - 40, math.log(marks.max()) + 10
    atoms = {float(time): float(share) for time, share in law.atoms()}
    times = np.unique([*marks, *np.exp(np.arange(*ends, 2.0)), *filter(None, atoms)])
    # An atom is looked at a little later, since a law may round its time.
    after = _log_hazard(law, times * (1 + 1e-14))
    before = _log_hazard(law, times * (1 + 1e-14), np.array([atoms.get(t, 0.0) for t in times]))
    first = np.column_stack([np.log(times), after])
    last = np.column_stack([np.log(times), before])
    found, low, high = [first, last[before < after]], first[:-1], last[1:]
    while law.has_density and 0 < len(low) < _MOST_HALVED:
        middle = (low + high) / 2
        chord, middle[:, 1] = middle[:, 1].copy(), _log_hazard(law, np.exp(middle[:, 0]))
        is_off = np.abs(middle[:, 1] - chord) > _TOLERANCE + _ROUNDING / np.exp(high[:, 1])
        is_off &= (high[:, 0] - low[:, 0] > _NARROWEST) & (low[:, 1] < math.log(_MOST / 10))
        found.append(middle := middle[is_off])
        low, high = np.vstack([low[is_off], middle]), np.vstack([middle, high[is_off]])
    knots = np.unique(np.vstack(found), axis=0)
    knots[:, 1] = np.maximum.accumulate(knots[:, 1])
    return knots


class LawTables:
    """Laws with the same numbers share a table."""

    def __init__(self, drafts: Drafts) -> None:
        self._drafts, self._numbers = drafts, dict[Any, int]()
        self.laws: list[Law] = []

    def number(self, law: Law) -> int:
        """The place of its table, which is written if it is new."""
        key = law, repr(law.values)
        if key not in self._numbers:
            drafts, first = self._drafts, self._drafts.count("knots")
            for log_time, log_hazard in () if law.fixed else knots_of(law).tolist():
                drafts.add("knots", log_time=log_time, log_hazard=log_hazard)
            self._numbers[key] = drafts.add(
                "laws",
                fixed=float(law.mean()) if law.fixed else 0.0,
                first_knot=first,
                end_knot=drafts.count("knots"),
                has_atoms=bool(law.atoms()),
            )
            self.laws.append(law)
        return self._numbers[key]


@compiled.inner
def time_at(run: Run, number: int, hazard: float) -> float:
    """The age at which the cumulative hazard of a law reaches this."""
    law, knots = run.laws[number], run.knots
    if law.first_knot == law.end_knot:
        return law.fixed
    wanted, low, high = math.log(max(hazard, _LEAST)), law.first_knot, law.end_knot - 1
    if wanted <= knots[low].log_hazard:
        return 0.0
    if wanted >= knots[high].log_hazard:
        return math.exp(knots[high].log_time)
    while high - low > 1:
        middle = (low + high) >> 1
        low, high = (middle, high) if knots[middle].log_hazard < wanted else (low, middle)
    left, right = knots[low], knots[high]
    share = (wanted - left.log_hazard) / (right.log_hazard - left.log_hazard)
    return math.exp(left.log_time + share * (right.log_time - left.log_time))


@compiled.inner
def hazard_by(run: Run, number: int, age: float) -> float:
    """The cumulative hazard at this age, of a law that has no atoms."""
    law, knots = run.laws[number], run.knots
    wanted, low, high = math.log(max(age, _LEAST)), law.first_knot, law.end_knot - 1
    if wanted <= knots[low].log_time:
        return 0.0
    if wanted >= knots[high].log_time:
        return math.exp(knots[high].log_hazard)
    while high - low > 1:
        middle = (low + high) >> 1
        low, high = (middle, high) if knots[middle].log_time < wanted else (low, middle)
    left, right = knots[low], knots[high]
    share = (wanted - left.log_time) / (right.log_time - left.log_time)
    return math.exp(left.log_hazard + share * (right.log_hazard - left.log_hazard))
