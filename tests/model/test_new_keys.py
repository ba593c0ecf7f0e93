"""`after`, `start`, `paused`, `restart` by name, `race` and a model's own measures."""

import math
from fractions import Fraction

import networkx as nx
import numpy as np
import pytest
import scipy.stats
from families import diagram, one_unit
from support import METHODS, close, refuses, written

import rpgt

EVERYTHING = """
parameters: {p: 0.25}
clocks: {a: "weibull(2, mean=3)", b: "mixture([p, 1 - p], [deterministic(1), density(t^p, 0, 2)])"}
measures: {loss: 5*unavailability, net: 1 - loss}
states:
  0: {up: true, start: p}
  1: {up: true, start: 1 - p}
  2: {up: false, paused: a}
transitions:
- {from: 0, to: 1, clock: b}
- {from: 0, to: 2, clock: a}
- {from: 1, to: 2, clock: b}
- {from: 1, to: 0, clock: a, restart: b}
- {from: 2, to: 0, after: "empirical([1, 2])", prob: p}
- {from: 2, to: 1, after: "exponential(mean=2)", prob: 1 - p}
"""


@pytest.mark.parametrize("ending", ["yaml", "json", "xlsx"])
def test_they_are_saved(tmp_path, ending):
    system = rpgt.load(written(tmp_path, "m.yaml", EVERYTHING))
    rpgt.save(system, tmp_path / f"copy.{ending}")
    assert rpgt.load(tmp_path / f"copy.{ending}") == system == rpgt.System(system.graph)


def test_all_together_against_the_simulation(tmp_path):
    system = rpgt.load(written(tmp_path, "m.yaml", EVERYTHING))
    assert rpgt.cross_validate(system, simulation=True).ok
    solution = rpgt.solve(system)
    assert solution.net == close(1 - 5 * solution.unavailability)


def branches(first, second, **attributes):
    edges = [(0, 1, {"prob": 0.25, "after": first}), (0, 0, {"prob": 0.75, "after": second})]
    return diagram([*edges, (1, 0, {"after": second})], [1], **attributes)


def test_the_branch_is_drawn_first():
    graph = branches(
        "uniform(0, 2)", "deterministic(3)", measures={"odds": "availability/unavailability"}
    )
    solution = rpgt.solve(graph, exact=True)
    assert (solution.mtsf, solution.odds) == (10, Fraction(10, 3))
    assert rpgt.closed_form(graph).odds == Fraction(10, 3)
    assert rpgt.derive(graph).steps["odds"].value == close(10 / 3)
    assert str(rpgt.closed_form(branches("general", "general")).mtsf) == "3*mean_0_0 + mean_0_1"
    racing = diagram(
        [(0, 1, {"prob": 0.25, "clock": "a"}), (0, 0, {"prob": 0.75, "clock": "b"})],
        clocks={"a": "general", "b": "general"},
    )
    with refuses("as after"):
        rpgt.System(racing)


@pytest.mark.parametrize("sojourn", ["inclusive", "exclusive"])
@pytest.mark.parametrize(
    ("law", "mean"),
    [
        ("geometric(mean=4)", 4),
        ("scipy.poisson(2, loc=1)", 3),
        (scipy.stats.randint(1, 4), 2),
        ("discrete_weibull(0.9, 0.5)", (0.9 ** np.sqrt(np.arange(10**6))).sum()),
    ],
)
def test_discrete_time(law, mean, sojourn):
    graph = branches(law, "deterministic(3)", time="discrete", sojourn=sojourn)
    mtsf = mean + 9 - 4 * (sojourn == "exclusive")
    assert rpgt.solve(graph).mtsf == close(mtsf, 1e-11)
    assert mtsf in rpgt.simulate(graph, 1, replications=500, confidence=0.9999).mtsf


@pytest.mark.parametrize(
    ("law", "time", "cause"),
    [
        ("weibull(2, 1)", "discrete", "one of steps"),
        ("deterministic(1.5)", "discrete", "whole number"),
        ("scipy.poisson(2)", "discrete", "start at 1"),
        ("geometric(0.5)", "continuous", "law of steps"),
        ("density(1/(1 + t)^2)", "continuous", "finite"),
        ("density(1 - t, 0, 2)", "continuous", "nowhere negative"),
        ("weibull(2, 1, mean=1)", "continuous", "either"),
    ],
)
def test_laws_that_do_not_fit(law, time, cause):
    with refuses(cause):
        rpgt.System(branches(law, "deterministic(3)", time=time))


def test_start_probabilities():
    graph = diagram([(0, 1, 1), (1, 2, 1), (2, 0, 1)], [2])
    nx.set_node_attributes(graph, {0: 0.5, 1: 0.25, 2: 0.25}, "start")
    for method in METHODS:
        assert rpgt.solve(graph, method).mtsf == close(1.25)
    assert 1.25 in rpgt.simulate(graph, 1).mtsf
    assert rpgt.solve(rpgt.System(graph).replace(initial=1)).mtsf == 1


def test_a_race_that_starts_afresh():
    """Under survivals exp(−rate·t²), the rates give the probabilities."""
    graph = rpgt.k_out_of_n(1, 2, "weibull(2, 1)", "weibull(2, 1/2)", standby="cold", race="afresh")
    first, second = math.gamma(1.5), math.gamma(1.5) / math.sqrt(5)
    assert rpgt.solve(graph).mtsf == close(5 * (first + second), 1e-10)


def test_foreign_attributes_of_the_same_names_are_left_alone():
    graph = one_unit(race=7, measures=["a"])
    nx.set_node_attributes(graph, {0: "2026-01-01", 1: True}, "start")
    nx.set_node_attributes(graph, False, "paused")
    nx.set_edge_attributes(graph, "lunch", "after")
    assert rpgt.System(graph) == rpgt.System(one_unit())
    assert rpgt.System(graph).graph.graph["race"] == 7


@pytest.mark.parametrize(
    "text",
    [
        "exponential(mean=3)",
        "gamma(2.5, mean=3)",
        "weibull(1.5, mean=3)",
        "rayleigh(mean=3)",
        "lognormal(sigma=0.5, mean=3)",
        "lindley(mean=3)",
        "scipy.fisk(c=4, mean=3)",
        "density(t^2*exp(-t))",
        "density(exp(-t), 2)",
        "density(t^-0.5, 0, 9)",
        "mixture([0.5, 0.5], [uniform(0, 2), empirical([4, 6])])",
    ],
)
def test_the_new_laws(text):
    law = rpgt.Law.of(text)
    assert law.mean() == close(3, 1e-11)
    sample = law.sample(40_000, seed=1)
    assert sample.mean() == close(3, 0.02)
    assert law.transform(0.4) == close(np.exp(-0.4 * sample).mean(), 0.02)
    assert law.survival(np.array(2.5)) == close((sample > 2.5).mean(), 0.03)
