"""Tests and overhauls by the calendar, beside another clock, at a plant's scales."""

import itertools

import numpy as np
import pytest
from families import diagram, independent, one_unit
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats
from support import clock_model, few, refuses, warns

import rpgt

YEAR = 8760


def covered(curves, name, expected, doubt=0.0, tolerance=1e-6):
    """The stated error covers the true one, and is itself small."""
    miss = np.abs(curves[name] - expected)
    assert np.all(miss <= curves.errors[name] + doubt + 1e-14), (name, miss)
    assert np.all(curves.errors[name] <= tolerance * np.maximum(np.abs(expected), 1)), name


def agree(curves, peer, names=("unavailability", "unreliability", "downtime", "visits")):
    for name in names:
        covered(curves, name, peer[name], peer.errors[name], 1e-5)


def overhauled(repair, rate=1e-5, overhaul=48):
    """The year runs on through a repair, and the overhaul ends any repair."""
    edges = [(0, 1, rate), (1, 0, {"clock": "repair"}), (2, 0, {"clock": "work"})]
    edges += [(state, 2, {"clock": "year"}) for state in (0, 1)]
    clocks = {"year": f"deterministic({YEAR})", "work": f"deterministic({overhaul})"}
    graph = diagram(edges, [1, 2], clocks=clocks | {"repair": repair})
    graph.nodes[2]["failed"] = False
    return graph


@pytest.mark.parametrize(("rate", "overhaul"), [(1e-5, 48), (1e-5, 0.25), (0.02, 48)])
def test_a_yearly_overhaul_beside_a_fixed_repair(rate, overhaul):
    cycle = YEAR + overhaul
    ages = np.array([0, 1e-3, 7.3, 7.4, 500, YEAR - 1, YEAR, YEAR + overhaul / 2])
    years = np.repeat([0, 1, 9, 400], len(ages))
    times = years * cycle + np.tile(ages, 4)
    ages = times - years * cycle
    curves = rpgt.transient(overhauled("deterministic(7.3)", rate, overhaul), times)

    def up_and_uptime(age):
        """After exactly k repairs, there were k failures in the working time that is left."""
        k = np.arange(int(age / 7.3) + 1)
        working = rate * (age - 7.3 * k)
        return stats.poisson.pmf(k, working).sum(), stats.gamma.cdf(working, k + 1).sum() / rate

    up, uptime = np.array([up_and_uptime(min(age, YEAR)) for age in ages]).T
    covered(curves, "unavailability", np.where(ages < YEAR, 1 - up, 1), 1e-13)
    covered(curves, "uptime", years * up_and_uptime(YEAR)[1] + uptime)
    covered(curves, "reliability", np.exp(-rate * (years * YEAR + np.minimum(ages, YEAR))))


@pytest.mark.parametrize(
    "repair", ["weibull(0.6, 5)", "weibull(2, 9)", "lognormal(2, 1.2)", "empirical([3, 8, 13.7])"]
)
def test_each_year_is_that_of_a_unit_without_overhauls(repair):
    ages = np.array([0.5, 9, 100, YEAR - 0.5])
    curves = rpgt.transient(overhauled(repair), 7 * (YEAR + 48) + ages)
    alone = rpgt.transient(one_unit(1e-5, repair), ages)
    covered(curves, "unavailability", alone.unavailability, alone.errors["unavailability"], 1e-9)


@pytest.mark.parametrize(
    ("life", "repair"),
    [
        ("weibull(2.5, 3000)", "lognormal(2, 0.8)"),
        ("uniform(900, 2500)", "deterministic(7.3)"),
        ("exponential(0.001)", "weibull(0.8, 40)"),
    ],
)
def test_a_unit_on_the_calendar_and_one_off_it_multiply(life, repair):
    """Each age of the second unit is carried over every instant of the first."""
    units = ("deterministic(696)", "deterministic(24)"), (life, repair)
    times = np.array([700, 1439.5, 1440, 3590, 8630, 17270])
    stopped = times % 720 >= 696
    alone = rpgt.transient(one_unit(life, repair), times)
    curves = rpgt.transient(independent(*units)[0], times)
    covered(
        curves, "unavailability", stopped * alone.unavailability, alone.errors["unavailability"]
    )


def test_hidden_failures_of_an_ageing_unit_under_monthly_tests():
    def tested(life, repair):
        edges = [(0, 1, {"clock": "life"}), (0, 2, 2e-5), (2, 0, {"clock": "repair"})]
        edges += [(state, target, {"clock": "test"}) for state, target in ((0, 0), (1, 2), (2, 2))]
        clocks = {"test": "deterministic(720)", "life": life, "repair": repair}
        return diagram(edges, [1, 2], clocks=clocks)

    times = [10, 719.9, 720, 724, 7200, 7203, 43199, 43200.5]
    curves = rpgt.transient(
        tested("scipy.gamma(a=3, scale=1e4)", "scipy.gamma(a=2, scale=4)"), times
    )
    agree(curves, rpgt.transient(tested("erlang(3, 1e-4)", "erlang(2, 0.25)"), times))


