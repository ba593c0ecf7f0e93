"""Arithmetic that is written down once, and then replayed on many points.

The engine runs on `Step`s, which only note what is done to them. The replay takes the points a
block at a time, in a few arrays that stay in the processor's cache. It gives up on a block in
which a number passes the range of a float, or is 0 where the engine was told that it is not.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from rpgt.numerics.arithmetic import Arithmetic, Number, on_arrays

_UFUNCS = {"+": np.add, "*": np.multiply, "/": np.divide}
_LINE = 8  # floats in a line of the cache


class Step:
    """The array that `function(*operands, out)` will give; an input if there is no function."""

    __array_ufunc__ = None  # so NumPy's scalars leave their products with a step to it

    def __init__(
        self, recording: "Recording", function: Callable[..., Any] | None, *operands: Number
    ) -> None:
        self.recording, self.function, self.operands = recording, function, operands
        self.number = len(recording.steps)
        recording.steps.append(self)

    def __add__(self, other: Number) -> "Step":
        return Step(self.recording, np.add, self, other)

    def __mul__(self, other: Number) -> "Step":
        return Step(self.recording, np.multiply, self, other)

    __radd__, __rmul__ = __add__, __mul__

    def __truediv__(self, other: Number) -> "Step":
        return Step(self.recording, np.divide, self, other)

    def __rtruediv__(self, other: Number) -> "Step":
        return Step(self.recording, np.divide, other, self)

    def cut_off_at(self, top: float) -> "Step":
        """Itself, with no value above `top` from now on."""
        Step(self.recording, _cut_off, self, top)
        return self


def _cut_off(values: np.ndarray, top: float, out: np.ndarray) -> None:
    if values.max() > top:
        np.minimum(values, top, out=values)


def _require_positive(values: np.ndarray, out: np.ndarray) -> None:
    if not values.min() > 0:
        raise FloatingPointError


class Recording(Arithmetic):
    """Floats and steps. Use it under `np.errstate(all="raise")`."""

    def __init__(self) -> None:
        self.steps: list[Step] = []
        self._positive: set[Step] = set()

    def approximate(self, operation: str, *operands: Number) -> Number:
        if not any(isinstance(operand, Step) for operand in operands):
            return super().approximate(operation, *operands)

        def function(*arrays: Number) -> None:
            on_arrays(operation, *arrays[:-1], out=arrays[-1])

        return Step(self, _UFUNCS.get(operation, function), *operands)

    def convert(self, value: Number) -> Number:
        if isinstance(value, Step):
            return value
        # Unlike Python's floats, NumPy's tell when they underflow. `product` skips a plain 1.
        return 1.0 if value == 1 else np.float64(super().convert(value))

    def is_zero(self, value: Number) -> bool:
        if not isinstance(value, Step):
            return super().is_zero(value)
        if value not in self._positive:
            self._positive.add(value)
            Step(self, _require_positive, value)
        return False


class Replay:
    """Computes the `results` of a recording from its `inputs`, for up to `size` points at once."""

    def __init__(self, inputs: Sequence[Step], results: Sequence[Number], size: int) -> None:
        """Give each step an array, which is free for another after the step's last use."""
        steps = inputs[0].recording.steps
        self.inputs, self.results, self.size = inputs, results, size
        last_use = {each: step for step in steps for each in _steps_among(step.operands)}
        outside = {*inputs, *_steps_among(results)}
        self.slots: list[Any] = [None] * len(steps)
        self.calls: list[tuple[Any, list[int]]] = []
        self.scratch: list[tuple[int, np.ndarray]] = []
        free: list[np.ndarray] = []
        for step in steps[len(inputs) :]:
            self.calls.append((step.function, [*map(self._slot, step.operands), step.number]))
            spent = {each for each in _steps_among(step.operands) if last_use[each] is step}
            arrays = [self.slots[each.number] for each in spent - outside]
            if isinstance(step.function, np.ufunc):  # which may overwrite an operand
                free, arrays = free + arrays, []
            if step not in outside:
                self.slots[step.number] = array = free.pop() if free else aligned_empty(size)
                self.scratch.append((step.number, array))
                arrays += [] if step in last_use else [array]
            free += arrays

    def _slot(self, operand: Number) -> int:
        if isinstance(operand, Step):
            return operand.number
        self.slots.append(np.array(float(operand)))
        return len(self.slots) - 1

    def __call__(self, inputs: Sequence[np.ndarray], out: np.ndarray) -> bool:
        """Put the results in the rows of `out`. False if the recording does not hold here."""
        slots, count = list(self.slots), out.shape[1]
        if count < self.size:
            for number, array in self.scratch:
                slots[number] = array[:count]
        for result, row in zip(self.results, out, strict=True):
            if isinstance(result, Step):
                slots[result.number] = row
        for step, array in zip(self.inputs, inputs, strict=True):
            slots[step.number] = array
        try:
            with np.errstate(all="raise"):
                for function, places in self.calls:
                    function(*[slots[place] for place in places])
        except FloatingPointError:
            return False
        # Left are the constants, the inputs, and a result that is wanted twice.
        for result, row in zip(self.results, out, strict=True):
            value = slots[result.number] if isinstance(result, Step) else result
            if not (isinstance(value, np.ndarray) and np.may_share_memory(value, row)):
                row[:] = value
        return True


def _steps_among(numbers: Sequence[Number]) -> list[Step]:
    return [each for each in numbers if isinstance(each, Step)]


def aligned_empty(count: int) -> np.ndarray:
    """An array that starts on a cache line, where the processor writes twice as fast."""
    room = np.empty(count + _LINE)
    start = -(room.ctypes.data // room.itemsize) % _LINE
    return room[start : start + count]
