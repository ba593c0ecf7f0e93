"""Every formula that the paper prints is evaluated: against the solver, and from its own digits."""

import functools
import re

import numpy as np
import pytest
import sympy
from families import cold_standby, diagram
from hypothesis import given
from scipy import integrate
from support import ROOT, close, few, refuses

import rpgt
from rpgt import testing
from rpgt.display.blocks import Formula
from rpgt.display.markdown import to_markdown
from rpgt.display.paper.derivation import Theory
from rpgt.display.paper.recursive_sections import RecursiveRoute
from rpgt.formulas.period_integrals import TIME
from rpgt.formulas.recursive.relations import failure_relations, in_time, reward_relations
from rpgt.formulas.special_cases import own_point
from rpgt.model.measures import rewards
from rpgt.model.system import model_of

MILL, RACE, STANDBY = (
    rpgt.load(ROOT / f"tests/data/{name}.yaml")
    for name in ("paper_mill", "weibull_race", "inspected_standby")
)
BY_AFTER = [
    (0, 1, {"prob": 0.25, "after": "gamma(2.5, 1)"}),
    (0, 2, {"prob": 0.75, "after": "weibull(2, 3)"}),
    (1, 0, 2),
    (2, 0, 1),
    (2, 1, 3),
]
# A life that goes on beside a repair, and is paused after a shock until that is cleared.
PAUSED = diagram(
    [
        (0, 1, {"clock": "f"}),
        (1, 0, {"clock": "g"}),
        (1, 2, {"clock": "f"}),
        (1, 3, "λ"),
        (3, 4, {"clock": "g"}),
        (4, 5, "μ"),
        (5, 1, {"clock": "f"}),
        (2, 1, {"clock": "g"}),
    ],
    [2, 3],
    parameters={"λ": 0.3, "μ": 2},
    clocks={"f": "weibull(2, 3)", "g": "weibull(3, 1)"},
)
PAUSED.nodes[3]["paused"] = PAUSED.nodes[4]["paused"] = "f"
# Every third partial test falls on a full one, and then both are counted.
CALENDAR = diagram(
    [
        (0, 1, "λ"),
        (0, 2, "λ/2"),
        *((0, 0, {"clock": clock, "count": "tests"}) for clock in ("full", "partial")),
        (1, 3, {"clock": "partial"}),
        (2, 3, {"clock": "full"}),
        (3, 0, 2),
    ],
    [1, 2, 3],
    parameters={"λ": 0.1},
    clocks={"full": "every(3)", "partial": "every(1)"},
)
TWO_STARTS = diagram([(0, 1, 1), (1, 2, 2), (2, 1, 3), (2, 3, 1), (3, 1, 4)], [3])
TWO_STARTS.nodes[0]["start"], TWO_STARTS.nodes[2]["start"] = 0.25, 0.75
WHOLE_ROWS = diagram(
    [
        (source, target, {"prob": prob})
        for source, row in enumerate([("q^2", "2*p*q", "p^2"), ("r*q", "0", "p"), ("r*p", "r*q")])
        for target, prob in enumerate(row)
    ],
    [2],
    time="discrete",
    parameters={"p": 0.3, "q": "1 - p", "r": 0.6},
)
# A repair goes on through states whose total rates are equal, since aλ + bλ is λ.
BRANCHED = diagram(
    [
        (0, 1, "λ"),
        (1, 2, "a*λ"),
        (1, 3, "b*λ"),
        (2, 3, "λ"),
        *((source, target, {"clock": "g"}) for source, target in ((1, 0), (2, 1), (3, 1))),
    ],
    [3],
    parameters={"λ": 0.5, "a": 0.7, "b": "1 - a"},
    clocks={"g": "gamma(2.5, 2)"},
)
SYSTEMS = {
    "series": rpgt.example("series_with_standby"),
    "inspection": rpgt.example("inspection_replacement").replace(
        clocks={"h1": "gamma(2.5, 2)", "g": "inverse_gaussian(1, 2)"}
    ),
    "inclusive": rpgt.example("geometric_series").replace(sojourn="inclusive"),
    "exclusive": rpgt.example("geometric_series").replace(sojourn="exclusive"),
    "whole rows": rpgt.System(WHOLE_ROWS),
    "branched rate": rpgt.System(BRANCHED),
    "mill": MILL,
    "race": RACE,
    "jobs": STANDBY,
    "standby": rpgt.System(cold_standby(3, "λ", "gamma(1.5, 2)", parameters={"λ": 0.5})),
    "after": rpgt.System(diagram(BY_AFTER, [1])),
    "starts": rpgt.System(TWO_STARTS),
    "overlap": rpgt.example("cold_standby").replace({"life": 3, "repair": 1}),
}
# For these the curves are too slow or too rough, or the kernel has no functions of time.
OTHERS = {
    "reliable": rpgt.example("cold_standby"),
    "diesel": rpgt.load(ROOT / "tests/data/tested_diesel.yaml"),
    "paused": rpgt.System(PAUSED),
    "resumed": rpgt.example("priority_repair").replace(
        clocks={"g1": "weibull(2, d1)", "g2": "weibull(2, d2)"}
    ),
    "up again": rpgt.example("correlated_with_rest"),
    "calendar": rpgt.System(CALENDAR),
    "absorbed": rpgt.System(diagram([(0, 1, 2), (1, 0, 5), (1, 2, 1)], [2])),
    "break even": rpgt.example("geometric_series").replace({"a": 0.049}),
    "rare": rpgt.example("series_with_standby").replace({"λ": 1e-9, "λ1": 1e-6, "λ2": 1e-6}),
}
GAUSS = np.polynomial.legendre.leggauss(40)


