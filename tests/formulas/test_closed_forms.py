import math
from fractions import Fraction

import pytest
import sympy
from families import cold_standby, diagram, one_unit, symbolic_priority
from support import close, each_entry, each_example, point_of, system_of

import rpgt
from rpgt.core import limits

λ, μ, r, s, z = sympy.symbols("λ μ r s z")
g_star, mean_g = sympy.Function("g_star"), sympy.Symbol("mean_g")


def equal(first, second):
    return sympy.simplify(first - second) == 0


@each_entry
@pytest.mark.filterwarnings("ignore:the general formula")
def test_reference_values(entry):
    system = system_of(entry)
    formulas = rpgt.closed_form(system)
    found = {
        name: float(formulas[name].xreplace(point_of(system)).evalf()) for name in entry["expected"]
    }
    assert found == close(entry["expected"], 1e-9)


@each_example
def test_a_random_rational_point(name):
    system = rpgt.example(name)
    point = {
        symbol: value * sympy.Rational(11 + i, 23)
        for i, (symbol, value) in enumerate(point_of(system).items())
    }
    exact = rpgt.solve(
        system.replace({symbol.name: value for symbol, value in point.items()}), exact=True
    )
    assert {
        name: each.xreplace(point) for name, each in rpgt.closed_form(system).items()
    } == exact.to_dict()


def test_lowest_terms_kept_symbols_and_chosen_measures():
    system = rpgt.example("correlated_with_rest").replace({"α": 0, "β": 0, "θ": "μ"})
    formulas = rpgt.closed_form(system, keep=["λ", "μ", "r"], measures=["mtsf", "availability"])
    assert list(formulas) == ["mtsf", "availability"]
    assert equal(formulas.mtsf, (μ + 2 * λ) / (λ**2 * (1 - r)))
    assert equal(formulas.availability.subs(r, 0), μ * (μ + λ) / (μ**2 + μ * λ + λ**2))
    assert all(sympy.gcd(*sympy.fraction(each)) == 1 for each in formulas.values())


@each_example
def test_the_level_of_the_kernel(name):
    system = rpgt.example(name)
    formulas = rpgt.closed_form(
        system, level="kernel", measures=["mtsf", "availability", "failure_frequency", "profit"]
    )
    assert sympy.Symbol("μ(0)") in formulas.mtsf.free_symbols
    for measure, formula in formulas.items():
        assert float(formula.xreplace(formulas.definitions | point_of(system))) == close(
            rpgt.solve(system)[measure]
        )


def test_a_parameter_of_zero_stays_a_symbol_where_the_formula_allows(series):
    assert rpgt.closed_form(series.replace({"λ2": 0})).mtsf == rpgt.closed_form(series).mtsf
    # For every positive λ the unit ends up failed.
    mortal = diagram([(0, 1, "λ")], [1], parameters={"λ": 0})
    with pytest.warns(rpgt.ModelWarning, match="does not hold at λ = 0"):
        assert rpgt.closed_form(mortal).availability == 1
    assert rpgt.closed_form(mortal, keep="λ").availability == 0


def test_the_level_of_transforms():
    formulas = rpgt.closed_form(
        cold_standby(2, "λ", "weibull(2, 1)", parameters={"λ": 1}), level="transforms"
    )
    assert equal(formulas.mtsf, 1 / λ + 1 / (λ * (1 - g_star(λ))))
    assert equal(formulas.availability, 1 / (g_star(λ) + λ * mean_g))


def test_equal_rates_give_derivatives():
    graph = cold_standby(4, "λ", "general", parameters={"λ": 1})
    formula = rpgt.closed_form(graph).availability
    assert formula.has(sympy.Derivative)
    erlang = (
        formula.subs(g_star, sympy.Lambda(s, (3 / (3 + s)) ** 2))
        .doit()
        .subs({mean_g: Fraction(2, 3), λ: 2})
    )
    assert erlang == rpgt.solve(cold_standby(4, 2, "erlang(2, 3)"), exact=True).availability


LAWS = [
    "gamma(k, 2)",
    "deterministic(k)",
    "uniform(1/2, k)",
    "inverse_gaussian(k, 2)",
    "lindley(k)",
    "rayleigh(k)",
    "weibull(k, 2)",
    "lognormal(0, k)",
    "hyperexponential([1/4, 3/4], [k, 2])",
    "scipy.fisk(c=3, scale=k)",
]


