"""What the merge loop asks about a boundary. The lowest score merges first; infinity, never."""

import numpy as np

from libc.math cimport INFINITY, exp, fabsf, log, pow, tanh
from libc.stdint cimport int64_t, uint8_t

from napari_activeedge.forest._walk cimport LANES, Node, sum_leaves
from napari_activeedge.graph._features cimport Features
from napari_activeedge.graph._layout cimport CHANNEL, COUNT
from napari_activeedge.graph._tables cimport Tables


cdef class Scorer:
    cdef double score(self, int edge) except? -1 nogil:
        return INFINITY

    cdef double score_below(self, int edge, double limit) except? -1 nogil:
        # As `score`, but a score above `limit` may come back as infinity.
        return self.score(edge)

    cdef int approve(self, int edge) except -1 nogil:
        # Whether a merge that is about to be made may go ahead.
        return True

    cdef int joined(self, int keep, int gone) except -1 nogil:
        return 0

    cdef void fused(self, int keep, int gone) noexcept nogil:
        pass


cdef class MeanScorer(Scorer):
    """The mean of one channel on the boundary."""

    cdef int column

    def __init__(self, Tables tables, int channel):
        self.tables, self.local, self.column = tables, True, CHANNEL + 2 * channel

    cdef double score(self, int edge) except? -1 nogil:
        cdef double area = max(self.tables.areas[edge], 1)
        return self.tables.boundary(edge).sums[self.column] / (510 * area)


cdef class LowestScorer(Scorer):
    """The lowest of the given scores of a boundary's parts: single linkage."""

    cdef double[::1] lowest

    def __init__(self, bodies, scores):
        self.tables, self.local = bodies.tables, True
        self.lowest = lowest = np.array(scores, float)
        np.minimum.at(lowest, bodies.wholes(), scores)

    cdef double score(self, int edge) except? -1 nogil:
        return self.lowest[edge]

    cdef void fused(self, int keep, int gone) noexcept nogil:
        self.lowest[keep] = min(self.lowest[keep], self.lowest[gone])


cdef class AverageScorer(Scorer):
    """The mean of the given scores of a boundary's parts, weighted by area: average linkage."""

    cdef double[::1] totals

    def __init__(self, bodies, scores, areas):
        self.tables, self.local = bodies.tables, True
        cdef const int64_t[::1] wholes = bodies.wholes()
        self.totals = np.multiply(scores, areas, dtype=float)
        if self.totals.shape[0] != wholes.shape[0]:
            raise ValueError("there must be one score for each boundary")
        cdef Py_ssize_t edge
        for edge in range(wholes.shape[0]):
            if wholes[edge] != edge:
                self.totals[wholes[edge]] += self.totals[edge]

    cdef double score(self, int edge) except? -1 nogil:
        return self.totals[edge] / max(self.tables.areas[edge], 1)

    cdef void fused(self, int keep, int gone) noexcept nogil:
        self.totals[keep] += self.totals[gone]


cdef class ContactScorer(AverageScorer):
    """Average linkage on signed scores, which count for more across a wide contact.

    The mean is multiplied by (area / size ** ``of_size``) ** ``of_contact``, where the size is half
    the harmonic mean of the two bodies' voxels. So of two pairs that both look like one cell, the
    pair that touches widely for its size merges first, and a narrow neck merges last.
    """

    cdef double[::1] areas  # in any unit, where those of the tables count voxel faces
    cdef double of_size, of_contact

    def __init__(self, bodies, scores, areas, double of_size, double of_contact):
        super().__init__(bodies, scores, areas)
        self.areas = np.bincount(bodies.wholes(), areas, len(areas)).astype(float)
        self.local, self.of_size, self.of_contact = False, of_size, of_contact

    cdef double score(self, int edge) except? -1 nogil:
        cdef double first = max(self.tables.region_sums[self.tables.edges[edge, 0], COUNT], 1)
        cdef double second = max(self.tables.region_sums[self.tables.edges[edge, 1], COUNT], 1)
        cdef double area = max(self.areas[edge], 1e-9)
        cdef double contact = area / pow(first * second / (first + second), self.of_size)
        return self.totals[edge] / area * pow(contact, self.of_contact)

    cdef void fused(self, int keep, int gone) noexcept nogil:
        self.totals[keep] += self.totals[gone]
        self.areas[keep] += self.areas[gone]


