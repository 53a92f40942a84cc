"""The best mixture of a family's rows, in 3D."""
from libc.math cimport INFINITY, cbrt, fabs, sqrt

import numpy as np

from widestencil._reference import mixtures as twin

cdef enum:
    MIXED = 7

cdef double ROOT2 = sqrt(2.0), GAP = twin.GAP, ARTIFICIAL = twin.ARTIFICIAL
cdef int PIVOTS = twin.PIVOTS
# The inverse of the basis is computed afresh after so many updates.
cdef int REFRESH = 24
cdef double START[6]
START[:] = twin.START - 1


cdef struct Basis:
    double columns[MIXED][MIXED]
    double inverse[MIXED][MIXED]
    double costs[MIXED]
    int names[MIXED]


cdef void eigen(const double* packed, double* spectrum, double[3][3] vectors) noexcept nogil:
    """By Jacobi's rotations. off[r] is the entry in neither row nor column r."""
    cdef double off[3]
    cdef double theta, t, c, s, size = 0
    cdef int r, p, q, k, _
    for r in range(3):
        spectrum[r], off[r] = packed[r], packed[3 + r] / ROOT2
        size += fabs(spectrum[r]) + fabs(off[r])
        for k in range(3):
            vectors[r][k] = r == k
    for _ in range(8):
        if not fabs(off[0]) + fabs(off[1]) + fabs(off[2]) > 1e-16 * size:
            break
        for r in range(3):
            if not fabs(off[r]) > 1e-18 * size:
                continue
            p, q = (r + 1) % 3, (r + 2) % 3
            theta = (spectrum[q] - spectrum[p]) / (2 * off[r])
            t = (1.0 if theta > 0 else -1.0) / (fabs(theta) + sqrt(theta * theta + 1))
            c = 1 / sqrt(t * t + 1)
            s = t * c
            spectrum[p] -= t * off[r]
            spectrum[q] += t * off[r]
            off[r], off[q], off[p] = 0, c * off[q] - s * off[p], s * off[q] + c * off[p]
            for k in range(3):
                vectors[p][k], vectors[q][k] = (c * vectors[p][k] - s * vectors[q][k],
                                                s * vectors[p][k] + c * vectors[q][k])


cdef double control(const double* hessian, double parameter, bint determinant,
                    double* column) noexcept nogil:
    """Write the column (-A, 1) of the best control for a Hessian, and return its cost."""
    cdef double w[3]
    cdef double vectors[3][3]
    cdef double least, most, p, x, total = 0, cost = 0
    cdef int k, r
    eigen(hessian, w, vectors)
    if determinant:
        least, most = min(w[0], w[1], w[2]), max(w[0], w[1], w[2])
        for k in range(3):
            w[k] -= least
        most -= least
        p = max(w[0] + w[1] + w[2] - most, 0.0)
        x = min(cbrt(parameter), sqrt(parameter / most), parameter / (p * most))
        for _ in range(8):
            x -= (x * (x + p) * (x + most) - parameter) / (
                (x + p) * (x + most) + x * (2 * x + p + most))
        for k in range(3):
            w[k] = 1 / (w[k] + x)
            total += w[k]
        for k in range(3):
            w[k] /= total
        cost = -3 * cbrt(parameter * w[0] * w[1] * w[2])
    else:
        for k in range(3):
            w[k] = parameter if w[k] > 0 else 1
    for r in range(3):
        column[r] = column[3 + r] = 0
        for k in range(3):
            column[r] -= w[k] * vectors[k][r] * vectors[k][r]
            column[3 + r] -= ROOT2 * w[k] * vectors[k][(r + 1) % 3] * vectors[k][(r + 2) % 3]
    column[6] = 1
    return cost


cdef inline double dot(const double* a, const double* b, int size) noexcept nogil:
    cdef double total = 0
    cdef int k
    for k in range(size):
        total += a[k] * b[k]
    return total


cdef inline void exchange(Basis* basis, const double* step, int leaving) noexcept nogil:
    cdef int r, k
    cdef double scale = 1 / step[leaving]
    for k in range(MIXED):
        basis.inverse[leaving][k] *= scale
    for r in range(MIXED):
        if r != leaving:
            for k in range(MIXED):
                basis.inverse[r][k] -= step[r] * basis.inverse[leaving][k]


cdef void invert(Basis* basis) noexcept nogil:
    """Bring the columns into the identity one by one, each on its largest free pivot."""
    cdef Basis old = basis[0]
    cdef double step[MIXED]
    cdef int c, r, k, leaving, taken = 0
    for r in range(MIXED):
        for k in range(MIXED):
            basis.inverse[r][k] = r == k
    for c in range(MIXED):
        leaving = -1
        for r in range(MIXED):
            step[r] = dot(basis.inverse[r], old.columns[c], MIXED)
            if not taken >> r & 1 and (leaving < 0 or fabs(step[r]) > fabs(step[leaving])):
                leaving = r
        exchange(basis, step, leaving)
        taken |= 1 << leaving
        basis.costs[leaving], basis.names[leaving] = old.costs[c], old.names[c]
        for k in range(MIXED):
            basis.columns[leaving][k] = old.columns[c][k]


