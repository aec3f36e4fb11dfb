# A hash table from 64-bit keys to row numbers, with open addressing. Key 0 marks a free slot.

from libc.stdint cimport uint64_t
from libcpp.vector cimport vector


cdef struct Slot:
    uint64_t key
    int row


cdef inline uint64_t pair_key(uint64_t a, uint64_t b) noexcept nogil:
    return (a << 32 | b) if a < b else (b << 32 | a)


cdef inline size_t first_slot(uint64_t key) noexcept nogil:
    return (key ^ (key >> 29)) * 0x9E3779B97F4A7C15ULL >> 32


cdef inline Slot* find_slot(vector[Slot]& slots, uint64_t key) noexcept nogil:
    # The slot that holds `key`, or the free one where it belongs. The size is a power of two.
    cdef size_t mask = slots.size() - 1
    cdef size_t at = first_slot(key) & mask
    while slots[at].key != key and slots[at].key != 0:
        at = (at + 1) & mask
    return &slots[at]
