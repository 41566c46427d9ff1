"""What the moves of the search look at: one shard's frames, states and residual."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from itertools import combinations

import numpy as np

from fhmmsep.emissions.base import Emission
from fhmmsep.learning.pruning import DEAD_FRAMES
from fhmmsep.parameters import Array, Frames, Indices, Members, Model

SHORTLIST = 3  # proposals of each move in a round
EMPTY = 1e-15  # frames: added to a count that may be zero, before dividing by it
RARE = 0.05  # of the frames that independence predicts: a rarer pair of states is left out


@dataclass(frozen=True, eq=False)
class Scene:
    """One shard's view of a fit, from which moves are made."""

    emission: Emission
    frames: Frames
    model: Model
    marginals: Sequence[Array]
    max_states: int
    rng: np.random.Generator
    retry: bool  # the likeliest moves have failed, so try others

    @cached_property
    def scale(self) -> Array:
        return self.emission.scale(self.model)

    @cached_property
    def occupancy(self) -> list[Array]:
        return [np.ones(len(q)) @ q + EMPTY for q in self.marginals]

    @cached_property
    def residual(self) -> Array:
        """The data less the model's mean, in units of ``scale``; 0 where it is missing."""
        residual = self.emission.residual(self.frames, self.model, self.marginals)
        return np.nan_to_num(residual / self.scale)

    @cached_property
    def plain(self) -> list[int]:
        """The chains with one copy and no phases."""
        return [m for m, chain in enumerate(self.model.chains) if chain.is_plain]

    def shortlist(self, costs: dict[Members, float], repeats: bool = False) -> list[Members]:
        """The cheapest candidates; on a retry, a draw from the rest that favours the cheaper."""
        ranked = sorted(costs, key=costs.__getitem__)
        if not self.retry:
            return ranked[:SHORTLIST]
        rest = ranked if repeats else ranked[SHORTLIST:]
        order = np.argsort(self.rng.exponential(size=len(rest)) * np.arange(2, len(rest) + 2))
        return [rest[i] for i in order[:SHORTLIST]]

    def joint(self, members: Members) -> Array:
        """(frames, joint states), as if the chains' posteriors were independent."""
        joint = self.marginals[members[0]]
        for m in members[1:]:
            joint = np.einsum("tj,tk->tjk", joint, self.marginals[m]).reshape(len(joint), -1)
        return joint

    def occurring(self, members: Members, occupancy: Array) -> Indices:
        """The joint states that, with this ``occupancy``, are not as good as absent."""
        shares = (self.occupancy[m] / len(self.frames) for m in members)
        expected = len(self.frames) * reduce(np.outer, shares).ravel()
        return np.flatnonzero(occupancy > np.maximum(RARE * expected, DEAD_FRAMES))

    @cached_property
    def entanglement(self) -> dict[Members, float]:
        """Minus each pair's mutual information, within a frame and across one step."""
        if len(self.marginals) < 2:
            return {}
        stacked, edges = np.hstack(self.marginals), np.cumsum([0, *self.model.sizes[:-1]])
        shares = np.concatenate(self.occupancy) / len(stacked)
        total = np.zeros((len(edges),) * 2)
        for together in (stacked.T @ stacked, stacked[:-1].T @ stacked[1:]):
            together = together / len(stacked) + EMPTY
            terms = together * np.log(together / np.outer(shares, shares))
            total += np.add.reduceat(np.add.reduceat(terms, edges, axis=0), edges, axis=1)
        return {(a, b): -total[a, b] - total[b, a] for a, b in combinations(self.plain, 2)}
