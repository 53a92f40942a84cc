"""Which segments pass through a wall."""
from libc.math cimport fabs, sqrt
from libc.stdint cimport int64_t, uint8_t

import numpy as np

from widestencil._rings import GRAZING


def blocked(const double[:, :, ::1] walls, const double[:, ::1] origins,
            const int64_t[::1] start, const double[:, ::1] targets):
    result = np.zeros(targets.shape[0], np.uint8)
    cdef uint8_t[::1] hit = result
    cdef int k, axis, dim = walls.shape[1]
    cdef Py_ssize_t row, wall, j
    cdef double c[3][3]         # the wall's corners, seen from the origin
    cdef double dual[3][3]      # rows of their inverse, times its determinant
    cdef double w[3]
    cdef double reach, total, low, high, det, xi, least, size, grazing = GRAZING
    with nogil:
        for row in range(origins.shape[0]):
            reach = 0
            for j in range(start[row], start[row + 1]):
                total = 0
                for axis in range(dim):
                    w[axis] = targets[j, axis] - origins[row, axis]
                    total += w[axis] * w[axis]
                reach = max(reach, total)
            for wall in range(walls.shape[0]):
                total = size = 0
                for axis in range(dim):
                    low = high = walls[wall, 0, axis] - origins[row, axis]
                    for k in range(dim):
                        c[k][axis] = walls[wall, k, axis] - origins[row, axis]
                        low = min(low, c[k][axis])
                        high = max(high, c[k][axis])
                    size = max(size, high, -low)
                    low = max(low, -high, 0.0)
                    total += low * low
                if total > reach:
                    continue
                if dim == 2:
                    dual[0][0], dual[0][1] = c[1][1], -c[1][0]
                    dual[1][0], dual[1][1] = -c[0][1], c[0][0]
                else:
                    for k in range(3):
                        for axis in range(3):
                            dual[k][axis] = (
                                c[(k + 1) % 3][(axis + 1) % 3] * c[(k + 2) % 3][(axis + 2) % 3]
                                - c[(k + 1) % 3][(axis + 2) % 3] * c[(k + 2) % 3][(axis + 1) % 3])
                det = 0
                for axis in range(dim):
                    det += dual[0][axis] * c[0][axis]
                # A wall seen edge-on hides nothing that its neighbours do not.
                if sqrt(fabs(det) / (size * size * (size if dim == 3 else 1))) <= grazing:
                    continue
                det = 1 / det
                for j in range(start[row], start[row + 1]):
                    for axis in range(dim):
                        w[axis] = (targets[j, axis] - origins[row, axis]) * det
                    total = least = 0
                    for k in range(dim):
                        xi = 0
                        for axis in range(dim):
                            xi += dual[k][axis] * w[axis]
                        total += xi
                        least = min(least, xi)
                    hit[j] |= (least >= -grazing) & (total > 1 + grazing)
    return result.view(bool)
