"""The eikonal equation on rings, by one sweep in order of value."""
cimport cython
from libc.math cimport INFINITY, sqrt
from libc.stdint cimport int64_t, uint8_t, uint16_t

import numpy as np


@cython.final
cdef class Heap:
    """Nodes, with the least value first. Each enters once; until then its `place` is -1."""
    cdef double[::1] key
    cdef int[::1] node, place
    cdef Py_ssize_t size

    def __init__(self, room):
        self.key, self.node = np.empty(room + 1), np.empty(room + 1, np.intc)
        self.place = np.full(room, -1, np.intc)

    cdef inline void put(self, Py_ssize_t at, int node, double key) noexcept nogil:
        self.key[at], self.node[at], self.place[node] = key, node, <int>at

    cdef inline void rise(self, Py_ssize_t at, int node, double key) noexcept nogil:
        while at and key < self.key[(at - 1) >> 1]:
            self.put(at, self.node[(at - 1) >> 1], self.key[(at - 1) >> 1])
            at = (at - 1) >> 1
        self.put(at, node, key)

    cdef inline void lower(self, int node, double key) noexcept nogil:
        if self.place[node] < 0:
            self.place[node] = <int>self.size
            self.size += 1
        self.rise(self.place[node], node, key)

    cdef inline int pop(self) noexcept nogil:
        """Sink the gap to a leaf, and fill it with the last entry."""
        cdef int least = self.node[0]
        cdef Py_ssize_t at = 0, child = 1
        self.size -= 1
        while child < self.size:
            child += self.key[child + 1] < self.key[child]
            self.put(at, self.node[child], self.key[child])
            at, child = child, 2 * child + 1
        if at < self.size:
            self.rise(at, self.node[self.size], self.key[self.size])
        return least


cdef inline double dot(const double* a, const double* b) noexcept nogil:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


cdef inline double across_edge(const double* v, const double* w, double rise,
                               double f) noexcept nogil:
    """The value, from v's, at which the steepest descent between v and w is f."""
    cdef double a = dot(v, v), b = dot(v, w), c = dot(w, w), side = a + c - 2 * b
    cdef double room = (a * c - b * b) * (side * f * f - rise * rise), t
    if not room > 0:
        return INFINITY
    t = ((a - b) * rise + sqrt(room)) / side
    return t if c * t >= b * (t - rise) and a * (t - rise) >= b * t else INFINITY


cdef inline double across_facet(const double* v, const double* rise, double f) noexcept nogil:
    """The same for three vectors, by the basis that is dual to them."""
    cdef double dual[3][3]
    cdef double ones[3]
    cdef double given[3]
    cdef double a, b, room, t
    cdef int k, i
    cdef const double* p
    cdef const double* q
    for k in range(3):
        p, q = v + 3 * ((k + 1) % 3), v + 3 * ((k + 2) % 3)
        for i in range(3):
            dual[k][i] = p[(i + 1) % 3] * q[(i + 2) % 3] - p[(i + 2) % 3] * q[(i + 1) % 3]
    for i in range(3):
        ones[i] = dual[0][i] + dual[1][i] + dual[2][i]
        given[i] = rise[1] * dual[1][i] + rise[2] * dual[2][i]
    a, b, t = dot(ones, ones), dot(ones, given), f * dot(v, dual[0])
    room = b * b - a * (dot(given, given) - t * t)
    if not room > 0:
        return INFINITY
    t = (b + sqrt(room)) / a
    for k in range(3):
        if t * dot(dual[k], ones) < dot(dual[k], given):
            return INFINITY
    return t


