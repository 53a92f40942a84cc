"""Accurate derivatives and interpolation on a grid. They are not monotone."""

from functools import lru_cache
from math import factorial

import numpy as np

from .._rows import ROUGHNESS, Derivative, Rows
from .._types import Floats, Ints
from ..geometry.lattice import Lattice


def polynomial_weights(v: Floats, derivative: int) -> Floats:
    """For each row of places v, the weights of a derivative at 0 of the polynomial through them."""
    size, width = abs(v).max(axis=1, keepdims=True), v.shape[1]
    moments = np.zeros((len(v), width, 1))
    moments[:, derivative : derivative + 1] = factorial(derivative)
    weights = np.linalg.solve((v / size)[:, None] ** np.arange(width)[:, None], moments)[..., 0]
    noise = 1e-13 * abs(weights).max(axis=1, keepdims=True)
    return np.where(abs(weights) < noise, 0, weights) / size**derivative


def axis_differences(
    ticks: Floats, derivative: int, order: int, fixed_ends: bool
) -> tuple[Ints, Floats]:
    """Offsets and weights at each index of an axis: centred where they fit, shifted at the ends.

    The fourth difference is scaled as on unit steps. The most accurate rows at the ends are stable
    only if u is known there.
    """
    count, index, half = len(ticks), np.arange(len(ticks)), order // 2
    width = min(count, order + 1)
    offsets = np.clip(index - half, 0, count - width)[:, None] + np.arange(width) - index[:, None]
    if (derivative, order, fixed_ends) == (1, 4, False) and count > width:
        # With the nearest node in a Neumann row, that node's own weight all but cancels.
        offsets[0, 1:] += 1
        offsets[-1, :-1] -= 1
    v = ticks[index[:, None] + offsets] - ticks[:, None]
    if derivative == 4:
        v = v / np.diff(v, axis=1).mean(axis=1, keepdims=True)
    weights = polynomial_weights(v, derivative)
    if (derivative, order, fixed_ends) == (2, 4, True) and count > width:
        # Off centre, a second difference needs one more node to keep its order.
        offsets, weights = np.pad(offsets, ((0, 0), (0, 1))), np.pad(weights, ((0, 0), (0, 1)))
        ends = index[[1, -2]]
        offsets[ends] = np.outer([1, -1], np.arange(-1, width))
        v = ticks[ends[:, None] + offsets[ends]] - ticks[ends, None]
        weights[ends] = polynomial_weights(v, derivative)
    return offsets, weights


@lru_cache(32)
def _even(count: int, derivative: int, order: int, fixed_ends: bool) -> tuple[Ints, Floats]:
    return axis_differences(np.arange(count, dtype=float), derivative, order, fixed_ends)


def difference_rows(
    lattice: Lattice, nodes: Ints, order: int, derivative: Derivative, fixed_ends: bool = False
) -> Rows:
    index = np.unravel_index(nodes, lattice.shape)

    def along(axis: int, times: int) -> tuple[Ints, Floats]:
        if lattice.ticks is None:
            offsets, weights = _even(lattice.whole[axis], times, order, fixed_ends)
            weights = weights if times == 4 else weights / lattice.step[axis] ** times
        else:
            offsets, weights = axis_differences(lattice.ticks[axis], times, order, fixed_ends)
        at = index[axis] + lattice.corner[axis]
        jumps = (offsets * lattice.strides[axis]).astype(np.intc)
        return np.take(jumps, at, axis=0), np.take(weights, at, axis=0)

    if derivative == ROUGHNESS:  # the mean of the fourth differences along the axes
        columns, weights = map(np.hstack, zip(*(along(k, 4) for k in range(len(index)))))
        return Rows(columns + nodes[:, None], weights / (-6 * len(index)))
    axes = sorted(set(derivative) - {-1})
    jumps, weights = along(axes[0], derivative.count(axes[0]))
    for axis in axes[1:]:
        more, line = along(axis, 1)
        jumps = np.repeat(jumps, more.shape[1], axis=1) + np.tile(more, jumps.shape[1])
        weights = np.einsum("na,nb->nab", weights, line).reshape(jumps.shape)
    return Rows(jumps + nodes[:, None], weights * (jumps != 0))


def lagrange_basis(places: Floats, x: Floats) -> list[Floats]:
    """For each row of places, the polynomials that are 1 at one of them, taken at x."""
    gaps, p = x - places.T, places.T
    return [
        np.prod([gaps[j] / (p[k] - p[j]) for j in range(len(p)) if j != k], axis=0)
        for k in range(len(p))
    ]


def lagrange(lattice: Lattice, u: Floats, x: Floats, width: int) -> Floats:
    """Lagrange's polynomial through `width` nodes along each axis."""
    index, axes = lattice.locate(x) - lattice.corner, lattice.axes(from_corner=True)
    factors, width = [], min(width, *lattice.shape)
    for axis, (t, count, stride) in enumerate(zip(index.T, lattice.shape, lattice.strides)):
        first = np.clip(np.floor(t - width / 2 + 1), 0, count - width).astype(np.intp)
        places = axes[axis][lattice.corner[axis] + first[:, None] + np.arange(width)]
        basis = lagrange_basis(places, x[:, axis] - lattice.bounds[axis, 0])
        factors.append([((first + k) * stride, weight) for k, weight in enumerate(basis)])
    values = np.zeros(len(x))
    for places in np.ndindex(*[width] * len(factors)):
        nodes, weights = zip(*(axis[k] for axis, k in zip(factors, places)))
        values += np.prod(weights, axis=0) * u[sum(nodes)]
    return values
