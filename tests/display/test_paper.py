"""Every formula that the paper prints is evaluated, and every format is opened."""

import re
import zipfile

import numpy as np
import pytest
import sympy
from families import cold_standby, diagram
from scipy import integrate
from support import FAULTS, ROOT, cli, close, compile_latex, point_of, refuses, written

import rpgt
from rpgt.display.blocks import Formula, Paragraph, Picture
from rpgt.display.markdown import to_markdown
from rpgt.display.paper.derivation import Theory
from rpgt.formulas.kernel_in_time import TIME
from rpgt.formulas.relations import failure_relations, in_time, reward_relations
from rpgt.model.measures import rewards
from rpgt.model.system import model_of

MILL, RACE = (
    rpgt.load(ROOT / f"tests/data/{name}.yaml") for name in ("paper_mill", "weibull_race")
)
BY_AFTER = [
    (0, 1, {"prob": 0.25, "after": "gamma(2.5, 1)"}),
    (0, 2, {"prob": 0.75, "after": "weibull(2, 3)"}),
    (1, 0, 2),
    (2, 0, 1),
    (2, 1, 3),
]
SYSTEMS = {
    "series": rpgt.example("series_with_standby"),
    "inspection": rpgt.example("inspection_replacement").replace(
        clocks={"h1": "gamma(2.5, 2)", "g": "inverse_gaussian(1, 2)"}
    ),
    "inclusive": rpgt.example("geometric_series").replace(sojourn="inclusive"),
    "exclusive": rpgt.example("geometric_series").replace(sojourn="exclusive"),
    "mill": MILL,
    "race": RACE,
    "standby": rpgt.System(cold_standby(3, "λ", "gamma(1.5, 2)", parameters={"λ": 0.5})),
    "after": rpgt.System(diagram(BY_AFTER, [1])),
}


class Printed:
    """A whole derivation, with the value of each symbol worked out from its printed formula."""

    def __init__(self, system):
        self.system, self.theory = system, Theory(model_of(system), "both", 6, 2)
        self.blocks = [
            b
            for key, (_, part) in self.theory.sections().items()
            if key != "diagram"
            for b in part()
        ]
        kernel, routes = self.theory.worked()
        self.notation, self.parts = routes.notation, routes.parts
        self.known = {symbol: sympy.Float(value) for symbol, value in point_of(system).items()}
        self.laws = {
            name: system.law(name) if name in system.clocks else rpgt.Law.of(str(law))
            for name, law in kernel.kernel.laws.items()
        }
        self.known |= {
            sympy.Symbol(f"mean_{name}"): sympy.Float(law.mean()) for name, law in self.laws.items()
        }
        self.meanings = {
            symbol: sympy.Float(value) for symbol, value in self.notation.meanings.items()
        }
        self.steps = self.theory.setter.printed
        named = {step.symbol: step.forms[0] for step in self.steps if step.symbol.name[0] in "XΛ"}
        self.written_out = lambda formula: formula.xreplace(named).xreplace(named).xreplace(named)

    def value(self, formula):
        formula = self.written_out(formula).xreplace(self.parts.paths)
        for name, law in self.laws.items():
            star = sympy.Function(f"{name}_star")
            for node in [each for each in formula.atoms(sympy.Subs) if each.has(star)]:
                slope = law.transform(
                    float(node.point[0].xreplace(self.known)), int(node.expr.derivative_count)
                )
                formula = formula.xreplace({node: sympy.Float(slope)})
            formula = formula.replace(
                star, lambda s, law=law: sympy.Float(law.transform(float(s.xreplace(self.known))))
            )
        return float(formula.xreplace(self.meanings | self.known))

    def transform(self, symbol, s, power=0):
        """Of a function of time that a table defines; in discrete time s stands for −log z."""
        formula = next(step.forms[0] for step in self.steps if step.symbol == symbol)
        own = {
            f"{n}_{kind}": getattr(law, kind)
            for n, law in self.laws.items()
            for kind in ("density", "survival")
        }
        function = sympy.lambdify(
            TIME, self.written_out(formula).xreplace(self.known), [own, "numpy"]
        )
        if self.system.time == "discrete":
            t = np.arange(symbol.name[0] != "R" and self.system.sojourn == "inclusive", 50_000.0)
            return np.sum(function(t) * t**power * np.exp(-s * t))
        return integrate.quad(
            lambda t: function(t) * t**power * np.exp(-s * t), 0, np.inf, epsrel=1e-10, epsabs=0
        )[0]


@pytest.fixture(scope="module", params=SYSTEMS)
def printed(request):
    return Printed(SYSTEMS[request.param])


