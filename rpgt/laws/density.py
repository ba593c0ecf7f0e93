"""A law given by the shape of its density, which is normalised here."""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import Any, Self

import numpy as np

from rpgt.core.errors import ModelError
from rpgt.laws.density_table import RULE, VARIABLE, DensityTable
from rpgt.laws.law import Law, Requirement
from rpgt.numerics.arithmetic import Arithmetic, MixedPointsError, Number
from rpgt.numerics.expression import Expression, parse


class Density(Law):
    """The law whose density is proportional to an expression in `t`, from `low` to `high`.

    >>> round(rpgt.Density("t*exp(-2t)").mean(), 12)
    1.0
    """

    family = "density"

    def __init__(self, expression: object, low: object = 0, high: object = None) -> None:
        endless = high is None or str(high).strip().lower() in ("inf", "infinity", "∞")
        super().__init__(low=low, **({} if endless else {"high": high}))
        self.formula = parse(expression)
        self._given: dict[str, Number] = {}

    def _names(self) -> list[str]:
        return sorted(self.formula.names - {VARIABLE})

    def expressions(self) -> list[Expression]:
        return super().expressions() + [parse(name) for name in self._names()]

    def mapped(self, change: Callable[[Expression], Expression]) -> Self:
        result = super().mapped(change)
        result.formula = change(self.formula)
        vars(result).pop("_table", None)
        return result

    def bind(self, value_of: Callable[[Expression], Number], arithmetic: Arithmetic) -> Self:
        bound = super().bind(value_of, arithmetic)
        bound._given = {name: value_of(parse(name)) for name in self._names()}
        vars(bound).pop("_table", None)
        return bound

    def __repr__(self) -> str:
        return super().__repr__().replace("(", f"({self.formula}, ", 1)

    def _key(self) -> tuple[object, ...]:
        return *super()._key(), self.formula

    def requirements(self) -> Iterator[Requirement]:
        low, high = self.values["low"], self.values.get("high", np.inf)
        yield low >= 0, low, "low must not be negative"
        yield high > low, high, "high must be above low"
        if np.all((low >= 0) & (high > low)):
            yield self.mean() > 0, self.mean(), "the mean must be positive"

    @cached_property
    def _table(self) -> DensityTable:
        for value in (*self.values.values(), *self._given.values()):
            if isinstance(value, np.ndarray):
                raise MixedPointsError(np.zeros(value.shape, bool))  # one table for each point
        given = {name: float(value) for name, value in self._given.items()}
        low, high = float(self.values["low"]), float(self.values.get("high", np.inf))
        return DensityTable(self.formula, given, low, high)

    def _in_panel(self, time: Number) -> tuple[Any, Any]:
        edges = self._table.edges
        time = np.clip(np.asarray(time, float), edges[0], edges[-1])
        return time, np.clip(np.searchsorted(edges, time, side="right") - 1, 0, len(edges) - 2)

    def mean(self) -> Number:
        if not self.arithmetic.rounds:
            raise ModelError(f"{self} has no exact mean or closed form. Use numbers, or general.")
        return self.arithmetic.convert(self._table.mean)

    def density(self, time: Number) -> Number:
        inside = self._in_panel(time)[0]
        height = self._table.height(np.atleast_1d(inside)).reshape(inside.shape)
        return np.maximum(height, 0) * (inside == time) / self._table.below[-1]

    def survival(self, time: Number) -> Number:
        (time, panel), table = self._in_panel(time), self._table
        above = table.area(time, table.edges[panel + 1]) + table.above[panel + 1]
        return np.clip(above / table.below[-1], 0, 1)

    def distribution(self, time: Number) -> Number:
        (time, panel), table = self._in_panel(time), self._table
        below = table.below[panel] + table.area(table.edges[panel], time)
        return np.clip(below / table.below[-1], 0, 1)

    def landmarks(self) -> Sequence[Number]:
        edges, below, above = self._table.edges, self._table.below, self._table.above
        early = edges[
            np.searchsorted(below[2:], below[-1] * np.array([1e-15, 1e-6, 0.02, 0.5])) + 1
        ]
        late = edges[np.searchsorted(-above, -below[-1] * np.array([0.02, 1e-12]))]
        return sorted([*early, *late, *self._table.flanks, edges[-1]])

    def corners(self) -> Sequence[Number]:
        return [edge for edge in self.values.values() if edge > 0]

    def _draw(self, generator: np.random.Generator, size: int) -> np.ndarray:
        """A panel by its mass, and then a point in it by rejection."""
        edges, below = self._table.edges, self._table.below
        panels = np.searchsorted(below[1:], generator.random(size) * below[-1])
        low, width = edges[panels], np.diff(edges)[panels]
        probes = edges[:-1, None] + np.diff(edges)[:, None] * RULE.points
        ceiling = 1.5 * self._table.height(probes).max(1)[panels]
        durations, waiting = np.empty(size), np.arange(size)
        while len(waiting):
            durations[waiting] = low[waiting] + width[waiting] * generator.random(len(waiting))
            heights = generator.random(len(waiting)) * ceiling[waiting]
            waiting = waiting[heights > self._table.height(durations[waiting])]
        return durations
