"""One chain in place of several. Which chains belong together is for each signal to say."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fhmmsep.parameters import Array, Chain, Indices, normalised


@dataclass(frozen=True)
class Combinations:
    """The joint states that some chains take. The first is all off, and all on is among them."""

    states: Indices  # (combinations, chains)
    parts: Sequence[Chain]  # each chain, with its state in each combination
    path: Indices  # the combination in each stretch of time
    lengths: Indices  # frames in each stretch

    @staticmethod
    def of(chains: Sequence[Chain], paths: Indices, lengths: Indices) -> "Combinations":
        """``paths`` is (stretches, chains)."""
        ends = np.repeat([[0], [1]], len(chains), axis=1)
        states, path = np.unique(np.vstack([ends, paths]), axis=0, return_inverse=True)
        parts = [chain.select(own) for chain, own in zip(chains, states.T, strict=True)]
        return Combinations(states, parts, path.ravel()[len(ends) :], lengths)

    @property
    def frames(self) -> Array:
        return np.bincount(self.path, self.lengths, len(self.states)).astype(float)

    @property
    def weights(self) -> Array:
        return np.sum([part.weights for part in self.parts], axis=0)

    def stays(self, into: Indices) -> tuple[Indices, Indices]:
        """The state and the frames of each stay, if each combination goes ``into`` a state."""
        path = into[self.path]
        firsts = np.flatnonzero(np.diff(path, prepend=-1))
        return path[firsts], np.add.reduceat(self.lengths, firsts)

    def joined(self, into: Indices, say: Array) -> tuple[Chain, Array]:
        """The chain, and the share of each combination in each of its states.

        Each combination goes ``into`` a state, and has this much ``say`` in its weights.
        """
        size, (states, stays) = into.max() + 1, self.stays(into)
        counts = np.diag(np.bincount(states, stays - 1, size)).astype(float) + 1
        np.add.at(counts, (states[:-1], states[1:]), 1)
        startprob = normalised(np.bincount(states, stays, size).astype(float) + 1)
        shares = normalised(np.eye(size)[:, into] * say)
        return Chain(shares @ self.weights, startprob, normalised(counts)), shares
