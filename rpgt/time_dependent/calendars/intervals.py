"""From one instant of the calendar to the next: the equation of method.py, and its panels.

The equation is solved for the running totals of u, at the Radau points of panel after panel. Held
between totals it loses no probability, and is stable however long a panel is beside the delays in
it. Its matrices depend on the places and the length alone, so they serve every year of a calendar.
"""

from collections import defaultdict
from fractions import Fraction
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from rpgt.core import hints
from rpgt.core.errors import LimitError
from rpgt.core.reachability import reachable
from rpgt.numerics.piecewise import Mesh, graded, radau
from rpgt.regeneration.process import FAILURE
from rpgt.regeneration.regions import occupancy
from rpgt.time_dependent.calendars.cohorts import Cohort, FreeClock
from rpgt.time_dependent.calendars.places import Place, PlaceMove, Places, Region
from rpgt.time_dependent.contract import FAILING, Rewards

MOST_ENTRIES = 5e7  # of the matrices of all the intervals, or of the outputs of a period
_MOST_KINDS, _MOST_WORK = 500, 4e8  # of interval; the work is in entries of matrices
_SETTLED = 1e-6  # the highest terms of a flow, beside the largest that it has been
_ROUNDING = 1e-14  # of a probability
_NARROWEST, _NARROWEST_FIRST = 1e-7, 1e-12  # a panel beside its end; the first beside the length
_ORDERS, _MOST_CORNERS = 5, 200  # a corner fades with each delay that passes it on


def too_much_work() -> LimitError:
    return LimitError(
        "this calendar has too many instants, states or ages to follow so far. Ask for shorter "
        f"times, or use {hints.simulate_times()}."
    )


class Passage(NamedTuple):
    """What happens in an interval, by point of its mesh."""

    mesh: Mesh
    flows: np.ndarray  # each place's probability, and then the rate at which its free clock ends
    cohorts: list[Cohort]  # at the end, before the calendar acts


class Layout:
    """The places of an interval, and the rates among them.

    Attributes:
        regions: the numbers of the places of each region.
        rates: for each region, those across which its clock is carried, as `occupancy` takes them.
        starting: from the flows, to the rate at which a free clock starts in each place.
    """

    def __init__(self, every: Places, places: tuple[Place, ...]) -> None:
        """Sort each move into its region's rates, or into the starts."""
        self.places, count = places, len(places)
        self.nodes, self.all_nodes = np.array([p.node for p in places]), len(every.process.names)
        self.regions: dict[Region, list[int]] = defaultdict(list)
        for number, place in enumerate(places):
            self.regions[every.region(place)].append(number)
        rates, self.starting = np.zeros((count + 1, count + 1)), np.zeros((2 * count, count))
        for number, place in enumerate(places):
            for move, target, carried in every.moves[place]:
                goal = places.index(target) if target else count
                if not move.clock and not (carried and goal == number):
                    rates[number, goal if carried else count] += move.weight
                if target and not carried:
                    self.starting[number + (count if move.clock else 0), goal] += move.weight
        self.rates = {}
        for region, own in self.regions.items():
            with_outside = [*own, count]
            self.rates[region] = rates[np.ix_(with_outside, with_outside)][None]
        self.fastest = float(rates.sum(1).max())

    def present(self, region: Region, times: np.ndarray) -> np.ndarray:
        """exp(Qt): where the process is in a region, were its clock never to end."""
        size = len(self.regions[region])
        return occupancy(self.rates[region])(times[:, None]).reshape(-1, size, size)


class _Entry(NamedTuple):
    """From the density of the starts in one place, to the totals of some of the flows."""

    place: int
    region: Region
    flows: np.ndarray
    weights: np.ndarray  # by point, flow and point of the start


