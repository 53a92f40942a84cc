"""The rings of a range of rows as rectangular arrays, and the barycentric solves on them."""

import numpy as np

from .._locks import cached_property
from .._rings import SKEW, Rings
from .._types import Floats, Ints

ON_FACE = 1e-13


def dot(a: Floats, b: Floats) -> Floats:
    return np.einsum("...i,...i->...", a, b)


def inverse(corners: Floats) -> Floats:
    """V⁻¹, where the columns of V are the vectors ``corners[..., k, :]``."""
    if corners.shape[-1] == 2:
        rows = corners[..., ::-1, ::-1] * [[1, -1], [-1, 1]]
    else:
        rows = np.cross(np.roll(corners, -1, axis=-2), np.roll(corners, -2, axis=-2))
    return rows / dot(rows[..., 0, :], corners[..., 0, :])[..., None, None]


class Batch:
    """Short rings are padded by repeating their last neighbour and their last simplex."""

    def __init__(self, rings: Rings, lo: int, hi: int) -> None:
        ring = rings.ring_of[lo:hi]
        self.rings, self.dim = rings, rings.points.shape[1]
        self.nodes, self.symmetric = rings.nodes[lo:hi], rings.symmetric[ring] > 0
        self.first, self.count = rings.start[ring, None], rings.count[ring, None]
        self.place = np.minimum(np.arange(self.count.max()), self.count - 1)
        offsets = rings.offsets[self.first + self.place]
        origin = rings.origin[ring, None]
        self.neighbours = self.nodes[:, None] + offsets
        self.v = np.take(rings.points, origin + offsets, axis=0) - rings.points[origin]

    def at(self, table: Floats | Ints, places: Ints) -> np.ndarray:
        """``table[i, places[i]]`` for each row i."""
        first = np.arange(len(places)).reshape(-1, *[1] * (places.ndim - 1)) * table.shape[1]
        return np.take(table.reshape(-1, *table.shape[2:]), first + places, axis=0)

    def rise(self, u: Floats, centre: Floats) -> Floats:
        return u[self.neighbours] - centre[self.nodes, None]

    @cached_property
    def simplices(self) -> Ints:
        """The places of the corners, shape (rows, simplices, dim)."""
        if self.dim == 2:
            return np.stack([self.place, (self.place + 1) % self.count], axis=-1)
        facet = np.minimum(np.arange(2 * self.count.max() - 4), 2 * self.count - 5)
        return self.rings.facets[2 * self.first + facet, :3].astype(np.intp)

    @cached_property
    def planes(self) -> Floats:
        """For each simplex the p with p·v = |v| at its corners: its plane on the unit sphere."""
        corners = self.at(self.v, self.simplices)
        scaled = corners / self.rings.steps
        size = np.linalg.norm(scaled @ SKEW.T if self.dim == 3 else scaled, axis=-1)
        return np.einsum("nsk,nski->nsi", size, inverse(corners))

    def find(self, w: Floats) -> Ints:
        """The simplex whose cone holds each ``w[row, j]``: the one whose plane it meets first."""
        return (w @ self.planes.transpose(0, 2, 1)).argmax(axis=-1)

    def solve(self, simplex: Ints, w: Floats) -> tuple[Ints, Floats]:
        """The corners of the simplices, and the cone coordinates ξ = V⁻¹w."""
        corners = self.at(self.simplices, simplex)
        xi = dot(inverse(self.at(self.v, corners)), w[..., None, :])
        return corners, np.where(xi > ON_FACE * np.einsum("...k->...", xi)[..., None], xi, 0)

    def reach(self, corners: Ints, xi: Floats, w: Floats) -> Floats:
        """The arm t = 1 / Σξ. Froese's scheme has Σ ξ (v·w)² in its place."""
        if self.rings.froese:
            return dot(xi, dot(self.at(self.v, corners), w[..., None, :]) ** 2)
        return 1 / np.einsum("...k->...", xi)

    def second(self, w: Floats) -> tuple[Ints, Floats]:
        """Places and weights of D_ww = 2 (D_w + D_-w) / (t_p + t_m)."""
        plus, minus = self.solve(self.find(w), w), self.solve(self.find(-w), -w)
        scale = 2 / (self.reach(*plus, w) + self.reach(*minus, w))
        places = np.concatenate([plus[0], minus[0]], axis=-1)
        return places, scale[..., None] * np.concatenate([plus[1], minus[1]], axis=-1)
