"""The Gaussian emission's loops over frames. T counts frames, D features, and K or S states."""

from cpython.buffer cimport PyBUF_SIMPLE, PyBuffer_Release, PyObject_GetBuffer
from cpython.mem cimport PyMem_Free, PyMem_Malloc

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
    FEW_PLAIN_PRODUCTS = 32  # multiplications a frame that plain C does as fast as BLAS
    CACHED_VALUES = 1 << 15  # so many stay in the cache between a BLAS call and the next pass

cdef object as_contiguous = np.ascontiguousarray, float64 = np.dtype(np.float64)


def gaussian_potentials(residual, weights, precision, bias):
    """``bias[s] - sum(precision * (residual[t] - weights[s]) ** 2) / 2``, skipping NaN: (T, S)."""
    residual = checked("residual", residual, (-1, -1))
    cdef Py_ssize_t T = len(residual), D = residual.shape[1], first, rows
    weights = checked("weights", weights, (-1, D))
    cdef Py_ssize_t S = len(weights), step = max(<Py_ssize_t> TILE, CACHED_VALUES // (D + S + 1))
    precision, bias = checked("precision", precision, (D,)), checked("bias", bias, (S,))
    columns, log_h = as_contiguous(weights.T), np.empty((T, S))
    cdef Means means = Means(address(precision), address(columns), address(bias), D, S)
    cdef double *source = address(residual)
    cdef double *target = address(log_h)
    if D <= FEW_FEATURES:
        with nogil:
            potentials_on(active_path(), &means, source, T, target)
        return log_h
    scaled = columns * precision[:, None]
    offsets = bias - 0.5 * (scaled * columns).sum(axis=0)
    cdef double *offset = address(offsets)
    with np.errstate(invalid="ignore", over="ignore"):  # such frames are done again
        for first in range(0, T, step):
            rows = min(step, T - first)
            np.matmul(residual[first:first + rows], scaled, log_h[first:first + rows])
            with nogil:
                complete_potentials_on(active_path(), &means, offset, source + first * D, rows,
                                       target + first * S)
    return log_h


def add_contribution(double[:, ::1] residual not None, marginal, weights, double sign):
    """``residual += sign * marginal @ weights``, in place."""
    cdef Py_ssize_t T = residual.shape[0], D = residual.shape[1]
    weights = checked("weights", weights, (-1, D))
    cdef Py_ssize_t K = len(weights)
    marginal = checked("marginal", marginal, (T, K))
    cdef double *left = address(marginal)
    cdef double *right = address(weights)
    if T and D:
        with nogil:
            add_product_on(active_path(), left, right, sign, T, K, D, &residual[0, 0])


def weighted_sums(values, posterior):
    """The sums over frames of q, (S,), and of q x', (S, D)."""
    values = checked("values", values, (-1, -1))
    posterior = checked("posterior", posterior, (len(values), -1))
    if suits_blas(values.shape[1], posterior.shape[1]):
        return np.ones(len(values)) @ posterior, posterior.T @ values
    sums = moments(Parts([values]), len(values), posterior.shape[1], address(posterior))
    return sums[0], as_contiguous(sums[1:].T)


def gaussian_statistics(values, marginals):
    """The sums over frames of q, q x' and q q', where q holds all the marginals end to end."""
    values = checked("values", values, (-1, -1))
    cdef Py_ssize_t T = len(values), D = values.shape[1], i, j
    marginals = [checked("a marginal", marginal, (T, -1)) for marginal in marginals]
    cdef Parts parts = Parts([values, *marginals])
    cdef Py_ssize_t K = parts.width - D
    if K and suits_blas(D + K // 2, K):
        stacked = np.hstack(marginals)
        return np.ones(T) @ stacked, stacked.T @ values, stacked.T @ stacked
    sums = moments(parts, T, K, NULL)
    products = sums[1 + D:]
    cdef double[:, ::1] square = products
    for i in range(K):
        for j in range(i):
            square[i, j] = square[j, i]
    return sums[0], as_contiguous(sums[1:1 + D].T), products


def joint_marginals(joint, sizes):
    """Each chain's (T, K) marginal of a (T, S) posterior over the joint states."""
    joint = checked("joint", joint, (-1, prod(sizes)))
    cdef Py_ssize_t T = len(joint), S = joint.shape[1]
    cdef Parts parts = Parts([np.empty((T, size)) for size in sizes])
    table, tile = indicators(tuple(sizes)), np.empty((TILE, parts.width))
    if suits_blas(S, parts.width):
        stacked = np.split(joint @ table, np.cumsum(sizes, dtype=int), axis=1)
        return [as_contiguous(marginal) for marginal in stacked[:parts.count]]
    cdef double *source = address(joint)
    cdef double *right = address(table)
    cdef double *spare = address(tile)
    with nogil:
        marginals_on(active_path(), source, right, T, S, parts.width, spare, parts.parts,
                     parts.count)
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
    tile, sums = np.zeros((TILE, height)), np.zeros((height, K))
    cdef double *spare = address(tile)
    cdef double *target = address(sums)
    with nogil:
        moments_on(active_path(), parts.parts, parts.count, states, T, K, height, spare, target)
    return sums[:1 + parts.width]


cdef bint suits_blas(Py_ssize_t rows, Py_ssize_t columns) noexcept:
    """BLAS has vector code for processors that we have none for."""
    return active_path() == PATH_PLAIN and rows * columns > FEW_PLAIN_PRODUCTS


cdef object checked(str name, values, tuple shape):
    """``values`` as contiguous float64 of this shape, in which -1 is any size."""
    values = as_contiguous(values, float64)
    cdef tuple found = values.shape
    cdef bint fits = len(found) == len(shape)
    for size, needed in zip(found, shape):
        fits = fits and needed in (size, -1)
    if not fits:
        raise ValueError(f"{name} is {found}: need {shape}".replace("-1", "any"))
    return values


cdef double *address(array) except? NULL:
    """Where a checked array's values are, for as long as the caller keeps it."""
    cdef Py_buffer view
    PyObject_GetBuffer(array, &view, PyBUF_SIMPLE)
    PyBuffer_Release(&view)
    return <double *> view.buf
