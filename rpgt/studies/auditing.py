"""`audit`: which of someone's figures or formulas the model bears out."""

import decimal
import math
import os
import re
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from decimal import Decimal
from fractions import Fraction
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from rpgt.core.boundary import public
from rpgt.core.errors import ModelError, holding_warnings, quoted, unknown, warn_all
from rpgt.core.results import Result, Table
from rpgt.formats.tables.cells import NumberCell, with_decimal_points, without_percent
from rpgt.formats.tables.grids import REMARKS, Sheet, find_sheet, read_grids
from rpgt.model.definition import Model
from rpgt.model.measures import measure_names
from rpgt.model.system import Diagram, model_of
from rpgt.model.values import Values
from rpgt.numerics.arithmetic import DECIMALS, FLOATS, RATIONALS, Number
from rpgt.numerics.expression import (
    CONSTANTS,
    GAMMA,
    Expression,
    meant_name,
    parse,
    plain_signs,
    substituted,
    with_gamma_as_factor,
    with_products_parted,
)
from rpgt.studies.at_times import curves_at, names_over_time, reading_at
from rpgt.studies.points import checked_values, kernel_error, measures_of
from rpgt.studies.precision import Gauge, Reading, difference, of_measure

_FORMULA_POINTS = 12
_DIGITS = (50, 100, 200, 400, 800, 1600)
_AGREEMENT = Decimal("1e-20")
_SOLVER_ERROR, _FORMULA_ERROR = 1e-12, 1e-9  # allowed, of a measure's size
_POWER_OF_TEN = re.compile(r"\s*[*x]\s*10\^?\(?([-+]\d+|(?<=[\^(])\d+)\)?$")
_TIME = "at time"  # the space keeps it apart from any name of the model's
_USUAL_HEADINGS = {"time": _TIME, "t": _TIME, "r(t)": "reliability", "a(t)": "availability"}
_BLANKS = ("", "-", "--", "n/a", "na", "nan", "none", "<na>")
_REMARKS = (*REMARKS, "source")  # in a model's table, "source" is a transition's start


class Finding(NamedTuple):
    """One figure: where it stands, what was printed, the right `value`, and whether they agree."""

    parameters: dict[str, float]
    measure: str
    printed: str
    value: float
    ok: bool


class Audit(Result):
    """All the `findings`, those that are `mismatches`, and whether everything is `ok`.

    For a formula there is one finding: its counter-example, if it has one.
    """

    def __init__(self, findings: list[Finding], note: str = "") -> None:
        self.findings = findings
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


@public
def audit(
    system: Diagram,
    table: Any,
    tolerance: float | None = None,
    *,
    fixed: Iterable[str] = (),
    encoding: str | None = None,
    time: float | None = None,
) -> Audit:
    """Hold a printed table, or a formula, against the model.

    Args:
        table: a CSV or xlsx file, a DataFrame or a mapping of columns, with a column for each
            parameter that varies and each measure. Or a formula, as `mtsf = 1/λ1 + 1/λ2`.
        tolerance: the absolute difference allowed; by default, half a unit of the last digit.
        fixed: a formula is tried at random values of every parameter except these, and those that
            are 0 and that it does not name.
        time: the figures are those of `transient` at this time; a table may have a column `time`
            instead. A formula may use it as `t`.

    >>> system = rpgt.example("roaming_repairman_late")
    >>> rpgt.audit(system, "mtsf = 1/λ1 + 1/λ2").ok
    True
    >>> rpgt.audit(system, {"λ1": [0.16], "mtsf": ["8.6617"]}).mismatches
    [Finding(parameters={'λ1': 0.16}, measure='mtsf', printed='8.6617', value=7.0833..., ok=False)]
    """
    model = model_of(system)
    if tolerance is not None and not tolerance >= 0:
        raise ModelError("the tolerance must not be negative")
    with holding_warnings() as held:
        if isinstance(table, str) and "=" in table and not os.path.isfile(table):
            result = _audit_formula(model, table, [*map(model.parameter, fixed)], tolerance, time)
        else:
            findings = [
                f
                for sheet in _sheets(model, table, encoding)
                for f in _findings(model, sheet, tolerance, time)
            ]
            if not findings:
                raise ModelError("the table has no figures to check")
            result = Audit(findings)
    warn_all(held)
    return result


def _measures(model: Model) -> list[str]:
    return list(dict.fromkeys([*measure_names(model), *names_over_time(model)]))


