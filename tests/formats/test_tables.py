import datetime

import openpyxl
import pandas as pd
import pytest
from families import diagram
from support import ROOT, close

import rpgt
from rpgt.formats.tables.grids import to_csv


def written(tmp_path, content, encoding="utf-8"):
    (tmp_path / "table.csv").write_bytes(content.encode(encoding))
    return tmp_path / "table.csv"


def workbook(tmp_path, **sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(tmp_path / "book.xlsx")
    return tmp_path / "book.xlsx"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    "content",
    [
        "from,to,rate\nup,down,0.5\ndown,up,1.5",
        "From;To;Rate\r\nup;down;0,5\r\ndown;up;1,500\r\n",
        'My pump, 2026\n\n,from , to,rate,\n,up,down,"0,5",\n,,,,\n,down,up,3/2,\n',
        "sep=;\nsource;target;rate;note\nup;down;5E−1;wears\ndown;up;1.5;",
        'from,to,rate,Remarks\nup,down,"1,200.5",new\ndown,up,３６０１.５,',
        "from;to;rate\nup;down;1.200,5\ndown;up;3\xa0601,5",
        "rate\tfrom\tto\n.5\tup\tdown\n1.5\tdown\tup",
    ],
)
def test_transitions_in_csv(tmp_path, content, encoding):
    assert (
        rpgt.solve(rpgt.load(written(tmp_path, content, encoding), down="down")).availability
        == 0.75
    )


@pytest.mark.parametrize(
    ("content", "down", "cause"),
    [
        ("from,to,rate\n0,1,0,5", [1], "line 2: .*decimal comma"),
        ("from,to,rate,note\n0,1,0,5", [1], "decimal comma"),
        ("from;to;rate\n0;1;1,500", [1], "ambiguous"),
        ("from;to;rate\n0;1;1.500\n1;0;0,5", [1], "ambiguous"),
        ("from,to,rate\n0,1,1", None, "down="),
        ("from,to,rate\n0,1,1", [2], "unknown state 2"),
        ("from,to,rat\n0,1,1", [1], "Did you mean 'rate'"),
        ("a,b\n0,1", [1], "no header"),
    ],
)
def test_bad_csv(tmp_path, content, down, cause):
    with pytest.raises(rpgt.ModelError, match=cause):
        rpgt.load(written(tmp_path, content), down=down)


def test_a_state_may_start_like_a_comment(tmp_path):
    path = written(tmp_path, "from,to,rate\n# pumps\n#1,#2,1\n#2,#1,3")
    assert rpgt.solve(rpgt.load(path, down="#2")).availability == 0.75


def test_parameters_and_time_of_a_csv(tmp_path):
    path = written(tmp_path, "from,to,prob\n0,1,a\n1,0,3a")
    assert rpgt.solve(
        rpgt.load(path, down=1, parameters={"a": 0.1}, time="discrete")
    ).mtsf == close(10)


def test_a_model_in_a_workbook(tmp_path):
    sheets = {
        "States": [
            ["The pump"],
            [],
            ["State", "Up", "Busy"],
            [0, "Yes"],
            [],
            [1.0, False, "weld; watch"],
        ],
        "Transitions": [["From", "To", "Rate", "Clock"], [0, "1", "λ₁"], [1, 0, None, "g"]],
        "Parameters": [["Parameter", "Value", "Note"], ["λ1", "0,5", "per day"], ["d", 1.125]],
        "Clocks": [["Clock", "Law"], ["g", "deterministic(d)"]],
    }
    assert rpgt.solve(rpgt.load(workbook(tmp_path, **sheets))).busy_watch == close(1.125 / 3.125)
    for cell, cause in (("=1/8", "no saved value"), (datetime.date(2026, 1, 8), "date")):
        sheets["Parameters"][2][1] = cell
        with pytest.raises(rpgt.ModelError, match=cause):
            rpgt.load(workbook(tmp_path, **sheets))


