"""Threads for work that releases the GIL. Results never depend on how many there are."""

from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager
from functools import cache
from typing import TypeVar

from joblib import effective_n_jobs
from threadpoolctl import ThreadpoolController

T = TypeVar("T")
U = TypeVar("U")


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


def one_blas_thread() -> AbstractContextManager[object]:
    """Our products are thin: BLAS threads would slow them, and round them differently."""
    return _libraries().limit(limits=1, user_api="blas")


@cache
def _libraries() -> ThreadpoolController:
    return ThreadpoolController()
