"""Intervals: the nodes that fill them, and which of a cloud's nodes they join."""

from types import ModuleType

import numpy as np

from .._checks import require
from .._types import Floats, Ints, Mask
from .domains import Domain
from .regions import Region
from .sampling import Spacing, along_segment


class LineRegion(Region):
    """`order` sorts the points, and ``joined[k]`` tells whether the domain runs on from the k-th.

    Without `pairs`, it does unless that node and the next are both on the boundary.
    """

    convex = True  # rows never pass a boundary node, so none is hidden

    def __init__(self, points: Floats, boundary: Ints, interior: Ints, pairs: Ints | None) -> None:
        super().__init__(points, boundary, interior)
        self.order = np.argsort(points[:, 0], kind="stable")
        self.x, marked = points[self.order, 0], np.isin(self.order, boundary)
        self.joined = np.append(~(marked[1:] & marked[:-1]), False)
        if pairs is not None:
            self.joined = joined_by(pairs, self.order)
        between = self.joined & np.roll(self.joined, 1)
        cure = "mark it as a boundary node"
        require(between | marked, self.order, "the interval ends at an interior node,", cure)

    def normals(self) -> Floats:
        normals = np.empty(self.points.shape)
        normals[self.order, 0] = 1.0 * np.roll(self.joined, 1) - self.joined
        return normals[self.boundary]

    def blocked(self, kernels: ModuleType, origins: Floats, start: Ints, nodes: Ints) -> Mask:
        return np.zeros(len(nodes), bool)

    def segment(self, x: Floats) -> Ints:
        """The place in `order` of the low end of the segment that holds each x, or else -1."""
        slack = 1e-9 * np.ptp(self.x) + 4 * np.spacing(abs(self.x).max())
        below, at, above = (np.searchsorted(self.x, x + s) - 1 for s in (-slack, 0, slack))
        near = np.where(self.joined[below], below, np.where(self.joined[above], above, -1))
        return np.where(self.joined[at], at, near)

    def contains(self, kernels: ModuleType, x: Floats) -> Mask:
        return self.segment(x[:, 0]) >= 0

    def cells(self) -> Ints:
        return np.column_stack([self.order, np.roll(self.order, -1)])[self.joined].astype(np.intc)


def joined_by(cells: Ints, order: Ints) -> Mask:
    """Whether a cell covers the segment from each node in `order` to the next."""
    place = np.argsort(order)[cells]
    starts, ends = (np.bincount(p, minlength=len(order)) for p in (place.min(1), place.max(1)))
    return np.cumsum(starts - ends) > 0


def line_ends(points: Floats, cells: Ints | None) -> Ints:
    order = np.argsort(points[:, 0], kind="stable")
    if cells is None:
        return np.sort(order[[0, -1]])
    joined = joined_by(cells, order)
    return np.sort(order[~(joined & np.roll(joined, 1))])


def fill_line(domain: Domain, spacing: Spacing) -> tuple[Floats, Floats]:
    """The interior nodes and the ends. Each interval has an interior node."""
    low, high = domain.bounds[0]
    margin = (high - low) / 8
    cuts = domain._cuts(np.array([[low - margin]]), np.array([[high + margin]]))[0]
    ends = np.unique([low, high, *(low - margin + cuts * 10 * margin).clip(low, high)])
    ends = ends[np.diff(ends, prepend=-np.inf) > domain._tolerance]
    ends[-1] = high
    probes = np.concatenate([[low - margin], (ends[1:] + ends[:-1]) / 2, [high + margin]])
    inside = domain._distance(probes[:, None]) < 0
    crossed = np.flatnonzero(inside[1:] != inside[:-1])
    a, b = probes[crossed], probes[crossed + 1]
    for _ in range(60):  # the cuts of a function's domain are rough
        middle = (a + b) / 2
        same = (domain._distance(middle[:, None]) < 0) == inside[crossed]
        a, b = np.where(same, middle, a), np.where(same, b, middle)
    ends = np.where(abs(a - ends[crossed]) < domain._tolerance, ends[crossed], a)[:, None]
    if not len(ends):
        raise ValueError(f"the domain {domain} is empty")
    parts = [along_segment(a, b, spacing) for a, b in zip(ends[::2], ends[1::2])]
    middles = (ends[::2] + ends[1::2])[:, None] / 2
    return np.concatenate([max(pair, key=len) for pair in zip(parts, middles)]), ends
