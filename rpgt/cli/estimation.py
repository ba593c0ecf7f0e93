"""The commands that start from records, or from vague parameters."""

from pathlib import Path
from typing import Annotated, Any

import typer

import rpgt
from rpgt.cli import arguments
from rpgt.cli.arguments import Json, Measures, PlotFile
from rpgt.cli.studies import save_plot
from rpgt.cli.wrappers import command, model_command, symbolic_command
from rpgt.core.errors import ModelError
from rpgt.display.json_text import to_json
from rpgt.model.system import System

Confidence = Annotated[float, typer.Option(help="Of the intervals.")]
TimeUnit = Annotated[
    str | None, typer.Option(help="The model's unit, if the log has dates: hours.")
]
DayFirst = Annotated[
    bool | None, typer.Option("--day-first/--month-first", help="How 03/04/2025 is read.")
]
LogFile = Annotated[
    Path | None, typer.Option("--log", metavar="FILE", help="Calibrate to this log.")
]
Fits = Annotated[
    list[str] | None,
    typer.Option("--fit", metavar="NAME=FILE[:LAW]", help="Fit a clock or a rate to these times."),
]


def _give(result: Any, intervals: Any, json: bool) -> None:
    print(to_json({name: each._asdict() for name, each in intervals.items()}) if json else result)


@command
def fit(
    file: Annotated[
        Path, typer.Argument(help="A table of times; perhaps also censored and entry.")
    ],
    law: Annotated[str | None, typer.Option(help="As weibull. By default the best by AIC.")] = None,
    column: Annotated[str | None, typer.Option(help="The heading of the times.")] = None,
    confidence: Confidence = 0.95,
    encoding: Annotated[str | None, typer.Option(help="If it is not Unicode: cp1253.")] = None,
    json: Json = False,
    plot: PlotFile = None,
) -> None:
    """Fit a law to lives or repair times."""
    from rpgt.formats.tables.records import read_times

    times, censored, entry = read_times(file, column, encoding)
    result = rpgt.fit(times, law, censored, entry, confidence=confidence)
    save_plot(plot, result.plot)
    _give(result, result.parameters, json)


@symbolic_command
def calibrate(
    system: System,
    log: Annotated[Path, typer.Argument(help="A table with time and state, and perhaps unit.")],
    time_unit: TimeUnit = None,
    day_first: DayFirst = None,
    confidence: Confidence = 0.95,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="FILE", help="Save the fitted model.")
    ] = None,
    json: Json = False,
    plot: PlotFile = None,
) -> None:
    """Fit the parameters to a log of changes of state."""
    result = rpgt.calibrate(
        system, log, time_unit=time_unit, day_first=day_first, confidence=confidence
    )
    if output is not None:
        rpgt.save(result.system, output)
    save_plot(plot, result.plot)
    _give(result, result.parameters, json)


def fitted_inputs(system: System, fits: list[str] | None, log: Path | None, **options: Any) -> Any:
    """The calibration of `--log`, or the fits of `--fit`."""
    if log is not None and fits:
        raise ModelError("give either --log or --fit")
    if log is not None:
        return rpgt.calibrate(system, log, **options)
    inputs = {}
    for name, text in arguments.assignments(fits, "--fit").items():
        file, _, law = text.rpartition(":")
        if not file or Path(text).exists():
            file, law = text, "" if name in system.clocks else "exponential"
        inputs[name] = rpgt.fit(file, law or None)
    return inputs


@model_command
def uncertainty(
    system: System,
    fits: Fits = None,
    spreads: Annotated[
        list[str] | None,
        typer.Option(
            "--spread", metavar="NAME=LAW", help='A parameter\'s own law: λ="uniform(0.1, 0.2)".'
        ),
    ] = None,
    log: LogFile = None,
    time_unit: TimeUnit = None,
    day_first: DayFirst = None,
    method: Annotated[str, typer.Option(help="bootstrap, bayes or delta.")] = "bootstrap",
    draws: Annotated[int, typer.Option(help="How many.")] = 4000,
    confidence: Confidence = 0.95,
    seed: Annotated[int | None, typer.Option(help="Repeats a run.")] = None,
    measure: Annotated[
        str, typer.Option("--measure", "-m", help="The one to plot.")
    ] = "availability",
    json: Json = False,
    plot: PlotFile = None,
) -> None:
    """Give every measure with an interval, from records."""
    if not (fits or spreads or log) or (log and spreads):
        raise ModelError("say what is uncertain: --log FILE, or any of --fit and --spread")
    inputs = fitted_inputs(system, fits, log, time_unit=time_unit, day_first=day_first)
    if spreads:
        inputs |= arguments.assignments(spreads, "--spread")
    result = rpgt.uncertainty(system, inputs, method, draws=draws, confidence=confidence, seed=seed)
    save_plot(plot, result.plot, measure)
    for name, each in inputs.items() if fits and not json else ():
        if not isinstance(each, str):  # a fit
            each = each.law_in({own: f"{x.value:.6g}" for own, x in each.parameters.items()})
        print(f"{name}: {each}")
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