def test_a_life_that_is_paused_during_each_test():
    edges = [(0, 1, {"clock": "month"}), (1, 0, {"clock": "test"}), (0, 2, {"clock": "life"})]
    clocks = {
        "month": "deterministic(700)",
        "test": "deterministic(20)",
        "life": "weibull(3, 9000)",
    }
    graph = diagram(edges, [2], clocks=clocks)
    graph.nodes[1]["paused"] = "life"
    times = np.array([5, 710, 720, 7300, 14390])
    worked, curves = times // 720 * 700 + np.minimum(times % 720, 700), rpgt.transient(graph, times)
    life = stats.weibull_min(3, scale=9000)
    covered(curves, "unreliability", life.cdf(worked))
    covered(curves, "density", life.pdf(worked) * (times % 720 < 700))


@few(8)
@given(st.lists(st.integers(0, 3), min_size=8, max_size=8), st.sampled_from([0.3, 2, 40]))
def test_any_calendar_equals_that_of_the_phases(targets, mean):
    """The phases leave one clock, which another solver follows."""
    edges = [(state, targets[state], {"clock": "T"}) for state in range(4)]
    edges += [(state, targets[3 + state], {"clock": "g"}) for state in (1, 2, 3)]
    edges += [(0, 1, 0.5), (1, 2, 0.2), (2, 3, 3), (0, 1 + targets[7] % 3, 0.01)]
    general, phases = (
        rpgt.transient(
            diagram(edges, [3], clocks={"T": "deterministic(2)", "g": law}), [0.7, 2, 4.1, 11.9]
        )
        for law in (f"scipy.gamma(a=2, scale={mean / 2})", f"erlang(2, {2 / mean})")
    )
    agree(general, phases)


def test_a_repair_that_a_quick_rate_may_cut_short_is_carried_over_a_test():
    def repaired(repair):
        edges = [(0, 1, 1e-3), (1, 0, {"clock": "repair"}), (1, 2, 0.04), (2, 0, 1e-3)]
        edges += [(state, state, {"clock": "year"}) for state in range(3)]
        return diagram(edges, [1], clocks={"year": f"deterministic({YEAR})", "repair": repair})

    times = [YEAR + 1, YEAR + 6, 3 * YEAR + 2]
    alone = diagram([(0, 1, 1e-3), (1, 0, {"clock": "g"}), (1, 2, 0.04), (2, 0, 1e-3)], [1])
    alone.graph["clocks"] = {"g": "uniform(4, 12)"}
    peer = rpgt.transient(alone, times)
    agree(rpgt.transient(repaired("uniform(4, 12)"), times), peer, ["unavailability", "downtime"])


@pytest.mark.parametrize("name", ["inspection_by_calendar", "inspection_after_repair"])
def test_late_in_life_the_mean_of_a_cycle_is_that_of_solve(name):
    system = clock_model(name)
    curves = rpgt.transient(system, [4000.5, 4002.5])
    assert np.diff(curves.uptime)[0] / 2 == pytest.approx(rpgt.solve(system).availability, abs=1e-7)


def test_the_faint_instants_of_three_fixed_delays_are_left_out(monkeypatch):
    monkeypatch.setattr("rpgt.core.limits.FIXED_DELAYS", 50_000)
    edges = [(0, k, {"clock": "timer", "prob": 0.32}) for k in (1, 2, 3)]
    edges += [(0, 4, {"clock": "timer", "prob": 0.04}), (4, 0, 0.5)]
    edges += [(k, 0, {"clock": f"d{k}"}) for k in (1, 2, 3)]
    clocks = {f"d{k}": f"deterministic(sqrt({p}))" for k, p in ((1, 2), (2, 3), (3, 5))}
    graph = diagram([*edges, (0, 4, 0.6)], [3, 4], clocks=clocks | {"timer": "deterministic(1)"})
    late = rpgt.transient(graph, [1e5])
    assert late.availability[0] == pytest.approx(rpgt.solve(graph).availability, abs=1e-6)


