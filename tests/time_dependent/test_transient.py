import math

import mpmath
import numpy as np
import pytest
from families import cold_standby, diagram, one_unit, priority, stiff
from scipy import integrate, linalg, stats
from support import EXPECTED, close, each_entry, system_of

import rpgt


def near(expected, tolerance=1e-6):
    return pytest.approx(expected, abs=tolerance, rel=0)


def test_one_unit():
    t = np.array([0, 1e-12, 0.3, 5, 1e9])
    course = rpgt.transient(one_unit(profit="10*availability - 2*busy - visits - 1"), t)
    down = -np.expm1(-4 * t) / 4
    downtime = np.array(
        [float(mpmath.mpf(x) / 4 + mpmath.expm1(-4 * mpmath.mpf(x)) / 16) for x in t[2:]]
    )
    assert course.reliability == close(np.exp(-t))
    assert course.unreliability == close(-np.expm1(-t))
    assert course.unavailability == close(down)
    assert course.busy == close(down)
    assert course.downtime == close([0, 5e-25, *downtime], 1e-10)
    assert course.uptime + course.downtime == close(t)
    assert course.idle_time == close(course.visits)
    assert course.interval_availability == close([1, *(course.uptime[1:] / t[1:])])
    assert course.profit == close(9 * course.uptime - 2 * course.busy_time - t)


def test_the_small_chance_of_failure_of_a_reliable_system():
    times = [1e-3, 1, 1e4, 1e9]
    course = rpgt.transient(stiff(4, 3, 1e-7), times)
    with mpmath.workdps(80):
        a, b, c = (k * mpmath.mpf("1e-7") for k in (4, 3, 2))
        generator = mpmath.matrix(
            [[-a, a, 0, 0], [1, -1 - b, b, 0], [0, 1, -1 - c, c], [0, 0, 0, 0]]
        )
        expected = [float(mpmath.expm(generator * t)[0, 3]) for t in times]
    assert course.unreliability == close(expected, 1e-11)


def fixed_repair_availability(t, rate=1.0, delay=1.0):
    """Up after exactly k repairs: k failures in the t − k·delay of working time."""
    return sum(stats.poisson.pmf(k, rate * (t - k * delay)) for k in range(int(t / delay) + 1))


def test_kinks_of_a_fixed_repair():
    times = [0, 1e-7, 0.5, 1 - 1e-7, 1, 1 + 1e-9, 1 + 1e-4, 1.01, 2, 2 + 1e-6, math.pi, 25.3]
    course = rpgt.transient(one_unit(1, "deterministic(1)"), times)
    expected = np.array([fixed_repair_availability(t) for t in times])
    assert course.availability == near(expected)
    assert np.all(np.abs(course.availability - expected) <= course.errors["availability"] + 2e-8)
    uptime = [sum(stats.gamma.cdf(t - k, k + 1) for k in range(int(t) + 1)) for t in times]
    assert course.uptime == near(uptime)
    assert course.visits == near(uptime)


def test_jumps_of_fixed_delays():
    times = [0.2, 0.3 - 1e-9, 0.3, 0.3 + 1e-9, 0.4, 0.7, 0.8, 40.3, 40.4]
    course = rpgt.transient(one_unit("deterministic(0.3)", "deterministic(0.1)"), times)
    assert course.availability == near([1, 1, 0, 0, 1, 0, 1, 0, 1])
    assert course.reliability == near([1, 1, 0, 0, 0, 0, 0, 0, 0])
    assert course.visits == near([0, 0, 1, 1, 1, 2, 2, 101, 101])


@pytest.mark.slow
@pytest.mark.parametrize(
    "shape", [pytest.param(0.5, marks=pytest.mark.filterwarnings("ignore:the estimated")), 0.6, 2]
)
def test_just_after_a_delay_with_a_weibull_life(shape):
    def expected(t):
        def second_life(u):
            return math.exp(-(max(t - 1 - life.ppf(u), 0) ** shape))

        return life.sf(t) + integrate.quad(second_life, 0, life.cdf(t - 1), epsabs=1e-10)[0]

    life, times = stats.weibull_min(shape), [1e-8, 0.4, 1, 1 + 1e-9, 1 + 1e-6, 1 + 1e-3, 1.7]
    course = rpgt.transient(one_unit(f"weibull({shape}, 1)", "deterministic(1)"), times)
    assert course.availability == near([expected(t) for t in times])


def test_age_replacement_jumps():
    edges = [(0, 1, {"clock": "life"}), (0, 2, {"clock": "age"}), (2, 0, {"clock": "swap"})]
    laws = {"life": "weibull(2, 3)", "age": "deterministic(2)", "swap": "deterministic(0.5)"}
    course = rpgt.transient(diagram(edges, [1, 2], clocks=laws), [2 - 1e-9, 2, 2.5, 3.5])
    assert course.availability == near([math.exp(-4 / 9), 0, math.exp(-4 / 9), math.exp(-5 / 9)])


