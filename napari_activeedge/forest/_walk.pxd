# One sample's walk down every tree, for kernels that score inside a loop.

cdef packed struct Node:
    float threshold
    int feature
    int child
    float value


cdef inline double sum_leaves(
    const Node* nodes, const int* roots, Py_ssize_t trees, const float* sample
) noexcept nogil:
    # Eight trees descend together and without branches, so their memory loads overlap.
    # A leaf is its own child, which lets the early ones wait for the rest.
    cdef int at[8]
    cdef int moved, step, lane
    cdef Py_ssize_t first = 0
    cdef double total = 0
    cdef const Node* node
    while first < trees:
        for lane in range(8):
            at[lane] = roots[first + lane if first + lane < trees else first]
        moved = 1
        while moved:
            moved = 0
            for lane in range(8):
                node = nodes + at[lane]
                step = node.child + (sample[node.feature] > node.threshold)
                moved |= step ^ at[lane]
                at[lane] = step
        for lane in range(8):
            if first + lane < trees:
                total += nodes[at[lane]].value
        first += 8
    return total
