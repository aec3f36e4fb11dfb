"""A graph's statistics as kernels see them, and what a merge does to them."""

import numpy as np

cimport cython
from libc.string cimport memcpy

from napari_activeedge._prefetch cimport prefetch, prefetch_row
from napari_activeedge.graph._layout cimport CHANNEL
from napari_activeedge.graph._packing cimport read_values
from napari_activeedge.graph._rows cimport add_bins, add_sums

from napari_activeedge.graph.packed import PackedStatistics
from napari_activeedge.graph.patched import PatchedStatistics

cdef enum:
    LONGEST_CHAIN = 3  # most fused boundaries have few parts, and unpacked rows are 4 times larger
    SCRATCH_ROWS = 2  # for unpacking


@cython.final
cdef class Tables:
    """A ``Graph``'s arrays, for one thread. Without ``copy``, merges change the graph's regions.

    A boundary is copied only once a merge changes it. ``bare`` tables hold only the counts, which
    is all that merging by fixed scores needs.
    """

    def __init__(self, graph, bint copy, bint bare=False):
        def own(array):
            return array.copy() if copy or not array.flags.writeable else array

        self.channels, self.bins = 0 if bare else len(graph.channels), graph.bins
        self.edges, self.areas, self.spacing = graph.edges.copy(), graph.areas.copy(), graph.spacing
        self.extras = np.empty((graph.n_edges, 0), np.float32)
        if bare:
            self.region_sums = graph.sizes[:, None].copy()
            self.region_bins = np.empty((graph.n_nodes, 0), np.uint32)
            self.surfaces = graph.surfaces[:, :1].copy()
            return
        self.region_sums = own(graph.regions.sums)
        self.region_bins = own(graph.regions.histograms)
        self.surfaces = graph.surfaces.copy()
        if graph.extras is not None:
            self.extras = own(graph.extras)
        self.take_boundaries(graph.boundaries)

    cdef take_boundaries(self, boundaries):
        # The rows of a patch start out as changed ones, so that kernels need not know of it.
        count, given, patched = boundaries.n_rows, boundaries, ()
        self.renumbered = isinstance(boundaries, PatchedStatistics)
        if self.renumbered:
            given, patched = boundaries.base, np.flatnonzero(boundaries.sources < 0)
            self.given_rows = given_rows = np.maximum(boundaries.sources, 0)
        self.packed = isinstance(given, PackedStatistics)
        if self.packed:
            self.data = given.data
            self.starts = given.starts[given_rows] if self.renumbered else given.starts
        else:
            self.given_sums, self.given_bins = given.sums, given.histograms
        # A fused boundary has at least two parts, so half as many rows suffice. Rows take no memory
        # until they are used.
        filled = SCRATCH_ROWS + len(patched)
        rows, self.used = filled + count // 2, filled - 1
        self.spare = np.empty(rows, np.intc)
        self.changed = changed = np.zeros(count, np.intc)
        self.own_sums = sums = np.empty((rows, self.region_sums.shape[1]), np.int64)
        self.own_bins = bins = np.empty((rows, self.region_bins.shape[1]), np.uint32)
        if self.renumbered:
            patch = boundaries.patch.take(~boundaries.sources[patched])
            changed[patched] = np.arange(SCRATCH_ROWS, filled)
            sums[SCRATCH_ROWS:filled], bins[SCRATCH_ROWS:filled] = patch.sums, patch.histograms

    cdef Row boundary(self, int edge) noexcept nogil:
        # Valid until the next call.
        cdef int row = self.changed[edge]
        if row <= 0:
            if not self.packed:
                row = self.given_rows[edge] if self.renumbered else edge
                return Row(&self.given_sums[row, 0], &self.given_bins[row, 0])
            self.unpack(edge, 0)
            while row:
                self.unpack(~row, 1)
                add_sums(&self.own_sums[0, 0], &self.own_sums[1, 0], self.own_sums.shape[1])
                add_bins(&self.own_bins[0, 0], &self.own_bins[1, 0], self.own_bins.shape[1])
                row = self.changed[~row]
        return Row(&self.own_sums[row, 0], &self.own_bins[row, 0])

    cdef inline void unpack(self, int edge, int row) noexcept nogil:
        cdef const uint8_t* at = &self.data[self.starts[edge]]
        at = read_values(at, &self.own_sums[row, 0], self.own_sums.shape[1])
        read_values(at, &self.own_bins[row, 0], self.own_bins.shape[1])

    cdef inline bint chain(self, int keep, int gone) noexcept nogil:
        # Links one packed boundary to another, unless either has a row or the chain gets long.
        cdef int parts = 2, last = gone
        while self.changed[last] < 0:
            parts, last = parts + 1, ~self.changed[last]
        while self.changed[keep] < 0:
            parts, keep = parts + 1, ~self.changed[keep]
        if parts > LONGEST_CHAIN or self.changed[keep] or self.changed[last]:
            return False
        self.changed[keep] = ~gone
        return True

    cdef void expect_boundary(self, int edge) noexcept nogil:
        # Prefetches a boundary's memory.
        prefetch(&self.areas[edge])
        if not self.channels:
            return
        cdef Row row
        if self.packed and self.changed[edge] <= 0:
            prefetch_row(&self.data[self.starts[edge]], 64)  # about a row
            return
        row = self.boundary(edge)
        prefetch_row(row.sums, self.own_sums.shape[1] * sizeof(int64_t))
        prefetch_row(row.bins, self.own_bins.shape[1] * sizeof(uint32_t))

    cdef void expect_region(self, int node) noexcept nogil:
        prefetch(&self.surfaces[node, 0])
        prefetch_row(&self.region_sums[node, 0], self.region_sums.shape[1] * sizeof(int64_t))
        prefetch_row(&self.region_bins[node, 0], self.region_bins.shape[1] * sizeof(uint32_t))

    cdef void release(self, int edge) noexcept nogil:
        if self.changed[edge] > 0:
            self.spare[self.spares] = self.changed[edge]
            self.spares += 1
            self.changed[edge] = 0

    cdef void join_regions(self, int keep, int gone, int between) noexcept nogil:
        # `between` is the boundary that dissolves, or -1 for regions that do not touch.
        add_sums(&self.region_sums[keep, 0], &self.region_sums[gone, 0], self.region_sums.shape[1])
        add_bins(&self.region_bins[keep, 0], &self.region_bins[gone, 0], self.region_bins.shape[1])
        add_sums(&self.surfaces[keep, 0], &self.surfaces[gone, 0], self.surfaces.shape[1])
        cdef const int64_t* sums
        cdef Py_ssize_t c
        if between < 0:
            return
        self.surfaces[keep, 0] -= 2 * self.areas[between]
        if self.channels:
            sums = self.boundary(between).sums
            for c in range(self.channels):
                self.surfaces[keep, 1 + c] -= 2 * sums[CHANNEL + 2 * c]
            self.release(between)

    cdef void join_boundaries(self, int keep, int gone) noexcept nogil:
        self.areas[keep] += self.areas[gone]
        if not self.channels:
            return
        cdef Py_ssize_t sums = self.own_sums.shape[1], bins = self.own_bins.shape[1]
        cdef Py_ssize_t extras = self.extras.shape[1]
        if extras and self.extras[gone, 0] < self.extras[keep, 0]:
            memcpy(&self.extras[keep, 0], &self.extras[gone, 0], extras * sizeof(float))
        if self.packed and self.chain(keep, gone):
            return
        cdef int row = self.changed[keep] if self.changed[keep] > 0 else max(self.changed[gone], 0)
        cdef int added = keep if row and row != self.changed[keep] else gone
        cdef Row part
        if not row:
            if self.spares:
                self.spares -= 1
                row = self.spare[self.spares]
            else:
                self.used += 1
                row = self.used
            part = self.boundary(keep)
            memcpy(&self.own_sums[row, 0], part.sums, sums * sizeof(int64_t))
            memcpy(&self.own_bins[row, 0], part.bins, bins * sizeof(uint32_t))
        part = self.boundary(added)
        add_sums(&self.own_sums[row, 0], part.sums, sums)
        add_bins(&self.own_bins[row, 0], part.bins, bins)
        self.release(added)
        self.changed[gone], self.changed[keep] = 0, row
