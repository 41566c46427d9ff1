"""Write a cloud of points as sums of one vector from each of two small sets."""

import numpy as np

from fhmmsep.parameters import Array, Indices, normalised

RESTARTS = 12  # run side by side
ROUNDS = 4  # of assignment and least squares
CANDIDATES = 24  # points that a restart reads its vectors from: the work is their number cubed
RIDGE = 1e-6  # of the total mass: the parts are fixed only up to constants
TIE = 1e-6  # errors this near to each other are equal, so that rounding decides nothing
LIGHT = 0.1  # of the mean mass: a lighter point is a candidate only if there are too few others


def additive_parts(
    points: Array, mass: Array, shape: tuple[int, int], rng: np.random.Generator
) -> tuple[list[Array], list[Indices], float]:
    """Return each part's vectors, the vector of each part that each point uses, and the error.

    The error is the sum of squared distances, weighted by ``mass``.
    """
    states = np.indices(shape).reshape(2, -1)
    design = np.hstack([np.eye(size)[state] for size, state in zip(shape, states, strict=True)])
    mean = normalised(mass) @ points
    points = points - mean
    count = np.clip((mass > LIGHT * mass.mean()).sum(), sum(shape) - 1, CANDIDATES)
    order = np.argsort(rng.exponential(size=(RESTARTS, len(points))) / mass, axis=1)
    vectors = _grids(points[order[:, :count]], shape)

    ridge = RIDGE * mass.sum() * np.eye(sum(shape))
    for _ in range(ROUNDS):
        sums = design @ vectors
        distances = (sums * sums).sum(axis=2)[:, None] - 2 * points @ sums.transpose(0, 2, 1)
        nearest = distances.argmin(axis=2)
        chosen = design[nearest]
        weighted = chosen.transpose(0, 2, 1) * mass
        vectors = np.linalg.solve(weighted @ chosen + ridge, weighted @ points)
    errors = ((chosen @ vectors - points) ** 2).sum(axis=2) @ mass
    best = int(np.argmax(errors <= errors.min() * (1 + TIE) + TIE))
    parts = [vectors[best, : shape[0]] + mean, vectors[best, shape[0] :]]
    return parts, list(states[:, nearest[best]]), float(errors[best])


def _grids(clouds: Array, shape: tuple[int, int]) -> Array:
    """Both parts' vectors for each cloud, (restarts, vectors, features), to start from.

    A cloud's first point is a corner of the grid. Two steps from it belong to different parts
    if their sum is a step too, so the parts grow by whichever step closes most parallelograms.
    """
    steps = clouds - clouds[:, :1]
    gaps = _parallelogram_gaps(steps)
    restart = np.arange(len(steps))
    taken = np.zeros(steps.shape[:2])
    taken[:, 0] = np.inf
    # Half of the restarts begin with the surest step, and half with any.
    corner, first = 0 * restart, np.where(restart % 2, 1, gaps.min(axis=2).argmin(axis=1))
    sides = [[corner, first], [corner]]
    taken[restart, first] = np.inf
    for _, side in sorted([(k, s) for s in (0, 1) for k in range(2 - s, shape[s])]):
        cost = taken + sum(gaps[restart, step] for step in sides[1 - side][1:])
        sides[side].append(cost.argmin(axis=1))
        taken[restart, sides[side][-1]] = np.inf
    return np.stack(
        [clouds[restart, i] for i in sides[0]] + [steps[restart, i] for i in sides[1]], axis=1
    )


def _parallelogram_gaps(steps: Array) -> Array:
    """How far the sum of each two steps is from any step, against the shorter of the two."""
    products = steps @ steps.transpose(0, 2, 1)
    squares = np.einsum("rpp->rp", products)
    halves = squares[:, None] / 2 - 2 * products
    gaps = (halves[:, :, None] + halves[:, None]).min(axis=3) + 2 * products
    gaps += squares[:, :, None] + squares[:, None]
    shorter = np.minimum(squares[:, :, None], squares[:, None])
    return ((gaps + TIE) / (shorter + TIE) + np.eye(steps.shape[1]) / TIE).round(6)
