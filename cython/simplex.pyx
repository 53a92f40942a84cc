"""Small linear programmes, one for each node."""
import numpy as np

include "tableau.pxi"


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
            if optimise(&table[0, 0], rows, last, last + 1, last, &basis[0]):
                for i in range(rows):
                    if basis[i] >= 0:
                        x[node, basis[i]] = max(table[i, last], 0.0)
    return result
