"""The commands that seek the best policy, and the best parameters."""

from pathlib import Path
from typing import Annotated

import typer

import rpgt
from rpgt.cli import arguments
from rpgt.cli.arguments import Json, PlotFile
from rpgt.cli.studies import Measure, save_plot
from rpgt.cli.wrappers import model_command
from rpgt.display.json_text import to_json
from rpgt.model.system import System

Minimize = Annotated[bool, typer.Option("--minimize", help="Seek the least instead of the most.")]


@model_command
def best_policy(
    system: System,
    measure: Measure = "profit",
    minimize: Minimize = False,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="FILE", help="Save the model under it.")
    ] = None,
    drawing: Annotated[
        Path | None, typer.Option("--draw", metavar="FILE", help="Draw it, as .svg, .pdf or .png.")
    ] = None,
    json: Json = False,
    plot: PlotFile = None,
) -> None:
    """Find the best option in each state that has a choice."""
    best = rpgt.best_policy(system, measure, minimize)
    if output is not None:
        rpgt.save(best.system, output)
    if drawing is not None:
        rpgt.draw(best, drawing)
    save_plot(plot, best.plot)
    keys = ("policy", "value", "losses", "losses_each_time", "ties")
    print(to_json({key: getattr(best, key) for key in keys}) if json else best)


@model_command
def optimize(
    system: System,
    ranges: Annotated[
        list[str],
        typer.Argument(metavar="NAME=RANGE...", help="Bounds as T=100:5000, or values as n=1,2,3."),
    ],
    measure: Measure = "profit",
    minimize: Minimize = False,
    constraints: Annotated[
        list[str] | None, typer.Option("--constraint", help='As "availability >= 0.99".')
    ] = None,
    seed: Annotated[int, typer.Option(help="Of the search.")] = 0,
    json: Json = False,
    plot: PlotFile = None,
) -> None:
    """Find the best parameters among values, within bounds and under constraints."""
    bounds = {
        name: arguments.bounds([f"{name}={text}"])[name]
        if text.count(":") == 1
        else set(arguments.values(text).tolist())
        for name, text in arguments.assignments(ranges, "a range").items()
    }
    best = rpgt.optimize(
        system, measure, bounds, minimize, constraints=constraints or (), seed=seed
    )
    save_plot(plot, best.plot)
    found = {key: getattr(best, key) for key in ("parameters", "value", "measures", "proven")}
    others = [{"parameters": each.parameters, "value": each.value} for each in best.runners_up]
    print(to_json(found | {"runners_up": others}) if json else best)