def by_gauss(function, end):
    points, weights = GAUSS
    return (
        sum(w * function(end * (1 + x) / 2) for x, w in zip(points, weights, strict=True)) * end / 2
    )


class Printed:
    """A whole derivation, with the value of each symbol worked out from its printed formula."""

    def __init__(self, system, route="both"):
        self.system, self.theory = system, Theory(model_of(system), route, 6, 2)
        sections = self.theory.sections()
        self.blocks = [b for key, (_, part) in sections.items() if key != "diagram" for b in part()]
        self.notation, self.steps = self.theory.ground.notation, self.theory.setter.printed
        self.paths = self.theory.by_paths.paths
        self.given = {s: sympy.Float(v, 30) for s, v in own_point(model_of(system)).items()}
        laws = self.theory.kernel.kernel.laws.items()
        self.laws = {name: rpgt.Law.of(str(law)) for name, law in laws if name not in system.clocks}
        self.laws |= {name: system.law(name) for name in model_of(system).laws}
        for name, law in self.laws.items():
            self.given[sympy.Symbol(f"mean_{name}")] = sympy.Float(law.mean())
        self.meanings = {s: sympy.Float(value) for s, value in self.notation.meanings.items()}
        self.formulas = {step.symbol: step.forms[0] for step in reversed(self.steps)}
        self.named = {s: form for s, form in self.formulas.items() if str(s)[:2] in ("X(", "Λ(")}

    def written_out(self, formula):
        while formula.has(*self.named):
            formula = formula.xreplace(self.named)
        return formula.xreplace(self.paths)

    def value(self, formula, known):
        formula, known = self.written_out(formula), self.given | known
        for name, law in self.laws.items():
            star = sympy.Function(f"{name}_star")
            for node in [each for each in formula.atoms(sympy.Subs) if each.has(star)]:
                point, order = float(node.point[0].xreplace(known)), int(node.expr.derivative_count)
                formula = formula.xreplace({node: sympy.Float(law.transform(point, order))})
            formula = formula.replace(
                star, lambda s, law=law: sympy.Float(law.transform(float(s.xreplace(known))))
            )
        formula = sympy.S(formula.xreplace(known))
        whole = [each for each in formula.atoms(sympy.Integral) if not each.free_symbols]
        formula = sympy.S(formula.xreplace({each: self.integral(each) for each in whole}))
        assert not formula.free_symbols
        return float(formula)

    @functools.cache  # noqa: B019
    def integral(self, node):
        return sympy.Float(self.at(node, {}))

    def at(self, node, times):
        """A formula in times, with its integrals; arrays of times go through."""
        if node.is_Number:
            return float(node)
        if node.is_Symbol:
            return times[node]
        if isinstance(node, sympy.Integral):
            *inner, (time, _, end) = node.limits
            inside = sympy.Integral(node.function, *inner) if inner else node.function
            if end == sympy.oo:
                return self.over_all_time(lambda t: self.at(inside, times | {time: t}))
            return by_gauss(lambda u: self.at(inside, times | {time: u}), self.at(end, times))
        parts = [self.at(each, times) for each in node.args]
        if node.is_Add or node.is_Mul or node.is_Pow:
            join = np.add if node.is_Add else np.multiply if node.is_Mul else np.power
            return functools.reduce(join, parts)
        if node.func == sympy.exp:
            return np.exp(*parts)
        clock, _, kind = node.func.__name__.rpartition("_")
        return getattr(self.laws[clock], kind)(*parts)

    @staticmethod
    def over_all_time(function):
        """In the logarithm of the time, by the trapezoidal rule."""
        logarithms, step = np.linspace(-32, 20, 1041, retstep=True)
        with np.errstate(all="ignore"):
            return integrate.trapezoid(function(np.exp(logarithms)) * np.exp(logarithms), dx=step)

    @functools.cache  # noqa: B019
    def transform(self, symbol, s, power=0):
        """Of a function of time that a table defines; in discrete time s stands for −log z."""
        formula = self.written_out(self.formulas[symbol])
        if symbol.name[0] not in "qkR":
            parts = (each for each in formula.free_symbols if each.name.endswith("[t]"))
            known = {each: self.transform(each, s) for each in parts}
            return self.value(formula, known)
        formula = formula.xreplace(self.given)
        if self.system.time == "discrete":
            t = np.arange(symbol.name[0] != "R" and self.system.sojourn == "inclusive", 50_000.0)
            return np.sum(self.at(formula, {TIME: t}) * t**power * np.exp(-s * t))
        return self.over_all_time(lambda t: self.at(formula, {TIME: t}) * t**power * np.exp(-s * t))

    def in_s(self, symbol, s):
        """A starred symbol, or a function of s that the recursive route defines."""
        if symbol.name.endswith("[*]"):
            return self.transform(sympy.Symbol(symbol.name.replace("[*]", "[t]")), s)
        formula = self.written_out(self.formulas[symbol])
        own = (each for each in formula.free_symbols if each.name.endswith("]"))
        return self.value(formula, self.meanings | {each: self.in_s(each, s) for each in own})


