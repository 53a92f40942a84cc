"""The inner loops of the linear solver.

Row i of a matrix is leak_i x_i + sum(a_ij (x_i - x_j)), scaled so that its diagonal is 1. In this
form the a_ij can be single precision, which halves the traffic, and a constant still gives exactly
the leak.

Rows are stored in blocks, lo to hi, that threads sweep independently. A link out of its block has
`mirror` added to its column: a sweep finds there the value from before it began. A row starts
with its `upper` links, those to later rows of its block.
"""
cimport cython
from libc.math cimport fabs
from libc.stdint cimport int64_t
from libc.stdlib cimport free, malloc

import numpy as np

include "eliminate.pxi"

# A link joins two rows if it has this share of the row's largest.
cdef float STRONG = 0.3
# A row that leaks more is solved by smoothing alone, and joins no aggregate.
cdef float DOMINANT = 0.6
cdef float SMALLEST_PIVOT = 0.25
# The walks that start at each row, so that none is left without weight.
cdef float FRESH_WALKS = 1e-3


cdef struct Part:
    const double* scale
    const int* columns
    const double* weights
    Py_ssize_t step, width


cdef struct Link:
    unsigned int column
    float value


cdef inline int root(int[::1] parent, int i) noexcept nogil:
    while parent[i] != i:
        parent[i] = parent[parent[i]]
        i = parent[i]
    return i


