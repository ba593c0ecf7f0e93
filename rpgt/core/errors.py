"""Errors and warnings, and the helpers that word them."""

import difflib
import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from itertools import islice
from types import FrameType

_PROBLEMS_SHOWN = 200


class ModelError(ValueError):
    """A model, or a request about it, that cannot be answered. `problems` lists every cause.

    >>> try:
    ...     rpgt.example("series_with_standby").replace(parameters={"C4": 1, "λ": -1})
    ... except rpgt.ModelError as error:
    ...     print(error.problems[0])
    unknown parameter 'C4'. Did you mean 'C3'?
    """

    def __init__(self, *problems: str) -> None:
        super().__init__(*problems)
        self.problems = problems

    def __str__(self) -> str:
        if len(self.problems) == 1:
            return self.problems[0]
        lines = [f"{len(self.problems)} problems:"]
        lines += [f"  - {problem}" for problem in self.problems[:_PROBLEMS_SHOWN]]
        if len(self.problems) > _PROBLEMS_SHOWN:
            lines.append(f"  and {len(self.problems) - _PROBLEMS_SHOWN} more")
        return "\n".join(lines)


class LimitError(ModelError):
    """The input, or the work that it asks for, is past a stated limit."""


class ConvergenceError(ModelError):
    """A numerical method could not vouch for its answer, so it gives none."""


class NoRegenerationError(ModelError):
    """The graphical technique does not apply, though the measures can be found."""


class MissingExtraError(ImportError):
    """An optional dependency is not installed."""


class ModelWarning(UserWarning):
    """The model can be solved, but may not be what was meant.

    >>> import warnings
    >>> with warnings.catch_warnings(action="ignore", category=rpgt.ModelWarning):
    ...     system = rpgt.example("correlated_with_rest").replace(parameters={"r": -0.5})
    """


class AccuracyWarning(UserWarning):
    """A result is less accurate than promised, or needed a slower way to be accurate.

    >>> import warnings
    >>> with warnings.catch_warnings(action="error", category=rpgt.AccuracyWarning):
    ...     solution = rpgt.solve(rpgt.example("series_with_standby"), method="linear")
    """


Warnings = dict[str, type[Warning]]
_held: ContextVar[Warnings | None] = ContextVar("held warnings", default=None)


@contextmanager
def holding_warnings() -> Iterator[Warnings]:
    """Collect our warnings, each once, instead of giving them. Safe in threads."""
    held: Warnings = {}
    token = _held.set(held)
    try:
        yield held
    finally:
        _held.reset(token)


def warn_all(held: Warnings) -> None:
    for message, category in held.items():
        warn(message, category)


def warn(message: str, category: type[Warning] = ModelWarning) -> None:
    """Warn at the caller's own line, however deep in the library the cause was found."""
    if (held := _held.get()) is not None:
        held[message] = category
        return
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame and frame.f_globals.get("__name__", "").startswith("rpgt."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def no_time_passes() -> ModelError:
    return ModelError("no time passes: with sojourn: exclusive, some state must be able to stay")


def nearest(name: object, known: Iterable[object], cutoff: float = 0.5) -> object | None:
    """The known name that is spelt most like `name`, if any is close."""
    spellings = {str(each).casefold()[:80]: each for each in islice(known, 500)}
    close = difflib.get_close_matches(str(name).casefold()[:80], spellings, 1, cutoff)
    if not close:
        return None
    # A0 is no slip of the pen for a, with which it has not even one letter in common.
    shorter, longer = sorted([str(spellings[close[0]]), str(name)], key=len)
    is_far = len(shorter) == 1 < len(longer) and shorter not in longer
    return None if is_far else spellings[close[0]]


def unknown(kind: str, name: object, known: Iterable[object]) -> str:
    """The message for a name that is not known, with the near name or the choices."""
    choices = list(islice(known, 500))
    message = f"unknown {kind} {quoted(name)}."
    if (near := nearest(name, choices)) is not None:
        return f"{message} Did you mean {near!r}?"
    if not choices:
        return f"{message} There are none."
    return f"{message} Choose from {listing(choices)}."


def quoted(value: object) -> str:
    """`repr`, cut to a length that suits a message."""
    text = repr(value)
    return text if len(text) <= 70 else text[:67] + "..."


def listing(names: Iterable[object], most: int = 12) -> str:
    shown = [str(name) for name in islice(names, most + 1)]
    return ", ".join(shown[:most]) + (", ..." if len(shown) > most else "")
