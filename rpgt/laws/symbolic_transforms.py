"""Each law's transform g*(s) as a SymPy expression, or else as a named function."""

from functools import cache, lru_cache
from typing import Any

from rpgt.core.errors import AccuracyWarning, ConvergenceError, ModelError, warn
from rpgt.laws import named
from rpgt.laws.density import Density
from rpgt.laws.law import Law
from rpgt.laws.law_text import FAMILIES
from rpgt.laws.mixtures import Empirical, Mixture
from rpgt.laws.scipy_law import ScipyLaw
from rpgt.numerics.quadrature import as_atoms
from rpgt.numerics.symbolic import flint, sympy

_PEAK_WIDTH = 1e-4  # to which the top of the hump is found
_BITS_OF_A_FLOAT_RESULT = 105  # the most that SymPy asks for, guard bits included, for 15 digits
_LEAST_BITS = 256
_VARIABLE = sympy.Dummy("s")


class LawTransform(sympy.Function):
    """f(order, s, arguments...): a derivative of a transform that has no closed form.

    It evaluates with `evalf`, `float` and `lambdify`.
    """

    family: str
    keywords: tuple[str, ...]

    @classmethod
    def _imp_(cls, order: float, s: Any, *arguments: Any) -> Any:
        import numpy as np

        def value(s: float, *arguments: float) -> float:
            named = dict(zip(cls.keywords, map(float, arguments), strict=True))
            if cls.family in FAMILIES:
                law: Any = FAMILIES[cls.family](**named)
            else:
                law = ScipyLaw.named(cls.family.removeprefix("scipy."), **named)
            return law.transform(float(s), derivative=int(order))

        return np.vectorize(value)(s, *arguments)[()]

    def __reduce_ex__(self, protocol: Any) -> tuple[Any, ...]:
        return _rebuilt, (self.family, self.keywords, self.args)

    def _of_scipy_law(self, bits: int) -> Any:
        """In full precision for a law of atoms that is SciPy's to about 14 digits.

        Every transform in a formula then belongs to that one law, so they may cancel without harm.
        """
        import mpmath

        if bits > _BITS_OF_A_FLOAT_RESULT:
            warn(
                f"SciPy gives {self.family} in floats, so a formula with it has about 14 right "
                "digits",
                AccuracyWarning,
            )
        order, s, *arguments = self.args
        named = tuple(zip(self.keywords, map(float, arguments), strict=True))
        times, masses = _atoms(self.family, named)
        with mpmath.workprec(bits + 20):
            rate, power = s._to_mpmath(bits + 20), int(order)
            terms = (
                m * (-t) ** power * mpmath.exp(-rate * t)
                for t, m in zip(times, masses, strict=True)
            )
            return mpmath.fsum(terms) / mpmath.fsum(masses)

    def fdiff(self, argindex: int = 2) -> Any:
        if argindex != 2:
            return super().fdiff(argindex)
        return self.func(self.args[0] + 1, *self.args[1:])

    def _eval_evalf(self, prec: int) -> Any:
        if not all(argument.is_number for argument in self.args):
            return None
        if self.family not in FAMILIES:
            return sympy.Float(self._of_scipy_law(prec), precision=prec)
        # In full precision, since a closed form may subtract it from 1.
        # SymPy asks for ever more bits, so each integral is taken with some to spare, and kept.
        bits = max(_LEAST_BITS, 2 ** prec.bit_length())
        numbers = (argument._to_mpmath(bits + 10) for argument in self.args)
        return sympy.Float(_integral(self.family, bits, *numbers), precision=prec)


