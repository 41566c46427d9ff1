cdef class Chains:
    cdef Py_ssize_t count  # chains
    cdef Py_ssize_t states  # joint states
    cdef Py_ssize_t entries  # in all the transition matrices
    cdef Py_ssize_t sizes[64]
    cdef double *transitions  # the matrices, end to end
    cdef double *log_start  # of each joint state

    cdef void start_from(self, startprobs) except *
    cdef void take_logarithms(self) noexcept
    cdef list split(self, packed)


cdef const double[:, ::1] checked_potentials(log_h, Py_ssize_t states)
cdef const Py_ssize_t[::1] checked_lengths(lengths, Py_ssize_t frames)
cdef void refuse_undefined(const double[:, ::1] log_h) except *
