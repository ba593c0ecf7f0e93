"""A matrix in doubt gives the right result, or the cause."""

from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from support import close, refuses, warns

import rpgt

from_matrix = rpgt.System.from_matrix
GENERATOR = np.array([[-0.02, 0.02, 0], [0.5, -0.51, 0.01], [0, 0.5, -0.5]])
STEP = np.eye(3) + GENERATOR
UP = [True, True, False]
NAMES = ["ok", "worn", "broken"]


@pytest.mark.parametrize("kind", [np.array, np.float32, scipy.sparse.csr_array, pd.DataFrame])
@pytest.mark.parametrize(("matrix", "time"), [(GENERATOR, None), (STEP, "discrete")])
def test_rows_are_solved_and_columns_refused(kind, matrix, time):
    assert rpgt.solve(from_matrix(kind(matrix), UP, time=time)).availability == close(
        1300 / 1301, 1e-7
    )
    for said in (time, None):
        with refuses("by columns"):
            from_matrix(kind(matrix.T), UP, time=said)


def test_a_diagonal_that_contradicts_its_row():
    with warns("state 1: its row sums to -0.09"):
        from_matrix(GENERATOR - np.diag([0, 0.09, 0]), UP)
    with warns("not 1"):
        from_matrix(STEP - np.diag([0.5, 0, 0]), UP, time="discrete")
    with warns("sums to 1, as probabilities do"):
        from_matrix(STEP, UP)


def test_labels_line_up_and_name_the_states():
    frame = pd.DataFrame(GENERATOR, NAMES, NAMES)[NAMES[::-1]]
    system = from_matrix(frame, pd.Series(UP, NAMES)[::-1], "worn")
    assert (system.states, system.initial) == (tuple(NAMES), "worn")
    assert rpgt.solve(system).probabilities["broken"] == close(1 / 1301)
    assert from_matrix(frame, UP, 1) == system
    with refuses("different labels: Ok, ok"):
        from_matrix(frame.rename(columns={"ok": "Ok"}), UP)


def test_rounding_within_the_digits_given():
    rows = [[0, 0.334, 0.334, 0.333], *[[1, 0, 0, 0]] * 3]
    with warns("1.001.*rounding"):
        system = from_matrix(rows, [1, 1, 1, 0], time="discrete")
    assert rpgt.solve(system).unavailability == close(0.333 / 1.001 / 2)
    thirds = np.float32([[0, 1 / 3, 1 / 3, 1 / 3], *rows[1:]])
    assert rpgt.solve(from_matrix(thirds, [1, 1, 1, 0], time="discrete")).mtsf == close(5)
    with refuses("past 1"):
        from_matrix([[0, 0.6, 0.5], [1, 0, 0], [1, 0, 0]], UP, time="discrete")


def test_fractions_stay_exact():
    system = from_matrix([[0, Fraction(1, 3)], [Fraction(1, 7), 0]], [1, 0])
    assert rpgt.solve(system, exact=True).availability == Fraction(3, 10)
