"""Threads and progress for long steps."""

import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

T = TypeVar("T")
R = TypeVar("R")

#: Called with (what is being done, parts finished, parts in all). It may raise ``Cancelled``.
Progress = Callable[[str, int, int], None]

#: Gets the name and the volume (z, y, x) of each intermediate result, for the window to show.
onlooker: ContextVar[Callable[[str, Any], object]] = ContextVar("onlooker", default=lambda *_: None)

#: Whether this thread must raise `TooSlow` rather than fill a cache that takes long.
must_not_wait: ContextVar[bool] = ContextVar("must not wait", default=False)

_limit: ContextVar[int | None] = ContextVar("threads", default=None)


class TooSlow(Exception):
    """Its argument is a function for a worker, after which the same call will be quick."""


def silent(step: str, done: int, total: int) -> None:
    """The progress callback that shows nothing."""


def thread_count() -> int:
    """Threads that a step may use: the enclosing limit, ``ACTIVEEDGE_THREADS`` or every core."""
    if (limit := _limit.get()) is not None:
        return limit
    if (setting := os.environ.get("ACTIVEEDGE_THREADS", "")).isdecimal():
        return max(1, int(setting))
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@contextmanager
def limit_threads(count: int) -> Iterator[None]:
    """Let the steps that this thread runs inside the block use ``count`` threads."""
    token = _limit.set(max(1, count))
    try:
        yield
    finally:
        _limit.reset(token)


def map_threads(
    function: Callable[[T], R], items: Iterable[T], progress: Progress = silent, step: str = ""
) -> list[R]:
    """Apply ``function`` to each item on a pool of threads, and return the results in order.

    ``progress`` is called from the calling thread. If it or ``function`` raises, the items that
    have not started are dropped. Calls nested inside ``function`` start no further threads.
    """
    todo = list(items)

    def collect(outcomes: Iterable[R]) -> list[R]:
        results: list[R] = []
        progress(step, 0, len(todo))
        for outcome in outcomes:
            results.append(outcome)
            progress(step, len(results), len(todo))
        return results

    threads = min(thread_count(), len(todo))
    if threads <= 1:
        return collect(map(function, todo))
    pool = ThreadPoolExecutor(threads, initializer=_limit.set, initargs=(1,))
    try:
        return collect(pool.map(function, todo))
    finally:
        pool.shutdown(cancel_futures=True)


def spans(length: int, parts: int) -> list[slice]:
    """Cut ``range(length)`` into at most ``parts`` non-empty slices of about equal size."""
    parts = max(1, min(parts, length))
    return [slice(length * i // parts, length * (i + 1) // parts) for i in range(parts) if length]
