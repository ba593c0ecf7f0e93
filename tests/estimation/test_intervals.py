"""Intervals against the exact F interval and exact posteriors; fuzzy cuts against closed forms."""

import json
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from families import diagram, one_unit
from scipy import stats
from support import cli, refuses, written

import rpgt

UNIT = diagram(
    [(0, 1, "λ"), (1, 0, "μ")], [1], parameters={"λ": 0.01, "μ": 0.5}, profit="availability - 0.98"
)
UP, DOWN = np.random.default_rng(3).exponential([[100], [2]], (2, 40))


def exact(up, down):
    ratio = down.mean() / up.mean() * stats.f(2 * len(up), 2 * len(down)).ppf([0.025, 0.975])
    return ratio / (1 + ratio)


@pytest.mark.parametrize(
    ("method", "within"), [("bootstrap", 0.03), ("bayes", 0.03), ("delta", 0.12)]
)
def test_the_exact_interval_of_one_unit(method, within):
    inputs = {"λ": rpgt.fit(UP[:10], "exponential"), "μ": rpgt.fit(DOWN, "exponential")}
    found = rpgt.uncertainty(UNIT, inputs, method, draws=20_000, seed=1)
    assert found.unavailability[1:] == pytest.approx(
        exact(UP[:10], DOWN), rel=within + 0.02 * (method == "delta")
    )
    assert found.availability.low == pytest.approx(1 - found.unavailability.high, rel=1e-4)
    assert found.shares["availability"] == pytest.approx({"λ": 0.8, "μ": 0.2}, abs=0.05)
    positive = stats.f(20, 80).cdf(UP[:10].mean() / DOWN.mean() / 49)
    assert found.probability_of_profit == pytest.approx(positive, abs=within / 2)
    assert repr(pickle.loads(pickle.dumps(found))) == repr(found)


@pytest.mark.parametrize("method", ["bootstrap", "bayes"])
def test_the_same_from_a_log(method):
    times = np.append(0, np.cumsum(np.column_stack([UP, DOWN])))
    calibration = rpgt.calibrate(UNIT, {"time": times, "state": [0, 1] * 40 + [0]})
    found = rpgt.uncertainty(UNIT, calibration, method, draws=10_000, seed=1)
    assert found.unavailability[1:] == pytest.approx(exact(UP, DOWN), rel=0.02)


def test_a_gamma_prior_gives_a_gamma_posterior():
    inputs, prior = {"λ": rpgt.fit(UP[:8], "exponential")}, {"λ": stats.gamma(5, scale=1 / 600)}
    found = rpgt.uncertainty(UNIT, inputs, "bayes", draws=10_000, seed=1, prior=prior)
    expected = stats.invgamma(13, scale=600 + UP[:8].sum()).ppf([0.025, 0.975])
    assert found.mtsf[1:] == pytest.approx(expected, rel=0.03)


@pytest.mark.parametrize("method", ["bootstrap", "bayes", "delta"])
def test_the_arguments_of_a_fit_stay_correlated(method):
    """The mean of a gamma sample is known far better than its shape and rate are."""
    times = np.random.default_rng(2).gamma(9, 1, 200)
    system = one_unit("exponential(1)", "exponential(1)")
    found = rpgt.uncertainty(
        system, {"repair": rpgt.fit(times, "gamma")}, method, draws=1000, seed=1
    )
    _, low, high = found.mean_down_time
    assert high - low == pytest.approx(3.92 * stats.sem(times), rel=0.12)


def test_a_distribution_and_an_executor():
    inputs = {"λ": stats.uniform(0.01, 0.01)}
    with ThreadPoolExecutor(2) as pool:
        found = rpgt.uncertainty(UNIT, inputs, seed=1, executor=pool)
    assert found.mtsf == rpgt.uncertainty(UNIT, inputs, seed=1).mtsf
    assert found.mtsf == pytest.approx((1 / 0.015, 1 / 0.01975, 1 / 0.01025), rel=0.01)
    with refuses("draws have no answer.*negative"):
        rpgt.uncertainty(UNIT, {"λ": stats.norm(0.01, 0.01)}, draws=100, seed=1)
    with refuses("needs a clock"):
        rpgt.uncertainty(UNIT, {"λ": rpgt.fit(UP, "weibull")})


