"""Each method over time by itself, against a solution of its equation; and the table of them."""

import math

import numpy as np
import pytest
from families import cold_standby, diagram, independent, one_unit
from scipy import linalg, stats
from support import FAULTS, refuses, warns

import rpgt
from rpgt.core.errors import ConvergenceError, LimitError
from rpgt.model.measures import rewards
from rpgt.model.system import model_of
from rpgt.model.values import Values
from rpgt.regeneration.process import build_process
from rpgt.time_dependent import table
from rpgt.time_dependent.calendars.method import Calendar
from rpgt.time_dependent.contract import ALIVE, FAILING, NOW, TOTAL, Question, rewards_of
from rpgt.time_dependent.lattice.method import Lattice
from rpgt.time_dependent.markov import Uniformisation
from rpgt.time_dependent.renewal.method import Renewal
from rpgt.time_dependent.series import FourierSeries

DOWN = 1  # the one reward that `question` asks for


def question(graph, times, until_failure=False):
    model = model_of(graph)
    process = build_process(Values(model), "exponential")
    wanted = rewards_of(process, [rewards(model)["unavailability"]])
    return Question(process, wanted, np.array(times, float), until_failure)


def holds(kind, graph, times, expected, tolerance):
    """The method applies, its stated error covers the true one, and that error is small."""
    method = kind(question(graph, times))
    assert method.obstacles() == []
    assert 0 < method.cost() < 60
    values, errors = (each[:, NOW, DOWN] for each in method.solve())
    assert np.all(np.abs(values - expected) <= errors + 1e-14)
    assert errors.max() <= tolerance


def down_with_fixed_repair(times, rate, delay):
    """Up after exactly k repairs: k failures in the t − k·delay of working time."""
    k = np.arange(int(max(times) / delay) + 1)[:, None]
    working = np.array(times) - k * delay
    return 1 - (stats.poisson.pmf(k, rate * np.maximum(working, 0)) * (working >= 0)).sum(0)


def down_with_gamma_laws(times, life, repair, rate):
    """Gamma laws of one rate add their shapes, so each failure and each repair has a gamma time."""
    k, load = np.arange(400)[:, None], rate * np.array(times)
    failed = k * (life + repair) + life
    return (stats.gamma.cdf(load, failed) - stats.gamma.cdf(load, failed + repair)).sum(0)


def gamma_unit(life, repair, rate):
    return f"gamma({life}, {rate})", f"gamma({repair}, {rate})"


def test_uniformisation_solves_the_forward_equation():
    rates = np.diag([0.9] * 3, 1) + np.diag([2.0] * 3, -1)
    rates -= np.diag(rates.sum(1))
    times = [0.01, 1, 40]
    expected = [linalg.expm(rates * time)[0, -1] for time in times]
    holds(Uniformisation, cold_standby(3, 0.9, "exponential(2)"), times, expected, 0)


def test_the_renewal_equation_of_one_unit():
    times = [0.3, 4, 17.5, 200]
    expected = down_with_gamma_laws(times, 6.5, 1.5, 2)
    holds(Renewal, one_unit(*gamma_unit(6.5, 1.5, 2)), times, expected, 1e-6)


def test_a_calendar_beside_a_unit_that_ignores_it():
    graph = independent(("deterministic(9)", "deterministic(1)"), gamma_unit(6.5, 1.5, 2))[0]
    times = np.array([8.9, 9, 9.5, 10, 59.2])
    expected = (times % 10 >= 9) * down_with_gamma_laws(times, 6.5, 1.5, 2)
    holds(Calendar, graph, times, expected, 1e-6)


@pytest.mark.parametrize("kind", [FourierSeries, Lattice])
def test_two_smooth_units_multiply(kind):
    graph, times = independent(("exponential(1)", "gamma(1.5, 1)"), gamma_unit(6.5, 2.5, 2))[0], [5]
    expected = down_with_gamma_laws(times, 1, 1.5, 1) * down_with_gamma_laws(times, 6.5, 2.5, 2)
    holds(kind, graph, times, expected, 1e-4)


