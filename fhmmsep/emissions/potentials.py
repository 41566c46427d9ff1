"""Potentials that look at one frame at a time, as the Gaussian and the Gamma emission's do."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

import fhmmsep_ext as ext
from fhmmsep.parameters import Array, Block, Chain, Indices, Members


@dataclass(frozen=True)
class FramePotentials:
    members: Members
    log_h: Array  # (frames, joint states), finite; log p(x | z) in full if all chains are members
    lengths: Indices

    def smooth(self, chains: Sequence[Chain]) -> Block:
        joint, transitions, log_z = ext.joint_forward_backward(
            self.log_h, [c.startprob for c in chains], [c.transmat for c in chains], self.lengths
        )
        sizes = [len(chain) for chain in chains]
        marginals = [joint] if len(chains) == 1 else ext.joint_marginals(joint, sizes)
        paths = log_prior(chains, marginals, transitions, self.lengths.cumsum() - self.lengths)
        entropy = log_z - np.vdot(joint, self.log_h) - paths
        return Block(self.members, tuple(marginals), tuple(transitions), float(entropy), joint)

    def decode(self, chains: Sequence[Chain]) -> Indices:
        path = ext.joint_viterbi(
            self.log_h, [c.startprob for c in chains], [c.transmat for c in chains], self.lengths
        )
        return np.column_stack(np.unravel_index(path, [len(chain) for chain in chains]))


def log_prior(
    chains: Sequence[Chain],
    marginals: Sequence[Array],
    transitions: Sequence[Array],
    starts: Indices,
) -> float:
    """E_q[log p(z)] of these chains, whose sequences begin at the frames ``starts``."""
    return sum(
        ext.path_log_prior(ext.path_counts(q, starts, counts), chain.startprob, chain.transmat)
        for chain, q, counts in zip(chains, marginals, transitions, strict=True)
    )
