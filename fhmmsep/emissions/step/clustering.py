"""Kinds of run: a mixture of Student's t over size, duration, unrest, solitude and leans."""

import numpy as np

from fhmmsep.emissions.step.runs import Runs
from fhmmsep.emissions.step.stretches import PULSE_BLUR
from fhmmsep.parameters import Array, Indices

# Spreads within a kind: of the logarithms of size and of duration, of unrest, of the logarithm of
# solitude, and of each lean.
USUAL = np.array([[0.035], [0.4], [0.2], [0.5], [0.04]])
WIDEST = np.array([[0.1], [0.8], [0.5], [1.2], [0.1]])
PRIOR_RUNS = 4.0  # imagined ones, of the usual spreads
FREEDOM, PEAK = 4, 3 / 8  # degrees of the t, and its density at the centre
STRAY_DENSITY = np.array([0.005, 1, 1, 0.25, 0.7])  # of the runs of no kind: its factors
BRIEF = 5  # frames: the unrest around a briefer run is mostly that of other loads

ALIKE = 0.07  # runs whose sizes differ by less than this, beyond their errors, may be one load's
SOONEST, ALONE = 2.0, 120.0  # frames: the bounds of solitude
NEIGHBOURS = 24  # runs either side among which a like one is sought

# A run counts for more the more energy it holds, or a few kettles would drown in small noise.
UNIT_SHARE = 6e-4  # of all the energy: such a run counts once
EMPHASIS, HEAVIEST = 0.65, 8.0  # the power of the energy that it counts by, and the limit
PRICE = 2.0  # counted runs that a kind must hold

MOST_RUNS = 4000  # the heaviest; they bound the time
CANDIDATES = 1000  # runs that are tried as first centres: with few, the seed decides the kinds
REACH = 11.0  # the product of the t's bases beyond which a centre is of no use to a run
SPARE = 1.6  # first centres for each kind that may remain
ITERATIONS, SETTLING = 25, 3  # of EM; in the first and the last few, no component goes


def kinds_of(runs: Runs, most: int, total_energy: float, rng: np.random.Generator) -> list[Runs]:
    """At most so many kinds, by falling energy. Runs that are like no others are left out."""
    if not len(runs):
        return []
    runs = runs[np.sort(np.argsort(-runs.energy, kind="stable")[:MOST_RUNS])]
    points, errors = _measured(runs)
    weights = np.minimum((runs.energy / total_energy / UNIT_SHARE) ** EMPHASIS, HEAVIEST)
    centres = _spread_out(points, errors, weights, round(SPARE * most), rng)
    labels = _mixture(points, errors, weights, centres, most)
    kinds = [runs[labels == label] for label in np.unique(labels[labels >= 0])]
    return sorted(kinds, key=lambda kind: -kind.energy.sum())[:most]


def _measured(runs: Runs) -> tuple[Array, Array]:
    """Each run's features, and the variances with which they are known: (features, runs)."""
    size_error = (
        0.015**2  # the mains voltage
        + (runs.stretches.resolution / 2 / runs.size) ** 2
        + PULSE_BLUR.take(runs.frames, mode="clip") ** 2
        + np.log(runs.rise / runs.fall) ** 2 / 8
    )
    duration_error = 0.02 + (0.5 / runs.frames) ** 2
    unrest_error = np.where(runs.frames < BRIEF, 0.23, 0.03)
    rise, fall = runs.leans.transpose(0, 2, 1)
    lean_error = (rise - fall) ** 2 / 4 + (runs.stretches.resolution / 2 / runs.size) ** 2
    size, solitude = np.log(runs.size), np.log(_solitude(runs, ALIKE + np.sqrt(2 * size_error)))
    points = [size, np.log(runs.frames), runs.unrest, solitude, (rise + fall) / 2]
    errors = [size_error, duration_error, unrest_error, np.full(len(runs), 0.05), lean_error]
    return np.vstack(points), np.vstack(errors)


