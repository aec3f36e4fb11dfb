# One sample's walk down a few trees, for kernels that score inside a loop.

cdef enum:
    LANES = 8

cdef packed struct Node:
    float threshold
    int feature
    int child
    float value


cdef inline void descend(const Node* nodes, unsigned int* at, const float* sample) noexcept nogil:
    cdef const Node* node
    cdef int lane
    for lane in range(LANES):
        node = nodes + at[lane]
        at[lane] = node.child + (sample[node.feature] > node.threshold)


cdef inline double sum_leaves(
    const Node* nodes, const int* roots, Py_ssize_t trees, const float* sample
) noexcept nogil:
    # Up to eight trees descend together and without branches, so their memory loads overlap.
    # A leaf is its own child, which lets the early ones wait for the rest.
    cdef unsigned int at[LANES]
    cdef bint arrived = False
    cdef int lane
    cdef double total = 0
    for lane in range(LANES):
        at[lane] = roots[lane if lane < trees else 0]
    while not arrived:
        descend(nodes, at, sample)
        descend(nodes, at, sample)
        descend(nodes, at, sample)
        arrived = True
        for lane in range(LANES):
            arrived &= <unsigned int>nodes[at[lane]].child == at[lane]
    for lane in range(trees):
        total += nodes[at[lane]].value
    return total
