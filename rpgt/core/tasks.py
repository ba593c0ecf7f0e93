"""Work handed to any `concurrent.futures.Executor`, or done here if there is none."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, Future
from typing import Any, TypeVar

Answer = TypeVar("Answer")
_IN_FLIGHT = 256  # enough to feed a cluster, few enough to keep memory flat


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
