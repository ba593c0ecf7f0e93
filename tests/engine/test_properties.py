import math
from fractions import Fraction

import networkx as nx
import numpy as np
import pytest
from families import cold_standby
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from support import METHODS, any_classes, any_linear, close

import rpgt
from rpgt import testing
from rpgt.engine.graphical.factors import PathWeights

pytestmark = [any_classes, any_linear]


def measures(graph, *arguments, **options):
    return rpgt.solve(graph, *arguments, **options).to_dict()


def same(first, second, relative):
    return first == pytest.approx(second, rel=relative, abs=1e-14)


@given(testing.diagrams() | testing.stiff_diagrams() | testing.discrete_diagrams())
def test_methods_agree(graph):
    testing.assert_methods_agree(graph)
    testing.assert_methods_agree(graph, exact=True)


@given(testing.general_diagrams())
def test_methods_agree_under_general_laws(graph):
    testing.assert_methods_agree(graph)


def test_a_planted_error_in_the_circuit_weights_is_caught(monkeypatch):
    right = PathWeights.circuit_weights
    monkeypatch.setattr(PathWeights, "circuit_weights", lambda self, knot: right(self, knot)[:1])

    @settings(phases=[Phase.generate])
    @given(testing.strongly_connected_diagrams())
    def agreement(graph):
        testing.assert_methods_agree(graph, exact=True)

    with pytest.raises(AssertionError, match="DISAGREE"):
        agreement()


@given(testing.stiff_diagrams(7))
def test_twelve_decades_cost_no_digits(graph):
    exact = rpgt.solve(graph, "linear", exact=True)
    for method in METHODS[:2]:
        solution = rpgt.solve(graph, method)
        assert (solution.mtsf, solution.unavailability) == close((exact.mtsf, exact.unavailability))


@given(testing.diagrams())
def test_any_base_state_gives_the_same_measures(graph):
    system = rpgt.System(graph)
    expected = measures(system, "linear", exact=True)
    for candidate in rpgt.rank_base_states(system):
        solution = rpgt.solve(system, "paths", base=candidate.state, exact=True)
        assert solution.to_dict() == expected
        assert solution.factors == rpgt.path_factors(system, candidate.state, exact=True)


@given(testing.diagrams())
def test_primary_circuits_are_the_cycles_through_the_state(graph):
    cycles, system = list(nx.simple_cycles(nx.DiGraph(graph))), rpgt.System(graph)
    for state in graph:
        turned = [(*c[c.index(state) :], *c[: c.index(state) + 1]) for c in cycles if state in c]
        assert rpgt.circuits(system, state).primary == sorted(turned)


@given(testing.strongly_connected_diagrams(5))
def test_secondary_circuits_follow_their_definition(graph):
    found, expected = rpgt.circuits(graph, 0), set()
    for circuit in found.primary:
        for index, inner in enumerate(circuit[1:-1], start=1):
            rest = nx.DiGraph(graph.subgraph(set(graph) - set(circuit[:index])))
            cycles = [c for c in nx.simple_cycles(rest) if inner in c]
            expected |= {(*c[c.index(inner) :], *c[: c.index(inner) + 1]) for c in cycles}
    assert found.secondary == sorted(expected)


@given(testing.diagrams(), st.randoms())
def test_names_and_order_change_no_measure(graph, random):
    names = {state: (f"s{random.random()}", state) for state in graph}
    other = nx.MultiDiGraph(**graph.graph | {"initial": names[0]})
    other.add_nodes_from((names[s], graph.nodes[s]) for s in random.sample(list(graph), len(graph)))
    other.add_edges_from(
        (names[a], names[b], keys) for a, b, keys in list(graph.edges(data=True))[::-1]
    )
    assert measures(other, exact=True) == measures(graph, exact=True)


@given(testing.diagrams(), st.fractions(Fraction(1, 100), 100, max_denominator=100))
def test_scaling_all_rates_scales_the_mtsf(graph, factor):
    before = rpgt.solve(graph, exact=True)
    for *_, keys in graph.edges(data=True):
        keys["rate"] *= factor
    after = rpgt.solve(graph, exact=True)
    assert (after.mtsf * factor, after.availability) == (before.mtsf, before.availability)


def with_phases_as_states(graph, phases, rate):
    """The clock g as an Erlang law, written out by hand."""
    runs = {source for source, _, clock in graph.edges(data="clock") if clock}
    wide = nx.MultiDiGraph(initial=(0, 0), profit=graph.graph["profit"])
    wide.add_nodes_from(
        ((s, k), graph.nodes[s]) for s in graph for k in range(phases if s in runs else 1)
    )
    wide.add_edges_from([((s, k), (s, k + 1)) for s in runs for k in range(phases - 1)], rate=rate)
    for source, target, keys in graph.edges(data=True):
        if "clock" in keys:
            wide.add_edge((source, phases - 1), (target, 0), rate=rate * keys["prob"])
            continue
        for k in range(phases if source in runs else 1):
            wide.add_edge(
                (source, k), (target, k * (target in runs and not keys["restart"])), **keys
            )
    return wide


@given(testing.general_diagrams(), st.integers(1, 3))
def test_an_erlang_clock_equals_its_phases(graph, phases):
    """With one phase: a gamma clock of shape 1 equals a rate."""
    graph.graph["clocks"] = {"g": rpgt.Gamma(phases, 3)}
    expected = measures(with_phases_as_states(graph, phases, 3), "linear", exact=True)
    assert measures(graph, exact=True) == expected
    assert same(measures(graph), expected, 1e-10)


@given(testing.laws(), st.sampled_from([1e-9, 0.01, 1, 30]))
def test_mtsf_of_a_cold_standby(law, rate):
    expected = 1 / rate + 1 / (rate * rpgt.Law.of(law).complement(rate))
    assert rpgt.solve(cold_standby(2, rate, law)).mtsf == close(expected, 1e-10)


@given(testing.discrete_diagrams())
def test_discrete_time_gives_the_stationary_law(graph):
    graph.graph["sojourn"] = "inclusive"
    step = nx.to_numpy_array(graph, weight="prob")
    step += np.diag(1 - step.sum(1))
    for _ in range(40):
        step = step @ step
        step /= step.sum(1, keepdims=True)
    assert list(rpgt.solve(graph).probabilities.values()) == pytest.approx(step[0], abs=1e-11)


@settings(max_examples=15)
@given(testing.general_diagrams(4) | testing.discrete_diagrams(4) | testing.reducible_diagrams(4))
@pytest.mark.filterwarnings("ignore:the simulation saw too few")
def test_simulation_brackets_the_solver(graph):
    estimates = rpgt.simulate(graph, seed=1, confidence=0.999999, replications=2048)
    assert [name for name, value in measures(graph).items() if value not in estimates[name]] == []


@given(testing.diagrams(5) | testing.discrete_diagrams(4), st.data())
def test_closed_form_at_a_random_point(graph, data):
    key = "prob" if "time" in graph.graph else "rate"
    for index, (*_, keys) in enumerate(graph.edges(data=True)):
        keys[key] = f"({keys[key]})*{'xyz'[index % 3]}"
    graph.graph["parameters"] = dict.fromkeys("xyz", 1)
    point = {
        name: data.draw(st.fractions(Fraction(1, 20), 1, max_denominator=20)) for name in "xyz"
    }
    system = rpgt.System(graph)
    exact = measures(system.replace(point), exact=True)
    for name, formula in rpgt.closed_form(system).items():
        value = formula.subs(point)
        assert (Fraction(value.p, value.q) if value.is_Rational else math.inf) == exact[name]
