"""Adding rows of statistics to other rows."""

from libc.stdint cimport int64_t, uint32_t

from napari_activeedge.graph._layout cimport CHANNEL, COUNT


def add_surfaces(int64_t[:, ::1] totals, const int[:, ::1] edges, const int64_t[:, ::1] sums):
    """Add each boundary's faces, and its sum of each channel, to the rows of both its nodes."""
    cdef Py_ssize_t edge, side, c
    cdef int64_t* total
    with nogil:
        for edge in range(edges.shape[0]):
            for side in range(2):
                total = &totals[edges[edge, side], 0]
                total[0] += sums[edge, COUNT]
                for c in range(totals.shape[1] - 1):
                    total[1 + c] += sums[edge, CHANNEL + 2 * c]


def add_rows(total, const int64_t[::1] rows, part):
    """Add each row of ``part`` to the row of ``total`` that ``rows`` names, unless negative."""
    cdef int64_t[:, ::1] sums = total.sums
    cdef uint32_t[:, ::1] histograms = total.histograms
    cdef int[:, :] boxes = total.boxes, points = total.points
    cdef const int64_t[:, ::1] part_sums = part.sums
    cdef const uint32_t[:, ::1] part_histograms = part.histograms
    cdef const int[:, :] part_boxes = part.boxes, part_points = part.points
    cdef Py_ssize_t i, row, axis
    for whole, some in zip(total, part):
        if whole.shape[1] != some.shape[1] or len(some) != rows.shape[0]:
            raise ValueError("the tables do not match")
    with nogil:
        for i in range(rows.shape[0]):
            row = rows[i]
            if row >= sums.shape[0]:
                raise IndexError("a row lies outside the table")
            if row < 0:
                continue
            add_sums(&sums[row, 0], &part_sums[i, 0], sums.shape[1])
            add_bins(&histograms[row, 0], &part_histograms[i, 0], histograms.shape[1])
            if part_sums[i, COUNT] == 0:
                continue
            for axis in range(3):
                boxes[row, axis] = min(boxes[row, axis], part_boxes[i, axis])
                boxes[row, axis + 3] = max(boxes[row, axis + 3], part_boxes[i, axis + 3])
            axis = 0
            while axis < 2 and part_points[i, axis] == points[row, axis]:
                axis += 1
            if part_points[i, axis] < points[row, axis]:
                for axis in range(3):
                    points[row, axis] = part_points[i, axis]
