"""What every law of a duration offers."""

import copy
import math
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property, singledispatch
from typing import Any, ClassVar, Self

import numpy as np

from rpgt.core.boundary import public
from rpgt.core.errors import ConvergenceError, ModelError, listing, quoted
from rpgt.numerics.arithmetic import FLOATS, Arithmetic, Number, total
from rpgt.numerics.expression import CONSTANTS, Expression, parse
from rpgt.numerics.quadrature import density_moment, race_integrals

Argument = Expression | tuple[Expression, ...]
Seed = int | np.random.Generator | None
# A phase-type law as a mixture: the probability of each branch, and the rates of its phases in a
# row.
Phases = list[tuple[Number, list[Number]]]
# What must be true, the value that it is about, and how to say so.
Requirement = tuple[Any, Number, str]
_MOMENT_TOLERANCE = 1e-9


class Parametric:
    """A named family with expressions for arguments, which `bind` turns into numbers."""

    family: ClassVar[str]
    lists: ClassVar[bool] = False
    arithmetic: Arithmetic = FLOATS

    def __init__(self, **arguments: Any) -> None:
        self.arguments: dict[str, Argument] = {}
        for name, value in arguments.items():
            if isinstance(value, list | tuple | np.ndarray) != self.lists or (
                self.lists and not len(value)
            ):
                wanted = "a list of values" if self.lists else "a single value"
                raise ModelError(f"{name} of {self.family} must be {wanted}")
            self.arguments[name] = tuple(map(parse, value)) if self.lists else parse(value)

    def expressions(self) -> list[Expression]:
        groups = (each if isinstance(each, tuple) else (each,) for each in self.arguments.values())
        return [expression for group in groups for expression in group]

    def mapped(self, change: Callable[[Expression], Expression]) -> Self:
        """A copy with each expression changed."""
        result = copy.copy(self)
        vars(result).pop("values", None)
        result.arguments = {
            name: tuple(map(change, each)) if isinstance(each, tuple) else change(each)
            for name, each in self.arguments.items()
        }
        return result

    def bind(self, value_of: Callable[[Expression], Number], arithmetic: Arithmetic) -> Self:
        bound = copy.copy(self)
        bound.arithmetic = arithmetic
        bound.values = {
            name: [value_of(e) for e in each] if isinstance(each, tuple) else value_of(each)
            for name, each in self.arguments.items()
        }
        return bound

    @cached_property
    def values(self) -> Mapping[str, Number]:
        """The arguments as numbers. Outside a system they must be free of parameters."""
        if names := sorted(
            {name for each in self.expressions() for name in each.names} - CONSTANTS
        ):
            raise ModelError(f"{self} needs numbers for {listing(names)}. Use system.law(clock).")
        bound = self.bind(lambda each: FLOATS.convert(FLOATS.evaluate(each, {})), FLOATS)
        for condition, value, wanted in bound.requirements():
            if not condition:
                raise ModelError(f"{self}: {wanted}, not {value:g}")
        return bound.values

    def requirements(self) -> Iterator[Requirement]:
        for name, each in self.values.items():
            for value in each if self.lists else [each]:
                yield value > 0, value, f"{name} must be positive"

    def __repr__(self) -> str:
        def text(argument: Argument) -> str:
            if isinstance(argument, tuple):
                return f"[{', '.join(map(str, argument))}]"
            return str(argument)

        inside = ", ".join(f"{name}={text(each)}" for name, each in self.arguments.items())
        return f"{self.family}({inside})" if inside else self.family

    def _key(self) -> tuple[object, ...]:
        return self.family, *self.arguments.items()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Parametric) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self._key())


@singledispatch
def as_law(given: object) -> Parametric:
    """A law from its class, or from its text or a SciPy distribution, which other files add."""
    raise ModelError(f"{quoted(given)} is not a law")


as_law.register(Parametric, lambda law: law)


