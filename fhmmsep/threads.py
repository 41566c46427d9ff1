"""Threads for work that releases the GIL. Results never depend on how many there are."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import AbstractContextManager
from functools import cache
from typing import TypeVar

from joblib import effective_n_jobs
from threadpoolctl import ThreadpoolController

T = TypeVar("T")
U = TypeVar("U")
MOST_AHEAD = 8  # results of a stream that are held at once, however many cores there are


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


def one_blas_thread() -> AbstractContextManager[object]:
    """Our products are thin: BLAS threads would slow them, and round them differently."""
    return _libraries().limit(limits=1, user_api="blas")


@cache
def _libraries() -> ThreadpoolController:
    return ThreadpoolController()
