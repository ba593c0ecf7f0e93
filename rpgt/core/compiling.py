"""Loops that Numba compiles, once that pays. Until then Python, NumPy and SciPy do their work.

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
from typing import Any, TypeVar

from rpgt.core.progress import step

Function = TypeVar("Function", bound=Callable[..., Any])

_SECONDS_TO_COMPILE, _SECONDS_TO_LOAD = 20.0, 0.5
_SECONDS_TO_RETRY = 600  # after a start in the background that came to nothing
_PACKAGE = Path(__file__).parents[1]


class Loops:
    """Functions that are compiled together. As a decorator it marks one, for `load` to replace."""

    def __init__(self, module: str, **options: Any) -> None:
        """`module` imports them all, and has this object as `compiled`. `options` are Numba's."""
        self.available = importlib.util.find_spec("numba") is not None
        self._module, self._options = module, {"error_model": "numpy", **options}
        self._outer: list[Callable[..., Any]] = []
        self._inner: list[Callable[..., Any]] = []
        self._rehearsals: list[Callable[[], object]] = []
        self._lock, self._spent, self._is_loaded = threading.RLock(), 0.0, False

    def __call__(self, function: Function) -> Function:
        self._outer.append(function)
        return function

    def inner(self, function: Function) -> Function:
        """Marks a function that the loops call. It stays as it is for Python's own calls."""
        self._inner.append(function)
        return function

    def rehearsal(self, function: Callable[[], object]) -> Callable[[], object]:
        """Marks a small job that calls the loops, so that `load` compiles them there and then."""
        self._rehearsals.append(function)
        return function

    def in_use(self) -> bool:
        return self.available and self._is_loaded

    def pays(self, seconds: float) -> bool:
        """Whether to do by compiled loops a job that would take so long without them."""
        self._spent += seconds
        if self.available and not self._is_loaded and self._spent >= _SECONDS_TO_LOAD:
            if self._spent >= _SECONDS_TO_COMPILE or self._mark("done").exists():
                self.load()
            else:
                self._compile_in_background()
        return self.in_use()

    def _mark(self, kind: str) -> Path:
        """An empty file beside Numba's own. Its name changes with all that would outdate those."""
        importlib.import_module(self._module)  # a worker has only what its task needed
        numba = importlib.util.find_spec("numba")
        folders = {Path(each.__code__.co_filename).parent for each in (*self._outer, *self._inner)}
        sources = sorted(file for folder in folders for file in folder.glob("*.py"))
        sources.append(Path(numba.origin if numba and numba.origin else __file__))
        stamps = [sys.version, *((str(each), each.stat().st_mtime) for each in sources)]
        here = sources[0].parent
        own = here / "__pycache__" if os.access(here, os.W_OK) else Path.home() / ".cache" / "rpgt"
        name = f"compiled-{hashlib.sha256(repr(stamps).encode()).hexdigest()[:16]}.{kind}"
        return Path(os.environ.get("NUMBA_CACHE_DIR") or own, name)

    def _compile_in_background(self) -> None:
        """One process at a time, at a low priority, once the job in hand has had a head start."""
        if os.environ.get("RPGT_NO_BACKGROUND") or getattr(sys, "frozen", False):
            return
        started = self._mark("started")
        code = (
            "import os, sys, time; hasattr(os, 'nice') and os.nice(10); time.sleep(2); "
            f"sys.path.insert(0, sys.argv[1]); from {self._module} import compiled; compiled.load()"
        )
        with suppress(OSError):
            if started.exists() and time.time() - started.stat().st_mtime < _SECONDS_TO_RETRY:
                return
            _touch(started)
            process = subprocess.Popen(
                [sys.executable, "-P", "-c", code, str(_PACKAGE.parent)],
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                start_new_session=True,  # so that Ctrl-C does not reach it
                creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
            )
            threading.Thread(target=process.wait, daemon=True).start()

    def load(self) -> bool:
        """Put the compiled form of each marked function in its place, if Numba works here."""
        with self._lock:
            if self.available and not self._is_loaded:
                if not self._mark("done").exists():
                    step("compiling, once after an install", _SECONDS_TO_COMPILE)
                try:
                    self._put_in_place(on_disk=True)
                    with suppress(OSError):
                        _touch(self._mark("done"))
                except ImportError:
                    self.available = False
                except (OSError, EOFError, RuntimeError, pickle.UnpicklingError):
                    # A full disk or a damaged cache costs the time to compile, and no more.
                    self._put_in_place(on_disk=False)
        return self.in_use()

    def _put_in_place(self, *, on_disk: bool) -> None:
        """Replace each loop by Numba's, and have it compiled or read from the disk."""
        import numba
        from numba.extending import register_jitable

        _teach_borrowing()
        for function in self._inner if on_disk else ():
            register_jitable(**self._options)(function)
        for function in self._outer:
            dispatcher = numba.njit(cache=on_disk, nogil=True, **self._options)(function)
            if not self._mark("done").exists():
                dispatcher.recompile()  # Numba's cache does not notice a change in another file
            function.__globals__[function.__name__] = dispatcher
        self._is_loaded = True
        for job in self._rehearsals:
            job()


def borrowed(array: Any) -> Any:
    """The array, of which a compiled loop then counts no references. Its caller must keep it.

    Counting them takes three quarters of the time where many arrays go from call to call.
    """
    return array


@cache
def _teach_borrowing() -> None:
    """In compiled code, `borrowed` is a view that is made from the array's bare address."""
    from numba import carray, types
    from numba.extending import intrinsic, overload

    @intrinsic
    def pointer_to(_: Any, address: Any) -> Any:
        def write(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return builder.inttoptr(arguments[0], context.get_value_type(types.voidptr))

        return types.voidptr(address), write

    def view(array):  # type: ignore[no-untyped-def]
        return carray(pointer_to(array.ctypes.data), array.shape, array.dtype)

    overload(borrowed, jit_options={"forceinline": True})(lambda array: view)


def _touch(mark: Path) -> None:
    mark.parent.mkdir(parents=True, exist_ok=True)
    mark.touch()
