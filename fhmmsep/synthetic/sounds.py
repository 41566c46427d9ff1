"""Synthesised sound scenes."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from scipy import fft

SOURCE_RMS = 0.06  # while on: three at once stay clear of full scale
ROOM_RMS = 0.002
FADE_SECONDS = 0.02
BLOCK_SECONDS = 60
LOOP_SECONDS = 11  # of each voice; longer than a turn, so no turn repeats itself
TURN_SECONDS = 2.5  # a typical time on

Voice = Callable[[np.ndarray, int, Generator], np.ndarray]  # times in seconds, rate -> samples


@dataclass(frozen=True)
class Scene:
    """Mono `stems` of shape (sources, samples), over a `background` that never stops."""

    names: tuple[str, ...]
    stems: np.ndarray
    background: np.ndarray
    rate: int

    @property
    def mixture(self) -> np.ndarray:
        return self.stems.sum(axis=0) + self.background


def sound_scene(seconds: float = 30, rate: int = 16_000, seed: int = 0, sources: int = 3) -> Scene:
    """Return up to four of a motor, an alarm, a tap and a cricket coming and going in a room."""
    blocks = list(scene_blocks(seconds, rate, seed, sources))
    stems = np.hstack([block.stems for block in blocks])
    return Scene(blocks[0].names, stems, np.hstack([block.background for block in blocks]), rate)


def scene_blocks(
    seconds: float, rate: int = 16_000, seed: int = 0, sources: int = 3
) -> Iterator[Scene]:
    """Yield `sound_scene` a minute at a time, for scenes too long to hold in memory."""
    names = tuple(VOICES)[:sources]
    timing, timbre = np.random.default_rng(seed).spawn(2)  # the same timing at every rate
    fades = [_turns(seconds, timing) for _ in names]
    times = np.arange(LOOP_SECONDS * rate) / rate
    loops = [_at_rms(VOICES[name](times, rate, timbre), SOURCE_RMS) for name in names]
    room = _at_rms(_noise(len(times), rate, 60, 1500, timbre, slope=1), ROOM_RMS)
    frames = round(seconds * rate)
    for start in range(0, frames, BLOCK_SECONDS * rate):
        index = np.arange(start, min(start + BLOCK_SECONDS * rate, frames))
        now, looped = index / rate, index % len(times)
        stems = np.empty((len(names), len(index)), np.float32)
        for stem, loop, fade in zip(stems, loops, fades, strict=True):
            stem[:] = loop[looped] * np.interp(now, *fade)
        yield Scene(names, stems, room[looped], rate)


def drum_loop(bars: int = 8, rate: int = 22_050, seed: int = 0, tempo: float = 100) -> Scene:
    """Return a rock beat in which the hi-hat often falls together with the kick or the snare."""
    rng = np.random.default_rng(seed)
    t = np.arange(round(0.4 * rate)) / rate
    kick = np.sin(2 * np.pi * (52 * t + 2.0 * (1 - np.exp(-t / 0.025)))) * np.exp(-t / 0.07)
    shell = np.sin(2 * np.pi * 190 * t) + 0.6 * np.sin(2 * np.pi * 335 * t)
    drums: dict[str, tuple[str, Callable[[], np.ndarray]]] = {
        "kick": ("x.....x.x..x....", lambda: 0.5 * kick),
        "snare": (
            "....x.......x..x",
            lambda: (0.12 * shell + 0.1 * _noise(len(t), rate, 700, 3500, rng)) * np.exp(-t / 0.05),
        ),
        "hi-hat": (
            "x.x.x.x...x.x.x.",
            lambda: 0.08 * _noise(len(t), rate, 6000, 14000, rng) * np.exp(-t / 0.025),
        ),
    }
    sixteenth = 15 / tempo * rate
    frames = round(16 * bars * sixteenth)
    stems = np.zeros((len(drums), frames + len(t)), np.float32)
    for stem, (pattern, hit) in zip(stems, drums.values(), strict=True):
        for beat in np.flatnonzero([mark == "x" for mark in pattern * bars]):
            start = round(beat * sixteenth)
            stem[start : start + len(t)] += rng.uniform(0.8, 1) * hit()
    hiss = _at_rms(rng.normal(size=frames), ROOM_RMS / 10)
    return Scene(tuple(drums), stems[:, :frames], hiss, rate)


def _turns(seconds: float, rng: Generator) -> tuple[np.ndarray, np.ndarray]:
    """Return the corners (times, gains) of an envelope that is off and on by turns."""
    typical = min(TURN_SECONDS, seconds / 6)
    count = int(seconds / typical) + 1
    edges = np.cumsum(rng.uniform([0.6, 0.5], [2.2, 1.5], (count, 2)) * typical)
    edges -= rng.uniform(0, edges[0])
    corners = np.column_stack([edges, edges + min(FADE_SECONDS, typical / 4)]).ravel()
    return corners, np.tile([0.0, 1, 1, 0], count)


def _at_rms(samples: np.ndarray, rms: float) -> np.ndarray:
    return (samples * (rms / samples.std())).astype(np.float32)


def _noise(
    size: int, rate: int, low: float, high: float, rng: Generator, slope: int = 4
) -> np.ndarray:
    """Return unit noise between two frequencies, falling by 6 `slope` dB an octave outside."""
    hertz = fft.rfftfreq(size, 1 / rate)
    gain = (hertz / low) ** slope / np.hypot(1, (hertz / low) ** slope)
    gain /= np.hypot(1, (hertz / high) ** slope)
    return _at_rms(fft.irfft(gain * fft.rfft(rng.normal(size=size)), size), 1)


def _partials(phase: np.ndarray, gains: dict[int, float], highest: float) -> np.ndarray:
    """Sum the harmonics up to number `highest`, past which they would alias."""
    return sum(
        (gain * np.sin(number * phase) for number, gain in gains.items() if number < highest),
        np.zeros_like(phase),
    )


def _motor(t: np.ndarray, rate: int, rng: Generator) -> np.ndarray:
    pitch = rng.integers(95, 125)
    phase = 2 * np.pi * pitch * t + 0.3 * np.sin(2 * np.pi * 3 * t)
    hum = _partials(phase, {n: rng.uniform(0.6, 1) / n for n in range(1, 8)}, rate / 2 / pitch)
    return hum + 0.15 * _noise(len(t), rate, 80, 600, rng)


def _alarm(t: np.ndarray, rate: int, rng: Generator) -> np.ndarray:
    pitch = rng.integers(950, 1150)
    phase = 2 * np.pi * pitch * t + 1.5 * np.sin(2 * np.pi * 7 * t)
    return _partials(phase, {1: 1, 2: 0.25, 3: 0.3}, rate / 2 / pitch)


def _tap(t: np.ndarray, rate: int, rng: Generator) -> np.ndarray:
    splash = np.exp(0.2 * _noise(len(t), rate, 3, 20, rng))
    return splash * _noise(len(t), rate, 1800, 5500, rng)


def _cricket(t: np.ndarray, rate: int, rng: Generator) -> np.ndarray:
    pitch = int(min(rng.integers(4200, 4800), 0.45 * rate))
    return np.sin(np.pi * 45 * t) ** 2 * np.sin(2 * np.pi * pitch * t)


VOICES: dict[str, Voice] = {"motor": _motor, "alarm": _alarm, "tap": _tap, "cricket": _cricket}
