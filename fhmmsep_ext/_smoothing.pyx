"""Forward-backward for one chain, and for several chains over their joint states."""

from fhmmsep_ext._chains cimport Chains, checked_lengths, checked_potentials
from fhmmsep_ext._log_domain cimport log_filter, log_smooth

import numpy as np


def forward_backward(log_h, startprob, transmat, lengths=None):
    """Return the posterior, the transition counts and the log normaliser."""
    posterior, (counts,), log_z = joint_forward_backward(log_h, (startprob,), (transmat,), lengths)
    return posterior, counts, log_z


def joint_forward_backward(log_h, startprobs, transmats, lengths=None):
    """Return the joint posterior, each chain's transition counts and the log normaliser."""
    cdef Chains chains = Chains(transmats)
    chains.start_from(startprobs)
    cdef const double[:, ::1] potentials = checked_potentials(log_h, chains.states)
    posterior, counts = np.empty((potentials.shape[0], chains.states)), np.empty(chains.entries + 1)
    cdef double[::1] packed = counts
    log_z = log_smooth(chains, potentials, checked_lengths(lengths, potentials.shape[0]),
                       posterior, &packed[0])
    return posterior, chains.split(counts), log_z


def joint_forward(log_h, belief, transmats):
    """Return the belief predicted for the frame after these, and their log normaliser."""
    cdef Chains chains = Chains(transmats)
    belief = np.array(belief, dtype=float).reshape(chains.states)
    return belief, log_filter(chains, checked_potentials(log_h, chains.states), belief)
