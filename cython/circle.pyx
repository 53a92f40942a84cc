"""Rings in 2D: the neighbours in order of angle."""
cimport cython
from libc.stdint cimport int64_t, uint8_t, uint16_t

import numpy as np

from widestencil._rings import COLLINEAR, MARGIN

ctypedef void (*polar_t)(double*, size_t, size_t) noexcept nogil

cdef extern from "vector.h":
    enum:
        WIDEST
    polar_t best_polar "CHOOSE(polar)"

cdef polar_t polar = best_polar


@cython.final
cdef class Circle:
    cdef double[:, ::1] table
    cdef double[::1] x, y, nearness, angle     # the table's rows, as `polar` leaves them
    cdef double[::1] ordered                    # the angles in order, then the first plus 4
    cdef int[::1] order, bucket, slot
    cdef double collinear, scale

    def __init__(self, Py_ssize_t room):
        self.table = table = np.ones((4, room + WIDEST))
        self.x, self.y, self.nearness, self.angle = table
        self.ordered = np.empty(room + 1)
        self.order, self.bucket, self.slot = np.empty((3, 2 * room + 2), np.intc)
        self.collinear = COLLINEAR

    cdef void sort(self, Py_ssize_t n) noexcept nogil:
        """A counting sort into 2n buckets leaves little for the insertion sort to do."""
        cdef Py_ssize_t j, k
        cdef int a, total = 0
        cdef double angle
        self.scale = 0.5 * n
        for j in range(2 * n + 1):
            self.bucket[j] = 0
        for j in range(n):
            self.slot[j] = a = <int>(self.angle[j] * self.scale)
            self.bucket[a] += 1
        for j in range(2 * n + 1):
            total += self.bucket[j]
            self.bucket[j] = total
        for j in range(n):
            k = self.bucket[self.slot[j]] = self.bucket[self.slot[j]] - 1
            self.order[k] = <int>j
            self.ordered[k] = self.angle[j]
        for j in range(1, n):
            angle = self.ordered[j]
            if self.ordered[j - 1] > angle:
                a = self.order[j]
                k = j
                while k > 0 and self.ordered[k - 1] > angle:
                    self.order[k] = self.order[k - 1]
                    self.ordered[k] = self.ordered[k - 1]
                    k -= 1
                self.order[k] = a
                self.ordered[k] = angle

    cdef Py_ssize_t hide_collinear(self, Py_ssize_t n) noexcept nogil:
        """Drop the farther of each collinear pair from the order. Return how many are left."""
        cdef Py_ssize_t j, step, a, b, size = 0
        cdef double x, y, close = 1.001 * self.collinear
        cdef bint some = False
        self.ordered[n] = self.ordered[0] + 4
        for j in range(n):
            # This measure of angle never rises faster than the angle itself.
            if self.ordered[j + 1] - self.ordered[j] > close:
                continue
            a = self.order[j]
            for step in range(j + 1, j + n):
                b = self.order[step if step < n else step - n]
                x = self.x[a] - self.x[b]
                y = self.y[a] - self.y[b]
                if x * x + y * y > self.collinear * self.collinear:
                    break
                self.slot[a if self.nearness[a] < self.nearness[b] else b] = -1
                some = True
        if not some:
            return n
        step = 0
        for j in range(n):
            while step <= 2 * n and self.bucket[step] <= j:
                self.bucket[step] = <int>size
                step += 1
            self.order[size] = a = self.order[j]
            self.ordered[size] = self.ordered[j]
            size += self.slot[a] >= 0
        for j in range(step, 2 * n + 1):
            self.bucket[j] = <int>size
        self.ordered[size] = self.ordered[0] + 4
        return size

    cdef inline Py_ssize_t last_before(self, double angle) noexcept nogil:
        """The last place whose angle is at most this one, which is below 4; or -1."""
        cdef Py_ssize_t k = self.bucket[<int>(angle * self.scale)]
        k += self.ordered[k] <= angle
        while self.ordered[k] <= angle:
            k += 1
        return k - 1


def connect(const double[:, ::1] points, const uint8_t[::1] boundary, const int[::1] nodes,
            const int64_t[::1] start, const int[::1] candidates):
    cdef Py_ssize_t rows = nodes.shape[0]
    counts = np.zeros(rows, np.intc)
    all_offsets = np.empty(candidates.shape[0], np.intc)
    all_opposite = np.empty(candidates.shape[0], np.uint16)
    all_cosines = np.full((rows, 2), -1.0)
    cdef int[::1] count = counts, offsets = all_offsets
    cdef uint16_t[::1] opposite = all_opposite
    cdef double[:, ::1] cosines = all_cosines
    cdef Circle c = Circle(np.diff(start).max() + 1)
    cdef Py_ssize_t row, first, j, k, a, b, n, filled = 0
    cdef int node
    cdef double x, y, cosine, widest, widest_open, margin = MARGIN
    with nogil:
        for row in range(rows):
            node = nodes[row]
            first = start[row]
            n = start[row + 1] - first
            if n < 3:
                continue
            x = points[node, 0]
            y = points[node, 1]
            for j in range(n):
                c.x[j] = points[candidates[first + j], 0] - x
                c.y[j] = points[candidates[first + j], 1] - y
            polar(&c.table[0, 0], c.table.shape[1], n)
            c.sort(n)
            n = c.hide_collinear(n)
            if n < 3:
                continue

            widest = widest_open = 1
            b = c.order[n - 1]
            for j in range(n):
                a, b = b, c.order[j]
                cosine = c.x[a] * c.x[b] + c.y[a] * c.y[b]
                if c.x[a] * c.y[b] - c.y[a] * c.x[b] <= 2 * margin:
                    break
                if cosine < widest_open:
                    widest = min(widest, cosine)
                    if not boundary[candidates[first + a]] & boundary[candidates[first + b]]:
                        widest_open = cosine
                offsets[filled + j] = candidates[first + b] - node
            else:
                for j in range(n):
                    x = c.ordered[j] + 2
                    k = c.last_before(x - 4 * (x >= 4))
                    opposite[filled + j] = <uint16_t>(k if k >= 0 else n - 1)
                count[row] = <int>n
                cosines[row, 0] = widest
                cosines[row, 1] = widest_open
                filled += n
    facets = np.empty((0, 6), np.uint16)
    return counts, all_offsets[:filled], all_opposite[:filled], facets, all_cosines
