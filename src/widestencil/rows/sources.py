"""Sources that lie on a few nodes of a mesh.

Rows that are exact on quadratics are not symmetric. So to them a node stands for a volume m that
differs from its share of the cells, by a fifth on an uneven mesh. A smooth source averages that
out. One on a single node does not, however fine the mesh. There the row is scaled by m / volume,
which keeps it monotone and leaves the balance of f with any decay as it was.
"""

from collections.abc import Callable

import numpy as np
from scipy.sparse import csr_array, diags_array
from scipy.sparse.linalg import splu

from .._rows import Rows
from .._shapes import SHAPES
from .._threads import interruptible
from .._types import Floats, Ints
from ..geometry.cells import node_volumes
from ..neighbours.layout import Layout

# A peak has this share of the whole source, and is this many times as high as two thirds of the
# nodes near it.
MATTERS, PEAK, NEAR = 0.01, 10.0, {2: 20, 3: 56}
# The patch round each peak holds about this many times √N nodes, so that m converges.
PATCH = {2: 8, 3: 16}
# The decay that makes an insulated patch regular, as a share of its least diagonal.
REGULAR = 1e-9


def peaks(layout: Layout, nodes: Ints, values: Floats) -> Ints:
    """The rows where a coefficient, given at `nodes`, is concentrated."""
    if len(values) < 2:
        return nodes[:0]
    size = np.zeros(len(layout.points))
    size[nodes] = abs(values).reshape(len(values), -1).max(axis=1)
    rows = np.flatnonzero(size[nodes] > MATTERS * size.sum())
    if not len(rows):
        return rows
    start, found = layout.near(nodes[rows], NEAR[layout.dim], False)
    around = [np.quantile(size[near], 2 / 3) for near in np.split(found, start[1:-1])]
    return rows[size[nodes[rows]] > PEAK * np.array(around)]


def row_scales(
    layout: Layout,
    nodes: Ints,
    f: Floats,
    diffusion: Floats,
    drift: Floats | None,
    rows_for: Callable[[Floats], tuple[Rows, Floats | None]],
) -> Floats | None:
    """m / volume at the peaks of f, and 1 elsewhere; or None if there is nothing to scale.

    `rows_for` gives the rows of a constant A, and their decay.
    """
    cloud, dim = layout.cloud, layout.dim
    # The nodes of a second-order cell have no shares that users would agree on.
    if cloud._cells is None or any(SHAPES[dim, cells.shape[1]].further for cells in cloud._cells):
        return None
    at = peaks(layout, nodes, f)
    for coefficient in (diffusion, drift):  # one that peaks too may balance f
        if coefficient is not None and len(at):
            at = np.setdiff1d(at, peaks(layout, nodes, coefficient))
    if not len(at):
        return None
    cells = cloud._cells if cloud._twin is None else [cloud._twin[c] for c in cloud._cells]
    volume, scale = node_volumes(cloud.points, cells)[layout.order[nodes]], np.ones(len(nodes))
    # m depends on the shape of A, and not on its size.
    matrices = np.broadcast_to(diffusion, (len(nodes), dim, dim))[at]
    size = np.maximum(abs(matrices).max(axis=(1, 2), keepdims=True), 1e-300)
    shapes = np.round(matrices / size, 1).reshape(len(at), -1)
    for shape in np.unique(shapes[shapes.any(axis=1)], axis=0):
        alike = (shapes == shape).all(axis=1)
        rows, decay = rows_for(matrices[alike][0])
        scale[at[alike]] = _standing(layout, nodes, rows, decay, at[alike], volume)
    return scale


def _standing(
    layout: Layout, nodes: Ints, rows: Rows, decay: Floats | None, at: Ints, volume: Floats
) -> Floats:
    """m / volume at some rows of the operator L.

    On a patch, solve L τ = −1 and Lᵀ z = −volume. Both approximate one function, and z is m τ.
    """
    start = np.arange(len(nodes) + 1) * rows.columns.shape[1]
    entries = (rows.weights.ravel(), rows.columns.ravel(), start)
    links = csr_array(entries, (len(nodes), len(layout.points)))[:, nodes]
    diagonal, inside = rows.total + (0 if decay is None else decay), np.zeros(len(nodes), bool)
    inside[at] = True
    for _ in range(int((PATCH[layout.dim] * len(nodes) ** 0.5) ** (1 / layout.dim) / 2) + 2):
        inside |= (links @ inside > 0) | (inside @ links > 0)
    patch = np.flatnonzero(inside & (diagonal > 0))
    own = diagonal[patch] + REGULAR * diagonal[patch].min(initial=np.inf)
    ratios = np.ones(len(nodes))
    if len(patch):
        factors = interruptible(splu, (diags_array(own) - links[patch][:, patch]).tocsc())
        z = factors.solve(volume[patch], "T")
        ratios[patch] = z / (volume[patch] * factors.solve(np.ones(len(patch))))
    return ratios[at]
