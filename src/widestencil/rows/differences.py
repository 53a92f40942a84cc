"""Accurate derivatives and interpolation on a grid. They are not monotone."""

from math import factorial

import numpy as np

from .._rows import ROUGHNESS, Derivative, Rows
from .._types import Floats, Ints
from ..geometry.lattice import Lattice


def _differences(count: int, derivative: int, order: int) -> tuple[Ints, Floats]:
    """Offsets and weights at each index of an axis: centred where they fit, shifted at the ends."""
    index, half = np.arange(count), order // 2
    width = min(count, order + 1)
    offsets = np.clip(index - half, 0, count - width)[:, None] + np.arange(width) - index[:, None]
    if (derivative, order) == (1, 4) and count > width:
        # With the nearest node in a Neumann row, that node's own weight all but cancels.
        offsets[0, 1:] += 1
        offsets[-1, :-1] -= 1
    moments = np.zeros((count, width, 1))
    moments[:, derivative : derivative + 1] = factorial(derivative)
    weights = np.linalg.solve(offsets[:, None] ** np.arange(width)[:, None] * 1.0, moments)[..., 0]
    return offsets, np.where(abs(weights) < 1e-12, 0, weights)


def _along(
    lattice: Lattice, index: tuple[Ints, ...], axis: int, times: int, order: int
) -> tuple[Ints, Floats]:
    offsets, weights = _differences(lattice.whole[axis], times, order)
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
        weights /= lattice.step[axis] ** times
    weights[columns == nodes[:, None]] = 0
    return Rows(columns, weights)


def lagrange(lattice: Lattice, u: Floats, x: Floats, width: int) -> Floats:
    """Lagrange's polynomial through `width` nodes along each axis."""
    index = (x - lattice.bounds[:, 0]) / lattice.step - lattice.corner
    factors, width = [], min(width, *lattice.shape)
    for t, count, stride in zip(index.T, lattice.shape, lattice.strides):
        first = np.clip(np.floor(t - width / 2 + 1), 0, count - width).astype(np.intp)
        basis = [
            np.prod([(t - first - j) / (k - j) for j in range(width) if j != k], axis=0)
            for k in range(width)
        ]
        factors.append([((first + k) * stride, weight) for k, weight in enumerate(basis)])
    values = np.zeros(len(x))
    for places in np.ndindex(*[width] * len(factors)):
        nodes, weights = zip(*(axis[k] for axis, k in zip(factors, places)))
        values += np.prod(weights, axis=0) * u[sum(nodes)]
    return values
