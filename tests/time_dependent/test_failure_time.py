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
