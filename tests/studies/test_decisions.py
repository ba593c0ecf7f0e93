import math

import numpy as np
import pytest
from families import cold_standby, diagram, one_unit
from scipy import integrate, optimize
from support import close, each_example, point_of

import rpgt


def assert_matches_the_formulas(system):
    system = rpgt.System(system)
    result, formulas = rpgt.sensitivity(system), rpgt.closed_form(system)
    point = point_of(system)
    assert not result.omitted
    for measure in ("mtsf", "availability", "unavailability", "mean_down_time"):
        for symbol, value in point.items():
            slope = formulas[measure].diff(symbol).xreplace(point).evalf(40)
            elasticity = slope * value / formulas[measure].xreplace(point).evalf(40)
            assert result[measure][symbol.name] == close((float(slope), float(elasticity)), 1e-7)
        sizes = [abs(effect.elasticity) for effect in result[measure].values()]
        assert sizes == sorted(sizes, reverse=True)


@pytest.mark.slow
@each_example
def test_sensitivities_of_the_examples(name):
    assert_matches_the_formulas(rpgt.example(name))


@pytest.mark.parametrize("law", ["exponential(1/d)", "deterministic(d)", "gamma(k, k/d)"])
def test_sensitivities_of_a_tiny_measure(law):
    graph = cold_standby(3, "λ", law, parameters={"λ": 1e-5, "d": 1, "k": 2.5})
    assert rpgt.solve(graph).unavailability < 2e-15
    assert_matches_the_formulas(graph)


def test_sensitivity_at_the_edge_of_a_range():
    graph = diagram([(0, 1, "λ"), (1, 0, 2)], [1], parameters={"λ": 0})
    result = rpgt.sensitivity(graph)
    assert result["unavailability"]["λ"] == (close(0.5), None)
    assert result.omitted["mtsf", "λ"] == "the measure is infinite"
    erlang = rpgt.sensitivity(one_unit(1, "erlang(k, 2)", parameters={"k": 2}))
    assert ("availability", "k") in erlang.omitted


@pytest.mark.parametrize(
    ("sojourn", "b", "roots"),
    [
        ("exclusive", 0.005, [0.04976, 0.06949, 0.08912]),
        ("exclusive", 0.010, [0.04557, 0.06358, 0.08147]),
        ("inclusive", 0.005, [0.05000, 0.07000, 0.09000]),
        ("inclusive", 0.010, [0.04583, 0.06417, 0.08250]),
    ],
)
def test_break_even_table(sojourn, b, roots):
    for p, root in zip((0.05, 0.07, 0.09), roots, strict=True):
        system = rpgt.example("geometric_series").replace({"b": b, "p": p}, sojourn=sojourn)
        assert rpgt.break_even(system, "a", (0, 0.5)) == pytest.approx([root], abs=5e-6)


@pytest.mark.parametrize(
    ("profit", "roots"),
    [
        ("(x - 1)(x - 2.5)(x - 7)", [1, 2.5, 7]),
        ("(x - 3)(x - 3.00001)", [3, 3.00001]),
        ("(x - 3.3)^2", [3.3]),
        ("(x - 1e-8)(x - 1e-6)", [1e-8, 1e-6]),
        ("x(x - 10)", [0, 10]),
        ("1/(x^2 - 2)", []),
        ("availability", []),
    ],
)
def test_all_roots(profit, roots):
    assert rpgt.break_even(one_unit(parameters={"x": 1}, profit=profit), "x", (0, 10)) == close(
        roots, 1e-7
    )


def test_comparison():
    first = diagram([(0, 1, "λ"), (1, 0, 1)], [1], parameters={"λ": 1})
    second = diagram([(0, 1, "λ^2"), (1, 0, 2)], [1], parameters={"λ": 1})
    for measure in ("availability", "unavailability"):
        result = rpgt.compare(first, second, "λ", (0.1, 5), measure)
        assert result.stretches == [(0.1, close(2), 1), (close(2), 5, 0)]
    assert rpgt.compare(first, first, "λ", (0.1, 5), "mtsf").stretches == [(0.1, 5, None)]
    with pytest.raises(rpgt.ModelError, match="no profit"):
        rpgt.compare(first, second, "λ", (0.1, 5))


def test_optimum_with_and_without_a_constraint():
    graph = diagram(
        [(0, 1, 1), (1, 0, "μ")], [1], parameters={"μ": 1}, profit="100*availability - μ"
    )
    best = rpgt.optimize(graph, "profit", {"μ": (0.01, 500)})
    assert (best.parameters["μ"], best.value) == (close(9, 1e-5), close(81))
    bound = rpgt.optimize(graph, "profit", {"μ": (0.01, 500)}, constraints=["availability >= 0.99"])
    assert bound.parameters["μ"] == close(99, 1e-8)
    assert bound.measures["availability"] >= 0.99
    assert rpgt.optimize(graph, "busy", {"μ": (1, 3)}, minimize=True).parameters == {"μ": 3}
    with pytest.raises(rpgt.ModelError, match="no point"):
        rpgt.optimize(graph, "profit", {"μ": (1, 3)}, constraints="availability ≥ 0.99")


@pytest.mark.slow
def test_the_search_is_global_and_seeded():
    hills = "exp(-(x - 2)^2 - (y - 2)^2) + 2exp(-30(x - 8)^2 - 30(y - 7)^2)"
    graph = one_unit(parameters={"x": 1, "y": 1}, profit=hills)
    first, second = (
        rpgt.optimize(graph, "profit", {"x": (0, 10), "y": (0, 10)}, seed=3) for _ in range(2)
    )
    assert first.parameters == second.parameters == close({"x": 8, "y": 7}, 1e-5)


def test_best_age_of_replacement():
    edges = [(0, 1, {"clock": "life"}), (0, 2, {"clock": "age"}), (1, 0, 1), (2, 0, 10)]
    graph = diagram(
        edges,
        [1, 2],
        clocks={"life": "weibull(2, 5)", "age": "deterministic(T)"},
        parameters={"T": 1},
    )

    def down_over_up(age):
        survives = math.exp(-((age / 5) ** 2))
        return (1 - 0.9 * survives) / integrate.quad(lambda t: np.exp(-((t / 5) ** 2)), 0, age)[0]

    expected = optimize.minimize_scalar(down_over_up, (1, 2, 4), tol=1e-10).x
    assert rpgt.optimize(graph, "availability", {"T": (0.5, 10)}).parameters["T"] == close(
        expected, 1e-4
    )
