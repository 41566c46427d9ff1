"""First chains, from the kinds of run that pairing the edges shows."""

from collections.abc import Sequence

import numpy as np

from fhmmsep.emissions.step.clustering import kinds_of
from fhmmsep.emissions.step.kinship import families
from fhmmsep.emissions.step.runs import Runs
from fhmmsep.emissions.step.states import switch, with_states
from fhmmsep.emissions.step.stretches import Stretches
from fhmmsep.parameters import Chain

# Looked for, however few chains are wanted: fewer would lump appliances together.
KINDS, KINDS_WITH_CHANNELS = 24, 32


def seeded(
    stretches: Stretches, background: float, sizes: Sequence[int], rng: np.random.Generator
) -> tuple[Chain, ...]:
    """Chains of these sizes, for the heaviest kinds."""
    if not sizes:
        return ()
    runs = Runs.paired(stretches, stretches.steps, stretches.levels - background)
    channels = stretches.leans.shape[1]
    kinds = kinds_of(runs, KINDS_WITH_CHANNELS if channels else KINDS, runs.energy.sum(), rng)
    kin = families(kinds)
    order = [family[0] for family in kin] + sorted(k for family in kin for k in family[1:])
    chains = [kinds[k].chain() for k in order[: len(sizes)]]
    # Chains beyond the kinds are too large for any reading, so they stay off until pruned.
    beyond = 4 * (np.abs(stretches.levels - background).max() + stretches.resolution)
    weights = beyond * np.eye(1 + channels)[0]
    chains += [switch(weights, 0, 0, stretches.starts[-1])] * (len(sizes) - len(chains))
    return tuple(map(with_states, chains, sizes))
