"""The region graph as it shrinks under merges."""

import numpy as np

cimport cython
from libc.stdint cimport int64_t, uint64_t
from libcpp.vector cimport vector

from napari_activeedge._prefetch cimport prefetch
from napari_activeedge.graph._index cimport first_slot, pair_key
from napari_activeedge.graph._layout cimport COUNT
from napari_activeedge.graph._tables cimport Tables


@cython.final
cdef class Bodies:
    """Bodies and the boundaries between them, with the ``same`` pairs already joined.

    Two boundaries that a join makes one go on under the lower number. The pairs must be nodes.
    """

    def __init__(self, Tables tables, const int64_t[:, ::1] same, const int64_t[:, ::1] different):
        cdef int nodes = tables.surfaces.shape[0], edges = tables.edges.shape[0], i, a, b
        cdef vector[int] degrees = vector[int](nodes)
        self.tables = tables
        with nogil:
            self.incident.resize(nodes)
            self.fused_into.reserve(edges)
            self.apart.resize(nodes)
            self.alive.assign(edges, <char>1)
            self.blocked.resize(edges)
            for i in range(edges):
                degrees[tables.edges[i, 0]] += 1
                degrees[tables.edges[i, 1]] += 1
            for i in range(nodes):
                self.parent.push_back(i)
                self.incident[i].reserve(degrees[i])
            for i in range(edges):
                self.fused_into.push_back(i)
                self.incident[tables.edges[i, 0]].push_back(i)
                self.incident[tables.edges[i, 1]].push_back(i)
            for i in range(different.shape[0]):
                self.apart[different[i, 0]].push_back(<int>different[i, 1])
                self.apart[different[i, 1]].push_back(<int>different[i, 0])
            self.index_boundaries()
            for i in range(same.shape[0]):
                a, b = self.find(<int>same[i, 0]), self.find(<int>same[i, 1])
                if a != b:
                    self.join(a, b)

    def partition(self):
        """For each node, a node of its body that stands for the body."""
        out = np.empty(self.parent.size(), np.intc)
        cdef int[::1] view = out
        cdef int node
        for node in range(view.shape[0]):
            view[node] = self.find(node)
        return out

    def joins(self):
        """A row for each join so far: the boundary that dissolved (or -1), and the two sizes."""
        return np.array(self.history, np.int64).reshape(-1, 3)

    def wholes(self):
        """For each boundary, the lowest boundary that it was fused with, dissolved or not."""
        out = np.empty(self.fused_into.size(), np.int64)
        cdef int64_t[::1] view = out
        cdef int edge
        for edge in range(view.shape[0]):
            view[edge] = edge if self.fused_into[edge] == edge else view[self.fused_into[edge]]
        return out

    cdef int find(self, int node) noexcept nogil:
        while self.parent[node] != node:
            self.parent[node] = self.parent[self.parent[node]]
            node = self.parent[node]
        return node

    cdef bint may_join(self, int edge) noexcept nogil:
        cdef int a = self.tables.edges[edge, 0], b = self.tables.edges[edge, 1], node
        if self.blocked[edge]:
            return False
        if self.apart[a].size() > self.apart[b].size():
            a, b = b, a
        for node in self.apart[a]:
            if self.find(node) == b:
                self.blocked[edge] = True
                return False
        return True

    cdef void expect(self, int edge) noexcept nogil:
        # Prefetches the memory that a join across this boundary reads first.
        cdef int side, body
        if not self.alive[edge]:
            return
        self.tables.expect_boundary(edge)
        for side in range(2):
            body = self.tables.edges[edge, side]
            prefetch(&self.incident[body])
            prefetch(&self.apart[body])
            self.tables.expect_region(body)

    cdef int join(self, int a, int b) except -1 nogil:
        # Returns the body that remains: the one with more boundaries, so that fewer have to move.
        cdef int keep = a, gone = b, between = -1, edge, side, other, twin
        cdef int* slot
        cdef Fusion fusion
        cdef vector[int] moving, nodes
        if self.incident[a].size() < self.incident[b].size():
            keep, gone = b, a
        if 4 * (self.used + self.incident[gone].size()) > 3 * self.slots.size():
            self.index_boundaries()
        self.parent[gone] = keep
        self.fusions.clear()
        moving.swap(self.incident[gone])
        for edge in moving:
            other = self.tables.edges[edge, self.tables.edges[edge, 0] == gone]
            prefetch(&self.slots[first_slot(pair_key(keep, other)) & (self.slots.size() - 1)])
        for edge in moving:
            if not self.alive[edge]:
                continue
            side = self.tables.edges[edge, 1] == gone
            other = self.tables.edges[edge, 1 - side]
            if other == keep:
                between = edge
                self.alive[edge] = False
                continue
            slot = self.slot_of(pair_key(keep, other))
            self.tables.edges[edge, side] = keep
            twin = slot[0]
            if twin >= 0:
                slot[0] = min(edge, twin)
                self.fusions.push_back(Fusion(slot[0], max(edge, twin)))
                self.alive[max(edge, twin)] = False
                self.fused_into[max(edge, twin)] = slot[0]
                self.blocked[slot[0]] = self.blocked[edge] or self.blocked[twin]
                self.tables.expect_boundary(edge)
                self.tables.expect_boundary(twin)
            else:
                slot[0] = edge
                self.used += 1
            if slot[0] == edge:
                self.incident[keep].push_back(edge)
        for fusion in self.fusions:
            self.tables.join_boundaries(fusion.keep, fusion.gone)
        self.history.push_back(between)
        self.history.push_back(self.tables.region_sums[keep, COUNT])
        self.history.push_back(self.tables.region_sums[gone, COUNT])
        self.tables.join_regions(keep, gone, between)
        nodes.swap(self.apart[gone])
        if nodes.size() > self.apart[keep].size():
            nodes.swap(self.apart[keep])
        self.apart[keep].insert(self.apart[keep].end(), nodes.begin(), nodes.end())
        return keep

    cdef void tidy(self, int body) noexcept nogil:
        # Leaves only live boundaries in the body's list.
        cdef size_t count = 0
        cdef int edge
        for edge in self.incident[body]:
            if self.alive[edge]:
                self.incident[body][count] = edge
                count += 1
        while self.incident[body].size() > count:
            self.incident[body].pop_back()

    cdef inline uint64_t key_of(self, int edge) noexcept nogil:
        return pair_key(self.tables.edges[edge, 0], self.tables.edges[edge, 1])

    cdef inline int* slot_of(self, uint64_t key) noexcept nogil:
        # The slot of the live boundary between two bodies, or the free one where it belongs.
        cdef size_t mask = self.slots.size() - 1, at = first_slot(key) & mask
        while self.slots[at] >= 0:
            if self.key_of(self.slots[at]) == key and self.alive[self.slots[at]]:
                break
            at = (at + 1) & mask
        return &self.slots[at]

    cdef int index_boundaries(self) except -1 nogil:
        # Outdated slots are never freed; building the table anew drops them.
        # A join fills at most one for each live boundary, so a free slot always remains.
        cdef size_t size = 16, edge
        while 2 * size < 5 * self.alive.size():
            size *= 2
        self.slots.assign(size, -1)
        self.used = 0
        for edge in range(self.alive.size()):
            if self.alive[edge]:
                self.slot_of(self.key_of(<int>edge))[0] = <int>edge
                self.used += 1
        return 0
