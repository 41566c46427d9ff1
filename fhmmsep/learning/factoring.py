"""Write a cloud of points as sums of one vector from each of a few small sets."""

import numpy as np

from fhmmsep.parameters import Array, Indices, normalised

RESTARTS = 24  # run side by side
ROUNDS = 5  # of assignment and least squares
RIDGE = 1e-6  # of the total mass: the parts are fixed only up to constants


def additive_parts(
    points: Array, mass: Array, shape: tuple[int, ...], rng: np.random.Generator
) -> tuple[list[Array], list[Indices], float]:
    """Return each part's vectors, the vector of each part that each point uses, and the error.

    The error is the sum of squared distances, weighted by ``mass``.
    """
    edges = np.cumsum([0, *shape])
    states = np.indices(shape).reshape(len(shape), -1)
    design = np.zeros((states.shape[1], edges[-1]))
    design[np.arange(len(design)), edges[:-1, None] + states] = 1
    mean = normalised(mass) @ points
    points = points - mean

    # Each restart takes a random point as a corner, and others as its neighbours along a part.
    order = np.argsort(rng.exponential(size=(RESTARTS, len(points))) / mass, axis=1)
    picks = np.zeros(edges[-1], dtype=int)
    others = np.setdiff1d(np.arange(edges[-1]), edges[:-1])
    picks[others] = 1 + np.arange(len(others)) % (len(points) - 1)
    vectors = points[order[:, picks]]
    vectors[:, shape[0] :] -= vectors[:, :1]

    ridge = RIDGE * mass.sum() * np.eye(edges[-1])
    for _ in range(ROUNDS):
        sums = design @ vectors
        distances = (sums * sums).sum(axis=2)[:, None] - 2 * points @ sums.transpose(0, 2, 1)
        nearest = distances.argmin(axis=2)
        chosen = design[nearest]
        weighted = chosen.transpose(0, 2, 1) * mass
        vectors = np.linalg.solve(weighted @ chosen + ridge, weighted @ points)
    errors = ((chosen @ vectors - points) ** 2).sum(axis=2) @ mass
    best = int(
        np.argmax(errors <= errors.min() * (1 + 1e-6) + 1e-9)
    )  # ties must not hang on rounding
    parts = np.split(vectors[best], edges[1:-1])
    parts[0] = parts[0] + mean
    return parts, list(states[:, nearest[best]]), float(errors[best])
