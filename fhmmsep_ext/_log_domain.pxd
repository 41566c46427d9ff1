from fhmmsep_ext._chains cimport Chains


cdef double log_smooth(Chains given, const double[:, ::1] log_h, const Py_ssize_t[::1] lengths,
                       double[:, ::1] posterior, double *counts) except? -1
cdef double log_filter(Chains given, const double[:, ::1] log_h, double[::1] belief) except? -1
