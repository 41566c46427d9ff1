"""What goes on around a switch. A washer's heater starts amid a turning drum, a dishwasher's
in calm, and nothing else tells the two apart."""

import numpy as np

from fhmmsep.parameters import Array, Indices, normalised

BEFORE, AFTER = 10, 40  # frames around a switch: a wash follows its heating
CALM, WILD = 0.4, 8.0  # resolutions: smaller steps are noise, and larger ones count no more
CENTRES = np.linspace(0, np.log1p(WILD / CALM), 24)  # of the classes of unrest
USUAL_SPREAD, WIDEST = 0.18, 0.6  # of the unrest at one state's switches
PRIOR_SWITCHES = 3.0  # imagined ones, of the usual spread
ANYWHERE = 0.01  # share of a state's switches that heed no context
SMALLEST = 25.0  # resolutions: a smaller load, such as a fridge, runs whatever else does


def unrest(values: Array, at: Indices, resolution: float) -> Array:
    """The mean logarithm of the steps around these frames; 0 where nothing moves."""
    steps = np.nan_to_num(np.abs(np.diff(values, prepend=values[0]))) / resolution
    total = np.append(0, np.cumsum(np.log1p(np.minimum(steps, WILD) / CALM)))
    first, last = np.maximum(at - BEFORE, 0), np.minimum(at + AFTER, len(values))
    return (total[last] - total[first]) / (last - first)


def matter_for(weights: Array, resolution: float) -> np.ndarray:
    return weights > SMALLEST * resolution


def classes(unrest: Array) -> Indices:
    return np.rint(unrest / CENTRES[1]).astype(np.intp)


def counted(unrest: Array) -> Array:
    return np.bincount(classes(unrest), minlength=len(CENTRES)).astype(float)


def affinity(counts: Array, everywhere: Array) -> Array:
    """Log odds of each class at a state's switches, counted in (..., classes), against any cut."""
    n = counts.sum(axis=-1, keepdims=True)
    squares = (CENTRES - (normalised(counts) @ CENTRES)[..., None]) ** 2
    variance = (counts * squares).sum(axis=-1, keepdims=True) + PRIOR_SWITCHES * USUAL_SPREAD**2
    variance = np.minimum(variance / (n + PRIOR_SWITCHES), WIDEST**2)
    odds = normalised(np.exp(-squares / variance / 2)) / normalised(_smoothed(everywhere) + 1)
    return np.log(ANYWHERE + (1 - ANYWHERE) * odds) * (n > 0)


def _smoothed(counts: Array) -> Array:
    squares = np.subtract.outer(CENTRES, CENTRES) ** 2
    return counts @ normalised(np.exp(-squares / USUAL_SPREAD**2 / 2))
