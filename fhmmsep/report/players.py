"""Compressed excerpts for the page, taken from the stems as they stream to their files."""

import io
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
import soundfile
from numpy.typing import NDArray

from fhmmsep.parameters import Array

Samples = NDArray[np.float32]
LONGEST_SECONDS = 30.0
TOTAL_SECONDS = 300.0  # of all excerpts: under 5 MB in the page at the bit rate below
TOTAL_SAMPLES = 2**24  # held while the stems are written
MP3_RATES = (8000, 16000, 22050, 24000, 32000)
COMPRESSION = 0.75  # libsndfile's scale: 96 kbit/s at the top rate, and less below
FADE_SECONDS = 0.01
PEAK = 0.89  # the codec overshoots a little
CANCELLED = 0.25  # channels are not mixed if that leaves less than this share of their power


@dataclass(frozen=True)
class Player:
    start: float  # seconds
    end: float
    is_whole: bool
    mp3: bytes


class Excerpts:
    """The liveliest stretch of each stem, and last that of their sum."""

    def __init__(self, power: Array, rate: int, frames: int) -> None:
        """``power`` is (stems, columns), with the columns spread evenly over the frames."""
        count = len(power) + 1
        seconds = min(LONGEST_SECONDS, TOTAL_SECONDS / count)
        self.rate, self.frames = rate, frames
        self.length = min(frames, round(seconds * rate), TOTAL_SAMPLES // count)
        self.starts = [self._liveliest(row) for row in (*power, power.sum(axis=0))]
        # For each excerpt: the mean of the channels, and the first channel alone.
        self.samples = np.zeros((count, 2, self.length), np.float32)

    def taken_from(self, blocks: Iterable[Samples]) -> Iterator[Samples]:
        """Pass blocks of (stems, channels, samples) on, keeping what the excerpts need."""
        position = 0
        for block in blocks:
            for stem, start in enumerate(self.starts):
                first = max(start, position)
                last = min(start + self.length, position + block.shape[-1])
                if first < last:
                    part = block[..., first - position : last - position]
                    sound = part[stem] if stem < len(block) else part.sum(axis=0)
                    self.samples[stem, :, first - start : last - start] = sound.mean(0), sound[0]
            position += block.shape[-1]
            yield block

    def players(self) -> list[Player]:
        """All at one gain, so that their loudness can be compared."""
        sounds = [_audible(*pair) for pair in self.samples]
        peak = max(float(np.abs(sound).max()) for sound in sounds) or 1.0
        return [
            Player(
                start / self.rate,
                (start + self.length) / self.rate,
                self.length == self.frames,
                _mp3(sound / peak * PEAK, self.rate),
            )
            for start, sound in zip(self.starts, sounds, strict=True)
        ]

    def _liveliest(self, power: Array) -> int:
        width = max(round(self.length / self.frames * len(power)), 1)
        column = np.convolve(np.sqrt(power), np.ones(width), "valid").argmax()
        middle = (column + width / 2) / len(power) * self.frames
        return int(np.clip(middle - self.length / 2, 0, self.frames - self.length))


def _audible(mean: Samples, first: Samples) -> Array:
    """One channel, without the offset that would click."""
    pair = np.array([mean, first], dtype=float)
    pair -= pair.mean(axis=1, keepdims=True)
    return pair[int(pair[0].var() < CANCELLED * pair[1].var())]


def _mp3(sound: Array, rate: int) -> bytes:
    ramp = np.arange(len(sound)) / (FADE_SECONDS * rate)
    sound = sound * np.minimum(1, np.minimum(ramp, ramp[::-1]))
    target = next((r for r in MP3_RATES if r >= rate), MP3_RATES[-1])
    if target != rate:
        length = max(round(len(sound) * target / rate), 1)
        sound = np.fft.irfft(np.fft.rfft(sound), length) * (length / len(sound))
    file = io.BytesIO()
    soundfile.write(
        file,
        np.clip(sound, -1, 1),
        target,
        format="MP3",
        compression_level=COMPRESSION,
        bitrate_mode="CONSTANT",
    )
    return file.getvalue()
