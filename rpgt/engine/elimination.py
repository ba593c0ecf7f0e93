"""The factors by state reduction: in Python for any number, in arrays for large floats."""

from decimal import Decimal

import numpy as np

from rpgt.engine.long_run import within_range
from rpgt.numerics import state_reduction
from rpgt.numerics.arithmetic import FLOATS, Number
from rpgt.numerics.state_reduction import Rows

# Past this many products, the solvers in arrays repay the time that it takes to load SciPy.
_PRODUCTS_IN_PYTHON = 300_000
_FEW_STATES, _STATES_IN_PYTHON = 100, 20_000
_LEAST_BASE = 1e-250  # of the largest weight


class Elimination:
    """Call it as `state_reduction.balance`. `method` names what did the work.

    With `wide`, the points of a sweep go by the solvers in arrays, which know no range.
    """

    def __init__(self, may_iterate: bool = False, wide: bool = False) -> None:
        self.may_iterate, self.wide = may_iterate, wide
        self.method = "elimination"

    def __call__(self, rows: Rows, base: int) -> dict[int, Number]:
        if not self._is_for_arrays(rows, base):
            return state_reduction.balance(rows, base)
        from rpgt.engine.sparse.matrix_solver import balance_rows

        weights, method = balance_rows(rows, self.may_iterate)
        if method != "elimination":
            self.method = method
        return weights

    def _is_for_arrays(self, rows: Rows, base: int) -> bool:
        if len(rows) <= (1 if self.wide else _FEW_STATES):
            return False
        weights = [weight for row in rows.values() for weight in row.values()]
        if any(isinstance(each, np.ndarray) for each in weights):
            return True
        return all(isinstance(each, float) for each in weights) and not is_cheap(rows, base)


def is_cheap(rows: Rows, base: int, products: int = _PRODUCTS_IN_PYTHON) -> bool:
    """Whether state reduction in Python is quick."""
    if len(rows) > _STATES_IN_PYTHON:
        return False
    structure = state_reduction.structure_of(rows)
    return state_reduction.plan(structure, base, products) is not None


def in_floats(rows: Rows, base: int) -> dict[int, Number]:
    """Balance rows of decimals to the digits of a float, unless its range is too small."""
    rounded = {i: {j: float(weight) for j, weight in row.items()} for i, row in rows.items()}
    weights = within_range(Elimination(), rounded, base, FLOATS)
    if weights[base] < _LEAST_BASE:
        return state_reduction.balance(rows, base)
    return {node: Decimal(each) / Decimal(weights[base]) for node, each in weights.items()}
