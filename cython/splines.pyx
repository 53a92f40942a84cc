"""Accurate weights from r^5 splines plus polynomials."""
from libc.math cimport NAN, sqrt

import numpy as np

include "eliminate.pxi"


cdef inline double spline_derivative(const double* v, int dim, int a, int b) noexcept nogil:
    """The derivative of |x - v|^5 at 0 along axes a and b, where -1 is no axis."""
    cdef double r, square = 0
    cdef int axis
    for axis in range(dim):
        square += v[axis] * v[axis]
    r = sqrt(square)
    if a < 0:
        return square * square * r
    if b < 0:
        return -5 * square * r * v[a]
    return 15 * r * v[a] * v[b] + (5 * square * r if a == b else 0)


def spline_weights(const double[:, :, ::1] vectors, const int[::1] count,
                   const int[:, ::1] powers, const int[:, ::1] derivatives):
    cdef int dim = vectors.shape[2], terms = powers.shape[0], wanted = derivatives.shape[0]
    cdef int room = vectors.shape[1] + terms
    cdef int i, j, k, n, size, width, axis, a, b
    cdef Py_ssize_t node
    cdef double value, gap
    cdef double power[3][8]
    result = np.zeros((wanted, vectors.shape[0], vectors.shape[1]))
    cdef double[:, :, ::1] weights = result
    cdef double[::1] m = np.empty(room * (room + wanted + 3))
    cdef double[:, ::1] exact = np.zeros((terms, wanted))
    for k in range(terms):
        for j in range(wanted):
            a = derivatives[j, 0]
            b = derivatives[j, 1]
            exact[k, j] = 2 if a == b >= 0 else a != -2
            for axis in range(dim):
                if powers[k, axis] != (a == axis) + (b == axis):
                    exact[k, j] = 0
    with nogil:
        for node in range(vectors.shape[0]):
            n = count[node]
            size = n + terms
            width = (size + wanted + 3) & ~3
            for i in range(size * width):
                m[i] = 0
            for i in range(n):
                for j in range(i):
                    value = 0
                    for axis in range(dim):
                        gap = vectors[node, i, axis] - vectors[node, j, axis]
                        value += gap * gap
                    m[i * width + j] = m[j * width + i] = value * value * sqrt(value)
                for axis in range(dim):
                    power[axis][0] = 1
                    for k in range(1, 8):
                        power[axis][k] = power[axis][k - 1] * vectors[node, i, axis]
                for k in range(terms):
                    value = 1
                    for axis in range(dim):
                        value *= power[axis][powers[k, axis]]
                    m[i * width + n + k] = m[(n + k) * width + i] = value
                for j in range(wanted):
                    a = derivatives[j, 0]
                    m[i * width + size + j] = (i == 0) if a == -2 else spline_derivative(
                        &vectors[node, i, 0], dim, a, derivatives[j, 1])
            for k in range(terms):
                for j in range(wanted):
                    m[(n + k) * width + size + j] = exact[k, j]
            if n < terms or eliminate(&m[0], size, width) == 0:
                for j in range(wanted):
                    weights[j, node, 0] = NAN
                continue
            for j in range(wanted):
                for i in range(n):
                    weights[j, node, i] = m[i * width + size + j]
    return result
