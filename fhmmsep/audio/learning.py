"""Learning the sources of recordings."""

from functools import partial

import numpy as np

from fhmmsep.audio.applying import gates_of
from fhmmsep.audio.dictionary import Dictionary
from fhmmsep.audio.features import Features, pooled_power
from fhmmsep.audio.files import Recording
from fhmmsep.audio.spectrum import Single, Transform
from fhmmsep.emissions.base import SearchPlan
from fhmmsep.emissions.gamma import Gamma
from fhmmsep.estimator import FactorialHMM
from fhmmsep.inference import decode
from fhmmsep.options import FitOptions
from fhmmsep.parameters import FrontEnd
from fhmmsep.shards import Shards


def learn(recordings: Shards[Recording], options: FitOptions) -> FactorialHMM:
    """One model of the sounds in all the recordings."""
    spectrograms = recordings.map(lambda r: Transform(r).spectrogram(options.n_jobs))
    means = spectrograms.map(lambda s: pooled_power(s).mean(axis=0)).gather()
    features = Features.of(np.mean([mean[: min(map(len, means))] for mean in means], axis=0))
    emission = Gamma(4.0)
    emission.plan = SearchPlan(start=(), moves=(), min_gain=250, polish_iterations=10)
    emission.max_chains = 6
    estimator = FactorialHMM._from_options(options, emission).set_params(tol=1e-3)
    estimator._fit_shards(spectrograms.map(features.frames))
    lessons = spectrograms.map(partial(_lesson, estimator, features)).gather()
    bands = min(spectrogram.shape[1] for spectrogram, _ in lessons)
    spectrogram = np.vstack([spectrogram[:, :bands] for spectrogram, _ in lessons])
    level = float(spectrogram.mean(dtype=float)) or 1.0
    gates = np.vstack([gates for _, gates in lessons])
    dictionary = Dictionary.learnt(spectrogram / level, gates, np.random.default_rng(options.seed))
    names = tuple(f"source_{n + 1}" for n in range(len(estimator.n_states_)))
    arrays: dict[str, np.ndarray] = {
        "floor": features.floor,
        "atoms": dictionary.atoms,
        "owners": dictionary.owners,
    }
    estimator._front_end = FrontEnd("audio", names, {"level": level}, arrays)
    return estimator


def _lesson(model: FactorialHMM, features: Features, spectrogram: Single) -> tuple[Single, Single]:
    states = decode(model._emission, features.frames(spectrogram), model._model)
    step = len(spectrogram) // 4000 + 1
    return spectrogram[::step], gates_of(states, len(spectrogram))[::step]