cdef _lowest_leaves(const Node[::1] nodes):
    out = np.empty(nodes.shape[0])
    cdef double[::1] lowest = out
    cdef Py_ssize_t i, child
    for i in reversed(range(nodes.shape[0])):
        child = nodes[i].child
        lowest[i] = nodes[i].value if child == i else min(lowest[child], lowest[child + 1])
    return out


cdef class ForestScorer(Scorer):
    """A forest's probability that the boundary is true."""

    cdef Features features
    cdef const Node[::1] nodes
    cdef const int[::1] roots
    cdef bint logistic
    cdef float[::1] sample
    cdef const double[::1] least  # for each tree, the least that it and all later ones can add

    def __init__(self, Tables tables, forest):
        self.tables, self.features = tables, Features(tables)
        self.nodes, self.logistic = forest.nodes, forest.logistic
        lowest = _lowest_leaves(self.nodes)[forest.roots]
        order = np.argsort(lowest if self.logistic else np.zeros_like(lowest), kind="stable")
        self.roots, self.least = forest.roots[order], lowest[order][::-1].cumsum()[::-1].copy()
        self.sample = np.zeros(max(self.features.count, forest.n_features), np.float32)

    cdef double score(self, int edge) except? -1 nogil:
        return self.score_below(edge, 1)

    cdef double score_below(self, int edge, double limit) except? -1 nogil:
        cdef Py_ssize_t trees = self.roots.shape[0], first = 0
        cdef double total = 0, enough = INFINITY
        limit += 1e-6  # clear of all rounding
        if limit <= 0:
            return INFINITY
        if limit < 1:
            enough = log(limit / (1 - limit)) if self.logistic else limit * trees
        self.features.describe(edge, &self.sample[0])
        while first < trees:
            if total + self.least[first] > enough:
                return INFINITY
            total += sum_leaves(
                &self.nodes[0], &self.roots[first], min(LANES, trees - first), &self.sample[0]
            )
            first += LANES
        return <float>(0.5 + 0.5 * tanh(total / 2) if self.logistic else total / trees)

    cdef int joined(self, int keep, int gone) except -1 nogil:
        self.features.forget(keep)
        return 0


cdef class BlendScorer(Scorer):
    """Halfway between a forest's score of the merged regions and its scores of their parts."""

    cdef ForestScorer whole
    cdef AverageScorer parts

    def __init__(self, ForestScorer whole not None, AverageScorer parts not None):
        self.tables, self.whole, self.parts = whole.tables, whole, parts

    cdef double score(self, int edge) except? -1 nogil:
        return (self.whole.score(edge) + self.parts.score(edge)) / 2

    cdef double score_below(self, int edge, double limit) except? -1 nogil:
        cdef double parts = self.parts.score(edge)
        return (self.whole.score_below(edge, 2 * limit - parts) + parts) / 2

    cdef int joined(self, int keep, int gone) except -1 nogil:
        return self.whole.joined(keep, gone)

    cdef void fused(self, int keep, int gone) noexcept nogil:
        self.parts.fused(keep, gone)


cdef class Excluding(Scorer):
    """Wraps a scorer, so that the ``excluded`` bodies never merge."""

    cdef Scorer inner
    cdef const uint8_t[::1] excluded

    def __init__(self, Scorer inner, const uint8_t[::1] excluded):
        self.tables, self.local = inner.tables, inner.local
        self.inner, self.excluded = inner, excluded

    cdef double score(self, int edge) except? -1 nogil:
        return self.score_below(edge, INFINITY)

    cdef double score_below(self, int edge, double limit) except? -1 nogil:
        if self.excluded[self.tables.edges[edge, 0]] or self.excluded[self.tables.edges[edge, 1]]:
            return INFINITY
        return self.inner.score_below(edge, limit)

    cdef int approve(self, int edge) except -1 nogil:
        return self.inner.approve(edge)

    cdef int joined(self, int keep, int gone) except -1 nogil:
        return self.inner.joined(keep, gone)

    cdef void fused(self, int keep, int gone) noexcept nogil:
        self.inner.fused(keep, gone)


