"""Cells to draw or save a cloud with."""

from itertools import pairwise
from types import ModuleType
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from .._rings import SKEW
from .._threads import interruptible, spans
from .._types import Floats, Ints
from .cloud import Cloud
from .line import LineRegion
from .periodic import one_period, unrolled
from .regions import triangulate

# Triangles that use all the nodes of a 2D cell, by its number of nodes.
_EARS = [(0, 4, 7), (1, 5, 4), (2, 6, 5), (3, 7, 6)]
TRIANGLES = {
    3: [(0, 1, 2)],
    4: [(0, 1, 2), (0, 2, 3)],
    6: [(0, 3, 5), (1, 4, 3), (2, 5, 4), (3, 4, 5)],
    7: [(a, b, 6) for a, b in pairwise([0, 3, 1, 4, 2, 5, 0])],
    8: [*_EARS, (4, 5, 6), (4, 6, 7)],
    9: [*_EARS, (4, 5, 8), (5, 6, 8), (6, 7, 8), (7, 4, 8)],
}


def cells(cloud: Cloud, kernels: ModuleType) -> list[Ints]:
    """A mesh's own cells, a grid's boxes, or else the Delaunay simplices inside the domain."""
    if cloud.dim == 1 and isinstance(cloud._region, LineRegion):
        return [cloud._region.cells()]
    if cloud._cells is not None:
        return cloud._cells
    if cloud._lattice:
        return [cloud._lattice.boxes()]
    # A shear settles Delaunay's ties in the same way in each period.
    x = cloud.points if cloud._home is None else cloud.points @ SKEW[: cloud.dim, : cloud.dim]
    found, region = triangulate(x)[0], cloud._region
    if region.convex:
        return [found]
    # A simplex is inside if its middle is, and sees all of its corners.
    middle = cloud.points[found].mean(axis=1)
    # In k-d order each batch is near few walls.
    order = interruptible(KDTree, middle, balanced_tree=False).indices
    found, middle = found[order], middle[order]
    inside = region.contains(kernels, middle)
    for lo, hi in spans(len(found), 2048):
        start = np.arange(hi - lo + 1, dtype=np.int64) * found.shape[1]
        hidden = region.blocked(kernels, middle[lo:hi], start, found[lo:hi].ravel())
        inside[lo:hi] &= ~hidden.reshape(hi - lo, -1).any(axis=1)
    if cloud.dim == 3:  # a line of sight may graze a cavity, and that must not lay a node bare
        inside |= np.isin(found, cloud.interior).any(axis=1)
    return [found[inside]]


class Tiling(NamedTuple):
    points: Floats
    cells: list[Ints]
    nodes: Ints | slice  # the node whose values each point has


def tiling(cloud: Cloud, kernels: ModuleType) -> Tiling:
    """A periodic cloud's cells close its period, on copies of some nodes."""
    if cloud._periods is None:
        return Tiling(cloud.points, cells(cloud, kernels), slice(None))
    wide = unrolled(cloud, 1 if cloud._cell else 3)
    return Tiling(*one_period(wide, cells(wide, kernels)))


def triangles(blocks: list[Ints]) -> Ints:
    return np.concatenate([b[:, TRIANGLES[b.shape[1]]].reshape(-1, 3) for b in blocks])
