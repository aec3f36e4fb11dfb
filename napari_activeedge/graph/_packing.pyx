"""Rows of statistics to bytes and back. packed.py checks the offsets of the rows first."""

import numpy as np

from libcpp.vector cimport vector


cdef int write_values(vector[uint8_t]& out, const Value* values, Py_ssize_t n) except -1 nogil:
    cdef Py_ssize_t i
    cdef size_t present = 0
    cdef uint64_t value
    for i in range(n):
        if i & 7 == 0:
            present = out.size()
            out.push_back(0)
        value = <uint64_t>values[i]
        if value:
            out[present] = out[present] | 1 << (i & 7)
            while value > 127:
                out.push_back(value & 127 | 128)
                value >>= 7
            out.push_back(value)
    return 0


def pack(const int64_t[:, ::1] sums, const uint32_t[:, ::1] bins):
    """The bytes of all rows, and where each starts."""
    if sums.shape[0] != bins.shape[0]:
        raise ValueError("the tables do not match")
    starts = np.empty(sums.shape[0], np.int64)
    cdef int64_t[::1] start = starts
    cdef vector[uint8_t] out
    cdef Py_ssize_t row
    with nogil:
        for row in range(sums.shape[0]):
            start[row] = out.size()
            write_values(out, &sums[row, 0], sums.shape[1])
            write_values(out, &bins[row, 0], bins.shape[1])
    return np.frombuffer((<char*>out.data())[:out.size()], np.uint8), starts


def unpack(const uint8_t[::1] data, const int64_t[::1] starts, Py_ssize_t sums, Py_ssize_t bins):
    """The first ``sums`` sums of the rows at ``starts`` and, if that is all of them, their bins."""
    first = np.empty((starts.shape[0], sums), np.int64)
    second = np.empty((starts.shape[0], bins), np.uint32)
    cdef int64_t[:, ::1] own_sums = first
    cdef uint32_t[:, ::1] own_bins = second
    cdef const uint8_t* at
    cdef Py_ssize_t row
    with nogil:
        for row in range(starts.shape[0]):
            at = read_values(&data[starts[row]], &own_sums[row, 0], sums)
            read_values(at, &own_bins[row, 0], bins)
    return first, second
