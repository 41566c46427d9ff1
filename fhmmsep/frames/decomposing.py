"""Learning the sources of frames, and applying what was learnt."""

from functools import partial
from typing import Any

import numpy as np

from fhmmsep import learning
from fhmmsep.errors import InputError
from fhmmsep.frames.decomposition import Decomposition, energy_of
from fhmmsep.inference import decode
from fhmmsep.learning import Fitted, Settings
from fhmmsep.options import FitOptions
from fhmmsep.parameters import Array, Frames
from fhmmsep.shards import Shards
from fhmmsep.threads import one_blas_thread
from fhmmsep.validation import check_width


def learn(inputs: Shards[Frames], options: FitOptions) -> Fitted:
    """One model of the sources in all the inputs, in the order of falling energy."""
    widths = set(inputs.map(_width).gather())
    if len(widths) > 1:
        raise InputError(f"the inputs have {sorted(widths)} features: one model needs one number")
    fitted = learning.learn(inputs, Settings.of(options, "gaussian"))
    energy = np.sum(inputs.map(partial(_energy, fitted)).gather(), axis=0)
    return fitted.with_chains(np.argsort(-energy, kind="stable")).named(fitted.names)


def apply(fitted: Fitted, frames: Frames, n_jobs: int | None = None) -> Decomposition:
    check_width(frames, len(fitted.model.background))
    fitted.emission.check(frames)
    with one_blas_thread():
        return Decomposition(fitted, frames, decode(fitted.emission, frames, fitted.model, n_jobs))


def describe(fitted: Fitted) -> list[dict[str, Any]]:
    """What can be said of each source from the model alone."""
    return [{} for _ in fitted.names]


def _width(frames: Frames) -> int:
    return frames.values.shape[1]


def _energy(fitted: Fitted, frames: Frames) -> Array:
    return energy_of(fitted.model, apply(fitted, frames, fitted.settings.n_jobs).states)
