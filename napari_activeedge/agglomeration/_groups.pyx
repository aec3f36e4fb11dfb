"""Groups of nodes. The callers in constraints.py check every index first."""

import numpy as np

from libc.stdint cimport int64_t, uint32_t


cdef inline int root(int* parent, int node) noexcept nogil:
    while parent[node] != node:
        parent[node] = parent[parent[node]]
        node = parent[node]
    return node


def connect(int count, const int64_t[:, ::1] pairs):
    """Number the connected components in the order of their lowest nodes."""
    labels = np.arange(count, dtype=np.intc)
    cdef int[::1] parent = labels
    cdef int a, b, node, found = 0
    cdef Py_ssize_t i
    with nogil:
        for i in range(pairs.shape[0]):
            a, b = root(&parent[0], <int>pairs[i, 0]), root(&parent[0], <int>pairs[i, 1])
            parent[max(a, b)] = min(a, b)
        for node in range(count):  # a parent is lower than its child, so it has its number
            if parent[node] == node:
                parent[node] = found
                found += 1
            else:
                parent[node] = parent[parent[node]]
    return labels


def largest_members(const int64_t[::1] group, Py_ssize_t groups, const int64_t[:] sizes):
    """For each node but 0, the first of the largest nodes in its group."""
    names = np.zeros(group.shape[0], np.uint32)
    cdef uint32_t[::1] name = names, best = np.zeros(groups, np.uint32)
    cdef Py_ssize_t node
    with nogil:
        for node in range(1, group.shape[0]):
            if not best[group[node]] or sizes[node] > sizes[best[group[node]]]:
                best[group[node]] = <uint32_t>node
        for node in range(1, group.shape[0]):
            name[node] = best[group[node]]
    return names