@pytest.mark.filterwarnings("ignore:Clock T does not run")
def test_just_after_a_test_the_phases_lose_no_probability():
    """A quick repair rises within one long cell of the grid for one clock."""
    edges = [(0, 1, 1 / 360), (2, 1, 1 / 24_000), (2, 3, 1 / 1440), (4, 1, 1 / 24_000)]
    edges += [(i, j, {"clock": "T"}) for i, j in ((0, 0), (2, 2), (3, 1), (4, 0))]
    edges += [(i, j, {"clock": "b"}) for i, j in ((0, 0), (1, 2), (3, 4))]
    edges += [(4, 3, {"clock": "a"})]

    def solved(law):
        clocks = {"T": "deterministic(720)", "a": law(540), "b": law(1.65)}
        return rpgt.transient(diagram(edges, [4], clocks=clocks), [2161.65, 8000])

    general = solved(lambda scale: f"scipy.gamma(a=2, scale={scale})")
    agree(solved(lambda scale: f"erlang(2, {1 / scale})"), general, ["unavailability"])


def test_two_calendars_that_drift_apart():
    first, second = (700, 20), (1000.5, 130.25)
    units = [[f"deterministic({time})" for time in unit] for unit in (first, second)]
    times = np.linspace(0.1, 5 * YEAR, 2000)
    both = (times % sum(first) >= first[0]) & (times % sum(second) >= second[0])
    assert both.any()
    covered(rpgt.transient(independent(*units)[0], times), "unavailability", 1.0 * both)


def test_two_calendars_that_tie():
    """At 16 the first unit is mended just as the second fails."""
    units = [("deterministic(3)", "deterministic(1)"), ("deterministic(7)", "deterministic(2)")]
    times = np.arange(0, 40, 0.5)
    with warns("end at the same instant"):
        curves = rpgt.transient(independent(*units)[0], times)
    covered(curves, "unavailability", 1.0 * ((times % 4 >= 3) & (times % 9 >= 7)))


def test_a_repair_that_outlasts_the_calendar():
    """A second failure cancels the tests, and the repair goes on."""

    def cancelled(repair):
        edges = [(0, 1, 0.002), (1, 2, 0.01), (1, 0, {"clock": "g"}), (2, 0, {"clock": "g"})]
        edges += [(state, state, {"clock": "test", "count": "tests"}) for state in (0, 1)]
        return diagram(edges, [2], clocks={"test": "deterministic(168)", "g": repair})

    times = [100, 168, 170, 1000]
    general, phases = (
        rpgt.transient(cancelled(law), times)
        for law in ("scipy.gamma(a=2, scale=20)", "erlang(2, 0.05)")
    )
    agree(general, phases, ["unavailability", "unreliability", "tests"])


def test_a_calendar_of_too_many_instants_goes_on_the_lattice(monkeypatch):
    monkeypatch.setattr("rpgt.core.limits.FIXED_DELAYS", 1000)
    units = ("deterministic(3)", "deterministic(1)"), ("exponential(0.3)", "deterministic(2)")
    late = rpgt.transient(independent(*units)[0], [4e6 + 1.5, 4e6 + 3.5])
    covered(late, "unavailability", [0, 2 / (2 + 1 / 0.3)], tolerance=1e-4)