def test_text_never_becomes_a_formula(tmp_path):
    graph = diagram(
        [("=1+1", "@a", "-(-0.1 - 0.2)"), ("@a", "=1+1", 0.1 + 0.2)], name="=HYPERLINK(1)"
    )
    rpgt.save(graph, tmp_path / "model.xlsx")
    book = openpyxl.load_workbook(tmp_path / "model.xlsx")
    assert "f" not in {cell.data_type for sheet in book for row in sheet for cell in row}
    assert rpgt.load(tmp_path / "model.xlsx") == rpgt.System(graph)
    assert to_csv(["=a"], [["+b"], [-1.5]]) == "'=a\n'+b\n-1.5\n"


@pytest.fixture
def late():
    """Its MTSF is 1/λ1 + 1/1.2: 7.08333 at 0.16, and 5.83333 at 0.2."""
    return rpgt.example("roaming_repairman_late")


@pytest.mark.parametrize(
    ("printed", "holds"),
    [
        ("7.08", True),
        ("7.080", False),
        ("7.1", True),
        ("7.0834", False),
        ("708e-2", True),
        ("85/12", True),
        ("inf", False),
    ],
)
def test_audit_at_printed_precision(late, printed, holds):
    (finding,) = rpgt.audit(late, {"λ1": [0.16], "mtsf": [printed]}).findings
    assert (finding.ok, finding.value) == (holds, close(85 / 12))


@pytest.mark.parametrize("heading", ["Source", "Notes"])
def test_audit_passes_over_a_column_of_remarks(late, heading):
    assert rpgt.audit(late, {"λ1": [0.16], "mtsf": ["7.08"], heading: ["Table 3"]}).ok


def test_audit_of_every_kind_of_table(late, tmp_path):
    frame = pd.DataFrame({"λ1": [0.16, 0.2, 0.3], "mtsf": [7.0833, 5.84, None]})
    tables = [
        frame,
        frame.set_index("λ1"),
        frame.to_dict("records"),
        written(
            tmp_path,
            "MTSF\nTable 3; late repair\n\nλ₁;MTSF\n0,16;7,0833\n;\n0,2;5,84\n0,3;–\n",
            "utf-16",
        ),
        workbook(tmp_path, data=[["Table 3"], ["λ1", "Mtsf"], [0.16, 7.0833], [0.2, "5,84"]]),
    ]
    for table in tables:
        result = rpgt.audit(late, table)
        assert [(f.parameters, f.ok) for f in result.findings] == [
            ({"λ1": 0.16}, True),
            ({"λ1": 0.2}, False),
        ]
        assert rpgt.audit(late, table, tolerance=0.01).ok


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        ({"λ3": [1], "mtsf": [1]}, "unknown column 'λ3'"),
        ({"λ1": [1]}, "no figures"),
        ({"λ1": [None], "mtsf": [1]}, "row 1: λ1 needs a number"),
        ({"λ1": [-1], "mtsf": [1]}, "row 1: .*negative"),
        ("mtsf = 1/λ3", "unknown parameter"),
        ("mttf = 1", "Did you mean 'mtsf'"),
    ],
)
def test_bad_audits(late, table, cause):
    with pytest.raises(rpgt.ModelError, match=cause):
        rpgt.audit(late, table)


def test_audit_of_formulas(late):
    assert rpgt.audit(late, "MTSF = (λ₁ + λ₂)/(λ₁λ₂)").ok
    assert not rpgt.audit(late, "mtsf = 1/λ1 + 1/λ2 + 1e-30").ok
    # Right at the model's own values, and only there.
    (example,) = rpgt.audit(late, "mtsf = 1/λ1 + 1/1.2").mismatches
    assert example.value == close(1 / example.parameters["λ1"] + 1 / example.parameters["λ2"])
    assert rpgt.audit(late, "mtsf = 1/λ1 + 1/1.2", fixed=["λ2"]).ok
    assert rpgt.audit(late.replace(clocks={"g": "weibull(2, 1)"}), "mtsf = 1/λ1 + 1/λ2").ok


def test_the_printed_tables_are_found_wrong(series):
    printed = ROOT / "examples/printed"
    assert len(rpgt.audit(series, printed / "series_profit.csv").mismatches) == 30
    assert rpgt.audit(series, printed / "series_availability.csv", 2.5e-6).ok
