"""Logs as plants keep them. Each rate is the moves over the time in the state."""

import json

import numpy as np
import pandas as pd
import pytest
from families import diagram
from support import cli, refuses, warns, written

import rpgt
from rpgt.core import limits

pytestmark = pytest.mark.filterwarnings("ignore:some moves were made under")
UNIT = diagram([("ok", "down", "λ"), ("down", "ok", "μ")], ["down"], parameters={"λ": 1, "μ": 1})
FLEET = [("A", 0, "ok"), ("B", 0, "ok"), ("A", 10, "down"), ("A", 12, "ok"), ("B", 30, "down")]
FLEET += [("B", 38, "ok"), ("A", 50, "ok"), ("B", 50, "ok")]


def rates(log, folder=None, **options):
    log = written(folder, "log.csv", log) if folder else log
    return pytest.approx(tuple(rpgt.calibrate(UNIT, log, **options).system.parameters.values()))


@pytest.mark.parametrize(
    "heading", ["unit", "machine_id", "id", "asset_id", "Equipment", "PTNUM", "SerialNo", "node_id"]
)
def test_machines_in_any_order(heading):
    frame = pd.DataFrame(FLEET, columns=[heading, "time", "state"])
    for rows in (frame, frame[::-1], frame.sample(frac=1, random_state=1)):
        assert rates(rows) == (2 / 90, 2 / 10)
    assert f"2 machines by `{heading}`" in rpgt.calibrate(UNIT, frame).reading


def test_a_repeating_column_may_be_the_machine():
    frame = pd.DataFrame(FLEET, columns=["Anlage", "time", "state"])
    with warns("`Anlage` may be the machine"), warns("stays the same"):
        rpgt.calibrate(UNIT, frame)
    assert rates(frame, columns={"unit": "Anlage"}) == (2 / 90, 2 / 10)
    frame["pump"] = "P1"
    frame = frame.rename(columns={"Anlage": "site"})
    with warns(r"site\+pump"), warns("stays the same"):
        rpgt.calibrate(UNIT, frame)
    assert rates(frame, columns={"unit": "site+pump"}) == (2 / 90, 2 / 10)


def test_the_diagram_orders_rows_of_one_instant():
    log = {"time": [9, 4, 4, 0, 6, 7], "state": ["ok", "ok", "down", "ok", "down", "ok"]}
    assert rates(log) == (2 / 8, 2 / 1)


@pytest.mark.parametrize(
    ("heading", "times", "options"),
    [
        ("date", "20250130 20250203 20250204 20250208", {}),
        ("timestamp", "1736150400 1736496000 1736582400 1736928000", {}),
        ("time", "1736150400000 1736496000000 1736582400000 1736928000000", {}),
        ("date", "45663.25 45667.25 45668.25 45672.25", {}),
        ("time", "25-01-06 25-01-10 25-01-11 25-01-15", {"year_first": True}),
        ("time", "6_Jan_2025_08:00 10-Jan-25_8:00_AM Sat_Jan_11_08:00:00_2025 15.1.2025_8:00", {}),
        (
            "time",
            "2025-03-27T12:00Z 2025-03-31T14:00+02:00 2025-04-01T12:00Z 2025-04-05T12:00Z",
            {},
        ),
        ("time (h)", "0 96 120 216", {}),
        ("time", "0 4 5 9", {}),
    ],
)
def test_instants_as_they_are_kept(tmp_path, heading, times, options):
    rows = zip(times.split(), ["ok", "down", "ok", "ok"], strict=True)
    text = f"{heading},state\n" + "".join(f"{t.replace('_', ' ')},{s}\n" for t, s in rows)
    assert rates(text, tmp_path, time_unit="days", **options) == (1 / 8, 1)


def test_dates_that_are_in_doubt(tmp_path):
    with refuses("day or the year first.*year_first=True"):
        rates("time,state\n25-01-06,ok\n25-01-07,down\n25-01-14,ok\n", tmp_path, time_unit="days")
    with warns("looks like dates written as yyyymmdd"):
        rates("date,state\n20250130,ok\n20250203,down\n20250204,ok\n", tmp_path)
    with warns("looks like a spreadsheet's dates"):
        rates("time,state\n45663,ok\n45664,down\n45665,ok\n", tmp_path, time_unit="hours")
    with refuses("line 2.*time of day"):
        rates("time,state\n22:00,ok\n23:00,down\n01:00,ok\n", tmp_path, time_unit="hours")


OUTAGES = [(100, 103), (102, 140), (300, 310)]


@pytest.mark.parametrize(
    "log",
    [
        OUTAGES,
        [{"start": a, "end": b, "state": "down"} for a, b in OUTAGES[::-1]],
        {"Down": [100, 102, 300], "Up": [103, 140, 310]},
        {"time": [100, 102, 300], "duration": [3, 38, 10]},
        {
            "t": [100, 102, 103, 140, 300, 310],
            "what": ["fault_start"] * 2 + ["fault_end"] * 2 + ["fault_start", "fault_end"],
        },
    ],
)
def test_outages_that_overlap_are_one(log):
    assert rates(log, watch=(0, 400)) == (2 / 350, 2 / 50)
    assert rates(log, watch=(120, 305)) == (1 / 160, 1 / 25)
    with warns("before and after them is missing"):
        assert rates(log) == (1 / 160, 2 / 50)


def test_states_that_repeat_may_be_outages_or_inspections():
    log = {"time": [0, 100, 102, 103, 140, 300, 310, 400]}
    log["state"] = ["ok", "down", "down", "ok", "ok", "down", "ok", "ok"]
    with warns("stays the same in 2 rows, first in row 3.*observed="):
        rpgt.calibrate(UNIT, log)
    assert rates(log, observed="outages") == (2 / 350, 2 / 50)
    assert rates(log, observed="changes") == (2 / 387, 2 / 13)


