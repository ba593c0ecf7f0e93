"""Fits against publications, closed forms and SciPy."""

import numpy as np
import pytest
from scipy import optimize, stats
from support import ROOT, cli, refuses, warns, written

import rpgt

REPAIRS = ROOT / "examples/transceiver_repairs.csv"


def values(fit):
    return [each.value for each in fit.parameters.values()]


def test_the_published_fits():
    assert np.round(values(rpgt.fit(REPAIRS, "inverse_gaussian")), 6).tolist() == [
        3.606522,
        1.658853,
    ]
    bearings = rpgt.fit(ROOT / "tests/data/bearings.csv", "weibull")
    assert np.round(values(bearings), 3).tolist() == [2.102, 81.875]


def test_the_ranking_and_the_distance():
    best = rpgt.fit(REPAIRS)
    assert best.law.family == "inverse_gaussian" and len(best.ranking) == 7
    law = stats.invgauss(3.606522 / 1.658853, scale=1.658853)
    assert best.distance == pytest.approx(stats.kstest(best.sample.times, law.cdf).statistic, 1e-5)
    assert best.aic == pytest.approx(4 - 2 * law.logpdf(best.sample.times).sum())


@pytest.mark.parametrize("unit", [1e-6, 1, 1e7])
@pytest.mark.parametrize("shape", [0.4, 3, 60])
def test_censored_and_late_lives_in_any_unit(unit, shape):
    random = np.random.default_rng(1)
    lives, entry, end = (random.weibull(shape, 300) * each for each in (1, 0.7, 1.2))
    seen = np.minimum(lives, end) > entry
    times, cut, entry = np.minimum(lives, end)[seen], (end < lives)[seen], entry[seen]

    def profile(k):
        return -(np.log(k / (times**k - entry**k).sum()) + k * np.log(times[~cut]).mean())

    expected = optimize.minimize_scalar(profile, (shape / 2, shape)).x
    assert values(rpgt.fit(times * unit, "weibull", cut, entry * unit))[0] == pytest.approx(
        expected, 1e-5
    )


@pytest.mark.parametrize(
    ("text", "truth"),
    [
        ("exponential(2e-4)", [2e-4]),
        ("gamma(0.6, 30)", [0.6, 30]),
        ("erlang(3, 0.1)", [3, 0.1]),
        ("rayleigh(900)", [900]),
        ("lognormal(-3, 1.2)", [-3, 1.2]),
        ("lindley(0.2)", [0.2]),
        ("uniform(2, 7)", [2, 7]),
        ("hyperexponential([0.7, 0.3], [5, 0.2])", [0.7, 5, 0.2]),
        ("hypoexponential([4, 0.5])", [4, 0.5]),
        ("geometric(0.02)", [0.02]),
        ("discrete_weibull(0.97, 1.5)", [0.97, 1.5]),
        ("scipy.fisk(c=3, scale=40)", [3, 40]),
    ],
)
def test_every_family_recovers_its_arguments(text, truth):
    fit = rpgt.fit(rpgt.Law.of(text).sample(1500, 5), text.split("(")[0], confidence=0.999)
    for each, true in zip(fit.parameters.values(), truth, strict=True):
        assert each.low <= true <= each.high and each.high - each.low < 1.2 * abs(true)
    assert fit.distance < 0.04


def test_the_interval_of_a_rate():
    _, low, high = rpgt.fit(np.arange(1, 17), "exponential").parameters["rate"]
    assert [low, high] == pytest.approx(16 / 136 * np.exp(np.array([-1, 1]) * 1.959964 / 4), 1e-5)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([3, 3, 3], "weibull"), "all equal"),
        (([3, 9], "weibull", [0, 1]), "at least 2"),
        (([3, 9], None, [1, 1]), "none of the times ended"),
        (([3, -1],), "record 2"),
        (([3, 4], None, None, [1, 5]), "entry"),
        (([3, 4], "weibul"), "weibull"),
        (([4, 5, 5.5, 6, 7, 5.2], "hyperexponential"), "runs off"),
        (([1.5, 2], "geometric"), "whole"),
    ],
)
def test_records_that_give_no_fit(arguments, message):
    with refuses(message):
        rpgt.fit(*arguments)


def test_few_failures_draw_a_warning():
    with warns("only 3"):
        rpgt.fit([1, 2, 4], "weibull")


def test_the_command_reads_a_table_as_people_save_it(tmp_path):
    rows = "Pump lives\nTime (h);Event\n" + "1,5;yes\n" * 6 + "11;no\n"
    found = cli(
        "fit",
        written(tmp_path, "t.csv", rows),
        "--law",
        "exponential",
        "--plot",
        tmp_path / "p.svg",
    )
    assert "rate        0.3 " in found.output and (tmp_path / "p.svg").exists()
    unclear = written(tmp_path, "u.csv", "time,status\n1,A\n2,B\n")
    assert "does not say whether the time ended" in cli("fit", unclear).output


def test_a_choice_that_the_records_do_not_bear_out():
    with warns("even the best law is 0.4"):
        rpgt.fit(np.append(np.linspace(9, 11, 150), np.linspace(900, 1100, 150)))
    with warns("do not fix the shape of any law"):
        rpgt.fit([0, 1000], upper=[1000, np.inf], counts=[5, 95])


def test_the_rate_of_an_erlang_law_follows_its_shape():
    times = np.random.default_rng(1).gamma(4, 2, 40)
    erlang, gamma = (rpgt.fit(times, name).parameters["rate"] for name in ("erlang", "gamma"))
    assert erlang.low <= gamma.low and erlang.high >= gamma.high
