"""What all commands share: the options that load a model, and how errors and warnings end up."""

import functools
import inspect
import os
import re
import sys
import traceback
import warnings
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Annotated, Any

import typer

import rpgt
from rpgt.cli.arguments import assignments
from rpgt.core.boundary import as_model_error
from rpgt.core.errors import MissingExtraError, ModelError
from rpgt.core.hints import on_terminal
from rpgt.display.text import printable, to_text
from rpgt.formats.bare_diagrams import Options
from rpgt.formats.files import read_system
from rpgt.formats.state_names import meant_state, read_state

Command = Callable[..., None]


def _say(kind: str, message: object) -> None:
    print(f"{kind}: {printable(str(message))}", file=sys.stderr)


def command(function: Command) -> Command:
    """A subcommand whose errors are a message and exit status 2."""

    @functools.wraps(function)
    def guarded(**arguments: Any) -> None:
        """Run the command, saying each warning once and any error in one line."""
        said: set[str] = set()

        def show(message: Warning | str, *_: object, **__: object) -> None:
            if str(message) not in said:
                said.add(str(message))
                _say("warning", message)

        try:
            with warnings.catch_warnings(), on_terminal():
                warnings.showwarning = show
                function(**arguments)
            return
        except BrokenPipeError:
            raise typer.Exit(141) from None
        except (typer.Exit, typer.Abort, typer.BadParameter, Warning):
            raise
        except Exception as error:
            if os.environ.get("RPGT_TRACEBACK") == "1":
                traceback.print_exc()
            foreseen = isinstance(error, ModelError | MissingExtraError)
            _say("error", error if foreseen else as_model_error(error, function.__name__))
        raise typer.Exit(2)

    return guarded


def load_model(
    in_symbols: bool,
    file: Annotated[
        Path,
        typer.Argument(
            help="The model: .yaml, .json, .xlsx, .csv, .graphml, .gml, .dot, .tra or .drn."
        ),
    ],
    parameters: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="NAME=VALUE", help="Change a parameter: λ=0.02."),
    ] = None,
    clocks: Annotated[
        list[str] | None,
        typer.Option(
            "--clock", metavar="NAME=LAW", help='Change a law: g="weibull(shape=2, scale=1)".'
        ),
    ] = None,
    initial: Annotated[
        str | None, typer.Option(metavar="STATE", help="Start in this state.")
    ] = None,
    sojourn: Annotated[
        str | None, typer.Option(help="In discrete time: inclusive or exclusive.")
    ] = None,
    policy: Annotated[
        list[str] | None,
        typer.Option(metavar="STATE=OPTION,...", help="The option in each state with a choice."),
    ] = None,
    down: Annotated[
        list[str] | None,
        typer.Option(
            metavar="STATES",
            help="The down states if the file does not say, or their label in a .tra or .drn.",
        ),
    ] = None,
    time: Annotated[
        str | None, typer.Option(help="If the file does not say: continuous or discrete.")
    ] = None,
    encoding: Annotated[
        str | None, typer.Option(help="Of a text file that is not Unicode: cp1253.")
    ] = None,
) -> "rpgt.System":
    """Read a model file, and apply the options that every command shares."""
    values, laws = assignments(parameters, "--set"), assignments(clocks, "--clock")
    named = [each for each in down or () if each.strip(", ")]
    start = read_state(initial.strip()) if initial else None
    options = Options(named or None, values, time, encoding, start)
    system, values = read_system(file, options, in_symbols)
    if policy:
        parts = [part for text in policy for part in re.findall(r"[^=,][^=]*=[^,]*|[^,]+", text)]
        chosen = assignments(parts, "--policy").items()
        system = system.replace(policy={state_named(system, state): each for state, each in chosen})
    return system.replace(values, laws, sojourn=sojourn) if values or laws or sojourn else system


def state_named(system: "rpgt.System", text: str) -> Any:
    """The state that prints as this text."""
    return meant_state(read_state(text.strip()), system.states)


def _is_for_a_program(arguments: Mapping[str, Any]) -> bool:
    """Whether the command prints JSON, CSV, source code or a document, which must stay whole."""
    return bool(arguments.get("json") or arguments.get("csv") or "form" in arguments)


def model_command(function: Command, in_symbols: bool = False) -> Command:
    """A subcommand whose first argument, the system, is loaded from a file and the shared options.

    If it has an argument `load`, that loads another file with the same options. What was read of
    each file is shown first.
    """
    _, file, *shared = inspect.signature(load_model).parameters.values()
    own = dict(inspect.signature(function).parameters)

    @functools.wraps(function)
    def loading(**arguments: Any) -> None:
        """Run the command on the system that its file holds."""
        options = {each.name: arguments.pop(each.name) for each in shared}
        stream = sys.stderr if _is_for_a_program(arguments) else sys.stdout

        def load(path: Path) -> "rpgt.System":
            system = load_model(in_symbols, path, **options)
            if system.reading:
                print(to_text([], system.reading), end="\n\n", file=stream, flush=True)
            return system

        if "load" in own:
            arguments["load"] = load
        function(load(arguments.pop("file")), **arguments)

    parameters = [
        file,
        *(each for name, each in own.items() if name not in ("system", "load")),
        *shared,
    ]
    loading.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    loading.__annotations__ = {each.name: each.annotation for each in parameters}
    return command(loading)


def symbolic_command(function: Command) -> Command:
    """A `model_command` that can do without values for the parameters."""
    return model_command(function, in_symbols=True)
