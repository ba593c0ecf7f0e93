"""Loops that Numba compiles, once that pays. Until then NumPy and SciPy do their work.

Compiling takes a while after each install, and loading the result takes a little in each process.
So the time that the slower ways take is counted up. Once it passes the time to load, the loops are
loaded if they are on disk, and else a process in the background compiles them for later. Only work
that would take as long as compiling waits for that.
"""

import hashlib
import importlib.util
import os
import pickle
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

AVAILABLE = importlib.util.find_spec("numba") is not None
_SECONDS_TO_COMPILE, _SECONDS_TO_LOAD = 20.0, 0.5
_SECONDS_TO_RETRY = 600  # after a start in the background that came to nothing
_waiting: list[Callable[..., Any]] = []
_rehearsals: list[Callable[[], object]] = []
_lock = threading.RLock()
_spent = 0.0
_in_use = False


def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    """Marks a function of a module, for `load` to replace."""
    _waiting.append(function)
    return function


def rehearsal(function: Callable[[], object]) -> Callable[[], object]:
    """Marks a small job that calls the loops, so that `load` compiles them all there and then."""
    _rehearsals.append(function)
    return function


def in_use() -> bool:
    return AVAILABLE and _in_use


def pays(seconds: float) -> bool:
    """Whether to do by compiled loops a job that would take so long without them."""
    global _spent
    _spent += seconds
    if AVAILABLE and not _in_use and _spent >= _SECONDS_TO_LOAD:
        if _spent >= _SECONDS_TO_COMPILE or _mark("done").exists():
            load()
        else:
            _compile_in_background()
    return in_use()


@cache
def _mark(kind: str) -> Path:
    """An empty file beside Numba's own. Its name changes with all that would outdate those."""
    here = Path(__file__).parent
    numba = importlib.util.find_spec("numba")
    sources = [*sorted(here.glob("*.py")), Path(numba.origin if numba and numba.origin else here)]
    stamps = [sys.version, *((str(each), each.stat().st_mtime) for each in sources)]
    own = here / "__pycache__" if os.access(here, os.W_OK) else Path.home() / ".cache" / "rpgt"
    name = f"compiled-{hashlib.sha256(repr(stamps).encode()).hexdigest()[:16]}.{kind}"
    return Path(os.environ.get("NUMBA_CACHE_DIR") or own, name)


def _touch(mark: Path) -> None:
    mark.parent.mkdir(parents=True, exist_ok=True)
    mark.touch()


def _compile_in_background() -> None:
    """One process at a time, at a low priority, once the job in hand has had a head start."""
    if os.environ.get("RPGT_NO_BACKGROUND") or getattr(sys, "frozen", False):
        return
    started = _mark("started")
    code = (
        "import os, sys, time; hasattr(os, 'nice') and os.nice(10); time.sleep(2); "
        "sys.path.insert(0, sys.argv[1]); "
        "from rpgt.engine.sparse import balancer, compiled; compiled.load()"
    )
    with suppress(OSError):
        if started.exists() and time.time() - started.stat().st_mtime < _SECONDS_TO_RETRY:
            return
        _touch(started)
        process = subprocess.Popen(
            [sys.executable, "-P", "-c", code, str(Path(__file__).parents[3])],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            start_new_session=True,  # so that Ctrl-C does not reach it
            creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
        )
        threading.Thread(target=process.wait, daemon=True).start()


def load() -> bool:
    """Put the compiled form of each marked function in its place, if Numba works here."""
    global AVAILABLE
    with _lock:
        if AVAILABLE and not _in_use:
            try:
                _put_in_place(on_disk=True)
                with suppress(OSError):
                    _touch(_mark("done"))
            except ImportError:
                AVAILABLE = False
            except (OSError, EOFError, RuntimeError, pickle.UnpicklingError):
                # A full disk or a damaged cache costs the time to compile, and no more.
                _put_in_place(on_disk=False)
    return in_use()


def _put_in_place(*, on_disk: bool) -> None:
    global _in_use
    import numba

    # Every long sum here has terms of one sign, so its order is free.
    options: dict[str, Any] = {"fastmath": {"reassoc", "contract"}, "error_model": "numpy"}
    for function in _waiting:
        dispatcher = numba.njit(cache=on_disk, nogil=True, **options)(function)
        function.__globals__[function.__name__] = dispatcher
    _in_use = True
    for job in _rehearsals:
        job()
