"""The options by which `fit`, `calibrate`, `uncertainty` and `report` read records."""

import functools
import inspect
import re
from pathlib import Path
from typing import Annotated, Any

import typer

import rpgt
from rpgt.cli import arguments
from rpgt.cli.wrappers import Command
from rpgt.core.errors import ModelError, listing, quoted
from rpgt.model.system import System, outline_of

Columns = Annotated[
    list[str] | None,
    typer.Option(
        metavar="ROLE=HEADING,...",
        help="Which column is which: time, event, censored, entry, count, lower, upper, unit, "
        "state, start, end.",
    ),
]
TimeUnit = Annotated[
    str | None, typer.Option(help="The model's unit, if the records have dates or units: hours.")
]
DayFirst = Annotated[
    bool | None, typer.Option("--day-first/--month-first", help="How 03/04/2025 is read.")
]
YearFirst = Annotated[bool, typer.Option("--year-first", help="25-01-06 is in 2025.")]
LogFile = Annotated[
    Path | None, typer.Option("--log", metavar="FILE", help="Calibrate to this log.")
]
Fits = Annotated[
    list[str] | None,
    typer.Option("--fit", metavar="NAME=FILE[:LAW]", help="Fit a clock or a rate to these times."),
]

_OF_LOGS = ("watch", "fleet", "observed", "exact")


def roles(texts: list[str] | None) -> dict[str, str]:
    """From `time=hours,event=status`. A heading may have commas, or be empty for no column."""
    found: dict[str, str] = {}
    for text in texts or ():
        for pair in re.split(r",(?=\s*[\w.]+\s*=)", text):
            role, equals, heading = (part.strip() for part in pair.partition("="))
            whose, point, role = role.rpartition(".")
            if not equals or (role := whose + point + role.lower()) in found:
                raise ModelError(
                    f"--columns takes ROLE=HEADING, each role once, not {quoted(pair)}"
                )
            found[role] = heading
    return found


def _watch(text: str) -> list[str]:
    """The two ends. A colon parts them only if they are plain numbers."""
    for mark in (r"\s+to\s+", r"\.\.", ";", ",", ":"):
        if len(ends := re.split(mark, text)) == 2:
            return ends
    raise ModelError(f"--watch takes START,END, not {quoted(text)}")


def _records(
    columns: Columns = None,
    time_unit: TimeUnit = None,
    day_first: DayFirst = None,
    year_first: YearFirst = False,
    watch: Annotated[
        str | None, typer.Option(metavar="START,END", help="The time that the log covers.")
    ] = None,
    fleet: Annotated[
        int | None, typer.Option(help="How many machines, with those that never failed.")
    ] = None,
    observed: Annotated[
        str | None, typer.Option(help="What the rows are: changes, outages or inspections.")
    ] = None,
    exact: Annotated[
        list[str] | None,
        typer.Option(metavar="STATES", help="Among inspections, the states whose entry is timed."),
    ] = None,
    table_encoding: Annotated[
        str | None, typer.Option(help="Of records that are not Unicode: cp1253.")
    ] = None,
) -> dict[str, Any]:
    """The options as the arguments of `calibrate`."""
    # A comma within brackets belongs to a state's name.
    timed = [each.strip() for text in exact or () for each in re.split(r",(?![^(]*\))", text)]
    return {
        "columns": roles(columns),
        "time_unit": time_unit,
        "day_first": day_first,
        "year_first": year_first,
        "watch": watch and _watch(watch),
        "fleet": fleet,
        "observed": observed,
        "exact": timed or None,
        "encoding": table_encoding,
    }


def with_record_options(function: Command) -> Command:
    """A command whose argument `records` comes from the options above."""
    shared = inspect.signature(_records).parameters
    own = inspect.signature(function).parameters

    @functools.wraps(function)
    def reading(system: System, **given: Any) -> None:
        records = _records(**{name: given.pop(name) for name in shared})
        function(system, records=records, **given)

    parameters = [*(each for name, each in own.items() if name != "records"), *shared.values()]
    reading.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    return reading


def fitted_inputs(
    system: System, fits: list[str] | None, log: Path | None, records: dict[str, Any]
) -> Any:
    """The calibration of `--log`, or the fits of `--fit`."""
    from rpgt.estimation.inputs import fit_for  # loads SciPy

    if log is not None and fits:
        raise ModelError("give either --log or --fit")
    if log is not None:
        return rpgt.calibrate(system, log, **records)
    if stray := [f"--{name}" for name in _OF_LOGS if records[name] is not None]:
        raise ModelError(f"{listing(stray)} needs --log")
    inputs, options = (
        {},
        {name: each for name, each in records.items() if name not in (*_OF_LOGS, "columns")},
    )
    named, model = arguments.assignments(fits, "--fit"), outline_of(system, in_symbols=True)
    for name, text in named.items():
        file, _, law = text.rpartition(":")
        if not file or Path(text).exists():
            file, law = text, ""
        columns = {
            role.removeprefix(f"{name}."): heading
            for role, heading in records["columns"].items()
            if role.partition(".")[0] not in named.keys() - {name}
        }
        try:
            inputs[name] = fit_for(model, name, file, law, columns=columns, **options)
        except ModelError as error:
            hint = f" To name the columns of one file: --columns {name}.time=HEADING"
            is_shared = len(named) > 1 and "unknown column" in str(error)
            raise ModelError(f"--fit {name}: {error}{hint if is_shared else ''}") from None
    return inputs
