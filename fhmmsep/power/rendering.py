"""From states to watts: each run takes its own measured power, not its chain's mean."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy.ndimage import maximum_filter1d, minimum_filter1d

from fhmmsep.emissions.step.states import FALL, RISE, USUAL_SPREAD
from fhmmsep.parameters import Array, Chain, Indices, Model
from fhmmsep.power.framing import Framed, lower_envelope

DRIFT_HOURS = 1.0  # unexplained power that lasts this long is a drift of the base load
# Spreads by which a run may lie over its state's weight, and under it. A shortfall is more often
# another source's false run than this one's own.
OVER, UNDER = 6.0, 3.0


def render(framed: Framed, model: Model, states: Indices, out: Array | None = None) -> Array:
    """Watts, (sources, readings): never negative, and together no more than the meter saw."""
    above = np.nan_to_num(framed.watts - framed.base)
    parts = measured(
        above, model.chains, lambda m: framed.at_readings(states[:, m]), framed.reach, out
    )
    room = np.minimum(above, np.maximum(np.nan_to_num(framed.watts), 0))
    claimed = parts.sum(axis=0)
    parts *= np.divide(room, claimed, out=np.ones_like(room), where=claimed > room)
    return parts


def measured(
    watts: Array,
    chains: Sequence[Chain],
    path_of: Callable[[int], Indices],
    reach: int,
    out: Array | None = None,
) -> Array:
    """Each chain's part of ``watts``. Its edges may be off by ``reach`` readings."""
    parts = np.empty((len(chains), len(watts))) if out is None else out
    for m, chain in enumerate(chains):
        parts[m] = np.maximum(chain.weights[:, 0], 0)[path_of(m)]
    left = watts - parts.sum(axis=0)
    # The largest first: its partial readings would swamp the others.
    for m in np.argsort([-chain.weights[:, 0].max() for chain in chains], kind="stable"):
        _measure(parts[m], left, _spreads(chains[m])[path_of(m)], 2 * reach + 1)
    return parts


def background(framed: Framed, parts: Array) -> Array:
    """The base load, and whatever else the sources leave for hours on end."""
    left = np.maximum(framed.watts - framed.base - parts.sum(axis=0), 0)
    return framed.base + lower_envelope(left, DRIFT_HOURS * 3600 / framed.step_seconds)


def _spreads(chain: Chain) -> Array:
    if "edges" in chain.extras:
        return np.sqrt(chain.extras["edges"][:, [RISE, FALL]].max(axis=1))
    return USUAL_SPREAD * np.abs(chain.weights[:, 0])


def _measure(part: Array, left: Array, spread: Array, window: int) -> None:
    """Move into ``part`` what ``left`` gains during each run.

    Under a run the other loads are taken to stay between their levels before and after it.
    """
    highest = maximum_filter1d(part + OVER * spread, window)
    lowest = np.maximum(minimum_filter1d(part - UNDER * spread, window), 0)
    on, off = np.flatnonzero(highest > 0), np.flatnonzero(highest <= 0)
    under = np.zeros(len(on))
    if len(off):
        after = np.searchsorted(off, on)
        ends = np.maximum(left[off].take([after - 1, after], mode="clip"), 0)
        under = np.clip(left[on], ends.min(axis=0), ends.max(axis=0))
    own = np.clip(part[on] + left[on] - under, lowest[on], highest[on])
    left[on] -= own - part[on]
    part[on] = own
