"""A Markov chain held in arrays, with no Python object per state."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any

import numpy as np

from rpgt.core import limits
from rpgt.core.errors import LimitError
from rpgt.model.definition import Model
from rpgt.model.description import Description
from rpgt.model.measures import frequencies, shares_of_time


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
    exact: Mapping[tuple[int, int], Fraction] = field(
        default_factory=dict
    )  # what floats would round
    # Of a plant: events per unit of time in each state, and the model of its profit. Its tags may
    # be shares between 0 and 1, and take the place of the availability.
    counts: Mapping[str, np.ndarray] = field(default_factory=dict)
    outline: Model | None = None

    def rewards(self) -> Iterator[tuple[str, np.ndarray, bool]]:
        """Each reward, what it earns per unit of time in each state, and whether it is a count."""
        for reward, mask in (shares_of_time(self.up, self.busy) | dict(self.tags)).items():
            yield reward, mask, False
        for reward, mask in frequencies(self.up, self.failed, self.busy).items():
            if reward not in self.counts:
                yield reward, (self.rates @ mask) * ~mask if mask.any() else mask, True
        for reward, rates in self.counts.items():
            yield reward, rates, True

    def description(self, names: Sequence[Hashable] | None = None) -> Description:
        """The same chain with its states spelt out, for everything but `solve`."""
        size = len(self.up)
        if size + self.rates.nnz > limits.NAMED_STATES:
            raise LimitError(
                f"a matrix with over {limits.NAMED_STATES:,} states and transitions can only be "
                "saved as .tra or .drn, or solved with method='auto' or 'elimination'"
            )
        names = names or range(size)
        states: list[Any] = []
        for state in range(size):
            keys = {key: getattr(self, key)[state] for key in ("up", "failed", "busy")}
            keys["tags"] = [tag for tag, mask in self.tags.items() if mask[state]]
            states.append((names[state], keys, ""))
        key = "prob" if self.time == "discrete" else "rate"
        entries = self.rates.tocoo()
        triples = zip(
            entries.row.tolist(), entries.col.tolist(), entries.data.tolist(), strict=True
        )
        transitions: list[Any] = [
            (names[i], names[j], {key: self.exact.get((i, j), rate)}, "") for i, j, rate in triples
        ]
        return Description({"initial": names[self.initial], "time": self.time}, states, transitions)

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