cdef class _Marked(Scorer):
    # For bodies with a mark, which a join keeps only if both had it.
    cdef uint8_t[::1] marked

    def __init__(self, Tables tables, marked):
        self.tables, self.marked = tables, np.array(marked, np.uint8)

    cdef int joined(self, int keep, int gone) except -1 nogil:
        self.marked[keep] &= self.marked[gone]
        return 0


cdef class MitochondrionScorer(_Marked):
    """One minus the share of a marked body's surface that a larger, unmarked body covers."""

    cdef double score(self, int edge) except? -1 nogil:
        cdef int inner = self.tables.edges[edge, 0], outer = self.tables.edges[edge, 1]
        if self.marked[inner] == self.marked[outer]:
            return INFINITY
        if self.marked[outer]:
            inner, outer = outer, inner
        if self.tables.region_sums[outer, COUNT] < self.tables.region_sums[inner, COUNT]:
            return INFINITY
        cdef double surface = max(self.tables.surfaces[inner, 0], 1)
        return 1 - self.tables.areas[edge] / surface


cdef class EnclosureScorer(_Marked):
    """Zero where the boundary is the whole surface of a marked body."""

    cdef double score(self, int edge) except? -1 nogil:
        cdef int side, body
        for side in range(2):
            body = self.tables.edges[edge, side]
            if self.marked[body]:
                if self.tables.surfaces[body, 0] == self.tables.areas[edge]:
                    return 0
        return INFINITY


cdef class AppearanceScorer(Scorer):
    """Navlakha's similarity, negated: small regions and like histograms merge first."""

    cdef const double[::1] weights
    cdef double size_scale
    cdef float[:, ::1] cumulative  # weighted, so that their L1 distance is the sum of the EMDs

    def __init__(self, Tables tables, const double[::1] weights, double size_scale):
        self.tables, self.weights, self.size_scale = tables, weights, size_scale
        shape = tables.region_bins.shape[0], tables.region_bins.shape[1]
        self.cumulative = np.empty(shape, np.float32)
        cdef int node
        with nogil:
            for node in range(self.cumulative.shape[0]):
                self.joined(node, node)

    cdef double score(self, int edge) except? -1 nogil:
        cdef int a = self.tables.edges[edge, 0], b = self.tables.edges[edge, 1]
        cdef const float* first = &self.cumulative[a, 0]
        cdef const float* second = &self.cumulative[b, 0]
        cdef float[8] lanes = [0, 0, 0, 0, 0, 0, 0, 0]  # separate sums, so that it vectorises
        cdef Py_ssize_t count = self.cumulative.shape[1], i, lane
        cdef double distance = 0
        for i in range(count // 8):
            for lane in range(8):
                lanes[lane] += fabsf(first[8 * i + lane] - second[8 * i + lane])
        for i in range(count - count % 8, count):
            distance += fabsf(first[i] - second[i])
        for lane in range(8):
            distance += lanes[lane]
        cdef double size = min(self.tables.region_sums[a, COUNT], self.tables.region_sums[b, COUNT])
        return -exp(-size / self.size_scale) - exp(-distance)

    cdef int joined(self, int keep, int gone) except -1 nogil:
        cdef Py_ssize_t bins = self.tables.bins, c, i
        cdef double size = max(self.tables.region_sums[keep, COUNT], 1), below, scale
        for c in range(self.tables.channels):
            below = 0
            scale = self.weights[c] / (size * bins)
            for i in range(c * bins, (c + 1) * bins):
                below += self.tables.region_bins[keep, i]
                self.cumulative[keep, i] = below * scale
        return 0
