"""A matrix as a user gives it: what its labels, its diagonal and its sums say, and the checks."""

import numbers
from collections.abc import Hashable, Mapping, Sequence
from decimal import Decimal
from fractions import Fraction
from typing import Any

import numpy as np

from rpgt.core.errors import ModelError, listing, quoted, warn
from rpgt.model.keys import name
from rpgt.model.large.matrix import MatrixModel
from rpgt.model.measures import BUILT_IN
from rpgt.model.reading import Reading, numbers_meant
from rpgt.numerics.arithmetic import SUM_TOLERANCE, TINY

Names = Sequence[Hashable]
Exact = dict[tuple[int, int], Fraction]

_MOST_ROUNDING = 0.02  # of a row's sum; more than this is a mistake, however few digits are given
_HARMLESS_ROUNDING = 1e-6  # less than this goes without a word
_FLOAT_DIGITS = 13  # more digits than this show no rounding but the float's own
_GLANCE = 1000  # entries that are tried before all of them
_SINGLE_PRECISION = float(np.finfo(np.float32).eps)


def read_matrix(
    rates: Any,
    masks: Mapping[str, Any],
    tags: Mapping[str, Any],
    initial: Any,
    time: str | None,
    reading: Reading,
) -> tuple[MatrixModel, Names | None]:
    """The checked model, and the names of its states if the matrix has labels."""
    names = None
    if hasattr(rates, "columns") and hasattr(rates, "index"):
        rates, names = _lined_up(rates, reading)
    masks, tags = ({key: _in_order(each, names) for key, each in d.items()} for d in (masks, tags))
    if names is not None and initial in names:
        initial = names.index(initial)
    matrix, exact = _square(rates)
    check_diagonal(matrix, time, names)
    if names is not None:
        reading.say(f"{numbers_meant(time or 'continuous')} from row to column")
        if matrix.diagonal().any():
            reading.say("the diagonal only checks the rows")
    start = 0 if initial is None else initial
    model = checked_matrix(matrix, masks, tags, start, time or "continuous", exact, names)
    return model, None if names == list(range(len(model.up))) else names


def _lined_up(frame: Any, reading: Reading) -> tuple[np.ndarray, list[Any]]:
    """A DataFrame's values with the columns in the order of the rows, and the states' names."""
    rows, columns = frame.index.tolist(), frame.columns.tolist()
    down, across = ([str(label).strip() for label in each] for each in (rows, columns))
    values, plain = frame.to_numpy(), list(range(len(rows)))
    if len(rows) != len(columns):
        return values, rows
    if len(set(down)) == len(down) and set(down) == set(across):
        reading.say("states from its labels")
        return values[:, [across.index(label) for label in down]], rows
    if any(label in across and across[i] != label for i, label in enumerate(down)):
        odd = sorted(set(down) ^ set(across)) or ["one is repeated"]
        raise ModelError(f"the rows and the columns have different labels: {listing(odd)}")
    if plain not in (rows, columns):
        warn("the rows and the columns have different labels, so cells are taken by position")
        reading.say("states numbered from 0")
        reading.leave_out("the labels")
        return values, plain
    by_columns = rows == plain and len(set(across)) == len(across)
    reading.say(f"states from its {'columns' if by_columns else 'index'}")
    reading.leave_out("the index" if by_columns else "the labels of the columns")
    return values, columns if by_columns else rows


def _in_order(mask: Any, names: Names | None) -> Any:
    """A Series or a mapping whose labels are the states, as a list in their order."""
    if not hasattr(mask, "keys"):
        return mask
    by_label = {str(label).strip(): value for label, value in mask.items()}
    wanted = [str(name).strip() for name in names or range(len(by_label))]
    if set(wanted) == set(by_label):
        return [by_label[name] for name in wanted]
    if names and set(wanted) & set(by_label) and list(mask.keys()) != list(range(len(wanted))):
        raise ModelError(
            f"these labels do not match: {listing(sorted(set(wanted) ^ set(by_label)))}"
        )
    return mask


