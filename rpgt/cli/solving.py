"""The commands that solve one model, and those that write model files."""

import dataclasses
import sys
from pathlib import Path
from typing import Annotated

import typer

import rpgt
from rpgt.cli import arguments
from rpgt.cli.arguments import Exact, Json, Times
from rpgt.cli.wrappers import command, model_command, state_named, symbolic_command
from rpgt.core.errors import ModelError
from rpgt.display.json_text import to_json
from rpgt.display.text import to_text
from rpgt.model.system import System, model_of, system_of


@model_command
def solve(
    system: System,
    method: Annotated[
        str, typer.Option(help="auto, paths, elimination, linear or parts.")
    ] = "auto",
    base: Annotated[str | None, typer.Option(metavar="STATE", help="The base state.")] = None,
    exact: Exact = False,
    json: Json = False,
    explain: Annotated[
        bool, typer.Option("--explain", help="First show how each state, arrow and law was read.")
    ] = False,
) -> None:
    """Give the base state, the factors and every measure."""
    if explain:
        from rpgt.display.explanation import explanation

        print(
            to_text(explanation(model_of(system, with_choices=True))),
            end="\n\n",
            file=sys.stderr if json else None,
        )
    solution = rpgt.solve(system, method, base and state_named(system, base), exact)
    if json:
        of_states = ("base_state", "method", "factors", "probabilities")
        keys = ("method",) if solution.method == "parts" else of_states
        details = {key: getattr(solution, key) for key in keys}
        print(
            to_json(
                solution.to_dict()
                | {key: each for key, each in details.items() if key not in solution}
            )
        )
    else:
        print(to_text(solution.tables()))  # what was read is shown already


@symbolic_command
def circuits(
    system: System,
    state: Annotated[
        str | None, typer.Option("--state", metavar="STATE", help="Only at this state.")
    ] = None,
    to: Annotated[
        str | None, typer.Option(metavar="STATE", help="List the paths to this state instead.")
    ] = None,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="FILE", help="Write a page to click on: .html."),
    ] = None,
) -> None:
    """List the circuits at each state, and the choice of base state."""
    from rpgt.engine.graphical.circuit_levels import circuit_table
    from rpgt.regeneration.without_numbers import structure_chain

    if output is not None:
        rpgt.inspector(system, output)
        print(f"Wrote {output}")
    elif to is not None:
        source = rpgt.base_state(system) if state is None else state_named(system, state)
        print(rpgt.paths(system, source, state_named(system, to)))
    elif state is not None:
        print(rpgt.circuits(system, state_named(system, state)))
    else:
        passages = rpgt.kernel(system).passage_tables() if model_of(system).has_numbers else []
        ranking = rpgt.rank_base_states(system).tables()
        print(to_text([circuit_table(structure_chain(system)), *passages, *ranking]))


@symbolic_command
def kernel(system: System, exact: Exact = False) -> None:
    """Give the transition probabilities and mean sojourn times."""
    print(rpgt.kernel(system, exact))


@model_command
def check(
    system: System,
    exact: Exact = False,
    simulation: Annotated[
        bool, typer.Option("--simulate", help="Also check by simulation.")
    ] = False,
) -> None:
    """Solve by every method and compare; exit 1 if they differ."""
    validation = rpgt.cross_validate(system, exact, simulation=simulation)
    print(validation)
    raise typer.Exit(0 if validation.ok else 1)


@model_command
def simulate(
    system: System,
    seed: Annotated[int | None, typer.Option(help="Repeats a run.")] = None,
    precision: Annotated[
        float | None, typer.Option(help="The relative half-width to reach: 0.01.")
    ] = None,
    confidence: Annotated[float, typer.Option(help="Of the intervals.")] = 0.99,
    replications: Annotated[int | None, typer.Option(help="How many to start with.")] = None,
    correlated: Annotated[
        bool, typer.Option("--correlated", help="Draw each repair given the age at failure.")
    ] = False,
    times: Times = None,
    log: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write a log of moves instead.")
    ] = None,
    moves: Annotated[int, typer.Option(help="Of each unit in the log.")] = 1000,
    units: Annotated[int, typer.Option(help="In the log.")] = 1,
    rare: Annotated[
        bool | None, typer.Option(help="Force failures. By default, if a pilot sees too few.")
    ] = None,
    json: Json = False,
) -> None:
    """Estimate every measure by simulation."""
    if log is not None:
        rpgt.simulate(system, seed, correlated=correlated, log=moves, units=units).save(log)
        print(f"Wrote {log}")
        return
    result = rpgt.simulate(
        system,
        seed,
        precision=precision,
        confidence=confidence,
        replications=replications,
        correlated=correlated,
        rare=rare,
        times=None if times is None else arguments.values(times),
    )
    print(
        to_json({name: dataclasses.asdict(each) for name, each in result.items()})
        if json
        else result
    )


@model_command
def convert(
    system: System,
    target: Annotated[Path, typer.Argument(help=".yaml, .json, .xlsx, .tra or .drn.")],
    states: Annotated[
        bool, typer.Option("--states", help="Save a plant's diagram instead of its units.")
    ] = False,
) -> None:
    """Save the model in another format."""
    rpgt.save(system_of(model_of(system, with_choices=True)) if states else system, target)


@command
def example(
    name: Annotated[str | None, typer.Argument(help="Leave it out to list them.")] = None,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="Default: NAME.yaml; - prints it.")
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Replace a file that is there.")] = False,
) -> None:
    """Write a reference system to start from."""
    from rpgt.formats.files import example_file, example_files
    from rpgt.formats.text_files import read_text, write_text

    if name is None:
        print("\n".join(f"{each:26}{rpgt.example(each).name}" for each in example_files()))
        return
    source = example_file(name.removesuffix(".yaml"))
    target = output or Path(source.name)
    if str(target) == "-":
        print(read_text(source), end="")
    elif target.exists() and not force:
        raise ModelError(f"{target} is there already. Give another name with -o, or use --force.")
    else:
        if target.suffix.lower() in (".yaml", ".yml"):
            write_text(target, read_text(source))  # with its comments
        else:
            rpgt.save(rpgt.load(source), target)
        print(f"Wrote {target}. Next: rpgt solve {target}")
