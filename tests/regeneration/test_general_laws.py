import math
from fractions import Fraction

import mpmath
import pytest
from families import cold_standby, diagram, one_unit
from scipy import integrate
from support import any_linear, close, each_method

import rpgt


def clock(name, **keys):
    return {"clock": name, **keys}


def fixed_repair_standby(units, load):
    """The M/D/1 queue with limited room, by its own recursion in long floats."""
    with mpmath.workdps(120):
        load = mpmath.mpf(load)
        arrivals = [mpmath.exp(-load) * load**k / mpmath.factorial(k) for k in range(units)]
        left = [mpmath.mpf(1)]
        for j in range(units - 1):
            known = left[0] * arrivals[j] + sum(
                left[i] * arrivals[j - i + 1] for i in range(1, j + 1)
            )
            left.append((left[j] - known) / arrivals[0])
        return float(1 - 1 / (left[0] / sum(left) + load))


@any_linear
@pytest.mark.parametrize("method", ["auto", "elimination", "linear"])
def test_a_standby_of_100_units(method):
    expected = fixed_repair_standby(100, "0.8")
    assert 1e-21 < expected < 1e-19
    solution = rpgt.solve(cold_standby(100, 0.8, "deterministic(1)"), method)
    assert solution.unavailability == close(expected, 1e-10)


@any_linear
@each_method
def test_a_reliable_standby(method):
    solution = rpgt.solve(cold_standby(7, 0.001, "deterministic(1)"), method)
    assert solution.unavailability == close(fixed_repair_standby(7, "0.001"), 1e-10)


def test_far_states_keep_their_digits_under_quadrature():
    graph = cold_standby(30, 0.05, "erlang(2, 2)")
    exact = rpgt.solve(graph, exact=True)
    assert exact.unavailability < 1e-35
    assert rpgt.solve(graph).to_dict() == close(exact.to_dict(), 1e-10)


@pytest.mark.parametrize("law", ["deterministic(1)", "weibull(0.5, 0.5)", "lognormal(-2, 2)"])
@pytest.mark.parametrize("fast", [1, 10**6, 10**12])
def test_a_cycle_under_a_running_clock(law, fast):
    edges = [(0, 1, 1), (1, 2, fast), (2, 1, 3 * fast), (1, 0, clock("g")), (2, 0, clock("g"))]
    system = rpgt.System(diagram(edges, [2], clocks={"g": law}))
    # In state 2 at time t with chance (1 − exp(−4·fast·t))/4; the clock's mean is 1.
    down = (1 - system.law("g").complement(4 * fast) / (4 * fast)) / 4
    solution = rpgt.solve(system)
    assert solution.unavailability == close(down / 2, 1e-11)
    fails = system.law("g").complement(fast)
    assert solution.mtsf == close((1 + fails / fast) / fails, 1e-11)
    assert rpgt.kernel(system).states == (0, 1)
    with pytest.raises(rpgt.ModelError, match="not regenerative"):
        rpgt.circuits(system, 2)


@each_method
def test_restart_and_branches(method):
    edges = [
        (0, 0, {"rate": 2, "restart": True}),
        (0, 1, clock("g", prob=0.25)),
        (0, 0, clock("g", prob=0.75)),
        (1, 0, 1),
    ]
    graph = diagram(edges, [1], clocks={"g": "deterministic(1)"})
    assert rpgt.solve(graph, method).mtsf == close(4 * math.expm1(2) / 2)


@each_method
def test_age_replacement(method):
    edges = [
        (0, "broken", clock("life")),
        (0, "renewed", clock("age")),
        ("broken", 0, 1),
        ("renewed", 0, 5),
    ]
    graph = diagram(
        edges, ["broken", "renewed"], clocks={"life": "weibull(2.5, 3)", "age": "deterministic(2)"}
    )
    graph.nodes["renewed"]["failed"] = False
    fails = -math.expm1(-((2 / 3) ** 2.5))
    up = integrate.quad(lambda t: math.exp(-((t / 3) ** 2.5)), 0, 2, epsabs=0, epsrel=1e-13)[0]
    solution = rpgt.solve(graph, method)
    assert solution.availability == close(up / (up + fails + (1 - fails) / 5))
    assert solution.mtsf == close((up + (1 - fails) / 5) / fails)


