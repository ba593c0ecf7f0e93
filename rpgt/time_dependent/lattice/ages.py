"""The ages at which the lattice keeps one clock.

All that a clock of age a does later follows from S(a + t), its survival at later ages. Where that
is a polynomial in a for every t, a few ages stand for a whole panel, and a clock of any other age
is shared among them by their weights in the interpolation. So a life of years, followed hour by
hour, takes some dozens of ages. Before a corner or a sharp peak of the law, every age is kept.

The ages move on with the clocks for a block of steps, and are then put back.
"""

import itertools
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np

from rpgt.laws.law import Law
from rpgt.laws.profiles import age_at
from rpgt.numerics.arithmetic import SUM_TOLERANCE, TINY, summed
from rpgt.numerics.piecewise import interpolation, radau
from rpgt.time_dependent.contract import SIMULTANEOUS

BLOCK = 24  # steps
_POINTS, _NARROW = 18, 500  # in a panel; and a width, in steps
_MISFIT = 1e-9  # of an interpolated survival
_FAR_LONGER = 16  # the oldest age of a law, over the time for which it is followed
_OLDEST = 1e-12  # the survival beyond which a clock is followed no further


def oldest_age(law: Law) -> float:
    return age_at(law, _OLDEST)


class _LatticeLaw:
    """A law with its ages counted in steps, as far as they matter within `most_steps`.

    Attributes:
        hazards: for each age with an atom, the probability that it ends a clock of that age. An
            atom between two ages is shared between them so as to keep its mean.
    """

    def __init__(self, law: Law, step: float, most_steps: int) -> None:
        """Take the atoms out of the survival."""
        self.law, self.step, self.most_steps = law, step * (1 + SIMULTANEOUS), most_steps
        self.oldest = int(oldest_age(law) / step) + 2
        atoms = summed((float(time), float(mass)) for time, mass in law.atoms() if mass)
        self._atoms, lasting = np.sort([*atoms]), [1.0]
        self.hazards: dict[int, float] = defaultdict(float)
        for time in self._atoms:
            hazard = atoms[time] / (atoms[time] + float(law.survival(time)))
            lasting.append(lasting[-1] * (1 - hazard))
            age, beyond = divmod(time / step * (1 + SIMULTANEOUS), 1)
            early = hazard if beyond < SUM_TOLERANCE * age else hazard * (1 - beyond)
            late = (hazard - early) / (1 - early) if early < hazard else 0
            for own, share in ((int(age), early), (int(age) + 1, late)):
                if share and own <= most_steps:
                    self.hazards[own] += share * (1 - self.hazards[own])
        self._lasting = np.maximum(lasting, TINY)
        self._table = self._survival(np.arange(min(self.oldest + most_steps, 3 * most_steps)))

    def _survival(self, ages: np.ndarray) -> np.ndarray:
        if not self.law.has_density:
            return np.ones(ages.shape)
        passed = np.searchsorted(self._atoms, self.step * ages, side="right")
        with np.errstate(all="ignore"):
            survival = self.law.survival(self.step * ages) / self._lasting[passed]
        return np.where(ages > 0, survival, 1)

    def survival(self, ages: np.ndarray) -> np.ndarray:
        """Under the density alone."""
        return self._table[ages] if ages.max() < len(self._table) else self._survival(ages)

    def ending(self, ages: np.ndarray) -> np.ndarray:
        """The fall of that survival in the next step; while it is near 1, from its complement."""
        now, then = self.survival(ages), self.survival(ages + 1)
        young = (then > 0.5) & (self.step * (ages + 1) < self._atoms.min(initial=np.inf))
        with np.errstate(all="ignore"):
            before, after = (self.law.distribution(self.step * (ages + k)) for k in (0, 1))
        return np.where(young, after - np.where(ages > 0, before, 0), now - then)

    def panels(self) -> list[tuple[np.ndarray, int]]:
        """The points and the end of each. Up to the last atom, every age is a point."""
        if not self.law.has_density:
            count = min(self.oldest, self.most_steps) + 1
            return [(np.arange(count), count)]
        count = max(self.hazards, default=0) + 1
        end = max(self.oldest, count) + 1
        # The early failures of a very long life would drown in the misfit of one wide panel.
        within_reach = [2 * self.most_steps] if count < self.most_steps < end / _FAR_LONGER else []
        edges = itertools.pairwise([count, *within_reach, end])
        return [(np.arange(count), count), *(each for own in edges for each in self._halved(*own))]

    def _halved(self, low: int, high: int) -> Iterator[tuple[np.ndarray, int]]:
        """Until the points of each panel give the survival between them, then and later."""
        if (width := high - low) <= _POINTS:
            yield np.arange(low, high), high
            return
        points = np.unique(low + np.round((width - 1) * radau(_POINTS).points).astype(int))
        tried = np.append(low, (points[1:] + points[:-1]) // 2)
        weights = interpolation((points - low) / width, (tried - low) / width)
        later = np.arange(0, min(self.most_steps, self.oldest - low + 1), max(width // 8, 1))
        known, wanted = (self.survival(each[:, None] + later) for each in (points, tried))
        if np.abs(weights @ known - wanted).max() < _MISFIT:
            yield points, high
        else:
            yield from self._halved(low, low + width // 2)
            yield from self._halved(low + width // 2, high)


class Ages:
    """One clock on one lattice. This class itself is the absence of a clock, with a single slot.

    Attributes:
        new: the slot of a clock that starts now.
        survival: by slot, under the density alone.
    """

    new, survival = 0, np.ones(1)

    def count_at(self, refinement: int) -> int:
        """About how many slots a lattice would need that is so much finer."""
        return 1


class ClockAges(Ages):
    """The slots of a clock. Those that are below age 0 when a block begins wait for a later start.

    Attributes:
        ending: by slot, the fall of the survival in the next step.
        due, hazards: the slots that meet an atom now, and the probability that it ends them.
    """

    def __init__(self, law: Law, step: float, most_steps: int, pauses: bool) -> None:
        """A clock that `pauses` does not age everywhere at once, so its blocks are of one step."""
        self.block, self.has_density = 1 if pauses else BLOCK, law.has_density
        own = _LatticeLaw(law, step, most_steps)
        panels = own.panels()
        self._ages = np.concatenate([np.arange(1 - self.block, 0), *(each for each, _ in panels)])
        last_corner = min(max(law.corners(), default=0) / step, most_steps)
        self._before_corners = int(np.count_nonzero((self._ages > 0) & (self._ages < last_corner)))
        self._put_back = self._sharing(panels)
        self._by_step = []
        for k in range(self.block):
            ages = np.maximum(self._ages + k, 0)
            due = np.flatnonzero(np.isin(ages, [*own.hazards]))
            hazards = np.array([own.hazards[age] for age in ages[due]])
            ending = own.ending(ages) if law.has_density else np.empty(0)
            self._by_step.append((self.block - 1 - k, own.survival(ages), ending, due, hazards))
        self._go_to(0)

    def _sharing(self, panels: list[tuple[np.ndarray, int]]) -> Any:
        """The sparse matrix from the slots at the end of a block to those at the start.

        A narrow panel's probability is first spread over all its ages, as evenly as its moments
        allow. Then no block magnifies an error, however many panels a clock passes.
        """
        from scipy.sparse import block_diag, csr_array, identity  # rates alone do without them

        lows = [0, *(high for _, high in panels)]
        ages, spreading = [np.arange(1 - self.block, 0)], [identity(self.block - 1)]
        for low, (points, high) in zip(lows, panels, strict=False):
            if len(points) < (width := high - low) < _NARROW:
                weights = interpolation((points - low) / width, np.arange(width) / width)
                ages.append(np.arange(low, high))
                spreading.append(np.linalg.pinv(weights.T))
            else:
                ages.append(points)
                spreading.append(identity(len(points)))
        moved, sharing = np.concatenate(ages) + self.block, [csr_array((0, self.block - 1))]
        for low, (points, high) in zip(lows, panels, strict=False):
            arriving, width = moved[(moved >= low) & (moved < high)] - low, high - low
            if len(points) == width:
                sharing.append(identity(width, format="csr")[arriving])
            else:
                sharing.append(interpolation((points - low) / width, arriving / width))
        sharing.append(csr_array((np.count_nonzero(moved >= lows[-1]), 0)))  # too old to matter
        return csr_array(block_diag(sharing).T @ block_diag(spreading))

    def _go_to(self, step: int) -> None:
        self._step = step
        self.new, self.survival, self.ending, self.due, self.hazards = self._by_step[step]

    def grow_older(self, matrices: list[np.ndarray]) -> None:
        """By one step, in these matrices, each of which has this clock's slots as its rows."""
        self._go_to((self._step + 1) % self.block)
        if self._step == 0:
            for matrix in matrices:
                matrix[:] = self._put_back @ matrix

    def count_at(self, refinement: int) -> int:
        return len(self._ages) + (refinement - 1) * self._before_corners
