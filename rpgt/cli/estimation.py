"""The commands that start from records, or from vague parameters."""

import sys
from pathlib import Path
from typing import Annotated, Any

import typer

import rpgt
from rpgt.cli import arguments, record_options
from rpgt.cli.arguments import Json, Measures, PlotFile
from rpgt.cli.record_options import Fits, LogFile, fitted_inputs, with_record_options
from rpgt.cli.studies import save_plot
from rpgt.cli.wrappers import command, model_command, symbolic_command
from rpgt.core.boundary import public
from rpgt.core.errors import ModelError
from rpgt.display.json_text import to_json
from rpgt.display.text import to_text
from rpgt.model.system import System

Confidence = Annotated[float, typer.Option(help="Of the intervals.")]


def _give(result: Any, intervals: Any, json: bool) -> None:
    if json and result.reading:
        print(to_text([], result.reading), file=sys.stderr)
    print(to_json({name: each._asdict() for name, each in intervals.items()}) if json else result)


@command
def fit(
    file: Annotated[Path, typer.Argument(help="A table of times: .csv, .xlsx or .json.")],
    law: Annotated[str | None, typer.Option(help="As weibull. By default the best by AIC.")] = None,
    column: Annotated[str | None, typer.Option(help="The heading of the times.")] = None,
    columns: record_options.Columns = None,
    time_unit: record_options.TimeUnit = None,
    day_first: record_options.DayFirst = None,
    year_first: record_options.YearFirst = False,
    confidence: Confidence = 0.95,
    encoding: Annotated[str | None, typer.Option(help="If it is not Unicode: cp1253.")] = None,
    json: Json = False,
    plot: PlotFile = None,
) -> None:
    """Fit a law to lives or repair times."""
    from rpgt.estimation.fitting import fit_of_lives
    from rpgt.formats.records.dates import Calendar
    from rpgt.formats.records.lives import read_lives

    calendar, named = Calendar(time_unit, day_first, year_first), record_options.roles(columns)
    # Unlike --columns, --column speaks of the times alone, and leaves the doubts about the rest.
    lives = public(read_lives)(file, {"time": column}, named, calendar, encoding)
    result = public(fit_of_lives)(lives, law, confidence)
    save_plot(plot, result.plot)
    _give(result, result.parameters, json)


@symbolic_command
@with_record_options
def calibrate(
    system: System,
    log: Annotated[Path, typer.Argument(help="A table of changes, outages or inspections.")],
    records: dict[str, Any],
    confidence: Confidence = 0.95,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="FILE", help="Save the fitted model.")
    ] = None,
    json: Json = False,
    plot: PlotFile = None,
) -> None:
    """Fit the parameters to a log."""
    result = rpgt.calibrate(system, log, confidence=confidence, **records)
    if output is not None:
        rpgt.save(result.system, output)
    save_plot(plot, result.plot)
    _give(result, result.parameters, json)


@symbolic_command
@with_record_options
def uncertainty(
    system: System,
    records: dict[str, Any],
    fits: Fits = None,
    spreads: Annotated[
        list[str] | None,
        typer.Option(
            "--spread", metavar="NAME=LAW", help='A parameter\'s own law: λ="uniform(0.1, 0.2)".'
        ),
    ] = None,
    log: LogFile = None,
    method: Annotated[str, typer.Option(help="bootstrap, bayes or delta.")] = "bootstrap",
    draws: Annotated[int, typer.Option(help="How many.")] = 4000,
    confidence: Confidence = 0.95,
    seed: Annotated[int | None, typer.Option(help="Repeats a run.")] = None,
    at: arguments.At = None,
    measure: Annotated[
        str, typer.Option("--measure", "-m", help="The one to plot.")
    ] = "availability",
    json: Json = False,
    plot: PlotFile = None,
) -> None:
    """Give every measure with an interval, from records."""
    if not (fits or spreads or log) or (log and spreads):
        raise ModelError("say what is uncertain: --log FILE, or any of --fit and --spread")
    inputs = fitted_inputs(system, fits, log, records)
    if spreads:
        inputs |= arguments.assignments(spreads, "--spread")
    result = rpgt.uncertainty(
        system, inputs, method, draws=draws, confidence=confidence, seed=seed, time=at
    )
    save_plot(plot, result.plot, measure)
    _give(result, result, json)


@model_command
def fuzzy(
    system: System,
    numbers: Annotated[
        list[str], typer.Argument(metavar="NAME=A,B,C[,D]...", help="A triangle or a trapezoid.")
    ],
    levels: Annotated[str, typer.Option(metavar="VALUES", help="The α-levels.")] = "0:1:11",
    measures: Measures = None,
    plot: PlotFile = None,
) -> None:
    """Give the α-cuts of the measures under fuzzy parameters."""
    shapes = {
        name: arguments.values(text)
        for name, text in arguments.assignments(numbers, "a fuzzy number").items()
    }
    usual = [name for name in ("availability", "mtsf", "profit") if name in system.measures]
    result = rpgt.fuzzy(
        system, shapes, arguments.values(levels), measures=arguments.names(measures) or usual
    )
    save_plot(plot, result.plot, next(iter(result)))
    print(result)
