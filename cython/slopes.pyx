"""The least first derivative over all directions, exactly."""
from libc.math cimport sqrt

include "cone.pxi"


cdef inline double dot(const double* a, const double* b) noexcept nogil:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


cdef inline void consider(Ring ring, Cone* face, int corners, Cone* best,
                          double* slope) noexcept nogil:
    """Keep a face's steepest descent if it points inside the face, and beats the best so far.

    face.xi holds a positive multiple of -G^-1 rise, with G the Gram matrix of the corners.
    """
    cdef double w[3]
    cdef double rise = 0, length
    cdef int k, axis
    w[0] = w[1] = w[2] = 0
    for k in range(corners):
        rise += face.xi[k] * ring.rise[face.corner[k]]
        for axis in range(3):
            w[axis] += face.xi[k] * ring.v[face.corner[k], axis]
    length = sqrt(dot(w, w))
    if rise < slope[0] * length:
        slope[0] = rise / length
        for k in range(3):
            best.corner[k] = face.corner[k if k < corners else 0]
            best.xi[k] = face.xi[k] / length if k < corners else 0


cdef inline void try_edge(Ring ring, int a, int b, Cone* best, double* slope) noexcept nogil:
    cdef Cone face
    cdef double ab = dot(&ring.v[a, 0], &ring.v[b, 0])
    face.xi[0] = ab * ring.rise[b] - ring.v[b, 3] * ring.rise[a]
    face.xi[1] = ab * ring.rise[a] - ring.v[a, 3] * ring.rise[b]
    if min(face.xi[0], face.xi[1]) > 0:
        face.corner[0] = a
        face.corner[1] = b
        consider(ring, &face, 2, best, slope)


cdef inline void try_facet(Ring ring, int facet, Cone* best, double* slope) noexcept nogil:
    cdef Cone face
    cdef double w[3]
    cdef const double* p
    cdef const double* q
    cdef double rise
    cdef int k, a, b
    w[0] = w[1] = w[2] = 0
    for k in range(3):
        a = ring.corner(facet, (k + 1) % 3)
        b = ring.corner(facet, (k + 2) % 3)
        if a < b:
            try_edge(ring, a, b, best, slope)
        p = &ring.v[a, 0]
        q = &ring.v[b, 0]
        rise = ring.rise[ring.corner(facet, k)]
        w[0] -= rise * (p[1] * q[2] - p[2] * q[1])
        w[1] -= rise * (p[2] * q[0] - p[0] * q[2])
        w[2] -= rise * (p[0] * q[1] - p[1] * q[0])
    ring.try_facet(w, facet, &face)
    if min(face.xi[0], face.xi[1], face.xi[2]) > 0:
        consider(ring, &face, 3, best, slope)


cdef inline void transform(Ring ring, const double* root) noexcept nogil:
    cdef double v[3]
    cdef int j, a, b
    for j in range(ring.size):
        for a in range(ring.dim):
            v[a] = 0
            for b in range(ring.dim):
                v[a] += root[a * ring.dim + b] * ring.v[j, b]
        for a in range(ring.dim):
            ring.v[j, a] = v[a]


def least_slope(rings, const double[::1] u, const double[::1] centre,
                const double[:, :, ::1] roots, double[::1] values, int[:, ::1] columns,
                double[:, ::1] weights, Py_ssize_t lo, Py_ssize_t hi):
    cdef Ring ring = Ring(rings)
    cdef double[::1] inverse = np.empty(rings.largest)
    cdef Py_ssize_t row
    cdef int j, k, steepest
    cdef double slope
    cdef Cone best
    with nogil:
        for row in range(lo, hi):
            if roots.shape[0] > 1:
                ring.measured = -1
            if ring.load(row):
                if roots.shape[0]:
                    transform(ring, &roots[row if roots.shape[0] > 1 else 0, 0, 0])
                for j in range(ring.size):
                    ring.v[j, 3] = dot(&ring.v[j, 0], &ring.v[j, 0])
                    inverse[j] = 1 / sqrt(ring.v[j, 3])
            ring.gather(u, centre[ring.node])
            slope = INFINITY
            steepest = 0
            for j in range(ring.size):
                if ring.rise[j] * inverse[j] < slope:
                    slope = ring.rise[j] * inverse[j]
                    steepest = j
            for k in range(3):
                best.corner[k] = steepest
                best.xi[k] = 0
            best.xi[0] = inverse[steepest]
            if ring.dim == 2:
                for j in range(ring.size):
                    try_edge(ring, j, ring.corner(j, 1), &best, &slope)
            else:
                for j in range(2 * ring.size - 4):
                    try_facet(ring, j, &best, &slope)
            values[row] = slope
            for k in range(ring.dim):
                columns[row, k] = ring.neighbour(best.corner[k])
                weights[row, k] = best.xi[k]
