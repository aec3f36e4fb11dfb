"""Kernels for LASH's shape features. Each looks only at the voxels around one boundary."""

from libc.math cimport INFINITY, sqrt
from libc.stdint cimport int32_t, uint8_t, uint32_t
from libcpp.vector cimport vector

cdef enum:
    LONGEST_FACE = 3  # steps from one superpixel to the next, across a line of 0
    SWEEPS = 3  # passes of smoothing
    BALL = 2  # lattice steps that a window of moments reaches
    HALF = SWEEPS + BALL
    SIDE = 2 * HALF + 1
    CELLS = SIDE * SIDE * SIDE
    CENTRE = CELLS // 2

ctypedef (int, int, int) Voxel
ctypedef (double, double, double) Vector


cdef inline double dot(Vector a, Vector b) noexcept nogil:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


cdef inline Vector added(Vector a, Vector b, double times) noexcept nogil:
    return a[0] + times * b[0], a[1] + times * b[1], a[2] + times * b[2]


cdef inline Vector unit(Vector a) noexcept nogil:
    cdef double length = sqrt(dot(a, a))
    return (a[0] / length, a[1] / length, a[2] / length) if length > 0 else a


cdef inline Voxel moved(Voxel voxel, int axis, int steps) noexcept nogil:
    return (
        voxel[0] + steps * (axis == 0),
        voxel[1] + steps * (axis == 1),
        voxel[2] + steps * (axis == 2),
    )


cdef inline Voxel offset_of(int cell) noexcept nogil:
    return cell // (SIDE * SIDE) - HALF, cell // SIDE % SIDE - HALF, cell % SIDE - HALF


cdef inline int rings_out(int cell) noexcept nogil:
    cdef Voxel at = offset_of(cell)
    return max(at[0], -at[0], at[1], -at[1], at[2], -at[2])


cdef Vector main_axis(Vector z, Vector y, Vector x) noexcept nogil:
    # Squaring a covariance matrix again and again leaves rows along its largest eigenvector.
    cdef double scale
    cdef int _
    for _ in range(6):
        scale = z[0] + y[1] + x[2]
        if scale <= 0:
            return 0., 0., 0.
        scale = 1 / (scale * scale)
        z, y, x = (
            (dot(z, z) * scale, dot(z, y) * scale, dot(z, x) * scale),
            (dot(y, z) * scale, dot(y, y) * scale, dot(y, x) * scale),
            (dot(x, z) * scale, dot(x, y) * scale, dot(x, x) * scale),
        )
    return unit(z if z[0] >= max(y[1], x[2]) else y if y[1] >= x[2] else x)