def test_faults_alone_need_the_watch_and_the_fleet(tmp_path):
    text = "unit,time,state\nA,300,down\nA,305,ok\nA,340,down\nA,345,ok\nB,700,down\nB,710,ok\n"
    with warns("before and after them is missing"):
        rates(text, tmp_path)
    assert rates(text, tmp_path, watch=(0, 1000)) == (3 / 1980, 3 / 20)
    assert rates(text, tmp_path, watch=(0, 1000), fleet=5) == (3 / 4980, 3 / 20)
    with refuses("at least the log's 2"):
        rates(text, tmp_path, watch=(0, 1000), fleet=1)
    with refuses("lies outside the watch"):
        rates(text, tmp_path, watch=(2000, 3000))


def test_outages_of_several_states():
    edges = [("ok", "worn", "a"), ("worn", "ok", "b"), ("worn", "out", "c"), ("out", "ok", "d")]
    system = diagram(edges, ["out"], parameters=dict.fromkeys("abcd", 1))
    outages = [(10, 20, "worn"), (40, 50, "worn"), (45, 50, "out")]
    found = rpgt.calibrate(system, outages, watch=(0, 100)).system.parameters
    assert dict(found) == pytest.approx({"a": 2 / 80, "b": 1 / 15, "c": 1 / 15, "d": 1 / 5})
    with refuses("do not say which"):
        rpgt.calibrate(system, [(1, 2)], watch=(0, 100))


def test_json_by_the_command(tmp_path):
    records = [
        {"node_id": node, "event_time": time, "event_type": kind, "fault": {"class": "GPU"}}
        for node, start, end in [("a", 1, 2), ("b", 1.5, 4.5)]
        for time, kind in [(start, "fault_start"), (end, "fault_end")]
    ]
    log = written(tmp_path, "trace.json", json.dumps({"site": "x", "events": records}))
    rpgt.save(UNIT, model := tmp_path / "m.yaml")
    result = cli("calibrate", model, log, "--watch", "0,10", "--fleet", 3, "--json")
    assert json.loads(result.stdout)["λ"]["value"] == pytest.approx(2 / 26)
    assert "not used: `fault.class`, `site`" in " ".join(result.stderr.split())


def test_rows_before_the_watch_give_the_age():
    """A Rayleigh life of scale s has the cumulative hazard t²/2s², so 2s² = Σ(end² − entry²)/n."""
    edges = [("ok", "down", {"clock": "life"}), ("down", "ok", 1)]
    system = diagram(edges, ["down"], parameters={"s": 1}, clocks={"life": "rayleigh(s)"})
    log = {"time": [0, 10, 11, 31, 32], "state": ["ok", "down", "ok", "down", "ok"]}
    found = rpgt.calibrate(system, log, watch=(6, 40)).parameters["s"].value
    assert 2 * found**2 == pytest.approx((10**2 - 6**2 + 20**2 + 8**2) / 2)


@pytest.mark.parametrize(
    ("log", "message"),
    [
        ([(5, 3)], "row 1: it ends before it starts"),
        ([(1, np.nan), (5, 6)], "row 1: it has no end"),
        ({"time": [1, np.nan], "state": ["ok", "down"]}, "row 2: the time is missing"),
        ({"time": [1, 2], "colour": ["a", "b"]}, "no column with the states"),
    ],
)
def test_a_bad_log_is_refused(log, message):
    with refuses(message):
        rpgt.calibrate(UNIT, log, watch=(0, 10))


def test_the_limit_counts_every_cell(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "TABLE_CELLS", 1000)
    with refuses("more than 1,000 cells"):
        rates("time,state\n" + "1,ok\n" * 501, tmp_path)


DAY = {"time_unit": "hours", "watch": ("2025-01-13", "2025-01-16")}


@pytest.mark.parametrize(
    "text",
    [
        "date,start,end\n2025-01-13,22:00,08:00\n2025-01-15,00:00,20:00\n",
        "downtime_start,downtime_end\n2025-01-13 22:00,2025-01-14 08:00\n"
        "2025-01-15,2025-01-15 20:00\n",
        "start,end\n45670.5,45671\n45672,45672.75\n",
    ],
)
def test_thirty_hours_out_of_three_days(tmp_path, text):
    assert rates(text, tmp_path, **DAY) == (2 / 42, 2 / 30)


def test_no_outage_at_all(tmp_path):
    with warns("μ keeps its value"):
        found = rpgt.calibrate(UNIT, written(tmp_path, "a.csv", "pump,start,end\n"), fleet=5, **DAY)
    assert found.parameters["λ"] == pytest.approx((0, 0, -np.log(0.05) / 360))


def test_stays_one_after_another():
    log = {"state": ["ok", "down"] * 2 + ["ok"], "duration": [100, 5, 300, 10, 500]}
    assert rates(log) == (2 / 900, 2 / 15)


def test_lists_that_may_be_no_plain_outages(tmp_path):
    rows = "P-101,2025-01-13 01:00,2025-01-13 02:00,Planned\n"
    rows += "p101,2025-01-14 01:00,2025-01-14 02:00,Trip"
    with warns("look alike"), warns("`type` may be a kind of outage"):
        rates(f"pump,start,end,type\n{rows}", tmp_path, **DAY)
    with refuses("`run start`, `run end` seems to be a time of running"):
        rates(f"pump,run start,run end,type\n{rows}", tmp_path, **DAY)
    with refuses("line 2: it has no end"):
        rates("start,end\n2025-01-13,9999-12-31\n2025-01-14,2025-01-15\n", tmp_path, **DAY)
