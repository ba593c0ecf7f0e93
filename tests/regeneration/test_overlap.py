"""Overlapping clocks, against renewal theory, independence, phases and the simulation."""

import itertools
import math
from unittest import mock

import networkx as nx
import numpy as np
import pytest
from families import cold_standby, diagram, independent
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats
from support import CLOCKS, FAULTS, ROOT, clock_model, close, few, refuses

import rpgt
from rpgt import testing

smooth = st.sampled_from(
    ["weibull(1.5, 2)", "lognormal(0, 0.7)", "gamma(2.5, 3)", "uniform(0.3, 2)"]
)


@pytest.mark.parametrize("name", CLOCKS)
def test_reference_values(name):
    solution, expected = rpgt.solve(clock_model(name)), dict(CLOCKS[name])
    doubt = 3 * expected.pop("uncertainty")
    for measure, value in expected.items():
        assert solution[measure] == close(value, doubt + solution.errors[measure])
        assert solution.errors[measure] < 1e-7
    assert "availability" in str(solution)


@pytest.mark.parametrize(
    "units",
    [
        [("weibull(2, 1e5)", "lognormal(0, 0.5)")] * 2,
        [("deterministic(8760)", "lognormal(2, 0.5)"), ("weibull(1.5, 1e5)", "deterministic(8)")],
        [("uniform(2, 9)", "deterministic(1)"), ("weibull(3, 7)", "deterministic(sqrt(2))")],
        [("exponential(0.2)", "weibull(0.5, 1)"), ("exponential(1)", "empirical([1, 2.5, 4])")],
        [
            ("mixture([0.5, 0.5], [deterministic(2), weibull(2, 3)])", "density(t*(2 - t), 0, 2)"),
            ("inverse_gaussian(2, 1)", "uniform(0, 1)"),
        ],
    ],
)
def test_independent_units_multiply(units):
    graph, unavailability = independent(*units)
    solution = rpgt.solve(graph)
    assert solution.unavailability == close(
        unavailability, min(1e-7, solution.errors["unavailability"])
    )


def test_three_clocks_and_the_limit():
    graph, unavailability = independent(*[("exponential(1e-4)", "uniform(4, 12)")] * 3)
    assert rpgt.solve(graph).unavailability == close(unavailability, 1e-4)
    with refuses("more than 2 different ages.*simulate"):
        rpgt.solve(independent(*[("weibull(2, 5)", "deterministic(1)")] * 4)[0])


@pytest.mark.parametrize("count", [3, 4])
def test_many_smooth_clocks_of_independent_units_multiply(count):
    units = [("weibull(2, 500)", "weibull(1.5, 9)"), ("gamma(2.5, 0.01)", "lognormal(2, 0.5)")] * 2
    graph, unavailability = independent(*units[:count])
    solution = rpgt.solve(graph)
    assert abs(solution.unavailability / unavailability - 1) <= solution.errors["unavailability"]
    assert max(solution.errors.values()) < 1e-4


def test_three_ageing_units():
    solution = rpgt.solve(rpgt.k_out_of_n(2, 3, "weibull(2, 1000)", 0.1, repairmen=3))
    down = 10 / (10 + 1000 * math.gamma(1.5))
    assert solution.unavailability == close(3 * down**2 - 2 * down**3, 1e-6)
    assert (
        solution.mtsf
        in rpgt.simulate(
            rpgt.k_out_of_n(2, 3, "weibull(2, 1000)", 0.1, repairmen=3), 1, replications=1000
        ).mtsf
    )


@pytest.mark.parametrize(
    "name", ["two_of_four_lognormal", "hot_pair_ageing", "cold_standby_ageing"]
)
def test_complex_phases_give_the_reference_values(name, monkeypatch):
    monkeypatch.setattr("rpgt.regeneration.overlap.complex_phases._FEW_NODES", 0)
    monkeypatch.setattr("rpgt.regeneration.overlap.refinement.Overlap", None)
    test_reference_values(name)