@functools.cache
def printed_of(name, route="both"):
    return Printed((SYSTEMS | OTHERS)[name], route)


def each_of(names):
    slow = {"diesel", "paused", "overlap"}
    marked = [pytest.param(n, marks=[pytest.mark.slow] if n in slow else []) for n in names]
    return pytest.mark.parametrize("name", marked)


with_curves = each_of(SYSTEMS)
pytestmark = pytest.mark.filterwarnings("ignore:.*(correlat|absorb|never left)")


def assert_every_formula_holds(printed):
    solution, found = rpgt.solve(printed.system, "linear"), dict(printed.meanings)
    tolerance = 1e-6 if printed.theory.kernel.kernel.overlapped else 1e-7
    found |= {sympy.Symbol(name): value for name, value in solution.items()}
    has_densities = not any(law.fixed for law in printed.laws.values())
    for symbol in (e for e in printed.meanings if in_time(e) in printed.formulas and has_densities):
        assert printed.transform(in_time(symbol), 0) == close(float(found[symbol]), tolerance)
        if symbol.name[0] == "p":
            mean = printed.transform(in_time(symbol), 0, power=1)
            found[sympy.Symbol(f"m{symbol.name[1:]}")] = mean
    for symbol, forms, value in printed.steps:
        if re.search(r"\[[ts]\]|^X\(", str(symbol)):
            continue
        if any(each.name[:2] == "m(" and each not in found for each in symbol.free_symbols):
            continue  # of a period that has no functions of time
        known = {each: sympy.Float(x, 30) for each, x in found.items() if x is not None}
        if not symbol.is_Symbol and value is None:  # an identity
            value = printed.value(symbol, known)
        for form in forms:
            own = printed.value(form, known)
            assert own == close(float(found.setdefault(symbol, own)), tolerance), symbol
            assert value is None or own == close(value, tolerance), symbol
        if (1 - symbol).is_Symbol:
            found[1 - symbol] = 1 - sympy.Float(value, 30)
    assert {sympy.Symbol(name) for name in solution} <= printed.formulas.keys()


