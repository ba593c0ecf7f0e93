"""What a referee reads: sentences that fit the model, and formulas that are whole on the page."""

import itertools
import re
import subprocess
import zipfile
from xml.etree import ElementTree

import pygraphviz
import pytest
from families import diagram
from support import ROOT, program, written

import rpgt
from rpgt.display.blocks import TEXT_WIDTH, Formula
from rpgt.display.figures.arrows import struck_labels
from rpgt.display.figures.plots import Plot, ranked_bars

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


@pytest.mark.parametrize(("rate", "is_said"), [("0.5", True), ("μ", False)])
def test_a_ranking_says_that_it_left_plain_numbers_out(paper, rate, is_said):
    """The MTSF is 1/(λ + ν + 0.5), so the rate of 0.5 matters most."""
    arrows = [(0, 1, "λ"), (0, 1, "ν"), (0, 1, rate), (1, 0, "ρ")]
    graph = diagram(arrows, [1], parameters={"λ": 0.01, "ν": 0.02, "μ": 0.5, "ρ": 1})
    text = paper(graph, "sensitivity", "conclusion")
    assert text.count("plain numbers were not varied") == (2 if is_said else 0)


def test_the_conclusion_gives_the_revenue_that_covers_the_costs(paper):
    """The availability is 3/4 and there are 3/4 visits, so K₀ must exceed (20/4 + 8·3/4)/(3/4)."""
    model = "parameters: {λ: 1, K₀: 100, K₁: 20, K₂: 8}\nup: [0]\nbusy: [1]\n"
    model += "transitions: [0 -> 1: λ, 1 -> 0: 3]\nprofit: "
    text = paper(model + "K₀A₀ - K₁B₀ - K₂V₀", "conclusion")
    assert re.findall(r"positive when (.*?) exceeds ([\d.]+\d)", text) == [("$K_{0}$", "14.6667")]
    assert "positive when" not in paper(model + "K₀^2 A₀ - K₁B₀", "conclusion")
    assert "positive when" not in paper(model + "K₀A₀", "conclusion")


def test_the_closed_forms_keep_the_symbols_of_the_diagram(paper):
    """The MTSF is 1/(bλ)."""
    arrows = [(0, 1, "b*λ"), (1, 0, "a")]
    graph = diagram(arrows, [1], parameters={"λ": 1, "a": 0.7, "b": "1 - a"})
    text = paper(graph, "particular")
    assert r"T_{0} = \frac{1}{b \lambda}" in text and "1 - a" not in text


def test_branches_of_one_rate_need_no_name_for_their_total(paper):
    arrows = [(0, 1, "a*λ"), (0, 2, "b*λ"), (1, 0, 1), (2, 0, 2)]
    graph = diagram(arrows, [1], parameters={"λ": 1, "a": 0.7, "b": "1 - a"})
    text = paper(graph, "probabilities")
    assert "Lambda" not in text and r"a \lambda e^{- \lambda t}" in text


@pytest.mark.parametrize(("sojourn", "step"), [("inclusive", 1), ("exclusive", 0)])
def test_a_row_that_is_typed_in_full_takes_one_step(paper, sojourn, step):
    model = f"time: discrete\nsojourn: {sojourn}\nparameters: {{p: 0.1, q: 1 - p}}\nup: [0]\n"
    model += "transitions: [0 -> 0: q, 0 -> 1: p, 1 -> 0: 0.5]"
    text = paper(model, "probabilities")
    assert rf"p \delta_{{t,{step}}}" in text and "Kronecker" in text and "Lambda" not in text


def test_a_plant_has_crews_and_failures_of_its_units(paper):
    model = """parameters: {C: 5}
units: {pump: {count: 2, failure: 0.1, repair: "weibull(2, 1)", crew: fitter}}
crews: {fitter: {repairmen: 1}}
while_down: stop
profit: availability - C*busy_fitter
"""
    text = paper(model, "notation", "recursive", "measures")
    assert "cost per unit of time that the crew fitter is busy" in text
    assert "Number of failures of pump" in text
    assert not re.search("(with|on) fitter|failures pump", text)


