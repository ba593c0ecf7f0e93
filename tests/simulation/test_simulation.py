import io
import math
import sys

import pytest
from families import cold_standby, diagram, one_unit, stiff
from support import FAULTS, each_entry, system_of

import rpgt


@each_entry
def test_reference_values_lie_in_the_intervals(entry):
    estimates = rpgt.simulate(system_of(entry), seed=7, confidence=0.9999)
    for name, value in entry["expected"].items():
        assert value in estimates[name]
        assert estimates[name].within(0.06)


@pytest.mark.slow
def test_coverage():
    system = rpgt.System(cold_standby(2, 1, "uniform(0, 1)", profit="10*availability - 3*visits"))
    truth, runs = rpgt.solve(system), 150
    results = [
        rpgt.simulate(system, seed, confidence=0.8, replications=400) for seed in range(runs)
    ]
    for name in ("mtsf", "availability", "visits", "mtbf", "mean_down_time", "profit"):
        covered = sum(truth[name] in result[name] for result in results)
        assert abs(covered - 0.8 * runs) < 3.3 * math.sqrt(runs * 0.8 * 0.2), name


def test_a_seed_repeats_a_run(series):
    first = rpgt.simulate(series, replications=500)
    assert dict(rpgt.simulate(series, first.seed, replications=500)) == dict(first)
    assert rpgt.simulate(series, first.seed + 1, replications=500).mtsf != first.mtsf


def test_target_precision():
    result = rpgt.simulate(one_unit(), seed=1, precision=0.01)
    assert result.replications > 8192
    assert all(e.high - e.low <= 0.02 * e.value for e in result.values())
    with pytest.warns(rpgt.AccuracyWarning, match="missed the precision"):
        rpgt.simulate(one_unit(), seed=1, precision=1e-5, max_events=1e6)


def test_too_few_failures():
    graph = stiff(3, 3, 1e-5)
    with pytest.warns(
        rpgt.AccuracyWarning, match="too few failures to estimate mtsf, availability"
    ):
        result = rpgt.simulate(graph, seed=1, replications=1000, rare=False)
    assert not result.unavailability.enough
    assert all(value in result[name] for name, value in rpgt.solve(graph).items())
    assert "too few failures" in str(result)


def test_a_periodic_system_and_a_slow_start():
    assert (
        2 / 3
        in rpgt.simulate(one_unit("deterministic(2)", "deterministic(1)"), seed=1).availability
    )
    graph = diagram([(0, 1, 1), (1, 0, 1), (1, 2, 0.01), (2, 3, 1), (3, 2, 4)], [1, 3])
    assert 0.8 in rpgt.simulate(graph, seed=1, replications=500).availability


def test_correlated_repairs():
    graph = diagram(
        [(0, 1, {"clock": "life"}), (1, 0, {"clock": "repair"}), (1, 2, 5), (2, 0, 1)],
        [2],
        clocks={"life, repair": "bivariate_exponential(2, 4, 0.8)"},
    )
    graph.add_edge(0, 0, rate=3, restart=True)
    # The lives that end are cut short, so are exponential at 0.4 + 3, and their repairs shorter.
    mended = 4 / 9 * 3.4 / (3.4 + 2 * 0.8 * 5 / 9)
    expected = (2.5 + (1 - mended) / 5) / (1 - mended)
    estimate = rpgt.simulate(graph, seed=1, correlated=True).mtsf
    assert expected in estimate
    assert rpgt.solve(graph).mtsf not in estimate


@pytest.mark.parametrize(
    ("label", "work"),
    [
        ("Simulating", lambda: rpgt.simulate(one_unit(), 1)),
        ("Generating", lambda: rpgt.k_out_of_n(1, 3, 1, 1)),
    ],
)
def test_progress_shows_on_a_terminal_only(label, work, monkeypatch, capsys):
    work()
    assert capsys.readouterr() == ("", "")

    class Terminal(io.StringIO):
        def isatty(self):
            return True

    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(sys, "stderr", Terminal())
    work()
    assert label in sys.stderr.getvalue()


def test_the_horizon_spans_a_yearly_overhaul():
    system = rpgt.load(FAULTS / "overhaul.yaml").replace(clocks={"year": "deterministic(2190)"})
    jammed = 0.1 / 2.1 * (2190 - 1 / 2.1)
    result = rpgt.simulate(system, seed=1, replications=500)
    assert (jammed + 336) / (2190 + 336) in result.unavailability
    assert (result.unavailability.within(0.01), result.unreached, result.unfired) == (True, [], [])


@pytest.mark.slow
def test_what_a_run_cannot_reach_is_said():
    system = rpgt.load(FAULTS / "overhaul.yaml").replace(clocks={"year": "deterministic(1e7)"})
    with pytest.warns(rpgt.AccuracyWarning, match="not forgotten its start"):
        result = rpgt.simulate(system, seed=1, replications=200)
    assert not result.unavailability.enough
    assert (result.unreached, result.unfired) == (["stripped"], ["year", "overhaul"])


def test_a_rare_long_outage_widens_the_interval():
    graph = diagram([(0, 1, 0.01), (1, 0, 1), (0, 2, 1e-9), (2, 0, 1e-4)], [1, 2])
    assert 0.01001 / 1.01001 in rpgt.simulate(graph, seed=3, replications=400).unavailability
    lasting = diagram([(0, 1, 1), (0, 2, 1e-5), (2, 1, 1e-6), (1, 0, 1)], [1])
    with pytest.warns(rpgt.AccuracyWarning, match="not forgotten"):
        assert 11 / (1 + 1e-5) in rpgt.simulate(lasting, seed=1, replications=400).mtsf


def test_a_heavy_tail_is_said_unless_it_is_cut():
    with pytest.warns(rpgt.AccuracyWarning, match="clock repair is too heavy"):
        result = rpgt.simulate(one_unit(0.01, "scipy.lomax(c=1.3, scale=2)"), 1, replications=500)
    assert (2 / 0.3 in result.mean_down_time, result.mtsf.enough) == (True, True)
    cut = one_unit(0.01, "scipy.lomax(c=1.3, scale=2)")
    cut.add_edge(1, 0, rate=0.1)
    assert rpgt.simulate(cut, 1, replications=500).mean_down_time.within(0.05)


def test_the_uptime_cannot_pass_the_time():
    curves = rpgt.simulate(one_unit(1e-9, 1), seed=1, times=[10], replications=200)
    assert curves["uptime"].low[0] < curves["uptime"].high[0] <= 10 * (1 + 1e-12)
    assert curves["interval_availability"].high[0] <= 1 + 1e-12
