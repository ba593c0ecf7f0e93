"""One part of a plant: its diagram, and what the rest of the plant needs to know of it."""

import dataclasses
from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

from rpgt.model.definition import Model
from rpgt.model.values import Values
from rpgt.numerics.arithmetic import Number, product, summed, total
from rpgt.parts.shapes import Shape, without_rates
from rpgt.plants.definition import Plant

MARKED = "marked visits"


class Solved(NamedTuple):
    """Each state's probability, and how often each transition of a clock is made.

    In the long run that is in a unit of time. Over time, each is an array over the points of a
    mesh, and `elapsed` is the time that each point stands for.
    """

    probabilities: Sequence[Number]
    fired: Mapping[int, Number]
    elapsed: Number = 1


class Figures(NamedTuple):
    """Of a part, or of several that are joined. What is counted is over the `elapsed` time."""

    outcomes: list[Number]  # the probability of each
    falls: dict[tuple[int, int, int], Number]  # by the two outcomes, and the unit that sets it off
    shares: dict[str, tuple[Number, ...]]  # busy, each job and tag; with the complement
    starts: Number  # from idle to busy
    counts: dict[str, Number]


class Part:
    """`units` are the numbers of its units in the whole plant, and `rates` its own, by the names
    that they have in its shape.
    """

    def __init__(
        self, plant: Plant, units: Sequence[int], shape_of: Callable[[Plant], Shape]
    ) -> None:
        self.plant, self.units = plant, list(units)
        general, self.rates = without_rates(plant)
        self.shape = shape_of(general)
        self.outcomes, self.clocked = self.shape.outcomes, self.shape.clocked
        # Equal for parts that need to be solved only once. A frozenset keeps its hash.
        self.likeness: Hashable = frozenset([(self.shape, *self.rates.values())])

    @cached_property
    def model(self) -> Model:
        model = self.shape.model
        return dataclasses.replace(model, parameters={**model.parameters, **self.rates})

    def given(self, values: Values) -> dict[str, Number]:
        """The plant's parameters, and this part's rates."""
        evaluate, known = values.arithmetic.evaluate, values.parameters
        return known | {name: evaluate(rate, known) for name, rate in self.rates.items()}

    def values(self, of_plant: Values) -> Values:
        return Values(self.shape.model, of_plant.arithmetic, self.given(of_plant))

    def parts(self) -> list["Part"]:
        return [self]

    def figures(self, solved_by: Callable[["Part"], Solved], values: Values) -> Figures:
        """Sum the states into outcomes and shares, and the transitions into what is counted."""
        (probabilities, fired, elapsed), shape = solved_by(self), self.shape
        states, zero, values = shape.diagram.states, 0 * probabilities[0], self.values(values)
        outcomes = summed(zip(shape.outcome_of, probabilities, strict=True))
        falls, counts, starts = [], [], [zero]
        names = dict(zip(_names_in(shape.plant), _names_in(self.plant), strict=True))
        for number, transition in enumerate(shape.diagram.transitions):
            source, target = transition[:2]
            if transition.clock:
                flow = fired[number]
            else:
                flow = product(probabilities[source] * values.weight(transition), elapsed)
            before, after = shape.outcome_of[source], shape.outcome_of[target]
            pairs = zip(self.outcomes[before], self.outcomes[after], strict=True)
            if any(was is not None and now is None for was, now in pairs):
                falls.append(((before, after, self.units[shape.diagram.movers[number]]), flow))
            if states[target].busy and not states[source].busy:
                starts.append(flow)
            counts += [(names.get(name, name), flow) for name in transition.count]
            counts += [(MARKED, flow)] if transition.visit else []
        shares = {
            names.get(name, name): tuple(
                total([zero, *(probabilities[n] for n in each)]) for each in sides
            )
            for name, sides in shape.shares.items()
        }
        return Figures(
            list(outcomes.values()), summed(falls), shares, total(starts), summed(counts)
        )


def _names_in(plant: Plant) -> list[str]:
    return [
        *(unit.failures for unit in plant.units),
        *(f"busy_{crew.name}" for crew in plant.crews),
    ]
