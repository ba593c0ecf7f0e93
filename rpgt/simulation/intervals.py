"""An estimate with its interval, and what a simulation is asked for."""

from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

BATCH = 4096  # replications that share a seed
_ROUNDING = 1e-12


@dataclass(frozen=True)
class Estimate:
    """A value with its confidence interval. Unless `enough` was seen, that spans all values."""

    value: Any  # a float, or an array of them over time
    low: Any
    high: Any
    enough: bool = True

    def __contains__(self, value: Any) -> bool:
        margin = _ROUNDING * np.where(np.isfinite(value), np.abs(value), 0)
        return bool(np.all((self.low - margin <= value) & (value <= self.high + margin)))

    def within(self, precision: float) -> bool:
        with np.errstate(invalid="ignore"):
            narrow = np.subtract(self.high, self.low) <= 2 * precision * np.abs(self.value)
        return bool(np.all((self.low == self.high) | (narrow & np.isfinite(self.value))))


class Settings(NamedTuple):
    replications: int  # 0 leaves it to the simulation
    confidence: float
    precision: float | None
    max_events: float
    executor: Executor | None
