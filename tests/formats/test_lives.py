"""Tables of lives as people keep them. A rate is the failures over the time watched."""

import datetime
import json
import warnings

import numpy as np
import pandas as pd
import pytest
from support import cli, refuses, warns, written

import rpgt

pytestmark = pytest.mark.filterwarnings("ignore:only . of the times ended")


def fitted(folder, text, name="lives.csv", **options):
    return rpgt.fit(written(folder, name, text), "exponential", **options)


def rate(fit):
    return fit.parameters["rate"].value


@pytest.mark.parametrize(
    "text",
    [
        "pump,hours,status\nA,10,1\nB,30,0\nC,20,1\n",
        "time,event\n10.00,1.00\n30.00,0.00\n20.00,1.00\n",
        "Time to Failure (h);Suspended\n10,0;no\n30,0;YES\n20,0;No\n",
        "miles,mode,event\n10,Leak,Failure\n30,Censored,Censored\n20,Crack,Failure\n",
        "life,F or S\n10,F\n30,S\n20,F\n",
        "T,result\n10,failed\n30,Right_Censored\n20,failed\n",
        "time,death\n10,TRUE\n30,FALSE\n20,TRUE\n",
        "hours\n10\n30+\n20\n",
        "id,time,event\n#1,10,1\n# a remark, with a comma\n#2,30,0\n3,20,1\n",
        "Pump lives, plant 3\nhours,failed\n10,y\n30,n\nhours,failed\n20,y\n",
        '"time" "status"\n"1" 10 1\n"2" 30 0\n"3" 20 1\n',
        "time   status\n10     1\n30     0\n20     1\n",
        ",time,event\n0,10,1\n1,30,0\n2,20,1\n",
        "lower,upper\n10,10\n30,\n20,20\n",
        "lower,upper\n10,10\n30,Inf\n20,20\n",
        "time,censored,count\n15,no,2\n10,yes,3\n99,no,0\n0,yes,4\n",
        "time,censored,units\n15,no,1\n15,no,1\n10,yes,3\n",
        "time,event,entry\n15,1,5\n30,0,\n21,1,1\n",
    ],
)
def test_two_failures_in_sixty_hours(tmp_path, text):
    assert rate(fitted(tmp_path, text)) == pytest.approx(1 / 30, 1e-9)


@pytest.mark.parametrize(
    "text",
    [
        "time,unit\n30,min\n2,h\n90,min\n",
        "duration\n30 min\n2h\n1h 30m\n",
        "duration\n0:30:00\n2:00\n0 days 01:30:00\n",
        "duration\nPT30M\nPT2H\nPT1H30M\n",
        "repair_min\n30\n120\n90\n",
        "time,crew\n(min),\n30,A\n120,B\n90,C\n",
        "start,end\n6 Jan 2025 08:00,6 Jan 2025 08:30\n2025-02-01 23:00,2025-02-02 01:00\n"
        "14.03.2025 10:00,14.03.2025 11:30\n",
    ],
)
def test_three_repairs_in_four_hours(tmp_path, text):
    assert rate(fitted(tmp_path, text, time_unit="hours")) == pytest.approx(0.75, 1e-9)


@pytest.mark.parametrize(
    "make",
    [
        lambda hours: pd.to_timedelta(hours, "h"),
        lambda hours: pd.DataFrame({"repair": pd.to_timedelta(hours, "h")}),
        lambda hours: pd.to_timedelta(hours, "h").to_numpy().astype("m8[ns]"),
        lambda hours: [datetime.timedelta(hours=each) for each in hours],
    ],
)
def test_timedeltas_need_their_unit(make):
    times = make([1, 2, 3, 4, 5])
    assert rate(rpgt.fit(times, "exponential", time_unit="hours")) == pytest.approx(1 / 3)
    with refuses("say which unit"):
        rpgt.fit(times, "exponential")


def test_the_account_names_everything(tmp_path):
    text = "Lives\nsite,hours,status\nN,10,1\nS,30,0\nN,,1\nS,20,1\nTotal,60,2\n"
    with warns("line 7.*sums up"), warns("1 row with no time"):
        found = fitted(tmp_path, text)
    assert rate(found) == pytest.approx(1 / 30)
    assert found.reading == (
        "Read lives.csv: 4 rows; time from `hours`; ended where `status` is 1; not used: `site`, "
        "line 1 above the header, line 7, 1 row with no time (line 5)."
    )
    assert repr(found).startswith("Read lives.csv") and "Read lives.csv" in found._repr_html_()


@pytest.mark.parametrize(
    ("heading", "cells", "role"),
    [
        ("gone", "0 1 0", "a flag"),
        ("how", "broke scrapped broke", "a flag"),
        ("batch", "1 5 20", "a count"),
        ("pump", "A B A", "a machine"),
        ("start_age", "1.5 2.5 0.5", "a time"),
    ],
)
def test_a_column_that_may_matter_is_a_warning_until_columns_are_named(
    tmp_path, heading, cells, role
):
    rows = "".join(f"{t},{c}\n" for t, c in zip((10, 30, 20), cells.split(), strict=True))
    with warns(f"`{heading}` may be {role}"):
        fitted(tmp_path, f"time,{heading}\n{rows}")
    named = fitted(tmp_path, f"time,{heading}\n{rows}", columns={"time": "time"})
    assert rate(named) == pytest.approx(0.05) and f"not used: `{heading}`" in named.reading


