"""A progress bar on a terminal, and nothing anywhere else."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

Show = Callable[[int, int], None]
_open: ContextVar[tuple[str, Show] | None] = ContextVar("the open bar", default=None)


@contextmanager
def progress_bar(label: str) -> Iterator[Show]:
    """Gives a function to call with how much is done, and how much there is in all.

    A command may open the bar before it loads the libraries. The call then goes on with that one.
    """
    if (outer := _open.get()) and outer[0] == label:
        yield outer[1]
        return
    if not (sys.stderr and sys.stderr.isatty()):
        yield lambda done, total: None
        return
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(label, total=None)

        def show(done: int, total: int) -> None:
            bar.update(task, completed=done, total=total)

        token = _open.set((label, show))
        try:
            yield show
        finally:
            _open.reset(token)