def _square(rates: Any) -> tuple[Any, Exact]:
    """A copy as a CSR array of floats, and the fractions that it had to round."""
    import scipy.sparse

    exact: Exact = {}
    try:
        given = rates if scipy.sparse.issparse(rates) else np.asarray(rates)
        shape = given.shape
        if len(shape) != 2 or shape[0] != shape[1] or not shape[0] or np.iscomplexobj(given):
            raise ValueError(f"its shape is {shape} and its type {given.dtype}")
        if given.dtype == object:
            for (i, j), entry in np.ndenumerate(given):
                if isinstance(entry, numbers.Rational | Decimal) and entry:
                    exact[i, j] = Fraction(str(entry))
            given = given.astype(float)
        elif given.dtype == np.float16:
            given = given.astype(str).astype(float)
        matrix = scipy.sparse.csr_array(given, dtype=float, copy=True)
    except (TypeError, ValueError) as error:
        raise ModelError(f"rates must be a square matrix of real numbers: {error}") from None
    matrix.sum_duplicates()
    return matrix, exact


@np.errstate(all="ignore")
def _half_units(entries: np.ndarray) -> np.ndarray:
    """How far rounding may have moved each entry, judged by the digits that they all have."""
    sizes = np.abs(entries)
    is_single = np.array_equal(sizes, sizes.astype(np.float32))
    slack = _SINGLE_PRECISION if is_single else 1 / 10**_FLOAT_DIGITS

    def are_whole(numbers: np.ndarray) -> bool:
        return bool(np.all(np.abs(numbers - np.round(numbers)) <= slack * numbers))

    units = sizes * (_SINGLE_PRECISION if is_single else SUM_TOLERANCE)
    leading = 10 ** np.floor(np.log10(np.maximum(sizes, TINY)))
    for scale in (1.0, leading):  # a number of decimals, and then of significant digits
        scaled = sizes / scale
        few = scaled[:: 1 + len(scaled) // _GLANCE]
        for digits in range(_FLOAT_DIGITS):
            if are_whole(few * 10.0**digits) and are_whole(scaled * 10.0**digits):
                units = np.maximum(units, scale / 10.0**digits / 2 * (sizes > 0))
                break
    return units


def sums_to(matrix: Any, wanted: float) -> np.ndarray:
    """Whether each row has this sum, within the rounding of its entries."""
    ones = np.ones(matrix.shape[1])
    miss, size = np.abs(matrix @ ones - wanted), abs(matrix) @ ones
    if np.all(right := miss <= SUM_TOLERANCE * size):
        return right
    units = matrix.copy()
    units.data = _half_units(matrix.data)
    return miss <= np.minimum(units @ ones, _MOST_ROUNDING * size) + SUM_TOLERANCE * size


def is_stochastic(matrix: Any) -> bool:
    if not matrix.nnz or matrix.data.min() < 0:
        return False
    sums = matrix @ np.ones(matrix.shape[1])
    return bool(np.abs(sums - 1).max() < 2 * _MOST_ROUNDING and sums_to(matrix, 1).all())


def check_diagonal(matrix: Any, time: str | None, names: Names | None = None) -> None:
    """Refuse a matrix that is written by columns; warn of other sums that it should not have."""
    diagonal, discrete = matrix.diagonal(), time == "discrete"
    if not np.isfinite(matrix.data).all():
        return
    # A mere pattern of ones says nothing of its kind.
    if time is None and is_stochastic(matrix) and (diagonal.any() or (matrix.data % 1).any()):
        warn(
            "every row sums to 1, as probabilities do, but they are taken for rates. Say which: "
            "time='discrete' or time='continuous'."
        )
        return
    if not (discrete or diagonal.any()):
        return
    fits = sums_to(matrix, int(discrete))
    if fits.all():
        if discrete:
            say_rounding(matrix @ np.ones(len(diagonal)), names)
        return
    transposed = matrix.T.tocsr()
    if sums_to(transposed, int(discrete)).all() or (time is None and is_stochastic(transposed)):
        raise ModelError(
            "the matrix is written by columns: they have the sums that its rows should have. Each "
            "row must hold the transitions out of one state, so transpose it."
        )
    if len(wrong := np.flatnonzero(~fits & (diagonal != 0) if discrete else ~fits)):
        state, row_sum = (names or range(len(diagonal)))[wrong[0]], matrix[[wrong[0]]].sum()
        warn(
            f"state {state!r}: its row sums to {row_sum:.10g}, not {discrete:d} ({len(wrong)} in "
            "all). The diagonal is ignored; check the other entries."
        )


def say_rounding(sums: np.ndarray, names: Names | None) -> None:
    worst = int(np.abs(sums - 1).argmax())
    if abs(sums[worst] - 1) > _HARMLESS_ROUNDING:
        warn(
            f"state {(names or range(len(sums)))[worst]!r}: its probabilities sum to "
            f"{sums[worst]:.10g}. That is taken for rounding, so the results have no more digits "
            "than the entries."
        )


def checked_matrix(
    matrix: Any,
    masks: Mapping[str, Any],
    tags: Mapping[str, Any],
    initial: Any,
    time: str,
    exact: Exact,
    names: Names | None = None,
) -> MatrixModel:
    """From a CSR array that may be changed. `masks` holds up, and failed and busy or None."""
    size = matrix.shape[0]
    names, problems = names or range(size), []
    may_be_rounded = sums_to(matrix, 1) if time == "discrete" else np.zeros(size, bool)
    _drop_diagonal(matrix)
    if len(bad := np.flatnonzero(~((matrix.data > 0) & (matrix.data < np.inf)))):
        source = int(np.searchsorted(matrix.indptr, bad[0], side="right")) - 1
        problems.append(
            f"transition {names[source]} → {names[matrix.indices[bad[0]]]}: the rate must be "
            "finite "
            f"and not negative, not {matrix.data[bad[0]]} ({len(bad)} in all)"
        )
    if time not in ("continuous", "discrete"):
        problems.append(f"time must be continuous or discrete, not {quoted(time)}")
    elif (
        time == "discrete" and (past := (sums := matrix @ np.ones(size)) > 1 + SUM_TOLERANCE).any()
    ):
        problems += [
            f"state {names[state]}: its probabilities sum to {sums[state]:.15g}, past 1"
            for state in np.flatnonzero(past & ~may_be_rounded)[:1]
        ]
        matrix.data /= np.repeat(np.where(past, sums, 1), np.diff(matrix.indptr))
        exact = {ends: entry for ends, entry in exact.items() if not past[ends[0]]}
    if not isinstance(initial, int | np.integer) or not 0 <= initial < size:
        wanted = f"from 0 to {size - 1}" if isinstance(names, range) else f"among {listing(names)}"
        problems.append(f"initial must be a state {wanted}, not {quoted(initial)}")
    problems += [f"the tag {tag!r} clashes with a measure" for tag in tags if tag in BUILT_IN]

    def as_mask(key: str, given: Any) -> np.ndarray:
        array = np.asarray(given)
        if array.shape != (size,) or (array.dtype != bool and not np.isin(array, (0, 1)).all()):
            problems.append(f"{key} must hold one true or false for each of the {size} states")
            return np.zeros(size, bool)
        return array.astype(bool)

    up = as_mask("up", masks["up"])
    failed = ~up if masks["failed"] is None else as_mask("failed", masks["failed"])
    busy = np.zeros(size, bool) if masks["busy"] is None else as_mask("busy", masks["busy"])
    tagged = {name(tag): as_mask(tag, mask) for tag, mask in tags.items()}
    tagged = {tag: mask for tag, mask in tagged.items() if mask.any()}  # as with named states
    if problems:
        raise ModelError(*problems)
    return MatrixModel(matrix, up, failed, busy, tagged, int(initial), time, exact)


def _drop_diagonal(matrix: Any) -> None:
    if matrix.diagonal().any():
        rows = np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))
        matrix.data[matrix.indices == rows] = 0
    matrix.eliminate_zeros()
    # One index type, so that the compiled loops are compiled once.
    matrix.indices = matrix.indices.astype(np.int32, copy=False)
    matrix.indptr = matrix.indptr.astype(np.int32, copy=False)
