"""`calibrate`: a diagram's parameters from a log of its changes of state."""

import math
from typing import Any

import numpy as np

from rpgt.core.boundary import public
from rpgt.core.errors import ModelError, listing, warn
from rpgt.core.results import Result, Table, display
from rpgt.estimation.exposure import Exposure, is_smooth
from rpgt.estimation.fitting import FEW_EVENTS, six_digits
from rpgt.estimation.likelihood import (
    Estimated,
    FlatError,
    Interval,
    Kind,
    check_confidence,
    maximum,
    position_of,
    values_at,
)
from rpgt.formats.logs import read_log
from rpgt.laws.named import Deterministic, Erlang, General, Lognormal
from rpgt.model.definition import Model
from rpgt.model.system import Diagram, model_of, system_of
from rpgt.model.values import Values
from rpgt.numerics.arithmetic import FLOATS, TINY
from rpgt.numerics.expression import Expression

_SCAN = np.array([0, -1, 1, -2.5, 2.5, -5, 5, -8, 8, -12, 12])  # a value may be in the wrong unit
_PUNCTUAL = 0.05  # by how much a fixed delay may be missed


class Calibration(Result, Estimated):
    """The fitted `system`, its `parameters` with intervals, and the `unidentified` with reasons."""

    def __init__(self, exposure: Exposure, confidence: float) -> None:
        """Fit all that can be fitted; set aside, one by one, what the likelihood is flat in."""
        self.exposure, self.confidence, model = exposure, confidence, exposure.model
        # A parameter that has no value starts from one that may be a rate or a probability.
        values = Values(model, FLOATS, dict.fromkeys(model.symbols, 0.1)).parameters
        self._held = {name: float(values[name]) for name in model.independent_parameters}
        self.unidentified: dict[str, str] = {}
        self.kinds = kinds = _unknowns(model, self._held)
        self.parameters = self._of_unsmooth_laws(kinds)
        while kinds:
            try:
                self.peak = maximum(self.likelihood, self._start())
                self.parameters |= self.peak.intervals(kinds, check_confidence(confidence))
                break
            except FlatError as flat:
                name, *others = (list(kinds)[k] for k in flat.along)
                reason = (
                    f"it is seen only together with {listing(others)}"
                    if others
                    else "the log has too few of the events that it governs"
                )
                self.unidentified[name] = reason
                del kinds[name]
        sizes = [(len(each.ended), len(each.cut)) for _, _, each in exposure.spells]
        self.records = len(exposure.moves) + sum(map(sum, sizes))
        self.events = int(
            min([*exposure.counts[exposure.counts > 0], *(n for n, _ in sizes if n)], default=0)
        )
        self.system = system_of(model).replace(
            {name: each.value for name, each in self.parameters.items()}
        )

    def _of_unsmooth_laws(self, kinds: dict[str, Kind]) -> dict[str, Interval]:
        """A fixed delay is read off the log.

        The other edges of a law, and phases, stay as given.
        """
        model, found = self.exposure.model, {}
        values = Values(model, FLOATS, self._held)
        for _, law, durations in self.exposure.spells:
            fixed = law.expressions()[:1] if isinstance(law, Erlang) else []
            for name in _roots(
                model, fixed if is_smooth(law.bind(values, FLOATS)) else law.expressions()
            ) & set(kinds):
                del kinds[name]
                if (
                    isinstance(law, Deterministic)
                    and law.expressions()[0].text == name
                    and len(durations.ended)
                ):
                    found[name] = Interval(*map(float, np.quantile(durations.ended, [0.5, 0, 1])))
                    self._held[name] = found[name].value
                else:
                    self.unidentified[name] = (
                        f"it is an edge or a count of phases of {law.family}, which only fit "
                        "estimates"
                    )
        return found

    def _start(self) -> np.ndarray:
        """The model's own values, each moved by whole orders of size while that helps."""
        start = np.array([position_of(kind, self._held[name]) for name, kind in self.kinds.items()])
        start = np.nan_to_num(start, neginf=-5, posinf=5)
        with np.errstate(all="ignore"):
            for axis in [*np.eye(len(start))] * 2:
                heights = np.concatenate(
                    [self.likelihood((start + move * axis)[None]) for move in _SCAN]
                )
                start = start + _SCAN[np.nan_to_num(heights, nan=-np.inf).argmax()] * axis
        return start

    def likelihood(self, rows: np.ndarray, resample: Any = None) -> np.ndarray:
        total = np.zeros(len(rows))
        for key, term in self.exposure.terms(self._held | values_at(self.kinds, rows[:, None])):
            total += np.atleast_2d(term * (resample or {}).get(key, 1)).sum(1)
        return total

    def resample(self, count: int, random: np.random.Generator) -> tuple[Any, bool]:
        return self.exposure.resample(count, random), False

    def warn_of_doubts(self) -> None:
        """Say what was not fitted, and where the log contradicts the diagram."""
        exposure = self.exposure
        for name, reason in self.unidentified.items():
            warn(f"{name} keeps its value: {reason}")
        fitted = self._held | {name: each.value for name, each in self.parameters.items()}
        values = Values(exposure.model, FLOATS, fitted)
        for name, law, durations in exposure.spells:
            own, ended = law.bind(values, FLOATS), durations.ended
            with np.errstate(all="ignore"):
                late = (
                    own.survival(np.append(ended, durations.cut) * (1 - _PUNCTUAL) - own.discrete)
                    <= TINY
                )
                early = own.distribution(ended * (1 + _PUNCTUAL)) <= TINY
            if count := int(late.sum() + early.sum()):
                warn(f"{name}: {count:,} of its times in the log are impossible under {law}")
        if self.kinds and self.events < FEW_EVENTS:
            warn(f"some moves were made under {FEW_EVENTS} times, so their intervals are rough")

    def tables(self) -> list[Table]:
        rows = [(name, *map(six_digits, each)) for name, each in self.parameters.items()]
        note = (
            f"{100 * self.confidence:g}% intervals, from {int(self.exposure.counts.sum()):,} moves."
        )
        tables = [Table("Calibration", ("parameter", "value", "low", "high"), rows, note)]
        if self.unidentified:
            tables.append(
                Table("Not fitted", ("parameter", "reason"), list(self.unidentified.items()))
            )
        return tables

    @public
    def plot(self, ax: Any = None) -> Any:
        """Each parameter's interval, as a ratio to its estimate. Gives the axes."""
        return display().plot_calibration(self, ax)


