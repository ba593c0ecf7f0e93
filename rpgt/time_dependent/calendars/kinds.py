"""The kinds of stretch that a calendar has, and what their flows give to a period's outputs.

The outputs are a regeneration in each node, and then the columns.
"""

from fractions import Fraction

import numpy as np

from rpgt.core.reachability import reachable
from rpgt.regeneration.process import FAILURE
from rpgt.time_dependent.calendars.cohorts import Cohort, FreeClock
from rpgt.time_dependent.calendars.places import NoCalendarError, Place, Places, Step
from rpgt.time_dependent.calendars.refinement import Refinement
from rpgt.time_dependent.calendars.stretch import MOST_ENTRIES, Layout
from rpgt.time_dependent.columns import FAILING, Columns

_MOST_KINDS, _MOST_WORK = 500, 4e8  # the work is in entries of matrices


class Kinds:
    """Stretches of one length over the same places are of one kind, and share their matrices."""

    def __init__(self, places: Places, columns: Columns, horizon: float, terms: int) -> None:
        self.places, self.columns, self.terms = places, columns, terms
        self.horizon, self.nodes = Fraction(horizon), len(places.process.names)
        self.width = self.nodes + columns.worth.shape[1]
        free = {place.free for place in places.steps} - {""}
        self.clocks = {clock: FreeClock(places.laws[clock], horizon) for clock in free}
        self._known: dict[tuple[Fraction, tuple[Place, ...]], tuple[Refinement, np.ndarray]] = {}

    def freeze(self, terms: int) -> None:
        """From now on keep the meshes as they are, with this many terms in each panel."""
        self.terms = terms
        for refinement, _ in self._known.values():
            refinement.freeze(terms)

    def effect(self, step: Step) -> np.ndarray:
        """What each output gets from a step, for each unit of its time or each end of its clock."""
        effect = np.append(np.zeros(self.nodes), self.columns.of(step.move))
        if step.target is None:
            target = self.places.destination(step.move.target)
            effect[FAILING if target == FAILURE else target] += 1
        return step.move.weight * effect

    def ended(self, outputs: np.ndarray) -> float:
        """The probability that the period has ended, from the totals of its outputs."""
        return float(outputs[: self.nodes].sum() + outputs[FAILING])

    def passed_by(self, cohorts: list[Cohort], length: Fraction) -> tuple[Refinement, np.ndarray]:
        """The kind of stretch that these cohorts pass, and the matrix from flows to outputs."""
        steps = self.places.steps
        first = (
            Place(int(node), cohort.track.clock)
            for cohort in cohorts
            for node in np.flatnonzero(cohort.shares.any(0))
        )
        places = tuple(sorted(reachable(first, lambda p: (s.target for s in steps[p] if s.target))))
        if (length, places) not in self._known:
            refinement = Refinement(
                Layout(self.places, places), self.clocks, float(length), self.terms
            )
            self._known[length, places] = refinement, self._effects(places)
        every = [refinement for refinement, _ in self._known.values()]
        if len(every) > _MOST_KINDS or sum(each.work for each in every) > _MOST_WORK:
            raise NoCalendarError
        if sum(each.size for each in every) > MOST_ENTRIES:
            for each in every:
                each.forget()
        return self._known[length, places]

    def _effects(self, places: tuple[Place, ...]) -> np.ndarray:
        effects = np.zeros((2, len(places), self.width))
        for number, place in enumerate(places):
            effects[0, number, self.nodes :] = self.columns.worth[place.node]
            for step in self.places.steps[place]:
                effects[1 if step.move.clock else 0, number] += self.effect(step)
        return effects.reshape(-1, self.width)
