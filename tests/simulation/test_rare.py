"""Forced failures, beside the solver and theory."""

import math

import plant_families as families
import pytest
from families import diagram, one_unit
from support import refuses, warns

import rpgt
from rpgt.simulation.estimates import independent_check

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


def from_units(system):
    return independent_check(system, confidence=0.9999)


def by_diagram(system):
    return rpgt.simulate(system, seed=1, confidence=0.9999, rare=True)


def with_fitter(units):
    return rpgt.plant(
        {name: keys | {"crew": "fitter"} for name, keys in units.items()},
        crews=["fitter"],
        while_down="stop",
    )


def seldom_long(share, duration):
    return f"mixture([1 - {share}, {share}], [deterministic(1), deterministic({duration})])"


@pytest.mark.slow
def test_a_rare_long_repair_counts_in_the_downtime():
    rate, mean = 1e-9, 0.9999 + 1e-4 * 1e4
    system = with_fitter({"pump": {"failure": rate, "repair": seldom_long(1e-4, 1e4)}})
    estimates = from_units(system)
    assert rate * mean / (1 + rate * mean) in estimates.unavailability
    assert estimates.unavailability.within(0.1)


@pytest.mark.slow
@pytest.mark.parametrize("simulate", [from_units, by_diagram])
@pytest.mark.parametrize(
    "units",
    [
        {"pump": {"count": 3, "failure": 1e-6, "repair": seldom_long(1e-5, 1000)}},
        {
            "pump": {"count": 3, "failure": 1e-5, "repair": 1},
            "fan": {"count": 4, "failure": 1e-7, "repair": 1e-3},
        },
    ],
    ids=["of their own unit", "of another"],
)
def test_members_fail_behind_a_rare_long_job(simulate, units):
    solution, estimates = rpgt.solve(system := with_fitter(units)), simulate(system)
    for name in OF_FAILURES:
        assert solution[name] in estimates[name]
        assert estimates[name].within(0.2)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_the_repair_after_a_rare_hidden_failure_is_followed(seed):
    rate, interval = 1.3e-7, 720
    valves = {"count": 2, "failure": rate, "repair": 0.1, "test": interval}
    system = rpgt.plant({"valve": valves}, while_down="run")
    estimates = rpgt.simulate(system, seed, confidence=0.9999, rare=True)
    cycle = interval / -math.expm1(-rate * interval) + 10  # up to a test, and then the repair
    assert 2 / cycle in estimates.failures_valve
    assert 2 * 10 / cycle in estimates.busy


@pytest.mark.slow
def test_busy_allows_for_a_rare_long_job_that_is_not_forced():
    units = {
        "pump": {"count": 2, "failure": 1e-6, "repair": 1},
        "fan": {"count": 5, "failure": 1e-10, "repair": 1e-5},
    }
    with warns("failures_fan"):
        estimates = from_units(rpgt.plant(units, while_down="run"))
    assert 1 - (1 + 1e-6) ** -2 * (1 + 1e-5) ** -5 in estimates.busy


@pytest.mark.slow
def test_a_count_that_is_forced_only_in_the_usual_states():
    units = {
        "pump": {"count": 6, "failure": 1e-3, "repair": 0.2},
        "fan": {"count": 3, "standby": "cold", "failure": 3e-7, "repair": 1 / 65},
    }
    assert 3e-7 in from_units(rpgt.plant(units, while_down="run")).failures_fan


@pytest.mark.slow
@pytest.mark.parametrize("simulate", [from_units, by_diagram])
def test_two_batches_have_no_steady_rate_of_failure(simulate):
    states = {name: {"up": True} for name in ("new", "good", "bad")}
    states |= {"good_failed": {"up": False}, "bad_failed": {"up": False}}
    ways = [("new", "good", 1), ("good", "good_failed", 1e-8), ("good_failed", "good", 1)]
    ways += [("new", "bad", 1), ("bad", "bad_failed", 1e-6), ("bad_failed", "bad", 1)]
    transitions = [{"from": source, "to": target, "rate": rate} for source, target, rate in ways]
    pumps = {"count": 2, "states": states, "transitions": transitions}
    with warns("early and for good"):
        estimates = simulate(rpgt.plant({"pump": pumps}, while_down="run"))
    assert not estimates.mtsf.enough
    assert ((1e-8 + 1e-6) / 2) ** 2 in estimates.unavailability


@pytest.mark.slow
def test_a_rough_plain_estimate_turns_to_forcing():
    ways = [(0, 1, 1), (1, 0, 1), (1, 2, 2e-3), (2, 0, 1)]
    system = diagram(ways, [2])
    assert not rpgt.simulate(system, seed=1, replications=800, rare=False).unavailability.within(
        0.1
    )
    assert rpgt.simulate(system, seed=1, replications=800).unavailability.within(0.1)


@pytest.mark.slow
def test_forcing_does_not_hide_a_rare_long_life():
    lasting = diagram([(0, 1, 1), (0, 2, 1e-5), (2, 1, 1e-6), (1, 0, 1)], [1])
    with warns("not forgotten"):
        estimates = rpgt.simulate(lasting, seed=1, replications=200, rare=True)
    assert 11 / (1 + 1e-5) in estimates.mtsf
