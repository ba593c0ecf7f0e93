import csv
import json
import os
import signal
import subprocess
import sys

import pytest
from support import EXPECTED, ROOT, SERIES, cli, close, python

import rpgt
from rpgt.cli.commands import COMMANDS
from rpgt.engine.graphical.factors import PathWeights

LATE, EARLY = (ROOT / f"examples/roaming_repairman_{when}.yaml" for when in ("late", "early"))
GEOMETRIC = ROOT / "examples/geometric_series.yaml"
posix = pytest.mark.skipif(os.name != "posix", reason="needs signals and resource limits")


def strict_json(*arguments):
    return json.loads(cli(*arguments, "--json").stdout, parse_constant=pytest.fail)


def test_solve_with_parameters_and_laws():
    entry = EXPECTED[1]
    options = [f"--set={k}={v}" for k, v in entry["parameters"].items()] + [
        f"--clock={k}={v}" for k, v in entry["clocks"].items()
    ]
    found = strict_json("solve", SERIES, *options)
    assert {name: found[name] for name in entry["expected"]} == close(entry["expected"], 1e-9)
    assert found["base_state"] == 0
    assert strict_json("solve", SERIES, "--set", "λ=0", "--set", "λ₂=0")["mtsf"] == "Infinity"
    assert strict_json("solve", LATE, "--exact", "--base", 1)["mtsf"] == "85/12"


@pytest.mark.parametrize(
    ("arguments", "shown"),
    [
        (["--version"], rpgt.__version__),
        (["solve", SERIES], "0.9876164552"),
        (["solve", LATE, "--initial", 2], "0.8333333333"),
        (["circuits", SERIES], "ties with 0"),
        (["circuits", SERIES, "--state", 6], "(6, 5, 6)"),
        (["circuits", SERIES, "--to", 4], "V(0,4)"),
        (["circuits", ROOT / "examples/inspection_replacement.yaml"], "p(2,5 via 7)"),
        (["kernel", SERIES, "--exact"], "160/163"),
        (["check", SERIES, "--simulate"], "agree"),
        (["simulate", LATE, "--seed", 1], "99% intervals"),
        (["sweep", LATE, "λ1=0.1:10:3:log", "-m", "mtsf"], "1.833333333"),
        (["transient", LATE, "0:1000:2", "-m", "availability"], "0.6978509844"),
        (["sensitivity", LATE, "-m", "mtsf"], "-39.0625"),
        (["break-even", GEOMETRIC, "a=0:0.5", "--sojourn", "exclusive"], "a = 0.04975"),
        (
            ["optimize", LATE, "λ1=0.1:1", "-m", "mtsf", "--minimize", "--constraint", "λ1 <= 0.5"],
            "2.833333333",
        ),
        (["compare", LATE, EARLY, "λ1=0.16:0.22", "--set", "k2=20"], "starts at partial"),
        (["audit", LATE, "--formula", "mtsf = 1/λ1 + 1/λ2"], "equals"),
        (["formulas", LATE, "-m", "mtsf"], "mtsf = (λ1 + λ2)/(λ1*λ2)"),
        (["formulas", LATE, "--keep", "λ1", "--format", "python"], "def mtsf(λ1):"),
        (["formulas", LATE, "--level", "transforms", "--format", "latex"], "m_{g}"),
        (["formulas", LATE, "--transform", "reliability"], "(s + λ1 + λ2)/"),
        (["derive", SERIES], "## Base state"),
        (["derive", SERIES, "--format", "latex"], r"\section{Base state}"),
        (["example"], "geometric_series"),
    ],
    ids=lambda each: str(each[0]),
)
def test_commands(arguments, shown):
    result = cli(*arguments)
    assert (result.exit_code, result.stderr) == (0, "")
    assert shown in result.stdout


@pytest.mark.parametrize("name", COMMANDS)
def test_help(name):
    assert COMMANDS[name].__doc__[:20] in cli(name, "--help").stdout


@pytest.mark.slow
def test_files_written(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    cli("example", "roaming_repairman_late")
    assert cli("example", "roaming_repairman_late").exit_code == 2
    cli("convert", "roaming_repairman_late.yaml", "m.xlsx")
    assert rpgt.load("m.xlsx") == rpgt.load(LATE)
    cli("sweep", "m.xlsx", "λ1=0.1:0.3:3", "λ2=1,2", "-o", "s.csv", "--plot", "s.pdf")
    rows = list(csv.DictReader((tmp_path / "s.csv").read_text(encoding="utf-8").splitlines()))
    assert (len(rows), rows[-1]["λ1"], float(rows[1]["mtsf"])) == (6, "0.3", close(10.5))
    cli("draw", "m.xlsx", "-o", "d.png", "--highlight", "0,1,0")
    cli("report", "m.xlsx", "-o", "r.html")
    assert all((tmp_path / name).stat().st_size > 5000 for name in ("s.pdf", "d.png", "r.html"))
    (tmp_path / "t.csv").write_text("from,to,rate\na,b,k\nb,a,3")
    assert strict_json("solve", "t.csv", "--down", "b", "--set", "k=1")["availability"] == 0.75


def test_a_mismatch_exits_1(monkeypatch):
    assert cli("audit", LATE, ROOT / "examples/printed/roaming_late.csv").exit_code == 1
    monkeypatch.setattr(PathWeights, "escape", lambda self, knot: 1.0)
    assert cli("check", SERIES).exit_code == 1


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["solve", "missing.yaml"], "missing.yaml: No such file"),
        (["solve", ROOT], "error"),
        (["solve", SERIES, "--set", "λ"], "NAME=VALUE"),
        (["solve", SERIES, "--set", "λ11=1"], "Did you mean 'λ1'"),
        (["solve", SERIES, "--set", "λ=0,02"], "decimal comma"),
        (["sweep", SERIES, "λ=1:2:0"], "COUNT"),
        (["draw", SERIES, "-o", "d.gif"], "file type"),
        (["report", SERIES, "-o", "nowhere/r.html"], "No such folder"),
        (["example", "series_standby"], "series_with_standby"),
    ],
    ids=lambda each: str(each[0]),
)
def test_errors_exit_2(arguments, cause):
    result = cli(*arguments)
    assert (result.exit_code, result.stdout) == (2, "")
    assert cause in result.stderr


