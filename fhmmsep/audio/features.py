"""What the FHMM sees of a spectrogram: few bands, slow frames, and a floor."""

from dataclasses import dataclass

import numpy as np

from fhmmsep.audio.spectrum import HIGHEST_HERTZ, Single, band_edges
from fhmmsep.parameters import Array, Frames, Indices

POOLED_FRAMES = 2
MELS_A_BAND = 60.0
FLOOR = 0.03  # of a band's mean power
DEEPEST = 1e-4  # of the mean power of all bands: no floor is lower


def _band_starts() -> Indices:
    """The first band of the spectrogram in each band of the features, and the end of the last."""
    edges = np.maximum(band_edges(2 * HIGHEST_HERTZ), 0)
    mels = 2595 * np.log10(1 + edges / 700)
    return np.unique(mels // MELS_A_BAND, return_index=True)[1]


STARTS = _band_starts()


def pooled_power(spectrogram: Single) -> Array:
    starts = STARTS[spectrogram.shape[1] >= STARTS]
    if len(starts) < 2:
        starts = np.array([0, spectrogram.shape[1]])
    bands = np.arange(spectrogram.shape[1])[:, None]
    pooling = ((starts[:-1] <= bands) & (bands < starts[1:])).astype(float)
    power = np.vstack(
        [
            np.square(part, dtype=float) @ pooling
            for part in np.array_split(spectrogram, len(spectrogram) // 4096 + 1)
        ]
    )
    power = np.pad(power, [(0, -len(power) % POOLED_FRAMES), (0, 0)], "edge")
    return power.reshape(-1, POOLED_FRAMES, power.shape[1]).mean(axis=1)


@dataclass(frozen=True)
class Features:
    floor: Array  # the power, in each band, under which differences do not count

    @staticmethod
    def of(mean_power: Array) -> "Features":
        return Features(np.maximum(FLOOR * mean_power, DEEPEST * mean_power.mean() or 1.0))

    def frames(self, spectrogram: Single) -> Frames:
        """Bands that the recording's rate does not reach are missing values."""
        power = pooled_power(spectrogram)[:, : len(self.floor)]
        values = np.full((len(power), len(self.floor)), np.nan)
        values[:, : power.shape[1]] = np.sqrt(1 + power / self.floor[: power.shape[1]])
        return Frames(values, np.array([len(values)]))
