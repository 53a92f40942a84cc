"""Rings in 2D: the neighbours in order of angle."""
from libc.math cimport copysign, fabs, sqrt
from libc.stdint cimport int64_t, uint8_t, uint16_t

import numpy as np

from widestencil._rings import COLLINEAR, MARGIN


def connect(const double[:, ::1] points, const uint8_t[::1] boundary, const int[::1] nodes,
            const int64_t[::1] start, const int[::1] candidates):
    cdef Py_ssize_t rows = nodes.shape[0], room = np.diff(start).max() + 1
    counts = np.zeros(rows, np.intc)
    all_offsets = np.empty(candidates.shape[0], np.intc)
    all_opposite = np.empty(candidates.shape[0], np.uint16)
    all_cosines = np.full((rows, 2), -1.0)
    cdef int[::1] count = counts, offsets = all_offsets
    cdef uint16_t[::1] opposite = all_opposite
    cdef double[:, ::1] cosines = all_cosines
    cdef double[:, ::1] raw = np.empty((4, room))     # unit x, unit y, 1 / length, angle
    cdef double[:, ::1] unit = np.empty((2 * room, 3))    # unit x, unit y, angle
    cdef int[::1] order = np.empty(room, np.intc), bucket = np.empty(4 * room + 2, np.intc)
    cdef int[::1] kept = np.empty(room + 1, np.intc)
    cdef uint8_t[::1] hidden = np.empty(room, np.uint8)
    cdef double collinear = COLLINEAR, margin = MARGIN
    cdef Py_ssize_t row, first, filled = 0
    cdef int j, k, a, b, n, size, node, step
    cdef double x, y, scale, cosine, widest, widest_open, sine
    with nogil:
        for row in range(rows):
            node = nodes[row]
            first = start[row]
            n = <int>(start[row + 1] - first)
            if n < 3:
                continue
            for j in range(n):
                raw[0, j] = points[candidates[first + j], 0] - points[node, 0]
                raw[1, j] = points[candidates[first + j], 1] - points[node, 1]
            for j in range(n):
                x = raw[0, j]
                y = raw[1, j]
                scale = 1 / sqrt(x * x + y * y)
                raw[0, j] = x * scale
                raw[1, j] = y * scale
                raw[2, j] = scale
                # Rises with the angle from 0 to 4, and by 2 over any half turn.
                raw[3, j] = 2 + copysign(1 - x / (fabs(x) + fabs(y)), y)

            # A counting sort into 4n buckets leaves little for the insertion sort to do.
            for j in range(4 * n + 2):
                bucket[j] = 0
            for j in range(n):
                bucket[<int>(raw[3, j] * n) + 1] += 1
            k = 0
            for j in range(4 * n + 2):
                k += bucket[j]
                bucket[j] = k
            for j in range(n):
                k = <int>(raw[3, j] * n)
                order[bucket[k]] = j
                bucket[k] += 1
            for j in range(1, n):
                a = order[j]
                k = j
                while k > 0 and raw[3, order[k - 1]] > raw[3, a]:
                    order[k] = order[k - 1]
                    k -= 1
                order[k] = a

            for j in range(n):
                hidden[j] = 0
            for j in range(n):
                a = order[j]
                for step in range(j + 1, j + n):
                    b = order[step if step < n else step - n]
                    x = raw[0, a] - raw[0, b]
                    y = raw[1, a] - raw[1, b]
                    if x * x + y * y > collinear * collinear:
                        break
                    if raw[2, a] == raw[2, b]:
                        hidden[max(a, b)] = 1
                    else:
                        hidden[a if raw[2, a] < raw[2, b] else b] = 1
            size = 0
            for j in range(n):
                a = order[j]
                kept[size] = candidates[first + a]
                unit[size, 0] = raw[0, a]
                unit[size, 1] = raw[1, a]
                unit[size, 2] = raw[3, a]
                size += 1 - hidden[a]

            kept[size] = kept[0]
            unit[size, 0] = unit[0, 0]
            unit[size, 1] = unit[0, 1]
            widest = widest_open = sine = 1
            for j in range(size):
                cosine = unit[j, 0] * unit[j + 1, 0] + unit[j, 1] * unit[j + 1, 1]
                sine = min(sine, unit[j, 0] * unit[j + 1, 1] - unit[j, 1] * unit[j + 1, 0])
                widest = min(widest, cosine)
                if not (boundary[kept[j]] and boundary[kept[j + 1]]):
                    widest_open = min(widest_open, cosine)
            if size < 3 or sine <= 2 * margin:
                continue

            # Merge the angles with those half a turn on, to find the simplex opposite each.
            for j in range(size):
                unit[size + j, 2] = unit[j, 2] + 4
                offsets[filled + j] = kept[j] - node
            unit[2 * size, 2] = 16
            j = k = 0
            while j < size:
                opposite[filled + j] = <uint16_t>(k if k < size else k - size)
                step = unit[k + 1, 2] <= unit[j, 2] + 2
                k += step
                j += 1 - step
            count[row] = size
            cosines[row, 0] = widest
            cosines[row, 1] = widest_open
            filled += size
    facets = np.empty((0, 6), np.uint16)
    return counts, all_offsets[:filled], all_opposite[:filled], facets, all_cosines
