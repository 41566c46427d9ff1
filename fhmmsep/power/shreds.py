"""Chains that help to explain the meter, but that nobody would call an appliance."""

import numpy as np

from fhmmsep.parameters import Array, Indices, Model

LEAST_SHARE = 0.003  # of all the sources' energy
FEWEST_CYCLES = 2  # what happens once is an event, not a habit
# A small load that seldom switches cannot be told from a drift of the base load.
SMALL_W, FEWEST_SMALL_CYCLES = 400.0, 5


def count_cycles(states: Indices) -> Indices:
    """The times that each chain of these (frames, chains) states comes on."""
    on = states > 0
    return on[0] + (on[1:] & ~on[:-1]).sum(axis=0)


def are_shreds(model: Model, energy: Array, cycles: Indices) -> np.ndarray:
    small = np.array([chain.weights[:, 0].max() < SMALL_W for chain in model.chains], bool)
    rare = cycles < np.where(small, FEWEST_SMALL_CYCLES, FEWEST_CYCLES)
    return rare | (energy <= LEAST_SHARE * energy.sum())
