"""Periodic, small and counted curves against closed forms, and the honesty of their errors."""

import math

import numpy as np
import pytest
from families import cold_standby, diagram, independent, one_unit
from scipy import integrate, linalg, stats
from support import FAULTS, cli, clock_model, refuses

import rpgt


def honest(curves, name, expected, tolerance=1e-6):
    """The stated error covers the true one, and is itself within the tolerance."""
    miss = np.abs(curves[name] - expected)
    assert np.all(miss <= curves.errors[name] + 1e-11 * np.abs(expected) + 1e-15), miss
    assert np.all(curves.errors[name] <= tolerance)


def test_a_proof_test_is_a_sawtooth_and_its_downtime_a_staircase():
    times = np.array([100, 360, 1079.9, 87470, 87490, 1e7 + 5])
    curves = rpgt.transient(rpgt.load(FAULTS / "proof_test.yaml"), times)
    rate, tests = 1e-6, np.floor((times - 360) / 720)
    since = np.where(times < 360, times, (times - 360) % 720)
    honest(curves, "unavailability", -np.expm1(-rate * since))

    def down(span):
        return span + np.expm1(-rate * span) / rate

    before = np.where(times < 360, 0, down(360) + tests * down(720))
    assert curves.downtime == pytest.approx(before + down(since), rel=1e-8)


