"""Long sweeps of small exponential models: the engine runs once, and its arithmetic is replayed.

The results are those of `points.at_points`, which takes any block that the recording does not fit.
"""

from collections.abc import Iterable

import numpy as np

from rpgt.core.errors import ModelError, holding_warnings, warn_all
from rpgt.model.definition import Model
from rpgt.model.values import Values
from rpgt.numerics import state_reduction
from rpgt.numerics.recording import Recording, Replay, Step
from rpgt.studies.points import Points, at_points, checked_values, chunk_size, measures_of

CHECKED_AT_ONCE = 100_000
_MOST_STATES = 100


class LongSweep:
    """The measures of these `names`, as functions of the `parameters`."""

    def __init__(self, model: Model, parameters: Iterable[str], names: list[str]) -> None:
        self.model, self.names = model, names
        recording = Recording()
        inputs = {name: Step(recording, None) for name in parameters}
        with holding_warnings() as self.warnings, np.errstate(all="raise"):
            measures = measures_of(Values(model, recording, inputs), state_reduction.balance)
        results = [measures[name] for name in names]
        self.replay = Replay(list(inputs.values()), results, chunk_size(model))

    def fill(self, points: Points, out: np.ndarray) -> None:
        """Put each measure at these points in its row of `out`."""
        with np.errstate(all="ignore"):
            checked_values(self.model, points)
        for start in range(0, out.shape[1], self.replay.size):
            part = slice(start, start + self.replay.size)
            block = {name: values[part] for name, values in points.items()}
            if self.replay(list(block.values()), out[:, part]):
                warn_all(self.warnings)
            else:
                measures = at_points(self.model, block)
                for row, name in zip(out, self.names, strict=True):
                    row[part] = measures[name]


def long_sweep(
    model: Model, parameters: Iterable[str], names: list[str], count: int
) -> LongSweep | None:
    """None where a recording would not pay, or cannot be made."""
    is_plain = not (model.discrete or model.plant) and model.has_only_exponential_laws
    if not is_plain or len(model.states) > _MOST_STATES or count <= 2 * chunk_size(model):
        return None
    try:
        return LongSweep(model, parameters, names)
    except (ModelError, ArithmeticError):
        return None
