"""The facets of a boundary, and its normals."""

from typing import NamedTuple

import numpy as np

from .._types import Floats, Ints
from .._vectors import lengths, unit

# A boundary that turns by more than this at a node has a corner there.
CORNER = np.radians(40)
# A sum of unit normals that is shorter than this is rounding.
CANCELLED = 1e-7


class Skin(NamedTuple):
    """Boundary segments or triangles, and for each a point just inside it."""

    facets: Ints
    inside: Floats

    def facet_normals(self, points: Floats) -> Floats:
        """Outward, of length 1."""
        corners = points[self.facets]
        a, b = corners[:, 1] - corners[:, 0], corners[:, -1] - corners[:, 0]
        normal = unit(a[:, ::-1] * [1, -1] if points.shape[1] == 2 else np.cross(a, b))
        return (
            -np.sign(np.einsum("ni,ni->n", normal, self.inside - corners[:, 0]))[:, None] * normal
        )

    def depths(self, points: Floats) -> Floats:
        """How far behind each facet its inner point is."""
        inward = self.inside - points[self.facets[:, 0]]
        return abs(np.einsum("ni,ni->n", self.facet_normals(points), inward))

    def angles(self, points: Floats) -> Floats:
        """Each triangle's angle at each of its corners; 1 for a segment."""
        if points.shape[1] == 2:
            return np.ones(self.facets.shape)
        a, b = (points[np.roll(self.facets, k, axis=1)] - points[self.facets] for k in (1, 2))
        return np.arctan2(lengths(np.cross(a, b)), np.einsum("nki,nki->nk", a, b))

    def at_nodes(self, size: int, vectors: Floats, weights: Floats) -> Floats:
        """At each node, the sum of its facets' vectors, weighted for its corner of each."""
        total = np.zeros((size, vectors.shape[1]))
        np.add.at(total, self.facets, weights[..., None] * vectors[:, None])
        return total

    def normals(self, points: Floats, members: Ints | None = None) -> Floats:
        """At each node, the unit mean of the normals of its facets, or of those on `members` alone.

        The weights make it exact on circles and on boxes, and it bisects a corner.
        """
        normal, weights = self.facet_normals(points), self.angles(points)
        if members is not None:
            weights = weights * np.isin(self.facets, members).all(axis=1, keepdims=True)
        bisector = self.at_nodes(len(points), normal, weights)
        bisector[lengths(bisector) < CANCELLED] = 0
        if points.shape[1] == 2:
            length = lengths(points[self.facets[:, 1]] - points[self.facets[:, 0]])
            weights = weights / np.maximum(length, 1e-300)[:, None]
            smooth = lengths(bisector) > 2 * np.cos(CORNER / 2)
            bisector[smooth] = self.at_nodes(len(points), normal, weights)[smooth]
        return unit(bisector)

    def at_corners(self, points: Floats, members: Ints) -> tuple[Ints, Floats, Floats]:
        """For each facet on `members` at each of their corners and edges: the node, and the facet's
        normal and middle. There the normal of some facet is far from the node's."""
        chosen = np.isin(self.facets, members).all(axis=1)
        facets, normal = self.facets[chosen], self.facet_normals(points)[chosen]
        cosine = np.einsum("nki,ni->nk", self.normals(points, members)[facets], normal)
        facet, place = np.nonzero(np.isin(facets, facets[cosine < np.cos(CORNER / 2)]))
        return facets[facet, place], normal[facet], points[facets[facet]].mean(axis=1)

    def viewpoints(self, points: Floats) -> Floats:
        """From each node, a step into its cells. It follows the normal, since their middle may lie
        outside at a re-entrant corner. At the tip of a slit there is none, and any way will do."""
        depth = np.full(len(points), np.inf)
        np.minimum.at(depth, self.facets, self.depths(points)[:, None])
        step = -self.normals(points) * np.where(depth < np.inf, depth, 0)[:, None]
        ones = np.ones(self.facets.shape)
        count = np.bincount(self.facets.ravel(), minlength=len(points))[:, None]
        middle = (self.at_nodes(len(points), self.inside, ones) - count * points) / np.maximum(
            count, 1
        )
        return np.where(step.any(axis=1, keepdims=True), step, middle)
