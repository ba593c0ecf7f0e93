"""Any `scipy.stats` distribution as a law: continuous on [0, ∞), or discrete on 1, 2, ..."""

import contextlib
import inspect
import pickle
import uuid
import warnings
from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache
from typing import Any, Self

import numpy as np

from rpgt.core.errors import ConvergenceError, ModelError, quoted, unknown
from rpgt.laws.discrete import DiscreteLaw
from rpgt.laws.law import Law, Parametric, Requirement, as_law
from rpgt.numerics.arithmetic import Arithmetic, Number
from rpgt.numerics.expression import Expression

_FAR_TAIL = 1e-5  # below this survival, 1 − cdf has lost too many digits
_NEGLIGIBLE_MASS = 1e-40
_NEGLIGIBLE_MEAN = 1e-60  # the share of the mean that may lie past the last landmark
_JUMP_SCAN = 4096  # points, evenly and by ratios
_LEAST_JUMP = 1e-7  # of the density
_SAME = 1e-12  # relative distance of two times
_PROCESS = uuid.uuid4()
_LONGEST = 1e250
_MOST_KNOWN = 256
_QUANTILES = (1e-9, 0.01, 0.5, 0.99, 1 - 1e-9)


@lru_cache(maxsize=_MOST_KNOWN)
def _mean_of(source: Any, shapes: tuple[tuple[str, float], ...]) -> float:
    return float(source.mean(**dict(shapes)))


