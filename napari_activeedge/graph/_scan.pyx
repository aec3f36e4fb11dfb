"""The one pass over the voxels: additive statistics of every region and boundary."""

import numpy as np

cimport cython
from libc.stdint cimport int64_t, uint8_t, uint32_t, uint64_t
from libc.string cimport memcpy
from libcpp.vector cimport vector

from napari_activeedge.graph._index cimport Slot, find_slot, pair_key
from napari_activeedge.graph._layout cimport CHANNEL, COUNT, FACES, MOMENT, POSITION

cdef extern from "runs.h" nogil:
    uint64_t unequal(const uint32_t* a, const uint32_t* b, Py_ssize_t n)
    int lowest_bit(uint64_t bits)

cdef enum:
    WIDEST_LINE = 2  # a staircase of background is two voxels wide along an axis


@cython.final
cdef class _Table:
    """Rows of statistics, each made when its key is first met."""

    cdef vector[Slot] slots
    cdef vector[uint64_t] keys
    cdef vector[int64_t] sums
    cdef vector[uint32_t] histograms
    cdef vector[int] places  # the bounding box, then the first voxel
    cdef vector[const uint8_t*] channels
    cdef size_t width, bins, shift

    cdef int prepare(self, vector[const uint8_t*]& channels, int shift) except -1:
        self.channels = channels
        self.shift = shift
        self.bins = 256 >> shift
        self.width = CHANNEL + 2 * channels.size()
        self.slots.resize(1024)
        return 0

    cdef inline int row(self, uint64_t key) except -1 nogil:
        cdef Slot* slot = find_slot(self.slots, key)
        return slot.row if slot.key else self.append(key)

    cdef int append(self, uint64_t key) except -1 nogil:
        cdef size_t count = self.keys.size() + 1, size = self.slots.size(), i
        cdef size_t first = count - 1
        cdef Slot* slot
        self.keys.push_back(key)
        self.sums.resize(count * self.width)
        self.histograms.resize(count * self.bins * self.channels.size())
        self.places.resize(count * 9)
        if 3 * count > size:
            self.slots.clear()
            self.slots.resize(4 * size)
            first = 0
        for i in range(first, count):
            slot = find_slot(self.slots, self.keys[i])
            slot.key = self.keys[i]
            slot.row = <int>i
        return <int>count - 1

    cdef inline void add_run(
        self, size_t row, int64_t z, int64_t y, int64_t x, int64_t n
    ) noexcept nogil:
        # Geometry of the voxels (z, y, x) to (z, y, x + n - 1), in closed form.
        cdef int64_t* sums = &self.sums[row * self.width]
        cdef int* place = &self.places[row * 9]
        cdef int64_t steps = n * (n - 1) // 2, sum_x = n * x + steps
        if sums[COUNT] == 0:
            place[0] = place[6] = <int>z
            place[1] = place[7] = <int>y
            place[2] = place[8] = <int>x
        elif z == place[6] and y == place[7] and x < place[8]:
            place[8] = <int>x
        place[1] = min(place[1], <int>y)
        place[2] = min(place[2], <int>x)
        place[3] = <int>z + 1
        place[4] = max(place[4], <int>y + 1)
        place[5] = max(place[5], <int>(x + n))
        sums[COUNT] += n
        sums[POSITION] += n * z
        sums[POSITION + 1] += n * y
        sums[POSITION + 2] += sum_x
        sums[MOMENT] += n * z * z
        sums[MOMENT + 1] += n * y * y
        sums[MOMENT + 2] += x * (sum_x + steps) + steps * (2 * n - 1) // 3
        sums[MOMENT + 3] += n * z * y
        sums[MOMENT + 4] += z * sum_x
        sums[MOMENT + 5] += y * sum_x

    cdef inline void add_faces(self, size_t row, int axis, int64_t n) noexcept nogil:
        self.sums[row * self.width + FACES + axis] += n

    cdef inline void add_values(self, size_t row, size_t start, size_t n) noexcept nogil:
        cdef size_t channels = self.channels.size(), bins = self.bins, shift = self.shift, c, i
        cdef int64_t* sums = &self.sums[row * self.width + CHANNEL]
        cdef uint32_t* histogram = &self.histograms[row * bins * channels]
        cdef const uint8_t* values
        cdef uint64_t total, squares, value
        for c in range(channels):
            values = self.channels[c] + start
            total = squares = 0
            for i in range(n):
                value = values[i]
                total += value
                squares += value * value
                histogram[value >> shift] += 1
            sums[2 * c] += total
            sums[2 * c + 1] += squares
            histogram += bins

    cdef inline void add_sides(self, size_t row, size_t near, size_t far, size_t n) noexcept nogil:
        # Equals two calls of add_values, but is faster, because the runs are short.
        cdef size_t channels = self.channels.size(), bins = self.bins, shift = self.shift, c, i
        cdef int64_t* sums = &self.sums[row * self.width + CHANNEL]
        cdef uint32_t* histogram = &self.histograms[row * bins * channels]
        cdef const uint8_t* values
        cdef uint64_t total, squares, one, other
        for c in range(channels):
            values = self.channels[c]
            total = squares = 0
            for i in range(n):
                one, other = values[near + i], values[far + i]
                total += one + other
                squares += one * one + other * other
                histogram[one >> shift] += 1
                histogram[other >> shift] += 1
            sums[2 * c] += total
            sums[2 * c + 1] += squares
            histogram += bins

    cdef tuple arrays(self):
        cdef size_t count = self.keys.size()
        return (
            _copy(self.keys.data(), (count,), np.uint64),
            _copy(self.sums.data(), (count, self.width), np.int64),
            _copy(self.histograms.data(), (count, self.bins * self.channels.size()), np.uint32),
            _copy(self.places.data(), (count, 9), np.int32),
        )


