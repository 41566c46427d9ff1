import pytest

from fhmmsep_ext import _dispatch


@pytest.fixture(params=["plain", "avx2", "avx512"])
def vector_path(request):
    if request.param not in _dispatch.AVAILABLE_PATHS:
        pytest.skip(f"this processor has no {request.param}")
    before = _dispatch.current_path()
    _dispatch.use_path(request.param)
    yield
    _dispatch.use_path(before)