@few(6)
@given(
    testing.overlapping_diagrams(3), *[st.sampled_from(["weibull(1.5, 2)", "gamma(2.5, 3)"])] * 2
)
def test_complex_phases_and_panels_agree_within_their_errors(graph, g, h):
    graph.graph["clocks"] = {"g": g, "h": h}
    panels = rpgt.solve(graph)
    with mock.patch("rpgt.regeneration.overlap.complex_phases._FEW_NODES", -1):
        phases = rpgt.solve(graph)
    for name, value in panels.items():
        assert phases[name] == close(value, phases.errors[name] + panels.errors[name]), name
        assert phases.errors[name] < 1e-7


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:the overlapping clocks leave")
def test_a_bridge_by_complex_phases_and_by_panels(monkeypatch):
    phases = rpgt.solve(rpgt.load(ROOT / "tests/data/weibull_bridge.yaml"))
    monkeypatch.setattr("rpgt.core.limits.COMPLEX_PHASES", 0)
    monkeypatch.setattr("rpgt.core.limits.PREDICTED_SECONDS", 25)
    panels = rpgt.solve(rpgt.load(ROOT / "tests/data/weibull_bridge.yaml"))
    for name, value in panels.items():
        assert phases[name] == close(value, phases.errors[name] + panels.errors[name]), name
        assert phases.errors[name] < 1e-7


def test_complex_phases_leave_a_far_tail_to_the_panels(monkeypatch):
    """The lives are far longer than any repair: P(X < Y) is 1.2e-11."""
    expected = rpgt.solve(rpgt.load(FAULTS / "rare_overlap.yaml")).mtsf
    monkeypatch.setattr("rpgt.regeneration.overlap.complex_phases._FEW_NODES", 0)
    assert rpgt.solve(rpgt.load(FAULTS / "rare_overlap.yaml")).mtsf == expected


@few(6)
@given(smooth, smooth)
def test_the_cold_standby_is_two_integrals(life, repair):
    first, second = rpgt.Law.of(life), rpgt.Law.of(repair)

    def area(height):
        return sum(
            integrate.quad(height, *ends, epsabs=1e-13)[0]
            for ends in itertools.pairwise((0, 0.3, 2, 20, 500))
        )

    fails = area(lambda t: first.density(t) * second.survival(t))
    longer = area(lambda t: 1 - first.distribution(t) * second.distribution(t))
    solution = rpgt.solve(rpgt.k_out_of_n(1, 2, life, repair, standby="cold"))
    assert solution.mtsf == close(first.mean() * (1 + 1 / fails), 1e-7)
    assert solution.availability == close(first.mean() / longer, 1e-7)


def measures(graph, **clocks):
    return rpgt.solve(rpgt.System(graph).replace(clocks=clocks)).to_dict()


@few(6)
@given(
    testing.overlapping_diagrams(3).filter(lambda each: not nx.get_node_attributes(each, "paused")),
    st.integers(1, 3),
)
def test_an_erlang_law_in_disguise_equals_its_phases(graph, shape):
    found = measures(graph, g="weibull(2, 1)", h=f"gamma({shape} + 1e-11, 2)")
    assert found == pytest.approx(
        measures(graph, g="weibull(2, 1)", h=f"erlang({shape}, 2)"), rel=2e-7
    )


def test_a_paused_exponential_clock_equals_a_restarted_one():
    paused = clock_model("priority_resume").graph
    restarted = paused.copy()
    del restarted.nodes["down"]["paused"]
    expected = measures(restarted, rb="exponential(0.5)")
    for law in ("exponential(0.5)", "weibull(1, 2)"):
        assert measures(paused, rb=law) == close(expected, 1e-8)


@few(5)
@given(testing.overlapping_diagrams(3, smooth) | testing.semi_markov_diagrams(3))
def test_the_simulation_brackets_the_solver(graph):
    assert rpgt.cross_validate(graph, simulation=True).ok


def test_it_is_still_the_technique(tmp_path):
    system = clock_model("cold_standby_uniform")
    kernel = rpgt.kernel(system)
    assert kernel.states == ("spare", "repairing")
    # The life outlasts the repair unless both are between 1 and 2: 1/2 · 1/3 · 2/3.
    assert [e.probability for e in kernel.entries if e.via == ("down",)] == close([1 / 9], 1e-9)
    assert rpgt.circuits(system, "repairing").primary == [("repairing", "repairing")]
    assert (rpgt.base_state(system), rpgt.path_factors(system)["spare"]) == ("repairing", 0)
    for name in ("cold_standby_uniform", "priority_resume", "inspection_after_repair"):
        steps = rpgt.derive(clock_model(name)).steps
        for measure in ("mtsf", "unavailability", "busy"):
            assert steps[measure].value == close(CLOCKS[name][measure], 1e-8)
    assert "paused" in rpgt.draw(clock_model("priority_resume")).source
    with refuses("no exact value or closed form"):
        rpgt.closed_form(system)


@pytest.mark.parametrize(
    "call", [rpgt.kernel, rpgt.base_state, rpgt.derive, lambda s: rpgt.circuits(s, "both")]
)
def test_without_regeneration_the_technique_says_why(call):
    with refuses("never regenerates"):
        call(clock_model("hot_pair_never_regenerates"))


