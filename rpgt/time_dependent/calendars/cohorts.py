"""The ages that a free clock has at an instant of the calendar."""

from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from rpgt.laws.law import Law
from rpgt.laws.profiles import Profile
from rpgt.numerics.piecewise import Mesh, graded, interpolation, radau, subdivided
from rpgt.time_dependent.calendars.places import Region

NEGLIGIBLE = 1e-18  # a probability


class FreeClock:
    """A law, with the ages that cut it into panels on which it is nearly a polynomial."""

    def __init__(self, law: Law, horizon: float) -> None:
        """Cut each panel of the law's profile in two or more."""
        profile = Profile(law, min(float(law.mean()), horizon))
        self.law, self.atoms, self.corners = law, profile.atoms, sorted(profile.kinks)
        edges = profile.edges[: np.count_nonzero(law.survival(profile.edges) > NEGLIGIBLE) + 1]
        self.cuts = np.append(0, subdivided(edges, least=2) if law.has_density else edges)
        self._spans = np.minimum.accumulate(np.diff(self.cuts)[::-1])[::-1]

    def smooth_span(self, ages: np.ndarray) -> np.ndarray:
        """The span of ages over which the law is a polynomial, now and at every later age."""
        panel = np.searchsorted(self.cuts[1:-1], ages, side="right")
        return np.where(ages > max(self.corners, default=0), self._spans[panel], 0)

    def ended(self, ages: np.ndarray, times: np.ndarray) -> np.ndarray:
        """By time and age, the probability that a new clock ends within that time past that age."""
        found, young = np.empty((len(times), len(ages))), self.law.survival(ages) > 0.5
        for own, part, sign in ((young, self.law.distribution, 1), (~young, self.law.survival, -1)):
            if own.any():
                found[:, own] = sign * (part(times[:, None] + ages[own]) - part(ages[own]))
        return found

    def survival_before(self, ages: np.ndarray) -> np.ndarray:
        """The survival just before any atom at these ages."""
        return self.law.survival(ages) + sum(mass * (ages == time) for time, mass in self.atoms)

    def density(self, mesh: Mesh) -> np.ndarray:
        """Polynomials that have the law's mass between the points, without its atoms."""
        totals = self.law.distribution(mesh.points)
        for time, mass in self.atoms:
            totals = totals - mass * (mesh.points >= time)
        return mesh.slopes(totals) * self.law.has_density

    def mesh(self, length: float, fastest: float, terms: int) -> Mesh:
        """For the ages up to `length`, beside rates of which this is the fastest."""
        cuts = np.append(self.cuts, graded(1 / fastest, self.cuts[-1]) if fastest else [])
        return Mesh(np.unique(np.minimum([*cuts, length], length)), radau(terms))


class Cohort(NamedTuple):
    """Clocks of one region, with their probabilities were none of them to have ended.

    Without a mesh, `shares` is by age and node. With one, it is a density over the time at which
    they started, by point and node, and the one age is that of a clock that started at time 0.
    """

    region: Region
    ages: np.ndarray
    shares: np.ndarray
    mesh: Mesh | None = None

    def as_points(self) -> "Cohort":
        if self.mesh is None:
            return self
        shares = self.shares * self.mesh.weights[:, None]
        return Cohort(self.region, self.ages - self.mesh.points, shares)


def gathered(
    cohorts: Iterable[Cohort], clocks: dict[str, FreeClock], now: float, terms: int
) -> list[Cohort]:
    """The same as fewer cohorts, without those that have ended."""
    points, spread = defaultdict(list), dict[tuple[Region, Mesh, float], Cohort]()
    for cohort in cohorts:
        if cohort.mesh is not None:
            clock, youngest = clocks[cohort.region.clock], cohort.ages - cohort.mesh.edges[-1]
            mass = np.abs(cohort.as_points().shares).sum()
            if mass * clock.law.survival(youngest)[0] < NEGLIGIBLE:
                continue
            if cohort.mesh.widths.max() > clock.smooth_span(youngest)[0]:
                key = cohort.region, cohort.mesh, cohort.ages[0]
                known = spread[key].shares if key in spread else 0
                spread[key] = cohort._replace(shares=cohort.shares + known)
                continue
        points[cohort.region].append(cohort.as_points())
    merged = (
        _merged(each, clocks.get(region.clock), now, terms) for region, each in points.items()
    )
    return [*spread.values(), *(each for each in merged if len(each.ages))]


def _merged(cohorts: list[Cohort], clock: FreeClock | None, now: float, terms: int) -> Cohort:
    """Ages that lie within one smooth span become a few, which have the same moments."""
    ages, back = np.unique(np.concatenate([each.ages for each in cohorts]), return_inverse=True)
    shares = np.zeros((len(ages), cohorts[0].shares.shape[1]))
    np.add.at(shares, back, np.concatenate([each.shares for each in cohorts]))
    alive = np.abs(shares).sum(1) * (clock.law.survival(ages) if clock else 1) > NEGLIGIBLE / 1000
    ages, shares = ages[alive], shares[alive]
    if clock is None or len(ages) <= terms:
        return Cohort(cohorts[0].region, ages, shares)
    # The bins halve the time of starting, so that each falls whole into a later, wider one.
    spans = clock.smooth_span(ages)
    widths = 2.0 ** np.floor(np.log2(np.where(spans > 0, spans, 1)))
    bins = np.where(spans > 0, (np.floor((now - ages) / widths) + 0.5) * widths, -1 - ages)
    cuts, parts = np.flatnonzero(np.diff(bins)) + 1, []
    for own, weights in zip(np.split(ages, cuts), np.split(shares, cuts), strict=True):
        if len(own) > 2 * terms:
            points, width = radau(terms).points, own[-1] - own[0]
            weights = interpolation(points, (own - own[0]) / width).T @ weights
            own = own[0] + width * points
        parts.append((own, weights))
    ages, shares = (np.concatenate(each) for each in zip(*parts, strict=True))
    return Cohort(cohorts[0].region, ages, shares)
