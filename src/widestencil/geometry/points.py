"""Checks on a set of points, and questions about its convex hull."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import ConvexHull, KDTree, QhullError

from .._checks import check_dimension, name_nodes, real_array, require
from .._threads import interruptible, spans
from .._types import Floats, Ints, Mask
from .._vectors import extent, lengths, unit

# Relative to the cloud's width: points this close are one point, and a point this close to a
# plane lies on it. The second allows for coordinates stored as float32.
SAME = 1e-10
FLAT = 3e-7
# Within this factor of 1, the powers of lengths that the kernels take neither overflow nor vanish.
LARGEST = 1e30


def normalise(points: Floats) -> Floats:
    """A copy centred on the origin, with its longest side 1."""
    low, high = extent(points)
    return (points - (low + high) / 2) / max((high - low).max(), 1e-300)


def as_points(points: ArrayLike, least: int | None = None) -> Floats:
    """A checked copy."""
    array = real_array(points, "points")
    array = array[:, None] if array.ndim == 1 else array
    if array.ndim != 2:
        raise ValueError(f"points must have shape (n, dim), not {array.shape}")
    if array.shape[0] in (1, 2, 3) and array.shape[1] > 3:
        raise ValueError(f"points must have shape (n, dim), not {array.shape}; transpose them")
    check_dimension(array.shape[1], "points")
    if len(array) < (array.shape[1] + 2 if least is None else least):
        raise ValueError(f"{len(array)} points are too few for a boundary and an interior")
    if not np.isfinite(array).all():
        finite = np.isfinite(array).all(axis=1)
        require(finite, np.arange(len(array)), "points are NaN or infinite", "they must be finite")
    return np.array(array, order="C")


def check_spread(points: Floats) -> None:
    low, high = extent(points)
    if max(abs(low).max(), abs(high).max()) > LARGEST or 0 < (high - low).max() < 1 / LARGEST:
        raise ValueError("points must span a width between 1e-30 and 1e30; change their units")
    if points.shape[1] == 1:
        return
    x = normalise(points)
    x -= x[0]
    spread = np.linalg.eigvalsh(np.einsum("ni,nj->ij", x, x))
    if spread[0] <= 1e-14 * spread[-1]:
        if len(spread) == 3 and spread[1] > 1e-14 * spread[-1]:
            raise ValueError("the points are coplanar; give two coordinates within their plane")
        raise ValueError("the points are collinear; give one coordinate along their line")


def nearest(points: Floats, x: Floats, count: int, workers: int = 1) -> tuple[Floats, Ints]:
    """Distances and indices of the points nearest to each x."""
    ranks = range(1, min(count, len(points)) + 1)
    return interruptible(lambda: KDTree(points).query(x, ranks, workers=workers))


def components(size: int, first: Ints, second: Ints) -> Ints:
    graph = coo_array((np.ones(len(first), bool), (first, second)), shape=(size, size))
    return connected_components(graph, directed=False)[1]


def first_copies(points: Floats) -> Ints:
    """For each point, the lowest index among those that coincide with it."""
    x, first = normalise(points), np.arange(len(points))
    # Only points that are close along one oblique axis need a search.
    height = np.einsum("ni,i->n", x, [0.5377, 0.6831, 0.4339][: x.shape[1]])
    ordered = np.sort(height)
    close = np.diff(ordered) <= SAME
    if not close.any():
        return first
    suspects = np.flatnonzero(np.isin(height, [ordered[1:][close], ordered[:-1][close]]))
    distinct, label = np.unique(np.round(x[suspects], 11), axis=0, return_inverse=True)
    pairs = KDTree(distinct).query_pairs(SAME, output_type="ndarray")
    label = components(len(distinct), *pairs.T)[label.ravel()]
    first[suspects] = suspects[np.unique(label, return_index=True)[1]][label]
    return first


class Hull:
    """The convex hull of some points, as planes n.x + c <= 0 in normalised coordinates."""

    def __init__(self, points: Floats) -> None:
        low, high = extent(points)
        self.centre, self.width = (low + high) / 2, float((high - low).max()) or 1.0
        self.points = (points - self.centre) / self.width
        try:
            hull = interruptible(ConvexHull, self.points)
        except QhullError:
            raise ValueError(
                "the boundary nodes are collinear or coplanar, so they surround nothing; mark "
                "the nodes on every side of the domain as boundary"
            ) from None
        self.vertices, self.facets = hull.vertices, hull.simplices
        self.facet_normals = hull.equations[:, :-1]
        self.equations = hull.equations

    def planes(self) -> Floats:
        """One row for each flat face, however many facets it has."""
        kept = np.unique(np.round(self.equations, 5) + 0.0, axis=0, return_index=True)[1]
        return self.equations[kept]

    def height(self, points: Floats) -> Floats:
        """How far each point is outside, in widths. It is negative inside."""
        planes, x = self.planes(), (points - self.centre) / self.width
        height = np.empty(len(x))
        for lo, hi in spans(len(x), 1 + 1_000_000 // len(planes)):
            height[lo:hi] = (planes[:, :-1] @ x[lo:hi].T + planes[:, -1:]).max(axis=0)
        return height

    def touching(self) -> Mask:
        """Which of its own points lie on the hull."""
        on = np.zeros(len(self.points), bool)
        on[self.vertices] = True
        if not on.all():
            on[~on] = self.height(self.points[~on] * self.width + self.centre) > -FLAT
        return on

    def flat_faces(self) -> list[tuple[Floats, Ints]]:
        """The normal and the points of each face that holds a point besides its vertices."""
        planes, faces = self.planes(), []
        loose = np.delete(self.points, self.vertices, axis=0)
        for lo, hi in spans(len(planes), 1 + 1_000_000 // len(self.points)):
            heights = planes[lo:hi, :-1] @ loose.T + planes[lo:hi, -1:]
            for plane in planes[lo:hi][(heights > -FLAT).any(axis=1)]:
                faces.append(
                    (plane[:-1], np.flatnonzero(self.points @ plane[:-1] + plane[-1] > -FLAT))
                )
        return faces


def as_normals(normals: ArrayLike, shape: tuple[int, ...], boundary: Ints) -> Floats:
    array = real_array(normals, "normals")
    array = array[:, None] if (*array.shape, 1) == shape else array
    if array.shape != shape:
        raise ValueError(f"normals must have the points' shape {shape}, not {array.shape}")
    size = lengths(array[boundary])
    usable = (size > 0) & (size < np.inf)
    require(usable, boundary, "normals are zero, NaN or infinite", "give each a direction")
    return unit(array[boundary])


def refuse_duplicates(points: Floats, names: Ints) -> None:
    first = first_copies(points)
    copies = np.flatnonzero(first != np.arange(len(points)))
    if len(copies):
        raise ValueError(
            f"points has duplicates: {name_nodes(names[copies])} at the place of "
            f"{name_nodes(names[first[copies]])}; keep one of each, or pass cells= to join a seam"
        )
