"""The unknowns of a likelihood, each moved on a scale that has no bounds.

Its *position* is the logarithm of a positive number, or the logit of a probability. A bound, such
as a rate of 0, is then infinitely far away.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
from scipy import special

from rpgt.numerics.arithmetic import Number

Kind = Literal["positive", "probability", "real"]


def position_of(kind: Kind, value: Number) -> Number:
    return {"positive": np.log, "probability": special.logit, "real": np.asarray}[kind](value)


def value_at(kind: Kind, position: Number) -> Number:
    return {"positive": np.exp, "probability": special.expit, "real": np.asarray}[kind](position)


class Branches(NamedTuple):
    """Probabilities of which at most one comes true, so that they share what `total` leaves."""

    names: Sequence[str]  # one that stands on two branches is here twice
    total: float
    is_complete: bool  # whether they must use it all


@dataclass(frozen=True)
class Unknowns:
    """Among `branches`, a position stands for a share of what the earlier ones have left.

    So every position is a valid model. The last of complete branches takes the rest: it is among
    `kinds`, but has no position.
    """

    kinds: Mapping[str, Kind]
    branches: Sequence[Branches] = ()

    @property
    def moved(self) -> list[str]:
        """Those that have a position, in its order."""
        order = list(self.kinds)
        rests = {max(each.names, key=order.index) for each in self.branches if each.is_complete}
        return [name for name in order if name not in rests]

    def _most(self, name: str, earlier: Mapping[str, Number]) -> Number:
        most: Number = 1.0
        for names, total, _ in self.branches:
            if name in names:
                left = total - sum(earlier.get(each, 0) for each in names)
                most = np.minimum(most, np.maximum(left, 0) / names.count(name))
        return most

    def values_at(self, positions: np.ndarray) -> dict[str, np.ndarray]:
        """From positions whose last axis runs over the unknowns."""
        axes, values = {name: k for k, name in enumerate(self.moved)}, dict[str, np.ndarray]()
        for name, kind in self.kinds.items():
            own = value_at(kind, positions[..., axes[name]]) if name in axes else 1.0
            most = self._most(name, values)
            values[name] = np.broadcast_to(own * most, positions.shape[:-1])
        return values

    def start_at(self, values: Mapping[str, float]) -> np.ndarray:
        """The position of these values, or one near it if they are at a bound."""
        earlier, position = dict[str, float](), []
        with np.errstate(all="ignore"):
            for name in self.moved:
                share = values[name] / self._most(name, earlier)
                position.append(position_of(self.kinds[name], share))
                earlier[name] = values[name]
        return np.nan_to_num(np.array(position, float), neginf=-5, posinf=5)
