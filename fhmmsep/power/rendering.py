"""From states to watts: each run takes its own measured power, not its chain's mean."""

import numpy as np
from scipy.ndimage import maximum_filter1d, minimum_filter1d

from fhmmsep.emissions.step.states import FALL, RISE, USUAL_SPREAD
from fhmmsep.parameters import Array, Chain, Indices, Model
from fhmmsep.power.framing import Framed, lower_envelope

DRIFT_HOURS = 1.0  # unexplained power that lasts this long is a drift of the base load
LEEWAY = 6.0  # spreads by which a run may differ from its state's weight


def render(framed: Framed, model: Model, states: Indices, out: Array | None = None) -> Array:
    """Watts, (sources, readings): never negative, and together no more than the meter saw."""
    above = np.nan_to_num(framed.watts - framed.base)
    parts = np.empty((len(model.chains), len(above))) if out is None else out
    for part, chain, path in zip(parts, model.chains, states.T, strict=True):
        part[:] = np.maximum(chain.weights[:, 0], 0)[framed.at_readings(path)]
    left = above - parts.sum(axis=0)
    # The largest first: its partial readings would swamp the others.
    for m in np.argsort([-chain.weights.max() for chain in model.chains], kind="stable"):
        leeway = LEEWAY * _spreads(model.chains[m])[framed.at_readings(states[:, m])]
        _measure(parts[m], left, leeway, 2 * framed.reach + 1)
    room = np.minimum(above, np.maximum(np.nan_to_num(framed.watts), 0))
    claimed = parts.sum(axis=0)
    parts *= np.divide(room, claimed, out=np.ones_like(room), where=claimed > room)
    return parts


def background(framed: Framed, parts: Array) -> Array:
    """The base load, and whatever else the sources leave for hours on end."""
    left = np.maximum(framed.watts - framed.base - parts.sum(axis=0), 0)
    return framed.base + lower_envelope(left, DRIFT_HOURS * 3600 / framed.step_seconds)


def _spreads(chain: Chain) -> Array:
    if "edges" in chain.extras:
        return np.sqrt(chain.extras["edges"][:, [RISE, FALL]].max(axis=1))
    return USUAL_SPREAD * np.abs(chain.weights[:, 0])


def _measure(part: Array, left: Array, leeway: Array, window: int) -> None:
    """Move into ``part`` what ``left`` gains during each run, over a line drawn under the run."""
    highest = maximum_filter1d(part + leeway, window)
    lowest = np.maximum(minimum_filter1d(part - leeway, window), 0)
    on, off = np.flatnonzero(highest > 0), np.flatnonzero(highest <= 0)
    under = np.maximum(np.interp(on, off, left[off]), 0) if len(off) else 0
    measured = np.clip(part[on] + left[on] - under, lowest[on], highest[on])
    left[on] -= measured - part[on]
    part[on] = measured
