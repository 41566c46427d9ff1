"""A recording with its spectrogram, which learning and applying both need."""

import logging
from dataclasses import dataclass

from fhmmsep.audio.extremes import speed_for
from fhmmsep.audio.files import Recording
from fhmmsep.audio.spectrum import HIGHEST_HERTZ, Single, Transform
from fhmmsep.errors import InputError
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
