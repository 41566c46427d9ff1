cimport numpy as cnp


cdef extern from "vector/chains.h":
    enum:
        MAX_CHAINS
    const double MAX_WEIGHT
    const double NEGLIGIBLE

    ctypedef struct Layout:
        Py_ssize_t count
        Py_ssize_t states
        Py_ssize_t entries
        Py_ssize_t sizes[MAX_CHAINS]
        double *transitions
        double *log_start


cdef class Chains:
    cdef Layout layout
    cdef bint scalable  # whether the weights are small enough for a scaled pass

    cdef void start_from(self, startprobs) except *
    cdef void take_logarithms(self) noexcept


cdef cnp.ndarray checked_weights(str name, values, Py_ssize_t size)
cdef const Py_ssize_t[::1] checked_lengths(lengths, Py_ssize_t frames)
cdef void refuse_undefined(const double[:, ::1] log_h) except *
