"""The list of commands, in the order that the help shows them."""

from collections.abc import Sequence
from typing import Annotated

import typer

import rpgt
from rpgt.cli import decisions, derivations, estimation, plants, solving, studies, workbench

COMMANDS = {
    function.__name__.rstrip("_").replace("_", "-"): function
    for function in (
        workbench.open_,
        solving.example,
        solving.solve,
        solving.kernel,
        solving.circuits,
        solving.check,
        solving.simulate,
        studies.sweep,
        studies.transient,
        studies.time_to_failure,
        studies.sensitivity,
        plants.importance,
        plants.cut_sets,
        studies.break_even,
        decisions.optimize,
        decisions.best_policy,
        studies.compare,
        studies.audit,
        estimation.fit,
        estimation.calibrate,
        estimation.uncertainty,
        estimation.fuzzy,
        derivations.formulas,
        derivations.derive,
        derivations.draw,
        derivations.report,
        solving.convert,
    )
}


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"rpgt {rpgt.__version__}")
        raise typer.Exit


def _introduction(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Reliability of repairable systems by the Regenerative Point Graphical Technique."""


def application(called: Sequence[str] = ()) -> typer.Typer:
    """Typer builds every command that it is given, so it is given only the one called, if any."""
    app = typer.Typer(
        add_completion=False,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
    )
    app.callback()(_introduction)
    for name in [name for name in called if name in COMMANDS] or COMMANDS:
        app.command(name)(COMMANDS[name])
    return app