@pytest.mark.slow
@each_of([name for name in SYSTEMS | OTHERS if name != "rare"])  # there 1 − g*(λ) cancels in floats
def test_every_printed_formula_holds(name):
    assert_every_formula_holds(printed_of(name))


@few(8)
@given(
    testing.strongly_connected_diagrams(4)
    | testing.general_diagrams(4, law=testing.st.just("erlang(2, 3)"))
)
def test_every_printed_formula_of_random_diagrams(graph):
    assert_every_formula_holds(Printed(rpgt.System(graph)))


@pytest.mark.parametrize("name", ["inspection", "inclusive", "absorbed"])
def test_the_recursive_route_stands_alone(name):
    printed = printed_of(name, "recursive")
    assert_every_formula_holds(printed)
    assert [each for each in printed.formulas if re.match(r"[LV]'?\(", str(each))] == []


def as_number(tex):
    return sympy.Float(re.sub(r" \\times 10\^\{(.*)\}", r"e\1", tex), 30)


@each_of(SYSTEMS | OTHERS)
def test_a_calculator_can_follow_each_line(name):
    """From the digits that are printed for its symbols, to two digits less than are printed."""
    printed = printed_of(name)
    figures, text = printed.theory.setter.figures, to_markdown(printed.blocks).replace("−", "-")
    shown, lines = {}, 0
    for (symbol, *_), tex in figures:
        assert tex in text
        is_complement = (1 - symbol).is_Symbol
        if tex != "\\infty":
            own = as_number(tex)
            shown.setdefault(
                1 - symbol if is_complement else symbol, 1 - own if is_complement else own
            )
    for symbol, forms, _ in (step for step in printed.steps if step.forms[-1].is_Integer):
        shown.setdefault(symbol, forms[-1])
    for (symbol, forms, _), tex in figures:
        for form in forms if tex != "\\infty" else ():
            digits = len(re.sub(r"\D", "", tex.split()[0]).lstrip("0")) if "." in tex else 6
            own = printed.value(form, {s: x for s, x in shown.items() if s.is_Symbol})
            assert own == close(float(as_number(tex)), 10.0 ** (2 - digits) / 2), symbol
            lines += 1
    assert lines > 5


def solved(printed, relations, s):
    """The transform of each unknown; of its increments, if it accumulates."""

    def at_s(formula):
        own = (each for each in formula.free_symbols if "[t]" in each.name)
        plain = {each: each.name.replace("Q", "q").replace("K", "k") for each in own}
        return printed.value(
            formula, {each: printed.transform(sympy.Symbol(n), s) for each, n in plain.items()}
        )

    place = {each.unknown: index for index, each in enumerate(relations.values())}
    matrix = np.eye(len(place))
    for row, each in enumerate(relations.values()):
        for kernel, other in each.terms:
            matrix[row, place[other]] -= at_s(kernel)
    unknowns = np.linalg.solve(matrix, [at_s(e.meaning or e.own) for e in relations.values()])
    return dict(zip(relations, unknowns, strict=True))


@with_curves
def test_the_relations_and_their_solutions_give_the_transforms_of_the_curves(name):
    printed = printed_of(name)
    system, notation, theory = printed.system, printed.notation, printed.theory
    earned, is_discrete = rewards(model_of(system)), system.time == "discrete"
    if system.sojourn == "exclusive":  # it has no curves, so the limit is checked instead
        s, expected = 1e-7, {n: 1e7 * x for n, x in rpgt.solve(system).items()}
        expected["unreliability"] = 1
    else:
        s, (times, weights) = 0.8, np.polynomial.legendre.leggauss(150)
        times, weights = (np.arange(60.0), 1) if is_discrete else (20 * (times + 1), 20 * weights)
        step = -np.expm1(-s) if is_discrete else s
        expected = {
            n: np.sum(weights * np.exp(-s * times) * curve)
            * (1 if n in earned and earned[n].states else step)
            for n, curve in rpgt.transient(system, times).items()
            if n != "hazard"
        }
    systems = {"unreliability": (failure_relations(notation), notation.failure_free, 0, 0)}
    for measure, own in RecursiveRoute(theory.by_relations, theory.setter, 2).quantities().items():
        relations = reward_relations(notation, earned[measure], *own[2:])
        systems[measure] = relations, notation.chain, theory.by_relations.numbers[measure], 1
    profit = model_of(system).profit
    assert systems.keys() >= (profit.names & earned.keys() if profit else {"availability"})
    for measure, (relations, chain, top, bottom) in systems.items():
        unknowns = solved(printed, relations, s)
        own = sum(unknowns[i] * printed.value(a, printed.meanings) for i, a in chain.start.items())
        assert own == close(expected[measure], 1e-4), measure
        ratio = [printed.in_s(sympy.Symbol(e), s) for e in (f"N({top})[s]", f"D({bottom})[s]")]
        assert ratio[0] / ratio[1] == close(own, 1e-6), measure


