"""What holds for every public call: its errors, and that its result goes through a process pool."""

import pickle

import networkx as nx
import numpy as np
import pytest
import scipy.stats
from families import cold_standby, diagram, one_unit, pools, stiff
from support import close

import rpgt


@pytest.mark.parametrize(
    "call",
    [
        lambda s: rpgt.optimize(s, "profit", {"λ": (0.1, 1)}, seed="a"),
        lambda s: rpgt.break_even(s, "λ", (0.1, 1), level=None),
        lambda s: rpgt.sensitivity(s, 3),
        lambda s: rpgt.simulate(s, precision="high"),
        lambda s: s.replace([1]),
        lambda s: rpgt.load("no such file.yaml"),
    ],
)
def test_only_a_model_error_leaves(series, call):
    with pytest.raises(rpgt.ModelError) as caught:
        call(series)
    assert str(pickle.loads(pickle.dumps(caught.value))) == str(caught.value)


def test_a_missing_file_is_still_an_os_error():
    with pytest.raises(FileNotFoundError) as caught:
        rpgt.load("absent.yaml")
    assert caught.value.filename == "absent.yaml"


@pytest.mark.parametrize(
    "call",
    [
        lambda s: rpgt.solve(rpgt.System.from_matrix(*pools(12))),
        lambda s: rpgt.closed_form(one_unit(1, "weibull(k, 1)", parameters={"k": 2})),
        lambda s: rpgt.closed_form(cold_standby(2, 1, "weibull(2, 1)"), measures="mtsf"),
        lambda s: rpgt.compare(s, s.replace({"α": 1}), "λ", (0.01, 1)),
        lambda s: rpgt.circuits(s, 0),
        lambda s: rpgt.paths(s, 0, 4),
        lambda s: rpgt.sweep(s, {"λ": [1, 2]}),
        lambda s: rpgt.transient(s, [1]),
        lambda s: rpgt.sensitivity(s, "mtsf", ["λ"]),
        lambda s: rpgt.simulate(s, 1, replications=300),
        lambda s: rpgt.audit(s, "mtsf = 1"),
        rpgt.solve,
        rpgt.kernel,
        rpgt.derive,
        rpgt.rank_base_states,
        rpgt.cross_validate,
    ],
)
def test_results_pickle(series, call):
    result = call(series)
    assert str(pickle.loads(pickle.dumps(result))) == str(result)


@pytest.mark.skipif(not hasattr(scipy.stats, "make_distribution"), reason="needs SciPy 1.15")
def test_a_made_distribution_pickles():
    system = rpgt.System(one_unit(1, scipy.stats.make_distribution(scipy.stats.gamma)(a=3)))
    copied = pickle.loads(pickle.dumps(system))
    assert (copied, rpgt.solve(copied).availability) == (system, close(0.25))


def test_a_printed_result_says_why():
    assert "State 1 is never left" in str(rpgt.solve(diagram([(0, 1, 1)], [1])))
    idle = one_unit(profit="availability - busy")
    nx.set_node_attributes(idle, False, "busy")
    assert "no state is busy" in str(rpgt.solve(idle))


def test_a_share_is_at_most_one():
    for rate in np.geomspace(1e-9, 1e-5, 40):
        assert 0 < rpgt.solve(stiff(6, 6, rate)).availability <= 1


def test_greek_names_in_latin_letters(series):
    assert series.replace({"alpha": 1, "lambda1": 2}) == series.replace({"α": 1, "λ1": 2})
    both = rpgt.System(diagram([(0, 1, "α"), (1, 0, "alpha")], parameters={"α": 1, "alpha": 2}))
    assert dict(both.replace({"alpha": 3}).parameters) == {"α": 1, "alpha": 3}
