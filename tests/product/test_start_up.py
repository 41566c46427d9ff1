"""What a command loads. librosa's compiled parts would cost a short run many times its length."""

import shutil
import subprocess
import sys

import librosa

SOUND = """
import sys
from fhmmsep.cli import main

assert main(["fit", sys.argv[1], "-j", "1"]) == 0
assert "librosa.display" not in sys.modules
"""
POWER = """
import sys
import fhmmsep
from fhmmsep.cli import main

assert main(["fit", sys.argv[1], "-j", "1"]) == 0
fhmmsep.disaggregate(sys.argv[1]).plot()
assert not {"numba", "librosa.display"} & set(sys.modules)
"""


def run(script, path):
    subprocess.run([sys.executable, "-c", script, path], cwd=path.parent, check=True)


def test_fitting_a_sound_with_its_report_compiles_nothing(sound_file, tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    run(SOUND, sound_file())
    assert not list(tmp_path.rglob("*.nbi"))  # librosa keeps what it compiles


def test_sound_is_fitted_where_librosa_has_no_folder_to_cache_in(sound_file, tmp_path, monkeypatch):
    copy = tmp_path / "librosa"  # found first, in the command's own folder
    shutil.copytree(librosa.__path__[0], copy, ignore=shutil.ignore_patterns("__pycache__"))
    for package in copy.rglob("__init__.py"):
        package.with_name("__pycache__").touch()  # a file in the way stops even root
    for name in ("HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"):
        monkeypatch.setenv(name, str(copy / "__pycache__"))
    run(SOUND, sound_file())


def test_power_and_its_plot_do_not_wait_for_librosa(meter_file, monkeypatch):
    monkeypatch.setenv("MPLBACKEND", "agg")
    run(POWER, meter_file)
