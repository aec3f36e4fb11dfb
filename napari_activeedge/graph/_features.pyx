"""Feature vectors from statistics; features.py names them, in the same order."""

import numpy as np

cimport cython
from libc.math cimport fabs, sqrt
from libc.stdint cimport int64_t, uint32_t

from napari_activeedge.graph._layout cimport CHANNEL, COUNT, FACES, MOMENT, POSITION
from napari_activeedge.graph._tables cimport Row, Tables

cdef enum:  # a region's summary
    SIZE = 0
    SURFACE = 1
    CENTRE = 2       # z, y, x
    COVARIANCE = 5   # zz, yy, xx, zy, zx, yx
    VALUES = 11      # then for each channel: mean, deviation, three quantiles, mean on the surface
    PER_REGION = 6

cdef enum:  # a feature vector
    SHAPE = 21
    PER_CHANNEL = 25


@cython.final
cdef class Features:
    """The features of boundaries. Each region is summarised when first needed, and then cached.

    For a packed graph, the cache holds at most a quarter of the regions, to save memory.
    """

    def __init__(self, Tables tables):
        self.tables = tables
        self.count = SHAPE + PER_CHANNEL * tables.channels + tables.extras.shape[1]
        bits = int(tables.surfaces.shape[0]).bit_length()
        self.mask = (1 << (max(bits - 3, 0) if tables.packed else bits)) - 1
        self.summaries = np.empty((self.mask + 2, VALUES + PER_REGION * tables.channels))
        self.summarised = np.full(self.mask + 2, -1, np.intc)

    def fill(self, const int64_t[::1] edges, float[:, ::1] out):
        """Write the features of ``edges`` into the rows of ``out``."""
        cdef Py_ssize_t i
        with nogil:
            for i in range(edges.shape[0]):
                self.describe(<int>edges[i], &out[i, 0])

    cdef void forget(self, int node) noexcept nogil:
        # To be called when a region has changed.
        self.summarised[node & self.mask] = self.summarised[self.mask + 1] = -1

    cdef inline const double* summary(self, int node, int row) noexcept nogil:
        if self.summarised[row] != node:
            self.summarised[row] = node
            self.summarise(node, &self.summaries[row, 0])
        return &self.summaries[row, 0]

    cdef void summarise(self, int node, double* out) noexcept nogil:
        cdef const int64_t* sums = &self.tables.region_sums[node, 0]
        cdef const int64_t* surface = &self.tables.surfaces[node, 0]
        cdef double size = max(sums[COUNT], 1)
        cdef Py_ssize_t c, bins = self.tables.bins
        out[SIZE] = size
        out[SURFACE] = max(surface[0], 1)
        moments(sums, size, self.tables.spacing, out + CENTRE, out + COVARIANCE)
        cdef double* values = out + VALUES
        for c in range(self.tables.channels):
            spread(sums + CHANNEL + 2 * c, size, values)
            quantiles(&self.tables.region_bins[node, c * bins], bins, size, 0.1, 3, values + 2)
            values[5] = surface[1 + c] / (2 * out[SURFACE])
            values += PER_REGION

    cdef void describe(self, int edge, float* out) noexcept nogil:
        cdef int a = self.tables.edges[edge, 0], b = self.tables.edges[edge, 1]
        cdef int place = b & self.mask if (a ^ b) & self.mask else self.mask + 1
        cdef const double* small = self.summary(a, a & self.mask)
        cdef const double* large = self.summary(b, place)
        cdef Py_ssize_t i = 0, c, bins = self.tables.bins
        # Ordering the regions by size, then by all else, makes the vector symmetric.
        while i < self.summaries.shape[1] - 1 and small[i] == large[i]:
            i += 1
        if small[i] > large[i]:
            small, large = large, small
        cdef Row row = self.tables.boundary(edge)
        cdef const int64_t* sums = row.sums
        cdef double area = max(sums[COUNT], 1)
        describe_shape(sums, area, small, large, self.tables.spacing, out)
        out += SHAPE
        # Turns a difference from the small region's whole surface into one from the rest of it.
        cdef double to_rest = small[SURFACE] / (1.1 * small[SURFACE] - min(area, small[SURFACE]))
        small += VALUES
        large += VALUES
        cdef double own[7]
        for c in range(self.tables.channels):
            spread(sums + CHANNEL + 2 * c, 2 * area, own)
            quantiles(row.bins + c * bins, bins, 2 * area, 0.1, 5, own + 2)
            for i in range(7):
                out[i] = own[i]
            for i in range(4):
                out[7 + i] = small[i + (i == 3)]
                out[11 + i] = large[i + (i == 3)]
            out[15] = fabs(small[0] - large[0])
            out[16] = fabs(small[1] - large[1])
            out[17] = fabs(small[3] - large[3])
            out[18] = own[0] - small[0]
            out[19] = own[0] - large[0]
            out[20] = (own[0] - small[5]) * to_rest
            out[21] = own[0] - large[5]
            out[22] = own[0] - max(small[0], large[0])
            out[23] = own[0] - min(small[5], large[5])
            out[24] = min(small[5], large[5])
            out += PER_CHANNEL
            small += PER_REGION
            large += PER_REGION
        for i in range(self.tables.extras.shape[1]):
            out[i] = self.tables.extras[edge, i]


