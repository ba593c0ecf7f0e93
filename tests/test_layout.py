"""The rules of docs/contributing.md."""

import ast

import networkx as nx
import pytest
from support import ROOT, SERIES, python

import rpgt

LAYERS = [
    "core",
    "numerics",
    "laws",
    "model",
    "plants",
    "formats",
    "regeneration",
    "engine",
    "time_dependent",
    "parts",
    "simulation",
    "formulas",
    "studies",
    "decisions",
    "estimation",
    "display",
    "workbench",
    "cli",
]
MODULES = [path for layer in LAYERS for path in sorted((ROOT / "rpgt" / layer).rglob("*.py"))]
TREES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): ast.parse(
        path.read_text(encoding="utf-8")
    )
    for path in MODULES
}
WAY_UP = ("rpgt.core.results", "rpgt.display")


def imported(tree):
    """Our own modules, also those that are imported late or for types alone."""
    for node in ast.walk(tree):
        if isinstance(node, ast.ImportFrom):
            for alias in node.names:
                whole = f"{node.module}.{alias.name}"
                if whole in TREES or node.module in TREES:
                    yield whole if whole in TREES else node.module
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names if alias.name in TREES)


IMPORTS = nx.DiGraph((name, other) for name, tree in TREES.items() for other in imported(tree))


def layer_of(module):
    return module.split(".")[1]


def test_every_folder_is_a_layer_of_about_a_dozen_files():
    folders = {path.parent for path in (ROOT / "rpgt").glob("*/**/*.py")}
    assert {each.name for each in folders if each.parent.name == "rpgt"} == set(LAYERS)
    assert [each for each in folders if len(list(each.glob("[!_]*.py"))) > 13] == []


def test_one_import_alone_leads_up_the_layers():
    upward = [
        (name, other)
        for name, other in IMPORTS.edges
        if LAYERS.index(layer_of(other)) > LAYERS.index(layer_of(name))
    ]
    assert upward == [WAY_UP]


def test_there_is_no_circle_of_imports():
    assert list(nx.simple_cycles(IMPORTS)) == []


def test_the_simulation_shares_nothing_with_the_kernel():
    used = nx.descendants(IMPORTS, "rpgt.simulation.estimates")
    assert [m for m in used if m.startswith(("rpgt.regeneration", "rpgt.engine"))] == []


def test_no_module_shares_its_name_with_a_public_function():
    assert {name.rpartition(".")[2] for name in TREES} & set(rpgt.__all__) == set()


def test_the_lazy_names_are_those_that_type_checkers_see():
    tree = ast.parse((ROOT / "rpgt/__init__.pyi").read_text(encoding="utf-8"))
    nodes = [node for node in tree.body if isinstance(node, ast.ImportFrom) and node.module]
    seen = {alias.name: f"rpgt.{node.module}" for node in nodes for alias in node.names}
    assert seen == {name: getattr(rpgt, name).__module__ for name in rpgt.__all__}


def lacks_its_sentence(node):
    is_long = isinstance(node, ast.FunctionDef) and node.end_lineno - node.lineno + 1 >= 15
    return is_long and not ast.get_docstring(node)


def multiplies_by_a_boolean(node):
    if not (isinstance(node, ast.BinOp) and isinstance(node.op, ast.Mult)):
        return False
    is_text = isinstance(getattr(node.left, "value", None), str)
    is_sequence = is_text or isinstance(node.left, ast.List | ast.Tuple | ast.JoinedStr)
    is_bool = getattr(getattr(node.right, "func", None), "id", "") == "bool"
    return is_sequence and (is_bool or isinstance(node.right, ast.Compare | ast.BoolOp))


@pytest.mark.parametrize("fault", [lacks_its_sentence, multiplies_by_a_boolean])
def test_the_code_is_plain(fault):
    found = [(name, n.lineno) for name, tree in TREES.items() for n in ast.walk(tree) if fault(n)]
    assert found == []


def test_a_small_job_loads_nothing_heavy():
    code = f"import sys, rpgt; print(rpgt.solve(rpgt.load({str(SERIES)!r}))); print(*sys.modules)"
    loaded = set(python("-c", code).stdout.split())
    assert "networkx" in loaded
    assert loaded & {"sympy", "matplotlib", "scipy", "pandas", "numba", "rich"} == set()
