"""Every part of a file is used, or named as not used, or refused; and the result says which."""

import json
import lzma
import pickle
import re
import tarfile

import pandas as pd
import pytest
from families import one_unit
from support import FAULTS, ROOT, SERIES, cli, close, refuses, warns, written

import rpgt

pytestmark = pytest.mark.filterwarnings("error::rpgt.ModelWarning")
PUMP = "Our pump\n,From,To,Rate (1/h),Notes\n1,a,b,0.25,new\n2,b,a,1,\n"


def workbook(folder, **sheets):
    with pd.ExcelWriter(folder / "book.xlsx") as writer:
        for name, columns in sheets.items():
            pd.DataFrame(columns).to_excel(writer, sheet_name=name, index=False)
    return folder / "book.xlsx"


def test_the_result_opens_with_what_was_read(tmp_path):
    system = rpgt.load(written(tmp_path, "pump.csv", PUMP), down="b")
    assert system.reading == (
        "Read pump.csv: 2 states and 2 transitions; rates from `Rate (1/h)`; continuous time; "
        "down in `b`; starts in `a`; not used: line 1, the first column, which has no heading, "
        "`Notes`."
    )
    solution = pickle.loads(pickle.dumps(rpgt.solve(system)))
    assert " ".join(str(solution).split()).startswith(solution.reading)
    assert solution._repr_html_().startswith("<p>Read pump.csv")
    assert system.replace(initial="b").reading.endswith("then moved to `b`.")
    rpgt.save(system, tmp_path / "pump.yaml")
    copy = rpgt.load(tmp_path / "pump.yaml")
    assert (copy, copy.reading, rpgt.System(system.graph).reading) == (system, "", "")


def test_a_measure_may_be_called_reading():
    system = rpgt.System.from_matrix([[0, 1], [3, 0]], [1, 0], tags={"reading": [0, 1]})
    assert rpgt.solve(system).reading == 0.25


def test_commands_show_it_first_and_spoil_no_output(tmp_path):
    path = written(tmp_path, "p.csv", PUMP.replace("0.25", "λ"))
    shared = (path, "--down", "b", "--set", "λ=0.25")
    for name in ("solve", "kernel", "time-to-failure"):
        shown = cli(name, *shared).stdout
        assert shown.startswith("Read p.csv") and shown.count("Read ") == 1
    for command in (["solve", "--json"], ["sweep", "λ=1,2", "--csv"], ["derive"]):
        result = cli(command[0], *shared, *command[1:])
        assert result.stderr.startswith("Read p.csv") and "Read p" not in result.stdout
    assert json.loads(cli("solve", *shared, "--json").stdout)["mtsf"] == 4
    assert "Read" not in cli("solve", SERIES).stdout


@pytest.mark.parametrize(
    ("text", "doubt"),
    [
        ("Failures per million hours\nfrom,to,rate\na,b,1", "line 1: .* outside the table"),
        ("b,a,2\nfrom,to,rate\na,b,1", "line 1: .* outside the table"),
        ("from,to,rate,unit\na,b,1,FIT", "has a factor"),
        (",from,to,rate\n0.5,a,b,1", "first column has no heading"),
    ],
)
def test_what_could_change_the_answer_is_a_warning(tmp_path, text, doubt):
    with warns(doubt):
        rpgt.load(written(tmp_path, "t.csv", text), down="b")


def test_the_sheets_and_columns_of_a_workbook(tmp_path):
    sheets = {"transitions": {"from": ["a"], "to": ["b"], "rate": ["λ"]}, "notes": {"x": ["y"]}}
    values = {"name": ["λ"], "value": [0.25]}
    path = workbook(tmp_path, **sheets, parameters=values | {"maker": ["Acme"]})
    assert rpgt.load(path, down="b").reading.endswith("not used: sheet `notes`, `maker`.")
    with warns("'x1000' is not used"):
        rpgt.load(workbook(tmp_path, **sheets, parameters=values | {"x1000": [1]}), down="b")
    with refuses("two columns for the value"):
        rpgt.load(workbook(tmp_path, **sheets, parameters=values | {"Value (old)": [1]}), down="b")


def test_a_frame():
    frame = pd.DataFrame([[-1, 1], [3, -3]], columns=["ok", "bad"])
    reading = rpgt.solve(rpgt.System.from_matrix(frame, [1, 0])).reading
    assert "states from its columns" in reading and reading.endswith("not used: the index.")


def test_the_table_of_an_audit(tmp_path):
    system, figures = one_unit(0.25, 1), {"mtsf": ["4.0", "-"], "Source": ["Table 3", ""]}
    result = rpgt.audit(system, figures)
    assert result.reading == (
        "Read the table: 2 rows; figures of `mtsf`; not used: `Source`, "
        "row 2, which has no figures."
    )
    assert str(result).startswith("Read the table")
    with warns("'second' holds numbers"):
        assert rpgt.audit(system, workbook(tmp_path, first=figures, second={"mttf": [9]})).ok
    with warns("λ = 0.5' stands outside"):
        rpgt.audit(system, written(tmp_path, "t.csv", "For λ = 0.5\nmtsf\n2"))


