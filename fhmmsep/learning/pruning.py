"""Which states have died, and the model and posterior without them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from fhmmsep.parameters import Array, Block, Indices, Model, Posterior, normalised

# The paper's L. A state that is surely visited once holds about one frame, and stays.
DEAD_FRAMES = 0.5


@dataclass(frozen=True)
class Pruning:
    """The paper's rule: δ as derived, and a state goes when it holds under L frames."""

    keep_chains: bool = False  # the number of chains is fixed, so none may die

    def push(self, iteration: int) -> float:
        """The factor on log δ."""
        return 1.0

    def living(self, model: Model, occupancy: Sequence[Array], fewest: float) -> list[Indices]:
        """The states of each chain that stay. Phases of a single level are as good as one."""
        pairs = zip(model.chains, (self.survivors(n, fewest) for n in occupancy), strict=True)
        return [
            alive if chain.levels is None or np.ptp(chain.levels[alive]) else alive[:1]
            for chain, alive in pairs
        ]

    def survivors(self, occupancy: Array, fewest: float = 0) -> Indices:
        alive = occupancy >= self.threshold(occupancy, fewest)
        if not all(alive):
            alive[occupancy.argsort()[-1 - self.keep_chains :]] = True
        return alive.nonzero()[0]

    def threshold(self, occupancy: Array, fewest: float) -> float:
        return max(DEAD_FRAMES, fewest)


@dataclass(frozen=True)
class NoPruning(Pruning):
    def threshold(self, occupancy: Array, fewest: float) -> float:
        return -np.inf


@dataclass(frozen=True)
class EagerPruning(Pruning):
    """Shrinkage that can do without a search. It goes beyond the paper: see docs/method.md."""

    strongest: float = 60.0  # the factor on log δ at first
    iterations: int = 900  # the factor is iterations / iteration, so it has fallen to 1 by then
    share: float = 0.1  # of an even share of the frames, under which a state goes

    def push(self, iteration: int) -> float:
        return float(np.clip(self.iterations / iteration, 1, self.strongest))

    def threshold(self, occupancy: Array, fewest: float) -> float:
        return max(DEAD_FRAMES, fewest, self.share * occupancy.mean())


def pruned(model: Model, survivors: Sequence[Indices]) -> Model:
    """A chain that is down to one state goes into the background."""
    chains = [chain.select(alive) for chain, alive in zip(model.chains, survivors, strict=True)]
    background = model.background + sum(c.copies * c.weights[0] for c in chains if len(c) == 1)
    return replace(model, chains=tuple(c for c in chains if len(c) > 1), background=background)


def pruned_start(posterior: Posterior, survivors: Sequence[Indices]) -> Posterior:
    """Marginals from which the E-step of the pruned model can start."""
    position = np.cumsum([len(alive) > 1 for alive in survivors]) - 1
    return tuple(
        Block.guess(int(position[m]), normalised(marginal.take(survivors[m], axis=1)))
        for block in posterior
        for m, marginal in zip(block.members, block.marginals, strict=True)
        if len(survivors[m]) > 1
    )