cdef void optimise(Basis* basis, const double* d, const double* matrices, int count,
                   double parameter, bint determinant) noexcept nogil:
    cdef double dual[MIXED]
    cdef double column[MIXED]
    cdef double step[MIXED]
    cdef double cost, reduced, best, largest
    cdef int r, k, name, leaving, pivots
    cost = control(START, 1 if determinant else parameter, determinant, basis.columns[6])
    for r in range(MIXED):
        basis.costs[r], basis.names[r] = ARTIFICIAL, -1
    for r in range(6):
        for k in range(MIXED):
            basis.columns[r][k] = (r == k) * (-1 if basis.columns[6][r] > 0 else 1)
    basis.costs[6] = cost * cbrt(parameter)
    for pivots in range(PIVOTS):
        if pivots % REFRESH == 0:
            invert(basis)
        for k in range(MIXED):
            dual[k] = 0
        for r in range(MIXED):
            for k in range(MIXED):
                dual[k] += basis.costs[r] * basis.inverse[r][k]
        name, best = -1, -GAP
        for k in range(count):
            reduced = d[k] - dot(matrices + 6 * k, dual, 6)
            if reduced < best:
                name, best = k, reduced
        for r in range(MIXED):
            name = -1 if basis.names[r] == name else name
        if name < 0:
            cost = control(dual, parameter, determinant, column)
            if not cost - dot(column, dual, MIXED) < -GAP:
                break
        else:
            for k in range(6):
                column[k] = matrices[6 * name + k]
            column[6], cost = 0, d[name]
        leaving, best, largest = -1, INFINITY, 0
        for r in range(MIXED):
            step[r] = dot(basis.inverse[r], column, MIXED)
            largest = max(largest, fabs(step[r]))
        for r in range(MIXED):
            if step[r] > 1e-9 * largest and max(basis.inverse[r][6], 0.0) < best * step[r]:
                leaving, best = r, max(basis.inverse[r][6], 0.0) / step[r]
        if leaving < 0:
            break
        exchange(basis, step, leaving)
        basis.costs[leaving], basis.names[leaving] = cost, name
        for k in range(MIXED):
            basis.columns[leaving][k] = column[k]
    invert(basis)


cdef inline double determinant_of(const double* a) noexcept nogil:
    return (a[0] * a[1] * a[2] + a[3] * a[4] * a[5] / ROOT2
            - (a[0] * a[3] * a[3] + a[1] * a[4] * a[4] + a[2] * a[5] * a[5]) / 2)


def best_mixture(const double[:, ::1] d, const double[:, :, ::1] matrices,
                 const double[::1] parameters, bint determinant):
    cdef Py_ssize_t i, size = d.shape[0]
    result = np.zeros(size), np.zeros((size, MIXED), np.intc), np.zeros((size, MIXED))
    cdef double[::1] value = result[0], scaled = np.empty(d.shape[1])
    cdef int[:, ::1] which = result[1]
    cdef double[:, ::1] share = result[2]
    cdef const double* own
    cdef double mean[6]
    cdef double parameter, relative, scale, total
    cdef int k, r, least, count = <int>d.shape[1]
    cdef Basis basis
    with nogil:
        for i in range(size):
            own = &matrices[i * (matrices.shape[0] > 1), 0, 0]
            relative = parameter = parameters[i * (parameters.shape[0] > 1)]
            least, scale = 0, cbrt(parameter) if determinant else 0
            for k in range(count):
                least, scale = k if d[i, k] < d[i, least] else least, max(scale, fabs(d[i, k]))
            scale = scale if scale > 0 else 1
            for k in range(count):
                scaled[k] = d[i, k] / scale
            if determinant:
                relative = parameter / scale / scale / scale
            total = 0
            if not (determinant and relative < GAP * GAP * GAP):
                optimise(&basis, &scaled[0], own, count, relative, determinant)
                for r in range(MIXED):
                    if basis.names[r] >= 0 and basis.inverse[r][6] > 0:
                        which[i, r], share[i, r] = basis.names[r], basis.inverse[r][6]
                        total += share[i, r]
            if not total > 0:
                which[i, 0], share[i, 0], total = least, 1, 1
            for k in range(6):
                mean[k] = 0
            for r in range(MIXED):
                share[i, r] /= total if determinant else 1
                value[i] += share[i, r] * d[i, which[i, r]]
                for k in range(6):
                    mean[k] += share[i, r] * own[6 * which[i, r] + k]
            if determinant:
                value[i] -= 3 * cbrt(parameter * max(determinant_of(mean), 0.0))
    return result
