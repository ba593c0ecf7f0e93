"""The commands that give formulas, drawings and documents."""

import re
from pathlib import Path
from typing import Annotated, Any

import typer

import rpgt
from rpgt.cli import arguments
from rpgt.cli.arguments import Measures
from rpgt.cli.record_options import Fits, LogFile, fitted_inputs, with_record_options
from rpgt.cli.wrappers import state_named, symbolic_command
from rpgt.core.errors import ModelError, unknown
from rpgt.core.progress import progress_bar
from rpgt.display.text import to_text
from rpgt.formats.text_files import PLAIN_ENDINGS, suffix_of, write_text
from rpgt.model.system import System

Output = Annotated[
    Path | None, typer.Option("--output", "-o", metavar="FILE", help="Write it there.")
]
Route = Annotated[str, typer.Option(help="graphical, recursive or both.")]
Digits = Annotated[int, typer.Option(help="Of each figure.")]
Base = Annotated[
    str | None, typer.Option(metavar="STATE", help="The base state, if not the best one.")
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
    expanded: Annotated[
        bool, typer.Option("--expanded", help="One formula for each measure, however long.")
    ] = False,
    output: Output = None,
) -> None:
    """Give each measure as a formula, in named parts if it is long."""
    from rpgt.formulas.closed_forms import Formulas
    from rpgt.formulas.short_forms import readable_form

    form, kept = (
        _form(form, output, {".txt": "text", ".tex": "latex", ".py": "python"}),
        arguments.names(keep),
    )
    if wanted := arguments.names(transforms):
        result = Formulas(
            {f"{name}_transform": rpgt.transform(system, name, kept, level) for name in wanted}
        )
    else:
        find = rpgt.closed_form if expanded or form == "python" else readable_form
        result = find(system, kept, arguments.names(measures), level)
    _give(getattr(result, f"to_{form}")(), output)


@symbolic_command
def derive(
    system: System,
    form: Annotated[str | None, typer.Option("--format", help="markdown, latex or html.")] = None,
    route: Route = "graphical",
    digits: Digits = 6,
    base: Base = None,
    output: Output = None,
) -> None:
    """Write out the derivation, as a paper would. With -o, also as .docx or .pdf."""
    state = None if base is None else state_named(system, base)
    if output and output.suffix.lower() in (".docx", ".pdf") and form is None:
        rpgt.derive(system, route, digits=digits, base=state).save(output)
        return
    form = _form(
        form, output, {".md": "markdown", ".tex": "latex", ".html": "html", ".htm": "html"}
    )
    _give(getattr(rpgt.derive(system, route, digits=digits, base=state), f"to_{form}")(), output)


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


@symbolic_command
@with_record_options
def report(
    system: System,
    records: dict[str, Any],
    output: Annotated[
        Path,
        typer.Option("--output", "-o", metavar="FILE", help=".docx, .pdf, .html, .tex or .md."),
    ],
    vary: Annotated[
        list[str] | None,
        typer.Option(
            metavar="RANGES", help='One table\'s rows and columns: "λ=0.1:0.5:5 μ=1,2,3".'
        ),
    ] = None,
    sections: Annotated[
        list[str] | None,
        typer.Option(metavar="NAMES", help="Only these, as diagram,measures,study."),
    ] = None,
    digits: Digits = 6,
    route: Route = "graphical",
    base: Base = None,
    full: Annotated[
        bool, typer.Option("--full", help="The whole numerical study, however long it takes.")
    ] = False,
    fits: Fits = None,
    log: LogFile = None,
) -> None:
    """Write the whole paper."""
    ranges = [
        arguments.assignments(re.split(r"[\s;,]+(?=[^\s,;=]+\s*=)", each.strip()), "--vary")
        for each in vary or ()
    ]
    varied = [{name: arguments.values(text) for name, text in each.items()} for each in ranges]
    inputs = fitted_inputs(system, fits, log, records)
    for source in [inputs] if log else inputs.values():
        print(to_text([], source.reading))
    chosen = arguments.names(sections)
    with progress_bar("Writing"):
        path = rpgt.report(
            system,
            output,
            vary=varied,
            sections=chosen,
            digits=digits,
            route=route,
            inputs=inputs or None,
            base=None if base is None else state_named(system, base),
            full=full,
        )
    print(f"Wrote {path}")
