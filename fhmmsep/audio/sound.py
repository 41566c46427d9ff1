"""A recording with its spectrogram, which learning and applying both need."""

import logging
from dataclasses import dataclass

import numpy as np

from fhmmsep.audio.extremes import speed_for
from fhmmsep.audio.files import Recording
from fhmmsep.audio.spectrum import HIGHEST_HERTZ, Single, Transform
from fhmmsep.errors import InputError
from fhmmsep.parameters import Indices
from fhmmsep.threads import one_blas_thread

logger = logging.getLogger(__name__)

EXCERPT_FRAMES = 188  # 6 s: a few phrases or calls


@dataclass(frozen=True, eq=False)
class Sound:
    transform: Transform
    spectrogram: Single  # (frames, bands)

    @staticmethod
    def of(recording: Recording, n_jobs: int | None = None) -> "Sound":
        logger.info("listening")
        transform = Transform(recording)
        with one_blas_thread():
            return Sound(transform, transform.spectrogram(n_jobs))

    @property
    def wanted_speed(self) -> float:
        return speed_for(self.transform, self.spectrogram)

    def at(self, speed: float) -> "Sound":
        if speed == self.transform.speed:
            return self
        transform = Transform(self.transform.recording, speed)
        if (rate := transform.recording.rate) > (most := int(2 * HIGHEST_HERTZ / speed)):
            raise InputError(
                f"the model is of slow vibrations, and {rate} Hz is too high a rate for it: "
                f"resample the recording to {most} Hz or less"
            )
        return Sound(transform, transform.spectrogram(None))


def spread_frames(n_frames: int, wanted: float) -> Indices:
    """All the frames, or about so many in evenly spread excerpts."""
    starts = np.arange(0, n_frames, max(n_frames / wanted, 1) * EXCERPT_FRAMES).astype(np.intp)
    frames = (starts[:, None] + np.arange(EXCERPT_FRAMES)).ravel()
    return frames[frames < n_frames]


def weighty_frames(weights: np.ndarray, count: int, place: float = 0.5) -> Indices:
    """So many frames, each at this place in an equal share of the weights. Some may repeat."""
    totals = weights.cumsum(dtype=float)
    return np.searchsorted(totals, (np.arange(count) + place) / count * totals[-1])
