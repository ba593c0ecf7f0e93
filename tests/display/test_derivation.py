import math

import pytest
import sympy
from families import cold_standby, complete, diagram
from hypothesis import given, settings
from support import close, compile_latex, each_entry, each_example, system_of

import rpgt
from rpgt import testing
from rpgt.display.equations import equation
from rpgt.display.latex import to_article


def evaluate(formula, known, system):
    """With each general g* and its mean taken from the clock's own law."""
    for clock in (name for names in system.clocks for name in names.split(", ")):
        law, star = system.law(clock), sympy.Function(f"{clock}_star")
        for node in [each for each in formula.atoms(sympy.Subs) if each.has(star)]:
            value = law.transform(float(node.point[0].xreplace(known)), node.expr.derivative_count)
            formula = formula.xreplace({node: sympy.Float(value)})
        formula = formula.replace(
            star, lambda s, law=law: sympy.Float(law.transform(float(s.xreplace(known))))
        )
        if formula.has(mean := sympy.Symbol(f"mean_{clock}")):
            formula = formula.xreplace({mean: sympy.Float(law.mean())})
    return float(formula.xreplace(known))


def assert_every_formula_holds(system):
    system = rpgt.System(system)
    steps, solution, kernel = (
        rpgt.derive(system).steps,
        rpgt.solve(system, "linear"),
        rpgt.kernel(system),
    )
    known = {
        sympy.Symbol(n): sympy.Float(v)
        for n, v in system.parameters.items()
        if not isinstance(v, str)
    }
    for name, step in steps.items():
        for form in step.forms:
            assert evaluate(form, known, system) == pytest.approx(
                step.value, rel=1e-9, abs=1e-14
            ), name
        known[step.symbol] = sympy.Float(step.value)
    assert {name: steps[name].value for name in solution} == pytest.approx(
        solution.to_dict(), rel=1e-9
    )
    for state, factor in solution.factors.items():
        assert factor == 0 or steps[f"V({solution.base_state},{state})"].value == close(
            factor, 1e-9
        )
    for (i, j), chance in kernel.probabilities.items():
        assert steps[f"p({i},{j})"].value == close(chance)


@each_entry
def test_displayed_formulas_of_the_reference_systems(entry):
    assert_every_formula_holds(system_of(entry))


@settings(max_examples=25)
@given(
    testing.strongly_connected_diagrams(4)
    | testing.general_diagrams(3, law=testing.st.just("erlang(2, 3)"))
)
def test_displayed_formulas_of_random_diagrams(graph):
    assert_every_formula_holds(graph)


def test_the_factors_of_the_worked_example(series):
    p01, p02, p23, p24, p50, p56 = (
        sympy.Symbol(f"p({i},{j})") for i, j in ("01", "02", "23", "24", "50", "56")
    )
    v2, v5 = p02 / (1 - p23), p02 * p24 / (p50 * (1 - p23))
    steps = rpgt.derive(series).steps
    assert [steps[f"V(0,{j})"].forms[-1] for j in range(1, 7)] == [
        p01,
        v2,
        p23 * v2,
        v5 * (1 - p56),
        v5,
        p56 * v5,
    ]


def test_sections_come_in_order(series):
    text = rpgt.derive(series).to_markdown()
    titles = [
        "Transition prob",
        "Mean sojourn",
        "Circuits",
        "Base state",
        "Paths and",
        "Path-prob",
        "Mean time to",
        "Availability",
        "Busy period",
        "Visits",
        "Profit",
    ]
    places = [text.index(f"## {title}") for title in titles]
    assert places == sorted(places)
    assert r"g^{*}(\Lambda_{2})" in text and r"\Lambda_{2} = \lambda + \lambda_{2}" in text
    assert "p_{2,5}^{(7)}" in rpgt.derive(rpgt.example("inspection_replacement")).to_markdown()


def test_general_laws_absorbing_states_and_refusals():
    step = rpgt.derive(cold_standby(3, "λ", "general", parameters={"λ": 1})).steps["p(1,0)"]
    assert (str(step.forms[0]), step.value) == ("g_star(λ)", None)
    steps = rpgt.derive(diagram([(0, 1, 4)], [1])).steps
    assert (steps["mtsf"].value, steps["availability"].value, steps["mtbf"].value) == (
        0.25,
        0,
        math.inf,
    )
    with pytest.raises(rpgt.ModelError, match="closed_form"):
        rpgt.derive(complete(7))


@pytest.mark.parametrize("name", ["cold_standby", "geometric_series", "priority_repair"])
def test_both_routes_compile(name, tmp_path):
    rpgt.derive(rpgt.example(name), "both").save(tmp_path / "d.tex")
    compile_latex(tmp_path / "d.tex")


@pytest.mark.slow
@each_example
def test_latex_compiles(name, tmp_path):
    (tmp_path / "d.tex").write_text(rpgt.derive(rpgt.example(name)).to_latex(), encoding="ascii")
    compile_latex(tmp_path / "d.tex")


def test_fractions_in_an_exponent_fit_their_cell(tmp_path):
    rpgt.derive(rpgt.example("transceiver")).save(tmp_path / "d.tex")
    compile_latex(tmp_path / "d.tex")


def test_latex_keeps_odd_text_as_text(tmp_path):
    first, second = "A_1 & 50%", "\\input{x} ^~#$ [é] 故障 Ω"
    graph = diagram(
        [
            (first, second, "λ_a*ж"),
            (second, first, {"clock": "ρ_1"}),
            (second, (1, 2), "x__y"),
            ((1, 2), first, 1),
        ],
        [second],
        name=first + second,
        parameters={"λ_a": 1, "ж": 2, "x__y": 3},
        clocks={"ρ_1": "lognormal(0, 1)"},
    )
    derivation = rpgt.derive(graph)
    assert r"A\_1 \& 50\%" in derivation.to_latex()
    assert r"A\_1 &amp; 50%" in derivation.to_markdown()
    (tmp_path / "d.tex").write_text(derivation.to_latex(), encoding="ascii")
    compile_latex(tmp_path / "d.tex")


def test_long_formulas_stay_on_the_page(tmp_path):
    formulas = rpgt.closed_form(rpgt.example("inspection_replacement"))
    blocks = [equation(sympy.Symbol("profit"), [formulas.profit, sympy.Rational(7**200, 3**300)])]
    (tmp_path / "d.tex").write_text(to_article("Long", blocks + rpgt.derive(complete(5)).blocks()))
    compile_latex(tmp_path / "d.tex")