cdef inline void describe_shape(
    const int64_t* sums, double area, const double* small, const double* large,
    const double* spacing, float* out,
) noexcept nogil:
    cdef double centre[3]
    cdef double covariance[6]
    cdef double to_small[3]
    cdef double to_large[3]
    cdef double across[3]
    cdef int axis
    moments(sums, area, spacing, centre, covariance)
    for axis in range(3):
        centre[axis] += 0.5 * spacing[axis] * sums[FACES + axis] / area
        to_small[axis] = small[CENTRE + axis] - centre[axis]
        to_large[axis] = large[CENTRE + axis] - centre[axis]
        across[axis] = large[CENTRE + axis] - small[CENTRE + axis]
    cdef double extent = trace(covariance)
    cdef double small_extent = trace(small + COVARIANCE), large_extent = trace(large + COVARIANCE)
    cdef double small_reach = dot(to_small, to_small) + 1e-6
    cdef double large_reach = dot(to_large, to_large) + 1e-6
    out[0] = root(area)
    out[1] = root(small[SIZE])
    out[2] = root(large[SIZE])
    out[3] = root(small[SIZE] / large[SIZE])
    out[4] = sqrt(area / small[SURFACE])
    out[5] = sqrt(area / large[SURFACE])
    out[6] = sums[FACES] / area
    out[7] = sqrt(small[SIZE] / small[SURFACE])
    out[8] = sqrt(large[SIZE] / large[SURFACE])
    out[9] = sqrt(area / extent)
    out[10] = root(extent / small_extent)
    out[11] = root(extent / large_extent)
    out[12] = sqrt(small_reach / small_extent)
    out[13] = sqrt(large_reach / large_extent)
    out[14] = along(small + COVARIANCE, to_small) / small_extent
    out[15] = along(large + COVARIANCE, to_large) / large_extent
    out[16] = dot(to_small, to_large) / sqrt(small_reach * large_reach)
    out[17] = along(covariance, across) / extent
    out[18] = overlap(covariance, small + COVARIANCE) / (extent * small_extent)
    out[19] = overlap(covariance, large + COVARIANCE) / (extent * large_extent)
    out[20] = overlap(small + COVARIANCE, large + COVARIANCE) / (small_extent * large_extent)


cdef inline double root(double value) noexcept nogil:
    # Compresses sizes as a logarithm would, but is faster and rounds the same on every platform.
    return sqrt(sqrt(sqrt(value)))


cdef inline double dot(const double* a, const double* b) noexcept nogil:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


cdef inline double trace(const double* covariance) noexcept nogil:
    # The variance of one voxel is added, so that the trace is never zero.
    return max(covariance[0] + covariance[1] + covariance[2], 0) + 0.25


cdef inline double overlap(const double* a, const double* b) noexcept nogil:
    # The trace of the product of two covariances: large when their long axes agree.
    return dot(a, b) + 2 * dot(a + 3, b + 3)


cdef inline double along(const double* covariance, const double* d) noexcept nogil:
    # The variance in the direction d.
    cdef double[6] outer = [
        d[0] * d[0], d[1] * d[1], d[2] * d[2], d[0] * d[1], d[0] * d[2], d[1] * d[2]
    ]
    return overlap(covariance, outer) / (dot(d, d) + 1e-6)


cdef inline void moments(
    const int64_t* sums, double count, const double* spacing, double* centre, double* covariance
) noexcept nogil:
    cdef int[6] first = [0, 1, 2, 0, 0, 1]
    cdef int[6] second = [0, 1, 2, 1, 2, 2]
    cdef int i
    for i in range(3):
        centre[i] = spacing[i] * sums[POSITION + i] / count
    for i in range(6):
        covariance[i] = spacing[first[i]] * spacing[second[i]] * sums[MOMENT + i] / count
        covariance[i] -= centre[first[i]] * centre[second[i]]


cdef inline void spread(const int64_t* sums, double count, double* out) noexcept nogil:
    out[0] = sums[0] / count
    out[1] = sqrt(max(sums[1] / count - out[0] * out[0], 0))


cdef inline void quantiles(
    const uint32_t* histogram, Py_ssize_t bins, double count, double lowest, int n, double* out
) noexcept nogil:
    # n quantiles, evenly spaced from `lowest` to 1 - `lowest`, interpolated within their bins.
    cdef Py_ssize_t at = 0
    cdef double below = 0, wanted
    cdef int i
    for i in range(n):
        wanted = count * (lowest + (1 - 2 * lowest) * i / (n - 1))
        while at < bins - 1 and below + histogram[at] < wanted:
            below += histogram[at]
            at += 1
        out[i] = (at + (wanted - below) / max(histogram[at], 1)) * (256.0 / bins)
