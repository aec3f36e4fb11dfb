"""Inner loops of the filter bank, written so that the compiler vectorises them."""

from libc.math cimport sqrtf

cdef enum:
    RUN = 256


def convolve(const float[:, ::1] source, const float[::1] half, Py_ssize_t step,
             float[:, ::1] out):
    """Convolve each row with a symmetric kernel whose taps lie ``step`` apart.

    ``half`` holds the weights from the centre outwards. Only outputs whose taps all lie inside
    the row are made.
    """
    cdef Py_ssize_t radius = half.shape[0] - 1, length = out.shape[1]
    cdef Py_ssize_t row, start, count, tap, i
    cdef const float* centre
    cdef const float* low
    cdef const float* high
    cdef float weight
    cdef float total[512]
    if (radius < 0 or step < 1 or source.shape[0] != out.shape[0]
            or source.shape[1] != length + 2 * radius * step):
        raise ValueError("The output does not fit the source and the kernel.")
    with nogil:
        for row in range(out.shape[0]):
            for start in range(0, length, 512):
                count = min(512, length - start)
                centre = &source[row, start + radius * step]
                weight = half[0]
                for i in range(count):
                    total[i] = weight * centre[i]
                for tap in range(1, radius + 1):
                    low, high, weight = centre - tap * step, centre + tap * step, half[tap]
                    for i in range(count):
                        total[i] += weight * (low[i] + high[i])
                for i in range(count):
                    out[row, start + i] = total[i]


def second_difference(const float[:, :, ::1] block, int first, int second, float factor,
                      float[:, :, ::1] out):
    """``factor`` times the second difference along two axes (or one, twice) in the middle."""
    cdef Py_ssize_t[3] step = [block.shape[1] * block.shape[2], block.shape[2], 1]
    cdef Py_ssize_t[3] margin = [(block.shape[axis] - out.shape[axis]) // 2 for axis in range(3)]
    cdef Py_ssize_t a, b, z, y, x, width = out.shape[2]
    cdef const float* at
    cdef float* row
    if not (0 <= first <= second < 3 and margin[first] > 0 and margin[second] > 0
            and all([block.shape[axis] >= out.shape[axis] for axis in range(3)])):
        raise ValueError("The block has no margin around the output.")
    a, b = step[first], step[second]
    with nogil:
        for z in range(out.shape[0]):
            for y in range(out.shape[1]):
                at, row = &block[z + margin[0], y + margin[1], margin[2]], &out[z, y, 0]
                if first == second:
                    for x in range(width):
                        row[x] = (at[x + a] + at[x - a] - (at[x] + at[x])) * factor
                else:
                    for x in range(width):
                        row[x] = (at[x + a + b] + at[x - a - b] - at[x + a - b]
                                  - at[x - a + b]) * factor


cdef inline float largest_root(float s) noexcept nogil:
    """cos(angle / 3) to within 1e-4, as a polynomial in s = cos(angle / 2)."""
    return (<float>0.500019 + s * (<float>0.576738 + s * (<float>-0.106359 + s * (
        <float>0.038338 + s * <float>-0.008750))))


cdef inline void take_roots(float* values, Py_ssize_t count) noexcept nogil:
    # On its own, because the call to sqrtf keeps any loop around it from being vectorised.
    cdef Py_ssize_t i
    for i in range(count):
        values[i] = sqrtf(values[i] if values[i] > 0 else 0)


def eigenvalues(parts, float[:, ::1] out):
    """Eigenvalues, largest first, of symmetric 3 x 3 matrices given as zz, yy, xx, zy, zx, yx."""
    cdef const float[::1] zz, yy, xx, zy, zx, yx
    cdef Py_ssize_t start, count, i, at
    cdef float a, b, c, d, e, f, r
    cdef float[RUN] mean, spread, determinant, high, low
    if out.shape[0] != 3 or [len(part) for part in parts] != [out.shape[1]] * 6:
        raise ValueError("Six components give three eigenvalues.")
    zz, yy, xx, zy, zx, yx = parts
    with nogil:
        for start in range(0, out.shape[1], 256):
            count = min(RUN, out.shape[1] - start)
            for i in range(count):
                at = start + i
                mean[i] = (zz[at] + yy[at] + xx[at]) / 3
                a, b, c = zz[at] - mean[i], yy[at] - mean[i], xx[at] - mean[i]
                d, e, f = zy[at], zx[at], yx[at]
                spread[i] = (a * a + b * b + c * c + 2 * (d * d + e * e + f * f)) / 6
                determinant[i] = a * (b * c - f * f) - d * (d * c - f * e) + e * (d * f - b * e)
            take_roots(spread, count)
            for i in range(count):
                r = determinant[i] / (2 * spread[i] * spread[i] * spread[i] + <float>1e-30)
                high[i], low[i] = (1 + r) / 2, (1 - r) / 2
            take_roots(high, count)
            take_roots(low, count)
            for i in range(count):
                a, c = 2 * spread[i] * largest_root(high[i]), -2 * spread[i] * largest_root(low[i])
                out[0, start + i], out[2, start + i] = mean[i] + a, mean[i] + c
                out[1, start + i] = mean[i] - a - c
