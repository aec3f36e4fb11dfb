from libc.stdint cimport int64_t, uint32_t


cdef class Tables:
    cdef Py_ssize_t channels, bins
    cdef int[:, ::1] edges
    cdef int64_t[:, ::1] region_sums, boundary_sums
    cdef uint32_t[:, ::1] region_bins, boundary_bins
    cdef float[:, ::1] extras
    # For each region, over all its boundaries: the faces, then the sum of each channel.
    cdef int64_t[:, ::1] surfaces
    cdef double spacing[3]

    cdef void join_regions(self, int keep, int gone, int between) noexcept nogil
    cdef void join_boundaries(self, int keep, int gone) noexcept nogil