def test_states_with_commas(tmp_path):
    path = FAULTS / "comma_state.csv"
    for down, mtsf in (("(0, 0)", 2650), ("(0,0)", 2650), ("(0, 0),(0, 1)", 50)):
        result = cli("solve", path, "--down", down, "--initial", "(1,1)", "--json")
        assert json.loads(result.stdout)["mtsf"] == close(mtsf)
    path = written(tmp_path, "t.csv", "from;to;rate\n0;1;1\n1;2;1\n2;1,2;1\n1,2;0;1")
    with warns("taken for one state"):
        assert rpgt.solve(rpgt.load(path, down="1,2")).mtsf == close(3)


def test_the_chosen_start_is_the_one_that_is_checked(tmp_path):
    path = FAULTS / "initial_warning.csv"
    assert rpgt.solve(rpgt.load(path, down="broken", initial="ok")).mtsf == close(2650)
    assert cli("solve", path, "--down", "broken", "--initial", "ok").stderr == ""
    text = "states: {b: {up: no, start: 1}, a: {up: yes}}\ntransitions: [{from: a, to: b, rate: 4}]"
    assert rpgt.solve(rpgt.load(written(tmp_path, "m.yaml", text), initial="a")).mtsf == 0.25


def test_formats_that_are_not_read(tmp_path):
    (tmp_path / "m.drn.xz").write_bytes(lzma.compress(b"@type: CTMC"))
    written(tmp_path, "m.drawio", "<mxfile/>")
    for name, cause in (("m.drn.xz", "Unpack it"), ("m.drawio", "format .drawio is not read")):
        for down in (None, 1):
            with refuses(cause):
                rpgt.load(tmp_path / name, down=down)
    for name in ("m.model", "m.txt"):
        path = written(tmp_path, name, SERIES.read_text(encoding="utf-8"))
        assert rpgt.load(path) == rpgt.load(SERIES)


def test_an_archive_as_storm_packs_it(tmp_path):
    assert rpgt.solve(rpgt.load(FAULTS / "tarred.drn.gz", down="broken")).mtsf == close(2650)
    with tarfile.open(tmp_path / "two.drn.gz", "w:gz") as archive:
        for name in ("sixths.drn", "rational.drn"):
            archive.add(FAULTS / name, name)
    with refuses("archive of 2 files"):
        rpgt.load(tmp_path / "two.drn.gz")


def test_what_model_checkers_add(tmp_path):
    path = written(tmp_path, "m.tra", "2 2\n0 1 0.25 wear\n1 1 1\n")
    written(tmp_path, "m.lab", '0="init" 1="deadlock" 2="down"\n0: 0\n1: 1 2\n')
    written(tmp_path, "m.srew", "2 0\n")
    assert rpgt.load(path).reading.endswith(
        "not used: the names of actions, m.srew, `deadlock`, 1 self-loop."
    )
    with refuses("choices"):
        rpgt.load(written(tmp_path, "m.tra", "2 1\n0 0 1 0.25\n"))
    storm = ROOT / "tests/data/storm_double.drn"
    assert "not used: the rewards `c`" in rpgt.load(storm).reading
    with warns("exit rate 7 is not used"):
        rpgt.load(written(tmp_path, "m.drn", storm.read_text().replace("!0.5 ", "!7 ")))
    with refuses("cannot read 'action 1'"):
        rpgt.load(written(tmp_path, "m.drn", storm.read_text() + "action 1\n0 : 1\n"))


@pytest.mark.parametrize(("time", "kind"), [("continuous", "CTMC"), ("discrete", "DTMC")])
def test_a_saved_tra_has_only_numbers_and_keeps_its_time(tmp_path, time, kind):
    system, path = rpgt.System.from_matrix([[0, 1], [1, 0]], [1, 0], time=time), tmp_path / "m.tra"
    rpgt.save(system, path)
    assert re.fullmatch(r"2 2\n(\d \d [\d.]+\n){2}", path.read_text())
    assert rpgt.load(path) == system
    # As the earlier releases wrote it.
    path.write_text(f"# Transitions ({kind})\n2 2\n0 1 1.0\n1 0 1.0\n")
    labels = '0="init" 1="deadlock" 2="up" 3="down" 4="failed" 5="busy"\n0: 0 2\n1: 3 4\n'
    written(tmp_path, "m.lab", labels)
    assert rpgt.load(path) == system


def test_the_length_of_a_law():
    times = ", ".join(["1", "3"] * 2000)
    assert rpgt.Law.of(f"empirical([{times}])").mean() == 2
    with refuses("longer than 10,000"):
        rpgt.Law.of(f"hypoexponential([{times}])")


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        (
            "a.csv",
            "from,to,rate (1/h),rate (1/y)\nok,broken,,8.76\nbroken,ok,0.1,",
            "different units",
        ),
        ("a.csv", "MTTF (h),ok,broken\nok,-,1000\nbroken,10,-", "taken for rates"),
        ("a.csv", "to,ok,broken\nok,,0.1\nbroken,0.001,", "ways out of a state"),
        (
            "a.dot",
            'digraph{label="per million hours";ok->broken[label=2];broken->ok[label=3]}',
            "not applied",
        ),
    ],
)
def test_captions_that_bear_on_the_numbers(tmp_path, name, text, message):
    with warns(message):
        rpgt.load(written(tmp_path, name, text), down="broken")


def test_a_mean_time_on_an_arrow_is_no_rate(tmp_path):
    with refuses("Write 1/1000"):
        rpgt.load(
            written(tmp_path, "a.dot", 'digraph{ok->broken[label="MTBF = 1000"]}'), down="broken"
        )
