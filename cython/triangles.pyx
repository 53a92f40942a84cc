"""The best control in a triangulated disc."""
from libc.math cimport INFINITY, sqrt

import numpy as np


cdef struct Node:
    const double* d
    const double* z
    double parameter, value
    bint determinant
    int which[3]
    double share[3]


cdef inline void offer(Node* node, int a, int b, int c, double s, double t) noexcept nogil:
    cdef const double* z = node.z
    cdef double r = 1 - (s + t), x, y
    cdef double value = r * node.d[a] + s * node.d[b] + t * node.d[c]
    if node.determinant:
        x = r * z[2 * a] + s * z[2 * b] + t * z[2 * c]
        y = r * z[2 * a + 1] + s * z[2 * b + 1] + t * z[2 * c + 1]
        value -= sqrt(node.parameter * max(1 - (x * x + y * y), 0.0))
    if value < node.value:
        node.value = value
        node.which[0], node.which[1], node.which[2] = a, b, c
        node.share[0], node.share[1], node.share[2] = r, s, t


cdef inline void try_triangle(Node* node, int a, int b, int c) noexcept nogil:
    cdef const double* z = node.z
    cdef double ux = z[2 * b] - z[2 * a], uy = z[2 * b + 1] - z[2 * a + 1]
    cdef double vx = z[2 * c] - z[2 * a], vy = z[2 * c + 1] - z[2 * a + 1]
    cdef double du = node.d[b] - node.d[a], dv = node.d[c] - node.d[a]
    cdef double scale = 1 / (ux * vy - uy * vx)
    cdef double px = (du * vy - dv * uy) * scale, py = (dv * ux - du * vx) * scale
    cdef double length, x, y, s, t
    if node.determinant:
        length = 1 / sqrt(px * px + py * py + node.parameter)
    else:
        length = node.parameter / sqrt(px * px + py * py)
    x, y = -px * length - z[2 * a], -py * length - z[2 * a + 1]
    s, t = (x * vy - y * vx) * scale, (y * ux - x * uy) * scale
    if (s >= 0) & (t >= 0) & (s + t <= 1):
        offer(node, a, b, c, s, t)


cdef inline void try_edge(Node* node, int a, int b) noexcept nogil:
    cdef const double* z = node.z
    cdef double ux = z[2 * b] - z[2 * a], uy = z[2 * b + 1] - z[2 * a + 1]
    cdef double rise = node.d[b] - node.d[a], square = max(ux * ux + uy * uy, 1e-100)
    cdef double scale = 1 / square, middle = -(z[2 * a] * ux + z[2 * a + 1] * uy) * scale
    cdef double x = z[2 * a] + middle * ux, y = z[2 * a + 1] + middle * uy
    cdef double half, low, high
    if node.determinant:
        half = max(1 - (x * x + y * y), 0.0) * scale
        half = rise * sqrt(half / max(rise * rise + node.parameter * square, 1e-200))
        offer(node, a, b, b, min(max(middle - half, 0.0), 1.0), 0)
        return
    half = (node.parameter * node.parameter - (x * x + y * y)) * scale
    if half >= 0:
        half = sqrt(half)
        low, high = max(middle - half, 0.0), min(middle + half, 1.0)
        if low <= high:
            offer(node, a, b, b, low if rise > 0 else high, 0)


def best_in_triangles(const double[:, ::1] d, const double[:, :, ::1] z,
                      const int[:, ::1] triangles, const int[:, ::1] edges,
                      const double[::1] parameter, bint determinant):
    cdef Py_ssize_t i, k, size = d.shape[0]
    result = np.empty(size), np.empty((size, 3), np.intc), np.empty((size, 3))
    cdef double[::1] value = result[0]
    cdef int[:, ::1] which = result[1]
    cdef double[:, ::1] share = result[2]
    cdef Node node
    node.determinant = determinant
    with nogil:
        for i in range(size):
            node.d, node.z = &d[i, 0], &z[i * (z.shape[0] > 1), 0, 0]
            node.parameter, node.value = parameter[i * (parameter.shape[0] > 1)], INFINITY
            for k in range(3):
                node.which[k], node.share[k] = 0, k == 0
            for k in range(triangles.shape[0]):
                try_triangle(&node, triangles[k, 0], triangles[k, 1], triangles[k, 2])
            for k in range(edges.shape[0]):
                try_edge(&node, edges[k, 0], edges[k, 1])
            value[i] = node.value if node.value < INFINITY else d[i, 0]
            for k in range(3):
                which[i, k], share[i, k] = node.which[k], node.share[k]
    return result
