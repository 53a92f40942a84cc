"""A k-d ordering of the nodes, and radius searches that serve one leaf of nodes at a time.

In this order every aligned run of 2^k nodes fills a box. That keeps neighbours close in
memory, and gives the multigrid its cells.
"""
cimport cython
from libc.math cimport INFINITY, sqrt
from libc.stdint cimport int64_t, uint8_t

import numpy as np

ctypedef size_t (*within_t)(const double*, size_t, size_t, int, const double*, double, double,
                            const int*, int*) noexcept nogil

cdef extern from "vector.h":
    enum:
        WIDEST
    within_t best_within "CHOOSE(within)"

cdef within_t within = best_within

cdef enum:
    LEAF = 16

# Where the padding of a table lies.
cdef double DISTANT = 1e100


cdef inline Py_ssize_t move_down(double* x, int* order, int dim, int axis, double pivot,
                                 bint inclusive, Py_ssize_t lo, Py_ssize_t hi) noexcept nogil:
    """Lomuto's partition, without branches. Return where the points below the pivot end."""
    cdef Py_ssize_t i, k
    cdef bint below
    for i in range(lo, hi):
        below = x[dim * i + axis] <= pivot if inclusive else x[dim * i + axis] < pivot
        for k in range(dim):
            x[dim * i + k], x[dim * lo + k] = x[dim * lo + k], x[dim * i + k]
        order[i], order[lo] = order[lo], order[i]
        lo += below
    return lo


