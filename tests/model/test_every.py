"""Clocks written with `every`, and clocks that end at the same instant."""

import itertools
import math
import pickle
import warnings

import numpy as np
import pytest
import sympy
from families import channels_under_test as channels
from families import diagram, independent, one_unit
from scipy import integrate
from support import close, refuses, warns

import rpgt

YEAR = 8760


def ages(time, interval, first):
    return np.where(time < first, time, (time - first) % interval)


def mean_over(curve, edges):
    parts = (integrate.fixed_quad(curve, *ends, n=12)[0] for ends in itertools.pairwise(edges))
    return sum(parts) / (edges[-1] - edges[0])


def partial_and_full(**clocks):
    """A monthly test finds some failures, and the yearly one finds all."""
    edges = [("ok", "found", 6e-6), ("ok", "hidden", 4e-6), ("found", "hidden", 4e-6)]
    edges += [("found", "ok", {"clock": "partial"})]
    edges += [(state, "ok", {"clock": "full"}) for state in ("found", "hidden")]
    clocks = {"partial": "every(730)", "full": f"every({YEAR})"} | clocks
    return diagram(edges, ["found", "hidden"], clocks=clocks)


def down_under_both(time):
    return -np.expm1(-6e-6 * (time % 730) - 4e-6 * (time % YEAR))


def test_one_test_needs_no_self_loop():
    x = 1e-4 * 720
    assert rpgt.solve(channels((1e-4, "every(720)"))).unavailability == close(
        1 + math.expm1(-x) / x, 1e-11
    )


@pytest.mark.parametrize("method", ["paths", "elimination", "linear"])
def test_a_monthly_partial_test_beside_a_yearly_one(method):
    solution = rpgt.solve(partial_and_full(), method)
    assert solution.unavailability == close(mean_over(down_under_both, 730 * np.arange(13)), 1e-11)
    assert solution.mtsf == close(1e5, 1e-11)


def test_their_curves():
    times = np.array([0, 1e-6, 729.9, 730, YEAR - 1, YEAR, 3 * YEAR + 800, 1e9 + 0.5])
    curves = rpgt.transient(partial_and_full(), times)
    assert curves.method == "stages"
    assert curves.unavailability == close(down_under_both(times), 1e-9)
    assert curves.reliability[:-1] == close(np.exp(-1e-5 * times[:-1]), 1e-11)
    assert curves.hazard[:-1] == close([1e-5] * 7, 1e-11)
    assert curves.downtime[5] == close(
        YEAR * mean_over(down_under_both, 730 * np.arange(13)), 1e-11
    )


def test_their_simulation():
    system = partial_and_full()
    assert (
        rpgt.solve(system).availability in rpgt.simulate(system, 1, replications=2000).availability
    )
    times = np.array([729, 730, YEAR - 1, YEAR])
    seen = rpgt.simulate(system, 1, times=times, replications=20_000)["unavailability"]
    assert np.all((seen.low <= down_under_both(times)) & (down_under_both(times) <= seen.high))
    assert seen.value[-1] == 0


@pytest.mark.parametrize(
    ("dates", "period"),
    [
        ([(720, 720), (720, 360)], 720),
        ([(720, 240), (1440, 100.3), (2160, 5000)], 4320),
        ([(168, 168), (YEAR, YEAR), (YEAR, 4380)], 7 * YEAR),
        ([(YEAR / 7, math.sqrt(2)), (YEAR, YEAR)], YEAR),
    ],
)
def test_staggered_tests_of_units_in_parallel(dates, period):
    graph = channels(*((1e-5, f"every({t!r}, first={f!r})") for t, f in dates), down=all)

    def down(time):
        return math.prod(-np.expm1(-1e-5 * ages(time, *each)) for each in dates)

    low, high = 5000, 5000 + period
    edges = np.unique(np.clip([f + t * k for t, f in dates for k in range(500)] + [low], low, high))
    assert rpgt.solve(graph).unavailability == close(mean_over(down, edges), 1e-10)
    times = np.array([50, 400.5, 4999, 5001, 99_999])
    assert rpgt.transient(graph, times).unavailability == close(down(times), 1e-9)