@with_curves
def test_equations_are_short_and_numbered_and_name_each_loop_once(name):
    printed = printed_of(name)
    formulas = [each for each in printed.blocks if isinstance(each, Formula)]
    assert [each.number for each in formulas] == list(range(1, len(formulas) + 1))
    own = (each for each in formulas if not re.search("[©Ⓢ]", "".join(each.pieces)))
    assert max(len(each.lines()) for each in own) <= 3
    loops = [step.forms for step in printed.theory.by_paths.loops]
    assert len(set(loops)) == len(loops)
    later = [
        f for e in printed.steps if re.match(r"[LVND]'?\([^[]*$", str(e.symbol)) for f in e.forms
    ]
    ones = [each for each in printed.notation.certainties() if each.is_Symbol]
    assert not any(form.has(*ones) for form in later)


def test_paths_and_their_terms_come_in_one_order():
    text = to_markdown(printed_of("jobs").blocks)
    paths, terms = re.search(r"V_\{2,0\} = (.*?)= (.*?)= 5", text, re.DOTALL).groups()
    routes = re.findall(r"\{\((2[\d,]+)\)\}", paths)
    table = re.findall(r"\| \$S_\{0\}\$ \| \((2[\d, ]+)\)", text)
    assert routes == [each.replace(" ", "") for each in table] and len(routes) == 5
    for route, term in zip(routes, terms.split("\\frac")[1:], strict=True):
        steps = re.findall(r"p_\{(\d+,\d+)\}", term)
        assert re.search(".*".join(each.split(",")[0] for each in steps), route)
        assert route.startswith(steps[0])


def test_the_cold_standby_has_the_textbooks_mtsf():
    """E[X](1 + 1/P(X < Y)); also with no laws at all, and a parameter called t."""
    graph = diagram(
        [(i, j, {"clock": c}) for i, j, c in ((0, 1, "x"), (1, 0, "g"), (1, 2, "x"), (2, 1, "g"))],
        [2],
        parameters={"t": 1},
        clocks={"x": "general", "g": "general"},
        profit="t*availability",
    )
    for system, life, t in ((rpgt.example("cold_standby"), "f", "t"), (graph, "x", "t_")):
        t = sympy.Symbol(t)
        first = sympy.Function(f"{life}_density")(t) * sympy.Function("g_survival")(t)
        expected = sympy.Symbol(f"mean_{life}") * (1 + 1 / sympy.Integral(first, (t, 0, sympy.oo)))
        formulas = rpgt.closed_form(system, level="transforms")
        assert sympy.together(formulas.mtsf - expected).as_numer_denom()[0].expand() == 0
        assert "\\int_{0}^{\\infty}" in formulas.to_latex()
    assert "$x(t) G(t)$" in rpgt.derive(graph, "both").to_markdown()
    with refuses("integrals"):
        formulas.to_python()


@pytest.mark.parametrize("name", ["overlap", pytest.param("paused", marks=pytest.mark.slow)])
def test_closed_forms_in_integrals_are_the_solvers_values(name):
    printed = printed_of(name)
    formulas = rpgt.closed_form(printed.system, level="transforms")
    for measure, value in rpgt.solve(printed.system).items():
        assert printed.value(formulas[measure], {}) == close(value, 1e-6), measure


def test_a_period_without_a_bound_has_no_closed_form():
    with refuses("any number of moves"):
        rpgt.closed_form(OTHERS["diesel"], level="transforms")