cdef object _copy(const void* source, tuple shape, object dtype):
    array = np.empty(shape, dtype)
    cdef uint8_t[::1] target = array.reshape(-1).view(np.uint8)
    if target.shape[0]:
        memcpy(&target[0], source, target.shape[0])
    return array


@cython.final
cdef class _Scanner:
    cdef _Table regions, boundaries
    cdef const uint32_t* labels
    cdef Py_ssize_t strides[3]
    cdef int64_t z, y, x_origin  # the current line's place in the whole volume
    cdef Py_ssize_t line         # and its offset in the arrays
    cdef bint bridge

    cdef inline int add_faces(
        self, uint32_t a, uint32_t b, int axis, Py_ssize_t x, Py_ssize_t n, Py_ssize_t room
    ) except -1 nogil:
        # A run of n faces from label a to label b. `room` voxels follow a along the axis.
        cdef Py_ssize_t at = self.line + x, stride = self.strides[axis], i, gap
        cdef uint32_t beyond
        if a and b:
            return self.add_boundary(a, b, axis, x, n, 0, stride)
        if not self.bridge:
            self.regions.add_faces(self.regions.row(a | b), axis, n)
        elif a:
            for i in range(n):
                gap = 1
                beyond = 0
                while gap <= WIDEST_LINE and gap < room and not beyond:
                    gap += 1
                    beyond = self.labels[at + i + gap * stride]
                if not beyond:
                    self.regions.add_faces(self.regions.row(a), axis, 1)
                elif beyond != a:
                    # The line of 0 lies on the membrane, so its own voxels are sampled.
                    self.add_boundary(a, beyond, axis, x + i, 1, stride, (gap - 1) * stride)
        return 0

    cdef inline int add_boundary(
        self, uint32_t a, uint32_t b, int axis, Py_ssize_t x, Py_ssize_t n,
        Py_ssize_t near, Py_ssize_t far,
    ) except -1 nogil:
        cdef size_t row = self.boundaries.row(pair_key(a, b))
        self.boundaries.add_run(row, self.z, self.y, self.x_origin + x, n)
        self.boundaries.add_faces(row, axis, n)
        self.boundaries.add_sides(row, self.line + x + near, self.line + x + far, n)
        return 0

    cdef int scan_word(
        self, Py_ssize_t x, Py_ssize_t n, Py_ssize_t length, const Py_ssize_t* room
    ) except -1 nogil:
        # Up to 64 voxels of the line, each a bit. A run may be cut anywhere, as all sums add up.
        cdef const uint32_t* here = self.labels + self.line + x
        cdef const uint32_t* other
        cdef uint64_t faces = unequal(here, here + 1, min(n, length - 1 - x))
        cdef uint64_t ends = faces | <uint64_t>1 << (n - 1), left = ends, cuts
        cdef Py_ssize_t first = 0, last, count
        cdef size_t row
        cdef int axis
        while left:
            last = lowest_bit(left)
            left &= left - 1
            if here[first]:
                row = self.regions.row(here[first])
                count = last + 1 - first
                self.regions.add_run(row, self.z, self.y, self.x_origin + x + first, count)
                self.regions.add_values(row, self.line + x + first, count)
            if faces >> last & 1:
                self.add_faces(here[last], here[last + 1], 2, x + last, 1, length - 1 - x - last)
            first = last + 1
        for axis in range(2):
            if room[axis] == 0:
                continue
            other = here + self.strides[axis]
            left = unequal(here, other, n)
            cuts = ends | unequal(other, other + 1, n - 1)
            while left:
                first = lowest_bit(left)
                last = first + lowest_bit(cuts >> first)
                left &= ~<uint64_t>1 << last
                self.add_faces(
                    here[first], other[first], axis, x + first, last + 1 - first, room[axis]
                )
        return 0


def scan(
    const uint32_t[:, :, ::1] labels,
    list channels,
    const int64_t[:, ::1] core,
    const int64_t[::1] origin,
    int shift,
    bint per_slice,
    bint bridge,
):
    """Statistics of the voxels in ``core`` and of their faces towards higher indices.

    Returns (keys, sums, histograms, places) for the regions and for the boundaries.
    """
    cdef vector[const uint8_t*] planes
    cdef const uint8_t[:, :, ::1] plane
    for plane in channels:
        planes.push_back(&plane[0, 0, 0])
    cdef _Scanner scanner = _Scanner()
    scanner.regions, scanner.boundaries = _Table(), _Table()
    scanner.regions.prepare(planes, shift)
    scanner.boundaries.prepare(planes, shift)
    scanner.labels = &labels[0, 0, 0]
    scanner.strides = [labels.shape[1] * labels.shape[2], labels.shape[2], 1]
    scanner.x_origin = origin[2]
    scanner.bridge = bridge
    cdef Py_ssize_t z, y, x, stop = core[2, 1]
    cdef Py_ssize_t room[2]
    with nogil:
        for z in range(core[0, 0], core[0, 1]):
            room[0] = 0 if per_slice else labels.shape[0] - 1 - z
            for y in range(core[1, 0], core[1, 1]):
                room[1] = labels.shape[1] - 1 - y
                scanner.z = origin[0] + z
                scanner.y = origin[1] + y
                scanner.line = z * scanner.strides[0] + y * scanner.strides[1]
                for x in range(core[2, 0], stop, 64):
                    scanner.scan_word(x, min(64, stop - x), labels.shape[2], room)
    return scanner.regions.arrays(), scanner.boundaries.arrays()
