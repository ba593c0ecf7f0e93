import io
import itertools
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from families import cold_standby, diagram, stiff
from support import any_classes, close, each_example

import rpgt
from rpgt.studies import sweeps


def assert_equals_solve(system, values, relative=1e-11):
    system = rpgt.System(system)
    result = rpgt.sweep(system, values)
    for index in itertools.product(*(range(len(each)) for each in values.values())):
        point = {name: values[name][i] for name, i in zip(values, index, strict=True)}
        expected = rpgt.solve(system.replace(point)).to_dict()
        assert {name: result[name][index] for name in result} == close(expected, relative), point


@any_classes
@each_example
def test_every_parameter_of_every_example(name):
    system = rpgt.example(name)
    for parameter, value in system.parameters.items():
        if not isinstance(value, str):
            assert_equals_solve(system, {parameter: [value / 2, 0, value, 1.5 * value]})


@any_classes
def test_zeros_in_several_parameters(series):
    assert_equals_solve(series, {"λ": [0, 0.1], "λ2": [0.1, 0], "ω": [1, 0, 2]})


@pytest.mark.parametrize(
    "law",
    [
        "weibull(a, b)",
        "lognormal(b, a)",
        "gamma(a, b)",
        "uniform(a, a + b)",
        "deterministic(a*b)",
        "inverse_gaussian(a, b)",
        "rayleigh(a)",
        "lindley(a)",
        "hypoexponential([a, b])",
        "hyperexponential([a/3, 1 - a/3], [b, 2])",
        "scipy.weibull_min(c=a, loc=b)",
    ],
)
@pytest.mark.parametrize("units", [2, 3])
def test_arguments_of_laws(law, units):
    graph = cold_standby(units, "λ", law, parameters={"a": 1, "b": 1, "λ": 0.3})
    assert_equals_solve(graph, {"a": [0.6, 2], "b": [0.5, 3]}, 1e-9)
    assert_equals_solve(graph, {"a": [0.6, 2], "λ": [0.01, 3]}, 1e-9)


def test_a_race_whose_winner_changes():
    edges = [
        (0, 1, {"clock": "a"}),
        (0, 2, {"clock": "b"}),
        (0, 2, {"clock": "c"}),
        (1, 0, 1),
        (2, 0, 3),
    ]
    laws = {"a": "deterministic(T)", "b": "deterministic(1)", "c": "weibull(2, 1)"}
    assert_equals_solve(
        diagram(edges, [1], clocks=laws, parameters={"T": 2}), {"T": [0.3, 0.9, 1.5]}
    )


def test_overlapping_phases_of_changing_number():
    system = rpgt.example("correlated_with_rest")
    system = system.replace({"k": 2}, {"life": "erlang(k, λ)", "repair": "weibull(2, 0.2)"})
    assert_equals_solve(system, {"k": [1, 2, 3], "λ": [1, 4]})


def test_points_beyond_the_range_of_floats():
    graph = stiff(30, 2, 1)
    for source, target, keys in graph.edges(data=True):
        keys["rate"] = "λ" if target > source else 1
    graph.graph["parameters"] = {"λ": 1}
    assert_equals_solve(graph, {"λ": [1e-15, 0.5, 1e15]})


def test_rounding_makes_no_transition():
    graph = diagram([(0, 1, "1 - a - b"), (1, 0, 1)], [1], parameters={"a": 0.1, "b": 0.3})
    assert rpgt.sweep(graph, {"a": [0.7, 0.2]}).mtsf == close([np.inf, 2])


def test_a_profit_with_no_value_is_an_error_as_in_solve():
    graph = diagram([(0, 1, 1), (1, 0, 1)], parameters={"x": 1}, profit="1/x")
    with pytest.raises(rpgt.ModelError, match=r"divides by zero \(at x = 0\)"):
        rpgt.sweep(graph, {"x": [0, 1]})


def test_chunks_line_up(series, monkeypatch):
    monkeypatch.setattr(sweeps, "chunk_size", lambda model: 7)
    assert_equals_solve(series, {"λ": [0.1, 0.2], "α": [1, 2, 3], "ω": [1, 2, 3, 4, 5]})


def test_working_memory_is_flat(series):
    def beyond_result(count):
        values = {"λ": np.linspace(0.01, 0.1, count // 100), "α": np.linspace(0.5, 1, 100)}
        tracemalloc.start()
        result = rpgt.sweep(series, values)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return peak - sum(array.nbytes for array in result.values())

    assert beyond_result(1_000_000) < 1.1 * beyond_result(100_000)


def test_tables(series, tmp_path):
    result = rpgt.sweep(series, {"λ₁": [0.1, 0.2], "α": [1, 2]}, grid=False)
    assert result.mtsf[1] == close(rpgt.solve(series.replace({"λ1": 0.2, "α": 2})).mtsf)
    frame = result.to_pandas()
    assert list(frame)[:3] == ["λ1", "α", "mtsf"]
    pd.testing.assert_frame_equal(pd.read_csv(io.StringIO(result.to_csv())), frame)
    result.save(tmp_path / "sweep.xlsx")
    assert rpgt.audit(series, tmp_path / "sweep.xlsx").ok


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        ({"λ": [0.1, -0.2]}, r"not -0.2 \(at λ = -0.2\)"),
        ({"λ9": [1]}, "Did you mean"),
        ({"λ": []}, "one or more"),
        ({"λ": [np.nan]}, "finite"),
        ({}, "at least one"),
        ({"λ": range(10**12)}, "limit"),
        (dict.fromkeys("λαβ", range(1, 1000)), "limit"),
    ],
)
def test_bad_sweeps(series, values, cause):
    with pytest.raises(rpgt.ModelError, match=cause):
        rpgt.sweep(series, values)
