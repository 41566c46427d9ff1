"""Sources far above and below what the ear hears, and quiet ones beside a knock."""

import numpy as np
import pytest

import fhmmsep
from fhmmsep.metrics import si_sdr


def scene(rate, seconds, *bands):
    """Bands of noise that come and go some five times, and their sum over a faint hiss."""
    rng, n = np.random.default_rng(0), round(rate * seconds)
    hertz, turns, sounds = np.fft.rfftfreq(n, 1 / rate), np.arange(n) / n * 12, []
    for (low, high), period in zip(bands, (2.3, 1.7), strict=True):
        noise = np.fft.irfft(np.fft.rfft(rng.normal(size=n)) * (low < hertz) * (hertz < high), n)
        since = (turns + period / 2) % period
        sounds.append(
            0.1 * noise / noise.std() * (np.minimum(since, 0.4 * period - since) / 0.02).clip(0, 1)
        )
    return np.array(sounds), sum(sounds) + rng.normal(0, 0.003, n)


@pytest.mark.parametrize(
    ("rate", "seconds", "bands"),
    [
        (48_000, 8, [(1000, 3000), (21_000, 23_000)]),
        (250_000, 2, [(24_000, 32_000), (70_000, 90_000)]),
        (100, 600, [(1, 3), (8, 14)]),
        (1000, 240, [(3, 8), (25, 45)]),
    ],
)
def test_sources_beyond_hearing_are_found_and_their_model_applies(rate, seconds, bands, tmp_path):
    sounds, mixture = scene(rate, seconds, *bands)
    result = fhmmsep.separate_audio(mixture, sr=rate)
    peaks = sorted(source["peak_hz"] for source in result.summary["sources"])
    assert [low < peak < high for peak, (low, high) in zip(peaks, bands, strict=True)] == 2 * [True]
    assert min(si_sdr(sounds, result.sources, mixture=mixture)[0]) > 15
    assert 0.85 * seconds < result.events["end"].max() <= seconds
    result.model.save(tmp_path / "model.npz")
    again = fhmmsep.separate_audio(mixture, sr=rate, model=tmp_path / "model.npz")
    np.testing.assert_allclose(again.sources, result.sources, atol=1e-6)


@pytest.mark.parametrize("level", [0.01, 0.001])
def test_one_knock_does_not_hide_quiet_sounds(level):
    sounds, mixture = scene(8000, 12, (300, 700), (2000, 3200))
    y = level * mixture
    y[50_000:51_600] += np.random.default_rng(1).normal(0, 0.3, 1600) * np.exp(
        -np.arange(1600) / 500
    )
    away = np.r_[:48_500, 53_500 : len(y)]
    found = fhmmsep.separate_audio(y, sr=8000).sources
    assert min(si_sdr(sounds[:, away], found[:, away], mixture=mixture[away])[0]) > 15
