import os
import platform
import subprocess
import sys

import pytest

from fhmmsep_ext import _dispatch

ON_ARM = platform.machine() in ("aarch64", "arm64")  # Linux and macOS


def path_under(value):
    code = "from fhmmsep_ext import _dispatch; print(_dispatch.current_path(), end='')"
    environment = os.environ | {"FHMMSEP_VECTOR": value}
    return subprocess.run(
        [sys.executable, "-c", code], env=environment, capture_output=True, text=True
    )


@pytest.mark.parametrize("path", ["plain", "neon"] if ON_ARM else ["plain", "avx2", "avx512"])
def test_the_environment_forces_a_path(path):
    if path not in _dispatch.AVAILABLE_PATHS:
        pytest.skip(f"this processor has no {path}, so no kernel was tested on that path")
    assert path_under(path).stdout == path


def test_the_widest_path_is_the_default():
    assert path_under("").stdout == _dispatch.AVAILABLE_PATHS[-1]


@pytest.mark.skipif(not ON_ARM, reason="`make test-arm` runs this, and the kernels with NEON")
def test_arm_takes_neon():
    assert path_under("").stdout == "neon"


def test_an_unknown_path_lists_the_choices():
    assert "set FHMMSEP_VECTOR to one of plain" in path_under("mmx").stderr
