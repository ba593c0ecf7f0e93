"""From one instant of the calendar to the next, a process with one clock.

The density u of the free clock's starts obeys a Markov renewal equation, driven by the cohorts that
are there at first. It is solved for the running totals of u, panel after panel. Its matrices depend
on the places and the length alone, so they serve every year of a calendar.
"""

from collections import defaultdict
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from rpgt.regeneration.regions import occupancy
from rpgt.time_dependent.calendars.cohorts import Cohort, FreeClock
from rpgt.time_dependent.calendars.mesh import Mesh, graded
from rpgt.time_dependent.calendars.places import NoCalendarError, Place, Places, Track

MOST_ENTRIES = 5e7  # of the matrices of all the stretches, or of the outputs of a period


class Course(NamedTuple):
    """What happens in a stretch, by point of its mesh."""

    mesh: Mesh
    flows: np.ndarray  # each place's probability, and then the rate at which its free clock ends
    cohorts: list[Cohort]  # at the end, before the calendar acts


class Layout:
    """The places of a stretch, and the rates among them.

    Attributes:
        tracks: the numbers of the places of each track.
        rates: for each track, those across which its clock is carried, as `occupancy` takes them.
        starting: from the flows, to the rate at which a free clock starts in each place.
    """

    def __init__(self, every: Places, places: tuple[Place, ...]) -> None:
        """Sort each step into its track's rates, or into the starts."""
        self.places, count = places, len(places)
        self.nodes, self.all_nodes = np.array([p.node for p in places]), len(every.process.names)
        self.tracks: dict[Track, list[int]] = defaultdict(list)
        for number, place in enumerate(places):
            self.tracks[every.track(place)].append(number)
        rates, self.starting = np.zeros((count + 1, count + 1)), np.zeros((2 * count, count))
        for number, place in enumerate(places):
            for move, target, carried in every.steps[place]:
                goal = places.index(target) if target else count
                if not move.clock and not (carried and goal == number):
                    rates[number, goal if carried else count] += move.weight
                if target and not carried:
                    self.starting[number + count * bool(move.clock), goal] += move.weight
        self.rates = {
            t: rates[np.ix_(*2 * [[*own, count]])][None] for t, own in self.tracks.items()
        }
        self.fastest = float(rates.sum(1).max())

    def present(self, track: Track, times: np.ndarray) -> np.ndarray:
        """exp(Qt): where the process is in a track, were its clock never to end."""
        size = len(self.tracks[track])
        return occupancy(self.rates[track])(times[:, None]).reshape(-1, size, size)


class _Entry(NamedTuple):
    """From the density of the starts in one place, to the totals of some of the flows."""

    place: int
    track: Track
    flows: np.ndarray
    weights: np.ndarray  # by point, flow and point of the start