def _column(model: Model, heading: str) -> str | None:
    """The parameter or measure that a heading names, in any letter case if that is unambiguous."""
    known = [*model.parameters, *_measures(model)]
    name = meant_name("_".join(heading.split()), known)
    alike = [each for each in known if each.casefold() == name.casefold()]
    return (
        name
        if name in known
        else alike[0]
        if len(alike) == 1
        else _USUAL_HEADINGS.get(name.lower())
    )


def _sheets(model: Model, table: Any, encoding: str | None) -> list[Sheet]:
    """Each table of figures in a file, or the one in a DataFrame or mapping."""
    if not isinstance(table, str | Path):
        return [_from_columns(table)]
    measures = _measures(model)

    def is_header(cells: list[str]) -> bool:
        return any(_column(model, cell) in measures for cell in cells)

    def is_full_header(cells: list[str]) -> bool:
        return is_header(cells) and sum(map(bool, cells)) > 1

    grids = list(read_grids(table, is_full_header, encoding).values())
    found = []
    for grid in [each for each in grids if any(is_header(cells) for _, cells in each)] or grids[:1]:
        # A title above the table may be the name of a measure too.
        test = is_full_header if any(is_full_header(cells) for _, cells in grid) else is_header
        found.append(find_sheet(grid, test, f"the name of a measure ({', '.join(measures)})"))
    return found


def _from_columns(table: Any) -> Sheet:
    """A DataFrame, a mapping of columns or a list of rows, as a sheet."""
    if any(getattr(getattr(table, "index", None), "names", ())):
        table = table.reset_index()
    try:
        if isinstance(table, list):
            table = {key: [row.get(key) for row in table] for each in table for key in each}
        header = [str(key) for key in table.keys()]  # noqa: SIM118 (a DataFrame too)
        columns = [np.atleast_1d(np.array(column, dtype=object)) for _, column in table.items()]
        rows = [
            (f"row {number}: ", [c.strip() if isinstance(c, str) else NumberCell(c) for c in row])
            for number, row in enumerate(zip(*columns, strict=True), start=1)
        ]
    except (AttributeError, TypeError, ValueError):
        raise ModelError(
            "a table is a file, a DataFrame, or a mapping of equally long columns"
        ) from None
    return Sheet(header, rows)


def _findings(
    model: Model, sheet: Sheet, tolerance: float | None, time: float | None
) -> Iterator[Finding]:
    """Solve the model for each row, and judge each figure in it."""
    known = [*measure_names(model), *model.parameters]
    columns = {
        i: _column(model, h) or ""
        for i, h in enumerate(sheet.header)
        if _column(model, h) or h.lower() not in _REMARKS
    }
    problems = [
        unknown("column", sheet.header[i], known) for i, name in columns.items() if not name
    ]
    if not problems and len(set(columns.values())) < len(columns):
        problems.append("two columns have the same heading")
    if problems:
        raise ModelError(*problems)
    cells = iter(
        with_decimal_points([(place, row[i]) for place, row in sheet.rows for i in columns])
    )
    rows = []
    for place, written in sheet.rows:
        row = {name: plain_signs(next(cells)) for name in columns.values()}
        given = {name: row.pop(name) for name in list(row) if name in (*model.parameters, _TIME)}
        for index, name in columns.items():
            if name in row:  # a figure is what a reader sees of it
                row[name] = getattr(written[index], "shown", None) or row[name]
        if printed := {name: cell for name, cell in row.items() if cell.lower() not in _BLANKS}:
            with _at(place):
                point = {name: _constant(name, cell) for name, cell in given.items()}
            rows.append((place, point, point.pop(_TIME, time), printed))
    truth = _Truth(model, [(point, at) for _, point, at, _ in rows])
    for place, point, at, printed in rows:
        shown = {name: float(value) for name, value in point.items()}
        shown |= (
            {} if at is None else {"time_" if "time" in model.parameters else "time": float(at)}
        )
        with _at(place):
            for (name, cell), (value, doubt) in zip(
                printed.items(), truth(list(printed), point, at, _SOLVER_ERROR), strict=True
            ):
                yield Finding(
                    shown, name, cell, float(value), _bears_out(cell, value, doubt, tolerance)
                )


@contextmanager
def _at(place: str) -> Iterator[None]:
    try:
        yield
    except ModelError as error:
        raise ModelError(*(place + problem for problem in error.problems)) from None


class _Truth:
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
            raise ModelError(f"{lacking[0]} needs a time: give a column time, or time= (--at)")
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


def _constant(name: str, cell: str) -> Number:
    if cell.lower() in _BLANKS or parse(cell := without_percent(cell)).names - CONSTANTS:
        raise ModelError(f"{name} needs a number in every row, not {quoted(cell)}")
    return FLOATS.evaluate(parse(cell), {})


