"""The inner loops of the linear solver. A matrix is x_i - sum(a_ij x_j): its diagonal is 1.

Each method works on the rows lo to hi, and writes nothing that another range reads.
"""
cimport cython
from libc.math cimport fabs
from libc.stdint cimport int64_t

import numpy as np

# A link joins two rows if it has this share of the row's largest.
cdef double STRONG = 0.3
# A row whose links sum to less is solved by smoothing alone, and joins no aggregate.
cdef double DOMINANT = 0.4


cdef inline int root(int[::1] parent, int i) noexcept nogil:
    while parent[i] != i:
        parent[i] = parent[parent[i]]
        i = parent[i]
    return i


@cython.final
cdef class Matrix:
    cdef int64_t[::1] start
    cdef int[::1] count, columns
    cdef double[::1] values, diagonal

    def __init__(self, start, count, columns, values, diagonal):
        self.start = start
        self.count = count
        self.columns = columns
        self.values = values
        self.diagonal = diagonal

    def open_rows(self, const int[::1] nodes, const int[::1] unknown, int64_t first, int width,
                  Py_ssize_t lo, Py_ssize_t hi):
        """Leave `width` places for each row, from `first` on."""
        cdef Py_ssize_t row
        with nogil:
            for row in range(lo, hi):
                self.start[unknown[nodes[row]]] = first + row * width
                self.count[unknown[nodes[row]]] = 0

    def add(self, const int[::1] nodes, const int[::1] unknown, const double[:] scale,
            const int[:, ::1] columns, const double[:, ::1] weights, Py_ssize_t lo, Py_ssize_t hi):
        """Append the scaled weights to the rows, leaving out zeros and known nodes."""
        cdef Py_ssize_t row, k
        cdef int i, j
        cdef int64_t at
        cdef double factor
        with nogil:
            for row in range(lo, hi):
                i = unknown[nodes[row]]
                if scale[row] == 0:
                    continue
                factor = scale[row] / self.diagonal[i]
                at = self.start[i] + self.count[i]
                for k in range(columns.shape[1]):
                    j = unknown[columns[row, k]]
                    self.columns[at] = j
                    self.values[at] = factor * weights[row, k]
                    at += (j >= 0) & (weights[row, k] != 0)
                self.count[i] = <int>(at - self.start[i])

    cdef inline double linked(self, Py_ssize_t i, const double[::1] x) noexcept nogil:
        cdef int64_t at
        cdef double total = 0
        for at in range(self.start[i], self.start[i] + self.count[i]):
            total += self.values[at] * x[self.columns[at]]
        return total

    def multiply(self, const double[::1] x, double[::1] y, const double[::1] other,
                 Py_ssize_t lo, Py_ssize_t hi):
        """y = A x. Return y.other and y.y."""
        cdef Py_ssize_t i
        cdef double value, mixed = 0, square = 0
        with nogil:
            for i in range(lo, hi):
                y[i] = value = x[i] - self.linked(i, x)
                mixed += value * other[i]
                square += value * value
        return mixed, square

    def sweep_from_zero(self, const double[::1] b, double[::1] x, Py_ssize_t lo, Py_ssize_t hi):
        """Gauss-Seidel from zero, which is the value taken outside the range."""
        cdef Py_ssize_t i, j
        cdef int64_t at
        cdef double total
        with nogil:
            x[lo:hi] = 0
            for i in range(lo, hi):
                total = b[i]
                for at in range(self.start[i], self.start[i] + self.count[i]):
                    j = self.columns[at]
                    total += self.values[at] * x[j if <size_t>(j - lo) < <size_t>(hi - lo) else i]
                x[i] = total

    def sweep(self, const double[::1] b, double[::1] old, double[::1] x, bint backward,
              Py_ssize_t lo, Py_ssize_t hi):
        """Gauss-Seidel from `old`, which is also what is read outside the range."""
        cdef Py_ssize_t i, j, done, first
        cdef int64_t at
        cdef double total
        cdef double* fresh = &x[0]
        cdef double* stale = &old[0]
        with nogil:
            for done in range(hi - lo):
                i = hi - 1 - done if backward else lo + done
                first = i + 1 if backward else lo
                total = b[i]
                for at in range(self.start[i], self.start[i] + self.count[i]):
                    j = self.columns[at]
                    total += self.values[at] * (
                        fresh if <size_t>(j - first) < <size_t>done else stale)[j]
                x[i] = total

    def restrict(self, const double[::1] b, const double[::1] x, const int[::1] group,
                 const double[::1] share, double[::1] coarse, Py_ssize_t lo, Py_ssize_t hi):
        """Add each row's share of the residual to its aggregate."""
        cdef Py_ssize_t i
        with nogil:
            for i in range(lo, hi):
                if group[i] >= 0:
                    coarse[group[i]] += share[i] * (b[i] - x[i] + self.linked(i, x))

    def link_lengths(self, const int64_t[::1] key, Py_ssize_t stride):
        """The links' weight, by the number of bits that a cell must span to hold both ends."""
        result = np.zeros(65)
        cdef double[::1] weight = result
        cdef Py_ssize_t i = 0
        cdef int64_t at, differ
        cdef int bits
        with nogil:
            while i < self.count.shape[0]:
                for at in range(self.start[i], self.start[i] + self.count[i]):
                    differ = key[i] ^ key[self.columns[at]]
                    bits = 0
                    while differ:
                        differ >>= 1
                        bits += 1
                    weight[bits] += max(self.values[at], 0.0)
                i += stride
        return result

    def aggregate(self, const int64_t[::1] key, int bits, int[::1] group, Py_ssize_t lo,
                  Py_ssize_t hi):
        """Number from 0 the sets of rows that share a cell and are linked within it."""
        cdef int i, j, a, b, strongest, size = <int>(hi - lo), groups = 0
        cdef int[::1] parent = np.arange(size, dtype=np.intc)
        cdef int[::1] members = np.zeros(size, np.intc), partner = np.empty(size, np.intc)
        cdef int64_t at, first, last
        cdef double largest, total
        with nogil:
            for i in range(size):
                first = self.start[lo + i]
                largest = total = 0
                strongest = <int>lo + i
                for at in range(first, first + self.count[lo + i]):
                    total += fabs(self.values[at])
                    strongest = self.columns[at] if self.values[at] > largest else strongest
                    largest = max(largest, self.values[at])
                partner[i] = strongest - <int>lo if lo <= strongest < hi else i
                group[lo + i] = -1 if total < DOMINANT else 0
            for i in range(size):
                if group[lo + i] < 0:
                    continue
                first = self.start[lo + i]
                last = first + self.count[lo + i]
                largest = 0
                for at in range(first, last):
                    largest = max(largest, self.values[at])
                a = root(parent, i)
                for at in range(first, last):
                    j = self.columns[at]
                    if (((key[j] ^ key[lo + i]) >> bits == 0) & (lo <= j) & (j < hi)
                            & (self.values[at] >= STRONG * largest)) and group[j] >= 0:
                        b = root(parent, j - <int>lo)
                        parent[max(a, b)] = min(a, b)
                        a = min(a, b)
            for i in range(size):
                parent[i] = parent[parent[i]]
                members[parent[i]] += 1
            for i in range(size):
                j = parent[partner[i]]
                if group[lo + i] >= 0 and members[parent[i]] == 1 and members[j] > 1:
                    parent[i] = j
            for i in range(size):
                if group[lo + i] >= 0 and parent[i] == i:
                    members[i] = groups
                    groups += 1
            for i in range(size):
                if group[lo + i] >= 0:
                    group[lo + i] = members[parent[i]]
        return groups

    def coarsen(self, Matrix coarse, const int[::1] group, double[::1] share,
                const int64_t[::1] key, int64_t[::1] coarse_key, int begin, int end,
                int64_t filled, Py_ssize_t lo, Py_ssize_t hi):
        """Sum rows and columns into the aggregates begin to end, stored from `filled` on.

        `share` comes in as the weight of each row, and leaves divided by its aggregate's diagonal.
        """
        cdef int[::1] head = np.full(end - begin, -1, np.intc), chain = np.empty(hi - lo, np.intc)
        cdef int64_t[::1] place = np.full(coarse.count.shape[0], -1, np.int64)
        cdef int i, j, row
        cdef int64_t at, first
        cdef double own, total
        with nogil:
            for i in range(<int>hi - 1, <int>lo - 1, -1):
                if group[i] >= 0:
                    chain[i - lo] = head[group[i] - begin]
                    head[group[i] - begin] = i
            for row in range(begin, end):
                first = filled
                own = total = 0
                i = head[row - begin]
                coarse_key[row] = key[i]
                while i >= 0:
                    total += share[i]
                    for at in range(self.start[i], self.start[i] + self.count[i]):
                        j = group[self.columns[at]]
                        if j == row:
                            own += share[i] * self.values[at]
                        elif j >= 0:
                            if place[j] < first:
                                place[j] = filled
                                coarse.columns[filled] = j
                                coarse.values[filled] = 0
                                filled += 1
                            coarse.values[place[j]] += share[i] * self.values[at]
                    i = chain[i - lo]
                own = max(fabs(total - own), 1e-14 * total)
                coarse.start[row] = first
                coarse.count[row] = <int>(filled - first)
                coarse.diagonal[row] = own
                for at in range(first, filled):
                    coarse.values[at] /= own
                i = head[row - begin]
                while i >= 0:
                    share[i] /= own
                    i = chain[i - lo]


def prolong(const double[::1] coarse, const int[::1] group, double factor, double[::1] x,
            Py_ssize_t lo, Py_ssize_t hi):
    cdef Py_ssize_t i
    with nogil:
        for i in range(lo, hi):
            if group[i] >= 0:
                x[i] += factor * coarse[group[i]]


def advance(double step, const double[::1] z, const double[::1] image, double[::1] x,
            double[::1] r, const double[::1] other, Py_ssize_t lo, Py_ssize_t hi):
    """x += step z and r -= step image. Return r.other and r.r."""
    cdef Py_ssize_t i
    cdef double mixed = 0, square = 0
    with nogil:
        for i in range(lo, hi):
            x[i] += step * z[i]
            r[i] -= step * image[i]
            mixed += r[i] * other[i]
            square += r[i] * r[i]
    return mixed, square


def redirect(double beta, double omega, const double[::1] r, const double[::1] image,
             double[::1] p, Py_ssize_t lo, Py_ssize_t hi):
    cdef Py_ssize_t i
    with nogil:
        for i in range(lo, hi):
            p[i] = r[i] + beta * (p[i] - omega * image[i])
