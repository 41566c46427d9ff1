import pytest

from fhmmsep_ext import _dispatch


@pytest.fixture(params=_dispatch.AVAILABLE_PATHS)
def vector_path(request):
    before = _dispatch.current_path()
    _dispatch.use_path(request.param)
    yield
    _dispatch.use_path(before)
