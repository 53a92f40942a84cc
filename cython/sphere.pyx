"""Rings in 3D: the convex hull of the normalised neighbours, by insertion.

The hull starts as a speck of a tetrahedron round the node, so a walk along the ray to a new
point always ends at a facet that the point sees. The ring surrounds its node if the speck is
swallowed.
"""
from libc.math cimport sqrt
from libc.stdint cimport uint8_t

include "cone.pxi"

from widestencil._rings import COLLINEAR, MARGIN, SKEW

# Positively oriented, and along no lattice direction.
SPECK = [[0.913, 1.027, 1.109], [1.071, -0.937, -1.013], [-1.049, 0.971, -0.953],
         [-0.983, -1.061, 0.929]]
# Facet k leaves out corner k, so its corners also name the facets across from them.
TETRAHEDRON = [[1, 3, 2] * 2, [0, 2, 3] * 2, [0, 3, 1] * 2, [0, 1, 2] * 2]


@cython.final
cdef class Hull:
    cdef double[:, ::1] p       # unit vectors, and lengths; the first four are the speck's
    cdef int[:, ::1] facet, tetrahedron, horizon
    cdef int[::1] mark, cavity, spare, leaving, seen
    cdef int used, spares, last
    cdef double collinear

    def __init__(self, Py_ssize_t room):
        p = np.zeros((room + 4, 4))
        p[:4, :3] = MARGIN * np.array(SPECK)
        self.p = p
        self.tetrahedron = np.array(TETRAHEDRON, np.intc)
        self.facet = np.empty((2 * room + 8, 6), np.intc)
        self.horizon = np.empty((6 * room + 24, 4), np.intc)
        self.mark, self.cavity, self.spare, self.leaving, self.seen = np.empty(
            (5, 2 * room + 8), np.intc)
        self.collinear = COLLINEAR

    cdef void reset(self, int points) noexcept nogil:
        cdef int f, k
        for f in range(4):
            self.mark[f] = 0
            for k in range(6):
                self.facet[f, k] = self.tetrahedron[f, k]
        for k in range(points + 4):
            self.seen[k] = 0
        self.used = 4
        self.spares = self.last = 0

    cdef inline double side(self, const double* w, int f, int k) noexcept nogil:
        return triple(w, &self.p[self.facet[f, (k + 1) % 3], 0],
                      &self.p[self.facet[f, (k + 2) % 3], 0])

    cdef inline int walk(self, const double* w) noexcept nogil:
        cdef int f = self.last, k, _, nearest = self.last
        cdef double s[3]
        cdef double total, margin = -INFINITY
        for _ in range(self.used):
            for k in range(3):
                s[k] = self.side(w, f, k)
            total = fabs(s[0]) + fabs(s[1]) + fabs(s[2])
            k = s[1] < s[0]
            k = 2 if s[2] < s[k] else k
            if s[k] >= -ON_FACE * total:
                nearest = f
                break
            if s[k] > margin * total:
                margin = s[k] / total
                nearest = f
            f = self.facet[f, 3 + k]
        self.last = nearest
        return nearest

    cdef inline bint sees(self, int point, int f) noexcept nogil:
        cdef double a[3]
        cdef double b[3]
        cdef double c[3]
        cdef int axis, k = self.facet[f, 1] < self.facet[f, 0]
        # Measure from the lowest corner: differences within the speck then lose no digits.
        k = 2 if self.facet[f, 2] < self.facet[f, k] else k
        cdef int base = self.facet[f, k]
        cdef int second = self.facet[f, k + 1 if k < 2 else 0]
        cdef int third = self.facet[f, k - 1 if k else 2]
        for axis in range(3):
            a[axis] = self.p[second, axis] - self.p[base, axis]
            b[axis] = self.p[third, axis] - self.p[base, axis]
            c[axis] = self.p[point, axis] - self.p[base, axis]
        return triple(c, a, b) > 0

    cdef bint insert(self, int point) noexcept nogil:
        """Replace the facets that a point sees by a fan. Fail if rounding tangles the horizon."""
        cdef int f, g, k, a, b, i = 0, size = 1, edges = 0
        self.cavity[0] = self.walk(&self.p[point, 0])
        self.mark[self.cavity[0]] = point
        while i < size:
            f = self.cavity[i]
            i += 1
            for k in range(3):
                g = self.facet[f, 3 + k]
                if self.mark[g] == point:
                    continue
                if self.sees(point, g):
                    self.mark[g] = point
                    self.cavity[size] = g
                    size += 1
                    continue
                a = self.facet[f, (k + 1) % 3]
                if self.seen[a] == point:
                    return False
                self.seen[a] = point
                self.horizon[edges, 0] = a
                self.horizon[edges, 1] = self.facet[f, (k + 2) % 3]
                self.horizon[edges, 2] = g
                edges += 1
        if edges < 3 or edges > size + 2:
            return False
        for i in range(size):
            self.mark[self.cavity[i]] = -1
            self.spare[self.spares + i] = self.cavity[i]
        self.spares += size
        for i in range(edges):
            if self.spares:
                self.spares -= 1
                f = self.spare[self.spares]
            else:
                f = self.used
                self.used += 1
            a = self.horizon[i, 0]
            b = self.horizon[i, 1]
            g = self.horizon[i, 2]
            self.horizon[i, 3] = self.leaving[a] = f
            self.mark[f] = 0
            self.facet[f, 0] = a
            self.facet[f, 1] = b
            self.facet[f, 2] = point
            self.facet[f, 5] = g
            for k in range(3):
                if self.facet[g, k] != a and self.facet[g, k] != b:
                    self.facet[g, 3 + k] = f
        for i in range(edges):
            f = self.horizon[i, 3]
            g = self.leaving[self.horizon[i, 1]]
            self.facet[f, 3] = g
            self.facet[g, 4] = f
        self.last = self.horizon[0, 3]
        return True

    cdef bint is_closed(self, int points) noexcept nogil:
        """Whether the facets have every point as a corner, none of the speck, and face outward."""
        cdef int f, a
        if self.used - self.spares != 2 * points - 4:
            return False
        for f in range(self.used):
            if self.mark[f] >= 0:
                a = self.facet[f, 0]
                if min(a, self.facet[f, 1], self.facet[f, 2]) < 4:
                    return False
                if not self.side(&self.p[a, 0], f, 0) > 0:
                    return False
        return True


