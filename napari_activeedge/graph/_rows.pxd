from libc.stdint cimport int64_t, uint32_t


cdef inline void add_sums(int64_t* total, const int64_t* part, Py_ssize_t n) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(n):
        total[i] += part[i]


cdef inline void add_bins(uint32_t* total, const uint32_t* part, Py_ssize_t n) noexcept nogil:
    # A bin saturates instead of overflowing, in case a body exceeds four gigavoxels.
    cdef Py_ssize_t i
    cdef uint32_t both
    for i in range(n):
        both = total[i] + part[i]
        total[i] = both | -<uint32_t>(both < part[i])
