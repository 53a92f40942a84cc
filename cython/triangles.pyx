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


# What does not depend on the rows' values. It is measured again only if z or the parameter changes.
cdef struct Triangle:
    double ux, uy, vx, vy, scale


cdef struct Edge:
    double square, middle
    # For the determinant, the square of the half-chord; otherwise the part within the circle.
    double half, low, high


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


cdef inline void measure_triangle(const double* z, int a, int b, int c,
                                  Triangle* own) noexcept nogil:
    own.ux, own.uy = z[2 * b] - z[2 * a], z[2 * b + 1] - z[2 * a + 1]
    own.vx, own.vy = z[2 * c] - z[2 * a], z[2 * c + 1] - z[2 * a + 1]
    own.scale = 1 / (own.ux * own.vy - own.uy * own.vx)


cdef inline void try_triangle(Node* node, int a, int b, int c, const Triangle* own) noexcept nogil:
    cdef double du = node.d[b] - node.d[a], dv = node.d[c] - node.d[a]
    cdef double px = (du * own.vy - dv * own.uy) * own.scale
    cdef double py = (dv * own.ux - du * own.vx) * own.scale
    cdef double length, x, y, s, t
    if node.determinant:
        length = 1 / sqrt(px * px + py * py + node.parameter)
    else:
        length = node.parameter / sqrt(px * px + py * py)
    x, y = -px * length - node.z[2 * a], -py * length - node.z[2 * a + 1]
    s, t = (x * own.vy - y * own.vx) * own.scale, (y * own.ux - x * own.uy) * own.scale
    if (s >= 0) & (t >= 0) & (s + t <= 1):
        offer(node, a, b, c, s, t)


cdef inline void measure_edge(const Node* node, int a, int b, Edge* own) noexcept nogil:
    cdef const double* z = node.z
    cdef double ux = z[2 * b] - z[2 * a], uy = z[2 * b + 1] - z[2 * a + 1], scale, x, y, half
    own.square = max(ux * ux + uy * uy, 1e-100)
    scale = 1 / own.square
    own.middle = -(z[2 * a] * ux + z[2 * a + 1] * uy) * scale
    x, y = z[2 * a] + own.middle * ux, z[2 * a + 1] + own.middle * uy
    own.half, own.low, own.high = max(1 - (x * x + y * y), 0.0) * scale, 1, 0
    half = (node.parameter * node.parameter - (x * x + y * y)) * scale
    if half >= 0 and not node.determinant:
        own.low, own.high = max(own.middle - sqrt(half), 0.0), min(own.middle + sqrt(half), 1.0)


cdef inline void try_edge(Node* node, int a, int b, const Edge* own) noexcept nogil:
    cdef double rise = node.d[b] - node.d[a], half
    if node.determinant:
        half = rise * sqrt(own.half / max(rise * rise + node.parameter * own.square, 1e-305))
        offer(node, a, b, b, min(max(own.middle - half, 0.0), 1.0), 0)
    elif own.low <= own.high:
        offer(node, a, b, b, own.low if rise > 0 else own.high, 0)


cdef inline double rise_of(const double* z, int a, int b, int c) noexcept nogil:
    """A bound on sqrt(1 - |z|^2) in a triangle, from the least product of its corners."""
    cdef int i, j
    cdef int corner[3]
    cdef double least = 1
    corner[0], corner[1], corner[2] = 2 * a, 2 * b, 2 * c
    for i in range(3):
        for j in range(i + 1):
            least = min(least, z[corner[i]] * z[corner[j]] + z[corner[i] + 1] * z[corner[j] + 1])
    return sqrt(1 - max(least, 0.0)) + 1e-7


def best_in_triangles(const double[:, ::1] d, const double[:, :, ::1] z,
                      const int[:, ::1] triangles, const int[:, ::1] edges,
                      const double[::1] parameter, bint determinant):
    cdef Py_ssize_t i, k, size = d.shape[0], faces = triangles.shape[0]
    result = np.empty(size), np.empty((size, 3), np.intc), np.empty((size, 3))
    cdef double[::1] value = result[0]
    cdef int[:, ::1] which = result[1]
    cdef double[:, ::1] share = result[2]
    cdef double[:, ::1] room = np.empty((faces + edges.shape[0], 5))
    cdef double[::1] rise = np.empty(room.shape[0]), height = np.empty(d.shape[1])
    cdef Triangle* triangle = <Triangle*>&room[0, 0]
    cdef Edge* edge = <Edge*>(triangle + faces)
    cdef Node node
    cdef int a, b, c
    cdef double root = 0, bound = INFINITY
    cdef bint varies = z.shape[0] > 1 or (parameter.shape[0] > 1 and not determinant)
    node.determinant = determinant
    with nogil:
        for i in range(size):
            node.d, node.z = &d[i, 0], &z[i * (z.shape[0] > 1), 0, 0]
            node.parameter, node.value = parameter[i * (parameter.shape[0] > 1)], INFINITY
            if varies or not i:
                for k in range(faces):
                    a, b, c = triangles[k, 0], triangles[k, 1], triangles[k, 2]
                    measure_triangle(node.z, a, b, c, &triangle[k])
                    rise[k] = rise_of(node.z, a, b, c) if determinant else 0
                for k in range(edges.shape[0]):
                    a, b = edges[k, 0], edges[k, 1]
                    measure_edge(&node, a, b, &edge[k])
                    rise[faces + k] = rise_of(node.z, a, b, b) if determinant else 0
                for k in range(d.shape[1] if determinant else 0):
                    height[k] = sqrt(max(1 - node.z[2 * k] ** 2 - node.z[2 * k + 1] ** 2, 0.0))
            for k in range(3):
                node.which[k], node.share[k] = 0, k == 0
            if determinant:  # what cannot beat the best corner is passed over
                root, bound = sqrt(node.parameter), INFINITY
                for k in range(d.shape[1]):
                    bound = min(bound, node.d[k] - root * height[k])
            for k in range(faces):
                a, b, c = triangles[k, 0], triangles[k, 1], triangles[k, 2]
                if not (determinant
                        and min(node.d[a], node.d[b], node.d[c]) - root * rise[k] > bound):
                    try_triangle(&node, a, b, c, &triangle[k])
            for k in range(edges.shape[0]):
                a, b = edges[k, 0], edges[k, 1]
                if not (determinant and min(node.d[a], node.d[b]) - root * rise[faces + k] > bound):
                    try_edge(&node, a, b, &edge[k])
            value[i] = node.value if node.value < INFINITY else d[i, 0]
            for k in range(3):
                which[i, k], share[i, k] = node.which[k], node.share[k]
    return result