cdef class Surroundings:
    """A labelled volume that reads as background beyond its sides."""

    cdef const uint32_t[:, :, ::1] labels
    cdef const uint8_t[:, :, ::1] membrane
    cdef Vector spacing

    def __init__(self, labels, membrane, spacing):
        self.labels, self.membrane, self.spacing = labels, membrane, spacing

    cdef inline uint32_t node(self, Voxel at) noexcept nogil:
        if min(at[0], at[1], at[2]) < 0 or at[0] >= self.labels.shape[0]:
            return 0
        if at[1] >= self.labels.shape[1] or at[2] >= self.labels.shape[2]:
            return 0
        return self.labels[at[0], at[1], at[2]]

    cdef inline int height(self, Voxel at) noexcept nogil:
        return self.membrane[at[0], at[1], at[2]]

    cdef inline Vector scaled(self, Voxel at) noexcept nogil:
        return at[0] * self.spacing[0], at[1] * self.spacing[1], at[2] * self.spacing[2]

    def find_passes(
        self,
        const int32_t[:, ::1] edges,
        const int32_t[:, ::1] boxes,
        int32_t[::1] heights,
        int32_t[:, :, ::1] ends,
    ):
        """For each boundary, the face that a rising flood crosses first: its two voxels, and its
        height if that is below the one already in ``heights``."""
        cdef Py_ssize_t edge
        cdef int z, y, x, axis, steps, side, height
        cdef uint32_t here, there
        cdef Voxel at, to
        with nogil:
            for edge in range(edges.shape[0]):
                for z in range(boxes[edge, 0], boxes[edge, 3]):
                    for y in range(boxes[edge, 1], boxes[edge, 4]):
                        for x in range(boxes[edge, 2], boxes[edge, 5]):
                            at = z, y, x
                            here = self.node(at)
                            side = here == <uint32_t>edges[edge, 1]
                            if here != <uint32_t>edges[edge, side]:
                                continue
                            if self.height(at) >= heights[edge]:
                                continue
                            for axis in range(3):
                                for steps in range(1, LONGEST_FACE + 1):
                                    to = moved(at, axis, steps)
                                    there = self.node(to)
                                    if there:
                                        break
                                if there != <uint32_t>edges[edge, 1 - side]:
                                    continue
                                height = self.highest(at, axis, steps)
                                if height < heights[edge]:
                                    heights[edge] = height
                                    store(&ends[edge, side, 0], at)
                                    store(&ends[edge, 1 - side, 0], to)

    cdef int highest(self, Voxel at, int axis, int steps) noexcept nogil:
        cdef int step, height = 0
        for step in range(steps + 1):
            height = max(height, self.height(moved(at, axis, step)))
        return height

    def find_gaps(
        self,
        const int32_t[:, ::1] edges,
        const double[::1] levels,
        Voxel reach,
        int32_t[:, :, ::1] ends,
    ):
        """Move each pair of ``ends`` to the closest two voxels of the cores within ``reach``.

        A node's core is where it is no higher than its level. An end with no core near it stays.
        """
        cdef vector[Voxel] first, second
        cdef Py_ssize_t edge
        cdef Voxel a, b
        cdef Vector start, line, away
        cdef double cost, best
        with nogil:
            for edge in range(edges.shape[0]):
                a, b = load(&ends[edge, 0, 0]), load(&ends[edge, 1, 0])
                start = added(self.scaled(a), self.scaled(b), 1)
                self.core_surface(edges[edge, 0], levels[edges[edge, 0]], a, reach, first)
                self.core_surface(edges[edge, 1], levels[edges[edge, 1]], b, reach, second)
                best = INFINITY
                for a in first:
                    for b in second:
                        line = added(self.scaled(a), self.scaled(b), -1)
                        if dot(line, line) > best:
                            continue
                        # Of equally short lines, take the one nearest to where the ends began.
                        away = added(added(self.scaled(a), self.scaled(b), 1), start, -1)
                        cost = dot(line, line) + 1e-6 * dot(away, away)
                        if cost < best:
                            best = cost
                            store(&ends[edge, 0, 0], a)
                            store(&ends[edge, 1, 0], b)

    cdef inline bint in_core(self, Voxel at, uint32_t node, double level) noexcept nogil:
        return self.node(at) == node and self.height(at) <= level

    cdef int core_surface(
        self, uint32_t node, double level, Voxel centre, Voxel reach, vector[Voxel]& found
    ) except -1 nogil:
        cdef int z, y, x, side
        cdef Voxel at, beside
        found.clear()
        for z in range(centre[0] - reach[0], centre[0] + reach[0] + 1):
            for y in range(centre[1] - reach[1], centre[1] + reach[1] + 1):
                for x in range(centre[2] - reach[2], centre[2] + reach[2] + 1):
                    at = z, y, x
                    if self.in_core(at, node, level):
                        for side in range(6):
                            beside = moved(at, side // 2, side % 2 * 2 - 1)
                            if not self.in_core(beside, node, level):
                                found.push_back(at)
                                break
        if found.empty():
            found.push_back(centre)
        return 0

    def orient(self, const int32_t[:, ::1] points, Voxel step, double radius, double[:, ::1] out):
        """Describe the superpixel at each point, on a lattice with the given step.

        A row of ``out`` is its centre of mass near the point, the smoothed vector there, and the
        share of the lattice that it fills.
        """
        cdef Lattice lattice = Lattice(self.scaled(step), radius)
        cdef Py_ssize_t i
        cdef Voxel at, anchor
        cdef Vector centre, direction
        with nogil:
            for i in range(points.shape[0]):
                at = load(&points[i, 0])
                self.sample(lattice, at, step)
                out[i, 6] = lattice.centre_of_mass(&centre) / <double>CELLS
                out[i, 0], out[i, 1], out[i, 2] = added(self.scaled(at), centre, 1)
                anchor = stepped(at, offset_of(lattice.nearest_member(centre)), step)
                self.sample(lattice, anchor, step)
                direction = lattice.smoothed_vector()
                out[i, 3], out[i, 4], out[i, 5] = direction

    cdef void sample(self, Lattice lattice, Voxel centre, Voxel step) noexcept nogil:
        cdef uint32_t node = self.node(centre)
        cdef int cell
        for cell in range(CELLS):
            lattice.member[cell] = self.node(stepped(centre, offset_of(cell), step)) == node


cdef class Lattice:
    """A small cube of samples of one superpixel, which always holds its centre."""

    cdef uint8_t[CELLS] member
    cdef vector[Vector] position, field, smoothed
    cdef vector[int] ball, neighbours  # cells around the centre
    cdef vector[int] inner  # the cells that smoothing can carry to the centre

    def __init__(self, Vector step, double radius):
        cdef int cell
        cdef Voxel at
        cdef Vector position
        self.field.resize(CELLS)
        self.smoothed.resize(CELLS)
        for cell in range(CELLS):
            at = offset_of(cell)
            position = at[0] * step[0], at[1] * step[1], at[2] * step[2]
            self.position.push_back(position)
            if rings_out(cell) <= BALL and dot(position, position) <= radius * radius:
                self.ball.push_back(cell)
            if rings_out(cell) <= 1:
                self.neighbours.push_back(cell)
            if rings_out(cell) <= SWEEPS:
                self.inner.push_back(cell)

    cdef int centre_of_mass(self, Vector* centre) noexcept nogil:
        cdef Vector zero = (0, 0, 0), total = zero
        cdef int cell, count = 0
        for cell in range(CELLS):
            if self.member[cell]:
                total = added(total, self.position[cell], 1)
                count += 1
        centre[0] = added(zero, total, 1.0 / count)
        return count

    cdef int nearest_member(self, Vector point) noexcept nogil:
        cdef int cell, nearest = CENTRE
        cdef double best = INFINITY
        cdef Vector away
        for cell in range(CELLS):
            if self.member[cell]:
                away = added(self.position[cell], point, -1)
                if dot(away, away) < best:
                    best, nearest = dot(away, away), cell
        return nearest

    cdef Vector window_axis(self, int cell) noexcept nogil:
        cdef Vector total = (0, 0, 0), z = total, y = total, x = total, at
        cdef int other, count = 0
        for other in self.ball:
            if self.member[cell + other - CENTRE]:
                at = self.position[other]
                total = added(total, at, 1)
                z, y, x = added(z, at, at[0]), added(y, at, at[1]), added(x, at, at[2])
                count += 1
        return main_axis(
            added(z, total, -total[0] / count),
            added(y, total, -total[1] / count),
            added(x, total, -total[2] / count),
        )

    cdef Vector smoothed_vector(self) noexcept nogil:
        cdef Vector zero = (0, 0, 0), total, neighbour
        cdef int cell, other, sweep, sign
        for cell in self.inner:
            self.field[cell] = self.window_axis(cell) if self.member[cell] else zero
        for sweep in range(1, SWEEPS + 1):
            for cell in self.inner:
                total = zero
                if self.member[cell] and rings_out(cell) <= SWEEPS - sweep:
                    for other in self.neighbours:
                        # An axis has no sign, so each is first turned to agree with the cell's.
                        neighbour = self.field[cell + other - CENTRE]
                        sign = -1 if dot(neighbour, self.field[cell]) < 0 else 1
                        total = added(total, neighbour, sign)
                self.smoothed[cell] = unit(total)
            self.field.swap(self.smoothed)
        return self.field[CENTRE]


cdef inline Voxel stepped(Voxel at, Voxel steps, Voxel step) noexcept nogil:
    return at[0] + steps[0] * step[0], at[1] + steps[1] * step[1], at[2] + steps[2] * step[2]


cdef inline Voxel load(const int32_t* row) noexcept nogil:
    return row[0], row[1], row[2]


cdef inline void store(int32_t* row, Voxel at) noexcept nogil:
    row[0], row[1], row[2] = at
