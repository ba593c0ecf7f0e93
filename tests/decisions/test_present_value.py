"""The present value against formulas, and in every call."""

import math
from fractions import Fraction

import networkx as nx
import numpy as np
import pytest
import sympy
from hypothesis import given
from plant_families import ladder
from scipy import integrate, stats
from support import ROOT, any_classes, any_linear, close, few, refuses

import rpgt
from rpgt import testing
from rpgt.model.system import plant_of

pytestmark = [any_classes, any_linear]
BREAKER = ROOT / "tests/data/decisions/breaker.yaml"


def of_breaker(limit, cost=900):
    """Fox's formula for age replacement."""
    life = stats.gompertz(0.00391, scale=1 / 0.0758)
    broke = integrate.quad(lambda t: math.exp(-0.04 * t) * life.pdf(t), 0, limit, epsrel=1e-13)[0]
    planned = math.exp(-0.04 * limit) * life.sf(limit)
    return -(cost * broke + 10 * planned) / (1 - broke - planned)


def test_the_breaker_in_every_call():
    system = rpgt.load(BREAKER)
    for method in ("paths", "elimination", "linear"):
        assert rpgt.solve(system, method).present_value == close(of_breaker(20), 1e-10)
    assert rpgt.sweep(system, {"T": [10, 30]}).present_value == close(
        [of_breaker(10), of_breaker(30)], 1e-10
    )
    slope = rpgt.sensitivity(system, "present_value").derivatives["present_value"]["T"]
    assert slope == close((of_breaker(20.0001) - of_breaker(19.9999)) / 0.0002, 1e-6)
    assert of_breaker(20) in rpgt.simulate(system, seed=1).present_value


@pytest.mark.parametrize(("cost", "limit"), [(900, 20.91316), (100, 41.59988)])
def test_the_best_age_of_relife(cost, limit):
    best = rpgt.optimize(rpgt.load(BREAKER).replace({"cf": cost}), "present_value", {"T": (5, 80)})
    assert best.parameters["T"] == pytest.approx(limit, abs=1e-4)


def unit(way_back, **keys):
    graph = nx.DiGraph(profit="5*availability - 2*visits - 1", **keys)
    graph.add_node(0, up=True)
    graph.add_node(1, up=False, busy=True)
    graph.add_edge(0, 1, **{"prob" if "time" in keys else "rate": 0.25})
    graph.add_edge(1, 0, **way_back)
    return graph


def test_a_formula_for_any_repair():
    graph = unit({"clock": "g"}, discount="δ", parameters={"δ": 0.1}, clocks={"g": "erlang(2, 3)"})
    rate, mended = sympy.Symbol("δ"), sympy.Function("g_star")
    found = rpgt.closed_form(graph, level="transforms").present_value
    star = next(iter(found.atoms(sympy.Function)))
    assert str(star) == str(mended(rate))
    expected = (5 - sympy.Rational(1, 2)) / (rate + (1 - star) / 4) - 1 / rate
    assert sympy.simplify(found - expected) == 0
    exact = expected.subs({star: (3 / (3 + rate)) ** 2}).subs(rate, sympy.Rational(1, 10))
    assert rpgt.solve(graph, exact=True).present_value == Fraction(exact.p, exact.q)


@pytest.mark.parametrize("sojourn", ["inclusive", "exclusive"])
@pytest.mark.parametrize(
    "way_back",
    [
        {"prob": 0.4},
        *(
            {"after": law}
            for law in ("geometric(0.4)", "deterministic(3)", "discrete_weibull(0.7, 2)")
        ),
    ],
)
def test_in_steps_it_is_the_sum_of_the_profit_over_time(way_back, sojourn):
    """A move counts with the step that it ends; or, if it takes no time, with the next."""
    graph = unit(way_back, time="discrete", sojourn=sojourn, discount=0.2)
    curves, weights = rpgt.transient(graph, np.arange(220)), 1.2 ** -np.arange(219.0)
    visits = (
        np.diff(curves.visits, prepend=0)[:-1] if sojourn == "exclusive" else np.diff(curves.visits)
    )
    expected = weights @ (5 * np.diff(curves.uptime) - 2 * visits - 1)
    assert rpgt.solve(graph).present_value == close(expected, 1e-11)
    assert expected in rpgt.simulate(graph, seed=1, replications=2000).present_value


@few(30)
@given(
    testing.diagrams()
    | testing.discrete_diagrams()
    | testing.general_diagrams(4)
    | testing.semi_markov_diagrams(4)
)
def test_a_small_discount_leaves_the_profit(graph):
    graph.graph.update(profit="3*availability - busy + visits/7 + 2", discount=1e-13)
    solution = rpgt.solve(graph, "elimination")
    assert 1e-13 * solution.present_value == close(solution.profit, 1e-6)
    graph.graph["discount"] = 0.3
    testing.assert_methods_agree(graph)


def test_overlapping_clocks_and_calendars():
    """It is δ times the Laplace transform of the profit up to t."""
    keys = {"profit": "100*availability - 30*failures_u", "discount": 0.5, "while_down": "run"}
    ageing = {
        "count": 2,
        "standby": "cold",
        "failure": "weibull(2, 3)",
        "repair": "gamma(2.5, 2)",
        "crew": "c",
    }
    tested = {"count": 2, "failure": 0.2, "common_cause": 0.3, "test": 2, "repair": 4}
    points, weights = np.polynomial.legendre.leggauss(12)
    times = (np.arange(0, 60, 2)[:, None] + points + 1).ravel()
    for system in (
        rpgt.plant({"u": ageing}, crews=["c"], **keys),
        rpgt.plant({"u": tested}, **keys),
    ):
        expected = (
            0.5
            * (np.exp(-0.5 * times) * rpgt.transient(system, times).profit)
            @ np.tile(weights, 30)
        )
        assert rpgt.solve(system).present_value == close(expected, 1e-6)


def test_in_parts():
    keys = {"profit": "100*availability - 3*visits - busy", "discount": 0.05}
    system = rpgt.plant(**plant_of(ladder(2, 0.05)).document() | keys)
    assert rpgt.solve(system, "parts").present_value == close(
        rpgt.solve(system).present_value, 1e-10
    )


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"discount": 0.1}, "it needs a profit"),
        ({"discount": 0, "profit": "busy"}, "discount: it must be positive"),
        ({"discount": 0.1, "profit": "availability^2"}, "linear"),
        ({"discount": 0.1, "profit": "1/mtsf"}, "linear"),
        (
            {"discount": 0.1, "profit": "busy", "measures": {"net": "present_value - 1"}},
            "no measure may use",
        ),
    ],
)
def test_bad_input(keys, message):
    with refuses(message):
        rpgt.plant({"u": {"failure": 1, "repair": 2}}, while_down="run", **keys)
