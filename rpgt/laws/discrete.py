"""Laws of a number of steps, 1, 2, ..., for `after` in discrete time."""

import math
from collections.abc import Callable, Iterator

import numpy as np

from rpgt.core.errors import ConvergenceError, ModelError
from rpgt.laws.law import Law, Requirement, or_by_mean
from rpgt.numerics.arithmetic import TINY, MixedPointsError, Number, total

_TERMS = 4000  # of a sum over the steps; the rest is an integral
_MOST_TERMS = 2**24  # where there is no such integral


class DiscreteLaw(Law):
    """`survival(k)` is P(X > k)."""

    discrete = True

    @property
    def has_density(self) -> bool:
        return False

    def in_steps(self) -> Iterator[Requirement]:
        yield from ()

    def distribution(self, time: Number) -> Number:
        return 1 - self.survival(time)

    def raw_moment(self, order: int) -> Number:
        """Σ((k + 1)ⁿ − kⁿ)·P(X > k), as far as the terms count."""
        self._require_rounding()
        count = _TERMS
        while self.survival(np.array(float(count))) * float(count) ** order > 1e-18:
            if (count := 2 * count) > _MOST_TERMS:
                raise ConvergenceError(f"the tail of {self} is too long for its moment {order}")
        return self._first_terms(order, count)

    def _first_terms(self, order: int, count: int) -> float:
        steps = np.arange(count + 1.0)
        return float(np.diff(steps**order) @ self.survival(steps[:-1]))

    def _transforms(self, s: Number) -> tuple[Number, Number]:
        raise ModelError(f"{self} is a law of steps, and has no Laplace transform")


def generating_function(
    law: Law, rounded: Callable[[], Law], ending: Number
) -> tuple[Number, Number]:
    """E[z^X], and Σ z^k·P(X > k), at z = 1 − `ending`. `rounded` gives the law in floats."""
    z = 1 - ending
    if isinstance(law, Geometric):
        steps = 1 / (ending + z * law.values["p"])
        return z * law.values["p"] * steps, steps
    if law.fixed and not isinstance(z, float | np.ndarray):
        power = z ** (law.mean() if law.arithmetic.symbolic else int(law.mean()))
        return power, (1 - power) / ending
    if not law.arithmetic.rounds:
        raise ModelError(f"{law} has no exact present value or closed form. Use numbers.")
    if arrays := [each for each in (ending, *law.values.values()) if isinstance(each, np.ndarray)]:
        raise MixedPointsError(np.zeros(arrays[0].shape, bool))
    law_in_floats, count = rounded(), _TERMS
    while (1 - float(ending)) ** count * law_in_floats.survival(np.array(float(count))) > 1e-18:
        if (count := 2 * count) > _MOST_TERMS:
            raise ConvergenceError(f"the tail of {law} is too long for so small a discount")
    times = np.arange(count + 1.0)
    weights, done = np.exp(times * math.log1p(-float(ending))), law_in_floats.distribution(times)
    sums = np.diff(done) @ weights[1:], law_in_floats.survival(times) @ weights
    return law.arithmetic.convert(float(sums[0])), law.arithmetic.convert(float(sums[1]))


class DiscreteWeibull(DiscreteLaw):
    """Nakagawa and Osaki's law, with P(X > k) = q^(k^beta).

    >>> round(rpgt.DiscreteWeibull(q=0.75, beta=1).mean(), 12)
    4.0
    """

    family = "discrete_weibull"

    def __init__(self, q: object, beta: object) -> None:
        super().__init__(q=q, beta=beta)

    def requirements(self) -> Iterator[Requirement]:
        q, beta = self.values.values()
        yield (q > 0) & (q < 1), q, "q must be between 0 and 1"
        yield beta > 0, beta, "beta must be positive"

    def _decay_and_shape(self) -> tuple[Number, Number]:
        q, beta = (np.asarray(value, float) for value in self.values.values())
        return -np.log(q), beta

    def mean(self) -> Number:
        """The sum of the survivals; its far part by the Euler–Maclaurin formula."""
        from scipy.special import gamma, gammaincc

        if not self.arithmetic.rounds:
            raise ModelError(f"{self} has no exact mean or closed form. Use numbers, or general.")
        decay, beta = np.broadcast_arrays(*self._decay_and_shape())
        with np.errstate(over="ignore"):
            near = np.exp(-decay[..., None] * np.arange(_TERMS) ** beta[..., None]).sum(-1)
            hazard = np.minimum(decay * _TERMS**beta, -np.log(TINY))
            far = gamma(1 + 1 / beta) * gammaincc(1 / beta, hazard) / decay ** (1 / beta)
        mean = near + far + np.exp(-hazard) * (1 / 2 + beta * hazard / _TERMS / 12)
        return self.arithmetic.convert(mean if mean.ndim else float(mean))

    def raw_moment(self, order: int) -> Number:
        """The first terms are summed, and the rest taken by the same formula, power by power."""
        from scipy.special import gammaincc, gammaln

        self._require_rounding()
        decay, beta = self._decay_and_shape()
        powers = np.arange(order)  # (k + 1)ⁿ − kⁿ is a polynomial in k, with these powers
        with np.errstate(over="ignore"):
            hazard, shapes = min(decay * _TERMS**beta, -np.log(TINY)), (powers + 1) / beta
            far = (
                np.exp(gammaln(shapes) - shapes * np.log(decay)) * gammaincc(shapes, hazard) / beta
            )
        at_end = float(_TERMS) ** powers * np.exp(-hazard)
        far += at_end * (1 / 2 + (beta * hazard - powers) / _TERMS / 12)
        return self._first_terms(order, _TERMS) + float(far @ [math.comb(order, k) for k in powers])

    def survival(self, time: Number) -> Number:
        decay, beta = self._decay_and_shape()
        return np.exp(-decay * np.floor(time) ** beta)

    def distribution(self, time: Number) -> Number:
        decay, beta = self._decay_and_shape()
        return -np.expm1(-decay * np.floor(time) ** beta)

    def _draw(self, generator: np.random.Generator, size: int) -> np.ndarray:
        decay, beta = self._decay_and_shape()
        return np.floor((generator.standard_exponential(size) / decay) ** (1 / beta)) + 1


class Geometric(DiscreteWeibull):
    """The step of the first success, if each has the probability p.

    >>> rpgt.Geometric(p=0.25).mean()
    4.0
    """

    family = "geometric"

    def __init__(self, p: object = None, *, mean: object = None) -> None:
        Law.__init__(self, p=or_by_mean("p", p, mean, "1/{mean}"))

    def requirements(self) -> Iterator[Requirement]:
        p = self.values["p"]
        yield (p > 0) & (p <= 1), p, "p must be above 0 and at most 1"

    def _decay_and_shape(self) -> tuple[Number, Number]:
        with np.errstate(divide="ignore"):
            return np.minimum(-np.log1p(-np.asarray(self.values["p"], float)), 1e3), 1.0

    def mean(self) -> Number:
        return 1 / self.values["p"]

    def raw_moment(self, order: int) -> Number:
        return geometric_moment(self.values["p"], order)


def geometric_moment(p: Number, order: int) -> Number:
    """From X = 1 + X′ with probability 1 − p, and else 1."""
    moments = [p / p]
    for n in range(1, order + 1):
        moments.append(1 + (1 - p) / p * total(math.comb(n, k) * moments[k] for k in range(n)))
    return moments[order]
