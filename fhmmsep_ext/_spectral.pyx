"""Loops of the Gamma emission."""

cdef int SWEEPS = 30  # of coordinate descent; the next EM iteration carries on from there


def bounded_least_squares(const double[:, ::1] gram not None, const double[:, ::1] cross not None,
                          const double[:, ::1] lowest not None, double[:, ::1] weights not None):
    """For each row, move ``weights`` towards the least w'Gw - 2 c'w with w >= ``lowest``.

    A row of ``gram`` is a flattened G. A weight that no data bears on stays as it is.
    """
    cdef Py_ssize_t rows = weights.shape[0], size = weights.shape[1], row
    if not (rows == gram.shape[0] == cross.shape[0] == lowest.shape[0]
            and size == cross.shape[1] == lowest.shape[1] and size * size == gram.shape[1] > 0):
        raise ValueError(f"weights is ({rows}, {size}): need cross and lowest of that shape, "
                         f"and gram ({rows}, {size * size})")
    with nogil:
        for row in range(rows):
            _descend(&gram[row, 0], &cross[row, 0], &lowest[row, 0], &weights[row, 0], size)


cdef void _descend(const double* gram, const double* cross, const double* lowest,
                   double* weights, Py_ssize_t size) noexcept nogil:
    cdef Py_ssize_t i, j
    cdef double slope
    for _ in range(SWEEPS):
        for i in range(size):
            if gram[i * size + i] > 1e-200:
                slope = cross[i]
                for j in range(size):
                    slope -= gram[i * size + j] * weights[j]
                weights[i] = max(weights[i] + slope / gram[i * size + i], lowest[i])
