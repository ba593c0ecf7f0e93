"""The command that opens the workbench."""

from pathlib import Path
from typing import Annotated

import typer

from rpgt.cli.wrappers import command
from rpgt.core.extras import require


@command
def open_(
    file: Annotated[
        Path | None, typer.Argument(help="The model. Without one, the examples are offered.")
    ] = None,
    port: Annotated[
        int, typer.Option(min=0, max=65535, help="On 127.0.0.1. By default any free one.")
    ] = 0,
    browser: Annotated[bool, typer.Option(help="Open the page in your browser.")] = True,
) -> None:
    """Type, see and write up a model in your browser."""
    for module in ("starlette", "uvicorn", "pygraphviz"):
        require(module, "workbench")
    from rpgt.workbench.server import serve

    serve(file, port, browser)
