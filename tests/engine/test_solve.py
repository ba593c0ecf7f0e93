import math
from fractions import Fraction

import networkx as nx
import pytest
from families import birth_death, complete, diagram, one_unit, stiff
from support import any_linear, close, each_method, python

import rpgt

each_kind = pytest.mark.parametrize("exact", [False, True])


@each_method
@each_kind
class TestOrdinaryCases:
    def test_every_measure(self, method, exact):
        graph = diagram(
            [(0, 1, 1), (1, 2, {"rate": 2, "count": "breaks"}), (2, 3, 4), (3, 0, 4)],
            [2, 3],
            profit="8*worn + breaks - busy_weld",
        )
        graph.nodes[1].update(capacity=0.5, tags="worn")
        graph.nodes[2].update(failed=False, busy=["weld", "watch"])
        # One cycle takes 1 + 1/2 + 1/4 + 1/4.
        assert rpgt.solve(graph, method, exact=exact).to_dict() == close(
            {
                "mtsf": 1.75,
                "availability": 0.625,
                "unavailability": 0.375,
                "busy": 0.25,
                "busy_weld": 0.125,
                "busy_watch": 0.125,
                "visits": 0.5,
                "failure_frequency": 0.5,
                "mtbf": 2,
                "mean_up_time": 1.5,
                "mean_down_time": 0.5,
                "worn": 0.25,
                "breaks": 0.5,
                "profit": 2.375,
            }
        )

    def test_zero_rate(self, method, exact):
        solution = rpgt.solve(one_unit(life=0), method, exact=exact)
        assert (solution.mtsf, solution.availability, solution.mtbf) == (math.inf, 1, math.inf)
        assert (solution.mean_up_time, solution.mean_down_time) == (math.inf, 0)

    def test_absorbing_state(self, method, exact):
        solution = rpgt.solve(one_unit(life=4, repair="exponential(0)"), method, exact=exact)
        assert (solution.mtsf, solution.availability, solution.mean_down_time) == (
            0.25,
            0,
            math.inf,
        )
        assert (solution.base_state, dict(solution.factors)) == (1, {0: 0, 1: 1})

    def test_start_that_is_never_entered_again(self, method, exact):
        graph = diagram([("new", 0, 2), (0, 1, 1), (1, 0, 3)], [1])
        solution = rpgt.solve(graph, method, exact=exact)
        assert (solution.mtsf, solution.availability, solution.base_state) == (
            close(1.5),
            close(0.75),
            0,
        )
        with pytest.raises(rpgt.ModelError, match="leaves it for good"):
            rpgt.solve(graph, method, base="new")

    def test_several_classes_and_uncertain_failure(self, method, exact):
        graph = diagram([(0, "safe", 1), (0, 1, 3), (1, 2, 1), (2, 1, 1)], [2])
        with pytest.warns(rpgt.ModelWarning, match="2 closed classes"):
            solution = rpgt.solve(graph, method, exact=exact)
        assert (solution.mtsf, solution.unavailability) == (math.inf, close(3 / 8))

    def test_self_loops_and_parallel_transitions(self, method, exact):
        graph = diagram(
            [(0, 0, {"rate": 5, "count": "checks"}), (0, 1, 1), (0, 1, 2), (1, 0, 3)], [1]
        )
        solution = rpgt.solve(graph, method, exact=exact)
        assert (solution.mtsf, solution.checks, solution.factors[1]) == close((1 / 3, 2.5, 3 / 8))

    def test_single_state(self, method, exact):
        graph = nx.DiGraph()
        graph.add_node(("only", 1), up=False)
        solution = rpgt.solve(graph, method, exact=exact)
        assert (solution.mtsf, solution.unavailability, solution.base_state) == (0, 1, ("only", 1))

    @pytest.mark.parametrize(("sojourn", "up", "down"), [("inclusive", 10, 2), ("exclusive", 9, 1)])
    def test_discrete_time(self, method, exact, sojourn, up, down):
        graph = diagram(
            [(0, 1, {"prob": 0.1}), (1, 0, {"prob": 0.5})], [1], time="discrete", sojourn=sojourn
        )
        solution = rpgt.solve(graph, method, exact=exact)
        assert (solution.mtsf, solution.availability, solution.visits) == close(
            (up, up / (up + down), 1 / (up + down))
        )
        assert all(isinstance(value, Fraction if exact else float) for value in solution.values())


STIFF = [
    (n, f, Fraction(1, 10**k)) for n in range(3, 9) for f in range(1, n + 1) for k in range(6, 10)
]


@any_linear
@each_method
def test_stiff_family(method):
    for units, failures, rate in STIFF:
        expected = birth_death([(units - i) * rate for i in range(units)], [1] * units, failures)
        solution = rpgt.solve(stiff(units, failures, rate), method)
        tolerance = 1e-10 if method == "linear" else 1e-12
        assert (solution.unavailability, solution.mtsf) == close(expected, tolerance)


