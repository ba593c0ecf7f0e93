"""Two overlapping clocks by a Fourier series. It suits smooth curves, whatever their time scales.

The chain on the points of age (regeneration/overlap) has a kernel K(t). Its Laplace transform gives
that of the rewards r,

    f*(s) = start · (I − K*(s))⁻¹ · r*(s),

and with s = σ + ikπ/H for k = 0, ..., N − 1, a curve is the real part of Σ f*(s)·exp(st)/H for t
well short of H. The terms fade out smoothly, so that a sharp feature disturbs only its neighbours.
The transforms are an array by term, NOW or TOTAL, and reward.

One series serves the times from T/2 to T. It can be wrong in three ways, and each is measured:

- The ages are too coarse: the chain is solved again with fewer points in each panel.
- A feature is too sharp: the sum is taken again with fewer terms, at the time and on both sides.
- A wave is too quick to show at all. So T starts where the shortest cycle of the diagram shows, and
  doubles. The terms double with it until half as many would lose nothing. What is lost all the
  same is added to the error of every later time.

H. Dubner and J. Abate, "Numerical inversion of Laplace transforms by relating them to the finite
Fourier cosine transform", Journal of the ACM 15(1), 1968, 115-123.
"""

import itertools
import math
from functools import cached_property

import numpy as np

from rpgt.core import hints
from rpgt.core.errors import LimitError
from rpgt.core.progress import step
from rpgt.laws.profiles import age_at
from rpgt.numerics.arithmetic import TINY
from rpgt.regeneration.overlap.refinement import Overlap, overlap_of
from rpgt.time_dependent.contract import (
    ALIVE,
    FAILING,
    NO_ANSWER,
    NOW,
    OVERLAP_TOLERANCE,
    TOTAL,
    Method,
    Solved,
    shortest_cycle,
)

_ROUGH_POINTS, _FINE_POINTS = 4, 6  # in a panel of age
_FEWEST_TERMS, _MOST_TERMS = 72, 576
_HALF_PERIOD = 1.5  # H, over T
_DAMPING = 10.5  # σH; so exp(−21) of the curve wraps round
_FADING = 27  # the k-th term is weighed by exp(−27(k/N)⁶), which is a half at k = 0.54N
_CYCLES_SEEN = 8  # up to T: a wave of so many cycles has a third of the fewest terms
# At a jump, a quarter fewer terms change the sum on either side by a twelfth of the jump.
_AT_A_JUMP = 12
# A corner crosses the panels of age as time goes on. Then the error falls only as one over the
# points, and that of six is twice what they differ from four; this leaves a margin.
_BY_CORNERS = 3
_LEAST_ERROR = 1e-6  # relative: that of the integrals in the kernel
_FAINT = 1e-7  # the survival of a clock beyond which its law makes no feature that counts
_MOST_POINTS, _DENSE_POINTS = 3000, 600
_SECONDS = 0.25  # for one series, for each node