class _Equation:
    """The equation on one mesh."""

    def __init__(self, layout: Layout, clocks: dict[str, FreeClock], mesh: Mesh) -> None:
        self.layout, self.clocks, self.mesh = layout, clocks, mesh
        self.length = float(mesh.edges[-1])
        self.entered = np.flatnonzero(layout.starting.any(0))
        sizes = [
            len(own) for own in layout.regions.values() for each in own if each in self.entered
        ]
        self.size = len(mesh.points) ** 2 * (2 * sum(sizes) + len(sizes) ** 2)
        if self.size > MOST_ENTRIES:
            raise too_much_work()
        self._present = {region: layout.present(region, mesh.points) for region in layout.regions}
        self._survivors: dict[tuple[Region, Mesh, float], np.ndarray] = {}

    def follow(self, cohorts: list[Cohort]) -> Passage:
        """The flows of the cohorts, and of the clocks that start within the interval."""
        layout, mesh, count = self.layout, self.mesh, len(self.layout.places)
        flows, later = np.zeros((len(mesh.points), 2, count)), []
        for cohort in cohorts:
            own, present = layout.regions[cohort.region], self._present[cohort.region]
            shares = cohort.shares[:, layout.nodes[own]]
            flows[..., own] += self._left_and_ending(cohort, shares) @ present
            ages = cohort.ages + (self.length if cohort.region.runs and cohort.region.clock else 0)
            shares = self._by_node(own, shares @ present[-1])
            later.append(cohort._replace(ages=ages, shares=shares))
        flat = flows.reshape(-1, 2 * count)
        if (driving := flat @ layout.starting[:, self.entered]).any():
            totals = np.zeros_like(flat)
            for entry, starts in zip(self._entries, self._starts(driving).T, strict=True):
                totals[:, entry.flows] += entry.weights @ starts
                later.append(self._begun(entry, starts))
            flat += mesh.slopes(totals)
        return Passage(mesh, flat, later)

    def _by_node(self, own: list[int], shares: np.ndarray) -> np.ndarray:
        found = np.zeros((len(shares), self.layout.all_nodes))
        found[:, self.layout.nodes[own]] = shares
        return found

    def _begun(self, entry: _Entry, starts: np.ndarray) -> Cohort:
        own = self.layout.regions[entry.region]
        shares = starts[:, None] * self._present_at_end[entry.region][:, own.index(entry.place)]
        return Cohort(entry.region, np.array([self.length]), self._by_node(own, shares), self.mesh)

    @cached_property
    def _present_at_end(self) -> dict[Region, np.ndarray]:
        waits = self.length - self.mesh.points
        return {region: self.layout.present(region, waits) for region in self.layout.regions}

    def _left_and_ending(self, cohort: Cohort, shares: np.ndarray) -> np.ndarray:
        """Of a cohort, were no rate to act: what is left at each point, and how fast that ends."""
        clock, times = self.clocks.get(cohort.region.clock), self.mesh.points * cohort.region.runs
        if clock is None:
            first, ended = shares.sum(0), np.zeros((len(times), shares.shape[1]))
        elif cohort.mesh is None:
            first = clock.law.survival(cohort.ages) @ shares
            ended = clock.ended(cohort.ages, times) @ shares
        else:
            key = cohort.region, cohort.mesh, cohort.ages[0]
            if key not in self._survivors:
                self._survivors[key] = cohort.mesh.convolution(
                    cohort.ages + np.append(0, times),
                    clock.cuts,
                    lambda ages: clock.law.survival(ages)[..., None],
                )[:, 0]
                self.size += self._survivors[key].size
            left = self._survivors[key] @ shares
            first, ended = left[0], left[0] - left[1:]
        return np.stack([first - ended, self.mesh.slopes(ended)], axis=1)

    def _kernels(self, region: Region) -> tuple[Mesh, np.ndarray]:
        """By age, first place and flow: the totals that follow the start of a region's clock."""
        clock, fastest = self.clocks.get(region.clock), self.layout.rates[region].sum(-1).max()
        terms = self.mesh.terms + 2
        if clock is None:
            cuts = graded(1 / fastest, self.length) if fastest else np.empty(0)
            ages = Mesh(np.array([0, *cuts, self.length]), radau(terms))
            left, ending = np.ones(len(ages.points)), np.zeros(len(ages.points))
        else:
            ages = clock.mesh(self.length, fastest, terms)
            left, ending = clock.survival_before(ages.points), clock.density(ages)
        present = self.layout.present(region, ages.points)
        totals = [ages.totals(each[:, None, None] * present) for each in (left, ending)]
        for time, mass in clock.atoms if clock else ():
            totals[1][ages.points > time] += mass * self.layout.present(region, np.array([time]))
        return ages, np.concatenate(totals, axis=2)

    @cached_property
    def _entries(self) -> list[_Entry]:
        entries, count = [], len(self.layout.places)
        for region, own in self.layout.regions.items():
            if entered := [place for place in own if place in self.entered]:
                ages, totals = self._kernels(region)
                kernels = totals[:, [own.index(place) for place in entered]]
                weights = self.mesh.convolution(
                    self.mesh.points, ages.edges, partial(ages.at, kernels)
                )
                flows = np.array([*own, *(count + place for place in own)])
                for place, part in zip(entered, np.split(weights, len(entered), 1), strict=True):
                    entries.append(_Entry(place, region, flows, np.ascontiguousarray(part)))
        return sorted(entries, key=lambda entry: entry.place)

    @cached_property
    def _panels(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """For each panel, the inverse of its own block of the equation, and the blocks before."""
        points, count = len(self.mesh.points), len(self.entered)
        matrix, totals = np.zeros((points, count, points, count)), self.mesh.totals(np.eye(points))
        for index, entry in enumerate(self._entries):
            matrix[..., index] = (
                -self.layout.starting[entry.flows][:, self.entered].T @ entry.weights
            )
            matrix[:, index, :, index] += totals
        flat, size = matrix.reshape(points * count, -1), self.mesh.terms * count
        spans = [slice(low, low + size) for low in range(0, len(flat), size)]
        return [(np.linalg.inv(flat[own, own]), flat[own, : own.start]) for own in spans]

    def _starts(self, driving: np.ndarray) -> np.ndarray:
        """u, by point and entry."""
        starts = self.mesh.totals(driving).ravel()
        for inverse, earlier in self._panels:
            size, low = earlier.shape
            starts[low : low + size] = inverse @ (starts[low : low + size] - earlier @ starts[:low])
        return starts.reshape(driving.shape)


class Interval:
    """One kind of interval. Its mesh is cut wherever a flow is not yet a polynomial.

    The mesh only gets finer, so that it suits every use so far.

    Attributes:
        size, work: the entries of the matrices that it holds, and of all that it has made.
    """

    def __init__(
        self, layout: Layout, clocks: dict[str, FreeClock], length: float, terms: int
    ) -> None:
        """Begin with panels that grow from the shortest time scale."""
        self.layout, self.clocks, self.length, self.terms = layout, clocks, length, terms
        own = [clocks[region.clock] for region in layout.regions if region.clock and region.runs]
        self._delays = sorted({corner for clock in own for corner in clock.corners})
        scales = [float(clock.law.mean()) for clock in own]
        shortest = min([length, *scales, *([1 / layout.fastest] if layout.fastest else [])])
        cuts = [*self._delays, *graded(shortest / 2, length), *self._towards_the_end()]
        self._frozen, self.work = False, 0
        self._equation: _Equation | None = None
        self._use(self._with_cuts(np.array([0, length]), np.array(cuts)))

    def _towards_the_end(self) -> list[float]:
        """Of a cohort that the rates soon thin out, only the latest starts are left at the end."""
        cuts: list[float] = []
        for region, rates in self.layout.rates.items():
            if region.clock and (fastest := rates.sum(-1).max()):
                beyond = 3 * max(self.clocks[region.clock].cuts[-1], 2 / fastest)
                cuts += [*(self.length - graded(2 / fastest, min(beyond, self.length)))]
        return cuts if self.layout.starting.any() else []

    def _with_cuts(self, edges: np.ndarray, cuts: np.ndarray) -> np.ndarray:
        """The edges, with those of the cuts that leave no panel too narrow."""
        for cut in cuts[(cuts > _NARROWEST_FIRST * self.length) & (cuts < self.length)]:
            if np.abs(edges - cut).min() > _NARROWEST * cut:
                edges = np.append(edges, cut)
        return np.sort(edges)

    def _use(self, edges: np.ndarray) -> None:
        self.mesh = Mesh(edges, radau(self.terms))
        self.forget()

    def forget(self) -> None:
        """Free the matrices. They are made again if they are needed."""
        self._equation = None

    @property
    def size(self) -> int:
        return self._equation.size if self._equation else 0

    @property
    def equation(self) -> _Equation:
        if self._equation is None:
            self._equation = _Equation(self.layout, self.clocks, self.mesh)
            self.work += self._equation.size
        return self._equation

    def freeze(self, terms: int) -> None:
        self.terms, self._frozen = terms, True
        self._use(self.mesh.edges)

    def follow(self, cohorts: list[Cohort], largest: dict[Place, np.ndarray]) -> Passage:
        """Refine until the flows are settled. `largest` keeps their sizes from call to call."""
        if self._frozen:
            return self.equation.follow(cohorts)
        places = self.layout.places
        before = np.array([largest.get(place, np.zeros(2)) for place in places]).T
        while True:
            passage = self.equation.follow(cohorts)
            mesh, (present, ending) = passage.mesh, np.split(passage.flows, 2, axis=1)
            sizes = np.maximum(before, [present.max(0), mesh.weights @ ending])
            highest = np.abs(mesh.coefficients(passage.flows)[:, -2:]).max(1)
            highest[:, len(places) :] *= mesh.widths[:, None]
            excess = (highest / (_SETTLED * sizes.ravel() + _ROUNDING)).max(1)
            cuts = self._cuts(mesh, excess, cohorts) if excess.max() > 1 else np.empty(0)
            if len(edges := self._with_cuts(mesh.edges, cuts)) == len(mesh.edges):
                largest |= dict(zip(places, sizes.T, strict=True))
                return passage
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
            if cohort.region.clock and cohort.region.runs:
                ages = cohort.ages - (cohort.mesh.edges[[0, -1]] if cohort.mesh else 0)
                newest += [*np.subtract.outer(self.clocks[cohort.region.clock].corners, ages).flat]
        found: list[float] = []
        for _ in range(_ORDERS):
            newest = sorted({time for time in newest if 0 <= time < self.length})
            found += newest
            if len(found) > _MOST_CORNERS:
                break
            newest = [time + delay for time in newest for delay in self._delays]
        return np.array(found)


class Intervals:
    """Intervals of one length over the same places are of one kind, and share their matrices."""

    def __init__(self, places: Places, rewards: Rewards, horizon: float, terms: int) -> None:
        self.places, self.rewards, self.terms = places, rewards, terms
        self.horizon, self.nodes = Fraction(horizon), len(places.process.names)
        self.outputs = self.nodes + rewards.width
        free = {place.free for place in places.moves} - {""}
        self.clocks = {clock: FreeClock(places.laws[clock], horizon) for clock in free}
        self._known: dict[tuple[Fraction, tuple[Place, ...]], tuple[Interval, np.ndarray]] = {}

    def freeze(self, terms: int) -> None:
        """From now on keep the meshes as they are, with this many terms in each panel."""
        self.terms = terms
        for interval, _ in self._known.values():
            interval.freeze(terms)

    def effect(self, way: PlaceMove) -> np.ndarray:
        """What each output gets from a move, for each unit of its time or each end of its clock."""
        effect = np.append(np.zeros(self.nodes), self.rewards.of(way.move))
        if way.target is None:
            target = self.places.destination(way.move.target)
            effect[FAILING if target == FAILURE else target] += 1
        return way.move.weight * effect

    def passed_by(self, cohorts: list[Cohort], length: Fraction) -> tuple[Interval, np.ndarray]:
        """The kind of interval that these cohorts pass, and the matrix from flows to outputs."""
        moves = self.places.moves
        first = (
            Place(int(node), cohort.region.clock)
            for cohort in cohorts
            for node in np.flatnonzero(cohort.shares.any(0))
        )
        places = tuple(sorted(reachable(first, lambda p: (s.target for s in moves[p] if s.target))))
        if (length, places) not in self._known:
            interval = Interval(Layout(self.places, places), self.clocks, float(length), self.terms)
            self._known[length, places] = interval, self._effects(places)
        every = [interval for interval, _ in self._known.values()]
        if len(every) > _MOST_KINDS or sum(each.work for each in every) > _MOST_WORK:
            raise too_much_work()
        if sum(each.size for each in every) > MOST_ENTRIES:
            for each in every:
                each.forget()
        return self._known[length, places]

    def _effects(self, places: tuple[Place, ...]) -> np.ndarray:
        effects = np.zeros((2, len(places), self.outputs))
        for number, place in enumerate(places):
            effects[0, number, self.nodes :] = self.rewards.per_time[place.node]
            for way in self.places.moves[place]:
                effects[1 if way.move.clock else 0, number] += self.effect(way)
        return effects.reshape(-1, self.outputs)