def test_linear_warns_and_cross_validation_uses_its_exact_form():
    graph = stiff(5, 4, 1e-8)
    with pytest.warns(rpgt.AccuracyWarning, match="ill-conditioned"):
        rpgt.solve(graph, "linear")
    validation = rpgt.cross_validate(graph)
    assert validation.ok
    assert "exact form" in str(validation)


def test_dense_diagrams_go_by_elimination():
    system = rpgt.System(complete(14))
    for refused in (
        lambda: rpgt.solve(system, "paths", exact=True),
        lambda: rpgt.circuits(system, 0),
    ):
        with pytest.raises(rpgt.ModelError, match="elimination"):
            refused()
    solution = rpgt.solve(system)
    assert solution.method == "elimination"
    assert solution.to_dict() == close(rpgt.solve(system, "linear").to_dict())
    assert max(solution.factors.values()) == solution.factors[rpgt.base_state(system)] == 1
    assert "Not by paths" in str(rpgt.cross_validate(system))


@pytest.mark.parametrize("size", range(2, 7))
def test_circuits_of_complete_graphs(size):
    count = sum(math.perm(size - 1, length) for length in range(1, size))
    assert len(rpgt.circuits(complete(size), 0).primary) == count


@pytest.mark.parametrize("method", ["paths", "elimination"])
@pytest.mark.parametrize("initial", [0, 40, 80])
def test_probabilities_beyond_the_range_of_floats(method, initial):
    rises = [Fraction(1, 10**12)] * 40 + [Fraction(10**12)] * 40
    edges = [(i, i + 1, rise) for i, rise in enumerate(rises)] + [(i + 1, i, 1) for i in range(80)]
    graph = diagram(edges, [80], initial=initial)
    graph.nodes[80]["failed"] = False
    solution = rpgt.solve(graph, method)
    assert solution.unavailability == close(float(birth_death(rises, [1] * 80, 80)[0]))
    assert all(map(math.isfinite, solution.factors.values()))


def test_an_mtsf_beyond_floats_is_not_silent():
    with pytest.warns(rpgt.AccuracyWarning, match="MTSF is finite"):
        assert rpgt.solve(stiff(40, 40, 1e-12)).mtsf == math.inf


def test_a_very_long_chain_is_refused_by_paths_without_a_crash():
    graph = diagram([e for i in range(1500) for e in ((i, i + 1, 1), (i + 1, i, 1))], [1500])
    with pytest.raises(rpgt.ModelError, match="elimination"):
        rpgt.solve(graph, "paths")
    assert rpgt.solve(graph).mtsf == close(1500 * 1501 / 2)


def test_paths_between_named_states():
    graph = diagram([("ab", "a", 1), ("ab", "b", 1), ("a", "b", 1), ("b", "ab", 1)])
    assert [path.states for path in rpgt.paths(graph, "ab", "b")] == [("ab", "a", "b"), ("ab", "b")]
    with pytest.raises(rpgt.ModelError, match="unknown state 'ba'"):
        rpgt.paths(graph, "ab", "ba")


@pytest.mark.slow
def test_output_does_not_depend_on_the_hash_seed():
    code = (
        "import rpgt, networkx as nx;"
        "g = nx.relabel_nodes(rpgt.example('inspection_replacement').graph, 's{}'.format);"
        "g.graph['initial'] = 's0';"
        "print(rpgt.circuits(g, 's1'), rpgt.rank_base_states(g), rpgt.solve(g).to_dict(), "
        "rpgt.derive(g))"
    )
    first, second = (python("-c", code, env={"PYTHONHASHSEED": seed}).stdout for seed in "12")
    assert first == second != ""


def test_results_print_as_text_html_and_latex():
    graph = diagram([("<b>&", "x_1", 1), ("x_1", "<b>&", 3)], ["x_1"])
    for result in (
        rpgt.solve(graph),
        rpgt.kernel(graph),
        rpgt.circuits(graph, "x_1"),
        rpgt.paths(graph, "x_1", "<b>&"),
        rpgt.rank_base_states(graph),
        rpgt.path_factors(graph),
    ):
        assert "<b>&" in str(result)
        assert "&lt;b&gt;&amp;" in result._repr_html_()
        assert "<b>" not in result._repr_html_()
        assert r"x\_1" in result.to_latex()


def test_unknown_names(series):
    with pytest.raises(rpgt.ModelError, match="Did you mean 'paths'"):
        rpgt.solve(series, "path")
    with pytest.raises(AttributeError, match="Did you mean 'mtsf'"):
        _ = rpgt.solve(series).mttf
