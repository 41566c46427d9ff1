"""What the step emission keeps for each state, and the constants of its noise."""

from dataclasses import replace

import numpy as np

from fhmmsep.emissions.step import contexts, dwells
from fhmmsep.parameters import Array, Chain, Model, normalised

# Columns of the extra "edges": how far the step into a state overshoots its weight (a start-up
# spike), and the variances of the steps into it and out of it.
SURGE, RISE, FALL = range(3)
USUAL_SPREAD = 0.05  # of a weight: about what the mains voltage does to a heater

# Of a weight: what a load that is on adds to the spread of the steps in which nothing switches.
CALMEST, CALM, WILDEST = 0.0003, 0.01, 0.1
CROSSTALK = 0.15  # of the variance of a switch: what it adds to a channel that it does not move
CHANNEL_SPREAD = 0.1  # of what a switch does to a channel
# Of its size: the spread, in a channel, of a step that no chain models. Half of those come from
# heaters or from loads across the legs, and move no channel.
NARROW_LEAN, WIDE_LEAN = 0.03, 0.6
LARGEST_SURGE = 0.3  # of a weight
SAG = 0.1  # of a weight: how far a load may draw less, between its edges

# In resolutions, the smallest change that counts as a step.
STILL = 0.8  # the spread of a step in which nothing switches
STRAY_SCALE = 12.0  # the median step of the loads that no chain models
PULL_SCALE = 8.0  # power left over starts to cost from here
SLACK = 1.5  # the chains may claim this much more than the reading

# In nats a frame.
PULL = 0.15  # for each e-fold of power that is left over
PUSH = 0.4  # for each e-fold of squared excess


def resolution_of(model: Model) -> float:
    return float(np.sqrt(model.noise[0])) / STILL


def noise_of(model: Model) -> dict[str, float]:
    resolution = resolution_of(model)
    return {
        "variance": model.noise[0],
        "stray_share": model.extras["stray_share"][0],
        "stray_scale": STRAY_SCALE * resolution,
        "pull": PULL,
        "pull_scale": PULL_SCALE * resolution,
        "push": PUSH,
        "slack": (SLACK * resolution) ** 2,
        "crosstalk": CROSSTALK,
        "channel_spread": CHANNEL_SPREAD,
        "narrow_lean": NARROW_LEAN,
        "wide_lean": WIDE_LEAN,
    }


def with_extras(chain: Chain, wander: float = CALM) -> Chain:
    """Edges of the usual spread, in any context, and stays of any length."""
    variance = (USUAL_SPREAD * chain.weights[:, :1]) ** 2
    no_stays = np.zeros((len(chain), len(dwells.BINS)))
    extras = {
        "edges": np.hstack([np.zeros_like(variance), variance, variance]),
        "wander": (wander * chain.weights[:, :1]) ** 2,
        "hazard": dwells.off_hazard(no_stays, no_stays),
        "affinity": np.zeros((len(chain), len(contexts.CENTRES))),
    }
    return replace(chain, extras=extras)


def wander_of(chain: Chain) -> Array:
    """(states, 1). A model of the first file format has none."""
    return chain.extras.get("wander", np.zeros((len(chain), 1)))


def check_extras(chain: Chain) -> None:
    """Raise ValueError or KeyError unless a loaded chain has what the kernels need."""
    edges, hazard, affinity = (chain.extras[name] for name in ("edges", "hazard", "affinity"))
    widths = 3, len(dwells.BINS), len(contexts.CENTRES)
    if (edges.shape, hazard.shape, affinity.shape) != tuple((len(chain), n) for n in widths):
        raise ValueError("a chain's edges, hazards or affinities have the wrong shape")
    if not (np.isfinite(np.hstack([edges, affinity])).all() and edges[:, [RISE, FALL]].min() >= 0):
        raise ValueError("a chain's edges or affinities are out of range")
    wander = wander_of(chain)
    if not (wander.shape == (len(chain), 1) and np.isfinite(wander).all() and wander.min() >= 0):
        raise ValueError("a chain's wander is not one variance a state")
    if not ((hazard > 0) & (hazard < 1)).all():
        raise ValueError("a chain's hazards are not probabilities")


def switch(weights: Array, n_runs: float, frames_on: float, n_frames: int) -> Chain:
    """An on-off chain of which only the weight and the share of the time are known."""
    stays = max(n_frames - frames_on, 0), max(frames_on - n_runs, 0)
    counts = np.array([[stays[0], n_runs], [n_runs, stays[1]]]) + 1.0
    weights = np.outer([0, 1], weights)
    return with_extras(Chain(weights, normalised(counts.sum(axis=0)), normalised(counts)))


def with_states(chain: Chain, size: int) -> Chain:
    """An on-off chain with more states, evenly spread under the one that it has."""
    if size == len(chain):
        return chain
    chain = chain.select(np.minimum(np.arange(size), 1))
    return with_extras(replace(chain, weights=chain.weights * np.linspace(0, 1, size)[:, None]))


def packed(model: Model) -> tuple[Array, Array, Array]:
    """The kernels' tables of states, hazards and affinities: (chains, most states, ...)."""
    shape = len(model.chains), max(model.sizes, default=1)
    states = np.zeros((*shape, 5 + len(model.background)))
    hazard = np.full((*shape, len(dwells.BINS)), 0.5)
    affinity = np.zeros((*shape, len(contexts.CENTRES)))
    for m, chain in enumerate(model.chains):
        states[m, : len(chain), :1] = chain.weights[:, :1]
        states[m, : len(chain), 5:6] = wander_of(chain)
        states[m, : len(chain), 6:] = chain.weights[:, 1:]
        states[m, : len(chain), 1:4] = chain.extras["edges"]
        hazard[m, : len(chain)] = chain.extras["hazard"]
        affinity[m, : len(chain)] = chain.extras["affinity"]
    states[..., 4] = states[..., 1 + FALL] + (SAG * states[..., 0]) ** 2
    return states, hazard, affinity