@lru_cache(maxsize=256)
def _integral(family: str, bits: int, *numbers: Any) -> Any:
    """Over the standardised logarithm u of the time, in which the integrand is one smooth hump."""
    import mpmath

    weibull = family == "weibull"
    with flint.ctx.workprec(bits + 20), mpmath.workprec(bits + 20):
        order, s, first, second = map(flint.arb, numbers)
        centre, spread = (second.log(), 1 / first) if weibull else (first, second)
        constant = (2 * flint.arb.pi()).log()

        def height(u: Any) -> Any:
            logarithm = centre + spread * u
            density = u - u.exp() if weibull else -(u * u + constant) / 2
            return density + order * logarithm - s * logarithm.exp()

        low, high = flint.arb(-2000), flint.arb(200)
        while high - low > _PEAK_WIDTH:
            middle = (low + high) / 2
            rising = height(middle + _PEAK_WIDTH / 100).mid() > height(middle).mid()
            low, high = (middle, high) if rising else (low, middle)
        top, ends = height(low).mid(), []
        for side in (-1, 1):
            step = side / (4 * max(1, float(spread)))
            while height(low + step).mid() > top - bits:
                step *= 1.5
            ends.append(low + step)
        area = flint.acb.integral(lambda u, _: (height(u) - top).exp(), *ends).real
        if area.rel_accuracy_bits() < bits - 30:
            raise ConvergenceError(f"the transform of this {family} law could not be integrated")
        return (-1) ** int(numbers[0]) * mpmath.mpf((area * top.exp()).mid())


@cache
def _named(family: str, keywords: tuple[str, ...]) -> Any:
    name = f"{family.replace('.', '_')}_transform"
    return type(name, (LawTransform,), {"family": family, "keywords": keywords})


def _rebuilt(family: str, keywords: tuple[str, ...], arguments: tuple[Any, ...]) -> Any:
    return _named(family, keywords)(*arguments)


@lru_cache(maxsize=32)
def _atoms(family: str, named: tuple[tuple[str, float], ...]) -> tuple[list[Any], list[Any]]:
    import mpmath

    times, masses = as_atoms(ScipyLaw.named(family.removeprefix("scipy."), **dict(named)))
    return [*map(mpmath.mpf, times.tolist())], [*map(mpmath.mpf, masses.tolist())]


def general_transform(clock: str) -> Any:
    return sympy.Function(f"{clock}_star")


def general_mean(clock: str) -> Any:
    return sympy.Symbol(f"mean_{clock}")


def _closed(clock: str, law: Law, s: Any) -> Any:
    """g*(s) in closed form, or as a named function where the law has none."""
    given = law.values
    if isinstance(law, named.General):
        return general_transform(clock)(s)
    if isinstance(law, named.Gamma):
        return (given["rate"] / (given["rate"] + s)) ** given.get("shape", 1)
    if phases := law.phases():
        return sum(
            probability * sympy.prod(rate / (rate + s) for rate in row)
            for probability, row in phases
        )
    if isinstance(law, named.Deterministic):
        return sympy.exp(-s * given["delay"])
    if isinstance(law, named.Uniform):
        low, high = given["low"], given["high"]
        return (sympy.exp(-s * low) - sympy.exp(-s * high)) / (s * (high - low))
    if isinstance(law, named.InverseGaussian):
        mean, shape = given["mean"], given["shape"]
        return sympy.exp(shape / mean * (1 - sympy.sqrt(1 + 2 * mean**2 * s / shape)))
    if isinstance(law, Mixture):
        return sum(probability * _closed(clock, part, s) for probability, part in law.parts())
    if isinstance(law, Empirical):
        return sum(mass * sympy.exp(-s * time) for time, mass in law.atoms())
    if isinstance(law, Density):
        raise ModelError(f"clock {clock}: {law} has no formula. Try level='transforms'.")
    if not getattr(law, "has_text", True):
        raise ModelError(f"clock {clock}: only SciPy's own named laws can stand in a formula")
    if isinstance(law, named.Rayleigh):
        return _named("weibull", ("shape", "scale"))(0, s, 2, sympy.sqrt(2) * given["scale"])
    return _named(law.family, tuple(given))(0, s, *given.values())


def transform_at(clock: str, law: Law, s: Any, order: int) -> Any:
    """A derivative of g* at s. At 0 only the value and the slope are ever needed."""
    if s == 0 and order == 0:
        return sympy.S.One
    if s == 0 and isinstance(law, named.General):
        return -general_mean(clock)
    if s == 0 and not isinstance(law, ScipyLaw):
        return -law.mean()
    derivative = _closed(clock, law, _VARIABLE)
    for _ in range(order):
        derivative = derivative.diff(_VARIABLE)
    if order and isinstance(law, named.General):
        return sympy.Subs(derivative, _VARIABLE, s)
    return derivative.xreplace({_VARIABLE: s})
