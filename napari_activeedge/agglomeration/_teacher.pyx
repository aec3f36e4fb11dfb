"""A scorer that knows the truth, and notes a training example for each pair it meets."""

import numpy as np

from libc.math cimport INFINITY
from libc.stdint cimport int64_t
from libcpp.unordered_map cimport unordered_map
from libcpp.vector cimport vector

from napari_activeedge.agglomeration._scorers cimport Scorer
from napari_activeedge.graph._features cimport Features
from napari_activeedge.graph._tables cimport Tables

ctypedef unordered_map[int64_t, double] Counts


cdef class Teacher(Scorer):
    """Scores by ``policy`` or, without one, by the fall in the Rand index that a merge causes.

    With ``guided``, wrong merges are refused, and only pairs that come up for merging are noted.
    """

    cdef Scorer policy
    cdef bint has_policy, guided
    cdef Features features
    cdef vector[Counts] overlaps  # each body's voxels in each true body
    cdef vector[double] labelled
    cdef vector[float] samples
    cdef vector[int] labels

    def __init__(self, Tables tables, overlaps, Scorer policy, bint guided):
        self.tables, self.features = tables, Features(tables)
        self.policy, self.has_policy, self.guided = policy, policy is not None, guided
        self.overlaps.resize(tables.surfaces.shape[0])
        self.labelled.resize(tables.surfaces.shape[0])
        table = overlaps.tocoo()
        cdef int64_t node, body
        cdef double count
        for node, body, count in zip(table.row, table.col, table.data):
            self.overlaps[node][body] += count
            self.labelled[node] += count

    def examples(self):
        """The features of the pairs noted, and 1 for each whose merge would be wrong."""
        if self.labels.empty():
            return np.empty((0, self.features.count), np.float32), np.empty(0, np.intc)
        samples = np.array(<float[:self.labels.size(), :self.features.count]>self.samples.data())
        return samples, np.array(self.labels, np.intc)

    cdef double gain(self, int edge) noexcept nogil:
        # The pairs of voxels that a merge puts right, less those that it puts wrong.
        cdef int a = self.tables.edges[edge, 0], b = self.tables.edges[edge, 1]
        cdef double together = 0
        if self.overlaps[a].size() > self.overlaps[b].size():
            a, b = b, a
        for item in self.overlaps[a]:
            if self.overlaps[b].count(item.first):
                together += item.second * self.overlaps[b][item.first]
        return 2 * together - self.labelled[a] * self.labelled[b]

    cdef int note(self, int edge, double gain) except -1 nogil:
        cdef size_t start = self.samples.size()
        if gain != 0:  # zero says nothing, as when a body lies outside the truth
            self.samples.resize(start + self.features.count)
            self.features.describe(edge, &self.samples[start])
            self.labels.push_back(gain < 0)
        return 0

    cdef double score(self, int edge) except? -1 nogil:
        cdef double gain = self.gain(edge)
        if not self.guided:
            self.note(edge, gain)
        if self.has_policy:
            return self.policy.score(edge)
        return -gain if gain > 0 else INFINITY

    cdef int approve(self, int edge) except -1 nogil:
        if not self.guided:
            return True
        cdef double gain = self.gain(edge)
        self.note(edge, gain)
        return gain > 0

    cdef int joined(self, int keep, int gone) except -1 nogil:
        if self.overlaps[gone].size() > self.overlaps[keep].size():
            self.overlaps[gone].swap(self.overlaps[keep])
        for item in self.overlaps[gone]:
            self.overlaps[keep][item.first] += item.second
        self.overlaps[gone].clear()
        self.labelled[keep] += self.labelled[gone]
        self.features.forget(keep)
        return self.policy.joined(keep, gone) if self.has_policy else 0
