"""The mesh of a stretch: graded from its start, and cut wherever a flow is not yet a polynomial."""

import numpy as np

from rpgt.time_dependent.calendars.cohorts import Cohort, FreeClock
from rpgt.time_dependent.calendars.mesh import Mesh, graded
from rpgt.time_dependent.calendars.places import Place
from rpgt.time_dependent.calendars.stretch import Course, Layout, Stretch

_SETTLED = 1e-6  # the highest terms of a flow, beside the largest that it has been
_ROUNDING = 1e-14  # of a probability
_NARROWEST, _NARROWEST_FIRST = 1e-7, 1e-12  # a panel beside its end; the first beside the length
_ORDERS, _MOST_CORNERS = 5, 200  # a corner fades with each delay that passes it on


class Refinement:
    """One kind of stretch. Its mesh only gets finer, so that it suits every use so far.

    Attributes:
        size, work: the entries of the matrices that it holds, and of all that it has made.
    """

    def __init__(
        self, layout: Layout, clocks: dict[str, FreeClock], length: float, terms: int
    ) -> None:
        """Begin with panels that grow from the shortest time scale."""
        self.layout, self.clocks, self.length, self.terms = layout, clocks, length, terms
        own = [clocks[track.clock] for track in layout.tracks if track.clock and track.runs]
        self._delays = sorted({corner for clock in own for corner in clock.corners})
        scales = [float(clock.law.mean()) for clock in own]
        shortest = min([length, *scales, *([1 / layout.fastest] if layout.fastest else [])])
        cuts = [*self._delays, *graded(shortest / 2, length), *self._towards_the_end()]
        self._frozen, self.work = False, 0
        self._stretch: Stretch | None = None
        self._use(self._with_cuts(np.array([0, length]), np.array(cuts)))

    def _towards_the_end(self) -> list[float]:
        """Of a cohort that the rates soon thin out, only the latest starts are left at the end."""
        cuts: list[float] = []
        for track, rates in self.layout.rates.items():
            if track.clock and (fastest := rates.sum(-1).max()):
                beyond = 3 * max(self.clocks[track.clock].cuts[-1], 2 / fastest)
                cuts += [*(self.length - graded(2 / fastest, min(beyond, self.length)))]
        return cuts if self.layout.starting.any() else []

    def _with_cuts(self, edges: np.ndarray, cuts: np.ndarray) -> np.ndarray:
        """The edges, with those of the cuts that leave no panel too narrow."""
        for cut in cuts[(cuts > _NARROWEST_FIRST * self.length) & (cuts < self.length)]:
            if np.abs(edges - cut).min() > _NARROWEST * cut:
                edges = np.append(edges, cut)
        return np.sort(edges)

    def _use(self, edges: np.ndarray) -> None:
        self.mesh = Mesh(edges, self.terms)
        self.forget()

    def forget(self) -> None:
        """Free the matrices. They are made again if they are needed."""
        self._stretch = None

    @property
    def size(self) -> int:
        return self._stretch.size if self._stretch else 0

    @property
    def stretch(self) -> Stretch:
        if self._stretch is None:
            self._stretch = Stretch(self.layout, self.clocks, self.mesh)
            self.work += self._stretch.size
        return self._stretch

    def freeze(self, terms: int) -> None:
        self.terms, self._frozen = terms, True
        self._use(self.mesh.edges)

    def follow(self, cohorts: list[Cohort], largest: dict[Place, np.ndarray]) -> Course:
        """Refine until the flows are settled. `largest` keeps their sizes from call to call."""
        if self._frozen:
            return self.stretch.follow(cohorts)
        places = self.layout.places
        before = np.array([largest.get(place, np.zeros(2)) for place in places]).T
        while True:
            course = self.stretch.follow(cohorts)
            mesh, (present, ending) = course.mesh, np.split(course.flows, 2, axis=1)
            sizes = np.maximum(before, [present.max(0), mesh.weights @ ending])
            highest = np.abs(mesh.coefficients(course.flows)[:, -2:]).max(1)
            highest[:, len(places) :] *= mesh.widths[:, None]
            excess = (highest / (_SETTLED * sizes.ravel() + _ROUNDING)).max(1)
            cuts = self._cuts(mesh, excess, cohorts) if excess.max() > 1 else np.empty(0)
            if len(edges := self._with_cuts(mesh.edges, cuts)) == len(mesh.edges):
                largest |= dict(zip(places, sizes.T, strict=True))
                return course
            self._use(edges)

    def _cuts(self, mesh: Mesh, excess: np.ndarray, cohorts: list[Cohort]) -> np.ndarray:
        """Each rough panel is cut at its corners, or else in parts: the rougher, the more."""
        corners, cuts = self._corners(cohorts), list[float]()
        for panel in np.flatnonzero(excess > 1):
            low, high = mesh.edges[panel : panel + 2]
            inside = corners[
                (corners > low * (1 + _NARROWEST)) & (corners < high * (1 - _NARROWEST))
            ]
            if len(inside):
                cuts += [*inside[:_ORDERS]]
            elif low:
                cuts += [*np.linspace(low, high, 3 if excess[panel] < 100 else 5)[1:-1]]
            else:
                cuts += [*(high / graded(2, 2 + 2 * np.sqrt(excess[panel])))]
        return np.array(cuts)

    def _corners(self, cohorts: list[Cohort]) -> np.ndarray:
        """The times at which a flow may have a corner, the sharpest first."""
        newest = [0.0]
        for cohort in cohorts:
            if cohort.track.clock and cohort.track.runs:
                ages = cohort.ages - (cohort.mesh.edges[[0, -1]] if cohort.mesh else 0)
                newest += [*np.subtract.outer(self.clocks[cohort.track.clock].corners, ages).flat]
        found: list[float] = []
        for _ in range(_ORDERS):
            newest = sorted({time for time in newest if 0 <= time < self.length})
            found += newest
            if len(found) > _MOST_CORNERS:
                break
            newest = [time + delay for time in newest for delay in self._delays]
        return np.array(found)