def test_a_median_of_a_hundred_million_hours():
    """Both channels must fail within one week, and every week is like the first."""
    graph = channels((6e-6, "every(168)"), (6e-6, "every(168)"), down=all)
    weeks = math.log(0.5) / math.log1p(-(math.expm1(-6e-6 * 168) ** 2))
    assert rpgt.time_to_failure(graph).quantile(0.5) == pytest.approx(168 * weeks, abs=168)


@pytest.mark.slow
def test_a_calendar_beside_a_general_repair():
    """The second unit ignores the tests, so the two multiply."""
    graph = partial_and_full(repair="weibull(2, 9)")
    pairs = [(state, other) for state in graph for other in (0, 1)]
    edges = [((i, k), (j, k), keys) for i, j, keys in graph.edges(data=True) for k in (0, 1)]
    edges += [((i, k), (i, 1 - k), {"clock": "repair"} if k else 1e-3) for i, k in pairs]
    both = diagram(edges, [each for each in pairs if each[0] != "ok" and each[1]], **graph.graph)
    alone = one_unit(1e-3, "weibull(2, 9)")
    expected = rpgt.solve(graph).unavailability * rpgt.solve(alone).unavailability
    assert rpgt.solve(both).unavailability == close(expected, 1e-7)
    times = np.array([700, YEAR - 1, YEAR + 3])
    expected = down_under_both(times) * rpgt.transient(alone, times).unavailability
    assert rpgt.transient(both, times).unavailability == close(expected, 1e-5)


@pytest.mark.parametrize("interval", ["exponential(0.01)", "erlang(3, 0.03)", "uniform(50, 150)"])
@pytest.mark.parametrize("first", ["", ", first=30", ", first=uniform(0, 30)"])
def test_an_interval_that_is_a_law(interval, first):
    """The time since the last test has the density S(a)/mean."""
    graph, law = channels((0.002, f"every({interval}{first})")), rpgt.Law.of(interval)
    assert rpgt.solve(graph).availability == close(law.complement(0.002) / 0.2, 1e-9)
    if first == ", first=30":
        assert rpgt.transient(graph, [29, 30]).availability == close([math.exp(-0.058), 1], 1e-6)


def test_only_a_restart_that_names_it_resets_it():
    def visits(restart, **attributes):
        edges = [
            (0, 0, {"rate": 1, "restart": restart}),
            (0, 0, {"clock": "test", "count": "tests"}),
        ]
        graph = diagram(edges, clocks={"test": "every(2, first=1)"}, **attributes)
        return rpgt.solve(graph)["tests"], rpgt.simulate(graph, 1, replications=500)["tests"]

    for expected, (solved, simulated) in (
        (0.5, visits(True)),
        (0.5, visits(False, race="afresh")),
        (1 / math.expm1(2), visits("test")),
    ):
        assert solved == close(expected, 1e-10)
        assert simulated.value == close(expected, 0.03)


def test_each_clock_of_an_instant_counts_its_move():
    edges = [(0, 0, {"clock": name, "count": ["tests", name + "s"]}) for name in ("month", "year")]
    graph = diagram(edges, clocks={"month": "every(730)", "year": "every(8760)"})
    solution = rpgt.solve(graph, exact=True)
    assert [YEAR * solution[name] for name in ("tests", "months", "years")] == [13, 12, 1]
    assert list(rpgt.transient(graph, [YEAR - 1, YEAR, 10 * YEAR])["tests"]) == close([11, 13, 130])


def fleeting(**clocks):
    """If the trip comes first, the system is down for no time at all."""
    edges = [("up", "down", {"clock": "trip"}), ("down", "up", {"clock": "reset"})]
    return diagram(edges, ["down"], clocks=clocks)


@pytest.mark.filterwarnings("ignore:the simulation saw too few")
@pytest.mark.parametrize("answer", [rpgt.solve, lambda g: rpgt.simulate(g, 1, replications=200)])
def test_the_order_of_the_clocks_decides_and_is_named(answer):
    with warns("trip and reset end at the same instant.*trip fires first"):
        found = answer(fleeting(trip="every(30)", reset="every(10)"))
    values = [getattr(found[name], "value", found[name]) for name in ("mtsf", "unavailability")]
    assert values == pytest.approx([30, 0])
    with warns("reset and trip end at the same instant.*reset fires first"):
        found = answer(fleeting(reset="every(10)", trip="every(30)"))
    assert getattr(found.unavailability, "value", found.unavailability) == close(1 / 3, 0.01)


