import re
from xml.etree import ElementTree

import numpy as np
import pytest
from families import cold_standby, diagram
from matplotlib.figure import Figure
from playwright.sync_api import sync_playwright
from support import FAULTS, any_classes, close, compile_latex, each_example, program

import rpgt

HOSTILE = "<script>document.title='run'</script> \"\\N\" & ]]> $x$"


def axes():
    return Figure().add_subplot()


def shapes(drawing):
    """Each node's and edge's texts and outline, by its title."""
    found = {}
    for group in ElementTree.fromstring(drawing.to_bytes("svg")).findall(".//{*}g[@class]"):
        outline = next((each for each in group if each.get("stroke")), None)
        texts = "".join(each.text or "" for each in group.findall("{*}text"))
        found[group.findtext("{*}title")] = texts, outline
    return found


def test_conventions_of_the_drawing():
    graph = cold_standby(2, "λ", "weibull(2, 1)", parameters={"λ": 1})
    graph.nodes[1]["capacity"] = 0.5
    found = shapes(rpgt.draw(graph, highlight=(1, 1)))
    outlines = {
        (found[s][1].tag, len(found[s][1].get("points", "").split())) for s in ("s0", "s1", "s2")
    }
    assert len(outlines) == 3
    assert ["•" in found[state][0] for state in ("s0", "s1", "s2")] == [True, True, False]
    assert (found["s0->s1"][0].strip(), found["s1->s0"][0].strip()) == ("λ", "g(t)")
    assert [
        edge
        for edge in found
        if "->" in edge and found[edge][1] is not None and found[edge][1].get("stroke-width")
    ] == ["s1->s2", "s2->s1"]
    assert [found[f"key{i}"][0] for i in range(3)] == ["up", "reduced", "failed"]
    with pytest.raises(rpgt.ModelError, match="no transition 0 → 2"):
        rpgt.draw(graph, highlight=(0, 2))


@pytest.mark.parametrize(
    ("ending", "start"), [("svg", b"<?xml"), ("pdf", b"%PDF"), ("png", b"\x89PNG")]
)
def test_picture_files(series, tmp_path, ending, start):
    assert "<svg" in rpgt.draw(series, tmp_path / f"d.{ending}")._repr_svg_()
    assert (tmp_path / f"d.{ending}").read_bytes().startswith(start)


def test_text_in_a_drawing_stays_text():
    assert HOSTILE in shapes(rpgt.draw(diagram([(HOSTILE, 1, 1)])))["s0"][0]


def test_a_family_of_curves_with_its_break_even_points():
    result = rpgt.sweep(
        rpgt.example("geometric_series"), {"p": [0.05, 0.07], "a": np.linspace(0.01, 0.2, 30)}
    )
    lines = {line.get_label(): line for line in result.plot(ax=axes()).lines}
    first, second = lines["p = 0.05"], lines["p = 0.07"]
    assert (second.get_ydata() == result.profit[1]).all()
    assert first.get_linestyle() != second.get_linestyle()
    assert first.get_marker() != second.get_marker()
    assert list(lines["break-even"].get_xdata()) == close([0.05, 0.07], 1e-9)


def test_other_plots(series):
    course = rpgt.transient(series, np.linspace(0, 100, 30))
    assert (course.plot().lines[0].get_ydata() == course.reliability).all()
    effects = rpgt.sensitivity(series, "mtsf")
    assert effects.plot(ax=axes()).patches[0].get_width() == effects.mtsf["λ"].elasticity
    comparison = rpgt.compare(series, series.replace({"λ1": "λ"}), "λ", (0.001, 0.02), "mtsf")
    assert list(comparison.plot(ax=axes()).lines[-1].get_xdata()) == close([0.005], 1e-7)


def test_long_names_stay_inside_a_comparison_plot(series):
    graph = series.graph.copy()
    graph.graph["name"] = "Two units in series with a warm standby, " * 4
    ax = rpgt.compare(graph, series, "λ", (0.001, 0.02)).plot(ax=axes())
    ax.figure.draw_without_rendering()
    assert ax.get_legend().get_window_extent().x1 <= ax.figure.bbox.x1


