"""Many samples through every tree.

Eight samples descend a tree together and without branches, so their loads overlap. Floats are
compared as integers of the same order, which makes a step five instructions long.
"""

from libc.stdint cimport int32_t, uint32_t
from libc.string cimport memcpy
from libcpp.vector cimport vector

cdef enum:
    LANES = 8
    BLOCK = 1024


cdef inline uint32_t ordered(float value) noexcept nogil:
    """An integer that compares as ``value`` does. NaN is above nothing."""
    cdef uint32_t bits
    value += 0  # -0 becomes 0
    memcpy(&bits, &value, 4)
    return (bits ^ (<uint32_t>(<int32_t>bits >> 31) | 0x80000000U)) if value == value else 0


cdef inline void step(size_t* at, const uint32_t* rows, const uint32_t* feature,
                      const uint32_t* threshold, const uint32_t* child) noexcept nogil:
    cdef int lane
    for lane in range(LANES):
        at[lane] = child[at[lane]] + <uint32_t>(
            (rows + lane)[feature[at[lane]]] > threshold[at[lane]])


cdef void walk(const uint32_t* rows, Py_ssize_t width, Py_ssize_t groups, size_t root,
               const uint32_t* feature, const uint32_t* threshold, const uint32_t* child,
               uint32_t* leaves) noexcept nogil:
    cdef size_t at[LANES]
    cdef uint32_t arrived
    cdef Py_ssize_t group
    cdef int lane
    for group in range(groups):
        for lane in range(LANES):
            at[lane] = root
        arrived = 0
        while arrived != 0xFFFFFFFFU:
            step(at, rows, feature, threshold, child)
            step(at, rows, feature, threshold, child)
            step(at, rows, feature, threshold, child)
            arrived = 0xFFFFFFFFU
            for lane in range(LANES):
                arrived &= threshold[at[lane]]
        for lane in range(LANES):
            leaves[group * LANES + lane] = at[lane]
        rows += width * LANES


cdef inline void add_values(const uint32_t* leaves, Py_ssize_t count, const float* values,
                            Py_ssize_t classes, double* totals) noexcept nogil:
    cdef Py_ssize_t i, k
    for i in range(count):
        for k in range(classes):
            totals[i * classes + k] += values[leaves[i] * classes + k]


def add_leaves(forest, const float[:, :] samples, double[:, ::1] totals):
    """Add to each row of ``totals`` the values of the leaves that its sample reaches."""
    cdef const int[::1] roots = forest.roots, child = forest.child, tested = forest.feature
    cdef const float[::1] exact = forest.threshold
    cdef const float[:, ::1] values = forest.values
    cdef Py_ssize_t width = samples.shape[1], classes = values.shape[1], first = 0
    cdef Py_ssize_t count, tree, i, f
    cdef vector[uint32_t] threshold = vector[uint32_t](child.shape[0])
    cdef vector[uint32_t] feature = vector[uint32_t](child.shape[0])
    # For each group of samples, feature by feature, the eight lanes side by side.
    cdef vector[uint32_t] rows = vector[uint32_t](BLOCK * width)
    cdef uint32_t leaves[BLOCK]
    cdef uint32_t* row
    with nogil:
        for i in range(child.shape[0]):
            # A leaf's threshold has every bit set: nothing exceeds it, and `walk` looks for it.
            threshold[i] = 0xFFFFFFFFU if child[i] == i else ordered(exact[i])
            feature[i] = tested[i] * LANES
        while first < samples.shape[0]:
            count = min(BLOCK, samples.shape[0] - first)
            for i in range(count):
                row = &rows[i // LANES * LANES * width + i % LANES]
                for f in range(width):
                    row[f * LANES] = ordered(samples[first + i, f])
            for tree in range(roots.shape[0]):
                walk(rows.data(), width, (count + LANES - 1) // LANES, roots[tree], feature.data(),
                     threshold.data(), <const uint32_t*>&child[0], leaves)
                # A constant number of classes lets the compiler unroll the inner loop.
                if classes == 2:
                    add_values(leaves, count, &values[0, 0], 2, &totals[first, 0])
                elif classes == 3:
                    add_values(leaves, count, &values[0, 0], 3, &totals[first, 0])
                else:
                    add_values(leaves, count, &values[0, 0], classes, &totals[first, 0])
            first += count
