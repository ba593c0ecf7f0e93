"""Jobs run in processes of their own, so that the page never waits, and any job can be stopped."""

import asyncio
import multiprocessing
import os
import signal
import tempfile
import threading
import time
from collections.abc import AsyncIterator, Awaitable, Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import Any

Part = dict[str, Any]

_GRACE = 1.0  # seconds for an unwanted job to end by itself, since a new process takes as long
_GLANCE = 0.05  # seconds between two looks at whether a job is still wanted
_STOPPED = "The calculation stopped unexpectedly. The model may need more memory than there is."


def _work(pipe: Any, folder: str) -> None:
    """The life of a worker. It sends the parts of each job's answer, and then None."""
    if hasattr(os, "setsid"):
        os.setsid()  # so that it can be ended together with the programs that it starts
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    os.environ["RPGT_NO_BACKGROUND"], tempfile.tempdir = "1", folder
    threading.Thread(target=_end_with_the_server, daemon=True).start()
    from rpgt.workbench import jobs

    jobs.warm_up(Path(folder))
    with suppress(EOFError, OSError):
        while True:
            pipe.send(None)
            jobs.run(pipe.recv(), Path(folder), pipe.send)


def _end_with_the_server() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


class Worker:
    """Does one job at a time. Its process starts with the first, or at `start`."""

    def __init__(self) -> None:
        self._folder = tempfile.TemporaryDirectory(prefix="rpgt-", ignore_cleanup_errors=True)
        self._queue, self._closing = ThreadPoolExecutor(1), threading.Event()
        self._process: Any = None
        self._is_ready = False

    def start(self) -> None:
        context = multiprocessing.get_context("spawn")
        self._pipe, theirs = context.Pipe()
        self._process = context.Process(target=_work, args=(theirs, self._folder.name), daemon=True)
        self._process.start()
        self._is_ready = False
        theirs.close()

    def _stop(self) -> None:
        if self._process:
            with suppress(AttributeError, OSError):
                os.killpg(self._process.pid, signal.SIGKILL)
            self._process.kill()
            self._process.join()
            self._pipe.close()
            self._process = None

    def close(self) -> None:
        self._closing.set()
        self._queue.shutdown(cancel_futures=True)
        self._stop()
        self._folder.cleanup()

    async def answer(
        self, request: Part, has_left: Callable[[], Awaitable[bool]]
    ) -> AsyncIterator[Part]:
        """The parts as they come. Once the page has left, the job is dropped."""
        loop, parts, unwanted = asyncio.get_running_loop(), asyncio.Queue[Any](), threading.Event()

        def give(part: Part | None) -> None:
            with suppress(RuntimeError):  # the server has ended
                loop.call_soon_threadsafe(parts.put_nowait, part)

        self._queue.submit(self._do, request, give, unwanted).add_done_callback(
            lambda _: give(None)
        )
        try:
            while not (self._closing.is_set() or await has_left()):
                with suppress(TimeoutError):
                    async with asyncio.timeout(_GLANCE):
                        part = await parts.get()
                    if part is None:
                        return
                    yield part
        finally:
            unwanted.set()

    def _do(self, request: Part, give: Callable[[Part], None], unwanted: threading.Event) -> None:
        """Hand over the job, and pass its parts on. A process that dies or dawdles is replaced."""
        try:
            if not (self._process and self._process.is_alive()):
                self._stop()
                self.start()
            while not (self._is_ready or unwanted.is_set() or self._closing.is_set()):
                self._is_ready = self._pipe.poll(_GLANCE) and self._pipe.recv() is None
            if unwanted.is_set() or self._closing.is_set():
                return
            self._pipe.send(request)
            end = time.monotonic() + _GRACE
            while not (self._closing.is_set() or (unwanted.is_set() and time.monotonic() > end)):
                if self._pipe.poll(_GLANCE):
                    if (part := self._pipe.recv()) is None:
                        return
                    give(part)
        except (EOFError, OSError):
            give({"problems": [{"message": _STOPPED, "lines": []}]})
        self._stop()