def test_every_printed_formula_holds(printed):
    solution, found = rpgt.solve(printed.system, "linear"), dict(printed.meanings)
    for symbol, forms, value in printed.steps:
        if symbol.name.endswith("[t]") or symbol.name.startswith("X("):
            continue
        if symbol.name.startswith("m("):
            value = printed.transform(sympy.Symbol(f"q{symbol.name[1:]}[t]"), 0, power=1)
        for form in forms:
            own = printed.value(form)
            assert own == close(
                float(found.setdefault(symbol, own if value is None else value)), 1e-7
            ), symbol
        printed.known[symbol] = sympy.Float(own)
    assert {name: found[sympy.Symbol(name)] for name in solution} == pytest.approx(
        solution.to_dict(), 1e-9
    )
    for symbol, value in printed.meanings.items():
        assert printed.transform(in_time(symbol), 0) == close(float(value), 1e-7), symbol


def solved(printed, relations, s):
    """The transform of the first unknown; of its increments, if it accumulates."""

    def at_s(formula):
        plain = {
            each: sympy.Symbol(each.name.replace("Q", "q").replace("K", "k"))
            for each in formula.free_symbols
            if "[t]" in each.name
        }
        return float(
            formula.xreplace(
                {each: sympy.Float(printed.transform(own, s)) for each, own in plain.items()}
            ).xreplace(printed.known)
        )

    place = {each.unknown: index for index, each in enumerate(relations)}
    matrix = np.eye(len(place))
    for row, each in enumerate(relations):
        for kernel, other in each.terms:
            matrix[row, place[other]] -= at_s(kernel)
    return np.linalg.solve(matrix, [at_s(each.meaning or each.own) for each in relations])[0]


def test_the_recursive_relations_give_the_transforms_of_the_curves(printed):
    system, notation, s = printed.system, printed.notation, 0.8
    if system.sojourn == "exclusive":  # it has no curves, so the limit is checked instead
        limit = 1e-7 * solved(
            printed,
            reward_relations(notation, rewards(model_of(system))["availability"], "A", "M"),
            1e-7,
        )
        assert limit == close(rpgt.solve(system).availability, 1e-4)
        return
    times, weights = np.polynomial.legendre.leggauss(150)
    times, weights = (
        (np.arange(60.0), 1) if system.time == "discrete" else (20 * (times + 1), 20 * weights)
    )
    curves, earned = rpgt.transient(system, times), rewards(model_of(system))
    expected = {
        name: np.sum(weights * np.exp(-s * times) * each)
        for name, each in curves.items()
        if name != "hazard"
    }
    step = -np.expm1(-s) if system.time == "discrete" else s
    assert solved(printed, failure_relations(notation), s) == close(
        step * expected["unreliability"], 1e-5
    )
    assert solved(printed, reward_relations(notation, earned["visits"], "E"), s) == close(
        step * expected["visits"], 1e-5
    )
    for name in ("availability", "busy"):
        assert solved(
            printed, reward_relations(notation, earned[name], "A", "M"), s
        ) == pytest.approx(expected[name], 1e-5)


def test_equations_are_short_and_numbered_and_name_each_loop_once(printed):
    formulas = [each for each in printed.blocks if isinstance(each, Formula)]
    assert [each.number for each in formulas] == list(range(1, len(formulas) + 1))
    assert max(len(each.lines()) for each in formulas) <= 3
    loops = [step.forms for step in printed.steps if step.symbol.name.startswith("L(")]
    assert len(set(loops)) == len(loops)
    later = [form for step in printed.steps if step.symbol.name[0] in "LVND" for form in step.forms]
    assert not any(form.has(*printed.notation.certainties()) for form in later)


def test_a_race_of_weibull_laws_of_one_shape():
    point = {sympy.Symbol(name): value for name, value in RACE.parameters.items()}
    assert float(rpgt.closed_form(RACE).mtsf.subs(point)) == close(18.78186389, 1e-9)


def test_long_formulas_come_in_named_parts():
    path = ROOT / "examples/inspection_replacement.yaml"
    lines, system = cli("formulas", path).output.splitlines(), rpgt.load(path)
    assert sum(1 + len(line) // 100 for line in lines) <= 120
    known = dict(system.parameters)
    for name, formula in (line.split(" = ") for line in lines):
        formula = re.sub(r"\w'?\([\w,]*\)|[^\W\d]\w*", lambda m: f"({known[m[0]]})", formula)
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
    assert "is at $a$ = 0.07000 for $p$ = 0.07" in text and "falls with $a$" in text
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


@pytest.mark.parametrize("name", ["series", "inspection", "inclusive", "mill"])
def test_the_labels_of_the_diagram_have_eight_points(name):
    (picture,) = (
        b
        for b in Theory(model_of(SYSTEMS[name]), "both", 6, 2).system.diagram()
        if isinstance(b, Picture)
    )
    assert picture.source.label_size * picture.width / picture.source.size[0] >= 8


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