def test_delays_with_no_common_measure():
    edges = [(0, 1, 1), (1, 2, {"clock": "a"}), (2, 0, {"clock": "b"})]
    graph = diagram(edges, [1, 2], clocks={"a": "deterministic(1)", "b": "deterministic(sqrt(2))"})
    delay = 1 + math.sqrt(2)
    times = [1, 2, delay + 0.01, 7]
    assert rpgt.transient(graph, times).availability == near(
        [fixed_repair_availability(t, 1, delay) for t in times]
    )


def test_the_renewal_solver_matches_phases():
    times = [0.1, 1, 7.7, 300, 1e5]
    general, markov = (
        rpgt.transient(cold_standby(3, 0.2, law), times)
        for law in ("scipy.gamma(a=2, scale=0.5)", "erlang(2, 2)")
    )
    for name in general:
        assert general[name] == near(markov[name], 1.5e-6), name


def test_the_waves_of_a_punctual_cycle_are_not_smoothed_away():
    times = np.array([200.5, 201.5])
    course = rpgt.transient(one_unit("gamma(10000.5, 10000.5)", "deterministic(1)"), times)
    life, k = 10000.5, np.arange(90, 110)
    expected = [
        (
            stats.gamma.cdf(life * (t - k), life * k)
            - stats.gamma.cdf(life * (t - k), life * (k + 1))
        ).sum()
        for t in times
    ]
    assert course.availability == near(expected)


def test_a_reliable_system_over_its_whole_life():
    system = rpgt.System(cold_standby(2, 1e-3, "deterministic(1)"))
    mtsf = 1000 + 1000 / -math.expm1(-1e-3)
    # Its failure is the end of a geometric number of cycles, so nearly exponential.
    assert rpgt.transient(system, [mtsf]).reliability == near([math.exp(-1)])


def test_a_missed_tolerance_is_a_warning(monkeypatch):
    monkeypatch.setattr("rpgt.time_dependent.renewal.method._MOST_CELLS", 2**12)  # less patience
    with pytest.warns(rpgt.AccuracyWarning, match="estimated error"):
        course = rpgt.transient(one_unit("weibull(0.15, 1)", "deterministic(1)"), [1 + 1e-9])
    assert course.errors["availability"][0] > 1e-6


def test_against_a_plain_simulation():
    random, count, t = np.random.default_rng(0), 200_000, 4.2
    system = rpgt.System(one_unit("lognormal(0, 0.8)", "uniform(0.5, 2)"))
    lives, repairs = random.lognormal(0, 0.8, (count, 9)), random.uniform(0.5, 2, (count, 9))
    ends = np.cumsum(lives + repairs, axis=1)
    course = rpgt.transient(system, [t])
    assert course.availability[0] == near(
        1 - ((ends - repairs <= t) & (t < ends)).sum() / count, 4e-3
    )
    assert course.visits[0] == near((ends - repairs <= t).sum() / count, 6e-3)


@each_entry
def test_limits(entry):
    system, expected = system_of(entry), entry["expected"]
    late = rpgt.transient(system, [1e5, 2e5])
    assert late.availability == near([expected["availability"]] * 2)
    assert np.diff(late.profit)[0] / 1e5 == close(expected["profit"], 1e-8)
    if system.time == "discrete":
        area = rpgt.transient(system, range(4000)).reliability.sum()
    else:
        times = np.linspace(0, 22 * expected["mtsf"], 1201)
        area = integrate.simpson(rpgt.transient(system, times).reliability, x=times)
    assert area == close(expected["mtsf"], 1e-5)


def test_discrete_time():
    graph = diagram([(0, 1, {"prob": 0.1}), (1, 0, {"prob": 0.5})], [1], time="discrete")
    course = rpgt.transient(graph, [2, 0, 1, 10**12])
    assert course.availability == close([0.86, 1, 0.9, 5 / 6])
    assert course.uptime[:3] == close([1.9, 0, 1])
    assert course.visits[:3] == close([0.19, 0, 0.1])
    with pytest.raises(rpgt.ModelError, match="whole numbers"):
        rpgt.transient(graph, [0.5])


def test_exclusive_sojourns_have_the_same_limits():
    system = system_of(EXPECTED[-1]).replace(sojourn="exclusive")
    course, solution = rpgt.transient(system, range(4000)), rpgt.solve(system)
    assert (course.reliability.sum(), course.availability[-1]) == close(
        (solution.mtsf, solution.availability), 1e-10
    )
    assert course.visits[-1] - course.visits[-2] == close(solution.visits, 1e-9)


def test_a_matrix_too_large_for_squaring():
    rates, up = priority(10)
    generator = rates.toarray() - np.diag(rates.sum(axis=1))
    course = rpgt.transient(rpgt.System.from_matrix(rates, up), [0, 30])
    assert course.unavailability == close([0, linalg.expm(30 * generator)[0, -1]], 1e-9)
    with pytest.raises(rpgt.ModelError, match="shorter times"):
        rpgt.transient(rpgt.System.from_matrix(rates, up), [1e9])


@pytest.mark.parametrize("times", [[-1], [], [math.nan], "soon"])
def test_bad_times(series, times):
    with pytest.raises(rpgt.ModelError, match="times"):
        rpgt.transient(series, times)