def race(first, second):
    edges = [(0, 1, clock("a")), (0, 2, clock("b")), (1, 0, 1), (2, 0, 1)]
    return diagram(edges, [1], clocks={"a": first, "b": second})


@pytest.mark.parametrize(
    ("first", "second", "chance"),
    [
        ("weibull(0.4, 1)", "weibull(0.4, 32)", 0.8),
        ("uniform(0, 2)", "uniform(1, 3)", 7 / 8),
        ("lognormal(0, 3)", "lognormal(5, 4)", float(mpmath.ncdf(1))),
        ("deterministic(1)", "deterministic(2)", 1),
        ("uniform(2, 3)", "deterministic(1)", 0),
        ("erlang(2, 1)", "lindley(1)", 3 / 8),
        ("gamma(1e6, 1e6)", "gamma(1e6, 1e6)", 0.5),
    ],
)
def test_races(first, second, chance):
    assert rpgt.kernel(race(first, second)).p(0, 1) == close(chance, 1e-10)


@pytest.mark.parametrize(
    "time_to_fail",
    [
        lambda graph: rpgt.solve(graph).mtsf,
        lambda graph: rpgt.simulate(graph, 1, replications=200).mtsf.value,
        lambda graph: rpgt.transient(graph, [0.3]).uptime[0],
        lambda graph: rpgt.time_to_failure(graph).quantile(0.99),
    ],
)
@pytest.mark.parametrize("second", ["3/10", "0.3 - 1e-16"])
def test_a_tie_goes_to_the_first_clock(time_to_fail, second):
    with pytest.warns(rpgt.ModelWarning, match="state 0: the clocks a and b end at the same"):
        assert time_to_fail(race("deterministic(0.3)", f"deterministic({second})")) == close(
            0.3, 1e-9
        )


def two_units(first, second):
    """Each has its own life or repair running whatever the other does, so they are independent."""
    edges = []
    for other in "ud":
        edges += [(f"u{other}", f"d{other}", 1), (f"d{other}", f"u{other}", clock("a"))]
        edges += [(f"{other}u", f"{other}d", 2), (f"{other}d", f"{other}u", clock("b"))]
    return diagram(edges, ["dd"], clocks={"a": first, "b": second})


@each_method
@pytest.mark.parametrize(
    "first", ["erlang(2, 4)", "hypoexponential([3, 6])", "hyperexponential([1/3, 2/3], [1, 4])"]
)
def test_overlapping_clocks_are_expanded(method, first):
    assert rpgt.solve(two_units(first, "weibull(0.5, 0.5)"), method).unavailability == close(
        1 / 3 * 2 / 3, 1e-10
    )


def test_expansion_is_exact_and_may_start_at_random():
    graph = two_units("hyperexponential([1/3, 2/3], [1, 4])", "erlang(2, 2)")
    graph.graph["initial"] = "du"
    assert rpgt.solve(graph, exact=True).unavailability == Fraction(2, 9)
    assert rpgt.cross_validate(graph, simulation=True).ok


def test_overlapping_general_clocks_are_solved_and_simulated():
    graph = two_units("uniform(0, 1)", "weibull(2, 1)")
    down = 2 * math.gamma(1.5)
    assert rpgt.solve(graph).unavailability == close(down / (1 + down) / 3, 1e-8)
    assert down / (1 + down) / 3 in rpgt.simulate(graph, seed=1).unavailability


def test_exact_work_needs_a_rational_kernel():
    assert rpgt.solve(one_unit(repair="uniform(0, 1)"), exact=True).availability == Fraction(2, 3)
    with pytest.raises(rpgt.ModelError, match="exact=False"):
        rpgt.solve(cold_standby(2, 1, "deterministic(1)"), exact=True)
    with pytest.raises(rpgt.ModelError, match="closed_form"):
        rpgt.solve(one_unit(repair="general"))
