"""Finding the parts of a sound: two-state chains, more of them than there are sources."""

import logging
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from fhmmsep.audio.features import Features
from fhmmsep.audio.spectrum import HOP_SECONDS, Single
from fhmmsep.emissions import emission_named
from fhmmsep.emissions.base import Emission, SearchPlan
from fhmmsep.emissions.gamma import Gamma
from fhmmsep.estimator import FactorialHMM
from fhmmsep.estimator.settings import FRAMES_A_STATE
from fhmmsep.inference import decode
from fhmmsep.learning.excerpts import Excerpts
from fhmmsep.options import FitOptions
from fhmmsep.parameters import Frames, Indices, Model
from fhmmsep.shards import Shards

logger = logging.getLogger(__name__)

PARTS = 8  # exact inference over these costs less than mean field over ten, and separates better
SPARE_PARTS = 3  # beyond the number of sources, where the user gives one
EXACT_STATES, BLOCK_STATES = 2048, 32
ROOT, SHAPE = 0.5, 3.0  # magnitudes are Gamma; the shape is low as bands and frames are correlated
TOLERANCE = 1e-2  # nats a frame: the dictionary refines the spectra, so EM need only settle states
PLAN = SearchPlan(start=(), moves=(), finalists=1, polish_iterations=10, min_gain=10, patience=1)

WHOLE_SECONDS = 180  # more is learnt from excerpts:
EXCERPT_SECONDS = 10
SPREAD_SECONDS = 120  # evenly spread ones at first,
SURVEYS, SURVEYED_EXCERPTS = 3, 3  # then the worst explained, with room for one more part each time
NOVELTY = 1.2  # times the misfit of the worst excerpt so far, for another to be worth learning


@dataclass(frozen=True)
class Parts:
    estimator: FactorialHMM  # state 0 of each chain is its quieter one
    features: Features
    spectrogram: Single  # what it was learnt from
    frames: Frames  # the same, as the FHMM saw it
    states: Indices  # (frames, parts)

    @property
    def on(self) -> np.ndarray:
        """Whether each part is on in each frame of the spectrogram."""
        return self.features.unpooled(self.states, len(self.spectrogram)) > 0


def emission_for(name: str | None) -> Emission:
    emission = Gamma(SHAPE, ROOT) if name in (None, "gamma") else emission_named(str(name))
    emission.plan = PLAN if isinstance(emission, Gamma) else replace(PLAN, moves=("add", "drop"))
    emission.exact_states, emission.block_states = EXACT_STATES, BLOCK_STATES
    return emission


def find_parts(spectrograms: Shards[Single], features: Features, options: FitOptions) -> Parts:
    room = max(PARTS, (options.n_sources or options.max_sources or 0) + SPARE_PARTS)
    spectra = spectrograms.map(partial(_whole_frames, features.pooled))
    if sum(spectra.map(len).gather()) * HOP_SECONDS <= WHOLE_SECONDS:
        return _fitted(spectra, features, options, room)

    frame_seconds = HOP_SECONDS * features.pooled
    size = round(EXCERPT_SECONDS / frame_seconds)
    coarse = Excerpts.of(spectra.map(partial(_seen_by_model, features)), size)
    fine = replace(coarse, data=spectra, size=size * features.pooled)
    rng = np.random.default_rng(options.seed)
    chosen = coarse.spread(round(SPREAD_SECONDS / frame_seconds), rng)
    parts = _fitted(fine.select(chosen), features, options, room)
    for survey in range(1, SURVEYS + 1):
        logger.info("listening to everything for what the excerpts missed")
        before = parts.estimator
        misfit = coarse.badness(before._emission, before._model, options.n_jobs)
        worst = np.argsort(-misfit, kind="stable")[:SURVEYED_EXCERPTS]
        worst = worst[misfit[worst] > NOVELTY * misfit[chosen].max()]
        if not len(worst):
            break
        chosen = np.union1d(chosen, worst)
        parts = _fitted(fine.select(chosen), features, options, room + survey, before)
    return parts


def _fitted(
    spectra: Shards[Frames],
    features: Features,
    options: FitOptions,
    room: int,
    before: FactorialHMM | None = None,
) -> Parts:
    """A few minutes of spectra at most, which are gathered here from wherever they are."""
    lesson = Frames.concatenate(spectra.gather())
    frames = _seen_by_model(features, lesson)
    emission = emission_for(options.emission)
    estimator = FactorialHMM._from_options(options, emission)
    estimator.set_params(max_chains=room, max_states=2, tol=TOLERANCE)
    if options.method != "em":
        estimator.set_params(n_chains=None)
    resumes = before and options.search and options.method not in ("em", "ifhmm")
    estimator._fit_shards(Shards.of([frames]), before._model if before and resumes else None)
    has_sound = len(frames) >= FRAMES_A_STATE and np.ptp(frames.values, axis=0).any()
    if len(estimator.n_states_) < (options.n_sources or 0) and has_sound:
        estimator.set_params(n_chains=options.n_sources)._fit_shards(Shards.of([frames]))
    if before and resumes:
        estimator.history_ = continued(before.history_, estimator.history_, "survey")
    estimator._adopt(emission.present(_quieter_first(estimator._model)))
    states = decode(emission, frames, estimator._model, options.n_jobs)
    return Parts(estimator, features, lesson.values.astype(np.float32, copy=False), frames, states)


def continued(history: list[dict], more: list[dict], move: str) -> list[dict]:
    """One history after another; ``move`` names what came between."""
    done = history[-1]["iteration"] + 1
    more = [step | {"iteration": step["iteration"] + done} for step in more]
    return [*history, more[0] | {"move": move}, *more[1:]]


def _quieter_first(model: Model) -> Model:
    chains = (c.select(np.argsort(c.weights.sum(axis=1), kind="stable")) for c in model.chains)
    return replace(model, chains=tuple(chains))


def _whole_frames(pooled: int, spectrogram: Single) -> Frames:
    """Without the frames that would leave the last pooled one incomplete."""
    whole: np.ndarray = spectrogram[: max(len(spectrogram) // pooled, 1) * pooled]
    if len(whole) < pooled:
        whole = np.resize(whole, (pooled, whole.shape[1]))
    return Frames(whole, np.array([len(whole)]))


def _seen_by_model(features: Features, spectra: Frames) -> Frames:
    power = features.power(spectra.values.astype(np.float32, copy=False))
    return Frames(features.frames(power).values, spectra.lengths // features.pooled)
