"""Counts, left and interval censoring, against likelihoods written out with SciPy."""

import numpy as np
import pytest
from scipy import optimize, stats
from support import refuses

import rpgt

RANDOM = np.random.default_rng(4)
LIVES, LOOKS = 900 * RANDOM.weibull(1.7, 150), RANDOM.uniform(100, 400, 150)
LOWER = np.minimum(np.floor(LIVES / LOOKS), 4) * LOOKS
UPPER = np.where(LIVES > 4 * LOOKS, np.inf, LOWER + LOOKS)
LAWS = {
    "weibull": lambda a, b: stats.weibull_min(a, scale=b),
    "gamma": lambda a, b: stats.gamma(a, scale=1 / b),
    "lognormal": lambda a, b: stats.lognorm(b, scale=np.exp(a)),
    "inverse_gaussian": lambda a, b: stats.invgauss(a / b, scale=b),
}


def values(fit):
    return [each.value for each in fit.parameters.values()]


@pytest.mark.parametrize("family", LAWS)
def test_intervals_with_counts_and_late_entry(family):
    counts, entry = 1 + np.arange(150) % 3, np.minimum(LOWER, 50)

    def loss(logs):
        law = LAWS[family](*np.exp(logs))
        return -counts @ np.log((law.sf(LOWER) - law.sf(UPPER)) / law.sf(entry))

    found = rpgt.fit(LOWER, family, entry=entry, counts=counts, upper=UPPER)
    options = {"xatol": 1e-7, "fatol": 1e-10}
    best = optimize.minimize(
        loss, np.log(values(found)) + 0.1, method="Nelder-Mead", options=options
    )
    assert values(found) == pytest.approx(np.exp(best.x), 1e-5)
    assert found.loglikelihood == pytest.approx(-best.fun, 1e-10)


def test_counts_are_repeated_rows():
    times, cut, counts = [100, 250, 400, 1000], [0, 0, 0, 1], [1, 2, 3, 40]
    repeated = rpgt.fit(np.repeat(times, counts), censored=np.repeat(cut, counts))
    counted = rpgt.fit(times, censored=cut, counts=counts)
    assert counted.parameters == repeated.parameters and counted.records == 46


def test_one_look_at_each_unit():
    """At two ages the two arguments fit both shares exactly, so the records' curve is met."""
    found = rpgt.fit([10, 10, 40, 40], "weibull", ["Left", "Right"] * 2, counts=[10, 90, 60, 40])
    shape = np.log(np.log(0.4) / np.log(0.9)) / np.log(4)
    assert values(found) == pytest.approx([shape, 40 / (-np.log(0.4)) ** (1 / shape)], 1e-8)
    assert found.distance < 1e-4
    assert len(found.plot().lines[0].get_xdata()) == 2


def test_the_distance_from_shares_that_must_be_pooled():
    """Of one look each, 30% had failed at 1 and 20% at 2: the curve has 25% at both."""
    found = rpgt.fit([1, 1, 2, 2], "exponential", ["Left", "Right"] * 2, counts=[30, 70, 20, 80])
    survivals = np.exp(-values(found)[0] * np.array([1, 2]))
    assert found.distance == pytest.approx(np.abs(survivals - 0.75).max(), abs=1e-4)


def weibull_by_its_profile(times, cut):
    def slope(k):
        return 1 / k + np.log(times[~cut]).mean() - np.average(np.log(times), weights=times**k)

    shape = optimize.brentq(slope, 0.01, 20, xtol=1e-14)
    return [shape, ((times**shape).sum() / (~cut).sum()) ** (1 / shape)]


@pytest.mark.filterwarnings("ignore:only . of the times")
@pytest.mark.parametrize(
    ("failures", "end", "survivors"),
    [
        ([0.2, 0.3, 0.5, 1, 2, 3, 6, 11, 25, 40, 90], 2000, 600),
        ([500, 500, 500], 1000, 20),
        ([1e-3, 7], 1e4, 50_000),
    ],
)
def test_few_failures_among_many_survivors(failures, end, survivors):
    times = np.append(failures, np.full(survivors, end))
    found = rpgt.fit(times, "weibull", times == end)
    assert values(found) == pytest.approx(weibull_by_its_profile(times, times == end), 1e-5)


def test_a_far_outlier_is_no_underflow():
    times = np.append(np.ones(5000), 1e6)
    assert values(rpgt.fit(times, "exponential")) == pytest.approx([1 / times.mean()])


def test_one_look_at_one_age_fixes_no_shape():
    with refuses("do not fix"):
        rpgt.fit([10, 10], "weibull", ["Left", "Right"], counts=[30, 70])
