"""Rows of the first and second derivatives in given directions."""
include "cone.pxi"


def directional(rings, const double[:, ::1] w, int[:, ::1] columns, double[:, ::1] weights,
                Py_ssize_t lo, Py_ssize_t hi):
    cdef Ring ring = Ring(rings)
    cdef int k, dim = ring.dim
    cdef bint second = columns.shape[1] > dim
    cdef bint varies = w.shape[0] > 1
    cdef Py_ssize_t row
    cdef Cone plus, minus
    plus.simplex = minus.simplex = 0
    with nogil:
        for row in range(lo, hi):
            if ring.load(row) or varies:
                if second:
                    ring.second(&w[row if varies else 0, 0], &plus, &minus)
                else:
                    ring.locate(&w[row if varies else 0, 0], &plus)
            for k in range(dim):
                columns[row, k] = ring.neighbour(plus.corner[k])
                weights[row, k] = plus.xi[k]
                if second:
                    columns[row, dim + k] = ring.neighbour(minus.corner[k])
                    weights[row, dim + k] = minus.xi[k]


def differences(const int[::1] nodes, const int[:, ::1] columns, const double[:, ::1] weights,
                const double[::1] u, double[::1] values, Py_ssize_t lo, Py_ssize_t hi):
    cdef Py_ssize_t row, k
    cdef double total, centre
    with nogil:
        for row in range(lo, hi):
            centre = u[nodes[row]]
            total = 0
            for k in range(columns.shape[1]):
                total += weights[row, k] * (u[columns[row, k]] - centre)
            values[row] = total
