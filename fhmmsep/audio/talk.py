"""Recordings of people talking. A voice is one source of many sounds, so no parts are sought."""

import logging
from dataclasses import replace
from functools import partial

import numpy as np

from fhmmsep.audio.dictionary import scale_of
from fhmmsep.audio.directions import voices_at_once
from fhmmsep.audio.features import Features
from fhmmsep.audio.parts import emission_for
from fhmmsep.audio.sound import Sound, spread_frames
from fhmmsep.audio.sources import Source
from fhmmsep.audio.spectrum import HOP_SECONDS, Single
from fhmmsep.audio.speech import Speech, is_talk
from fhmmsep.audio.teaching import presence_of
from fhmmsep.audio.timbres import Timbre, atoms_for, dictionary_of
from fhmmsep.audio.turns import Turns
from fhmmsep.audio.voices import Voices
from fhmmsep.options import FitOptions
from fhmmsep.parameters import Frames, Model
from fhmmsep.shards import Shards

logger = logging.getLogger(__name__)

LESSON_FRAMES = round(360 / HOP_SECONDS)  # of a long recording
MOST_TALKERS = 10  # when the user sets no limit
TURN_ATOMS = 12  # of a talker in turn, who has only to be told from the background
BACKGROUND_QUANTILE = 0.05  # of each band


def talk_in(spectrograms: Shards[Single], options: FitOptions) -> Single | None:
    """Excerpts of the recordings, if they are talk and the options do not ask for parts."""
    asks_for_parts = (
        options.method != "rfab" or not options.search or options.emission == "gaussian"
    )
    if asks_for_parts or 0 in (options.n_sources, options.max_sources):
        return None
    share = LESSON_FRAMES / sum(spectrograms.map(len).gather())
    lesson = np.vstack(spectrograms.map(partial(_excerpts, share)).gather())
    is_enough = is_talk(lesson) and len(Speech.of(lesson).phrases) >= (options.n_sources or 0)
    return lesson if is_enough else None


def learn_talk(
    sounds: Shards[Sound], lesson: Single, features: Features, options: FitOptions
) -> tuple[Model, Voices, Frames]:
    """A chain for each talker, by falling energy, and the frames that they were learnt from."""
    logger.info("telling the voices apart")
    rng, scale = np.random.default_rng(options.seed), scale_of(lesson)
    fewest, most = options.n_sources or 1, options.n_sources or options.max_sources or MOST_TALKERS
    apart = partial(voices_at_once, fewest=fewest, most=most)
    alone = sounds.map(apart).gather()[0] if len(sounds) == 1 else []
    presence = turns = None
    if len(alone) >= max(fewest, 2):
        alone = [own / scale for own in sorted(alone, key=lambda own: -_energy(own))]
        presence = presence_of(alone, lesson / scale, alone[0][:0], rng)
        on = presence.heard(lesson, scale)
        timbres = [Timbre(m, on[:, m], own, True, atoms_for(own)) for m, own in enumerate(alone)]
    else:
        turns = Turns.learnt(lesson, fewest, most)
        order = np.argsort([-_energy(lesson[own]) for own in turns.on(lesson).T], kind="stable")
        turns = replace(turns, means=turns.means[order], whiteners=turns.whiteners[order])
        timbres = [
            Timbre(m, on, (lesson[on] if on.any() else lesson) / scale, False, TURN_ATOMS)
            for m, on in enumerate(turns.on(lesson).T)
        ]
    dictionary = dictionary_of(lesson, scale, timbres, rng)[0]
    gates = np.ones((len(dictionary.owners), 2), np.float32)
    gates[dictionary.owners < len(timbres), 0] = 0
    frames = features.frames(features.power(lesson))
    chains = [Source.whole(t.on, t.alone * scale, features).chain for t in timbres]
    quiet = np.quantile(frames.values, BACKGROUND_QUANTILE, axis=0)
    model = replace(
        emission_for(None).start(frames, (), rng), chains=tuple(chains), background=quiet
    )
    return model, Voices(features, dictionary, gates, presence, turns), frames


def _excerpts(share: float, spectrogram: Single) -> Single:
    return spectrogram[spread_frames(len(spectrogram), share * len(spectrogram))]


def _energy(spectrogram: Single) -> float:
    return float(np.square(spectrogram, dtype=float).sum())
