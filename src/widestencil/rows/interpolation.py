"""Values between the nodes, and the gradient at them."""

from functools import partial

import numpy as np

from .._types import Floats, Ints
from ..geometry.lattice import Lattice
from ..neighbours.layout import Layout
from .accurate import (
    NODES_PER_STENCIL,
    VALUE,
    accurate_weights,
    boundary_share,
    gradient_of,
    spline_weights,
)


def interpolate(layout: Layout, u: Floats, x: Floats, order: int | None) -> Floats:
    """u, which is in the cloud's order, at any points; NaN outside the domain."""
    values = np.full(len(x), np.nan)
    inside = np.flatnonzero(len(x) and layout.cloud._region.contains(layout.kernels, x))
    if len(inside) and layout.lattice:
        values[inside] = _on_lattice(layout.lattice, u, x[inside], (order or 1) + 1)
    elif len(inside):
        values[inside] = _splines(layout, u[layout.order], x[inside], order or 2, VALUE)
    return values


def _on_lattice(lattice: Lattice, u: Floats, x: Floats, width: int) -> Floats:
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


def _splines(layout: Layout, u: Floats, x: Floats, degree: int, wanted: tuple[int, int]) -> Floats:
    """Lower the degree where too few nodes are in sight."""
    cloud = layout.cloud
    local = x - (cloud.points[layout.order[0]] - layout.points[0])
    closest = layout.neighbours.tree.query(local)[1]
    # A point on the boundary looks out from just inside, as its nearest node does.
    origins = x + (cloud._region.anchors - cloud.points)[layout.order[closest]]
    values = u[closest] if wanted == VALUE else np.full(len(x), np.nan)
    pending = np.argsort(closest)

    def task(power: int, lo: int, hi: int) -> Ints:
        at = pending[lo:hi]
        count = NODES_PER_STENCIL[layout.dim, power]
        found, seen = layout.neighbours.nearest(
            local[at], origins[at], count, boundary_share(count)
        )
        v = layout.points[found] - local[at, None]
        weights, usable = spline_weights(layout, v, seen, power, [wanted])
        values[at[usable]] = np.einsum("nk,nk->n", weights[0], u[found])[usable]
        return at[~usable]

    for power in (p for p in (4, 2, 1) if p <= degree):
        cost = NODES_PER_STENCIL[layout.dim, power] ** 2 / 2
        failed = layout.searching(partial(task, power), len(pending), cost)
        pending = np.concatenate([pending[:0], *failed])
    return values


def gradient(layout: Layout, u: Floats, order: int) -> Floats:
    u, nodes = u[layout.order], np.arange(len(layout.order), dtype=np.intc)
    weights = accurate_weights(layout, nodes, order, gradient_of(layout.dim))
    result = np.column_stack(
        [
            np.einsum("nk,nk->n", rows.weights, u[rows.columns] - u[:, None])
            for rows in weights.rows.values()
        ]
    )
    if not weights.usable.all():
        x = layout.cloud.points[layout.order[~weights.usable]]
        axes = [_splines(layout, u, x, 2, axis) for axis in gradient_of(layout.dim)]
        result[~weights.usable] = np.column_stack(axes)
    return layout.scatter(nodes, result)


def fill_loose(layout: Layout, u: Floats) -> None:
    """Interpolate to the nodes of a mesh that are in no cell."""
    if layout.cloud._twin is not None:
        loose = layout.cloud._twin < 0
        u[loose] = interpolate(layout, u, layout.cloud.points[loose], None)
