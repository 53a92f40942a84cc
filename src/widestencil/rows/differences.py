"""Accurate derivatives and interpolation on a grid. They are not monotone."""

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


def axis_differences(ticks: Floats, derivative: int, order: int) -> tuple[Ints, Floats]:
    """Offsets and weights at each index of an axis: centred where they fit, shifted at the ends.

    The fourth difference is scaled as on unit steps.
    """
    count, index, half = len(ticks), np.arange(len(ticks)), order // 2
    width = min(count, order + 1)
    offsets = np.clip(index - half, 0, count - width)[:, None] + np.arange(width) - index[:, None]
    if (derivative, order) == (1, 4) and count > width:
        # With the nearest node in a Neumann row, that node's own weight all but cancels.
        offsets[0, 1:] += 1
        offsets[-1, :-1] -= 1
    v = ticks[index[:, None] + offsets] - ticks[:, None]
    if derivative == 4:
        v = v / np.diff(v, axis=1).mean(axis=1, keepdims=True)
    return offsets, polynomial_weights(v, derivative)


def _along(
    lattice: Lattice, index: tuple[Ints, ...], axis: int, times: int, order: int
) -> tuple[Ints, Floats]:
    if lattice.ticks is None:
        offsets, weights = axis_differences(
            np.arange(lattice.whole[axis], dtype=float), times, order
        )
        weights = weights if times == 4 else weights / lattice.step[axis] ** times
    else:
        offsets, weights = axis_differences(lattice.ticks[axis], times, order)
    at = index[axis] + lattice.corner[axis]
    return (offsets * lattice.strides[axis]).astype(np.intc)[at], weights[at]


def difference_rows(lattice: Lattice, nodes: Ints, order: int, derivative: Derivative) -> Rows:
    index = np.unravel_index(nodes, lattice.shape)
    if derivative == ROUGHNESS:  # the mean of the fourth differences along the axes
        columns, weights = map(
            np.hstack, zip(*(_along(lattice, index, k, 4, 4) for k in range(len(index))))
        )
        return Rows(columns + nodes[:, None], weights / (-6 * len(index)))
    columns, weights = nodes[:, None], np.ones((len(nodes), 1))
    for axis in sorted(set(derivative) - {-1}):
        times = derivative.count(axis)
        jumps, line = _along(lattice, index, axis, times, order)
        width = columns.shape[1] * jumps.shape[1]
        columns = (columns[..., None] + jumps[:, None]).reshape(-1, width)
        weights = (weights[..., None] * line[:, None]).reshape(-1, width)
    weights[columns == nodes[:, None]] = 0
    return Rows(columns, weights)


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
