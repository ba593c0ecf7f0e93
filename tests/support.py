"""What several test modules need."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import sympy
from hypothesis import settings
from typer.testing import CliRunner

import rpgt
from rpgt.cli.commands import application

ROOT = Path(__file__).parents[1]
# The published systems, each of which has a script. Of the transceiver only the records are.
EXAMPLES = sorted({p.stem for p in (ROOT / "examples").glob("*.py")} - {"transceiver"})
SERIES = ROOT / "examples/series_with_standby.yaml"
# From an independent solver, to 12 digits.
EXPECTED = json.loads((ROOT / "tests/data/expected.json").read_text(encoding="utf-8"))
METHODS = ["paths", "elimination", "linear"]

any_keys = pytest.mark.filterwarnings(
    "ignore:.*(a spare fails faster|it is a spare for|common_cause has no effect|the capacity of)"
)
any_classes = pytest.mark.filterwarnings("ignore:the system can end in")
any_reach = pytest.mark.filterwarnings("ignore:.*unreachable")
any_linear = pytest.mark.filterwarnings("ignore:the linear system")
each_method = pytest.mark.parametrize("method", METHODS)
each_example = pytest.mark.parametrize("name", EXAMPLES)
each_entry = pytest.mark.parametrize("entry", EXPECTED, ids=lambda entry: entry["model"][:-5])


def close(expected, relative=1e-12):
    """Purely relative, so that tiny values are really compared."""
    return pytest.approx(expected, rel=relative, abs=1e-300)


def system_of(entry):
    return rpgt.example(entry["model"][:-5]).replace(entry["parameters"], entry["clocks"])


def point_of(system):
    """The independent parameters, as symbols with their exact values."""
    return {
        sympy.Symbol(n): sympy.Rational(str(v))
        for n, v in system.parameters.items()
        if not isinstance(v, str)
    }


def cli(*arguments):
    return CliRunner().invoke(application(), list(map(str, arguments)), catch_exceptions=False)


def python(*arguments, env=None, **options):
    return subprocess.run(
        [sys.executable, *map(str, arguments)],
        capture_output=True,
        encoding="utf-8",
        env=os.environ | {"PYTHONIOENCODING": "utf-8"} | (env or {}),
        timeout=300,
        **options,
    )


def program(*names):
    """A program that the test needs. CI must have it; elsewhere the test is skipped."""
    found = next(filter(None, map(shutil.which, names)), None)
    if found is None:
        (pytest.fail if os.environ.get("RPGT_ALL_TESTS") else pytest.skip)(f"needs {names[0]}")
    return found


def compile_latex(path):
    """One run of pdflatex must succeed, with nothing off the page and nothing left for a second."""
    command = [program("pdflatex"), "-interaction=nonstopmode", "-halt-on-error", path.name]
    run = subprocess.run(command, cwd=path.parent, capture_output=True, timeout=120)
    log = run.stdout.decode("latin-1")
    assert run.returncode == 0, log[-2000:]
    assert "Rerun" not in log
    assert "Overfull" not in log, log[log.index("Overfull") :][:600]


FAULTS = ROOT / "tests/data/faults"


def warns(text):
    return pytest.warns((rpgt.ModelWarning, rpgt.AccuracyWarning), match=text)


def refuses(text):
    return pytest.raises(rpgt.ModelError, match=text)


def written(folder, name, text):
    (folder / name).write_text(text, encoding="utf-8")
    return folder / name


CLOCKS = json.loads((ROOT / "tests/data/clocks/expected.json").read_text(encoding="utf-8"))


def clock_model(name):
    return rpgt.load(ROOT / f"tests/data/clocks/{name}.yaml")


def few(examples):
    """For a property whose cases are slow."""
    return settings(max_examples=int(os.environ.get("RPGT_EXAMPLES", examples)))
