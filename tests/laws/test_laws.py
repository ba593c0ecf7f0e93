import math

import mpmath
import numpy as np
import pytest
from families import one_unit
from scipy import integrate, stats
from support import close

import rpgt

mpmath.mp.dps = 30
e = mpmath.exp
# Each law with its survival function, written from its definition.
SURVIVALS = {
    "exponential(2)": lambda t: e(-2 * t),
    "erlang(2, 3)": lambda t: (1 + 3 * t) * e(-3 * t),
    "gamma(0.5, 2)": lambda t: mpmath.erfc(mpmath.sqrt(2 * t)),
    "weibull(2, 1.5)": lambda t: e(-((t / 1.5) ** 2)),
    "weibull(0.25, 2)": lambda t: e(-((t / 2) ** 0.25)),
    "rayleigh(2)": lambda t: e(-t * t / 8),
    "lognormal(-0.5, 0.75)": lambda t: mpmath.ncdf(-(mpmath.log(t) + 0.5) / 0.75),
    "lognormal(0, 4)": lambda t: mpmath.ncdf(-mpmath.log(t) / 4),
    "uniform(0.5, 2)": lambda t: min(1, max(0, (2 - t) / 1.5)),
    "deterministic(2)": lambda t: t < 2,
    "inverse_gaussian(2, 2)": lambda t: (
        mpmath.ncdf(-(t / 2 - 1) * (2 / t) ** 0.5)
        - e(2) * mpmath.ncdf(-(t / 2 + 1) * (2 / t) ** 0.5)
    ),
    "lindley(3)": lambda t: (1 + 3 * t / 4) * e(-3 * t),
    "hyperexponential([0.25, 0.75], [1, 8])": lambda t: e(-t) / 4 + 3 * e(-8 * t) / 4,
    "hypoexponential([1, 2])": lambda t: 2 * e(-t) - e(-2 * t),
    "scipy.lomax(c=2.5)": lambda t: (1 + t) ** -2.5,
    "scipy.triang(c=0.25, scale=2)": lambda t: 1 - t * t if t < 0.5 else max(0, 2 - t) ** 2 / 3,
}


@pytest.mark.parametrize("text", SURVIVALS)
def test_transform_complement_and_mean(text):
    law, survival = rpgt.Law.of(text), SURVIVALS[text]
    edges = sorted([*range(-50, 61, 10), -4, mpmath.log(0.5), mpmath.log(2), 2, 5])

    def waited(s):
        return mpmath.quad(
            lambda x: e(x - s * e(x)) * survival(e(x)), edges, method="gauss-legendre", maxdegree=5
        )

    assert law.mean() == close(float(waited(0)), 1e-10)
    for s in (1e-12, 0.7):
        expected = s * waited(s)
        assert law.complement(s) == close(float(expected), 1e-10)
        assert law.transform(s) == close(float(1 - expected), 1e-10)
    assert law.transform([0, 0.7]) == close([1, law.transform(0.7)], 1e-10)


@pytest.mark.parametrize("text", [text for text in SURVIVALS if "determ" not in text])
def test_samples_follow_the_law(text):
    cdf = np.vectorize(lambda t: 1 - float(SURVIVALS[text](mpmath.mpf(t))))
    assert stats.kstest(rpgt.Law.of(text).sample(1500, seed=1), cdf).pvalue > 1e-3


def test_tiny_transforms_keep_their_digits():
    assert rpgt.Weibull(1, 1).transform(1e12) == close(1 / (1 + 1e12))
    assert rpgt.Uniform(1, 2).transform(100) == close(math.exp(-100) / 100, 1e-11)
    assert rpgt.Weibull(1, 1).transform(1, derivative=2) == close(2 / 8)


@pytest.mark.parametrize(
    ("law", "expected"),
    [
        (rpgt.Lognormal(0, 1e-5), math.exp(-1)),
        (rpgt.Uniform(1, 1 + 1e-10), math.exp(-1)),
        (stats.beta(0.5, 0.5), math.exp(-0.5) * float(mpmath.besseli(0, 0.5))),
        (stats.gamma(0.5, loc=1), math.exp(-1) / math.sqrt(2)),
        (stats.gamma(0.02), 2**-0.02),
    ],
    ids=["narrow", "narrower", "poles at both ends", "shifted pole", "mass near 0"],
)
def test_awkward_laws(law, expected):
    assert rpgt.Law.of(law).transform(1) == close(expected, 1e-9)


@pytest.mark.skipif(not hasattr(stats, "Uniform"), reason="an older SciPy")
def test_scipy_random_variables():
    law = rpgt.Law.of(stats.Uniform(a=1, b=2))
    assert law.transform(1) == close(math.exp(-1) - math.exp(-2))
    assert 1 <= law.sample(5, seed=0).min() <= 2


def test_a_heavy_tail_that_scipy_rounds_away():
    law = rpgt.Law.of("scipy.fisk(c=1.5)")
    waited = mpmath.quad(lambda x: e(x - 1e-12 * e(x)) / (1 + e(1.5 * x)), range(-40, 41, 4))
    assert law.complement(1e-12) == close(float(waited) * 1e-12, 1e-9)


def test_bad_use():
    for use in (rpgt.Weibull("k", 1).mean, rpgt.Weibull(-1, 1).mean, rpgt.General().mean):
        with pytest.raises(rpgt.ModelError):
            use()
    with pytest.raises(rpgt.ModelError, match="s ≥ 0"):
        rpgt.Weibull(1, 1).transform(-1)
    with pytest.raises(rpgt.ModelError, match="continuous"):
        rpgt.System(one_unit("exponential(1)", stats.poisson(1, loc=1)))


def test_correlated_pair():
    pair = rpgt.BivariateExponential(4, 10, 0.5)
    bessel = float(mpmath.besseli(0, 2 * math.sqrt(20 * 0.3 * 0.2)))
    assert pair.density(0.3, 0.2) == close(20 * math.exp(-1.2 - 2) * bessel)
    assert integrate.quad(lambda x: pair.density(x, 0.2), 0, 30)[0] == close(5 * math.exp(-1), 1e-8)
    transformed = integrate.quad(
        lambda y: math.exp(-3 * y) * pair.conditional_density(y, 0.3), 0, 30
    )
    assert pair.conditional_transform(3, 0.3) == close(transformed[0], 1e-8)
    lives, repairs = pair.sample(200_000, seed=0)
    assert [lives.mean(), repairs.mean(), np.corrcoef(lives, repairs)[0, 1]] == close(
        [0.5, 0.2, 0.5], 0.015
    )
    with pytest.raises(rpgt.ModelError, match="r ≥ 0"):
        rpgt.BivariateExponential(4, 10, -0.5).sample(1)
