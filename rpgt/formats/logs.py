"""A log of changes of state as a result, such as the simulation writes."""

from collections.abc import Hashable

import numpy as np

from rpgt.formats.curves import Curves


class Log(Curves):
    """The columns `time`, `state` and `unit`. The rows of a unit are together, and in order."""

    title = "Log"

    def __init__(self, times: np.ndarray, states: list[Hashable], units: np.ndarray) -> None:
        self.times, self.states, self.units = times, states, units
        plain = (each if isinstance(each, int | str) else str(each) for each in states)
        self._measures = {"time": times, "state": np.fromiter(plain, object), "unit": units}

    def coordinates(self) -> dict[str, np.ndarray]:
        return {}
