"""`audit`: which of someone's figures the model bears out. A formula goes to `formula_audit`."""

import math
import os
import re
import unicodedata
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from decimal import Decimal
from pathlib import Path
from typing import Any

import numpy as np

from rpgt.core.boundary import public
from rpgt.core.errors import ModelError, holding_warnings, quoted, unknown, warn, warn_all
from rpgt.formats.tables.cells import NumberCell, with_decimal_points, without_percent
from rpgt.formats.tables.grids import REMARKS, Sheet, find_sheet, read_grids
from rpgt.formats.tables.leftovers import leave_out_around, leave_out_sheet
from rpgt.model.definition import Model
from rpgt.model.measures import measure_names
from rpgt.model.reading import Reading, counted, named
from rpgt.model.system import Diagram, as_system, model_of, outline_of
from rpgt.numerics.arithmetic import FLOATS, Number
from rpgt.numerics.expression import (
    CONSTANTS,
    parse,
    plain_signs,
)
from rpgt.parts.studied import studied_model
from rpgt.studies.findings import (
    TIME,
    Audit,
    Finding,
    Truth,
    audited_measures,
    column_of,
    in_enough_digits,
)
from rpgt.studies.formula_audit import audit_formula
from rpgt.studies.precision import difference

_SOLVER_ERROR = 1e-12  # allowed, of a measure's size
_POWER_OF_TEN = re.compile(r"\s*[*x]\s*10\^?\(?([-+]\d+|(?<=[\^(])\d+)\)?$")
_BLANKS = ("", "-", "--", "n/a", "na", "nan", "none", "<na>")
_REMARKS = (*REMARKS, "source")  # in a model's table, "source" is a transition's start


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
    system = as_system(system)
    if tolerance is not None and not tolerance >= 0:
        raise ModelError("the tolerance must not be negative")
    with holding_warnings() as held:
        if isinstance(table, str) and "=" in table and not os.path.isfile(table):
            model = model_of(system)
            result = audit_formula(model, table, [*map(model.parameter, fixed)], tolerance, time)
        else:
            reading, outline = Reading(), outline_of(system)
            sheets = _sheets(outline, table, encoding, reading)
            names = [column_of(outline, each) or "" for sheet in sheets for each in sheet.header]
            model = studied_model(system, names, names)
            findings = [
                finding
                for sheet in sheets
                for finding in _findings(model, sheet, tolerance, time, reading)
            ]
            if not findings:
                raise ModelError("the table has no figures to check")
            source = Path(table).name if isinstance(table, str | Path) else "the table"
            rows = counted(sum(len(sheet.rows) for sheet in sheets), "row")
            result = Audit(findings, reading=reading.text(source, rows))
    warn_all(held)
    return result


def _sheets(model: Model, table: Any, encoding: str | None, reading: Reading) -> list[Sheet]:
    """Each table of figures in a file, or the one in a DataFrame or mapping."""
    if not isinstance(table, str | Path):
        return [_from_columns(table, reading)]
    measures = audited_measures(model)

    def is_header(cells: list[str]) -> bool:
        return any(column_of(model, cell) in measures for cell in cells)

    def is_full_header(cells: list[str]) -> bool:
        return is_header(cells) and sum(map(bool, cells)) > 1

    grids = read_grids(table, is_full_header, encoding)
    wanted = [name for name, grid in grids.items() if any(is_header(cells) for _, cells in grid)]
    found = []
    for name, grid in grids.items():
        if name not in (wanted or list(grids)[:1]):
            leave_out_sheet(name, grid, reading)
            continue
        # A title above the table may be the name of a measure too.
        test = is_full_header if any(is_full_header(cells) for _, cells in grid) else is_header
        found.append(find_sheet(grid, test, f"the name of a measure ({', '.join(measures)})"))
        leave_out_around(grid, found[-1], reading)
    return found


def _from_columns(table: Any, reading: Reading) -> Sheet:
    """A DataFrame, a mapping of columns or a list of rows, as a sheet."""
    if any(getattr(getattr(table, "index", None), "names", ())):
        table = table.reset_index()
    elif hasattr(table, "columns") and list(table.index) != list(range(len(table))):
        reading.leave_out("the index, which has no name")
        if any(isinstance(label, float) for label in table.index):
            warn("the index is not used. If it holds a parameter, give it that name.")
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
    model: Model, sheet: Sheet, tolerance: float | None, time: float | None, reading: Reading
) -> Iterator[Finding]:
    """Solve the model for each row, and judge each figure in it."""
    known = [*measure_names(model), *model.parameters]
    columns = {
        i: column_of(model, h) or ""
        for i, h in enumerate(sheet.header)
        if column_of(model, h) or h.lower() not in _REMARKS
    }
    problems = [
        unknown("column", sheet.header[i], known) for i, name in columns.items() if not name
    ]
    if not problems and len(set(columns.values())) < len(columns):
        problems.append("two columns have the same heading")
    if problems:
        raise ModelError(*problems)
    _account_for(model, sheet, columns, reading)
    cells = iter(
        with_decimal_points([(place, row[i]) for place, row in sheet.rows for i in columns])
    )
    rows = []
    for place, written in sheet.rows:
        row = {name: plain_signs(next(cells)) for name in columns.values()}
        given = {name: row.pop(name) for name in list(row) if name in (*model.parameters, TIME)}
        for index, name in columns.items():
            if name in row:  # a figure is what a reader sees of it
                row[name] = getattr(written[index], "shown", None) or row[name]
        if printed := {name: cell for name, cell in row.items() if cell.lower() not in _BLANKS}:
            with _at(place):
                point = {name: _constant(name, cell) for name, cell in given.items()}
            rows.append((place, point, point.pop(TIME, time), printed))
        else:
            reading.leave_out(f"{place.rstrip(': ')}, which has no figures")
    truth = Truth(model, [(point, at) for _, point, at, _ in rows])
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


def _account_for(model: Model, sheet: Sheet, columns: dict[int, str], reading: Reading) -> None:
    inputs = [i for i, name in columns.items() if name in (*model.parameters, TIME)]
    figures = named(sheet.header[i] for i in columns if i not in inputs)
    at = f" at each {named(sheet.header[i] for i in inputs)}" if inputs else ""
    reading.say(f"figures of {figures}{at}")
    reading.leave_out(*(named([each]) for i, each in enumerate(sheet.header) if i not in columns))


@contextmanager
def _at(place: str) -> Iterator[None]:
    try:
        yield
    except ModelError as error:
        raise ModelError(*(place + problem for problem in error.problems)) from None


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
        figure, half_unit = in_enough_digits(parse(printed), dict), 0.0
    allowed = half_unit if tolerance is None else tolerance
    slack = doubt + _SOLVER_ERROR * allowed
    return right.is_finite() and abs(difference(figure, right)) <= allowed + slack
