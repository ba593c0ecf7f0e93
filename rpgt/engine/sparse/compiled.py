"""Numba if it is installed. Without it the loops stay plain Python, and SciPy does their work."""

from collections.abc import Callable
from typing import Any

try:
    import numba

    AVAILABLE = True
except ImportError:
    AVAILABLE = False


def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    if not AVAILABLE:
        return function
    # Every long sum here has terms of one sign, so its order is free.
    options: dict[str, Any] = {"fastmath": {"reassoc", "contract"}, "error_model": "numpy"}
    try:
        return numba.njit(cache=True, nogil=True, **options)(function)
    except RuntimeError:  # nowhere to keep the cache
        return numba.njit(nogil=True, **options)(function)
