"""Conjugate gradients, preconditioned by one V-cycle over the levels that pyamg has built.

pyamg's own cycle holds the GIL, and its norms wake BLAS's threads, which then spin on the cores
that the forest needs.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

cimport cython
from libc.stdint cimport uint8_t


@cython.final
cdef class _Rows:
    """A sparse matrix that multiplies vectors row by row."""

    cdef const int[::1] starts, columns
    cdef const double[::1] values

    def __init__(self, matrix):
        matrix = sparse.csr_array(matrix)
        self.starts, self.columns = matrix.indptr.astype(np.intc), matrix.indices.astype(np.intc)
        self.values = matrix.data.astype(float)

    cdef inline double times(self, Py_ssize_t row, const double* x) noexcept nogil:
        cdef double total = 0
        cdef int i
        for i in range(self.starts[row], self.starts[row + 1]):
            total += self.values[i] * x[self.columns[i]]
        return total


@cython.final
cdef class Cycle:
    """The V-cycle from one of pyamg's ``levels`` down: Gauss-Seidel forward, and then backward.

    One thread may use it at a time.
    """

    cdef _Rows lower, upper, down, up
    cdef Cycle coarser
    cdef object coarsest
    cdef const double[::1] inverse
    cdef double[::1] target, x, residual

    def __init__(self, levels):
        matrix = sparse.csr_array(levels[0].A)
        self.target, self.x, self.residual = np.zeros((3, matrix.shape[0]))
        if len(levels) == 1:
            self.coarsest = splu(matrix.tocsc())
            return
        self.inverse = 1 / matrix.diagonal()
        self.lower, self.upper = _Rows(sparse.tril(matrix, -1)), _Rows(sparse.triu(matrix, 1))
        self.down, self.up = _Rows(levels[0].R), _Rows(levels[0].P)
        self.coarser = Cycle(levels[1:])

    cdef int run(self) except -1 nogil:
        # From `target` to `x`.
        cdef Py_ssize_t count = self.x.shape[0], i
        cdef double* x = &self.x[0]
        if self.coarser is None:
            with gil:
                np.asarray(self.x)[:] = self.coarsest.solve(np.asarray(self.target))
            return 0
        for i in range(count):  # x starts at 0, so half of each row will do, here and next
            x[i] = (self.target[i] - self.lower.times(i, x)) * self.inverse[i]
        for i in range(count):
            self.residual[i] = -self.upper.times(i, x)
        for i in range(self.coarser.x.shape[0]):
            self.coarser.target[i] = self.down.times(i, &self.residual[0])
        self.coarser.run()
        for i in range(count):
            x[i] += self.up.times(i, &self.coarser.x[0])
        for i in reversed(range(count)):
            x[i] = self.target[i] - self.lower.times(i, x) - self.upper.times(i, x)
            x[i] *= self.inverse[i]
        return 0


cdef inline double dot(const double[::1] a, const double[::1] b) noexcept nogil:
    cdef double total = 0
    cdef Py_ssize_t i
    for i in range(a.shape[0]):
        total += a[i] * b[i]
    return total


def solve(
    matrix,
    const double[::1] extra,
    const uint8_t[::1] free,
    const double[::1] target,
    Cycle cycle not None,
    double tolerance,
    int most,
):
    """Solve (``matrix`` + diag(``extra``)) x = ``target`` in the ``free`` rows; x is 0 elsewhere.

    It stops after ``most`` steps, or once the residual has fallen by the factor ``tolerance``.
    """
    cdef Py_ssize_t count = cycle.x.shape[0], i
    if {*matrix.shape, extra.shape[0], free.shape[0], target.shape[0]} != {count}:
        raise ValueError("the system and its cycle differ in size")
    cdef _Rows rows = _Rows(matrix)
    solution = np.zeros(count)
    cdef double[::1] x = solution, direction = np.zeros(count), image = np.zeros(count)
    cdef double[::1] residual = cycle.target, smoothed = cycle.x
    cdef double enough, now, before = 1, step
    with nogil:
        for i in range(count):
            residual[i] = target[i] * free[i]
        enough = tolerance * tolerance * dot(residual, residual)
        while most > 0 and dot(residual, residual) > enough:
            cycle.run()
            now = dot(residual, smoothed)
            for i in range(count):
                direction[i] = smoothed[i] * free[i] + now / before * direction[i]
            for i in range(count):
                image[i] = (rows.times(i, &direction[0]) + extra[i] * direction[i]) * free[i]
            step = now / dot(direction, image)
            for i in range(count):
                x[i] += step * direction[i]
                residual[i] -= step * image[i]
            before, most = now, most - 1
    return solution
