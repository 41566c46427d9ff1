"""A recording with its spectrogram, which learning and applying both need."""

import logging
from dataclasses import dataclass

from fhmmsep.audio.files import Recording
from fhmmsep.audio.spectrum import Single, Transform
from fhmmsep.threads import one_blas_thread

logger = logging.getLogger(__name__)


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