@pytest.mark.slow
def test_a_console_without_greek():
    plain = {"PYTHONIOENCODING": "ascii"}
    assert "λ1" in python("-m", "rpgt", "sweep", LATE, "λ1=1", env=plain).stdout
    assert python("-m", "rpgt", "sweep", "--help", env=plain).returncode == 0
    assert (
        "alpha"
        in python(
            "-c",
            "import rpgt; print(rpgt.sensitivity(rpgt.example('series_with_standby')))",
            env=plain,
        ).stdout
    )


@pytest.mark.slow
@pytest.mark.parametrize("package", ["matplotlib", "pygraphviz", "pypandoc", "typst"])
def test_a_missing_extra_gets_one_command(package, tmp_path):
    code = f"import sys; sys.modules['{package}'] = None; from rpgt.cli.main import main; main()"
    run = python("-c", code, "report", LATE, "-o", tmp_path / "paper.pdf")
    assert run.returncode == 2
    assert run.stderr.count("install") == 1
    assert sys.executable in run.stderr and '"rpgt-engine[report]"' in run.stderr


@pytest.mark.parametrize("name", ["inspection_replacement", "geometric_series"])
def test_tables_fit_a_hundred_columns(name):
    path, varied = ROOT / f"examples/{name}.yaml", "p=0.03:0.07:7"
    for command, *more in (
        *([each] for each in ("solve", "kernel", "circuits", "check", "sensitivity")),
        ["circuits", "--state", 0, "--to", 5],
        ["sweep", varied, "K0=100,200"],
        ["sweep", varied, "K0=100:200:11", "-m", "profit"],
        ["sweep", varied, "--times", "1,10"],
        ["transient", "0:30:4", "--states"],
        ["simulate", "--seed", 1],
        ["simulate", "--seed", 1, "--times", "5,10"],
        ["fuzzy", "p=0.03,0.05,0.07"],
    ):
        result = cli(command, path, *more)
        assert result.exit_code == 0, result.stderr
        assert max(map(len, result.stdout.splitlines())) <= 100, command


def test_a_wide_table_goes_on_below_with_its_coordinates():
    result = rpgt.sweep(rpgt.load(LATE), {"λ1": [0.1, 0.3], "λ2": [0.7]})
    headers = [
        part.split("\n---")[0].split("\n")[-1].split() for part in repr(result).split("\n\n")
    ]
    assert len(headers) > 1 and all(each[:2] == ["λ1", "λ2"] for each in headers)
    assert [name for each in headers for name in each[2:]] == list(result)


def started(*arguments):
    command = [sys.executable, "-m", "rpgt", *map(str, arguments)]
    return subprocess.Popen(
        command,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.default_int_handler),
    )


@pytest.mark.slow
@posix
def test_a_closed_pipe_ends_quietly():
    with started("sweep", SERIES, "λ=0.1:1:5000", "--csv") as process:
        process.stdout.close()
        assert (process.stderr.read(), process.wait()) == (b"", 141)


@posix
def test_ctrl_c_ends_quietly(tmp_path):
    os.mkfifo(tmp_path / "model.yaml")
    # Opening the pipe waits until the command is reading from it.
    with (
        started("report", tmp_path / "model.yaml", "-o", tmp_path / "r.html") as process,
        open(tmp_path / "model.yaml", "w"),
    ):
        process.send_signal(signal.SIGINT)
        assert (process.stderr.read().strip(), process.wait()) == (b"", 130)
    assert os.listdir(tmp_path) == ["model.yaml"]


@pytest.mark.parametrize(("given", "used"), [(None, "1"), ("4", "4")])
def test_the_command_takes_one_thread_unless_told_otherwise(monkeypatch, given, used):
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
        monkeypatch.delenv(name, raising=False)
    program = (
        "import atexit, os; atexit.register(lambda: print(os.environ['OMP_NUM_THREADS']));"
        "from rpgt.cli.main import main; main()"
    )
    run = python("-c", program, "--version", env={"OMP_NUM_THREADS": given} if given else {})
    assert run.stdout.split()[-1] == used
