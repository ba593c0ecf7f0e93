"""Loops that Numba compiles, once that pays. Until then NumPy and SciPy do their work.

Compiling takes a while after each install, and loading the result takes a little in each process.
So the time that the slower ways take is counted up, and the loops are compiled when it comes to as
much. A run then takes at most about twice as long as the better choice would have.
"""

import importlib.util
import pickle
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import Any

AVAILABLE = importlib.util.find_spec("numba") is not None
_SECONDS_TO_COMPILE, _SECONDS_TO_LOAD = 20.0, 1.0
_waiting: list[Callable[..., Any]] = []
_lock = threading.Lock()
_spent = 0.0


def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    """Marks a function of a module, for `load` to replace."""
    _waiting.append(function)
    return function


def in_use() -> bool:
    return AVAILABLE and not _waiting


def pays(seconds: float) -> bool:
    """Whether to do by compiled loops a job that would take so long without them."""
    global _spent
    _spent += seconds
    may_pay = AVAILABLE and _waiting and _spent >= _SECONDS_TO_LOAD
    if may_pay and (_spent >= _SECONDS_TO_COMPILE or _is_on_disk()):
        load()
    return in_use()


def _is_on_disk() -> bool:
    """Whether an earlier run has compiled the loops of elimination, which take the longest."""
    with suppress(ImportError, AttributeError, OSError, EOFError, pickle.UnpicklingError):
        longest = next(each for each in _waiting if each.__name__ == "_factor")
        return bool(dispatcher_of(longest)._cache._cache_file._load_index())
    return False


def load() -> bool:
    """Put the compiled form of each marked function in its place, if Numba works here."""
    global AVAILABLE
    with _lock:
        try:
            for function in _waiting if AVAILABLE else ():
                function.__globals__[function.__name__] = dispatcher_of(function)
        except ImportError:
            AVAILABLE = False
        if AVAILABLE:
            _waiting.clear()
    return in_use()


def dispatcher_of(function: Callable[..., Any]) -> Any:
    """The function compiled on first use, and kept on disk if that can be done."""
    import numba

    # Every long sum here has terms of one sign, so its order is free.
    options: dict[str, Any] = {"fastmath": {"reassoc", "contract"}, "error_model": "numpy"}
    try:
        dispatcher = numba.njit(cache=True, nogil=True, **options)(function)
    except RuntimeError:  # nowhere to keep the cache
        return numba.njit(nogil=True, **options)(function)
    if cache := getattr(dispatcher, "_cache", None):
        cache.load_overload = _forgiving(cache.load_overload)
        cache.save_overload = _forgiving(cache.save_overload)
    return dispatcher


def _forgiving(method: Callable[..., Any]) -> Callable[..., Any]:
    """A full disk or a damaged cache costs the time to compile, and no more."""

    def attempt(*arguments: Any) -> Any:
        with suppress(OSError, EOFError, pickle.UnpicklingError):
            return method(*arguments)
        return None

    return attempt
