# A packed row: its sums, and then its bins. Before each eight values, a byte says which of them are
# not 0. Those follow, seven bits to a byte, the lowest first; a set top bit means that more follow.

from libc.stdint cimport int64_t, uint8_t, uint32_t, uint64_t

ctypedef fused Value:
    int64_t
    uint32_t


cdef inline const uint8_t* read_values(const uint8_t* at, Value* out, Py_ssize_t n) noexcept nogil:
    # Reads at most 11 bytes for each value, even from damaged data.
    cdef Py_ssize_t i
    cdef uint64_t value
    cdef int present = 0, shift
    for i in range(n):
        if i & 7 == 0:
            present = at[0]
            at += 1
        value = 0
        if present & 1:
            value, shift = at[0] & 127, 7
            while at[0] & 128 and shift < 70:
                at += 1
                value |= <uint64_t>(at[0] & 127) << shift
                shift += 7
            at += 1
        out[i] = <Value>value
        present >>= 1
    return at
