# Gaussian elimination from vector_loops.h, for the best instruction set that the machine has.
ctypedef double (*eliminate_t)(double*, int, int) noexcept nogil

cdef extern from "vector.h":
    eliminate_t best_eliminate "CHOOSE(eliminate)"

cdef eliminate_t eliminate = best_eliminate
