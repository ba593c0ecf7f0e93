"""The factors by state reduction: in Python for any number, compiled for large floats."""

from rpgt.numerics import state_reduction
from rpgt.numerics.arithmetic import Number
from rpgt.numerics.state_reduction import Rows

# Past this many products, the compiled solvers repay the time that it takes to load them.
_PRODUCTS_IN_PYTHON = 1_000_000
_STATES_IN_PYTHON = 20_000


class Elimination:
    """Call it as `state_reduction.balance`. `method` names what did the work."""

    def __init__(self, may_iterate: bool = False) -> None:
        self.may_iterate = may_iterate
        self.method = "elimination"

    def __call__(self, rows: Rows, base: int) -> dict[int, Number]:
        if len(rows) > 100 and _all_floats(rows) and not _is_cheap(rows, base):
            from rpgt.engine.sparse.matrix_solver import balance_rows

            weights, method = balance_rows(rows, self.may_iterate)
            if method != "elimination":
                self.method = method
            return weights
        return state_reduction.balance(rows, base)


def _all_floats(rows: Rows) -> bool:
    return all(isinstance(weight, float) for row in rows.values() for weight in row.values())


def _is_cheap(rows: Rows, base: int) -> bool:
    if len(rows) > _STATES_IN_PYTHON:
        return False
    return (
        state_reduction.plan(state_reduction.structure_of(rows), base, _PRODUCTS_IN_PYTHON)
        is not None
    )
