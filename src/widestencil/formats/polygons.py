"""Flat polygons in space, cut into triangles."""

import numpy as np

from .._types import Floats, Ints


def triangulated(points: Floats, polygons: Ints) -> Ints:
    """Triangles of shape (polygons, corners − 2, 3), by clipping the roundest ear of each."""
    if polygons.shape[1] < 3:
        raise ValueError("a polygon has fewer than three corners")
    x = points[polygons] - points[polygons[:, :1]]
    x = np.pad(x, ((0, 0), (0, 0), (0, 3 - x.shape[2])))
    normal = np.cross(x, np.roll(x, -1, axis=1)).sum(axis=1)
    rows, triangles = np.arange(len(x)), []

    def turn(a: Floats, b: Floats) -> Floats:
        return np.einsum("nki,ni->nk", np.cross(a, b), normal)

    while (count := polygons.shape[1]) > 3:
        before, after = np.roll(x, 1, axis=1), np.roll(x, -1, axis=1)
        area = turn(x - before, after - x)
        size = sum(
            ((a - b) ** 2).sum(axis=2) for a, b in ((x, before), (x, after), (before, after))
        )
        quality = area / np.maximum(size, 1e-300)
        for shift in range(2, count - 1):
            other = np.roll(x, shift, axis=1)
            sides = [turn(b - a, other - a) for a, b in ((before, x), (x, after), (after, before))]
            quality[np.min(sides, axis=0) >= -1e-9 * area] = -np.inf
        ear = quality.argmax(axis=1)
        triangles.append(polygons[rows[:, None], (ear[:, None] + [-1, 0, 1]) % count])
        kept = np.arange(count) != ear[:, None]
        polygons, x = polygons[kept].reshape(len(x), -1), x[kept].reshape(len(x), -1, 3)
    return np.stack([*triangles, polygons], axis=1)
