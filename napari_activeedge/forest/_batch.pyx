"""Many samples through every tree."""

from napari_activeedge.forest._walk cimport Node

cdef enum:
    LANES = 8
    BLOCK = 256


def add_leaves(
    const Node[::1] nodes,
    const int[::1] roots,
    const float[:, ::1] values,
    const float[:, ::1] samples,
    double[:, ::1] totals,
):
    """Add to each row of ``totals`` the values of the leaves that its sample reaches."""
    cdef Py_ssize_t count = samples.shape[0], start = 0, stop, first, tree, k
    cdef int at[LANES]
    cdef const float* rows[LANES]
    cdef int moved, step, lane
    cdef const Node* node
    with nogil:
        while start < count:
            stop = min(start + BLOCK, count)
            for tree in range(roots.shape[0]):
                first = start
                while first < stop:
                    for lane in range(LANES):
                        at[lane] = roots[tree]
                        rows[lane] = &samples[min(first + lane, stop - 1), 0]
                    moved = 1
                    while moved:
                        moved = 0
                        for lane in range(LANES):
                            node = &nodes[at[lane]]
                            step = node.child + (rows[lane][node.feature] > node.threshold)
                            moved |= step ^ at[lane]
                            at[lane] = step
                    for lane in range(min(LANES, stop - first)):
                        for k in range(values.shape[1]):
                            totals[first + lane, k] += values[at[lane], k]
                    first += LANES
            start = stop
