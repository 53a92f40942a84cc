"""Positive weights with given moments. A node's programmes share one table."""
cimport cython
from libc.math cimport sqrt
from libc.stdint cimport int64_t, uint8_t
from libc.string cimport memcpy

import numpy as np

from widestencil._moments import EXACT, RIDGE, TIE_BREAK, monomials
from widestencil._rings import SKEW

include "tableau.pxi"

cdef enum:
    MOST = 19  # monomials of degree one to three in 3D


@cython.final
cdef class Table:
    cdef const double[:, ::1] points, drift, first, skew
    cdef const double[:, :, :, ::1] targets, third
    cdef const double[:, :, ::1] second
    cdef const double[::1] price
    cdef const int[::1] nodes, found
    cdef const int[:, ::1] powers
    cdef const int64_t[::1] start, extra
    # The table; a copy from before any pivot; and what each of its columns was multiplied by.
    cdef double[::1] table, original, scale
    cdef double whiten[3][3]
    cdef int basis[MOST]
    cdef int dim, rows, exact_rows, matrices, near, real, columns, width
    cdef bint round
    cdef double cubic, ridge, exact, tie_break

    def __init__(self, given):
        self.points, self.nodes = given.points, given.nodes
        self.start, self.found = given.start, given.found
        self.targets, self.drift, self.cubic = given.targets, given.drift, given.cubic
        self.round, self.extra, self.price = given.round, given.extra, given.price
        self.first, self.second, self.third = given.first, given.second, given.third
        self.skew, self.ridge, self.exact, self.tie_break = SKEW, RIDGE, EXACT, TIE_BREAK
        self.dim, self.matrices = self.points.shape[1], self.targets.shape[1]
        self.powers = monomials(self.dim, self.cubic > 0)
        self.rows, self.exact_rows = self.powers.shape[0], self.dim * (self.dim + 3) // 2
        room = (np.diff(given.start) + np.diff(given.extra)).max(initial=0)
        room += 2 * MOST + self.matrices + 3
        self.table, self.original = np.zeros((2, (self.rows + 1) * room))
        self.scale = np.empty(room)

    cdef inline void vector(self, Py_ssize_t i, int j, double* v) noexcept nogil:
        cdef int a, other = self.found[self.start[i] + j]
        for a in range(self.dim):
            v[a] = self.points[other, a] - self.points[self.nodes[i], a]

    cdef bint measure(self, Py_ssize_t i) noexcept nogil:
        """Invert the Cholesky factor of the neighbours' covariance."""
        cdef double c[3][3]
        cdef double v[3]
        cdef int j, a, b, k
        for a in range(3):
            for b in range(3):
                c[a][b] = self.whiten[a][b] = 0
        for j in range(self.near):
            self.vector(i, j, v)
            for a in range(self.dim):
                for b in range(a + 1):
                    c[a][b] += v[a] * v[b]
        if self.round:
            v[0] = (c[0][0] + c[1][1] + c[2][2]) / self.dim
            for a in range(self.dim):
                for b in range(a + 1):
                    c[a][b] = v[0] * (a == b)
        for a in range(self.dim):
            for b in range(a + 1):
                c[a][b] *= (1 + self.ridge * (a == b)) / max(self.near, 1)
                for k in range(b):
                    c[a][b] -= c[a][k] * c[b][k]
                if b < a:
                    c[a][b] /= c[b][b]
            if not c[a][a] > 0:
                return False
            c[a][a] = sqrt(c[a][a])
            for b in range(a + 1):
                self.whiten[a][b] = a == b
                for k in range(a):
                    self.whiten[a][b] -= c[a][k] * self.whiten[k][b]
                self.whiten[a][b] /= c[a][a]
        return True

    cdef inline void put_neighbour(self, Py_ssize_t i, int j) noexcept nogil:
        cdef double v[3]
        cdef double y[4]
        cdef double square = 0, along, scale
        cdef int a, b, r
        self.vector(i, j, v)
        for a in range(self.dim):
            y[a] = 0
            for b in range(a + 1):
                y[a] += self.whiten[a][b] * v[b]
        y[self.dim] = 1
        for a in range(self.dim):
            along = 0
            for b in range(self.dim):
                along += self.skew[a, b] * y[b]
            square += along * along
        self.scale[j] = scale = 1 / max(square, sqrt(square), 1e-100)
        for r in range(self.rows):
            self.table[r * self.width + j] = (
                scale * y[self.powers[r, 0]] * y[self.powers[r, 1]] * y[self.powers[r, 2]])
        self.table[self.rows * self.width + j] = scale * square * square

    cdef void put_operator(self, int j, const double* first, const double* second,
                           double price) noexcept nogil:
        """The column of first.grad + second : Hessian, scaled to length 1."""
        cdef int r, a, b, p, q
        cdef double entry, square = 0
        for r in range(self.rows):
            p, q, entry = self.powers[r, 0], self.powers[r, 1], 0
            for a in range(p + 1 if r < self.exact_rows else 0):
                if r < self.dim:
                    entry += self.whiten[p][a] * first[a]
                else:
                    for b in range(q + 1):
                        entry += (2 * self.whiten[p][a] * second[a * self.dim + b]
                                  * self.whiten[q][b])
            self.table[r * self.width + j] = entry
            square = max(square, fabs(entry))
        # In two steps, since the squares could overflow.
        self.scale[j], square = 1 / max(square, 1e-300), 0
        for r in range(self.exact_rows):
            entry = self.table[r * self.width + j] * self.scale[j]
            square += entry * entry
        self.scale[j] /= sqrt(max(square, 1.0))
        for r in range(self.exact_rows):
            self.table[r * self.width + j] *= self.scale[j]
        self.table[self.rows * self.width + j] = price

    cdef void put_third(self, int j, const double* third) noexcept nogil:
        cdef int r, a, b, c, p, q, s
        cdef double entry
        for r in range(self.exact_rows, self.rows):
            p, q, s, entry = self.powers[r, 0], self.powers[r, 1], self.powers[r, 2], 0
            for a in range(p + 1):
                for b in range(q + 1):
                    for c in range(s + 1):
                        entry += (self.whiten[p][a] * self.whiten[q][b] * self.whiten[s][c]
                                  * third[(a * self.dim + b) * self.dim + c])
            self.table[r * self.width + j] = 6 * entry * self.scale[j]

    cdef bint load(self, Py_ssize_t i) noexcept nogil:
        cdef int j, r, third = self.rows - self.exact_rows
        cdef int64_t c
        self.near = <int>(self.start[i + 1] - self.start[i])
        self.real = self.near + <int>(self.extra[i + 1] - self.extra[i])
        self.columns = self.real + 2 * third
        self.width = (self.columns + self.matrices + 3) & ~3  # whole vectors
        if not self.measure(i):
            return False
        for j in range(self.near):
            self.put_neighbour(i, j)
        for j in range(self.near, self.real):
            c = self.extra[i] + j - self.near
            self.put_operator(j, &self.first[c, 0], &self.second[c, 0, 0], self.price[c])
            self.put_third(j, &self.third[c, 0, 0, 0])
        for j in range(2 * third):
            for r in range(self.rows):
                self.table[r * self.width + self.real + j] = (
                    (r == self.exact_rows + j // 2) * (1 - 2 * (j % 2)))
            self.table[self.rows * self.width + self.real + j] = (
                self.cubic * (1 + self.tie_break * (j // 2)))
        for j in range(self.matrices):
            self.put_operator(self.columns + j, &self.drift[i * (self.drift.shape[0] > 1), 0],
                              &self.targets[i * (self.targets.shape[0] > 1), j, 0, 0], 0)
        for j in range(self.columns + self.matrices, self.width):
            for r in range(self.rows + 1):
                self.table[r * self.width + j] = 0
        memcpy(&self.original[0], &self.table[0], (self.rows + 1) * self.width * sizeof(double))
        self.restart()
        return True

    cdef inline void restart(self) noexcept nogil:
        cdef int j
        memcpy(&self.table[0], &self.original[0], (self.rows + 1) * self.width * sizeof(double))
        for j in range(self.rows):
            self.basis[j] = -1

    cdef inline double amount(self, int r, int side) noexcept nogil:
        cdef double x = self.table[r * self.width + side]
        return x * ((0 <= self.basis[r]) & (self.basis[r] < self.real) & (x > FEASIBLE / 100))

    cdef bint is_exact(self, int side) noexcept nogil:
        cdef double miss[MOST]
        cdef double x
        cdef const double* column
        cdef int r, k, width = self.width
        for r in range(self.exact_rows):
            miss[r] = self.original[r * width + side]
        for k in range(self.rows):
            x, column = self.amount(k, side), &self.original[max(self.basis[k], 0)]
            for r in range(self.exact_rows):
                miss[r] -= x * column[r * width]
        for r in range(self.exact_rows):
            if not fabs(miss[r]) < self.exact:
                return False
        return True

    cdef bint solve(self, Py_ssize_t i, int k, int* columns, double* weights) noexcept nogil:
        cdef int r, j, attempt, used = 0, side = self.columns + k
        cdef bint feasible
        for attempt in range(2):
            feasible = optimise(&self.table[0], self.rows, self.columns, self.width, side,
                                self.basis)
            if feasible and self.is_exact(side):
                break
            # Rounding builds up over the programmes, most of all in one that has no solution.
            self.restart()
            if attempt or not k:
                return False
        for r in range(self.rows):
            if self.amount(r, side) > 0:
                j = self.basis[r]
                weights[used] = self.amount(r, side) * self.scale[j] / self.scale[side]
                if j < self.near:
                    columns[used] = self.found[self.start[i] + j]
                else:
                    columns[used] = <int>(-1 - (self.extra[i] + j - self.near))
                used += 1
        return True


def positive_weights(given):
    cdef Table table = Table(given)
    shape = (len(given.nodes), table.matrices, table.rows)
    result = np.empty(shape, np.intc), np.zeros(shape), np.zeros(shape[:2], bool)
    result[0][:] = given.nodes[:, None, None]
    cdef int[:, :, ::1] columns = result[0]
    cdef double[:, :, ::1] weights = result[1]
    cdef uint8_t[:, ::1] solved = result[2].view(np.uint8)
    cdef Py_ssize_t i
    cdef int k
    with nogil:
        for i in range(columns.shape[0]):
            if table.load(i):
                for k in range(table.matrices):
                    solved[i, k] = table.solve(i, k, &columns[i, k, 0], &weights[i, k, 0])
    return result
