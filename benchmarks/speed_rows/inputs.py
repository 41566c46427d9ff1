"""Files for the commands. Each function writes one, and returns its path."""

import os
from pathlib import Path

import numpy as np
import pandas as pd
import soundfile
from frames import sources, with_noise

from fhmmsep import synthetic

RATE = 44_100
BUSIEST_HOUSE = "power/houses/uci_sceaux.csv.gz"  # under FHMMSEP_DATA; a reading a minute


def sound(path: Path, seconds: float, channels: int = 1, seed: int = 0) -> Path:
    with soundfile.SoundFile(path, "w", RATE, channels, "PCM_16") as file:
        for block in synthetic.scene_blocks(seconds, RATE, seed):
            left = np.linspace(0.2, 0.8, len(block.stems)) @ block.stems + block.background / 2
            both = block.mixture
            file.write(both if channels == 1 else np.column_stack([left, both - left]))
    return path


def sound_example(path: Path) -> Path:
    """One of the sources of ``sound``, alone."""
    soundfile.write(path, synthetic.sound_scene(30, RATE).stems[1], RATE)
    return path


def meter(
    path: Path, days: float, step_seconds: float = 60, seed: int = 0, column: str = "mains"
) -> Path:
    return _readings(path, synthetic.household(days, step_seconds, seed)[column])


def has_real_meter() -> bool:
    return "FHMMSEP_DATA" in os.environ


def real_meter(path: Path, days: float) -> Path:
    """The busiest house that we have, repeated."""
    watts = pd.read_csv(Path(os.environ["FHMMSEP_DATA"], BUSIEST_HOUSE))["mains"].to_numpy()
    minutes = pd.date_range("2024-01-01", periods=round(days * 1440), freq="min")
    return _readings(path, pd.Series(np.resize(watts, len(minutes)), minutes))


def trace(path: Path, frames: float, noise: str = "white", seed: int = 0) -> Path:
    """Three sources in one feature, under one of the noises of frames.py."""
    clean = sources("trace", np.random.default_rng(0))[0].sum(axis=0)
    rng = np.random.default_rng(seed)
    np.save(path, with_noise(noise, np.resize(clean, (round(frames), 1)), rng))
    return path


def _readings(path: Path, watts: pd.Series) -> Path:
    watts.round(1).to_csv(path, index_label="time", header=["power (W)"])
    return path
