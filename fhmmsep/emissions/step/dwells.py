"""How long a state lasts: a smoothed histogram, in place of a Markov chain's geometric law."""

import numpy as np

from fhmmsep.parameters import Array, Indices, normalised

BINS = np.unique(np.round(2 ** (np.arange(27) / 2))).astype(np.intp)  # frames; half octaves
WIDTHS = np.diff(BINS, append=2 * BINS[-1])  # the last bin is open, with this mean
BLUR = 0.8  # bins over which one stay is spread
PRIOR_STAYS = 3.0  # imagined stays, evenly spread over the bins

_SPREAD = normalised(np.exp(-0.5 * (np.subtract.outer(*[np.arange(len(BINS))] * 2) / BLUR) ** 2))
_LONGER = np.triu(np.ones((len(BINS),) * 2))


def hazard(ended: Array, cut_off: Array) -> Array:
    """The chance of leaving at each frame of a bin, from counts of stays (..., bins)."""
    mass = ended @ _SPREAD + PRIOR_STAYS / len(BINS)
    # A stay that the data cut off was at least as long.
    mass = mass * (1 + (cut_off / (mass @ _LONGER.T)) @ _LONGER)
    log_outlasts = np.log1p(-mass[..., :-1] / (mass @ _LONGER.T)[..., :-1])
    log_outlasts = np.concatenate([log_outlasts, -np.ones_like(mass[..., :1])], axis=-1)
    return -np.expm1(log_outlasts / WIDTHS)


def hazard_of(stays: Indices) -> Array:
    """The hazard that stays of these lengths suggest."""
    counts = np.bincount(np.searchsorted(BINS, stays, "right") - 1, minlength=len(BINS))
    return hazard(counts.astype(float), np.zeros(len(BINS)))
