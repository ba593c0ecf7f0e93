"""What the audits of a table and of a formula share: the right values, and the verdicts."""

import decimal
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from decimal import Decimal
from fractions import Fraction
from functools import cache
from typing import Any, NamedTuple

from rpgt.core import hints
from rpgt.core.errors import ModelError
from rpgt.core.results import Result, Table
from rpgt.model.definition import Model
from rpgt.model.measures import measure_names
from rpgt.numerics.arithmetic import DECIMALS, Number
from rpgt.numerics.expression import (
    Expression,
    meant_name,
)
from rpgt.studies.at_times import curves_at, names_over_time, reading_at
from rpgt.studies.points import checked_values, kernel_error, measures_of
from rpgt.studies.precision import Gauge, Reading, of_measure

_DIGITS = (50, 100, 200, 400, 800, 1600)
_AGREEMENT = Decimal("1e-20")
TIME = "at time"  # the space keeps it apart from any name of the model's
_USUAL_HEADINGS = {"time": TIME, "t": TIME, "r(t)": "reliability", "a(t)": "availability"}


class Finding(NamedTuple):
    """One figure: where it stands, what was printed, the right `value`, and whether they agree."""

    parameters: dict[str, float]
    measure: str
    printed: str
    value: float
    ok: bool


class Audit(Result):
    """All the `findings`, those that are `mismatches`, and whether everything is `ok`.

    For a formula there is one finding: its counter-example, if it has one. For a table, `reading`
    says what was used of it.
    """

    def __init__(self, findings: list[Finding], note: str = "", reading: str = "") -> None:
        self.findings, self.reading = findings, reading
        self.mismatches = [finding for finding in findings if not finding.ok]
        self.ok = not self.mismatches
        self._note = (
            note or f"{len(findings) - len(self.mismatches)} of {len(findings)} figures hold."
        )

    def __bool__(self) -> bool:
        return self.ok

    def tables(self) -> list[Table]:
        """One row for each finding, with the parameters that any of them sets."""
        names = list(dict.fromkeys(name for each in self.findings for name in each.parameters))
        rows = [
            (
                *(f.parameters.get(name, "") for name in names),
                f.measure,
                f.printed,
                f.value,
                "holds" if f.ok else "WRONG",
            )
            for f in self.findings
        ]
        return [
            Table("Audit", (*names, "measure", "printed", "right", "verdict"), rows, self._note)
        ]


def audited_measures(model: Model) -> list[str]:
    return list(dict.fromkeys([*measure_names(model), *names_over_time(model)]))


def column_of(model: Model, heading: str) -> str | None:
    """The parameter or measure that a heading names, in any letter case if that is unambiguous."""
    known = [*model.parameters, *audited_measures(model)]
    name = meant_name("_".join(heading.split()), known)
    alike = [each for each in known if each.casefold() == name.casefold()]
    return (
        name
        if name in known
        else alike[0]
        if len(alike) == 1
        else _USUAL_HEADINGS.get(name.lower())
    )


class Truth:
    """The right values and how far off they may be.

    All the times of one point are solved at once.
    """

    def __init__(self, model: Model, asked: Iterable[tuple[Mapping[str, Number], Any]]) -> None:
        self.model, self.times = model, defaultdict(list)
        for point, time in asked:
            self.times[tuple(point.items())].append(time)
        self.curves = cache(lambda key: curves_at(model, dict(key), self.times[key]))

    def __call__(
        self, measures: list[str], point: Mapping[str, Number], time: Any, error: float
    ) -> list[tuple[Decimal, float]]:
        """`error` is the least that a long-run measure is taken to have, relative to its size."""
        model, key, found = self.model, tuple(point.items()), {}
        over_time = (
            [] if time is None else [name for name in measures if name in names_over_time(model)]
        )
        for name in over_time:
            found[name] = reading_at(self.curves(key), name, self.times[key].index(time))
        if lacking := [
            name for name in measures if name not in (*over_time, *measure_names(model))
        ]:
            raise ModelError(
                f"{lacking[0]} needs a time: give a column time, or {hints.either('--at', 'time=')}"
            )
        if long_run := [name for name in measures if name not in over_time]:
            for name, (value, size) in zip(
                long_run, _readings(model, long_run, point), strict=True
            ):
                found[name] = value, max(error, kernel_error(model)) * float(size)
        return [found[name] for name in measures]


def _readings(model: Model, measures: list[str], point: Mapping[str, Number]) -> list[Reading]:
    gauge = Gauge(model, [of_measure(model, name) for name in measures])
    exact = {name: Fraction(value) for name, value in point.items()}
    readings = gauge.at(exact, measures_of(checked_values(gauge.model, exact)))
    if gauge.refusal:
        raise gauge.refusal
    return readings


def in_enough_digits(
    formula: Expression, parameters: Callable[[], Mapping[str, Number]]
) -> Decimal:
    """A formula may cancel any number of digits, so they are doubled until two values agree."""
    values: list[Decimal] = []
    for digits in _DIGITS:
        with decimal.localcontext(decimal.Context(prec=digits)):
            try:
                values.append(DECIMALS.convert(DECIMALS.evaluate(formula, parameters())))
            except ModelError:
                if digits == _DIGITS[-1]:
                    raise
            # Two zeros, or two ones, may only mean that both have lost everything.
            if len(values) > 1 and values[-1] != values[-1].to_integral_value():
                gap = abs(values[-1] - values[-2])
                if gap <= _AGREEMENT * min(abs(values[-1]), abs(1 - values[-1])):
                    break
    return values[-1]
