"""Spectrograms in the colours of their stems."""

from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy.fft import rfft

from fhmmsep.parameters import Array
from fhmmsep.report.charts import BACKGROUND, colour_of

RANGE_DB = 60  # shown below the loudest
LOUDEST_PERCENTILE = 99.9  # so that one click does not darken all else
BACKDROP = "#0b0e14"
GLOW = 0.45  # how far the loudest cells go towards white
HOP_SECONDS = 0.032  # of a close look: half a window


def stem_colours(count: int) -> list[str]:
    return [*map(colour_of, range(count - 1)), BACKGROUND]


def loudest_of(total: Array) -> float:
    return float(np.percentile(total, LOUDEST_PERCENTILE) or total.max())


def decibels(power: Array, loudest: float) -> Array:
    return 10 * np.log10(np.clip(power / (loudest or 1), 10 ** (-RANGE_DB / 10), 1))


def coloured(power: Array, colours: Sequence[str], loudest: float) -> NDArray[np.uint8]:
    """A cell has the colour of the stems that are loud in it, and the brightness of all."""
    total = power.sum(axis=0)
    level = (1 + decibels(total, loudest) / RANGE_DB)[..., None]
    votes = (power / np.where(total > 0, total, 1)) ** 2
    backdrop, *hues = np.array([list(bytes.fromhex(each[1:])) for each in (BACKDROP, *colours)])
    hue = np.tensordot(votes, hues, (0, 0)) / np.maximum(votes.sum(axis=0), 1e-12)[..., None]
    hue += (255 - hue) * GLOW * level**8
    pixels = backdrop + (hue - backdrop) * np.minimum(1.25 * level, 1) ** 1.5
    return pixels[::-1].round().astype(np.uint8)


def band_power(sound: Array, rate: int, edges: Array) -> Array:
    """Power a hertz, up to a factor: (bands, columns), with the columns spread over the sound."""
    hop = max(round(HOP_SECONDS * rate), 1)
    windows = sliding_window_view(np.pad(sound, (hop // 2, hop)), 2 * hop)[::hop]
    power = np.abs(rfft(windows * np.hanning(2 * hop).astype(sound.dtype))) ** 2
    bins = np.minimum(np.rint(edges * 2 * hop / rate).astype(np.intp), hop)
    return (np.add.reduceat(power, bins, axis=1)[:, :-1] / np.maximum(np.diff(bins), 1)).T
