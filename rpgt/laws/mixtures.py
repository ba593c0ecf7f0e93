"""Laws made of others: a choice among laws, and the observed durations themselves."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from typing import Any, Self

import numpy as np

from rpgt.core.errors import ModelError
from rpgt.laws.law import Law, Phases, Requirement
from rpgt.laws.named import Exponential, General, from_exponent
from rpgt.numerics.arithmetic import SUM_TOLERANCE, Arithmetic, Number, total
from rpgt.numerics.expression import CONSTANTS, Expression


class Mixture(Law):
    """One of several laws, chosen with the given probabilities.

    >>> rpgt.Mixture([0.75, 0.25], ["deterministic(2)", "uniform(4, 8)"]).mean()
    3.0
    """

    family = "mixture"
    lists = True

    def __init__(self, probs: Sequence[Any], laws: Sequence[Any]) -> None:
        super().__init__(probs=probs)
        if not isinstance(laws, list | tuple) or len(probs) != len(laws):
            raise ModelError("mixture needs a list of as many laws as probs")
        self.laws = [Law.of(law) for law in laws]
        if any(isinstance(law, General) for law in self.laws):
            raise ModelError("the laws of a mixture must be named ones")

    def expressions(self) -> list[Expression]:
        return super().expressions() + [each for law in self.laws for each in law.expressions()]

    def mapped(self, change: Callable[[Expression], Expression]) -> Self:
        result = super().mapped(change)
        result.laws = [law.mapped(change) for law in self.laws]
        return result

    def bind(self, value_of: Callable[[Expression], Number], arithmetic: Arithmetic) -> Self:
        bound = super().bind(value_of, arithmetic)
        bound.laws = [law.bind(value_of, arithmetic) for law in self.laws]
        return bound

    def __repr__(self) -> str:
        return f"{super().__repr__()[:-1]}, laws={self.laws})"

    def _key(self) -> tuple[object, ...]:
        return *super()._key(), *self.laws

    def parts(self) -> list[tuple[Number, Law]]:
        return list(zip(self.values["probs"], self.laws, strict=True))

    def requirements(self) -> Iterator[Requirement]:
        for probability, law in self.parts():
            yield probability >= 0, probability, "probs must not be negative"
            yield from law.requirements()
            if isinstance(law, Exponential):
                yield law.values["rate"] > 0, law.values["rate"], "rate must be positive"
        whole = total(self.values["probs"])
        yield abs(whole - 1) < SUM_TOLERANCE, whole, "probs must sum to 1"

    def in_steps(self) -> Iterator[Requirement]:
        for law in self.laws:
            yield from law.in_steps()

    @property
    def has_text(self) -> bool:
        return all(getattr(law, "has_text", True) for law in self.laws)

    @property
    def has_density(self) -> bool:
        return any(law.has_density for law in self.laws)

    def mean(self) -> Number:
        return total(probability * law.mean() for probability, law in self.parts())

    def raw_moment(self, order: int) -> Number:
        return total(p * law.raw_moment(order) for p, law in self.parts() if p)

    def density(self, time: Number) -> Number:
        return total(probability * law.density(time) for probability, law in self.parts())

    def survival(self, time: Number) -> Number:
        return total(probability * law.survival(time) for probability, law in self.parts())

    def distribution(self, time: Number) -> Number:
        return total(probability * law.distribution(time) for probability, law in self.parts())

    def atoms(self) -> Sequence[tuple[Number, Number]]:
        return [(time, p * mass) for p, law in self.parts() for time, mass in law.atoms()]

    def landmarks(self) -> Sequence[Number]:
        marks = np.broadcast_arrays(*(mark for law in self.laws for mark in law.landmarks()))
        return list(np.sort(marks, axis=0))

    def corners(self) -> Sequence[Number]:
        return [corner for law in self.laws for corner in law.corners()]

    def phases(self) -> Phases | None:
        parts = [(probability, law.phases() or []) for probability, law in self.parts()]
        if not all(branches for _, branches in parts):
            return None
        return [(p * share, rates) for p, branches in parts for share, rates in branches]

    def _draw(self, generator: np.random.Generator, size: int) -> np.ndarray:
        chosen = generator.choice(len(self.laws), size, p=self.values["probs"])
        durations = np.empty(size)
        for index, law in enumerate(self.laws):
            durations[chosen == index] = law.sample(int(np.sum(chosen == index)), generator)
        return durations

    def _transforms(self, s: Number) -> tuple[Number, Number]:
        races = [(probability, law.race_with(s)) for probability, law in self.parts()]
        return total(p * each[0] for p, each in races), total(p * each[1] for p, each in races)


class Empirical(Law):
    """Each of the observed durations, with equal probability.

    >>> rpgt.Empirical([1, 2, 2, 7]).mean()
    3.0
    """

    family = "empirical"
    lists = True

    def __init__(self, times: Sequence[Any]) -> None:
        super().__init__(times=times.tolist() if hasattr(times, "tolist") else times)
        if any(each.names - CONSTANTS for each in self.expressions()):
            raise ModelError(
                "the times of an empirical law are plain numbers; mixture takes others"
            )

    @property
    def has_density(self) -> bool:
        return False

    def mean(self) -> Number:
        return total(self.values["times"]) / len(self.values["times"])

    def atoms(self) -> Sequence[tuple[Number, Number]]:
        count, one = len(self.values["times"]), self.arithmetic.one
        seen: Counter[Any] = Counter(self.values["times"])
        return [(time, one * n / count) for time, n in sorted(seen.items())]

    def density(self, time: Number) -> Number:
        return np.zeros(np.shape(time))

    def survival(self, time: Number) -> Number:
        times = -np.sort(self.values["times"])[::-1]
        return np.searchsorted(times, -np.asarray(time)) / len(times)

    def distribution(self, time: Number) -> Number:
        times = np.sort(self.values["times"])
        return np.searchsorted(times, time, side="right") / len(times)

    def landmarks(self) -> Sequence[Number]:
        return list(np.quantile(self.values["times"], (0, 0.5, 1)))

    def corners(self) -> Sequence[Number]:
        return [time for time, _ in self.atoms()]

    def _draw(self, generator: np.random.Generator, size: int) -> np.ndarray:
        return generator.choice(self.values["times"], size)

    def _transforms(self, s: Number) -> tuple[Number, Number]:
        first, shorter = from_exponent(np.asarray(s)[..., None], np.array(self.values["times"]))
        return first.mean(-1), shorter.mean(-1)
