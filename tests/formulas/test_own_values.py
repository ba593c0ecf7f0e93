"""A formula holds at the model's own values, and needs none."""

import itertools

import numpy as np
import pytest
import scipy.stats
import sympy
from families import cold_standby, diagram, one_unit
from support import FAULTS, cli, close, point_of, refuses, warns, written

import rpgt
from rpgt.display.equations import as_equations
from rpgt.laws.symbolic_transforms import transform_at
from rpgt.numerics.arithmetic import FLOATS

S = sympy.Symbol("s")


def test_equal_rates():
    system = rpgt.load(FAULTS / "equal_rates.yaml")
    formulas, point = rpgt.closed_form(system), point_of(system)
    assert float(formulas.mtsf.subs(point)) == close(590.6754003, 1e-9)
    other = system.replace({"l2": 0.3})
    for name in ("mtsf", "unavailability"):
        assert float(formulas[name].subs(point_of(other))) == close(rpgt.solve(other)[name])
    assert "Otherwise" in formulas.to_latex()
    exec(formulas.to_python(), code := {})
    assert code["mtsf"](0.1, 0.1) == close(590.6754003, 1e-9)
    at_zero = rpgt.transform(system, "reliability").subs(point).subs("s", sympy.Rational(1, 10**30))
    assert float(at_zero.evalf(30)) == close(590.6754003, 1e-9)
    for step in rpgt.derive(system).steps.values():
        assert not any(form.subs(point).has(sympy.nan, sympy.zoo) for form in step.forms)


def test_a_probability_of_one_removes_a_transition():
    edges = [(0, 1, 1), (1, 0, "c"), (1, 2, "1 - c")]
    with warns("does not hold at c = 1"):
        assert (
            rpgt.closed_form(diagram(edges, [1, 2], parameters={"c": 1})).availability
            == sympy.S.Half
        )


def test_a_scipy_law_at_exact_fractions():
    system = rpgt.System(cold_standby(2, "λ", "scipy.gamma(a=2.5)", parameters={"λ": 1e-7}))
    exact = rpgt.closed_form(system.replace(clocks={"g": "gamma(2.5, 1)"})).unavailability
    formula = rpgt.closed_form(system).unavailability.xreplace(point_of(system))
    with warns("14 right digits"):
        assert float(formula.evalf(50)) == close(float(exact.xreplace(point_of(system)).evalf(50)))


def test_one_symbol_for_one_thing():
    graph = diagram(
        [(0, 1, "λ1"), (1, 2, "λ_1"), (2, 0, "μ2")], [2], parameters={"λ1": 1, "λ_1": 2, "μ2": 3}
    )
    text = rpgt.derive(graph).to_markdown()
    rows = [line for line in text.splitlines() if line.startswith(r"| $\bar{\mu}_{2}$")]
    assert any(r"\frac{1}{\mu_{2}}" in row for row in rows)
    (mtsf,) = as_equations(rpgt.closed_form(graph, measures="mtsf"))
    assert r"\lambda_{1} + \tilde{\lambda}_{1}" in "".join(mtsf.pieces)


def test_parameters_without_values(tmp_path):
    graph = diagram(
        [(0, 1, "λ"), (1, 0, {"clock": "g"}), (1, 2, "λ"), (2, 1, "μ")],
        [2],
        clocks={"g": "general"},
    )
    λ = sympy.Symbol("λ")
    assert rpgt.kernel(graph).p(1, 0) == sympy.Function("g_star")(λ)
    assert rpgt.circuits(graph, 1).primary == [(1, 0, 1), (1, 2, 1)]
    assert rpgt.base_state(graph) == 1
    assert rpgt.derive(graph).steps["μ(0)"].forms == (1 / λ,)
    path = written(tmp_path, "m.csv", "from,to,rate\n0,1,λ\n1,0,μ")
    assert (
        cli("formulas", path, "--down", 1, "-m", "availability").stdout
        == "availability = μ/(λ + μ)\n"
    )
    for command in (["circuits"], ["kernel"], ["draw", "-o", tmp_path / "d.svg"]):
        assert cli(*command, path, "--down", 1).exit_code == 0
    parametric = rpgt.load(FAULTS / "parametric.drn")
    assert str(rpgt.closed_form(parametric).mtsf) == "(3*lam + mu)/(2*lam**2)"
    with refuses("lam: it has no value"):
        rpgt.solve(parametric)


def test_gamma_and_pi():
    law = "weibull(k, m/(gamma(1 + 1/k)))"
    assert rpgt.solve(one_unit(law, parameters={"k": 2, "m": 5})).mtsf == close(5)
    with warns("read as the product"):
        assert rpgt.solve(one_unit(law, parameters={"k": 1, "m": 5, "gamma": 4})).mtsf == close(
            5 / 8
        )
    assert rpgt.solve(diagram([(0, 1, "Γ(1/2)^2/pi")], [1], parameters={"gamma": 4})).mtsf == close(
        1
    )
    assert rpgt.solve(diagram([(0, 1, "2pi")], [1], parameters={"pi": 4})).mtsf == 1 / 8


@pytest.mark.skipif(not hasattr(scipy.stats, "Mixture"), reason="needs SciPy 1.15")
def test_the_jumps_of_a_density_are_corners():
    edges, counts = np.array([0.5, 1, 3.3, 4, 9]), np.array([3, 0, 5, 2])
    parts = [scipy.stats.Uniform(a=a, b=b) for a, b in itertools.pairwise(edges)]
    expected = counts @ (-np.diff(np.exp(-edges)) / np.diff(edges)) / 10
    for law in (
        scipy.stats.rv_histogram((counts, edges), density=False),
        scipy.stats.Mixture([parts[i] for i in (0, 2, 3)], weights=[0.3, 0.5, 0.2]),
    ):
        assert rpgt.kernel(cold_standby(2, 1, law)).p(1, 0) == close(expected, 1e-10)


@pytest.mark.parametrize(
    "law", ["weibull(0.3, 2)", "weibull(40, 2)", "lognormal(1, 3)", "lognormal(0, 0.01)"]
)
def test_a_transform_in_a_formula_is_that_of_the_law(law):
    given = rpgt.Law.of(law)
    formula = transform_at("g", given.bind(lambda each: sympy.Rational(str(each)), FLOATS), S, 0)
    for s in (1e-9, 0.3, 100):
        for order in (0, 2):
            found = formula.diff(S, order).xreplace({S: sympy.Rational(str(s))})
            assert float(found) == close(given.transform(s, order), 1e-9)
