"""A replayed recording gives what `solve` does, or hands the block back to the engine."""

import numpy as np
import pytest
from families import cold_standby, diagram
from support import any_classes, close, each_example

import rpgt
from rpgt.numerics.recording import Replay
from rpgt.studies import points

BLOCK = 4


@pytest.fixture
def replays(monkeypatch):
    """Whether each block was replayed. Blocks are tiny, so that a short sweep counts as long."""
    outcomes, call = [], Replay.__call__

    def noted(*arguments):
        outcomes.append(call(*arguments))
        return outcomes[-1]

    monkeypatch.setattr(points, "_CHUNK_OF_RATES", BLOCK)
    monkeypatch.setattr(Replay, "__call__", noted)
    return outcomes


def assert_equals_solve(system, name, values):
    system = rpgt.System(system)
    result = rpgt.sweep(system, {name: values})
    for index, value in enumerate(values):
        expected = rpgt.solve(system.replace({name: value})).to_dict()
        assert {each: result[each][index] for each in result} == close(expected, 1e-11), value


@any_classes
@each_example
def test_every_parameter_of_every_example(name, replays):
    system = rpgt.example(name)
    for parameter, value in system.parameters.items():
        if not isinstance(value, str):
            assert_equals_solve(system, parameter, value * np.linspace(0.5, 1, 10))


def test_only_a_block_with_a_rate_of_zero_goes_back(series, replays):
    assert_equals_solve(series, "λ", [1, 2, 3, 4, 5, 0, 6, 7, 8, 9])
    assert replays == [True, False, True]


def test_a_block_that_passes_the_range_of_a_float_goes_back(replays):
    graph = cold_standby(40, "λ", "exponential(1)", parameters={"λ": 1})
    assert_equals_solve(graph, "λ", [0.1, 0.2, 0.3, 0.4, 1, 2, 1e12, 3, 1e-3])
    assert replays == [True, False, True]


def test_functions_complements_and_measures_that_are_inputs_or_twins(replays):
    edges = [(0, 1, "sqrt(λ)*p"), (0, 2, "(1 - p - 0.3)*exp(-λ)"), (1, 0, "gamma(1 + p)^2")]
    graph = diagram(
        [*edges, (2, 0, "1/p")],
        [1, 2],
        parameters={"λ": 1e-5, "p": 0.5},
        measures={"same": "availability", "given": "p", "fixed": "λ"},
    )
    assert_equals_solve(graph, "p", [0.1, 0.2, 0.3, 0.4, 0.5, 0.7, 0.6, 0.65, 0.01])
    assert replays == [True, False, True]


def test_no_share_passes_one(replays):
    graph = cold_standby(8, "λ", "exponential(1)", parameters={"λ": 1})
    result = rpgt.sweep(graph, {"λ": np.geomspace(1e-6, 1e-3, 200)})
    assert all(replays) and result.availability.max() == 1


def test_bad_values_and_warnings_are_those_of_a_short_sweep(series, replays):
    with pytest.raises(rpgt.ModelError, match=r"not negative, not -1 \(at λ = -1\)"):
        rpgt.sweep(series, {"λ": [*range(1, 20), -1]})
    graph = diagram([(0, 1, "λ"), (0, 2, 1)], [1], parameters={"λ": 1})
    with pytest.warns(rpgt.ModelWarning, match="2 closed classes"):
        result = rpgt.sweep(graph, {"λ": range(1, 20)})
    assert all(replays) and list(result.availability) == close(1 / np.arange(2, 21))
