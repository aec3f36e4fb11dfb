"""Inner loops of the filter bank, written so that the compiler vectorises them."""

from libc.math cimport sqrt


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


cdef inline float largest_root(float r) noexcept nogil:
    """cos(acos(r) / 3) to within 1e-4, as a polynomial in cos(acos(r) / 2)."""
    cdef float s = <float>sqrt(max(<float>0.5 + <float>0.5 * r, <float>0))
    return (<float>0.500019 + s * (<float>0.576738 + s * (<float>-0.106359 + s * (
        <float>0.038338 + s * <float>-0.008750))))


def eigenvalues(const float[:, ::1] tensor, float[:, ::1] out):
    """Eigenvalues, largest first, of symmetric 3 x 3 matrices given as zz, yy, xx, zy, zx, yx."""
    cdef Py_ssize_t i
    cdef float mean, a, b, c, d, e, f, spread, r, high, low
    if tensor.shape[0] != 6 or out.shape[0] != 3 or out.shape[1] != tensor.shape[1]:
        raise ValueError("Six components give three eigenvalues.")
    with nogil:
        for i in range(tensor.shape[1]):
            mean = (tensor[0, i] + tensor[1, i] + tensor[2, i]) / 3
            a, b, c = tensor[0, i] - mean, tensor[1, i] - mean, tensor[2, i] - mean
            d, e, f = tensor[3, i], tensor[4, i], tensor[5, i]
            spread = <float>sqrt((a * a + b * b + c * c + 2 * (d * d + e * e + f * f)) / 6)
            r = a * (b * c - f * f) - d * (d * c - f * e) + e * (d * f - b * e)
            r = r / (2 * spread * spread * spread + <float>1e-30)
            high, low = 2 * spread * largest_root(r), -2 * spread * largest_root(-r)
            out[0, i], out[1, i], out[2, i] = mean + high, mean - high - low, mean + low
