"""Forward and backward passes on logarithms: slow, and right however far apart the numbers are.

They take over where the scaled passes cannot be trusted.
"""

from libc.math cimport INFINITY, exp, log
from libc.string cimport memcpy, memset

from fhmmsep_ext._chains cimport NEGLIGIBLE, Chains, Layout, refuse_undefined

import numpy as np

cdef double ROUNDING_NATS = -40  # such a term does not change a float64 sum
cdef double NEGLIGIBLE_NATS = log(NEGLIGIBLE)


cdef double log_smooth(Chains given, const double[:, ::1] log_h, const Py_ssize_t[::1] lengths,
                       double[:, ::1] posterior, double *counts) except? -1:
    """Fill ``posterior`` and ``counts``. A sequence with no possible path gets zeros."""
    cdef const Layout *chains = &given.layout
    cdef Py_ssize_t S = chains.states, first = 0, n, t, s
    cdef double log_z = 0, part
    cdef double[:, ::1] stages = np.empty((chains.count + 3, S))
    refuse_undefined(log_h)
    given.take_logarithms()
    with nogil:
        memset(counts, 0, chains.entries * sizeof(double))
        for n in range(lengths.shape[0]):
            memcpy(&stages[chains.count, 0], chains.log_start, S * sizeof(double))
            part = 0
            for t in range(first, first + lengths[n]):
                if t > first:
                    predict(chains, &posterior[t - 1, 0], stages)
                part += update(&stages[chains.count, 0], &log_h[t, 0], &posterior[t, 0], S)
            if part > -INFINITY:
                for t in reversed(range(first, first + lengths[n] - 1)):
                    smooth_step(chains, &posterior[t, 0], &posterior[t + 1, 0], stages, counts)
            for t in range(first, first + lengths[n]):
                for s in range(S):
                    posterior[t, s] = probability(posterior[t, s]) if part > -INFINITY else 0
            log_z += part
            first += lengths[n]
    return log_z


cdef double log_filter(Chains given, const double[:, ::1] log_h, double[::1] belief) except? -1:
    """Carry ``belief`` past the frames, in place, and return their log normaliser."""
    cdef const Layout *chains = &given.layout
    cdef Py_ssize_t S = chains.states, t, s
    cdef double log_z = 0
    cdef double[:, ::1] stages = np.empty((chains.count + 2, S))
    cdef double *predicted = &stages[chains.count, 0]
    cdef double *filtered = &stages[chains.count + 1, 0]
    refuse_undefined(log_h)
    given.take_logarithms()
    with nogil:
        for s in range(S):
            predicted[s] = log(belief[s])
        for t in range(log_h.shape[0]):
            log_z += update(predicted, &log_h[t, 0], filtered, S)
            predict(chains, filtered, stages)
        for s in range(S):
            belief[s] = exp(predicted[s])
    return log_z


cdef inline double probability(double nats) noexcept nogil:
    return exp(nats) if nats > NEGLIGIBLE_NATS else 0


cdef inline double log_dot(const double *a, Py_ssize_t a_stride, const double *b,
                           Py_ssize_t b_stride, Py_ssize_t size) noexcept nogil:
    """The logarithm of the sum of exp(a + b)."""
    cdef double top = -INFINITY, total = 0, term
    cdef Py_ssize_t i
    for i in range(size):
        top = max(top, a[i * a_stride] + b[i * b_stride])
    if top == -INFINITY:
        return top
    for i in range(size):
        term = a[i * a_stride] + b[i * b_stride] - top
        if term > ROUNDING_NATS:
            total += 1 if term == 0 else exp(term)
    return top if total == 1 else top + log(total)


cdef double update(const double *predicted, const double *log_h, double *filtered,
                   Py_ssize_t S) noexcept nogil:
    """Weigh by one frame and normalise. Return the log normaliser."""
    cdef double top = -INFINITY, zero = 0, total
    cdef Py_ssize_t s
    for s in range(S):
        if predicted[s] > -INFINITY:
            top = max(top, log_h[s])
    for s in range(S):  # the maximum comes off first, or a large offset would cost digits
        if predicted[s] > -INFINITY and top > -INFINITY:
            filtered[s] = predicted[s] + (log_h[s] - top)
        else:
            filtered[s] = -INFINITY
    total = log_dot(filtered, 1, &zero, 0, S)
    if total > -INFINITY:
        for s in range(S):
            filtered[s] -= total
    return top + total


cdef void predict(const Layout *chains, const double *filtered,
                  double[:, ::1] stages) noexcept nogil:
    """Move one chain after another: ``stages[m]`` is the belief once m of them have moved."""
    cdef Py_ssize_t S = chains.states, stride = S, m, K, outer, s, j
    cdef const double *matrix = chains.transitions
    memcpy(&stages[0, 0], filtered, S * sizeof(double))
    for m in range(chains.count):
        K = chains.sizes[m]
        stride //= K
        for outer in range(S // (K * stride)):
            for s in range(outer * K * stride, (outer * K + 1) * stride):
                for j in range(K):
                    stages[m + 1, s + j * stride] = log_dot(&stages[m, s], stride, matrix + j, K, K)
        matrix += K * K


cdef void smooth_step(const Layout *chains, double *belief, const double *following,
                      double[:, ::1] stages, double *counts) noexcept nogil:
    """Turn the filtered ``belief`` into the posterior, given the ``following`` frame's."""
    cdef Py_ssize_t S = chains.states, stride = 1, entry = chains.entries, m, K, outer, s, i, j
    cdef double *ratio = &stages[chains.count + 1, 0]
    cdef double *moved = &stages[chains.count + 2, 0]
    cdef const double *row
    predict(chains, belief, stages)
    for s in range(S):
        ratio[s] = following[s] - stages[chains.count, s] if following[s] > -INFINITY else -INFINITY
    for m in reversed(range(chains.count)):
        K = chains.sizes[m]
        entry -= K * K
        for outer in range(S // (K * stride)):
            for s in range(outer * K * stride, (outer * K + 1) * stride):
                for i in range(K):
                    row = chains.transitions + entry + i * K
                    moved[s + i * stride] = log_dot(ratio + s, stride, row, 1, K)
                    for j in range(K):
                        counts[entry + i * K + j] += probability(
                            stages[m, s + i * stride] + row[j] + ratio[s + j * stride])
        ratio, moved = moved, ratio
        stride *= K
    update(belief, ratio, belief, S)
