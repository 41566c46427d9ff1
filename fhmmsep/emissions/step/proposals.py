"""The step emission's moves, each guessed from the edges and runs of the present fit."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from fhmmsep.emissions.step import dwells
from fhmmsep.emissions.step.field import StepField
from fhmmsep.emissions.step.states import BUSY, FALL, RISE, SURGE, USUAL_SPREAD, with_extras
from fhmmsep.parameters import Array, Chain, Frames, Indices, Model, Posterior, Proposal
from fhmmsep.parameters import marginals_of, normalised

ADDS, SPLITS, MERGES, DROPS = 3, 2, 1, 1
SMALLEST = 2.0  # resolutions
APART = 0.2
CHANCE = 0.4
FEWEST_RUNS = 3


@dataclass(frozen=True, eq=False)
class Runs:
    """The stretches for which a chain is on."""

    start: Indices
    stop: Indices
    rise: Array
    fall: Array
    busy: Array

    def __len__(self) -> int:
        return len(self.start)

    def __getitem__(self, which) -> "Runs":
        return Runs(
            self.start[which],
            self.stop[which],
            self.rise[which],
            self.fall[which],
            self.busy[which],
        )

    def __or__(self, other: "Runs") -> "Runs":
        both = Runs(*map(np.concatenate, zip(vars(self).values(), vars(other).values())))
        return both[np.argsort(both.start)]

    def features(self) -> Array:
        gaps = np.maximum(self.start[1:] - self.stop[:-1], 1)
        nearest = np.minimum(np.append(gaps, gaps[-1]), np.append(gaps[0], gaps))
        return np.log(
            [(self.rise + self.fall) / 2, self.stop - self.start, nearest, self.busy + 0.05]
        ).T

    def chain(self, n_frames: int, usual) -> Chain:
        weight = np.median(self.fall)
        on = (self.stop - self.start).sum()
        chain = _switch(weight, len(self), on, n_frames)
        edges = chain.extras["edges"]
        edges[1, SURGE] = np.median(self.rise) - weight
        for column, steps in ((RISE, self.rise), (FALL, self.fall)):
            edges[1, column] = (
                np.median((steps - np.median(steps)) ** 2) * 1.7 + (0.02 * weight) ** 2
            )
        gaps = np.maximum(self.start[1:] - self.stop[:-1], 1)
        chain.extras["hazard"][:] = dwells.hazard_of(gaps), dwells.hazard_of(self.stop - self.start)
        if weight > 400:
            own = np.bincount(np.searchsorted(BUSY, self.busy), minlength=len(usual)) + 3 * usual
            chain.extras["affinity"][1] = np.log(normalised(own) / usual)
        return chain


def _runs(field: StepField, chain: Chain, path: Indices, error: Array) -> Runs:
    starts = field.stretches.starts
    change = np.diff((path > 0).astype(int), prepend=0, append=0)
    up, down = np.flatnonzero(change > 0), np.flatnonzero(change < 0)
    error = np.append(error, 0)
    rise = chain.weights[path[up], 0] + chain.extras["edges"][path[up], SURGE]
    fall = chain.weights[path[down - 1], 0]
    return Runs(
        starts[up],
        np.append(starts, starts[-1] + field.stretches.lengths[-1])[down],
        np.clip(rise + error[up], rise / 2, rise * 2),
        np.clip(fall - error[down], fall / 2, fall * 2),
        field.stretches.busy[up],
    )


def _switch(weight: float, n_runs: float, on: float, n_frames: int) -> Chain:
    counts = np.array([[max(n_frames - on, 0), n_runs], [n_runs, max(on - n_runs, 0)]]) + 1.0
    return with_extras(
        Chain(np.array([[0.0], [weight]]), normalised(counts.sum(axis=0)), normalised(counts))
    )


def _peaks(field: StepField, rng: np.random.Generator) -> list[tuple[float, float]]:
    """Sizes at which unexplained rises and falls both gather, with their counts; best first."""
    error, variance = field.scorer.residuals()[:, :2].T
    resolution = field.stretches.resolution
    steps = error[(error**2 > 9 * variance) & (np.abs(error) > SMALLEST * resolution)]
    if not len(steps):
        return []
    grid = 0.02
    place = (np.log(np.abs(steps) / resolution) / grid).astype(int)
    size = place.max() + 20
    kernel = np.exp(-0.5 * (np.arange(-9, 10) * grid / USUAL_SPREAD) ** 2)
    up, down = (
        np.convolve(np.bincount(place, side, size), kernel, "same")
        for side in (steps > 0, steps < 0)
    )
    count = np.sqrt(up * down)
    logs = (np.arange(size) + 0.5) * grid
    promise = count * logs**2
    found = []
    while promise.max() > 0:
        best = promise.argmax()
        found.append(
            (promise[best] * rng.lognormal(0, CHANCE), resolution * np.exp(logs[best]), count[best])
        )
        promise[np.abs(logs - logs[best]) < APART] = 0
    return [(weight, n) for _, weight, n in sorted(found, reverse=True)]


def seeded(field: StepField, sizes: Sequence[int], rng: np.random.Generator) -> tuple[Chain, ...]:
    return ()


def proposals(
    frames: Frames, model: Model, posterior: Posterior, rng: np.random.Generator
) -> Iterator[Proposal]:
    field = StepField(frames, model)
    for m, marginal in enumerate(marginals_of(posterior)):
        field.add(m, marginal)
    n, usual = len(frames), normalised(field.stretches.contexts + 1)
    for weight, count in _peaks(field, rng)[:ADDS]:
        yield Proposal.swap("add", model, (), [_switch(weight, count, min(10 * count, n / 2), n)])
    error = np.nan_to_num(field.scorer.residuals()[:, 0])
    runs = [_runs(field, c, p, error) for c, p in zip(model.chains, field.scorer.placed().T)]
    cuts = [
        (gain * rng.lognormal(0, CHANCE), m, side)
        for m, r in enumerate(runs)
        for gain, side in _cuts(r)
    ]
    for _, m, side in sorted(cuts, key=lambda cut: -cut[0])[:SPLITS]:
        yield Proposal.swap(
            "split", model, (m,), [runs[m][side].chain(n, usual), runs[m][~side].chain(n, usual)]
        )
    order = np.argsort([c.weights.max() for c in model.chains])
    pairs = [(a, b) for a, b in zip(order, order[1:]) if len(runs[a]) and len(runs[b])]
    cost = lambda p: (
        np.log(model.chains[p[1]].weights.max() / model.chains[p[0]].weights.max())
        * min(len(runs[p[0]]), len(runs[p[1]]))
        * rng.lognormal(0, 2 * CHANCE)
    )
    for a, b in sorted(pairs, key=cost)[:MERGES]:
        yield Proposal.swap("merge", model, (a, b), [(runs[a] | runs[b]).chain(n, usual)])
    for m in sorted(range(len(runs)), key=lambda m: len(runs[m]) * rng.lognormal(0, CHANCE))[
        :DROPS
    ]:
        yield Proposal.swap("drop", model, (m,), [])


def _cuts(runs: Runs) -> Iterator[tuple[float, Array]]:
    """For each feature, the threshold on it that best parts the runs into two Gaussians."""
    n = len(runs)
    if n < 2 * FEWEST_RUNS:
        return
    features = runs.features()
    floor = np.array([0.02, 0.3, 0.7, 0.25]) ** 2
    k = np.arange(1, n + 1)[:, None]

    def cost(x: Array) -> Array:
        variance = np.cumsum(x * x, axis=0) / k - (np.cumsum(x, axis=0) / k) ** 2
        return (k / 2 * np.log(variance + floor)).sum(axis=1) - k[:, 0] * np.log(k[:, 0] / n) * 0.5

    for values in features.T:
        order = np.argsort(values, kind="stable")
        below, above = cost(features[order]), cost(features[order[::-1]])[::-1]
        gain = (below[-1] - below[:-1] - above[1:])[FEWEST_RUNS - 1 : n - FEWEST_RUNS]
        side = np.zeros(n, bool)
        side[order[: gain.argmax() + FEWEST_RUNS]] = True
        yield gain.max(), side
