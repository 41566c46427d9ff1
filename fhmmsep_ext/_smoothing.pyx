"""Forward-backward for one chain, and for several chains over their joint states."""

cimport numpy as cnp
from libc.string cimport memcpy

from fhmmsep_ext._arrays cimport ANY, address, aligned_rows, matrix, zeros
from fhmmsep_ext._chains cimport Chains, Layout, checked_lengths
from fhmmsep_ext._dispatch cimport PATH_PLAIN, active_path
from fhmmsep_ext._log_domain cimport log_smooth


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
    MAX_LANE_VALUES = 1 << 18  # states and transitions; with more, a copy a lane is too much memory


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
    cdef cnp.ndarray potentials = matrix("log_h", log_h, ANY, chains.layout.states)
    cdef Py_ssize_t T = potentials.shape[0], S = potentials.shape[1], E = chains.layout.entries
    cdef cnp.ndarray posterior = aligned_rows(T, S, SPARE_FRAMES), counts = zeros(1, E)
    cdef Smoothing job = Smoothing(
        &chains.layout, address(potentials), &T, T, address(posterior), address(counts), 0)
    cdef const Py_ssize_t[::1] sequences
    cdef int status = UNTRUSTED
    if T and E and chains.scalable:
        if lengths is not None:
            sequences = checked_lengths(lengths, T)
            job.lengths = &sequences[0]
        with nogil:
            status = smooth_on(active_path() if S + E <= MAX_LANE_VALUES else PATH_PLAIN, &job)
    if status == OUT_OF_MEMORY:
        raise MemoryError
    if status == UNTRUSTED:
        sequences = checked_lengths(lengths, T)
        job.log_z = log_smooth(chains, potentials, sequences, posterior, job.counts)
    return posterior, by_chain(&chains.layout, job.counts), job.log_z


cdef list by_chain(const Layout *chains, const double *packed):
    cdef Py_ssize_t m, K
    cdef list matrices = []
    for m in range(chains.count):
        K = chains.sizes[m]
        matrices.append(zeros(K, K))
        memcpy(address(matrices[m]), packed, K * K * sizeof(double))
        packed += K * K
    return matrices
