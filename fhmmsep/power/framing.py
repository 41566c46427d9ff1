"""From a meter's readings to the frames that the model sees, and back."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd
from scipy.ndimage import maximum_filter1d, minimum_filter1d

from fhmmsep.errors import InputError
from fhmmsep.parameters import Array, Frames, Indices
from fhmmsep.power.files import Meter
from fhmmsep.power.files.roles import REACTIVE
from fhmmsep_ext._step_edges import sharp_edges

RESOLUTION_W = 12.0  # smaller changes are the wandering of voltage and electronics
# Faster readings are pooled to about this. Inrush currents and a motor's strokes then drop out,
# and the edges of fast meters look like those of slow ones.
FRAME_SECONDS = 30.0
BASE_HOURS = 24.0  # what stays on for longer is base load
DIP_HOURS, DIP_SHARE = 6.0, 0.1  # the lowest share of the readings in so long may be drop-outs
SOLAR_BASE_HOURS = 3.0  # with panels, the base must follow the sun
SOLAR_SHARE = 0.01  # of the readings: with more below zero, the home has panels
LONGEST_BRIDGE = 5  # frames; a longer gap ends a sequence
FLOOR_W = 1.0  # keeps frames positive, as the Gamma emission needs
MAX_FRAMES = 20_000_000
SPILL_W = 4.0  # a smaller step is no part of the edge beside it
SPILL_SHARE = 0.03  # of an edge: a smaller step is no third or fourth part of it
LONGEST_RAMP = 4  # steps


def frame_seconds_for(step_seconds: float) -> float:
    return step_seconds * max(round(FRAME_SECONDS / step_seconds), 1)


@dataclass(frozen=True, eq=False)
class Framed:
    watts: Array  # the readings
    step_seconds: float
    base: Array  # the base load under each
    frames: Frames  # power above the base, with sharp edges and without the long gaps
    frame_of: Indices  # the frame of each reading; -1 in a gap
    reach: int  # readings by which an edge may be off

    @staticmethod
    def of(meter: Meter, frame_seconds: float, channels: Sequence[str] = ()) -> "Framed":
        watts, step = meter.watts.to_numpy(float), meter.step_seconds
        if np.isnan(watts).all():
            raise InputError("every reading is missing: there is nothing to disaggregate")
        n_frames = int(np.ceil(len(watts) * step / frame_seconds))
        if n_frames > MAX_FRAMES:
            raise InputError("these readings are too far apart for this model: fit a new one")
        pool = max(round(frame_seconds / step), 1)
        pooled = _medians(watts, pool)
        base = base_load(pooled, pool * step)
        others = channels_of(meter).reindex(meter.watts.index, columns=channels).to_numpy(float)
        values = np.column_stack([pooled, *(_medians(column, pool) for column in others.T)])
        values = values[sharpened(pooled)]
        values[:, 0] = np.maximum(values[:, 0] - base, 0) + FLOOR_W
        # A model of another step sees each pooled reading as many times as its frames would.
        middles = (np.arange(n_frames) + 0.5) * frame_seconds / (pool * step)
        values = values.take(middles.astype(np.intp), axis=0, mode="clip")
        kept, lengths = _sequences(~np.isnan(values[:, 0]))
        middles = (np.arange(len(watts)) + 0.5) * step / frame_seconds
        frame_of = np.where(kept, np.cumsum(kept) - 1, -1)[middles.astype(np.intp)]
        frame_of[np.isnan(watts)] = -1
        base = np.minimum(np.repeat(base, pool)[: len(watts)], watts)
        return Framed(watts, step, base, Frames(values[kept], lengths), frame_of, pool)

    def at_readings(self, path: Indices) -> Indices:
        """A chain's state at each reading; 0 in gaps."""
        return np.append(path, 0)[self.frame_of]


def base_load(watts: Array, step_seconds: float) -> Array:
    """The floor under the readings, which pays no heed to a meter's short drop-outs."""
    has_panels = (watts < 0).sum() > SOLAR_SHARE * np.isfinite(watts).sum()
    if has_panels:
        return lower_envelope(watts, SOLAR_BASE_HOURS * 3600 / step_seconds)
    window = max(round(DIP_HOURS * 3600 / step_seconds), 1)
    low = pd.Series(watts).rolling(window, 1, center=True).quantile(DIP_SHARE, "lower")
    return lower_envelope(low.to_numpy(), BASE_HOURS * 3600 / step_seconds)


def lower_envelope(watts: Array, readings: float) -> Array:
    """What is left when all that lasts for fewer readings is shaved off."""
    size = 2 * max(round(readings / 2), 1) + 1
    lowest = minimum_filter1d(np.where(np.isnan(watts), np.inf, watts), size)
    return maximum_filter1d(lowest, size)


def sharpened(watts: Array) -> Indices:
    """The reading to take in place of each, so that a ramp over a few of them becomes one edge.

    A meter's averaging spreads an edge over two steps, and a motor's run-up over more.
    """
    return sharp_edges(
        np.ascontiguousarray(watts), RESOLUTION_W, SPILL_W, SPILL_SHARE, LONGEST_RAMP
    )


def channels_of(meter: Meter) -> pd.DataFrame:
    """What the meter tells beside the total: each leg less the next, and the reactive power."""
    given = meter.channels
    legs = [name for name in given if name != REACTIVE]
    differences = {f"{a}-{b}": given[a] - given[b] for a, b in pairwise(legs)}
    return given.drop(columns=legs).assign(**differences)


def _medians(watts: Array, pool: int) -> Array:
    if pool == 1:
        return watts
    return pd.Series(watts).groupby(np.arange(len(watts)) // pool).median().to_numpy()


def _sequences(seen: np.ndarray) -> tuple[np.ndarray, Indices]:
    """Which frames lie outside the long gaps, and the lengths of the sequences that they form."""
    places = np.flatnonzero(seen)
    if not len(places):
        raise InputError("too few readings fall on this model's frames: fit a new one")
    breaks = np.flatnonzero(np.diff(places) > LONGEST_BRIDGE + 1)
    starts, stops = places[np.append(0, breaks + 1)], places[np.append(breaks, -1)] + 1
    change = np.zeros(len(seen) + 1, np.int8)
    change[starts], change[stops] = 1, -1
    return np.cumsum(change[:-1]) > 0, stops - starts
