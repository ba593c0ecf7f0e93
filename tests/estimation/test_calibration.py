"""Logs: the round trip through `simulate`, closed forms, and logs as people keep them."""

import datetime

import pandas as pd
import pytest
from families import diagram
from support import cli, refuses, warns, written

import rpgt

UNIT = diagram([("ok", "down", "λ"), ("down", "ok", "μ")], ["down"], parameters={"λ": 1, "μ": 1})


def paused():
    edges = [
        (0, 1, "2*λ"),
        (1, 0, {"clock": "g", "prob": "p"}),
        (1, 3, {"clock": "g", "prob": "1 - p"}),
    ]
    edges += [(1, 2, "λ"), (2, 1, {"clock": "h"}), (3, 0, "μ")]
    truth = {"λ": 0.02, "p": 0.8, "μ": 0.3, "k": 2.5, "θ": 20, "m": -0.5, "s": 0.7}
    graph = diagram(
        edges, [2], parameters=truth, clocks={"g": "weibull(k, θ)", "h": "lognormal(m, s)"}
    )
    graph.nodes[2]["paused"] = "g"
    return graph


def running_on():
    edges = [
        (0, 1, {"clock": "life"}),
        (1, 0, {"clock": "g"}),
        (1, 2, {"clock": "life"}),
        (2, 1, {"clock": "g"}),
    ]
    truth = {"k": 1.6, "θ": 9000, "a": 2, "b": 5e-4}
    return diagram(
        edges, [2], parameters=truth, clocks={"life": "weibull(k, θ)", "g": "gamma(a, b)"}
    )


def semi_markov():
    edges = [
        (0, 1, {"after": "weibull(k, 5)", "prob": "p"}),
        (0, 2, {"after": "exponential(r)", "prob": "1 - p"}),
    ]
    edges += [(1, 0, {"after": "deterministic(d)"}), (2, 0, "r")]
    return diagram(edges, [1], parameters={"k": 2, "p": 0.3, "r": 0.5, "d": 0.75})


def in_steps():
    edges = [
        (0, 1, {"prob": "a"}),
        (1, 0, {"prob": "b*(1 - a)"}),
        (1, 2, {"prob": "a*(1 - b)"}),
        (2, 1, {"prob": "b"}),
    ]
    return diagram(
        edges, [2], parameters={"a": 0.05, "b": 0.4}, time="discrete", sojourn="exclusive"
    )


@pytest.mark.parametrize("build", [paused, running_on, semi_markov, in_steps])
def test_the_intervals_cover_the_truth(build):
    system = rpgt.System(build())
    truth, covered = dict(system.parameters), []
    wrong = system.replace({name: value / 7 for name, value in truth.items()})
    for seed in range(6):
        found = rpgt.calibrate(wrong, rpgt.simulate(system, seed, log=300, units=5))
        for name, true in truth.items():
            value, low, high = found.parameters[name]
            covered.append(low - 1e-9 <= true <= high + 1e-9)
            assert value == pytest.approx(true, rel=0.4)
    assert sum(covered) >= 0.8 * len(covered)


def test_a_last_row_that_repeats_the_state_ends_the_watch():
    log = {"time": [0, 10, 12, 40, 44, 100], "state": ["ok", "down", "ok", "down", "ok", "ok"]}
    with warns("rough"):
        found = rpgt.calibrate(UNIT, log).system.parameters
    assert dict(found) == pytest.approx({"λ": 2 / 94, "μ": 2 / 6})


def test_what_the_log_cannot_tell_keeps_its_value():
    edges = [(0, 1, "λ*c"), (1, 0, "μ"), (1, 2, "ν"), (2, 0, "ρ")]
    values = {"λ": 1, "c": 2, "μ": 3, "ν": 1e-9, "ρ": 5}
    system = rpgt.System(diagram(edges, [1, 2], parameters=values))
    with warns("keeps its value"):
        found = rpgt.calibrate(system.replace({"λ": 9}), rpgt.simulate(system, 1, log=2000))
    assert set(found.unidentified) == {"c", "ρ"} and "λ" in found.unidentified["c"]
    assert dict(found.system.parameters) == pytest.approx(values | {"ν": 0}, rel=0.1)


def dated(form):
    start = datetime.datetime(2025, 3, 1, 13)
    moments = [start + datetime.timedelta(hours=50 * (k // 2) + 48 * (k % 2)) for k in range(21)]
    return {"Time": [form(each) for each in moments], "State": ["OK", "Down"] * 10 + ["OK"]}


@pytest.mark.parametrize("form", ["%Y-%m-%d %H:%M", "%d.%m.%y %H:%M:%S", "%m/%d/%Y %I:%M %p", None])
@pytest.mark.parametrize("kind", ["frame", "csv", "xlsx", "newest first"])
def test_dates(tmp_path, form, kind):
    log = pd.DataFrame(dated(lambda each: each.strftime(form) if form else each))
    if kind in ("csv", "xlsx"):
        (log.to_csv if kind == "csv" else log.to_excel)(log := tmp_path / f"log.{kind}")
    found = rpgt.calibrate(UNIT, log[::-1] if kind == "newest first" else log, time_unit="hours")
    assert dict(found.system.parameters) == pytest.approx({"λ": 1 / 48, "μ": 1 / 2})


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("01/02/2025,0\n03/04/2025,1\n", "line 2.*day or the month"),
        ("0,0\n5,1\n0,0\n3,1\n", "line 4.*several machines"),
        ("0,0\n5,1\n6,0\n7,2\n", "line 5.*no move 0 → 2"),
        ("0,0\n5,9\n", "line 3.*unknown state"),
    ],
)
def test_a_bad_row_is_named(tmp_path, rows, message):
    with refuses(message):
        rpgt.calibrate(
            running_on(), written(tmp_path, "log.csv", f"time,state\n{rows}"), time_unit="days"
        )


def test_the_round_trip_by_commands(tmp_path):
    model, log, fitted = (tmp_path / name for name in ("m.yaml", "log.xlsx", "fitted.yaml"))
    rpgt.save(UNIT, model)
    cli("simulate", model, "--log", log, "--units", 2, "--seed", 1, "--set", "λ=0.01")
    cli("calibrate", model, log, "-o", fitted, "--plot", tmp_path / "p.svg")
    assert rpgt.load(fitted).parameters["λ"] == pytest.approx(0.01, rel=0.1)
    assert "Shares of the variance" in cli("uncertainty", model, "--log", log).output
