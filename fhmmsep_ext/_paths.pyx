"""Single paths through Markov chains: the likeliest one, or a random one."""

from libc.math cimport INFINITY

from fhmmsep_ext._arrays cimport ANY, matrix
from fhmmsep_ext._chains cimport Chains, Layout, checked_lengths, refuse_undefined

import numpy as np


def joint_viterbi(log_h, startprobs, transmats, lengths=None):
    """The likeliest path of joint states, (frames,). A tie goes to the lower state."""
    cdef Chains given = Chains(transmats)
    cdef const Layout *chains = &given.layout
    given.start_from(startprobs)
    cdef const double[:, ::1] potentials = matrix("log_h", log_h, ANY, chains.states)
    cdef const Py_ssize_t[::1] sequences = checked_lengths(lengths, potentials.shape[0])
    refuse_undefined(potentials)
    given.take_logarithms()
    path = np.empty(potentials.shape[0], dtype=np.intp)
    cdef Py_ssize_t[::1] states = path
    cdef int[:, ::1] origins = np.empty((np.max(sequences, initial=1), chains.states), np.intc)
    cdef double[:, ::1] scores = np.empty((2, chains.states))
    cdef int[::1] spare = np.empty(chains.states, np.intc)
    cdef Py_ssize_t n, t, first = 0
    with nogil:
        for n in range(sequences.shape[0]):
            states[first + sequences[n] - 1] = best_scores(
                chains, potentials[first:first + sequences[n]], scores, origins, &spare[0])
            for t in reversed(range(1, sequences[n])):
                states[first + t - 1] = origins[t, states[first + t]]
            first += sequences[n]
    return path


cdef Py_ssize_t best_scores(const Layout *chains, const double[:, ::1] log_h, double[:, ::1] scores,
                            int[:, ::1] origins, int *spare) noexcept nogil:
    """Note the best predecessor of each state at each frame. Return the best last state."""
    cdef Py_ssize_t S = chains.states, best = 0, t, s, m, stride, entry
    cdef double *score = &scores[0, 0]
    cdef double *moved = &scores[1, 0]
    cdef int *origin
    cdef int *traced
    cdef double top
    for s in range(S):
        score[s] = chains.log_start[s]
    for t in range(log_h.shape[0]):
        if t:
            origin, traced = &origins[t, 0], spare
            if chains.count % 2:  # so that the last move lands in origins[t]
                origin, traced = traced, origin
            for s in range(S):
                origin[s] = s
            stride, entry = 1, chains.entries
            for m in reversed(range(chains.count)):
                entry -= chains.sizes[m] * chains.sizes[m]
                best_move(chains.transitions + entry, chains.sizes[m], stride, S,
                          score, origin, moved, traced)
                score, moved, origin, traced = moved, score, traced, origin
                stride *= chains.sizes[m]
        best, top = 0, -INFINITY
        for s in range(S):
            score[s] += log_h[t, s]
            if score[s] > top:
                best, top = s, score[s]
        if top > -INFINITY:  # scores stay small, so that long sequences lose no digits
            for s in range(S):
                score[s] -= top
    return best


cdef inline void best_move(const double *log_transmat, Py_ssize_t K, Py_ssize_t stride,
                           Py_ssize_t S, const double *score, const int *origin,
                           double *moved, int *traced) noexcept nogil:
    """Let one chain, whose states lie ``stride`` apart, take its best step into each state."""
    cdef Py_ssize_t first = 0, s, i, j, best
    cdef double top, candidate
    while first < S:
        for s in range(first, first + stride):
            for j in range(K):
                best, top = 0, score[s] + log_transmat[j]
                for i in range(1, K):
                    candidate = score[s + i * stride] + log_transmat[i * K + j]
                    best = i if candidate > top else best
                    top = max(top, candidate)
                moved[s + j * stride] = top
                traced[s + j * stride] = origin[s + best * stride]
        first += K * stride


def sample_path(startprob, transmat, const double[::1] uniforms not None):
    """A path of the chain, (frames,), that spends one draw from [0, 1) on each frame."""
    cdef Chains chain = Chains((transmat,))
    chain.start_from((startprob,))
    cdef const double[:, ::1] cumulative = np.vstack([transmat, startprob]).cumsum(1, dtype=float)
    cdef Py_ssize_t K = chain.layout.states, state = K, row, t
    if not np.all(np.asarray(cumulative[:, K - 1]) > 0):
        raise ValueError("startprob and each row of transmat need a positive entry")
    path = np.empty(uniforms.shape[0], dtype=np.intp)
    cdef Py_ssize_t[::1] states = path
    with nogil:
        for t in range(uniforms.shape[0]):
            row, state = state, 0
            while state < K - 1 and cumulative[row, state] <= uniforms[t] * cumulative[row, K - 1]:
                state += 1
            states[t] = state
    return path


def dealt(const Py_ssize_t[:, ::1] counts not None, const double[::1] uniforms not None):
    """A level for each copy, (frames, copies), that gives these (frames, levels) counts.

    As few copies move as can. Each move spends one draw from [0, 1) on which does, and the draws
    are used again from the first.
    """
    totals = np.sum(counts, axis=1)
    if not (len(totals) and len(uniforms) and np.min(counts) >= 0 and np.ptp(totals) == 0):
        raise ValueError("need a draw, a frame, and counts with the same sum in each frame")
    cdef Py_ssize_t L = counts.shape[1], t, level, target, copy, skip, draw = 0
    paths = np.empty((counts.shape[0], totals[0]), np.intp)
    cdef Py_ssize_t[:, ::1] levels = paths
    cdef Py_ssize_t[::1] held = np.array(counts[0]), now = np.repeat(np.arange(L), counts[0])
    with nogil:
        for t in range(counts.shape[0]):
            target = 0
            for level in range(L):
                while held[level] > counts[t, level]:
                    while held[target] >= counts[t, target]:
                        target += 1
                    skip = <Py_ssize_t> (uniforms[draw] * held[level])
                    draw, copy = (draw + 1) % uniforms.shape[0], 0
                    skip = min(max(skip, 0), held[level] - 1)
                    while now[copy] != level or skip:
                        skip -= now[copy] == level
                        copy += 1
                    now[copy] = target
                    held[level] -= 1
                    held[target] += 1
            for copy in range(now.shape[0]):
                levels[t, copy] = now[copy]
    return paths
