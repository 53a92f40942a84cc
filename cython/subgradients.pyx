"""Monge-Ampere on a 2D grid, as the area of a polygon of subgradients."""
cimport cython
from libc.math cimport INFINITY, fabs, sqrt

import numpy as np

cdef int STEPS = 60
cdef double SETTLED = 1e-14


@cython.final
cdef class Polygon:
    """Half of the polygon. Side j is p.(x[j], y[j]) = base[j] + shift * rate[j]."""
    cdef const double[:, ::1] vectors
    cdef double[::1] x, y, base, rate, length
    cdef int[::1] name, sides
    cdef int size, count

    def __init__(self, vectors):
        self.vectors, self.size = vectors, len(vectors)
        self.x, self.y, self.base, self.rate, self.length = np.empty((5, self.size + 1))
        self.name, self.sides = np.empty((2, self.size + 1), np.intc)

    cdef void load(self, const double* d, double least, double shift) noexcept nogil:
        """Start from the side that is nearest to the origin, which no other can cut off."""
        cdef int j, k, first = 0
        cdef double sign, reach, nearest = -1
        for k in range(self.size):
            reach = d[k] - least + shift
            reach *= reach * (self.vectors[k, 0] ** 2 + self.vectors[k, 1] ** 2)
            if reach < nearest or nearest < 0:
                nearest, first = reach, k
        for j in range(self.size + 1):
            k, sign = first + j, 1
            if k >= self.size:
                k, sign = k - self.size, -1
            self.name[j] = k
            self.x[j], self.y[j] = sign * self.vectors[k, 0], sign * self.vectors[k, 1]
            self.rate[j] = (self.x[j] * self.x[j] + self.y[j] * self.y[j]) / 2
            self.base[j] = self.rate[j] * (d[k] - least)

    cdef inline double cross(self, int a, int b) noexcept nogil:
        return self.x[a] * self.y[b] - self.y[a] * self.x[b]

    cdef void cut(self, double shift) noexcept nogil:
        """Graham's scan. Side b goes if the corner of its two neighbours satisfies it."""
        cdef int a, b, c
        self.sides[0], self.count = 0, 1
        for c in range(1, self.size + 1):
            while self.count > 1:
                a, b = self.sides[self.count - 2], self.sides[self.count - 1]
                if ((self.base[a] + shift * self.rate[a]) * self.cross(b, c)
                        + (self.base[c] + shift * self.rate[c]) * self.cross(a, b)
                        > (self.base[b] + shift * self.rate[b]) * self.cross(a, c)):
                    break
                self.count -= 1
            self.sides[self.count] = c
            self.count += 1
        self.count -= 1

    cdef void expand(self, double shift, double* terms) noexcept nogil:
        """With these sides the area is a quadratic in the shift. Also measure the sides."""
        cdef int j, a, b, c
        cdef double before, after, across, fixed, growing
        terms[0] = terms[1] = terms[2] = 0
        for j in range(self.count):
            a, b, c = self.sides[j - 1 if j else self.count - 1], self.sides[j], self.sides[j + 1]
            before, after = fabs(self.cross(a, b)), self.cross(b, c)
            across = (self.cross(a, c) if j else self.cross(c, a)) / (before * after)
            fixed = self.base[a] / before + self.base[c] / after - self.base[b] * across
            growing = self.rate[a] / before + self.rate[c] / after - self.rate[b] * across
            self.length[j] = max(fixed + shift * growing, 0.0) * self.rate[b]
            terms[0] += fixed * self.base[b]
            terms[1] += fixed * self.rate[b] + growing * self.base[b]
            terms[2] += growing * self.rate[b]

    cdef double retry(self, const double* d, double least, double area) noexcept nogil:
        """The shift, if the last polygon's sides are this one's too; or else 0."""
        cdef double terms[3]
        cdef double shift, short, x, y, near, far, scale
        cdef const double* along = &self.x[0]
        cdef const double* across = &self.y[0]
        cdef const double* rate = &self.rate[0]
        cdef const int* name = &self.name[0]
        cdef int j, k, a, b, cuts = 0
        for j in range(self.count + 1):
            a = self.sides[j]
            self.base[a] = rate[a] * (d[name[a]] - least)
        self.expand(0, terms)
        short = area - terms[0]
        shift = 2 * short / (terms[1] + sqrt(terms[1] * terms[1] + 4 * terms[2] * short))
        if not 0 < shift < INFINITY:
            return 0
        self.expand(shift, terms)
        for j in range(self.count):
            if not self.length[j] > 0:
                return 0
            # No side may cut off the corner that it would lie across.
            a, b = self.sides[j], self.sides[j + 1]
            near, far = self.base[a] + shift * self.rate[a], self.base[b] + shift * self.rate[b]
            scale = (1 - SETTLED) / self.cross(a, b)
            x = (near * self.y[b] - far * self.y[a]) * scale
            y = (far * self.x[a] - near * self.x[b]) * scale
            for k in range(a + 1, b):
                cuts += not x * along[k] + y * across[k] <= rate[k] * (d[name[k]] - least + shift)
        return 0 if cuts else shift

    cdef double solve(self, const double* d, double least, double area,
                      double high) noexcept nogil:
        """Go to the root of the present quadratic, or bisect if that leaves the bracket."""
        cdef double terms[3]
        cdef double low = 0, shift = high, following, short
        cdef int _
        following = self.retry(d, least, area) if self.count else 0
        if following > 0:
            return following
        for _ in range(STEPS):
            self.load(d, least, shift)
            self.cut(shift)
            self.expand(shift, terms)
            short = area - terms[0]
            if shift * (terms[1] + shift * terms[2]) < short:
                low = shift
            else:
                high = shift
            following = 2 * short / (terms[1] + sqrt(terms[1] * terms[1] + 4 * terms[2] * short))
            if fabs(following - shift) <= SETTLED * shift or high - low <= SETTLED * high:
                break
            shift = following if low < following < high else (low + high) / 2
        return shift


def subgradient_shift(const double[:, ::1] d, vectors, const double[::1] area, int most):
    cdef Py_ssize_t i, size = d.shape[0]
    result = np.empty(size), np.zeros((size, most), np.intc), np.zeros((size, most))
    cdef double[::1] value = result[0]
    cdef int[:, ::1] which = result[1]
    cdef double[:, ::1] share = result[2]
    cdef Polygon polygon = Polygon(vectors)
    cdef int j, k, best, lowest = 0
    cdef double wanted, total, least
    cdef double cell = abs(vectors[0, 0] * vectors[1, 1] - vectors[0, 1] * vectors[1, 0])
    with nogil:
        for i in range(size):
            # The last node's least is mostly this one's too, so the branch is seldom taken.
            best = lowest
            least = d[i, best]
            for k in range(polygon.size):
                if d[i, k] <= least:
                    if d[i, k] < least or k < best:
                        best, least = k, d[i, k]
            lowest = best
            value[i], which[i, 0], share[i, 0] = d[i, best], best, 1
            wanted = area[i * (area.shape[0] > 1)]
            if not wanted > 0:
                continue
            value[i] -= polygon.solve(&d[i, 0], d[i, best], wanted, sqrt(wanted / cell))
            total = 0
            for k in range(min(most, polygon.count)):
                best = 0
                for j in range(polygon.count):
                    best = j if polygon.length[j] > polygon.length[best] else best
                if not polygon.length[best] > 0:
                    break
                which[i, k], share[i, k] = polygon.name[polygon.sides[best]], polygon.length[best]
                total += polygon.length[best]
                polygon.length[best] = 0
            for k in range(most if total > 0 else 0):
                share[i, k] /= total
    return result
