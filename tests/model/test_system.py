import pickle

import networkx as nx
import pytest
from families import diagram, one_unit
from support import close

import rpgt


def problems(graph):
    with pytest.raises(rpgt.ModelError) as caught:
        rpgt.System(graph)
    return str(caught.value)


def test_all_problems_come_at_once():
    graph = diagram(
        [
            (0, 1, "lamda"),
            (1, 0, -1),
            (1, 2, float("inf")),
            (2, 0, {"clock": "repiar"}),
            (2, 1, {"rat": 1}),
        ],
        parameters={"lambda": 1, "a": "b", "b": "2a", "busy": 1, "c": "1/0"},
        clocks={"repair": "weibull(shape=-1, scale=1)", "other": "wiebull(1, 2)"},
        profit="availabilty",
        initial=9,
    )
    del graph.nodes[2]["up"]
    message = problems(graph)
    for part in (
        "transition 0 → 1: unknown parameter 'lamda'. Did you mean 'lambda'?",
        "transition 1 → 0: the rate must be finite and not negative, not -1",
        "inf is not a finite number",
        "unknown clock 'repiar'. Did you mean 'repair'?",
        "'rat' is ignored. Did you mean 'rate'?",
        "in a circle: a → b → a",
        "'busy' clashes",
        "parameter c: '1/0' divides by zero",
        "shape must be positive",
        "Did you mean 'weibull'?",
        "Did you mean 'availability'?",
        "unknown state 9",
        "state 2: say whether it is up",
    ):
        assert part in message


@pytest.mark.parametrize(
    ("edges", "attributes", "cause"),
    [
        (
            [(0, 1, {"prob": 0.7}), (0, 0, {"prob": 0.5})],
            {"time": "discrete"},
            "state 0: .* not 1.2",
        ),
        ([(0, 1, 1)], {"time": "discrete"}, "takes a prob"),
        ([(0, 1, {"prob": 0.5})], {}, "time: discrete"),
        ([(0, 1, {"rate": 1, "clock": "g"})], {"clocks": {"g": "general"}}, "both"),
        ([(0, 1, {"clock": "g", "prob": 0.5})], {"clocks": {"g": "general"}}, "must sum to 1"),
        ([(0, 1, 1)], {"sojourn": "exclusive"}, "discrete time only"),
        ([(0, 1, "1e-400")], {}, "too small"),
        ([(0, 1, 1)], {"parameters": {"λ₁": 1, "λ1": 2}}, "twice"),
        ([(0, 1, {"rate": 1, "count": "mtsf"})], {}, "clashes"),
        ([(0, 1, 1)], {"clocks": {"g": "erlang(2.5, 1)"}}, "whole number"),
        ([(0, 1, 1)], {"clocks": {"g": "weibull(shape=2)"}}, "scale"),
        ([(0, 1, 1)], {"clocks": {"g": "scipy.norm()"}}, "support"),
        ([(0, 1, 1)], {"clocks": {"g": "scipy.pareto(b=1)"}}, "mean must be finite"),
        ([(0, 1, 1)], {"clocks": {"g": "lognormal(0, 40)"}}, "below 600"),
        ([], {}, "no states"),
    ],
)
def test_bad_models(edges, attributes, cause):
    with pytest.raises(rpgt.ModelError, match=cause):
        rpgt.System(diagram(edges, **attributes))


def test_only_digraphs():
    assert "directed" in problems(nx.Graph())


def test_unreachable_states_get_a_warning():
    with pytest.warns(rpgt.ModelWarning, match="unreachable.*'island'"):
        system = rpgt.System(diagram([(0, 1, 1), (1, 0, 3), ("island", "island", 1)], [1]))
    assert rpgt.solve(system).probabilities == {0: 0.75, 1: 0.25, "island": 0}
    assert rpgt.circuits(system, "island").primary == [("island", "island")]


def test_other_attributes_are_left_alone():
    graph = one_unit(parameters={"λ": 1})
    graph.nodes[0]["pos"], graph.graph["author"] = (1, 2), "x"
    before = pickle.dumps(nx.to_dict_of_dicts(graph))
    back = rpgt.System(graph).replace({"λ": 2}).graph
    assert (back.nodes[0]["pos"], back.graph["author"], back.graph["parameters"]) == (
        (1, 2),
        "x",
        {"λ": 2},
    )
    assert pickle.dumps(nx.to_dict_of_dicts(graph)) == before


def test_a_misspelt_key_is_not_ignored_in_silence():
    graph = one_unit()
    graph.nodes[0]["capacty"] = 0.5
    with pytest.warns(rpgt.ModelWarning, match="Did you mean 'capacity'"):
        rpgt.System(graph)


def test_a_system_is_immutable(series):
    graph = one_unit()
    system = rpgt.System(graph)
    graph.nodes[1]["up"] = system.graph.nodes[1]["up"] = True
    assert rpgt.solve(system).availability == 0.75
    with pytest.raises(AttributeError):
        system.name = "other"
    assert rpgt.System(series.graph) == series == pickle.loads(pickle.dumps(series))
    assert len({series, series.replace(), series.replace({"λ": 1})}) == 2


def test_replace():
    system = rpgt.System(diagram([(0, 1, "a"), (1, 0, "b")], [1], parameters={"a": 1, "b": "3a"}))
    assert rpgt.solve(system.replace({"a": 2})).mean_down_time == close(1 / 6)
    assert rpgt.solve(system.replace(initial=1)).mtsf == 0
    for changes, cause in (
        ({"a1": 2}, "Did you mean 'a'"),
        ({"a": -1}, "negative"),
        ({"a": "b"}, "circle"),
    ):
        with pytest.raises(rpgt.ModelError, match=cause):
            system.replace(changes)
    with pytest.raises(rpgt.ModelError, match="unknown clock"):
        system.replace(clocks={"g": "general"})


def test_replacing_half_a_pair_keeps_the_other_marginal():
    system = rpgt.example("correlated_with_rest").replace(clocks={"repair": "deterministic(1)"})
    assert (system.law("life").mean(), system.law("repair").mean()) == (0.5, 1)
