"""Connected pieces of a label volume, found on its runs along x."""

import numpy as np

from libc.stdint cimport int32_t, int64_t, uint8_t, uint16_t, uint32_t, uint64_t

ctypedef fused label_t:
    uint8_t
    uint16_t
    uint32_t
    uint64_t


cdef struct Run:
    int32_t start
    int32_t stop
    uint32_t parent  # An earlier run of the same piece, or itself; finally, the piece's number.

RUN = np.dtype([("start", np.int32), ("stop", np.int32), ("parent", np.uint32)])


def count_runs(const label_t[:, ::1] rows):
    """The number of runs of one value in each row."""
    counts = np.empty(rows.shape[0], np.int64)
    cdef int64_t[::1] out = counts
    cdef Py_ssize_t row, x
    cdef uint32_t count
    cdef const label_t* values
    with nogil:
        for row in range(rows.shape[0]):
            values = &rows[row, 0]
            count = 1
            for x in range(1, rows.shape[1]):
                count += values[x] != values[x - 1]
            out[row] = count
    return counts


cdef inline uint32_t find(Run* runs, uint32_t run) noexcept nogil:
    while runs[run].parent != run:
        runs[run].parent = runs[runs[run].parent].parent
        run = runs[run].parent
    return run


cdef inline void join_rows(
    Run* runs, const label_t* ids, const int64_t* first, Py_ssize_t row, Py_ssize_t other
) noexcept nogil:
    """Unite the runs of two rows that have one id and share a face."""
    cdef int64_t run, near, start = first[other], end = first[other + 1]
    cdef uint32_t a, b
    for run in range(first[row], first[row + 1]):
        while start < end and runs[start].stop <= runs[run].start:
            start += 1
        near = start
        while near < end and runs[near].start < runs[run].stop:
            if ids[near] == ids[run] and runs[near].parent != runs[run].parent:
                a, b = find(runs, <uint32_t>run), find(runs, <uint32_t>near)
                runs[max(a, b)].parent = min(a, b)
            near += 1


def join_runs(
    const label_t[:, ::1] rows,
    const int64_t[::1] first,
    Run[::1] runs,
    label_t[::1] ids,
    Py_ssize_t height,
    Py_ssize_t z_start,
    Py_ssize_t z_stop,
):
    """Fill in the runs of some slices, and unite them within each slice.

    ``first[row]`` is the index of a row's first run.
    """
    cdef Py_ssize_t row, x, width = rows.shape[1]
    cdef int64_t run
    cdef const label_t* values
    cdef label_t value
    with nogil:
        for row in range(z_start * height, z_stop * height):
            values = &rows[row, 0]
            x = 0
            for run in range(first[row], first[row + 1]):
                value = values[min(x, width - 1)]
                ids[run] = value
                runs[run].start = <int32_t>x
                while x < width and values[x] == value:
                    x += 1
                runs[run].stop = <int32_t>x
                runs[run].parent = <uint32_t>run
            runs[first[row + 1] - 1].stop = <int32_t>width
            if row % height:
                join_rows(&runs[0], &ids[0], &first[0], row, row - 1)


def join_slices(
    const int64_t[::1] first,
    Run[::1] runs,
    const label_t[::1] ids,
    Py_ssize_t height,
    Py_ssize_t z_start,
    Py_ssize_t z_stop,
):
    """Unite the runs of each of these slices with those of the slice before it."""
    cdef Py_ssize_t row
    with nogil:
        for row in range(z_start * height, z_stop * height):
            join_rows(&runs[0], &ids[0], &first[0], row, row - height)


def number_pieces(Run[::1] runs):
    """Replace each parent by a piece's number. Returns each piece's first run and its size."""
    cdef Py_ssize_t run, count = 0
    with nogil:
        for run in range(runs.shape[0]):
            count += runs[run].parent == run
    first_runs, sizes = np.empty(count, np.int64), np.zeros(count, np.int64)
    cdef int64_t[::1] first = first_runs, size = sizes
    count = 0
    with nogil:
        for run in range(runs.shape[0]):
            if runs[run].parent == run:
                first[count] = run
                runs[run].parent = <uint32_t>count
                count += 1
            else:
                runs[run].parent = runs[runs[run].parent].parent
            size[runs[run].parent] += runs[run].stop - runs[run].start
    return first_runs, sizes


def paint(const int64_t[::1] first, Run[::1] runs, const uint32_t[::1] nodes, uint32_t[:, ::1] out):
    """Write the node of each run's piece into the rows ``out``."""
    cdef Py_ssize_t row, x
    cdef int64_t run
    cdef uint32_t node
    cdef uint32_t* values
    with nogil:
        for row in range(out.shape[0]):
            values = &out[row, 0]
            for run in range(first[row], first[row + 1]):
                node = nodes[runs[run].parent]
                for x in range(runs[run].start, runs[run].stop):
                    values[x] = node
