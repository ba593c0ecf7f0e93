"""The commands that give formulas, drawings and documents."""

from pathlib import Path
from typing import Annotated

import typer

import rpgt
from rpgt.cli import arguments
from rpgt.cli.arguments import Measures
from rpgt.cli.wrappers import model_command, state_named, symbolic_command
from rpgt.core.errors import ModelError, unknown
from rpgt.formats.text_files import PLAIN_ENDINGS, suffix_of, write_text
from rpgt.model.system import System

Output = Annotated[
    Path | None, typer.Option("--output", "-o", metavar="FILE", help="Write it there.")
]


def _form(given: str | None, output: Path | None, endings: dict[str, str]) -> str:
    """The format that is asked for, or that the file's ending implies, or the first."""
    suffix = suffix_of(output, (*endings, *PLAIN_ENDINGS)) if output else ""
    implied = None if suffix in PLAIN_ENDINGS else endings[suffix]
    form = given or implied or next(iter(endings.values()))
    if form not in endings.values():
        raise ModelError(unknown("format", form, dict.fromkeys(endings.values())))
    if implied not in (None, form):
        raise ModelError(f"{output} would hold {form}, but its name says {implied}. Change one.")
    return form


def _give(text: str, output: Path | None) -> None:
    if output is None:
        print(text.rstrip("\n"))
    else:
        write_text(output, text.rstrip("\n") + "\n")


@symbolic_command
def formulas(
    system: System,
    keep: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Keep only these parameters symbolic.")
    ] = None,
    measures: Measures = None,
    level: Annotated[str, typer.Option(help="parameters, transforms or kernel.")] = "parameters",
    transforms: Annotated[
        list[str] | None,
        typer.Option("--transform", metavar="MEASURE", help="Give its Laplace transform instead."),
    ] = None,
    form: Annotated[str | None, typer.Option("--format", help="text, latex or python.")] = None,
    output: Output = None,
) -> None:
    """Give each measure as a formula."""
    from rpgt.formulas.closed_forms import Formulas

    form, kept = (
        _form(form, output, {".txt": "text", ".tex": "latex", ".py": "python"}),
        arguments.names(keep),
    )
    if wanted := arguments.names(transforms):
        result = Formulas(
            {f"{name}_transform": rpgt.transform(system, name, kept, level) for name in wanted}
        )
    else:
        result = rpgt.closed_form(system, kept, arguments.names(measures), level)
    _give(getattr(result, f"to_{form}")(), output)


@symbolic_command
def derive(
    system: System,
    form: Annotated[str | None, typer.Option("--format", help="markdown, latex or html.")] = None,
    output: Output = None,
) -> None:
    """Write out the derivation, as a paper would."""
    form = _form(
        form, output, {".md": "markdown", ".tex": "latex", ".html": "html", ".htm": "html"}
    )
    _give(getattr(rpgt.derive(system), f"to_{form}")(), output)


@symbolic_command
def draw(
    system: System,
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="FILE", help=".svg, .pdf, .png or .dot.")
    ],
    highlight: Annotated[
        str, typer.Option(metavar="STATES", help="A circuit or path: 0,2,4,5,0.")
    ] = "",
    legend: Annotated[bool, typer.Option(help="Explain the shapes.")] = True,
    direction: Annotated[str, typer.Option(help="TB (top to bottom) or LR.")] = "TB",
) -> None:
    """Draw the transition diagram."""
    states = [state_named(system, name) for name in arguments.names([highlight]) or ()]
    rpgt.draw(system, output, highlight=states, legend=legend, direction=direction)


@model_command
def report(
    system: System,
    output: Annotated[Path, typer.Option("--output", "-o", metavar="FILE", help=".html or .tex.")],
) -> None:
    """Write the whole study as one page or article."""
    print(f"Wrote {rpgt.report(system, output)}")
