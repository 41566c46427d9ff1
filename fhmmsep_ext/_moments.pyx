"""Sums of posteriors. T counts frames, D features, and K or S states."""

cimport numpy as cnp
from cpython.mem cimport PyMem_Free, PyMem_Malloc

from fhmmsep_ext._arrays cimport ANY, address, aligned_rows, matrix, zeros
from fhmmsep_ext._dispatch cimport PATH_PLAIN, active_path

from math import prod

import numpy as np


cdef extern from "vector/moments.h" nogil:
    enum:
        SPARE_ROWS

    ctypedef struct Part:
        double *data
        Py_ssize_t width

    bint moments_on(int path, const Part *parts, Py_ssize_t count, Py_ssize_t T, double *sums)
    bint marginals_on(int path, const Part *joint, const Part *parts, Py_ssize_t count,
                      Py_ssize_t T)

# Beyond this many products of a feature and a state, BLAS is faster.
cdef enum:
    FEW_PRODUCTS = 1 << 13
    FEW_PLAIN_PRODUCTS = 32  # BLAS has vector code for every processor


def weighted_sums(values, posterior):
    """The sums over frames of q, (S,), and of q x', (S, D)."""
    cdef cnp.ndarray x = matrix("values", values, ANY, ANY)
    sums = moments(x, [matrix("posterior", posterior, x.shape[0], ANY)])
    return sums[0], sums[1:1 + x.shape[1]].T.copy()


def gaussian_statistics(values, marginals):
    """The sums over frames of E[z], E[z] x' and E[z z'], where z holds all the chains' one-hot
    states end to end, and the chains are independent with these marginals."""
    cdef cnp.ndarray x = matrix("values", values, ANY, ANY)
    sums = moments(x, [matrix("a marginal", marginal, x.shape[0], ANY) for marginal in marginals])
    between = sums[1 + x.shape[1]:]
    return sums[0], sums[1:1 + x.shape[1]].T.copy(), between + between.T + np.diag(sums[0])


def joint_marginals(joint, sizes):
    """Each chain's (T, K) marginal of a (T, S) posterior over the joint states."""
    if min(sizes, default=1) < 1:
        raise ValueError(f"sizes are {sizes}: need at least one state each")
    cdef cnp.ndarray q = matrix("joint", joint, ANY, prod(sizes))
    cdef Py_ssize_t T = q.shape[0]
    cdef Parts parts = Parts([q, *[aligned_rows(T, size, SPARE_ROWS) for size in sizes]])
    with nogil:
        done = marginals_on(active_path(), parts.parts, parts.parts + 1, parts.count - 1, T)
    if not done:
        raise MemoryError
    return parts.arrays[1:]


cdef class Parts:
    """Checked matrices that stand side by side, as C sees them."""

    cdef list arrays
    cdef Part *parts
    cdef Py_ssize_t count, width

    def __cinit__(self, list arrays):
        self.arrays, self.count = arrays, len(arrays)
        self.parts = <Part *> PyMem_Malloc(self.count * sizeof(Part))
        if not self.parts:
            raise MemoryError
        for m in range(self.count):
            self.parts[m] = Part(address(arrays[m]), (<cnp.ndarray> arrays[m]).shape[1])
            self.width += self.parts[m].width

    def __dealloc__(self):
        PyMem_Free(self.parts)


cdef object moments(cnp.ndarray x, list marginals):
    """[1, x, marginals...]' @ [marginals...], with zeros from each chain's own rows down."""
    cdef Parts parts = Parts([x, *marginals])
    cdef Py_ssize_t T = x.shape[0], D = x.shape[1], K = parts.width - D
    cdef cnp.ndarray sums = zeros(1 + parts.width, K)
    if D * K > (FEW_PLAIN_PRODUCTS if active_path() == PATH_PLAIN else FEW_PRODUCTS):
        q = np.hstack(marginals) if len(marginals) > 1 else marginals[0]
        sums[0], sums[1:1 + D] = np.ones(T) @ q, (q.T @ x).T
        if len(marginals) > 1:
            chain = np.repeat(np.arange(len(marginals)), [m.shape[1] for m in marginals])
            sums[1 + D:] = q.T @ q * (chain[:, None] < chain)
        return sums
    with nogil:
        done = moments_on(active_path(), parts.parts, parts.count, T, address(sums))
    if not done:
        raise MemoryError
    return sums
