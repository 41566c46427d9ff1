"""One chain of many states in place of several chains."""

from collections.abc import Sequence

import numpy as np

from fhmmsep.emissions.step import dwells
from fhmmsep.emissions.step.stretches import Stretches
from fhmmsep.parameters import Chain, Indices, normalised

MOST_STATES = 8
RARE = 0.1  # of the energy of its lightest part: a rarer sum of states gets no state


def folded(chains: Sequence[Chain], paths: Indices, stretches: Stretches) -> Chain:
    """A state for each sum of states that occurs in these (stretches, chains) paths."""
    # The first row makes sure that state 0, in which all are off, is among them.
    joints, path = np.unique(np.pad(paths, ((1, 0), (0, 0))), axis=0, return_inverse=True)
    path = path.ravel()[1:]
    parts = [chain.select(states) for chain, states in zip(chains, joints.T, strict=True)]
    shares = np.hstack([part.weights for part in parts])
    frames = np.bincount(path, stretches.lengths, len(joints))
    energy = shares * frames[:, None]
    importance = (energy / (energy.sum(axis=0) + np.finfo(float).tiny)).max(axis=1)
    common = np.flatnonzero((importance > RARE) | (np.count_nonzero(joints, axis=1) == 1))
    kept = np.append(0, common[np.argsort(-energy[common].sum(axis=1))])[:MOST_STATES]
    # A sum that is left out counts as the nearest that is kept.
    total = shares.sum(axis=1)
    nearest = np.abs(total[:, None] - total[kept]).argmin(axis=1)
    nearest[kept] = np.arange(len(kept))
    path = nearest[path]

    cuts = np.flatnonzero(np.diff(path, prepend=-1, append=-1))
    states, stays = path[cuts[:-1]], np.diff(stretches.starts[cuts])
    counts = np.diag(np.bincount(states, stays - 1, len(kept))).astype(float) + 1
    np.add.at(counts, (states[:-1], states[1:]), 1)
    ended = np.array([dwells.counted(stays[states == k]) for k in range(len(kept))])
    affinities = np.array([part.extras["affinity"] for part in parts])
    extras = {
        "edges": np.sum([part.extras["edges"] for part in parts], axis=0)[kept],
        "hazard": dwells.hazard(ended, np.zeros_like(ended)),
        "affinity": affinities[shares[kept].argmax(axis=1), kept],
    }
    return Chain(total[kept, None], normalised(counts.sum(axis=0)), normalised(counts), extras)
