"""The least and greatest second derivative at each node, with their rows."""
from libc.math cimport sqrt
from libc.stdint cimport uint8_t

include "cone.pxi"

ctypedef void (*scan_t)(
    const double*, const double*, int, int, const int*, const double*, double*) noexcept nogil

cdef extern from "vector.h":
    enum:
        RUN
    scan_t best_scan_lines "CHOOSE(scan_lines)"
    scan_t best_scan_sectors "CHOOSE(scan_sectors)"

cdef scan_t scan_lines = best_scan_lines
cdef scan_t scan_sectors = best_scan_sectors


@cython.final
cdef class Search:
    cdef Ring ring
    cdef const uint16_t[::1] opposite
    cdef const double[::1] u, centre
    cdef double[:, ::1] values
    cdef int[:, :, ::1] columns
    cdef double[:, :, ::1] weights
    # Any ring: the row of each neighbour's direction, by places in the ring.
    cdef int[:, ::1] places
    cdef double[:, ::1] rows
    # Symmetric rings: one neighbour of each opposite pair, and the sectors between them.
    cdef int lines
    cdef int[::1] line_offset
    cdef double[::1] line_weight
    cdef double[:, ::1] sectors, best

    def __init__(self, rings, u, centre, values, columns, weights):
        self.ring = Ring(rings)
        self.opposite = rings.opposite
        self.u = u
        self.centre = centre
        self.values = values
        self.columns = columns
        self.weights = weights
        self.places = np.zeros((rings.largest, 4), np.intc)
        self.rows = np.zeros((rings.largest, 4))
        self.line_offset = np.empty(rings.largest + 1, np.intc)
        self.line_weight = np.empty(rings.largest)
        self.sectors = np.empty((rings.largest, 8))
        self.best = np.empty((4, RUN))

    cdef inline void circle_row(self, int j, int* place, double* row) noexcept nogil:
        """D_ww for w along v_j. With -v_j = (p v_a + q v_b) / det, t_m = t_p det / (p + q)."""
        cdef int a = self.opposite[self.ring.first + j]
        cdef int b = a + 1 if a + 1 < self.ring.size else 0
        cdef double x = self.ring.v[j, 0], y = self.ring.v[j, 1]
        cdef double p = max(self.ring.v[b, 0] * y - self.ring.v[b, 1] * x, 0.0)
        cdef double q = max(x * self.ring.v[a, 1] - y * self.ring.v[a, 0], 0.0)
        cdef double det = (self.ring.v[a, 0] * self.ring.v[b, 1]
                           - self.ring.v[a, 1] * self.ring.v[b, 0])
        cdef double scale = 2 * (p + q) / (det * (x * x + y * y) * (det + p + q))
        place[0] = j
        place[1] = a
        place[2] = b
        row[0] = scale * det
        row[1] = scale * p
        row[2] = scale * q

    cdef inline void sphere_row(self, int j, int* place, double* row) noexcept nogil:
        cdef int64_t facet = 2 * self.ring.first + self.opposite[self.ring.first + j]
        cdef int k
        for k in range(3):
            place[k + 1] = self.ring.facets[facet, k]
        cdef const double* v = &self.ring.v[j, 0]
        cdef const double* a = &self.ring.v[place[1], 0]
        cdef const double* b = &self.ring.v[place[2], 0]
        cdef const double* c = &self.ring.v[place[3], 0]
        cdef double p = max(triple(v, c, b), 0.0)
        cdef double q = max(triple(v, a, c), 0.0)
        cdef double r = max(triple(v, b, a), 0.0)
        cdef double det = triple(a, b, c)
        cdef double scale = 2 * (p + q + r) / (
            det * (v[0] * v[0] + v[1] * v[1] + v[2] * v[2]) * (det + p + q + r))
        place[0] = j
        row[0] = scale * det
        row[1] = scale * p
        row[2] = scale * q
        row[3] = scale * r

    cdef void any_ring(self, Py_ssize_t row, bint fresh) noexcept nogil:
        cdef int j, k, side, size = self.ring.size
        cdef int at[2]
        cdef int low_at = 0, high_at = 0
        cdef double value, low = INFINITY, high = -INFINITY
        self.ring.gather(self.u, self.centre[self.ring.node])
        if fresh and self.ring.dim == 2:
            for j in range(size):
                self.circle_row(j, &self.places[j, 0], &self.rows[j, 0])
        elif fresh:
            for j in range(size):
                self.sphere_row(j, &self.places[j, 0], &self.rows[j, 0])
        for j in range(size):
            value = (self.rows[j, 0] * self.ring.rise[j]
                     + self.rows[j, 1] * self.ring.rise[self.places[j, 1]]
                     + self.rows[j, 2] * self.ring.rise[self.places[j, 2]])
            if self.ring.dim == 3:
                value += self.rows[j, 3] * self.ring.rise[self.places[j, 3]]
            low_at = j if value < low else low_at
            low = value if value < low else low
            high_at = j if value > high else high_at
            high = value if value > high else high
        self.values[0, row] = low
        self.values[1, row] = high
        at[0] = low_at
        at[1] = high_at
        for side in range(2):
            for k in range(4):
                self.columns[side, row, k] = self.ring.neighbour(self.places[at[side], k])
                self.weights[side, row, k] = self.rows[at[side], k]

    cdef void prepare_lines(self) noexcept nogil:
        cdef int j, offset
        self.lines = 0
        for j in range(self.ring.size):
            offset = self.ring.offsets[self.ring.first + j]
            # In 2D the lines must stay in order of angle: the ring's first half.
            if (2 * j < self.ring.size) if self.ring.dim == 2 else (offset > 0):
                self.line_offset[self.lines] = offset
                self.line_weight[self.lines] = 1 / (
                    self.ring.v[j, 0] * self.ring.v[j, 0] + self.ring.v[j, 1] * self.ring.v[j, 1]
                    + self.ring.v[j, 2] * self.ring.v[j, 2])
                self.lines += 1
        self.line_offset[self.lines] = -self.line_offset[0]
        if self.ring.dim == 2:
            for j in range(self.lines):
                self.prepare_sector(j)

    cdef inline void prepare_sector(self, int j) noexcept nogil:
        """Between v_j and v_j+1, D_ww = (a.w)(p.w): p.v is 1, and a.v the centred sum, at both.

        At an angle f from p this is (a1 + a1 cos 2f + a2 sin 2f) / 2. Store the map from the two
        sums to (a1, a2), and (cos 2f, sin 2f) at the sector's two sides.
        """
        cdef double ax = self.ring.v[j, 0], ay = self.ring.v[j, 1]
        cdef double bx = self.ring.v[j + 1, 0], by = self.ring.v[j + 1, 1]
        cdef double det = ax * by - ay * bx
        cdef double px = (by - ay) / det, py = (ax - bx) / det
        cdef double tangent
        cdef int k
        self.sectors[j, 0] = (px * by - py * bx) / det
        self.sectors[j, 1] = (py * ax - px * ay) / det
        self.sectors[j, 2] = -(px * bx + py * by) / det
        self.sectors[j, 3] = (px * ax + py * ay) / det
        for k in range(2):
            tangent = px * self.ring.v[j + k, 1] - py * self.ring.v[j + k, 0]
            self.sectors[j, 4 + 2 * k] = (1 - tangent * tangent) / (1 + tangent * tangent)
            self.sectors[j, 5 + 2 * k] = 2 * tangent / (1 + tangent * tangent)

    cdef inline void sector_weights(self, int j, int node, double sign,
                                    double* weight) noexcept nogil:
        """The weights of the two lines at the extreme inside sector j."""
        cdef double centre = self.centre[node]
        cdef int a = self.line_offset[j], b = self.line_offset[j + 1]
        cdef double s = sign * ((self.u[node + a] - centre) + (self.u[node - a] - centre))
        cdef double t = sign * ((self.u[node + b] - centre) + (self.u[node - b] - centre))
        cdef double a1 = self.sectors[j, 0] * s + self.sectors[j, 1] * t
        cdef double a2 = self.sectors[j, 2] * s + self.sectors[j, 3] * t
        cdef double half = 0.5 / sqrt(a1 * a1 + a2 * a2)
        cdef double along = 0.5 + a1 * half, across = a2 * half
        weight[0] = max(along * self.sectors[j, 0] + across * self.sectors[j, 2], 0.0)
        weight[1] = max(along * self.sectors[j, 1] + across * self.sectors[j, 3], 0.0)

    cdef void symmetric_run(self, Py_ssize_t row, int run) noexcept nogil:
        cdef int i, j, k, side, node = self.ring.node
        cdef double weight[2]
        for i in range(run):
            self.best[0, i] = INFINITY
            self.best[1, i] = -INFINITY
            self.best[2, i] = self.best[3, i] = 0
        scan_lines(&self.u[node], &self.centre[node], run, self.lines, &self.line_offset[0],
                   &self.line_weight[0], &self.best[0, 0])
        if self.ring.dim == 2:
            scan_sectors(&self.u[node], &self.centre[node], run, self.lines, &self.line_offset[0],
                         &self.sectors[0, 0], &self.best[0, 0])
        for side in range(2):
            for i in range(run):
                j = <int>self.best[2 + side, i]
                if j < self.lines:
                    weight[0] = self.line_weight[j]
                    weight[1] = 0
                else:
                    j -= self.lines
                    self.sector_weights(j, node + i, 2 * side - 1, weight)
                self.values[side, row + i] = self.best[side, i]
                for k in range(2):
                    self.columns[side, row + i, k] = node + i + self.line_offset[j + k]
                    self.columns[side, row + i, k + 2] = node + i - self.line_offset[j + k]
                    self.weights[side, row + i, k] = self.weights[side, row + i, k + 2] = weight[k]


def extremes(rings, u, centre, values, columns, weights, Py_ssize_t lo, Py_ssize_t hi):
    cdef Search search = Search(rings, u, centre, values, columns, weights)
    cdef Ring ring = search.ring
    cdef const uint8_t[::1] symmetric = rings.symmetric
    cdef Py_ssize_t row = lo
    cdef int run
    cdef bint fresh
    with nogil:
        while row < hi:
            fresh = ring.load(row)
            run = 1
            if symmetric[ring.held]:
                if fresh:
                    search.prepare_lines()
                while (run < RUN and row + run < hi and ring.ring_of[row + run] == ring.held
                       and ring.nodes[row + run] == ring.node + run):
                    run += 1
                search.symmetric_run(row, run)
            else:
                search.any_ring(row, fresh)
            row += run
