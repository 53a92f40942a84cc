"""A k-d ordering of the nodes, and radius searches that serve one leaf of nodes at a time.

In this order every aligned run of 2^k nodes fills a box. That keeps neighbours close in
memory, and gives the multigrid its cells.
"""
cimport cython
from libc.math cimport INFINITY, sqrt
from libc.stdint cimport int64_t, uint8_t

import numpy as np

ctypedef size_t (*within_t)(const double*, size_t, size_t, const double*, double, double,
                            const int*, int*) noexcept nogil

cdef extern from "vector.h":
    enum:
        WIDEST
    within_t best_within "CHOOSE(within)"

cdef within_t within = best_within

cdef enum:
    LEAF = 16


cdef inline void swap(double[:, ::1] points, int[::1] order, Py_ssize_t i,
                      Py_ssize_t j) noexcept nogil:
    cdef int axis
    for axis in range(points.shape[1]):
        points[i, axis], points[j, axis] = points[j, axis], points[i, axis]
    order[i], order[j] = order[j], order[i]


cdef void select(double[:, ::1] points, int[::1] order, int axis, Py_ssize_t lo, Py_ssize_t hi,
                 Py_ssize_t middle) noexcept nogil:
    """Hoare's selection: no point before `middle` lies above one after it."""
    cdef Py_ssize_t i, j
    cdef double pivot, a, b
    hi -= 1
    while lo < hi:
        a = points[lo + (hi - lo) // 4, axis]
        b = points[hi - (hi - lo) // 4, axis]
        pivot = max(min(a, b), min(max(a, b), points[middle, axis]))
        i = lo
        j = hi
        while i <= j:
            while points[i, axis] < pivot:
                i += 1
            while points[j, axis] > pivot:
                j -= 1
            if i <= j:
                swap(points, order, i, j)
                i += 1
                j -= 1
        if j < middle:
            lo = i
        if middle < i:
            hi = j


cdef void divide(double[:, ::1] points, int[::1] order, Py_ssize_t leaf, Py_ssize_t lo,
                 Py_ssize_t hi) noexcept nogil:
    cdef Py_ssize_t i, half = 1
    cdef int axis, widest = 0
    cdef double low, high, width = -1
    if hi - lo <= leaf:
        return
    for axis in range(points.shape[1]):
        low = high = points[lo, axis]
        for i in range(lo, hi):
            low = min(low, points[i, axis])
            high = max(high, points[i, axis])
        if high - low > width:
            width = high - low
            widest = axis
    while 2 * half < hi - lo:
        half *= 2
    select(points, order, widest, lo, hi, lo + half)
    divide(points, order, leaf, lo, lo + half)
    divide(points, order, leaf, lo + half, hi)


def arrange(double[:, ::1] points, int[::1] order, Py_ssize_t leaf, Py_ssize_t lo, Py_ssize_t hi):
    with nogil:
        divide(points, order, leaf, lo, hi)


def index(const double[:, ::1] points, boundary):
    cdef Py_ssize_t i, box, leaves = 1
    cdef int axis
    while leaves * LEAF < points.shape[0]:
        leaves *= 2
    # Box k holds boxes 2k and 2k + 1. Each is stored as its low corner and minus its high one.
    result = np.full((2 * leaves, 2, points.shape[1]), INFINITY)
    cdef double[:, :, ::1] boxes = result
    with nogil:
        for i in range(points.shape[0]):
            box = leaves + i // LEAF
            for axis in range(points.shape[1]):
                boxes[box, 0, axis] = min(boxes[box, 0, axis], points[i, axis])
                boxes[box, 1, axis] = min(boxes[box, 1, axis], -points[i, axis])
        for box in range(leaves - 1, 0, -1):
            for i in range(2):
                for axis in range(points.shape[1]):
                    boxes[box, i, axis] = min(boxes[2 * box, i, axis], boxes[2 * box + 1, i, axis])
    return result, points, boundary


@cython.final
cdef class Near:
    """The nodes within reach of one leaf."""
    cdef const double[:, ::1] points
    cdef const double[:, :, ::1] boxes
    cdef const uint8_t[::1] boundary
    cdef int[::1] found, hits
    cdef double[:, ::1] table   # as `within` takes it; the flag marks interior nodes
    cdef double[::1] squares
    cdef double low[3]
    cdef double high[3]
    cdef Py_ssize_t size, leaves, dim
    cdef bint interior_only

    def __init__(self, tree, interior_only):
        self.boxes, self.points, self.boundary = tree
        self.interior_only = interior_only
        self.leaves = self.boxes.shape[0] // 2
        self.dim = self.points.shape[1]
        self.reserve(1000)

    cdef int reserve(self, Py_ssize_t room) except -1:
        self.found, self.hits = np.zeros((2, room + LEAF + WIDEST), np.intc)
        self.table = np.zeros((4, room + LEAF + WIDEST))
        self.squares = np.empty(room)

    cdef int collect(self, Py_ssize_t leaf, double reach) except -1 nogil:
        cdef Py_ssize_t j
        for j in range(self.dim):
            self.low[j] = self.boxes[self.leaves + leaf, 0, j]
            self.high[j] = -self.boxes[self.leaves + leaf, 1, j]
        while True:
            self.size = 0
            self.descend(1, reach * reach)
            if self.size < self.squares.shape[0]:
                break
            with gil:
                self.reserve(4 * self.size)
        for j in range(self.size, self.size + WIDEST):
            self.table[0, j] = 1e100

    cdef void descend(self, Py_ssize_t box, double limit) noexcept nogil:
        cdef double gap, total = 0
        cdef Py_ssize_t i, axis, first = (box - self.leaves) * LEAF, size = self.size
        for axis in range(self.dim):
            gap = max(self.boxes[box, 0, axis] - self.high[axis],
                      self.low[axis] + self.boxes[box, 1, axis], 0.0)
            total += gap * gap
        if total > limit or size >= self.squares.shape[0]:
            return
        if box < self.leaves:
            self.descend(2 * box, limit)
            self.descend(2 * box + 1, limit)
            return
        for i in range(first, min(first + LEAF, self.points.shape[0])):
            self.table[0, size] = self.points[i, 0]
            self.table[1, size] = self.points[i, 1]
            if self.dim == 3:
                self.table[2, size] = self.points[i, 2]
            self.table[3, size] = 1 - self.boundary[i]
            self.found[size] = <int>i
            size += 1 - (self.boundary[i] & self.interior_only)
        self.size = size

    cdef inline Py_ssize_t between(self, int node, double inner, double outer,
                                   int* out) noexcept nogil:
        cdef double centre[3]
        centre[0] = self.points[node, 0]
        centre[1] = self.points[node, 1]
        centre[2] = self.points[node, 2] if self.dim == 3 else 0
        return within(&self.table[0, 0], self.table.shape[1], self.size, centre, inner * inner,
                      outer * outer, &self.found[0], out)

    cdef inline double ranked(self, int node, Py_ssize_t size, Py_ssize_t rank) noexcept nogil:
        """The rank-th least distance to the hits, from 0, without branching on the distances."""
        cdef Py_ssize_t j, axis, below, above
        cdef double pivot, value, gap
        for j in range(size):
            value = 0
            for axis in range(self.dim):
                gap = self.points[self.hits[j], axis] - self.points[node, axis]
                value += gap * gap
            self.squares[j] = value
        while True:
            pivot = self.squares[size // 2]
            below = above = 0
            for j in range(size):
                below += self.squares[j] < pivot
            if rank < below:
                for j in range(size):
                    self.squares[above] = value = self.squares[j]
                    above += value < pivot
            else:
                for j in range(size):
                    self.squares[above] = value = self.squares[j]
                    above += value > pivot
                if rank < size - above:
                    return sqrt(pivot)
                rank -= size - above
            size = above


def neighbour_distance(tree, const int[::1] nodes, int rank, double[::1] distance,
                       Py_ssize_t lo, Py_ssize_t hi):
    cdef Near near = Near(tree, True)
    cdef Py_ssize_t row, axis, size, leaf = -1
    cdef double guess, reach = 0, last = INFINITY
    with nogil:
        for row in range(lo, hi):
            if nodes[row] // LEAF != leaf:
                # Guess from the last node, but no further than across this leaf.
                leaf = nodes[row] // LEAF
                reach = 1e-100
                for axis in range(near.dim):
                    reach -= (near.boxes[near.leaves + leaf, 0, axis]
                              + near.boxes[near.leaves + leaf, 1, axis])
                reach = max(min(1.25 * last, reach), 1e-100)
                near.collect(leaf, reach)
            guess = min(1.1 * last, reach)
            while True:
                size = near.between(nodes[row], 0, guess, &near.hits[0])
                if size >= rank:
                    break
                if guess == reach:
                    reach *= 1.3
                    near.collect(leaf, reach)
                guess = reach
            distance[row] = last = near.ranked(nodes[row], size, rank - 1)


def annuli(tree, const int[::1] nodes, const double[::1] inner, const double[::1] outer):
    cdef Near near = Near(tree, False)
    cdef Py_ssize_t row, j, size = 0, leaf = -1, rows = nodes.shape[0]
    cdef double reach
    starts = np.zeros(rows + 1, np.int64)
    result = np.empty(128 * rows, np.intc)
    cdef int64_t[::1] start = starts
    cdef int[::1] found = result
    with nogil:
        for row in range(rows):
            if nodes[row] // LEAF != leaf:
                leaf = nodes[row] // LEAF
                reach = 0
                j = row
                while j < rows and nodes[j] // LEAF == leaf:
                    reach = max(reach, outer[j])
                    j += 1
                near.collect(leaf, reach)
            j = size + near.size + WIDEST
            if j >= found.shape[0]:
                with gil:
                    found = result = np.concatenate([result[:size], np.empty(j, np.intc)])
            size += near.between(nodes[row], inner[row], outer[row], &found[size])
            start[row + 1] = size
    return starts, result[:size]
