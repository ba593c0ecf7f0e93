"""Numba if it is installed. Without it the loops stay plain Python, and SciPy does their work."""

import pickle
from collections.abc import Callable
from contextlib import suppress
from typing import Any

try:
    import numba

    AVAILABLE = True
except ImportError:
    AVAILABLE = False


def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    """The function compiled on first use, and kept on disk if that can be done."""
    if not AVAILABLE:
        return function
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
