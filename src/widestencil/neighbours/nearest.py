"""The nearest nodes that are in sight, for stencils of a fixed number of them."""

from types import ModuleType

import numpy as np
from scipy.spatial import KDTree

from .._threads import interruptible
from .._types import Floats, Ints, Mask
from ..geometry.regions import Region

# Where nodes can be hidden, this many times as many are looked at.
SPARE = 3


class Neighbours:
    """`points` and `boundary` are a layout's, and `order` gives the region's number of each."""

    def __init__(
        self, points: Floats, boundary: Mask, region: Region, order: Ints, kernels: ModuleType
    ) -> None:
        self.boundary, self.region, self.order, self.kernels = boundary, region, order, kernels
        self.tree = interruptible(KDTree, points, balanced_tree=False)
        self.interior = np.flatnonzero(~boundary)
        self._interior_tree: KDTree | None = None

    @property
    def interior_tree(self) -> KDTree:
        """Built when a stencil first needs it. Two threads may both do so, to no harm."""
        if self._interior_tree is None:
            inside = self.tree.data[self.interior]
            self._interior_tree = interruptible(KDTree, inside, balanced_tree=False)
        return self._interior_tree

    def nearest(
        self, x: Floats, origins: Floats, count: int, on_boundary: int | None = None
    ) -> tuple[Ints, Ints]:
        """The `count` nodes nearest to each x that can be seen from `origins`, and how many of
        them there are. The x are in the layout's coordinates, and the origins in the region's.

        Boundary nodes lie on a surface, and tell little of what is across it. So interior nodes
        take the places of all but the first `on_boundary` of them, as far as there are any.
        """
        found, seen = self._in_sight(self.tree, x, origins, count)
        if on_boundary is None or not len(self.interior):
            return found, seen
        places = np.arange(count)
        marked = self.boundary[found] & (places < seen[:, None])
        rows = np.flatnonzero(marked.sum(axis=1) > on_boundary)
        if len(rows):
            inside, many = self._in_sight(self.interior_tree, x[rows], origins[rows], count)
            marked, unused = marked[rows], 3 * count
            surplus = marked.cumsum(axis=1) > on_boundary
            turn = np.hstack(
                [
                    np.where(marked, places + 2 * count * surplus, unused),
                    np.where(places < many[:, None], places + count, unused),
                ]
            )
            chosen = turn.argsort(axis=1, kind="stable")[:, :count]
            found[rows] = np.take_along_axis(np.hstack([found[rows], inside]), chosen, axis=1)
            seen[rows] = np.minimum((turn < unused).sum(axis=1), count)
        return np.where(places < seen[:, None], found, found[:, :1]), seen

    def _in_sight(self, tree: KDTree, x: Floats, origins: Floats, count: int) -> tuple[Ints, Ints]:
        """Nearest first, and padded with the first."""
        looked_at = min(count if self.region.convex else SPARE * count, tree.n)
        found = tree.query(x, range(1, looked_at + 1))[1]
        found = found if tree is self.tree else self.interior[found]
        seen = np.full(len(x), looked_at)
        if not self.region.convex:
            start = np.arange(len(x) + 1, dtype=np.int64) * looked_at
            hidden = self.region.blocked(self.kernels, origins, start, self.order[found.ravel()])
            hidden = hidden.reshape(found.shape)
            found = np.where(hidden, found[:, :1], found)
            found = np.take_along_axis(found, hidden.argsort(axis=1, kind="stable"), axis=1)
            seen -= hidden.sum(axis=1)
        found = np.pad(found[:, :count], ((0, 0), (0, max(0, count - looked_at))), "edge")
        return found.astype(np.intc), np.minimum(seen, count).astype(np.intc)
