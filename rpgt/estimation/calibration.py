"""`calibrate`: a diagram's parameters from a log of changes, outages or inspections."""

import math
from collections.abc import Hashable, Iterable, Mapping
from typing import Any

import numpy as np

from rpgt.core import hints
from rpgt.core.boundary import public
from rpgt.core.errors import ModelError, holding_warnings, listing, unknown, warn
from rpgt.core.results import Result, Table, display
from rpgt.estimation.exposure import Exposure, is_smooth
from rpgt.estimation.inspections import Inspections
from rpgt.estimation.likelihood.estimated import (
    FEW_EVENTS,
    Estimated,
    Interval,
    check_confidence,
    six_digits,
)
from rpgt.estimation.likelihood.of_model import kinds_of, roots, unknowns_of
from rpgt.estimation.likelihood.peak import FlatError, ImpossibleError
from rpgt.estimation.likelihood.unknowns import Kind, Unknowns
from rpgt.formats.records.dates import Calendar
from rpgt.formats.records.log_columns import StateNames
from rpgt.formats.records.logs import LogOptions, read_log
from rpgt.laws.named import Deterministic, Erlang, General
from rpgt.model.definition import Model
from rpgt.model.system import Diagram, model_of, outline_of, system_of
from rpgt.model.values import Values
from rpgt.numerics.arithmetic import FLOATS, TINY
from rpgt.studies.points import is_allowed

_PUNCTUAL = 0.05  # by how much a fixed delay may be missed
_RULED_OUT = 1.92  # a value that loses more log-likelihood is outside the 95% region: half of χ²(1)
_SHAPES = ("shape", "sigma", "beta")


