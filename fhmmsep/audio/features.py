"""What the FHMM sees of a spectrogram: power in few bands and slow frames, over a floor."""

from dataclasses import dataclass
from tempfile import TemporaryDirectory

import numpy as np

from fhmmsep.audio.spectrum import HIGHEST_HERTZ, Single, band_edges
from fhmmsep.parameters import Array, Frames, Indices

try:
    from librosa import hz_to_mel
except RuntimeError:  # its numba insists on a folder to cache in, which a read-only install lacks
    import numba

    _CACHE = TemporaryDirectory()
    numba.config.CACHE_DIR = _CACHE.name  # type: ignore[attr-defined]
    from librosa import hz_to_mel

MELS_A_BAND = 60.0  # 46 bands up to 8 kHz: finer ones see notes where they should see sources
MOST_POOLED = 3  # frames of the spectrogram in one of the FHMM's
FEWEST_FRAMES = 160  # for the FHMM to work on: a shorter recording is pooled less
FLOOR = 0.01  # of a band's mean power, so that a sound that is quiet but alone in a band counts
DEEPEST = 2e-6  # of the mean power in all bands together: no floor is lower
CHUNK_FRAMES = 128  # whose squares are held at once


def _band_starts() -> Indices:
    """The first band of the spectrogram in each band of the features, and the end of the last."""
    mels = hz_to_mel(np.maximum(band_edges(2 * HIGHEST_HERTZ), 0), htk=True)
    return np.unique(mels // MELS_A_BAND, return_index=True)[1]


STARTS = _band_starts()


def band_power(spectrogram: Single, pooled: int = 1) -> Array:
    """(frames, bands of the features): the mean of each ``pooled`` frames, the last one repeated.

    A band that the spectrogram ends in is left out.
    """
    pooling = _pooling(spectrogram.shape[1]) / pooled
    power = np.empty((-(-len(spectrogram) // pooled), pooling.shape[1]))
    for first in range(0, len(power), CHUNK_FRAMES):
        own = power[first : first + CHUNK_FRAMES]
        frames = np.arange(first, first + len(own)) * pooled + np.arange(pooled)[:, None]
        cells = spectrogram[frames.clip(max=len(spectrogram) - 1)].astype(float)
        np.matmul(np.einsum("ptb,ptb->tb", cells, cells), pooling, out=own)
    return power


def total_power(spectrogram: Single) -> Array:
    """In each band of the features, over all frames."""
    squares = np.einsum("tb,tb->b", spectrogram, spectrogram, dtype=float)
    return squares @ _pooling(len(squares))


def _pooling(n_bands: int) -> Array:
    """Not librosa's triangular filters: these pool uneven bands, and count each once."""
    bands = np.arange(n_bands)[:, None]
    starts = STARTS[: max(np.searchsorted(STARTS, n_bands, "right"), 2)]
    return ((starts[:-1] <= bands) & (bands < starts[1:])).astype(float)


@dataclass(frozen=True)
class Features:
    floor: Array  # the power in each band under which differences do not count
    pooled: int  # frames of the spectrogram in each frame
    rooted: bool  # magnitudes in place of powers, for an emission whose noise is of one size

    @staticmethod
    def of(mean_power: Array, n_frames: int, rooted: bool) -> "Features":
        floor = np.maximum(FLOOR * mean_power, DEEPEST * mean_power.sum() or 1.0)
        return Features(floor, min(max(n_frames // FEWEST_FRAMES, 1), MOST_POOLED), rooted)

    def power(self, spectrogram: Single) -> Array:
        """In floors, (frames, bands). Bands beyond the recording's rate are missing: NaN."""
        power = band_power(spectrogram, self.pooled)[:, : len(self.floor)]
        missing = len(self.floor) - power.shape[1]
        return np.pad(power, [(0, 0), (0, missing)], constant_values=np.nan) / self.floor

    def loudness(self, power: Array) -> float:
        """The mean of ``power``, as a multiple of that in the recordings that set the floor."""
        seen = ~np.isnan(power[0])
        return FLOOR * float(np.average(power[:, seen].mean(axis=0), weights=self.floor[seen]))

    def frames(self, power: Array) -> Frames:
        return Frames(np.sqrt(1 + power) if self.rooted else 1 + power, np.array([len(power)]))

    def unpooled(self, states: Indices, n_frames: int) -> Indices:
        return np.repeat(states, self.pooled, axis=0)[:n_frames]
