"""A Markov chain held in arrays, with no Python object per state."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from rpgt.core import limits
from rpgt.core.errors import LimitError, ModelError, quoted
from rpgt.model.description import Description, name
from rpgt.model.measures import BUILT_IN, frequencies, shares_of_time
from rpgt.numerics.arithmetic import SUM_TOLERANCE


@dataclass(frozen=True, eq=False)
class MatrixModel:
    """`rates` is a CSR array with no diagonal or stored zeros; in discrete time, probabilities."""

    rates: Any
    up: np.ndarray
    failed: np.ndarray
    busy: np.ndarray
    tags: Mapping[str, np.ndarray]
    initial: int
    time: str

    def rewards(self) -> Iterator[tuple[str, np.ndarray, bool]]:
        """Each reward, what it earns per unit of time in each state, and whether it is a count."""
        for reward, mask in (shares_of_time(self.up, self.busy) | dict(self.tags)).items():
            yield reward, mask, False
        for reward, mask in frequencies(self.up, self.failed, self.busy).items():
            yield reward, (self.rates @ mask) * ~mask if mask.any() else mask, True

    def description(self) -> Description:
        """The same chain with its states spelt out, for everything but `solve`."""
        size = len(self.up)
        if size + self.rates.nnz > limits.NAMED_STATES:
            raise LimitError(
                f"a matrix with over {limits.NAMED_STATES:,} states and transitions can only be "
                "saved as .tra or .drn, or solved with method='auto' or 'elimination'"
            )
        states: list[Any] = []
        for state in range(size):
            keys = {key: getattr(self, key)[state] for key in ("up", "failed", "busy")}
            keys["tags"] = [tag for tag, mask in self.tags.items() if mask[state]]
            states.append((state, keys, ""))
        key = "prob" if self.time == "discrete" else "rate"
        entries = self.rates.tocoo()
        triples = zip(
            entries.row.tolist(), entries.col.tolist(), entries.data.tolist(), strict=True
        )
        transitions: list[Any] = [(i, j, {key: rate}, "") for i, j, rate in triples]
        return Description({"initial": self.initial, "time": self.time}, states, transitions)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, MatrixModel) or self.rates.shape != other.rates.shape:
            return False
        masks = [(getattr(self, key), getattr(other, key)) for key in ("up", "failed", "busy")]
        masks += [(mask, other.tags.get(tag)) for tag, mask in self.tags.items()]
        return (
            (self.initial, self.time, len(self.tags))
            == (other.initial, other.time, len(other.tags))
            and (self.rates != other.rates).nnz == 0
            and all(np.array_equal(*pair) for pair in masks)
        )


def checked_matrix(
    rates: Any, masks: Mapping[str, Any], tags: Mapping[str, Any], initial: Any, time: str
) -> MatrixModel:
    """`masks` holds up, and failed and busy or None."""
    matrix = _off_diagonal(rates)
    size = matrix.shape[0]
    problems = []
    if len(bad := np.flatnonzero(~((matrix.data > 0) & (matrix.data < np.inf)))):
        source = np.searchsorted(matrix.indptr, bad[0], side="right") - 1
        problems.append(
            f"transition {source} → {matrix.indices[bad[0]]}: the rate must be finite and not "
            f"negative, not {matrix.data[bad[0]]} ({len(bad)} in all)"
        )
    if time not in ("continuous", "discrete"):
        problems.append(f"time must be continuous or discrete, not {quoted(time)}")
    elif time == "discrete" and (sums := matrix @ np.ones(size)).max() > 1 + SUM_TOLERANCE:
        problems.append(
            f"state {sums.argmax()}: its probabilities sum to {sums.max():.15g}, past 1"
        )
    if not isinstance(initial, int | np.integer) or not 0 <= initial < size:
        problems.append(f"initial must be a state from 0 to {size - 1}, not {quoted(initial)}")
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
    return MatrixModel(matrix, up, failed, busy, tagged, int(initial), time)


def _off_diagonal(rates: Any) -> Any:
    """A copy as a CSR array of floats, without the diagonal and stored zeros."""
    import scipy.sparse

    try:
        given = rates if scipy.sparse.issparse(rates) else np.asarray(rates)
        shape = given.shape
        if len(shape) != 2 or shape[0] != shape[1] or not shape[0] or np.iscomplexobj(given):
            raise ValueError(f"its shape is {shape} and its type {given.dtype}")
        matrix = scipy.sparse.csr_array(given, dtype=float, copy=True)
    except (TypeError, ValueError) as error:
        raise ModelError(f"rates must be a square matrix of real numbers: {error}") from None
    matrix.sum_duplicates()
    if matrix.diagonal().any():
        matrix.data[matrix.indices == np.repeat(np.arange(shape[0]), np.diff(matrix.indptr))] = 0
    matrix.eliminate_zeros()
    # One index type, so that the compiled loops are compiled once.
    matrix.indices = matrix.indices.astype(np.int32, copy=False)
    matrix.indptr = matrix.indptr.astype(np.int32, copy=False)
    return matrix
