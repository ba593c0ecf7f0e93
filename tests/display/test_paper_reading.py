"""What a referee reads: sentences that fit the model, and formulas that are whole on the page."""

import re
import shutil
import subprocess
import zipfile
from xml.etree import ElementTree

import pytest
from families import diagram
from support import ROOT, written

import rpgt

PUMPS = """parameters: {λ₁: 0.1, m: 0.5, s: 1}
clocks:
  G(t): gamma(shape=2, mean=m)
up: [S0, S1]
busy: g
transitions:
- S0 -> S1: λ₁
- S1 -> S2: s
- S1 -> S0: G(t)
- S2 -> S1: G(t)
"""


@pytest.fixture
def paper(tmp_path):
    def text(system, *sections):
        if isinstance(system, str):
            system = rpgt.load(written(tmp_path, "model.yaml", system))
        path = rpgt.report(system, tmp_path / "paper.md", sections=sections)
        return path.read_text(encoding="utf-8")

    return text


def test_each_symbol_is_called_what_it_is(paper):
    text = paper(PUMPS, "notation")
    assert "enters the rate" not in text and "mean of $g(t)$" in text
    assert r"$g(t)$, $\overline{G}(t)$" in text and "A tilde sets a symbol apart" in text


def test_a_parameter_that_only_equals_the_mean_is_not_called_so(paper):
    text = paper(PUMPS.replace("m: 0.5", "m: 1").replace("mean=m", "mean=1/m"), "notation")
    assert "parameter of $g(t)$" in text


def test_in_discrete_time_s_is_an_ordinary_name(paper):
    model = "time: discrete\nparameters: {r: 0.4, s: 1 - r}\nup: [0]\ntransitions:\n"
    assert "tilde" not in paper(model + "- 0 -> 1: s\n- 1 -> 0: r", "notation", "probabilities")


def test_a_loop_is_explained_where_it_first_appears(paper):
    """The long run starts from S1 and has no loop; the time to failure starts from S0."""
    arrows = [(0, 1, 1), (1, 0, 2), (1, 2, 1), (2, 1, 2), (1, 3, 1), (3, 1, 1)]
    text = paper(diagram(arrows, [3]), "graphical", "measures")
    assert text.count("A loop $") == 1
    assert text.index("A loop $") < text.index("L_{1}")


def test_a_single_parameter_is_not_ranked(paper):
    """The MTSF is 1/λ."""
    graph = diagram([(0, 1, "λ"), (1, 0, 1)], [1], parameters={"λ": 1})
    text = paper(graph, "sensitivity", "conclusion")
    assert "most" not in text and "Figure" not in text
    assert r"The MTSF falls by about 1% when $\lambda$ grows by 1%." in text.replace("\\%", "%")


def _points(length):
    size, unit = re.fullmatch(r"([\d.]+)(in|cm)", length).groups()
    return float(size) * {"in": 72, "cm": 72 / 2.54}[unit]


def _attribute(element, name):
    return next(value for key, value in element.attrib.items() if key.endswith("}" + name))


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("soffice"), reason="LibreOffice measures the formulas")
@pytest.mark.parametrize("model", ["examples/pumping_station.yaml", "tests/data/paper_mill.yaml"])
def test_libreoffice_cuts_off_no_formula_in_a_table(tmp_path, model):
    sections = ["probabilities", "sojourns", "particular"]
    rpgt.report(rpgt.load(ROOT / model), tmp_path / "paper.docx", sections=sections)
    profile = f"-env:UserInstallation={(tmp_path / 'profile').as_uri()}"
    command = ["soffice", profile, "--headless", "--convert-to", "odt", "paper.docx"]
    subprocess.run(command, cwd=tmp_path, capture_output=True, check=True)
    with zipfile.ZipFile(tmp_path / "paper.odt") as archive:
        document = ElementTree.fromstring(archive.read("content.xml"))
    widths = {
        _attribute(style, "name"): _points(_attribute(own, "column-width"))
        for style in document.findall(".//{*}style")
        for own in style.findall("{*}table-column-properties")
    }
    spare = []
    for table in document.findall(".//{*}table"):
        columns = [
            widths[_attribute(column, "style-name")]
            for column in table.findall("{*}table-column")
            for _ in range(next((int(v) for k, v in column.items() if "repeated" in k), 1))
        ]
        for row in table.findall(".//{*}table-row"):
            for width, cell in zip(columns, row, strict=True):
                frames = cell.findall(".//{*}frame")
                spare += [width - _points(_attribute(each, "width")) for each in frames]
    assert len(spare) > 50 and min(spare) > 3.5  # the cell's left margin
