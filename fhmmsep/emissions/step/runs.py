"""Runs: the spans for which a load is on, and the chain that some runs suggest."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fhmmsep.emissions.step import contexts, dwells
from fhmmsep.emissions.step.states import CALM, CALMEST, FALL, LARGEST_SURGE, RISE, SURGE, switch
from fhmmsep.emissions.step.stretches import Stretches
from fhmmsep.parameters import Array, Chain, Indices
from fhmmsep_ext._step_edges import pair_edges

# How far a rise and its fall may differ in each pass, over the larger. Sure pairs go first.
WHOLE = (0.06, 0.14)
PARTIAL = (0.3, 0.6, 1.0, 1.0)  # these leave the difference for another run
LEAN = 0.3  # and how much further their leans may
LOOSE = 0.3  # beyond this, only the smaller edge says how large the run is
RESTLESS = 0.3  # of its frames: a load whose reading moves in so many starts with the usual wander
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
            leans = stretches.leans[:-1] / (LEAN + tolerance)
            rise_of, up = pair_edges(steps, levels, leans, tolerance, stretches.resolution)
            after = np.flatnonzero(rise_of >= 0)
            first = rise_of[after]
            rise, fall = up[after], down[after]
            if tolerance in WHOLE:
                steps[first] = steps[after] = 0
            elif tolerance > LOOSE:
                rise = fall = np.minimum(rise, fall)
            found.append(Runs(stretches, first, after, rise, fall))
        return Runs.together(found)

    @staticmethod
    def together(parts: "Sequence[Runs]") -> "Runs":
        """In order of time."""
        columns = zip(*(part.columns for part in parts), strict=True)
        runs = Runs(parts[0].stretches, *map(np.concatenate, columns))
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
        return Runs(self.stretches, *(column[which] for column in self.columns))

    @property
    def columns(self) -> tuple[np.ndarray, ...]:
        return self.first, self.after, self.rise, self.fall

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

    @property
    def leans(self) -> Array:
        """At the rise and at the fall, (2, runs, channels). Either stands in for the other."""
        both = self.stretches.leans[[self.first, self.after]]
        return np.nan_to_num(np.where(np.isnan(both), both[::-1], both))

    @property
    def lean(self) -> Array:
        """Their usual one, (channels,)."""
        leans = np.concatenate(self.leans)
        return np.median(leans, axis=0) if len(self) else leans.sum(axis=0)

    def chain(self) -> Chain:
        """An on-off chain that makes runs like these."""
        weight = float(np.median(self.fall))
        chain = switch(
            weight * np.append(1, self.lean),
            len(self),
            self.frames.sum(),
            self.stretches.starts[-1],
        )
        edges, hazard = chain.extras["edges"], chain.extras["hazard"]
        surge = np.median(self.rise) / weight - 1
        edges[1, SURGE] = weight * np.clip(surge, -LARGEST_SURGE, LARGEST_SURGE)
        for column, steps in ((RISE, self.rise), (FALL, self.fall)):
            variance = np.median((steps - np.median(steps)) ** 2) / MEDIAN_SQUARE
            edges[1, column] = variance + (NARROWEST * weight) ** 2
        # Wander makes every still frame dearer, so a flat load must start without it.
        moving = (self.after - self.first - 1).sum() / self.frames.sum()
        chain.extras["wander"][1] *= min(moving / RESTLESS, 1) ** 2 + (CALMEST / CALM) ** 2
        pauses = dwells.counted(np.maximum(self.start[1:] - self.stop[:-1], 1))
        hazard[0] = dwells.off_hazard(pauses, np.zeros_like(pauses))
        hazard[1] = dwells.on_hazard(dwells.counted(self.frames))
        counts = contexts.counted(self.unrest), contexts.counted(self.stretches.unrest)
        chain.extras["affinity"][1] = contexts.affinity(*counts)
        return chain
