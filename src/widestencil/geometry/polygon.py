"""Polygonal domains."""

import numpy as np
from numpy.typing import ArrayLike

from .._checks import finite_array, read_only
from .._types import Floats
from .domains import Domain, Samples, as_bounds
from .sampling import Spacing, along_segment, lengths


def _cross(a: Floats, b: Floats) -> Floats:
    return a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0]


def _segment_distance(x: Floats, a: Floats, b: Floats) -> Floats:
    t = np.clip((x - a) @ (b - a) / ((b - a) @ (b - a)), 0, 1)
    return lengths(x - a - t[:, None] * (b - a))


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

    def _check_simple(self) -> None:
        for k, (a, b) in enumerate(zip(self.vertices, self._ends)):
            touching = _segment_distance(self.vertices, a, b) <= self._tolerance
            t = self._cuts(a[None], b[None])
            if touching.sum() > 2 or ((t > 1e-9) & (t < 1 - 1e-9)).any():
                raise ValueError(
                    f"the polygon crosses or touches itself on the edge from vertex {k}; list the "
                    "vertices in order round the outline, and give a slit a small width"
                )

    def _distance(self, x: Floats) -> Floats:
        distance, inside = np.full(len(x), np.inf), np.zeros(len(x), bool)
        for a, b in zip(self.vertices, self._ends):
            distance = np.minimum(distance, _segment_distance(x, a, b))
            level = (a[1] > x[:, 1]) != (b[1] > x[:, 1])
            inside ^= level & ((_cross(b - a, x - a) > 0) == (b[1] > a[1]))
        return np.where(inside, -distance, distance)

    def _cuts(self, a: Floats, b: Floats) -> Floats:
        low, high = np.minimum(a, b).min(axis=0), np.maximum(a, b).max(axis=0)
        near = (np.maximum(self.vertices, self._ends) >= low).all(axis=1)
        near &= (np.minimum(self.vertices, self._ends) <= high).all(axis=1)
        side, offset = (self._ends - self.vertices)[near], self.vertices[near] - a[:, None]
        det = _cross((b - a)[:, None], side)
        crossing = abs(det) > 1e-12 * np.outer(lengths(b - a), lengths(side))
        det = np.where(crossing, det, 1)
        crossing &= abs(_cross(offset, (b - a)[:, None]) / det - 0.5) <= 0.5 + 1e-9
        return np.where(crossing, _cross(offset, side) / det, 1)

    def _surface(self, spacing: Spacing) -> Samples:
        sides = [along_segment(a, b, spacing) for a, b in zip(self.vertices, self._ends)]
        return Samples(self.vertices, self.vertices[:0], np.concatenate(sides))