def test_a_product_that_is_broken_shows_its_sign():
    assert Formula(["x", "{}= (a + b)", "\\, (c + d)"]).lines(12)[1] == r"\qquad {}\times (c + d)"


@pytest.mark.parametrize("size", [2e-5, 1.4e-4, 7e-4, 2e-3, 1.5e-2, 2e5])
def test_the_numbers_along_an_axis_keep_apart(size):
    graph = diagram([(0, 1, "λ"), (1, 0, 1)], [1], parameters={"λ": 1})
    curves = rpgt.sweep(graph, {"λ": [size / 20, size]})
    bars = Plot(lambda ax: ranked_bars(ax, ["λ", "μ"], [-size, size / 40]))
    for plot in (bars, Plot(curves.plot)):
        plot.figure.draw_without_rendering()
        boxes = [each.get_window_extent() for each in plot.figure.axes[0].get_xticklabels()]
        assert all(left.x1 < right.x0 for left, right in itertools.pairwise(boxes))


@pytest.mark.parametrize(("height", "struck"), [(52, 1), (80, 0)])
def test_a_label_is_struck_by_an_arrow_that_is_not_its_own(height, struck):
    graph = pygraphviz.AGraph(directed=True)
    graph.add_edge(0, 1, pos="0,50 30,50 60,50 90,50", label="p", lp="45,50")
    graph.add_edge(1, 2, pos="0,0 30,0 60,0 90,0", label="a g(t)", lp=f"20,{height}")
    assert struck_labels(graph) == struck


def _points(length):
    size, unit = re.fullmatch(r"([\d.]+)(in|cm)", length).groups()
    return float(size) * {"in": 72, "cm": 72 / 2.54}[unit]


def _attribute(element, name):
    return next(value for key, value in element.attrib.items() if key.endswith("}" + name))


@pytest.mark.slow
@pytest.mark.parametrize("model", ["examples/pumping_station.yaml", "tests/data/paper_mill.yaml"])
def test_libreoffice_cuts_off_no_formula_in_a_table(tmp_path, model):
    sections = ["probabilities", "sojourns", "particular"]
    rpgt.report(rpgt.load(ROOT / model), tmp_path / "paper.docx", sections=sections)
    profile = f"-env:UserInstallation={(tmp_path / 'profile').as_uri()}"
    command = [program("soffice"), profile, "--headless", "--convert-to", "odt", "paper.docx"]
    subprocess.run(command, cwd=tmp_path, capture_output=True, check=True)
    with zipfile.ZipFile(tmp_path / "paper.odt") as archive:
        document = ElementTree.fromstring(archive.read("content.xml"))
    shares = {  # of the page for a table, in per cent, and of the table for a column
        _attribute(style, "name"): float(_attribute(own, key).rstrip("%*"))
        for style in document.findall(".//{*}style")
        for kind, key in (("table", "rel-width"), ("table-column", "rel-column-width"))
        for own in style.findall(f"{{*}}{kind}-properties")
    }
    spare = []
    for table in document.findall(".//{*}table"):
        columns = [
            shares[_attribute(column, "style-name")]
            for column in table.findall("{*}table-column")
            for _ in range(next((int(v) for k, v in column.items() if "repeated" in k), 1))
        ]
        scale = TEXT_WIDTH * shares[_attribute(table, "style-name")] / 100 / sum(columns)
        for row in table.findall(".//{*}table-row"):
            for width, cell in zip(columns, row, strict=True):
                frames = cell.findall(".//{*}frame")
                spare += [scale * width - _points(_attribute(each, "width")) for each in frames]
    assert len(spare) > 50 and min(spare) > 3.5  # the cell's left margin
