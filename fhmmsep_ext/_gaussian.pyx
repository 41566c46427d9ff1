"""The Gaussian emission's h-update. T counts frames, D features, and K or S states."""

cimport numpy as cnp

from fhmmsep_ext._arrays cimport ANY, address, aligned_rows, matrix, vector
from fhmmsep_ext._dispatch cimport active_path

import numpy as np


cdef extern from "vector/gaussian.h" nogil:
    enum:
        TILE
        SPARE_ROWS

    ctypedef struct Means:
        const double *precision
        const double *columns
        const double *bias
        Py_ssize_t D
        Py_ssize_t S

    void potentials_on(int path, const Means *means, const double *residual, Py_ssize_t T,
                       double *log_h)
    void complete_potentials_on(int path, const Means *means, const double *offsets,
                                const double *residual, Py_ssize_t T, double *log_h)
    void add_product_on(int path, const double *left, const double *right, double sign,
                        Py_ssize_t T, Py_ssize_t K, Py_ssize_t D, double *target)

cdef enum:
    FEW_FEATURES = 8  # with more, potentials are cheaper from a BLAS product than from differences
    CACHED_VALUES = 1 << 15  # so many stay in the cache between a BLAS call and the next pass


def gaussian_potentials(residual, weights, precision, bias):
    """``bias[s] - sum(precision * (residual[t] - weights[s]) ** 2) / 2``, skipping NaN: (T, S)."""
    cdef cnp.ndarray x = matrix("residual", residual, ANY, ANY)
    cdef Py_ssize_t T = x.shape[0], D = x.shape[1], first, rows
    cdef cnp.ndarray columns = matrix("weights", weights, ANY, D).T.copy()
    cdef Py_ssize_t S = columns.shape[1]
    precision, bias = vector("precision", precision, D), vector("bias", bias, S)
    cdef Means means = Means(address(precision), address(columns), address(bias), D, S)
    cdef cnp.ndarray log_h = aligned_rows(T, S, SPARE_ROWS)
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
