"""Sharing a recording out among the sources of a model."""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice, pairwise

import numpy as np
import pandas as pd
from scipy.ndimage import maximum_filter1d

from fhmmsep.audio.dictionary import Dictionary, spilled
from fhmmsep.audio.features import Features
from fhmmsep.audio.parts import emission_for
from fhmmsep.audio.places import Places, Plane
from fhmmsep.audio.separation import Overview, Separation
from fhmmsep.audio.sound import Sound, weighty_frames
from fhmmsep.audio.spectrum import Single, Stretch, Transform, band_centres
from fhmmsep.audio.vetting import vetted
from fhmmsep.audio.voices import Voices
from fhmmsep.inference import decode, log_likelihood, stays
from fhmmsep.learning import Fitted
from fhmmsep.parameters import Array, Indices
from fhmmsep.threads import in_threads, one_blas_thread

logger = logging.getLogger(__name__)

COLUMNS = 1200  # of the overview, at most
CHUNK_FRAMES = 256  # whose masks are held at once
# A call reaches this share of the peak in the 4 s around it, and is at least 0.16 s long.
AUDIBLE, PEAK_FRAMES, CALL_FRAMES = 0.2, 125, 5
PLACE_FRAMES = 250  # of each stem, from which its place is learnt
LEVELS = 10 ** (np.arange(-60, 61, 6) / 20)  # by which a recording may differ from the model's own
SAME_POWER = 2.0  # a factor in mean power within which no other level is tried
LEVEL_FRAMES = 300  # on which the levels are tried
LEVEL_MARGIN = 1.5  # times the evidence for the model's own level, that another must have
MISFIT_NOTE = (
    "the model does not fit this recording: much of it is unlike the sounds that were learnt, "
    "and may be in any stem. Check the result by ear, or fit this recording itself"
)


@dataclass(frozen=True)
class Hearing:
    """A spectrogram as a model explains it."""

    states: Indices  # (frames, chains)
    gains: Single  # (frames, atoms)
    columns: Indices  # the first frame of each column, and the end of the last
    power: Array  # (stems, bands, columns), summed over each column's frames
    misfit: float  # over 1, the model does not fit

    @property
    def energy(self) -> Array:
        return self.power.sum(axis=(1, 2))


def apply(fitted: Fitted, sound: Sound, n_jobs: int | None = None) -> Separation:
    """Find when each source sounds. The stems are made only as ``blocks`` is read."""
    names, voices = fitted.names, Voices.of(fitted)
    logger.info("following the sources")
    sound = sound.at(voices.speed)
    transform, recording = sound.transform, sound.transform.recording
    with one_blas_thread():
        heard = hear(fitted, sound.spectrogram, n_jobs)
        places = _places(transform, voices.dictionary, heard.gains)
    edges, gains = transform.edges, heard.gains

    def split(stretch: Stretch) -> Single:
        masks = voices.dictionary.masks(gains[transform.frames_of(stretch)], len(edges) - 1)
        spectra, masks = transform.spectra(stretch), transform.in_bins(masks)
        images = places.images(spectra, masks) if places else (spectra * mask for mask in masks)
        return transform.split(stretch, islice(images, len(names)))

    def blocks() -> Iterator[Single]:
        with one_blas_thread():
            yield from transform.map(split, n_jobs)

    times = (heard.columns[:-1] + heard.columns[1:] - 1) / 2 * transform.frame_seconds
    density = heard.power / np.diff(heard.columns) / np.diff(edges)[:, None]
    energy = heard.energy if heard.energy.any() else np.eye(len(names) + 1)[-1]
    silent = [name for name, own in zip(names, heard.states.T, strict=True) if not own.any()]
    absent = [name for name in names[: len(voices.presence or ())] if name in silent]
    notes = [f"{name} was not heard, so its stem is silent" for name in absent]
    if heard.misfit > 1:
        notes.insert(0, MISFIT_NOTE)
    return Separation(
        fitted=fitted,
        rate=recording.rate,
        channels=recording.channels,
        frames=recording.frames,
        speakers=recording.speakers,
        events=_events(heard.states, names, transform),
        shares=energy / energy.sum(),
        peaks=voices.peaks(),
        confidence=np.full(len(names), np.nan),
        overview=Overview(density, band_centres(edges), times),
        warnings=[*recording.warnings, *notes],
        blocks=blocks,
    )