def test_the_lattice_takes_two_fixed_repairs_with_no_common_measure():
    units = ("exponential(0.3)", "deterministic(1)"), ("exponential(0.2)", "deterministic(sqrt(2))")
    times = [0.5, 1, 1.2, 3, 100]
    expected = down_with_fixed_repair(times, 0.3, 1) * down_with_fixed_repair(times, 0.2, 2**0.5)
    holds(Lattice, independent(*units)[0], times, expected, 1e-5)


def test_the_lattice_keeps_a_jump():
    units = ("exponential(0.1)", "deterministic(1)"), ("exponential(0.1)", "uniform(0.5, 2)")
    graph = independent(*units)[0]
    graph.graph["initial"] = (1, 1)
    holds(Lattice, graph, [0.4, 1], [1, 0], 1e-5)


def test_the_series_owns_up_to_a_jump():
    units = ("exponential(0.1)", "deterministic(1)"), ("exponential(0.1)", "uniform(0.5, 2)")
    graph = independent(*units)[0]
    graph.graph["initial"] = (1, 1)
    values, errors = FourierSeries(question(graph, [1])).solve()
    assert values[0, NOW, DOWN] > 0.1  # it smooths the fall to 0
    assert errors[0, NOW, DOWN] >= values[0, NOW, DOWN]


@pytest.mark.parametrize("kind", [Renewal, Calendar, FourierSeries, Lattice])
def test_until_failure_the_probability_is_alive_or_has_failed(kind):
    """One unit in series with another, so the reliability is the product of their survivals."""
    first = ("deterministic(9)" if kind is Calendar else "weibull(2, 9)"), "deterministic(1)"
    graph = independent(first, ("weibull(3, 20)", "weibull(2, 1)"))[0]
    if kind is Renewal:
        graph = one_unit("weibull(3, 20)", 1)
    else:
        for state in graph:
            graph.nodes[state]["up"] = not state[1]
    values, errors = kind(question(graph, [12.5], until_failure=True)).solve()
    expected = math.exp(-((12.5 / 20) ** 3))
    assert abs(values[0, NOW, ALIVE] - expected) <= errors[0, NOW, ALIVE] < 1e-4
    assert abs(values[0, TOTAL, FAILING] - (1 - expected)) <= errors[0, TOTAL, FAILING] < 1e-4


def test_a_method_names_every_obstacle():
    units = ("deterministic(3)", "weibull(2, 1)"), ("weibull(2, 5)", "weibull(2, 1)")
    asked = question(independent(*units)[0], [1])
    assert Uniformisation(asked).obstacles() == ["a clock is not made of a few phases"]
    assert Renewal(asked).obstacles() == ["general clocks overlap"]
    assert Calendar(asked).obstacles() == ["two clocks that keep to no calendar overlap"]


OVERLAPPING = independent(("deterministic(3)", "deterministic(1)"), gamma_unit(6.5, 1.5, 2))[0]


def test_the_result_names_its_method():
    assert rpgt.transient(one_unit(), [1]).method == "uniformisation"
    assert rpgt.transient(one_unit(1, "weibull(2, 1)"), [1]).method == "renewal equation"
    assert rpgt.transient(OVERLAPPING, [3.5]).method == "calendar"


def raising(error):
    def solve(self):
        raise error

    return solve


def test_past_its_limit_a_method_hands_over(monkeypatch):
    monkeypatch.setattr(Calendar, "solve", raising(LimitError("too much")))
    monkeypatch.setattr(table, "METHODS", ((Calendar,), (Lattice,)))
    curves = rpgt.transient(OVERLAPPING, [3.5])
    assert curves.method == "lattice"
    assert curves.unavailability == pytest.approx(
        down_with_gamma_laws([3.5], 6.5, 1.5, 2), abs=1e-4
    )


def test_a_method_whose_check_fails_says_so(monkeypatch):
    monkeypatch.setattr(Calendar, "solve", raising(ConvergenceError("it leaks")))
    monkeypatch.setattr(table, "METHODS", ((Calendar,), (Lattice,)))
    with warns("'calendar' failed its own check: it leaks"):
        assert rpgt.transient(OVERLAPPING, [3.5]).method == "lattice"


