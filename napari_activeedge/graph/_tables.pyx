"""A graph's statistics as kernels see them, and what a merge does to them."""

import numpy as np

from libc.string cimport memcpy

from napari_activeedge.graph._layout cimport CHANNEL, COUNT
from napari_activeedge.graph._rows cimport add_bins, add_sums


cdef class Tables:
    """Views of a ``Graph``'s arrays or, with ``copy``, copies that merges may change.

    ``bare`` tables hold only the counts, which is all that merging by fixed scores needs.
    """

    def __init__(self, graph, bint copy, bint bare=False):
        def own(array):
            return array.copy() if copy or not array.flags.writeable else array

        self.channels, self.bins = 0 if bare else len(graph.channels), graph.bins
        self.edges, self.spacing = graph.edges.copy(), graph.spacing
        none = np.empty((graph.n_edges, 0), np.float32)
        if bare:
            self.region_sums = graph.sizes[:, None].copy()
            self.boundary_sums = graph.areas[:, None].copy()
            self.region_bins = np.empty((graph.n_nodes, 0), np.uint32)
            self.boundary_bins, self.extras = none.view(np.uint32), none
            self.surfaces = graph.surfaces[:, :1].copy()
            return
        self.region_sums = own(graph.regions.sums)
        self.region_bins = own(graph.regions.histograms)
        self.boundary_sums = own(graph.boundaries.sums)
        self.boundary_bins = own(graph.boundaries.histograms)
        self.extras = none if graph.extras is None else own(graph.extras)
        self.surfaces = graph.surfaces.copy()

    cdef void join_regions(self, int keep, int gone, int between) noexcept nogil:
        # `between` is the boundary that dissolves, or -1 for regions that do not touch.
        add_sums(&self.region_sums[keep, 0], &self.region_sums[gone, 0], self.region_sums.shape[1])
        add_bins(&self.region_bins[keep, 0], &self.region_bins[gone, 0], self.region_bins.shape[1])
        add_sums(&self.surfaces[keep, 0], &self.surfaces[gone, 0], self.surfaces.shape[1])
        cdef Py_ssize_t c
        if between >= 0:
            self.surfaces[keep, 0] -= 2 * self.boundary_sums[between, COUNT]
            for c in range(self.channels):
                self.surfaces[keep, 1 + c] -= 2 * self.boundary_sums[between, CHANNEL + 2 * c]

    cdef void join_boundaries(self, int keep, int gone) noexcept nogil:
        cdef Py_ssize_t sums = self.boundary_sums.shape[1], bins = self.boundary_bins.shape[1]
        cdef Py_ssize_t extras = self.extras.shape[1]
        add_sums(&self.boundary_sums[keep, 0], &self.boundary_sums[gone, 0], sums)
        add_bins(&self.boundary_bins[keep, 0], &self.boundary_bins[gone, 0], bins)
        if extras and self.extras[gone, 0] < self.extras[keep, 0]:
            memcpy(&self.extras[keep, 0], &self.extras[gone, 0], extras * sizeof(float))