@cython.final
cdef class Matrix:
    cdef int64_t[::1] start
    cdef int[::1] count, upper
    cdef unsigned int[::1] columns
    cdef float[::1] values, leak, inverse
    cdef readonly unsigned int mirror

    def __init__(self, size, room):
        self.start = np.empty(size, np.int64)
        self.count, self.upper = np.empty((2, size), np.intc)
        self.leak, self.inverse = np.empty((2, size), np.float32)
        self.columns = np.empty(room + 1, np.uintc)
        self.values = np.empty(room + 1, np.float32)
        self.mirror = 1 << int(size).bit_length()

    cdef inline void put(self, int64_t at, Py_ssize_t j, double value, Py_ssize_t lo,
                         Py_ssize_t hi) noexcept nogil:
        self.columns[at] = <unsigned int>j + self.mirror * (<size_t>(j - lo) >= <size_t>(hi - lo))
        self.values[at] = <float>value

    cdef inline void finish(self, Py_ssize_t i, int64_t first, int64_t end, Py_ssize_t hi,
                            Link* spare) noexcept nogil:
        """Make row i of some links, and move the upper ones to its start."""
        cdef unsigned int* columns = &self.columns[0]
        cdef float* values = &self.values[0]
        cdef Link link
        cdef int64_t at, split = first
        for at in range(first, end):
            link.column, link.value = columns[at], values[at]
            spare[at - split] = link
            columns[split], values[split] = link.column, link.value
            split += <size_t>(link.column - i - 1) < <size_t>(hi - i - 1)
        for at in range(split, end):
            columns[at], values[at] = spare[at - split].column, spare[at - split].value
        self.start[i] = first
        self.count[i], self.upper[i] = <int>(end - first), <int>(split - first)

    def pack(self, list parts, const int[::1] unknown, const double[::1] diagonal,
             const double[:] decay, Py_ssize_t lo, Py_ssize_t hi):
        """Add up (scale, columns, weights) parts. Links to known nodes leak."""
        cdef const double[:] scale
        cdef const int[:, ::1] columns
        cdef const double[:, ::1] weights
        cdef Py_ssize_t i, j, k, n, size = len(parts)
        cdef int64_t at = 0
        cdef double leak, factor, value, inverse
        cdef int64_t[::1] spare = np.empty(1 + sum([p[1].shape[1] for p in parts]), np.int64)
        cdef Part* part = <Part*>malloc((size + 1) * sizeof(Part))
        if not part:
            raise MemoryError
        try:
            for n in range(size):
                scale, columns, weights = parts[n]
                part[n] = Part(&scale[0], &columns[0, 0], &weights[0, 0],
                               scale.strides[0] // <Py_ssize_t>sizeof(double), columns.shape[1])
                at += lo * columns.shape[1]
            with nogil:
                for i in range(lo, hi):
                    self.start[i] = at
                    inverse = 1 / diagonal[i]
                    leak = decay[i] * inverse
                    for n in range(size):
                        factor = part[n].scale[i * part[n].step] * inverse
                        if factor == 0:
                            continue
                        for k in range(i * part[n].width, (i + 1) * part[n].width):
                            j = unknown[part[n].columns[k]]
                            value = factor * part[n].weights[k]
                            if j < 0:
                                leak += value
                            else:
                                self.put(at, j, value, lo, hi)
                                at += value != 0
                    self.finish(i, self.start[i], at, hi, <Link*>&spare[0])
                    self.leak[i] = <float>leak
        finally:
            free(part)

    def copy(self, const int64_t[::1] start, const int[::1] columns, const double[::1] values,
             Py_ssize_t lo, Py_ssize_t hi):
        """Take the links of a CSR matrix."""
        cdef Py_ssize_t i
        cdef int64_t at
        cdef double leak
        cdef int64_t[::1] spare = np.empty(1 + np.diff(start[lo:hi + 1]).max(), np.int64)
        with nogil:
            for i in range(lo, hi):
                leak = 1
                for at in range(start[i], start[i + 1]):
                    self.put(at, columns[at], values[at], lo, hi)
                    leak -= values[at]
                self.finish(i, start[i], start[i + 1], hi, <Link*>&spare[0])
                self.leak[i] = <float>leak

    def links_in(self, Py_ssize_t lo, Py_ssize_t hi):
        return self.start[hi - 1] + self.count[hi - 1] - self.start[lo]

    def multiply(self, const double[::1] x, double[::1] y, const double[::1] other,
                 Py_ssize_t lo, Py_ssize_t hi):
        """y = A x. Return y.other and y.y."""
        cdef Py_ssize_t i
        cdef int64_t at, end = self.start[lo]
        cdef unsigned int fold = self.mirror - 1
        cdef double own, total, mixed = 0, square = 0
        with nogil:
            for i in range(lo, hi):
                own = x[i]
                total = self.leak[i] * own
                end += self.count[i]
                for at in range(end - self.count[i], end):
                    total += self.values[at] * (own - x[self.columns[at] & fold])
                y[i] = total
                mixed += total * other[i]
                square += total * total
        return mixed, square

    def factor(self, Py_ssize_t lo, Py_ssize_t hi):
        """The pivots of the incomplete factors (D - L) D^-1 (D - U) that keep the diagonal.

        It is exact on the chains that a lone lattice direction makes. Rows that are not monotone
        can make it unstable, and keep the pivot 1 of symmetric Gauss-Seidel.
        """
        cdef Py_ssize_t i, j
        cdef int64_t at, back
        cdef float pivot, returning, least
        with nogil:
            for i in range(lo, hi):
                pivot, least = 1, 0
                for at in range(self.start[i], self.start[i] + self.count[i]):
                    least = min(least, self.values[at])
                for at in range(self.start[i] + self.upper[i],
                                self.start[i] + (self.count[i] if least == 0 else 0)):
                    j = self.columns[at]
                    if j < i:
                        returning = 0
                        for back in range(self.start[j], self.start[j] + self.upper[j]):
                            returning += self.values[back] * <float>(self.columns[back] == i)
                        pivot -= self.values[at] * returning * self.inverse[j]
                self.inverse[i] = 1 / max(pivot, SMALLEST_PIVOT)

    cdef void sweep(self, const double* b, double* x, float* change, Py_ssize_t lo,
                    Py_ssize_t hi) noexcept nogil:
        cdef const unsigned int* columns = &self.columns[0]
        cdef const float* values = &self.values[0]
        cdef Py_ssize_t i
        cdef int64_t at, end = self.start[lo]
        cdef double total
        cdef float more
        for i in range(lo, hi):
            total = b[i] - x[i]
            end += self.count[i]
            for at in range(end - self.count[i], end):
                total += values[at] * x[columns[at]]
            total *= self.inverse[i]
            x[i] += total
            change[i] = <float>total
        for i in range(hi - 1, lo - 1, -1):
            more = 0
            end -= self.count[i]
            for at in range(end, end + self.upper[i]):
                more += values[at] * change[columns[at]]
            more *= self.inverse[i]
            change[i] += more
            x[i] += more

    def smooth(self, const double[::1] b, double[::1] x, float[::1] change, Py_ssize_t lo,
               Py_ssize_t hi):
        """Correct x by the incomplete factors."""
        with nogil:
            self.sweep(&b[0], &x[0], &change[0], lo, hi)

    def prolong(self, const double[::1] coarse, const int[::1] group, double factor, bint add,
                double[::1] x, Py_ssize_t lo, Py_ssize_t hi):
        """Set x and its mirror to the aggregates' values, or add those."""
        cdef Py_ssize_t i
        with nogil:
            for i in range(lo, hi):
                x[i] = (x[i] if add else 0) + (factor * coarse[group[i]] if group[i] >= 0 else 0)
                x[self.mirror + i] = x[i]

    def invert(self):
        cdef int n = <int>self.count.shape[0], i
        cdef int64_t at
        cdef double[:, ::1] dense = np.eye(n, 2 * n, n)
        with nogil:
            for i in range(n):
                dense[i, i] = self.leak[i]
                for at in range(self.start[i], self.start[i] + self.count[i]):
                    dense[i, i] += self.values[at]
                    dense[i, self.columns[at]] -= self.values[at]
        if eliminate(&dense[0, 0], n, 2 * n) == 0:
            return None
        return np.array(dense[:, n:])

    def count_visits(self, float[::1] weight, int sweeps):
        """Move the weights towards the invariant measure of the random walk along the links, by
        symmetric Gauss-Seidel on the transpose. With a negative link there is no such walk."""
        cdef Py_ssize_t i, k, size = self.count.shape[0]
        cdef int64_t at
        cdef int sweep
        cdef unsigned int fold = self.mirror - 1
        cdef float change, least = 0
        cdef float[::1] inflow = np.full(size, FRESH_WALKS, np.float32)
        with nogil:
            for i in range(size):
                for at in range(self.start[i], self.start[i] + self.count[i]):
                    inflow[self.columns[at] & fold] += self.values[at] * weight[i]
                    least = min(least, self.values[at])
            for sweep in range(2 * sweeps if least == 0 else 0):
                for k in range(size):
                    i = size - 1 - k if sweep % 2 else k
                    change = max(inflow[i], FRESH_WALKS) - weight[i]
                    weight[i] = max(inflow[i], FRESH_WALKS)
                    for at in range(self.start[i], self.start[i] + self.count[i]):
                        inflow[self.columns[at] & fold] += self.values[at] * change

    def link_lengths(self, const int64_t[::1] key, Py_ssize_t stride):
        """The links' weight, by the number of bits that a box must span to hold both ends."""
        result = np.zeros(65)
        cdef double[::1] weight = result
        cdef Py_ssize_t i = 0
        cdef int64_t at, differ
        cdef int bits
        with nogil:
            while i < self.count.shape[0]:
                for at in range(self.start[i], self.start[i] + self.count[i]):
                    differ = key[i] ^ key[self.columns[at] & (self.mirror - 1)]
                    bits = 0
                    while differ:
                        differ >>= 1
                        bits += 1
                    weight[bits] += max(self.values[at], 0)
                i += stride
        return result

    def aggregate(self, const int64_t[::1] key, int bits, int[::1] group, Py_ssize_t lo,
                  Py_ssize_t hi):
        """Number from 0 the sets of rows that share a box and are linked within it."""
        cdef int i, j, a, b, n, size = <int>(hi - lo), groups = 0
        cdef int[::1] parent = np.arange(size, dtype=np.intc), members = np.zeros(size, np.intc)
        cdef int[::1] linked = np.empty(np.max(self.count[lo:hi]) + 1, np.intc)
        cdef int64_t at, first, last, box
        cdef unsigned int column, fold = self.mirror - 1
        cdef float least
        with nogil:
            for i in range(size):
                if self.leak[lo + i] > DOMINANT:
                    continue
                first = self.start[lo + i]
                last = first + self.count[lo + i]
                least = 0
                for at in range(first, last):
                    least = max(least, self.values[at])
                least *= STRONG
                box = key[lo + i]
                n = 0
                for at in range(first, last):
                    column = self.columns[at]
                    linked[n] = <int>(column - lo)
                    n += ((column <= fold) & (self.values[at] >= least)
                          & ((key[column & fold] ^ box) >> bits == 0)
                          & (self.leak[column & fold] <= DOMINANT))
                a = root(parent, i)
                for j in range(n):
                    b = root(parent, linked[j])
                    parent[max(a, b)] = min(a, b)
                    a = min(a, b)
            for i in range(size):
                parent[i] = parent[parent[i]]
                members[parent[i]] += 1
            # A row left alone joins the aggregate to which it has the strongest link.
            for i in range(size):
                if parent[i] != i or members[i] > 1 or self.leak[lo + i] > DOMINANT:
                    continue
                least = 0
                for at in range(self.start[lo + i], self.start[lo + i] + self.count[lo + i]):
                    column = self.columns[at]
                    if (column <= fold and self.values[at] > least
                            and members[parent[column - lo]] > 1):
                        least = self.values[at]
                        parent[i] = parent[column - lo]
            for i in range(size):
                members[i] = -1
                if parent[i] == i and not self.leak[lo + i] > DOMINANT:
                    members[i] = groups
                    groups += 1
            for i in range(size):
                group[lo + i] = members[parent[i]]
        return groups

    def coarsen(self, Matrix coarse, const int[::1] group, float[::1] share,
                const int64_t[::1] key, int64_t[::1] coarse_key, float[::1] coarse_weight,
                int begin, int end, int64_t filled, bint whole, Py_ssize_t lo, Py_ssize_t hi):
        """Sum rows and columns into the aggregates begin to end, stored from `filled` on.

        They form a block of their own, unless the coarse matrix is to be one `whole` block.
        `share` comes in as the weight of each row, and leaves divided by its aggregate's diagonal.
        """
        cdef int[::1] head = np.full(end - begin, -1, np.intc), chain = np.empty(hi - lo, np.intc)
        # The last place of these two collects the links to rows outside every aggregate.
        cdef int size = <int>coarse.count.shape[0]
        cdef int[::1] seen = np.full(size + 1, -1, np.intc), met = np.empty(size + 2, np.intc)
        cdef double[::1] total = np.zeros(size + 1)
        cdef int64_t[::1] spare = np.empty(size + 1, np.int64)
        cdef int i, j, n, k, row
        cdef int64_t at
        cdef unsigned int fold = self.mirror - 1
        cdef double leak, diagonal, weight
        with nogil:
            for i in range(<int>hi - 1, <int>lo - 1, -1):
                if group[i] >= 0:
                    chain[i - lo] = head[group[i] - begin]
                    head[group[i] - begin] = i
            for row in range(begin, end):
                i = head[row - begin]
                coarse_key[row] = key[i]
                seen[row] = seen[size] = row
                leak = weight = 0
                n = 0
                while i >= 0:
                    weight += share[i]
                    leak += share[i] * <double>self.leak[i]
                    for at in range(self.start[i], self.start[i] + self.count[i]):
                        j = group[self.columns[at] & fold]
                        j = j if j >= 0 else size
                        met[n] = j
                        n += seen[j] != row
                        seen[j] = row
                        total[j] += share[i] * self.values[at]
                    i = chain[i - lo]
                diagonal = leak = leak + total[size]
                total[row] = total[size] = 0
                for k in range(n):
                    diagonal += total[met[k]]
                diagonal = diagonal if fabs(diagonal) > 1e-20 * weight else weight
                coarse.leak[row] = <float>(leak / diagonal)
                coarse_weight[row] = <float>diagonal
                for k in range(n):
                    coarse.put(filled + k, met[k], total[met[k]] / diagonal,
                               0 if whole else begin, size if whole else end)
                    total[met[k]] = 0
                coarse.finish(row, filled, filled + n, size if whole else end, <Link*>&spare[0])
                filled += n
                i = head[row - begin]
                while i >= 0:
                    share[i] /= <float>diagonal
                    i = chain[i - lo]

    def close_gaps(self):
        """Move the rows together, to make one block of several."""
        cdef Py_ssize_t i
        cdef int64_t at, filled = 0
        with nogil:
            for i in range(self.count.shape[0]):
                for at in range(self.start[i], self.start[i] + self.count[i]):
                    self.columns[filled] = self.columns[at]
                    self.values[filled] = self.values[at]
                    filled += 1
                self.start[i] = filled - self.count[i]


include "cycle.pxi"


def restrict(const double[::1] r, const int[::1] group, const float[::1] share,
             double[::1] coarse, Py_ssize_t lo, Py_ssize_t hi):
    cdef Py_ssize_t i
    with nogil:
        for i in range(lo, hi):
            if group[i] >= 0:
                coarse[group[i]] += share[i] * r[i]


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
