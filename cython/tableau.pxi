# The dual simplex method on a dense table: the rows [A b ...] over [cost 0 ...], each `width` long.
# Costs are not negative, so the empty basis is dual feasible and no first phase is needed. Any
# basis that is reached stays so, and the next right-hand side starts from it.
from libc.math cimport fabs

# The programmes come scaled to entries near 1, so these can be absolute.
cdef double FEASIBLE = 1e-12
cdef double PIVOT = 1e-9


ctypedef int (*pivot_t)(double*, int, int, int, int, double, double) noexcept nogil

cdef extern from "vector.h":
    pivot_t best_pivot "CHOOSE(pivot)"

cdef pivot_t pivot = best_pivot


cdef bint optimise(double* table, int rows, int columns, int width, int side,
                   int* basis) noexcept nogil:
    """For the right-hand side in column `side`. A basis entry of -1 is a slack that must be 0."""
    cdef int i, leaving, entering, _
    cdef double worst, excess, sign, entry
    for _ in range(40 * rows):
        leaving = -1
        worst = FEASIBLE
        for i in range(rows):
            entry = table[i * width + side]
            excess = fabs(entry) if basis[i] < 0 else -entry
            leaving = i if excess > worst else leaving
            worst = max(worst, excess)
        if leaving < 0:
            return True
        sign = 1 if table[leaving * width + side] > 0 else -1
        entering = pivot(table, rows, columns, width, leaving, sign, PIVOT)
        if entering < 0:
            return False
        basis[leaving] = entering
    return False