class Calibration(Result, Estimated):
    """The fitted `system`, its `parameters` with intervals, `loglikelihood` and `aic`.

    `unidentified` has the parameters that the log does not fix, with the reasons. `reading` says
    what was read.
    """

    evidence: Exposure | Inspections
    held: dict[str, float]

    def __init__(
        self, outline: Model, evidence: Exposure | Inspections, reading: str, confidence: float
    ) -> None:
        """Fit what the evidence fixes, and give those values to the diagram or plant."""
        self.evidence, self.reading, self.confidence = evidence, reading, confidence
        self.events, model = evidence.events, evidence.model
        # A parameter that has no value starts from one that may be a rate or a probability.
        values = Values(model, FLOATS, dict.fromkeys(model.symbols, 0.1)).parameters
        self.held = {name: float(values[name]) for name in model.independent_parameters}
        self.unidentified: dict[str, str] = {}
        self._moved: dict[str, float] = {}  # the unidentified whose own values the log rules out
        kinds = kinds_of(model, self.held)
        self.parameters = self._of_unsmooth_laws(kinds)
        self._set_aside_shapes(kinds)
        self._fit(kinds)
        self.system = system_of(outline).replace(self.fitted)
        with np.errstate(all="ignore"):
            self.loglikelihood = float(np.sum(evidence.loglikelihood(self.held | self.fitted, {})))
        self.aic = 2 * len(self.parameters) - 2 * self.loglikelihood
        self.aic -= 2 * (len(self.kinds) - len(self.unknowns.moved))

    @property
    def fitted(self) -> dict[str, float]:
        """The values for the system. A bound that it cannot have has a far value in its place."""
        values = {name: each.value for name, each in self.parameters.items()} | self._moved
        if not self.kinds:
            return values
        values |= {n: float(v) for n, v in self.unknowns.values_at(self.peak.position).items()}
        # Probabilities that use up their total must do so as the decimals that they are saved as.
        for names, total, _ in self.unknowns.branches:
            if len(names) > 1 and abs(sum(values[name] for name in names) - total) < 1e-12:
                *others, last = sorted(set(names), key=values.__getitem__)
                values |= {name: round(values[name], 14) for name in others}
                rest = total - sum(values[name] for name in names if name != last)
                values[last] = round(rest / names.count(last), 14)
        return values

    def _of_unsmooth_laws(self, kinds: dict[str, Kind]) -> dict[str, Interval]:
        """A fixed delay is read off the log. Other edges of a law, and phases, stay as given."""
        model, found = self.evidence.model, {}
        values = Values(model, FLOATS, self.held)
        for _, law, durations in self.evidence.spells:
            fixed = law.expressions()[:1] if isinstance(law, Erlang) else []
            if not is_smooth(law.bind(values, FLOATS)):
                fixed = law.expressions()
            for name in roots(model, fixed) & set(kinds):
                del kinds[name]
                if isinstance(law, Deterministic) and fixed[0].text == name and durations.events:
                    times = np.repeat(
                        durations.ended, durations.counts[durations.is_ended].astype(int)
                    )
                    found[name] = Interval(*map(float, np.quantile(times, [0.5, 0, 1])))
                    self.held[name] = found[name].value
                else:
                    self.unidentified[name] = (
                        f"it is an edge or a count of phases of {law.family}, which only fit "
                        "estimates"
                    )
        return found

    def _set_aside_shapes(self, kinds: dict[str, Kind]) -> None:
        """A law that never ran out shows how long it is at least, but not its shape."""
        model, spells = self.evidence.model, self.evidence.spells
        seen = [each for own in spells if own.durations.events for each in own.law.expressions()]
        for name, law, _ in (each for each in spells if not each.durations.events):
            shapes = roots(model, [law.arguments.get(each) for each in _SHAPES])
            for shape in sorted((shapes - roots(model, seen)) & set(kinds)):
                del kinds[shape]
                self.unidentified[shape] = f"{name} never ran out"

    def _fit(self, kinds: dict[str, Kind]) -> None:
        """Fit all that can be fitted; set aside, one by one, what the likelihood is flat in."""
        model, last = self.evidence.model, None
        while True:
            self.unknowns = unknowns_of(model, kinds, self.held)
            flat = self._flat_after_search()
            height = flat.height if flat else self._rough_height()
            if last and height < last[2] - _RULED_OUT:
                # The others must not be fitted around a value that cannot be right.
                name, value, _ = last
                self.held[name] = self._moved[name] = value
                last = None
            elif flat:
                name, *others = (self.unknowns.moved[k] for k in flat.along)
                self.unidentified[name] = (
                    f"it is seen only together with {listing(others)}, whose estimate rests on it"
                    if others
                    else "the log has too few of the events that it governs"
                )
                last = name, float(self.unknowns.values_at(flat.position)[name]), flat.height
                del kinds[name]
            else:
                break
        if not self.unknowns.moved:
            self.unknowns = Unknowns({})
            return
        self.parameters |= self.intervals()
        for name, bound in zip(self.at_bound, self.peak.bounds, strict=True):
            value = self.parameters[name].value
            with holding_warnings():
                if math.isfinite(value) and is_allowed(
                    model, self.held | self.fitted | {name: value}
                ):
                    self.reach_bound(bound.axis)

    def _flat_after_search(self) -> FlatError | None:
        try:
            if self.unknowns.moved:
                self.peak = self.find_peak(self.held)
        except FlatError as flat:
            return flat
        except ImpossibleError:
            raise ModelError("the log is impossible at all values that were tried") from None
        return None

    def _rough_height(self) -> float:
        position = self.peak.position if self.unknowns.moved else np.empty(0)
        return float(self.likelihood(position[None], evidence=self.evidence.rough())[0])

    def warn_of_doubts(self) -> None:
        """Say what was not fitted, and where the log contradicts the diagram."""
        for name, reason in self.unidentified.items():
            if name in self._moved:
                warn(
                    f"{name} is not fixed: {reason}. The log rules out its value, so it is set to "
                    f"{self._moved[name]:.6g}, one of many that fit as well."
                )
            else:
                warn(f"{name} keeps its value: {reason}")
        for name in self.at_bound if self.kinds else ():
            if (
                self.fitted[name] != self.parameters[name].value
                and self.kinds[name] != "probability"
            ):
                warn(
                    f"{name} is estimated as {self.parameters[name].value:g}, which the model "
                    f"cannot hold, so it has {self.fitted[name]:.3g} instead. Use the interval."
                )
        if self.kinds and self.peak.rival is not None:
            other = self.unknowns.values_at(self.peak.rival)
            warn(
                f"{listing(f'{name} = {value:.3g}' for name, value in other.items())} fit the log "
                "nearly as well, and lie outside the intervals"
            )
        self._warn_of_impossible_times()
        if self.kinds and 0 < self.events < FEW_EVENTS:
            warn(f"some moves were made under {FEW_EVENTS} times, so their intervals are rough")

    def _warn_of_impossible_times(self) -> None:
        values = Values(self.evidence.model, FLOATS, self.held | self.fitted)
        for name, law, durations in self.evidence.spells:
            own, times = law.bind(values, FLOATS), durations.lower
            late = own.survival(times * (1 - _PUNCTUAL) - own.discrete) <= TINY
            early = durations.is_ended & (own.distribution(times * (1 + _PUNCTUAL)) <= TINY)
            if count := int(durations.counts[late | early].sum()):
                warn(f"{name}: {count:,} of its times in the log are impossible under {law}")

    def tables(self) -> list[Table]:
        rows = [(name, *map(six_digits, each)) for name, each in self.parameters.items()]
        note = (
            f"{100 * self.confidence:g}% intervals, from {self.evidence.extent}. "
            f"Log-likelihood {self.loglikelihood:.7g}, AIC {self.aic:.7g}."
        )
        note = " ".join([note, *self.bounds_in_words()])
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


