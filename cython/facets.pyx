"""Searches in a tree of boxes round segments in 2D, or triangles in 3D."""
from libc.math cimport INFINITY, sqrt
from libc.stdint cimport int64_t

import numpy as np

from widestencil._kernels.search import arrange

cdef enum:
    LEAF = 4
    DEPTH = 64


def facet_tree(corners):
    cdef Py_ssize_t leaves = 1
    order = np.arange(len(corners), dtype=np.intc)
    arrange(np.ascontiguousarray(corners.mean(axis=1)), order, LEAF, 0, len(order))
    corners = np.ascontiguousarray(corners[order])
    while leaves * LEAF < len(order):
        leaves *= 2
    # Box k holds boxes 2k and 2k + 1. Each is stored as its low corner and minus its high one.
    boxes = np.full((2 * leaves, 2, corners.shape[2]), INFINITY)
    first = np.arange(0, len(order), LEAF)
    own = np.stack([corners.min(axis=1), -corners.max(axis=1)], axis=1)
    boxes[leaves : leaves + len(first)] = np.minimum.reduceat(own, first)
    while leaves > 1:
        children = boxes[leaves : 2 * leaves]
        boxes[leaves // 2 : leaves] = np.minimum(children[::2], children[1::2])
        leaves //= 2
    return boxes, corners, order


cdef inline double dot(const double* a, const double* b) noexcept nogil:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


cdef inline void cross(const double* a, const double* b, double* c) noexcept nogil:
    c[0] = a[1] * b[2] - a[2] * b[1]
    c[1] = a[2] * b[0] - a[0] * b[2]
    c[2] = a[0] * b[1] - a[1] * b[0]


cdef inline bint meets_box(const double* box, int dim, const double* a,
                           const double* inverse) noexcept nogil:
    cdef double enter = 0, leave = 1, low, high
    cdef int axis
    if box[0] == INFINITY:
        return False
    for axis in range(dim):
        low, high = box[axis] - a[axis], -box[dim + axis] - a[axis]
        if inverse[axis] != INFINITY:
            low, high = low * inverse[axis], high * inverse[axis]
            enter, leave = max(enter, min(low, high)), min(leave, max(low, high))
        elif low > 0 or high < 0:
            return False
    return enter <= leave + 1e-12


cdef inline double crossing(const double* corners, int dim, const double* a,
                            const double* w) noexcept nogil:
    """The t at which a + t w is on the facet, or -1."""
    cdef double p[3][3]
    cdef double normal[3]
    cdef double xi, volume, total = 0, least = INFINITY, most = -INFINITY
    cdef int k, axis
    normal[2] = 0
    for k in range(dim):
        for axis in range(dim):
            p[k][axis] = corners[dim * k + axis] - a[axis]
    for k in range(dim):
        if dim == 2:
            normal[0], normal[1] = (1 - 2 * k) * p[1 - k][1], (2 * k - 1) * p[1 - k][0]
            xi = normal[0] * w[0] + normal[1] * w[1]
        else:
            cross(p[(k + 1) % 3], p[(k + 2) % 3], normal)
            xi = dot(normal, w)
        total, least, most = total + xi, min(least, xi), max(most, xi)
    if least < 0 < most or total == 0:
        return -1
    volume = normal[0] * p[1][0] + normal[1] * p[1][1] if dim == 2 else dot(normal, p[2])
    return volume / total


def crossings(tree, const double[:, ::1] a, const double[:, ::1] b):
    cdef const double[:, :, ::1] boxes = tree[0], corners = tree[1]
    cdef int64_t[:, ::1] pairs
    cdef double[::1] ts
    cdef Py_ssize_t stack[DEPTH]
    cdef double w[3]
    cdef double inverse[3]
    cdef Py_ssize_t i, box, facet, room, found = 4 * a.shape[0] + 1, leaves = boxes.shape[0] // 2
    cdef int axis, top, dim = <int>a.shape[1]
    cdef double t
    while True:
        room, found = found, 0
        pairs, ts = np.empty((2, room), np.int64), np.empty(room)
        with nogil:
            for i in range(a.shape[0]):
                for axis in range(dim):
                    w[axis] = b[i, axis] - a[i, axis]
                    inverse[axis] = 1 / w[axis] if w[axis] * w[axis] > 0 else INFINITY
                stack[0], top = 1, 1
                while top:
                    top -= 1
                    box = stack[top]
                    if not meets_box(&boxes[box, 0, 0], dim, &a[i, 0], inverse):
                        continue
                    if box < leaves:
                        stack[top], stack[top + 1] = 2 * box, 2 * box + 1
                        top += 2
                        continue
                    box = LEAF * (box - leaves)
                    for facet in range(box, min(box + LEAF, corners.shape[0])):
                        t = crossing(&corners[facet, 0, 0], dim, &a[i, 0], w)
                        if 0 <= t <= 1:
                            if found < room:
                                pairs[0, found], pairs[1, found], ts[found] = i, facet, t
                            found += 1
        if found <= room:
            segment, place = np.asarray(pairs)[:, :found]
            return segment, tree[2][place], np.asarray(ts)[:found]


cdef inline double to_box(const double* box, const double* x) noexcept nogil:
    cdef double away, square = 0
    cdef int axis
    for axis in range(3):
        away = max(box[axis] - x[axis], x[axis] + box[3 + axis], 0.0)
        square += away * away
    return square


cdef inline double offer(const double* corners, const double* x, double best,
                         double* offset) noexcept nogil:
    """The square of the distance to the triangle and the way there, if it is below `best`."""
    cdef double p[3][3]
    cdef double side[3][3]
    cdef double normal[3]
    cdef double v[3]
    cdef double height, size, t
    cdef int k, axis
    cdef bint above = True
    for k in range(3):
        for axis in range(3):
            p[k][axis] = corners[3 * k + axis] - x[axis]
            side[k][axis] = corners[3 * ((k + 1) % 3) + axis] - corners[3 * k + axis]
    cross(side[0], side[1], normal)
    height, size = dot(normal, p[0]), dot(normal, normal)
    if size > 0 and height * height >= best * size:
        return best
    for k in range(3):
        cross(p[k], side[k], v)
        if dot(v, normal) > 0:
            continue
        above = False
        t = min(max(-dot(p[k], side[k]) / max(dot(side[k], side[k]), 1e-300), 0.0), 1.0)
        for axis in range(3):
            v[axis] = p[k][axis] + t * side[k][axis]
        if dot(v, v) < best:
            best = dot(v, v)
            offset[0], offset[1], offset[2] = v[0], v[1], v[2]
    if above:
        best = height * height / size
        for axis in range(3):
            offset[axis] = normal[axis] * (height / size)
    return best


def closest(tree, const double[:, ::1] x, double exact):
    cdef const double[:, :, ::1] boxes = tree[0], corners = tree[1]
    cdef double[::1] distance = np.empty(x.shape[0])
    cdef double[:, ::1] offset = np.zeros((x.shape[0], 3))
    cdef int64_t[::1] nearest = np.zeros(x.shape[0], np.int64)
    cdef Py_ssize_t stack[DEPTH]
    cdef double away[DEPTH]
    cdef Py_ssize_t i, box, facet, leaves = boxes.shape[0] // 2
    cdef double best, bound, square, left, right
    cdef int top, turn
    with nogil:
        for i in range(x.shape[0]):
            best = bound = INFINITY
            stack[0], away[0], top = 1, 0, 1
            while top:
                top -= 1
                box, square = stack[top], away[top]
                if square >= best:
                    continue
                if square > exact * exact and 4 * square > best:
                    bound = min(bound, square)
                elif box < leaves:  # the nearer child goes on top
                    left = to_box(&boxes[2 * box, 0, 0], &x[i, 0])
                    right = to_box(&boxes[2 * box + 1, 0, 0], &x[i, 0])
                    turn = left < right
                    stack[top], stack[top + 1] = 2 * box + turn, 2 * box + 1 - turn
                    away[top], away[top + 1] = max(left, right), min(left, right)
                    top += 2
                else:
                    box = LEAF * (box - leaves)
                    for facet in range(box, min(box + LEAF, corners.shape[0])):
                        square = offer(&corners[facet, 0, 0], &x[i, 0], best, &offset[i, 0])
                        if square < best:
                            best, nearest[i] = square, facet
            distance[i] = sqrt(min(best, bound))
    return np.asarray(distance), np.asarray(offset), tree[2][np.asarray(nearest)]
