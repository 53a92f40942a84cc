"""Families of rows: several at each node, stored as offsets, which nodes may share."""
import numpy as np


def family_values(const int[::1] nodes, const int[:, :, ::1] offsets,
                  const double[:, :, ::1] weights, const double[::1] u):
    result = np.empty((nodes.shape[0], offsets.shape[1]))
    cdef double[:, ::1] values = result
    cdef Py_ssize_t i, k, j, own
    cdef double total, centre
    with nogil:
        for i in range(nodes.shape[0]):
            own, centre = i * (offsets.shape[0] > 1), u[nodes[i]]
            for k in range(offsets.shape[1]):
                total = 0
                for j in range(offsets.shape[2]):
                    total += weights[own, k, j] * (u[nodes[i] + offsets[own, k, j]] - centre)
                values[i, k] = total
    return result


def mix_rows(const int[::1] nodes, const int[:, :, ::1] offsets, const double[:, :, ::1] weights,
             const int[:, ::1] which, const double[:, ::1] share, const int[::1] places,
             int[:, ::1] columns, double[:, ::1] mixed):
    cdef Py_ssize_t i, s, j, at, own, row, used, slot
    cdef int column
    cdef double weight
    # A hash table of the places of one row's columns. It is never full.
    cdef Py_ssize_t mask = (8 << int(columns.shape[1]).bit_length()) - 1
    cdef Py_ssize_t[::1] owner = np.full(mask + 1, -1, np.intp), place = np.zeros(mask + 1, np.intp)
    with nogil:
        for i in range(nodes.shape[0]):
            own, row, used = i * (offsets.shape[0] > 1), places[i], 0
            for at in range(columns.shape[1]):
                columns[row, at] = nodes[i]
                mixed[row, at] = 0
            for s in range(which.shape[1]):
                for j in range(offsets.shape[2] if share[i, s] > 0 else 0):
                    column = nodes[i] + offsets[own, which[i, s], j]
                    weight = share[i, s] * weights[own, which[i, s], j]
                    if not weight > 0:
                        continue
                    slot = column & mask
                    while (owner[slot] == i) & (columns[row, place[slot]] != column):
                        slot = (slot + 1) & mask
                    at = place[slot] if owner[slot] == i else used
                    owner[slot], place[slot] = i, at
                    columns[row, at] = column
                    mixed[row, at] += weight
                    used += at == used
