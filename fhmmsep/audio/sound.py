"""A recording with its spectrogram, which learning and applying both need."""

import logging
from dataclasses import dataclass

import numpy as np

from fhmmsep.audio.files import Recording
from fhmmsep.audio.spectrum import Single, Transform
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


def spread_frames(n_frames: int, wanted: float) -> Indices:
    """All the frames, or about so many in evenly spread excerpts."""
    starts = np.arange(0, n_frames, max(n_frames / wanted, 1) * EXCERPT_FRAMES).astype(np.intp)
    frames = (starts[:, None] + np.arange(EXCERPT_FRAMES)).ravel()
    return frames[frames < n_frames]
