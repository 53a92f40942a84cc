"""Values between the nodes, and the gradient at them."""

from functools import partial

import numpy as np

from .._rows import VALUE, gradient_of
from .._types import Floats, Ints
from ..geometry.points import LARGEST
from ..neighbours.layout import Layout
from .splines import NODES_PER_STENCIL, boundary_share, spline_weights, whitening


def interpolate(layout: Layout, u: Floats, x: Floats, order: int | None) -> Floats:
    """u, which is in the cloud's order, at any points; NaN outside the domain."""
    values = np.full(len(x), np.nan)
    inside = np.flatnonzero((abs(x) < 10 * LARGEST).all(axis=1))  # or distances would overflow
    if (periods := layout.given._periods) is not None:
        u, x = u[layout.cloud._home], periods.wrap(x)
    if len(inside):
        inside = inside[layout.cloud._region.contains(layout.kernels, x[inside])]
    if len(inside):
        values[inside] = layout.interpolate(u, x[inside], order)
    return values


def by_splines(
    layout: Layout, u: Floats, x: Floats, degree: int, wanted: tuple[int, int]
) -> Floats:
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
        stretched = (layout.aspect[closest[at]] > 1) & (wanted == VALUE)
        if stretched.any():
            found[stretched], seen[stretched], _ = layout.around(closest[at[stretched]], count)
        v = layout.points[found] - local[at, None]
        if (whiten := whitening(v, stretched)) is not None:
            v = v @ whiten
        weights, usable = spline_weights(layout, v, seen, power, [wanted])
        values[at[usable]] = np.einsum("nk,nk->n", weights[0], u[found])[usable]
        return at[~usable]

    for power in (p for p in (4, 2, 1) if p <= degree):
        cost = NODES_PER_STENCIL[layout.dim, power] ** 2 / 2
        failed = layout.searching(partial(task, power), len(pending), cost)
        pending = np.concatenate([pending[:0], *failed])
    return values


def gradient(layout: Layout, u: Floats, order: int) -> Floats:
    u, nodes = u[layout.given_order], np.arange(len(layout.order), dtype=np.intc)
    weights = layout.with_fixed_ends().accurate_weights(nodes, order, gradient_of(layout.dim))
    result = np.column_stack(
        [
            np.einsum("nk,nk->n", rows.weights, u[rows.columns] - u[:, None])
            for rows in weights.rows.values()
        ]
    )
    if not weights.usable.all():
        x = layout.cloud.points[layout.order[~weights.usable]]
        axes = [by_splines(layout, u, x, 2, axis) for axis in gradient_of(layout.dim)]
        result[~weights.usable] = np.column_stack(axes)
    return layout.scatter(nodes, result)


def fill_loose(layout: Layout, u: Floats) -> None:
    """Interpolate to the nodes of a mesh that are in no cell."""
    if layout.cloud._twin is not None:
        loose = layout.cloud._twin < 0
        u[loose] = interpolate(layout, u, layout.cloud.points[loose], None)
