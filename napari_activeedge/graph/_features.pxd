from napari_activeedge.graph._tables cimport Tables


cdef class Features:
    cdef Tables tables
    cdef readonly Py_ssize_t count
    cdef double[:, ::1] summaries  # a cache, and one more row for when two regions map to one row
    cdef int[::1] summarised       # the region in each row, or -1
    cdef int mask

    cdef void forget(self, int node) noexcept nogil
    cdef inline const double* summary(self, int node, int row) noexcept nogil
    cdef void summarise(self, int node, double* out) noexcept nogil
    cdef void describe(self, int edge, float* out) noexcept nogil
