"""The step emission's M-step."""

import numpy as np

from fhmmsep.emissions.base import Statistics
from fhmmsep.emissions.step import contexts, dwells
from fhmmsep.emissions.step.states import (
    CALMEST,
    FALL,
    LARGEST_SURGE,
    RISE,
    SURGE,
    USUAL_SPREAD,
    WILDEST,
    resolution_of,
    wander_of,
)
from fhmmsep.parameters import Array, Chain, Model

PRIOR_EDGES = 2.0  # imagined edges of the usual spread
NARROWEST, WIDEST = 0.01, 0.2  # the spread of an edge, over its weight
INERTIA = 1e-3  # edges' worth: it keeps a state that has none where it is


def refitted(model: Model, statistics: Statistics) -> Model:
    sums = {name: np.asarray(value) for name, value in statistics.items()}
    resolution = resolution_of(model)
    hazard = dwells.hazard(sums["dwells"][:, :, 0], sums["dwells"][:, :, 1])
    affinity = contexts.affinity(sums["contexts"], sums["all_contexts"])
    chains = []
    for m, chain in enumerate(model.chains):
        own = m, slice(len(chain))
        weights, edges = _edges(chain, sums["edges"][own], resolution)
        precision, error = np.moveaxis(sums["channels"][own], -1, 0)
        shift = error / (precision + INERTIA / (weights + resolution) ** 2)
        joined = np.hstack([weights, chain.weights[:, 1:] + shift])
        extras = {
            "wander": _wander(chain, sums["wanders"][own]),
            "edges": edges,
            "hazard": hazard[own],
            "affinity": affinity[own] * contexts.matter_for(weights, resolution),
        }
        chains.append(Chain(joined, chain.startprob, chain.transmat, extras))
    stray_share = np.atleast_1d((sums["strays"] + 1) / (sums["steps"] + 2))
    return Model(tuple(chains), model.background, model.noise, {"stray_share": stray_share})


def _wander(chain: Chain, sums: Array) -> Array:
    """A multiplicative step, as for any component of a variance."""
    rising, falling = np.hsplit(sums + np.finfo(float).tiny, 2)
    least, most = ((share * chain.weights[:, :1]) ** 2 for share in (CALMEST, WILDEST))
    return np.clip(wander_of(chain) * (rising / falling), least, most)


def _edges(chain: Chain, sums: Array, resolution: float) -> tuple[Array, Array]:
    """One reweighted least-squares step, as for any Student's t. The weight is the fall."""
    old, edges = chain.weights[:, :1], chain.extras["edges"]
    precision, error, count, squares = np.moveaxis(sums, -1, 0)  # each (states, rise or fall)
    shift = error / (precision + INERTIA / (old + resolution) ** 2)
    weights = np.maximum(old + shift[:, 1:], resolution)
    rise = old + edges[:, [SURGE]] + shift[:, :1]
    surge = np.clip(rise - weights, -LARGEST_SURGE * weights, LARGEST_SURGE * weights)
    scatter = squares * edges[:, [RISE, FALL]] + PRIOR_EDGES * (USUAL_SPREAD * weights) ** 2
    variance = np.clip(
        scatter / (count + PRIOR_EDGES), (NARROWEST * weights) ** 2, (WIDEST * weights) ** 2
    )
    return weights * (old > 0), np.hstack([surge, variance]) * (old > 0)
