"""The least and greatest second derivative at each node, with their rows."""
from libc.math cimport sqrt
from libc.stdint cimport uint8_t

include "cone.pxi"

ctypedef void (*scan_run_t)(const double*, const double*, int, int, int, const int*,
                            const double*, const double*, double*) noexcept nogil
ctypedef void (*scan_circle_t)(const double*, const double*, double, const int*, const uint16_t*,
                               size_t, double*, size_t, int*) noexcept nogil
ctypedef void (*scan_sphere_t)(const double*, const int*, size_t, int, int*) noexcept nogil

cdef extern from "vector.h":
    enum:
        RUN
        WIDEST
    scan_run_t best_scan_run "CHOOSE(scan_run)"
    scan_circle_t best_scan_circle "CHOOSE(scan_circle)"
    scan_sphere_t best_scan_sphere "CHOOSE(scan_sphere)"

cdef scan_run_t scan_run = best_scan_run
cdef scan_circle_t scan_circle = best_scan_circle
cdef scan_sphere_t scan_sphere = best_scan_sphere


@cython.final
cdef class Search:
    cdef Ring ring
    cdef const uint16_t[::1] opposite
    cdef const double[::1] u, centre
    cdef double[:, ::1] values
    cdef int[:, :, ::1] columns
    cdef double[:, :, ::1] weights
    # For a node alone: the arrays that `scan_sphere` takes.
    cdef double[:, ::1] flat
    cdef int[:, ::1] corners
    # For a run of nodes with one ring: its candidate rows, and the sectors between them.
    cdef int count, tabled
    cdef int[:, ::1] offsets
    cdef double[:, ::1] rows, sectors, best

    def __init__(self, rings, u, centre, values, columns, weights):
        room = rings.largest + WIDEST
        self.ring = Ring(rings)
        self.opposite = rings.opposite
        self.u = u
        self.centre = centre
        self.values = values
        self.columns = columns
        self.weights = weights
        self.flat = np.zeros((4, room))
        self.corners = np.zeros((3, room), np.intc)
        self.offsets = np.zeros((room, 4), np.intc)
        self.rows = np.zeros((room, 4))
        self.sectors = np.empty((room, 8))
        self.best = np.empty((4, RUN))
        self.tabled = -1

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
        place[2] = place[3] = b
        row[0] = scale * det
        row[1] = scale * p
        row[2] = scale * q
        row[3] = 0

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

    cdef inline void row_along(self, int j, int* offset, double* row) noexcept nogil:
        cdef int k
        if self.ring.dim == 2:
            self.circle_row(j, offset, row)
        else:
            self.sphere_row(j, offset, row)
        for k in range(4):
            offset[k] = self.ring.offsets[self.ring.first + offset[k]]

    cdef inline void on_sphere(self, const double* x, const double* u, double centre,
                               int* found) noexcept nogil:
        cdef Py_ssize_t j, k, simplex, size = self.ring.size, first = self.ring.first
        cdef double x0 = x[0], y0 = x[1], z0 = x[2]
        for j in range(size):
            k = self.ring.offsets[first + j]
            self.flat[0, j] = x[3 * k] - x0
            self.flat[1, j] = x[3 * k + 1] - y0
            self.flat[2, j] = x[3 * k + 2] - z0
            self.flat[3, j] = u[k] - centre
            simplex = 2 * first + self.opposite[first + j]
            for k in range(3):
                self.corners[k, j] = self.ring.facets[simplex, k]
        for j in range(size, size + WIDEST):
            for k in range(3):
                self.flat[k, j] = self.flat[k, 0]
                self.corners[k, j] = self.corners[k, 0]
            self.flat[3, j] = self.flat[3, 0]
        scan_sphere(&self.flat[0, 0], &self.corners[0, 0], self.flat.shape[1], <int>size, found)

    cdef inline void recall(self, int place) noexcept nogil:
        """Hand the ring one of the vectors that the scan measured."""
        cdef int axis
        for axis in range(3):
            self.ring.v[place, axis] = self.flat[axis, place]

    cdef void alone(self, Py_ssize_t row) noexcept nogil:
        cdef Py_ssize_t side, first = self.ring.first, node = self.ring.node
        cdef int k
        cdef int found[2]
        cdef double value, centre = self.centre[node]
        cdef const double* x = &self.ring.points[self.ring.origin[self.ring.current], 0]
        if self.ring.dim == 2:
            scan_circle(x, &self.u[node], centre, &self.ring.offsets[first], &self.opposite[first],
                        self.ring.size, &self.flat[0, 0], self.flat.shape[1], found)
        else:
            self.on_sphere(x, &self.u[node], centre, found)
        self.ring.measured = -1
        for side in range(2):
            self.recall(found[side])
            for k in range(self.ring.dim):
                self.recall(self.ring.corner(self.opposite[first + found[side]], k))
            self.row_along(found[side], &self.columns[side, row, 0], &self.weights[side, row, 0])
            value = 0
            for k in range(4):
                self.columns[side, row, k] += <int>node
                value += self.weights[side, row, k] * (self.u[self.columns[side, row, k]] - centre)
            self.values[side, row] = value

    cdef void tabulate(self, bint symmetric) noexcept nogil:
        cdef int j, offset
        self.tabled = self.ring.current
        self.count = 0
        for j in range(self.ring.size):
            offset = self.ring.offsets[self.ring.first + j]
            if not symmetric:
                self.row_along(j, &self.offsets[j, 0], &self.rows[j, 0])
                self.count += 1
            # One of each opposite pair. In 2D they stay in order of angle: the first half.
            elif (2 * j < self.ring.size) if self.ring.dim == 2 else (offset > 0):
                self.offsets[self.count, 0] = offset
                self.rows[self.count, 0] = 1 / (
                    self.ring.v[j, 0] * self.ring.v[j, 0] + self.ring.v[j, 1] * self.ring.v[j, 1]
                    + self.ring.v[j, 2] * self.ring.v[j, 2])
                self.count += 1
        self.offsets[self.count, 0] = -self.offsets[0, 0]
        if symmetric and self.ring.dim == 2:
            for j in range(self.count):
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
        cdef int a = self.offsets[j, 0], b = self.offsets[j + 1, 0]
        cdef double s = sign * ((self.u[node + a] - centre) + (self.u[node - a] - centre))
        cdef double t = sign * ((self.u[node + b] - centre) + (self.u[node - b] - centre))
        cdef double a1 = self.sectors[j, 0] * s + self.sectors[j, 1] * t
        cdef double a2 = self.sectors[j, 2] * s + self.sectors[j, 3] * t
        cdef double half = 0.5 / sqrt(a1 * a1 + a2 * a2)
        cdef double along = 0.5 + a1 * half, across = a2 * half
        weight[0] = max(along * self.sectors[j, 0] + across * self.sectors[j, 2], 0.0)
        weight[1] = max(along * self.sectors[j, 1] + across * self.sectors[j, 3], 0.0)

    cdef void together(self, Py_ssize_t row, int run, bint symmetric) noexcept nogil:
        cdef int j, node = self.ring.node
        cdef Py_ssize_t i, k, side
        cdef int* column
        cdef double* weight
        if self.tabled != self.ring.current:
            self.ring.load(row)
            self.tabulate(symmetric)
        scan_run(&self.u[node], &self.centre[node], run, self.count, symmetric,
                 &self.offsets[0, 0], &self.rows[0, 0],
                 &self.sectors[0, 0] if self.ring.dim == 2 else <double*>NULL, &self.best[0, 0])
        for side in range(2):
            for i in range(run):
                j = <int>self.best[2 + side, i]
                self.values[side, row + i] = self.best[side, i]
                column = &self.columns[side, row + i, 0]
                weight = &self.weights[side, row + i, 0]
                if not symmetric:
                    for k in range(4):
                        column[k] = <int>(node + i + self.offsets[j, k])
                        weight[k] = self.rows[j, k]
                    continue
                if j < self.count:
                    weight[0] = self.rows[j, 0]
                    weight[1] = 0
                else:
                    j -= self.count
                    self.sector_weights(j, <int>(node + i), 2 * side - 1, weight)
                for k in range(2):
                    column[k] = <int>(node + i + self.offsets[j + k, 0])
                    column[k + 2] = <int>(node + i - self.offsets[j + k, 0])
                    weight[k + 2] = weight[k]


def extremes(rings, u, centre, values, columns, weights, Py_ssize_t lo, Py_ssize_t hi):
    cdef Search search = Search(rings, u, centre, values, columns, weights)
    cdef Ring ring = search.ring
    cdef const uint8_t[::1] symmetric = rings.symmetric
    cdef Py_ssize_t row = lo
    cdef int run
    with nogil:
        while row < hi:
            ring.seek(row)
            run = 1
            while (run < RUN and row + run < hi and ring.ring_of[row + run] == ring.current
                   and ring.nodes[row + run] == ring.node + run):
                run += 1
            if run > 1 or symmetric[ring.current]:
                search.together(row, run, symmetric[ring.current])
            else:
                search.alone(row)
            row += run
