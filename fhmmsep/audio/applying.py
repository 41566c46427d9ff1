"""Sharing a recording out among the sources of a model."""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
import pandas as pd

from fhmmsep.audio.features import Features
from fhmmsep.audio.parts import emission_for
from fhmmsep.audio.separation import Overview, Separation
from fhmmsep.audio.sound import Sound
from fhmmsep.audio.spectrum import Single, Stretch, Transform, band_centres
from fhmmsep.audio.voices import Voices
from fhmmsep.inference import decode, log_likelihood, stays
from fhmmsep.learning import Fitted
from fhmmsep.parameters import Array, Indices
from fhmmsep.threads import in_threads, one_blas_thread

logger = logging.getLogger(__name__)

COLUMNS = 1200  # of the overview, at most
CHUNK_FRAMES = 256  # whose masks are held at once
LEVELS = 10 ** (np.arange(-60, 61, 6) / 20)  # by which a recording may differ from the model's own
SAME_POWER = 2.0  # a factor in mean power within which no other level is tried
LEVEL_FRAMES = 300  # on which the levels are tried
LEVEL_MARGIN = 1.5  # times the evidence for the model's own level, that another must have


@dataclass(frozen=True)
class Hearing:
    """A spectrogram as a model explains it."""

    states: Indices  # (frames, chains)
    gains: Single  # (frames, atoms)
    columns: Indices  # the first frame of each column, and the end of the last
    power: Array  # (stems, bands, columns), summed over each column's frames

    @property
    def energy(self) -> Array:
        return self.power.sum(axis=(1, 2))


def apply(fitted: Fitted, sound: Sound, n_jobs: int | None = None) -> Separation:
    """Find when each source sounds. The stems are made only as ``blocks`` is read."""
    names, voices = fitted.names, Voices.of(fitted)
    logger.info("following the sources")
    transform, recording = sound.transform, sound.transform.recording
    with one_blas_thread():
        heard = hear(fitted, sound.spectrogram, n_jobs)
    edges, gains = transform.edges, heard.gains

    def split(stretch: Stretch) -> Single:
        masks = voices.dictionary.masks(gains[transform.frames_of(stretch)], len(edges) - 1)
        return transform.split(stretch, masks[:-1])

    def blocks() -> Iterator[Single]:
        with one_blas_thread():
            yield from transform.map(split, n_jobs)

    times = (heard.columns[:-1] + heard.columns[1:] - 1) / 2 * transform.frame_seconds
    density = heard.power / np.diff(heard.columns) / np.diff(edges)[:, None]
    energy = heard.energy if heard.energy.any() else np.eye(len(names) + 1)[-1]
    return Separation(
        fitted=fitted,
        rate=recording.rate,
        channels=recording.channels,
        frames=recording.frames,
        events=_events(heard.states, names, transform),
        shares=energy / energy.sum(),
        peaks=voices.peaks(),
        overview=Overview(density, band_centres(edges), times),
        warnings=list(recording.warnings),
        blocks=blocks,
    )


def hear(fitted: Fitted, spectrogram: Single, n_jobs: int | None) -> Hearing:
    voices, (n_frames, n_bands) = Voices.of(fitted), spectrogram.shape
    features, power = voices.features, voices.features.power(spectrogram)
    level = _level(fitted, features, power)
    frames = features.frames(power / level**2)
    states = decode(emission_for(fitted.emission.name), frames, fitted.model, n_jobs)
    states = features.unpooled(states, n_frames)
    dictionary = replace(voices.dictionary, scale=voices.dictionary.scale * level)
    gates = voices.gates_for(states)

    def explain(edges: Indices) -> tuple[Single, Array]:
        chunk = slice(edges[0], edges[-1])
        gains = dictionary.gains(spectrogram[chunk], gates[chunk])
        power = np.square(dictionary.masks(gains, n_bands) * spectrogram[chunk], dtype=float)
        return gains, np.add.reduceat(power, edges[:-1] - edges[0], axis=1)

    columns = np.linspace(0, n_frames, min(n_frames, COLUMNS) + 1).astype(np.intp)
    cuts = [*range(0, len(columns) - 1, CHUNK_FRAMES // columns[1] or 1), len(columns) - 1]
    chunks = [columns[first : last + 1] for first, last in pairwise(cuts)]
    gains, powers = zip(*in_threads(explain, chunks, n_jobs), strict=True)
    return Hearing(states, np.vstack(gains), columns, np.hstack(powers).swapaxes(1, 2))


def _level(fitted: Fitted, features: Features, power: Array) -> float:
    """How much louder the recording is than what the model learnt from: 1, unless plainly not.

    The evidence for a level is how much better the model explains the sound, at that level, than
    one constant spectrum does.
    """
    if not fitted.model.chains or 1 / SAME_POWER < features.loudness(power) < SAME_POWER:
        return 1.0
    emission, power = emission_for(fitted.emission.name), power[:: len(power) // LEVEL_FRAMES + 1]

    def evidence(level: float) -> float:
        frames = features.frames(power / level**2)
        steady = np.nan_to_num(frames.values.mean(axis=0), nan=1)
        constant = replace(fitted.model, chains=(), background=steady)
        fits = [log_likelihood(emission, frames, m)[0] for m in (fitted.model, constant)]
        return fits[0] - fits[1]

    found = [evidence(level) for level in LEVELS]
    needed = LEVEL_MARGIN * max(found[len(LEVELS) // 2], len(power))
    return float(LEVELS[np.argmax(found)]) if max(found) > needed else 1.0


def _events(states: Indices, names: Sequence[str], transform: Transform) -> pd.DataFrame:
    """One row for each stay of a source in a state other than off, by source and time."""
    source, state, *ends = stays(states.T)
    seconds = (np.array(ends) - 0.5) * transform.frame_seconds
    start, end = seconds.clip(0, transform.recording.seconds)
    sources = pd.array(names, "str")[source]
    events = pd.DataFrame({"source": sources, "state": state, "start": start, "end": end})
    return events[start < end].reset_index(drop=True)
