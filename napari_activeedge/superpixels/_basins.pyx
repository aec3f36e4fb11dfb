"""Catchment basins of a height map, and the borders between them.

A kernel works on a span of rows (runs along x), so several threads can share one volume.
"""

from libc.stdint cimport int64_t, uint8_t, uint16_t, uint32_t, uint64_t
from libcpp.vector cimport vector

import numpy as np

cdef enum:
    # Codes 0 to 6 are the steps -z, -y, -x, none, +x, +y, +z.
    NOWHERE = 7
    OUTSIDE = 65535
    RECENT = 16384
    STRIP = 8192  # voxels of a plane, whose borders fit among the recent ones

#: The height of a voxel that belongs to no basin.
MASKED = OUTSIDE


def descend(const uint16_t[:, :, ::1] height, uint8_t[:, :, ::1] steps, Py_ssize_t first,
            Py_ssize_t last):
    """Point each voxel of some rows at its lowest neighbour, or at itself if it is a minimum.

    Of equal heights the earlier voxel counts as lower, so no path runs in a circle.
    """
    cdef Py_ssize_t depth = height.shape[0], rows = height.shape[1], width = height.shape[2]
    cdef Py_ssize_t row, z, y, x
    cdef vector[uint16_t] wall = vector[uint16_t](width, OUTSIDE)
    cdef vector[uint16_t] padded = vector[uint16_t](width + 2, OUTSIDE)
    cdef const uint16_t* near[4]
    cdef uint16_t* here = padded.data() + 1
    cdef uint8_t* out
    cdef int best
    with nogil:
        for row in range(first, last):
            z, y = row // rows, row % rows
            for x in range(width):
                here[x] = height[z, y, x]
            near[0] = &height[z - 1, y, 0] if z > 0 else wall.data()
            near[1] = &height[z, y - 1, 0] if y > 0 else wall.data()
            near[2] = &height[z, y + 1, 0] if y + 1 < rows else wall.data()
            near[3] = &height[z + 1, y, 0] if z + 1 < depth else wall.data()
            out = &steps[z, y, 0]
            for x in range(width):
                # The low three bits rank the seven voxels in raster order.
                best = min(near[0][x] * 8, near[1][x] * 8 + 1, here[x - 1] * 8 + 2, here[x] * 8 + 3,
                           here[x + 1] * 8 + 4, near[2][x] * 8 + 5, near[3][x] * 8 + 6)
                out[x] = NOWHERE if here[x] == OUTSIDE else best & 7


cdef by_strips(Py_ssize_t first, Py_ssize_t last, Py_ssize_t rows, Py_ssize_t width):
    # Row numbers, a strip at a time through all planes, so that neighbours in z are still cached.
    numbers = np.arange(first, last, dtype=np.intp)
    return numbers[np.argsort(numbers % rows // max(STRIP // width, 8), kind="stable")]


def follow(const uint8_t[:, :, ::1] steps, uint32_t[:, :, ::1] labels, Py_ssize_t first,
           Py_ssize_t last):
    """Give each voxel of some rows the label of the minimum that it drains to.

    A path may cross rows that another thread is filling. A label there is either 0 or final, and
    the path ends at the same minimum both ways.
    """
    cdef Py_ssize_t width = steps.shape[2], plane = steps.shape[1] * width
    cdef Py_ssize_t[7] jump = [-plane, -width, -1, 0, 1, width, plane]
    cdef Py_ssize_t start = first * width, stop = last * width, turn, i, at, end
    cdef const Py_ssize_t[::1] order = by_strips(first, last, steps.shape[1], width)
    cdef const uint8_t* step = &steps[0, 0, 0]
    cdef uint32_t* label = &labels[0, 0, 0]
    with nogil:
        for turn in range(order.shape[0]):
            for i in range(order[turn] * width, (order[turn] + 1) * width):
                if label[i] or step[i] == NOWHERE:
                    continue
                end = i + jump[step[i]]
                while not label[end]:
                    end += jump[step[end]]
                at = i
                while at != end:
                    if start <= at < stop:
                        label[at] = label[end]
                    at += jump[step[at]]


cdef struct Border:
    uint64_t pair
    uint64_t area
    uint64_t total


cdef inline int count_face(Border* recent, vector[Border]& done, uint32_t a, uint32_t b,
                           uint64_t level) except -1 nogil:
    cdef uint64_t pair = (<uint64_t>min(a, b) << 32) | max(a, b)
    cdef Border* slot = recent + ((pair * 0x9E3779B97F4A7C15ULL) >> 32) % RECENT
    if slot.pair != pair:
        if slot.area:
            done.push_back(slot[0])
        slot.pair, slot.area, slot.total = pair, 0, 0
    slot.area += 1
    slot.total += level
    return 0


def measure(const uint32_t[:, :, ::1] labels, const uint16_t[:, :, ::1] height, Py_ssize_t count,
            Py_ssize_t first, Py_ssize_t last):
    """Add up the voxels of some rows, and their faces towards higher indices.

    Returns (size, summed height) for labels 0 to ``count``, and rows of (lower label << 32 |
    higher label, area, summed height), in which one border may appear several times.
    """
    cdef Py_ssize_t depth = labels.shape[0], rows = labels.shape[1], width = labels.shape[2]
    cdef Py_ssize_t row, z, y, x, i
    cdef uint32_t a, b
    cdef uint16_t level
    cdef vector[Border] recent = vector[Border](RECENT), done
    regions = np.zeros((count + 1, 2), np.int64)
    cdef int64_t[:, ::1] sums = regions
    cdef const Py_ssize_t[::1] order = by_strips(first, last, rows, width)
    with nogil:
        for i in range(order.shape[0]):
            row = order[i]
            z, y = row // rows, row % rows
            for x in range(width):
                a, level = labels[z, y, x], height[z, y, x]
                if a == 0:
                    continue
                sums[a, 0] += 1
                sums[a, 1] += level
                b = labels[z, y, x + 1] if x + 1 < width else 0
                if b != a and b:
                    count_face(recent.data(), done, a, b, max(level, height[z, y, x + 1]))
                b = labels[z, y + 1, x] if y + 1 < rows else 0
                if b != a and b:
                    count_face(recent.data(), done, a, b, max(level, height[z, y + 1, x]))
                b = labels[z + 1, y, x] if z + 1 < depth else 0
                if b != a and b:
                    count_face(recent.data(), done, a, b, max(level, height[z + 1, y, x]))
        for i in range(RECENT):
            if recent[i].area:
                done.push_back(recent[i])
    if done.empty():
        return regions, np.empty((0, 3), np.int64)
    return regions, np.array(<int64_t[:done.size(), :3]><int64_t*>done.data())


def look_up(uint32_t[::1] labels, const uint32_t[::1] table):
    """Replace each label by its entry in the table."""
    cdef Py_ssize_t i, size = table.shape[0]
    with nogil:
        for i in range(labels.shape[0]):
            if labels[i] >= size:
                with gil:
                    raise IndexError(f"Label {labels[i]} is not in a table of {size}.")
            labels[i] = table[labels[i]]
