import math
import sys
import time

import numpy as np
import pytest
from families import REFERENCE, cold_standby, diagram, grid, pools, priority
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from support import ROOT, any_classes, any_reach, close, python

import rpgt
from rpgt.engine.sparse import balancer, ordering
from rpgt.engine.sparse.banded import Band
from rpgt.engine.sparse.certified import GaussSeidel
from rpgt.engine.sparse.loops import compiled
from rpgt.engine.sparse.matrix_solver import solve_matrix
from rpgt.engine.sparse.tree import analyse
from rpgt.model.system import matrix_of

from_matrix = rpgt.System.from_matrix


@pytest.fixture(params=["compiled", "scipy"])
def direct(request, monkeypatch):
    """The name of the direct method, with the compiled loops and without."""
    compiled.load()
    monkeypatch.setattr(compiled, "available", request.param == "compiled")
    monkeypatch.setattr(balancer, "_QUICK", 0)
    return "elimination" if compiled.available else "sparse LU"


@pytest.mark.parametrize(("family", "size"), [(priority, 14), (pools, 300)])
def test_reference_values(direct, family, size):
    solution = rpgt.solve(from_matrix(*family(size)))
    assert (solution.unavailability, solution.mtsf) == close(REFERENCE[family.__name__, size], 1e-9)
    assert solution.method == ("iterative" if family is priority else direct)
    assert np.asarray(solution.probabilities).sum() == close(1)
    assert solution.factors[solution.base_state] == 1
    assert "availability" in str(solution)


def test_with_numba_really_missing():
    code = (
        "import sys; sys.modules['numba'] = sys.modules['pymetis'] = None; "
        "sys.path.append('tests');"
        "import rpgt, families; "
        "print(rpgt.solve(rpgt.System.from_matrix(*families.pools(180))).method)"
    )

    assert python("-c", code, cwd=ROOT).stdout == "sparse LU\n"


@pytest.fixture(scope="module", params=["compiled", "band"])
def way(request):
    compiled.load()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(compiled, "available", request.param == "compiled")
        yield


@any_classes
@any_reach
@given(st.integers(0, 10**6), st.integers(1, 90), st.sampled_from([1, 1.5, 3, 20]))
def test_arrays_agree_with_named_states(way, seed, size, degree):
    random = np.random.default_rng(seed)
    rates = (random.random((size, size)) < degree / size) * 10 ** random.uniform(
        -9, 3, (size, size)
    )
    np.fill_diagonal(rates, 0)
    up, failed, busy, tag = random.random((4, size)) < [[0.8], [0.1], [0.5], [0.5]]
    system = from_matrix(
        rates, up, int(random.integers(size)), failed=failed, busy=busy, tags={"tag": tag}
    )
    found, expected = (
        solve_matrix(matrix_of(system), False, None),
        rpgt.solve(system, "elimination"),
    )
    assert found.to_dict() == close(expected.to_dict())
    assert dict(found.probabilities) == close(expected.probabilities)


def line(rises, falls):
    return sparse.diags_array([rises, falls], offsets=[1, -1]).tocsr()


def shares_of(rises, falls):
    logs = np.append(0, np.cumsum(np.log(rises / falls)))
    return np.exp(logs - logs.max()) / np.exp(logs - logs.max()).sum()


@pytest.mark.parametrize("initial", [0, 2500, 5000])
def test_probabilities_beyond_the_range_of_floats(direct, initial):
    rises, falls = 5000.0 - np.arange(5000), np.arange(1.0, 5001)
    up = np.arange(5001) < 3000
    solution = rpgt.solve(from_matrix(line(rises, falls), up, initial))
    assert solution.unavailability == close(float(shares_of(rises, falls)[~up].sum()), 1e-9)
    assert solution.method == direct
    assert np.isfinite(np.asarray(solution.factors._factors)).all()


@pytest.mark.parametrize("depth", [30, 100, 400])
@pytest.mark.parametrize("initial", [0, -1])
def test_two_wells_far_apart(direct, depth, initial):
    rises = np.repeat([0.1, 10.0, 3.0], [depth, depth, 1])
    size = len(rises) + 1
    up = np.arange(size) < depth
    solution = solve_matrix(
        matrix_of(from_matrix(line(rises, 1 + 0 * rises), up, initial % size, failed=up & False)),
        True,
        None,
    )
    assert solution.availability == close(float(shares_of(rises, 1.0)[up].sum()), 1e-9)


def clusters(units, coupling):
    """Two hypercubes, joined state by state: the second has a quarter of the time."""
    rates, _ = priority(units)
    same = sparse.eye_array(rates.shape[0])
    whole = sparse.block_array([[rates, coupling * same], [3 * coupling * same, rates]])
    return from_matrix(whole, np.arange(whole.shape[0]) < rates.shape[0])


