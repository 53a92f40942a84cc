"""Polygonal domains."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

from .._checks import finite_array, read_only
from .._types import Floats, Ints, Mask
from .._vectors import extent, lengths
from .domains import Domain, Samples, as_bounds, by_segment
from .sampling import Spacing, along_segment

# The pairs of an edge and a point or segment that are compared at once.
PAIRS = 1 << 14


def _cross(a: Floats, b: Floats) -> Floats:
    return a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0]


def _to_edges(x: Floats, a: Floats, b: Floats) -> Floats:
    """The distances from x to the edges from a to b. The three broadcast together."""
    (dx, dy), (ex, ey) = ([p[..., k] - a[..., k] for k in range(2)] for p in (x, b))
    t = np.clip((dx * ex + dy * ey) / (ex * ex + ey * ey), 0, 1)
    return np.sqrt((dx - t * ex) ** 2 + (dy - t * ey) ** 2)


class Polygon(Domain):
    """The simple polygon with the given ``(n, 2)`` vertices, in either order of travel."""

    def __init__(self, vertices: ArrayLike) -> None:
        corners = finite_array(vertices, "vertices")
        if corners.ndim != 2 or corners.shape[1] != 2:
            raise ValueError(f"vertices must have shape (n, 2), not {corners.shape}")
        if len(corners):
            repeat = 1e-12 * np.ptp(corners, axis=0).max()
            corners = corners[lengths(corners - np.roll(corners, -1, axis=0)) > repeat]
        if len(corners) < 3 or np.linalg.matrix_rank(corners - corners[0]) < 2:
            raise ValueError("vertices enclose no area; give three or more that are not collinear")
        self.vertices = read_only(corners)
        self._ends = np.roll(corners, -1, axis=0)
        self.bounds = as_bounds(np.column_stack([corners.min(axis=0), corners.max(axis=0)]))
        self._check_simple()
        turns = _cross(self._ends - corners, np.roll(self._ends, -1, axis=0) - self._ends)
        self._convex = bool((turns >= 0).all() or (turns <= 0).all())

    def __repr__(self) -> str:
        return f"Polygon({len(self.vertices)} vertices)"

    def _batches(self, x: Floats, reach: Floats | None) -> Iterator[tuple[Ints, Ints]]:
        """Groups of nearby points, each with the edges that may be within `reach` of one of them,
        or, without a reach, nearest to one."""
        pending = [(np.arange(len(x)), np.arange(len(self.vertices)))]
        while pending:
            rows, edges = pending.pop()
            if len(rows) * len(edges) > PAIRS:
                low, high = extent(x[rows])
                away = _to_edges((low + high) / 2, self.vertices[edges], self._ends[edges])
                radius = lengths(high - low) / 2 + self._tolerance
                limit = away.min() + radius if reach is None else reach[rows].max()
                edges = edges[away <= limit + radius]
                if len(rows) * len(edges) > PAIRS and len(rows) > 1:
                    rows = rows[np.argpartition(x[rows, np.argmax(high - low)], len(rows) // 2)]
                    pending += [(half, edges) for half in np.split(rows, [len(rows) // 2])]
                    continue
            yield rows, edges

    def _check_simple(self) -> None:
        t = self._cuts(self.vertices, self._ends)
        faulty = np.asarray(((t > 1e-9) & (t < 1 - 1e-9)).any(axis=1))
        for rows, edges in self._batches(self.vertices, np.zeros(len(t))):
            distance = _to_edges(self.vertices[rows, None], self.vertices[edges], self._ends[edges])
            faulty[rows] |= (distance <= self._tolerance).sum(axis=1) > 2
        if faulty.any():
            raise ValueError(
                f"the polygon crosses or touches itself on the edge from vertex {faulty.argmax()}; "
                "list the vertices in order round the outline, and give a slit a small width"
            )

    def _distance(self, x: Floats) -> Floats:
        distance = np.empty(len(x))
        for rows, edges in self._batches(x, None):
            a, b = self.vertices[edges, None], self._ends[edges, None]
            distance[rows] = _to_edges(x[rows], a, b).min(axis=0)
        return np.where(self._encloses(x), -distance, distance)

    def _encloses(self, x: Floats) -> Mask:
        """Count the edges to the right of each point, among those at its height."""
        order, inside = np.argsort(x[:, 1]), np.zeros(len(x), bool)
        heights = np.sort([self.vertices[:, 1], self._ends[:, 1]], axis=0)
        first, last = np.searchsorted(x[order, 1], heights)
        count = last - first
        for edges in np.array_split(np.arange(len(count)), 1 + count.sum() // (64 * PAIRS)):
            edge = np.repeat(edges, count[edges])
            point = order[first[edge] + np.arange(len(edge)) - np.searchsorted(edge, edge)]
            a, side = self.vertices[edge], (self._ends - self.vertices)[edge]
            right = (_cross(side, x[point] - a) > 0) == (side[:, 1] > 0)
            inside ^= np.bincount(point[right], minlength=len(x)) % 2 == 1
        return inside

    def _cuts(self, a: Floats, b: Floats) -> Floats:
        along, sides = b - a, self._ends - self.vertices
        pairs = []
        for rows, edges in self._batches((a + b) / 2, lengths(along) / 2):
            # Only an edge with an end on either side of the segment's line can cross it.
            start, way = a[rows, None], along[rows, None]
            first = _cross(way, self.vertices[edges] - start)
            det = _cross(way, sides[edges])
            row, edge = np.nonzero(abs(first + det / 2) <= (0.5 + 1e-9) * abs(det))
            pairs.append((rows[row], edges[edge], det[row, edge]))
        row, edge, det = map(np.concatenate, zip(*pairs))
        slanted = abs(det) > 1e-12 * lengths(along[row]) * lengths(sides[edge])
        t = _cross(self.vertices[edge] - a[row], sides[edge]) / np.where(slanted, det, np.inf)
        kept = (t > 0) & (t < 1)
        return by_segment(len(a), row[kept], t[kept])

    def _surface(self, spacing: Spacing) -> Samples:
        sides = [along_segment(a, b, spacing) for a, b in zip(self.vertices, self._ends)]
        return Samples(self.vertices, self.vertices[:0], np.concatenate(sides))
