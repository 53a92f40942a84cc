"""Positive weights with given moments. A node's programmes share one table."""
cimport cython
from libc.math cimport sqrt
from libc.stdint cimport int64_t, uint8_t
from libc.string cimport memcpy, memset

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
    cdef double[::1] vectors  # to the neighbours, by axis, and then a row of ones
    cdef double whiten[3][3]
    cdef int basis[MOST]
    cdef double amounts[MOST]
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
        # Vectors that straddle two cache lines are slow.
        tables = np.zeros((2, (self.rows + 1) * room + 8))
        self.table, self.original = tables[0, -tables.ctypes.data // 8 % 8:], tables[1]
        self.scale, self.vectors = np.empty(room), np.empty(4 * room)

    cdef bint measure(self, Py_ssize_t i) noexcept nogil:
        """Invert the Cholesky factor of the neighbours' covariance."""
        cdef double c[3][3]
        cdef double total
        cdef double* v = &self.vectors[0]
        cdef const int* found = &self.found[0] + self.start[i]
        cdef const double* x = &self.points[0, 0]
        cdef int j, a, b, k, near = self.near, dim = self.dim
        cdef Py_ssize_t centre = self.nodes[i]
        for a in range(3):
            for b in range(3):
                c[a][b] = self.whiten[a][b] = 0
        for a in range(dim):
            for j in range(near):
                v[a * near + j] = x[<Py_ssize_t>found[j] * dim + a] - x[centre * dim + a]
            for b in range(a + 1):
                total = 0
                for j in range(near):
                    total += v[a * near + j] * v[b * near + j]
                c[a][b] = total
        if self.round:
            total = (c[0][0] + c[1][1] + c[2][2]) / self.dim
            for a in range(self.dim):
                for b in range(a + 1):
                    c[a][b] = total * (a == b)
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

    cdef inline void put_neighbours(self) noexcept nogil:
        cdef double* y = &self.vectors[0]
        cdef double* scale = &self.scale[0]
        cdef double* row = &self.table[self.rows * self.width]
        cdef const double* p
        cdef const double* q
        cdef const double* s
        cdef double factor
        cdef int a, b, r, j, near = self.near, dim = self.dim
        for a in range(dim - 1, -1, -1):
            for j in range(near):
                y[a * near + j] *= self.whiten[a][a]
            for b in range(a):
                factor = self.whiten[a][b]
                for j in range(near):
                    y[a * near + j] += factor * y[b * near + j]
        for j in range(near):
            y[dim * near + j], row[j] = 1, 0
        for a in range(dim):
            for j in range(near):
                scale[j] = 0
            for b in range(dim):
                factor = self.skew[a, b]
                for j in range(near):
                    scale[j] += factor * y[b * near + j]
            for j in range(near):
                row[j] += scale[j] * scale[j]
        for j in range(near):
            scale[j] = 1 / max(row[j], sqrt(row[j]), 1e-100)
            row[j] *= scale[j] * row[j]
        for r in range(self.rows):
            row, p = &self.table[r * self.width], y + near * self.powers[r, 0]
            q, s = y + near * self.powers[r, 1], y + near * self.powers[r, 2]
            for j in range(near):
                row[j] = scale[j] * p[j] * q[j] * s[j]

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
        self.put_neighbours()
        for j in range(self.near, self.real):
            c = self.extra[i] + j - self.near
            self.put_operator(j, &self.first[c, 0], &self.second[c, 0, 0], self.price[c])
            self.put_third(j, &self.third[c, 0, 0, 0])
        for r in range(self.rows + 1):
            memset(&self.table[r * self.width + self.real], 0,
                   (self.width - self.real) * sizeof(double))
        for j in range(2 * third):
            self.table[(self.exact_rows + j // 2) * self.width + self.real + j] = 1 - 2 * (j % 2)
            self.table[self.rows * self.width + self.real + j] = (
                self.cubic * (1 + self.tie_break * (j // 2)))
        for j in range(self.matrices):
            self.put_operator(self.columns + j, &self.drift[i * (self.drift.shape[0] > 1), 0],
                              &self.targets[i * (self.targets.shape[0] > 1), j, 0, 0], 0)
        memcpy(&self.original[0], &self.table[0], (self.rows + 1) * self.width * sizeof(double))
        for j in range(self.rows):
            self.basis[j] = -1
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
        cdef int at[MOST]
        cdef const double* row
        cdef double miss
        cdef bint exact = True
        cdef int r, k, rows = self.rows
        for k in range(rows):
            self.amounts[k], at[k] = self.amount(k, side), max(self.basis[k], 0)
        for r in range(self.exact_rows):
            row = &self.original[r * self.width]
            miss = row[side]
            for k in range(rows):
                miss -= self.amounts[k] * row[at[k]]
            exact &= fabs(miss) < self.exact
        return exact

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
            if self.amounts[r] > 0:
                j = self.basis[r]
                weights[used] = self.amounts[r] * self.scale[j] / self.scale[side]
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
