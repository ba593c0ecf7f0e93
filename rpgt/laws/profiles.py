"""Where a law's density changes, so that a fixed Gauss rule between those times is exact enough."""

import math

import numpy as np

from rpgt.laws.law import Law
from rpgt.numerics.arithmetic import HUGE, TINY, summed
from rpgt.numerics.piecewise import Mesh, gauss

_RATIO = 4.0  # of a panel's ends, at most
_EARLY_STEP = 6.0  # of the logarithm of the distribution function over a panel
_LATE_STEP = 4.0  # of the cumulative hazard; it grows in the far tail
_FIRST_PANEL = 1e-10  # its mass, times the change over it
_LEAST_MASS = 1e-45
_OLDEST, _LAST = 1e-20, 1e-36  # the share of the mean beyond the oldest age, and the last edge
_SAMPLES = 80  # between two landmarks
_MOST_PANELS = 2000
_POINTS, _LOST = 10, 1e-7  # of a Gauss rule, and the mass that it may miss in a panel
_NARROWEST = 1e-10  # of a panel, against its place


def age_at(law: Law, survival: float) -> float:
    """The first age at which the survival has fallen so far, to a millionth of itself."""
    high = float(law.landmarks()[-1])
    low = 1e-100 * min(high, float(law.mean()))
    for _ in range(5):
        ages = np.geomspace(low, high, 65)
        with np.errstate(all="ignore"):
            past = max(int(np.count_nonzero(law.survival(ages[:-1]) > survival)), 1)
        low, high = ages[past - 1 : past + 1]
    return float(high)


class Profile:
    """A law in floats, beside others of which the quickest has the time scale `shortest`.

    Attributes:
        edges: of the panels for integrals over its age.
        end, oldest: where those stop, and the oldest age that is worth a point of its own.
        kinks: each corner, with the order of the derivative of the survival that jumps there.
    """

    def __init__(self, law: Law, shortest: float) -> None:
        """Sample the law finely, and cut wherever it has changed by one panel's worth."""
        self.law = law
        self.atoms = list(
            summed((float(t), float(mass)) for t, mass in law.atoms() if mass).items()
        )
        self.kinks = {float(corner): 1 for corner in law.corners() if corner > 0}
        self.kinks |= {time: 0 for time, _ in self.atoms}
        self.edges = np.array(sorted(self.kinks))
        if not law.has_density:
            self.end = self.oldest = self.edges[-1]
            return
        with np.errstate(all="ignore"):
            marks = np.unique(
                np.clip([shortest * _LEAST_MASS, shortest, *law.landmarks()], TINY, math.sqrt(HUGE))
            )
            times = np.unique(np.geomspace(marks[:-1], marks[1:], _SAMPLES))
            below, above = law.distribution(times), law.survival(times)
            self.oldest, self.end = (
                times[
                    min(
                        np.flatnonzero(above * np.maximum(times / law.mean(), 1) > share)[-1] + 1,
                        len(times) - 1,
                    )
                ]
                for share in (_OLDEST, _LAST)
            )
            seen = max(float(law.distribution(np.array(shortest))), _LEAST_MASS)
            early = (times < shortest) & (below / seen * np.sqrt(times / shortest) < _FIRST_PANEL)
            kept = ~early & (times <= self.end)
            times, below, above = times[kept], below[kept], above[kept]
            hazard = -np.log(np.maximum(above, _LAST))
            changes = [
                np.diff(np.log(times)) / np.log(_RATIO) * (below[1:] > 0),
                np.diff(np.log(np.maximum(below, _LEAST_MASS))) / _EARLY_STEP,
                np.diff(np.log1p(hazard / (4 * _LATE_STEP))) * 4,
            ]
        # Beside a corner the law is as smooth as anywhere, though its logarithm is not.
        smooth = (below[:-1] > 0) & (above[1:] > 0)
        way = np.append(0, np.cumsum(np.where(smooth, np.max(changes, axis=0), 0)))
        cuts = times[np.searchsorted(way, np.arange(0, way[-1]))]
        if self.kinks and not law.survival(np.array(last := max(self.kinks))):
            self.end = self.oldest = last
        self.edges = np.unique(
            [*cuts[cuts < self.end], *(t for t in self.kinks if t < self.end), self.end]
        )
        while len(middles := self._middles_of_lossy_panels()):
            self.edges = np.union1d(self.edges, middles)

    def _middles_of_lossy_panels(self) -> np.ndarray:
        """A narrow peak may hide between the points of a rule, but not from the survival."""
        mesh, ends = Mesh(self.edges, gauss(_POINTS)), self.edges[1:]
        with np.errstate(all="ignore"):
            seen = self.law.density(mesh.by_panel) @ mesh.rule.weights * mesh.widths
            masses = -np.diff(self.law.survival(self.edges))
        for time, mass in self.atoms:
            masses[ends == time] -= mass
        lossy = (np.abs(masses - seen) > _LOST) & (mesh.widths > _NARROWEST * ends)
        return (ends - mesh.widths / 2)[lossy if len(ends) < _MOST_PANELS else []]
