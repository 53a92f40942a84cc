"""The walls that pinned nodes put up inside a domain, so that no stencil steps over them."""

from functools import cache
from itertools import combinations
from types import ModuleType

import numpy as np
from scipy.spatial import Delaunay

from .._shapes import SHAPES, Shape
from .._types import Floats, Ints, Mask
from .._vectors import extent, lengths
from .cells import distinct, label_rows
from .points import nearest
from .regions import Region, triangulate

# Without cells, the free nodes round each pinned one that are triangulated with it.
AROUND = {2: 12, 3: 32}
# A pinned node further from the free ones than this many times their own reach is buried.
BURIED = 2.0


class BarredRegion(Region):
    """Another region, with more walls in it."""

    convex = False

    def __init__(self, whole: Region, walls: Ints) -> None:
        super().__init__(whole.points, whole.boundary, whole.interior)
        self.whole, self.anchors, self.corners = whole, whole.anchors, whole.points[walls]
        self.low, self.high = self.corners.min(axis=1), self.corners.max(axis=1)

    def normals(self) -> Floats:
        return self.whole.normals()

    def contains(self, kernels: ModuleType, x: Floats) -> Mask:
        return self.whole.contains(kernels, x)

    def blocked(self, kernels: ModuleType, origins: Floats, start: Ints, nodes: Ints) -> Mask:
        if not len(nodes):
            return np.zeros(0, bool)
        targets = np.take(self.points, nodes, axis=0)
        least, most = extent(np.concatenate([origins, targets]))
        near = ((self.high >= least) & (self.low <= most)).all(axis=1)
        hidden = kernels.blocked(self.corners[near], origins, start, targets)
        return (
            hidden
            if self.whole.convex
            else hidden | self.whole.blocked(kernels, origins, start, nodes)
        )


@cache
def _spans(shape: Shape) -> Ints:
    """The columns of the segments or triangles within a cell that have no other node on them."""
    parts = Delaunay(shape.reference).simplices if shape.further else [range(shape.width)]
    return np.unique([c for part in parts for c in combinations(sorted(part), shape.dim)], axis=0)


def walls_in_cells(blocks: list[Ints], pinned: Mask, dim: int) -> Ints:
    """Between pinned nodes that share a cell with a free one."""
    walls = []
    for block in blocks:
        count = pinned[block].sum(axis=1)
        cells = block[(count >= dim) & (count < block.shape[1])]
        for columns in _spans(SHAPES[dim, block.shape[1]]):
            walls.append(cells[:, columns][pinned[cells[:, columns]].all(axis=1)])
    triangles = [block for block in blocks if (dim, block.shape[1]) == (2, 3)]
    return distinct(walls + [_across_edges(block, pinned) for block in triangles])[0]


def _across_edges(triangles: Ints, pinned: Mask) -> Ints:
    """The other diagonal of two triangles, where its ends alone are pinned. A line of nodes may
    cross the way in which the squares of a lattice happen to be cut."""
    cells = triangles[pinned[triangles].sum(axis=1) == 1]
    tips = cells[pinned[cells]]
    label, count = label_rows(cells[~pinned[cells]].reshape(-1, 2))
    paired = np.flatnonzero(count[label] == 2)
    return tips[paired[np.argsort(label[paired])]].reshape(-1, 2)


def walls_among_points(points: Floats, pinned: Mask) -> Ints:
    """The same, in Delaunay's simplices of the pinned nodes and those round them."""
    dim, held, free = points.shape[1], np.flatnonzero(pinned), np.flatnonzero(~pinned)
    if len(held) < dim or len(free) <= dim:
        return np.empty((0, dim), np.intc)
    gap, around = nearest(points[free], points[held], AROUND[dim])
    own = nearest(points[free], points[free[around[:, 0]]], AROUND[dim])[0][:, -1]
    exposed = gap[:, 0] < BURIED * own
    nodes = np.union1d(held[exposed], free[around[exposed]])
    walls = walls_in_cells([nodes[triangulate(points[nodes])[0]]], pinned, dim)
    # On the hull of these few nodes, a simplex may reach far.
    reach = np.zeros(len(points))
    reach[held] = gap[:, -1]
    edges = lengths(points[walls] - points[np.roll(walls, 1, axis=1)])
    return walls[edges.max(axis=1) <= 2 * reach[walls].max(axis=1)]
