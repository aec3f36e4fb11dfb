from napari_activeedge.graph._tables cimport Tables


cdef class Scorer:
    cdef Tables tables
    cdef bint local  # whether a score depends on the boundary alone, not on its two bodies

    cdef double score(self, int edge) except? -1 nogil
    cdef double score_below(self, int edge, double limit) except? -1 nogil
    cdef int approve(self, int edge) except -1 nogil
    cdef int joined(self, int keep, int gone) except -1 nogil
    cdef void fused(self, int keep, int gone) noexcept nogil
