"""The law of the time to failure, and time in the studies."""

import math
from fractions import Fraction

import numpy as np
import pytest
from families import cold_standby, diagram, independent, one_unit
from scipy import integrate, stats
from support import refuses, written

import rpgt

UNIT = diagram([(0, 1, "λ"), (1, 0, 2)], [1], parameters={"λ": 0.5})


def test_stages_in_a_row_have_the_moments_and_quantiles_of_a_gamma_law():
    system = diagram([(0, 1, 2), (1, 2, 2), (2, 3, 2), (3, 0, 1)], [3])
    life = rpgt.time_to_failure(system, exact=True)
    assert (life.mean, life.variance, life.moment(3)) == (Fraction(3, 2), Fraction(3, 4), 7.5)
    p = [1e-9, 0.5, 0.999]
    assert life.quantile(p) == pytest.approx(stats.gamma(3, scale=0.5).ppf(p), rel=1e-6)


@pytest.mark.parametrize("repair", ["deterministic(1)", "weibull(1.5, 2)", "erlang(2, 3)"])
def test_the_second_moment_is_an_integral_of_the_reliability(repair):
    system = cold_standby(2, 0.9, repair)
    times = np.linspace(0, 120, 2401)
    second = integrate.simpson(2 * times * rpgt.transient(system, times).reliability, x=times)
    assert rpgt.time_to_failure(system).moment(2) == pytest.approx(second, rel=1e-5)


def test_moments_under_overlap():
    """Neither is repaired in time, so the system lasts as long as the longer life."""
    system, _ = independent(
        ("uniform(0, 1)", "deterministic(5)"), ("uniform(0, 1)", "deterministic(7)")
    )
    life = rpgt.time_to_failure(system)
    assert (life.mean, life.moment(2)) == pytest.approx((2 / 3, 1 / 2), rel=1e-6)


def test_a_fixed_life_and_a_heavy_tail():
    fixed = rpgt.time_to_failure(one_unit("deterministic(3)", "exponential(1)"))
    assert (fixed.std, fixed.quantile(0.3)) == pytest.approx((0, 3))
    assert rpgt.time_to_failure(one_unit("scipy.lomax(c=1.5)", "exponential(1)")).std == math.inf
    with refuses("between 0 and 1"):
        fixed.quantile(1)


def test_a_sweep_over_time():
    rates, times = np.array([0.1, 0.4]), np.array([1, 2, 5])
    table = rpgt.sweep(UNIT, {"λ": rates}, times=times)
    assert table.reliability == pytest.approx(np.exp(-np.outer(rates, times)))


def test_the_sensitivity_at_a_time():
    found = rpgt.sensitivity(UNIT, time=3)
    assert found.derivatives["reliability"]["λ"] == pytest.approx(-3 * math.exp(-1.5), rel=1e-6)


def test_a_printed_table_of_reliabilities_is_audited(tmp_path):
    rows = "λ,time,reliability\n0.1,1,0.9048\n0.1,2,0.8187\n0.4,2,0.4593\n"
    found = rpgt.audit(UNIT, written(tmp_path, "table.csv", rows))
    assert not found.ok
    assert str(found).count("WRONG") == 1 and "0.4493" in str(found)


def age_replacement(life, limit):
    edges = [(0, 1, {"clock": "life"}), (0, 2, {"clock": "limit"}), (1, 0, 0.1), (2, 0, 1)]
    return diagram(edges, [1], clocks={"life": life, "limit": limit})


def test_a_unit_that_is_always_replaced_in_time_has_no_finite_quantile():
    life = rpgt.time_to_failure(age_replacement("uniform(300, 400)", "deterministic(200)"))
    assert life.quantile([1e-9, 0.5]).tolist() == [math.inf, math.inf]


def test_quantiles_of_a_failure_that_is_not_certain():
    """A life races a retirement, which comes first three times in four."""
    system = diagram(
        [(0, 1, {"clock": "life"}), (0, 2, 0.02)], [1], clocks={"life": "weibull(2, 100)"}
    )
    early, never = rpgt.time_to_failure(system).quantile([0.1, 0.5])
    density = stats.weibull_min(2, scale=100).pdf
    failed, _ = integrate.quad(lambda t: density(t) * math.exp(-0.02 * t), 0, early)
    assert (failed, never) == (pytest.approx(0.1, rel=1e-6), math.inf)


def test_a_third_clock_that_runs_only_after_the_failure_is_no_obstacle():
    """Two tested valves. The first year has no repair, and the second starts with one at most."""
    rate, year, repair = 2e-6, 8760, 8
    valves = {"count": 2, "failure": rate, "repair": f"deterministic({repair})", "test": year}
    system = rpgt.plant({"valve": valves}, while_down="run")

    def failed(time):
        return -math.expm1(-rate * time)

    q, later = failed(year), 1000
    one_found = failed(repair) + (1 - failed(repair)) * failed(later - repair) ** 2
    expected = q**2 + (1 - q) ** 2 * failed(later) ** 2 + 2 * q * (1 - q) * one_found
    assert rpgt.time_to_failure(system).quantile(expected) == pytest.approx(year + later, rel=1e-5)


def test_three_clocks_are_named_and_leave_the_moments():
    """The end of a changes nothing, so the system lasts as long as the shorter of b and c."""
    edges = [(0, 1, {"clock": "a"}), (0, 3, {"clock": "b"}), (0, 3, {"clock": "c"})]
    edges += [(1, 3, {"clock": "b"}), (1, 3, {"clock": "c"})]
    system = diagram(
        edges, [3], clocks={"a": "uniform(0, 1)"} | dict.fromkeys("bc", "uniform(0, 2)")
    )
    life = rpgt.time_to_failure(system)
    with refuses("at most two general clocks may overlap, and state 0 has a, b"):
        life.quantile(0.5)
    assert life.mean == pytest.approx(2 / 3, rel=1e-4)
    assert "No quantiles" in str(life) and "standard deviation" in str(life)
