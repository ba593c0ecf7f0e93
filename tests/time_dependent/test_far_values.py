"""Laws and curves at the edges of their range, against closed forms."""

import math

import mpmath
import numpy as np
import pytest
from families import diagram, one_unit
from support import FAULTS, close, refuses

import rpgt


@pytest.mark.parametrize(
    ("life", "mean"),
    [
        ("density(t^99*exp(-t/100))", 10_000),
        ("density(t^400*exp(-t))", 401),
        ("density(exp(-(t-4380)^2/50) + exp(-(t-8760)^2/50))", 6570),
        ("density(exp(-(t-8760)^2/2))", 8760),
        ("density(1/sqrt(4-t), 0, 4)", 8 / 3),
        ("density(1/sqrt(t-1), 1, 4)", 2),
    ],
)
def test_a_density_loses_none_of_its_mass(life, mean):
    assert rpgt.solve(one_unit(life, 1)).mtsf == close(mean, 1e-9)


def test_a_density_without_a_finite_mass_is_refused():
    with refuses("finite integral"):
        rpgt.solve(one_unit("density(1/(4-t), 0, 4)", 1))


@pytest.mark.parametrize(
    ("life", "order", "expected"),
    [
        ("scipy.lomax(c=2.1, scale=4)", 2, 2 * 4**2 / (1.1 * 0.1)),
        ("scipy.lomax(c=2.1, scale=4)", 3, math.inf),
        ("lognormal(1, 3)", 4, math.exp(76)),
        ("weibull(0.2, 1)", 5, math.factorial(25)),
    ],
)
def test_the_moments_of_a_long_tail(life, order, expected):
    assert rpgt.time_to_failure(one_unit(life, 1)).moment(order) == close(expected, 1e-8)


def test_the_hazard_far_out_in_a_tail():
    times = np.array([8760, 87600])
    curves, expected = rpgt.transient(one_unit("weibull(0.6, 10)", 1), times), (times / 10) ** -0.4
    assert np.all(np.abs(curves.hazard - 0.06 * expected) <= curves.errors["hazard"])
    assert np.all(curves.errors["hazard"] < 1e-6 * curves.hazard)


def test_the_stated_error_covers_a_rare_overlap():
    """MTSF = E[X](1 + 1/P(X < Y)), by quadrature in 30 digits."""
    with mpmath.workdps(30):
        first = mpmath.quad(
            lambda x: mpmath.npdf(x, 8, 0.6) * mpmath.exp(-((mpmath.exp(x) / 24) ** 1.5)),
            mpmath.linspace(0, 8, 17),
        )
        expected = float(mpmath.exp(8.18) * (1 + 1 / first))
    solution = rpgt.solve(rpgt.load(FAULTS / "rare_overlap.yaml"))
    assert abs(solution.mtsf / expected - 1) <= solution.errors["mtsf"] < 1e-7


def test_the_stated_error_covers_lives_that_begin_steeply():
    life = "weibull(shape=0.7, mean=20000)"
    solution = rpgt.solve(rpgt.k_out_of_n(1, 2, life, "deterministic(24)", repairmen=2))
    miss = abs(solution.failure_frequency / (48 / 20024**2) - 1)
    assert miss <= solution.errors["failure_frequency"] < 1e-7


def test_a_system_that_may_start_failed():
    system, times = rpgt.load(FAULTS / "starts_failed.yaml"), [100, 8760, 1e6]
    graph = system.graph.copy()
    for state in graph:
        graph.nodes[state].pop("start", None)
    expected = 0.99 * rpgt.transient(graph, times).reliability
    assert rpgt.transient(system, times).reliability == close(expected, 1e-6)


def test_a_long_tailed_law_of_steps():
    edges = [(0, 1, {"after": "discrete_weibull(0.9, 0.3)"}), (1, 0, {"prob": 0.5})]
    life = rpgt.time_to_failure(diagram(edges, [1], time="discrete"))
    assert life.quantile(0.5) == math.ceil((math.log(0.5) / math.log(0.9)) ** (1 / 0.3))

    def term(k):
        return (2 * k + 1) * mpmath.mpf(0.9) ** (k**0.3)

    tail = mpmath.quad(term, np.geomspace(999.5, 1e11, 30).tolist())
    assert life.moment(2) == close(float(sum(map(term, range(1000))) + tail), 1e-9)


def test_a_rate_cannot_vary_with_time():
    with refuses("cannot vary with the time t"):
        rpgt.System(diagram([(0, 1, "2*t"), (1, 0, 1)], [1], parameters={"T": 3}))


def test_the_iterative_method_cannot_be_asked_for():
    with refuses("cannot be asked for; auto takes it"):
        rpgt.solve(one_unit(), method="iterative")


def test_a_hazard_that_is_lost_with_the_reliability_gets_a_note():
    curves = rpgt.transient(one_unit("weibull(3, 10000)", 1), [8760, 175_200])
    assert curves.hazard[0] == close(3e-4 * 0.876**2, 1e-6)
    assert "too small to give a hazard at t = 175200." in str(curves)
    assert "too small" not in str(curves.only(["availability"]))


@pytest.mark.slow
def test_the_lattice_keeps_the_early_failures_of_a_very_long_life():
    """The other unit has no effect. So early, U(t) = ∫3x²/scale³·exp(−μ(t − x))dx."""
    life, repair = {"clock": "life"}, {"clock": "repair"}
    edges = [("uu", "du", life), ("ud", "dd", life), ("du", "uu", 0.1), ("dd", "ud", 0.1)]
    edges += [("uu", "ud", 1e-6), ("du", "dd", 1e-6), ("ud", "uu", repair), ("dd", "du", repair)]
    clocks = {"life": "weibull(3, 1e6)", "repair": "lognormal(2, 1)"}
    times = np.array([1000, 4000])
    curves = rpgt.transient(diagram(edges, ["du", "dd"], clocks=clocks), times)
    expected = 3e-18 * (10 * times**2 - 200 * times + 2000)
    assert "lattice" in curves.method
    assert curves.unavailability == close(expected, 1e-3)
    assert curves.unreliability == close(-np.expm1(-((times / 1e6) ** 3)), 1e-3)