def test_columns_by_name(tmp_path):
    path = written(tmp_path, "t.csv", "a,b,status\n600,7,2\n1800,8,1\n1200,9,2\n")
    options = ["--law", "exponential", "--time-unit", "hours", "--json"]
    result = cli("fit", path, "--columns", "time=a (min),event=status=2", *options)
    assert json.loads(result.stdout)["rate"]["value"] == pytest.approx(1 / 30)
    assert "ended where `status` is 2" in result.stderr


def test_the_older_option_keeps_the_censoring(tmp_path):
    path = written(tmp_path, "t.csv", "hours,km,status\n10,1.5,1\n30,2.5,0\n20,3.5,1\n")
    with warnings.catch_warnings(action="always"):
        result = cli("fit", path, "--column", "hours", "--law", "exponential")
    assert "0.0333333" in result.stdout and "`km` may be a time" in result.stderr


def test_frames_json_and_workbooks(tmp_path):
    frame = pd.DataFrame({"x": [10, 30, 20], "lost": [False, True, False]})
    assert rate(rpgt.fit(frame, "exponential", "lost")) == pytest.approx(1 / 30)
    frame.columns = ["time", "censored"]
    frame.to_excel(tmp_path / "a.xlsx")
    frame.to_json(tmp_path / "b.json")
    frame.to_json(tmp_path / "c.json", orient="records")
    frame.to_json(tmp_path / "d.jsonl", orient="records", lines=True)
    for given in (frame, frame.to_dict("list"), frame.to_dict("records"), *tmp_path.iterdir()):
        assert rate(rpgt.fit(given, "exponential")) == pytest.approx(1 / 30)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time,unit\n30,min\n2,h\n", "hours, minutes.*time_unit="),
        ("time\n30 min\n2\n", "line 3.*no unit"),
        ("time,status\n1,1\n2,2\n", "line 3.*'2'.*does not say"),
        ("time,cens\n1,1\n2,0\n", "`cens` is 1 for a failure in some"),
        ("life time,repair time\n1,2\n3,4\n", "could each be the time"),
        ("time,event\n1,Interval\n", "line 2.*an interval"),
        ("lower,upper\n5,3\n", "line 2.*below the lower"),
        ("time,count\n5,1.5\n", "line 2.*whole number"),
        ("time\n5\n#N/A\n", "line 3.*spreadsheet's error"),
        ("start,stop\n0,5\n5,9\n", "say what `start` and `stop` are"),
        ("name,colour\nx,1\n", "no column with the times"),
    ],
)
def test_what_is_unclear_is_refused(tmp_path, text, message):
    with refuses(message):
        fitted(tmp_path, text)


def test_a_plain_list_has_no_gaps():
    with refuses("record 2: the time is missing"):
        rpgt.fit([1, np.nan, 3])


DATED = "2025-01-01 00:00,2025-01-01 10:00\n{},2025-02-01 00:00,2025-02-01 20:00\n"


@pytest.mark.filterwarnings("ignore:.*may be a time")
@pytest.mark.parametrize(
    "text",
    [
        "year,start,end\n2025," + DATED.format(2025),
        "Labor Hours,Start,End\n40," + DATED.format(60),
        "date,start,end\n2025-01-13,22:00,08:00\n2025-01-15,00:00,20:00\n",
        "duration (dd:hh:mm)\n01:02:00\n00:04:00\n",
        "Duration (min)\n599:30\n1200:30\n",
        "variables,year,OUTAGE.DURATION\nUnits,year,mins\n,2011,600\n,2014,1200\n",
        "x,n\n15.5,1\n14.5,1\n",
    ],
)
def test_two_repairs_in_thirty_hours(tmp_path, text):
    assert rate(fitted(tmp_path, text, time_unit="hours")) == pytest.approx(1 / 15)


def test_a_spreadsheet_keeps_thirty_hours_as_a_date(tmp_path):
    cells = [datetime.time(2), datetime.datetime(1900, 1, 1, 6), datetime.timedelta(hours=28)]
    book = pytest.importorskip("openpyxl").Workbook()
    for row in [("pump", "duration"), *zip("ABC", cells, strict=True)]:
        book.active.append(row)
    book.save(tmp_path / "a.xlsx")
    assert rate(rpgt.fit(tmp_path / "a.xlsx", "exponential", time_unit="hours")) == pytest.approx(
        0.05
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("hours;failed\n1.200;1\n800;0\n", "'1.200'.*may group thousands"),
        ("hours;cost\n1.234;10,50\n2.567;3,20\n", "'1.234'.*may group thousands"),
        ("time;failed\n1.200 h;1\n800 h;0\n", "'1.200 h'.*may group thousands"),
        ("hours;count\n50;1.000\n80;20\n", "'1.000'.*may group thousands"),
        ("Life (1000 h)\n1\n2\n", "no plain unit of time"),
        ("miles\n1\n2\n", "no plain unit of time"),
        (
            "Repair times in minutes\n\nid,time\n1,60\n",
            r"title speaks of minutes.*time \(minutes\)",
        ),
        ("start,end\n2025-01-14 00:00,9999-12-31 00:00\n", "line 2.*still running"),
        ("Failures,Suspensions\n100,500\n200,\n", "put them below the others"),
        ("from,to,count\n0,1000,2\n1000,,5\n", "'lower': 'from', 'upper': 'to'"),
    ],
)
def test_numbers_that_may_mean_something_else(tmp_path, text, message):
    with refuses(message):
        fitted(tmp_path, text, time_unit="hours")


