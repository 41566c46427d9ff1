"""Small inputs of each kind, and the command line run in this process."""

import json
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
import soundfile

from fhmmsep.cli import main

RATE = 8000


@dataclass
class Ran:
    status: int
    out: str
    err: str


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Run ``fhmmsep`` in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def run(*words):
        capsys.readouterr()
        serial = ["-j", "1"] if words[0] in ("fit", "separate") and "-j" not in words else []
        try:
            status = main([*map(str, words), *serial])
        except SystemExit as stop:
            status = stop.code
        ran = Ran(status, *capsys.readouterr())
        assert "Traceback" not in ran.err, ran.err
        return ran

    return run


@pytest.fixture
def summary(tmp_path):
    return lambda name: json.loads((tmp_path / "separated" / name / "summary.json").read_text())


@pytest.fixture
def frames_file(tmp_path):
    """A loud and a quiet switch, each on a feature of its own."""

    def write(name="x.npy", seed=0, frames=240):
        t = np.arange(frames)
        clean = np.column_stack([2.0 * (t % 60 >= 40), 6.0 * (t % 34 >= 24)])
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("wb") as file:
            np.save(file, clean + np.random.default_rng(seed).normal(0, 0.1, clean.shape))
        return path

    return write


@pytest.fixture(scope="session")
def beeps():
    """A low and a high tone that come and go: the two stems, and their mixture with a hiss."""

    def gate(since, seconds, fade=0.03):
        return np.sin(np.pi / 2 * (np.minimum(since, seconds - since) / fade).clip(0, 1)) ** 2

    def make(rate=RATE, seconds=12):
        t = np.arange(seconds * rate) / rate
        low = 0.3 * np.sin(2 * np.pi * 440 * t) * gate(t % 3, 1)
        high = 0.15 * np.sin(2 * np.pi * 2100 * t) * gate((t + 1.3) % 2.2, 0.7)
        hiss = np.random.default_rng(0).normal(0, 0.005, len(t))
        return np.array([low, high]), (low + high + hiss).astype(np.float32)

    return make


@pytest.fixture
def sound_file(tmp_path, beeps):
    def write(name="beeps.wav", rate=RATE):
        mixture = beeps(rate)[1]
        soundfile.write(tmp_path / name, np.column_stack([mixture, mixture / 2]), rate, "FLOAT")
        return tmp_path / name

    return write


@pytest.fixture
def meter_file(home, tmp_path):
    watts = home["mains"].copy()
    watts.iloc[1000:1100] = np.nan
    watts.to_csv(tmp_path / "meter.csv", header=["power_w"], index_label="timestamp")
    return tmp_path / "meter.csv"


@pytest.fixture(scope="session")
def home():
    """A fridge, a kettle and a base load, over the weekend on which the clocks go forward."""
    times = pd.date_range("2024-03-30", periods=3 * 720, freq="2min", tz="Europe/Paris")
    t = np.arange(len(times))
    parts = pd.DataFrame(
        {"fridge": 120.0 * (t % 31 < 12), "kettle": 2000.0 * (t % 197 > 193)}, times
    )
    noise = np.random.default_rng(0).normal(0, 2, len(t))
    return parts.assign(mains=(parts.sum(axis=1) + 60 + noise).round(2))