class Stretch:
    """The equation on one mesh."""

    def __init__(self, layout: Layout, clocks: dict[str, FreeClock], mesh: Mesh) -> None:
        self.layout, self.clocks, self.mesh = layout, clocks, mesh
        self.length = float(mesh.edges[-1])
        self.entered = np.flatnonzero(layout.starting.any(0))
        sizes = [len(own) for own in layout.tracks.values() for each in own if each in self.entered]
        self.size = len(mesh.points) ** 2 * (2 * sum(sizes) + len(sizes) ** 2)
        if self.size > MOST_ENTRIES:
            raise NoCalendarError
        self._present = {track: layout.present(track, mesh.points) for track in layout.tracks}
        self._survivors: dict[tuple[Track, Mesh, float], np.ndarray] = {}

    def follow(self, cohorts: list[Cohort]) -> Course:
        """The flows of the cohorts, and of the clocks that start within the stretch."""
        layout, mesh, count = self.layout, self.mesh, len(self.layout.places)
        flows, later = np.zeros((len(mesh.points), 2, count)), []
        for cohort in cohorts:
            own, present = layout.tracks[cohort.track], self._present[cohort.track]
            shares = cohort.shares[:, layout.nodes[own]]
            flows[..., own] += self._left_and_ending(cohort, shares) @ present
            ages = cohort.ages + self.length * bool(cohort.track.runs and cohort.track.clock)
            shares = self._by_node(own, shares @ present[-1])
            later.append(cohort._replace(ages=ages, shares=shares))
        flat = flows.reshape(-1, 2 * count)
        if (driving := flat @ layout.starting[:, self.entered]).any():
            totals = np.zeros_like(flat)
            for entry, starts in zip(self._entries, self._starts(driving).T, strict=True):
                totals[:, entry.flows] += entry.weights @ starts
                later.append(self._begun(entry, starts))
            flat += mesh.slopes(totals)
        return Course(mesh, flat, later)

    def _by_node(self, own: list[int], shares: np.ndarray) -> np.ndarray:
        found = np.zeros((len(shares), self.layout.all_nodes))
        found[:, self.layout.nodes[own]] = shares
        return found

    def _begun(self, entry: _Entry, starts: np.ndarray) -> Cohort:
        own = self.layout.tracks[entry.track]
        shares = starts[:, None] * self._present_at_end[entry.track][:, own.index(entry.place)]
        return Cohort(entry.track, np.array([self.length]), self._by_node(own, shares), self.mesh)

    @cached_property
    def _present_at_end(self) -> dict[Track, np.ndarray]:
        waits = self.length - self.mesh.points
        return {track: self.layout.present(track, waits) for track in self.layout.tracks}

    def _left_and_ending(self, cohort: Cohort, shares: np.ndarray) -> np.ndarray:
        """Of a cohort, were no rate to act: what is left at each point, and how fast that ends."""
        clock, times = self.clocks.get(cohort.track.clock), self.mesh.points * cohort.track.runs
        if clock is None:
            first, ended = shares.sum(0), np.zeros((len(times), shares.shape[1]))
        elif cohort.mesh is None:
            first = clock.law.survival(cohort.ages) @ shares
            ended = clock.ended(cohort.ages, times) @ shares
        else:
            key = cohort.track, cohort.mesh, cohort.ages[0]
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

    def _kernels(self, track: Track) -> tuple[Mesh, np.ndarray]:
        """By age, first place and flow: the totals that follow the start of a track's clock."""
        clock, fastest = self.clocks.get(track.clock), self.layout.rates[track].sum(-1).max()
        terms = self.mesh.terms + 2
        if clock is None:
            cuts = graded(1 / fastest, self.length) if fastest else np.empty(0)
            ages = Mesh(np.array([0, *cuts, self.length]), terms)
            left, ending = np.ones(len(ages.points)), np.zeros(len(ages.points))
        else:
            ages = clock.mesh(self.length, fastest, terms)
            left, ending = clock.survival_before(ages.points), clock.density(ages)
        present = self.layout.present(track, ages.points)
        totals = [ages.totals(each[:, None, None] * present) for each in (left, ending)]
        for time, mass in clock.atoms if clock else ():
            totals[1][ages.points > time] += mass * self.layout.present(track, np.array([time]))
        return ages, np.concatenate(totals, axis=2)

    @cached_property
    def _entries(self) -> list[_Entry]:
        entries, count = [], len(self.layout.places)
        for track, own in self.layout.tracks.items():
            if entered := [place for place in own if place in self.entered]:
                ages, totals = self._kernels(track)
                kernels = totals[:, [own.index(place) for place in entered]]
                weights = self.mesh.convolution(
                    self.mesh.points, ages.edges, partial(ages.at, kernels)
                )
                flows = np.array([*own, *(count + place for place in own)])
                for place, part in zip(entered, np.split(weights, len(entered), 1), strict=True):
                    entries.append(_Entry(place, track, flows, np.ascontiguousarray(part)))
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
