"""Runs: the spans for which a load is on, and the chain that some runs suggest."""

from dataclasses import dataclass

import numpy as np

from fhmmsep.emissions.step import contexts, dwells
from fhmmsep.emissions.step.states import FALL, LARGEST_SURGE, RISE, SURGE, switch
from fhmmsep.emissions.step.stretches import Stretches
from fhmmsep.parameters import Array, Chain, Indices
from fhmmsep_ext._step_edges import pair_edges

# How far a rise and its fall may differ in each pass, over the larger. Sure pairs go first.
WHOLE = (0.06, 0.14)
PARTIAL = (
    0.3,
    0.6,
    1.0,
    1.0,
)  # these leave the difference for another run, as a change of level does
LOOSE = 0.3  # beyond this, only the smaller edge says how large the run is
MEDIAN_SQUARE = 0.585  # of Student's t with 3 degrees of freedom
NARROWEST = 0.02  # of a new chain's weight: the spread of its edges


@dataclass(frozen=True, eq=False)
class Runs:
    stretches: Stretches
    first: Indices  # the stretch with which each run begins,
    after: Indices  # and the first one after it
    rise: Array
    fall: Array

    @staticmethod
    def paired(stretches: Stretches, steps: Array, levels: Array) -> "Runs":
        """Rises matched with falls of their size, as in Hart's method."""
        steps, levels, found = steps.copy(), levels.copy(), []
        for tolerance in WHOLE + PARTIAL:
            down = -steps
            rise_of, up = pair_edges(steps, levels, tolerance, stretches.resolution)
            after = np.flatnonzero(rise_of >= 0)
            first = rise_of[after]
            rise, fall = up[after], down[after]
            if tolerance in WHOLE:
                steps[first] = steps[after] = 0
            elif tolerance > LOOSE:
                rise = fall = np.minimum(rise, fall)
            found.append((first, after, rise, fall))
        runs = Runs(stretches, *map(np.concatenate, zip(*found, strict=True)))
        return runs[np.argsort(runs.first, kind="stable")]

    @staticmethod
    def along(stretches: Stretches, chain: Chain, path: Indices, errors: Array) -> "Runs":
        """The stays of a path in states other than off. ``errors`` is what it left of the steps."""
        cuts = np.flatnonzero(np.diff(path, prepend=0, append=0))
        on = path[cuts[:-1]] > 0
        first, after = cuts[:-1][on], cuts[1:][on]
        errors = np.append(np.nan_to_num(errors), 0)
        fall = chain.weights[path[first], 0]
        rise = fall + chain.extras["edges"][path[first], SURGE]
        rise = np.clip(rise + errors[first], rise / 2, rise * 2)
        return Runs(
            stretches, first, after, rise, np.clip(fall - errors[after], fall / 2, fall * 2)
        )

    def __len__(self) -> int:
        return len(self.first)

    def __getitem__(self, which: np.ndarray) -> "Runs":
        columns = self.first, self.after, self.rise, self.fall
        return Runs(self.stretches, *(column[which] for column in columns))

    @property
    def start(self) -> Indices:
        return self.stretches.starts[self.first]

    @property
    def stop(self) -> Indices:
        return self.stretches.starts[self.after]

    @property
    def frames(self) -> Indices:
        return self.stop - self.start

    @property
    def size(self) -> Array:
        return (self.rise + self.fall) / 2

    @property
    def energy(self) -> Array:
        return np.minimum(self.rise, self.fall) * self.frames

    @property
    def unrest(self) -> Array:
        return self.stretches.unrest[self.first]

    def chain(self) -> Chain:
        """An on-off chain that makes runs like these."""
        weight = float(np.median(self.fall))
        chain = switch(weight, len(self), self.frames.sum(), self.stretches.starts[-1])
        edges, hazard = chain.extras["edges"], chain.extras["hazard"]
        surge = np.median(self.rise) / weight - 1
        edges[1, SURGE] = weight * np.clip(surge, -LARGEST_SURGE, LARGEST_SURGE)
        for column, steps in ((RISE, self.rise), (FALL, self.fall)):
            variance = np.median((steps - np.median(steps)) ** 2) / MEDIAN_SQUARE
            edges[1, column] = variance + (NARROWEST * weight) ** 2
        pauses = dwells.counted(np.maximum(self.start[1:] - self.stop[:-1], 1))
        hazard[0] = dwells.off_hazard(pauses, np.zeros_like(pauses))
        hazard[1] = dwells.on_hazard(dwells.counted(self.frames))
        counts = contexts.counted(self.unrest), contexts.counted(self.stretches.unrest)
        chain.extras["affinity"][1] = contexts.affinity(*counts)
        return chain
