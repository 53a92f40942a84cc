"""Families of rows: several at each node, stored as offsets, which nodes may share."""
import numpy as np


def family_values(const int[::1] nodes, const int[:, :, ::1] offsets,
                  const double[:, :, ::1] weights, const double[::1] u):
    result = np.empty((nodes.shape[0], offsets.shape[1]))
    cdef double[:, ::1] values = result
    cdef Py_ssize_t i, k, j, own
    cdef double total, centre
    cdef const double* near
    cdef const double* given
    cdef const int* jumps
    cdef double* out
    with nogil:
        for i in range(nodes.shape[0]):
            own, centre = i * (offsets.shape[0] > 1), u[nodes[i]]
            if offsets.shape[2] == 2:
                near, out = &u[nodes[i]], &values[i, 0]
                jumps, given = &offsets[own, 0, 0], &weights[own, 0, 0]
                for k in range(offsets.shape[1]):
                    out[k] = (given[2 * k] * (near[jumps[2 * k]] - centre)
                              + given[2 * k + 1] * (near[jumps[2 * k + 1]] - centre))
                continue
            for k in range(offsets.shape[1]):
                total = 0
                for j in range(offsets.shape[2]):
                    total += weights[own, k, j] * (u[nodes[i] + offsets[own, k, j]] - centre)
                values[i, k] = total
    return result


cdef inline int line_up(int node, const int* offsets, const double* weights, const int* which,
                        const double* share, int count, int* columns, double* mixed,
                        int room) noexcept nogil:
    """For second differences, which share no nodes."""
    cdef int s, j, used = 0
    for s in range(count):
        for j in range(2 if share[s] > 0 else 0):
            if used < room:
                columns[used] = node + offsets[2 * which[s] + j]
                mixed[used] = share[s] * weights[2 * which[s] + j]
            used += 1
    return used


def mix_rows(const int[::1] nodes, const int[:, :, ::1] offsets, const double[:, :, ::1] weights,
             const int[:, ::1] which, const double[:, ::1] share, const int[::1] places,
             Py_ssize_t size, int[:, ::1] columns, double[:, ::1] mixed):
    cdef Py_ssize_t i, own
    cdef int s, j, at, column, used, fresh, first = 0, widest = 0
    cdef int width = <int>offsets.shape[2], room = <int>columns.shape[1]
    cdef double weight
    cdef const int* jumps
    cdef const double* given
    # For each column, how many places had been filled, in all rows, once it was last given one.
    cdef int[::1] counted = np.zeros(1 if width == 2 else size, np.intc)
    cdef int[::1] found = np.zeros(which.shape[1] * width + 1, np.intc)
    cdef double[::1] total = np.zeros(found.shape[0])
    with nogil:
        for i in range(nodes.shape[0]):
            own, used = i * (offsets.shape[0] > 1), 0
            if width == 2:
                used = line_up(nodes[i], &offsets[own, 0, 0], &weights[own, 0, 0], &which[i, 0],
                               &share[i, 0], <int>which.shape[1], &columns[places[i], 0],
                               &mixed[places[i], 0], room)
            else:
                for s in range(which.shape[1]):
                    jumps, given = &offsets[own, which[i, s], 0], &weights[own, which[i, s], 0]
                    for j in range(width if share[i, s] > 0 else 0):
                        column, weight = nodes[i] + jumps[j], share[i, s] * given[j]
                        at = counted[column] - first - 1
                        fresh = -((at < 0) & (weight > 0))
                        counted[column] += (used - at) & fresh
                        at += (used - at) & -(at < 0)
                        found[at] = column
                        total[at] += weight
                        used -= fresh
                for at in range(used):
                    if at < room:
                        columns[places[i], at], mixed[places[i], at] = found[at], total[at]
                    total[at] = 0
                first += used
            for at in range(used, room):
                columns[places[i], at], mixed[places[i], at] = nodes[i], 0
            widest = max(widest, used)
    return widest
