"""A law given by the shape of its density, which is normalised here.

The density is integrated by Gauss rules on panels that are halved until they settle. Sums of the
panels from either end then give the distribution and the survival, each without a subtraction.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import Any, Self

import numpy as np

from rpgt.core.errors import ConvergenceError, ModelError
from rpgt.laws.law import Law, Requirement
from rpgt.numerics.arithmetic import FLOATS, SUM_TOLERANCE, Arithmetic, MixedPointsError, Number
from rpgt.numerics.expression import Expression, parse

_VARIABLE = "t"
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(16)
_SCAN = np.geomspace(1e-100, 1e100, 8001)  # past the low end, where the mass is sought
_NEGLIGIBLE = 1e-100  # of the largest mass in the scan
_TOLERANCE = 1e-13  # of a panel's own mass
_NARROWEST = 1e-13  # of a panel, against its place
_MOST_PANELS = 20_000
_HEAVY_TAIL = 1e-10  # of the mean, in the last panels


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
        return sorted(self.formula.names - {_VARIABLE})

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

    def _height(self, time: np.ndarray) -> np.ndarray:
        given = {name: float(value) for name, value in self._given.items()}
        with np.errstate(all="ignore"):
            height = FLOATS.convert(FLOATS.evaluate(self.formula, given | {_VARIABLE: time}))
        # Far out, a ratio of two overflows stands for nothing.
        return np.nan_to_num(height + np.zeros(time.shape), posinf=0.0, neginf=0.0)

    def _area(self, low: np.ndarray, high: np.ndarray, power: int = 0) -> np.ndarray:
        times = low[..., None] + (high - low)[..., None] * (_NODES + 1) / 2
        return (self._height(times) * times**power) @ _WEIGHTS * (high - low) / 2

    def _first_edges(self) -> np.ndarray:
        """Panels over the part of the range in which a scan finds any mass."""
        for value in (*self.values.values(), *self._given.values()):
            if isinstance(value, np.ndarray):
                raise MixedPointsError(np.zeros(value.shape, bool))  # one table for each point
        low, high = float(self.values["low"]), float(self.values.get("high", np.inf))
        even: Any = np.linspace(low, high, len(_SCAN) // 8) if high < np.inf else []
        scan = np.unique([*np.minimum(low + _SCAN, high), *even])
        mass = self._height(scan) * (scan - low)
        if mass.min() < -SUM_TOLERANCE * mass.max() or not mass.max() > 0:
            raise ModelError(f"{self.formula} must be positive somewhere, and nowhere negative")
        found = np.flatnonzero(mass > _NEGLIGIBLE * mass.max())
        first, last = max(found[0] - 1, 0), min(found[-1] + 1, len(scan) - 1)
        return np.unique([low, *scan[first:last:16], scan[mass.argmax()], scan[last]])

    @cached_property
    def _table(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, float]:
        """The settled edges, the mass below and above each, and the mean."""
        edges = self._first_edges()
        while len(edges) < _MOST_PANELS:
            low, high = edges[:-1], edges[1:]
            middle, masses = (low + high) / 2, self._area(low, high)
            change = np.abs(self._area(low, middle) + self._area(middle, high) - masses)
            nearer_end = np.minimum(np.cumsum(masses), np.cumsum(masses[::-1])[::-1])
            rough = change > _TOLERANCE * np.maximum(nearer_end, masses.sum() * _TOLERANCE**2)
            if not (rough := rough & (high - low > _NARROWEST * high) & (low > 0)).any():
                break
            edges = np.sort(np.append(edges, middle[rough]))
        else:
            raise ConvergenceError(f"the integral of {self.formula} did not settle")
        moments = self._area(low, high, power=1)
        at_infinity = "high" not in self.values and edges[-1] >= _SCAN[-1]
        if change.sum() > _HEAVY_TAIL * masses.sum() or (
            at_infinity and moments[-1] > _HEAVY_TAIL * moments.sum()
        ):
            raise ModelError(
                f"{self.formula} must have a finite integral and mean that can be found"
            )
        below, above = np.append(0, np.cumsum(masses)), np.append(np.cumsum(masses[::-1])[::-1], 0)
        return edges, below, above, float(moments.sum() / below[-1])

    def _in_panel(self, time: Number) -> tuple[Any, Any]:
        edges = self._table[0]
        time = np.clip(np.asarray(time, float), edges[0], edges[-1])
        return time, np.clip(np.searchsorted(edges, time, side="right") - 1, 0, len(edges) - 2)

    def mean(self) -> Number:
        if not self.arithmetic.rounds:
            raise ModelError(f"{self} has no exact mean or closed form. Use numbers, or general.")
        return self.arithmetic.convert(self._table[3])

    def density(self, time: Number) -> Number:
        inside = self._in_panel(time)[0]
        return (
            np.maximum(self._height(np.atleast_1d(inside)).reshape(inside.shape), 0)
            * (inside == time)
            / self._table[1][-1]
        )

    def survival(self, time: Number) -> Number:
        (time, panel), (edges, below, above, _) = self._in_panel(time), self._table
        return np.clip((self._area(time, edges[panel + 1]) + above[panel + 1]) / below[-1], 0, 1)

    def distribution(self, time: Number) -> Number:
        (time, panel), (edges, below, _, _) = self._in_panel(time), self._table
        return np.clip((below[panel] + self._area(edges[panel], time)) / below[-1], 0, 1)

    def landmarks(self) -> Sequence[Number]:
        edges, below, above, _ = self._table
        early = edges[1:][
            np.searchsorted(below[1:], below[-1] * np.array([1e-15, 1e-6, 0.02, 0.5]))
        ]
        late = edges[np.searchsorted(-above, -below[-1] * np.array([0.02, 1e-12]))]
        return [*early, *late, edges[-1]]

    def corners(self) -> Sequence[Number]:
        return [edge for edge in self.values.values() if edge > 0]

    def _draw(self, generator: np.random.Generator, size: int) -> np.ndarray:
        """A panel by its mass, and then a point in it by rejection."""
        edges, below, _, _ = self._table
        panels = np.searchsorted(below[1:], generator.random(size) * below[-1])
        low, width = edges[panels], np.diff(edges)[panels]
        probes = edges[:-1, None] + np.diff(edges)[:, None] * (_NODES + 1) / 2
        ceiling = 1.5 * self._height(probes).max(1)[panels]
        durations, waiting = np.empty(size), np.arange(size)
        while len(waiting):
            durations[waiting] = low[waiting] + width[waiting] * generator.random(len(waiting))
            heights = generator.random(len(waiting)) * ceiling[waiting]
            waiting = waiting[heights > self._height(durations[waiting])]
        return durations