def _timed_states(model: Model, exact: Any) -> list[int]:
    """One state or several, each by its name or its label."""
    names = StateNames(model)
    is_one = (
        isinstance(exact, str) or not isinstance(exact, Iterable) or names.find(exact) is not None
    )
    given = [] if exact is None else [exact] if is_one else list(exact)
    if problems := [unknown("state", s, model.numbers) for s in given if names.find(s) is None]:
        raise ModelError(*(f"exact: {each}" for each in problems))
    return sorted({names.find(each) or 0 for each in given})


@public
def calibrate(
    system: Diagram,
    log: Any,
    *,
    time_unit: str | None = None,
    day_first: bool | None = None,
    year_first: bool = False,
    columns: Mapping[str, str | None] | None = None,
    watch: tuple[Any, Any] | None = None,
    fleet: int | None = None,
    observed: str | None = None,
    exact: Iterable[Hashable] | Hashable | None = None,
    confidence: float = 0.95,
    encoding: str | None = None,
) -> Calibration:
    """Fit the parameters to a log, by maximum likelihood. Every clock is new at a unit's first row.

    Args:
        log: a file, a DataFrame, a mapping of columns or a list of records, in any order. Each row
            is an entry into a state, with `time` and `state`; or an outage, with `start`, `end` and
            perhaps `state`. A column `unit` tells machines apart.
        time_unit: the model's unit, such as "hours", if the times are dates or have a unit.
        day_first, year_first: how dates are written, if they do not show it.
        columns: role → heading, for the roles time, state, unit, start and end. Those that are not
            named are known by their headings.
        watch: the start and the end of the time that the log covers. Until its first row a machine
            is in the initial state. Without it, a last row that repeats the state ends the watch.
        fleet: the number of machines, with those that have no row.
        observed: what the rows are: "changes" (the default); "inspections", for a model of rates;
            or "outages", where each row opens or closes one, and they may overlap.
        exact: among inspections, the states whose entry is timed.

    >>> unit = rpgt.System(rpgt.k_out_of_n(1, 1, "λ", "μ", parameters={"λ": 1, "μ": 1}))
    >>> log = rpgt.simulate(unit.replace({"λ": 0.01}), seed=1, log=2000)
    >>> estimate = rpgt.calibrate(unit, log).parameters["λ"]
    >>> estimate.low < 0.01 < estimate.high
    True
    """
    check_confidence(confidence)
    outline = outline_of(system, in_symbols=True)
    model = model_of(system) if outline.plant else outline
    if any(isinstance(law, General) for law in model.all_laws):
        raise ModelError("a law is left general. Name its family, with parameters for arguments.")
    if (timed := _timed_states(model, exact)) and observed != "inspections":
        raise ModelError(
            f"exact is for inspections, so give {hints.option('observed', 'inspections')} too"
        )
    calendar = Calendar(time_unit, day_first, year_first)
    read = read_log(log, model, LogOptions(columns, calendar, watch, fleet, observed, encoding))
    evidence = (
        Inspections(model, read, timed) if observed == "inspections" else Exposure(model, read)
    )
    if not kinds_of(model, dict.fromkeys(model.independent_parameters, math.e)):
        raise ModelError(
            "no rate, probability or law has a parameter to fit. Write names, such as λ."
        )
    with np.errstate(all="ignore"):
        found = Calibration(outline, evidence, read.reading, confidence)
        found.warn_of_doubts()
    return found
