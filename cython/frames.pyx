"""The best of a fixed set of orthogonal frames at each node."""
from libc.math cimport cbrt, sqrt

include "cone.pxi"


cdef inline double lowest_shift(double* d, int axes, double f) noexcept nogil:
    """-mu, where mu is the root of prod(d + mu) = f that leaves every factor >= 0."""
    cdef double least = min(d[0], d[1]), p, q, x, step
    cdef int _
    if axes == 2:
        p = fabs(d[0] - d[1])
        return least - (2 * f / (p + sqrt(p * p + 4 * f)) if f > 0 else 0)
    least = min(least, d[2])
    if not f > 0:
        return least
    q = max(d[0], d[1], d[2]) - least
    p = max(d[0] + d[1] + d[2] - 3 * least - q, 0.0)
    # x (x + p) (x + q) is convex, so Newton's method falls to the root from any upper bound.
    x = min(cbrt(f), sqrt(f / q), f / (p * q))
    for _ in range(50):
        step = (x * (x + p) * (x + q) - f) / ((x + p) * (x + q) + x * (2 * x + p + q))
        x -= step
        if not step > 1e-15 * x:
            break
    return least - x


def best_frame(rings, const double[::1] u, const double[::1] centre,
               const double[:, :, ::1] frames, const double[:, ::1] parameters,
               int[::1] choice, Py_ssize_t lo, Py_ssize_t hi):
    cdef Ring ring = Ring(rings)
    cdef int count = frames.shape[0], axes = frames.shape[1], dim = ring.dim
    cdef bint determinant = parameters.shape[1] == 1
    cdef int[:, :, ::1] places = np.zeros((count, axes, 2 * dim), np.intc)
    cdef double[:, :, ::1] weights = np.zeros((count, axes, 2 * dim))
    cdef double[:, ::1] d = np.zeros((count, 3))
    cdef Cone plus[3]
    cdef Cone minus[3]
    cdef Py_ssize_t row
    cdef int frame, axis, k, chosen = 0
    cdef double value, best, product
    for axis in range(3):
        plus[axis].simplex = minus[axis].simplex = 0
    with nogil:
        for row in range(lo, hi):
            if ring.load(row):
                for frame in range(count):
                    for axis in range(axes):
                        ring.second(&frames[frame, axis, 0], &plus[axis], &minus[axis])
                        for k in range(dim):
                            places[frame, axis, k] = plus[axis].corner[k]
                            places[frame, axis, dim + k] = minus[axis].corner[k]
                            weights[frame, axis, k] = plus[axis].xi[k]
                            weights[frame, axis, dim + k] = minus[axis].xi[k]
            ring.gather(u, centre[ring.node])
            for frame in range(count):
                for axis in range(axes):
                    value = 0
                    for k in range(2 * dim):
                        value += weights[frame, axis, k] * ring.rise[places[frame, axis, k]]
                    d[frame, axis] = value
            if determinant:
                # Start from the last node's frame; a product shows whether another beats it.
                best = lowest_shift(&d[chosen, 0], axes, parameters[row, 0])
                for frame in range(count):
                    product = 1
                    for axis in range(axes):
                        product *= max(d[frame, axis] - best, 0.0)
                    if product <= parameters[row, 0]:
                        value = lowest_shift(&d[frame, 0], axes, parameters[row, 0])
                        if value < best:
                            best = value
                            chosen = frame
            else:
                best = INFINITY
                for frame in range(count):
                    value = 0
                    for axis in range(axes):
                        value += d[frame, axis] * parameters[row, <int>(d[frame, axis] > 0)]
                    if value < best:
                        best = value
                        chosen = frame
            choice[row] = chosen
