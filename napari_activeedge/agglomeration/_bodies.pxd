cimport cython
from libc.stdint cimport int64_t, uint64_t
from libcpp.vector cimport vector

from napari_activeedge.graph._tables cimport Tables


cdef struct Fusion:
    int keep
    int gone


@cython.final
cdef class Bodies:
    cdef readonly Tables tables
    cdef vector[int] parent
    cdef vector[vector[int]] incident  # each body's boundaries, among them some that are gone
    cdef vector[vector[int]] apart     # nodes that each body must never join
    cdef vector[char] alive, blocked
    cdef vector[int] slots             # a hash table of the boundaries, by their two bodies
    cdef size_t used
    cdef vector[Fusion] fusions        # the boundaries that the last join made one
    cdef vector[int] fused_into        # for each boundary, the one that it became a part of
    cdef vector[int64_t] history

    cdef int find(self, int node) noexcept nogil
    cdef bint may_join(self, int edge) noexcept nogil
    cdef void expect(self, int edge) noexcept nogil
    cdef int join(self, int a, int b) except -1 nogil
    cdef void tidy(self, int body) noexcept nogil
    cdef inline uint64_t key_of(self, int edge) noexcept nogil
    cdef inline int* slot_of(self, uint64_t key) noexcept nogil
    cdef int index_boundaries(self) except -1 nogil
