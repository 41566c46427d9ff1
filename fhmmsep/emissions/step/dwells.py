"""How long a state lasts, in place of a Markov chain's geometric law.

Pauses follow a smoothed histogram: short within a session, long between two. Stays in any other
state follow Student's t in the logarithm, with one peak, so that a chain takes one kind of run.
"""

import numpy as np

from fhmmsep.parameters import Array, Indices, normalised

BINS = np.unique(np.round(2 ** (np.arange(27) / 2))).astype(np.intp)  # frames; half octaves
WIDTHS = np.diff(BINS, append=2 * BINS[-1])  # the last bin is open, with this mean
BLUR = 0.8  # bins over which one pause is spread
PRIOR_PAUSES = 3.0  # imagined ones, evenly spread over the bins

FREEDOM = 8  # degrees, of the t
NARROWEST, USUAL_SPREAD, WIDEST = 0.15, 0.35, 0.8  # of the logarithm of an on-time
PRIOR_STAYS = 2.0  # imagined ones, of the usual spread
ANY_LENGTH = 0.002  # share of the on-times that heed no law

_SPREAD = normalised(np.exp(-0.5 * (np.subtract.outer(*[np.arange(len(BINS))] * 2) / BLUR) ** 2))
_LONGER = np.triu(np.ones((len(BINS),) * 2))
_LOG_MIDDLES = np.log(BINS + (WIDTHS - 1) / 2)
_LOG_WIDTHS = np.log((BINS + WIDTHS - 0.5) / (BINS - 0.5))


def counted(stays: Indices) -> Array:
    bins = np.searchsorted(BINS, stays, "right") - 1
    return np.bincount(bins, minlength=len(BINS)).astype(float)


def hazard(ended: Array, cut_off: Array) -> Array:
    """The chance of leaving at each frame of a bin, from counts of stays (..., states, bins)."""
    rates = on_hazard(ended)
    rates[..., 0, :] = off_hazard(ended[..., 0, :], cut_off[..., 0, :])
    return rates


def off_hazard(ended: Array, cut_off: Array) -> Array:
    mass = ended @ _SPREAD + PRIOR_PAUSES / len(BINS)
    # A pause that the data cut off was at least as long.
    return _hazard(mass * (1 + (cut_off / (mass @ _LONGER.T)) @ _LONGER))


def on_hazard(ended: Array) -> Array:
    n = ended.sum(axis=-1, keepdims=True)
    weight = share = normalised(ended)
    for _ in range(3):  # reweighted least squares
        squares = (_LOG_MIDDLES - (weight @ _LOG_MIDDLES)[..., None]) ** 2
        total = n * (weight * squares).sum(axis=-1, keepdims=True) + PRIOR_STAYS * USUAL_SPREAD**2
        variance = np.clip(total / (n + PRIOR_STAYS), NARROWEST**2, WIDEST**2)
        weight = normalised(share / (FREEDOM + squares / variance))
    density = (1 + squares / variance / FREEDOM) ** (-(FREEDOM + 1) / 2)
    return _hazard(normalised(_LOG_WIDTHS * density) + ANY_LENGTH / len(BINS))


def _hazard(mass: Array) -> Array:
    log_outlasts = np.log1p(-mass[..., :-1] / (mass @ _LONGER.T)[..., :-1])
    log_outlasts = np.concatenate([log_outlasts, -np.ones_like(mass[..., :1])], axis=-1)
    return -np.expm1(log_outlasts / WIDTHS)
