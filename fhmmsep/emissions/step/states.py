"""What the step emission keeps for each state, and the constants of its noise."""

from dataclasses import replace

import numpy as np

from fhmmsep.emissions.step import dwells
from fhmmsep.parameters import Array, Chain, Model

# Columns of the extra "edges": how far the step into a state overshoots its weight (a start-up
# spike), and the variances of the steps into it and out of it.
SURGE, RISE, FALL = range(3)
BUSY = (0.08, 0.16, 0.26)
USUAL_SPREAD = 0.05  # of a weight: about what the mains voltage does to a heater

# In resolutions, the smallest change that counts as a step.
STILL = 0.5  # the spread of a step in which nothing switches
STRAY_SCALE = 6.0  # the median step of the loads that no chain models
PULL_SCALE = 8.0  # power left over starts to cost from here
SLACK = 1.5  # the chains may claim this much more than the reading
PUSH = 1.0  # nats a frame for each e-fold of squared excess


def resolution_of(model: Model) -> float:
    return float(np.sqrt(model.noise[0])) / STILL


def noise_of(model: Model) -> dict[str, float]:
    resolution = resolution_of(model)
    return {
        "variance": model.noise[0],
        "stray_share": model.extras["stray_share"][0],
        "stray_scale": STRAY_SCALE * resolution,
        "pull": model.extras["pull"][0],
        "pull_scale": PULL_SCALE * resolution,
        "push": PUSH,
        "slack": (SLACK * resolution) ** 2,
    }


def with_extras(chain: Chain, spread: float = USUAL_SPREAD) -> Chain:
    """Edges of the usual spread, and stays of any length."""
    variance = (spread * chain.weights) ** 2
    no_stays = np.zeros((len(chain), len(dwells.BINS)))
    edges = np.hstack([np.zeros_like(variance), variance, variance])
    return replace(
        chain,
        extras={
            "affinity": np.zeros((len(chain), len(BUSY) + 1)),
            "edges": edges,
            "hazard": dwells.hazard(no_stays, no_stays),
        },
    )


def packed(model: Model) -> tuple[Array, Array]:
    """Weights with edges, and hazards, of all chains: (chains, most states, ...)."""
    shape = len(model.chains), max(model.sizes, default=1)
    states, hazard = np.zeros((*shape, 4)), np.full((*shape, len(dwells.BINS)), 0.5)
    affinity = np.zeros((*shape, len(BUSY) + 1))
    for m, chain in enumerate(model.chains):
        affinity[m, : len(chain)] = chain.extras["affinity"]
        states[m, : len(chain), :1] = chain.weights
        states[m, : len(chain), 1:] = chain.extras["edges"]
        hazard[m, : len(chain)] = chain.extras["hazard"]
    return states, hazard, affinity