def connect(const double[:, ::1] points, const uint8_t[::1] boundary, const int[::1] nodes,
            const int64_t[::1] start, const int[::1] candidates):
    cdef Py_ssize_t rows = nodes.shape[0], room = np.diff(start).max() + 1
    counts = np.zeros(rows, np.intc)
    all_offsets = np.empty(candidates.shape[0], np.intc)
    all_opposite = np.empty(candidates.shape[0], np.uint16)
    all_facets = np.zeros((2 * candidates.shape[0], 6), np.uint16)
    all_cosines = np.full((rows, 2), -1.0)
    cdef int[::1] count = counts, offsets = all_offsets
    cdef uint16_t[::1] opposite = all_opposite
    cdef uint16_t[:, ::1] facets = all_facets
    cdef double[:, ::1] cosines = all_cosines, raw = np.empty((room, 4))
    cdef const double[:, ::1] skew = SKEW
    cdef int[::1] kept = np.empty(room, np.intc), number = np.empty(2 * room + 8, np.intc)
    cdef int[::1] chain = np.empty(room, np.intc), head = np.empty(4 * room + 2, np.intc)
    cdef uint8_t[::1] hidden = np.empty(room, np.uint8)
    cdef Hull hull = Hull(room)
    cdef Py_ssize_t row, first, filled = 0
    cdef int i, j, k, f, a, b, n, size, node, axis, stride, slots
    cdef double v[3]
    cdef double total, widest, widest_open
    with nogil:
        for row in range(rows):
            node = nodes[row]
            first = start[row]
            n = <int>(start[row + 1] - first)
            # Chains by the first coordinate find the collinear pairs.
            slots = min(2 * n, <int>(1 / hull.collinear))
            for j in range(2 * slots + 2):
                head[j] = -1
            for j in range(n):
                for axis in range(3):
                    v[axis] = points[candidates[first + j], axis] - points[node, axis]
                total = 0
                for axis in range(3):
                    raw[j, axis] = (skew[axis, 0] * v[0] + skew[axis, 1] * v[1]
                                    + skew[axis, 2] * v[2])
                    total += raw[j, axis] * raw[j, axis]
                raw[j, 3] = sqrt(total)
                for axis in range(3):
                    raw[j, axis] /= raw[j, 3]
                hidden[j] = 0
                k = <int>((raw[j, 0] + 1) * slots)
                for f in range(max(k - 1, 0), k + 2):
                    i = head[f]
                    while i >= 0:
                        total = 0
                        for axis in range(3):
                            total += (raw[i, axis] - raw[j, axis]) * (raw[i, axis] - raw[j, axis])
                        if total <= hull.collinear * hull.collinear:
                            hidden[j if raw[j, 3] >= raw[i, 3] else i] = 1
                        i = chain[i]
                chain[j] = head[k]
                head[k] = j
            size = 0
            for j in range(n):
                if not hidden[j]:
                    kept[size] = candidates[first + j]
                    for axis in range(3):
                        hull.p[size + 4, axis] = raw[j, axis]
                    size += 1
            if size < 4:
                continue

            # Every sixteenth point, every fourth, then the rest: short walks, small cavities.
            hull.reset(size)
            stride = 16
            j = 0
            while stride and hull.insert(j + 4):
                j += stride
                while stride and (j >= size or (stride < 16 and j % (4 * stride) == 0)):
                    if j >= size:
                        stride //= 4
                        j = 0
                    j += stride
            if stride or not hull.is_closed(size):
                continue

            k = 0
            for f in range(hull.used):
                number[f] = k
                k += hull.mark[f] >= 0
            widest = widest_open = 1
            for f in range(hull.used):
                if hull.mark[f] < 0:
                    continue
                for k in range(3):
                    a = hull.facet[f, k]
                    b = hull.facet[f, (k + 1) % 3]
                    facets[2 * filled + number[f], k] = <uint16_t>(a - 4)
                    facets[2 * filled + number[f], 3 + k] = <uint16_t>number[hull.facet[f, 3 + k]]
                    total = (hull.p[a, 0] * hull.p[b, 0] + hull.p[a, 1] * hull.p[b, 1]
                             + hull.p[a, 2] * hull.p[b, 2])
                    widest = min(widest, total)
                    if not (boundary[kept[a - 4]] and boundary[kept[b - 4]]):
                        widest_open = min(widest_open, total)
            for j in range(size):
                for axis in range(3):
                    v[axis] = -hull.p[j + 4, axis]
                opposite[filled + j] = <uint16_t>number[hull.walk(v)]
                offsets[filled + j] = kept[j] - node
            count[row] = size
            cosines[row, 0] = widest
            cosines[row, 1] = widest_open
            filled += size
    return (counts, all_offsets[:filled], all_opposite[:filled], all_facets[:2 * filled],
            all_cosines)
