"""Laws made of exponential phases: a choice among branches, each a row of phases."""

import itertools
import math
from collections.abc import Iterator, Sequence
from functools import reduce
from typing import Any

import numpy as np

from rpgt.core.errors import ModelError
from rpgt.laws.law import Law, Phases, Requirement, or_by_mean
from rpgt.laws.named import light_tailed_landmarks
from rpgt.numerics.arithmetic import SUM_TOLERANCE, Number, total
from rpgt.numerics.matrix_exponential import propagate


class PhaseLaw(Law):
    """Everything that follows from the phases alone."""

    def phases(self) -> Phases:
        raise NotImplementedError

    def mean(self) -> Number:
        return total(
            probability * total(1 / rate for rate in rates) for probability, rates in self.phases()
        )

    def raw_moment(self, order: int) -> Number:
        """For phases in a row, n! times the sum of all the products of n of their means."""
        moment = 0
        for probability, rates in self.phases():
            sums = [self.arithmetic.one] + [0] * order
            for rate, k in itertools.product(rates, range(1, order + 1)):
                sums[k] += sums[k - 1] / rate
            moment += probability * math.factorial(order) * sums[order]
        return moment

    def density(self, time: Number) -> Number:
        return total(c * _occupancy(rates, time)[-2] * rates[-1] for c, rates in self.phases())

    def survival(self, time: Number) -> Number:
        return total(c * total(_occupancy(rates, time)[:-1]) for c, rates in self.phases())

    def distribution(self, time: Number) -> Number:
        return total(
            probability * _occupancy(rates, time)[-1] for probability, rates in self.phases()
        )

    def landmarks(self) -> Sequence[Number]:
        slowest = reduce(np.minimum, [rate for _, rates in self.phases() for rate in rates])
        return light_tailed_landmarks(self.mean(), self.mean(), 1 / slowest)

    def _draw(self, generator: np.random.Generator, size: int) -> np.ndarray:
        branches = self.phases()
        chosen = generator.choice(
            len(branches), size, p=[probability for probability, _ in branches]
        )
        durations = np.zeros(size)
        for index, (_, rates) in enumerate(branches):
            taken = np.flatnonzero(chosen == index)
            for rate in rates:
                durations[taken] += generator.exponential(1 / rate, len(taken))
        return durations

    def _transforms(self, s: Number) -> tuple[Number, Number]:
        ended = waited = 0
        for reached, rates in self.phases():
            for rate in rates:
                waited = waited + reached / (rate + s)
                reached = reached * rate / (rate + s)
            ended = ended + reached
        return ended, waited


def _occupancy(rates: list[Number], time: Number) -> list[Number]:
    """The probability to be in each phase of a row at `time`, and last to be past them."""
    if len(rates) == 1:
        return [np.exp(-rates[0] * time), -np.expm1(-rates[0] * time)]
    if np.ndim(total(rates)) > 1:  # a column of laws, each at a row of times
        return [each.T for each in _occupancy([np.ravel(r) for r in rates], np.atleast_2d(time).T)]
    columns = np.stack(np.broadcast_arrays(*map(np.atleast_1d, rates)), axis=-1)
    points, size = columns.shape
    matrix = np.zeros((points, size + 1, size + 1))
    matrix[:, range(size), range(1, size + 1)] = columns
    times = time * np.ones_like(total(rates))
    first_row = propagate(matrix, times.reshape(-1, points))[0][..., 0, :]
    return [first_row[..., phase].reshape(times.shape) for phase in range(size + 1)]


class Hyperexponential(PhaseLaw):
    """One of several exponential times, chosen with the given probabilities.

    >>> rpgt.Hyperexponential(probs=[0.5, 0.5], rates=[1, 2]).mean()
    0.75
    """

    family = "hyperexponential"
    lists = True

    def __init__(self, probs: Sequence[Any], rates: Sequence[Any]) -> None:
        super().__init__(probs=probs, rates=rates)
        if len(probs) != len(rates):
            raise ModelError("hyperexponential needs as many probs as rates")

    def requirements(self) -> Iterator[Requirement]:
        for probability, (rate,) in self.phases():
            yield probability >= 0, probability, "probs must not be negative"
            yield rate > 0, rate, "rates must be positive"
        whole = total(self.values["probs"])
        yield abs(whole - 1) < SUM_TOLERANCE, whole, "probs must sum to 1"

    def phases(self) -> Phases:
        pairs = zip(self.values["probs"], self.values["rates"], strict=True)
        return [(probability, [rate]) for probability, rate in pairs]


class Hypoexponential(PhaseLaw):
    """The sum of exponential times.

    >>> rpgt.Hypoexponential(rates=[1, 2]).mean()
    1.5
    """

    family = "hypoexponential"
    lists = True

    def __init__(self, rates: Sequence[Any]) -> None:
        super().__init__(rates=rates)

    def phases(self) -> Phases:
        return [(1, self.values["rates"])]


class Lindley(PhaseLaw):
    """The law with density θ²(1 + t)exp(−θt)/(1 + θ).

    >>> rpgt.Lindley(theta=1).mean()
    1.5
    """

    family = "lindley"

    def __init__(self, theta: object = None, *, mean: object = None) -> None:
        root = "4/({mean} - 1 + sqrt(({mean} - 1)^2 + 8*{mean}))"
        super().__init__(theta=or_by_mean("theta", theta, mean, root))

    def phases(self) -> Phases:
        theta = self.values["theta"]
        return [(theta / (1 + theta), [theta]), (1 / (1 + theta), [theta, theta])]
