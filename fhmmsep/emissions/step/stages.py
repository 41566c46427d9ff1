"""The stages of an appliance that is several loads: which of their sums get a state."""

from dataclasses import replace

import numpy as np

from fhmmsep.emissions.step import dwells
from fhmmsep.emissions.step.states import wander_of
from fhmmsep.joining import Combinations
from fhmmsep.parameters import Chain

MOST_STATES = 8
RARE = 0.1  # of the energy of its lightest part: a rarer sum of states gets no state


def in_stages(sums: Combinations, most_states: int = MOST_STATES) -> Chain:
    watts = np.hstack([part.weights[:, :1] for part in sums.parts])
    energy = watts * sums.frames[:, None]
    importance = (energy / (energy.sum(axis=0) + np.finfo(float).tiny)).max(axis=1)
    common = np.flatnonzero((importance > RARE) | (np.count_nonzero(sums.states, axis=1) == 1))
    kept = np.append(0, common[np.argsort(-energy[common].sum(axis=1))])[:most_states]
    # A sum that is left out counts as the nearest that is kept.
    into = np.abs(sums.weights[:, None] - sums.weights[kept]).sum(axis=2).argmin(axis=1)
    into[kept] = np.arange(len(kept))
    chain, _ = sums.joined(into, np.bincount(kept, minlength=len(into)).astype(float))

    states, stays = sums.stays(into)
    ended = np.array([dwells.counted(stays[states == k]) for k in range(len(kept))])
    affinities = np.array([part.extras["affinity"] for part in sums.parts])
    extras = {
        "edges": np.sum([part.extras["edges"] for part in sums.parts], axis=0)[kept],
        "wander": np.sum([wander_of(part) for part in sums.parts], axis=0)[kept],
        "hazard": dwells.hazard(ended, np.zeros_like(ended)),
        "affinity": affinities[watts[kept].argmax(axis=1), kept],
    }
    return replace(chain, extras=extras)