def test_a_bug_never_changes_the_method(monkeypatch):
    monkeypatch.setattr(Calendar, "solve", raising(TypeError("a slip")))
    with refuses("a slip.*The fault is ours.*RPGT_TRACEBACK"):
        rpgt.transient(OVERLAPPING, [3.5])


def test_the_waves_of_two_punctual_lives():
    """The units are independent, and one unit alone goes by the renewal equation."""
    times = [685, 1010, 3000]
    alone = rpgt.transient(one_unit("weibull(8, 1000)", 0.1), times).unavailability
    curves = rpgt.transient(rpgt.k_out_of_n(1, 2, "weibull(8, 1000)", 0.1, repairmen=2), times)
    assert np.all(np.abs(curves.unavailability - alone**2) <= curves.errors["unavailability"])
    assert np.all(curves.errors["unavailability"] < 1e-3 * alone**2)


@pytest.mark.slow
def test_age_replacement_with_a_standby_against_the_simulation():
    edges = [(i, j, {"clock": "life", "restart": "limit"}) for i, j in ((0, 1), (1, 2))]
    edges += [(i, j, {"clock": "limit", "restart": "life"}) for i, j in ((0, 1), (1, 2))]
    edges += [(1, 0, {"clock": "repair"}), (2, 1, {"clock": "repair"})]
    clocks = {"life": "weibull(2, 1000)", "limit": "deterministic(500)", "repair": "erlang(2, 0.1)"}
    graph, times = diagram(edges, [2], clocks=clocks), [100, 505, 1010, 3010]
    graph.nodes[1]["busy"] = True
    curves = rpgt.transient(graph, times)
    simulated = rpgt.simulate(graph, 1, times=times, replications=10**5, confidence=0.9999)
    for name in ("busy", "reliability", "visits"):
        assert np.all(
            (simulated[name].low <= curves[name]) & (curves[name] <= simulated[name].high)
        )
        assert curves.errors[name].max() < 1e-3


@pytest.mark.slow
def test_a_yearly_pulse_is_not_smoothed_away():
    """The two units are independent, and each alone goes by the renewal equation."""
    system = rpgt.load(FAULTS / "yearly_pulse.yaml")
    units = one_unit(str(system.law("life")), 0.5), one_unit(0.001, "gamma(2.5, 2.5/8)")
    expected = 1 - math.prod(rpgt.transient(each, [26286]).availability[0] for each in units)
    curves = rpgt.transient(system, [26286])
    assert expected == pytest.approx(0.009528, abs=1e-6)
    assert abs(curves.unavailability[0] - expected) <= curves.errors["unavailability"][0] < 1e-4


def two_delays_after(life, first, second):
    """The life starts two equal delays, and the system goes down if b fires first."""
    edges = [("ok", "both", {"clock": "life", "restart": first}), ("both", "down", {"clock": "b"})]
    edges += [("both", "saved", {"clock": "a"}), ("saved", "saved", {"clock": "b"})]
    # This puts the life between the two delays in the order of the clocks.
    edges += [("ok", "ok", {"clock": first})]
    clocks = {first: "deterministic(40)", "life": life, second: "deterministic(40)"}
    return diagram(edges, ["down"], clocks=clocks)


@pytest.mark.filterwarnings("ignore:.*end at the same instant", "ignore:Clock . does not run")
@pytest.mark.parametrize("order", ["ab", "ba"])
def test_the_lattice_keeps_the_tie_of_two_delays_that_a_density_starts(order):
    graph, times = two_delays_after("uniform(0, 80)", *order), np.array([70, 100])
    holds(Lattice, graph, times, (times - 40) / 80 * (order == "ba"), 1e-4)


def test_the_lattice_declines_a_tie_that_it_would_lose():
    half_fixed = "mixture([0.5, 0.5], [deterministic(40), exponential(0.01)])"
    edges = [(0, 0, {"clock": "a", "restart": "b"}), (0, 1, {"clock": "b"})]
    edges += [(1, 0, 0.1), (1, 1, {"clock": "a"})]
    graph = diagram(edges, [1], clocks={"a": half_fixed, "b": "deterministic(40)"})
    assert "starts two fixed delays together" in Lattice(question(graph, [100])).obstacles()[0]
