"""A k-d ordering of the nodes, and radius searches that serve one leaf of nodes at a time.

In this order every aligned run of 2^k nodes fills a box. That keeps neighbours close in
memory, and gives the multigrid its cells.
"""
cimport cython
from libc.math cimport INFINITY, sqrt
from libc.stdint cimport int64_t, uint8_t

import numpy as np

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
    cdef int[::1] found
    cdef double[:, ::1] table   # rows: x, y, z, 1 at interior nodes, squared distance
    cdef Py_ssize_t size, leaves

    def __init__(self, boxes, points, boundary):
        self.boxes = boxes
        self.points = points
        self.boundary = boundary
        self.leaves = self.boxes.shape[0] // 2
        self.reserve(1024)

    cdef int reserve(self, Py_ssize_t room) except -1:
        self.found = np.empty(room, np.intc)
        self.table = np.zeros((5, room))

    cdef int collect(self, Py_ssize_t leaf, double reach) except -1 nogil:
        while True:
            self.size = 0
            self.descend(1, self.leaves + leaf, reach * reach * (1 + 1e-12))
            if self.size + LEAF < self.found.shape[0]:
                return 0
            with gil:
                self.reserve(4 * self.found.shape[0])

    cdef void descend(self, Py_ssize_t box, Py_ssize_t own, double limit) noexcept nogil:
        cdef double gap, total = 0
        cdef Py_ssize_t i, first = (box - self.leaves) * LEAF, size = self.size
        cdef int axis, dim = self.points.shape[1]
        for axis in range(dim):
            gap = max(self.boxes[box, 0, axis] + self.boxes[own, 1, axis],
                      self.boxes[own, 0, axis] + self.boxes[box, 1, axis], 0.0)
            total += gap * gap
        if total > limit or size + LEAF >= self.found.shape[0]:
            return
        if box < self.leaves:
            self.descend(2 * box, own, limit)
            self.descend(2 * box + 1, own, limit)
            return
        for i in range(first, min(first + LEAF, self.points.shape[0])):
            total = 0
            for axis in range(dim):
                self.table[axis, size] = self.points[i, axis]
                gap = max(self.points[i, axis] + self.boxes[own, 1, axis],
                          self.boxes[own, 0, axis] - self.points[i, axis])
                gap = 0.5 * (gap + abs(gap))
                total += gap * gap
            self.table[3, size] = 1 - self.boundary[i]
            self.found[size] = <int>i
            size += total <= limit
        self.size = size

    cdef inline void measure(self, int node) noexcept nogil:
        cdef double x = self.points[node, 0], y = self.points[node, 1]
        cdef double z = self.points[node, 2] if self.points.shape[1] == 3 else 0
        cdef double dx, dy, dz
        cdef Py_ssize_t j
        for j in range(self.size):
            dx = self.table[0, j] - x
            dy = self.table[1, j] - y
            dz = self.table[2, j] - z
            self.table[4, j] = dx * dx + dy * dy + dz * dz

    cdef inline double smallest(self, Py_ssize_t size, Py_ssize_t rank) noexcept nogil:
        """Select among the first `size` squared distances, without branching on them."""
        cdef Py_ssize_t j, below, above
        cdef double pivot, value
        while True:
            pivot = self.table[4, size // 2]
            below = above = 0
            for j in range(size):
                below += self.table[4, j] < pivot
                above += self.table[4, j] > pivot
            if below <= rank < size - above:
                return pivot
            if rank < below:
                below = 0
                for j in range(size):
                    self.table[4, below] = value = self.table[4, j]
                    below += value < pivot
                size = below
            else:
                rank -= size - above
                above = 0
                for j in range(size):
                    self.table[4, above] = value = self.table[4, j]
                    above += value > pivot
                size = above


def neighbour_distance(tree, const int[::1] nodes, int rank, double[::1] distance,
                       Py_ssize_t lo, Py_ssize_t hi):
    cdef Near near = Near(*tree)
    cdef Py_ssize_t row, j, size, leaf = -1
    cdef double value, limit, reach = 0, last = INFINITY, across
    cdef int axis
    with nogil:
        for row in range(lo, hi):
            if nodes[row] // LEAF != leaf:
                # Guess from the last node, but no further than across this leaf.
                leaf = nodes[row] // LEAF
                across = 0
                for axis in range(near.points.shape[1]):
                    across -= (near.boxes[near.leaves + leaf, 0, axis]
                               + near.boxes[near.leaves + leaf, 1, axis])
                reach = max(min(1.25 * last, across), 1e-100)
                near.collect(leaf, reach)
            while True:
                near.measure(nodes[row])
                limit = reach * reach
                size = 0
                for j in range(near.size):
                    near.table[4, size] = value = near.table[4, j]
                    size += (value <= limit) & (near.table[3, j] > 0)
                if size > rank:
                    break
                reach *= 1.3
                near.collect(leaf, reach)
            distance[row] = last = sqrt(near.smallest(size, rank))


def annuli(tree, const int[::1] nodes, const double[::1] inner, const double[::1] outer):
    cdef Near near = Near(*tree)
    cdef Py_ssize_t row, j, size = 0, leaf = -1, rows = nodes.shape[0]
    cdef double low, high, value
    starts = np.zeros(rows + 1, np.int64)
    result = np.empty(64 * rows, np.intc)
    cdef int64_t[::1] start = starts
    cdef int[::1] found = result
    with nogil:
        for row in range(rows):
            if nodes[row] // LEAF != leaf:
                leaf = nodes[row] // LEAF
                high = 0
                j = row
                while j < rows and nodes[j] // LEAF == leaf:
                    high = max(high, outer[j])
                    j += 1
                near.collect(leaf, high)
            if size + near.size >= found.shape[0]:
                with gil:
                    result = np.concatenate([result[:size], np.empty(size + near.size, np.intc)])
                    found = result
            near.measure(nodes[row])
            low = inner[row] * inner[row]
            high = outer[row] * outer[row]
            for j in range(near.size):
                value = near.table[4, j]
                found[size] = near.found[j]
                size += (value <= high) & (value > low * near.table[3, j])
            start[row + 1] = size
    return starts, result[:size]
