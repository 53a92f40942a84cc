"""Monotone derivatives at boundary nodes, along directions that point out of the domain."""

from functools import partial

import numpy as np

from .._checks import require
from .._rings import SKEW
from .._rows import Rows, stack_rows
from .._types import Floats, Ints, Mask
from .._vectors import lengths
from ..neighbours.layout import Layout

# A boundary node serves as a corner only if interior ones are four times as far, as next to an
# edge. At twice as far, rows lean on each other along the boundary and the solves slow down.
BOUNDARY_COST = 16
# Steps in `circling`. The tip of a 5 degree wedge is a dozen cells from the first interior node.
WALK = 30


def inward_rows(layout: Layout, nodes: Ints, outward: Floats) -> Rows:
    """D_w for w = −outward, on the simplex with the least interpolation error Σ ξ |v|²."""
    dim, parts, pending = layout.dim, [], np.arange(len(nodes))

    def task(count: int, lo: int, hi: int) -> tuple[Ints, Rows]:
        rows = pending[lo:hi]
        found, seen, v = layout.around(nodes[rows], count)
        v[np.arange(count) >= seen[:, None]] = 0
        size = lengths(v @ SKEW[:dim, :dim].T)
        scale = np.maximum(size.max(axis=1, keepdims=True), 1e-300)
        cost = (size / scale) ** 2 * np.where(layout.boundary[found], BOUNDARY_COST, 1)
        matrix = np.ascontiguousarray(v.transpose(0, 2, 1) / scale[:, None])
        xi = layout.kernels.linprog(matrix, -outward[rows], cost + (size == 0)) / scale
        corners = np.argsort(-xi, axis=1)[:, :dim]
        columns = np.take_along_axis(found, corners, axis=1)
        xi = np.take_along_axis(xi, corners, axis=1)
        solved = xi[:, 0] > 0
        return rows[solved], Rows(columns[solved], xi[solved])

    for count in (8 * dim**2 * 4**k for k in range(4)):
        fresh = layout.searching(partial(task, count), len(pending), 4 * count)
        parts += fresh
        pending = np.setdiff1d(pending, np.concatenate([pending[:0], *(part[0] for part in fresh)]))
    require(
        ~np.isin(np.arange(len(nodes)), pending),
        layout.names(nodes),
        "no nodes lie behind the normal",
        "check that the normals point outward; in a cusp, give a Dirichlet condition",
    )
    return stack_rows(len(nodes), nodes, parts)


def circling(nodes: Ints, rows: Rows) -> Mask:
    """The rows from which a walk is most likely still among `nodes`, after enough steps to get from
    a corner by an edge and a face to the interior."""
    place = np.minimum(np.searchsorted(nodes, rows.columns), len(nodes) - 1)
    links = (nodes[place] == rows.columns) * rows.weights / rows.total[:, None]
    lingering = np.ones(len(nodes))
    for _ in range(WALK):
        lingering = (links * lingering[place]).sum(axis=1)
    return lingering > 1 / 2
