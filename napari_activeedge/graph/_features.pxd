from napari_activeedge.graph._tables cimport Tables


cdef class Features:
    cdef Tables tables
    cdef readonly Py_ssize_t count
    cdef double[:, ::1] summaries

    cdef void summarise(self, int node) noexcept nogil
    cdef void describe(self, int edge, float* out) noexcept nogil
