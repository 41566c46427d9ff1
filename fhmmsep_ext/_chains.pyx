"""The checked arguments of a pass over Markov chains, laid out for C."""

from cpython.mem cimport PyMem_Free, PyMem_Malloc
from libc.math cimport INFINITY, log

import numpy as np

cdef enum:
    MAX_CHAINS = 64  # the length of Chains.sizes
    MAX_STATES = 1 << 26  # one frame of these takes half a gibibyte

cdef object as_contiguous = np.ascontiguousarray, float64 = np.dtype(np.float64)


cdef class Chains:
    """Chains that move independently: the joint transition matrix is a Kronecker product."""

    def __cinit__(self, transmats):
        cdef Py_ssize_t m, K, offset = 0
        matrices = [as_contiguous(transmat, float64) for transmat in transmats]
        self.count, self.states = len(matrices), 1
        if self.count > MAX_CHAINS:
            raise ValueError(f"{self.count} chains: at most {MAX_CHAINS} can be joined")
        for m in range(self.count):
            shape = matrices[m].shape
            if len(shape) != 2 or shape[0] != shape[1] or shape[0] == 0:
                raise ValueError(f"transmat is {shape}: need (states, states), at least (1, 1)")
            K = self.sizes[m] = shape[0]
            self.states *= K
            self.entries += K * K
            if self.states > MAX_STATES:
                raise ValueError(f"the chains have more than {MAX_STATES} joint states")
        self.transitions = <double *> PyMem_Malloc((self.entries + self.states) * sizeof(double))
        if not self.transitions:
            raise MemoryError
        self.log_start = self.transitions + self.entries
        for m in range(self.count):
            copy_weights("transmat", matrices[m].ravel(), self.transitions + offset)
            offset += self.sizes[m] * self.sizes[m]

    def __dealloc__(self):
        PyMem_Free(self.transitions)

    cdef void start_from(self, startprobs) except *:
        """Fill ``log_start`` from one vector a chain."""
        cdef Py_ssize_t m, s, k, K, filled = 1
        cdef const double[::1] start
        if len(startprobs) != self.count:
            raise ValueError(f"{len(startprobs)} startprobs for {self.count} transmats")
        self.log_start[0] = 0
        for m in reversed(range(self.count)):
            K = self.sizes[m]
            start = checked_weights("startprob", startprobs[m], K)
            for k in reversed(range(K)):
                for s in range(filled):
                    self.log_start[k * filled + s] = self.log_start[s] + log(start[k])
            filled *= K

    cdef void take_logarithms(self) noexcept:
        """Replace the transition weights by their logarithms."""
        for i in range(self.entries):
            self.transitions[i] = log(self.transitions[i])

    cdef list split(self, packed):
        """One matrix a chain, from an array laid out like ``transitions``."""
        cdef Py_ssize_t K, offset = 0
        matrices = []
        for K in self.sizes[:self.count]:
            matrices.append(packed[offset:offset + K * K].reshape(K, K))
            offset += K * K
        return matrices


cdef const double[::1] checked_weights(str name, values, Py_ssize_t size):
    values = as_contiguous(values, float64)
    if values.shape != (size,):
        raise ValueError(f"{name} is {values.shape}: need ({size},)")
    cdef const double[::1] weights = values
    for i in range(size):
        if not 0 <= weights[i] < INFINITY:
            raise ValueError(f"{name} holds {weights[i]}: need finite values, none negative")
    return weights


cdef void copy_weights(str name, values, double *target) except *:
    cdef const double[::1] weights = checked_weights(name, values, len(values))
    for i in range(weights.shape[0]):
        target[i] = weights[i]


cdef const double[:, ::1] checked_potentials(log_h, Py_ssize_t states):
    log_h = as_contiguous(log_h, float64)
    if log_h.ndim != 2 or log_h.shape[1] != states:
        raise ValueError(f"log_h is {log_h.shape}: need (frames, {states})")
    return log_h


cdef const Py_ssize_t[::1] checked_lengths(lengths, Py_ssize_t frames):
    if lengths is None:
        return np.full(1 if frames else 0, frames, dtype=np.intp)
    lengths = np.asarray(lengths)
    if lengths.ndim != 1 or (lengths.size and lengths.dtype.kind not in "iu"):
        raise ValueError("lengths must be a list of integers")
    cdef const Py_ssize_t[::1] checked = as_contiguous(lengths, np.intp)
    cdef Py_ssize_t left = frames
    for i in range(checked.shape[0]):
        if not 0 < checked[i] <= left:
            break
        left -= checked[i]
    else:
        if left == 0:
            return checked
    raise ValueError(f"lengths must be positive and sum to the {frames} frames")


cdef void refuse_undefined(const double[:, ::1] log_h) except *:
    for t in range(log_h.shape[0]):
        for s in range(log_h.shape[1]):
            if not log_h[t, s] < INFINITY:
                raise ValueError(f"log_h[{t}, {s}] is {log_h[t, s]}: need a number or -inf")
