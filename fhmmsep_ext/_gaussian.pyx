"""The Gaussian emission's loops over frames. T counts frames, D features, and K or S states."""

cimport numpy as cnp
from cpython.mem cimport PyMem_Free, PyMem_Malloc

from fhmmsep_ext._arrays cimport ANY, address, aligned_rows, matrix, vector, zeros
from fhmmsep_ext._dispatch cimport PATH_PLAIN, active_path

from functools import lru_cache
from math import prod

import numpy as np


cdef extern from "vector/gaussian.h" nogil:
    enum:
        TILE
        GROUP

    ctypedef struct Means:
        const double *precision
        const double *columns
        const double *bias
        Py_ssize_t D
        Py_ssize_t S

    ctypedef struct Part:
        double *data
        Py_ssize_t width

    void potentials_on(int path, const Means *means, const double *residual, Py_ssize_t T,
                       double *log_h)
    void complete_potentials_on(int path, const Means *means, const double *offsets,
                                const double *residual, Py_ssize_t T, double *log_h)
    void add_product_on(int path, const double *left, const double *right, double sign,
                        Py_ssize_t T, Py_ssize_t K, Py_ssize_t D, double *target)
    void moments_on(int path, const Part *parts, Py_ssize_t count, const double *states,
                    Py_ssize_t T, Py_ssize_t K, Py_ssize_t height, double *tile, double *sums)
    void marginals_on(int path, const double *joint, const double *indicators, Py_ssize_t T,
                      Py_ssize_t S, Py_ssize_t K, double *tile, const Part *parts, Py_ssize_t count)

cdef enum:
    FEW_FEATURES = 8  # with more, potentials are cheaper from a BLAS product than from differences
    MANY_FEATURES = 40  # with more, so are the statistics
    FEW_PLAIN_PRODUCTS = 32  # multiplications a frame that plain C does as fast as BLAS
    CACHED_VALUES = 1 << 15  # so many stay in the cache between a BLAS call and the next pass


def gaussian_potentials(residual, weights, precision, bias):
    """``bias[s] - sum(precision * (residual[t] - weights[s]) ** 2) / 2``, skipping NaN: (T, S)."""
    cdef cnp.ndarray x = matrix("residual", residual, ANY, ANY)
    cdef Py_ssize_t T = x.shape[0], D = x.shape[1], first, rows
    cdef cnp.ndarray columns = matrix("weights", weights, ANY, D).T.copy()
    cdef Py_ssize_t S = columns.shape[1]
    precision, bias = vector("precision", precision, D), vector("bias", bias, S)
    cdef Means means = Means(address(precision), address(columns), address(bias), D, S)
    cdef cnp.ndarray log_h = aligned_rows(T, S)
    if D <= FEW_FEATURES:
        with nogil:
            potentials_on(active_path(), &means, address(x), T, address(log_h))
        return log_h
    scaled = columns * precision[:, None]
    cdef cnp.ndarray offsets = bias - 0.5 * (scaled * columns).sum(axis=0)
    step = max(<Py_ssize_t> TILE, CACHED_VALUES // (D + S))
    with np.errstate(invalid="ignore", over="ignore"):  # such frames are done again
        for first in range(0, T, step):
            rows = min(step, T - first)
            np.matmul(x[first:first + rows], scaled, log_h[first:first + rows])
            with nogil:
                complete_potentials_on(active_path(), &means, address(offsets),
                                       address(x) + first * D, rows, address(log_h) + first * S)
    return log_h


def add_contribution(double[:, ::1] residual not None, marginal, weights, double sign):
    """``residual += sign * marginal @ weights``, in place."""
    cdef Py_ssize_t T = residual.shape[0], D = residual.shape[1]
    cdef cnp.ndarray w = matrix("weights", weights, ANY, D)
    cdef Py_ssize_t K = w.shape[0]
    cdef cnp.ndarray q = matrix("marginal", marginal, T, K)
    if T and D:
        with nogil:
            add_product_on(active_path(), address(q), address(w), sign, T, K, D, &residual[0, 0])


def weighted_sums(values, posterior):
    """The sums over frames of q, (S,), and of q x', (S, D)."""
    cdef cnp.ndarray x = matrix("values", values, ANY, ANY)
    cdef cnp.ndarray q = matrix("posterior", posterior, x.shape[0], ANY)
    if x.shape[1] > MANY_FEATURES or lacks_vectors(x.shape[1] * q.shape[1]):
        return np.ones(len(x)) @ q, q.T @ x
    sums = moments(Parts([x]), x.shape[0], q.shape[1], address(q))
    return sums[0], sums[1:].T.copy()


def gaussian_statistics(values, marginals):
    """The sums over frames of q, q x' and q q', where q holds all the marginals end to end."""
    cdef cnp.ndarray x = matrix("values", values, ANY, ANY)
    cdef Py_ssize_t T = x.shape[0], D = x.shape[1]
    marginals = [matrix("a marginal", marginal, T, ANY) for marginal in marginals]
    cdef Parts parts = Parts([x, *marginals])
    cdef Py_ssize_t K = parts.width - D
    if K and (D > MANY_FEATURES or lacks_vectors((D + K // 2) * K)):
        q = np.hstack(marginals)
        return np.ones(T) @ q, q.T @ x, q.T @ q
    sums = moments(parts, T, K, NULL)
    cdef cnp.ndarray products = sums[1 + D:]
    for i in range(K):
        for j in range(i):
            address(products)[i * K + j] = address(products)[j * K + i]
    return sums[0], sums[1:1 + D].T.copy(), products


def joint_marginals(joint, sizes):
    """Each chain's (T, K) marginal of a (T, S) posterior over the joint states."""
    cdef cnp.ndarray table = indicators(tuple(sizes))
    cdef cnp.ndarray q = matrix("joint", joint, ANY, table.shape[0])
    cdef Py_ssize_t T = q.shape[0], S = q.shape[1], K = table.shape[1]
    if lacks_vectors(S * K):
        return [part.copy() for part in np.split(q @ table, np.cumsum(sizes)[:len(sizes) - 1], 1)]
    cdef Parts parts = Parts([aligned_rows(T, size) for size in sizes])
    cdef cnp.ndarray tile = aligned_rows(TILE, K)
    with nogil:
        marginals_on(active_path(), address(q), address(table), T, S, K, address(tile),
                     parts.parts, parts.count)
    return parts.arrays


@lru_cache(maxsize=64)
def indicators(sizes):
    """For each joint state, the chains' one-hot states end to end."""
    states = np.indices(sizes).reshape(len(sizes), prod(sizes))
    one_hot = [np.eye(size)[state] for size, state in zip(sizes, states)]
    return np.hstack([np.empty((prod(sizes), 0)), *one_hot])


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
            self.parts[m] = Part(address(arrays[m]), arrays[m].shape[1])
            self.width += self.parts[m].width

    def __dealloc__(self):
        PyMem_Free(self.parts)


cdef object moments(Parts parts, Py_ssize_t T, Py_ssize_t K, const double *states):
    cdef Py_ssize_t height = (parts.width // GROUP + 1) * GROUP
    cdef cnp.ndarray tile = zeros(TILE, height), sums = zeros(height, K)
    with nogil:
        moments_on(active_path(), parts.parts, parts.count, states, T, K, height, address(tile),
                   address(sums))
    return sums[:1 + parts.width]


cdef bint lacks_vectors(Py_ssize_t multiplications) noexcept:
    """Whether to leave a product to BLAS, which has vector code for every processor."""
    return active_path() == PATH_PLAIN and multiplications > FEW_PLAIN_PRODUCTS
