cdef extern from "vector/noise.h":
    enum:
        WIDEST
        BANK_ROWS

    ctypedef struct Noise:
        Py_ssize_t D
        Py_ssize_t P
        Py_ssize_t N
        bint mixed
        double log_det
        const double *unmix
        const double *bank
        const double *coefficients
        const double *lead
        const double *prior
        const double *dof
        const double *log_norm
        const double *dither


cdef class Processes:
    cdef Noise noise
    cdef tuple arrays  # that it points into
