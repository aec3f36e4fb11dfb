"""Pooling catchment basins into superpixels, faintest border first."""

from cython.operator cimport dereference as deref
from libc.math cimport cbrt, fmax, fmin, sqrt
from libc.stdint cimport uint32_t
from libc.string cimport memcpy
from libcpp.algorithm cimport lower_bound
from libcpp.pair cimport pair
from libcpp.vector cimport vector

from napari_activeedge._prefetch cimport prefetch

import numpy as np

# A neighbouring basin, and the border with it.
ctypedef pair[int, int] Link

cdef enum:
    GRADES = 28 * 128
    AHEAD = 4  # entries of the queue between asking for memory and using it

# A border counts as this high at least (of the full range), so flat areas do not grow unchecked.
cdef double FLOOR = 0.01
# A border of this height is kept if the smaller basin extends ``size`` behind it.
cdef double FIRM = 0.05


cdef inline double strength(const double* a, const double* b, const double* border,
                            bint flat) noexcept nogil:
    """The size setting above which a border is dissolved. Arguments are (count, summed height).

    The strength grows with the border's height above the two basins, and with the smaller basin's
    extent behind it. It stays under four widths of that basin, which rules out specks.
    """
    cdef double smaller = fmin(a[0], b[0])
    cdef double rise = fmax(border[1] / border[0] - (a[1] / a[0] + b[1] / b[0]) / 2, 0) + FLOOR
    cdef double firmness = (rise / FIRM) * (rise / FIRM) * smaller / border[0]
    cdef double ceiling = 4 * (sqrt(smaller) if flat else cbrt(smaller))
    return firmness * ceiling / (firmness + ceiling)


cdef inline int grade(float value) noexcept nogil:
    """A strength's place in the queue: 128 grades to each doubling, from its leading bits."""
    cdef int bits
    memcpy(&bits, &value, 4)
    return min(max((bits >> 16) - ((127 - 12) << 7), 0), GRADES - 1)


cdef inline vector[Link].iterator locate(vector[Link]& links, int basin) noexcept nogil:
    return lower_bound(links.begin(), links.end(), Link(basin, -1))


def pool(double[:, ::1] basins, int[:, ::1] ends, double[:, ::1] borders, bint flat, double size,
         Py_ssize_t count):
    """Join basins until every border is stronger than ``size`` or only ``count`` are left.

    ``basins`` (row 0 unused) and ``borders`` hold a count and a summed height, heights running
    from 0 to 1. ``ends`` is sorted. All three are overwritten. Returns each basin's superpixel,
    numbered from 1 in the basins' order, and the greatest strength that was dissolved.
    """
    cdef int n = basins.shape[0], left = n - 1, a, b, other, border, twin, side, label = 0
    cdef vector[vector[Link]] links = vector[vector[Link]](n)
    # Lists by grade are several times faster than a heap. Only a border's latest entry counts.
    cdef vector[vector[int]] queue = vector[vector[int]](GRADES)
    cdef vector[int] due = vector[int](ends.shape[0], -1)
    cdef int now = 0
    cdef size_t turn = 0
    cdef vector[Link].iterator place
    cdef vector[Link] moved
    cdef Link link
    cdef double value, reached = 0
    cdef int[::1] parent = np.arange(n, dtype=np.intc)
    table = np.zeros(n, np.uint32)
    cdef uint32_t[::1] labels = table
    cdef const Py_ssize_t[::1] degrees = np.bincount(np.ravel(ends), minlength=n)
    with nogil:
        for a in range(n):
            links[a].reserve(degrees[a])
        for border in range(ends.shape[0]):
            a, b = ends[border, 0], ends[border, 1]
            links[a].push_back(Link(b, border))
            links[b].push_back(Link(a, border))
            value = strength(&basins[a, 0], &basins[b, 0], &borders[border, 0], flat)
            if value <= size:
                due[border] = grade(value)
                queue[due[border]].push_back(border)
        while left > count and now < GRADES:
            if turn == queue[now].size():
                vector[int]().swap(queue[now])
                now, turn = now + 1, 0
                continue
            if turn + 3 * AHEAD < queue[now].size():
                border = queue[now][turn + 3 * AHEAD]
                prefetch(&due[border])
                prefetch(&ends[border, 0])
                border = queue[now][turn + 2 * AHEAD]
                if due[border] == now:
                    prefetch(&borders[border, 0])
                    for side in range(2):
                        prefetch(&basins[ends[border, side], 0])
                        prefetch(&links[ends[border, side]])
                border = queue[now][turn + AHEAD]
                if due[border] == now:
                    for side in range(2):
                        prefetch(links[ends[border, side]].data())
            border = queue[now][turn]
            turn += 1
            if due[border] != now:
                continue
            due[border] = -1
            a, b = ends[border, 0], ends[border, 1]
            value = strength(&basins[a, 0], &basins[b, 0], &borders[border, 0], flat)
            if value > size:
                continue
            if grade(value) > now:
                due[border] = grade(value)
                queue[due[border]].push_back(border)
                continue
            if links[a].size() < links[b].size():
                a, b = b, a
            parent[b], left, reached = a, left - 1, fmax(reached, value)
            basins[a, 0] += basins[b, 0]
            basins[a, 1] += basins[b, 1]
            moved.swap(links[b])
            for link in moved:
                prefetch(links[link.first].data())
                prefetch(&basins[link.first, 0])
                prefetch(&borders[link.second, 0])
                prefetch(&due[link.second])
            for link in moved:
                other, border = link.first, link.second
                links[other].erase(locate(links[other], b))
                if other == a:
                    continue
                place = locate(links[a], other)
                if place == links[a].end() or deref(place).first != other:
                    links[a].insert(place, link)
                    links[other].insert(locate(links[other], a), Link(a, border))
                    ends[border, 0], ends[border, 1] = a, other
                    continue
                twin = deref(place).second
                borders[twin, 0] += borders[border, 0]
                borders[twin, 1] += borders[border, 1]
                due[border] = -1
                value = strength(&basins[a, 0], &basins[other, 0], &borders[twin, 0], flat)
                if value <= size:
                    due[twin] = max(grade(value), now)
                    queue[due[twin]].push_back(twin)
            vector[Link]().swap(moved)
        for b in range(1, n):
            a = b
            while parent[a] != a:
                parent[a] = parent[parent[a]]
                a = parent[a]
            if labels[a] == 0:
                label += 1
                labels[a] = label
            labels[b] = labels[a]
    return table, reached
