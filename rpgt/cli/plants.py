"""The commands that are for plants alone."""

from typing import Annotated

import typer

import rpgt
from rpgt.cli.arguments import At, Json, PlotFile
from rpgt.cli.studies import save_plot
from rpgt.cli.wrappers import model_command, symbolic_command
from rpgt.display.json_text import to_json
from rpgt.model.system import System


@model_command
def importance(
    system: System,
    at: At = None,
    measure: Annotated[
        str, typer.Option("--measure", "-m", help="The importance to plot.")
    ] = "criticality",
    json: Json = False,
    plot: PlotFile = None,
) -> None:
    """Rank a plant's units by how much they matter to its being down."""
    result = rpgt.importance(system, at)
    save_plot(plot, result.plot, measure)
    print(to_json({unit: each._asdict() for unit, each in result.items()}) if json else result)


@symbolic_command
def cut_sets(
    system: System,
    order: Annotated[int | None, typer.Option(help="Only sets of up to so many units.")] = None,
    json: Json = False,
    plot: PlotFile = None,
) -> None:
    """List the minimal sets of units that bring a plant down."""
    result = rpgt.cut_sets(system, order)
    save_plot(plot, result.plot)
    print(to_json([sorted(each) for each in result]) if json else result)