def _bears_out(printed: str, right: Decimal, doubt: float, tolerance: float | None) -> bool:
    """Whether a figure is within the tolerance, or half a unit of its last digit, of the truth."""
    if printed.lower() in ("inf", "infinite", "infinity", "∞"):
        return right == math.inf
    digits = _POWER_OF_TEN.sub(r"e\1", unicodedata.normalize("NFKC", printed).replace("−", "-"))
    digits = without_percent(digits)
    if re.fullmatch(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]{1,3})?", digits):
        figure = Decimal(digits)
        half_unit = float(f"5e{int(figure.as_tuple().exponent) - 1}")
    else:
        _constant("a measure", printed)
        figure, half_unit = _in_enough_digits(parse(printed), dict), 0.0
    allowed = half_unit if tolerance is None else tolerance
    slack = doubt + _SOLVER_ERROR * allowed
    return right.is_finite() and abs(difference(figure, right)) <= allowed + slack


def _in_enough_digits(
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


def _audit_formula(
    model: Model, text: str, fixed: list[str], tolerance: float | None, time: float | None
) -> Audit:
    """Try `measure = formula` at the model's own point and at others around it."""
    heading, _, written = text.partition("=")
    measure = _column(model, heading)
    formula = parse(with_products_parted(written, {*model.parameters, *GAMMA, *CONSTANTS, "t"}))
    if time is not None:
        clock = {name: parse(time) for name in ("t", "time") if name not in model.parameters}
        formula = substituted(formula, clock)
    formula = with_gamma_as_factor(formula, model.parameters)
    if measure is None or measure in (*model.parameters, _TIME):
        raise ModelError(unknown("measure", heading.strip(), measure_names(model)))
    if strange := sorted(formula.names - model.parameters.keys() - CONSTANTS):
        raise ModelError(*(unknown("parameter", name, model.parameters) for name in strange))
    own = Values(model).parameters
    varied = [
        n for n in model.independent_parameters if n not in fixed and (own[n] or n in formula.names)
    ]
    findings = [
        finding
        for point in _trial_points(model, {name: own[name] for name in varied})
        if (finding := _formula_at(model, measure, formula, point, tolerance, time))
    ]
    if not findings:
        raise ModelError(f"{quoted(formula.text)} has no value at any point that was tried")
    if wrong := [finding for finding in findings if not finding.ok]:
        return Audit(wrong[:1], f"The formula is not the {measure}: this is a counter-example.")
    return Audit(
        findings[:1], f"The formula equals the {measure} at all {len(findings)} points tried."
    )


def _trial_points(model: Model, own: Mapping[str, Number]) -> Iterator[dict[str, Number]]:
    """The model's own point, then seeded ones around it, each parameter moved where it may be."""
    random = np.random.default_rng(0)
    yield dict(own)
    for _ in range(_FORMULA_POINTS):
        point = dict(own)
        for name, value in own.items():
            for _ in range(4):
                moved = Fraction(value or Fraction(1, 4)) * Fraction(
                    int(random.integers(20, 300)), 100
                )
                try:
                    checked_values(model, point | {name: moved})
                except ModelError:
                    continue
                point[name] = moved
                break
        yield point


def _formula_at(
    model: Model,
    measure: str,
    formula: Expression,
    point: dict[str, Number],
    tolerance: float | None,
    time: float | None,
) -> Finding | None:
    """Exactly if both sides are rational, else to 1e-9. None where either has no value."""
    point = {name: Fraction(value) for name, value in point.items()}
    try:
        if time is not None or measure not in measure_names(model):
            raise ModelError("over time there is no exact value")
        values = Values(model, RATIONALS, point)
        claimed, right = values(formula), measures_of(values)[measure]
        holds = right != math.inf and abs(claimed - right) <= (tolerance or 0)
    except ModelError:
        try:
            right, doubt = _Truth(model, [(point, time)])([measure], point, time, _FORMULA_ERROR)[0]
        except ModelError:
            if any(value != Values(model).parameters[name] for name, value in point.items()):
                return None  # one of our own trial points is an odd one
            raise
        try:
            claimed = _in_enough_digits(formula, lambda: Values(model, DECIMALS, point).parameters)
        except ModelError:
            return None
        allowed = (
            (tolerance or 0)
            + doubt
            + (0 if time is None else _FORMULA_ERROR * float(min(abs(right), abs(1 - right))))
        )
        holds = right.is_finite() and abs(difference(claimed, right)) <= allowed
    shown = {name: float(value) for name, value in point.items()}
    return Finding(shown, measure, f"{float(claimed):.12g}", float(right), holds)
