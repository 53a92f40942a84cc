"""Small linear programmes, one for each node, by the dual simplex method.

The costs are positive, so the empty basis is dual feasible and no first phase is needed.
"""
from libc.math cimport INFINITY, fabs

import numpy as np

# The programmes come scaled to entries near 1, so these can be absolute.
cdef double FEASIBLE = 1e-12
cdef double PIVOT = 1e-9


cdef bint optimise(double[:, ::1] table, int[::1] basis) noexcept nogil:
    """The table is [A b] over [cost 0]. A basis entry of -1 is a slack that must be zero."""
    cdef int rows = table.shape[0] - 1, last = table.shape[1] - 1
    cdef int i, j, leaving, entering, _
    cdef double worst, excess, sign, ratio, entry
    for _ in range(40 * rows):
        leaving = -1
        worst = FEASIBLE
        for i in range(rows):
            excess = fabs(table[i, last]) if basis[i] < 0 else -table[i, last]
            if excess > worst:
                worst = excess
                leaving = i
        if leaving < 0:
            return True
        sign = 1 if table[leaving, last] > 0 else -1
        entering = -1
        ratio = INFINITY
        for j in range(last):
            entry = sign * table[leaving, j]
            if entry > PIVOT and table[rows, j] < ratio * entry:
                ratio = table[rows, j] / entry
                entering = j
        if entering < 0:
            return False
        entry = 1 / table[leaving, entering]
        for j in range(last + 1):
            table[leaving, j] *= entry
        for i in range(rows + 1):
            entry = table[i, entering]
            if i != leaving:
                for j in range(last + 1):
                    table[i, j] -= entry * table[leaving, j]
        basis[leaving] = entering
    return False


def linprog(const double[:, :, ::1] matrix, const double[:, ::1] target,
             const double[:, ::1] cost):
    cdef int i, j, rows = matrix.shape[1], last = matrix.shape[2]
    cdef Py_ssize_t node
    result = np.zeros((matrix.shape[0], last))
    cdef double[:, ::1] x = result, table = np.empty((rows + 1, last + 1))
    cdef int[::1] basis = np.empty(rows, np.intc)
    with nogil:
        for node in range(matrix.shape[0]):
            for i in range(rows):
                for j in range(last):
                    table[i, j] = matrix[node, i, j]
                table[i, last] = target[node, i]
                basis[i] = -1
            for j in range(last):
                table[rows, j] = cost[node, j]
            table[rows, last] = 0
            if optimise(table, basis):
                for i in range(rows):
                    if basis[i] >= 0:
                        x[node, basis[i]] = max(table[i, last], 0.0)
    return result