cdef void select(double[:, ::1] points, int[::1] order, int axis, Py_ssize_t lo, Py_ssize_t hi,
                 Py_ssize_t middle) noexcept nogil:
    """Hoare's selection: no point before `middle` lies above one from there on."""
    cdef Py_ssize_t end
    cdef int dim = <int>points.shape[1]
    cdef double pivot, a, b
    while lo < middle < hi:
        a = points[lo + (hi - lo) // 4, axis]
        b = points[hi - 1 - (hi - lo) // 4, axis]
        pivot = max(min(a, b), min(max(a, b), points[middle, axis]))
        if dim == 2:  # a constant lets the compiler unroll
            end = move_down(&points[0, 0], &order[0], 2, axis, pivot, False, lo, hi)
        else:
            end = move_down(&points[0, 0], &order[0], 3, axis, pivot, False, lo, hi)
        if end == lo:  # the pivot is the least, and all its copies are in place once they are first
            lo = move_down(&points[0, 0], &order[0], dim, axis, pivot, True, lo, hi)
        elif end <= middle:
            lo = end
        else:
            hi = end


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


def index(const double[:, ::1] points, const uint8_t[::1] boundary):
    cdef Py_ssize_t i, box, leaves = 1
    cdef int axis
    while leaves * LEAF < points.shape[0]:
        leaves *= 2
    # Box k holds boxes 2k and 2k + 1. Each is stored as its low corner and minus its high one.
    cdef double[:, :, ::1] boxes = np.full((2 * leaves, 2, points.shape[1]), INFINITY)
    cdef double[:, ::1] table = np.zeros((4, points.shape[0] + LEAF))
    with nogil:
        for i in range(points.shape[0]):
            box = leaves + i // LEAF
            if points.shape[1] == 3:
                table[3, i] = 1
            for axis in range(points.shape[1]):
                table[axis, i] = points[i, axis]
                boxes[box, 0, axis] = min(points[i, axis], boxes[box, 0, axis])
                boxes[box, 1, axis] = min(-points[i, axis], boxes[box, 1, axis])
        for i in range(points.shape[0], table.shape[1]):
            table[0, i] = DISTANT
        for box in range(leaves - 1, 0, -1):
            for i in range(2):
                for axis in range(points.shape[1]):
                    boxes[box, i, axis] = min(boxes[2 * box, i, axis], boxes[2 * box + 1, i, axis])
    return boxes.base, table.base, np.arange(table.shape[1], dtype=np.intc), boundary.base


@cython.final
cdef class Near:
    """The nodes within reach of one leaf. Tables are as `within` takes them."""
    cdef const double[:, :, ::1] boxes
    cdef const double[:, ::1] everything
    cdef const int[::1] numbers
    cdef const uint8_t[::1] boundary
    cdef int[::1] found, hits
    cdef double[:, ::1] table   # of those found; the flag marks interior nodes
    cdef double[::1] squares
    cdef double middle[3]       # and `limit`, the squared radius of a ball that holds them
    cdef double limit
    cdef Py_ssize_t size, leaves, dim
    cdef bint interior_only, plain

    def __init__(self, tree, interior_only):
        self.boxes, self.everything, self.numbers, self.boundary = tree
        self.interior_only = interior_only
        self.leaves = self.boxes.shape[0] // 2
        self.dim = self.boxes.shape[2]
        self.reserve(1000)

    cdef int reserve(self, Py_ssize_t room) except -1:
        self.found, self.hits = np.zeros((2, room + LEAF + WIDEST), np.intc)
        self.table = np.zeros((4, room + WIDEST))
        self.squares = np.empty(room)

    cdef inline void place(self, Py_ssize_t node, double* x) noexcept nogil:
        cdef int axis
        for axis in range(3):
            x[axis] = self.everything[axis, node]

    cdef inline double square(self, Py_ssize_t node, const double* centre) noexcept nogil:
        cdef double x = self.everything[0, node] - centre[0]
        cdef double y = self.everything[1, node] - centre[1]
        cdef double z = self.everything[2, node] - centre[2] if self.dim == 3 else 0
        return x * x + y * y + z * z

    cdef int collect(self, Py_ssize_t leaf, double reach) except -1 nogil:
        cdef Py_ssize_t j, axis, node, size = 0, box = self.leaves + leaf
        cdef uint8_t marked = 0
        cdef double radius = 0
        for axis in range(self.dim):
            self.middle[axis] = (self.boxes[box, 0, axis] - self.boxes[box, 1, axis]) / 2
        for node in range(leaf * LEAF, min((leaf + 1) * LEAF, self.boundary.shape[0])):
            radius = max(self.square(node, self.middle), radius)
        radius = 1.000001 * (sqrt(radius) + reach)
        self.limit = radius * radius
        while True:
            self.size = 0
            self.descend(1, box, reach * reach)
            if self.size < self.squares.shape[0]:
                break
            with gil:
                self.reserve(4 * self.size)
        for j in range(self.size):
            marked |= self.boundary[self.found[j]]
        if marked and self.interior_only:
            for j in range(self.size):
                self.found[size] = self.found[j]
                size += 1 - self.boundary[self.found[j]]
            self.size, marked = size, 0
        self.plain = self.dim == 2 and not marked
        self.tabulate()

    cdef void descend(self, Py_ssize_t box, Py_ssize_t own, double limit) noexcept nogil:
        cdef double gap, total = 0
        cdef Py_ssize_t axis, first = (box - self.leaves) * LEAF
        for axis in range(self.dim):
            gap = max(self.boxes[box, 0, axis] + self.boxes[own, 1, axis],
                      self.boxes[own, 0, axis] + self.boxes[box, 1, axis], 0.0)
            total += gap * gap
        if total > limit or self.size >= self.squares.shape[0]:
            return
        if box < self.leaves:
            self.descend(2 * box, own, limit)
            self.descend(2 * box + 1, own, limit)
        else:
            self.size += within(&self.everything[0, first], self.everything.shape[1], LEAF,
                                self.dim == 2, self.middle, -1, self.limit, &self.numbers[first],
                                &self.found[self.size])

    cdef void tabulate(self) noexcept nogil:
        cdef Py_ssize_t j
        for j in range(self.size):
            self.table[0, j] = self.everything[0, self.found[j]]
            self.table[1, j] = self.everything[1, self.found[j]]
        for j in range(0 if self.plain else self.size):
            self.table[2, j] = self.everything[2, self.found[j]]
            self.table[3, j] = 1 - self.boundary[self.found[j]]
        for j in range(self.size, self.size + WIDEST):
            self.table[0, j] = DISTANT

    cdef inline Py_ssize_t between(self, int node, double inner, double outer,
                                   int* out) noexcept nogil:
        cdef double centre[3]
        self.place(node, centre)
        return within(&self.table[0, 0], self.table.shape[1], self.size, self.plain, centre,
                      inner * inner, outer * outer, &self.found[0], out)

    cdef inline double ranked(self, int node, Py_ssize_t size, Py_ssize_t rank) noexcept nogil:
        """The rank-th least distance to the hits, from 0, without branching on the distances."""
        cdef Py_ssize_t j, below, above
        cdef double pivot, value
        cdef double centre[3]
        self.place(node, centre)
        for j in range(size):
            self.squares[j] = self.square(self.hits[j], centre)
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


def unmarked(tree):
    return (*tree[:3], np.zeros_like(tree[3]))
