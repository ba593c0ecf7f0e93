"""Matrices as pandas, R, NumPy and MATLAB write them.

The chain of rates 0.02, 0.5 and 0.01 has the MTSF (0.02 + 0.5 + 0.01)/(0.02 × 0.01) = 2650.
"""

import numpy as np
import pandas as pd
import pytest
from support import FAULTS, close, refuses, warns, written

import rpgt

pytestmark = pytest.mark.filterwarnings("error::rpgt.ModelWarning")
NAMES = ["ok", "worn", "broken"]
RATES = np.array([[-0.02, 0.02, 0], [0.5, -0.51, 0.01], [0, 0.5, -0.5]])


def mtsf(path, down, **options):
    return rpgt.solve(rpgt.load(path, down=down, **options)).mtsf


def table(top, side, separator=",", rates=RATES):
    rows = [[f"{each:g}" for each in row] for row in rates]
    rows = [[label, *row] for label, row in zip(side, rows, strict=True)] if side else rows
    return "\n".join(separator.join(row) for row in [top, *rows] if row)


@pytest.mark.parametrize(
    ("name", "down"),
    [
        ("top_labels_only.csv", "broken"),
        ("bare_matrix.csv", 2),
        ("from_to_labels.csv", "broken"),
        ("no_absorbing_row.csv", "broken"),
    ],
)
def test_probabilities(name, down):
    assert mtsf(FAULTS / name, down, time="discrete") == close(2650)
    with warns("taken to be discrete"):
        assert mtsf(FAULTS / name, down) == close(2650)


def test_entries_are_not_taken_for_labels(tmp_path):
    with warns("taken for entries"):
        system = rpgt.load(FAULTS / "bare_symmetric.csv", down=2)
    assert rpgt.solve(system).mtsf == close(2.5)
    assert "states numbered from 0" in system.reading
    assert mtsf(written(tmp_path, "m.csv", "0,1\n1,0"), 1, time="continuous") == 1
    with warns("may be entries"):
        assert mtsf(written(tmp_path, "m.csv", "0,1,2\n1,0,4\n2,4,0"), 2) == 0.25


@pytest.mark.parametrize(
    ("text", "down"),
    [
        (table([], NAMES), "broken"),
        (table(["", "A+", "A-", "A"], ["A+", "A-", "A"]), "A"),
        (table(["", "2", "1", "0"], ["2", "1", "0"], rates=RATES.clip(0)), 0),
        (table(["00", "01", "11"], ["00", "01", "11"], rates=RATES.clip(0)), 11),
        (table(["", "OK", "WORN", "BROKEN"], NAMES), "broken"),
        (table([], [], ";").replace(".", ","), 2),
        (table(["0", "1", "2"], []), 2),
        (table(["Var1", "Var2", "Var3"], []), "Var3"),
        (table(["# ok", "worn", "broken"], []), "broken"),
        ("Our pumps, 2026\n" + table([], []), 2),
        (table(["", "V1", "V2", "V3"], ["1", "2", "3"]), 3),
        (table(["[,1]", "[,2]", "[,3]"], ["[1,]", "[2,]", "[3,]"], "  "), 3),
        (table(["", *NAMES], ["0", "1", "2"]), "broken"),
        (table(["", "0", "1", "2"], NAMES), "broken"),
        (table(["Row", "Q1", "Q2", "Q3"], NAMES), "broken"),
        (table(["", "X2", "X1", "X0"], ["2", "1", "0"]), 0),
        (table(["", "all.ok", "X1.down", "none"], ["all ok", "1 down", "none"]), "none"),
        (table([f'"{each}"' for each in NAMES], [f'"{each}"' for each in NAMES], " "), "broken"),
        (table(["0", "5", "6", "7"], ["5", "6", "7"]), 7),
        ("Pump rates\n" + table(NAMES, []) + "\nFrom the maker", "broken"),
        (
            table(["", *(f"from {e}" for e in NAMES)], [f"to {e}" for e in NAMES], rates=RATES.T),
            "broken",
        ),
    ],
)
def test_labels_anywhere(tmp_path, text, down):
    assert mtsf(written(tmp_path, "m.csv", text), down) == close(2650)


def test_what_numpy_and_pandas_write(tmp_path):
    np.savetxt(tmp_path / "m.txt", RATES, header="rates")
    assert mtsf(tmp_path / "m.txt", 2) == close(2650)
    for index in (True, False):
        for header in (True, False):
            frame = pd.DataFrame(RATES, NAMES, NAMES)
            frame.to_excel(tmp_path / "m.xlsx", index=index, header=header, startcol=1)
            assert mtsf(tmp_path / "m.xlsx", "broken" if index or header else 2) == close(2650)


def test_a_state_that_is_never_entered(tmp_path):
    with warns("a row for 'new', but no column"):
        assert mtsf(written(tmp_path, "m.csv", ",ok,bad\nnew,2,0\nok,0,4"), "bad") == close(0.75)


def test_decimal_commas_with_no_labels(tmp_path):
    text = "0,98;0,02;0\n0,5;0,49;0,01\n0;0,5;0,5"
    assert mtsf(written(tmp_path, "m.csv", text), 2, time="discrete") == close(2650)


def test_a_large_matrix_with_no_labels(tmp_path):
    np.savetxt(tmp_path / "m.csv", np.eye(100, k=1) * 4, delimiter=";")
    assert mtsf(tmp_path / "m.csv", 99) == close(99 / 4)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("0,1,0.02\n1,2,0.01\n2,0,0.5", "no header"),
        ("0,1,0.5\n1,0,2", "no header"),
        ("i,j,q\n0,1,0.02\n1,2,0.01\n2,0,0.5", "no header"),
        ("a,b,c\n0,1,0\n1,0,2", "a row and a column for each state"),
        (",0,1,Total\n0,0,2,2\n1,3,0,3", "column of totals"),
        ("0,2,0\n1,0,NA\n0,3,0", "line 2, 'NA' is no number"),
        (",a,b\na,0,1\nc,1,0", "differ in labels"),
        (table([], [], rates=RATES.T), "by columns"),
    ],
)
def test_what_is_no_matrix(tmp_path, text, cause):
    with refuses(cause):
        rpgt.load(written(tmp_path, "m.csv", text), down=1)


def test_what_stands_beside_a_matrix(tmp_path):
    path = written(tmp_path, "m.csv", "Pump\n,a,b,note\na,0,1,new\nb,3,0\nChecked")
    assert rpgt.load(path, down="b").reading.endswith("not used: line 1, line 5, `note`.")
    with warns("column 5 holds numbers"):
        rpgt.load(written(tmp_path, "m.csv", ",a,b,,c\na,0,1,,2\nb,3,0"), down="b")