@pytest.mark.parametrize("coupling", [0.1, 1e-7, 1e-15])
def test_weakly_coupled_clusters_are_never_answered_wrongly(direct, coupling, monkeypatch):
    monkeypatch.setattr(ordering, "widest_level", lambda *_: 2000)  # so iteration goes first
    solution = rpgt.solve(clusters(7, coupling))
    assert (solution.unavailability, solution.mtsf) == close((0.25, 1 / coupling), 1e-9)
    rates = matrix_of(clusters(7, coupling)).rates
    if coupling < 0.1:
        with pytest.raises(rpgt.ModelError, match="could not prove"):
            GaussSeidel(rates, rates.T.tocsr(), 1.0).certified()
    else:
        assert solution.method == "iterative"


def test_what_cannot_be_proved_or_eliminated_raises(monkeypatch):
    compiled.load()
    monkeypatch.setattr(balancer, "_memory", lambda: 1000)
    monkeypatch.setattr(balancer, "_PRODUCTS_IN_DECIMALS", 1000)
    monkeypatch.setattr(balancer, "_QUICK", 0)
    monkeypatch.setattr(balancer, "_SLOW", 0)
    with pytest.raises(rpgt.ModelError, match="no method can vouch"):
        rpgt.solve(clusters(8, 1e-13))


def test_iteration_on_a_flat_law_and_on_a_periodic_one():
    states = np.arange(2**15)
    flips = sum(
        sparse.csr_array((np.full(len(states), 1.0 + i), (states, states ^ 1 << i)))
        for i in range(15)
    )
    solution = rpgt.solve(from_matrix(flips, states % 8 > 0))
    assert (solution.method, solution.unavailability) == ("iterative", close(1 / 8, 1e-9))
    ring = matrix_of(from_matrix([[0, 0, 1], [2, 0, 0], [0, 4, 0]], [1, 1, 1])).rates
    weights = GaussSeidel(ring, ring.T.tocsr(), 1.0).certified()
    assert list(weights / weights[0]) == close([1, 0.5, 0.25], 1e-9)


@pytest.mark.parametrize("load", [0.01, 0.5, 0.95])
def test_extrapolated_iteration_on_independent_queues(load):
    one = sparse.diags_array([np.full(7, load), np.ones(7)], offsets=[1, -1])
    rates = sparse.csr_array(sparse.kronsum(sparse.kronsum(one, 3 * one), one / 5))
    weights = GaussSeidel(rates, rates.T.tocsr(), 1.2).certified()
    assert list(weights / weights[0]) == close(load ** np.indices((8, 8, 8)).sum(0).ravel(), 1e-9)


@pytest.mark.parametrize("order", [ordering.by_levels, ordering.by_metis])
def test_orderings_reduce_the_fill(order):
    compiled.load()
    rates = matrix_of(from_matrix(*pools(150))).rates
    links = tuple((each.indptr, each.indices) for each in (rates, rates.T.tocsr()))
    if order is ordering.by_metis and sys.platform == "win32":
        pytest.skip("PyMetis has no wheel for Windows")
    positions = order(ordering.symmetric_pattern(rates))
    banded = rates.shape[0] * 151  # the entries of the factor in the natural order
    assert analyse(links, np.argsort(positions), banded).entries < banded / 4


