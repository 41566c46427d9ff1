"""The frames, cut wherever the reading moves. Chains switch only at these cuts."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from weakref import WeakKeyDictionary

import numpy as np

from fhmmsep.emissions.step import contexts
from fhmmsep.parameters import Array, Frames, Indices
from fhmmsep_ext._step_edges import stretches

# A meter averages, so a pulse of one frame or two may never show its full height.
PULSE_BLUR = np.array([0.0, 0.25, 0.15, 0.0])  # its spread over its height, by its frames
FIRST_CHANNEL = 7  # its column in the table
STEEPEST = 2.0  # lean: a channel that steps further has seen another load


@dataclass(frozen=True, eq=False)
class Stretches:
    resolution: float
    starts: Indices  # the first frame of each stretch, and then the end of the last
    # The kernel's columns: step, level, frames seen, frames, blur of step and of level, context;
    # and then the step of each channel.
    table: Array
    unrest: Array  # how much the reading moves around each cut

    @staticmethod
    def of(frames: Frames, resolution: float) -> "Stretches":
        """They are kept for as long as the frames are, since every E-step needs them."""
        known = _KNOWN.get(frames)
        if known is None or known.resolution != resolution:
            known = _KNOWN[frames] = _cut(frames, resolution)
        return known

    def __len__(self) -> int:
        return len(self.table)

    @property
    def steps(self) -> Array:
        """The step into each stretch; NaN at the start of a sequence."""
        return self.table[:, 0]

    @property
    def levels(self) -> Array:
        return self.table[:, 1]

    @property
    def seen(self) -> Array:
        """Frames that are not missing."""
        return self.table[:, 2]

    @cached_property
    def leans(self) -> Array:
        """Each channel's step over that of the total, (stretches + 1, channels); NaN if unknown.

        A lean tells which leg a load is on, or how far it is a motor, whatever its size.
        """
        steps = np.where(np.abs(self.steps) > self.resolution, self.steps, np.nan)
        leans = np.clip(self.table[:, FIRST_CHANNEL:] / steps[:, None], -STEEPEST, STEEPEST)
        return np.pad(leans, ((0, 1), (0, 0)), constant_values=np.nan)

    @property
    def lengths(self) -> Indices:
        return np.diff(self.starts)

    def spans(self, most: int) -> list[tuple[int, int]]:
        """The first stretch and the end of some runs of whole sequences, of about one size."""
        bounds = np.append(np.flatnonzero(np.isnan(self.steps)), len(self))
        cuts = bounds[np.searchsorted(bounds, np.linspace(0, len(self), most + 1))]
        return list(pairwise(np.unique(cuts).tolist()))


_KNOWN: WeakKeyDictionary[Frames, Stretches] = WeakKeyDictionary()


def total_of(frames: Frames) -> Frames:
    """Without the channels."""
    return Frames(np.ascontiguousarray(frames.values[:, :1]), frames.lengths)


def _cut(frames: Frames, resolution: float) -> Stretches:
    values, channels = np.ascontiguousarray(frames.values[:, 0]), frames.values[:, 1:]
    starts, table = stretches(values, frames.lengths, resolution)
    rise = np.nan_to_num(table[:, 0])
    height = np.maximum(np.minimum(rise, -np.append(rise[1:], 0)), 0)
    blur = (PULSE_BLUR.take(table[:, 3].astype(np.intp), mode="clip") * height) ** 2
    unrest = contexts.unrest(values, starts, resolution)
    columns = [table, blur + np.append(0, blur[:-1]), blur, contexts.classes(unrest)]
    columns.append(channels[starts] - channels[starts - 1])
    return Stretches(resolution, np.append(starts, len(values)), np.column_stack(columns), unrest)