def test_two_calendars_stay_in_step():
    """Two channels, tested in turn every 360 hours; both are down with (λa)(λb) for ages a, b."""
    edges = [(("start", a, b), (a, 0), {"clock": "wait"}) for a in (0, 1) for b in (0, 1)]
    for prefix in (("start",), ()):
        for a, b in itertools.product((0, 1), repeat=2):
            here = (*prefix, a, b)
            edges += [(here, (*prefix, 0, b), {"clock": "first"})]
            edges += [] if prefix else [(here, (a, 0), {"clock": "second"})]
            edges += [
                (here, (*prefix, *to), 1e-5)
                for to in {(1, b), (a, 1)} - {(a, b)}
                if sum(to) == a + b + 1
            ]
    clocks = {
        "wait": "deterministic(360)",
        "first": "deterministic(720)",
        "second": "deterministic(720)",
    }
    graph = diagram(edges, [(1, 1), ("start", 1, 1)], clocks=clocks)
    both = integrate.quad(lambda t: math.expm1(-1e-5 * t) * math.expm1(-1e-5 * (t + 360)), 0, 360)[
        0
    ]
    assert rpgt.solve(graph).unavailability == close(both / 360, 1e-8)
    # Now every other test of the second channel falls together with that of the first.
    often = rpgt.solve(rpgt.System(graph).replace(clocks={"second": "deterministic(360)"}))
    early = integrate.quad(lambda t: math.expm1(-1e-5 * t) ** 2, 0, 360)[0]
    assert often.unavailability == close((early + both) / 720, 1e-8)


@pytest.mark.slow
def test_the_studies_take_these_models():
    graph = rpgt.k_out_of_n(
        1, 2, "λ", "deterministic(d)", repairmen=2, parameters={"λ": 0.2, "d": 1}
    )
    assert rpgt.sweep(graph, {"d": [1, 5]}).unavailability == close([1 / 36, 1 / 4], 1e-8)
    assert rpgt.sensitivity(graph, "unavailability")["unavailability"]["d"].elasticity == close(
        5 / 3, 1e-5
    )
    assert rpgt.break_even(graph, "d", (1, 9), "availability", 0.75) == close([5], 1e-7)
    assert rpgt.audit(graph, "unavailability = (λ*d/(1 + λ*d))^2").ok
    graph.graph["profit"] = "-unavailability - 1/(4*d)"
    best = rpgt.optimize(graph, "profit", {"d": (0.5, 5)})
    d = np.linspace(0.5, 5, 10**5)
    assert best.value == close(np.max(-((d / (5 + d)) ** 2) - 1 / (4 * d)), 1e-6)


def test_ready_made_systems_that_age_and_resume():
    laws = ["deterministic(1)", "deterministic(2)"]
    resumed = rpgt.k_out_of_n(1, 2, [0.2, 0.1], laws, discipline="preemptive_resume")
    assert rpgt.solve(resumed).unavailability == close(
        CLOCKS["priority_resume"]["unavailability"], 1e-8
    )
    hot = rpgt.k_out_of_n(1, 2, "weibull(2, 5)", "weibull(2, 1)")
    assert rpgt.solve(hot).unavailability == close(
        CLOCKS["hot_pair_ageing"]["unavailability"], 1e-7
    )
    options = {"standby": 0.05, "switch": 0.9, "switch_repair": 3}
    ageing, plain = (
        rpgt.solve(rpgt.k_out_of_n(2, 4, life, 1, **options)) for life in ("exponential(0.2)", 0.2)
    )
    assert ageing.to_dict() == close(plain.to_dict(), 1e-10)


@pytest.mark.parametrize("law", ["weibull(2, 1)", "lognormal(-0.5, 1)", "uniform(0.5, 1)"])
def test_one_clock_through_many_states(law):
    """In a cold standby, k failures during a repair have the mixed Poisson probability."""
    kernel, repair = rpgt.kernel(cold_standby(40, 0.9, law)), rpgt.Law.of(law)
    for count in (0, 5, 35):
        logs = np.linspace(math.log(0.5) if "uni" in law else -25, 0 if "uni" in law else 7, 20_001)
        times = np.exp(logs)
        expected = integrate.simpson(
            stats.poisson.pmf(count, 0.9 * times) * repair.density(times) * times, x=logs
        )
        assert kernel.p(1, count) == close(expected, 1e-10)


def test_delays_that_never_start_together_do_not_tie_in_the_simulation():
    system = clock_model("two_of_four_fixed")
    estimate = rpgt.simulate(system, 1, replications=500, confidence=0.9999).availability
    assert rpgt.solve(system).availability in estimate
