"""Adding rows of statistics to other rows."""

from libc.stdint cimport int64_t, uint32_t

from napari_activeedge.graph._layout cimport COUNT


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
