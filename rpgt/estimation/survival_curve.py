"""The survival curve of the records themselves, under no law.

At each time of failure the curve falls by the share that failed of those at risk (Kaplan and
Meier). A failure between two looks is spread over the times inside by the curve so far, and that is
repeated until it settles (Turnbull).
"""

from typing import NamedTuple

import numpy as np

from rpgt.estimation.durations import Durations

_ROUNDS, _SETTLED = 5000, 1e-8
_BINS = 700  # many intervals are put into so many bins first


class SurvivalCurve(NamedTuple):
    """It falls somewhere from `starts` to `ends`, from `before` to `after`."""

    starts: np.ndarray
    ends: np.ndarray
    after: np.ndarray

    @property
    def before(self) -> np.ndarray:
        return np.append(1, self.after[:-1])


def _falls(records: Durations) -> tuple[np.ndarray, np.ndarray]:
    """Where it can fall: at an exact time, or from a lower end to an upper end that comes next."""
    ends = np.unique(records.upper[~records.is_cut])
    lowers = np.sort(np.concatenate([[0], records.lower[~records.is_ended], records.entries]))
    starts = lowers[np.searchsorted(lowers, ends) - 1]
    is_exact = np.isin(ends, records.ended)
    falls = is_exact | (starts >= np.append(0, ends[:-1]))
    return np.where(is_exact, ends, starts)[falls], ends[falls]


def survival_curve(records: Durations) -> SurvivalCurve:
    """Turnbull's curve, which without intervals is Kaplan and Meier's after one round."""
    if records.is_between.any():
        records = records.rough(_BINS)
    starts, ends = _falls(records)
    size, counts, between = len(ends), records.counts, records.is_between

    def reaching(times: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """How many of these are at or past each fall."""
        last = np.bincount(np.searchsorted(ends, times, "right"), weights, size + 1)
        return np.cumsum(last[::-1])[::-1][1:]

    exact = np.bincount(np.searchsorted(ends, records.ended), counts[records.is_ended], size)
    others = reaching(records.cut, counts[records.is_cut]) - reaching(records.entries, counts)
    first, past = (
        np.searchsorted(ends, t[between], "right") for t in (records.lower, records.upper)
    )
    survival = np.linspace(1, 0.5, size + 1)
    for _ in range(_ROUNDS if between.any() else 1):
        shares = counts[between] / np.maximum(survival[first] - survival[past], 1e-300)
        inside = np.cumsum(
            np.bincount(first, shares, size + 1) - np.bincount(past, shares, size + 1)
        )
        failed = exact - np.diff(survival) * inside[:-1]
        at_risk = np.cumsum(failed[::-1])[::-1] + others
        hazards = np.minimum(failed / np.maximum(at_risk, 1e-300), 1 - 1e-9 * between.any())
        earlier, survival = survival, np.append(1, np.cumprod(1 - hazards))
        if np.abs(survival - earlier).max() < _SETTLED:
            break
    return SurvivalCurve(starts, ends, survival[1:])
