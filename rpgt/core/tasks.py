"""Work handed to any `concurrent.futures.Executor`, or done here, where Ctrl-C can stop it."""

import contextvars
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, Future
from typing import Any, TypeVar

Answer = TypeVar("Answer")
_GLANCE = 0.1  # seconds
_IN_FLIGHT = 256  # enough to feed a cluster, few enough to keep memory flat


def interruptible(function: Callable[..., Answer], *arguments: Any, **named: Any) -> Answer:
    """One long call into compiled code, which Ctrl-C could not stop otherwise.

    It runs in a thread while this one waits. After Ctrl-C it is left to finish unheeded.
    """
    future: Future[Answer] = Future()

    def work() -> None:
        try:
            future.set_result(function(*arguments, **named))
        except BaseException as error:
            future.set_exception(error)

    thread = threading.Thread(target=contextvars.copy_context().run, args=(work,), daemon=True)
    thread.start()
    while thread.is_alive():
        thread.join(_GLANCE)  # on Windows, an endless wait does not notice Ctrl-C
    return future.result()


def run_in_order(
    function: Callable[..., Answer], tasks: Iterable[tuple[Any, ...]], executor: Executor | None
) -> Iterator[Answer]:
    """The answers in the order of the tasks, of which only a few are under way at a time."""
    if executor is None:
        yield from (function(*task) for task in tasks)
        return
    pending: deque[Future[Answer]] = deque()
    try:
        for task in tasks:
            pending.append(executor.submit(function, *task))
            if len(pending) >= _IN_FLIGHT:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        for future in pending:
            future.cancel()
