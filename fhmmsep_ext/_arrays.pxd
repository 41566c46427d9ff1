# Checked arrays through NumPy's C interface: a memoryview takes half a microsecond to make, which
# is too long for the small arguments of a call that takes ten.

cimport numpy as cnp


cdef cnp.ndarray vector(str name, values, Py_ssize_t size)
cdef cnp.ndarray matrix(str name, values, Py_ssize_t rows, Py_ssize_t columns)
cdef cnp.ndarray zeros(Py_ssize_t rows, Py_ssize_t columns)
cdef cnp.ndarray aligned_rows(Py_ssize_t rows, Py_ssize_t columns, Py_ssize_t spare_rows=*)

cdef enum:
    ANY = -1  # for a size that is free


cdef inline double *address(cnp.ndarray array) noexcept nogil:
    return <double *> cnp.PyArray_DATA(array)
