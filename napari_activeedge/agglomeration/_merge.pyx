"""The merge loop, standard and delayed (Parag 2015)."""

import numpy as np

cimport cython
from libc.math cimport isnan
from libc.stdint cimport int64_t
from libcpp.algorithm cimport sort
from libcpp.queue cimport priority_queue
from libcpp.utility cimport pair
from libcpp.vector cimport vector

from napari_activeedge._prefetch cimport prefetch
from napari_activeedge.agglomeration._bodies cimport Bodies, Fusion
from napari_activeedge.agglomeration._scorers cimport Scorer

# The score and the boundary, both negated: the lowest score comes first, then the lowest number.
ctypedef pair[double, int] Entry

cdef enum:
    AHEAD = 3  # entries between asking for memory and using it


@cython.final
cdef class _Loop:
    cdef Bodies bodies
    cdef Scorer scorer
    cdef double threshold
    # The queue. What a pass starts with is sorted once, head last, which shows what comes next.
    cdef vector[Entry] batch
    cdef priority_queue[Entry] latecomers
    cdef bint merging, lazy
    cdef double[::1] scores
    cdef vector[char] queued
    # The count of merges when each boundary was scored, and when each body last changed.
    cdef vector[int] scored_at, changed_at
    cdef int merges
    cdef vector[int] changed, set_aside  # bodies and boundaries, in this pass

    cdef inline bint is_stale(self, int edge) noexcept nogil:
        cdef int at = self.scored_at[edge]
        if at < 0 or self.scorer.local:
            return at < 0
        cdef const int* ends = &self.bodies.tables.edges[edge, 0]
        return at < self.changed_at[ends[0]] or at < self.changed_at[ends[1]]

    cdef inline int rescore(self, int edge) except -1 nogil:
        self.scores[edge] = self.scorer.score_below(edge, self.threshold)
        self.scored_at[edge] = self.merges
        return 0

    cdef inline int offer(self, int edge) except -1 nogil:
        # Entries that this outdates stay in the queue, and are dropped when they come up.
        self.queued[edge] = self.scores[edge] <= self.threshold
        if self.queued[edge] and self.merging:
            self.latecomers.push(Entry(-self.scores[edge], -edge))
        elif self.queued[edge]:
            self.batch.push_back(Entry(-self.scores[edge], -edge))
        return 0

    cdef inline bint is_empty(self) noexcept nogil:
        return self.batch.empty() and self.latecomers.empty()

    cdef inline Entry take(self) noexcept nogil:
        cdef Entry head
        if not self.merging:
            sort(self.batch.begin(), self.batch.end())
            self.merging = True
        if not self.latecomers.empty():
            head = self.latecomers.top()
            if self.batch.empty() or self.batch.back() < head:
                self.latecomers.pop()
                return head
        head = self.batch.back()
        self.batch.pop_back()
        if self.batch.size() >= 2 * AHEAD:
            self.expect(-self.batch[self.batch.size() - 2 * AHEAD].second)
            self.bodies.expect(-self.batch[self.batch.size() - AHEAD].second)
        return head

    cdef inline void expect(self, int edge) noexcept nogil:
        prefetch(&self.bodies.tables.edges[edge, 0])
        prefetch(&self.bodies.alive[edge])
        prefetch(&self.bodies.blocked[edge])
        prefetch(&self.queued[edge])
        prefetch(&self.scores[edge])
        prefetch(&self.scored_at[edge])

    cdef int refresh(self, int body) except -1 nogil:
        cdef int edge
        self.bodies.tidy(body)
        for edge in self.bodies.incident[body]:
            self.expect(edge)
        for edge in self.bodies.incident[body]:
            if self.is_stale(edge) and not self.bodies.blocked[edge]:
                self.rescore(edge)
                self.offer(edge)
        return 0

    cdef int merge(self, int edge, bint delayed) except -1 nogil:
        cdef int a = self.bodies.tables.edges[edge, 0], b = self.bodies.tables.edges[edge, 1]
        cdef int keep = self.bodies.join(a, b)
        cdef Fusion fusion
        self.scorer.joined(keep, b if keep == a else a)
        self.merges += 1
        self.changed_at[keep] = self.merges
        for fusion in self.bodies.fusions:
            self.scorer.fused(fusion.keep, fusion.gone)
            self.scored_at[fusion.keep] = -1
            if delayed and self.queued[fusion.gone]:
                # The fused boundary takes the earlier of the two places in the queue.
                if not self.queued[fusion.keep] or (
                    self.scores[fusion.gone] < self.scores[fusion.keep]
                ):
                    self.scores[fusion.keep] = self.scores[fusion.gone]
                    self.offer(fusion.keep)
            elif not delayed and (self.scorer.local or self.lazy):
                self.rescore(fusion.keep)
                self.offer(fusion.keep)
        if delayed:
            self.changed.push_back(keep)
        elif not (self.scorer.local or self.lazy):
            self.refresh(keep)
        return 0

    cdef int next_pass(self) except -1 nogil:
        cdef int body, edge
        cdef vector[int] bodies
        cdef size_t i
        self.merging = False
        for edge in self.set_aside:
            if self.bodies.alive[edge] and not self.is_stale(edge):
                self.offer(edge)
        self.set_aside.clear()
        # A body is listed once for each of its merges in this pass; its last entry will do.
        bodies.swap(self.changed)
        for i in range(bodies.size()):
            body = bodies[i]
            if self.bodies.parent[body] == body:
                if self.changed_at[body] == self.merges - <int>(bodies.size() - 1 - i):
                    self.refresh(body)
        return 0

    cdef int run(self, bint delayed, int64_t most) except -1 nogil:
        cdef int edge
        cdef double score
        cdef Entry head
        while self.merges < most:
            if self.is_empty():
                self.next_pass()
                if self.is_empty():
                    break
            head = self.take()
            score, edge = -head.first, -head.second
            if not (self.bodies.alive[edge] and self.queued[edge] and self.scores[edge] == score):
                continue
            self.queued[edge] = False
            if not self.bodies.may_join(edge):
                continue
            if self.is_stale(edge):
                self.rescore(edge)
                if self.scores[edge] < score:
                    self.set_aside.push_back(edge)
                else:
                    self.offer(edge)
            elif self.scorer.approve(edge):
                self.merge(edge, delayed)
        return 0