def test_the_cuts_of_a_monotone_measure_and_the_centroid_of_a_triangle():
    found = rpgt.fuzzy(UNIT, {"λ": (0.01, 0.02, 0.04), "μ": (1, 2, 3, 5)})
    a = found.levels
    assert found.availability.low == pytest.approx((1 + a) / (1 + a + 0.04 - 0.02 * a))
    assert found.availability.high == pytest.approx((5 - 2 * a) / (5 - 2 * a + 0.01 + 0.01 * a))
    linear = diagram([(0, 1, "1/m"), (1, 0, 1)], [1], parameters={"m": 1})
    assert rpgt.fuzzy(linear, {"m": (1, 2, 6)}, 2).mtsf.centroid == pytest.approx(3)


def test_a_cut_whose_end_is_inside_the_box():
    edges = [(0, 1, "1 + (x - 0.3)^2 + (y - x - 0.2)^2"), (1, 0, 1)]
    system = diagram(edges, [1], parameters={"x": 0, "y": 0})
    found = rpgt.fuzzy(system, {"x": (0, 0.9, 1), "y": (0, 0.5, 1)}, [0]).mtsf
    assert (found.low[0], found.high[0]) == pytest.approx((1 / 2.93, 1), rel=1e-6)
    with refuses("rising order"):
        rpgt.fuzzy(system, {"x": (1, 0, 2)})


def test_the_commands(tmp_path):
    rpgt.save(UNIT, model := tmp_path / "m.yaml")
    assert (
        "centroid" in cli("fuzzy", model, "λ=0.01,0.02,0.03", "--plot", tmp_path / "a.svg").output
    )
    found = cli(
        "uncertainty", model, "--spread", "λ=uniform(0.01, 0.02)", "--plot", tmp_path / "b.svg"
    )
    assert "with probability" in found.output and len(list(tmp_path.glob("*.svg"))) == 2


def test_two_clocks_of_one_family_keep_their_own_fits():
    inputs = {"life": rpgt.fit(UP, "exponential"), "repair": rpgt.fit(DOWN, "exponential")}
    found = rpgt.uncertainty(one_unit("weibull(2, 1)", "weibull(2, 1)"), inputs, seed=1)
    assert found.mtsf.value == pytest.approx(UP.mean())
    assert found.unavailability[1:] == pytest.approx(exact(UP, DOWN), rel=0.03)


def test_a_fit_goes_to_a_mean_time_as_its_mean():
    life = rpgt.fit(UP, "exponential")
    by_rate = rpgt.uncertainty(UNIT, {"λ": life}, seed=1).mtsf
    system = diagram([(0, 1, "1/MTBF"), (1, 0, 1)], [1], parameters={"MTBF": 5})
    assert rpgt.uncertainty(system, {"MTBF": life}, seed=1).mtsf == pytest.approx(by_rate)
    assert by_rate.value == pytest.approx(UP.mean())
    with refuses("θ is an argument of weibull"):
        rpgt.uncertainty(
            diagram(
                [(0, 1, {"clock": "g"})], [1], parameters={"θ": 5}, clocks={"g": "weibull(2, θ)"}
            ),
            {"θ": life},
        )
    with refuses("neither a rate nor a mean"):
        rpgt.uncertainty(diagram([(0, 1, "x^2")], [1], parameters={"x": 5}), {"x": life})


def test_fits_must_share_their_unit(tmp_path):
    rpgt.save(UNIT, model := tmp_path / "m.yaml")
    lives = written(tmp_path, "a.csv", "hours,mode\n" + "100,Leak\n" * 5 + "490,Out\n")
    repairs = written(tmp_path, "b.csv", "TTR (min)\n" + "120\n" * 5)
    command = ["uncertainty", model, "--fit", f"λ={lives}", "--fit", f"μ={repairs}", "--json"]
    command += ["--columns", "λ.event=mode=Leak"]
    assert "λ in hours, μ in minutes" in cli(*command).stderr
    found = json.loads(cli(*command, "--time-unit", "hours").stdout)
    assert found["availability"]["value"] == pytest.approx(0.99)