def test_a_failure_that_takes_no_time_ends_the_reliability():
    with warns("their order changes the result"):
        curves = rpgt.transient(fleeting(trip="every(30)", reset="every(10)"), [29, 30])
    assert (list(curves.reliability), list(curves.availability)) == (close([1, 0]), close([1, 1]))


def common_failure(repair, own=0.0):
    """Both units fail together, and each has its repairman. They may fail alone as well."""
    graph = independent(*[("exponential(1)", repair)] * 2)[0]
    graph.graph["clocks"] |= dict.fromkeys(("l0", "l1"), f"exponential({own})")
    graph.add_edge((0, 0), (1, 1), rate=0.01)
    return graph


def test_two_equal_repairs_after_a_common_failure():
    graph, times = common_failure("deterministic(8)"), [7, 8, 9, 30]
    assert rpgt.solve(graph).unavailability == close(8 / 108, 1e-9)
    alone = rpgt.transient(one_unit(0.01, "deterministic(8)"), times)
    assert rpgt.transient(graph, times).unavailability == close(alone.unavailability, 1e-5)
    assert 8 / 108 in rpgt.simulate(graph, 1, replications=500).unavailability


def test_two_empirical_repairs_that_tie_half_of_the_time():
    """The shorter of the two has the mean 5, and the longer 7."""
    graph = common_failure("empirical([4, 8])")
    assert rpgt.solve(graph).unavailability == close(5 / 107, 1e-9)
    assert rpgt.transient(graph, [500]).unavailability == close([5 / 107], 1e-4)


@pytest.mark.slow
def test_equal_repairs_that_also_start_apart():
    graph = common_failure("deterministic(8)", own=0.02)
    solution = rpgt.solve(graph)
    assert solution.unavailability in rpgt.simulate(graph, 1, precision=0.01).unavailability
    assert rpgt.transient(graph, [400]).unavailability == close([solution.unavailability], 1e-4)


def test_a_tie_between_a_calendar_and_a_clock_among_its_own():
    edges = [(0, 1, {"clock": "year"}), (0, 2, {"clock": "life"}), (0, 0, {"clock": "month"})]
    clocks = {"month": "every(1)", "life": "deterministic(12)", "year": "every(12)"}
    with refuses("life and year.*next to each other"):
        rpgt.solve(diagram(edges, [2], clocks=clocks))


def test_a_forgotten_self_loop_gets_a_hint():
    edges = [("ok", "hidden", 1e-4), ("hidden", "repair", {"clock": "test"}), ("repair", "ok", 0.1)]
    edges += [("repair", "repair", {"clock": "test"})]
    graph = diagram(edges, ["hidden", "repair"], clocks={"test": "deterministic(720)"})
    with warns(r"does not run in state 'ok'.*test: every\(720\)"):
        rpgt.System(graph)


def test_a_test_that_stops_during_repairs_gets_only_a_remark():
    edges = [("ok", "hidden", 1e-4), ("hidden", "repair", {"clock": "test"}), ("repair", "ok", 0.1)]
    edges += [("ok", "ok", {"clock": "test"})]
    graph = diagram(edges, ["hidden", "repair"], clocks={"test": "deterministic(720)"})
    assert "every(720)" in str(rpgt.solve(graph))


@pytest.mark.parametrize("suffix", ["yaml", "json", "xlsx"])
def test_it_is_saved_and_read_back(suffix, tmp_path):
    system = rpgt.System(partial_and_full(full="every(uniform(8000, 9000), first=100)"))
    rpgt.save(system, tmp_path / f"model.{suffix}")
    for copy in (rpgt.load(tmp_path / f"model.{suffix}"), pickle.loads(pickle.dumps(system))):
        assert copy == system != rpgt.System(partial_and_full(full="uniform(8000, 9000)"))
        assert list(copy.clocks) == ["partial", "full"]
    assert str(system.replace(initial="found").clocks["partial"]) == "every(730)"


