"""Learning the sources of recordings: find parts, give them spectra, and fold them."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from operator import attrgetter

import numpy as np

from fhmmsep.audio.applying import hear
from fhmmsep.audio.dictionary import LEAK, Dictionary
from fhmmsep.audio.features import Features, band_power
from fhmmsep.audio.kinship import Traits
from fhmmsep.audio.parts import Parts, find_parts
from fhmmsep.audio.sound import Sound
from fhmmsep.audio.sources import Source, groups_of
from fhmmsep.audio.spectrum import Single
from fhmmsep.audio.voices import Voices
from fhmmsep.learning import Fitted, Settings
from fhmmsep.learning.fitted import numbered
from fhmmsep.learning.history import continued, history
from fhmmsep.learning.loop import Learner
from fhmmsep.learning.methods import METHODS
from fhmmsep.learning.pruning import NoPruning
from fhmmsep.options import FitOptions
from fhmmsep.parameters import Array
from fhmmsep.shards import Shards
from fhmmsep.threads import one_blas_thread

logger = logging.getLogger(__name__)

MAX_STATES = 10  # of a source, when the user sets no limit


def learn(sounds: Shards[Sound], options: FitOptions) -> Fitted:
    """One model of the sounds in all the recordings, in the order of falling energy."""
    with one_blas_thread():
        spectrograms = sounds.map(attrgetter("spectrogram"))
        parts, dictionary, gains = learn_parts(spectrograms, options)
        traits = Traits.of(parts.spectrogram, parts.on, dictionary, gains)

        logger.info("folding %d parts into sources", len(traits))
        limits = options.n_sources, options.max_sources, len(traits)
        groups = groups_of(traits, options.n_sources or 0, min(n for n in limits if n is not None))
        chains, most = parts.model.chains, options.max_states or MAX_STATES
        sources = [Source.of(group, chains, parts.states, most) for group in groups]
        fitted = _folded(parts, sources, dictionary, options)
        if len(sources) > 1:
            energy = np.sum(spectrograms.map(partial(_energy, fitted, options.n_jobs)).gather(), 0)
            sources = [sources[m] for m in np.argsort(-energy, kind="stable")]
            fitted = _folded(parts, sources, dictionary, options)
        return _with_record(fitted, parts)


def learn_parts(
    spectrograms: Shards[Single], options: FitOptions
) -> tuple[Parts, Dictionary, Single]:
    """The parts, their spectra and the spectra's gains.

    Of several recordings, only the bands that all have are used.
    """
    lengths, bands = np.transpose(spectrograms.map(np.shape).gather())
    spectrograms = spectrograms.map(lambda spectrogram: spectrogram[:, : bands.min()])
    power = np.sum(spectrograms.map(lambda s: band_power(s).sum(axis=0)).gather(), axis=0)
    n_frames = int(lengths.sum())
    features = Features.of(power / n_frames, n_frames, options.emission == "gaussian")
    parts = find_parts(spectrograms, features, options)
    rng = np.random.default_rng(options.seed)
    return parts, *Dictionary.learnt(parts.spectrogram, parts.on, rng)


def _energy(fitted: Fitted, n_jobs: int | None, spectrogram: Single) -> Array:
    return hear(fitted, spectrogram, n_jobs).energy[:-1]


def _folded(
    parts: Parts, sources: Sequence[Source], dictionary: Dictionary, options: FitOptions
) -> Fitted:
    """A chain for each source, which takes over the atoms of its parts."""
    owners = np.full(len(dictionary.atoms), len(sources))
    states = max((len(source.chain) for source in sources), default=1)
    gates = np.ones((len(owners), states), np.float32)
    for m, source in enumerate(sources):
        for part, on in zip(source.parts, source.on.T, strict=True):
            owners[dictionary.owners == part] = m
            gates[dictionary.owners == part] = np.pad(on, (0, states - len(on))) + LEAK
    voices = Voices(parts.features, replace(dictionary, owners=owners), gates)
    model = replace(parts.model, chains=tuple(source.chain for source in sources))
    front_end = voices.front_end(numbered(len(sources)))
    return Fitted(model, Settings.of(options, "gamma"), front_end=front_end)


def _with_record(folded: Fitted, parts: Parts) -> Fitted:
    """The history is that of the parts, and ends with the folded model's score."""
    before, data = parts.fitted, Shards.of([parts.frames])
    learner = Learner(before.emission, METHODS["rfab"], data, NoPruning(), max_iter=1, tol=0)
    fit = learner.begin(folded.model)
    steps = continued(before.history, history(fit.steps), "fold")
    return replace(folded, fic=fit.fic, converged=before.converged, history=steps)
