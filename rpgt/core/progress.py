"""What a long call is doing, on a terminal or in the workbench, and nothing anywhere else.

Every public call is `watched`: if it lasts, one line appears with its name and the time so far. The
work may name its `step`, or count its parts on a `progress_bar`.
"""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

_PATIENCE = 0.8  # seconds before the line appears
_WORTH_SAYING = 5  # seconds of predicted work


class _Line:
    """It is shown by a timer, since the call itself may be deep in a solver."""

    def __init__(self, label: str) -> None:
        self.label, self._began, self._lock = label, time.monotonic(), threading.Lock()
        self._fields: dict[str, Any] = {"description": label}
        self._display: Any = None
        self._is_over = False

    def show(self) -> None:
        """Start the display, unless it is up already or the call has ended."""
        from rich import progress
        from rich.console import Console

        with self._lock:
            if self._display is None and not self._is_over:
                columns = (*progress.Progress.get_default_columns(), progress.TimeElapsedColumn())
                self._display = progress.Progress(
                    *columns, console=Console(stderr=True), transient=True, redirect_stdout=False
                )
                self._display.add_task(**{"total": None} | self._fields)
                self._display.tasks[0].start_time = self._began
                self._display.start()

    def update(self, **fields: Any) -> None:
        with self._lock:
            self._fields |= fields
            if self._display is not None:
                self._display.update(0, **fields)
                self._display.tasks[0].total = self._fields.get("total")

    def close(self) -> None:
        with self._lock:
            self._is_over = True
            if self._display is not None:
                self._display.stop()


class _ToldLine(_Line):
    """Its fields go to a listener, and not to the terminal."""

    def __init__(self, label: str, tell: Callable[[dict[str, Any]], None]) -> None:
        super().__init__(label)
        self._tell = tell

    def show(self) -> None:
        self._tell(self._fields)

    def update(self, **fields: Any) -> None:
        super().update(**fields)
        self.show()


_line: ContextVar[_Line | None] = ContextVar("the line of progress", default=None)


@contextmanager
def told_to(tell: Callable[[dict[str, Any]], None], label: str) -> Iterator[None]:
    """The listener gets the `description`, and `completed` and `total` where they are counted."""
    token = _line.set(_ToldLine(label, tell))
    try:
        yield
    finally:
        _line.reset(token)


@contextmanager
def watched(label: str) -> Iterator[_Line | None]:
    """Gives the line: a new one, or that of the call around this one. None if no one looks."""
    if (line := _line.get()) or not (sys.stderr and sys.stderr.isatty()):
        yield line
        return
    token = _line.set(line := _Line(label))
    timer = threading.Timer(_PATIENCE, line.show)
    timer.daemon = True
    timer.start()
    try:
        yield line
    finally:
        timer.cancel()
        line.close()
        _line.reset(token)


def step(what: str, seconds: float = 0.0) -> None:
    """Say what is under way, and how long it is predicted to take."""
    if line := _line.get():
        predicted = f", about {float(f'{seconds:.1g}'):g} s" if seconds > _WORTH_SAYING else ""
        line.update(description=f"{line.label}: {what}{predicted}")


@contextmanager
def progress_bar(label: str) -> Iterator[Callable[[int, int], None]]:
    """Gives a function to call with how much is done, and how much there is in all.

    Of bars within bars, the outermost alone is shown. But a command may open the bar before it
    loads the libraries, and a call that opens it again by the same label goes on with it.
    """
    with watched(label) as line:
        if line is None or (_counting.get() and line.label != label):
            yield lambda done, total: None
            return
        token, outer, line.label = _counting.set(True), line.label, label
        line.update(description=label)
        line.show()
        try:
            yield lambda done, total: line.update(completed=done, total=total)
        finally:
            _counting.reset(token)
            line.label = outer
            line.update(description=outer, completed=0, total=None)


_counting: ContextVar[bool] = ContextVar("within a progress bar", default=False)
