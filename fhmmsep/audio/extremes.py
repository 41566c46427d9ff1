"""Recordings outside what frames, bands and floors are made for: very low ones, and knocks."""

import numpy as np

from fhmmsep.audio.spectrum import Single, Transform

VIBRATION_RATE = 4000  # hertz: a recording below it is not for the ear
LOW_BANDS, LOW_SHARE = 3, 0.1  # they blur all under 39 Hz; of the liveliest band's swing
HEARD_SHARE = 1e-3  # of the same: a band with less holds leakage and noise
WANTED_HERTZ = 1000  # the highest sound is brought near it: that leaves it some fifteen features
FEWEST_FRAMES = 400  # that a recording keeps, for its sources to come and go
MOST_SPEED = 1024

USUAL_QUANTILES = (0.2, 0.95)  # of the frames' power: a knock is shorter than the rest leaves
LIVELY = 4.0  # times the first, that the second is where there are other sounds to hide
KNOCK = 10.0  # times the second: a knock is still the loudest by so much
HIDING = 10.0  # times the energy of all else, at which the floors rise over the other sounds


def speed_for(transform: Transform, spectrogram: Single) -> int:
    """How many times faster a recording must be played for its lowest sounds to be told apart."""
    if transform.recording.rate >= VIBRATION_RATE:
        return 1
    swing = np.square(spectrogram, dtype=float).std(axis=0)
    if not swing.any() or swing[:LOW_BANDS].max() < LOW_SHARE * swing.max():
        return 1
    highest = transform.edges[np.flatnonzero(swing > HEARD_SHARE * swing.max())[-1] + 1]
    speed = min(WANTED_HERTZ / highest, len(spectrogram) / FEWEST_FRAMES, MOST_SPEED)
    return 2 ** int(np.log2(max(speed, 1)))


def without_knocks(spectrogram: Single) -> Single:
    """Turn down a few frames that hold nearly all the energy. Masks are ratios, and stay right."""
    power = np.einsum("tb,tb->t", spectrogram, spectrogram, dtype=float)
    quiet, loud = np.quantile(power, USUAL_QUANTILES)
    if loud <= LIVELY * quiet or power.sum() < HIDING * power.clip(max=KNOCK * loud).sum():
        return spectrogram
    gains = np.sqrt(KNOCK * loud / np.maximum(power, KNOCK * loud))
    return spectrogram * gains.astype(np.float32)[:, None]
