"""The edge of the library: whatever goes wrong in a public call leaves it as a `ModelError`.

An error of another kind, such as a missing file, is that kind as well, so either can be caught. Its
cause stays chained to it.
"""

from collections.abc import Callable
from contextvars import ContextVar
from functools import cache, wraps
from typing import Any, ParamSpec, TypeVar

from rpgt.core.errors import ModelError

Arguments = ParamSpec("Arguments")
Answer = TypeVar("Answer")
_inside: ContextVar[bool] = ContextVar("inside a public call", default=False)


def public(function: Callable[Arguments, Answer]) -> Callable[Arguments, Answer]:
    """Marks a public call. Only the outermost one acts, so that inner code sees plain errors."""

    @wraps(function)
    def guarded(*arguments: Arguments.args, **named: Arguments.kwargs) -> Answer:
        """The call itself."""
        if _inside.get():
            return function(*arguments, **named)
        token = _inside.set(True)
        try:
            return function(*arguments, **named)
        except (ModelError, Warning):  # a warning is raised only where the caller asked for that
            raise
        except Exception as error:
            raise _as_model_error(error, function.__qualname__) from error
        finally:
            _inside.reset(token)

    return guarded


def _as_model_error(error: Exception, call: str) -> ModelError:
    if isinstance(error, OSError) and error.filename:
        message = f"{error.filename}: {error.strerror}"
    elif isinstance(error, MemoryError):
        message = "there is not enough memory for this"
    elif isinstance(error, ImportError):
        message = str(error)
    else:
        message = f"{call} cannot work with these arguments: {type(error).__name__}: {error}"
    converted = _rebuilt(type(error), message)
    if isinstance(converted, OSError) and isinstance(error, OSError):
        converted.errno, converted.strerror = error.errno, error.strerror
        converted.filename = error.filename
    return converted


def _rebuilt(kind: type, message: str) -> ModelError:
    try:
        return _both(kind)(message)
    except TypeError:  # a kind that cannot be mixed in, or that needs other arguments
        return ModelError(message)


@cache
def _both(kind: type) -> type[ModelError]:
    def for_pickle(error: ModelError) -> tuple[Any, ...]:
        return _rebuilt, (kind, str(error))

    return type("ModelError", (ModelError, kind), {"__reduce__": for_pickle})