@pytest.mark.parametrize(
    ("text", "mean"),
    [
        ("pump;hours\nA;1.234\nB;2.566\n", 1.9),
        ("sep=;\npump;hours\nA;1.234\nB;2.566\n", 1.9),
        ("pump;time\nA;1.234 h\nB;2.566 h\n", 1.9),
        ("pump\thours\nA\t1.234\nB\t850\n", 425.617),
        ("hours\n1.234\n850\n", 425.617),
    ],
)
def test_a_point_that_may_group_thousands_is_a_warning(tmp_path, text, mean):
    with warns("line .*'1.234.*read with a decimal point.*Write 1234 or 1.2340"):
        assert rate(fitted(tmp_path, text)) == pytest.approx(1 / mean)


@pytest.mark.parametrize(
    "text",
    [
        "pump,hours\nA,1.234\nB,2.566\n",
        "pump;hours\nA;1.2340\nB;2.566\n",
        "pump;hours;cost\nA;1.234;10.5\nB;2.566;7.25\n",
    ],
)
def test_the_rest_of_the_file_settles_a_decimal_point(tmp_path, text):
    assert rate(fitted(tmp_path, text)) == pytest.approx(1 / 1.9)


def test_subtotals_are_no_lives(tmp_path):
    with warns("sums up"):
        found = fitted(tmp_path, "line,hours\nA,10\nC,20\nA Total,30\nB,6\nTotal,36\nMax,20\n")
    assert rate(found) == pytest.approx(1 / 12)


def test_a_total_in_another_language(tmp_path):
    rows = "Pumpe;Stunden\nP1;12,5\nP2;8,5\nP3;4\n"
    with warns("line 5.*sums up"):
        assert rate(fitted(tmp_path, rows + "Gesamtergebnis;25,0\n")) == pytest.approx(3 / 25)
    for name in ("Yhteensä", ""):
        with warns("line 5.*is the sum of the rows above"):
            assert rate(fitted(tmp_path, f"{rows}{name};25,0\n")) == pytest.approx(4 / 50)
    assert rate(fitted(tmp_path, rows + "Reserve;15,0\n")) == pytest.approx(4 / 40)


@pytest.mark.parametrize(
    "text",
    [
        "Pumpe;Dauer (Tage)\nP1;2,5\nP2;1,5\n",
        "pompe;durée (jours)\nP1;2,5\nP2;1,5\n",
        "bomba;horas\nP1;60\nP2;36\n",
        "pump;duration;Einheit\nP1;3600;Minuten\nP2;1,5;Tage\n",
    ],
)
def test_units_in_other_languages(tmp_path, text):
    assert rate(fitted(tmp_path, text, time_unit="hours")) == pytest.approx(1 / 48)


def test_a_unit_that_is_not_known_is_a_warning(tmp_path):
    text = "pump;duration (päivää)\nP1;2,5\nP2;1,5\n"
    with warns(r"`päivää`.* no unit that rpgt knows.*duration \(hours\)"):
        assert rate(fitted(tmp_path, text, time_unit="hours")) == pytest.approx(1 / 2)
    named = fitted(tmp_path, text, time_unit="hours", columns={"time": "duration (days)"})
    assert rate(named) == pytest.approx(1 / 48)


def test_a_time_of_zero_was_too_short_to_record(tmp_path):
    """With one time under 1 and one of 1, the likelihood (1 − exp(−r))·r·exp(−r) has this peak."""
    with warns("line 2: 1 time of 0 taken as under 1"):
        found = rate(fitted(tmp_path, "time\n0\n1\n"))
    assert 1 / np.expm1(found) + 1 / found == pytest.approx(1)


def test_naming_the_time_does_not_hide_a_clear_flag(tmp_path):
    text = "life,mode\n10,Leak\n30,Suspended\n20,Crack\n"
    with warns("'censored': 'mode=Suspended'"):
        fitted(tmp_path, text, columns={"time": "life"})
    assert rate(fitted(tmp_path, text, columns={"censored": "mode=Suspended"})) == pytest.approx(
        1 / 30
    )
    assert rate(fitted(tmp_path, text, columns={"censored": ""})) == pytest.approx(1 / 20)
