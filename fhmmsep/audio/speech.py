"""Whether a recording is talk, and what its voices sound like."""

from dataclasses import dataclass

import numpy as np
from scipy.fft import dct
from scipy.ndimage import gaussian_filter1d

from fhmmsep.audio.features import band_power
from fhmmsep.audio.spectrum import NARROWEST_HERTZ, Single
from fhmmsep.parameters import Array, Indices

BANDS, CEPSTRA = 46, 19  # mel bands up to 8 kHz, and the coefficients of their outline
FEWEST_BANDS = 30  # a telephone's: less is not taken for speech
DEEPEST = 1e-4  # of the mean power in a band: weaker ones are not told apart
RANGE, OVER_QUIET = 10 ** (30 / 20), 1.65  # a frame counts this far under the peaks, over the lulls
PHRASE_FRAMES = 47  # that count: 1.5 s, enough for several syllables
FEWEST_PHRASES = 3  # a shorter recording says too little
HARMONICS = np.arange(4, 96)  # bands of the spectrogram that are one bin wide: up to 1.5 kHz
PITCHES = np.geomspace(75, 400, 100)  # hertz, 1.7 % apart
VOICED = 0.5  # correlation of a frame's spectrum with a pitch's harmonics
LONGEST_GLIDE = 7  # steps of PITCHES from frame to frame. A note moves by none
# Shares of gliding frames: in nearly every phrase of talk, in its median phrase, and in that of
# talk without a pause. Speech has 0.15 to 0.5, a song up to 0.2, and most other sounds under 0.05.
LEAST_GLIDING, USUAL_GLIDING, CROWDED_GLIDING = 0.07, 0.125, 0.3
LEAST_TUNE = 3  # steps between a phrase's quartiles of pitch: speech has 5 to 13, and a hum 1
NEARLY_EVERY = 0.8
LULLS = 0.1  # share of the frames, the quietest
LIVELIER = (
    3.0  # times the variance of the lulls' cepstra in a phrase; under a song the band plays on
)


@dataclass(frozen=True)
class Speech:
    cepstra: Array  # (frames, coefficients), which no gain changes
    loud: np.ndarray  # (frames,)

    @staticmethod
    def of(spectrogram: Single, bands: int = BANDS) -> "Speech":
        power = band_power(spectrogram)[:, :bands]
        power /= power.mean() or 1.0
        level = np.sqrt(power).sum(axis=1)
        quiet, peak = np.quantile(level, [0.05, 0.95])
        cepstra = dct(np.log(power + DEEPEST), norm="ortho")[:, 1 : CEPSTRA + 1]
        return Speech(
            cepstra / np.sqrt(power.shape[1]), level > max(peak / RANGE, OVER_QUIET * quiet)
        )

    @property
    def phrases(self) -> list[Indices]:
        """The loud frames, in runs of about equal length."""
        frames = np.flatnonzero(self.loud)
        return np.array_split(frames, count) if (count := len(frames) // PHRASE_FRAMES) else []


def is_talk(spectrogram: Single) -> bool:
    """Whether nearly all that is heard has a voice's gliding pitch, over a steady background."""
    if band_power(spectrogram[:1]).shape[1] < FEWEST_BANDS:
        return False
    speech, (pitch, glides) = Speech.of(spectrogram), _pitches(spectrogram)
    if len(phrases := speech.phrases) < FEWEST_PHRASES:
        return False
    lulls = np.argsort(spectrogram.sum(axis=1))[: int(LULLS * len(spectrogram))]
    at_rest, *change = (speech.cepstra[own].var(axis=0).sum() for own in (lulls, *phrases))
    gliding = np.array([glides[phrase].mean() for phrase in phrases])
    needed = USUAL_GLIDING if np.median(change) > LIVELIER * at_rest else CROWDED_GLIDING
    if np.median(gliding) <= needed or np.mean(gliding > LEAST_GLIDING) < NEARLY_EVERY:
        return False
    tunes = (pitch[phrase][glides[phrase]] for phrase in phrases if glides[phrase].any())
    return bool(np.median([np.ptp(np.quantile(t, [0.25, 0.75])) for t in tunes]) >= LEAST_TUNE)


def _pitches(spectrogram: Single) -> tuple[Indices, np.ndarray]:
    """Each frame's, and whether it is voiced and a little off that of the frame before."""
    low = spectrogram[:, HARMONICS].astype(float)
    ripple = np.log(low + 0.03 * low.max(axis=1, keepdims=True) + 1e-300)
    ripple -= gaussian_filter1d(ripple, 6)
    combs = np.cos(2 * np.pi * np.outer(HARMONICS * NARROWEST_HERTZ, 1 / PITCHES))
    fits = ripple @ (combs / np.linalg.norm(combs, axis=0))
    voiced = fits.max(axis=1) > VOICED * np.linalg.norm(ripple, axis=1)
    glide = np.abs(np.diff(fits.argmax(axis=1), prepend=0))
    return fits.argmax(axis=1), voiced & np.roll(voiced, 1) & (glide > 0) & (glide <= LONGEST_GLIDE)
