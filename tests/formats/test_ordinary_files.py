"""Chains in the shapes that people and other programs keep them."""

import datetime
import gzip
import json
import stat
import sys
from fractions import Fraction

import networkx as nx
import numpy as np
import openpyxl
import pandas as pd
import pytest
from families import diagram, one_unit
from support import FAULTS, ROOT, SERIES, cli, close, refuses, warns, written

import rpgt
from rpgt.formats.text_files import replacing

MATRIX = [line.split(",") for line in (FAULTS / "matrix.csv").read_text().split()]


def solved(path, **options):
    return rpgt.solve(rpgt.load(path, **options))


def book_of(folder, change=None, **sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    if change:
        change(book)
    book.save(folder / "book.xlsx")
    return folder / "book.xlsx"


@pytest.mark.parametrize(
    ("name", "options", "measure", "value"),
    [
        ("fractions.tra", {}, "mtsf", 4000),
        ("rows.tra", {}, "mtsf", 4000),
        ("storm_form.tra", {}, "mtsf", 4000),
        ("sixths.drn", {}, "mtsf", 11),
        ("parametric.drn", {"parameters": {"lam": 0.01, "mu": 0.5}}, "mtsf", 2650),
        ("matrix.csv", {"down": "broken"}, "mtsf", 2650),
        ("units.csv", {"down": "bad"}, "availability", 125 / 126),
        ("percent.csv", {"down": "bad"}, "availability", 5 / 6),
    ],
)
def test_files_that_are_read(name, options, measure, value):
    assert solved(FAULTS / name, **options)[measure] == close(value)


@pytest.mark.parametrize(
    ("name", "down", "cause"),
    [
        ("long_row.drn", None, "sums to 1.8"),
        ("open_quote.csv", "broken", "line 4: a quotation mark"),
        ("deadlock.tra", None, "time=.discrete"),
    ],
)
def test_files_that_are_refused(name, down, cause):
    with refuses(cause):
        rpgt.load(FAULTS / name, down=down)


def test_doubts_are_said():
    with warns("'One' is up and never left, and looks like 'one'"):
        rpgt.load(FAULTS / "typo.csv", down="none")
    with warns("neither up nor down"):
        assert solved(FAULTS / "three_labels.tra").mtsf == close(2650)
    steps = rpgt.load(FAULTS / "deadlock.tra", time="discrete")
    assert rpgt.transient(steps, [1, 2]).unreliability == close([0, 0.01])


def test_fractions_in_a_file_stay_exact():
    assert rpgt.solve(rpgt.load(FAULTS / "rational.drn"), exact=True).availability == Fraction(
        3, 10
    )
    assert rpgt.solve(rpgt.load(FAULTS / "fractions.tra"), exact=True).mtsf == 4000


@pytest.mark.parametrize("kind", ["double", "rational", "parametric"])
def test_what_storm_writes(kind):
    values = {"lam": "1/300", "mu": 0.5} if kind == "parametric" else None
    first, second = 2 / 300, 1 / 300**2 / (1 + 1 / 300)
    expected = (first + second + 0.5) / (first * second)
    assert solved(ROOT / f"tests/data/storm_{kind}.drn", parameters=values).mtsf == close(
        expected, 1e-9
    )


def test_labels_that_are_missing_or_several(tmp_path):
    path = written(tmp_path, "m.tra", "2 2\n0 1 0.25\n1 0 2\n")
    assert solved(path, down=1).mtsf == 4
    written(tmp_path, "m.lab", '0="init" 1="down"\n0: 0\n1: 0 1\n')
    with refuses("initial="):
        rpgt.load(path)
    assert json.loads(cli("solve", path, "--initial", 0, "--json").stdout)["mtsf"] == 4
    (tmp_path / "m.drn.gz").write_bytes(gzip.compress((FAULTS / "rational.drn").read_bytes()))
    assert solved(tmp_path / "m.drn.gz").mtsf == close(3)


def test_what_prism_is_given(tmp_path):
    system = rpgt.System.from_matrix([[0, 0.5], [3, 0]], [1, 0], tags={"λ_é": [1, 0]})
    with warns("written as 'lambda_e'"):
        rpgt.save(system, tmp_path / "m.tra")
    assert (tmp_path / "m.tra").read_text() == "2 2\n0 1 0.5\n1 0 3.0\n"
    assert (tmp_path / "m.lab").read_bytes().isascii()


@pytest.mark.parametrize(
    "text",
    [
        "From State,To State,Rate [per hour]\na,b,1\nb,a,3",
        "source,target,weight\na,b,1\nb,a,3",
        "from,to,prob (%)\na,b,10\nb,a,30",
        "Pump;;\nfrom\\to;b;a\na;0,5;-\nb;;1,5",
        '"a","b"\n"a",-1,1\n"b",3,-3',
        ",a,b\na,-λ,λ\nb,3λ,-3λ",
    ],
)
def test_tables_in_other_shapes(tmp_path, text):
    values = {"lambda": 2} if "λ" in text else None
    assert solved(
        written(tmp_path, "t.csv", text), down="b", parameters=values
    ).availability == close(0.75)


def test_doubtful_tables(tmp_path):
    transposed = "\n".join(map(",".join, zip(*MATRIX, strict=True)))
    for text, cause in (
        (transposed, "by columns"),
        ("from,to,rate (1e-6/h)\nok,broken,1", "factor"),
    ):
        with refuses(cause):
            rpgt.load(written(tmp_path, "t.csv", text), down="broken")
    with warns("taken to be discrete"):
        assert (
            rpgt.load(written(tmp_path, "t.csv", ",a,b\na,.9,.1\nb,.3,.7"), down="b").time
            == "discrete"
        )
    with warns("different units"):
        rpgt.load(written(tmp_path, "t.csv", "from,to,rate,unit\na,b,.1,1/y\nb,a,.3,1/h"), down="b")
    text = "from,to,prob\na,b,0.334\na,c,0.334\na,d,0.333\nb,a,1\nc,a,1\nd,a,1"
    with warns("rounding"):
        assert solved(written(tmp_path, "t.csv", text), down="d").unavailability == close(
            0.333 / 2.002
        )


def test_a_matrix_in_a_workbook_beside_other_sheets(tmp_path):
    rows = [MATRIX[0], *([row[0], *map(float, row[1:])] for row in MATRIX[1:])]
    with warns("a sheet is ignored"):
        assert solved(book_of(tmp_path, Q=rows, sources=[["OREDA"]]), down="broken").mtsf == close(
            2650
        )


def test_merged_dated_and_broken_cells(tmp_path):
    sheets = {
        "states": [["state", "up", "busy"], ["a", True], ["b", True, True], ["c", False]],
        "transitions": [["from", "to", "rate"], ["a", "b", 1], ["b", "c", 1], ["c", "a", 1]],
    }
    merged = book_of(tmp_path, lambda book: book["states"].merge_cells("C3:C4"), **sheets)
    assert solved(merged).busy == close(2 / 3)
    for cell in (datetime.date(2026, 1, 2), "#N/A"):
        sheets["transitions"][2][1] = cell
        with refuses("cell B3"):
            rpgt.load(book_of(tmp_path, **sheets))


@pytest.mark.parametrize(
    ("shown", "value", "holds"),
    [
        ("0.00%", 0.9, False),
        ("0.000E+00", 0.9, False),
        ("0%", 0.87, True),
        ("#,##0.00", 0.8712, True),
    ],
)
def test_a_cell_is_audited_by_the_digits_that_it_shows(tmp_path, shown, value, holds):
    def formatted(book):
        book["t"]["A2"].number_format = shown

    path = book_of(tmp_path, formatted, t=[["availability"], [value]])
    assert rpgt.audit(one_unit(0.1262, 0.8738), path).ok == holds


def test_graph_files(tmp_path):
    graph = nx.DiGraph(
        [("ok", "bad", {"rate": "λ"}), ("bad", "ok", {"weight": 3.0})], parameters="{λ: 1}"
    )
    nx.set_node_attributes(graph, {"ok": True, "bad": False}, "up")
    nx.write_graphml(graph, tmp_path / "g.graphml")
    nx.write_gml(graph, tmp_path / "g.gml")
    dot = 'digraph { parameters="{λ: 1}"; node [up=true]; ok; bad [up=false];'
    written(
        tmp_path, "g.dot", dot + 'ok -> bad [label="λ"]; bad -> ok [rate=1]; bad -> ok [label=2] }'
    )
    for ending in ("graphml", "gml", "dot"):
        assert solved(tmp_path / f"g.{ending}").probabilities == {"ok": 0.75, "bad": 0.25}
    assert solved(written(tmp_path, "g.gv", "digraph {0 -> 1 [label=4]}"), down=1).mtsf == 0.25
    for name, text, cause in (("g.gv", "graph {0 -- 1}", "undirected"), ("g.gml", "[", "as GML")):
        with refuses(cause):
            rpgt.load(written(tmp_path, name, text), down=1)


def test_gaps_in_a_frame_are_absent():
    rows = [
        {"source": 0, "target": 1, "rate": 1, "visit": 1},
        {"source": 1, "target": 0, "clock": "g"},
    ]
    graph = nx.from_pandas_edgelist(pd.DataFrame(rows), edge_attr=True, create_using=nx.DiGraph)
    graph.graph["clocks"] = {"g": "deterministic(1/3)"}
    nx.set_node_attributes(graph, {0: True, 1: False}, "up")
    assert rpgt.solve(graph).visits == close(0.75)


def test_a_file_has_the_format_of_its_name(series, tmp_path):
    result = rpgt.sweep(series, {"λ": np.linspace(0.01, 0.1, 7)})
    for ending in ("xlsx", "json", "tex", "tsv"):
        result.save(tmp_path / f"a.{ending}")
    rows = list(openpyxl.load_workbook(tmp_path / "a.xlsx").active.values)[1:]
    assert [row[1] for row in rows] == close(result.mtsf.tolist(), 1e-15)
    assert {type(cell) for row in rows for cell in row} <= {int, float}
    assert json.loads((tmp_path / "a.json").read_text())["mtsf"] == result.mtsf.tolist()
    assert "longtable" in (tmp_path / "a.tex").read_text()
    with refuses("file type"):
        result.save(tmp_path / "b.odt")
    assert cli("derive", SERIES, "-o", tmp_path / "b.odt").exit_code == 2
    assert cli("formulas", SERIES, "--format", "python", "-o", tmp_path / "b.tex").exit_code == 2
    assert list(tmp_path.glob("b.*")) == []


@pytest.mark.skipif(sys.platform == "win32", reason="has no modes")
def test_a_private_file_is_never_exposed(tmp_path):
    (tmp_path / "a").touch(0o600)
    with replacing(tmp_path / "a") as temporary:
        assert stat.S_IMODE(temporary.stat().st_mode) == 0o600


def test_a_state_named_like_a_merge(tmp_path):
    system = rpgt.System(diagram([("<<", "b", 1), ("b", "<<", 2)], ["b"]))
    rpgt.save(system, tmp_path / "m.yaml")
    assert rpgt.load(tmp_path / "m.yaml") == system


@pytest.mark.parametrize(
    ("state", "transition", "cause"),
    [
        ("label: one, in repair", "from: 0, rate: 1", "put that in quotes"),
        ("", "from:0, rate: 1", "space after the colon"),
        ("", "from: 0, rate: repair", "Write clock: repair"),
        ("", "from: 0, rate: n/a", "'n/a' is no value"),
    ],
)
def test_slips_are_named(tmp_path, state, transition, cause):
    text = f"clocks: {{repair: general}}\nstates: {{0: {{up: true, {state}}}}}\n"
    with refuses(cause):
        rpgt.load(written(tmp_path, "m.yaml", f"{text}transitions: [{{to: 0, {transition}}}]"))
