"""The paper's sections, and every format that it is written in."""

import logging
import re
import zipfile
from xml.etree import ElementTree

import numpy as np
import pytest
import sympy
from families import diagram
from scipy.spatial import distance
from support import FAULTS, ROOT, cli, close, compile_latex, refuses, warns, written

import rpgt
from rpgt.core import limits
from rpgt.display.blocks import Paragraph, Picture
from rpgt.display.markdown import to_markdown
from rpgt.display.paper.derivation import Theory
from rpgt.display.paper.numbers.budget import Budget, RoughSweep, rough_sensitivity
from rpgt.display.paper.numbers.study_sections import NumberSections
from rpgt.model.system import model_of

MILL, RACE, STANDBY, AS_PRINTED, DIESEL = (
    rpgt.load(ROOT / f"tests/data/{name}.yaml")
    for name in (
        "paper_mill",
        "weibull_race",
        "inspected_standby",
        "inspected_standby_as_printed",
        "tested_diesel",
    )
)


@pytest.fixture
def paper(tmp_path):
    def text(system, *sections, **options):
        path = rpgt.report(system, tmp_path / "paper.md", sections=sections, **options)
        return path.read_text(encoding="utf-8")

    return text


def test_a_race_of_weibull_laws_of_one_shape():
    point = {sympy.Symbol(name): value for name, value in RACE.parameters.items()}
    assert float(rpgt.closed_form(RACE).mtsf.subs(point)) == close(18.78186389, 1e-9)


