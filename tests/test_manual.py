"""Every example in the docstrings, the README, docs/ and the notebook is run."""

import doctest
import importlib
import re
import shlex
import shutil

import nbclient
import nbformat
import networkx as nx
import pytest
from support import ROOT, cli

import rpgt
from rpgt.cli.commands import COMMANDS
from rpgt.core import limits

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
SOURCES = [
    p for p in sorted((ROOT / "rpgt").rglob("*.py")) if ">>>" in p.read_text(encoding="utf-8")
]
FLAGS = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE


def page(name):
    return (ROOT / "docs" / name).read_text(encoding="utf-8")


def blocks(path):
    return re.findall(r"```(\w+)\n(.*?)```", path.read_text(encoding="utf-8"), re.DOTALL)


@pytest.mark.parametrize("path", SOURCES, ids=lambda path: path.stem)
def test_docstrings(path, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    module = importlib.import_module(".".join(path.relative_to(ROOT).with_suffix("").parts))
    results = doctest.testmod(module, globs={"rpgt": rpgt, "nx": nx}, optionflags=FLAGS)
    assert results.attempted > 0
    assert results.failed == 0


@pytest.mark.slow
@pytest.mark.parametrize(
    "path", [path for path in PAGES if blocks(path)], ids=lambda path: path.stem
)
def test_pages(path, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(ROOT / "examples", "examples")
    names = {}
    for kind, text in blocks(path):
        if kind in ("yaml", "csv"):  # its first line names the file
            (tmp_path / text.split()[1]).write_text(text, encoding="utf-8")
        elif kind == "diff":  # lines of that file to change
            first, *lines = text.splitlines()
            old, new = ("".join(f"{e[1:]}\n" for e in lines if e[0] == sign) for sign in "-+")
            before = (file := tmp_path / first.split()[1]).read_text(encoding="utf-8")
            assert old in before
            file.write_text(before.replace(old, new), encoding="utf-8")
        elif kind == "pycon":
            test = doctest.DocTestParser().get_doctest(text, names, path.name, str(path), 0)
            assert doctest.DocTestRunner(optionflags=FLAGS).run(test, clear_globs=False).failed == 0
            names = test.globs
        elif kind == "console":
            for command, shown in re.findall(
                r"^\$ rpgt (.*)\n((?:(?!\$ ).*\n)*)", text, re.MULTILINE
            ):
                result = cli(*shlex.split(command))
                assert result.exit_code == 0, result.stderr
                assert doctest.OutputChecker().check_output(shown, result.stdout, FLAGS), (
                    result.stdout
                )
        else:
            assert kind in ("sh", "text")  # the install commands, which .ci/run runs; a picture


@pytest.mark.slow
def test_the_notebook(tmp_path, monkeypatch):
    monkeypatch.delenv("MPLBACKEND", raising=False)
    notebook = nbformat.read(ROOT / "examples" / "tour.ipynb", as_version=4)
    nbclient.execute(notebook, cwd=str(tmp_path))
    outputs = [each for cell in notebook.cells for each in cell.get("outputs", [])]
    shown = {kind for each in outputs for kind in each.get("data", {})}
    assert {"text/html", "image/png"} <= shown
    assert [each.text for each in outputs if "Warning" in each.get("text", "")] == []
    assert (tmp_path / "compressors.docx").exists()


def test_every_public_name_has_an_example_and_a_place_in_the_reference():
    reference = page("api.md") + page("model-file.md")
    for module in (rpgt, rpgt.testing):
        for name in module.__all__:
            assert ">>>" in getattr(module, name).__doc__, name
            assert re.search(rf"`{name}\b", reference), name


def test_every_command_is_listed_with_options_that_it_has():
    rows = dict(re.findall(r"^\| `rpgt ([\w-]+)(.*)", page("commands.md"), re.MULTILINE))
    assert list(rows) == list(COMMANDS)
    for name, row in rows.items():
        shown = cli(name, "--help").stdout
        assert [each for each in re.findall(r"`(-[\w-]+)`", row) if each not in shown] == []


def test_the_stated_limits_are_the_real_ones():
    stated = dict(re.findall(r"^\| `(\w+)` \| ([\d,]+) ", page("limits.md"), re.MULTILINE))
    assert stated == {name: f"{value:,}" for name, value in vars(limits).items() if name.isupper()}


def test_links_lead_somewhere():
    for path in PAGES:
        for target in re.findall(
            r'(?:\]\(|src=")([\w./-]+\.(?:md|svg|png|ipynb))', path.read_text(encoding="utf-8")
        ):
            assert (path.parent / target).exists(), (path.name, target)


def test_links_lead_to_a_heading():
    for path in PAGES:
        text = path.read_text(encoding="utf-8")
        for target, anchor in re.findall(r"\]\(([\w./-]*)#([\w-]+)\)", text):
            other = (path.parent / target).read_text(encoding="utf-8") if target else text
            headings = re.findall(r"^#+ (.*)", other.lower(), re.MULTILINE)
            anchors = [re.sub(r"[^\w -]", "", each).replace(" ", "-") for each in headings]
            assert anchor in anchors, (path.name, target, anchor)