def in_parameters():
    graph = partial_and_full(partial="every(T)", full="every(n*T)")
    graph.graph["parameters"] = {"T": 730, "n": 12}
    return graph


def test_sweeps_and_sensitivities():
    def expected(interval, count):
        def down(time):
            return -np.expm1(-6e-6 * (time % interval) - 4e-6 * time)

        return mean_over(down, interval * np.arange(count + 1))

    graph = in_parameters()
    assert rpgt.sweep(graph, {"T": [100, 730]}).unavailability == close(
        [expected(100, 12), expected(730, 12)], 1e-10
    )
    assert rpgt.sweep(graph, {"n": [1, 6]}).unavailability == close(
        [expected(730, 1), expected(730, 6)], 1e-10
    )
    effects = rpgt.sensitivity(graph, "unavailability")
    slope = (expected(730.01, 12) - expected(729.99, 12)) / 0.02
    assert effects["unavailability"]["T"].derivative == close(slope, 1e-6)
    assert ("unavailability", "n") in effects.omitted  # the tests would fall out of step


def test_a_formula_in_the_interval():
    graph = channels(("λ", "every(T)"), ("λ", "every(T, first=T/2)"), parameters={"λ": 0.1, "T": 2})
    formula = rpgt.closed_form(graph, measures="availability")["availability"]
    value = formula.subs({sympy.Symbol("λ"): 0.1, sympy.Symbol("T"): 2})
    assert float(value) == close(math.exp(-0.1) * -math.expm1(-0.2) / 0.2, 1e-12)


def test_the_drawing_names_the_calendar_and_marks_its_regenerations():
    with warnings.catch_warnings(action="error"):
        drawing = rpgt.draw(partial_and_full())
    assert drawing.source.count("•") == 2  # a monthly test leaves a hidden failure as it is
    assert "full: every(8760)" in drawing._repr_svg_()


@pytest.mark.parametrize(
    ("clock", "message"),
    [
        ("every(0)", "must be positive"),
        ("every(720, first=0)", "test0, first: delay must be positive"),
        ("every(720, first=x)", "unknown parameter 'x'"),
        ("every(720, start=3)", "unknown argument of every 'start'"),
        ("every()", "missing a required argument"),
        ("every(every(3))", "is a clock"),
    ],
)
def test_mistakes(clock, message):
    with refuses(message):
        rpgt.System(channels((1, clock)))


def test_after_cannot_stand_beside_it():
    edges = [(0, 1, {"clock": "test"}), (1, 0, {"after": "deterministic(1)"})]
    with refuses("after cannot stand beside.*every"):
        rpgt.System(diagram(edges, [1], clocks={"test": "every(5)"}))


@pytest.mark.slow
def test_daily_tests_beside_a_ten_year_overhaul_keep_to_one_calendar():
    rates, intervals = (1e-4, 2e-5, 1e-6), (24, YEAR, 10 * YEAR)
    units = [(rate, f"every({each})") for rate, each in zip(rates, intervals, strict=True)]
    times = np.array([100, 87599, 200_001])
    down = [-np.expm1(-rate * (times % each)) for rate, each in zip(rates, intervals, strict=True)]
    curves = rpgt.transient(channels(*units, down=all), times)
    assert curves.unavailability == close(np.prod(down, axis=0), 1e-9)


@pytest.mark.parametrize(
    ("clock", "times", "is_noted"),
    [
        ("every(730)", np.linspace(0, 10 * YEAR, 11), True),
        ("every(730, first=100)", 100 + YEAR * np.arange(6), True),
        ("every(730, first=100)", np.linspace(0, 10 * YEAR, 11), False),
        ("every(730)", np.linspace(0, 10 * YEAR, 12), False),
        ("every(730)", [YEAR], False),
    ],
)
def test_times_that_hide_the_sawtooth_get_a_note(clock, times, is_noted):
    curves = rpgt.transient(channels((1e-4, clock)), times)
    assert ("just after an end of test0" in str(curves)) == is_noted
