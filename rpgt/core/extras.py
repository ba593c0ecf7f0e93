"""Optional packages, and the one command that installs those that are missing."""

import importlib
import importlib.util
import os
import shlex
import sys
from pathlib import Path
from types import ModuleType

from rpgt.core.errors import MissingExtraError

_DISTRIBUTION = "rpgt-engine"


def install_command(extra: str) -> str:
    """For the Python that is running, whether or not it is on the path."""
    from importlib import metadata

    python = shlex.quote(sys.executable)
    if os.name == "nt":
        python = f'"{sys.executable}"' if " " in sys.executable else sys.executable
    try:
        # An installer keeps what is there, from a folder, a wheel or git, and adds what it lacks.
        metadata.distribution(source := _DISTRIBUTION)
    except metadata.PackageNotFoundError:
        source = str(Path(__file__).parents[2])
    if importlib.util.find_spec("pip") is None:
        return f'uv pip install --python {python} "{source}[{extra}]"'
    in_powershell = python.startswith('"') and "PROMPT" not in os.environ
    return f'{"& " if in_powershell else ""}{python} -m pip install "{source}[{extra}]"'


def require(module: str, extra: str) -> ModuleType:
    """Import an optional package, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise MissingExtraError(
            f"This needs {module.partition('.')[0]}, which comes with the extra '{extra}'. Run:\n"
            f"  {install_command(extra)}"
        ) from error
