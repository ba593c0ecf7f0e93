import math
import tempfile
from pathlib import Path

import sympy
from families import symbolic_priority
from sympy.polys.matrices import DomainMatrix
from timing import apart, check, ratio

import rpgt

STORM_SETTINGS = [
    "EIGEN",
    *(f"ELIMINATION {order}" for order in ("fw", "fwrev", "spen", "dpen", "regex")),
]


def by_rpgt(units, symbols):
    dict(rpgt.closed_form(symbolic_priority(1, 2)))  # the imports
    graph = symbolic_priority(units, symbols)
    point = {sympy.Symbol(name): value for name, value in graph.graph["parameters"].items()}

    def work():
        formulas = rpgt.closed_form(graph, measures=["availability", "mtsf"])
        return len([formulas.availability, formulas.mtsf])

    if units * symbols <= 12:
        exact = rpgt.solve(graph, exact=True).mtsf
        assert rpgt.closed_form(graph, measures="mtsf").mtsf.xreplace(point) == exact
        sympy.core.cache.clear_cache()
    return work


def by_domain_matrix(units, symbols):
    """One solve gives both: the time up is the MTSF from the state after the one down state."""
    graph = symbolic_priority(units, symbols)
    ring, *variables = sympy.ring(list(graph.graph["parameters"]), sympy.ZZ)
    names, size = dict(zip(graph.graph["parameters"], variables, strict=True)), 2**units - 1

    def work():
        rows = [[ring.zero] * size for _ in range(size)]
        for source, target, text in graph.edges(data="rate"):
            factor, _, name = text.rpartition("*")
            rate = int(factor or 1) * names[name]
            if source == size:
                repair, after = rate, target
                continue
            rows[source][source] += rate
            if target < size:
                rows[source][target] -= rate
        matrix = DomainMatrix(rows, (size, size), ring.to_domain()).to_sparse()
        times, divisor = matrix.solve_den(DomainMatrix.ones((size, 1), matrix.domain).to_sparse())
        up = times[after, 0].element * repair
        pairs = times[0, 0].element.cancel(divisor), up.cancel(up + divisor)
        return len([top.as_expr() / bottom.as_expr() for top, bottom in pairs])

    return work


def by_storm(units, symbols, setting):
    """Likewise one query: the mean time to failure from every state."""
    import stormpy

    graph = symbolic_priority(units, symbols)
    solver, _, order = setting.partition(" ")
    if order:
        stormpy.developer.set_from_exploded_string(["--elimination:order", order])
    lines = ["ctmc", *(f"const double {name};" for name in graph.graph["parameters"])]
    lines += ["module units", f"s : [0..{2**units - 1}] init 0;"]
    lines += [f"<> s={i} -> {rate} : (s'={j});" for i, j, rate in graph.edges(data="rate")]
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "model.sm"
        path.write_text("\n".join([*lines, "endmodule", f'label "down" = s={2**units - 1};']))
        program = stormpy.parse_prism_program(path)
    model = stormpy.build_model[stormpy.RationalFunction](program)
    environment = stormpy.Environment()
    environment.solver().set_linear_equation_solver_type(
        getattr(stormpy.environments.EquationSolverType, solver)
    )
    query = stormpy.parse_property('T=? [F "down"]', program)
    return lambda: len(
        str(stormpy.model_checking(model, query, environment=environment).get_value(0))
    )


def fresh(repeats, *job):
    """The best of so many new processes, in which nothing is cached."""
    return min((apart(*job) for _ in range(repeats)), key=lambda run: run[0])


def run():
    fastest = STORM_SETTINGS
    for units, symbols, target in ((5, 2, 20), (6, 2, 0), (4, 8, 0)):
        label, repeats = f"priority({units}), {symbols} symbols", 5 if target else 1
        ours = fresh(repeats, by_rpgt, units, symbols)[0]
        check(f"{label}: {ours:.3g} s", ours < 30)
        theirs, outcome = fresh(repeats, by_domain_matrix, units, symbols)
        remark = f"({outcome})" if math.isinf(theirs) else ""
        ratio(f"{label}, DomainMatrix", ours, theirs, target, remark)
        runs = [(*fresh(repeats, by_storm, units, symbols, each), each) for each in fastest]
        runs.sort(key=lambda run: run[0])
        (theirs, outcome, setting), fastest = runs[0], [run[2] for run in runs[:2]]
        remark = f"({outcome if math.isinf(theirs) else setting})"
        ratio(f"{label}, stormpy", ours, theirs, target, remark)
