"""Threads for work that releases the GIL. Results never depend on how many there are."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from threading import RLock
from typing import Any, TypeVar

from joblib import effective_n_jobs
from threadpoolctl import ThreadpoolController

T = TypeVar("T")
U = TypeVar("U")
MOST_AHEAD = 8  # results of a stream that are held at once, however many cores there are

_limits: list[Any] = []  # one for each caller inside one_blas_thread; the first knows what was
_lock = RLock()  # the collector may close a generator that holds a limit, at any time


def in_threads(function: Callable[[T], U], items: Iterable[T], n_jobs: int | None) -> list[U]:
    """``map`` in order; ``n_jobs`` counts as in joblib: None is one thread, -1 every core."""
    items = list(items)
    workers = min(effective_n_jobs(n_jobs), len(items)) if n_jobs else 1
    if workers <= 1:
        return [function(item) for item in items]
    # Not joblib's own pool: it polls for results, which costs more than a short job takes.
    pool = ThreadPoolExecutor(workers)
    try:
        return list(pool.map(function, items))
    finally:
        pool.shutdown(wait=False, cancel_futures=True)  # Ctrl-C does not wait for the queue


def streamed(function: Callable[[T], U], items: Iterable[T], n_jobs: int | None) -> Iterator[U]:
    """As ``in_threads``, but a few items at a time: threads work on while the caller does."""
    workers = effective_n_jobs(n_jobs) if n_jobs else 1
    if workers <= 1:
        yield from map(function, items)
        return
    pool, waiting = ThreadPoolExecutor(workers), deque[Future[U]]()
    try:
        for item in items:
            waiting.append(pool.submit(function, item))
            if len(waiting) > min(2 * workers, MOST_AHEAD):
                yield waiting.popleft().result()
        while waiting:
            yield waiting.popleft().result()
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Our products are thin: BLAS threads would slow them, and round them differently.

    The limit is the whole process's, so only the last caller to leave lifts it.
    """
    with _lock:
        _limits.append(_libraries().limit(limits=1, user_api="blas"))
        _let_go()
    try:
        yield
    finally:
        with _lock:
            limit = _limits.pop()
            if not _limits:
                limit.restore_original_limits()
                _let_go()


def _let_go() -> None:
    """Once a thread has set a limit, threadpoolctl ignores all others until it leaves a block."""
    with _libraries().limit(limits=None):
        pass


@cache
def _libraries() -> ThreadpoolController:
    return ThreadpoolController()