class FourierSeries(Method):
    name = "Fourier series"

    def obstacles(self) -> list[str]:
        return self.question.two_clock_obstacles()

    def cost(self) -> float:
        """The series that are sure to be needed, and as much as two for the panels of age."""
        return _SECONDS * len(self.process.names) * (2 + sum(map(self._is_needed, self._ends())))

    def _ends(self) -> np.ndarray:
        """Each T, from where the shortest cycle shows or the first time lies, to the last time."""
        if not (last := self.times[-1]):
            return np.empty(0)
        first = min(_CYCLES_SEEN * self._shortest_cycle, self.times[self.times > 0][0])
        return last / 2.0 ** np.arange(int(math.log2(last / first)) + 1)[::-1]

    def _served(self, end: float) -> np.ndarray:
        return (self.times > end / 2) & (self.times <= end)

    def _is_needed(self, end: float) -> bool:
        """For its own times, or since some cycle of the diagram may still make waves."""
        may_have_waves = self._shortest_cycle < 2 * end / _CYCLES_SEEN < 4 * self._all_ended
        return may_have_waves or bool(self._served(end).any())

    @cached_property
    def _all_ended(self) -> float:
        return sum(age_at(law, _FAINT) for law in self.question.laws.values())

    @cached_property
    def _overlap(self) -> Overlap:
        return overlap_of(self.process, self.until_failure)

    def solve(self) -> Solved:
        """Series after series, each for times twice as late."""
        found, times = self.question.blank(), self.times
        found.errors[times > 0] = np.inf
        shortest, shares = self._shortest_cycle, self.rewards.is_share
        lost, terms = np.zeros(self.rewards.width), _FEWEST_TERMS
        for end in self._ends():
            if terms == _FEWEST_TERMS and not self._is_needed(end):
                continue
            own = self._served(end)
            series = self._resolved(end, terms, times[own])
            if own.any():
                found.values[own], found.errors[own] = self._checked(series, times[own])
                found.errors[own, NOW] += lost
                found.errors[own, TOTAL] += lost * end / _CYCLES_SEEN  # a wave cancels in a period
            if end < times[-1] and _CYCLES_SEEN * shortest < 2 * end:
                terms, more = self._next_terms(series, shortest)
                lost = np.maximum(lost, more)
            if lost[shares].max() > 10 * OVERLAP_TOLERANCE:  # no later time is worth the work
                break
        return found

    @cached_property
    def _shortest_cycle(self) -> float:
        """A wave needs a cycle that is mostly made on time; so no cycle beats its laws' medians."""
        medians = {clock: age_at(law, 0.5) for clock, law in self.question.laws.items()}
        delays = np.full((len(self.process.names),) * 2, np.inf)
        for node, moves in enumerate(self.process.moves):
            wait = 1 / max(sum(move.weight for move in moves if not move.clock), TINY)
            for move in moves if not self.question.ends_in(node) else ():
                delay = medians[move.clock] if move.clock else wait
                delays[node, move.target] = min(delays[node, move.target], delay)
        return shortest_cycle(delays)

    def _resolved(self, end: float, terms: int, times: np.ndarray) -> "_Series":
        """With twice the terms, as long as that helps at these times."""
        series, worst = self._series(end, terms, _ROUGH_POINTS), math.inf
        while len(times) and 2 * series.terms <= _MOST_TERMS:
            before, worst = worst, series.blur(times)[:, NOW, self.rewards.is_share].max()
            if worst < OVERLAP_TOLERANCE / 2 or worst > min(before / 4, 10 * NO_ANSWER):
                break
            series = self._series(end, 2 * series.terms, _ROUGH_POINTS)
        return series

    def _checked(self, rough: "_Series", times: np.ndarray) -> Solved:
        """The same series on finer ages, unless it is too blurred to be worth that."""
        if rough.blur(times)[:, NOW, self.rewards.is_share].max(1).min() > NO_ANSWER:
            return Solved(rough.at(times), np.full((len(times), 2, self.rewards.width), np.inf))
        series = self._series(rough.end, rough.terms, _FINE_POINTS)
        values = series.at(times)
        laws = self._overlap.regions.aged_nodes.laws.values()
        of_ages = np.abs(values - rough.at(times))
        of_ages *= _BY_CORNERS if any(law.kinks for law in laws) else 1
        return Solved(values, series.blur(times) + of_ages + _LEAST_ERROR * np.abs(values))

    def _next_terms(self, series: "_Series", shortest: float) -> tuple[int, np.ndarray]:
        """The terms for times twice as late, and what each reward may then have lost for good."""
        lost = np.zeros(self.rewards.width)
        if _CYCLES_SEEN * shortest * series.terms / _FEWEST_TERMS < series.end / 2:
            # The shortest cycle does not show, so any sharp feature may have set it going.
            lost = series.blur(np.linspace(0.5, 1, series.terms) * series.end)[:, NOW].max(0)
        late = np.linspace(0.75, 1, series.terms) * series.end
        for terms in (series.terms // 2, series.terms):
            change = np.abs(series.at(late) - series.at(late, terms // 2))[:, NOW].max(0)
            change *= series.sharpness
            if change[self.rewards.is_share].max() < OVERLAP_TOLERANCE / 4:
                return max(terms, _FEWEST_TERMS), lost + change * (terms >= _FEWEST_TERMS)
        if 2 * series.terms <= _MOST_TERMS:
            return 2 * series.terms, lost
        return series.terms, lost + change

    def _narrowest_pulse(self, end: float) -> float:
        """No pulse is briefer than the briefest stay, nor than the finest panel of a long law.

        A law is long if a few hundred of its durations can reach the `end`.
        """
        regions, finest = self._overlap.regions, math.inf
        for profile in regions.aged_nodes.laws.values():
            edges = profile.edges
            counts = (edges[1:] > end / 200) & (profile.law.survival(edges[:-1]) > _FAINT)
            finest = min(finest, np.diff(edges)[counts].min(initial=math.inf) / 4)
            if any(time > end / 200 for time, _ in profile.atoms):
                finest = 0
        return max(regions.shortest, finest)

    def _series(self, end: float, terms: int, points: int) -> "_Series":
        """Solve the chain on the points of age at each s."""
        from scipy import sparse  # models of rates alone do without these
        from scipy.sparse.linalg import splu

        step(f"{self.name} of {terms} terms to t = {end:.6g}")
        s = (_DAMPING + 1j * np.pi * np.arange(terms)) / (_HALF_PERIOD * end)
        rows = self._overlap.transforms(points, s)
        if (size := rows.size) > _MOST_POINTS:
            raise LimitError(
                "these overlapping clocks have too many ages to follow over time. Use "
                f"{hints.simulate_times()}."
            )
        # What each reward gets from a failure, the time in a node and the end of a clock.
        gains = np.zeros((rows.width - size, self.rewards.width))
        gains[0, FAILING], gains[1 : 1 + len(self.process.names)] = 1, self.rewards.per_time
        for move in itertools.chain.from_iterable(self.process.moves):
            time_column = rows.time_column + move.source
            column = rows.firing_column[move.source, move.clock] if move.clock else time_column
            gains[column - size] += move.weight * self.rewards.of(move)
        start = rows.start()[:-1].astype(complex)
        transforms = np.zeros((terms, self.rewards.width), complex)
        for index, matrix in enumerate(rows.matrices() if size else ()):
            # Every period ends, fails or is discounted. Restoring that balance keeps rare failures.
            onward, earned = matrix[:, :size], matrix[:, size:] @ gains
            balance = onward.sum(1) + earned[:, FAILING] + s[index] * earned[:, ALIVE]
            equations = (sparse.diags_array(balance) - onward).T
            if size < _DENSE_POINTS:
                transforms[index] = np.linalg.solve(equations.toarray(), start) @ earned
            else:
                transforms[index] = splu(equations.tocsc()).solve(start) @ earned
        return _Series(end, s, transforms, self._narrowest_pulse(end))


class _Series:
    """The curves up to `end`.

    Attributes:
        sharpness: the true size of a feature, over what fewer terms change. A pulse of area m shows
            with the height mω/π, where ω is the highest frequency that is kept, and a quarter fewer
            terms change a quarter of that. Its true height is at most m over the narrowest pulse.
    """

    def __init__(self, end: float, s: np.ndarray, transforms: np.ndarray, narrowest: float) -> None:
        self.end, self.terms, self._s = end, len(s), s
        self._transforms = np.stack([transforms, transforms / s[:, None]], axis=1)
        self._transforms[0] /= 2
        self._frequency = 0.54 * s[-1].imag
        self.sharpness = max(_AT_A_JUMP, 4 * np.pi / (self._frequency * narrowest))

    def at(self, times: np.ndarray, terms: int | None = None) -> np.ndarray:
        """The fading is a function of s itself, so it leaves a polynomial of t as it is."""
        terms, half_period = terms or self.terms, _HALF_PERIOD * self.end
        fading = np.exp(_FADING * (self._s * half_period / (np.pi * terms)) ** 6)
        waves = np.exp(np.outer(times, self._s)) * fading / half_period
        return np.tensordot(waves, self._transforms, 1).real

    def blur(self, times: np.ndarray) -> np.ndarray:
        """What the series may hide. At a jump any number of terms gives its middle; so the sides
        are looked at too.
        """
        around = (times + side / self._frequency for side in (-1.5, 0, 1.5))
        change = np.max([abs(self.at(t) - self.at(t, 3 * self.terms // 4)) for t in around], axis=0)
        change[:, NOW] *= self.sharpness
        change[:, TOTAL] *= _AT_A_JUMP  # a pulse is a jump of the total
        return change
