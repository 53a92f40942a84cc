"""Accurate derivatives, which are not monotone: splines on clouds, differences on grids."""

from dataclasses import dataclass
from itertools import product
from math import factorial

import numpy as np

from .._progress import building
from .._rows import Rows, stack_rows
from .._types import Floats, Ints, Mask
from .._vectors import lengths
from ..geometry.lattice import Lattice
from ..neighbours.layout import Layout

# By dimension and degree: about twice the number of monomials.
NODES_PER_STENCIL = {
    (2, 1): 6,
    (2, 2): 15,
    (2, 3): 21,
    (2, 4): 35,
    (3, 1): 10,
    (3, 2): 27,
    (3, 3): 42,
    (3, 4): 75,
}
# Weights this large, in units of the stencil's radius, come from a nearly singular system.
UNSTABLE = 1e5
# A singular one can give smaller weights, but they err by more than this on linear functions.
INEXACT = 1e-6

Derivative = tuple[int, int]  # two axes, where -1 is none
VALUE: Derivative = (-1, -1)
# What the neighbours predict for the node, less its value. It vanishes on polynomials.
ROUGHNESS: Derivative = (-2, -2)


@dataclass(frozen=True)
class Weights:
    rows: dict[Derivative, Rows]
    usable: Mask

    def reach(self, marked: Mask) -> Mask:
        """The rows that use a marked node."""
        distinct = {id(rows.columns): rows.columns for rows in self.rows.values()}
        return np.any([marked[columns].any(axis=1) for columns in distinct.values()], axis=0)


def gradient_of(dim: int) -> list[Derivative]:
    return [(a, -1) for a in range(dim)]


def hessian_of(dim: int) -> list[Derivative]:
    return [(a, b) for a in range(dim) for b in range(a, dim)]


def boundary_share(count: int) -> int:
    """The boundary nodes that a stencil may have. `Cloud.fill` seldom gives it more."""
    return count // 2


def spline_weights(
    layout: Layout, v: Floats, seen: Ints, degree: int, wanted: list[Derivative]
) -> tuple[Floats, Mask]:
    """Weights for the vectors v, shape (wanted, rows, vectors); and the rows that are sound."""
    powers = [p for p in product(range(degree + 1), repeat=layout.dim) if sum(p) <= degree]
    size = np.maximum(lengths(v).max(axis=1), 1e-300)[:, None]
    weights = layout.kernels.spline_weights(
        v / size[..., None], seen, np.array(powers, np.intc), np.array(wanted, np.intc)
    )
    if ROUGHNESS in wanted:
        block = weights[wanted.index(ROUGHNESS)]
        block /= np.where(block[:, :1] == 0, np.inf, -block[:, :1])
    usable = np.einsum("dnk->n", abs(weights)) < UNSTABLE
    for block, (a, b) in zip(weights, wanted):
        slope = np.einsum("nk,nki->ni", block, v) / size
        miss = slope - ((np.arange(layout.dim) == a) & (b < 0))
        usable &= lengths(miss) < INEXACT
    weights[:, ~usable] = 0
    for block, (a, b) in zip(weights, wanted):
        block /= size ** ((a >= 0) + (b >= 0))
    return weights, usable


def accurate_weights(layout: Layout, nodes: Ints, order: int, wanted: list[Derivative]) -> Weights:
    if layout.lattice is None:
        return _on_cloud(layout, nodes, order, wanted)
    regular = nodes < layout.lattice.size
    rows = {d: _on_lattice(layout.lattice, nodes[regular], order, d) for d in wanted}
    if regular.all():
        return Weights(rows, regular)
    extra = _on_cloud(layout, nodes[~regular], order, wanted)
    where = np.flatnonzero(regular), np.flatnonzero(~regular)
    regular[where[1]] = extra.usable
    joined = {
        d: stack_rows(len(nodes), nodes, list(zip(where, (rows[d], extra.rows[d])))) for d in wanted
    }
    return Weights(joined, regular)


def _on_cloud(layout: Layout, nodes: Ints, order: int, wanted: list[Derivative]) -> Weights:
    # Degree p leaves an error of order p - 1 in the Hessian. At degree 4 it averages out to one
    # order more, at degree 2 it does not, and degree 5 is unstable next to the boundary.
    degree = max(order, 3)
    count = NODES_PER_STENCIL[layout.dim, degree]
    columns = np.empty((len(nodes), count - 1), np.intc)
    weights, usable = np.empty((len(wanted), *columns.shape)), np.empty(len(nodes), bool)
    # Boundary rows that lean on each other, across a finer spacing, are unstable.
    on_boundary = 1 if layout.boundary[nodes].all() else boundary_share(count)

    def task(lo: int, hi: int) -> None:
        found, seen, v = layout.around(nodes[lo:hi], count, on_boundary)
        block, usable[lo:hi] = spline_weights(layout, v, seen, degree, wanted)
        # The node's own weight is implied by the others.
        columns[lo:hi], weights[:, lo:hi] = found[:, 1:], block[..., 1:]

    layout.searching(building("accurate stencils", task, len(nodes)), len(nodes), count**2 / 2)
    return Weights({d: Rows(columns, block) for d, block in zip(wanted, weights)}, usable)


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


def _on_lattice(lattice: Lattice, nodes: Ints, order: int, derivative: Derivative) -> Rows:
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
