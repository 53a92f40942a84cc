# The dual simplex method on a dense table: the rows [A b ...] over [cost 0 ...], each `width` long.
# Costs are not negative, so the empty basis is dual feasible and no first phase is needed. Any
# basis that is reached stays so, and the next right-hand side starts from it.
from libc.math cimport INFINITY, fabs

# The programmes come scaled to entries near 1, so these can be absolute.
cdef double FEASIBLE = 1e-12
cdef double PIVOT = 1e-9


cdef inline void subtract(double* row, const double* other, double factor,
                          int width) noexcept nogil:
    cdef int j
    for j in range(width):
        row[j] -= factor * other[j]


cdef bint optimise(double* table, int rows, int columns, int width, int side,
                   int* basis) noexcept nogil:
    """For the right-hand side in column `side`. A basis entry of -1 is a slack that must be 0."""
    cdef int i, j, leaving, entering, _
    cdef double worst, excess, sign, ratio, entry
    cdef double* cost = table + rows * width
    cdef double* row
    for _ in range(40 * rows):
        leaving = -1
        worst = FEASIBLE
        for i in range(rows):
            entry = table[i * width + side]
            excess = fabs(entry) if basis[i] < 0 else -entry
            if excess > worst:
                worst = excess
                leaving = i
        if leaving < 0:
            return True
        row = table + leaving * width
        sign = 1 if row[side] > 0 else -1
        entering = -1
        ratio = INFINITY
        for j in range(columns):
            entry = sign * row[j]
            if (entry > PIVOT) & (cost[j] < ratio * entry):
                ratio = cost[j] / entry
                entering = j
        if entering < 0:
            return False
        entry = 1 / row[entering]
        for j in range(width):
            row[j] *= entry
        for i in range(rows + 1):
            if i != leaving:
                subtract(table + i * width, row, table[i * width + entering], width)
        basis[leaving] = entering
    return False