@cython.final
cdef class Front:
    cdef const double[:, ::1] points
    cdef const double[:, :, ::1] roots
    cdef const int[::1] nodes, ring_of, origin, count, offsets, home
    cdef const int64_t[::1] start
    cdef const uint16_t[:, ::1] facets
    cdef double[::1] u
    cdef uint8_t[::1] done
    cdef int dim

    def __init__(self, rings, roots, home, u):
        self.points, self.nodes, self.ring_of = rings.points, rings.nodes, rings.ring_of
        self.origin, self.count, self.offsets = rings.origin, rings.count, rings.offsets
        self.start, self.facets, self.dim = rings.start, rings.facets, rings.points.shape[1]
        self.roots, self.home, self.u, self.done = roots, home, u, np.zeros(len(u), np.uint8)

    cdef inline int neighbour(self, int row, int place) noexcept nogil:
        return self.home[self.nodes[row] + self.offsets[self.start[self.ring_of[row]] + place]]

    cdef inline void vector(self, int row, int place, double* v) noexcept nogil:
        cdef int a, b, ring = self.ring_of[row], centre = self.origin[ring]
        cdef int other = centre + self.offsets[self.start[ring] + place]
        cdef double w[3]
        v[0] = w[0] = self.points[other, 0] - self.points[centre, 0]
        v[1] = w[1] = self.points[other, 1] - self.points[centre, 1]
        v[2] = w[2] = self.points[other, 2] - self.points[centre, 2] if self.dim == 3 else 0
        for a in range(self.dim if self.roots.shape[0] else 0):
            v[a] = 0
            for b in range(self.dim):
                v[a] += self.roots[row if self.roots.shape[0] > 1 else 0, a, b] * w[b]

    cdef inline double edge(self, int row, int place, double base, double f, double* v,
                            double* rise) noexcept nogil:
        """From the first vector of v to a second, which is stored after it."""
        cdef int other = self.neighbour(row, place)
        rise[1] = INFINITY
        if not self.done[other]:
            return INFINITY
        rise[1] = self.u[other] - base
        self.vector(row, place, &v[3])
        return across_edge(v, &v[3], rise[1], f)

    cdef inline double through(self, int row, int place, double base, double f) noexcept nogil:
        """The least value from the faces at one neighbour, whose other corners are final too."""
        cdef double v[9]
        cdef double rise[3]
        cdef double best, value
        cdef int k, a, b, ring = self.ring_of[row], size = self.count[ring]
        cdef int64_t facet
        self.vector(row, place, v)
        best = f * sqrt(dot(v, v))
        if self.dim == 2:
            a, b = place - 1 if place else size - 1, place + 1 if place + 1 < size else 0
            value = self.edge(row, a, base, f, v, rise)
            return base + min(best, value, self.edge(row, b, base, f, v, rise))
        for facet in range(2 * self.start[ring], 2 * (self.start[ring] + size - 2)):
            for k in range(3):
                if self.facets[facet, k] == place:
                    a, b = self.facets[facet, (k + 1) % 3], self.facets[facet, (k + 2) % 3]
                    best = min(best, self.edge(row, a, base, f, v, rise))
                    if rise[1] < INFINITY and self.done[self.neighbour(row, b)]:
                        rise[2] = self.u[self.neighbour(row, b)] - base
                        self.vector(row, b, &v[6])
                        best = min(best, across_facet(v, rise, f))
        return base + best


def march(rings, const double[::1] f, const double[:, :, ::1] roots, const int[::1] home,
          double[::1] u):
    cdef Front front = Front(rings, roots, home, u)
    cdef Heap heap = Heap(u.shape[0])
    cdef int row, place, node, other, rows = <int>front.nodes.shape[0]
    cdef int64_t at
    cdef double value
    # For each node, the rows that have it in their rings, and its places there.
    cdef int64_t[::1] start = np.zeros(u.shape[0] + 2, np.int64)
    cdef int[::1] users = np.empty(rings.count[rings.ring_of].sum(dtype=np.int64), np.intc)
    cdef uint16_t[::1] places = np.empty(users.shape[0], np.uint16)
    with nogil:
        for row in range(rows):
            for place in range(front.count[front.ring_of[row]]):
                start[front.neighbour(row, place) + 2] += 1
        for node in range(u.shape[0]):
            start[node + 2] += start[node + 1]
            if u[node] < INFINITY:
                heap.lower(node, u[node])
        for row in range(rows):
            for place in range(front.count[front.ring_of[row]]):
                node = front.neighbour(row, place)
                users[start[node + 1]], places[start[node + 1]] = row, <uint16_t>place
                start[node + 1] += 1
        while heap.size:
            node = heap.pop()
            front.done[node] = True
            for at in range(start[node], start[node + 1]):
                row = users[at]
                other = front.nodes[row]
                if not front.done[other]:
                    value = front.through(row, places[at], u[node], f[row * (f.shape[0] > 1)])
                    if value < u[other]:
                        u[other] = value
                        heap.lower(other, value)
