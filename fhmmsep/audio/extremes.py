"""Recordings outside what frames, bands and floors are made for: very low or high ones; knocks."""

import numpy as np

from fhmmsep.audio.spectrum import Single, Transform

AUDIBLE_HERTZ = 20_000
VIBRATION_RATE = 4000  # hertz: a recording below it is not for the ear
LOW_BANDS, LOW_SHARE = 3, 0.1  # they blur all under 39 Hz; of the liveliest band's swing
HEARD_SHARE = 1e-3  # of the same: a band with less holds leakage and noise
WANTED_LOW_HERTZ = 1000  # a vibration's highest sound is brought near it: some fifteen features
WANTED_HIGH_HERTZ = 16_000  # and ultrasound below this, which also draws out its quick calls
FEWEST_FRAMES = 400  # that a recording keeps, for its sources to come and go
MOST_FRAMES = 112_500  # that slowing may make of it: an hour's
JUDGED_FRAMES = 20_000
SPEEDS = tuple(2**power for power in range(-5, 11))

USUAL_QUANTILES = (0.2, 0.95)  # of the frames' power: a knock is shorter than the rest leaves
LIVELY = 4.0  # times the first, that the second is where there are other sounds to hide
KNOCK = 10.0  # times the second: a knock is still the loudest by so much
HIDING = 10.0  # times the energy of all else, at which the floors rise over the other sounds


def speed_for(transform: Transform, spectrogram: Single) -> float:
    """How many times faster a recording must be played for its sounds to lie within hearing."""
    rate, edges = transform.recording.rate, transform.edges
    if VIBRATION_RATE <= rate <= 2 * AUDIBLE_HERTZ:
        return 1
    swing = np.square(spectrogram[:: len(spectrogram) // JUDGED_FRAMES + 1], dtype=float).std(0)
    if not swing.any():
        return 1
    highest = edges[np.flatnonzero(swing > HEARD_SHARE * swing.max())[-1] + 1]
    speed = 1.0
    if edges[swing.argmax()] > AUDIBLE_HERTZ:
        speed = min(max(WANTED_HIGH_HERTZ / highest, len(spectrogram) / MOST_FRAMES), 1)
    elif rate < VIBRATION_RATE and swing[:LOW_BANDS].max() > LOW_SHARE * swing.max():
        speed = max(min(WANTED_LOW_HERTZ / highest, len(spectrogram) / FEWEST_FRAMES), 1)
    return max(allowed for allowed in SPEEDS if allowed <= speed)


def without_knocks(spectrogram: Single) -> Single:
    """Turn down a few frames that hold nearly all the energy. Masks are ratios, and stay right."""
    power = np.einsum("tb,tb->t", spectrogram, spectrogram, dtype=float)
    quiet, loud = np.quantile(power, USUAL_QUANTILES)
    if loud <= LIVELY * quiet or power.sum() < HIDING * power.clip(max=KNOCK * loud).sum():
        return spectrogram
    gains = np.sqrt(KNOCK * loud / np.maximum(power, KNOCK * loud))
    return spectrogram * gains.astype(np.float32)[:, None]
