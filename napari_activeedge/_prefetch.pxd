# Asking for memory ahead of its use. Once a graph outgrows the cache, a merge mostly waits for it.

cdef extern from *:
    """
    #if defined(__GNUC__)
    #define activeedge_prefetch(address) __builtin_prefetch(address)
    #else
    #define activeedge_prefetch(address) ((void)(address))
    #endif
    """
    # Only a hint: it changes no value, and any address will do.
    void prefetch "activeedge_prefetch" (const void* address) noexcept nogil


cdef inline void prefetch_row(const void* start, Py_ssize_t size) noexcept nogil:
    cdef Py_ssize_t line
    for line in range((size + 63) // 64 + 1):
        prefetch(<const char*>start + 64 * line)