def _roots(model: Model, expressions: Any) -> set[str]:
    """The independent parameters on which these expressions rest."""
    names = {name for each in expressions if each for name in each.names} & set(
        model.parameter_names
    )
    derived = names - set(model.independent_parameters)
    return names - derived | (
        _roots(model, [model.parameters[n] for n in derived]) if derived else set()
    )


def _unknowns(model: Model, values: dict[str, float]) -> dict[str, Kind]:
    """The parameters that govern the moves, each with the range that it can have."""
    laws = model.all_laws
    branches: list[Expression | None] = [each.prob for each in model.transitions]
    for law in laws:
        for name, given in law.arguments.items():
            if name in ("p", "q", "probs"):
                branches += given if isinstance(given, tuple) else [given]
    rates = _roots(model, [each.rate for each in model.transitions])
    timing = rates | _roots(model, [each for law in laws for each in law.expressions()])
    shares = _roots(model, branches)
    real = _roots(
        model,
        [
            law.arguments["mu"]
            for law in laws
            if isinstance(law, Lognormal) and "log" not in str(law.arguments["mu"])
        ],
    )
    kinds: dict[str, Kind] = {}
    for name in (each for each in values if each in timing | shares):
        if name in shares - rates and 0 <= values[name] <= 1:
            kinds[name] = "probability"
        else:
            kinds[name] = "real" if name in real or values[name] < 0 else "positive"
    return kinds


@public
def calibrate(
    system: Diagram,
    log: Any,
    *,
    time_unit: str | None = None,
    day_first: bool | None = None,
    confidence: float = 0.95,
    encoding: str | None = None,
) -> Calibration:
    """Fit the parameters to a log, by maximum likelihood. Every clock is new at a unit's first row.

    Args:
        log: a file, DataFrame or mapping with the columns `time` and `state`, and perhaps `unit`.
            Each row is an entry into a state; a last row that repeats the state ends the watch.
        time_unit: the model's unit, such as "hours", if the times are dates.
        day_first: whether 03/04/2025 is in April, if no other date shows it.

    >>> unit = rpgt.System(rpgt.k_out_of_n(1, 1, "λ", "μ", parameters={"λ": 1, "μ": 1}))
    >>> log = rpgt.simulate(unit.replace({"λ": 0.01}), seed=1, log=2000)
    >>> estimate = rpgt.calibrate(unit, log).parameters["λ"]
    >>> estimate.low < 0.01 < estimate.high
    True
    """
    check_confidence(confidence)
    model = model_of(system, in_symbols=True)
    if any(isinstance(law, General) for law in model.all_laws):
        raise ModelError("a law is left general. Name its family, with parameters for arguments.")
    exposure = Exposure(model, read_log(log, time_unit, day_first, encoding))
    if not _unknowns(model, dict.fromkeys(model.independent_parameters, math.e)):
        raise ModelError(
            "no rate, probability or law has a parameter to fit. Write names, such as λ."
        )
    with np.errstate(divide="ignore"):
        found = Calibration(exposure, confidence)
    found.warn_of_doubts()
    return found