def test_long_formulas_come_in_named_parts():
    path = ROOT / "examples/inspection_replacement.yaml"
    lines, system = cli("formulas", path).output.splitlines(), rpgt.load(path)
    assert sum(1 + len(line) // 100 for line in lines) <= 120
    known = dict(system.parameters)
    for name, formula in (line.split(" = ") for line in lines):
        formula = re.sub(r"\w'?\([\w,;]*\)|[^\W\d]\w*", lambda m: f"({known[m[0]]})", formula)
        known[name] = float(sympy.sympify(formula))
    assert {n: known[n] for n in system.measures} == pytest.approx(rpgt.solve(system).to_dict())
    assert cli("formulas", path, "-m", "mtsf", "--expanded").output.count("\n") == 1


@pytest.mark.parametrize("ending", ["docx", "pdf", "html", "md", "tex"])
def test_text_stays_text_and_reads_no_file(tmp_path, ending):
    secret = written(tmp_path, "secret.txt", "SECRET" * 3)
    hostile = f'#read("{secret}") ] $x$ // \\input{{{secret}}} ![a]({secret}) '
    hostile += f'<img src="{secret}"> @a <b> = *c*'
    graph = diagram(
        [(hostile, 1, "t"), (1, hostile, "N")],
        [1],
        name=hostile,
        parameters={"t": 0.5, "N": 1},
        notation={"t": hostile},
    )
    path = rpgt.report(
        graph, tmp_path / f"paper.{ending}", sections=["notation", "diagram", "measures"]
    )
    if ending == "tex":
        compile_latex(path)
    if ending in ("pdf", "tex"):
        import pypdf

        text = "".join(
            page.extract_text() for page in pypdf.PdfReader(path.with_suffix(".pdf")).pages
        )
    elif ending == "docx":
        text = zipfile.ZipFile(path).read("word/document.xml").decode()
        assert "<m:f>" in text and "\\frac" not in text
    else:
        text = path.read_text(encoding="utf-8")
    assert "SECRET" not in text and text.count("#read(") >= 3


MARKUP = ["= both down", "+ spare", "- pump", "/ no crew", "1. first", "a -- b...", "~x~ ^y^ @z"]


def test_labels_in_a_pdf_are_as_typed(tmp_path):
    import pypdf

    graph = diagram([(k, (k + 1) % len(MARKUP), 1) for k in range(len(MARKUP))], [3])
    for state, label in enumerate(MARKUP):
        graph.nodes[state]["label"] = label
    path = rpgt.report(graph, tmp_path / "paper.pdf", sections=["notation"])
    text = "".join(page.extract_text() for page in pypdf.PdfReader(path).pages)
    assert [label for label in MARKUP if label not in text] == []


@pytest.mark.parametrize("dialect", ["gfm", "markdown"])
def test_a_paragraph_of_markdown_is_as_typed(dialect):
    import pypandoc

    page = pypandoc.convert_text(to_markdown(map(Paragraph, MARKUP)), "html", dialect)
    assert page.splitlines() == [f"<p>{text}</p>" for text in MARKUP]


def test_the_author_chooses(tmp_path):
    model, path = ROOT / "examples/geometric_series.yaml", tmp_path / "paper.md"
    cli(
        "report",
        model,
        "-o",
        path,
        "--vary",
        "a=0.02:0.1:5 p=0.05,0.07",
        "--sections",
        "recursive,study",
        "--digits",
        4,
    )
    text = path.read_text(encoding="utf-8")
    assert re.findall(r"^## (.*)", text, re.MULTILINE) == ["Recursive relations", "Numerical study"]
    assert "$a$ = 0.07000 for $p$ = 0.07" in text and "falls as $a$ grows" in text
    with refuses("unknown parameter"):
        rpgt.report(MILL, path, vary=[{"λ9": [1, 2]}])
    with refuses("unknown section"):
        rpgt.report(MILL, path, sections=["intro"])


def test_fits_join_the_report(tmp_path):
    inputs = {"repair": rpgt.fit(ROOT / "examples/transceiver_repairs.csv")}
    path = rpgt.report(
        rpgt.example("transceiver"), tmp_path / "a.md", inputs=inputs, sections=["records"]
    )
    assert "| mean | 3.60652 |" in path.read_text(encoding="utf-8")


@pytest.mark.parametrize(
    "system",
    [MILL, STANDBY, *map(rpgt.example, ("inspection_replacement", "geometric_series"))],
    ids=lambda system: system.name[:12],
)
def test_the_diagram_has_the_labels_inside_and_letters_of_eight_points(system):
    model = model_of(system)
    (picture,) = (b for b in Theory(model, "both", 6, 2).system.diagram() if isinstance(b, Picture))
    assert picture.source.label_size * picture.width / picture.source.size[0] >= 8
    tips = re.findall(r'pos="e,([-\d.]+),([-\d.]+)', picture.source._laid_out)
    assert len(tips) > len(model.transitions)
    assert distance.pdist(np.array(tips, float)).min() > 8  # no arrowheads merge
    for word in {word.strip(",") for state in model.states for word in state.label.split()}:
        assert word.replace("'", "&#x27;") in picture.source.source


@pytest.mark.parametrize("ending", ["yaml", "json", "xlsx"])
def test_pos_and_notation_are_saved_and_honoured(tmp_path, ending):
    graph = diagram(
        [(0, 1, "λ"), (1, 2, 1), (2, 0, 1)],
        [2],
        parameters={"λ": 1},
        notation={"λ": "wear, per hour"},
    )
    for state, place in enumerate([(0, 0), np.array([2, 0]), "2, -1.5"]):
        graph.nodes[state]["pos"] = place
    rpgt.save(graph, tmp_path / f"m.{ending}")
    system = rpgt.load(tmp_path / f"m.{ending}")
    assert system == rpgt.System(graph)
    assert "wear, per hour" in rpgt.derive(system).to_markdown()
    first, second = re.findall(
        r'id="s[01]".*?cx="(.*?)" cy="(.*?)"', system._repr_svg_(), re.DOTALL
    )
    assert first[1] == second[1] and float(first[0]) < float(second[0])
    graph.nodes[0]["pos"], graph.graph["notation"] = "left", "Kendall"
    assert "pos" not in rpgt.draw(graph).source.split("s1 [")[0]


def test_a_two_way_table():
    result = rpgt.sweep(
        rpgt.example("roaming_repairman_late"), {"λ1": [0.1, 0.2], "λ2": [1, 2]}, measures="mtsf"
    )
    assert repr(result) == repr(result.table("mtsf"))
    assert repr(result).splitlines()[-1].split() == ["0.2", "6", "5.5"]


def test_a_curve_under_overlap_is_printed_only_to_the_digits_that_hold(tmp_path):
    system = rpgt.example("priority_repair")
    text = rpgt.report(system, tmp_path / "paper.md", sections="time", digits=12).read_text("utf-8")
    printed = text.strip().splitlines()[-1].split("|")[3].strip()
    last_place = 10.0 ** -len(printed.partition(".")[2])
    assert last_place <= 1e-4
    assert abs(float(printed) - rpgt.solve(system).availability) <= 1.5 * last_place


@pytest.mark.parametrize(("name", "too_fine"), [("proof_test", True), ("warranty", False)])
def test_waves_finer_than_the_figure_are_drawn_as_their_mean(tmp_path, name, too_fine):
    system = rpgt.load(FAULTS / f"{name}.yaml")
    text = rpgt.report(system, tmp_path / "paper.md", sections="time").read_text("utf-8")
    assert ("too fine for this scale" in text) == too_fine


def test_the_printed_notation_gives_the_same_paper(paper, tmp_path):
    """But for one arrow, on which it has 1 − a for b; and each paper keeps its own symbols."""
    sections = "probabilities", "sojourns", "graphical", "recursive", "measures", "particular"
    text = (ROOT / "tests/data/inspected_standby_as_printed.yaml").read_text(encoding="utf-8")
    with_b = rpgt.load(written(tmp_path, "b.yaml", text.replace("(1 - a)h(t)", "b h(t)")))
    expected = paper(STANDBY, *sections)
    assert paper(with_b, *sections) == expected
    numbers = (re.findall(r"\d\.\d+", each) for each in (paper(AS_PRINTED, *sections), expected))
    assert next(numbers) == next(numbers)
    assert "| $S_{7}$ |  | failed | inspection | no |" in paper(AS_PRINTED, "notation")


def test_the_kernel_is_in_the_fields_notation(paper):
    text = paper(STANDBY, "probabilities", "sojourns")
    for expected in (
        "p_{2,0} + p_{2,3} + p_{2,6} + p_{2,7} = 1",
        "p_{2,6} = {p_{2,1}^{(6)}} + {p_{2,10}^{(6)}}",
        r"\frac{b \alpha_{0}}{\Lambda_{0}} (1 - e^{- \Lambda_{0} t}) h(t)",
        r"m_{1,0} + m_{1,4} + m_{1,5} = \mu_{1}",
        r"m_{1,0} + {m_{1,1}^{(4)}} + {m_{1,2}^{(5)}} = {\mu_{1}^{\prime}}",
    ):
        assert expected in text
    assert not re.search(r"\bn_|mathrm\{F\}|\ba - 1|t\} - 1", text)


def test_all_the_branches_of_a_clock_add_up_to_one(paper):
    branches = [(1, 0, {"clock": "g", "prob": p, "count": f"by_{p}"}) for p in "ab"]
    graph = diagram(
        [(0, 1, 1), (1, 2, 1), (2, 0, 1), *branches],
        [2],
        parameters={"a": 0.2, "b": "1 - a"},
        clocks={"g": "weibull(2, 1)"},
    )
    text = paper(graph, "probabilities")
    assert "| $p_{1,0}$ | $e^{- t} g(t)$ |" in text and "$a e^{- t} g(t)$" in text


def test_overlapping_clocks_have_integrals_or_numbers_and_the_method(paper):
    text = paper(rpgt.example("cold_standby"), "probabilities", "measures")
    assert "| ${p_{1,1}^{(0)}}$ | $f(t) G(t)$ |" in text and "| $g(t) F(t)$ |" in text
    assert r"\Pr(X < Y)" in text
    text = paper(DIESEL, "probabilities")
    assert "supplementary variables" in text and r"| $p_{3,0}$ | $e^{- \lambda_{2} t} g(t)$" in text
    assert f"| {rpgt.kernel(DIESEL).p(0, 3):#.6g} |" in text


def test_a_very_narrow_law_leaves_its_rows_general(paper):
    text = paper(rpgt.load(FAULTS / "yearly_pulse.yaml"), "probabilities", "particular")
    assert "found numerically" in text and "1000000" not in text


def test_assumptions_say_what_becomes_of_a_repair(paper):
    text = paper(rpgt.example("inspection_replacement"), "assumptions", "notation")
    assert r"$g(t)$ (repair) is abandoned at $S_{5} \to S_{6}$" in text
    assert r"goes on, with the age that it has, across $S_{2} \to S_{7}$" in text
    assert "| failed | repair | from $S_{6}$ |" in text
    text = paper(rpgt.example("priority_repair"), "assumptions")
    assert (
        r"suspended at $S_{2} \to S_{3}$. It resumes where it stopped at $S_{3} \to S_{2}$" in text
    )
    text = paper(rpgt.example("correlated_with_rest"), "assumptions")
    assert r"again from the beginning at $S_{2} \to S_{6}$" in text


@pytest.mark.parametrize("ending", ["yaml", "xlsx"])
def test_costs_and_the_letters_of_labels_are_explained(paper, tmp_path, ending):
    graph = diagram(
        [(0, 1, {"rate": 1, "count": "spares"}), (1, 0, 2)],
        [1],
        parameters=dict.fromkeys(["K", "C", "D", "F"], 1),
        profit="K*availability - C*spares - D*(1 - availability) - F",
        notation={"o": "operating", "A'": "A, worn"},
    )
    graph.nodes[0]["label"], graph.nodes[1]["label"] = "Ao, Bo", "A' Br"
    rpgt.save(graph, tmp_path / f"m.{ending}")
    text = paper(rpgt.load(tmp_path / f"m.{ending}"), "notation")
    for row in (
        "$K$ | revenue per unit of up time",
        "$C$ | cost of each of the spares",
        "$D$ | cost per unit of down time",
        "$F$ | fixed cost per unit of time",
        "| o | operating |",
        "| A' | A, worn |",
    ):
        assert row in text
    rpgt.save(graph, tmp_path / "m.yaml")
    saved = (tmp_path / "m.yaml").read_text("utf-8")
    with refuses("part of a label 'w'"):
        rpgt.load(written(tmp_path, "bad.yaml", re.sub(r"\bo: ", "w: ", saved)))


def test_the_author_chooses_the_base_state(tmp_path):
    model, path = ROOT / "tests/data/inspected_standby_as_printed.yaml", tmp_path / "a.md"
    cli("report", model, "-o", path, "--base", "S0", "--sections", "graphical")
    text = path.read_text(encoding="utf-8")
    assert "fewer primary circuits than $S_{2}$" in text and "here $S_{0}$ is taken" in text
    assert "V_{0,2} =" in text and "V_{2," not in text
    assert "V(0,2)" in rpgt.derive(STANDBY, base=0).steps
    with refuses("not regenerative"):
        rpgt.report(STANDBY, path, base=4, sections="notation")


def test_a_short_closed_form_is_printed_whole(paper):
    graph = diagram([(0, 1, "λ"), (1, 0, "μ")], [1], parameters={"λ": 1, "μ": 3})
    assert r"A_{0} = \frac{\mu}{\lambda + \mu} = 0.750000" in paper(graph, "particular")


def test_a_tie_has_no_winner_and_the_conclusion_has_the_cut_off(paper):
    graph = diagram(
        [(0, 1, "λ"), (1, 0, "μ")],
        [1],
        parameters={"λ": 1, "μ": 3},
        profit="10*availability - 6",
    )
    text = paper(graph, "study", "sensitivity", "conclusion", vary={"λ": [1, 1.5, 3]})
    assert "depends most" not in text and "of one size" in text
    conclusion = text.partition("## Conclusion")[2]
    assert "availability is 0.750000" in conclusion
    assert re.search(r"cut-off point.* at \$\\lambda\$ = 2(\.0+)?\.", conclusion)  # μ/(λ + μ) = 0.6


def test_markers_stand_at_the_tabulated_values():
    system, values = rpgt.example("roaming_repairman_late"), [0.1, 0.13, 0.4]
    numbers = NumberSections(system, Theory(model_of(system), "both", 6, 2).setter, full=False)
    *_, picture = numbers.study(rpgt.sweep(system, {"λ1": values}), ["mtsf"])
    (line,) = picture.source.figure.axes[0].lines
    assert len(line.get_xdata()) > 50
    assert line.get_xdata()[line.get_markevery()].tolist() == values


def test_a_simulation_that_saw_nothing_gives_no_verdict(paper):
    graph = diagram([(0, 1, 1), (1, 0, 1), (1, 2, 1e-12), (2, 0, 1)], [2])
    graph.nodes[1]["busy"] = True
    text = paper(graph, "checks").partition("also simulated")[2]
    assert re.search(r"[\d,]+ replications with [\d,]+ events in all, from the seed 0", text)
    assert "It cannot check the MTSF, availability" in text
    assert "| busy |" in text and "| MTSF |" not in text
    assert not re.search("infty|Warning|_", text)


def test_numbers_in_word_are_fields_and_pages_are_numbered(tmp_path):
    sections = ["notation", "probabilities", "recursive"]
    path = rpgt.report(
        rpgt.example("roaming_repairman_late"), tmp_path / "a.docx", sections=sections
    )
    word = zipfile.ZipFile(path)
    for name in (each for each in word.namelist() if each.endswith((".xml", ".rels"))):
        ElementTree.fromstring(word.read(name))
    text = word.read("word/document.xml").decode()
    field = (
        r'<w:fldSimple w:instr=" (?:SEQ|REF) (\w+)[^"]*"><w:r><w:t>(\d+)</w:t></w:r></w:fldSimple>'
    )
    own = re.findall(r'w:name="(_Ref\d+)"/>' + field, text)
    for kind in ("Equation", "Table"):
        numbers = [int(number) for _, each, number in own if each == kind]
        assert numbers == list(range(1, len(numbers) + 1)) and numbers
    marks = {(mark, number) for mark, _, number in own}
    cited = {each for each in re.findall(field, text) if each[0].startswith("_Ref")}
    assert cited and cited <= marks
    plain = "".join(re.findall(r"<w:t\b[^>]*>([^<]*)", re.sub(field, "", text)))
    assert not re.search(r"\(\d+\)|Table\s\d", plain)
    assert "Ⓢ" not in text and "⊛" in text
    assert "footerReference" in text and b" PAGE " in word.read("word/footer1.xml")


def test_a_bracket_that_spans_lines_is_text_in_word(tmp_path):
    path = rpgt.report(MILL, tmp_path / "a.docx", sections="particular")
    text = zipfile.ZipFile(path).read("word/document.xml").decode()
    as_text = r"<m:r><m:rPr><m:nor ?/>.*?</m:r>"
    assert any(">(<" in each for each in re.findall(as_text, text))
    for line in re.findall(r"<m:oMath>.*?</m:oMath>", re.sub(as_text, "", text)):
        assert line.count(">(<") == line.count(">)<")


def test_an_mtsf_near_the_largest_float_can_be_drawn(paper):
    graph = diagram([(0, 1, "λ"), (1, 0, 1)], [1], parameters={"λ": 1})
    text = paper(graph, "study", vary={"λ": [1e-285, 1e-100, 1]})
    assert r"$1 \times 10^{285}$" in text and "2-availability" in text
    with warns("too large for floating point"):
        text = paper(graph, "study", vary={"λ": [1e-305, 1e-100, 1]})
    assert r"$1 \times 10^{100}$" in text and "2-availability" in text


def test_rough_elasticities_have_two_digits_and_rough_cut_offs_are_near():
    graph = diagram(
        [(0, 1, "λ"), (1, 0, "μ")],
        [1],
        parameters={"λ": 1, "μ": 3, "K": 10},
        profit="K*availability - 6",
    )
    budget = Budget(rpgt.System(graph), full=False)
    budget.error = 1e-7
    found = rough_sensitivity(budget, ["availability", "profit"]).elasticities
    assert found["availability"] == {"λ": -0.25, "μ": 0.25, "K": 0}
    assert found["profit"] == pytest.approx({"K": 5, "λ": -1.25, "μ": 1.25}, abs=0.051)
    exact = rpgt.sweep(graph, {"λ": [1, 1.8, 2.2, 3]})
    rough = RoughSweep(exact.model, exact.parameters, exact.grid, dict(exact))
    assert rough.cut_offs("λ") == [({}, [2.0])]


@pytest.mark.slow
def test_the_report_keeps_to_its_budget_and_says_so(paper, caplog, monkeypatch):
    from rpgt.studies import points

    solved, measures_of = [], points.measures_of

    def counted(values, *others):
        solved.append(measures_of(values, *others))
        return solved[-1]

    monkeypatch.setattr(points, "measures_of", counted)
    with caplog.at_level(logging.WARNING, "rpgt"):
        text = paper(DIESEL, "study", "sensitivity", "conclusion")
    assert 0 < len(solved) <= limits.REPORT_SOLUTIONS
    assert "elasticities of two digits" in caplog.text and "full=True" in caplog.text
    assert text.count("against $") >= 6


def test_a_report_past_its_budget_says_how_to_go_on(paper, caplog, monkeypatch):
    monkeypatch.setattr(limits, "REPORT_SOLUTIONS", 1)
    text = paper(rpgt.example("priority_repair"), "study", "sensitivity")
    assert "past the report's budget. full=True lifts that" in caplog.text
    assert "## Sensitivity" not in text and "| MTSF |" in text
