"""Rings in 2D: the neighbours in order of angle."""
cimport cython
from libc.math cimport fabs, sqrt
from libc.stdint cimport int16_t, int64_t, uint8_t, uint16_t

import numpy as np

from widestencil._rings import COLLINEAR, MARGIN

ctypedef void (*turns_t)(const double*, const int*, size_t, const double*, double*) noexcept nogil
ctypedef int (*rank_t)(const double*, size_t, int16_t*, uint16_t*, uint16_t*) noexcept nogil
ctypedef size_t (*steps_t)(const double*, size_t, double, const int*, int*, double*) noexcept nogil

cdef extern from "vector.h":
    enum:
        BATCH
    turns_t best_turns "CHOOSE(turns)"
    rank_t best_rank "CHOOSE(rank)"
    steps_t best_steps "CHOOSE(steps)"

cdef turns_t turns = best_turns
cdef rank_t rank = best_rank
cdef steps_t steps = best_steps

# By the rough angles of `turns`, the widest gap is at least this share of any other.
cdef double NEARLY = 0.9


@cython.final
cdef class Circle:
    """Builds one ring after another, at the end of `offsets` and `opposite`."""
    cdef const double[:, ::1] points
    cdef const uint8_t[::1] boundary
    cdef const int[::1] candidates
    cdef int[::1] offsets
    cdef uint16_t[::1] opposite
    cdef double[::1] angle      # of each candidate, in quarter turns
    cdef double[::1] ordered    # the angles in order, then the first plus 4
    cdef int16_t[::1] arc
    cdef uint16_t[::1] earlier, across, taken
    cdef int[::1] places, wide
    cdef uint8_t[::1] visible
    cdef Py_ssize_t node, size, filled, widths
    cdef double collinear, margin

    def __init__(self, points, boundary, candidates, Py_ssize_t room):
        self.points, self.boundary, self.candidates = points, boundary, candidates
        self.offsets = np.empty(len(candidates), np.intc)
        self.opposite = np.empty(len(candidates), np.uint16)
        self.angle, self.ordered = np.empty((2, room + BATCH))
        self.arc = np.zeros(room + BATCH, np.int16)
        self.earlier, self.across, self.taken = np.empty((3, room + BATCH), np.uint16)
        self.wide = np.empty(room + BATCH, np.intc)
        self.visible = np.empty(room, np.uint8)
        self.places = np.arange(room, dtype=np.intc)
        self.collinear, self.margin = COLLINEAR, MARGIN

    cdef void sort(self, Py_ssize_t first) noexcept nogil:
        """Order the candidates, and find the simplex opposite each. Mostly their ranks tell."""
        cdef Py_ssize_t j, k, n = self.size, filled = self.filled, node = self.node
        turns(&self.points[0, 0], &self.candidates[first], n, &self.points[node, 0], &self.angle[0])
        cdef bint tied = rank(&self.angle[0], n, &self.arc[0], &self.earlier[0], &self.across[0])
        if tied:
            for j in range(n):
                self.taken[j] = 0
            for j in range(n):
                k = self.earlier[j]
                self.earlier[j] += self.taken[k]
                self.taken[k] += 1
        for j in range(n):
            k = self.earlier[j]
            self.ordered[k] = self.angle[j]
            self.offsets[filled + k] = <int>(self.candidates[first + j] - node)
            self.opposite[filled + k] = self.across[j]
        if tied:
            self.settle_ties()
        if self.find_wide() <= self.collinear:
            self.hide_collinear()
            self.find_wide()

    cdef void settle_ties(self) noexcept nogil:
        cdef int* offset = &self.offsets[self.filled]
        cdef Py_ssize_t j, k
        cdef double back
        for j in range(1, self.size):
            k = j
            while k > 0 and self.ordered[k - 1] > self.ordered[k]:
                offset[k - 1], offset[k] = offset[k], offset[k - 1]
                self.ordered[k - 1], self.ordered[k] = self.ordered[k], self.ordered[k - 1]
                k -= 1
        for j in range(self.size):
            back = self.ordered[j] + 2 if self.ordered[j] < 2 else self.ordered[j] - 2
            k = self.opposite[self.filled + j]
            while k < self.size and self.ordered[k] <= back:
                k += 1
            self.opposite[self.filled + j] = <uint16_t>k

    cdef inline double find_wide(self) noexcept nogil:
        """List the gaps that may be the widest. Return the narrowest."""
        cdef double least
        self.ordered[self.size] = self.ordered[0] + 4
        self.widths = steps(&self.ordered[0], self.size, NEARLY, &self.places[0], &self.wide[0],
                            &least)
        return least

    cdef inline Py_ssize_t neighbour(self, Py_ssize_t place) noexcept nogil:
        place -= self.size if place >= self.size else 0
        return self.node + self.offsets[self.filled + place]

    cdef inline bint compare(self, Py_ssize_t a, Py_ssize_t b, double* cosine,
                             double* sine) noexcept nogil:
        """The angle from node a to node b. Return whether a is the farther."""
        cdef double x = self.points[self.node, 0], y = self.points[self.node, 1]
        cdef double ax = self.points[a, 0] - x, ay = self.points[a, 1] - y
        cdef double bx = self.points[b, 0] - x, by = self.points[b, 1] - y
        cdef double scale = 1 / sqrt((ax * ax + ay * ay) * (bx * bx + by * by))
        cosine[0] = scale * (ax * bx + ay * by)
        sine[0] = scale * (ax * by - ay * bx)
        return ax * ax + ay * ay > bx * bx + by * by

    cdef void hide_collinear(self) noexcept nogil:
        """Drop the farther of each collinear pair."""
        cdef Py_ssize_t j, k, n = self.size, size = 0, filled = self.filled
        cdef double cosine, sine
        cdef bint farther
        for j in range(n):
            self.visible[j] = 1
        for j in range(n):
            if self.ordered[j + 1] - self.ordered[j] > self.collinear:
                continue
            for k in range(j + 1, j + n):
                farther = self.compare(self.neighbour(j), self.neighbour(k), &cosine, &sine)
                if cosine < 0 or fabs(sine) > self.collinear:
                    break
                self.visible[j if farther else k % n] = 0
        for j in range(n):
            self.taken[j] = <uint16_t>size
            self.ordered[size] = self.ordered[j]
            self.offsets[filled + size] = self.offsets[filled + j]
            self.opposite[filled + size] = self.opposite[filled + j]
            size += self.visible[j]
        self.taken[n] = <uint16_t>size
        for j in range(size):
            self.opposite[filled + j] = self.taken[self.opposite[filled + j]]
        self.size = max(size, 1)

    cdef bint surrounds(self, double* widest) noexcept nogil:
        """Measure the listed gaps exactly, for the two cosines that `connect` returns."""
        cdef Py_ssize_t j, a, b
        cdef double cosine, sine
        widest[0] = widest[1] = 1
        for j in range(self.widths):
            a = self.neighbour(self.wide[j])
            b = self.neighbour(self.wide[j] + 1)
            self.compare(a, b, &cosine, &sine)
            if sine <= 2 * self.margin:
                return False
            widest[0] = min(cosine, widest[0])
            if not self.boundary[a] & self.boundary[b]:
                widest[1] = min(cosine, widest[1])
        if widest[1] != widest[0]:
            widest[1] = self.widest_open()
        return True

    cdef double widest_open(self) noexcept nogil:
        """The cosine of the widest gap that is not between two boundary nodes."""
        cdef Py_ssize_t j, a, b
        cdef double cosine, sine, gap, widest = 0, least = 1
        for j in range(self.size):
            gap = self.ordered[j + 1] - self.ordered[j]
            if gap < NEARLY * widest:
                continue
            a = self.neighbour(j)
            b = self.neighbour(j + 1)
            if not self.boundary[a] & self.boundary[b]:
                self.compare(a, b, &cosine, &sine)
                widest = max(gap, widest)
                least = min(cosine, least)
        return least

    cdef inline void keep(self) noexcept nogil:
        """`opposite` has counted the places before -v. Its simplex starts at the last of them."""
        cdef uint16_t* opposite = &self.opposite[self.filled]
        cdef uint16_t size = <uint16_t>self.size
        cdef Py_ssize_t j
        for j in range(self.size):
            opposite[j] = (opposite[j] if opposite[j] else size) - 1
        self.filled += self.size


def connect(points, boundary, const int[::1] nodes, const int64_t[::1] start, candidates):
    counts = np.zeros(nodes.shape[0], np.intc)
    all_cosines = np.full((nodes.shape[0], 2), -1.0)
    cdef int[::1] count = counts
    cdef double[:, ::1] cosines = all_cosines
    cdef Circle circle = Circle(points, boundary, candidates, np.diff(start).max() + 1)
    cdef Py_ssize_t row
    cdef double widest[2]
    with nogil:
        for row in range(nodes.shape[0]):
            circle.node = nodes[row]
            circle.size = start[row + 1] - start[row]
            if circle.size < 3:
                continue
            circle.sort(start[row])
            if circle.size < 3 or not circle.surrounds(widest):
                continue
            circle.keep()
            count[row] = <int>circle.size
            cosines[row, 0] = widest[0]
            cosines[row, 1] = widest[1]
    offsets, opposite = circle.offsets.base[:circle.filled], circle.opposite.base[:circle.filled]
    return counts, offsets, opposite, np.empty((0, 6), np.uint16), all_cosines