@pytest.mark.parametrize("law", LAWS)
def test_named_laws_evaluate_in_every_form(law):
    graph = cold_standby(3, "lambda", law, parameters={"lambda": 0.5, "k": 1.5})
    formulas, expected = rpgt.closed_form(graph), rpgt.solve(graph).availability
    assert float(formulas.availability.subs({sympy.Symbol("lambda"): 0.5, "k": 1.5})) == close(
        expected, 1e-10
    )
    function = sympy.lambdify(sympy.symbols("k lambda"), formulas.availability)
    assert function(1.5, 0.5) == close(expected, 1e-10)
    exec(formulas.to_python(), namespace := {})
    assert namespace["availability"](k=1.5, lambda_=0.5) == close(expected, 1e-10)


def cycle(leak):
    edges = [
        (0, 1, 1),
        (1, 2, "a"),
        (2, 1, "b"),
        (1, 0, {"clock": "g"}),
        (2, 0, {"clock": "g"}),
        (2, 0, leak),
    ]
    return diagram(edges, [2], clocks={"g": "deterministic(1)"}, parameters={"a": 2, "b": 3})


def test_cycles_and_races_have_a_form_or_a_reason():
    for leak in (0, 1):
        formula = rpgt.closed_form(cycle(leak)).availability
        assert float(formula.subs({"a": 2, "b": 3})) == close(rpgt.solve(cycle(leak)).availability)
    longer = cycle(1)
    longer.add_node(3, up=True)
    longer.add_edges_from([(2, 3, {"rate": 5}), (3, 1, {"rate": 7}), (3, 0, {"clock": "g"})])
    with pytest.raises(rpgt.ModelError, match=r"round a cycle.*no closed form"):
        rpgt.closed_form(longer)
    race = diagram(
        [(0, 1, {"clock": "a"}), (0, 1, {"clock": "b"})],
        clocks={"a": "weibull(2, 1)", "b": "weibull(3, 1)"},
    )
    with pytest.raises(rpgt.ModelError, match=r"race.*no closed form"):
        rpgt.closed_form(race)


def test_priority_and_the_limit_on_size(monkeypatch):
    system = rpgt.System(symbolic_priority(4, 2))
    assert (
        rpgt.closed_form(system).mtsf.subs(dict(system.parameters))
        == rpgt.solve(system, exact=True).mtsf
    )
    monkeypatch.setattr(limits, "FORMULA_TERMS", 100)
    with pytest.raises(rpgt.ModelError, match="Fix some parameters"):
        rpgt.closed_form(symbolic_priority(4, 8))


def test_formulas_are_in_sympys_own_order():
    for part in sympy.fraction(rpgt.closed_form(symbolic_priority(3, 6)).mtsf):
        assert part == sympy.Add(
            *(sympy.Mul(*sympy.Mul.make_args(t)) for t in sympy.Add.make_args(part))
        )


def test_transforms_of_one_unit():
    graph = diagram(
        [(0, 1, "λ"), (1, 0, {"clock": "g"})], [1], parameters={"λ": 1}, clocks={"g": "general"}
    )
    available = 1 / (s + λ - λ * g_star(s))
    assert equal(rpgt.transform(graph, "reliability"), 1 / (s + λ))
    assert equal(rpgt.transform(graph, "availability"), available)
    assert equal(rpgt.transform(graph, "busy"), 1 / s - available)
    assert equal(rpgt.transform(graph, "visits"), λ * available / s)
    assert rpgt.transform(one_unit(parameters={"s": 1}), "reliability") == 1 / (
        sympy.Symbol("s_") + 1
    )


@each_example
def test_limits_of_transforms(name):
    system = rpgt.example(name)
    variable, at, small = (z, 1, 1 - z) if system.time == "discrete" else (s, 0, s)
    exact = rpgt.solve(system, exact=True)
    for measure, power in (("reliability", 0), ("availability", 1), ("busy", 1), ("visits", 2)):
        limit = sympy.cancel(small**power * rpgt.transform(system, measure, keep=[])).subs(
            variable, at
        )
        assert limit == exact["mtsf" if measure == "reliability" else measure]


@pytest.mark.parametrize("sojourn", ["inclusive", "exclusive"])
def test_geometric_transforms_sum_the_course(sojourn):
    system = rpgt.example("geometric_series").replace(sojourn=sojourn)
    course = rpgt.transient(system, range(80))
    for measure in ("reliability", "availability", "busy", "visits"):
        series = math.fsum(value / 2**step for step, value in enumerate(course[measure]))
        assert float(rpgt.transform(system, measure, keep=[]).subs(z, sympy.S.Half)) == close(
            series
        )