def test_hubs_and_trees_are_eliminated():
    size = 20_000
    states = np.arange(1, size)
    for parent in (0 * states, (states - 1) // 2):
        tree = sparse.csr_array((np.ones(size - 1), (states, parent)), shape=(size, size))
        solution = rpgt.solve(
            from_matrix(tree + tree.T, np.arange(size) < size // 4), "elimination"
        )
        assert (solution.method, solution.availability) == ("elimination", close(0.25))


@pytest.mark.parametrize(("family", "size"), [(priority, 10), (pools, 70)])
def test_large_named_diagrams(family, size):
    rates, up = family(size)
    entries = rates.tocoo()
    edges = zip(entries.row.tolist(), entries.col.tolist(), entries.data.tolist(), strict=True)
    named, arrays = (
        rpgt.solve(diagram(edges, set(np.flatnonzero(~up)), initial=0)),
        rpgt.solve(from_matrix(rates, up, busy=~up)),
    )
    assert named.to_dict() == close(arrays.to_dict(), 1e-9)


def test_from_matrix_checks_its_input():
    assert (
        rpgt.solve(from_matrix([[-1, 1], [3, -3]], [True, False]), exact=True).availability == 0.75
    )
    assert rpgt.solve(from_matrix([[0]], [True])).mtsf == math.inf
    with pytest.raises(rpgt.ModelError, match=r"(?s)1 → 0.*not -3.*initial.*each of the 2"):
        from_matrix([[0, 1], [-3, 0]], [True], initial=2)
    with pytest.raises(rpgt.ModelError, match="square"):
        from_matrix([[0, 1]], [True])


def test_a_grid_by_scipy_needs_no_long_doubles(monkeypatch):
    expected = rpgt.solve(from_matrix(*pools(200))).to_dict()
    monkeypatch.setattr(compiled, "available", False)
    monkeypatch.delattr(np, "longdouble")
    assert rpgt.solve(from_matrix(*pools(200))).to_dict() == close(expected, 1e-9)


def test_a_cache_that_cannot_be_written(monkeypatch, tmp_path):
    def full(*arguments):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("numba.core.caching.IndexDataCacheFile.save", full)
    monkeypatch.setitem(globals(), "twice", twice)
    monkeypatch.setattr(compiled, "_outer", [twice])
    monkeypatch.setattr(compiled, "_rehearsals", [lambda: twice(1)])
    monkeypatch.setattr(compiled, "_is_loaded", False)
    monkeypatch.setattr(compiled, "available", True)
    assert compiled.load() and twice(21) == 42 and twice.signatures


def twice(number):
    return 2 * number


@pytest.mark.slow
def test_a_new_install_compiles_in_the_background(tmp_path):
    code = (
        "import sys; sys.path.append('tests'); import rpgt, families; "
        "print(rpgt.solve(rpgt.System.from_matrix(*families.pools(300))).method, "
        "'numba' in sys.modules)"
    )
    new = {"NUMBA_CACHE_DIR": str(tmp_path), "RPGT_NO_BACKGROUND": ""}
    assert python("-c", code, cwd=ROOT, env=new).stdout == "sparse LU False\n"
    for _ in range(600):
        if list(tmp_path.glob("*.done")):
            break
        time.sleep(1)
    compiled_once = set(tmp_path.rglob("*.nbc"))
    assert python("-c", code, cwd=ROOT, env=new).stdout == "elimination True\n"
    assert set(tmp_path.rglob("*.nbc")) == compiled_once


def test_a_middling_matrix_waits_for_no_compiler():
    code = (
        "import sys; sys.path.append('tests'); import rpgt, families; "
        "print(rpgt.solve(rpgt.System.from_matrix(*families.pools(40))).method, "
        "'numba' in sys.modules)"
    )
    assert python("-c", code, cwd=ROOT).stdout == "elimination False\n"


@pytest.mark.parametrize("depth", [30, 400])
def test_a_band_knows_no_range(depth):
    rises = np.repeat([0.1, 10.0, 3.0], [depth, depth, 1])
    rates = matrix_of(from_matrix(line(rises, 1 + 0 * rises), np.ones(len(rises) + 1))).rates
    (weights,), expected = Band(rates).weights(rates.data[None]), shares_of(rises, 1.0)
    assert list(weights / weights.sum()) == close(list(expected), 1e-11)


@given(st.integers(0, 10**6), st.integers(2, 60), st.sampled_from([3, 30, 140]))
def test_a_band_is_right_or_gives_up(seed, size, decades):
    random, ring = np.random.default_rng(seed), np.roll(np.eye(size), 1, axis=1)
    links = (ring + (random.random((size, size)) < 1 / size) > 0) & (np.eye(size) == 0)
    rates = sparse.csr_array(links * 10 ** random.uniform(-decades, 0, (size, size)))
    (weights,) = Band(rates).weights(rates.data[None])
    assert decades > 3 or not np.isnan(weights[0])
    if not np.isnan(weights[0]):
        assert list(weights) == pytest.approx(list(balancer._widely(rates)), 1e-12, 1e-290)


@pytest.mark.filterwarnings("ignore:the MTSF is finite")
@pytest.mark.parametrize("size", [60, 400])
@pytest.mark.parametrize("family", ["grid", "row"])
def test_a_sweep_of_a_large_or_stiff_model_is_a_loop_of_solve(family, size):
    row = cold_standby(size, "λ", "exponential(1)", parameters={"λ": 1})
    system, rates = rpgt.System(grid(size) if family == "grid" else row), [1e-9, 1e-4, 0.2, 1, 30]
    result = rpgt.sweep(system, {"λ": rates})
    for index, rate in enumerate(rates):
        expected = rpgt.solve(system.replace({"λ": rate}))
        for name in ("mtsf", "availability", "unavailability", "visits"):
            assert result[name][index] == pytest.approx(expected[name], 1e-9, 1e-270)


def test_the_sensitivity_of_a_large_model_holds_to_that_in_decimals(monkeypatch):
    expected = rpgt.sensitivity(grid(144), parameters=["λ"]).elasticities
    monkeypatch.setattr("rpgt.studies.sensitivities._PRODUCTS_IN_DECIMALS", 0)
    found = rpgt.sensitivity(grid(144), parameters=["λ"]).elasticities
    assert found != expected
    for measure, each in expected.items():
        assert found[measure] == pytest.approx(each, 1e-7, 1e-9)
