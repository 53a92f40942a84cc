"""How the nodes that share a cell with a node are spread about it."""
from libc.stdint cimport int32_t, int64_t

import numpy as np

# SciPy chooses the width of a sparse array's indices.
ctypedef fused place:
    int32_t
    int64_t


cdef void add_up(const double[:, ::1] points, const place[::1] cell_start,
                 const place[::1] corners, const place[::1] node_start, const place[::1] cells,
                 const int[::1] nodes, int[::1] met, double[:, :, ::1] total) noexcept nogil:
    cdef Py_ssize_t row, at, k, i, j
    cdef int a, b, dim = points.shape[1]
    cdef double v[3]
    for row in range(nodes.shape[0]):
        i = nodes[row]
        for at in range(node_start[i], node_start[i + 1]):
            for k in range(cell_start[cells[at]], cell_start[cells[at] + 1]):
                j = corners[k]
                if met[j] <= row:
                    met[j] = <int>row + 1
                    for a in range(dim):
                        v[a] = points[j, a] - points[i, a]
                        for b in range(a + 1):
                            total[row, a, b] += v[a] * v[b]
        for a in range(dim):
            for b in range(a):
                total[row, b, a] = total[row, a, b]


def spreads(const double[:, ::1] points, incidence, members, nodes):
    result = np.zeros((len(nodes), points.shape[1], points.shape[1]))
    cdef double[:, :, ::1] total = result
    cdef const int[::1] rows = np.ascontiguousarray(nodes, np.intc)
    cdef int[::1] met = np.zeros(points.shape[0], np.intc)
    cdef const int32_t[::1] a, b, c, d
    cdef const int64_t[::1] e, f, g, h
    arrays = incidence.indptr, incidence.indices, members.indptr, members.indices
    if all([array.dtype == np.int32 for array in arrays]):
        a, b, c, d = arrays
        with nogil:
            add_up(points, a, b, c, d, rows, met, total)
    else:
        e, f, g, h = [array.astype(np.int64, copy=False) for array in arrays]
        with nogil:
            add_up(points, e, f, g, h, rows, met, total)
    return result
