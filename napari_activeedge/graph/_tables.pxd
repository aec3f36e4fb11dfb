cimport cython
from libc.stdint cimport int64_t, uint8_t, uint32_t


cdef struct Row:
    const int64_t* sums
    const uint32_t* bins


@cython.final
cdef class Tables:
    cdef Py_ssize_t channels, bins
    cdef int[:, ::1] edges
    cdef int64_t[::1] areas
    cdef int64_t[:, ::1] region_sums
    cdef uint32_t[:, ::1] region_bins
    cdef float[:, ::1] extras
    # For each region, over all its boundaries: the faces, then the sum of each channel.
    cdef int64_t[:, ::1] surfaces
    cdef double spacing[3]

    # The graph's own boundaries, in one of its two forms.
    cdef bint packed
    cdef const int64_t[:, ::1] given_sums
    cdef const uint32_t[:, ::1] given_bins
    cdef bint renumbered  # after a cut; `given_rows` then holds the row of each boundary
    cdef const int[::1] given_rows
    cdef const uint8_t[::1] data
    cdef const int64_t[::1] starts
    # For each boundary: 0 if unchanged; its row in `own_sums` after a merge or a cut; or ~next, if
    # it is a short chain of packed boundaries. Rows 0 and 1 are for unpacking.
    cdef int[::1] changed, spare
    cdef int used, spares
    cdef int64_t[:, ::1] own_sums
    cdef uint32_t[:, ::1] own_bins

    cdef take_boundaries(self, boundaries)
    cdef Row boundary(self, int edge) noexcept nogil
    cdef inline void unpack(self, int edge, int row) noexcept nogil
    cdef inline bint chain(self, int keep, int gone) noexcept nogil
    cdef void expect_boundary(self, int edge) noexcept nogil
    cdef void expect_region(self, int node) noexcept nogil
    cdef void release(self, int edge) noexcept nogil
    cdef void join_regions(self, int keep, int gone, int between) noexcept nogil
    cdef void join_boundaries(self, int keep, int gone) noexcept nogil