def hear(fitted: Fitted, spectrogram: Single, n_jobs: int | None) -> Hearing:
    voices, (n_frames, n_bands) = Voices.of(fitted), spectrogram.shape
    states, dictionary = _followed(fitted, voices, spectrogram, n_jobs)
    verdict = vetted(replace(voices, dictionary=dictionary), spectrogram, states)
    states, gates = verdict.states, spilled(voices.gates_in(verdict.states))
    gates *= np.pad(verdict.allowed, [(0, 0), (0, 1)], constant_values=True)[:, dictionary.owners]

    def explain(edges: Indices) -> tuple[Single, Array]:
        chunk = slice(edges[0], edges[-1])
        gains = dictionary.gains(spectrogram[chunk], gates[chunk])
        power = np.square(dictionary.masks(gains, n_bands) * spectrogram[chunk], dtype=float)
        return gains, np.add.reduceat(power, edges[:-1] - edges[0], axis=1)

    columns = np.linspace(0, n_frames, min(n_frames, COLUMNS) + 1).astype(np.intp)
    cuts = [*range(0, len(columns) - 1, CHUNK_FRAMES // columns[1] or 1), len(columns) - 1]
    chunks = [columns[first : last + 1] for first, last in pairwise(cuts)]
    gains, powers = zip(*in_threads(explain, chunks, n_jobs), strict=True)
    whole = np.vstack(gains)
    for taught in range(len(voices.presence or ())):
        states[:, taught] *= _audible(whole[:, dictionary.owners == taught].sum(axis=1))
    return Hearing(states, whole, columns, np.hstack(powers).swapaxes(1, 2), verdict.misfit)


def _followed(
    fitted: Fitted, voices: Voices, spectrogram: Single, n_jobs: int | None
) -> tuple[Indices, Dictionary]:
    """The states of each frame, and the dictionary at this recording's level."""
    features, power = voices.features, voices.features.power(spectrogram)
    dictionary, level = voices.dictionary, _level(fitted, features, power)
    dictionary = replace(dictionary, scale=dictionary.scale * level)
    if voices.turns:
        return voices.turns.on(spectrogram).astype(np.intp), dictionary
    frames = features.frames(power / level**2)
    states = decode(emission_for(fitted.emission.name), frames, fitted.model, n_jobs)
    states = features.unpooled(states, len(spectrogram))
    if voices.presence:
        states[:, : len(voices.presence)] = voices.presence.heard(spectrogram, dictionary.scale)
    return states, dictionary


def _audible(magnitude: Single) -> np.ndarray:
    """A taught sound stays present between its calls, but only the calls are events."""
    peaks = maximum_filter1d(magnitude, PEAK_FRAMES)
    return maximum_filter1d(magnitude > AUDIBLE * peaks, CALL_FRAMES)


def _places(transform: Transform, dictionary: Dictionary, gains: Single) -> Places | None:
    """Learnt anew for each recording, from frames in which each stem sounds."""
    if transform.recording.channels == 1 or not dictionary.owners.any():
        return None
    sizes = gains @ np.eye(dictionary.owners.max() + 1, dtype=np.float32)[dictionary.owners]
    frames = np.unique([weighty_frames(own, PLACE_FRAMES) for own in sizes.T])
    spectra = transform.spectra_at(frames)
    if not (plane := Plane.of(spectra)):
        return None
    masks = dictionary.masks(gains[frames], len(transform.edges) - 1)
    return Places.learnt(plane, spectra, transform.in_bins(masks))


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
