"""Downton's bivariate exponential law, for a life and the repair that follows it."""

from collections.abc import Iterator

import numpy as np

from rpgt.core.errors import ModelError
from rpgt.laws.law import Parametric, Requirement, Seed
from rpgt.laws.named import Exponential
from rpgt.numerics.arithmetic import Number


class BivariateExponential(Parametric):
    """The pair (X, Y) with density λμ(1 − r)·exp(−λx − μy)·I0(2√(λμrxy)) and correlation r.

    It is the law of two clocks at once: `clocks={"life, repair": BivariateExponential(...)}`.
    The solver uses the marginals, which are exponential at rates λ(1 − r) and μ(1 − r).

    >>> pair = rpgt.BivariateExponential(4, 10, 0.5)
    >>> [law.mean() for law in pair.marginals()]
    [0.5, 0.2]
    >>> round(float(pair.conditional_transform(10, life=1)), 6)
    0.18394
    """

    family = "bivariate_exponential"

    def __init__(self, life_rate: object, repair_rate: object, r: object) -> None:
        super().__init__(life_rate=life_rate, repair_rate=repair_rate, r=r)

    def requirements(self) -> Iterator[Requirement]:
        life_rate, repair_rate, r = self.values.values()
        yield life_rate >= 0, life_rate, "the life's rate must not be negative"
        yield repair_rate >= 0, repair_rate, "the repair's rate must not be negative"
        yield (r > -1) & (r < 1), r, "r must be between -1 and 1"

    def marginals(self) -> tuple[Exponential, Exponential]:
        life_rate, repair_rate, r = self.arguments.values()
        life, repair = (Exponential(f"({rate})*(1 - ({r}))") for rate in (life_rate, repair_rate))
        return life, repair

    def density(self, life: Number, repair: Number) -> Number:
        life_rate, _, r = self._joint()
        marginal = life_rate * (1 - r) * np.exp(-life_rate * (1 - r) * np.maximum(life, 0))
        return marginal * np.greater_equal(life, 0) * self.conditional_density(repair, life)

    def conditional_density(self, repair: Number, life: Number) -> Number:
        """The density of the repair time, given the life."""
        from scipy.special import i0e

        life_rate, repair_rate, r = self._joint()
        first = np.sqrt(life_rate * r * np.maximum(life, 0))
        second = np.sqrt(repair_rate * np.maximum(repair, 0))
        height = repair_rate * np.exp(-((first - second) ** 2)) * i0e(2 * first * second)
        return height * np.greater_equal(repair, 0)

    def conditional_transform(self, s: Number, life: Number) -> Number:
        """E[exp(−sY) | X = life]."""
        life_rate, repair_rate, r = self._joint()
        return (
            repair_rate / (repair_rate + s) * np.exp(-life_rate * r * life * s / (repair_rate + s))
        )

    def sample(self, size: int, seed: Seed = None) -> tuple[np.ndarray, np.ndarray]:
        """Lives, and the repair time of each."""
        life_rate, _, r = self._joint()
        generator = np.random.default_rng(seed)
        lives = generator.exponential(1 / (life_rate * (1 - r)), size)
        return lives, self.sample_repairs(lives, generator)

    def sample_repairs(self, lives: np.ndarray, seed: Seed = None) -> np.ndarray:
        """Given the life, a repair is a Poisson number of exponential times, plus one."""
        life_rate, repair_rate, r = self._joint()
        generator = np.random.default_rng(seed)
        return generator.gamma(1 + generator.poisson(life_rate * r * lives), 1 / repair_rate)

    def _joint(self) -> tuple[float, float, float]:
        life_rate, repair_rate, r = self.values.values()
        if r < 0 or life_rate == 0 or repair_rate == 0:
            raise ModelError(f"{self} is a joint density only for r ≥ 0 and positive rates")
        return life_rate, repair_rate, r
