"""What a level must show to count as a source's. No model of real noise is exact, and what it
misses adds up frame by frame, so that FIC alone would keep faint chains to mend it."""

from collections.abc import Iterator

import numpy as np

from fhmmsep.emissions.base import Statistics
from fhmmsep.emissions.noisy.noise import Noise
from fhmmsep.parameters import Model

TOLL = 1e-3  # nats a frame that each state and each copy must earn, beside its price in FIC
RESOLVED = 3.5  # squared deviations in a stay, at which about half of the stays are recognised
FORFEIT = 10  # tolls, and a nat a stay: what a level pays that does not show at all
EMPTY = 1e-12  # frames: added to a count that may be zero


def toll(model: Model, n_frames: float) -> float:
    return TOLL * n_frames * sum(len(chain) + chain.copies - 2 for chain in model.chains)


def faintness(model: Model, statistics: Statistics, n_frames: float) -> float:
    """Nats for levels whose stays cannot be recognised, or could not earn their toll."""
    stays, contrasts = np.asarray(statistics["exits"]), list(_contrasts(model, statistics))
    needed = RESOLVED * stays + 2 * TOLL * n_frames + EMPTY
    return float(np.maximum(1 - contrasts / needed, 0) @ (stays + FORFEIT * TOLL * n_frames))


def _contrasts(model: Model, statistics: Statistics) -> Iterator[float]:
    """For each level, the squared innovations there would be if it were its nearest neighbour."""
    size, unmix, first = len(np.asarray(statistics["design"])), Noise.of(model).unmix, 0
    gram = np.asarray(statistics["gram"])[:, :size, :size]
    gram = gram[:, 1:, 1:] - gram[:, 1:, :1] * gram[:, :1, 1:] / (gram[:, :1, :1] + EMPTY)
    for chain in model.chains:
        own = slice(first, first := first + chain.n_levels - 1)
        energies = [gram[:, own, own].sum(axis=(1, 2)), *gram[:, own, own].diagonal(0, 1, 2).T]
        points = chain.level_weights @ unmix.T
        for level, energy in enumerate(energies):
            yield np.delete((points - points[level]) ** 2 @ energy, level).min()