@pytest.mark.slow
@each_example
def test_report_of_each_example(name, tmp_path, caplog):
    system = rpgt.example(name)
    page = rpgt.report(system, tmp_path / "study.html").read_text(encoding="utf-8")
    assert "Left out" not in caplog.text
    assert "The methods agree" in page
    assert f"{rpgt.solve(system).availability:.6g}" in page
    assert page.count("<img") == 6
    assert not re.search(r"https?://|<script|<link", page)


@pytest.mark.slow
def test_latex_report(tmp_path):
    compile_latex(rpgt.report(rpgt.example("geometric_series"), tmp_path / "my study_1.tex"))
    assert len(list(tmp_path.glob("*-figures/*.pdf"))) == 6


@any_classes
def test_parts_that_do_not_apply_are_absent_and_the_terminal_has_the_reason(tmp_path, caplog):
    path = rpgt.report(diagram([(0, 1, 1), (0, 2, 1)], [1]), tmp_path / "a.html")
    assert not re.search("Left out|Sensitivity", path.read_text(encoding="utf-8"))
    assert "the system can end in 2 closed classes" in caplog.text
    assert "Sensitivity: the model has no parameters" in caplog.text
    general = cold_standby(2, "λ", "general", parameters={"λ": 1})
    assert "<math" in rpgt.report(general, tmp_path / "b.html").read_text(encoding="utf-8")
    assert "is left general" in caplog.text


@pytest.mark.slow
def test_the_report_in_a_browser(tmp_path):
    graph = diagram([(HOSTILE, 1, "λ"), (1, HOSTILE, 1)], [1], name=HOSTILE, parameters={"λ": 0.5})
    graph.nodes[1]["label"] = HOSTILE
    path, requests = rpgt.report(graph, tmp_path / "study.html"), []
    executable = program("chromium", "chromium-browser", "google-chrome")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=executable)
        page = browser.new_context(offline=True).new_page()
        page.on("request", lambda request: requests.append(request.url))
        page.goto(path.as_uri())
        assert page.title() == page.inner_text("h1") == HOSTILE
        assert HOSTILE in page.locator("td").all_inner_texts()
        assert page.locator("script").count() == 0
        assert (
            page.evaluate("[...document.images].map(image => image.naturalWidth > 0)") == [True] * 4
        )
        top, bottom = (
            page.locator("mfrac").first.locator("> *").nth(i).bounding_box() for i in (0, 1)
        )
        assert top["y"] + top["height"] <= bottom["y"]
        browser.close()
    assert [url for url in requests if not url.startswith("data:")] == [path.as_uri()]


def test_a_legend_entry_that_starts_with_an_underscore():
    graph = diagram([(0, 1, "_a"), (1, 0, "b")], [1], parameters={"_a": 1, "b": 1})
    axes = rpgt.sweep(graph, {"b": [1, 2, 3], "_a": [1, 2]}).plot()
    assert len(axes.get_legend().get_texts()) == 2


def test_opposite_arrows_stay_apart_where_the_states_are_pinned():
    graph = diagram([(0, 1, 1), (1, 0, 2)], [1])
    graph.nodes[0]["pos"], graph.nodes[1]["pos"] = (0, 0), (1, 0)
    found = shapes(rpgt.draw(graph))
    there, back = (
        np.array(re.findall(r",(-?[\d.]+)", found[edge][1].get("d")), float)
        for edge in ("s0->s1", "s1->s0")
    )
    assert there.max() + 10 < back.min()


def test_a_sawtooth_is_not_buried_under_markers():
    curves = rpgt.transient(rpgt.load(FAULTS / "proof_test.yaml"), np.linspace(0, 20_000, 500))
    lines = curves.plot(["unreliability", "unavailability"]).lines
    assert [line.get_marker() for line in lines] == ["o", ""]
