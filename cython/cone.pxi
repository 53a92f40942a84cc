# A cursor over the stored rings, and the barycentric solves on the ring that it holds.
cimport cython
from libc.math cimport INFINITY, fabs
from libc.stdint cimport int64_t, uint16_t

import numpy as np

# A cone coordinate below this share of their sum is rounding: the direction lies on a face.
cdef double ON_FACE = 1e-13


cdef struct Cone:
    int simplex     # where the walk ended, and the next one starts
    int corner[3]   # the simplex's places in the ring
    double xi[3]    # w = sum of xi[k] * v[corner[k]]


cdef inline double triple(const double* a, const double* b, const double* c) noexcept nogil:
    return (a[0] * (b[1] * c[2] - b[2] * c[1]) + a[1] * (b[2] * c[0] - b[0] * c[2])
            + a[2] * (b[0] * c[1] - b[1] * c[0]))


@cython.final
cdef class Ring:
    cdef const double[:, ::1] points
    cdef const int[::1] nodes, ring_of, origin, count, offsets
    cdef const int64_t[::1] start
    cdef const uint16_t[:, ::1] facets
    cdef double[:, ::1] v       # vectors to the neighbours, padded to four columns
    cdef double[::1] rise       # u at the neighbours, less the centre's value
    cdef int dim, size, current, measured, node
    cdef int64_t first
    cdef bint froese

    def __init__(self, rings):
        self.points = rings.points
        self.nodes = rings.nodes
        self.ring_of = rings.ring_of
        self.origin = rings.origin
        self.start = rings.start
        self.count = rings.count
        self.offsets = rings.offsets
        self.facets = rings.facets
        self.froese = rings.froese
        self.dim = self.points.shape[1]
        self.v = np.zeros((rings.largest + 1, 4))
        self.rise = np.zeros(rings.largest + 1)
        self.measured = -1

    cdef inline void seek(self, Py_ssize_t row) noexcept nogil:
        """Move to a row, without measuring its ring."""
        self.node = self.nodes[row]
        self.current = self.ring_of[row]
        self.first = self.start[self.current]
        self.size = self.count[self.current]

    cdef inline bint load(self, Py_ssize_t row) noexcept nogil:
        """Move to a row. Return whether its ring had to be measured: the last one was another."""
        cdef Py_ssize_t j, other, centre
        cdef double x, y, z
        self.seek(row)
        if self.measured == self.current:
            return False
        self.measured = self.current
        centre = self.origin[self.current]
        x = self.points[centre, 0]
        y = self.points[centre, 1]
        for j in range(self.size):
            other = centre + self.offsets[self.first + j]
            self.v[j, 0] = self.points[other, 0] - x
            self.v[j, 1] = self.points[other, 1] - y
        if self.dim == 3:
            z = self.points[centre, 2]
            for j in range(self.size):
                self.v[j, 2] = self.points[centre + self.offsets[self.first + j], 2] - z
        return True

    cdef inline int neighbour(self, int place) noexcept nogil:
        return self.node + self.offsets[self.first + place]

    cdef inline void gather(self, const double[::1] u, double centre) noexcept nogil:
        cdef int j
        for j in range(self.size):
            self.rise[j] = u[self.neighbour(j)] - centre

    cdef inline int corner(self, int simplex, int k) noexcept nogil:
        if self.dim == 3:
            return self.facets[2 * self.first + simplex, k]
        return simplex + k if simplex + k < self.size else 0

    cdef inline void locate(self, const double* w, Cone* cone) noexcept nogil:
        """Walk from cone.simplex to the simplex whose cone holds w, and solve V xi = w."""
        cdef int k
        cdef double total = 0
        if self.dim == 2:
            self.walk_circle(w, cone)
        else:
            self.walk_sphere(w, cone)
        for k in range(self.dim):
            total += cone.xi[k]
        for k in range(self.dim):
            if not cone.xi[k] > ON_FACE * total:
                cone.xi[k] = 0

    cdef inline void walk_circle(self, const double* w, Cone* cone) noexcept nogil:
        cdef int a = cone.simplex if cone.simplex < self.size else 0
        cdef int b = 0, _
        cdef double before = 0, after = 0, scale
        for _ in range(self.size + 1):
            b = a + 1 if a + 1 < self.size else 0
            after = self.v[a, 0] * w[1] - self.v[a, 1] * w[0]
            before = w[0] * self.v[b, 1] - w[1] * self.v[b, 0]
            if after < 0:
                a = a - 1 if a else self.size - 1
            elif before < 0:
                a = b
            else:
                break
        scale = 1 / (self.v[a, 0] * self.v[b, 1] - self.v[a, 1] * self.v[b, 0])
        cone.simplex = a
        cone.corner[0] = a
        cone.corner[1] = b
        cone.xi[0] = before * scale
        cone.xi[1] = after * scale

    cdef inline double try_facet(self, const double* w, int facet, Cone* cone) noexcept nogil:
        """Set Cramer's numerators for a facet. Return the sum of their sizes."""
        cdef int k
        for k in range(3):
            cone.corner[k] = self.facets[2 * self.first + facet, k]
        cone.simplex = facet
        cone.xi[0] = triple(w, &self.v[cone.corner[1], 0], &self.v[cone.corner[2], 0])
        cone.xi[1] = triple(w, &self.v[cone.corner[2], 0], &self.v[cone.corner[0], 0])
        cone.xi[2] = triple(w, &self.v[cone.corner[0], 0], &self.v[cone.corner[1], 0])
        return fabs(cone.xi[0]) + fabs(cone.xi[1]) + fabs(cone.xi[2])

    cdef inline void walk_sphere(self, const double* w, Cone* cone) noexcept nogil:
        cdef int facets = 2 * self.size - 4
        cdef int facet = cone.simplex if cone.simplex < facets else 0
        cdef int k, _, nearest = facet
        cdef double total, scale, margin = -INFINITY
        for _ in range(facets):
            total = self.try_facet(w, facet, cone)
            k = cone.xi[1] < cone.xi[0]
            k = 2 if cone.xi[2] < cone.xi[k] else k
            if cone.xi[k] >= -ON_FACE * total:
                break
            if cone.xi[k] > margin * total:
                margin = cone.xi[k] / total
                nearest = facet
            facet = self.facets[2 * self.first + facet, 3 + k]
        else:
            # Rounding led the walk round a vertex that w hits.
            self.try_facet(w, nearest, cone)
        scale = 1 / triple(
            &self.v[cone.corner[0], 0], &self.v[cone.corner[1], 0], &self.v[cone.corner[2], 0])
        for k in range(3):
            cone.xi[k] *= scale

    cdef inline double reach(self, const double* w, const Cone* cone) noexcept nogil:
        """The arm t = 1 / sum(xi), or for Froese's scheme the sum of xi (v.w)^2."""
        cdef int k, axis
        cdef double along, total = 0
        if not self.froese:
            for k in range(self.dim):
                total += cone.xi[k]
            return 1 / total
        for k in range(self.dim):
            along = 0
            for axis in range(self.dim):
                along += self.v[cone.corner[k], axis] * w[axis]
            total += cone.xi[k] * along * along
        return total

    cdef inline void second(self, const double* w, Cone* plus, Cone* minus) noexcept nogil:
        """Locate w and -w, and scale both sets of xi by 2 / (t_p + t_m): the weights of D_ww."""
        cdef double back[3]
        cdef double scale
        cdef int k
        for k in range(self.dim):
            back[k] = -w[k]
        self.locate(w, plus)
        self.locate(back, minus)
        scale = 2 / (self.reach(w, plus) + self.reach(w, minus))
        for k in range(self.dim):
            plus.xi[k] *= scale
            minus.xi[k] *= scale
