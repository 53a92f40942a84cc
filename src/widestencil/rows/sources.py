"""Sources that lie on a few nodes of a mesh.

Rows that are exact on quadratics are not symmetric. So to them a node stands for a volume m that
differs from its share of the cells, by a fifth on an uneven mesh. A smooth source averages that
out. One on a single node does not, however fine the mesh, and is scaled here by volume / m.
"""

import numpy as np
from scipy.sparse import csr_array, diags_array
from scipy.sparse.linalg import splu

from .._threads import interruptible
from .._types import Floats, Ints
from ..geometry.cells import node_volumes
from ..neighbours.layout import Layout

# What a node has beyond this many times the median of those near it is concentrated.
PEAK, NEAR = 2.0, {2: 20, 3: 56}
# Nothing is done unless the concentrated part is this share of the whole source.
MATTERS = 0.01
# The patch round each peak holds about this many times √N nodes, so that m converges.
PATCH = {2: 8, 3: 16}
# The decay that makes an insulated patch regular, as a share of its least diagonal.
REGULAR = 1e-9


def peaks(layout: Layout, nodes: Ints, f: Floats) -> Floats:
    """The concentrated part of f, which is given at `nodes`."""
    size, excess = np.zeros(len(layout.points)), np.zeros(len(f))
    size[nodes] = abs(f)
    rows = np.flatnonzero(abs(f) > PEAK * np.median(abs(f)))
    layout.prepare_near()

    def task(lo: int, hi: int) -> None:
        at = rows[lo:hi]
        start, found = layout.near(nodes[at], NEAR[layout.dim], False)
        owner = np.repeat(np.arange(len(at)), np.diff(start))
        ranked = size[found][np.lexsort((size[found], owner))]
        limit = PEAK * ranked[(start[:-1] + start[1:]) // 2]
        excess[at] = f[at] - np.clip(f[at], -limit, limit)

    layout.each(task, len(rows), 5 * NEAR[layout.dim])
    return excess if abs(excess).sum() > MATTERS * abs(f).sum() else 0 * excess


def volume_ratios(
    layout: Layout, nodes: Ints, links: csr_array, diagonal: Floats, at: Ints
) -> Floats:
    """volume / m at the rows `at` of the operator L = links − diagonal.

    On a patch, solve L τ = −1 and Lᵀ z = −volume. Both approximate one function, and z is m τ.
    """
    cloud, inside = layout.cloud, np.zeros(len(nodes), bool)
    assert cloud._cells is not None
    cells = cloud._cells if cloud._twin is None else [cloud._twin[c] for c in cloud._cells]
    volume = node_volumes(cloud.points, cells)[layout.order[nodes]]
    inside[at] = True
    for _ in range(int((PATCH[layout.dim] * len(nodes) ** 0.5) ** (1 / layout.dim) / 2) + 2):
        inside |= (links @ inside > 0) | (inside @ links > 0)
    patch = np.flatnonzero(inside & (diagonal > 0))
    own = diagonal[patch] + REGULAR * diagonal[patch].min(initial=np.inf)
    ratios = np.ones(len(nodes))
    if len(patch):
        factors = interruptible(splu, (diags_array(own) - links[patch][:, patch]).tocsc())
        z = factors.solve(volume[patch], "T")
        ratios[patch] = volume[patch] * factors.solve(np.ones(len(patch))) / z
    return ratios[at]
