"""Whether a model fits a recording, and where it does not, which of its finds are other sounds.

Decoding gives every loud frame to some source, however unlike it. So each half minute is first
checked on a few frames, and only where the model's spectra fall short is each bout judged.
"""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import grey_closing

from fhmmsep.audio.dictionary import TINY, normalised, spilled
from fhmmsep.audio.sound import weighty_frames
from fhmmsep.audio.spectrum import Single
from fhmmsep.audio.strangers import detail, lack
from fhmmsep.audio.voices import Voices
from fhmmsep.inference import stays
from fhmmsep.parameters import Array, Indices

WINDOW_FRAMES, WINDOW_SAMPLES = 1000, 48  # half a minute, and those of its frames that are checked
BOUT_FRAMES, BOUT_SAMPLES = 160, 10  # a longer bout than 5 s is judged in pieces
GAP_FRAMES = 15  # pauses up to half a second long belong to one bout
# The ``lack`` for each unit of magnitude at which bouts are judged, and at which users are warned.
SUSPECT, MISFIT = 0.03, 0.05
# A bout's distance from its source's mean spectrum, over a power of the ``detail`` that the
# source's spectra know of it, is at most this. A tonal sound may thus stray further than a noise.
UNLIKE, DETAIL_POWER, LEAST_DETAIL = 0.22, 0.4, 0.003


@dataclass(frozen=True)
class Verdict:
    states: Indices  # (frames, chains), off where it was another sound
    allowed: np.ndarray  # (frames, chains): whether a source may have any of a frame
    misfit: float  # as a multiple of what is worth a warning


def vetted(voices: Voices, spectrogram: Single, states: Indices) -> Verdict:
    sample = _Sampler(voices, spectrogram[:, : len(voices.dictionary.scale)], states)
    loudness = sample.spectrogram @ (1 / sample.scale)
    windows = np.array_split(np.arange(len(states)), -(-len(states) // WINDOW_FRAMES))
    chosen = [own[weighty_frames(loudness[own], WINDOW_SAMPLES)] for own in windows]
    lacks = sample.lacks(np.array(chosen))
    suspect = np.repeat(lacks > SUSPECT, list(map(len, windows)))
    states = states.copy()
    for source, path in enumerate(states.T):
        if bouts := _bouts((path > 0) & suspect):
            sounding = loudness * (path > 0)
            chosen = [own[weighty_frames(sounding[own], BOUT_SAMPLES)] for own in bouts]
            for bout, unlike in zip(bouts, sample.unlike(np.array(chosen), source), strict=True):
                path[bout] *= unlike <= UNLIKE
    # An off source may pick up its own faint sounds, unless there are strange ones about.
    allowed = spilled(states > 0) | (~suspect[:, None] & states.any(axis=0))
    weights = [loudness[own].sum(dtype=float) + TINY for own in windows]
    return Verdict(states, allowed, float(np.average(lacks, weights=weights)) / MISFIT)


def distance(spectra: np.ndarray, others: np.ndarray) -> Array:
    """Squared Hellinger distance between rows: 0 for one shape, 1 for no band in common."""
    shapes = (own / own.sum(axis=-1, keepdims=True) for own in (spectra, others))
    return 1 - np.sqrt(np.multiply(*shapes)).sum(axis=-1)


def _bouts(on: np.ndarray) -> list[Indices]:
    spans = (np.arange(*ends) for ends in stays([grey_closing(on, GAP_FRAMES)])[2:].T)
    return [bout for span in spans for bout in np.array_split(span, len(span) // BOUT_FRAMES + 1)]


@dataclass(frozen=True)
class _Sampler:
    """Judges sets of frames, given as (sets, frames), by the first draw of the dictionary."""

    voices: Voices
    spectrogram: Single
    states: Indices

    @property
    def scale(self) -> Single:
        return self.voices.dictionary.scale[: self.spectrogram.shape[1]]

    def lacks(self, sets: Indices) -> Array:
        return lack(*self._fit(sets.ravel())).reshape(sets.shape).mean(axis=1)

    def unlike(self, sets: Indices, source: int) -> Array:
        target, atoms, gains = self._fit(sets.ravel())
        own = self.voices.dictionary.owners[: len(atoms)] == source
        heard = target * (gains[:, own] @ atoms[own]) / (gains @ atoms) + TINY
        spectra = heard.reshape(*sets.shape, -1).sum(axis=1)
        known = detail(heard, atoms[own], gains[:, own] + TINY).reshape(sets.shape).sum(axis=1)
        known = np.maximum(known / spectra.sum(axis=1), 0) + LEAST_DETAIL
        return (
            distance(spectra, self.voices.typical[source, : len(self.scale)]) / known**DETAIL_POWER
        )

    def _fit(self, frames: Indices) -> tuple[Single, Single, Single]:
        """The frames, each summing to one, the atoms, and their gains."""
        dictionary, heard = self.voices.dictionary.first_draw, self.spectrogram[frames]
        gates = self.voices.gates_in(self.states[frames])[:, : len(dictionary.atoms)]
        target, atoms = heard / self.scale + TINY, dictionary.atoms[:, : len(self.scale)]
        sizes = target.sum(axis=1, keepdims=True)
        gains = dictionary.gains(heard, gates) * atoms.sum(axis=1) / sizes
        return target / sizes, normalised(atoms), gains
