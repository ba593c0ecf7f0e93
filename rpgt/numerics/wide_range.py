"""An expression evaluated far beyond the range of a float, as t^99·exp(−t/100) needs."""

from typing import NamedTuple

import numpy as np

from rpgt.numerics.arithmetic import Arithmetic, Number

_PLAIN = 200  # a logarithm up to which a number is kept as it is, with all its digits


class Wide(NamedTuple):
    """The numbers factor·exp(exponent)."""

    factor: np.ndarray
    exponent: np.ndarray

    def log(self) -> np.ndarray:
        """Of the absolute values."""
        return np.log(np.abs(self.factor)) + self.exponent

    def plain(self, shift: Number = 0.0) -> np.ndarray:
        """As floats, divided by exp(shift)."""
        return np.where(self.factor == 0, 0, self.factor * np.exp(self.exponent - shift))


class WideRange(Arithmetic):
    """NumPy's warnings must be off. `logs` gets the logarithm of each step's result."""

    def __init__(self) -> None:
        self.logs: list[np.ndarray] = []

    def convert(self, value: Number) -> Wide:
        if isinstance(value, Wide):
            return value
        plain = np.asarray(super().convert(value))
        return _in_range(plain, np.zeros(plain.shape))

    def approximate(self, operation: str, *operands: Wide) -> Wide:
        result = _in_range(*_applied(operation, operands[0], operands[-1]))
        self.logs.append(result.log())
        return result


def _in_range(factor: np.ndarray, exponent: np.ndarray) -> Wide:
    wide = Wide(factor, exponent)
    log = wide.log()
    plain = (np.abs(log) < _PLAIN) | (factor == 0)
    return Wide(np.where(plain, wide.plain(), np.sign(factor)), np.where(plain, 0, log))


def _applied(operation: str, x: Wide, y: Wide) -> tuple[Number, Number]:
    """The factor and the exponent of a result. With one operand, y is x."""
    match operation:
        case "+" | "-":
            larger = np.maximum(*(np.where(z.factor == 0, -np.inf, z.exponent) for z in (x, y)))
            larger = np.where(np.isfinite(larger), larger, 0)
            return x.plain(larger) + (1 if operation == "+" else -1) * y.plain(larger), larger
        case "*":
            return x.factor * y.factor, x.exponent + y.exponent
        case "/":
            return x.factor / y.factor, x.exponent - y.exponent
        case "^" | "sqrt":
            power = y.plain() if operation == "^" else 0.5
            plain = (x.exponent == 0) & ~(np.abs(power * x.log()) > _PLAIN) | (x.factor == 0)
            factor = np.where(plain, x.factor, np.sign(x.factor)) ** power
            return factor, np.where(plain, 0, power * x.log())
        case "negate":
            return -x.factor, x.exponent
        case "exp":
            return np.ones(x.factor.shape), x.plain()
        case "log":
            return np.log(x.factor) + x.exponent, np.zeros(x.factor.shape)
    from scipy.special import gammaln, gammasgn

    return gammasgn(x.plain()), gammaln(x.plain())
