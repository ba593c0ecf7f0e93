"""The edge of the library: whatever goes wrong in a public call leaves it as a `ModelError`.

An error of another kind, such as a missing file, is that kind as well, so either can be caught. Its
cause stays chained to it. An error that we did not foresee is put down to an argument only if that
is not of its declared type, or the error is about it, or came as the call first read its arguments.
Otherwise the fault is ours.
"""

import inspect
import numbers
import traceback
import types
import typing
from collections.abc import Callable, Collection, Mapping
from contextvars import ContextVar
from functools import cache, wraps
from typing import Any, ParamSpec, TypeVar

from rpgt.core.errors import ModelError, listing, quoted
from rpgt.core.progress import watched

Arguments = ParamSpec("Arguments")
Answer = TypeVar("Answer")
_FIRST_FRAMES = 3  # this boundary, the call, and one helper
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
            with watched(function.__qualname__.removesuffix(".__init__")):
                return function(*arguments, **named)
        except (ModelError, Warning):  # a warning is raised only where the caller asked for that
            raise
        except Exception as error:
            bad = _bad_argument(function, arguments, named, error)
            raise as_model_error(error, function.__qualname__, bad) from error
        finally:
            _inside.reset(token)

    return guarded


def _bad_argument(
    function: Callable[..., Any],
    arguments: tuple[Any, ...],
    named: dict[str, Any],
    error: Exception,
) -> str:
    """What is wrong with the arguments of a call that raised this error; empty if nothing is."""
    signature = inspect.signature(function)
    try:
        given = signature.bind(*arguments, **named).arguments
    except TypeError as mismatch:
        return str(mismatch)
    frames = [frame for frame, _ in traceback.walk_tb(error.__traceback__)]
    passed = {frame.f_code for frame in frames}
    for name, value in given.items():
        parameter = signature.parameters[name]
        if getattr(value, "__code__", None) in passed:
            return f"the function given as {name} raised an error"
        gathers = parameter.kind in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD)
        if _is_about(error, value) or not (gathers or _is_of(value, parameter.annotation)):
            return f"{name} cannot be {quoted(value)}"
    own = [frame for frame in frames if frame.f_globals.get("__name__", "").startswith("rpgt.")]
    if len(own) <= _FIRST_FRAMES and isinstance(error, TypeError | ValueError):
        return f"check {listing(name for name in given if name != 'self')}"
    return ""


def _is_about(error: Exception, value: Any) -> bool:
    """Whether the error quotes a text that was given, or misses an attribute of a plain value."""
    if isinstance(value, Mapping):
        return any(_is_about(error, each) for each in value.values())
    if isinstance(error, AttributeError):
        return error.obj is value and isinstance(value, str | numbers.Number | list | tuple)
    return isinstance(value, str) and isinstance(error, ValueError) and repr(value) in str(error)


def _is_of(value: Any, declared: Any) -> bool:
    """Whether a value is of a declared type, as loosely as the calls take it."""
    kind, parts = typing.get_origin(declared) or declared, typing.get_args(declared)
    if kind in (typing.Union, types.UnionType):
        return any(_is_of(value, part) for part in parts)
    if kind in (int, float):
        return isinstance(value, numbers.Integral if kind is int else numbers.Real)
    if kind in (Any, bool, inspect.Parameter.empty) or not isinstance(kind, type):
        return True
    if issubclass(kind, Mapping) and isinstance(value, Mapping):
        return not parts or all(_is_of(each, parts[-1]) for each in value.values())
    if kind is not str and parts and issubclass(kind, Collection) and not issubclass(kind, Mapping):
        listed = isinstance(value, Collection) and not isinstance(value, str)
        if kind is tuple and ... not in parts:
            return listed and len(value) == len(parts) and all(map(_is_of, value, parts))
        return listed and all(_is_of(each, parts[0]) for each in value)
    return isinstance(value, kind)


def as_model_error(error: Exception, call: str, bad_argument: str = "") -> ModelError:
    """In the user's words, and of the error's own kind too."""
    cause = f"{type(error).__name__}: {error}"
    if isinstance(error, OSError):
        message = f"{error.filename}: {error.strerror}" if error.filename else str(error)
    elif isinstance(error, MemoryError):
        message = "there is not enough memory for this"
    elif isinstance(error, ImportError):
        message = str(error)
    elif bad_argument:
        message = f"{call} cannot work with these arguments: {bad_argument} ({cause})"
    else:
        message = (
            f"rpgt itself failed in {call} ({cause}). The fault is ours, not your model's. Please "
            "report it with the traceback: Python shows that above this message, and the command "
            "rpgt does if the environment variable RPGT_TRACEBACK is 1."
        )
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
