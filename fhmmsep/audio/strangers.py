"""Broad spectra that can stand for any sound: the yardstick for whether a model knows one."""

import numpy as np

from fhmmsep.audio.dictionary import TINY, normalised, ratio
from fhmmsep.audio.spectrum import Single
from fhmmsep.parameters import Array

STRANGERS = 12  # about half an octave apart
ITERATIONS, ITERATIONS_AGAIN = 10, 8  # from a flat start, and from another fit's gains
PRICE = 0.3  # nats for each unit of magnitude that strangers explain, where they compete
FOOTHOLD = 0.1  # of a frame, that each stranger starts with when it joins a fit


def explained(
    target: Single, atoms: Single, start: Single | None = None, costs: Single | int = 1
) -> tuple[Single, Array]:
    """The gains, and each frame's Kullback-Leibler divergence."""
    gains: np.ndarray = np.ones((len(target), len(atoms)), np.float32) if start is None else start
    for _ in range(ITERATIONS if start is None else ITERATIONS_AGAIN):
        gains = gains * (ratio(target, gains, atoms) @ atoms.T) / costs
    misfit = (target * np.log(ratio(target, gains, atoms))).sum(axis=1, dtype=float)
    # The floor is far under any real misfit, and makes digital silence no evidence.
    return gains, np.maximum(misfit, 1e-4 * target.sum(axis=1) + TINY * target.shape[1])


def shares(target: Single, atoms: Single) -> Array:
    """Each atom's share of a sound, where the strangers compete at a price."""
    costs = np.repeat([1, 1 + PRICE], [len(atoms), STRANGERS]).astype(np.float32)
    both = np.vstack([atoms, _broad(target.shape[1])])
    gains = explained(target, both, costs=costs)[0].sum(axis=0, dtype=float)
    return gains[: len(atoms)] / gains.sum()


def lack(target: Single, atoms: Single, gains: Single) -> Array:
    """Nats by which the strangers mend each frame: what the atoms lack of its outline."""
    return explained(target, atoms, gains)[1] - _together(target, atoms, gains)


def detail(target: Single, atoms: Single, gains: Single) -> Array:
    """Nats by which the atoms mend each frame that the strangers explain: what they know of it."""
    return explained(target, _broad(target.shape[1]))[1] - _together(target, atoms, gains)


def _together(target: Single, atoms: Single, gains: Single) -> Array:
    start = np.hstack([gains, np.tile(FOOTHOLD * target.sum(axis=1, keepdims=True), STRANGERS)])
    return explained(target, np.vstack([atoms, _broad(target.shape[1])]), start)[1]


def _broad(bands: int) -> Single:
    place = np.log(np.arange(bands) + 8.0)
    centres, gap = np.linspace(place[0], place[-1] + TINY, STRANGERS, retstep=True)
    return normalised(np.exp(-np.square((place - centres[:, None]) / gap)).astype(np.float32))
