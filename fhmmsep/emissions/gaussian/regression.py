"""The Gaussian emission's M-step: least squares on the expected states."""

from itertools import accumulate, pairwise

import numpy as np

from fhmmsep.emissions.base import Statistics
from fhmmsep.parameters import (
    Array,
    Chain,
    Model,
)

VARIANCE_FLOOR = 1e-9  # of a feature's variance: smaller noise is lost in the sums' rounding
RESOLUTION = 1e-12  # of a feature's mean: a smaller spread is rounding, not signal
SMALLEST_VARIANCE = 1e-250  # for a feature that is zero throughout
RIDGE = 1e-7  # frames: picks one of the equal solutions of the singular normal equations


def regress(model: Model, statistics: Statistics, prior_frames: float = 0.0) -> Model:
    """The M-step for W and C; with ``prior_frames``, under a prior W ~ N(0, C / prior_frames)."""
    gram, cross, squares = (np.asarray(statistics[key]) for key in ("gram", "cross", "squares"))
    ridge = np.full(len(cross), RIDGE + prior_frames)
    ridge[0] = RIDGE**2  # the background is free, if there are frames to fit it
    system = gram + np.diag(ridge)
    if len(gram) == 1:
        weights = np.linalg.solve(system[0], cross)
    else:
        weights = np.linalg.solve(system, cross.T[:, :, None])[:, :, 0].T
    error = squared_error(weights, gram, cross, squares)
    if prior_frames:  # the posterior's own spread about the mean
        occupancy = gram[:, 0, 1:]
        error = error + model.noise * (occupancy / (occupancy + prior_frames)).sum(axis=1)
    background = model.background + weights[0]
    noise = floored(error / np.maximum(gram[:, 0, 0], 1), data_variance(statistics), background)

    # Every chain gets mean zero, so that one whose state is unknown can be left out.
    occupancy, chains = gram[:, 0].sum(axis=0), []
    spans = pairwise(accumulate(model.sizes, initial=1))
    for chain, (first, stop) in zip(model.chains, spans, strict=True):
        mean = occupancy[first:stop] @ weights[first:stop] / max(occupancy[0], 1)
        centred = np.subtract(weights[first:stop], mean, order="C")
        chains.append(Chain(centred, chain.startprob, chain.transmat))
        background += mean
    return Model(tuple(chains), background, noise)


def data_variance(statistics: Statistics) -> Array:
    frames = np.maximum(np.asarray(statistics["gram"])[:, 0, 0], 1)
    mean = np.asarray(statistics["cross"])[0] / frames
    return np.maximum(statistics["squares"] / frames - mean**2, 0)


def floored(noise: Array, variance: Array, mean: Array) -> Array:
    floor = VARIANCE_FLOOR * variance + (RESOLUTION * mean) ** 2 + SMALLEST_VARIANCE
    return np.maximum(noise, floor)


def was_constant(model: Model) -> np.ndarray:
    """The features that neither the noise nor a chain moves by more than arithmetic does."""
    spread = model.noise + sum(np.ptp(chain.weights, axis=0) ** 2 for chain in model.chains)
    return spread <= 2 * floored(0 * spread, 0 * spread, model.background)


def squared_error(weights: Array, gram: Array, cross: Array, squares: Array) -> Array:
    """E[sum over frames of (x - mean)^2] for each feature."""
    fitted = gram[0] @ weights if len(gram) == 1 else np.einsum("dij,jd->id", gram, weights)
    return squares + (weights * (fitted - 2 * cross)).sum(axis=0)
