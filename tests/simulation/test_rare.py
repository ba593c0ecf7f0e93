"""Forced failures, beside the solver and theory."""

import math

import plant_families as families
import pytest
from families import diagram, one_unit
from support import refuses, warns

import rpgt

OF_FAILURES = ("mtsf", "unavailability", "failure_frequency")
SYSTEMS = families.rare_systems()


@pytest.mark.slow
@pytest.mark.parametrize("name", SYSTEMS)
def test_an_unavailability_of_a_trillionth_comes_to_a_tenth(name):
    solution, estimates = rpgt.solve(SYSTEMS[name]), rpgt.simulate(SYSTEMS[name], seed=1)
    assert solution.unavailability < 2e-12
    assert estimates.rare
    assert "Failures were forced" in str(estimates)
    for measure in OF_FAILURES:
        assert estimates[measure].within(0.1)
        assert estimates[measure].value == pytest.approx(solution[measure], rel=0.15, abs=0)


@pytest.mark.slow
def test_a_plant_with_no_diagram_meets_the_binomial_law():
    down = 1 / (1 + 365 / (0.00405 * 6.5))
    tail = sum(math.comb(20, n) * down**n * (1 - down) ** (20 - n) for n in range(4, 21))
    assert tail in rpgt.simulate(families.vault(), seed=1, confidence=0.9999).unavailability


@pytest.mark.slow
def test_coverage():
    system, runs = SYSTEMS["a diagram of rates"], 100
    truth = rpgt.solve(system)
    results = [rpgt.simulate(system, seed, confidence=0.8, rare=True) for seed in range(runs)]
    for name in OF_FAILURES:
        covered = sum(truth[name] in result[name] for result in results)
        assert abs(covered - 0.8 * runs) < 3.3 * math.sqrt(runs * 0.8 * 0.2), name


@pytest.mark.slow
def test_a_failure_that_is_never_left_has_its_mtsf():
    rate = 1e-6
    ways = [(0, 1, {"rate": 2 * rate}), (1, 0, {"rate": 1}), (1, 2, {"rate": rate})]
    estimates = rpgt.simulate(diagram(ways, [2]), seed=1, confidence=0.9999)
    assert (1 + 3 * rate) / (2 * rate**2) in estimates.mtsf
    assert estimates.mtsf.within(0.2)


@pytest.mark.slow
def test_the_present_value_allows_for_a_dear_failure_that_its_runs_never_meet():
    units = {"pump": {"count": 3, "failure": 1e-4, "repair": 0.1}}
    profit = "-busy - 1e9*failure_frequency"
    system = rpgt.plant(units, while_down="run", profit=profit, discount=1e-3)
    worth = rpgt.simulate(system, seed=1).present_value
    assert rpgt.solve(system).present_value in worth


@pytest.mark.slow
def test_a_clock_that_must_outlast_the_others_is_named():
    ways = [(0, 0, {"rate": 1, "restart": True}), (0, 1, {"clock": "wait"}), (1, 0, {"rate": 1})]
    graph = diagram(ways, [1], clocks={"wait": "deterministic(25)"})
    with warns("the end of clock wait in state 0|too few failures"):
        estimates = rpgt.simulate(graph, seed=1, replications=200, max_events=1e7)
    assert not estimates.mtsf.enough


def test_what_cannot_be_forced_is_refused():
    with refuses("nothing in the model has a hazard"):
        rpgt.simulate(one_unit("deterministic(2)", "deterministic(1)"), rare=True)
    with refuses("may never fail"):
        rpgt.simulate(diagram([(0, 1, {"rate": 1}), (1, 0, {"rate": 1})], []), rare=True)
    with refuses("long run and the MTSF alone"):
        rpgt.simulate(one_unit(), times=[1], rare=True)
