"""Forward-backward for one chain, and for several chains over their joint states."""

from fhmmsep_ext._chains cimport Chains, Layout, checked_lengths, checked_potentials
from fhmmsep_ext._dispatch cimport PATH_PLAIN, active_path
from fhmmsep_ext._log_domain cimport log_smooth

import numpy as np


cdef extern from "vector/smoothing.h" nogil:
    enum:
        SPARE_FRAMES
        SMOOTHED
        UNTRUSTED
        OUT_OF_MEMORY

    ctypedef struct Smoothing:
        const Layout *chains
        const double *log_h
        const Py_ssize_t *lengths
        Py_ssize_t frames
        double *posterior
        double *counts
        double log_z

    int smooth_on(int path, Smoothing *job)

cdef enum:
    ALIGNMENT = 8  # doubles in a cache line
    MAX_LANE_VALUES = 1 << 18  # states and transitions; with more, a copy a lane is too much memory

cdef object empty = np.empty, ndarray = np.ndarray, float64 = np.dtype(np.float64)


def forward_backward(log_h, startprob, transmat, lengths=None):
    """Return the posterior of a Markov chain, given a potential for each frame and state.

    A path z weighs ``startprob[z[0]]``, times ``transmat[z[t - 1], z[t]]`` for each step, times
    ``exp(log_h[t, z[t]])`` for each frame. The result is right however far apart the potentials
    are, and with zeros anywhere. Probabilities below 1e-50 are returned as 0.

    Parameters
    ----------
    log_h : array_like of shape (frames, states)
        Log potentials, such as log-likelihoods. ``-inf`` rules a state out.
    startprob : array_like of shape (states,)
    transmat : array_like of shape (states, states)
        Weights, none negative. They need not sum to one.
    lengths : array_like of int, optional
        The frames in each of several sequences that lie end to end.

    Returns
    -------
    posterior : ndarray of shape (frames, states)
    transition_counts : ndarray of shape (states, states)
        The expected number of steps from each state to each state.
    log_normaliser : float
        The logarithm of the summed weight of all paths. If a sequence has no possible path, this
        is ``-inf``, and that sequence has a posterior of zeros and adds no counts.

    Raises
    ------
    ValueError
        If the shapes disagree, a value is NaN or ``+inf``, or a weight is negative.

    Examples
    --------
    >>> log_h = np.log([[0.9, 0.1], [0.5, 0.5]])
    >>> posterior, counts, log_z = forward_backward(log_h, [0.5, 0.5], [[1, 0], [0, 1]])
    >>> posterior.round(6).tolist(), round(float(np.exp(log_z)), 6)
    ([[0.9, 0.1], [0.9, 0.1]], 0.25)
    """
    posterior, (counts,), log_z = smooth(log_h, (startprob,), (transmat,), lengths)
    return posterior, counts, log_z


def joint_forward_backward(log_h, startprobs, transmats, lengths=None):
    """Return the joint posterior, each chain's transition counts and the log normaliser."""
    return smooth(log_h, startprobs, transmats, lengths)


cdef tuple smooth(log_h, startprobs, transmats, lengths):
    cdef Chains chains = Chains(transmats)
    chains.start_from(startprobs)
    cdef const double[:, ::1] potentials = checked_potentials(log_h, chains.layout.states)
    cdef Py_ssize_t T = potentials.shape[0], S = potentials.shape[1], E = chains.layout.entries
    cdef const Py_ssize_t[::1] sequences
    cdef Smoothing job = Smoothing(&chains.layout, NULL, &T, T, NULL, NULL, 0)
    if lengths is not None:
        sequences = checked_lengths(lengths, T)

    memory, packed = empty((T + SPARE_FRAMES) * S + ALIGNMENT), empty(E + 1)
    cdef double[::1] rows = memory, counts = packed
    cdef Py_ssize_t skipped = (-<size_t> &rows[0]) // sizeof(double) % ALIGNMENT
    posterior = ndarray((T, S), float64, memory, skipped * sizeof(double))
    job.posterior, job.counts = &rows[skipped], &counts[0]

    cdef int status = UNTRUSTED
    if T and E and chains.scalable:
        job.log_h = &potentials[0, 0]
        if lengths is not None:
            job.lengths = &sequences[0]
        with nogil:
            status = smooth_on(active_path() if S + E <= MAX_LANE_VALUES else PATH_PLAIN, &job)
    if status == OUT_OF_MEMORY:
        raise MemoryError
    if status != SMOOTHED:
        sequences = checked_lengths(lengths, T)
        job.log_z = log_smooth(chains, potentials, sequences, posterior, job.counts)
    return posterior, by_chain(&chains.layout, packed), job.log_z


cdef list by_chain(const Layout *chains, packed):
    cdef Py_ssize_t K, offset = 0
    matrices = []
    for m in range(chains.count):
        K = chains.sizes[m]
        matrices.append(ndarray((K, K), float64, packed, offset * sizeof(double)))
        offset += K * K
    return matrices
