"""Searches among segments in 2D, or triangles in 3D. Here each query looks at them all."""

from typing import Any

import numpy as np

from .._types import Floats, Ints
from .._vectors import lengths


def facet_tree(corners: Floats) -> Any:
    """What the two searches need, for corners of shape (facets, dim, dim)."""
    return corners


def crossings(tree: Any, a: Floats, b: Floats) -> tuple[Ints, Ints, Floats]:
    """Each segment, facet and t in [0, 1] for which a + t (b − a) is on the facet or its rim.

    The cone coordinates of b − a in the corners then have one sign, and t is 1 over their sum.
    """
    found = [(np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0))]
    for segment, (origin, w) in enumerate(zip(a, b - a)):
        p = tree - origin
        if len(w) == 2:
            dual = p[:, ::-1, ::-1] * [[1, -1], [-1, 1]]
        else:
            dual = np.cross(np.roll(p, -1, axis=1), np.roll(p, -2, axis=1))
        xi = (dual * w).sum(axis=2)
        hit = np.flatnonzero(((xi >= 0).all(axis=1) | (xi <= 0).all(axis=1)) & xi.any(axis=1))
        t = (dual[hit, -1] * p[hit, -1]).sum(axis=1) / xi[hit].sum(axis=1)
        within = (t >= 0) & (t <= 1)
        found.append((np.full(within.sum(), segment), hit[within], t[within]))
    segments, facets, ts = map(np.concatenate, zip(*found))
    return segments, facets, ts


def closest(tree: Any, x: Floats, exact: float) -> tuple[Floats, Floats, Ints]:
    """The distance from each x to the triangles, the vector to the nearest, and its number.

    Beyond `exact`, the distance may be half the true one, and the vector twice as long.
    """
    sides = np.roll(tree, -1, axis=1) - tree
    normal = np.cross(sides[:, 0], sides[:, 1])[:, None]
    offset, nearest = np.empty(x.shape), np.empty(len(x), np.intc)

    def along(p: Floats, w: Floats) -> Floats:
        return (p * w).sum(axis=2, keepdims=True) / np.maximum(lengths(w) ** 2, 1e-300)[..., None]

    for k, point in enumerate(x):
        p = tree - point
        above = ((np.cross(p, sides) * normal).sum(axis=2) > 0).all(axis=1)[:, None, None]
        to_sides = p + np.clip(-along(p, sides), 0, 1) * sides
        v = np.where(above, along(p, normal) * normal, to_sides).reshape(-1, 3)
        best = lengths(v).argmin()
        offset[k], nearest[k] = v[best], best // 3
    return lengths(offset), offset, nearest