def _solitude(runs: Runs, tolerance: Array) -> Array:
    """Frames to the nearest run of about the same size.

    An oven, a dishwasher and a washer may heat alike, but in a burst, thrice an hour, and once.
    """
    size, start, stop = np.log(runs.size), runs.start, runs.stop
    nearest = np.full(len(runs), ALONE)
    for k in range(1, NEIGHBOURS + 1):
        alike = np.abs(size[k:] - size[:-k]) < np.maximum(tolerance[k:], tolerance[:-k])
        pause = np.where(alike, start[k:] - stop[:-k], ALONE)
        nearest[k:] = np.minimum(nearest[k:], pause)
        nearest[:-k] = np.minimum(nearest[:-k], pause)
    return np.maximum(nearest, SOONEST)


def _for_each(constants: Array, points: Array) -> Array:
    """One for each feature: the last serves every channel."""
    return constants.take(np.arange(len(points)), axis=0, mode="clip")


def _spread_out(
    points: Array, errors: Array, weights: Array, count: int, rng: np.random.Generator
) -> Array:
    """Centres, (features, count), each chosen to serve most of what the others serve badly."""
    usual = _for_each(USUAL, points)
    candidates = points[:, np.argsort(rng.exponential(size=len(weights)) / weights)[:CANDIDATES]]
    bases = np.ones((len(weights), candidates.shape[1]), np.float32)
    scales = (FREEDOM * (2 * usual**2 + errors)) ** -0.5
    for own, tried, scale in zip(*map(np.float32, (points, candidates, scales)), strict=True):
        bases *= 1 + ((own[:, None] - tried) * scale[:, None]) ** 2
    unserved = np.maximum(np.log(REACH / bases), 0)  # what each candidate would add, for each run
    gains, chosen = weights @ unserved, []
    for _ in range(count):
        chosen.append(gains.argmax())
        helped = np.flatnonzero(unserved[:, chosen[-1]])
        served = np.minimum(unserved[helped], unserved[helped, chosen[-1], None])
        unserved[helped] -= served
        gains -= weights[helped] @ served
    return candidates[:, np.unique(chosen)]


def _mixture(points: Array, errors: Array, weights: Array, centres: Array, most: int) -> Indices:
    """EM in which the lightest components go. Returns each point's component, or -1."""
    usual, widest = _for_each(USUAL, points), _for_each(WIDEST, points)
    spreads = np.full_like(centres, 1.5) * usual**2
    masses, stray_mass = np.ones(centres.shape[1]), centres.shape[1] / 5
    for iteration in range(ITERATIONS):
        variances = spreads[:, :, None] + errors[:, None]
        offsets = points[:, None] - centres[:, :, None]
        squares = offsets**2 / variances
        bases = 1 + squares / FREEDOM
        density = masses[:, None] * PEAK ** len(points) / np.sqrt(variances.prod(axis=0))
        density *= bases.prod(axis=0) ** (-(FREEDOM + 1) / 2)
        stray = stray_mass * _for_each(STRAY_DENSITY, points).prod()
        labels = np.where(density.max(axis=0) > stray, density.argmax(axis=0), -1)
        shares = density * (weights / (density.sum(axis=0) + stray))

        precision = shares / variances
        robust = precision * (1 + 1 / FREEDOM) / bases
        centres = centres + (robust * offsets).sum(axis=2) / (robust.sum(axis=2) + 1e-9)
        scatter = (robust * squares).sum(axis=2) * spreads**2 + PRIOR_RUNS * usual**2
        spreads = np.minimum(scatter / (precision.sum(axis=2) * spreads + PRIOR_RUNS), widest**2)
        masses, stray_mass = shares.sum(axis=1) - PRICE, max(weights.sum() - shares.sum(), 0.1)
        if SETTLING <= iteration < ITERATIONS - SETTLING:
            # Two at a time, so that their neighbours can take their runs over.
            doomed = min(max((masses <= 0).sum(), len(masses) - most), 2, len(masses) - 1)
            keep = np.argsort(masses)[doomed:]
            centres, spreads, masses = centres[:, keep], spreads[:, keep], masses[keep]
        masses = np.maximum(masses, 0.1)
    return labels
