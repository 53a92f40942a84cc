# The cycle on levels of one block each. It is `Level.cycle`, without the cost of its calls.

@cython.final
cdef class Cycle:
    """A level is solved by its dense `inverse`, or else smoothed after any `coarse` correction."""
    cdef Matrix matrix
    cdef Cycle coarse
    cdef const int[::1] group
    cdef const float[::1] share
    cdef const double[:, ::1] inverse
    cdef double[::1] x, b
    cdef float[::1] change
    cdef double factor
    cdef bint twice, direct
    cdef Py_ssize_t size

    def __init__(self, matrix, group, share, inverse, coarse, twice, factor):
        self.matrix, self.group, self.share, self.coarse = matrix, group, share, coarse
        self.twice, self.factor, self.direct = twice, factor, inverse is not None
        self.size = len(group)
        # Place 0 is for the rows above that are in no aggregate.
        self.x, self.b = np.zeros((2, self.size + 1))
        self.change = np.empty(self.size, np.float32)
        if self.direct:
            self.inverse = inverse

    cdef void restrict(self, const double* b, bint again, double* coarse) noexcept nogil:
        cdef const unsigned int* columns = &self.matrix.columns[0]
        cdef const float* values = &self.matrix.values[0]
        cdef const double* x = &self.x[1]
        cdef Py_ssize_t i
        cdef int64_t at, end = self.matrix.start[0]
        cdef double left
        for i in range(self.size):
            left = b[i]
            if again:
                left -= self.matrix.leak[i] * x[i]
                end += self.matrix.count[i]
                for at in range(end - self.matrix.count[i], end):
                    left -= values[at] * (x[i] - x[columns[at]])
            coarse[self.group[i] + 1] += self.share[i] * left

    cdef void visit(self, const double* b, int times) noexcept nogil:
        cdef double* x = &self.x[1]
        cdef double total
        cdef Py_ssize_t i, j
        cdef int again
        for i in range(self.size):
            total = 0
            for j in range(self.size if self.direct else 0):
                total += self.inverse[i, j] * b[j]
            x[i] = total
        for again in range(0 if self.direct else times):
            if self.coarse is not None:
                for j in range(self.coarse.size + 1):
                    self.coarse.b[j] = 0
                self.restrict(b, again, &self.coarse.b[0])
                self.coarse.visit(&self.coarse.b[1], 1 + self.twice)
                for i in range(self.size):
                    x[i] += self.factor * self.coarse.x[self.group[i] + 1]
            self.matrix.sweep(b, x, &self.change[0], 0, self.size)

    def run(self, const double[::1] b, int times):
        """So many cycles for A x = b, from zero. The result is overwritten by the next."""
        with nogil:
            self.visit(&b[0], times)
        return np.asarray(self.x[1:])