def test_a_cycle_of_fixed_delays_is_exact_at_any_time():
    times = np.array([99.9, 100, 108, 10_000, 108 * 9000 + 103])
    curves = rpgt.transient(one_unit("deterministic(100)", "deterministic(8)"), times)
    honest(curves, "availability", times % 108 < 100)
    assert curves.visits == pytest.approx((times + 8) // 108)


def test_before_a_fixed_delay_the_rates_alone_act():
    curves = rpgt.transient(rpgt.load(FAULTS / "age_limit.yaml"), [100])
    honest(curves, "unavailability", 0.001 / 0.101 * -math.expm1(-10.1))


def test_a_small_unreliability_keeps_its_digits():
    """To first order in λ: the other three units fail within the first repair."""
    repair, rate = stats.lognorm(0.5, scale=math.exp(2)), 1e-5
    curves = rpgt.transient(rpgt.k_out_of_n(1, 4, rate, "lognormal(2, 0.5)"), [10, 87600])
    early = integrate.quad(lambda x: 3 * x**2 * repair.sf(x) * (10 - x), 0, 10)[0]
    expected = 4 * rate**4 * np.array([early, 87600 * repair.moment(3)])
    assert curves.unreliability == pytest.approx(expected, rel=2e-3, abs=0)
    assert np.all(curves.errors["unreliability"] < 1e-4 * curves.unreliability)


def test_small_values_equal_those_of_the_phases():
    times = np.geomspace(0.05, 1e6, 12)
    general, phases = (
        rpgt.transient(cold_standby(4, 1e-3, law), times)
        for law in ("scipy.gamma(a=2, scale=0.5)", "erlang(2, 2)")
    )
    for name in ("unreliability", "unavailability", "density", "hazard"):
        assert general[name] == pytest.approx(phases[name], rel=1e-4, abs=1e-22)
    for state, expected in phases.probabilities.items():
        assert general.probabilities[state] == pytest.approx(expected, abs=1e-6)
    for name in ("availability", "reliability", "busy"):
        honest(general, name, phases[name])


def test_a_timer_with_a_short_action_equals_the_fourier_series_of_its_transform():
    a, b, limit, period, terms = 1 / 50, 1 / 225, 25, 12_000, 2**21
    s = (20 + 2j * np.pi * np.arange(terms)) / period
    ok, aged = ((1 - np.exp(-(s + r) * limit)) / (s + r) for r in (a, b))
    repair, action = (
        (np.exp(-s * low) - np.exp(-s * high)) / (s * (high - low))
        for low, high in ((2, 6), (0.06, 0.1))
    )
    lasts = (a * math.exp(-b * limit) - b * math.exp(-a * limit)) / (a - b)
    cycle = a * b * (aged - ok) / (a - b) * repair + lasts * np.exp(-s * limit) * action
    series = (a * aged - b * ok) / (a - b) / (1 - cycle)
    series *= np.exp(-36 * (np.arange(terms) / terms) ** 8) * 2 / period
    series[0] /= 2
    times = [765, 1530, 2985]
    expected = [(series * np.exp(s * t)).sum().real for t in times]
    honest(rpgt.transient(rpgt.load(FAULTS / "timer.yaml"), times), "availability", expected)


def test_probabilities_density_and_hazard_of_a_markov_model():
    edges = [("a", "b", 2), ("b", "a", 5), ("b", "c", 1), ("c", "a", 3)]
    curves = rpgt.transient(diagram(edges, ["c"]), [0.7])
    rates = np.array([[-2, 2, 0], [5, -6, 1], [3, 0, -3]])
    assert [curves.probabilities[s][0] for s in "abc"] == pytest.approx(linalg.expm(0.7 * rates)[0])
    alive = linalg.expm(0.7 * rates[:2, :2])[0]
    assert curves.density == pytest.approx(alive[1])
    assert curves.hazard == pytest.approx(alive[1] / alive.sum())


def test_the_hazard_of_a_weibull_life():
    times = np.array([0.5, 3, 9])
    curves = rpgt.transient(one_unit("weibull(2.5, 4)", "lognormal(0, 1)"), times)
    assert curves.hazard == pytest.approx(2.5 / 4 * (times / 4) ** 1.5, rel=1e-5)


@pytest.mark.parametrize(
    ("life", "first"),
    [
        ("weibull(0.5, 1)", math.inf),
        ("weibull(1, 4)", 0.25),
        ("weibull(1.5, 1)", 0),
        ("gamma(2, 1)", 0),
    ],
)
def test_the_density_just_as_a_life_begins(life, first):
    edges = [(0, 1, {"clock": "life"}), (0, 0, {"clock": "age", "restart": "life"}), (1, 0, 1)]
    graph = diagram(edges, [1], clocks={"life": life, "age": "deterministic(0.5)"})
    assert list(rpgt.transient(graph, [0, 0.5, 1]).hazard) == pytest.approx([first] * 3, abs=1e-9)


@pytest.mark.parametrize("repair", ["scipy.gamma(a=2, scale=1.65)", "exponential(0.7)"])
def test_the_far_tail_of_a_repair_keeps_its_digits(repair):
    edges = [(0, 1, {"clock": "life"}), (1, 2, {"clock": "repair"})]
    graph = diagram(edges, [1], clocks={"life": "deterministic(8760)", "repair": repair})
    ages = np.array([20, 35, 48, 56])
    expected = stats.gamma.sf(ages / 1.65, 2) if "gamma" in repair else np.exp(-0.7 * ages)
    found = rpgt.transient(graph, 8760 + ages).unavailability
    assert found == pytest.approx(expected, rel=1e-7, abs=0)


def test_nothing_comes_before_the_first_fixed_delay():
    edges = [(0, 2, {"clock": "T"}), (1, 0, {"clock": "T"}), (1, 2, 0.015)]
    edges += [(2, 1, {"clock": "D"}), (2, 1, 0.015)]
    graph = diagram(edges, [2], clocks={"T": "deterministic(2)", "D": "deterministic(0.5)"})
    assert np.all(rpgt.transient(graph, [0.1154, 1.3, 2, 20]).downtime[:3] < 1e-25)


def test_a_right_uptime_draws_no_warning():
    edges = [(0, 1, {"clock": "T"}), (1, 2, {"clock": "T"})]
    edges += [(2, 1, {"clock": clock}) for clock in "Da"]
    clocks = {
        "T": "deterministic(8760)",
        "D": "deterministic(48)",
        "a": "scipy.gamma(a=2, scale=1752)",
    }
    times = np.array([26_284, 100_000])
    curves = rpgt.transient(diagram(edges, clocks=clocks), times)  # it is never down
    assert np.all(np.abs(curves.uptime - times) <= curves.errors["uptime"])
    assert np.all(curves.errors["uptime"] < 1e-8 * times)


def test_brief_peaks_of_regenerations_draw_no_warning_on_a_total():
    edges = [(i, j, {"clock": "T"}) for i, j in ((0, 3), (1, 0), (2, 2))]
    edges += [(3, 2, {"clock": "b"}), (3, 1, 0.3)]
    clocks = {"T": "deterministic(8760)", "b": "erlang(2, 0.6)"}
    curves = rpgt.transient(diagram(edges, [3], clocks=clocks), [26_281.65])
    assert curves.uptime + curves.downtime == pytest.approx([26_281.65], abs=1e-4)
    assert curves.errors["uptime"][0] < 2.6e-4


def test_an_early_time_is_not_blurred_by_a_late_one():
    system = clock_model("cold_standby_ageing")
    both, alone = (rpgt.transient(system, times) for times in ([20.2, 60], [20.2]))
    assert both.errors["busy"].max() < 1e-4
    assert both.busy[0] == pytest.approx(alone.busy[0], abs=1e-6)


def test_the_error_covers_a_jump_beside_corners_with_no_common_divisor():
    units = ("exponential(0.1)", "deterministic(1)"), ("exponential(0.1)", "uniform(0.5, sqrt(8))")
    graph = independent(*units)[0]
    graph.graph["initial"] = (1, 1)
    curves = rpgt.transient(graph, [1, 2])
    assert curves.unavailability[0] <= curves.errors["unavailability"][0] < 1e-4


def test_all_the_claims_under_a_warranty():
    """The warranty runs only while the unit is up, so they number λ/w."""
    assert rpgt.transient(rpgt.load(FAULTS / "warranty.yaml"), [1e5]).claims == pytest.approx(
        0.01 / 0.002
    )
    assert "claims" in cli("transient", FAULTS / "warranty.yaml", "1e5").output


@pytest.mark.parametrize(
    "units",
    [
        [("weibull(2, 5)", "exponential(1)"), ("exponential(0.3)", "lognormal(0, 0.5)")],
        [("exponential(0.5)", "deterministic(1)"), ("exponential(0.3)", "uniform(1, 2)")],
        [("deterministic(3)", "deterministic(1)"), ("exponential(0.3)", "deterministic(2)")],
    ],
)
def test_two_overlapping_clocks_of_independent_units_multiply(units):
    times = np.array([0.8, 3.4, 11.3, 20_003.3])
    each = [rpgt.transient(one_unit(*unit), times).unavailability for unit in units]
    curves = rpgt.transient(independent(*units)[0], times)
    assert np.all(
        np.abs(curves.unavailability - each[0] * each[1]) <= 1e-6 + curves.errors["unavailability"]
    )
    assert curves.errors["unavailability"].max() < 1e-4


def test_three_overlapping_clocks_point_to_simulate():
    with refuses("simulate"):
        rpgt.transient(independent(*[("exponential(1)", "uniform(1, 2)")] * 3)[0], [1])


@pytest.mark.parametrize("name", ["priority_resume", "two_repairmen_fixed"])
def test_simulated_curves_cover_the_computed(name):
    times, system = [0.7, 2.5, 12], clock_model(name)
    curves = rpgt.transient(system, times)
    simulated = rpgt.simulate(system, times=times, seed=4, confidence=0.9999)
    for measure in ("availability", "reliability", "busy", "uptime", "visits"):
        assert np.all(simulated[measure].low <= curves[measure] + 1e-4), measure
        assert np.all(simulated[measure].high >= curves[measure] - 1e-4), measure
        assert np.all(simulated[measure].high - simulated[measure].low < 0.3)