def test_an_early_quantile_of_a_plant_that_outlasts_too_many_overhauls(monkeypatch):
    monkeypatch.setattr("rpgt.core.limits.FIXED_DELAYS", 1000)
    edges = [(0, 1, 1e-5), (1, 0, {"clock": "repair"}), (2, 0, {"clock": "work"})]
    edges += [edge for i in (0, 1) for edge in ((i, 2, {"clock": "year"}), (i, 3, 1e-9))]
    clocks = {"year": "deterministic(8760)", "work": "deterministic(48)", "repair": "weibull(2, 9)"}
    life = rpgt.time_to_failure(diagram(edges, [3], clocks=clocks))
    running = -np.log1p(-1e-4) / 1e-9
    assert life.quantile(1e-4) == pytest.approx(running + running // YEAR * 48, rel=1e-6)
    running = np.log(2) / 1e-9  # the calendar has settled long before, and is repeated
    assert life.quantile(0.5) == pytest.approx(running + running // YEAR * 48, rel=1e-6)


def test_a_settled_calendar_is_repeated():
    """A weekly test ends any repair, so each week is that of a unit without tests."""
    edges = [(0, 1, 1e-3), (1, 0, {"clock": "repair"}), (1, 0, {"clock": "test"})]
    graph = diagram(edges, [1], clocks={"test": "every(168)", "repair": "weibull(2, 9)"})
    week, hours = rpgt.transient(one_unit(1e-3, "weibull(2, 9)"), [0, 5, 168]), np.array([0, 5])
    curves = rpgt.transient(graph, 168e6 + hours)
    assert curves.method.startswith("calendar, repeated")
    covered(curves, "unavailability", week.unavailability[:2], week.errors["unavailability"][:2])
    downtime = 1e6 * week.downtime[2] + week.downtime[:2]
    covered(curves, "downtime", downtime, 1e6 * week.errors["downtime"][2])


def test_a_slow_change_is_not_taken_for_a_settled_calendar():
    """One failure that no test finds comes at 1e-9 an hour, and hardly shows in the first years."""
    edges = [(0, 1, 1e-3), (1, 0, {"clock": "repair"}), (0, 2, 1e-9), (1, 2, 1e-9)]
    edges += [(state, 0, {"clock": "test", "restart": True}) for state in (0, 1)]
    graph = diagram(edges, [2], clocks={"test": "deterministic(168)", "repair": "erlang(2, 0.2)"})
    graph.add_edge(2, 0, rate=1e-9)
    covered(rpgt.transient(graph, [1e6]), "unavailability", -np.expm1(-2e-3) / 2)


def up_by_running_hours(time, rate, shape, scale):
    """Up after n repairs of r hours in all, if t − r lies in a working year that had n failures."""

    def up(repairs, n):
        years, hours = divmod(time - repairs, YEAR + 48)
        return stats.poisson.pmf(n, rate * (years * YEAR + hours)) * (hours < YEAR)

    found = up(0, 0)
    for n in range(1, int(rate * time + 10 * (rate * time) ** 0.5) + 10):
        law = stats.gamma(n * shape, scale=scale)
        low, high = law.ppf(1e-13), min(law.isf(1e-13), time)
        jumps = [(time - each) % (YEAR + 48) for each in (0, YEAR)]
        edges = np.unique(
            np.clip(
                [*np.linspace(low, high, 9), low + (high - low) / 200, *jumps], low, max(high, low)
            )
        )
        for ends in itertools.pairwise(edges):
            part = integrate.fixed_quad(lambda r, n=n, g=law: up(r, n) * g.pdf(r), *ends, n=20)
            found += part[0]
    return found


@pytest.mark.parametrize("rate", [1e-5, 3e-3])
def test_an_overhaul_by_running_hours(rate):
    graph = overhauled("gamma(2.5, 0.3125)", rate)
    graph.remove_edge(1, 2)
    graph.nodes[1]["paused"] = "year"
    times = [5, YEAR, YEAR + 24, YEAR + 52, YEAR + 250, 2 * (YEAR + 48) + 5, 5.5 * YEAR]
    expected = [up_by_running_hours(time, rate, 2.5, 3.2) for time in times]
    curves = rpgt.transient(graph, times)
    assert curves.method.startswith("running hours")
    covered(curves, "availability", expected, 1e-8, 1e-5)


def test_an_ageing_unit_by_running_hours_against_the_simulation():
    edges = [(0, 1, {"clock": "life"}), (1, 0, {"clock": "repair"}), (1, 3, 1e-3), (3, 0, 0.01)]
    edges += [(0, 2, {"clock": "year"}), (2, 0, {"clock": "work"})]
    clocks = {"life": "weibull(2.5, 6000)", "repair": "exponential(0.05)", "work": "weibull(3, 48)"}
    graph = diagram(edges, [3], clocks=clocks | {"year": f"deterministic({YEAR})"})
    graph.nodes[1].update(paused="year", busy=True)
    graph.nodes[2]["tags"] = "overhaul"
    times = [YEAR + 24, YEAR + 80, 2 * YEAR + 120]
    curves = rpgt.transient(graph, times)
    seen = rpgt.simulate(graph, 1, times=times, replications=200_000, confidence=0.9999)
    assert curves.method == "running hours"
    for name in ("overhaul", "busy", "reliability", "visits"):
        assert np.all((seen[name].low <= curves[name]) & (curves[name] <= seen[name].high)), name
        assert curves.errors[name].max() < 1e-4


@pytest.mark.slow
@pytest.mark.parametrize("last", [5.5 * YEAR, 1e7])
def test_a_late_pulse_off_the_calendar_is_refused(last):
    """One overhaul, nearly a year after a commissioning of fixed length."""
    edges = [(3, 0, {"clock": "trial"}), (0, 1, 1e-5), (1, 0, {"clock": "repair"})]
    edges += [(0, 2, {"clock": "year"}), (1, 2, {"clock": "year"}), (2, 4, {"clock": "work"})]
    clocks = {"trial": "deterministic(2000)", "year": "uniform(8750, 8770)"}
    clocks |= {"repair": "weibull(2, 9)", "work": "deterministic(48)"}
    with refuses("simulate"):
        rpgt.transient(diagram(edges, [1, 2], clocks=clocks, initial=3), [10_790, last])
