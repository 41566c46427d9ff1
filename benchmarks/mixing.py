"""Scenes mixed from a folder of clips, one subfolder for each kind of sound."""

from pathlib import Path

import numpy as np
import soundfile
from scipy.signal import resample_poly

from fhmmsep.synthetic.sounds import Scene, drum_loop

RATE = 16_000
RMS, SPREAD_DB, HISS_DB = 0.04, 5, -40
FADE = RATE // 100

Clips = dict[str, list[np.ndarray]]


def read_clips(folder: Path) -> Clips:
    clips: Clips = {}
    for path in sorted(folder.glob("*/*.*")):
        samples, rate = soundfile.read(path, always_2d=True)
        mono = resample_poly(samples.mean(axis=1), RATE, rate)
        clips.setdefault(path.parent.name, []).append(mono * RMS / mono.std())
    if len(clips) < 5:
        raise SystemExit(f"{folder} needs at least five subfolders, each with clips of one kind")
    return clips


def mixed(
    clips: Clips,
    sources: int,
    rng: np.random.Generator,
    *,
    seconds: float = 40,
    turn_seconds: tuple[float, float] = (2, 6),
    longest_pause: float = 1.8,
    endless: bool = False,
) -> Scene:
    """Clips that take turns of their own. If ``endless``, the steadiest of them never stops."""
    names = tuple(str(name) for name in rng.choice(list(clips), sources, replace=False))
    chosen = [clips[name][rng.integers(len(clips[name]))] for name in names]
    stems = np.zeros((sources, round(seconds * RATE)), np.float32)
    for stem, clip in zip(stems, chosen, strict=True):
        turn = rng.uniform(*turn_seconds) * RATE
        start = round(rng.uniform(0, turn))
        while start < len(stem) - RATE // 2:
            part = stem[start : start + round(rng.uniform(0.5, 1.5) * turn)]
            ramp = np.minimum(np.arange(len(part)) / FADE, 1)
            looped = clip.take(rng.integers(len(clip)) + np.arange(len(part)), mode="wrap")
            part[:] = looped * ramp * ramp[::-1]
            start += len(part) + round(rng.uniform(0.5, longest_pause) * turn)
    if endless:
        steadiest = np.argmin([_unsteadiness(clip) for clip in chosen])
        stems[steadiest] = np.resize(chosen[steadiest], stems.shape[1])
    stems *= 10 ** (rng.uniform(-SPREAD_DB, SPREAD_DB, (sources, 1)) / 20)
    return Scene(names, stems, rng.normal(0, RMS * 10 ** (HISS_DB / 20), stems.shape[1]), RATE)


def ensemble(clips: Clips, bars: int, rng: np.random.Generator) -> Scene:
    """Drums, a plucked bass line and a clip, all of which play throughout."""
    drums = drum_loop(bars, RATE, int(rng.integers(2**31)))
    length = drums.stems.shape[1]
    t = np.arange(length // (bars * rng.choice([4, 8]))) / RATE
    scale = rng.uniform(40, 80) * 2 ** (np.array([0, 3, 5, 7, 12]) / 12)
    partials = np.arange(1, 7)[:, None]
    notes = [
        (np.sin(2 * np.pi * pitch * partials * t) / partials**1.5).sum(axis=0)
        for pitch in rng.choice(scale, length // len(t) + 1)
    ]
    pluck = np.exp(-t / rng.uniform(0.15, 0.6)) * np.minimum(np.minimum(t, t[::-1]) / 0.01, 1)
    name = str(rng.choice(list(clips)))
    others = np.array([(notes * pluck).ravel()[:length], np.resize(clips[name][0], length)])
    others *= drums.mixture.std() * rng.uniform(0.6, 1.6, (2, 1)) / others.std(axis=1)[:, None]
    stems = np.vstack([drums.stems, others])
    return Scene((*drums.names, "bass", name), stems, drums.background, RATE)


def _unsteadiness(clip: np.ndarray) -> float:
    tenths = np.array_split(clip, max(10 * len(clip) // RATE, 1))
    return float(np.std([np.log(tenth.std() + 1e-6) for tenth in tenths]))
