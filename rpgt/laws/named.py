"""The named laws of durations."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from rpgt.core import limits
from rpgt.core.errors import LimitError, ModelError
from rpgt.laws.law import Law, Phases, Requirement, or_by_mean
from rpgt.numerics.arithmetic import Number, holds, total

_STIRLING_FROM = 200  # the shape from which two terms of Stirling's series are exact in floats
_LOG_HAZARD_CAP = 7.0  # exp(−exp(7)) is 0 in floats


def _special() -> Any:
    import scipy.special  # late: models of rates alone start faster without it

    return scipy.special


def _exp(exponent: float) -> float:
    return math.exp(exponent) if exponent < math.log(np.finfo(float).max) else math.inf


def _ratio(top: Number, bottom: Number) -> Number:
    """top/bottom for two quantities that vanish together, at a ratio of 1."""
    return np.where(bottom == 0, 1.0, top / np.where(bottom == 0, 1.0, bottom))


def from_exponent(s: Number, slope: Number) -> tuple[Number, Number]:
    """g* = exp(−s·slope), and (1 − g*)/s."""
    exponent = s * slope
    return np.exp(-exponent), slope * _ratio(-np.expm1(-exponent), exponent)


def light_tailed_landmarks(mean: Number, deviation: Number, decay: Number) -> list[Number]:
    """Landmarks of a law whose tail falls as exp(−t/decay); exp(−750) is 0 in floats."""
    below = [mean / (1 + steps * deviation / mean) for steps in (40, 8, 2)]
    return [
        *below,
        mean,
        mean + 3 * deviation,
        mean + 9 * deviation,
        mean + 40 * deviation + 750 * decay,
    ]


class Gamma(Law):
    """The gamma law, with mean shape/rate.

    >>> float(rpgt.Gamma(shape=2.5, rate=2).mean())
    1.25
    """

    family = "gamma"

    def __init__(self, shape: object, rate: object = None, *, mean: object = None) -> None:
        super().__init__(
            shape=shape, rate=or_by_mean("rate", rate, mean, "{shape}/{mean}", shape=shape)
        )

    def _shape_and_rate(self) -> tuple[Number, Number]:
        return self.values.get("shape", 1), self.values["rate"]

    def mean(self) -> Number:
        shape, rate = self._shape_and_rate()
        return shape / rate

    def raw_moment(self, order: int) -> Number:
        shape, rate = self._shape_and_rate()
        return math.prod((shape + k) / rate for k in range(order))

    def density(self, time: Number) -> Number:
        shape, rate = self._shape_and_rate()
        excess = rate * time / shape - 1
        # Written about the mean, where the plain logarithm loses digits for a large shape.
        log_ratio = np.where(np.abs(excess) < 0.5, np.log1p(excess), np.log(rate * time / shape))
        stirling = 0.5 * np.log(shape / (2 * np.pi)) - (1 - 1 / (30 * shape**2)) / (12 * shape)
        direct = shape * np.log(shape) - shape - _special().gammaln(shape)
        return (
            np.exp(
                shape * (log_ratio - excess) + np.where(shape > _STIRLING_FROM, stirling, direct)
            )
            / time
        )

    def survival(self, time: Number) -> Number:
        shape, rate = self._shape_and_rate()
        return _special().gammaincc(shape, rate * time)

    def distribution(self, time: Number) -> Number:
        shape, rate = self._shape_and_rate()
        return _special().gammainc(shape, rate * time)

    def landmarks(self) -> Sequence[Number]:
        shape, rate = self._shape_and_rate()
        return light_tailed_landmarks(shape / rate, np.sqrt(shape) / rate, 1 / rate)

    def phases(self) -> Phases | None:
        shape, rate = self._shape_and_rate()
        if getattr(shape, "free_symbols", None) or not holds(shape % 1 == 0):
            return None
        if isinstance(shape, np.ndarray):
            holds(shape == shape[0])  # each number of phases is a structure of its own
            shape = shape[0]
        if shape > limits.PHASE_STATES:
            raise LimitError(f"{self} has more than {limits.PHASE_STATES:,} phases")
        return [(1, [rate] * int(shape))]

    def _draw(self, generator: np.random.Generator, size: int) -> np.ndarray:
        shape, rate = self._shape_and_rate()
        return generator.gamma(shape, 1 / rate, size)

    def _transforms(self, s: Number) -> tuple[Number, Number]:
        shape, rate = self._shape_and_rate()
        return from_exponent(s, shape / rate * _ratio(np.log1p(s / rate), s / rate))


class Erlang(Gamma):
    """The sum of `shape` exponential phases, each at `rate`.

    >>> rpgt.Erlang(shape=3, rate=2).mean()
    1.5
    """

    family = "erlang"

    def requirements(self) -> Iterator[Requirement]:
        yield from super().requirements()
        shape = self.values["shape"]
        yield shape % 1 == 0, shape, "shape must be a whole number (gamma takes any)"


class Exponential(Gamma):
    """The memoryless law. At a rate of 0 the clock never runs out.

    >>> rpgt.Exponential(rate=4).mean()
    0.25
    """

    family = "exponential"

    def __init__(self, rate: object = None, *, mean: object = None) -> None:
        Law.__init__(self, rate=or_by_mean("rate", rate, mean, "1/{mean}"))

    def requirements(self) -> Iterator[Requirement]:
        yield self.values["rate"] >= 0, self.values["rate"], "rate must not be negative"


class Deterministic(Law):
    """A fixed delay.

    >>> round(rpgt.Deterministic(delay=2).transform(0.5), 6)
    0.367879
    """

    family = "deterministic"
    fixed = True

    def __init__(self, delay: object = None, *, mean: object = None) -> None:
        super().__init__(delay=or_by_mean("delay", delay, mean, "{mean}"))

    def atoms(self) -> Sequence[tuple[Number, Number]]:
        return [(self.mean(), 1.0)]

    @property
    def has_density(self) -> bool:
        return False

    def mean(self) -> Number:
        return self.values["delay"]

    def density(self, time: Number) -> Number:
        """Zero: all the mass is in one point, which has no density."""
        return np.zeros_like(time * self.mean())

    def survival(self, time: Number) -> Number:
        return 1.0 * (time < self.mean())

    def distribution(self, time: Number) -> Number:
        return 1.0 * (time >= self.mean())

    def landmarks(self) -> Sequence[Number]:
        return [self.mean()]

    corners = landmarks

    def _draw(self, generator: np.random.Generator, size: int) -> np.ndarray:
        return np.full(size, self.mean())

    def _transforms(self, s: Number) -> tuple[Number, Number]:
        return from_exponent(s, self.mean())


class Weibull(Law):
    """The law with survival function exp(−(t/scale)^shape).

    >>> rpgt.Weibull(shape=0.5, scale=3).mean()
    6.0
    """

    family = "weibull"

    def __init__(self, shape: object, scale: object = None, *, mean: object = None) -> None:
        scale = or_by_mean("scale", scale, mean, "{mean}/Γ(1 + 1/{shape})", shape=shape)
        super().__init__(shape=shape, scale=scale)

    def requirements(self) -> Iterator[Requirement]:
        yield from super().requirements()
        shape = self.shape_and_scale()[0]
        yield (shape <= 0) | (shape >= 0.01), shape, "shape must be at least 0.01"

    def shape_and_scale(self) -> tuple[Number, Number]:
        return self.values["shape"], self.values["scale"]

    def _hazard(self, time: Number) -> Number:
        """The cumulative hazard, capped where nothing survives."""
        shape, scale = self.shape_and_scale()
        with np.errstate(divide="ignore"):
            return np.exp(np.minimum(shape * (np.log(time) - np.log(scale)), _LOG_HAZARD_CAP))

    def mean(self) -> Number:
        shape, scale = self.shape_and_scale()
        return scale * self.arithmetic.apply("gamma", 1 + self.arithmetic.one / shape)

    def raw_moment(self, order: int) -> Number:
        self._require_rounding()
        shape, scale = self.shape_and_scale()
        return _exp(order * math.log(scale) + math.lgamma(1 + order / shape))

    def density(self, time: Number) -> Number:
        hazard = self._hazard(time)
        return self.shape_and_scale()[0] / time * hazard * np.exp(-hazard)

    def survival(self, time: Number) -> Number:
        return np.exp(-self._hazard(time))

    def distribution(self, time: Number) -> Number:
        return -np.expm1(-self._hazard(time))

    def landmarks(self) -> Sequence[Number]:
        shape, scale = self.shape_and_scale()
        # Cumulative hazards, from a rounding error's worth of mass to where survival underflows.
        hazards = (1e-15, 1e-6, 0.02, 0.7, 5, 36, 740)
        return [scale * np.power(hazard, 1 / shape) for hazard in hazards]

    def _draw(self, generator: np.random.Generator, size: int) -> np.ndarray:
        shape, scale = self.shape_and_scale()
        return scale * generator.standard_exponential(size) ** (1 / shape)


class Rayleigh(Weibull):
    """The law with survival function exp(−t²/(2·scale²)).

    >>> round(rpgt.Rayleigh(scale=1).mean(), 6)
    1.253314
    """

    family = "rayleigh"

    def __init__(self, scale: object = None, *, mean: object = None) -> None:
        Law.__init__(self, scale=or_by_mean("scale", scale, mean, "{mean}*sqrt(2)/Γ(1/2)"))

    def shape_and_scale(self) -> tuple[Number, Number]:
        root_two = self.arithmetic.apply("sqrt", 2 * self.arithmetic.one)
        return 2, self.values["scale"] * root_two


class Lognormal(Law):
    """The law of exp(X), for a normal X with mean `mu` and standard deviation `sigma`.

    >>> round(rpgt.Lognormal(mu=-0.5, sigma=1).mean(), 12)
    1.0
    """

    family = "lognormal"

    def __init__(self, mu: object = None, sigma: object = None, *, mean: object = None) -> None:
        if sigma is None:
            raise ModelError("missing a required argument: 'sigma'")
        mu = or_by_mean("mu", mu, mean, "log({mean}) - {sigma}^2/2", sigma=sigma)
        super().__init__(mu=mu, sigma=sigma)

    def requirements(self) -> Iterator[Requirement]:
        yield self.values["sigma"] > 0, self.values["sigma"], "sigma must be positive"
        size = abs(self.values["mu"]) + np.square(self.values["sigma"]) / 2
        yield size < 600, size, "|mu| + sigma²/2 must be below 600, for the mean to be a float"

    def _score(self, time: Number) -> Number:
        with np.errstate(divide="ignore"):
            return (np.log(time) - self.values["mu"]) / self.values["sigma"]

    def mean(self) -> Number:
        return self.arithmetic.apply("exp", self.values["mu"] + self.values["sigma"] ** 2 / 2)

    def raw_moment(self, order: int) -> Number:
        self._require_rounding()
        return _exp(order * self.values["mu"] + (order * self.values["sigma"]) ** 2 / 2)

    def density(self, time: Number) -> Number:
        height = np.exp(-0.5 * self._score(time) ** 2)
        return height / (time * self.values["sigma"] * math.sqrt(2 * math.pi))

    def survival(self, time: Number) -> Number:
        return _special().ndtr(-self._score(time))

    def distribution(self, time: Number) -> Number:
        return _special().ndtr(self._score(time))

    def landmarks(self) -> Sequence[Number]:
        # Normal scores; the tail beyond 38 underflows.
        scores = (-38, -8, -3, 0, 3, 8, 38)
        return [np.exp(self.values["mu"] + self.values["sigma"] * score) for score in scores]

    def _draw(self, generator: np.random.Generator, size: int) -> np.ndarray:
        return generator.lognormal(self.values["mu"], self.values["sigma"], size)


class Uniform(Law):
    """The uniform law from `low` to `high`.

    >>> rpgt.Uniform(low=1, high=2).mean()
    1.5
    """

    family = "uniform"

    def __init__(self, low: object, high: object) -> None:
        super().__init__(low=low, high=high)

    def requirements(self) -> Iterator[Requirement]:
        low, high = self.corners()
        yield low >= 0, low, "low must not be negative"
        yield high > low, high, "high must be above low"

    def mean(self) -> Number:
        return total(self.corners()) / 2

    def raw_moment(self, order: int) -> Number:
        low, high = self.corners()
        return total(low**k * high ** (order - k) for k in range(order + 1)) / (order + 1)

    def density(self, time: Number) -> Number:
        low, high = self.corners()
        return ((time >= low) & (time <= high)) / (high - low)

    def survival(self, time: Number) -> Number:
        low, high = self.corners()
        return np.clip((high - time) / (high - low), 0, 1)

    def distribution(self, time: Number) -> Number:
        low, high = self.corners()
        return np.clip((time - low) / (high - low), 0, 1)

    def landmarks(self) -> Sequence[Number]:
        return [self.values["high"]]

    def corners(self) -> Sequence[Number]:
        return [self.values["low"], self.values["high"]]

    def _draw(self, generator: np.random.Generator, size: int) -> np.ndarray:
        return generator.uniform(self.values["low"], self.values["high"], size)


class InverseGaussian(Law):
    """The inverse Gaussian (Wald) law, with variance mean³/shape.

    >>> rpgt.InverseGaussian(mean=1.5, shape=2).mean()
    1.5
    """

    family = "inverse_gaussian"

    def __init__(self, mean: object, shape: object) -> None:
        super().__init__(mean=mean, shape=shape)

    def mean(self) -> Number:
        return self.values["mean"]

    def _terms(self, time: Number) -> tuple[Number, Number]:
        """The normal score of the time, and the reflected term of the distribution function."""
        root, ratio = np.sqrt(self.values["shape"] / time), time / self.mean()
        score = root * (ratio - 1)
        return score, np.exp(-(score**2) / 2) * _special().erfcx(root * (ratio + 1) / 2**0.5) / 2

    def density(self, time: Number) -> Number:
        exponent = self.values["shape"] * (time / self.mean() - 1) ** 2 / (2 * time)
        return np.sqrt(self.values["shape"] / (2 * np.pi)) * np.exp(-exponent - 1.5 * np.log(time))

    def survival(self, time: Number) -> Number:
        score, reflected = self._terms(time)
        return np.maximum(_special().ndtr(-score) - reflected, 0)

    def distribution(self, time: Number) -> Number:
        score, reflected = self._terms(time)
        return _special().ndtr(score) + reflected

    def landmarks(self) -> Sequence[Number]:
        mean, shape = self.mean(), self.values["shape"]
        return light_tailed_landmarks(mean, np.sqrt(mean**3 / shape), 2 * mean**2 / shape)

    def _draw(self, generator: np.random.Generator, size: int) -> np.ndarray:
        return generator.wald(self.mean(), self.values["shape"], size)

    def _transforms(self, s: Number) -> tuple[Number, Number]:
        mean, shape = self.mean(), self.values["shape"]
        return from_exponent(s, 2 * mean / (1 + np.sqrt(1 + 2 * mean**2 * s / shape)))


class General(Law):
    """A law left unspecified, for closed forms in its transform and mean.

    >>> system = rpgt.example("roaming_repairman_late").replace(clocks={"g": rpgt.General()})
    >>> "mean_g" in str(rpgt.closed_form(system)["availability"])
    True
    """

    family = "general"

    def __init__(self) -> None:
        super().__init__()