def merge_bodies(
    Bodies bodies not None,
    Scorer scorer not None,
    double threshold,
    bint delayed,
    double[::1] known=None,
    int64_t most=2**62,
    bint lazy=False,
):
    """Merge across the boundary of lowest score until none is at or below ``threshold``.

    Standard: a merge re-scores every boundary of the new body at once. Delayed: a changed
    boundary is re-scored when it reaches the head of the queue, and if its score has fallen it
    waits for the next pass, which starts when the queue is empty.

    ``known`` holds scores that need not be computed (NaN where one must), and is overwritten;
    ``most`` limits the number of merges. ``lazy`` gives the standard result faster, if a merge
    can only raise the scores that are at or below the threshold, apart from those that it fuses:
    a boundary is then re-scored when it reaches the head of the queue.
    """
    cdef int edges = bodies.alive.size(), edge
    if known is not None and known.shape[0] != edges:
        raise ValueError("there must be one known score for each boundary")
    cdef _Loop loop = _Loop()
    loop.bodies, loop.scorer, loop.threshold, loop.lazy = bodies, scorer, threshold, lazy
    loop.scores = np.full(edges, np.nan) if known is None else known
    with nogil:
        loop.batch.reserve(edges)  # growing would hold it twice; unused, it takes no memory
        loop.queued.resize(edges)
        loop.scored_at.resize(edges)
        loop.changed_at.resize(bodies.parent.size())
        for edge in range(edges):
            if bodies.alive[edge]:
                if isnan(loop.scores[edge]):
                    loop.rescore(edge)
                loop.offer(edge)
        loop.run(delayed, most)
