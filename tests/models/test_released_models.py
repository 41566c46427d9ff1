"""Files that releases wrote. They are never rewritten, and must keep giving these results."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import fhmmsep

FOLDERS = sorted(Path(__file__).parent.glob("format-*"))
pytestmark = pytest.mark.parametrize("folder", FOLDERS, ids=lambda folder: folder.name)
RATE = 8000


def jitter(n):
    """Noise from a formula, since NumPy's generators may change their streams."""
    return np.arange(n) ** 2 * 7919 % 10007 / 10007 - 0.5


def switching(n, *periods):
    return np.array([np.arange(n) % period >= 0.6 * period for period in periods])


def frames():
    states = switching(600, 23, 37).T
    return states @ [[5.0, 0], [1, 3]] + jitter(1200).reshape(-1, 2), states


def tones():
    n = 20 * RATE
    waves = np.sin(2 * np.pi * np.outer([440, 1900], np.arange(n)) / RATE)
    stems = switching(n, 3.1 * RATE, 4.7 * RATE) * waves * [[0.3], [0.2]]
    return stems.sum(axis=0) + 0.004 * jitter(n), stems


def home():
    n = 7 * 1440
    loads = switching(n, 211, 53) * [[1500.0], [110.0]]
    index = pd.date_range("2024-01-01", periods=n, freq="min")
    return pd.Series(80 + loads.sum(axis=0) + 4 * jitter(n), index), loads


def test_frames(folder):
    model, (X, states) = fhmmsep.load(folder / "frames.npz"), frames()
    expected = json.loads((folder / "frames.json").read_text())
    assert_array_equal(model.predict(X), states)
    assert_allclose(model.score(X), expected["score"], rtol=1e-10)
    assert (model.fic_, len(model.history_)) == (expected["fic"], expected["iterations"])
    assert model.converged_
    assert (model.n_states, model.random_state) == ((2, 2), 0)


def test_audio(folder):
    mixture, stems = tones()
    result = fhmmsep.separate_audio(mixture, sr=RATE, model=folder / "audio.npz")
    assert result.names == ("hum", "source_2")
    errors = ((result.sources - stems) ** 2).sum(axis=1) / (stems**2).sum(axis=1)
    assert errors.max() < 0.01


def test_power(folder):
    mains, loads = home()
    result = fhmmsep.disaggregate(mains, model=folder / "power.npz")
    assert list(result.sources) == ["source_1", "fridge"]
    errors = np.abs(result.sources.to_numpy().T - loads).sum(axis=1) / loads.sum(axis=1)
    assert errors.max() < 0.03


def patch():
    """Two equal channels that open in bursts, under hum."""
    draws = (np.sin(np.arange(8 * 6000) ** 2.0) * 1000 % 1).reshape(8, -1)
    gates = np.cumsum(draws[:4] < [[0.01], [0.01], [0.2], [0.2]], axis=1) % 2
    bursts, noise = gates[:2] * gates[2:], 0.2 * draws[4:].sum(axis=0)
    return bursts.sum(axis=0) + 0.4 * np.sin(np.arange(6000) / 9) + noise, bursts


def test_real_noise_and_equal_sources(folder):
    if folder.name == "format-1":
        pytest.skip("this format has neither")
    model, (X, bursts) = fhmmsep.load(folder / "patch.npz"), patch()
    assert (model.n_states_, "hum" in model.noise_) == ((2, 2), True)
    assert_array_equal(*model.transmat_)
    assert np.mean(model.predict(X).sum(axis=1) == bursts.sum(axis=0)) > 0.99
    assert_allclose(model.score(X), json.loads((folder / "patch.json").read_text())["score"], 1e-6)
