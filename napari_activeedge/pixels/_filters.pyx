"""Inner loops of the filter bank, written so that the compiler vectorises them."""

from libc.math cimport sqrtf

cdef extern from *:
    """
    #if defined(__x86_64__) && defined(__GLIBC__) && defined(__GNUC__) && !defined(__clang__)
    #define WIDE __attribute__((target_clones("avx512f", "avx2", "default")))
    #else
    #define WIDE
    #endif
    """
    # A function of this type is also compiled for wider instruction sets, and one is picked as the
    # module loads. Without fused multiply-add, all give the same bits.
    ctypedef void wide "WIDE void"

cdef enum:
    RUN = 256
    LANES = 64


cdef inline void convolve_run(const float* centre, const float* half, Py_ssize_t radius,
                              Py_ssize_t step, Py_ssize_t count, float* out) noexcept nogil:
    cdef float total[LANES]
    cdef Py_ssize_t tap, i
    for i in range(count):
        total[i] = half[0] * centre[i]
    for tap in range(1, radius + 1):
        for i in range(count):
            total[i] += half[tap] * (centre[i - tap * step] + centre[i + tap * step])
    for i in range(count):
        out[i] = total[i]


cdef wide convolve_row(const float* centre, const float* half, Py_ssize_t radius, Py_ssize_t step,
                       Py_ssize_t length, float* out) noexcept nogil:
    # Runs of a fixed length stay in registers, so the last one overlaps the one before.
    cdef Py_ssize_t run, start
    if length < LANES:
        convolve_run(centre, half, radius, step, length, out)
        return
    for run in range((length + LANES - 1) // LANES):
        start = min(run * LANES, length - LANES)
        convolve_run(centre + start, half, radius, step, LANES, out + start)


def convolve(const float[:, ::1] source, const float[::1] half, Py_ssize_t step,
             float[:, ::1] out):
    """Convolve each row with a symmetric kernel whose taps lie ``step`` apart.

    ``half`` holds the weights from the centre outwards. Only outputs whose taps all lie inside
    the row are made.
    """
    cdef Py_ssize_t radius = half.shape[0] - 1, length = out.shape[1], row
    if (radius < 0 or step < 1 or source.shape[0] != out.shape[0]
            or source.shape[1] != length + 2 * radius * step):
        raise ValueError("The output does not fit the source and the kernel.")
    with nogil:
        for row in range(out.shape[0]):
            convolve_row(&source[row, radius * step], &half[0], radius, step, length, &out[row, 0])


cdef wide differences(const float* at, Py_ssize_t a, Py_ssize_t b, float factor, Py_ssize_t width,
                      float* out) noexcept nogil:
    cdef Py_ssize_t x
    if a == b:
        for x in range(width):
            out[x] = (at[x + a] + at[x - a] - (at[x] + at[x])) * factor
    else:
        for x in range(width):
            out[x] = (at[x + a + b] + at[x - a - b] - at[x + a - b] - at[x - a + b]) * factor


def second_difference(const float[:, :, ::1] block, int first, int second, float factor,
                      float[:, :, ::1] out):
    """``factor`` times the second difference along two axes (or one, twice) in the middle."""
    cdef Py_ssize_t[3] step = [block.shape[1] * block.shape[2], block.shape[2], 1]
    cdef Py_ssize_t[3] margin = [(block.shape[axis] - out.shape[axis]) // 2 for axis in range(3)]
    cdef Py_ssize_t a, b, z, y, width = out.shape[2]
    if not (0 <= first <= second < 3 and margin[first] > 0 and margin[second] > 0
            and all([block.shape[axis] >= out.shape[axis] for axis in range(3)])):
        raise ValueError("The block has no margin around the output.")
    a, b = step[first], step[second]
    with nogil:
        for z in range(out.shape[0]):
            for y in range(out.shape[1]):
                differences(&block[z + margin[0], y + margin[1], margin[2]], a, b, factor, width,
                            &out[z, y, 0])


cdef inline float largest_root(float s) noexcept nogil:
    """cos(angle / 3) to within 1e-4, as a polynomial in s = cos(angle / 2)."""
    return (<float>0.500019 + s * (<float>0.576738 + s * (<float>-0.106359 + s * (
        <float>0.038338 + s * <float>-0.008750))))


cdef inline float root(float value) noexcept nogil:
    return sqrtf(value if value > 0 else 0)


cdef wide solve(const float** parts, Py_ssize_t start, Py_ssize_t count, float* out,
                Py_ssize_t stride) noexcept nogil:
    cdef float[RUN] mean, spread, high, low
    cdef float a, b, c, d, e, f, r
    cdef Py_ssize_t i, at
    for i in range(count):
        at = start + i
        mean[i] = (parts[0][at] + parts[1][at] + parts[2][at]) / 3
        a, b, c = parts[0][at] - mean[i], parts[1][at] - mean[i], parts[2][at] - mean[i]
        d, e, f = parts[3][at], parts[4][at], parts[5][at]
        spread[i] = root((a * a + b * b + c * c + 2 * (d * d + e * e + f * f)) / 6)
        r = a * (b * c - f * f) - d * (d * c - f * e) + e * (d * f - b * e)
        r /= 2 * spread[i] * spread[i] * spread[i] + <float>1e-30
        high[i], low[i] = root((1 + r) / 2), root((1 - r) / 2)
    for i in range(count):
        a, c = 2 * spread[i] * largest_root(high[i]), -2 * spread[i] * largest_root(low[i])
        out[i], out[2 * stride + i] = mean[i] + a, mean[i] + c
        out[stride + i] = mean[i] - a - c


def eigenvalues(parts, float[:, ::1] out):
    """Eigenvalues, largest first, of symmetric 3 x 3 matrices given as zz, yy, xx, zy, zx, yx."""
    cdef const float[::1] part
    cdef const float* rows[6]
    cdef Py_ssize_t length = out.shape[1], start
    if out.shape[0] != 3 or [len(values) for values in parts] != [length] * 6:
        raise ValueError("Six components give three eigenvalues.")
    for start in range(6):
        part = parts[start]
        rows[start] = &part[0]
    with nogil:
        for start in range(0, length, 256):
            solve(rows, start, min(RUN, length - start), &out[0, start], length)
