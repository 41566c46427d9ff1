cdef extern from "vector/dispatch.h":
    enum:
        PATH_PLAIN


cdef int active_path() noexcept nogil
