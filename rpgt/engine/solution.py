"""What `solve` gives."""

from collections.abc import Callable, Hashable, Iterator, Mapping
from functools import cached_property
from typing import Any

from rpgt.core.errors import ModelError, NoRegenerationError
from rpgt.core.results import MeasureMap, Result, Table
from rpgt.numerics.arithmetic import Number

_ROWS_SHOWN = 60
ROUNDING_ERROR = 1e-12
METHOD_ERRORS = {"iterative": 4e-10, "sparse LU": 4e-10, "linear": 1e-10}
_WORTH_SAYING = 1e-9
RAREST_BASE = 1e-290  # of the visits to the busiest state; rarer, and the factors overflow


def not_recurrent(base: Hashable) -> ModelError:
    return ModelError(f"state {base!r} cannot be the base state: the system leaves it for good")


def too_rare(base: Hashable) -> ModelError:
    return ModelError(f"state {base!r} is so rare that its factors pass the range of a float")


class Factors(Result, Mapping[Hashable, Number]):
    """State → V(base, state): the mean number of regenerations there between two in the base."""

    def __init__(self, base: Hashable, factors: Mapping[Any, Number]) -> None:
        self.base, self._factors = base, factors

    def __getitem__(self, state: Hashable) -> Number:
        return self._factors[state]

    def __iter__(self) -> Iterator[Hashable]:
        return iter(self._factors)

    def __len__(self) -> int:
        return len(self._factors)

    def tables(self) -> list[Table]:
        rows = [
            (str(state), self[state]) for state, _ in zip(self, range(_ROWS_SHOWN), strict=False)
        ]
        note = f"The first {_ROWS_SHOWN} of {len(self):,} states." if len(self) > len(rows) else ""
        title = f"Path-probability factors from base state {self.base}"
        return [Table(title, ("state", "V"), rows, note)]


class Solution(MeasureMap[Number]):
    """A mapping from measure to value, with each measure also an attribute.

    Attributes:
        probabilities: state → its long-run share of time.
        method: what did the work: paths, elimination, linear, iterative or sparse LU.
        reading: that of the system, with which the printed result opens.

    >>> solution = rpgt.solve(rpgt.example("series_with_standby"))
    >>> round(solution.availability, 6), round(solution["mtsf"], 3), solution.base_state
    (0.987616, 99.696, 0)
    """

    def __init__(
        self,
        measures: Mapping[str, Number],
        probabilities: Mapping[Any, Number],
        method: str,
        factors: Callable[[], Factors],
        passages: Callable[[], list[Table]] = list,
        remarks: Callable[[], list[str]] = list,
        errors: Callable[[], dict[str, float]] | None = None,
        reading: str = "",
    ) -> None:
        self._measures, self.probabilities, self.method = measures, probabilities, method
        self._find_factors, self._passages, self._remarks = factors, passages, remarks
        self._find_errors, self._reading = errors, reading

    @property
    def reading(self) -> Any:
        """What was read of the model's file; or a measure that has this name."""
        return self._measures.get("reading", self._reading)

    def _opening(self) -> str:
        return self._reading

    @cached_property
    def factors(self) -> Factors:
        """Found on first use, since choosing the base state can cost more than the measures."""
        return self._find_factors()

    @property
    def errors(self) -> Any:
        """Measure → an estimate of its relative error; or a measure that has this name."""
        return self._measures.get("errors", self._errors)

    @cached_property
    def _errors(self) -> dict[str, float]:
        if self._find_errors is None:
            return dict.fromkeys(self, METHOD_ERRORS.get(self.method, ROUNDING_ERROR))
        return self._find_errors()

    @property
    def base_state(self) -> Hashable:
        return self.factors.base

    def to_dict(self) -> dict[str, Number]:
        """The measures, as a plain dictionary."""
        return dict(self._measures)

    def tables(self) -> list[Table]:
        """The measures, after the factors if there are any and they are few."""
        notes, before = self._remarks(), []
        if (worst := max(self._errors.values())) > _WORTH_SAYING:
            notes.insert(0, f"The relative error is below about {worst:.0e}.")
        try:
            notes.insert(0, f"Base state {self.base_state}, method: {self.method}.")
        except NoRegenerationError:
            notes.insert(0, f"The process never regenerates. Method: {self.method}.")
        else:
            if len(self.factors) <= _ROWS_SHOWN:
                before = [*self._passages(), *self.factors.tables()]
        return [
            *before,
            Table("Measures", ("measure", "value"), list(self.items()), " ".join(notes)),
        ]