class ScipyLaw(Law):
    """Written in files as `scipy.fisk(c=3, scale=θ)`."""

    def __init__(self, source: Any, /, *positional: object, **named: object) -> None:
        """Take the arguments as SciPy does: the shapes, then `loc` and `scale`."""
        import scipy.stats

        self.source = source
        self._known: dict[tuple[Any, ...], Any] = {}
        self._identity = uuid.uuid5(_PROCESS, str(id(source)))  # it survives pickling
        name = getattr(source, "name", type(source).__name__)
        self.family = f"scipy.{name}"  # type: ignore[misc]
        self.has_text = type(getattr(scipy.stats, name, None)) is type(source)
        shapes = (getattr(source, "shapes", None) or "").replace(",", " ").split()
        kind = inspect.Parameter.POSITIONAL_OR_KEYWORD
        signature = inspect.Signature(
            [inspect.Parameter(shape, kind) for shape in shapes]
            + [
                inspect.Parameter(each, kind, default=None)
                for each in (("loc",) if self.discrete else ("loc", "scale", "mean"))
            ]
        )
        super().__init__(**signature.bind(*positional, **named).arguments)
        if "mean" in self.arguments and "scale" in self.arguments:
            raise ModelError("give either 'scale' or 'mean'")

    def bind(self, value_of: Callable[[Expression], Number], arithmetic: Arithmetic) -> Self:
        bound = super().bind(value_of, arithmetic)
        if "mean" in bound.values and not arithmetic.symbolic:
            values = {name: np.asarray(value, float)[()] for name, value in bound.values.items()}
            mean, start = values.pop("mean"), values.pop("loc", 0.0)
            with np.errstate(all="ignore"):
                scale = (mean - start) / self._standard_mean(values)
            bound.values = values | {"loc": start, "scale": scale}
        return bound

    @classmethod
    def named(cls, name: str, /, *positional: object, **named: object) -> "ScipyLaw":
        import scipy.stats

        families = {
            key: each
            for key, each in vars(scipy.stats).items()
            if isinstance(each, scipy.stats.rv_continuous | scipy.stats.rv_discrete)
        }
        if name not in families:
            raise ModelError(unknown("scipy.stats distribution", name, families))
        kind = ScipySteps if hasattr(families[name], "pmf") else ScipyLaw
        return kind(families[name], *positional, **named)

    @classmethod
    def wrapping(cls, given: Any) -> "ScipyLaw":
        """From a frozen distribution, one that needs no arguments, or a random variable."""
        if hasattr(getattr(given, "dist", None), "pmf"):
            return ScipySteps(given.dist, *given.args, **given.kwds)
        if hasattr(given, "pmf") and hasattr(given, "sf"):
            return ScipySteps(given)
        if hasattr(given, "dist") and hasattr(given.dist, "pdf"):
            return cls(given.dist, *given.args, **given.kwds)
        if hasattr(given, "pdf") and hasattr(given, "sf"):
            return cls(given)
        if hasattr(given, "iccdf") and "Discrete" not in str(type(given).__mro__):
            return cls(_RandomVariable(given))
        raise ModelError(f"{quoted(given)} is not a law or a continuous scipy.stats distribution")

    def _key(self) -> tuple[object, ...]:
        return *super()._key(), None if self.has_text else self._identity

    def _call(self, method: str, *first: Any, **more: Any) -> Number:
        with warnings.catch_warnings(action="ignore"):  # far tails; the results are checked
            return getattr(self.source, method)(*first, **self.values, **more)

    def requirements(self) -> Iterator[Requirement]:
        low = self._call("support")[0]
        yield low >= 0, low, "the arguments must be valid and the support start at 0 or above"
        if np.all(low >= 0):
            yield np.isfinite(self.mean()), self.mean(), "the mean must be finite"

    def mean(self) -> Number:
        if not self.arithmetic.rounds:
            raise ModelError("has no exact rational value. Use exact=False.")
        floats = {name: np.asarray(value, dtype=float)[()] for name, value in self.values.items()}
        start, scale = floats.pop("loc", 0.0), floats.pop("scale", 1.0)
        mean = np.where(scale > 0, start + scale * self._standard_mean(floats), np.nan)
        return self.arithmetic.convert(mean[()])

    def _standard_mean(self, shapes: dict[str, Number]) -> Number:
        """At a scale of 1. It is kept, since for many laws SciPy takes it by a slow integral."""
        if any(map(np.ndim, shapes.values())):
            return self.source.mean(**shapes)
        return _mean_of(self.source, tuple(shapes.items()))

    def _once(self, what: str, find: Callable[[], Any]) -> Any:
        """What depends on the arguments alone. All the copies of a law share it."""
        if any(np.ndim(value) for value in self.values.values()):
            return find()
        if (key := (what, *map(float, self.values.values()))) not in self._known:
            if len(self._known) > _MOST_KNOWN:
                self._known.clear()
            self._known[key] = find()
        return self._known[key]

    def raw_moment(self, order: int) -> Number:
        """SciPy's own may be a rough integral, or wrongly finite; so ours is tried first."""
        try:
            return super().raw_moment(order)
        except ConvergenceError:
            with warnings.catch_warnings(action="error"), contextlib.suppress(Warning):
                if (own := float(self.source.moment(order, **self.values))) > 0:
                    return own
            raise

    def density(self, time: Number) -> Number:
        return np.nan_to_num(self._call("pdf", time), posinf=0.0)

    def survival(self, time: Number) -> Number:
        survival = np.clip(np.nan_to_num(self._call("sf", time)), 0, 1)
        if not self._once("tail", self._loses_its_tail):
            return survival
        # The density, integrated from each time on by a double-exponential rule.
        u = np.arange(-64, 65) / 16
        beyond = np.exp(np.pi / 2 * np.sinh(u))
        weights = beyond * np.cosh(u) * np.pi / 32
        times = np.broadcast_to(time, survival.shape)
        densities = self.density(np.multiply.outer(1 + beyond, times))
        return np.where(survival < _FAR_TAIL, times * np.tensordot(weights, densities, 1), survival)

    def _loses_its_tail(self) -> bool:
        """SciPy often takes the survival as 1 − cdf, which is 0 where a heavy tail still counts."""
        times = np.multiply.outer(np.logspace(2, 30, 15), self._call("ppf", 0.5))
        return bool(
            np.any(
                (self._call("sf", times) == 0) & (times * self.density(times) > _NEGLIGIBLE_MASS)
            )
        )

    def distribution(self, time: Number) -> Number:
        return np.nan_to_num(self._call("cdf", time))

    def landmarks(self) -> Sequence[Number]:
        return self._once("landmarks", self._find_landmarks)

    def _find_landmarks(self) -> Sequence[Number]:
        marks = [self._call("ppf", probability) for probability in _QUANTILES]
        # Far quantiles are often not to be had, so the end is found by stepping out.
        end = marks[-1]
        while np.any(
            alive := (self.survival(end) * end > _NEGLIGIBLE_MEAN * marks[2]) & (end < _LONGEST)
        ):
            end = np.where(alive, end * 4, end)
        return [*marks, np.minimum(end, self._call("support")[1])]

    def corners(self) -> Sequence[Number]:
        ends = [edge for edge in self._call("support") if np.any((edge > 0) & (edge < np.inf))]
        if self.has_text or any(np.ndim(value) for value in self.values.values()):
            return ends
        jumps = self._once("jumps", self._find_jumps)
        return [
            *ends,
            *(t for t in jumps if not np.isclose(t, ends, rtol=_SAME, atol=0).any()),
        ]

    def _find_jumps(self) -> list[float]:
        """Where the density of a histogram or a mixture jumps: a step that halving leaves whole."""
        marks = self._call("ppf", np.linspace(_QUANTILES[0], _QUANTILES[-1], _JUMP_SCAN // 8))
        spread = (space(marks[0], marks[-1], _JUMP_SCAN) for space in (np.linspace, np.geomspace))
        scan = np.unique(np.concatenate([marks, *spread]))
        low, high = scan[:-1], scan[1:]
        below, above = self.density(low), self.density(high)
        for _ in range(np.finfo(float).nmant):
            middle = (low + high) / 2
            height = self.density(middle)
            left = np.abs(height - below) > np.abs(above - height)
            low, below = np.where(left, low, middle), np.where(left, below, height)
            high, above = np.where(left, middle, high), np.where(left, height, above)
        jumps = np.unique(high[np.abs(above - below) > _LEAST_JUMP * (above + below)])
        return jumps[np.diff(jumps, prepend=0) > _SAME * jumps].tolist()

    def _draw(self, generator: np.random.Generator, size: int) -> np.ndarray:
        return self._call("rvs", size=size, random_state=generator)


class ScipySteps(DiscreteLaw, ScipyLaw):
    """A discrete one, such as `scipy.poisson(3, loc=1)`."""

    def requirements(self) -> Iterator[Requirement]:
        low = self._call("support")[0]
        yield low >= 1, low, "the arguments must be valid and the steps start at 1; try loc=1"
        if np.all(low >= 1):
            yield low % 1 == 0, low, "the steps must be whole numbers"
            yield np.isfinite(self.mean()), self.mean(), "the mean must be finite"

    def survival(self, time: Number) -> Number:
        return self._call("sf", np.floor(time))


@as_law.register(object)
def _from_distribution(given: object) -> Parametric:
    try:
        return ScipyLaw.wrapping(given)
    except TypeError as error:  # arguments that do not fit the family
        raise ModelError(f"{quoted(given)}: {error}") from None


class _RandomVariable:
    """SciPy's newer random variables, under the method names of its distributions."""

    name = "random_variable"

    def __init__(self, variable: Any) -> None:
        self.variable = variable
        self.pdf, self.cdf, self.sf = variable.pdf, variable.cdf, variable.ccdf
        self.ppf, self.mean, self.support = variable.icdf, variable.mean, variable.support
        self.moment = variable.moment

    def __reduce__(self) -> tuple[Any, ...]:
        import cloudpickle  # `make_distribution` makes a class that plain pickle cannot find

        return _unpickled, (cloudpickle.dumps(self.variable),)

    def rvs(self, size: int, random_state: np.random.Generator) -> np.ndarray:
        return self.variable.sample(size, rng=random_state)


def _unpickled(data: bytes) -> _RandomVariable:
    return _RandomVariable(pickle.loads(data))
