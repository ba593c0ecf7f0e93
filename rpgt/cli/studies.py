"""The commands that vary the parameters or the time, and the audit."""

from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

import rpgt
from rpgt.cli import arguments
from rpgt.cli.arguments import At, Csv, Exact, Json, Measures, PlotFile, Range, TableFile, Times
from rpgt.cli.wrappers import model_command
from rpgt.core.errors import ModelError
from rpgt.core.results import Table
from rpgt.display.json_text import to_json
from rpgt.display.text import to_text
from rpgt.model.system import System

Measure = Annotated[str, typer.Option("--measure", "-m", help="The measure in question.")]


def save_plot(path: Path | None, paint: Callable[..., object], *chosen: object) -> None:
    if path is not None:
        from rpgt.display.figures.plots import Plot

        Plot(paint, *chosen).save(path)


def _give(curves: Any, csv: bool, output: Path | None) -> None:
    if output is not None:
        curves.save(output)
    else:
        print(curves.to_csv().rstrip("\n") if csv else to_text(curves.tables(most=None)))


@model_command
def sweep(
    system: System,
    ranges: Annotated[
        list[str],
        typer.Argument(metavar="NAME=VALUES...", help="As α=0.8,0.9 or λ=LOW:HIGH:COUNT[:log]."),
    ],
    measures: Measures = None,
    grid: Annotated[
        bool, typer.Option("--grid/--zip", help="All combinations, or point by point.")
    ] = True,
    times: Times = None,
    csv: Csv = False,
    output: TableFile = None,
    plot: PlotFile = None,
) -> None:
    """Give the measures over ranges of parameters."""
    values = {
        name: arguments.values(text)
        for name, text in arguments.assignments(ranges, "a range").items()
    }
    chosen = arguments.names(measures)
    result = rpgt.sweep(
        system,
        values,
        grid,
        measures=chosen,
        times=None if times is None else arguments.values(times),
    )
    save_plot(plot, result.plot, chosen and chosen[0])
    _give(result, csv, output)


@model_command
def transient(
    system: System,
    times: Annotated[str, typer.Argument(help="As 1,5,10 or LOW:HIGH:COUNT[:log].")],
    measures: Measures = None,
    states: Annotated[
        bool, typer.Option("--states", help="Give each state's probability instead.")
    ] = False,
    csv: Csv = False,
    output: TableFile = None,
    plot: PlotFile = None,
) -> None:
    """Give the measures at given times, and totals up to them."""
    result, chosen = rpgt.transient(system, arguments.values(times)), arguments.names(measures)
    result = result.of_states() if states else result
    save_plot(plot, result.plot, chosen)
    _give(result.only(chosen) if chosen else result, csv, output)


@model_command
def time_to_failure(
    system: System,
    quantiles: Annotated[
        str | None, typer.Option("--quantile", metavar="VALUES", help="These, as 0.05,0.5.")
    ] = None,
    exact: Exact = False,
    json: Json = False,
    plot: PlotFile = None,
) -> None:
    """Give the moments and quantiles of the time to the first failure."""
    life = rpgt.time_to_failure(system, exact)
    if quantiles is not None:
        wanted = arguments.values(quantiles)
        life.shown_quantiles = dict(
            zip(wanted.tolist(), life.quantile(wanted).tolist(), strict=True)
        )
    save_plot(plot, life.plot)
    moments = {key: getattr(life, key) for key in ("mean", "variance", "std")}
    if json:
        moments |= {"quantiles": life.shown_quantiles, "causes": life.causes, "totals": life.totals}
    print(to_json(moments) if json else life)


@model_command
def sensitivity(
    system: System,
    measures: Measures = None,
    at: At = None,
    json: Json = False,
    plot: PlotFile = None,
) -> None:
    """Rank the parameters by their effect on each measure."""
    chosen = arguments.names(measures)
    result = rpgt.sensitivity(system, chosen, time=at)
    save_plot(plot, result.plot, chosen and chosen[0])
    plain = {
        m: {name: effect._asdict() for name, effect in each.items()} for m, each in result.items()
    }
    print(to_json(plain) if json else result)


@model_command
def break_even(
    system: System,
    span: Range,
    measure: Measure = "profit",
    level: Annotated[float, typer.Option(help="The level that the measure crosses.")] = 0.0,
    json: Json = False,
) -> None:
    """Find every value of a parameter at which the profit is 0."""
    from rpgt.studies.crossings import level_crossings

    ((name, bounds),) = arguments.bounds([span]).items()
    roots, stretches = level_crossings(system, name, bounds, measure, level)
    rows = [(low, high, ("equal", "above", "below")[sign]) for low, high, sign in stretches]
    found = ", ".join(f"{root:.10g}" for root in roots)
    title = f"{measure} is {level:g} " + (
        f"at {name} = {found}" if roots else "nowhere in this range"
    )
    print(
        to_json(roots) if json else to_text([Table(title, (f"{name} from", "to", measure), rows)])
    )


@model_command
def compare(
    system: System,
    load: Callable[[Path], System],
    other: Annotated[Path, typer.Argument(help="The second model. The options below change both.")],
    span: Range,
    measure: Measure = "profit",
    minimize: Annotated[
        bool | None, typer.Option("--minimize/--maximize", help="Whether less is better.")
    ] = None,
    plot: PlotFile = None,
) -> None:
    """Say which of two systems wins where."""
    ((name, bounds),) = arguments.bounds([span]).items()
    result = rpgt.compare(system, load(other), name, bounds, measure, minimize)
    save_plot(plot, result.plot)
    print(result)


@model_command
def audit(
    system: System,
    table: Annotated[str | None, typer.Argument(help="A .csv or .xlsx file.")] = None,
    formula: Annotated[
        str | None, typer.Option(help='Instead of a table: "mtsf = 1/λ1 + 1/λ2".')
    ] = None,
    tolerance: Annotated[
        float | None, typer.Option(help="The absolute difference allowed.")
    ] = None,
    fixed: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Do not vary it for a formula.")
    ] = None,
    at: At = None,
    table_encoding: Annotated[
        str | None, typer.Option(help="Of a table that is not Unicode.")
    ] = None,
) -> None:
    """Check a printed table or formula; exit 1 on a mismatch."""
    if (table is None) == (formula is None) or "=" not in (formula or "="):
        raise ModelError('give either a table or --formula "measure = formula"')
    result = rpgt.audit(
        system,
        table or formula,
        tolerance,
        fixed=arguments.names(fixed) or (),
        encoding=table_encoding,
        time=at,
    )
    print(result)
    raise typer.Exit(0 if result.ok else 1)
