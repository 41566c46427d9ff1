"""The limit on BLAS threads, which all fits of a process share."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import numpy  # noqa: F401  (loads a BLAS)
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from fhmmsep import threads


def blas_threads():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


@pytest.fixture(autouse=True)
def two_blas_threads(monkeypatch):
    # Not the cached controller: earlier tests may have loaded another BLAS since it was made.
    monkeypatch.setattr(threads, "_libraries", threads.ThreadpoolController)
    before = threadpool_limits(2, "blas")
    with threadpool_limits(None):  # after this block, other threads may set limits too
        able = blas_threads() == {2}
    if not able:
        pytest.skip("this BLAS has no threads to limit")
    yield
    with before:  # puts back what was
        pass


@pytest.mark.parametrize("order", [(0, 1), (1, 0)])
def test_the_limit_holds_until_the_last_of_two_overlapping_fits_ends(order):
    with ThreadPoolExecutor(1) as one, ThreadPoolExecutor(1) as other:
        fits = [(thread, ExitStack()) for thread in (one, other)]
        for thread, fit in fits:
            thread.submit(lambda fit=fit: fit.enter_context(threads.one_blas_thread())).result()
        seen = []
        for thread, fit in (fits[i] for i in order):
            seen.append(thread.submit(blas_threads).result())
            thread.submit(fit.close).result()
        assert seen == [{1}, {1}]
        assert blas_threads() == {2}
        with threads.one_blas_thread():  # a later fit, in a third thread
            assert blas_threads() == {1}


def test_a_fit_that_fails_lifts_the_limit():
    with pytest.raises(ZeroDivisionError), threads.one_blas_thread():
        assert blas_threads() == {1}
        raise ZeroDivisionError
    assert blas_threads() == {2}