class Law(Parametric):
    """The law of a duration: its transform g*(s), its mean, and samples.

    >>> law = rpgt.Weibull(shape=1, scale=2)
    >>> law.mean(), round(law.transform(0.5), 12), round(law.complement(1e-12) * 1e12, 9)
    (2.0, 0.5, 2.0)
    >>> law.sample(3, seed=1).shape
    (3,)
    """

    fixed: ClassVar[bool] = False
    discrete: ClassVar[bool] = False  # of a number of steps

    @staticmethod
    @public
    def of(given: object) -> "Law":
        """The law for a text such as `weibull(2, 5)`, or for a `scipy.stats` distribution."""
        if not isinstance(law := as_law(given), Law):
            kind = (
                "a clock, to stand under clocks"
                if law.family == "every"
                else "the law of two durations"
            )
            raise ModelError(f"{law} is {kind}")
        return law

    def mean(self) -> Number:
        raise self._unspecified()

    def raw_moment(self, order: int) -> Number:
        """E[Tⁿ], which may be infinite. A law that has a formula for it gives that instead."""
        if not self.has_density and not self.discrete:
            return total(self.arithmetic.convert(p) * time**order for time, p in self.atoms())
        self._require_rounding()
        value, doubt = density_moment(self, order)
        if value < math.inf and doubt > _MOMENT_TOLERANCE * value:
            raise ConvergenceError(f"the tail of {self} is too long for its moment {order}")
        return value

    def _require_rounding(self) -> None:
        if not self.arithmetic.rounds:
            raise ModelError(
                f"the moments of {self} are not known to be rational. Use exact=False."
            )

    @public
    def transform(self, s: Number, derivative: int = 0) -> Number:
        """g*(s) = E exp(−sT), or one of its derivatives, for s ≥ 0."""
        s = _checked(s)
        if derivative == 0 and (closed := self._transforms(s)):
            return _plain(closed[0])
        return (-1) ** derivative * self._integrate(s, derivative)[0]

    @public
    def complement(self, s: Number) -> Number:
        """1 − g*(s), with all its digits however small s is."""
        s = _checked(s)
        return _plain(s * self.race_with(s)[1])

    @public
    def sample(self, size: int, seed: Seed = None) -> np.ndarray:
        return self._draw(np.random.default_rng(seed), size)

    def race_with(self, rate: Number) -> tuple[Number, Number]:
        """Against an exponential time: the probability to end first, and the shorter's mean."""
        first, shorter = self._transforms(rate) or self._integrate(rate, 0)
        return _plain(first), _plain(shorter)

    def density(self, time: Number) -> Number:
        raise self._unspecified()

    def survival(self, time: Number) -> Number:
        raise self._unspecified()

    def distribution(self, time: Number) -> Number:
        raise self._unspecified()

    def landmarks(self) -> Sequence[Number]:
        """Rising times that frame the mass: the middle one typical, the last past all of it."""
        raise self._unspecified()

    def corners(self) -> Sequence[Number]:
        """The times at which the density jumps, and those of the atoms."""
        return ()

    def atoms(self) -> Sequence[tuple[Number, Number]]:
        """The times that have a probability of their own, with that. `density` leaves them out."""
        return ()

    @property
    def has_density(self) -> bool:
        return True

    def in_steps(self) -> Iterator[Requirement]:
        """What it must meet to be a law of discrete time."""
        if self.has_density:
            raise ModelError(
                f"in discrete time a law is one of steps, such as geometric(p), not {self}"
            )
        for time, _ in self.atoms():
            yield time % 1 == 0, time, "in discrete time a duration is a whole number of steps"

    def phases(self) -> Phases | None:
        """The law as exponential phases, if it is of that kind."""
        return None

    def _draw(self, generator: np.random.Generator, size: int) -> np.ndarray:
        raise self._unspecified()

    def _transforms(self, s: Number) -> tuple[Number, Number] | None:
        """g*(s) and (1 − g*(s))/s in closed form, if there is one."""
        return None

    def _unspecified(self) -> ModelError:
        return ModelError(f"the law {self} has no numbers. Give a named law, or use closed_form.")

    def _integrate(self, s: Number, power: int) -> tuple[Number, Number]:
        flat = np.ravel(s)

        def integrand(time: np.ndarray) -> np.ndarray:
            return np.exp(power * np.log(time) - flat * time)[..., None]

        race = race_integrals([self], integrand, flat)
        shape = np.broadcast_shapes(np.shape(s), *map(np.shape, self.landmarks()))
        return _plain(race.fired.reshape(shape)), _plain(race.waited.reshape(shape))


def _checked(s: Number) -> np.ndarray:
    if np.iscomplexobj(s) or not np.all((np.asarray(s) >= 0) & (np.asarray(s) < np.inf)):
        raise ModelError("a law's transform is taken at finite real s ≥ 0")
    return np.asarray(s, dtype=float)


def _plain(value: Number) -> Number:
    return value if np.ndim(value) else float(value)


def or_by_mean(name: str, given: object, mean: object, formula: str, **others: object) -> object:
    """An argument as it is given, or as `formula` makes it from the `{mean}` and the `others`."""
    if (given is None) == (mean is None):
        raise ModelError(f"missing a required argument: give either {name!r} or 'mean'")
    if mean is None:
        return given
    texts = {key: parse(each).text for key, each in {"mean": mean, **others}.items()}
    return formula.format(
        **{
            key: text if re.fullmatch(r"[\d.]+|[^\W\d]\w*", text) else f"({text})"
            for key, text in texts.items()
        }
    )
